"""Trained models, as plain arrays."""

from typing import Any, NamedTuple


class Weights(NamedTuple):
    """The paper's predictor of AP powers. Its inputs are an AP's K̂ largest ρ_d β, in dB."""

    layers: tuple[tuple[Any, Any], ...]  # weights [in, out] and biases [out]
    mean_db: Any  # [K̂]
    scale_db: Any  # [K̂]
    low_db: Any  # [K̂], the range seen in training
    high_db: Any  # [K̂]
    regression: Any  # [2], a and b of the baseline p = exp(a + b × first standardised input)


class GraphWeights(NamedTuple):
    """The graph network's weights, and the gains that it was trained on."""

    layers: tuple[tuple[Any, Any], ...]  # weights [in, out] and biases [out]
    low_db: Any  # [2], the range of an AP's largest ρ_d β and of their sum
    high_db: Any  # [2]


Model = Weights | GraphWeights
