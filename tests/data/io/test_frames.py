import pandas as pd
import pytest

from solarcurve.data.inputs import weather_from_frame
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError
from tests.data.samples import HOURLY, NAN, same

INDEX = pd.date_range("2024-06-21 10:00", periods=3, freq="15min", tz="Europe/Amsterdam")


@pytest.mark.parametrize("time", [None, INDEX, [it.isoformat() for it in INDEX], list(INDEX.to_pydatetime())])
def test_a_frame_may_have_an_index_or_a_time_column(time):
    frame = pd.DataFrame({"ghi": [100, -9999, None], "rain": [1, 2, 3], "remark": "x"}, INDEX)
    frame = frame if time is None else frame.reset_index(drop=True).assign(time=time)
    weather = weather_from_frame(frame, None, None, HOURLY, extra=("rain",))
    assert list(weather.table.index) == list(INDEX)
    same(weather.table, [[100, 1], [NAN, 2], [NAN, 3]])
    assert weather.timing == Timing("end", pd.Timedelta("15min"))
    assert frame.ghi.iloc[1] == -9999


def test_a_frames_members_are_averaged():
    index = pd.date_range("2024-06-21 10:00Z", periods=4, freq="1h")
    weather = weather_from_frame(pd.DataFrame({"ghi@a": 0.2, "ghi@b": 0.6}, index), None, None, None)
    same(weather.table.ghi, [0.4] * 4)
    assert weather.timing.label == "instant"


@pytest.mark.parametrize(
    ("frame", "label", "step", "message"),
    [
        (pd.DataFrame({"ghi": 1}, INDEX.tz_localize(None)), None, None, "no time zone"),
        (pd.DataFrame({"ghi": [1], "time": ["2024-06-21 10:00"]}), None, None, "no time zone"),
        (pd.DataFrame({"ghi": [1], "time": ["2024-06-21"]}), None, None, "no time zone"),
        (pd.DataFrame({"ghi": [1], "time": ["noon"]}), None, None, 'row 0 has the stamp "noon"'),
        (pd.DataFrame({"ghi": [1]}), None, None, "zone-aware DatetimeIndex"),
        (pd.DataFrame({"GHI": 1}, INDEX), None, None, 'Did you mean "ghi"'),
        (pd.DataFrame({"ghi": "dark"}, INDEX), None, None, "not numeric"),
        (pd.DataFrame({"ghi": 1, "temp_air": 293}, INDEX), None, None, "temp_air cannot exceed"),
        (pd.DataFrame({"ghi": 1}, INDEX[:1]), "end", None, "Pass step"),
        (pd.DataFrame({"ghi": 1}, INDEX), "end", 15, "not a time span"),
        (pd.DataFrame({"ghi": 1}, INDEX), "ending", None, 'Did you mean "end"'),
    ],
)
def test_a_faulty_frame_is_refused_with_the_mend(frame, label, step, message):
    with pytest.raises(InputError, match=message):
        weather_from_frame(frame, label, step, None)


def test_a_frame_may_give_beam_and_diffuse_alone():
    assert list(weather_from_frame(pd.DataFrame({"dni": 700, "dhi": 90}, INDEX), None, None, None).table) == [
        "dni",
        "dhi",
    ]


@pytest.mark.parametrize("axis", ["index", "columns"])
def test_a_multiindex_is_refused(axis):
    frame = pd.concat({"roof": pd.DataFrame({"ghi": 1.0}, INDEX)}, axis=axis)
    with pytest.raises(InputError, match="MultiIndex"):
        weather_from_frame(as_pandas(frame, "The weather"), None, None, HOURLY)
