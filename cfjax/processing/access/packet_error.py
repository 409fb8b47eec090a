"""The probability that a short packet is lost, on a channel that is fixed while it lasts.

Plainly, in tests/reference: `access.rcus_by_sampling`.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, ArrayLike, Float

from cfjax.numerics.elementwise import at_least, divide, squared

Errors = Float[Array, "..."]

# s × the power of noise and mismatch. The best is near ½ at low rates, and near 1 at high ones.
_SCALES = tuple(2 ** (step / 4) for step in range(-7, 5))
_FAR_TAIL = 20  # from here on, five terms of the Q function's asymptotic series give ten digits


def normal_approximation(sinr: ArrayLike, symbols: ArrayLike, bits: ArrayLike) -> Errors:
    """Return Q((n ln(1 + S) − b ln 2) / √(2nS/(1 + S))), for b `bits` in n `symbols` at SINR S.

    The dispersion is that of Gaussian codebooks. It is no bound. The arguments broadcast.
    """
    S, n, b = map(jnp.asarray, (sinr, symbols, bits))
    margin = divide(n * jnp.log1p(S) - b * math.log(2), jnp.sqrt(2 * n * S / (1 + S)))
    return jnp.where(S == 0, 1, ndtr(-margin))


def rcus(
    gain: ArrayLike,
    believed: ArrayLike,
    noise: ArrayLike,
    symbols: ArrayLike,
    bits: ArrayLike,
    s: ArrayLike | None = None,
) -> Errors:
    """Return the RCUs upper bound on the packet error, by its saddle point.

    The channel is r = `gain` x + z, with x ~ CN(0, 1) and z ~ CN(0, `noise`), and the decoder takes
    the gain to be `believed`. The bound is that of Östman, Lancho, Durisi and Sanguinetti, "URLLC
    with Massive MIMO: Analysis and Design at Finite Blocklength", 2021. It holds for any `s` > 0;
    by default the best of twelve is taken. The arguments broadcast.
    """
    h, h_hat, noise, n, b = jnp.broadcast_arrays(
        *map(jnp.asarray, (gain, believed, noise, symbols, bits))
    )
    h = h * 1.0  # whole numbers would make the scales whole too
    # The formulas need some noise, and the gain's own rounding is the least that there can be.
    noise = at_least(noise, jnp.finfo(h.dtype).eps ** 2 * squared(h))
    if s is not None:
        return _saddle_point(h, h_hat, noise, n, b, jnp.asarray(s))
    scales = jnp.array(_SCALES, squared(h).dtype).reshape(-1, *[1] * h.ndim)
    return _saddle_point(h, h_hat, noise, n, b, divide(scales, noise + squared(h - h_hat))).min(0)


def information(h: Array, h_hat: Array, noise: Array, s: Array) -> tuple[Array, Array, Array]:
    """Return U, B and C. A symbol's information density has the mean ln U + B.

    Its moment generating function is E exp(−ζ density) = U^(−ζ) / (1 + Bζ − Cζ²).
    """
    U = 1 + s * squared(h_hat)
    B = s * (squared(h) + noise) / U - s * (squared(h - h_hat) + noise)
    return U, B, s * noise * s * squared(h_hat) / U


def _saddle_point(h: Array, h_hat: Array, noise: Array, n: Array, b: Array, s: Array) -> Errors:
    U, B, C = information(h, h_hat, noise, s)
    x = b * math.log(2) / n - jnp.log(U)
    # The saddle point ζ is a root of xCζ² − (xB + 2C)ζ + B − x. Of its two forms, one cancels.
    middle = x * B + 2 * C
    radical = jnp.sqrt(x**2 * (B**2 + 4 * C) + 4 * C**2)
    zeta = jnp.where(
        middle >= 0, divide(2 * (B - x), middle + radical), divide(middle - radical, 2 * x * C)
    )
    y = jnp.minimum(zeta, 1)
    # P = 1 + By − Cy², which at the saddle point has a form that does not cancel either.
    P = jnp.where(zeta < 1, divide(B**2 + 4 * C, radical + 2 * C), 1 + B - C)
    kappa = jnp.where(zeta < 1, x, (B - 2 * C) / P)
    omega = jnp.sqrt(n * (kappa**2 + 2 * C / P))

    def F(q: Any, m: Any = 0) -> Errors:
        return jnp.exp(n * (y * x - jnp.log(P)) + _log_tilted_tail(q * omega, m))

    m = n * (kappa - x) / omega
    error = jnp.select(
        [zeta < 0, zeta <= 1],
        [1 - F(-zeta) + F(1 - zeta), F(zeta) + F(1 - zeta)],
        F(1, m) + F(0, -m),
    )
    return jnp.where(h_hat == 0, 1, jnp.clip(error, 0, 1))  # such a decoder can only guess


def _log_tilted_tail(a: Array, m: Array | int) -> Array:
    """ln(exp(am + a²/2) Q(a + m)). For a large a + m these two factors nearly cancel."""
    far = a + m > _FAR_TAIL
    t = jnp.where(far, a + m, _FAR_TAIL)
    near = jnp.where(far, 0, a)
    series = 1 - t**-2 * (1 - 3 * t**-2 * (1 - 5 * t**-2 * (1 - 7 * t**-2)))
    asymptotic = jnp.log(series / (t * math.sqrt(2 * math.pi))) - m**2 / 2
    direct = near * m + near**2 / 2 + log_ndtr(-(near + m), series_order=8)
    return jnp.where(far, asymptotic, direct)
