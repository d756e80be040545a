"""Series of the wrong size or sign, and sensors that have stopped."""

import numpy as np

from solarcurve.data.checks.flags import stale_irradiance
from solarcurve.data.checks.observations import Finding, Light, Observations, Runs, direction, quantile, thin

_DEAD_DAYS = 2
_STUCK_DAYS = 10  # frost can hold a cup anemometer, or a floored thermometer, for a week
_LOGGER_MINUTES = (30, 15, 10, 5)
_SECONDARY = ("temp_air", "temp_module", "wind_speed")


def power_scale(seen: Observations) -> list[Finding]:
    if "power_kw" not in seen:
        return []
    daytime = seen["power_kw"][seen.high_sun]
    lowest, highest = quantile(daytime, 0.01), quantile(daytime, 0.99)
    if -lowest > 10 * max(highest, 0):
        evidence = f"Power is negative in daylight, down to {lowest:.4g} kW, so the meter counts export as negative."
        return [Finding("power_sign", evidence, "In [data.columns], add scale = -1 to power.", {"scale": -1})]
    if highest <= 0:
        evidence = "Power is never above zero in daylight."
        return [
            Finding("dead_sensor", evidence, "In [data.columns], map power to another column.", {"column": "power"})
        ]
    plant = seen.system.plant
    key, capacity = (
        ("dc_capacity_kw", plant.total_dc_kw) if plant.total_dc_kw else ("ac_capacity_kw", plant.total_ac_kw)
    )
    if not capacity or not seen.peak_kw < 0.02 * capacity:
        return []
    factor = 1000 ** max(1, round(np.log(capacity / seen.peak_kw) / np.log(1000)))
    evidence = f"Power peaks near {seen.peak_kw:.3g} kW, {capacity / seen.peak_kw:.0f} times less than {key}."
    mend = (
        f"In [data.columns], give power a unit {factor} times larger (kW for W, MW for kW). "
        f"If the unit is right, set {key} = {capacity / factor:g} in [plant]."
    )
    return [Finding("unit_scale", evidence, mend, {"column": "power", "factor": factor})]


def energy_per_row(seen: Observations) -> list[Finding]:
    """Power far too low for the declared capacity, which would fit it if each value were the row's kWh."""
    if "power_kw" not in seen or not seen.peak_kw > 0 or seen.marked_curtailed.any():
        return []
    least, most = _peak_due(seen)
    peak = quantile(seen.days.max(seen["power_kw"]), 0.95)
    if not peak < 0.5 * least:
        return []
    step = seen.dataset.timing.step.total_seconds() / 60
    # Joined to coarser weather, the power's own rows may have been shorter than the table's.
    steps = [step, *(it for it in _LOGGER_MINUTES if it < step and len(seen.dataset.sources) > 1)]
    minutes = next((it for it in steps if 0.6 * least < peak * 60 / it < 0.97 * most), None)
    # A small inverter can halve the peak too, and then the power lies flat there.
    is_capped = np.count_nonzero(np.abs(seen["power_kw"] - peak) < 0.005 * peak) > 0.7 * len(seen.days.first) + 3
    if minutes is None or (minutes >= 30 and is_capped):
        return []
    factor = 60 / minutes
    evidence = (
        f"Power peaks near {peak:.3g} kW, where the declared capacity should give about {least:.3g} kW. "
        f"Read as kWh per row of {minutes:g} minutes, it would peak at {peak * factor:.3g} kW, which fits."
    )
    fix = seen.advise(
        'In [data.columns], give power unit = "kWh" (or "Wh" in place of "W").', f"Multiply power_kw by {factor:g}."
    )
    fix += " If it really is power, correct the capacity in [plant]."
    return [Finding("energy_per_row", evidence, fix, {"column": "power", "factor": factor})]


def _peak_due(seen: Observations) -> tuple[float, float]:
    """The least and the most that the declared plant should reach on its best days [kW]; NaN if that is unknown."""
    plant, measured = seen.system.plant, seen.sensor
    capacity = plant.total_dc_kw or plant.total_ac_kw
    rows = thin(seen.high_sun & np.isfinite(seen["power_kw"] + (seen[measured] if measured else 0)), 4000)
    if not capacity or not len(rows):
        return np.nan, np.nan
    light = Light.from_ghi(seen, rows, seen[measured][rows].clip(0)) if measured else Light.clear(seen, rows)
    low, high = light.ghi, light.dni + light.dhi
    if measured == "poa_global":
        high = low
    elif plant.surface_tilt is not None and plant.surface_azimuth is not None:
        low = light.on_planes(direction(np.array([plant.surface_tilt]), np.array([plant.surface_azimuth])))
    limit = 1.05 * plant.total_ac_kw if plant.total_ac_kw else capacity
    least, most = (min(capacity * quantile(it, 0.98) / 1000, limit) for it in (low, high))
    # Under a low sun, weeks can pass without one bright day.
    unsure = not measured and len(seen.days.first) < 45 and quantile(light.ghi, 1) < 600
    return (least / 2 if unsure else least), most


def irradiance_scale(seen: Observations) -> list[Finding]:
    """Irradiance that never comes near a clear sky, over enough days that some should have."""
    name = seen.sensor
    if name is None:
        return []
    peaks, due = seen.days.max(seen[name], seen.high_sun), seen.days.max(seen.ghi_clear, seen.high_sun)
    share = quantile(peaks / due, 0.95)
    if not 0 < share < (0.35 if np.isfinite(peaks).sum() >= 30 else 0.02):
        return []
    evidence = f"On its brightest days, {name} reaches only {share:.2%} of the clear-sky irradiance."
    unit = "kW/m2" if share < 0.002 else "Wh/m2" if seen.step_hours < 1 else "MJ/m2"
    mend = f'In [data.columns], declare the unit of {name}, such as unit = "{unit}".'
    return [Finding("unit_scale", evidence, mend, {"column": name, "factor": 1 / share})]


def dead_sensors(seen: Observations) -> list[Finding]:
    dead = {}
    for name, stale in stale_irradiance(seen).items():
        days = seen.days.count(stale & seen.high_sun) > 0.8 * seen.days.count(seen.high_sun)
        dead[name] = days, _DEAD_DAYS, "Its daytime rows are flagged stale."
    for name in filter(seen.__contains__, _SECONDARY):
        if len(seen) > 1:
            constant = (seen.days.max(seen[name]) == (level := seen.days.min(seen[name]))) & (seen.days.lengths > 3)
            # Daily means, held through each day, are constant too, but change overnight.
            repeated = np.r_[False, level[1:] == level[:-1]]
            dead[name] = constant & (repeated | np.roll(repeated, -1)), _STUCK_DAYS, "The model would learn from that."
    findings = []
    for name, (days, least, effect) in dead.items():
        runs = Runs.of(days)
        lasting = np.flatnonzero(days & runs.spread(runs.lengths >= least))
        if len(lasting):
            first, last = seen.date(lasting[0]), seen.date(lasting[-1])
            evidence = f"The {name} sensor is stuck on {len(lasting)} days from {first} to {last}. {effect}"
            mend = f"In [data.columns], take {name} from another sensor or source, or empty those cells."
            values = {"column": name, "days": len(lasting), "from": first, "until": last}
            findings.append(Finding("dead_sensor", evidence, mend, values))
    return findings
