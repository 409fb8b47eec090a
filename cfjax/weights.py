"""A trained AP-power predictor, as plain arrays."""

from typing import Any, NamedTuple


class Weights(NamedTuple):
    """Weights and input scaling. The inputs are an AP's K̂ largest ρ_d β, in dB."""

    layers: tuple[tuple[Any, Any], ...]  # weights [in, out] and biases [out]
    mean_db: Any  # [K̂]
    scale_db: Any  # [K̂]
    low_db: Any  # [K̂], the range seen in training
    high_db: Any  # [K̂]
    regression: Any  # [2], a and b of the baseline p = exp(a + b × first standardised input)
