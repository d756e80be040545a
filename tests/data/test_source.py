import pytest

from solarcurve.errors import InputError
from solarcurve.pipelines.plant_file import read_plant_file
from tests.data.samples import NAN, rows, same


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timzone": "UTC"}, 'Did you mean "timezone"'),
        ({"timezone": "Amsterdam"}, 'Did you mean "Europe/Amsterdam"'),
        ({"columns": {"gih": "p"}}, 'Did you mean "ghi"'),
        ({"columns": {"ghi": "p", "label": "end"}}, "Move it above"),
        ({"columns": {"power": {"column": "p", "unit": "mW"}}}, "not a unit of power"),
        ({"time_format": "dayfirst"}, "day-first"),
        ({"shift": "1"}, "not a time span"),
        ({"lead": "1h"}, "needs issue_time"),
        ({"extra": ["p"]}, "the power to be predicted"),
    ],
)
def test_faulty_settings_are_refused_with_the_mend(files, settings, message):
    with pytest.raises(InputError, match=message):
        files.source(**settings)


@pytest.mark.parametrize(
    ("text", "cause"), [("x = " + "[" * 5000, "nested"), ('name =\u00a0"a"', "no-break space")], ids=["nested", "space"]
)
def test_a_plant_files_hidden_faults_are_named(files, text, cause):
    with pytest.raises(InputError, match=cause):
        read_plant_file(files.write(text, "plant.toml"))


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("ghi", ["a", "b"], [45, 40]),
        ("temp_air", ["a", "b"], [45, 40]),
        ("ghi", ["beam", "diffuse"], [90, NAN]),
        ("power", ["a", "b"], [90, NAN]),
    ],
)
def test_parts_add_up_and_sensors_are_averaged(files, name, columns, expected):
    text = rows(**dict(zip(columns, ([40, 40], [50, NAN]), strict=True)))
    same(files.read(text, columns={name: columns}).table.iloc[:, 0], expected)
