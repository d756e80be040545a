import json

import pandas as pd
import pytest

import solarcurve
from solarcurve.data.services.pvgis import pvgis_address
from tests.stand_ins import serving

PLANT = {"name": "roof", "site": {"latitude": 45, "longitude": 8}}
GHI = [1.5, 2.4, 3.6, 4.5, 5.4, 6.0, 6.3, 5.4, 4.2, 2.7, 1.5, 1.2]


def typical_year(hours=8760):
    """Each day has its light in three hours, and each month is as warm as its number."""
    rows = [
        {"time(UTC)": f"{it:%Y%m%d:%H%M}", "T2m": it.month, "G(h)": GHI[it.month - 1] * 1000 / 3 * (10 <= it.hour < 13)}
        for it in pd.date_range("2011-01-01", periods=hours, freq="1h")
    ]
    outputs = {"months_selected": [], "tmy_hourly": rows}
    return 200, json.dumps({"inputs": {}, "meta": {"inputs": {}}, "outputs": outputs})


def estimate(monkeypatch, answer):
    asked = []
    monkeypatch.setattr("solarcurve.data.services.open_meteo.sleep", lambda seconds: None)
    with serving(lambda *request: asked.append(request) or answer) as url:
        monkeypatch.setenv("SOLARCURVE_PVGIS_URL", url)
        return solarcurve.monthly_yield(PLANT, "pvgis"), asked


def test_a_typical_year_gives_the_months_light_and_warmth(monkeypatch):
    result, [(path, asked)] = estimate(monkeypatch, typical_year())
    assert (path, float(asked["lat"]), float(asked["lon"])) == ("/api/tmy", 45, 8)
    typed = solarcurve.monthly_yield(PLANT, GHI, temp_air=range(1, 13))
    assert result.monthly_ac_kwh_per_kwp == pytest.approx(typed.monthly_ac_kwh_per_kwp)
    assert "PVGIS" in result.assumptions[0]


@pytest.mark.parametrize(
    ("answer", "said", "is_the_users"),
    [
        ((400, '{"message": "Location over the sea. Please, select another location"}'), "over the sea", True),
        ((503, "<html>"), "503", False),
        ((200, "<html>"), "broken", False),
        (typical_year(48), "whole year", False),
    ],
)
def test_faults_are_named(monkeypatch, answer, said, is_the_users):
    with pytest.raises(solarcurve.SolarcurveError, match=said) as failed:
        estimate(monkeypatch, answer)
    assert isinstance(failed.value, solarcurve.InputError) == is_the_users


def test_the_public_address(monkeypatch):
    monkeypatch.delenv("SOLARCURVE_PVGIS_URL")
    assert pvgis_address().startswith("https://re.jrc.ec.europa.eu/api/")
