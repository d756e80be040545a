"""NetCDF and GRIB files, read as variables at the plant's grid point."""

import hashlib
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from solarcurve.data.dataset import check_shape
from solarcurve.data.source import Column, Source
from solarcurve.data.time.steps import SECOND
from solarcurve.data.units import spell_unit
from solarcurve.errors import InputError
from solarcurve.formatting import quote
from solarcurve.physics.plant import Site

# The grid point nearest to the plant, and its neighbours.

NEAREST = "nearest"
DIRECTIONS = {"north": (0, 1), "east": (1, 0), "south": (0, -1), "west": (-1, 0)}
_KM_PER_DEGREE = 111.2
_LONE_CELL_KM = 30.0  # a single point shows no spacing; this is about ERA5's
_BAND_DEGREES = 6.0  # of latitude, within which the neighbours are sought
_REACH = 1.5  # in a cell's diagonals, within which a point with values may stand in for an empty one


class OutsideGridError(InputError):
    """The grid does not hold the plant."""


@dataclass(frozen=True)
class Points:
    positions: dict[str, int]  # flat, of the nearest point and of the next in each direction in which the grid goes on
    cell_km: float  # a cell's diagonal
    note: str = ""  # if another point stands in for the nearest


def find_points(
    latitudes: np.ndarray,
    longitudes: np.ndarray,
    site: Site,
    origin: str,
    has_values: Callable[[int], bool] = lambda position: True,
) -> Points:
    """The nearest point that `has_values`, since a grid of the land is empty along the coast; and its neighbours.

    Only coordinates are compared, so the grid's order, projection and range of longitudes do not matter.
    """
    apart = np.abs(latitudes - site.latitude) + 0 * longitudes  # NaN where either is
    band = np.flatnonzero(apart <= np.nanmin(apart) + _BAND_DEGREES)
    north = (latitudes.flat[band] - site.latitude) * _KM_PER_DEGREE
    east = ((longitudes.flat[band] - site.longitude + 180) % 360 - 180) * _KM_PER_DEGREE
    east = east * np.cos(np.radians(site.latitude))
    distances = np.hypot(east, north)
    nearest = int(distances.argmin())
    points, cell_km = _neighbourhood(east, north, nearest)
    if distances[nearest] > 0.55 * cell_km:
        raise OutsideGridError(
            f"{origin}: the plant, at latitude {site.latitude:g} and longitude {site.longitude:g}, lies outside the "
            f"grid, whose nearest point is at {latitudes.flat[band[nearest]]:g}, {longitudes.flat[band[nearest]]:g}. "
            "Check the plant's position, or download an area that holds it."
        )
    close = sorted(np.flatnonzero(distances <= _REACH * cell_km), key=distances.__getitem__)
    chosen, note = next((int(it) for it in close if has_values(int(band[it]))), nearest), ""
    if chosen != nearest:
        points, _ = _neighbourhood(east, north, chosen)
        note = f"the nearest grid point is empty, so one {distances[chosen]:.0f} km from the plant was read."
    return Points({name: int(band[position]) for name, position in points.items()}, cell_km, note)


def _neighbourhood(east: np.ndarray, north: np.ndarray, centre: int) -> tuple[dict[str, int], float]:
    """The positions of `centre` and of the points next to it, and the diagonal of its cell. Distances are in km."""
    east, north = east - east[centre], north - north[centre]
    spacing = np.hypot(east, north)
    points, gaps = {NEAREST: centre}, {}
    for name, (x, y) in DIRECTIONS.items():
        within_45_degrees = np.flatnonzero(east * x + north * y > 0.7 * spacing)
        if len(within_45_degrees):
            points[name] = int(within_45_degrees[spacing[within_45_degrees].argmin()])
            gaps[name] = spacing[points[name]]
    smallest = min(gaps.values(), default=_LONE_CELL_KM)
    width, height = (
        min((gaps[name] for name in pair if name in gaps), default=smallest)
        for pair in (("east", "west"), ("north", "south"))
    )
    return points, float(np.hypot(width, height))


# A variable at the plant, and the names and units under which weather models give each quantity.

Kind = Literal["sum", "mean", "instant"]
Wanted = Callable[[str, str], bool]  # whether to load a variable, from its name and its CF standard name
NO_RUN = 0.0
KEYS = ["run", "member", "time"]
STEP_TYPES: dict[str, Kind] = {"accum": "sum", "avg": "mean", "instant": "instant"}  # GRIB's words
DIFFUSE = "ssrd-fdir"  # ECMWF gives the direct light on the horizontal, and no diffuse
ERA5_INSTANTS = ("t2m", "u10", "v10", "tcc")

_SHORTWAVE = "surface_downwelling_shortwave_flux_in_air"
# ECMWF's and NCEP's names as cfgrib spells them, MET Norway's, and CF standard names. A file's first is taken.
_NAMES = {
    "ghi": f"ssrd avg_sdswrf msdwswrf sdswrf dswrf {_SHORTWAVE} integral_wrt_time_of_{_SHORTWAVE} "
    f"integral_of_{_SHORTWAVE}_wrt_time",
    "dhi": f"{DIFFUSE} surface_diffuse_downwelling_shortwave_flux_in_air",
    "temp_air": "t2m air_temperature_2m air_temperature",
    "wind_speed": "si10 wind_speed_10m wind_speed",
    "u": "u10 x_wind_10m eastward_wind x_wind",
    "v": "v10 y_wind_10m northward_wind y_wind",
    "cloud_cover": "tcc cloud_area_fraction",
    "rain_rate": "tp precipitation_amount precipitation_amount_acc lwe_thickness_of_precipitation_amount "
    "precipitation_flux",
    "snow_rate": "sf snowfall_amount lwe_thickness_of_snowfall_amount snowfall_flux",
}
RECOGNISED_COLUMNS = tuple(name for name in _NAMES if name not in ("u", "v"))
KNOWN_NAMES = {"fdir", *(name for names in _NAMES.values() for name in names.split())}
# Units that only weather models use: ours, and the factor to it.
_MODEL_UNITS = {
    "mofwaterequivalent": ("m", 1.0),
    "kgm-2": ("mm", 1.0),
    "kg/m2": ("mm", 1.0),
    "kgm-2s-1": ("mm/h", 3600.0),
    "wm-2s": ("J/m2", 1.0),
    "wsm-2": ("J/m2", 1.0),
    "ws/m2": ("J/m2", 1.0),
}


@dataclass(frozen=True)
class Variable:
    """`rows` has the `KEYS`, the `start` and `end` of the period that a value covers, and a column for each point.

    Times are microseconds in UTC, as floats, so that a period that the file does not state can be NaN.
    """

    name: str
    standard_name: str
    written_unit: str
    kind: Kind | None  # as the file states it
    rows: pd.DataFrame
    notes: frozenset[str] = frozenset()  # on where it was read

    @property
    def unit(self) -> tuple[str | None, float]:
        """Our spelling of the unit, if it has one, and the factor that brings the values to it."""
        plain = re.sub(r"[\s*^.]", "", self.written_unit).casefold()
        return _MODEL_UNITS.get(plain, (spell_unit(self.written_unit), 1.0))

    @property
    def is_sum(self) -> bool:
        """Older files do not say so, and ECMWF's GRIB 1 calls its accumulations instants."""
        is_precipitation = self.name in ("tp", "sf") or bool(
            re.search("(precipitation|fall)_amount", self.standard_name)
        )
        return self.kind == "sum" or self.unit[0] == "J/m2" or is_precipitation

    @property
    def has_periods(self) -> bool:
        return self.kind in ("sum", "mean") and bool(self.rows["start"].notna().all())

    @property
    def is_water(self) -> bool:
        """Whether it gives snow by the water that it melts to."""
        return self.name == "sf" or bool(re.search("water|kg|lwe_", self.written_unit + self.standard_name))


def recognise(variables: Mapping[str, Variable]) -> dict[str, Column]:
    """The standard columns that these variables give. A standard name that several share, as levels do, is no help."""

    def named(alias: str) -> str | None:
        matches = [alias] if alias in variables else [it.name for it in variables.values() if it.standard_name == alias]
        return matches[0] if len(matches) == 1 else None

    found = {name: next(filter(None, map(named, aliases.split())), None) for name, aliases in _NAMES.items()}
    u, v = found.pop("u"), found.pop("v")
    columns = {name: Column(column=(variable,)) for name, variable in found.items() if variable}
    if u and v:
        columns.setdefault("wind_speed", Column(u=u, v=v))
    return columns


def describe_ambiguous(variables: Mapping[str, Variable]) -> Iterator[str]:
    """A note for each standard column that `recognise` leaves out because several variables could give it."""
    recognised = recognise(variables)
    for name, aliases in _NAMES.items():
        column = "wind_speed" if name in ("u", "v") else name
        rivals = [it.name for it in variables.values() if it.standard_name in aliases.split()]
        if len(rivals) > 1 and column not in recognised:
            yield f"{' and '.join(map(quote, rivals))} could each give {column}. To use one, map it in [data.columns]."


# GRIB, a message at a time. An xarray dataset would lose where each accumulation or average begins.

_SINGLE_LEVELS = ("surface", "entireAtmosphere", "atmosphere", "atmosphereSingleLayer", "meanSea")
_NAMED_HEIGHTS = ("t2m", "d2m", "r2", "sh2", "u10", "v10", "si10", "u100", "v100")
_Grids = dict[str, Points]  # what was found in each grid, kept for the next messages and files


def read_grib(path: Path, site: Site, wanted: Wanted, grids: _Grids) -> tuple[list[Variable], set]:
    """The wanted variables, and the names of all. Of a file with several areas, only the plant's is read."""
    import cfgrib

    records, names, outside, end = defaultdict(list), set(), None, 0
    notes: dict[str, set[str]] = defaultdict(set)
    for _, message in cfgrib.FileStream(str(path), errors="raise").items():
        end = int(message["offset"]) + message["totalLength"]
        name = _name(message)
        if wanted(name, ""):
            try:
                points, values = _read_points(message, name, site, path, grids)
            except OutsideGridError as error:
                outside = error
                continue
            area = (points.cell_km, -len(values), message["md5GridSection"])
            records[name, message["units"], message["stepType"]].append((area, _place(message), values))
            notes[name] |= {points.note} - {""}
        names.add(name)
    _refuse_torn_end(path, end)
    if outside and not records:
        raise outside
    variables = [
        Variable(name, "", unit, STEP_TYPES.get(step_type, "instant"), _of_best_area(own), frozenset(notes[name]))
        for (name, unit, step_type), own in records.items()
    ]
    return variables, names


def _read_points(message: Any, name: str, site: Site, path: Path, grids: _Grids) -> tuple[Points, dict[str, float]]:
    """The plant's points in a message, and the value at each."""
    if message.get("alternativeRowScanning"):
        raise InputError(f"{path}: its rows run in alternating directions. Convert it to NetCDF.")

    def find(key: str, has_values: Callable[[int], bool]) -> Points:
        if key not in grids:
            latitudes, longitudes = (np.atleast_1d(message[it]) for it in ("latitudes", "longitudes"))
            grids[key] = find_points(latitudes, longitudes, site, str(path), has_values)
        return grids[key]

    grid = message["md5GridSection"]
    points = find(grid, lambda position: True)
    values = np.atleast_1d(message["values"])
    is_known = values != message["missingValue"]
    if not is_known[points.positions[NEAREST]] and is_known.any():
        points = find(f"{grid} {name}", is_known.__getitem__)
    return points, {point: values[it] if is_known[it] else np.nan for point, it in points.positions.items()}


def _of_best_area(records: list[tuple[tuple, dict[str, float], dict[str, float]]]) -> pd.DataFrame:
    """Where areas overlap, the finest counts, and then the one with most neighbours. Each record has its area first."""
    best: dict[tuple, tuple] = {}
    for area, place, _ in records:
        key = tuple(place.values())
        best[key] = min(area, best.get(key, area))
    return pd.DataFrame([place | values for area, place, values in records if area == best[tuple(place.values())]])


def _name(message: Any) -> str:
    """cfgrib's name, followed by the level where there may be several."""
    name = message["cfVarName"] if message["cfVarName"] != "unknown" else message["shortName"]
    level = message["typeOfLevel"]
    return name if level in _SINGLE_LEVELS or name in _NAMED_HEIGHTS else f"{name}_{level}_{message['level']}"


def _place(message: Any) -> dict[str, float]:
    issued = datetime.strptime(f"{message['dataDate']}{message['dataTime']:04}", "%Y%m%d%H%M").replace(tzinfo=UTC)
    run = issued.timestamp() * SECOND
    message["stepUnits"] = "s"
    start, end = (run + message[f"{key}:int"] * SECOND for key in ("startStep", "endStep"))
    return {"run": run, "member": message.get("number") or 0, "time": end, "start": start, "end": end}


def _refuse_torn_end(path: Path, end: int) -> None:
    """ecCodes can take a message that breaks off for the end of the file."""
    with path.open("rb") as file:
        file.seek(end)
        if b"GRIB" in file.read(4096):
            raise EOFError("its last message breaks off")


# NetCDF through xarray, by the CF conventions and those of cfgrib and the Climate Data Store.

_CELL_METHODS: dict[str, Kind] = {"sum": "sum", "mean": "mean", "point": "instant"}
_LATITUDES, _LONGITUDES = ("latitude", "lat", "nav_lat"), ("longitude", "lon", "nav_lon")
_RUNS = ("forecast_reference_time", "reftime", "reference_time", "init_time", "issue_time")
_STEPS = ("forecast_period", "step", "lead_time", "leadtime", "prediction_timedelta")
_MEMBERS = ("realization", "number", "member", "ensemble_member")


def read_netcdf(path: Path, site: Site, wanted: Wanted, source: Source, is_classic: bool) -> tuple[list[Variable], set]:
    """The wanted variables, and the names of all."""
    import xarray

    engine = "scipy" if is_classic else "h5netcdf"
    with xarray.open_dataset(path, engine=engine, decode_timedelta=False, cache=False) as dataset:
        if not dataset.variables:
            raise EOFError("it is empty")
        latitude, longitude = _find(dataset, *_LATITUDES), _find(dataset, *_LONGITUDES)
        if latitude is None or longitude is None:
            raise InputError(f"{path}: it has no latitude and longitude. Add them as coordinates of its grid.")
        latitude, longitude = xarray.broadcast(latitude, longitude)
        find = partial(find_points, latitude.to_numpy(), longitude.to_numpy(), site, str(path))
        nearest = find()
        keys = _keys(dataset, source, path)
        fields = {
            str(name): field
            for name, field in dataset.data_vars.items()
            if {*latitude.dims, *keys["time"].dims} <= set(field.dims)
        }
        variables = []
        for name, field in fields.items():
            standard_name = str(field.attrs.get("standard_name", ""))
            field = field.sel({key: value for key, value in source.where.items() if key in field.dims})
            known = {*latitude.dims, "expver", *(dim for key in keys.values() for dim in key.dims)}
            levels = [dim for dim in field.dims if dim not in known and field.sizes[dim] > 1]
            if levels and wanted(name, ""):
                raise InputError(
                    f"{path}: {quote(name)} has several values of {levels[0]}. "
                    f"Choose one, as in where = {{ {levels[0]} = {field[levels[0]].to_numpy()[0]} }}."
                )
            if not levels and wanted(name, standard_name):
                points, rows = nearest, _rows(field, latitude, nearest, keys, path)
                if rows[NEAREST].isna().all():
                    points = find(partial(_has_values, field, latitude))
                    rows = _rows(field, latitude, points, keys, path)
                unit, notes = str(field.attrs.get("units", "")), frozenset({points.note} - {""})
                variables.append(Variable(name, standard_name, unit, _kind(field), rows, notes))
    return variables, set(fields)


def _series_at(field: Any, grid: Any, position: int) -> Any:
    """A field at a flat position of the `grid`, not yet loaded."""
    return field.isel(dict(zip(grid.dims, np.unravel_index(position, grid.shape or 1), strict=False))).variable


def _has_values(field: Any, grid: Any, position: int) -> bool:
    return bool(_series_at(field, grid, position).notnull().any())


def _find(dataset: Any, *names: str | None) -> Any:
    """The first variable with one of these names or standard names."""
    for name in filter(None, names):
        for key, variable in dataset.variables.items():
            if name.casefold() in (str(key).casefold(), str(variable.attrs.get("standard_name"))):
                return dataset[key].reset_coords(drop=True)
    return None


def _keys(dataset: Any, source: Source, path: Path) -> dict[str, Any]:
    """What places a value: its time, and its run, member and period where the file has them."""
    time = _find(dataset, "valid_time", *source.time, "time")
    run, step = _find(dataset, source.issue_time, *_RUNS), _find(dataset, *_STEPS)
    if step is not None:
        time, run = _time_and_run(time, run, step, path)
    if time is None or time.dtype.kind != "M":
        raise InputError(f'{path}: it has no times in the standard calendar. If it has, name them with time = "...".')
    keys = {"time": time, "run": run, "member": _find(dataset, source.member, *_MEMBERS)}
    if (name := time.attrs.get("bounds")) in dataset:
        bounds = dataset[name]
        keys |= {"start": bounds.isel({bounds.dims[-1]: 0}), "end": bounds.isel({bounds.dims[-1]: 1})}
    return {name: key for name, key in keys.items() if key is not None}


def _time_and_run(time: Any, run: Any, step: Any, path: Path) -> tuple[Any, Any]:
    """Either follows from the other and the step. Beside a dimension of steps, "time" means the run."""
    if run is not None and time is not None and time.name != run.name:
        return time, run
    if "units" not in step.attrs:
        raise InputError(f'{path}: {quote(step.name)} has no unit. Give it an attribute such as units = "hours".')
    lead = step.variable * pd.Timedelta(1, step.attrs["units"]).to_timedelta64()
    if run is None and time is not None:
        is_valid_time = step.ndim or time.name != "time" or time.attrs.get("standard_name") == "time"
        if is_valid_time and set(step.dims) <= set(time.dims):
            return time, time - lead
        run = time
    return (None if run is None else (run + lead).drop_attrs()), run


def _kind(field: Any) -> Kind | None:
    if method := re.search(r"time\w*: (?:\w+: )*(sum|mean|point)", str(field.attrs.get("cell_methods"))):
        return _CELL_METHODS[method[1]]
    return STEP_TYPES.get(field.attrs.get("GRIB_stepType"))


def _rows(field: Any, grid: Any, points: Points, keys: dict[str, Any], path: Path) -> pd.DataFrame:
    columns: dict[str, Any] = {"run": NO_RUN, "member": 0, "start": np.nan, "end": np.nan}
    for name, position in points.positions.items():
        series = _series_at(field, grid, position)
        check_shape(str(path), series.size, len(points.positions))
        series = series.load()
        if "expver" in series.dims:  # ERA5's final values, and the preliminary ones where there are none yet
            versions = [series.isel(expver=number) for number in np.argsort(field["expver"].to_numpy())]
            series = versions[0].fillna(versions[-1])
        columns[name] = series.to_numpy().astype(float).ravel()
    for name, key in keys.items():
        if set(key.squeeze().dims) <= set(series.dims):
            cells = key.variable.squeeze().set_dims(series.sizes).to_numpy().ravel()
            columns[name] = _microseconds(cells) if cells.dtype.kind == "M" else cells
    return pd.DataFrame(columns).dropna(subset=["run", "time"])


def _microseconds(times: np.ndarray) -> np.ndarray:
    """Rounded to the second, since times stored as fractions of a day miss it."""
    return np.round((times - np.datetime64(0, "s")) / np.timedelta64(1, "s")) * SECOND


# Many gridded files as one collection of variables. A file often holds one step, one member or one variable.

_NETCDF_4, _NETCDF_3 = b"\x89HDF", (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_PREFERRED_KINDS = ("sum", "mean", "instant", None)  # GFS gives some variables in two ways


@dataclass(frozen=True)
class Contents:
    origin: str
    site: Site
    variables: dict[str, Variable]  # those that were loaded
    names: list[str]  # of all
    files: list[tuple[str, str]]  # each file's name, and a digest of what was read from it


def is_gridded(head: bytes) -> bool:
    return head.startswith((_NETCDF_4, *_NETCDF_3)) or (head[:4] == b"GRIB" and head[7:8] in (b"\x01", b"\x02"))


def is_gridded_file(path: Path) -> bool:
    return is_gridded(_head(path))


def _head(path: Path) -> bytes:
    if not path.is_file():  # a pipe can be read only once
        return b""
    try:
        with path.open("rb") as file:
            return file.read(8)
    except OSError:  # left for the reader of tables to explain
        return b""


def read_contents(paths: Sequence[Path], source: Source, site: Site, names: Collection[str] = ()) -> Contents:
    """The variables of these `names`, and those that have a well-known one."""

    def wanted(name: str, standard_name: str) -> bool:
        return name in names or name in KNOWN_NAMES or standard_name in KNOWN_NAMES

    origin = str(paths[0]) if len(paths) == 1 else f"{source.path} ({len(paths)} files)"
    parts, every_name, files = defaultdict(list), set(), []
    grids: _Grids = {}
    for path in paths:
        found, in_file = _read_file(path, source, site, wanted, grids)
        digest = hashlib.sha256()
        for variable in found:
            parts[variable.name].append(variable)
            digest.update(pd.util.hash_pandas_object(variable.rows).to_numpy().tobytes())
        every_name |= in_file
        files.append((path.name, digest.hexdigest()))
    variables = {name: _joined(pieces, origin) for name, pieces in parts.items()}
    if "ssrd" in variables and "fdir" in variables:
        variables[DIFFUSE] = _difference(variables["ssrd"], variables["fdir"])
    return Contents(origin, site, variables, sorted(every_name), files)


def _read_file(path: Path, source: Source, site: Site, wanted: Wanted, grids: _Grids) -> tuple[list[Variable], set]:
    head = _head(path)
    if not is_gridded(head):
        raise InputError(f"{path}: unlike the other files, it is not NetCDF or GRIB. Download it again, or move it.")
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries' remarks on encodings
            if head.startswith(b"GRIB"):
                return read_grib(path, site, wanted, grids)
            return read_netcdf(path, site, wanted, source, is_classic=head.startswith(_NETCDF_3))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"{path}: NetCDF and GRIB need the extra gridded ({error}). "
            "In the solarcurve checkout, run: pip install '.[gridded]'"
        ) from None
    except Exception as error:  # HDF5, SciPy and ecCodes each have errors of their own for a damaged file
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: it cannot be read ({cause}). If it is damaged, download it again.") from None


def _joined(pieces: list[Variable], origin: str) -> Variable:
    first = min(pieces, key=lambda piece: _PREFERRED_KINDS.index(piece.kind))
    if len({piece.unit for piece in pieces}) > 1:
        units = ", ".join(sorted({piece.written_unit for piece in pieces}))
        raise InputError(f"{origin}: {quote(first.name)} comes in different units ({units}). Download the files alike.")
    alike = pd.concat([piece.rows for piece in pieces if piece.kind in (first.kind, None)], ignore_index=True)
    rows = alike.dropna(subset=NEAREST).drop_duplicates([*KEYS, "start", NEAREST])
    if (repeated := rows.duplicated([*KEYS, "start"])).any():
        stamp = pd.Timestamp(int(rows["time"][repeated].iloc[0]), unit="us")
        raise InputError(
            f"{origin}: {quote(first.name)} has different values for {stamp} UTC. Give the files of one model and grid."
        )
    rows = pd.concat([rows, _gaps(alike)]).sort_values(KEYS, ignore_index=True)
    return replace(first, rows=rows, notes=frozenset().union(*(piece.notes for piece in pieces)))


def _gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """One empty row for each time that no file or run has a value for.

    Other empty rows only pad a table of runs and steps, as does a run's first moment, which has no sum or mean yet.
    """
    is_gap = rows[NEAREST].groupby([rows["member"], rows["time"]]).transform("count") == 0
    return rows[is_gap & (rows["time"] != rows["run"])].sort_values(KEYS).drop_duplicates(["member", "time"])


def _difference(total: Variable, direct: Variable) -> Variable:
    keys = [*KEYS, "start", "end"]
    rows = total.rows.set_index(keys) - direct.rows.set_index(keys)
    return replace(total, name=DIFFUSE, standard_name="", rows=rows.clip(lower=0).reset_index().sort_values(KEYS))
