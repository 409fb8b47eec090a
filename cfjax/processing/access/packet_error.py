"""The error probability of a short packet, on a channel that is constant during the packet.

A packet carries b bits in n symbols. After combining, the channel is the scalar r = h x + z, and
the decoder takes the gain to be ĥ. `rcus` gives the random-coding union bound with parameter s
(RCUs) for this mismatched decoder. `normal_approximation` is a simpler estimate from the SINR.

Reference implementation in tests/reference: `access.rcus_by_sampling`.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, ArrayLike, Float

from cfjax.numerics.elementwise import (
    abs_squared,
    at_least,
    at_most,
    safe_divide,
    safe_max,
    safe_sqrt,
)

Errors = Float[Array, "..."]

# The candidates for s, each multiplied by the power of noise and mismatch, noise + |h − ĥ|². The
# best is near ½ at low rates, and near 1 at high rates.
_S_GRID = tuple(2 ** (step / 4) for step in range(-7, 5))
# Beyond this argument, five terms of the Q function's asymptotic series give ten digits.
_ASYMPTOTIC_THRESHOLD = 20


def normal_approximation(sinr: ArrayLike, symbols: ArrayLike, bits: ArrayLike) -> Errors:
    """Return the normal approximation of the packet error probability.

    For b `bits` in n `symbols` at the linear SINR S, it is

        Q((n ln(1 + S) − b ln 2) / √(2nS/(1 + S))).

    The channel dispersion is that of Gaussian codebooks. The result is neither an upper nor a lower
    bound. The arguments broadcast against each other.
    """
    S, n, b = map(jnp.asarray, (sinr, symbols, bits))
    margin = safe_divide(n * jnp.log1p(S) - b * math.log(2), safe_sqrt(2 * n * S / (1 + S)))
    return jnp.where(S == 0, 1, ndtr(-margin))


def rcus(
    gain: ArrayLike,
    believed: ArrayLike,
    noise: ArrayLike,
    symbols: ArrayLike,
    bits: ArrayLike,
    s: ArrayLike | None = None,
) -> Errors:
    """Return the RCUs upper bound on the packet error probability, by saddle-point approximation.

    The channel is r = h x + z, with x ~ CN(0, 1) and Gaussian z. RCUs is the random-coding union
    bound with parameter s, as in Östman, Lancho, Durisi and Sanguinetti, "URLLC with Massive MIMO:
    Analysis and Design at Finite Blocklength", 2021. The arguments broadcast against each other.

    Args:
        gain: the true channel gain h, which may be complex.
        believed: the gain ĥ that the decoder assumes.
        noise: the variance of z.
        symbols: the packet's length in channel uses.
        bits: the packet's payload.
        s: the bound's parameter. The bound holds for any s > 0; by default the best of twelve
            values is taken.
    """
    h, h_hat, noise, n, b = jnp.broadcast_arrays(
        *map(jnp.asarray, (gain, believed, noise, symbols, bits))
    )
    h = h * 1.0  # an integer gain would give the grid of s an integer type too
    # The formulas need positive noise, so its floor is the rounding error of the gain.
    noise = at_least(noise, jnp.finfo(h.dtype).eps ** 2 * abs_squared(h))
    if s is not None:
        return _saddle_point_error(h, h_hat, noise, n, b, jnp.asarray(s))
    s_grid = jnp.array(_S_GRID, abs_squared(h).dtype).reshape(-1, *[1] * h.ndim)
    candidates = safe_divide(s_grid, noise + abs_squared(h - h_hat))
    return -safe_max(-_saddle_point_error(h, h_hat, noise, n, b, candidates))


def information_density_parameters(
    h: Array, h_hat: Array, noise: Array, s: Array
) -> tuple[Array, Array, Array]:
    """Return the parameters U, B and C of one symbol's generalised information density.

    The density has the mean ln U + B in nats, and the moment generating function

        E exp(−ζ density) = U^(−ζ) / (1 + Bζ − Cζ²).

    Args:
        h: the true channel gain.
        h_hat: the gain that the decoder assumes.
        noise: the variance of the noise.
        s: the parameter of the RCUs bound.
    """
    U = 1 + s * abs_squared(h_hat)
    B = s * (abs_squared(h) + noise) / U - s * (abs_squared(h - h_hat) + noise)
    return U, B, s * noise * s * abs_squared(h_hat) / U


def _saddle_point_error(
    h: Array, h_hat: Array, noise: Array, n: Array, b: Array, s: Array
) -> Errors:
    """Return the saddle-point approximation of the RCUs bound for b bits in n symbols, at one s."""
    must_guess = h_hat == 0  # the decoder then learns nothing, and the formulas have no value
    U, B, C = information_density_parameters(h, jnp.where(must_guess, 1, h_hat), noise, s)
    x = b * math.log(2) / n - jnp.log(U)
    # The saddle point ζ is a root of xCζ² − (xB + 2C)ζ + B − x. Of the two forms of the quadratic
    # formula, use the one that does not lose precision by cancellation.
    linear_coefficient = x * B + 2 * C
    root_discriminant = safe_sqrt(x**2 * (B**2 + 4 * C) + 4 * C**2)
    zeta = jnp.where(
        linear_coefficient >= 0,
        safe_divide(2 * (B - x), linear_coefficient + root_discriminant),
        safe_divide(linear_coefficient - root_discriminant, 2 * x * C),
    )
    y = at_most(zeta, 1)
    # P = 1 + By − Cy². At the saddle point, it too has a form that is free of cancellation.
    P = jnp.where(zeta < 1, safe_divide(B**2 + 4 * C, root_discriminant + 2 * C), 1 + B - C)
    kappa = jnp.where(zeta < 1, x, (B - 2 * C) / P)
    omega = safe_sqrt(n * (kappa**2 + 2 * C / P))

    def tail_term(q: Array, m: Array) -> Errors:
        return jnp.exp(n * (y * x - jnp.log(P)) + _log_tilted_tail(q * omega, m))

    # The approximation has three cases: ζ < 0, 0 ≤ ζ ≤ 1 and ζ > 1. The terms' arguments are chosen
    # before they are evaluated, since an unused term could overflow and make the gradient NaN.
    m = jnp.where(zeta > 1, safe_divide(n * (kappa - x), omega), 0)
    first, second = tail_term(jnp.abs(y), m), tail_term(1 - y, -m)
    error = at_most(at_least(jnp.where(zeta < 0, 1 - first, first) + second, 0), 1)
    return jnp.where(must_guess, 1, error)


def _log_tilted_tail(a: Array, m: Array) -> Array:
    """Return ln(exp(am + a²/2) Q(a + m)).

    For a large a + m the two factors nearly cancel, so Q is replaced by its asymptotic series.
    """
    is_far = a + m > _ASYMPTOTIC_THRESHOLD
    t = jnp.where(is_far, a + m, _ASYMPTOTIC_THRESHOLD)
    a_near = jnp.where(is_far, 0, a)
    series = 1 - t**-2 * (1 - 3 * t**-2 * (1 - 5 * t**-2 * (1 - 7 * t**-2)))
    asymptotic = jnp.log(series / (t * math.sqrt(2 * math.pi))) - m**2 / 2
    direct = a_near * m + a_near**2 / 2 + log_ndtr(-(a_near + m), series_order=8)
    return jnp.where(is_far, asymptotic, direct)
