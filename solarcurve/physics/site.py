"""The [site] table: where the plant stands, and under what air."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import pvlib
from pydantic import Field, PrivateAttr, field_validator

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
    """What pvlib's world maps say of a place."""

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
        """Degrees, along straight lines between the declared points."""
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
