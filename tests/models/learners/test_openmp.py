"""LightGBM needs an OpenMP library that its wheels do not bring."""

import sys

import pytest

from solarcurve.errors import SolarcurveError
from solarcurve.models.learners import base as trainer
from solarcurve.models.learners.trees import Boosting
from solarcurve.models.quantiles.methods import learn_boosting


@pytest.mark.parametrize("learn", [Boosting().learn, learn_boosting])
def test_a_missing_libomp_is_a_message_with_the_fix(learn, monkeypatch):
    def load(name):
        raise OSError("dlopen(lib_lightgbm.dylib, 0x0006): Library not loaded: @rpath/libomp.dylib")

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "import_module", load)
        patch.setattr(sys, "platform", "darwin")
        with pytest.raises(SolarcurveError, match="brew install libomp"):
            learn(None)
