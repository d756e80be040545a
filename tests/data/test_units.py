import pytest

from tests.data.samples import rows, same


@pytest.mark.parametrize(
    ("name", "unit", "step", "written", "standard"),
    [
        *[("power", "W", "1h", 4200, 4.2), ("power", "MW", "1h", 0.5, 500), ("power", "kWh", "15min", 1, 4)],
        *[("power", "Wh", "5min", 100, 1.2), ("power", "MWh", "30min", 1, 2000), ("ghi", "kJ/m²", "1h", 2880, 800)],
        *[
            ("ghi", "J m**-2", "1h", 360000, 100),
            ("ghi", "Wh/m^2", "15min", 200, 800),
            ("ghi", "MJ/m2", "1h", 1.8, 500),
        ],
        *[("ghi", "J/cm2", "1h", 36, 100), ("ghi", "kW/m2", "1h", 0.8, 800), ("temp_air", "K", "1h", 293.15, 20)],
        *[
            ("temp_air", "°F", "1h", 68, 20),
            ("wind_speed", "km/h", "1h", 36, 10),
            ("wind_speed", "mph", "1h", 25, 11.176),
        ],
        *[("cloud_cover", "percent", "1h", 80, 0.8), ("cloud_cover", "oktas", "1h", 6, 0.75)],
        *[("rain_rate", "mm", "15min", 1, 4), ("snow_rate", "m", "1h", 0.02, 2)],
    ],
)
def test_units_become_standard(files, name, unit, step, written, standard):
    read = files.read(rows(step=step, p=[written] * 2), columns={name: {"column": "p", "unit": unit}})
    same(read.table.iloc[:, 0], [standard] * 2)
