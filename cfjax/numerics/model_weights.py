"""The weights of the trained models of downlink power control, as records of plain arrays.

`cfjax.power.learned` evaluates the models, and `cfjax.files` reads and writes them.
"""

from typing import Any, NamedTuple


class Weights(NamedTuple):
    """The weights of the paper's neural network, which predicts each AP's total transmit power.

    The network's inputs are the AP's K̂ largest values of ρ_d β, in dB. They are clipped to
    [low_db, high_db], and then standardised as (input − mean_db) / scale_db.
    """

    layers: tuple[tuple[Any, Any], ...]  # each layer's weights [in, out] and biases [out]
    mean_db: Any  # [K̂]
    scale_db: Any  # [K̂]
    low_db: Any  # [K̂], the smallest inputs seen in training
    high_db: Any  # [K̂], the largest
    regression: Any  # [2], a and b of the baseline p = exp(a + b × first standardised input)


class GraphWeights(NamedTuple):
    """The weights of the graph neural network, and the range of gains that it was trained on.

    The range covers two levels of each AP, in dB: its largest ρ_d β, and its sum of ρ_d β.
    """

    layers: tuple[tuple[Any, Any], ...]  # each layer's weights [in, out] and biases [out]
    low_db: Any  # [2], the lowest of each level seen in training
    high_db: Any  # [2], the highest


Model = Weights | GraphWeights
