"""The same weather gives the same power from a file, a frame and the MLflow model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import solarcurve
from solarcurve.models.storage import read_model
from solarcurve.pipelines.predict import predict_files
from solarcurve.pipelines.tracking.packaging import save_pyfunc
from tests.synthetic import PLANT, SITE, history

FINE = history(days=16, step="5min").round(2)
LABELS = ("start", "end", "center", "instant")


def with_members(table, count, random):
    """Skewed, so that their mean and their median differ."""
    members = {
        f"ghi@{n}": (table["ghi"] * random.lognormal(0, 0.3)).clip(0, 1200).round(1) for n in range(1, count + 1)
    }
    return table.drop(columns="ghi").assign(**members)


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """For each label: a curve's folder, the curve and its MLflow model. Two of them read ensembles."""
    import mlflow.pyfunc

    found = {}
    for label, summary in zip(LABELS, (None, "median", "mean", None), strict=True):
        folder, table = tmp_path_factory.mktemp(label), FINE[::12]
        source = {"path": str(folder / "history.csv"), "time": "time", "label": label, "summary": summary or "mean"}
        source["columns"] = {
            "power": "power_kw",
            "ghi": {"members": "ghi@*"} if summary else "ghi",
            "temp_air": "temp_air",
        }
        table = with_members(table, 3, np.random.default_rng(0)) if summary else table
        table.to_csv(source["path"], index_label="time")
        method = "weather_qr" if summary else "dressing"
        plant = {"name": label, "site": SITE, "plant": PLANT, "data": [source]}
        curve = solarcurve.train(
            plant, track=False, models="linear", quantiles=[0.1, 0.9], quantile_method=method
        ).curve
        curve.save(folder / "model")
        save_pyfunc(folder / "model", read_model(folder / "model"), folder / "mlflow")
        found[label] = folder / "model", curve, mlflow.pyfunc.load_model(str(folder / "mlflow")), bool(summary)
    return found


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    label=st.sampled_from(LABELS),
    steps=st.lists(st.sampled_from([1, 3, 6, 12, 36]), min_size=1, max_size=2),
    members=st.integers(1, 5),
    zone=st.sampled_from(["UTC", "Europe/Amsterdam", "Asia/Kathmandu"]),
    absent=st.sampled_from([0, 0.1, 0.5]),
    empty=st.sampled_from([0, 0.1]),
    is_shuffled=st.booleans(),
    seed=st.integers(0, 99),
)
def test_whatever_the_step_label_gaps_or_members(models, label, steps, members, zone, absent, empty, is_shuffled, seed):
    (folder, curve, served, reads_members), random = models[label], np.random.default_rng(seed)
    days = FINE[["ghi", "temp_air"]]
    weather = pd.concat(days[576 * part : 576 * (part + 1) : step] for part, step in enumerate(steps))
    weather = with_members(weather, members, random) if reads_members else weather
    weather = weather.mask(random.random(weather.shape) < empty)[random.random(len(weather)) >= absent].tz_convert(zone)
    weather = weather.sample(frac=1, random_state=seed) if is_shuffled else weather
    weather.to_csv("weather.csv", index_label="time")

    from_frame = curve.predict(weather)
    assert from_frame["power_kw"].max() > 0
    np.testing.assert_allclose(predict_files(str(folder), [Path("weather.csv")]), from_frame, rtol=1e-9)
    np.testing.assert_allclose(served.predict(weather.reset_index(names="time")), from_frame, rtol=1e-9)
    by_day = predict_files(str(folder), [Path("weather.csv")], daily=True).set_index("date")
    pd.testing.assert_frame_equal(by_day, curve.daily_energy(weather), rtol=1e-9)


def test_a_curve_trained_on_the_median_is_served_on_the_median(models):
    _, curve, _, _ = models["end"]
    weather = FINE[["ghi", "temp_air"]][144:156:12].drop(columns="ghi")
    skewed, plain = (weather.assign(**{"ghi@1": 600, "ghi@2": 600, "ghi@3": third}) for third in (0, 600))
    assert curve.predict(skewed)["power_kw"].item() == curve.predict(plain)["power_kw"].item() > 1
