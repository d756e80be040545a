import json

import pytest

import solarcurve
from solarcurve.errors import InputError
from solarcurve.pipelines.plant_file import read_plant_file
from tests.synthetic import history, write_plant

FROM_SOUTH = [(-180, 1.5), (-90, 2), (0, 3), (90, 25), (180, 1.5)]
DOWNLOAD = (
    "Latitude (deg.): 52.000\r\nLongitude (deg.): 5.000\r\n\r\nA\t\tH_hor\t\tA_sun(w)\t\tH_sun(w)\r\n"
    + "".join(f"{azimuth:.1f}\t\t{height}\t\t-180.0\t\t0.0\r\n" for azimuth, height in FROM_SOUTH)
    + "\r\nA: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\nH_hor: Horizon height (degree)\r\n"
)
FILES = {
    "download": DOWNLOAD.encode(),
    "commas": DOWNLOAD.replace("A\t", "A_hor\t").replace("\t\t", ",").encode("utf-8-sig"),
    "saved by a spreadsheet": DOWNLOAD.replace("\t", ";").encode(),
    "decimal commas": DOWNLOAD.replace("\t\t", ";").replace(".", ",").encode("utf-16"),
    "json": json.dumps({"outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in FROM_SOUTH]}}).encode(),
}


def plant_with(folder, horizon, data=b""):
    path = write_plant(folder, history(days=2)[["ghi"]])
    path.write_text(
        path.read_text(encoding="utf-8").replace("[plant]", f"horizon = {horizon}\n[plant]"), encoding="utf-8"
    )
    (folder / "horizon.txt").write_bytes(data)
    return path


@pytest.mark.parametrize("name", FILES)
def test_a_horizon_file_gives_points_clockwise_from_north(tmp_path, name):
    site = read_plant_file(plant_with(tmp_path, '"horizon.txt"', FILES[name])).site
    assert site.horizon == ((0, 1.5), (90, 2), (180, 3), (270, 25))


@pytest.mark.parametrize(
    ("horizon", "data", "cause"),
    [
        ('"absent.txt"', b"", "cannot be read"),
        ('"horizon.txt"', b"", "not a whole horizon"),
        ('"horizon.txt"', b"1.5\n2\n3\n25\n", "not a whole horizon"),
        ('"horizon.txt"', DOWNLOAD[: DOWNLOAD.index("\n90.0")].encode(), "not a whole horizon"),
        ("[[25, 270]]", b"", "azimuth first"),
        ("[[-90, 10]]", b"", "clockwise from north"),
        ("[[0, 5], [360, 20]]", b"", "two elevations"),
    ],
)
def test_a_faulty_horizon_is_refused(tmp_path, horizon, data, cause):
    with pytest.raises(InputError, match=cause):
        read_plant_file(plant_with(tmp_path, horizon, data))


def test_a_saved_curve_keeps_the_horizon_without_its_file(cli, tmp_path):
    plant = plant_with(tmp_path, '"horizon.txt"', FILES["download"])
    shaded = solarcurve.simulate(plant)["power_kw"].sum()
    assert cli("simulate", plant, "--save", "chain").status == 0
    assert shaded < 0.99 * solarcurve.simulate(plant_with(tmp_path, "[]"))["power_kw"].sum()
    assert solarcurve.load("chain/model").predict(history(days=2)[["ghi"]])["power_kw"].sum() == pytest.approx(shaded)
