"""Known formats of loggers, meters, weather stations and weather services."""

import csv
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.io.archives import to_utf8
from solarcurve.data.io.file_types import is_json, read_delimited
from solarcurve.data.io.table import Declared, Field, Table, as_file, map_columns, site_in, table_from
from solarcurve.data.source import Column, Source
from solarcurve.data.time.steps import Label
from solarcurve.data.time.zones import offset_name
from solarcurve.data.units import DRIVERS, IRRADIANCES
from solarcurve.errors import InputError

# Exports of inverters, data loggers and plant simulators.

_SMA_COUNTERS = {"Metering.TotWhOut", "E-Total", "Total yield", "Gesamtertrag"}
# TZO gives the standard offset, and DST says that the clock changes; these are the zones with Europe's dates.
_SMA_SUMMER_TIME_ZONES = {0: "Europe/London", 1: "Europe/Berlin", 2: "Europe/Athens"}
_PVSYST_NAMES = {
    "power": "E_Grid|EOutInv",
    "ghi": "GlobHor",
    "dhi": "DiffHor",
    "poa_global": "GlobInc",
    "temp_air": "T_Amb",
    "temp_module": "TArray",
    "wind_speed": "WindVel",
}


def is_enphase(head: str) -> bool:
    return bool(re.search(r"^Date/Time,(Energy|Power) Produced \(", head[:500], re.IGNORECASE | re.MULTILINE))


def read_enphase(data: bytes, origin: str, options: Source) -> Table:
    """Enphase Enlighten reports: energy over the interval after each stamp, in the site's clock time."""
    table = read_delimited(data, origin, options)
    columns = map_columns(table, {"power": "Energy Produced|Power Produced"})
    table.declared = Declared(time=("Date/Time",), label="start", columns=columns)
    return table


def is_sma(head: str) -> bool:
    return bool(re.search(r"^Version CSV\d?\|Tool ", head[:200], re.MULTILINE))


def read_sma(data: bytes, origin: str, options: Source) -> Table:
    """SMA's inverter exports (Sunny Beam, Sunny Explorer, the web interface): a yield counter, read at each stamp."""
    lines = data[: 2**16].decode(errors="ignore").split("\n")
    about = "".join(line for line in lines[:3] if "|Tool " in line)
    # The header ends with the channel's name, its kind and its unit; the last row spells out the date.
    units_line = [bool(re.match(r'"?(dd|mm|yyyy)[-./]', line, re.IGNORECASE)) for line in lines].index(True) + 1
    mark = {"comma": ",", "dot": "."}.get("".join(re.findall(r"Decimalpoint (\w+)", about)))
    options = options.replace(header_line=options.header_line or units_line - 2, decimal=options.decimal or mark)
    table = read_delimited(data, origin, options)
    table.fields[0].name = "time"

    zone = None
    if stated := re.search(r"TZO=(-?[\d.]+)(\|DST)?", about):
        zone = _SMA_SUMMER_TIME_ZONES.get(int(float(stated[1]))) if stated[2] else offset_name(float(stated[1]))
    counters = [field for field in table.fields if set(field.aliases) & _SMA_COUNTERS]
    if not counters:  # in another language, the total is the counter that never starts again
        energies = [it for it in table.fields if it.unit in ("Wh", "kWh", "MWh") and "Counter" in it.aliases]
        counters = [it for it in energies if np.nanmin(table.numbers(it.name)) > 0]
    power = (
        Column(column=tuple(it.name for it in counters), unit=counters[0].unit, cumulative=True) if counters else None
    )
    table.declared = Declared(time=("time",), timezone=zone, label="end", columns={"power": power} if power else {})
    return table


def is_solar_log(head: str) -> bool:
    return head.startswith("m[mi++]=")


def read_solar_log(data: bytes, origin: str, options: Source) -> Table:
    """Solar-Log's min_day.js: after the stamp, a block for each device, which begins with its AC power in W."""
    rows = [line.split("|") for line in re.findall(r'(?m)^m\[mi\+\+\]="(.*)"', data.decode())]
    frame = pd.DataFrame([[float(block.partition(";")[0]) for block in blocks] for _, *blocks in rows])
    table = table_from(frame.rename(columns=lambda device: f"Pac {device + 1} (W)"), origin, options)
    table.fields.insert(0, Field("time", pa.array([row[0] for row in rows], pa.large_string())))
    table.declared = Declared(time=("time",), time_format="day-first")
    return table


def is_toa5(head: str) -> bool:
    return head.lstrip('"').startswith("TOA5")


def read_toa5(data: bytes, origin: str, options: Source) -> Table:
    """Campbell Scientific TOA5: a logger stamps each record when its interval ends. The file does not name its zone."""
    table = read_delimited(data, origin, options.replace(header_line=options.header_line or 2))
    mapped = {key: it.column[0] for key, it in options.columns.items() if it.column and it.column[0] in table}
    leading = [table.find(mapped[key]) for key in (*DRIVERS, "power") if key in mapped][:1]
    fields = leading or [table.find(name) for name in mapped.values()]
    fields = fields or [it for it in table.fields[1:] if it.name != "RECORD"]
    samples_only = all("Smp" in field.aliases for field in fields)
    table.declared = Declared(time=(table.columns[0],), label="instant" if samples_only else "end")
    return table


def is_pvsyst(head: str) -> bool:
    return head.upper().startswith("PVSYST")


def read_pvsyst(data: bytes, origin: str, options: Source) -> Table:
    """PVsyst's hourly results: means over the hour after each stamp. The file does not name its zone."""
    lines = data[:8192].lower().split(b"\n")
    header = [bool(re.match(rb"dat[ea][;,\t]", line)) for line in lines].index(True) + 1
    table = read_delimited(data, origin, options.replace(header_line=options.header_line or header))
    if "TArray" in table:  # written as 0 while the plant is idle
        values = table.numbers("TArray")
        table.find("TArray").cells = pa.array(values, mask=(values == 0) | np.isnan(values))
    columns = map_columns(table, _PVSYST_NAMES)
    table.declared = Declared(time=(table.columns[0],), label="start", standard_time=True, columns=columns)
    return table


# Exports of utility meters and home automation.


def is_home_assistant(head: str) -> bool:
    return all(re.search(name, head[:1000], re.IGNORECASE) for name in ("entity.?id", "state", "last.?changed"))


def read_home_assistant(data: bytes, origin: str, options: Source) -> Table:
    """Home Assistant's history: a row whenever a sensor's state changes."""
    table = read_delimited(data, origin, options)
    table.declared = Declared(time=("last_changed",), holds=True)
    return table


def is_nem12(head: str) -> bool:
    return bool(re.match(r"100,NEM12,|200,\w{10,11},.*\n300,\d{8},", head))


def read_nem12(data: bytes, origin: str, options: Source) -> Table:
    """Australia's NEM12: a 200 record opens a channel, and each 300 record is one of its days, in UTC+10."""
    channels: dict[str, dict[str, pd.Series]] = {}
    name, minutes, day = "", 0, pd.Series(dtype=float)
    for row in csv.reader(as_file(data)):
        if row[:1] == ["200"]:
            name, minutes = f"{row[1]} {row[4]} ({row[7]})", int(row[8])
        elif row[:1] == ["300"]:
            if minutes < 1:
                raise ValueError("a day comes before its channel")
            intervals = 1440 // minutes
            starts = pd.date_range(pd.to_datetime(row[1], format="%Y%m%d"), periods=intervals, freq=f"{minutes}min")
            day = pd.Series([float(cell or "nan") for cell in row[2 : 2 + intervals]], starts)
            if row[2 + intervals].startswith("N"):  # null data, which is written as 0
                day[:] = np.nan
            channels.setdefault(name, {})[row[1]] = day
        elif row[:1] == ["400"] and row[3].startswith("N"):
            day.iloc[int(row[1]) - 1 : int(row[2])] = np.nan
    frame = pd.DataFrame({name: pd.concat(days.values()) for name, days in channels.items()}).sort_index()
    table = table_from(frame, origin, options)
    exports = [it for it in table.fields if re.search(r" B\w \(", it.name)]
    columns = {}
    if len({(it.name.split()[0], it.unit) for it in exports}) == 1:
        columns["power"] = Column(column=tuple(it.name for it in exports), unit=exports[0].unit)
    table.declared = Declared(stamps=frame.index.tz_localize("+10:00"), label="start", columns=columns)
    return table


# Files of radiation stations.

_NAMES = {name: name for name in ("ghi", "dni", "dhi", "temp_air", "wind_speed")}
_NOAA_HEAD = r".*\n *-?[\d.]+ +-?[\d.]+ +-?[\d.]+ +{} +version +\d+ *\n *\d{{4}} "


def is_surfrad(head: str) -> bool:
    return bool(re.match(_NOAA_HEAD.format("m"), head))


def is_solrad(head: str) -> bool:
    return bool(re.match(_NOAA_HEAD.format(r"-?\d+"), head))


def is_crn(head: str) -> bool:
    return bool(re.match(r"\d{5} \d{8} \d{4} \d{8} \d{4} ", head)) and len(head.partition("\n")[0].split()) == 23


def read_station(data: bytes, origin: str, options: Source) -> Table:
    """NOAA's SURFRAD, SOLRAD and five-minute USCRN files: means over the step before each stamp, in UTC."""
    from pvlib import iotools

    head = data[:4096].decode(errors="ignore").lstrip()
    with tempfile.TemporaryDirectory() as folder:  # these readers take only a path
        path = Path(folder) / ("msn.dat" if head.startswith("Madison") else "station.dat")
        path.write_bytes(data.lstrip(b"\n"))
        if is_crn(head):
            frame = iotools.read_crn(path)
        else:
            frame, _ = iotools.read_solrad(path) if is_solrad(head) else iotools.read_surfrad(path)
    for name in _NAMES:
        if f"{name}_flag" in frame:
            frame[name] = frame[name].mask(frame[f"{name}_flag"] > 0)
    table = table_from(frame.dropna(axis=1, how="all"), origin, options)
    table.declared = Declared(stamps=frame.index, label="end", columns=map_columns(table, _NAMES))
    return table


def is_srml(head: str) -> bool:
    return bool(re.match(r"\d{5}([\t,])(19|20)\d\d(\1\d{4}\1\d)+\s*\n\d{1,3}\1\d{1,4}\1", head))


def read_srml(data: bytes, origin: str, options: Source) -> Table:
    """The University of Oregon's archive, whose headings are codes of elements. The file does not name its zone."""
    from pvlib.iotools import read_srml

    frame = read_srml(as_file(data.replace(b",", b"\t")))
    table = table_from(frame, origin, options)
    table.fields.insert(0, Field("time", pa.array(frame.index.tz_localize(None))))
    instruments = {name: "|".join(it for it in frame if re.fullmatch(rf"{name}_\w", it)) for name in _NAMES}
    table.declared = Declared(time=("time",), label="start", columns=map_columns(table, instruments))
    return table


# Typical years, and PVGIS's hourly series.

_EPW_NAMES = {name: name for name in ("ghi", "dni", "dhi", "temp_air", "wind_speed")}
_EPW_MISSING = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999, "total_sky_cover": 99}
_TMY3_NAMES = {"ghi": "GHI", "dni": "DNI", "dhi": "DHI", "temp_air": "Dry-bulb", "wind_speed": "Wspd"}
_TMY3_MISSING = -9900
_PVGIS_NAMES = {
    "ghi": "G(h)",
    "dni": "Gb(n)",
    "dhi": "Gd(h)",
    "poa_global": "G(i)",
    "temp_air": "T2m",
    "wind_speed": "WS10m",
}
_PVGIS_JSON = r'(?s)\{\s*"(inputs|outputs|meta)":.*"T2m"'
_PVGIS_PLANE_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")


def is_epw(head: str) -> bool:
    return head.startswith("LOCATION,") and "DESIGN CONDITIONS" in head


def read_epw(data: bytes, origin: str, options: Source) -> Table:
    """EnergyPlus weather files: means over the hour before each stamp, in local standard time."""
    from pvlib.iotools import read_epw

    frame, about = read_epw(as_file(data))
    for name, code in _EPW_MISSING.items():
        frame[name] = frame[name].where(frame[name] < code)
    table = table_from(frame, origin, options)
    table.find("total_sky_cover").unit = "tenths"
    stamps = frame.index + pd.Timedelta(hours=1)  # pvlib moves the stamps to the hour's start
    if offset := re.search(rb"Irradiance Time Offset \(h\):\s*(-?[\d.]+)", data[:8192]):  # PVGIS: instants in UTC
        stamps = stamps.tz_localize(None).tz_localize("UTC") + pd.Timedelta(hours=float(offset[1])).round("s")
    elif (per_hour := frame["minute"].nunique()) > 1 and frame.index.has_duplicates:
        minutes = (frame.groupby(level=0).cumcount().to_numpy() + 1) * 60 / per_hour
        stamps = frame.index + pd.to_timedelta(minutes, "min")
    table.declared = Declared(
        stamps=stamps,
        label="instant" if offset else "end",
        columns=map_columns(table, _EPW_NAMES),
        site=site_in(about),
        typical_year=True,
    )
    return table


def is_tmy3(head: str) -> bool:
    return "\nDate (MM/DD/YYYY),Time (HH:MM),ETR" in head


def read_tmy3(data: bytes, origin: str, options: Source) -> Table:
    """NREL's TMY3: means over the hour before each stamp, in local standard time."""
    from pvlib.iotools import read_tmy3

    frame, about = read_tmy3(as_file(data.replace(b"(W/m^2))", b"(W/m^2)")), map_variables=False)
    table = table_from(frame.mask(frame == _TMY3_MISSING), origin, options)
    table.declared = Declared(
        stamps=frame.index, label="end", columns=map_columns(table, _TMY3_NAMES), site=site_in(about), typical_year=True
    )
    return table


def is_pvgis(head: str) -> bool:
    return head.startswith("Latitude (decimal degrees):") or bool(re.match(_PVGIS_JSON, head))


def read_pvgis(data: bytes, origin: str, options: Source) -> Table:
    """PVGIS hourly series and typical years, as CSV or JSON: satellite estimates at instants, in UTC."""
    frame, about = _pvgis_json(data) if is_json(data) else _pvgis_csv(data)
    # A typical year is stamped on the hour, and says how much later the satellite passed.
    stamps = frame.index + pd.Timedelta(hours=float(about.get("Irradiance", 0))).round("s")

    table = table_from(frame, origin, options)
    if stamps[0] != frame.index[0]:
        table.notes.append(
            f"{origin}: its stamps were moved by the {about['Irradiance']} h that it states as their offset."
        )
    columns = map_columns(table, _PVGIS_NAMES)
    if all(name in table for name in _PVGIS_PLANE_PARTS):
        columns["poa_global"] = Column(column=_PVGIS_PLANE_PARTS, unit="W/m2")
    if "poa_global" in columns and about.get("Slope") == "0":
        columns["ghi"] = columns.pop("poa_global")
    if "P" in frame:
        table.find("P").unit = "W"
    table.declared = Declared(stamps=stamps, label="instant", columns=columns, site=site_in(about), typical_year=True)
    return table


def _pvgis_csv(data: bytes) -> tuple[pd.DataFrame, dict[str, str]]:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    data = _as_pvlib_expects(data)
    head = data[:4096].decode(errors="ignore")
    if not re.search(r"^time(\(UTC\))?,", head, re.MULTILINE):  # pvlib would look for this line for ever
        raise ValueError("the line of column names is missing")
    if "\nmonth,year" in head:
        frame, _ = read_pvgis_tmy(io.BytesIO(data), "csv", map_variables=False)
    else:
        frame, _ = read_pvgis_hourly(as_file(data), "csv", map_variables=False)
    return frame, dict(re.findall(r"^(\w+)[\w ()]*:\s*(-?[\d.]+)", head, re.MULTILINE))


def _pvgis_json(data: bytes) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows, and the facts under the names that they have in CSV. pvlib would need the blocks that users cut."""
    answer = json.loads(data)
    inputs, outputs = answer["inputs"], answer["outputs"]
    frame = pd.DataFrame(outputs.get("tmy_hourly") or outputs["hourly"])
    frame.index = pd.to_datetime(frame.pop("time" if "time" in frame else "time(UTC)"), format="%Y%m%d:%H%M", utc=True)
    slope = inputs.get("mounting_system", {}).get("fixed", {}).get("slope", {}).get("value")
    facts = {key.partition("_")[0].title(): it for key, it in inputs["location"].items()} | {"Slope": slope}
    return frame, {key: f"{it:.10g}" for key, it in facts.items() if isinstance(it, int | float)}


def _as_pvlib_expects(data: bytes) -> bytes:
    """PVGIS's own spacing, which a spreadsheet changes: tabs in the heading, and an empty line after the rows alone."""
    data = re.sub(rb"(?m)(?<!,),+(?=\r?$)", b"", data.replace(b":,", b":\t"))
    data = re.sub(rb"\n\s*\n(?=\d{8}:\d{4},)", b"\n", data)
    return re.sub(rb"(?m)^(\d{8}:\d{4},.*\n)(?=[A-Za-z])", rb"\1\n", data)


# Downloads from services that estimate or forecast irradiance.

_CAMS_NAMES = {
    "ghi": "GHI",
    "dni": "BNI",
    "dhi": "DHI",
    "ghi_clear": "Clear sky GHI",
    "dni_clear": "Clear sky BNI",
    "dhi_clear": "Clear sky DHI",
}
_NSRDB_NAMES = {
    "ghi": "GHI",
    "dni": "DNI",
    "dhi": "DHI",
    "ghi_clear": "Clearsky GHI",
    "dni_clear": "Clearsky DNI",
    "dhi_clear": "Clearsky DHI",
    "temp_air": "Temperature",
    "wind_speed": "Wind Speed",
    "albedo": "Surface Albedo",
}
_OPEN_METEO_RADIATION = {
    "ghi": "shortwave_radiation",
    "dni": "direct_normal_irradiance",
    "dhi": "diffuse_radiation",
    "poa_global": "global_tilted_irradiance",
}
_OPEN_METEO_OTHERS = {
    "temp_air": "temperature_2m",
    "wind_speed": "wind_speed_10m|windspeed_10m",
    "cloud_cover": "cloud_cover",
}
_SOLARANYWHERE_NAMES = {
    "ghi": "Global Horizontal Irradiance (GHI) W/m2",
    "dni": "Direct Normal Irradiance (DNI) W/m2",
    "dhi": "Diffuse Horizontal Irradiance (DIF) W/m2",
    "ghi_clear": "Clear Sky GHI",
    "dni_clear": "Clear Sky DNI",
    "dhi_clear": "Clear Sky DHI",
    "temp_air": "AmbientTemperature",
    "wind_speed": "WindSpeed",
    "albedo": "Albedo",
}
_SOLARANYWHERE_LABELS: dict[str, Label] = {"End": "end", "Middle": "center", "Start": "start", "Beginning": "start"}


def is_cams(head: str) -> bool:
    return "# title: cams" in head[:1000].casefold() or (head.startswith("#") and "McClear" in head)


def read_cams(data: bytes, origin: str, options: Source) -> Table:
    """The CAMS Radiation Service and McClear: irradiation in Wh/m² over stated periods."""
    from pvlib.iotools import read_cams

    try:
        if b"\n# Observation period" not in data:  # pvlib would look for this line for ever
            raise ValueError("the line of column names is missing")
        frame, about = read_cams(as_file(data), integrated=True, map_variables=False)
        if frame.drop(columns="Observation period").isna().all(axis=None):
            raise ValueError("each row is one cell")
    except (ValueError, LookupError, TypeError, AttributeError):
        return _read_edited_cams(data, origin, options)
    if "solar time" in about.get("Time reference", "").lower():
        raise InputError(f"{origin}: its stamps are in true solar time. Download it again in universal time.")
    table = table_from(frame, origin, options)
    table.declared = Declared(
        stamps=frame.index,
        label="start",
        step=about["time_step"] if frame.index.tz else None,
        columns=map_columns(table, _CAMS_NAMES, **dict.fromkeys(_CAMS_NAMES, "Wh/m2")),
        site=site_in(about),
    )
    return table


def _read_edited_cams(data: bytes, origin: str, options: Source) -> Table:
    """A spreadsheet changes the layout, but the values are still Wh/m², which no heading says."""
    if not re.search(rb"(?i)universal time", data[:8192]):
        raise ValueError("it does not say that its stamps are in universal time")
    table = read_delimited(data, origin, options)
    columns = map_columns(table, _CAMS_NAMES, **dict.fromkeys(_CAMS_NAMES, "Wh/m2"))
    period = next((name for name in table.columns if "observation" in name.casefold()), table.columns[0])
    table.declared = Declared(time=(period,), timezone="UTC", label="start", columns=columns)
    return table


def is_nsrdb(head: str) -> bool:
    return head.startswith("Source,Location ID")


def read_nsrdb(data: bytes, origin: str, options: Source) -> Table:
    """NREL's National Solar Radiation Database, PSM 3 and 4: satellite estimates at instants."""
    from pvlib.iotools import read_nsrdb_psm4

    frame, about = read_nsrdb_psm4(as_file(data), map_variables=False)
    table = table_from(frame, origin, options)
    table.declared = Declared(
        stamps=frame.index,
        label="instant",
        columns=map_columns(table, _NSRDB_NAMES),
        site=site_in(about),
        typical_year=True,
    )
    return table


def is_open_meteo(head: str) -> bool:
    return bool(re.match(r"(location_id,)?latitude,longitude,elevation,utc_offset_seconds", head))


def open_meteo_as_csv(data: bytes, origin: str) -> bytes:
    """Open-Meteo's JSON as the CSV that the same request gives."""
    facts = ("latitude", "longitude", "elevation", "utc_offset_seconds")
    try:
        answer = json.loads(data)
        [step] = [key for key in ("hourly", "minutely_15") if key in answer]
        series, units = answer[step], answer[f"{step}_units"]
        names = [name if name == "time" else f"{name} ({units[name]})" for name in series]
        rows = [facts, [answer[key] for key in facts], [], names, *zip(*series.values(), strict=True)]
        return "".join(",".join("" if it is None else str(it) for it in row) + "\n" for row in rows).encode()
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{origin}: it is not one whole series. Download one place, hourly or 15-minutely.") from None


def read_open_meteo(data: bytes, origin: str, options: Source) -> Table:
    """Open-Meteo's CSV: radiation is the mean over the step before each stamp, unless its name ends in _instant."""
    names, values = list(filter(any, csv.reader(as_file(data[: data.index(b"\ntime,")]))))[:2]
    about = dict(zip(names, values, strict=False))
    if "location_id" in about or len(re.findall(rb"\ntime,", data)) > 1:
        raise InputError(f"{origin}: it holds several places or tables. Download one place, hourly or 15-minutely.")
    table = read_delimited(data, origin, options.replace(header_line=options.header_line or _line_of_names(data)))
    means = map_columns(table, _OPEN_METEO_RADIATION)
    radiation = means or map_columns(
        table, {standard: f"{name}_instant" for standard, name in _OPEN_METEO_RADIATION.items()}
    )
    mapped = [name for key, it in options.columns.items() if key in IRRADIANCES for name in (*it.column, *it.members)]
    names_of_light = mapped or [it.column[0] for it in radiation.values()]
    names_of_light = names_of_light or [name for name in table.columns if re.search("radiation|irradiance", name)]
    are_means = any("_instant" not in name for name in names_of_light)
    table.declared = Declared(
        own_offset=True,
        time=("time",),
        timezone=offset_name(
            float(re.sub(r"[\s.,](?=\d{3}$)", "", about["utc_offset_seconds"])) / 3600
        ),  # one offset for the whole file
        label="end" if are_means else "instant",
        columns=radiation | map_columns(table, _OPEN_METEO_OTHERS),
        site=site_in(about),
    )
    return table


def _line_of_names(data: bytes) -> int:
    return data.count(b"\n", 0, data.index(b"\ntime,")) + 2


def is_solaranywhere(head: str) -> bool:
    return "\nObservationTime(LST)," in head


def read_solaranywhere(data: bytes, origin: str, options: Source) -> Table:
    """SolarAnywhere: means in local standard time. pvlib's reader needs a path, and ignores the averaging method."""
    first_line = data[:4096].decode(errors="ignore").lstrip().partition("\n")[0]
    hours, latitude, longitude, altitude = map(float, next(csv.reader([first_line]))[3:7])
    method = re.search(r"Averaging Method: (\w+)", first_line)
    table = read_delimited(data, origin, options)
    table.declared = Declared(
        time=("ObservationTime(LST)",),
        time_format="month-first",
        timezone=offset_name(hours),
        own_offset=True,
        label=_SOLARANYWHERE_LABELS.get(method[1]) if method else None,
        columns=map_columns(table, _SOLARANYWHERE_NAMES),
        site={"latitude": latitude, "longitude": longitude, "altitude": altitude},
        typical_year=True,
    )
    return table


# PVGIS's horizon download. A bare list of heights is not read, since tools start it at different bearings.

_MOST_BYTES = 2**20
_LAST_AZIMUTH = 172.5  # from south, in steps of 7.5°; a download may go on to north again


def read_horizon(path: Path) -> list[tuple[float, float]]:
    """Pairs of azimuth, clockwise from north, and elevation [degrees], from CSV or JSON."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"{path}: the horizon cannot be read ({error.strerror}). Check site.horizon.") from None
    try:
        text = to_utf8(data, str(path), None, (), []).decode().strip()
        points = _from_json(text) if text.startswith("{") else _from_table(text)
        if points[0][0] != -180 or points[-1][0] < _LAST_AZIMUTH:
            raise ValueError("it does not go all the way round")
    except (InputError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{path}: it is not a whole horizon from PVGIS. Download it again, or give site.horizon as "
            "[azimuth, elevation] pairs."
        ) from None
    return [(azimuth + 180, elevation) for azimuth, elevation in points if azimuth != 180]


def _from_json(text: str) -> list[tuple[float, float]]:
    return [(float(row["A"]), float(row["H_hor"])) for row in json.loads(text)["outputs"]["horizon_profile"]]


def _from_table(text: str) -> list[tuple[float, float]]:
    [(delimiter, body)] = re.findall(r"(?ims)^A(?:_hor)?([\t ]|;+|,+)\s*H_hor[^\n]*\n(.*)", text.replace('"', ""))
    between = r"\s+" if delimiter.isspace() else delimiter
    rows = (re.split(between, row) for row in re.findall(r"(?m)^ *([-−]?\d.*)", body))
    return [(_number(row[0]), _number(row[1])) for row in rows]


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))
