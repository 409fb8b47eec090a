"""Activity detection by expectation propagation over all APs, and the genie's bound.

Antenna n of AP m receives y_mn = Σ_k ψ_k x_mnk + w. The noise w has power 1, and x_mnk is 0, or for
an active device CN(0, p_mk) with p = τρ_p β.

Plainly, in tests/reference: `access.expectation_propagation`, `access.genie`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.errors import InputError
from cfjax.numerics import hermitian, iteration
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import complex_of, squared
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

Received = Inexact[Array, "antennas tau"]
Amplitudes = Inexact[Array, "M N K"]

# Beside a very strong device, rounding hides the weak ones.
_MOST_ROUNDING = 0.125  # p times the machine epsilon
_TOLERANCE = 0.01  # on the probabilities, in two steps in a row
_STEPS, _DAMPING = 40, 0.7
_MORE_STEPS, _MORE_DAMPING = 80, 0.3  # from the start again, for one large array


class Detection(NamedTuple):
    """A device counts as detected if its `probability` is above ½."""

    probability: PerDevice  # of being active
    log_ratio: PerDevice  # of the likelihoods, without the prior. It ranks where that saturates
    status: Integer


class _Belief(NamedTuple):
    """Each x_mnk is taken to be CN(r_mnk, v_mk) when the other devices are judged."""

    v: Links
    r: Amplitudes


class _View(NamedTuple):
    """With the others removed as believed, x_mnk is seen as z_mnk, in noise of variance c_mk."""

    z: Amplitudes
    c: Links
    g: Links  # p/(p + c)
    e: Links  # (g/c) Σ_n |z|²
    log_ratio: PerDevice


class _State(NamedTuple):
    belief: _Belief
    probability: PerDevice
    log_ratio: PerDevice
    calm: Integer  # steps in a row that changed little
    step: Integer


@public
def detect(
    y: Received,
    beta: Links,
    pilots: Pilots,
    rho_p: Number,
    prior: NumberPerDevice,
    *,
    steps: int = 0,
) -> Detection:
    """Return each device's probability of being active, by expectation propagation.

    A step costs about 2MKτ² multiply-adds, and updates all devices at once. If 40 steps do not
    settle, it starts again with shorter ones, and after 80 of those the status is `UNSETTLED`.

    Args:
        y: the received pilots, [M·N, τ], with an AP's rows adjacent and noise of power 1.
        beta: the gains of all K devices that may be active, [M, K], linear.
        pilots: theirs, [τ, K], with columns of length 1.
        rho_p: the pilot power over the noise power.
        prior: the probability of being active; one number, or one a device.
        steps: take exactly this many, with no stop and no second start.
    """
    if steps < 0:
        raise InputError(f"detect: steps={steps} must be positive, or 0 to stop when settled.")
    p = believed_snr(beta, pilots, rho_p)
    N = antennas_of(y, beta)
    view = _viewer(y, p, pilots)
    log_odds = jnp.log(prior) - jnp.log1p(-prior)
    start = _Belief(prior * p, jnp.zeros((len(p), N, p.shape[1]), complex_of(p.dtype)))

    def advance(state: _State) -> _State:
        again = (state.step >= _STEPS) & (not steps)
        v, r = state.belief
        z, c, g, e, log_ratio = view(state.belief)
        pi = jax.nn.sigmoid(log_ratio + log_odds)
        # The posterior has the mean πgz and the variance cw. Dividing out the view leaves these.
        w = jnp.minimum(pi * g * (1 + (1 - pi) * e / N), g)
        d = jnp.maximum(1 - w, c / (p + c))
        mu = jnp.where(again, _MORE_DAMPING, _DAMPING).astype(p.dtype)
        belief = _Belief(v + mu * (c * w / d - v), r + mu * (((pi * g - w) / d)[:, None] * z - r))
        belief = iteration.select((state.step + 1 == _STEPS) & (not steps), start, belief)
        calm = jnp.where(abs(pi - state.probability).max() <= _TOLERANCE, state.calm + 1, 0)
        return _State(belief, pi, log_ratio, calm, state.step + 1)

    def going(state: _State) -> Flag:
        if steps:
            return state.step < steps
        sound = ~jnp.isnan(state.log_ratio).any()
        return (state.calm < 2) & (state.step < _STEPS + _MORE_STEPS) & sound

    zeros = jnp.zeros_like(p[0])
    zero = jnp.int32(0)
    # The first step's inverses do not depend on y. Outside the loop, a network's draws share them.
    first = advance(_State(start, zeros + prior, zeros, zero, zero))
    end = jax.lax.while_loop(going, advance, first)
    return finished(end.probability, end.log_ratio, p, settled=end.calm >= 2)


@public
def genie(
    y: Received,
    beta: Links,
    pilots: Pilots,
    rho_p: Number,
    prior: NumberPerDevice,
    active: Float[Array, "K"],
) -> Detection:
    """Return the best test of each device when it is told which of the others are `active`, [K].

    No detector of independent activities does better. The other arguments are those of `detect`.
    """
    p = believed_snr(beta, pilots, rho_p)
    N = antennas_of(y, beta)
    known = _Belief(active * p, jnp.zeros((len(p), N, p.shape[1]), complex_of(p.dtype)))
    log_ratio = _viewer(y, p, pilots)(known).log_ratio
    return finished(jax.nn.sigmoid(log_ratio + jnp.log(prior) - jnp.log1p(-prior)), log_ratio, p)


def believed_snr(beta: Links, pilots: Pilots, rho_p: Number) -> Links:
    """Return p, capped where the precision runs out. The cap keeps a flagged result finite."""
    return jnp.minimum(len(pilots) * rho_p * beta, _most_snr(beta))


def _most_snr(like: Array) -> Number:
    return _MOST_ROUNDING / jnp.finfo(like.dtype).eps


def antennas_of(y: Received, beta: Links) -> int:
    """Return N."""
    if len(y) % len(beta):
        raise InputError(
            f"y has {len(y)} rows, which beta's {len(beta)} APs cannot share equally. It needs a "
            "row for each antenna, [M·N, τ]."
        )
    return len(y) // len(beta)


def finished(
    probability: PerDevice, log_ratio: PerDevice, p: Links, settled: Flag | bool = True
) -> Detection:
    """Add the status. It is `IMPRECISE` once p is above 60 dB in float32, or 147 dB in float64."""
    status = jnp.where(settled, Status.CONVERGED.value, Status.UNSETTLED.value)
    status = jnp.where(p.max() >= _most_snr(p), Status.IMPRECISE.value, status)
    sound = jnp.isfinite(probability + log_ratio).all() & (p.min() >= 0)
    status = jnp.where(sound, status, Status.NOT_FINITE.value).astype(jnp.int32)
    return Detection(probability, log_ratio, status)


def _viewer(y: Received, p: Links, pilots: Pilots) -> Callable[[_Belief], _View]:
    M, K = p.shape
    tau = len(pilots)
    y = y.reshape(M, -1, tau)
    # Sums of ψψᴴ, and forms ψᴴWψ, are then one real product each.
    outer = hermitian.pack(pilots.T[:, :, None] * pilots.T.conj()[:, None, :]).reshape(K, -1)
    energy = squared(pilots).sum(0)
    block = CACHE_BYTES // (4 * tau**2 * p.dtype.itemsize)

    def view(belief: _Belief) -> _View:
        """W = (I + Σ_k v_k ψ_k ψ_kᴴ)⁻¹, s = ψᴴWψ and t = ψᴴW(y − Ψr), at each AP."""
        v, r = belief
        sums = (v @ outer).reshape(M, tau, tau)
        W = map_rows(lambda one: hermitian.shifted_inverse(one)[0], sums, block)
        least = energy / (1 + v @ energy)[:, None]  # s is never below it, but for rounding
        s = jnp.where(energy > 0, jnp.maximum(W.reshape(M, -1) @ outer.T, least), 1)
        t = (y - r @ pilots.T) @ jax.vmap(hermitian.unpack)(W).mT @ pilots.conj()
        z = r + t * (1 / s)[:, None]
        c = jnp.maximum(1 / s - v, 1 / energy)
        c = jnp.minimum(c, jnp.finfo(c.dtype).max / 4)  # a device without a pilot is not seen
        g = p / (p + c)
        e = g / c * squared(z).sum(1)
        return _View(z, c, g, e, (e - y.shape[1] * jnp.log1p(p / c)).sum(0))

    return view
