"""The standard columns, and the one table of units that they can be given in."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Unit:
    """standard = value * factor + offset. An `amount` (of energy, say) is also divided by its row's hours."""

    factor: float = 1.0
    offset: float = 0.0
    amount: bool = False

    def to_standard(self, values: np.ndarray, hours: np.ndarray | float) -> np.ndarray:
        converted = values if (self.factor, self.offset) == (1, 0) else values * self.factor + self.offset
        return converted / hours if self.amount else converted


# In each group the standard unit comes first.
_POWER = {
    "kW": Unit(),
    "W": Unit(1e-3),
    "MW": Unit(1e3),
    "kWh": Unit(amount=True),
    "Wh": Unit(1e-3, amount=True),
    "MWh": Unit(1e3, amount=True),
    "Ws": Unit(1 / 3.6e6, amount=True),
}
_IRRADIANCE = {
    "W/m2": Unit(),
    "kW/m2": Unit(1e3),
    "Wh/m2": Unit(amount=True),
    "kWh/m2": Unit(1e3, amount=True),
    "kJ/m2": Unit(1 / 3.6, amount=True),
    "J/m2": Unit(1 / 3600, amount=True),
    "MJ/m2": Unit(1e3 / 3.6, amount=True),
    "J/cm2": Unit(1e4 / 3600, amount=True),
}
_TEMPERATURE = {"degC": Unit(), "K": Unit(offset=-273.15), "degF": Unit(5 / 9, -160 / 9)}
_SPEED = {"m/s": Unit(), "km/h": Unit(1 / 3.6), "mph": Unit(0.44704), "knots": Unit(1852 / 3600)}
_SHARE = {"fraction": Unit(), "%": Unit(0.01)}
_DEPTHS_IN_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "inch": 25.4}

IRRADIANCES = ("ghi", "dni", "dhi", "poa_global", "ghi_clear", "dni_clear", "dhi_clear")
UNITS: dict[str, dict[str, Unit]] = {
    "power": _POWER,
    **dict.fromkeys(IRRADIANCES, _IRRADIANCE),
    "temp_air": _TEMPERATURE,
    "temp_module": _TEMPERATURE,
    "wind_speed": _SPEED,
    "cloud_cover": {**_SHARE, "okta": Unit(1 / 8), "tenths": Unit(0.1)},
    "albedo": _SHARE,
    "rain_rate": {"mm/h": Unit(), **{unit: Unit(mm, amount=True) for unit, mm in _DEPTHS_IN_MM.items()}},
    "snow_rate": {"cm/h": Unit(), **{unit: Unit(mm / 10, amount=True) for unit, mm in _DEPTHS_IN_MM.items()}},
    "aod550": {"fraction": Unit()},
    "precipitable_water": {"cm": Unit(), "mm": Unit(0.1)},
    "ghi_measured": _IRRADIANCE,  # by the plant's own sensor, beside a forecast in ghi
    "curtailed": {"flag": Unit()},  # anything but 0 marks a row in which the plant was held back
}
OF_THE_PLANT = ("power", "curtailed", "ghi_measured")  # known of the past only
# These became standard after the first release, so they may still be listed under `extra`.
MAY_BE_EXTRA = ("curtailed", "ghi_measured", "aod550", "precipitable_water")
WEATHER_COLUMNS = tuple(name for name in UNITS if name not in OF_THE_PLANT)
# The first of these that a plant has drives its chain, and that source's rows are the ones predicted.
DRIVERS = ("poa_global", "ghi", "cloud_cover")
MAX_MEMBERS = 500  # of an ensemble

_SPELLINGS = {
    "degC": "c °c ºc celsius degreec degreesc degreecelsius degreescelsius",
    "degF": "f °f ºf fahrenheit degreef degreesf",
    "K": "kelvin degk °k",
    "W": "watt watts wac вт",
    "kW": "kilowatt kilowatts kwac квт",
    "kWh": "квтч",
    "W/m2": "вт/м2",
    "MW": "mwac",
    "m/s": "ms-1 mps m/sec meters/second",
    "km/h": "kmh kph kmh-1",
    "mph": "mp/h mi/h",
    "knots": "kn kt kts knot",
    "fraction": "0-1 1",
    "%": "percent pct 0-100",
    "okta": "oktas octa octas",
    "inch": "inches",
}
_KNOWN = {
    **{unit.casefold(): unit for units in UNITS.values() for unit in units},
    **{spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()},
}


def spell_unit(written: str) -> str | None:
    """The table's spelling of a unit such as "W m-2" or "[°C]", or None if it is not one of ours."""
    plain = re.sub(r"[\s^*\[\]()_.·]", "", unicodedata.normalize("NFKC", written.replace("º", "°"))).replace("−", "-")
    if plain.startswith("mW"):  # milli, which folding the case would turn into mega
        return None
    if plain in ("WS", "ws"):  # wind speed
        return None
    return _KNOWN.get(re.sub(r"/?(c?m)-2$|/(c?m)2$", r"/\1\g<2>2", plain.casefold()).replace("meter", "m"))


def standard_unit(name: str) -> str:
    return next(iter(UNITS[name]))


def follows_the_sun(names: Collection[str]) -> bool:
    """False for columns that may do with a value a day, such as rain or albedo."""
    return not names or any(quantity_of(name) in ("power", "cloud_cover", *IRRADIANCES) for name in names)


def table_name(name: str) -> str:
    """What a plant file's column is called inside the aligned table."""
    return "power_kw" if name == "power" else name


def quantity_of(column: str) -> str:
    """The standard name behind a column of the aligned table: ghi for its ensemble member ghi@3."""
    return "power" if column == "power_kw" else column.partition("@")[0]
