"""Probability distributions of a day's yield: from cloud cover (Kuznetsov et al. 2025), and by Weibull fits."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from solarcurve.errors import InputError
from solarcurve.physics.chain import clear_power, observe_sky
from solarcurve.physics.stages.clear_sky import CLOUD_DEPTH, CLOUD_EXPONENT, kasten_czeplak
from solarcurve.physics.sun import solar_days
from solarcurve.physics.system import Site, System
from solarcurve.physics.yields.textbook_sun import KUZNETSOV_ORBIT, extraterrestrial_irradiation

_log = logging.getLogger(__name__)


# Daily values of a weather series.

LEAST_COVERAGE = 0.9  # of a day's clear-sky irradiation
_NIGHT_WEIGHT = 1e-6  # W/m²; gives the rows of a polar night equal weights
_NEVER_DARK = 10.0  # W/m²; under this much clear sky, a whole day of zeros is a dead sensor


def daily_cloud_cover(site: Site, cover: pd.Series, step: pd.Timedelta, duration: pd.Timedelta) -> pd.Series:
    """Each day's mean cover, weighted by clear-sky irradiance: clouds at night cost nothing."""
    days = _sum_days(site, cover, step, duration)
    return (days["weighted"] / days["weight"]).clip(0, 1)


def daily_irradiation(site: Site, irradiance: pd.Series, step: pd.Timedelta, duration: pd.Timedelta) -> pd.Series:
    """Each day's kWh/m². A small gap counts as being as clear as the rest of its day."""
    days = _sum_days(site, irradiance.clip(lower=0), step, duration)
    if (dead := (days["total"] == 0) & (days["possible"] > _NEVER_DARK * days["rows"])).any():
        _log.warning(f"Days left out because the irradiance is 0 although the sun rose: {dead.sum()}.")
        days = days[~dead]
    return days["total"] / days["coverage"] * (step / pd.Timedelta(hours=1)) / 1000


def _sum_days(site: Site, series: pd.Series, step: pd.Timedelta, duration: pd.Timedelta) -> pd.DataFrame:
    """Sums over the known rows of each day that they cover well, indexed by date. `series` lies on a grid of `step`."""
    margin = step * (pd.Timedelta(days=1) // step)  # so that a day cut off at either end shows as incomplete
    starts = pd.date_range(series.index[0] - margin, series.index[-1] + margin, freq=step)
    values = series.reindex(starts).to_numpy()
    possible = observe_sky(System(site=site), pd.DataFrame(index=starts), duration).ghi_clear + _NIGHT_WEIGHT
    weight = possible * ~np.isnan(values)
    rows = pd.DataFrame({"total": values, "weighted": values * weight, "weight": weight, "possible": possible})
    days = rows.assign(rows=1).groupby(solar_days(starts, duration, site.longitude).astype("datetime64[D]")).sum()
    days["coverage"] = days["weight"] / days["possible"]
    whole = days["coverage"] >= LEAST_COVERAGE
    if partial := np.sum(~whole & (days["coverage"] > 1 - LEAST_COVERAGE)):
        _log.info(f"Days left out because over {1 - LEAST_COVERAGE:.0%} of their daylight is missing: {partial}.")
    return days[whole]


# Distributions of a day's cloud cover on [0, 1], and their fits.

# No law here can rest on one value or on 0 and 1 alone, so fits stay this far from those limits.
_MARGIN = 1e-3
_MIXTURE_ROUNDS = 200
_LARGEST_BETA = 1e15  # SciPy's quantiles fail far beyond it


def _require_positive(law: str, **parameters: float) -> None:
    for name, value in parameters.items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(f"The {law} law's parameter {name} is {value:g}. It must be a positive number.")


@dataclass(frozen=True)
class Beta:
    name: ClassVar[str] = "beta"
    a: float
    b: float

    def __post_init__(self) -> None:
        _require_positive(self.name, A=self.a, B=self.b)
        if max(self.a, self.b) > _LARGEST_BETA:
            raise InputError(f"The beta law's parameters must be at most {_LARGEST_BETA:g}, which is certainty enough.")

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.a, self.b

    def moment(self, order: float) -> float:
        # B(a + s, b) / B(a, b) as rising factorials, which stay exact for a narrow law.
        return float(special.poch(self.a, order) / special.poch(self.a + self.b, order))

    def cdf(self, cover: np.ndarray) -> np.ndarray:
        return special.betainc(self.a, self.b, cover)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return special.betaincinv(self.a, self.b, levels)


@dataclass(frozen=True)
class Kumaraswamy:
    name: ClassVar[str] = "kumaraswamy"
    a: float
    b: float

    def __post_init__(self) -> None:
        _require_positive(self.name, A=self.a, B=self.b)

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.a, self.b

    def moment(self, order: float) -> float:
        return math.exp(math.log(self.b) + special.betaln(1 + order / self.a, self.b))

    def cdf(self, cover: np.ndarray) -> np.ndarray:
        return -np.expm1(special.xlog1py(self.b, -(cover**self.a)))

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return (-np.expm1(special.log1p(-levels) / self.b)) ** (1 / self.a)


@dataclass(frozen=True)
class BetaMixture:
    name: ClassVar[str] = "mixture"
    parts: tuple[tuple[float, Beta], ...]  # each with its weight

    def __post_init__(self) -> None:
        _require_positive(self.name, **{f"W{number}": weight for number, (weight, _) in enumerate(self.parts, 1)})
        total = sum(weight for weight, _ in self.parts)
        if abs(total - 1) > 1e-6:
            raise InputError(f"The mixture's weights add up to {total:g}. They must add up to 1.")

    @property
    def parameters(self) -> tuple[float, ...]:
        return tuple(value for weight, part in self.parts for value in (weight, *part.parameters))

    def moment(self, order: float) -> float:
        return sum(weight * part.moment(order) for weight, part in self.parts)

    def cdf(self, cover: np.ndarray) -> np.ndarray:
        return np.sum([weight * part.cdf(cover) for weight, part in self.parts], axis=0)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        cover = np.full(np.shape(levels), 0.5)
        for halving in range(2, 50):  # bisection, of all levels at once
            cover += np.where(self.cdf(cover) < levels, 1, -1) * 0.5**halving
        return cover


CloudLaw = Beta | Kumaraswamy | BetaMixture


def fit_beta(cover: np.ndarray, weights: np.ndarray | None = None) -> Beta:
    """The beta distribution with the sample's mean and variance. Unlike a likelihood, this allows 0 and 1."""
    mean = float(np.clip(np.average(cover, weights=weights), _MARGIN, 1 - _MARGIN))
    variance = float(np.average((cover - mean) ** 2, weights=weights))
    spread = min(max(variance / (mean * (1 - mean)), _MARGIN), 1 - _MARGIN)
    concentration = 1 / spread - 1
    return Beta(mean * concentration, (1 - mean) * concentration)


def fit_kumaraswamy(cover: np.ndarray) -> Kumaraswamy:
    """The Kumaraswamy distribution with the sample's mean and variance."""
    beta = fit_beta(cover)

    def mean_and_deviation(law: CloudLaw) -> np.ndarray:
        return np.array([law.moment(1), math.sqrt(max(law.moment(2) - law.moment(1) ** 2, 0))])

    target = mean_and_deviation(beta)
    solution = optimize.least_squares(
        lambda logs: mean_and_deviation(Kumaraswamy(*np.exp(logs))) - target, np.zeros(2), bounds=(-12, 60), gtol=1e-12
    )
    return Kumaraswamy(*map(float, np.exp(solution.x)))


def fit_mixture(cover: np.ndarray) -> BetaMixture:
    """Two beta distributions, for clear and dull days, by expectation-maximisation with moment fits."""
    inside = np.clip(cover, _MARGIN, 1 - _MARGIN)
    dull = np.where(cover > cover.mean(), 0.9, 0.1)
    for _ in range(_MIXTURE_ROUNDS):
        parts = tuple((float(share.mean()), fit_beta(cover, share)) for share in (1 - dull, dull))
        clear_odds, dull_odds = (
            math.log(weight)
            + (law.a - 1) * np.log(inside)
            + (law.b - 1) * np.log1p(-inside)
            - special.betaln(law.a, law.b)
            for weight, law in parts
        )
        earlier, dull = dull, np.clip(special.expit(dull_odds - clear_odds), 1e-9, 1 - 1e-9)
        if np.abs(dull - earlier).max() < 1e-4:
            break
    return BetaMixture(parts)


CLOUD_FITS: dict[str, Callable[[np.ndarray], CloudLaw]] = {
    Beta.name: fit_beta,
    Kumaraswamy.name: fit_kumaraswamy,
    BetaMixture.name: fit_mixture,
}


# A day's energy with its cloud cover as a random variable. Equation numbers are Kuznetsov et al.'s.

_STEP = pd.Timedelta(minutes=5)


@dataclass(frozen=True)
class CloudyDay:
    """The distribution of `clear` × f(c), where f is Kasten and Czeplak's factor and the cover c follows `law`."""

    clear: float
    law: CloudLaw

    @property
    def mean(self) -> float:
        """The expected energy, in the unit of `clear` (eq. 20)."""
        return self.clear * (1 - CLOUD_DEPTH * self.law.moment(CLOUD_EXPONENT))

    @property
    def std(self) -> float:
        """Its standard deviation (the root of eq. 28)."""
        variance = self.law.moment(2 * CLOUD_EXPONENT) - self.law.moment(CLOUD_EXPONENT) ** 2
        return self.clear * CLOUD_DEPTH * math.sqrt(max(variance, 0))

    @property
    def at_mean_cloud(self) -> float:
        """What the mean cover alone would suggest. It is never below `mean`, as f is concave."""
        return self.clear * float(kasten_czeplak(self.law.moment(1)))

    @property
    def gap_percent(self) -> float:
        """By how much `mean` falls short of `at_mean_cloud`. It depends on the law alone."""
        unit = CloudyDay(1, self.law)
        return 100 * (1 - unit.mean / unit.at_mean_cloud)

    def quantile(self, levels: ArrayLike) -> np.ndarray:
        return self.clear * kasten_czeplak(self.law.quantile(1 - np.asarray(levels, dtype=float)))


def clear_day(system: System, day: date, temp_air: float) -> pd.Series:
    """The plant's AC power [kW] under a cloudless sky, as 5-minute means indexed by hour of mean solar time."""
    midnight = pd.Timestamp(day, tz="UTC") - pd.Timedelta(seconds=round(240 * system.site.longitude))
    starts = pd.date_range(midnight, periods=pd.Timedelta(days=1) // _STEP, freq=_STEP)
    power = clear_power(system, pd.DataFrame({"cloud_cover": 0.0, "temp_air": temp_air}, starts), _STEP)
    return pd.Series(power, (np.arange(len(starts)) + 0.5) * 24 / len(starts))


def top_of_atmosphere_kwh(latitude: float, day: date, area: float, derate: float) -> float:
    """Extraterrestrial irradiation [kWh] on a horizontal area [m²], derated: the paper's clear day (eq. 9)."""
    return derate * area * float(extraterrestrial_irradiation(latitude, day.timetuple().tm_yday, KUZNETSOV_ORBIT))


def air_factor(humidity: float, altitude: float) -> float:
    """The factors of eq. 2 that eq. 9 drops, for relative humidity from 0 to 1 and altitude in m."""
    return (1 - 0.1 * humidity) * (1 + 0.0001 * altitude)


# Weibull fits of daily irradiation, by the methods that Simankov et al. (2023) list.

FEWEST_DAYS = 10
_SHAPE_RANGE = (0.02, 1e4)


@dataclass(frozen=True)
class Weibull:
    shape: float  # k
    scale: float  # c, in the unit of the data

    def cdf(self, values: np.ndarray) -> np.ndarray:
        return -np.expm1(-((values / self.scale) ** self.shape))

    def exceeded(self, share: float, dark_share: float = 0.0) -> float:
        """The value that `share` of all days exceed (0.9 for P90), if `dark_share` of them have no sun at all."""
        among_lit = share / (1 - dark_share)
        return self.scale * (-math.log(among_lit)) ** (1 / self.shape) if among_lit < 1 else 0.0

    def distance(self, values: np.ndarray) -> float:
        """The Kolmogorov-Smirnov distance to a sample: the largest gap between the two distribution functions."""
        gaps = np.arange(1, len(values) + 1) / len(values) - self.cdf(np.sort(values))
        return float(np.maximum(gaps, 1 / len(values) - gaps).max())


def _with_mean(shape: float, values: np.ndarray) -> Weibull:
    return Weibull(shape, float(values.mean() / special.gamma(1 + 1 / shape)))


def _variation(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / values.mean())


def _pattern_factor(values: np.ndarray) -> float:
    return float(np.mean((values / values.mean()) ** 3))


def _shape_with_moment(order: int, relative_moment: float) -> float:
    """The shape at which E[xⁿ] / E[x]ⁿ equals `relative_moment`."""
    return optimize.brentq(
        lambda k: special.gammaln(1 + order / k) - order * special.gammaln(1 + 1 / k) - math.log(relative_moment),
        *_SHAPE_RANGE,
    )


def likelihood(values: np.ndarray) -> Weibull:
    """Maximum likelihood with the origin at 0. Its one equation is solved directly; SciPy would search."""
    relative = values / values.max()
    logs = np.log(relative)
    shape = optimize.brentq(lambda k: np.average(logs, weights=relative**k) - 1 / k - logs.mean(), 1e-3, 1e9)
    return Weibull(shape, float(values.max() * np.mean(relative**shape) ** (1 / shape)))


def justus(values: np.ndarray) -> Weibull:
    """Justus' empirical shape, with its exponent, from the coefficient of variation."""
    return _with_mean(_variation(values) ** -1.086, values)


def lysen(values: np.ndarray) -> Weibull:
    """Justus' shape, with Lysen's approximation of the scale."""
    shape = justus(values).shape
    return Weibull(shape, float(values.mean() * (0.568 + 0.433 / shape) ** (-1 / shape)))


def moments(values: np.ndarray) -> Weibull:
    """The distribution with the sample's mean and variance."""
    return _with_mean(_shape_with_moment(2, 1 + _variation(values) ** 2), values)


def energy_pattern(values: np.ndarray) -> Weibull:
    """The shape from the energy pattern factor. The usual 3.69 approximates the root that `energy_density` finds."""
    return _with_mean(1 + 3.69 / _pattern_factor(values) ** 2, values)


def energy_density(values: np.ndarray) -> Weibull:
    """The distribution with the sample's mean and mean cube."""
    return _with_mean(_shape_with_moment(3, _pattern_factor(values)), values)


def rayleigh(values: np.ndarray) -> Weibull:
    """The distribution of shape 2 with the sample's mean."""
    return _with_mean(2.0, values)


WEIBULL_FITS: dict[str, Callable[[np.ndarray], Weibull]] = {
    "likelihood": likelihood,
    "justus": justus,
    "lysen": lysen,
    "moments": moments,
    "energy-pattern": energy_pattern,
    "energy-density": energy_density,
    "rayleigh": rayleigh,
}


def can_fit(values: np.ndarray) -> bool:
    positive = values[values > 0]
    return len(positive) >= FEWEST_DAYS and _variation(positive) > 1e-3


def fit_weibull(values: np.ndarray, method: str) -> Weibull:
    """Fit the positive ones among `values`."""
    if not can_fit(values):
        raise InputError(
            f"A Weibull fit needs at least {FEWEST_DAYS} days with sunlight, and they must differ; "
            f"there are {np.sum(values > 0)}. Give a longer history."
        )
    return WEIBULL_FITS[method](values[values > 0])
