"""Helpers for rules that `cfjax.train` trains, and the paper's predictor of AP powers.

`cfjax-train` makes a predictor, and `cfjax.files.load_model` reads one.
"""

from cfjax.power.learned.feasible import device_powers, link_powers
from cfjax.power.learned.predictor import predict, predict_regression

__all__ = ["device_powers", "link_powers", "predict", "predict_regression"]
