"""Hybrid solar power curves. What `__all__` names is supported for good; the submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from solarcurve.errors import InputError, SolarcurveError
from solarcurve.version import __version__

if TYPE_CHECKING:
    from solarcurve import registry
    from solarcurve.data.checks.observations import Finding as Finding
    from solarcurve.features.transformer import PhysicsFeatures as PhysicsFeatures
    from solarcurve.models.curve import PowerCurve as PowerCurve
    from solarcurve.models.learners.estimators import BoostingTrainer as BoostingTrainer
    from solarcurve.models.learners.estimators import ForestTrainer as ForestTrainer
    from solarcurve.models.learners.estimators import LinearTrainer as LinearTrainer
    from solarcurve.models.learners.estimators import MlpTrainer as MlpTrainer
    from solarcurve.models.regressions import RegressionCurve as RegressionCurve
    from solarcurve.pipelines.backtest import backtest as backtest
    from solarcurve.pipelines.check import CheckResult as CheckResult
    from solarcurve.pipelines.check import check as check
    from solarcurve.pipelines.evaluate import evaluate as evaluate
    from solarcurve.pipelines.fleet.train import FleetResult as FleetResult
    from solarcurve.pipelines.fleet.train import train_fleet as train_fleet
    from solarcurve.pipelines.forecast import Forecast as Forecast
    from solarcurve.pipelines.forecast import forecast as forecast
    from solarcurve.pipelines.load import Fleet as Fleet
    from solarcurve.pipelines.load import load as load
    from solarcurve.pipelines.regress import regress as regress
    from solarcurve.pipelines.results import EvaluationResult as EvaluationResult
    from solarcurve.pipelines.results import RegressionResult as RegressionResult
    from solarcurve.pipelines.results import TrainingResult as TrainingResult
    from solarcurve.pipelines.simulate import simulate as simulate
    from solarcurve.pipelines.tracking.runs import LoggedRun as LoggedRun
    from solarcurve.pipelines.train import train as train
    from solarcurve.pipelines.yields.daily import daily_yield as daily_yield
    from solarcurve.pipelines.yields.daily import weibull_days as weibull_days
    from solarcurve.pipelines.yields.monthly import monthly_yield as monthly_yield
    from solarcurve.pipelines.yields.results import DailyYield as DailyYield
    from solarcurve.pipelines.yields.results import MonthlyYield as MonthlyYield

# Imported on first use, so that `solarcurve --help` does not wait for pandas.
_HOMES = {
    "BoostingTrainer": "models.learners.estimators",
    "CheckResult": "pipelines.check",
    "DailyYield": "pipelines.yields.results",
    "EvaluationResult": "pipelines.results",
    "Finding": "data.checks.observations",
    "Fleet": "pipelines.load",
    "FleetResult": "pipelines.fleet.train",
    "Forecast": "pipelines.forecast",
    "ForestTrainer": "models.learners.estimators",
    "LinearTrainer": "models.learners.estimators",
    "LoggedRun": "pipelines.tracking.runs",
    "MlpTrainer": "models.learners.estimators",
    "MonthlyYield": "pipelines.yields.results",
    "PhysicsFeatures": "features.transformer",
    "PowerCurve": "models.curve",
    "RegressionCurve": "models.regressions",
    "RegressionResult": "pipelines.results",
    "TrainingResult": "pipelines.results",
    "backtest": "pipelines.backtest",
    "check": "pipelines.check",
    "daily_yield": "pipelines.yields.daily",
    "evaluate": "pipelines.evaluate",
    "forecast": "pipelines.forecast",
    "load": "pipelines.load",
    "monthly_yield": "pipelines.yields.monthly",
    "regress": "pipelines.regress",
    "simulate": "pipelines.simulate",
    "train": "pipelines.train",
    "train_fleet": "pipelines.fleet.train",
    "weibull_days": "pipelines.yields.daily",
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
