import numpy as np
import pytest

from solarcurve.errors import InputError
from tests.data.checks.faults import examine, kinds, only, with_and_without_weather
from tests.data.samples import rows, same
from tests.synthetic import history


@pytest.mark.parametrize("column", ["power_kw", "ghi"])
def test_values_a_thousand_times_too_small_are_found(column):
    table = history()
    finding = only(examine(table.assign(**{column: table[column] / 1000})), "unit_scale")
    assert finding.values["column"] == column.removesuffix("_kw")
    assert finding.values["factor"] == pytest.approx(1000, rel=0.1)


def test_a_plant_that_merely_underperforms_has_no_finding():
    table = history()
    quality = examine(table.assign(power_kw=table.power_kw * 0.2))
    assert kinds(quality) == []
    assert quality.usable.all()


def test_export_counted_as_negative_is_found():
    table = history()
    assert "scale = -1" in only(examine(table.assign(power_kw=-table.power_kw)), "power_sign").mend


@with_and_without_weather
@pytest.mark.parametrize(("step", "factor"), [("15min", 4), ("5min", 12), ("1min", 60)])
def test_energy_per_row_is_offered_when_it_fits_the_capacity(step, factor, weather):
    table = history(6, step, start="2024-06-01")
    quality = examine(table[weather].assign(power_kw=table.power_kw / factor))
    assert [(it.kind, it.values["factor"]) for it in quality.findings] == [("energy_per_row", factor)]
    assert "energy_per_row" not in kinds(examine(table[weather].assign(power_kw=table.power_kw / factor / 5)))


@with_and_without_weather
def test_an_undeclared_small_inverter_is_not_energy_per_half_hour(weather):
    table = history(20, "30min", start="2024-06-01")
    assert kinds(examine(table[weather].assign(power_kw=table.power_kw.clip(upper=0.4 * table.power_kw.max())))) == []


@pytest.mark.parametrize(
    ("name", "values", "hint"),
    [
        ("ghi", [0, 1500, 2880], 'unit = "kJ/m2"'),
        ("power", [0, 1500, 4200], 'the peak is 4200 kW, but the plant.s capacity is 5 kW.*unit = "W"'),
        ("temp_air", [290, 293], 'unit = "K"'),
        ("cloud_cover", [0, 80], 'unit = "%"'),
    ],
)
def test_impossible_units_are_refused_with_a_hint(files, name, values, hint):
    with pytest.raises(InputError, match=f'data.csv, column "p".*{hint}'):
        files.read(rows(p=values), capacity_kw=5, columns={name: "p"})


def test_a_plant_above_its_capacity_is_read_without_its_few_spikes(files):
    power = np.tile([0, 3, 6.5, 3], 25)
    power[[10, 50]] = 4200
    same(files.read(rows(p=power), capacity_kw=5).table.power_kw, np.where(power == 4200, np.nan, power))


def test_an_undeclared_counter_and_negative_output_are_refused(files):
    day = np.tile([0] * 8 + [1, 2, 3, 4, 4, 3, 2, 1] + [0] * 8, 4)
    with pytest.raises(InputError, match="cumulative = true"):
        files.read(rows(p=day.cumsum()))
    with pytest.raises(InputError, match="scale = -1"):
        files.read(rows(p=-day))
    same(files.read(rows(p=-day), columns={"power": {"column": "p", "scale": -1}}).table.power_kw, day)


@pytest.mark.parametrize(("unit", "factor"), [("kW/m2", 0.001), ("J/cm2", 0.36)])
def test_a_finding_names_a_unit_that_explains_faint_irradiance(unit, factor):
    table = history(step="1h")
    assert f'unit = "{unit}"' in only(examine(table.assign(ghi=table["ghi"] * factor)), "unit_scale").mend


def test_three_days_of_watt_hours_per_minute_are_too_faint():
    table = history(days=3)
    assert only(examine(table.assign(ghi=table["ghi"] / 60)), "unit_scale").values["column"] == "ghi"
