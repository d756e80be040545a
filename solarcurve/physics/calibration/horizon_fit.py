"""The skyline, from where in the sky the sun stops giving power.

What hides the sun at one height hides it lower down too, so shade that was seen in one season carries into others.
"""

import numpy as np

from solarcurve.physics.angles import Array
from solarcurve.physics.calibration.sample import Sample

Horizon = tuple[tuple[float, float], ...]

_SECTOR = 15  # degrees of azimuth
_BEARINGS = np.arange(_SECTOR / 2, 360, _SECTOR)
_HEIGHTS = np.arange(8.0, 46, 1)  # lower down there is too little power to tell
_DARK, _BRIGHT = 0.5, 0.8  # of the open sky's power: at most behind an obstacle, and at least just above it
_RIM = 12  # degrees above an obstacle that count as just above it
_FEWEST_DAYS = 4
_LEAST_GAIN = 0.1  # of the chain's squared error, from the whole skyline
_LEAST_LOCAL_GAIN = 0.7  # and of that on the rows behind one sector's obstacle
_DEGREES_AN_HOUR = 10  # by which a low sun climbs or sinks, roughly
_REACH = 75  # degrees of azimuth over which a ridge that is not seen to end falls to 1/e


def fit_horizon(sample: Sample) -> Horizon:
    """Pairs of azimuth and elevation, or none if no obstacle shows. The learners see to thin or soft-edged shade."""
    result, sun, power_kw = sample.run(), sample.inputs.sun, sample.power_kw
    direct = sum(array.poa.direct for array in result.incident)
    beam_share = direct / np.maximum(sum(array.poa_global for array in result.incident), 1e-9)
    elevation, sector = 90 - sun.solar_zenith, (sun.solar_azimuth % 360 // _SECTOR).astype(int)
    blur = max(_DEGREES_AN_HOUR * sample.inputs.duration.total_seconds() / 3600, 1.0)
    # The scale is that of the higher sun, or shade would pass for a smaller plant.
    high = elevation >= np.median(elevation)
    open_kw = result.power_kw * power_kw[high].sum() / max(result.power_kw[high].sum(), 1e-12)
    lack, is_sunny = open_kw - power_kw, beam_share > 0.5

    def share_given(rows: Array) -> float:
        enough = len(np.unique(sample.inputs.days[rows & is_sunny])) >= _FEWEST_DAYS
        return power_kw[rows & is_sunny].sum() / open_kw[rows & is_sunny].sum() if enough else np.nan

    heights, gain, lowest_seen = np.zeros(len(_BEARINGS)), 0.0, np.full(len(_BEARINGS), 90.0)
    for number in np.unique(sector):
        rows = sector == number
        if (shining := rows & is_sunny & (power_kw > _BRIGHT * open_kw)).any():
            lowest_seen[number] = np.quantile(elevation[shining], 0.05)
        shade = (open_kw * beam_share)[rows, None] * (0.5 + (_HEIGHTS - elevation[rows, None]) / blur).clip(0, 1)
        gains = 2 * lack[rows] @ shade - (shade**2).sum(axis=0)
        above = elevation - _HEIGHTS[gains.argmax()]
        behind, rim = (
            rows & (above < 0),
            (np.abs(sector - number) <= 1) & (above > blur / 2) & (above < _RIM + blur / 2),
        )
        has_edge = share_given(behind) < _DARK and share_given(rim) > _BRIGHT
        if has_edge and gains.max() > _LEAST_LOCAL_GAIN * lack[behind] @ lack[behind]:
            heights[number], gain = _HEIGHTS[gains.argmax()], gain + gains.max()
    if gain <= _LEAST_GAIN * (lack @ lack):
        return ()
    return tuple(zip(_BEARINGS.tolist(), _continued(heights, lowest_seen).round().tolist(), strict=True))


def _continued(heights: Array, lowest_seen: Array) -> Array:
    """A ridge goes on, slowly falling, into the sectors where the sun has not yet been seen to shine lower."""
    heights = heights.copy()
    for turn in (1, -1):
        for at in np.tile(np.arange(len(heights))[::turn], 2):
            onward = heights[(at - turn) % len(heights)] * np.exp(-_SECTOR / _REACH)
            if heights[at] == 0 and min(onward, lowest_seen[at]) >= _HEIGHTS[0]:
                heights[at] = min(onward, lowest_seen[at])
    return heights
