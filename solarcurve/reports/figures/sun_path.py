"""The plant under its sky: where the sun gives less power than it should, the horizon, and the planes."""

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import INK, ORANGE, Cells, Dots, Line, Mark
from solarcurve.data.quality.row_groups import thin
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System

_AZIMUTH_STEP, _ELEVATION_STEP = 5, 3  # degrees
_SUNNY = 0.7  # a clear-sky index
_FEWEST_ROWS, _MOST_ROWS = 2, 40_000
_SHARES = {"under 40%": 0.0, "40-60%": 0.4, "60-80%": 0.6, "80-90%": 0.8, "90% or more": 0.9}
_COLOURS = ("#12304f", "#2f6aa8", "#7fa9d4", "#c4d8ec", "#f6e7b4")


def draw_sun_path(history: pd.DataFrame, system: System, duration: pd.Timedelta, weather: pd.DataFrame) -> Chart:
    """`history` is from `build_rows`, and `weather` is what the chain reads on its rows."""
    turn = system.site.equator_azimuth - 180  # puts the noon sun in the middle
    is_sunny = history["usable"] & (history["clearsky_index"] > _SUNNY) & (history["solar_zenith"] < 90)
    rows = thin(is_sunny.to_numpy(), _MOST_ROWS)
    open_sky = run_chain(system.replace(site=system.site.replace(horizon=())), weather.iloc[rows], duration)
    sunny = history.iloc[rows].assign(open_sky_kw=open_sky["power_kw"], solar_azimuth=open_sky["solar_azimuth"])
    sunny = sunny.dropna(subset=["power_kw", "open_sky_kw"])
    columns = ((sunny["solar_azimuth"] - turn) % 360 // _AZIMUTH_STEP).astype(int)
    lines = ((90 - sunny["solar_zenith"]) // _ELEVATION_STEP).astype(int)
    sums = sunny.groupby([lines, columns])[["power_kw", "open_sky_kw"]].sum(min_count=_FEWEST_ROWS).dropna()
    cells = np.full((90 // _ELEVATION_STEP + 1, 360 // _AZIMUTH_STEP), len(_COLOURS))
    share = sums["power_kw"].clip(0) / sums["open_sky_kw"].clip(1e-9)
    cells[sums.index.get_level_values(0), sums.index.get_level_values(1)] = np.digitize(share, [*_SHARES.values()]) - 1

    marks: list[Mark] = [Cells([0, 360], [0, len(cells) * _ELEVATION_STEP], cells, [*_COLOURS, "#ffffff"])]
    if system.site.horizon:
        across = np.arange(0.0, 361, 2)
        marks.append(Line(across, system.site.horizon_elevation(across + turn), label="horizon", colour=INK))
    if fixed := [array for array in system.plant.subarrays if not array.is_tracker]:
        facing = [((array.surface_azimuth or 0) - turn) % 360 for array in fixed]
        normals = [90 - (array.surface_tilt or 0) for array in fixed]
        marks.append(Dots(facing, normals, size=11, label="where a plane points", colour=ORANGE))
    bearing = "90 is east and 270 west" if not turn else "from south: 90 is west, 180 north and 270 east"
    return Chart(
        "Shade along the sun's path",
        marks,
        x=Axis(f"the sun's azimuth, °; {bearing}", 0, 360, 45),
        y=Axis("elevation, °", 0, 90, 15),
        caption="Measured power as a share of what an open sky would give, in sunny weather. Dark patches are shade. "
        "White is sky where the sun was not seen.",
        height=260,
        key=list(zip(_SHARES, _COLOURS, strict=True)),
    )
