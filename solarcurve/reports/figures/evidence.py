"""For each finding of the data checks, the charts in which a plant's owner can see it."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from solarcurve.data.checks.capacity_steps import daily_energy
from solarcurve.data.checks.clock import DailyTiming, time_against_sun
from solarcurve.data.checks.expected_power import Light, daily_ratio, direction
from solarcurve.data.checks.magnitude import as_read
from solarcurve.data.checks.observations import Finding, Observations, quantile
from solarcurve.data.checks.plant import daily_clear_sky_indices
from solarcurve.data.units import standard_unit, table_name
from solarcurve.formatting import long_date
from solarcurve.models.scoring.scores import as_dates
from solarcurve.reports.charts import BLUE, GREY, INK, ORANGE, Axis, Band, Chart, Dots, Line, Mark

_EDGE = 0.03  # of a day's peak: where its light starts and ends
_DAYS_SHOWN = 4
_USUAL_TILT = 30.0
_UNITS = {"W/m2": "W/m²", "degC": "°C"}
_SOLAR_TIME = Axis("solar time, h", step=3)
_OF_PEAK = Axis("% of its own peak", low=0)


class Evidence:
    """`rows` are those of `seen`, with `day`, `solar_hour` and `usable` as `build_rows` gives them."""

    def __init__(self, seen: Observations, rows: pd.DataFrame, findings: Sequence[Finding]) -> None:
        self.seen, self.findings = seen, findings
        self.hours, self.usable = rows["solar_hour"].to_numpy(), rows["usable"].to_numpy()
        self.dates = as_dates(rows["day"].to_numpy()[seen.days.first + seen.days.lengths // 2])

    def draw(self, finding: Finding) -> list[Chart]:
        """The most telling chart comes first."""
        by_kind: dict[str, Callable[[Finding], list[Chart]]] = {
            **dict.fromkeys(("clock_shift", "interval_label", "daylight_saving", "longitude_sign"), self._clock),
            **dict.fromkeys(("unit_scale", "energy_per_row"), self._peaks),
            **dict.fromkeys(("unit_change", "impossible_power"), self._peaks_as_read),
            "latitude_sign": self._day_length,
            "capacity_step": self._capacity_step,
            "sensor_drift": self._against_clear_sky,
            "tilted_sensor": self._sensor_plane,
            "azimuth_convention": self._array_plane,
            "dead_sensor": self._daily_range,
            "unrelated_weather": self._bright_days,
        }
        return by_kind.get(finding.kind, self._some_days)(finding)

    def _capacity_step(self, finding: Finding) -> list[Chart]:
        seen = self.seen
        factor, date = np.ones(len(self.dates)), np.datetime64(finding.values["date"])
        for step in (it.values for it in self.findings if it.kind == finding.kind):
            factor[self.dates >= np.datetime64(step["date"])] *= step["ratio"]
        factor /= factor[self.dates < date][-1]
        daily = daily_energy(seen, self.usable, factor)
        ratio = daily.measured / daily.expected
        # Without weather, only the bright days show what the plant can do.
        ratio /= quantile(ratio / factor, 0.5 if seen.driver else 0.75)
        marks = [
            Dots(self.dates, 100 * ratio, label="a day"),
            Line(self.dates, 100 * factor, width=2.2, label="lasting level", colour=ORANGE),
        ]
        title = f"Daily energy {'for the same weather' if seen.driver else 'against a clear sky'}"
        height = Axis(f"% of the level before {long_date(date)}", 0, 150 * factor.max())
        return [Chart(title, marks, y=height, caption="" if seen.driver else "Overcast days are left out.")]

    def _against_clear_sky(self, finding: Finding) -> list[Chart]:
        seen, marks = self.seen, []
        for name, colour in ((self._column(finding), ORANGE), ("power_kw", BLUE)):
            index = daily_ratio(seen, seen[name], seen.ghi_clear, self.usable)
            marks.append(Dots(self.dates, 100 * index / quantile(index, 0.95), label=_spell(name), colour=colour))
        caption = "With a sound sensor, the best days of both stay together."
        return [Chart("Each day against a clear sky", marks, y=Axis("% of its best days", low=0), caption=caption)]

    def _clock(self, finding: Finding) -> list[Chart]:
        name = self._column(finding)
        late = self._timing(name).late_minutes
        marks = [
            Line(self.dates[[0, -1]], [0, 0], width=1.2, label="on time", colour=INK),
            Dots(self.dates, late, label="a day"),
        ]
        reach = 1.3 * max(quantile(np.abs(late), 0.98), abs(finding.values["minutes"]))
        by_day = Chart(
            f"How late the {_spell(name)} runs against the sun",
            marks,
            y=Axis("minutes late", -reach, reach),
            caption="Each day is timed midway between its first and last light. Below zero it is early.",
        )
        if finding.kind == "daylight_saving" or "from" in finding.values:
            return [by_day]
        if finding.values.get("against", "the sun") != "the sun":  # such a lag is too short to show at dawn and dusk
            return [self._passing_clouds()]
        measured, clear = (self._mean_day(it) for it in (self.seen[name], self.seen.ghi_clear))
        marks = [
            Band(clear.index, 0 * clear, _of_peak(clear), label="the sun", colour=ORANGE),
            Line(measured.index, _of_peak(measured), width=2.2, label=_spell(name)),
        ]
        caption = "With a right clock, both start and end together."
        return [Chart("The average day", marks, _SOLAR_TIME, _OF_PEAK, caption), by_day]

    def _passing_clouds(self) -> Chart:
        seen, sensor = self.seen, str(self.seen.sensor)
        flicker = np.abs(np.diff(seen[sensor], 2, prepend=np.nan, append=np.nan))
        day = int(seen.days.sum(flicker, np.isfinite(flicker + seen["power_kw"])).argmax())
        rows = self._on_days(day, day) & seen.sun_up
        marks = [
            Line(self.hours[rows], _of_peak(seen[name][rows]), label=_spell(name), colour=colour)
            for name, colour in ((sensor, ORANGE), ("power_kw", BLUE))
        ]
        caption = "With right clocks, each cloud shows in both at once."
        return Chart(f"Passing clouds on {long_date(self.dates[day])}", marks, _SOLAR_TIME, _OF_PEAK, caption)

    def _day_length(self, finding: Finding) -> list[Chart]:
        timing = self._timing(name := self._column(finding))
        marks = [
            Line(self.dates, timing.hours_due, width=2.2, label="at the declared latitude", colour=ORANGE),
            Dots(self.dates, timing.hours_lit, label=_spell(name)),
        ]
        return [Chart("The length of the day", marks, y=Axis("hours", 0, 24, 6))]

    def _bright_days(self, finding: Finding) -> list[Chart]:
        levels = 100 * daily_clear_sky_indices(self.seen)
        x, y = (Axis(f"{name}, % of what is usual for the season", low=0) for name in ("irradiation", "energy"))
        caption = "Each dot is a day. With the plant's own weather, they rise along a line."
        return [Chart("Daily energy against the weather", [Dots(levels["ghi"], levels["power_kw"])], x, y, caption)]

    def _sensor_plane(self, finding: Finding) -> list[Chart]:
        tilt, azimuth = finding.values["surface_tilt"], finding.values["surface_azimuth"]
        return [self._planes("ghi", {"a level sensor": (0, 0), f"one tilted by {tilt}°": (tilt, azimuth)})]

    def _array_plane(self, finding: Finding) -> list[Chart]:
        plant, found = self.seen.system.plant, finding.values["surface_azimuth"]
        tilt, declared = plant.surface_tilt or _USUAL_TILT, plant.surface_azimuth or 0
        planes = {f"facing {declared:g}°, as declared": (tilt, declared), f"facing {found:g}°": (tilt, found)}
        return [self._planes("power_kw", planes)]

    def _planes(self, name: str, planes: dict[str, tuple[float, float]]) -> Chart:
        """The brightest days beside a clear sky on the plane that was assumed, and on the one that was found."""
        seen, values = self.seen, self.seen[name]
        known = seen.sun_up & np.isfinite(values)
        light = Light.clear(seen, np.arange(len(seen))).on_planes(direction(*np.array([*planes.values()]).T))
        due = seen.days.sum(light[:, 1], seen.sun_up)
        brightness = seen.days.sum(values, known) / np.where(due > 0, due, np.nan)
        rows = known & seen.days.spread(brightness >= quantile(brightness, 0.9))
        # Irradiance can be compared as it is. Power is in another unit, so only its shape can.
        scale = 1 if name == "ghi" else values[rows].sum() / light[rows, 1].sum()
        assumed, found, measured = (self._mean_day(np.where(rows, it, np.nan)) for it in (*scale * light.T, values))
        as_assumed, as_found = planes
        marks = [
            Line(assumed.index, assumed, label=as_assumed, colour=ORANGE),
            Line(found.index, found, label=as_found, dashed=True, colour=INK),
            Line(measured.index, measured, width=2.4, label="measured"),
        ]
        caption = "The mean of the brightest tenth of the days, beside what a clear sky gives on each plane."
        return Chart("The clearest days", marks, _SOLAR_TIME, _column_axis(name, low=0), caption)

    def _peaks(self, finding: Finding) -> list[Chart]:
        seen, name, plant = self.seen, self._column(finding), self.seen.system.plant
        label, due = "clear sky", seen.days.max(seen.ghi_clear)
        if name == "power_kw":
            label, due = "declared capacity", np.full(len(due), plant.total_dc_kw or plant.total_ac_kw)
        peaks, factor = seen.days.max(seen[name]), finding.values["factor"]
        marks = [
            Line(self.dates, due, width=2.2, label=label, colour=ORANGE),
            Dots(self.dates, factor * peaks, label=f"{factor:,.0f} times as much", colour=GREY),
            Dots(self.dates, peaks, label="as read"),
        ]
        # Room below zero keeps dots that lie near it in sight.
        return [Chart("Each day's highest value", marks, y=_column_axis(name, low=-0.05 * quantile(due, 1)))]

    def _peaks_as_read(self, finding: Finding) -> list[Chart]:
        peaks = self.seen.days.max(np.abs(as_read(self.seen)))
        exponents = np.log10(np.where(peaks > 0, peaks, np.nan) / self.seen.peak_kw)
        height, caption = Axis("powers of ten above a good day"), "At 1, a day reads ten times too high."
        return [Chart("Each day's highest power, as read", [Dots(self.dates, exponents)], y=height, caption=caption)]

    def _daily_range(self, finding: Finding) -> list[Chart]:
        name = self._column(finding)
        low, high = self.seen.days.min(self.seen[name]), self.seen.days.max(self.seen[name])
        marks: list[Mark] = [Band(self.dates, low, high, label="lowest to highest"), Line(self.dates, high, width=1)]
        if "from" in finding.values:
            first, last = (np.datetime64(finding.values[end]) for end in ("from", "until"))
            by_day = self.seen.days.min(self.seen[name], self.seen.high_sun)
            stuck = (self.dates >= first) & (self.dates <= last) & (by_day >= high - 0.01 * quantile(high - low, 0.9))
            marks.append(Dots(self.dates[stuck], high[stuck], size=7, label="stuck", colour=ORANGE))
        return [Chart(f"Each day's range of {_spell(name)}", marks, y=_column_axis(name))]

    def _some_days(self, finding: Finding) -> list[Chart]:
        """What is wrong with the power's shape is plainest on the brightest days."""
        seen, power = self.seen, self.seen["power_kw"]
        light = seen[seen.sensor] if seen.sensor else seen.ghi_clear
        energy = pd.Series(seen.days.sum(light, np.isfinite(light + power)))
        last = int(energy.rolling(_DAYS_SHOWN, min_periods=1).sum().argmax())
        first = max(last - _DAYS_SHOWN + 1, 0)
        rows = self._on_days(first, last)
        times = seen.days.spread(np.arange(len(self.dates)))[rows] - first + self.hours[rows] / 24 - 0.5
        height = quantile(np.abs(power[rows]), 1) * _of_peak(light[rows]) / 100
        marks = [
            Band(times, 0 * height, height, label="sunlight, not to scale", colour=ORANGE),
            Line(times, power[rows], label="power"),
        ]
        days = Axis(names=[long_date(date) for date in self.dates[first : last + 1]])
        caption = "An array's own power rises and falls with the sunlight, and is zero at night."
        return [Chart("The power on bright days", marks, days, _column_axis("power_kw"), caption)]

    def _column(self, finding: Finding) -> str:
        """A wrong coordinate shows in every series, and most plainly in a horizontal sensor's."""
        if "column" in finding.values:
            return table_name(finding.values["column"])
        known = (name for name in ("ghi", "poa_global") if name in self.seen and (self.seen[name] > 0).any())
        return next(known, "power_kw")

    def _timing(self, name: str) -> DailyTiming:
        return time_against_sun(self.seen, self.seen[name], _EDGE)

    def _on_days(self, first: int, last: int) -> np.ndarray:
        days = np.arange(len(self.dates))
        return self.seen.days.spread((days >= first) & (days <= last))

    def _mean_day(self, values: np.ndarray) -> pd.Series:
        """By hour of solar time."""
        table = pd.DataFrame({"hour": self.hours, "value": values})
        return table.groupby(self.hours // self.seen.step_hours).mean().dropna().set_index("hour")["value"]


def unit_of(column: str) -> str:
    unit = standard_unit(_spell(column))
    return _UNITS.get(unit, unit)


def _column_axis(column: str, low: float | None = None) -> Axis:
    return Axis(f"{_spell(column)}, {unit_of(column)}", low)


def _spell(column: str) -> str:
    """As in the plant file and the finding."""
    return column.removesuffix("_kw")


def _of_peak(values: np.ndarray | pd.Series) -> np.ndarray:
    return 100 * np.asarray(values) / (quantile(np.abs(np.asarray(values)), 1) or 1)
