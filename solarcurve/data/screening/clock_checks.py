"""Whether irradiance keeps time with the sun. experiments/prediction_checks.py measures the thresholds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solarcurve.data.screening.sunlight import Sunlight, clear_ghi
from solarcurve.wording import count

Hours = tuple[float, float]  # the earliest and the latest that a source's stamps may run

_SHIFTS = np.arange(-12, 12, 0.25)
_SMALLEST_SHIFT = 0.75  # hours; less may be a matter of the label, of the horizon or of clouds
_TWILIGHT = 10.0  # W/m²
_BRIGHT = 75.0  # W/m²; more than a sensor's offset
_GLARING = 250.0  # W/m²; more than a logger's glitch
_SPILL = 1.5  # hours by which interpolating a coarse forecast carries light into the night
_EVIDENCE = 0.5  # log of irradiance over its ceiling, times hours
_EVIDENCE_PER_DAY = 0.15
_MISFIT_LEFT = 0.5  # the share of the misfit that the right shift may leave
_MOST_ROWS = 700  # of a week, in the search


@dataclass(frozen=True)
class Week:
    light: Sunlight
    late: float  # hours; 0 without evidence of a shift


def weekly_shifts(light: Sunlight, usual: Hours = (0, 0), smallest: float = 0.0) -> Iterator[Week]:
    """Week by week, since a clock may be wrong in summer only. A shift lies `smallest` hours or more beyond `usual`."""
    if not len(light.day):
        return
    edges = np.flatnonzero(np.diff((light.day - light.day[0]) // 7)) + 1
    for first, last in zip([0, *edges], [*edges, len(light.day)], strict=True):
        week = light.select(slice(first, last))
        yield Week(week, _find_shift(week, usual, smallest))


def _find_shift(light: Sunlight, usual: Hours, smallest: float) -> float:
    """Clouds and shade only take light away, so a shift must explain light that the sun could not have given."""
    stride = len(light.day) // _MOST_ROWS + 1
    light = light.select(slice(None, None, stride)) if stride > 1 else light
    is_first = np.diff(light.day, prepend=light.day[0] - 1) > 0
    firsts, day = np.flatnonzero(is_first), is_first.cumsum() - 1
    needed = max(_EVIDENCE, _EVIDENCE_PER_DAY * len(firsts)) / stride
    if _excess(light, light.mean_height()) < needed:
        return 0.0
    heights = light.mean_height(_SHIFTS[:, None])
    clear = clear_ghi(heights)
    clearness = np.add.reduceat(light.irradiance, firsts) / (np.add.reduceat(clear, firsts, axis=1) + _TWILIGHT)
    expected = clear * np.minimum(clearness, 3)[:, day]
    misfit = (np.log((light.irradiance + _TWILIGHT) / (expected + _TWILIGHT)) ** 2).sum(axis=1)
    excess, best = _excess(light, heights), misfit.argmin()
    is_usual = (usual[0] <= _SHIFTS) & (usual[1] >= _SHIFTS)
    is_far = not usual[0] - smallest < _SHIFTS[best] < usual[1] + smallest
    unexplained = excess[is_usual].min()
    explains = unexplained - excess[best] >= max(needed, unexplained / 2)
    fits = misfit[best] < _MISFIT_LEFT * misfit[is_usual].min()
    return float(_SHIFTS[best]) if is_far and explains and fits and len(light.day) > 3 else 0.0


def _excess(light: Sunlight, heights: np.ndarray) -> np.ndarray:
    ratio = (light.irradiance + _TWILIGHT) / (light.ceiling(heights) + _TWILIGHT)
    return np.log(np.maximum(ratio, 1)) @ np.minimum(light.hours, 1)


def usual_hours(light: Sunlight) -> Hours:
    """How early and how late a source ran in training, without the odd week."""
    shifts = [week.late for week in weekly_shifts(light)] or [0.0]
    earliest, latest = np.quantile(shifts, [0.1, 0.9], method="nearest")
    return min(float(earliest), 0.0), max(float(latest), 0.0)


def night_light(light: Sunlight, usual: Hours) -> np.ndarray:
    """By how much [W/m²] each row in the dark is brighter than any sun near it in time."""
    near = light.top_height(sum(usual) / 2, _SPILL + (usual[1] - usual[0]) / 2)
    return np.where(light.top_height() > 0, 0, light.irradiance - light.ceiling(near))


def _is_lit_at_night(light: Sunlight, surplus: np.ndarray) -> bool:
    """Power is 0 in the dark, so a stray row there matters only as a sign that the others are wrong."""
    lasts = light.hours[surplus > _BRIGHT].sum() >= 3
    return bool(lasts or surplus[surplus > _GLARING].sum() > 0.01 * light.irradiance.sum())


def doubt_clock(light: Sunlight, usual: Hours, usual_night: float, fix: str) -> str | None:
    """One sentence on a shifted clock, or else on light at night."""
    shifted = [week for week in weekly_shifts(light, usual, _SMALLEST_SHIFT) if week.late]
    if not shifted and not _is_lit_at_night(light, night_light(light, usual) - 2 * usual_night):
        return None
    at_night = light.irradiance[(light.top_height() == 0) & (light.irradiance > _BRIGHT)]
    found = []
    if len(at_night):
        found.append(f"is bright at night in {count(len(at_night), 'row')} (up to {at_night.max():.0f} W/m²)")
    if not shifted:
        return f"{light.name} {found[0]}, so the clock or the column may be wrong: {fix}."
    late = np.quantile([week.late for week in shifted], 0.5, method="nearest")
    found.append(f"runs about {round(2 * abs(late)) / 2:g} h {'behind' if late > 0 else 'ahead of'} the sun")
    if 2 * sum(len(week.light.day) for week in shifted) < len(light.day):
        found[-1] += f" from {shifted[0].light.day[0].astype('datetime64[D]')}"
    return f"{light.name} {' and '.join(found)}, so its clock looks {'late' if late > 0 else 'early'}: {fix}."
