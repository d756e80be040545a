"""Lasting steps in a plant's output. Seasons and soiling move it too, but gradually, or not for good."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solarcurve.data.checks.expected_power import daily_ratio, fit_shape
from solarcurve.data.checks.observations import Finding, Observations, median, quantile, quantile_of_each, scatter

_WINDOW = 12  # days that give one baseline
_CONTEXT = 150  # days on each side in which the baseline must hold
_SMALLEST = np.log(1.12)
_PLAIN = np.log(1.6)
_LASTING_DAYS = 21
_SIZE_DAYS = 45
_PRECISE = 0.08  # day-to-day noise below which the weather must be measured on site
_MOST_CANDIDATES = 12


@dataclass(frozen=True)
class DailySeries:
    """The logarithm of a daily measure of output, on the days that have one."""

    days: np.ndarray
    values: np.ndarray
    level: float  # the quantile of a window that stands for it
    measure: str

    @classmethod
    def of(cls, daily: np.ndarray, level: float, measure: str) -> Self:
        days = np.flatnonzero(daily > 0)
        return cls(days, np.log(daily[days]), level, measure)

    def noise(self, first: int = 0, last: int | None = None) -> float:
        """The scatter from day to day. Dull days do not move an upper quantile, so for one they are left out."""
        values = self.values[first:last]
        if self.level > 0.5:
            return 2 * scatter(np.diff(values[values >= median(values)]))
        return scatter(np.diff(values))

    def baselines(self, first: int, last: int, window: int = _WINDOW) -> np.ndarray:
        values = self.values[max(first, 0) : last]
        return quantile_of_each(sliding_window_view(values, min(window, len(values))), self.level)

    def jump(self, at: int, window: int) -> float:
        return float(self.baselines(at, at + window, window)[0] - self.baselines(at - window, at, window)[0])

    def jump_on(self, day: int) -> float:
        at = int(np.searchsorted(self.days, day))
        return self.jump(at, 2 * _WINDOW) if 0 < at < len(self.days) else np.nan

    def sizes(self, cuts: list[int]) -> list[float]:
        bounds = [0, *cuts, len(self.values)]
        return [
            self.jump(at, min(at - first, last - at, _SIZE_DAYS))
            for first, at, last in zip(bounds, cuts, bounds[2:], strict=False)
        ]

    def stands_out(self, at: int) -> bool:
        """Whether the jump at `at` is far beyond the noise from one day to the next."""
        jumps = [self.jump(at, window) for window in (_WINDOW, 2 * _WINDOW)]
        return min(map(abs, jumps)) > _SMALLEST + 1.5 * self.noise()

    def steps(self) -> list[int]:
        """Positions of the steps. The weakest candidate goes first, since it may be what spoils its neighbours."""
        cuts = self.candidates()
        while cuts:
            bounds = [0, *cuts, len(self.values)]
            margins = [self._margin(*bounds[number : number + 3]) for number in range(len(cuts))]
            if min(margins) >= 1:
                break
            failing = [cut for cut, margin in zip(cuts, margins, strict=True) if margin < 1]
            cuts.remove(min(failing, key=lambda cut: abs(self.jump(cut, 2 * _WINDOW))))
        return cuts

    def candidates(self) -> list[int]:
        if len(self.values) < 2 * _WINDOW:
            return []
        baselines, cuts = self.baselines(0, len(self.values)), set[int]()
        jumps = np.abs(baselines[_WINDOW:] - baselines[:-_WINDOW])
        while jumps.max() > _SMALLEST and len(cuts) < _MOST_CANDIDATES:
            start = int(jumps.argmax())
            cuts.add(self._locate(start + _WINDOW, baselines[start], baselines[start + _WINDOW]))
            jumps[max(start - _WINDOW, 0) : start + _WINDOW] = 0
        return sorted(cuts)

    def _locate(self, near: int, before: float, after: float) -> int:
        """The cut that leaves the fewest days on the wrong side."""
        values = self.values[near - _WINDOW : near + _WINDOW]
        costs = [np.maximum(self.level * (values - it), (self.level - 1) * (values - it)) for it in (before, after)]
        return near - _WINDOW + 1 + int(np.cumsum(costs[0] - costs[1])[:-1].argmin())

    def _margin(self, first: int, at: int, last: int) -> float:
        """At least 1 if the step is large, sharp and lasting, measured by how much the baseline wanders otherwise."""
        if min(at - first, last - at) < _WINDOW or self.days[last - 1] - self.days[at] + 1 < _LASTING_DAYS:
            return 0.0
        sides = (max(first, at - _CONTEXT), at), (at, min(last, at + _CONTEXT))
        before, after = (self.baselines(*side) for side in sides)
        size = median(after) - median(before)
        sign, size = np.sign(size), abs(size)
        noise = max(self.noise(*side) for side in sides)
        # The less there is to compare with, the more a spell of weather or dirt can pass for a step.
        fewest = min(end - start for start, end in sides)
        if size < max(_SMALLEST, (0.9 + 5 * noise) / np.sqrt(fewest)):
            return 0.0
        gap = quantile(sign * after, 0.1) - quantile(sign * before, 0.9)
        sharp = min(sign * self.jump(at, _WINDOW // 2), sign * self.jump(at, _WINDOW))
        remains = sign * (self.baselines(max(at, sides[1][1] - 30), sides[1][1], 30)[0] - median(before))
        # Past a point, a larger step need not be cleaner in proportion.
        clean = min(size, _PLAIN)
        return float(min(gap / (0.45 * clean), sharp / (0.7 * clean), remains / (0.6 * size)))


_Measure = Callable[[Observations, np.ndarray, np.ndarray], DailySeries]


def capacity_steps(seen: Observations, usable: np.ndarray) -> list[Finding]:
    """Steps in energy for the same weather, in the daily peaks if there is no weather, or in both if it is rough."""
    if "power_kw" not in seen or not seen.peak_kw > 0:
        return []
    energy = _fit_series(seen, usable, _energy) if seen.driver else None
    if energy and energy.noise() < _PRECISE:
        cuts = energy.steps()
        return _findings(seen, energy, cuts, energy.sizes(cuts))
    peaks = _fit_series(seen, usable, _peaks)
    if energy is None:
        cuts = peaks.steps()
        return _findings(seen, peaks, cuts, peaks.sizes(cuts))
    return _confirmed(seen, energy, peaks) or _confirmed(seen, peaks, energy)


def _confirmed(seen: Observations, series: DailySeries, other: DailySeries) -> list[Finding]:
    """The steps that both series show. A forecast's bias can move the energy alone, and haze the peaks alone."""
    cuts = np.array(series.steps(), dtype=int)
    sizes = np.array(series.sizes(cuts.tolist()))
    seconds = np.array([other.jump_on(day) for day in series.days[cuts]])
    agreed = seconds / sizes > 0.6
    return _findings(seen, series, cuts[agreed].tolist(), ((sizes + seconds) / 2)[agreed].tolist())


def _fit_series(seen: Observations, usable: np.ndarray, measure: _Measure) -> DailySeries:
    """The daily `measure`, refitted with the likely steps evened out, since a fit takes part of a step for season."""
    series = measure(seen, usable, seen["power_kw"])
    for _ in range(2):
        cuts = series.steps() or [at for at in series.candidates() if series.stands_out(at)]
        if not cuts:
            break
        jumps = np.zeros(len(seen.days.first))
        jumps[series.days[cuts]] = series.sizes(cuts)
        series = measure(seen, usable, seen["power_kw"] / seen.days.spread(np.exp(jumps.cumsum())))
    return series


def _energy(seen: Observations, usable: np.ndarray, evened: np.ndarray) -> DailySeries:
    ratio = daily_ratio(seen, seen["power_kw"], fit_shape(seen, evened, usable), usable)
    return DailySeries.of(ratio, 0.5, "Daily energy for the same weather")


def _peaks(seen: Observations, usable: np.ndarray, evened: np.ndarray) -> DailySeries:
    rows = usable & seen.high_sun
    due = seen.days.max(fit_shape(seen, evened, usable, clear=True), rows)
    ratio = np.divide(seen.days.max(seen["power_kw"], rows), due, out=np.zeros(len(due)), where=due > 0)
    return DailySeries.of(ratio, 0.85, "Peak power on bright days, against a clear sky,")


def _findings(seen: Observations, series: DailySeries, cuts: list[int], sizes: list[float]) -> list[Finding]:
    findings = []
    for at, last, ratio in zip(cuts, [*cuts[1:], len(series.days)], np.exp(sizes).tolist(), strict=False):
        day = series.days[at]
        date = seen.date(day)
        evidence = (
            f"{series.measure} {'rises' if ratio > 1 else 'falls'} to {ratio:.0%} of its earlier level on {date}, "
            f"and stays there until {seen.date(series.days[last - 1])}. The plant changed, or its meter or sensor did."
        )
        mend = "Training rescales the earlier days, if later ones bear the step out. If unplanned, inspect the plant."
        values = {"at": seen.starts[seen.days.first[day]].isoformat(), "date": date, "ratio": ratio}
        findings.append(Finding("capacity_step", evidence, mend, values))
    return findings
