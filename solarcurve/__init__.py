"""Hybrid solar power curves. What `__all__` names is supported for good; the submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solarcurve.errors import InputError, SolarcurveError
from solarcurve.version import __version__

if TYPE_CHECKING:
    from solarcurve import registry as registry
    from solarcurve.data.quality.findings.finding import Finding as Finding
    from solarcurve.features.transformer import PhysicsFeatures as PhysicsFeatures
    from solarcurve.models.curve import PowerCurve as PowerCurve
    from solarcurve.models.regression_curve import RegressionCurve as RegressionCurve
    from solarcurve.models.trainers.estimators import BoostingTrainer as BoostingTrainer
    from solarcurve.models.trainers.estimators import ForestTrainer as ForestTrainer
    from solarcurve.models.trainers.estimators import LinearTrainer as LinearTrainer
    from solarcurve.models.trainers.estimators import MlpTrainer as MlpTrainer
    from solarcurve.physics.yields.estimates import DailyYield as DailyYield
    from solarcurve.physics.yields.estimates import MonthlyYield as MonthlyYield
    from solarcurve.pipelines.backtesting import backtest as backtest
    from solarcurve.pipelines.checking import CheckResult as CheckResult
    from solarcurve.pipelines.checking import check as check
    from solarcurve.pipelines.evaluation import evaluate as evaluate
    from solarcurve.pipelines.forecast_result import Forecast as Forecast
    from solarcurve.pipelines.forecasting import forecast as forecast
    from solarcurve.pipelines.loading import load as load
    from solarcurve.pipelines.regression import regress as regress
    from solarcurve.pipelines.results import EvaluationResult as EvaluationResult
    from solarcurve.pipelines.results import RegressionResult as RegressionResult
    from solarcurve.pipelines.results import TrainingResult as TrainingResult
    from solarcurve.pipelines.simulation import simulate as simulate
    from solarcurve.pipelines.tracking.runs import LoggedRun as LoggedRun
    from solarcurve.pipelines.training import train as train
    from solarcurve.pipelines.yields.daily_yield import daily_yield as daily_yield
    from solarcurve.pipelines.yields.monthly_yield import monthly_yield as monthly_yield
    from solarcurve.pipelines.yields.weibull_days import weibull_days as weibull_days

# Imported on first use, so that `solarcurve --help` does not wait for pandas.
_HOMES = {
    "BoostingTrainer": "models.trainers.estimators",
    "CheckResult": "pipelines.checking",
    "DailyYield": "physics.yields.estimates",
    "EvaluationResult": "pipelines.results",
    "Finding": "data.quality.findings.finding",
    "Forecast": "pipelines.forecast_result",
    "ForestTrainer": "models.trainers.estimators",
    "LinearTrainer": "models.trainers.estimators",
    "LoggedRun": "pipelines.tracking.runs",
    "MlpTrainer": "models.trainers.estimators",
    "MonthlyYield": "physics.yields.estimates",
    "PhysicsFeatures": "features.transformer",
    "PowerCurve": "models.curve",
    "RegressionCurve": "models.regression_curve",
    "RegressionResult": "pipelines.results",
    "TrainingResult": "pipelines.results",
    "backtest": "pipelines.backtesting",
    "check": "pipelines.checking",
    "daily_yield": "pipelines.yields.daily_yield",
    "evaluate": "pipelines.evaluation",
    "forecast": "pipelines.forecasting",
    "load": "pipelines.loading",
    "monthly_yield": "pipelines.yields.monthly_yield",
    "regress": "pipelines.regression",
    "simulate": "pipelines.simulation",
    "train": "pipelines.training",
    "weibull_days": "pipelines.yields.weibull_days",
}

__all__ = ["InputError", "SolarcurveError", "__version__", "registry", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "registry":
        return import_module("solarcurve.registry")
    if name == "_load_pyfunc":  # every registered model names this package as its loader
        return import_module("solarcurve.pipelines.tracking.pyfunc")._load_pyfunc
    if name not in _HOMES:
        raise AttributeError(f"module 'solarcurve' has no attribute {name!r}")
    return getattr(import_module(f"solarcurve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
