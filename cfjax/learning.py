"""Public functions for learned power control.

`device_powers` and `link_powers` turn a model's outputs into feasible powers, for rules that
`cfjax.train` trains. `predict` and `predict_regression` evaluate the paper's predictor of AP powers
and its baseline. The command `cfjax-train` trains a predictor; `cfjax.files.load_model` reads one.
"""

from cfjax.numerics.signatures import shorten_signatures
from cfjax.power.learned.feasible import device_powers, link_powers
from cfjax.power.learned.predictor import predict, predict_regression

__all__ = ["device_powers", "link_powers", "predict", "predict_regression"]
shorten_signatures(globals()[name] for name in __all__)
