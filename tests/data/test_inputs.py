from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.inputs import Meter, weather_from_files, weather_from_frame
from solarcurve.data.source import Source
from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError
from tests.data.samples import HOURLY, NAN, noted, rows, same

COLUMNS = {"power": "p", "ghi": "g", "temp_air": {"column": "t", "unit": "K"}}


def read(files, sources, *contents, known=HOURLY):
    paths = [files.write(content, f"new{number}.csv") for number, content in enumerate(contents)]
    return weather_from_files(sources, paths, Path(), known)


def test_each_row_of_a_weather_file_stays_in_its_place(files):
    text = "time,g,t\n2024-06-21 12:00:07,300,293.15\n2024-06-21 10:00,100,\n2024-06-21 10:00,150,283.15\n"
    weather = read(files, [files.source(columns=COLUMNS, label="end", timezone="+02:00")], text)
    assert [it.isoformat()[11:] for it in weather.table.index] == ["12:00:07+02:00", "10:00:00+02:00", "10:00:00+02:00"]
    same(weather.table, [[300, 20], [100, NAN], [150, 10]])
    assert weather.timing == HOURLY


def test_a_single_row_takes_the_step_of_training(files):
    source = files.source(columns={"ghi": {"column": "g", "unit": "Wh/m2"}}, label="end")
    same(read(files, [source], rows(g=[100]), known=Timing("end", pd.Timedelta("15min"))).table.ghi, [400])


def test_only_the_irradiance_column_is_required(files):
    weather = read(files, [files.source(columns=COLUMNS)], rows(g=[100, 200]))
    same(weather.table, [[100, NAN], [200, NAN]])
    assert noted(weather, "temp_air is missing in every row")
    with pytest.raises(InputError, match='no column "g"'):
        read(files, [files.source(columns=COLUMNS)], rows(t=[290, 291]))


def test_several_weather_sources_take_a_file_each_or_one_for_all(files):
    sources = [
        files.source(),
        files.source(columns={"temp_air": "t"}, label="instant"),
        files.source(columns={"ghi": "g"}),
    ]
    same(read(files, sources, rows(t=[10, 12, 16]), rows(g=[100, 200])).table, [[100, 11], [200, 14]])
    same(read(files, sources, rows(g=[100, 200], t=[5, 6])).table, [[100, 5], [200, 6]])
    with pytest.raises(InputError, match="3 weather files"):
        read(files, sources, "", "", "")


def test_what_training_settled_reads_a_file_too_short_to_settle_it(files):
    trained = files.read("time;g\n13/04/2024 10:00;0,5\n13/04/2024 11:00;7\n", columns={"ghi": "g"})
    saved = [Source.parse(source.model_dump(mode="json"), "model") for source in trained.weather_sources]
    weather = read(files, saved, "time;g\n03/05/2024 10:00;1,234\n")
    assert weather.table.index[0].month == 5
    same(weather.table.ghi, [1.234])


@pytest.mark.parametrize(("issued", "notes"), [("2024-06-20 09:00", 0), ("2024-06-21 09:00", 1)])
def test_choosing_among_forecasts_is_noted_only_if_a_stamp_is_lost(files, issued, notes):
    source = files.source(columns={"ghi": "g"}, issue_time="issued", lead="1d")
    early = "2024-06-21 10:00,2024-06-19 09:00,1\n2024-06-21 10:00,2024-06-20 09:00,2\n"
    weather = read(files, [source], f"time,issued,g\n{early}2024-06-21 11:00,{issued},3\n")
    same(weather.table.ghi, [2, 3][: 2 - notes])
    assert len(weather.notes) == notes


def test_a_curve_from_an_archive_reads_a_plain_forecast(files):
    source = files.source(columns={"ghi": "g"}, issue_time="issued", lead="1d", where={"site": "A"})
    same(read(files, [source], rows(g=[100, 200])).table.ghi, [100, 200])


def test_an_impossible_value_to_predict_from_is_missing_and_counted(files):
    ghi = [500, 9999, 600, 700]
    from_file = read(files, [files.source(columns={"ghi": "g"})], rows(g=ghi))
    frame = pd.DataFrame({"ghi": ghi}, pd.date_range("2024-06-21 10:00", periods=4, freq="1h", tz="UTC"))
    for weather in (from_file, weather_from_frame(frame, None, None, None)):
        same(weather.table.ghi, [500, NAN, 600, 700])
        assert noted(weather, "1 impossible value read as missing, such as 9999")


def test_rows_to_predict_may_lie_years_apart(files):
    text = rows(g=[100, 200, 300]) + "2009-06-21 10:00:00,400\n"
    same(read(files, [files.source(columns={"ghi": "g"})], text).table.ghi, [100, 200, 300, 400])


def test_a_code_page_that_the_column_names_prove_needs_no_note(files):
    weather = read(files, [files.source(columns={"ghi": "W/m²"})], rows(**{"W/m²": [100, 200]}).encode("cp1252"))
    same(weather.table.ghi, [100, 200])
    assert not weather.notes


@pytest.mark.parametrize("fault", [NAN, 0, 2**32])
def test_recent_power_does_not_depend_on_the_reading_that_ends_a_counters_fault(files, fault):
    source = files.source(columns={"power": {"column": "e", "unit": "kWh", "cumulative": True}}, label="end")
    end_of_fault = pd.Timestamp("2024-06-21 14:00Z").timestamp()
    for rise in (1, 5):
        counts = [*range(100, 112), fault, fault, *range(111 + rise, 115 + rise)]
        measured = Meter(source, HOURLY, None).read_file(files.write(rows("2024-06-21 00:00", e=counts)))
        same(measured.power_kw[measured.times.ends < end_of_fault], np.ones(11))
        assert files.join(source).table.power_kw.sum() == pytest.approx(14 + rise)  # training keeps the energy


@pytest.mark.parametrize(("step", "hidden"), [("1h", [11, 12, 13]), ("2h", [10, 12])])
def test_a_replay_of_history_sees_no_row_that_shares_a_later_reading(files, step, hidden):
    counts = [*range(100, 112), NAN, NAN, *range(114, 120)]
    counter = {"power": {"column": "e", "unit": "kWh", "cumulative": True}}
    dataset = files.join(files.source(rows("2024-06-21 00:00", e=counts), columns=counter, label="end"), step=step)
    power = dataset.table.power_kw.dropna()
    assert list(power.index.hour[np.isnan(dataset.without_bridged(power.to_numpy(), power.index))]) == hidden
