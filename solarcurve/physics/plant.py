"""The [site] and [plant] tables: where a plant stands, and its arrays, modules, inverters and losses."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import pvlib
from pydantic import Field, PrivateAttr, field_validator, model_validator

from solarcurve.errors import InputError, suggest
from solarcurve.physics.angles import Array
from solarcurve.settings import Settings


class Atmosphere(Settings):
    """Long-term properties of the air. Each model reads only those it needs."""

    linke_turbidity: float | None = Field(None, ge=1, le=10, description="Default: pvlib's monthly world map.")
    aod550: float = Field(0.1, ge=0, le=1.1, description="Aerosol optical depth at 550 nm.")
    angstrom_exponent: float = Field(1.3, ge=0, le=2.5)
    precipitable_water: float = Field(1.5, ge=0.2, le=10, description="cm")
    ozone: float = Field(0.3, ge=0, le=0.6, description="atm-cm")
    sky: Literal["clean", "normal", "polluted"] = "normal"
    yang5_regime: int | None = Field(None, ge=1, le=5)
    pm2_5: float | None = Field(None, ge=0, le=2000, description="µg/m³")
    pm10: float | None = Field(None, ge=0, le=5000, description="µg/m³")


class Mapped(NamedTuple):
    """A site's altitude and Linke turbidity in pvlib's world maps."""

    altitude: float
    linke_turbidity: tuple[float, ...]  # by month


class Site(Settings):
    latitude: float = Field(ge=-90, le=90, description="Degrees north.")
    longitude: float = Field(ge=-180, le=180, description="Degrees east.")
    altitude: float | None = Field(None, ge=-450, le=6500, description="m. Default: pvlib's world map.")
    atmosphere: Atmosphere = Field(default_factory=Atmosphere)
    horizon: tuple[tuple[float, float], ...] = Field((), description="Pairs of azimuth and elevation, in degrees.")
    _mapped: Mapped | None = PrivateAttr(None)

    @field_validator("horizon")
    @classmethod
    def _is_a_skyline(cls, points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        for azimuth, elevation in points:
            if not (0 <= azimuth <= 360 and -10 <= elevation <= 90):
                raise ValueError(
                    f"[{azimuth:g}, {elevation:g}] is no point of a horizon. Give the azimuth first, from 0 to 360 "
                    "clockwise from north, and then the elevation, up to 90."
                )
        distinct = {(azimuth % 360, elevation) for azimuth, elevation in points}
        if len(dict(distinct)) < len(distinct):
            raise ValueError("an azimuth has two elevations. For a wall's edge, give two azimuths a degree apart.")
        return points

    def horizon_elevation(self, azimuth: Array) -> Array:
        """The horizon's elevation [°], interpolated linearly between the declared points."""
        bearings, elevations = zip(*self.horizon, strict=True)
        return np.interp(azimuth, bearings, elevations, period=360).clip(min=0)

    @property
    def mapped(self) -> Mapped:
        return self._mapped or _read_maps(self.latitude, self.longitude)

    def with_mapped(self, altitude: float, linke_turbidity: Sequence[float]) -> Self:
        """A copy that need not read the maps, which takes longer than predicting for a few days."""
        site = self.replace()
        site._mapped = Mapped(altitude, tuple(linke_turbidity))
        return site

    @property
    def altitude_m(self) -> float:
        """The declared altitude, or else the map's."""
        return self.mapped.altitude if self.altitude is None else self.altitude

    @property
    def pressure(self) -> float:
        """Standard air pressure at this altitude [Pa]."""
        return float(pvlib.atmosphere.alt2pres(self.altitude_m))

    @property
    def equator_azimuth(self) -> float:
        return 180.0 if self.latitude >= 0 else 0.0


@lru_cache(maxsize=1024)
def _read_maps(latitude: float, longitude: float) -> Mapped:
    months = pd.date_range("2015", periods=12, freq="MS", tz="UTC")
    turbidity = pvlib.clearsky.lookup_linke_turbidity(months, latitude, longitude, interp_turbidity=False)
    return Mapped(float(pvlib.location.lookup_altitude(latitude, longitude)), tuple(turbidity))


# The sub-tables of [plant].

Percent = Annotated[float, Field(ge=0, lt=100)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Negative = Annotated[float, Field(lt=0)]
NonPositive = Annotated[float, Field(le=0)]
RelativeEfficiency = Annotated[float, Field(gt=0.5, le=1.2)]


class Datasheet(Settings):
    """One module at standard test conditions, in V and A."""

    v_mp: Positive
    i_mp: Positive
    v_oc: Positive
    i_sc: Positive
    alpha_sc: float = Field(ge=0, le=0.02, description="A/K, not %/K.")
    beta_voc: float = Field(lt=0, ge=-1.5, description="V/K, not %/K.")
    cells_in_series: int = Field(ge=1)

    @model_validator(mode="after")
    def _peak_lies_inside_the_curve(self) -> Self:
        if self.v_mp >= self.v_oc or self.i_mp >= self.i_sc:
            raise ValueError("v_mp must be below v_oc, and i_mp below i_sc. Check whether they are swapped.")
        return self


class AcCable(Settings):
    length_m: Positive
    cross_section_mm2: Positive
    voltage: float = Field(400, ge=100, description="V; line to line for three phases.")
    phases: Literal[1, 3] = 3
    frequency: Positive = 50
    conductivity: float = Field(5.8e7, ge=1e6, description="S/m; the default is copper's.")


class Transformer(Settings):
    """`count` identical units; rating and losses are those of one."""

    rating_kw: Positive
    iron_loss_kw: NonNegative | None = None
    copper_loss_kw: NonNegative | None = None
    count: int = Field(1, ge=1)


class LumpLosses(Settings):
    """Percent. An item left out takes PVWatts' value, or 0 when a stage of the chain models it."""

    soiling: Percent | None = None
    shading: Percent | None = None
    snow: Percent | None = None
    mismatch: Percent | None = None
    wiring: Percent | None = None
    connections: Percent | None = None
    lid: Percent | None = None
    nameplate_rating: Percent | None = None
    availability: Percent | None = None


class Coefficients(Settings):
    """Parameters of single models. Each is read only when its model is chosen; defaults are pvlib's."""

    ashrae_b: float = Field(0.05, ge=0, le=0.5)
    martin_ruiz_a_r: float = Field(0.16, ge=0.08, le=0.3)
    refractive_index: float = Field(1.526, ge=1.2, le=2)
    rear_view_factor: float | None = Field(None, ge=0, le=1)
    linear_temperature: tuple[float, float, float, float] | None = None
    king_temperature: tuple[Negative, NonPositive, NonNegative] = (-3.56, -0.075, 3)
    faiman: tuple[Positive, NonNegative] = (25, 6.84)
    pvsyst: tuple[Positive, NonNegative] = (29, 0)
    beyer: tuple[RelativeEfficiency, RelativeEfficiency] | None = Field(None, description="At 200 and 500 W/m².")
    cleaning_rain_mm: Positive = 6
    soiling_percent_per_day: Percent = 0.15
    snow_strings: int = Field(1, ge=1, description="Parallel cell strings up the slope.")


# Module and inverter parameters, from SAM's libraries or from a datasheet.

_TITLES = {"CECMod": "CEC module", "SandiaMod": "Sandia module", "CECInverter": "CEC inverter"}
_DIODE_KEYS = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")


@lru_cache(maxsize=256)
def look_up(library: str, name: str) -> dict[str, Any]:
    """A library's entry. Case and punctuation do not matter, so both SAM's and pvlib's spellings work."""
    table = _read(library)
    if name in table:
        return dict(table[name])
    wanted = _letters(name)
    matches = [column for column in table if _letters(column) == wanted]
    if len(matches) != 1:
        key = "inverter" if library == "CECInverter" else "module"
        alike = matches or [column for column in table if wanted in _letters(column)] or table.columns
        other = ' For the Sandia library, set chain.dc = "sapm".' if library == "CECMod" else ""
        raise InputError(
            f'plant.{key}: the {_TITLES[library]} library has no entry "{name}". {suggest(name, alike)}{other}'
        )
    return dict(table[matches[0]])


def cec_diode(name: str) -> dict[str, float]:
    """The single-diode parameters of a module in the CEC library."""
    entry = look_up("CECMod", name)
    return {key: entry[key] for key in (*_DIODE_KEYS, "Adjust")}


@lru_cache(maxsize=256)
def fit_diode(sheet: Datasheet) -> dict[str, float]:
    """De Soto's five parameters. The solver starts from Batzelis' explicit estimate, as it often fails from its own."""
    points = sheet.v_mp, sheet.i_mp, sheet.v_oc, sheet.i_sc, sheet.alpha_sc, sheet.beta_voc
    with np.errstate(all="ignore"):
        estimate = pvlib.ivtools.sdm.fit_desoto_batzelis(*points)
        names = {"IL_0": "I_L_ref", "Io_0": "I_o_ref", "Rs_0": "R_s", "Rsh_0": "R_sh_ref", "a_0": "a_ref"}
        try:
            start = {theirs: estimate[ours] for theirs, ours in names.items()}
            solved, _ = pvlib.ivtools.sdm.fit_desoto(*points, sheet.cells_in_series, init_guess=start)
        except RuntimeError:
            solved = estimate
    for fit in (solved, estimate):
        if all(fit[key] > 0 for key in names.values()):
            return {**{key: float(fit[key]) for key in _DIODE_KEYS}, "Adjust": 0.0}
    raise InputError(
        "plant.datasheet: no single diode fits these values. Check that alpha_sc is in A/K and beta_voc in V/K."
    )


@cache
def _read(library: str) -> pd.DataFrame:
    return pvlib.pvsystem.retrieve_sam(library)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


# The [plant] table and its arrays.

DEFAULT_GAMMA_PDC = -0.004


class Subarray(Settings):
    """Modules that share one orientation or one kind of tracker."""

    dc_capacity_kw: float | None = Field(None, gt=0)
    ac_capacity_kw: float | None = Field(None, gt=0, description="The inverter's limit.")
    surface_tilt: float | None = Field(None, ge=0, le=90, description="Degrees from horizontal.")
    surface_azimuth: float | None = Field(None, description="Degrees clockwise from north; south is 180.")
    tracking: Literal["fixed", "single_axis"] | None = None
    axis_tilt: float = Field(0, ge=0, le=60, description="The axis slopes down towards axis_azimuth.")
    axis_azimuth: float = 180
    max_angle: float = Field(60, gt=0, le=90)
    backtrack: bool = True
    gcr: float | None = Field(None, gt=0, le=1, description="Ground coverage ratio: slant length over row pitch.")
    rows: int | None = Field(None, ge=1, description="Default: so many that the unshaded first row does not count.")
    height_ratio: float | None = Field(None, gt=0, le=10, description="Height of a row's centre over its slant length.")
    modules_per_string: int | None = Field(None, ge=1)

    @field_validator("surface_azimuth", "axis_azimuth")
    @classmethod
    def _is_a_compass_bearing(cls, azimuth: float | None) -> float | None:
        if azimuth is not None and not 0 <= azimuth <= 360:
            raise ValueError(
                f"{azimuth:g} is not between 0 and 360. Azimuth runs clockwise from north: east is 90, south 180, "
                "west 270. If yours counts from south, add 180."
            )
        return azimuth

    @model_validator(mode="after")
    def _is_fixed_or_tracking(self) -> Self:
        if self.is_tracker and (self.surface_tilt is not None or self.surface_azimuth is not None):
            raise ValueError("a tracker has no surface_tilt or surface_azimuth. Give axis_tilt and axis_azimuth.")
        for key in ("axis_tilt", "axis_azimuth", "max_angle", "backtrack"):
            if not self.is_tracker and getattr(self, key) != Subarray.model_fields[key].default:
                raise ValueError(f'{key} describes a tracker. Add tracking = "single_axis", or remove it.')
        return self

    @property
    def is_tracker(self) -> bool:
        return self.tracking == "single_axis"

    @property
    def missing_orientation(self) -> tuple[str, ...]:
        """The keys that must still be declared or fitted before the array can be pointed."""
        if self.is_tracker or self.surface_tilt == 0:
            return ()
        return tuple(key for key in ("surface_tilt", "surface_azimuth") if getattr(self, key) is None)

    @property
    def missing_keys(self) -> tuple[str, ...]:
        """All that the array lacks for the chain to run."""
        return ("dc_capacity_kw",) * (self.dc_capacity_kw is None) + self.missing_orientation


class Plant(Subarray):
    """One array, described by the inherited keys, or several in `arrays`."""

    arrays: tuple[Subarray, ...] = ()
    gamma_pdc: float | None = Field(None, description="Power temperature coefficient [1/K].")
    albedo: float = Field(0.2, ge=0, le=1, description="Used where the weather has no albedo.")
    bifaciality: float | None = Field(None, ge=0, le=1)
    noct: float | None = Field(None, ge=30, le=80, description="Nominal operating cell temperature [°C].")
    module_efficiency: float = Field(0.2, gt=0, le=0.5)
    module: str | None = Field(None, description="A name in the CEC or Sandia module library.")
    datasheet: Datasheet | None = None
    inverter: str | None = Field(None, description="A name in the CEC inverter library.")
    inverter_efficiency: float = Field(0.96, gt=0.5, le=0.995)
    dc_cable_percent: float | None = Field(None, ge=0, le=20, description="Ohmic loss at standard test conditions.")
    ac_cable: AcCable | None = None
    transformer: Transformer | None = None
    degradation_percent: float | None = Field(None, ge=0, le=10, description="Per year since `commissioned`.")
    commissioned: date | None = None
    losses: LumpLosses = Field(default_factory=LumpLosses)
    coefficients: Coefficients = Field(default_factory=Coefficients)
    output_factor: float = Field(1, gt=0, description="Scales DC power. Training always fits it.")

    @field_validator("gamma_pdc")
    @classmethod
    def _is_a_fraction_per_kelvin(cls, gamma: float | None) -> float | None:
        if gamma is not None and not -0.01 <= gamma <= 0:
            raise ValueError(f"{gamma:g} is not between -0.01 and 0. Write -0.35 %/K as -0.0035.")
        return gamma

    @model_validator(mode="after")
    def _arrays_are_complete(self) -> Self:
        if not self.arrays:
            return self
        for key, field in Subarray.model_fields.items():
            if key != "ac_capacity_kw" and getattr(self, key) != field.default:
                raise ValueError(f"{key} belongs in each [[plant.arrays]] table when the plant has several arrays.")
        for number, array in enumerate(self.arrays, 1):
            if missing := array.missing_keys:
                raise ValueError(
                    f"array {number} lacks {' and '.join(missing)}, which only a single array can have fitted."
                )
        if self.ac_capacity_kw and all(array.ac_capacity_kw for array in self.arrays):
            raise ValueError(
                "every array has its own inverter, so none is left for the plant's ac_capacity_kw. Remove it."
            )
        return self

    @property
    def subarrays(self) -> tuple[Subarray, ...]:
        return self.arrays or (self,)

    @property
    def inverters(self) -> list[tuple[float | None, list[int]]]:
        """Each inverter's AC limit [kW], with the positions in `subarrays` of the arrays that feed it."""
        limits = [array.ac_capacity_kw for array in self.arrays] or [None]
        own: list[tuple[float | None, list[int]]] = [(limit, [at]) for at, limit in enumerate(limits) if limit]
        shared = [at for at, limit in enumerate(limits) if not limit]
        return [*own, (self.ac_capacity_kw, shared)] if shared else own

    @property
    def total_dc_kw(self) -> float | None:
        return _total([array.dc_capacity_kw for array in self.subarrays])

    @property
    def total_ac_kw(self) -> float | None:
        """None when no limit is known."""
        return _total([limit for limit, _ in self.inverters])

    @property
    def gamma(self) -> float:
        """`gamma_pdc`, or that of typical crystalline silicon."""
        return DEFAULT_GAMMA_PDC if self.gamma_pdc is None else self.gamma_pdc


def _total(parts: list[float | None]) -> float | None:
    return None if None in parts else sum(part or 0.0 for part in parts)
