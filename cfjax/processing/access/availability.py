"""Availability: the share of the devices whose packet error is at most a target.

Each device's error is a Monte Carlo estimate, which may be too uncertain to say on which side of
the target it lies. Such a device is unresolved. The availability is therefore a range, whose lower
end counts the unresolved devices as failing, and whose upper end counts them as meeting the target.
"""

import jax.numpy as jnp

from cfjax.numerics.shapes import Number, PerDevice, Scalar
from cfjax.settings.access import MIN_EXPECTED_LOSSES

# Beyond this relative standard error, a few draws make up the estimate. It can then be too low by
# any factor, and its standard error is as unreliable.
_MAX_RELATIVE_DEVIATION = 0.3
# Fewer draws give no usable standard error.
_MIN_DRAWS = 20


def availability_range(
    log_error: PerDevice,
    relative_deviation: PerDevice,
    target: Number,
    draws: int,
    *,
    importance_sampled: bool,
) -> tuple[Scalar, Scalar]:
    """Return the least and the greatest share of the devices that may meet `target`.

    A device is resolved if its error is at least two standard errors from the target, on a
    logarithmic scale, and if that standard error can be trusted.

    Args:
        log_error: the natural logarithm of each device's mean packet error.
        relative_deviation: its standard error, divided by the error.
        draws: the number of draws behind the means.
        importance_sampled: false if the errors are means over plain draws.
    """
    margin = log_error - jnp.log(target)
    is_resolved = (
        (relative_deviation <= _MAX_RELATIVE_DEVIATION)
        & (jnp.abs(margin) >= 2 * relative_deviation)
        & (draws >= _MIN_DRAWS)
    )
    meets = is_resolved & (margin <= 0)
    if not importance_sampled:
        # Fades that all draws missed have a probability below 3/draws, with 95% confidence. So this
        # is an upper bound however few draws make up the estimate.
        upper_bound = jnp.exp(log_error) * (1 + 2 * relative_deviation) + 3 / draws
        meets = (upper_bound <= target) & (draws * target >= MIN_EXPECTED_LOSSES)
    fails = is_resolved & (margin > 0)
    return meets.astype(float).mean(), 1 - fails.astype(float).mean()
