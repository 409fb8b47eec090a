"""What a rule can be trained for. Each is a figure of one network, to be raised."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import PerDevice, Scalar
from cfjax.processing.data.answers import Answer

_TINY = 1e-12  # keeps the logarithm of a silenced device finite


class Objective(NamedTuple):
    """Both functions take the answer, and each device's weight: 0 for one that does not count."""

    name: str
    label: str
    value: Callable[[Answer, PerDevice], Scalar]
    # What is climbed in its place, given also the share of the steps that is done.
    stand_in: Callable[[Answer, PerDevice, Scalar], Scalar] | None = None


def worst_rate(answer: Answer, weights: PerDevice) -> Scalar:
    """The rate of min_k SINR_k / weights_k."""
    shares = jnp.where(weights > 0, safe_divide(metrics.sinr_for(answer.rate), weights), jnp.inf)
    return jnp.where(weights.any(), metrics.rate(shares.min()), 0)


def soft_worst(answer: Answer, weights: PerDevice, done: Scalar) -> Scalar:
    """−ln Σ_k (SINR_k / weights_k)^(−s) / s. A minimum would move one device a step.

    The sharpness s rises from 5 to 50.
    """
    sharpness = 5 * 10**done
    levels = jnp.log(safe_divide(metrics.sinr_for(answer.rate), weights) + _TINY)
    counted = (weights > 0) | ~weights.any()
    return -jax.nn.logsumexp(jnp.where(counted, -sharpness * levels, -jnp.inf)) / sharpness


def mean_log_rate(answer: Answer, weights: PerDevice, *_: Scalar) -> Scalar:
    """Σ_k weights_k ln rate_k / Σ_k weights_k."""
    return safe_divide(weights @ jnp.log(answer.rate + _TINY), weights.sum())


_BUILT_IN = [
    Objective("max_min", "Worst-device rate (bit/s/Hz)", worst_rate, soft_worst),
    Objective("sum_rate", "Sum rate (bit/s/Hz)", lambda answer, weights: weights @ answer.rate),
    Objective(
        "proportional_fair",
        "Geometric mean rate (bit/s/Hz)",
        lambda answer, weights: jnp.exp(mean_log_rate(answer, weights)),
        mean_log_rate,
    ),
    Objective(
        "energy_efficiency",
        "Total energy efficiency (Mbit/J)",
        lambda answer, _: answer.total_energy_efficiency,
    ),
]
BUILT_IN = {objective.name: objective for objective in _BUILT_IN}


def chosen(objective: str | Callable[[Answer], Scalar]) -> Objective:
    """Return the objective of that name, or one made of a user's function."""
    if callable(objective):
        return Objective("your own", "Your objective", lambda answer, _: objective(answer))
    if not isinstance(objective, str) or objective not in BUILT_IN:
        raise InputError(
            f"objective={objective} is not known. Choose from: {', '.join(BUILT_IN)}, or give a "
            "function of the answer."
        )
    return BUILT_IN[objective]
