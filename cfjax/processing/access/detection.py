"""Activity detection by expectation propagation over all APs, and the genie-aided bound.

In grant-free access, the receiver must find the active devices from the received pilots before it
decodes their data. Antenna n of AP m receives

    y_mn = Σ_k ψ_k x_mnk + w.

The noise w has power 1. x_mnk is 0 for an idle device, and CN(0, p_mk) for an active one, where
p = τρ_p β. Expectation propagation replaces each of these Bernoulli-Gaussian priors by a Gaussian
belief, and alternates between updating the beliefs and the probabilities of activity.

Reference implementation in tests/reference: `access.expectation_propagation`, `access.genie`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.errors import InputError
from cfjax.numerics import hermitian, iteration
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import abs_squared, to_complex_dtype
from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import (
    Flag,
    Integer,
    Links,
    Number,
    NumberPerDevice,
    PerDevice,
    Pilots,
)
from cfjax.status import Status

Received = Inexact[Array, "antennas tau"]  # the received pilots y
Amplitudes = Inexact[Array, "M N K"]  # one complex value for each x_mnk

# The limit on p times the machine epsilon. Above it, a strong device's rounding hides weak ones.
_MAX_ROUNDING_ERROR = 0.125
# The iteration has converged once no probability changes by more than this in two steps in a row.
_TOLERANCE = 0.01
# The updates are damped: the step size is the weight of the new belief against the old one.
_STEPS, _STEP_SIZE = 40, 0.7
# A second attempt starts afresh with smaller steps, which a single large antenna array can need.
_RESTART_STEPS, _RESTART_STEP_SIZE = 80, 0.3


class Detection(NamedTuple):
    """A detector's result. A device counts as detected if its `probability` is above ½."""

    probability: PerDevice  # the posterior probability of being active
    # The log-likelihood ratio of active to idle, without the prior. It still ranks the devices
    # where `probability` has saturated at 0 or 1.
    log_ratio: PerDevice
    status: Integer  # a `cfjax.Status`


class _Belief(NamedTuple):
    """The Gaussian CN(r_mnk, v_mk) that stands in for x_mnk when the other devices are tested."""

    v: Links
    r: Amplitudes


class _Cavity(NamedTuple):
    """What the received pilots say about each device, given the beliefs about all the others.

    This is the cavity distribution: x_mnk is observed as z_mnk, in Gaussian noise of variance c_mk.
    """

    z: Amplitudes
    c: Links
    wiener_gain: Links  # p/(p + c): for an active device, the MMSE estimate of x is this times z
    e: Links  # (wiener_gain/c) Σ_n |z|², the part of AP m's log-likelihood ratio that depends on y
    log_ratio: PerDevice  # summed over the APs


class _State(NamedTuple):
    """The state of the expectation propagation loop."""

    belief: _Belief
    probability: PerDevice
    log_ratio: PerDevice
    stable_steps: Integer  # consecutive steps in which every change was within the tolerance
    step: Integer


@public
def detect(
    y: Received,
    beta: Links,
    pilots: Pilots,
    rho_p: NumberPerDevice,
    prior: NumberPerDevice,
    *,
    steps: int = 0,
) -> Detection:
    """Return each device's probability of being active, by expectation propagation.

    A step updates all devices at once, and costs about 2MKτ² multiply-adds. If the probabilities
    have not converged after 40 steps, the iteration restarts with stronger damping. If they have
    not converged after 80 more, the status is `UNSETTLED`.

    Args:
        y: the received pilots, [M·N, τ], with an AP's rows adjacent and noise of power 1.
        beta: the large-scale fading gains of all K devices that may be active, [M, K], linear.
        pilots: those devices' pilots, [τ, K], with columns of unit norm.
        rho_p: the pilot power over the noise power: one number, or one per device.
        prior: the prior probability of being active; one number, or one per device.
        steps: if positive, take exactly this many steps, with no early stop and no restart.
    """
    if steps < 0:
        raise InputError(f"detect: steps={steps} must be positive, or 0 to stop at convergence.")
    p = capped_pilot_snr(beta, pilots, rho_p)
    N = antennas_per_ap(y, beta)
    cavity_given = _cavity_function(y, p, pilots)
    log_odds = jnp.log(prior) - jnp.log1p(-prior)
    initial_belief = _Belief(
        prior * p, jnp.zeros((len(p), N, p.shape[1]), to_complex_dtype(p.dtype))
    )

    def advance(state: _State) -> _State:
        restarted = (state.step >= _STEPS) & (not steps)
        v, r = state.belief
        z, c, wiener_gain, e, log_ratio = cavity_given(state.belief)
        pi = jax.nn.sigmoid(log_ratio + log_odds)
        # With π the probability of being active, the posterior of x has mean π · wiener_gain · z
        # and variance c · variance_factor. Dividing it by the cavity distribution gives the new
        # belief, of variance c · variance_factor/d with d = 1 − variance_factor. That would be
        # infinite or negative for a factor of 1 or more. Clipping the factor at the Wiener gain
        # limits the belief's variance to p, that of a device which is certainly active.
        variance_factor = jnp.minimum(pi * wiener_gain * (1 + (1 - pi) * e / N), wiener_gain)
        # c/(p + c) is 1 − wiener_gain. It keeps d positive where the Wiener gain rounds to 1.
        d = jnp.maximum(1 - variance_factor, c / (p + c))
        step_size = jnp.where(restarted, _RESTART_STEP_SIZE, _STEP_SIZE).astype(p.dtype)
        belief = _Belief(
            v + step_size * (c * variance_factor / d - v),
            r + step_size * (((pi * wiener_gain - variance_factor) / d)[:, None] * z - r),
        )
        belief = iteration.select((state.step + 1 == _STEPS) & (not steps), initial_belief, belief)
        stable_steps = jnp.where(
            abs(pi - state.probability).max() <= _TOLERANCE, state.stable_steps + 1, 0
        )
        return _State(belief, pi, log_ratio, stable_steps, state.step + 1)

    def should_continue(state: _State) -> Flag:
        if steps:
            return state.step < steps
        is_valid = ~jnp.isnan(state.log_ratio).any()
        return (state.stable_steps < 2) & (state.step < _STEPS + _RESTART_STEPS) & is_valid

    zeros = jnp.zeros_like(p[0])
    zero = jnp.int32(0)
    # The first step's matrix inverses do not depend on y. Taking that step outside the loop lets
    # all of a network's draws share them.
    first_state = advance(_State(initial_belief, zeros + prior, zeros, zero, zero))
    final_state = jax.lax.while_loop(should_continue, advance, first_state)
    return detection_with_status(
        final_state.probability, final_state.log_ratio, p, settled=final_state.stable_steps >= 2
    )


@public
def genie(
    y: Received,
    beta: Links,
    pilots: Pilots,
    rho_p: NumberPerDevice,
    prior: NumberPerDevice,
    active: Float[Array, "K"],
) -> Detection:
    """Return the optimal test of each device, given the true activity of all the other devices.

    This is a bound: if activities are independent, no detector does better. `active`, [K], is 1 for
    an active device and 0 for an idle one. The other arguments are those of `detect`.
    """
    p = capped_pilot_snr(beta, pilots, rho_p)
    N = antennas_per_ap(y, beta)
    true_belief = _Belief(active * p, jnp.zeros((len(p), N, p.shape[1]), to_complex_dtype(p.dtype)))
    log_ratio = _cavity_function(y, p, pilots)(true_belief).log_ratio
    return detection_with_status(
        jax.nn.sigmoid(log_ratio + jnp.log(prior) - jnp.log1p(-prior)), log_ratio, p
    )


def capped_pilot_snr(beta: Links, pilots: Pilots, rho_p: NumberPerDevice) -> Links:
    """Return the pilot SNRs p = τρ_p β, capped at the largest that the precision can resolve.

    The cap keeps the result finite; `detection_with_status` then flags it as `IMPRECISE`.
    """
    return jnp.minimum(len(pilots) * rho_p * beta, _max_snr(beta))


def _max_snr(array: Array) -> Number:
    """Return the largest pilot SNR that the precision of `array` can resolve."""
    return _MAX_ROUNDING_ERROR / jnp.finfo(array.dtype).eps


def antennas_per_ap(y: Received, beta: Links) -> int:
    """Return the number of antennas per AP, N, after checking that `y` has M·N rows."""
    if len(y) % len(beta):
        raise InputError(
            f"y has {len(y)} rows, which beta's {len(beta)} APs cannot share equally. It needs a "
            "row for each antenna, [M·N, τ]."
        )
    return len(y) // len(beta)


def detection_with_status(
    probability: PerDevice, log_ratio: PerDevice, p: Links, settled: Flag | bool = True
) -> Detection:
    """Return a detector's result as a `Detection`, with its status.

    The status is `NOT_FINITE` if a result is not finite or an SNR is negative. Otherwise it is
    `IMPRECISE` if a pilot SNR `p` is above 60 dB in float32 or 147 dB in float64, and failing that
    `UNSETTLED` if the detector has not `settled`.
    """
    status = jnp.where(settled, Status.CONVERGED.value, Status.UNSETTLED.value)
    status = jnp.where(p.max() >= _max_snr(p), Status.IMPRECISE.value, status)
    is_valid = jnp.isfinite(probability + log_ratio).all() & (p.min() >= 0)
    status = jnp.where(is_valid, status, Status.NOT_FINITE.value).astype(jnp.int32)
    return Detection(probability, log_ratio, status)


def _cavity_function(y: Received, p: Links, pilots: Pilots) -> Callable[[_Belief], _Cavity]:
    """Return the function that computes every device's `_Cavity` from the current beliefs."""
    M, K = p.shape
    tau = len(pilots)
    y = y.reshape(M, -1, tau)
    # With ψψᴴ packed, its weighted sums and the quadratic forms ψᴴWψ are one real product each.
    pilot_outers = hermitian.pack(pilots.T[:, :, None] * pilots.T.conj()[:, None, :]).reshape(K, -1)
    pilot_energy = abs_squared(pilots).sum(0)
    aps_per_block = CACHE_BYTES // (4 * tau**2 * p.dtype.itemsize)

    def cavity(belief: _Belief) -> _Cavity:
        """Use W = (I + Σ_k v_k ψ_k ψ_kᴴ)⁻¹, s = ψᴴWψ and t = ψᴴW(y − Ψr) at each AP."""
        v, r = belief
        signal_covariances = (v @ pilot_outers).reshape(M, tau, tau)
        W = map_rows(
            lambda covariance: hermitian.shifted_inverse(covariance)[0],
            signal_covariances,
            aps_per_block,
        )
        min_s = pilot_energy / (1 + v @ pilot_energy)[:, None]  # only rounding can go below this
        s = jnp.where(pilot_energy > 0, jnp.maximum(W.reshape(M, -1) @ pilot_outers.T, min_s), 1)
        t = (y - r @ pilots.T) @ jax.vmap(hermitian.unpack)(W).mT @ pilots.conj()
        z = r + t * (1 / s)[:, None]
        c = jnp.maximum(1 / s - v, 1 / pilot_energy)
        c = jnp.minimum(c, jnp.finfo(c.dtype).max / 4)  # c is infinite for an all-zero pilot
        wiener_gain = p / (p + c)
        e = wiener_gain / c * abs_squared(z).sum(1)
        return _Cavity(z, c, wiener_gain, e, (e - y.shape[1] * jnp.log1p(p / c)).sum(0))

    return cavity
