"""Predicting each AP's optimal power from its own largest gains, Section VII of the paper.

`cfjax-train` makes a model, and `cfjax.files.load_model` reads one.
"""

from cfjax.learning.predictor import predict, predict_regression

__all__ = ["predict", "predict_regression"]
