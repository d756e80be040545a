"""What `.plot()` draws and a notebook shows, for the objects that need no training."""

import io
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, rc_context
from matplotlib.figure import Figure

import solarcurve
from solarcurve.reports import plotting
from solarcurve.reports.charts import Chart
from tests.reports.reading import cells, drawn
from tests.synthetic import PLANT, SITE, history

NAME = r"_roof <b> $\nosuch$"
ROOF = {"name": "roof", "site": SITE, "plant": PLANT}


def forecast():
    starts = pd.date_range("2024-04-25 10:00", periods=3, freq="h", tz="Asia/Tokyo")
    power = pd.DataFrame({"start": starts, "end": starts.shift(1), "power_kw": [1.0, 3, 2]})
    power = power.assign(**{"q0.05": power.power_kw / 2, "q0.95": power.power_kw + 1})
    energy = pd.DataFrame({"energy_kwh": 6.0, "q0.05": 4.0, "q0.95": 8.0}, [starts[0].date()])
    return solarcurve.Forecast(NAME, starts[0], power, energy)


def samples(slope=4):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"G": np.linspace(100, 1000, 50), "T": random.uniform(0, 40, 50)})
    return table.assign(P=slope * table["G"] - 5 * table["T"])


def test_a_forecast_is_drawn_at_the_middle_of_its_hours_on_the_plants_clock():
    ax, marks = drawn(forecast())
    times, power_kw = marks["forecast"].T
    assert list(power_kw) == [1, 3, 2]
    assert dates.num2date(times[0]) == pd.Timestamp("2024-04-25 01:30Z")
    assert set(marks["90% band"][:, 1]) == {0.5, 1.5, 1, 2, 4, 3}
    ax.figure.draw_without_rendering()
    assert "11:30" in [label.get_text() for label in ax.get_xticklabels()]
    assert "Open-Meteo" in ax.get_xlabel() and "kW" in ax.get_ylabel()
    assert cells(forecast())["Thu 25 Apr"] == ["6.0", "4.0", "8.0"]


def test_users_text_stays_text():
    table = pd.concat([samples().assign(kind=NAME), samples(2).assign(kind="b")], ignore_index=True)
    groups = solarcurve.regress(table, "P", "G", by="kind", track=False)
    for result in (forecast(), groups):
        ax, _ = drawn(result)
        with rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(svg := io.StringIO(), format="svg")
        assert r"_roof &lt;b&gt; $\nosuch$" in svg.getvalue()
        assert r"_roof &lt;b&gt; $\nosuch$" in result._repr_html_()


def test_a_regression_is_drawn_in_its_datas_unit_and_its_curve_in_kw():
    result = solarcurve.regress(samples(), "P", "G", temp_air="T", power_unit="W", name="line", track=False)
    ax, marks = drawn(result)
    assert marks["measured"] == pytest.approx(samples()[["G", "P"]].to_numpy())
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(4000 - 5 * samples()["T"].max())
    usual = round(samples()["T"].mean())
    assert drawn(result.curve)[1][f"air at {usual + 15} °C"][-1] == pytest.approx([1000, 4 - 0.005 * (usual + 15)])
    assert cells(result)["P(G,Ta)"][0].endswith("+ 4 G - 5 Ta")
    assert cells(result.curve)["equation"][0].endswith("+ 0.004 G - 0.005 Ta")


def test_a_days_energy_is_exceeded_with_the_chance_of_its_quantile():
    result = solarcurve.daily_yield(ROOF, "2024-06-21", cloud_mixture=(0.3, 2, 5, 0.7, 8, 2))
    energy, chance = drawn(result)[0].lines[0].get_data()
    assert np.interp(list(result.quantiles_kwh.values()), energy, chance) == pytest.approx([90, 50, 10])
    assert float(cells(result)["Mean"][0]) == pytest.approx(result.mean_kwh, abs=0.01)


def test_each_month_has_a_bar_for_its_yields_and_reference():
    result = solarcurve.monthly_yield(ROOF, [0.7, 1.3, 2.5, 4, 5, 5.3, 5.1, 4.3, 3, 1.7, 0.8, 0.5], reference=[80] * 12)
    ax, marks = drawn(result)
    assert marks["AC"][:, 1] == pytest.approx(result.monthly_ac_kwh_per_kwp)
    assert set(marks["Reference"][:, 1]) == {80}
    assert ax.get_xticklabels()[round(marks["AC"][5, 0])].get_text() == "Jun"
    assert cells(result)["Year"][5] == "960.0"


def test_the_limits_grow_with_a_second_plot_on_the_same_axes():
    ax, small = Figure().subplots(), forecast()
    small.plot(ax=ax)
    replace(small, power=small.power.assign(power_kw=50.0)).plot(ax=ax)
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] >= 50


def test_without_axes_a_plot_gets_a_figure_of_its_own():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    first, second = forecast().plot(), forecast().plot()
    assert first.figure is not second.figure and list(second.lines[0].get_ydata()) == [1, 3, 2]
    pyplot.close("all")


def test_all_but_plots_work_without_matplotlib(monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    runpy.run_path(plotting.__file__)  # as if imported for the first time
    result = solarcurve.check(ROOF, data=history(10).shift(freq="2h"), label="instant", report="page.html")
    assert "The average day" in Path("page.html").read_text(encoding="utf-8") and "clock_shift" in cells(result)
    with pytest.raises(solarcurve.SolarcurveError, match="pip install matplotlib"):
        result.plot()


def trained(folder):
    options = {"models": ["linear"], "quantiles": (0.1, 0.9), "quantile_method": "dressing", "track": False}
    return solarcurve.train(ROOF, folder, data=history(20), label="instant", **options)


def checked(folder):
    return solarcurve.check(ROOF, data=history(10).shift(freq="2h"), label="instant", report=folder / "report.html")


def regressed(folder):
    table = pd.concat([samples().assign(kind="a"), samples(2).assign(kind="b")], ignore_index=True)
    return solarcurve.regress(table, "P", "G", temp_air="T", by="kind", out=folder, track=False)


def months(folder):
    ghi = [0.7, 1.3, 2.5, 4, 5, 5.3, 5.1, 4.3, 3, 1.7, 0.8, 0.5]
    return solarcurve.monthly_yield(ROOF, ghi, report=folder / "report.html")


def day(folder):
    return solarcurve.daily_yield(ROOF, "2024-06-21", cloud_beta=(2, 5), report=folder / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize("job", [trained, checked, regressed, months, day])
def test_every_chart_of_a_report_can_be_plotted(job, monkeypatch):
    shown, as_html = [], Chart.__html__
    monkeypatch.setattr(Chart, "__html__", lambda chart: shown.append(chart) or as_html(chart))
    result = job(Path())
    assert len(shown) >= 2
    plotted = {name: result.plot(name, ax=Figure().subplots()) for name in result.charts}
    assert all(ax.has_data() for ax in plotted.values())
    for title in {chart.title for chart in shown}:
        assert sum(name.endswith(title) for name in plotted) >= sum(chart.title == title for chart in shown)


def test_words_choose_a_chart_unless_they_fit_several():
    result = regressed(Path())
    assert drawn(result, "B, p(g): the fitted")[1]["measured"] == pytest.approx(samples(2)[["G", "P"]].to_numpy())
    with pytest.raises(solarcurve.InputError, match=r"several charts.*a, P\(G,Ta\).*b, P\(G,Ta\)"):
        result.plot("fitted plane")
