"""The objectives that `cfjax.train` can maximise.

An objective is a scalar figure of merit of one network, computed from the scheme's `Answer`. In the
equations below, R_k is device k's rate in bit/s/Hz, and SINR_k = 2^R_k − 1 is the SINR that gives
that rate. The device's weight w_k is its entry in `rate_weights`, or 1 by default. It is 0 for a
device that has no link, which leaves that device out.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import PerDevice, Scalar
from cfjax.processing.data.answers import Answer

_LOG_OFFSET = 1e-12  # keeps the logarithm finite for a device whose rate is 0


class Objective(NamedTuple):
    """A figure of merit to maximise, with an optional surrogate that is easier to train on."""

    name: str  # stored in the checkpoint; for a built-in objective, also a built-in rule's name
    label: str  # for tables and figures, with the unit
    value: Callable[[Answer, PerDevice], Scalar]  # a function of the answer and the weights w_k
    # The surrogate, which training maximises instead of `value`. Its third argument is the
    # fraction of the training that is done.
    surrogate: Callable[[Answer, PerDevice, Scalar], Scalar] | None = None


def worst_rate(answer: Answer, device_weights: PerDevice) -> Scalar:
    """Return log₂(1 + min_k SINR_k / w_k) over the devices with w_k > 0, or 0 if there are none."""
    weighted_sinr = jnp.where(
        device_weights > 0, safe_divide(metrics.sinr_for(answer.rate), device_weights), jnp.inf
    )
    return jnp.where(device_weights.any(), metrics.rate(weighted_sinr.min()), 0)


def soft_min_log_sinr(answer: Answer, device_weights: PerDevice, fraction_done: Scalar) -> Scalar:
    """Return the soft minimum of ln(SINR_k / w_k), which is −(1/s) ln Σ_k (SINR_k / w_k)^(−s).

    It is the surrogate for `worst_rate`, whose gradient would improve only one device per step. The
    sharpness s rises from 5 to 50 during the training.
    """
    sharpness = 5 * 10**fraction_done
    log_sinr = jnp.log(safe_divide(metrics.sinr_for(answer.rate), device_weights) + _LOG_OFFSET)
    # If every weight is 0, all devices are included so that the result stays finite.
    included = (device_weights > 0) | ~device_weights.any()
    return -jax.nn.logsumexp(jnp.where(included, -sharpness * log_sinr, -jnp.inf)) / sharpness


def mean_log_rate(answer: Answer, device_weights: PerDevice, *_: Scalar) -> Scalar:
    """Return Σ_k w_k ln R_k / Σ_k w_k, the logarithm of the weighted geometric mean rate."""
    return safe_divide(device_weights @ jnp.log(answer.rate + _LOG_OFFSET), device_weights.sum())


_BUILT_IN = [
    Objective("max_min", "Worst-device rate (bit/s/Hz)", worst_rate, soft_min_log_sinr),
    Objective(
        "sum_rate",
        "Sum rate (bit/s/Hz)",
        lambda answer, device_weights: device_weights @ answer.rate,
    ),
    Objective(
        "proportional_fair",
        "Geometric mean rate (bit/s/Hz)",
        lambda answer, device_weights: jnp.exp(mean_log_rate(answer, device_weights)),
        mean_log_rate,
    ),
    Objective(
        "energy_efficiency",
        "Total energy efficiency (Mbit/J)",
        lambda answer, _: answer.total_energy_efficiency,
    ),
]
BUILT_IN = {objective.name: objective for objective in _BUILT_IN}


def resolve(objective: str | Callable[[Answer], Scalar]) -> Objective:
    """Return the built-in objective of that name, or wrap a user's function as an objective."""
    if callable(objective):
        return Objective("your own", "Your objective", lambda answer, _: objective(answer))
    if not isinstance(objective, str) or objective not in BUILT_IN:
        raise InputError(
            f"objective={objective} is not known. Choose from: {', '.join(BUILT_IN)}, or give a "
            "function that takes a scheme's answer and returns the number to maximise."
        )
    return BUILT_IN[objective]
