from pathlib import Path

import pytest

from solarcurve import InputError
from solarcurve.data.io.archives import find_files
from solarcurve.pipelines.fleet.plants import find_plants
from solarcurve.pipelines.plant_file import PlantFile
from tests.synthetic import history, write_plant

TEMPLATE = """
name = "{id}"
[site]
latitude = "{lat}"
longitude = "{lon}"
[plant]
dc_capacity_kw = "{kWp}"
[[data]]
path = "data/{id}.csv"
time = "time"
label = "end"
[data.columns]
power = "{meter}"
ghi = "ghi"
"""


def from_table(rows, template=TEMPLATE, header="id,lat,lon,kWp,meter", encoding="utf-8"):
    Path("template.toml").write_text(template, encoding="utf-8")
    Path("plants.csv").write_text("\n".join([header, *rows]) + "\n", encoding=encoding)
    members, refusals = find_plants(Path("template.toml"), Path("plants.csv"), Path("out"))
    return {member.name: PlantFile.from_text(member.text, member.path) for member in members}, refusals


def test_cells_fill_the_template_and_an_empty_one_leaves_its_key_to_be_fitted():
    plants, refusals = from_table(["007,52.5,-99,5,1.10", "b,-33.9,151.2,,2"])
    assert not refusals
    first = plants["007"]
    assert (first.site.latitude, first.site.longitude, first.plant.dc_capacity_kw) == (52.5, -99, 5)
    assert (first.data[0].path, first.data[0].columns["power"].column) == ("data/007.csv", ("1.10",))
    assert plants["b"].plant.dc_capacity_kw is None


def test_a_table_saved_by_a_european_spreadsheet_reads_the_same():
    rows = ["Süd;52,5;5,25;5;P", "Nord;53;6;7,5;P"]
    plants, refusals = from_table(rows, header="ID;Lat;Lon;kWp;Meter", encoding="cp1252")
    assert not refusals
    assert (plants["Süd"].site.latitude, plants["Nord"].plant.dc_capacity_kw) == (52.5, 7.5)


def test_a_table_of_plants_has_no_footer():
    names = ["Anna", "Max", "Min", "Sum", "Mean"]
    plants, refusals = from_table([f"{name},52,5,5,P" for name in names])
    assert sorted(plants) == sorted(names) and not refusals


def test_a_cell_stays_text_whatever_it_holds():
    plants, _ = from_table(['a,52,5,5,"P"" [site] {lat} \\n"', "b,52,5,5,P"])
    assert plants["a"].data[0].columns["power"].column == ('P" [site] {lat} \\n',)


def test_a_bad_row_is_refused_by_its_line_and_the_others_stand():
    plants, refusals = from_table(["a,52,5,5,P", "b,152,5,5,P", "c,52,5,5 MW,P", "../d,52,5,5,P", "e,52,5,5,P"])
    assert list(plants) == ["a", "e"]
    assert [refusal.name for refusal in refusals] == [f"plants.csv, line {line}" for line in (3, 4, 5)]
    assert "latitude" in refusals[0].error


def test_plants_that_share_a_name_are_all_refused():
    plants, (refusal,) = from_table(["roof,52,5,5,P", "Roof,53,5,5,P", "barn,52,5,5,P"])
    assert list(plants) == ["barn"]
    assert "line 2 and plants.csv, line 3" in refusal.error


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (TEMPLATE.replace("{meter}", "{metre}"), 'no column "metre"'),
        (TEMPLATE.replace('"{lat}"', "{lat}"), "Put marks in quotes"),
        (TEMPLATE.replace('name = "{id}"', 'name = "roof"'), "same name"),
    ],
)
def test_a_fault_in_the_template_stops_the_fleet_before_it_starts(template, message):
    with pytest.raises(InputError, match=message):
        from_table(["a,52,5,5,P"], template)


def test_a_folder_gives_its_own_and_its_subfolders_plant_files_but_no_copies_made_by_train():
    write_plant(Path("fleet"), history(days=1), name="top")
    copied = write_plant(Path("fleet/barn"), history(days=1), name="barn")
    copied.with_name("plant.used.toml").write_bytes(copied.read_bytes())
    members, refusals = find_plants(Path("fleet"), None, Path("out"))
    assert (sorted(member.name for member in members), refusals) == (["barn", "top"], [])


def test_brackets_in_a_cell_do_not_match_another_plants_files():
    Path("data").mkdir()
    for name in ("A1", "A[1]"):
        Path(f"data/{name}-2024.csv").touch()
    plants, _ = from_table(["A1,52,5,5,P", "A[1],52,5,5,P"], TEMPLATE.replace("{id}.csv", "{id}-*.csv"))
    assert find_files(plants["A[1]"].data[0].path, Path()) == [Path("data/A[1]-2024.csv")]


def test_a_tables_numbers_are_read_as_in_every_other_table(tmp_path):
    template = 'name = "{name}"\n[site]\nlatitude = "{lat}"\nlongitude = "{lon}"\naltitude = "{alt}"\n'
    (tmp_path / "template.toml").write_text(template)
    (tmp_path / "plants.csv").write_text("name;lat;lon;alt\nA;52,5;(4,5);1.250\nB;52,5;4,5-;12\n")
    members, _ = find_plants(tmp_path / "template.toml", tmp_path / "plants.csv", tmp_path)
    assert "longitude = -4.5\naltitude = 1250" in members[0].text
    assert "longitude = -4.5\naltitude = 12" in members[1].text
