"""Each device's mean packet error under MMSE combining, by multiple importance sampling.

The module `tilted_draws` samples a device's channel with a tilt t towards deep fades. The best tilt
is not known in advance, so this module works in two passes:

1. A few trial draws try every tilt of a fixed ladder. They show which SINRs cause a device's
   errors, and so which rungs to use.
2. The main draws go round a cycle of ten rungs near those. The balance heuristic weights each
   sample by the mixture of the cycle's laws, so the mean is unbiased whichever rungs were chosen.

The errors may be far below the range of a float, so all weights are handled as logarithms.
docs/reliability.md derives the method and gives its measured accuracy.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax.numerics import loops
from cfjax.numerics.blocks import CACHE_BYTES, map_rows, sum_rows
from cfjax.numerics.elementwise import at_least, at_most, safe_divide
from cfjax.numerics.shapes import Integer, PerDevice
from cfjax.processing.access import tilted_draws
from cfjax.processing.access.tilted_draws import GaussianEstimates, Packet, TiltedSample

# The tilts times the SINR threshold S₀. The best one is about the device's diversity order.
_LADDER = np.array([0, *2.0 ** np.arange(-1.5, 7.5, 0.5)])
_TRIALS_PER_RUNG = 2
# The cycle has the plain law, and these rungs around the best one for each measure of the error.
_RCUS_OFFSETS, _NORMAL_OFFSETS = (-2, -1, 0, 0, 1), (-1, 0, 0, 1)
_CYCLE_LENGTH = 1 + len(_RCUS_OFFSETS) + len(_NORMAL_OFFSETS)

# The last axis holds the two measures of the error: the RCUs bound and the normal approximation.
ByMeasure = Float[Array, "K 2"]


class ErrorEstimate(NamedTuple):
    """Each device's mean packet error, with the sampling error of that mean."""

    log_error: ByMeasure
    relative_deviation: ByMeasure  # the standard error over the error


class _Cycle(NamedTuple):
    """One device's tilts, or with a leading axis every device's."""

    tilts: Float[Array, "*K cycle"]
    log_normalisers: Float[Array, "*K cycle"]  # ln Φ̄: each tilt's estimate of ln E[exp(−tQ)]
    log_scale: Float[Array, "*K 2"]  # a rough ln error, by which samples are scaled before summing


def estimate_errors(
    model: GaussianEstimates, packet: Packet, key: PRNGKeyArray, draws: int
) -> ErrorEstimate:
    """Return every device's packet error from `draws` tilted draws. This needs float64.

    The errors can be differentiated with respect to `model`, with the tilts held constant.
    """
    trial_key, main_key = jax.random.split(key)
    cycles = _choose_cycles(*jax.lax.stop_gradient((model, packet)), trial_key)
    # If the draws are no multiple of the cycle, its first tilts are used once more than its last.
    shares = np.bincount(np.arange(draws) % _CYCLE_LENGTH, minlength=_CYCLE_LENGTH) / draws

    @loops.checkpointed
    def moments_of_draw(number: Integer) -> tuple[ByMeasure, ByMeasure]:
        position = number % _CYCLE_LENGTH
        samples = _sample_draw(model, packet, main_key, number, cycles.tilts[:, position])
        weigh = functools.partial(_log_weights, position=position, shares=shares)
        log_weights = jax.vmap(weigh)(samples, cycles.tilts, cycles.log_normalisers)
        scaled = _weighted(samples.errors, log_weights[:, :, None] - cycles.log_scale[:, None])
        return scaled.mean(1), scaled.mean(1) ** 2

    mean, mean_square = (x / draws for x in sum_rows(moments_of_draw, jnp.arange(draws), 1))
    variance = at_least(mean_square - mean**2, 0) / max(draws - 1, 1)
    relative_deviation = jax.lax.stop_gradient(safe_divide(jnp.sqrt(variance), mean))
    log_error = at_most(jnp.log(at_least(mean, jnp.finfo(float).tiny)) + cycles.log_scale, 0)
    is_known = (mean > 0) & (draws > 1)
    is_silent = model.is_silent[:, None]
    return ErrorEstimate(
        jnp.where(is_silent, 0, log_error),
        jnp.where(is_silent, 0, jnp.where(is_known, relative_deviation, 1)),
    )


@jax.jit  # so that the trial draws and the main draws share one trace
def _sample_draw(
    model: GaussianEstimates, packet: Packet, key: PRNGKeyArray, number: Integer, tilts: PerDevice
) -> TiltedSample:
    """Return the samples of all devices in one draw, with the leading axes [device, sample]."""
    M, K, N, _ = model.filters.shape
    plain_key, tilted_key = jax.random.split(jax.random.fold_in(key, number))
    draw = tilted_draws.draw_plain(model, plain_key)
    rows = jnp.arange(K), tilts, tilted_draws.draw_random_numbers(model, tilted_key)
    return map_rows(
        lambda row: tilted_draws.sample_device(model, packet, draw, *row),
        rows,
        CACHE_BYTES // (16 * max(M * N, K) ** 2),
    )


def _log_weights(
    samples: TiltedSample,
    tilts: Float[Array, "tilts"],
    log_normalisers: Float[Array, "tilts"],
    position: Integer,
    shares: np.ndarray,
) -> Float[Array, "samples"]:
    """Return the balance heuristic's log weights of one device's samples from `tilts[position]`.

    `shares` is the fraction of the draws that each tilt gets. The weight is

        (Φ / Φ̄_t) / Σ_t′ share_t′ exp(−t′Q) / Φ̄_t′.
    """
    log_densities = -tilts * samples.quadratic[:, None] - log_normalisers
    log_mixture = logsumexp(log_densities, axis=1, b=shares)
    return samples.log_normaliser - log_normalisers[position] - log_mixture


def _weighted(errors: Array, log_weights: Array) -> Array:
    """Return errors × exp(log_weights), where a huge weight may meet an error of almost 0."""
    is_zero = errors < jnp.finfo(float).tiny ** 0.9
    return jnp.where(
        is_zero, 0, jnp.exp(jnp.log(jnp.where(is_zero, 1, errors)) + log_weights * ~is_zero)
    )


def _choose_cycles(model: GaussianEstimates, packet: Packet, key: PRNGKeyArray) -> _Cycle:
    """Run the trial draws on every rung of the ladder, and return each device's cycle."""
    K = model.filters.shape[1]
    ladder = _LADDER / packet.threshold
    rungs = jnp.arange(_TRIALS_PER_RUNG * len(_LADDER)) // _TRIALS_PER_RUNG

    def trial(number: Integer) -> TiltedSample:
        return _sample_draw(model, packet, key, number, jnp.full(K, ladder[rungs[number]]))

    def by_device_and_rung(array: Array) -> Array:
        return array.swapaxes(0, 1).reshape(K, len(_LADDER), -1, *array.shape[3:])

    trials = jax.tree.map(by_device_and_rung, map_rows(trial, jnp.arange(len(rungs))))
    return jax.vmap(_cycle_from_trials, (0, None))(trials, ladder)


def _cycle_from_trials(trials: TiltedSample, ladder: Float[Array, "rungs"]) -> _Cycle:
    """Return one device's cycle, from its trial samples with the leading axes [rung, sample]."""
    rung_count, sample_count = trials.quadratic.shape
    log_normalisers = logsumexp(trials.log_normaliser, axis=1) - math.log(sample_count)
    weigh = functools.partial(_log_weights, shares=np.full(rung_count, 1 / rung_count))
    log_weights = jax.vmap(weigh, (0, None, None, 0))(
        trials, ladder, log_normalisers, jnp.arange(rung_count)
    )
    log_terms = (jnp.log(trials.errors) + log_weights[:, :, None]).reshape(-1, 2)
    log_terms = jnp.maximum(log_terms, -1e300)  # an error of 0 must not turn the sums into NaN
    # For each measure, the mean of Q over the samples that make up the error. The best tilt is the
    # one that gives that Q the least likelihood ratio.
    critical = trials.quadratic.ravel() @ jax.nn.softmax(log_terms, axis=0)
    best = (log_normalisers[:, None] + ladder[:, None] * critical).argmin(0)
    rungs: Int[Array, "cycle"] = jnp.concatenate(
        [jnp.zeros(1, int), best[0] + np.array(_RCUS_OFFSETS), best[1] + np.array(_NORMAL_OFFSETS)]
    ).clip(0, rung_count - 1)
    log_scale = logsumexp(log_terms, axis=0) - math.log(len(log_terms))
    # Where no trial met an error, the weights of the strongest tilt give the scale.
    log_scale = jnp.where(log_scale > -1e299, log_scale, log_normalisers[-1])
    return _Cycle(ladder[rungs], log_normalisers[rungs], log_scale)
