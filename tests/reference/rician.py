"""Rician fading and any other channel, by simulating the pilots. Shapes are `user_centric`'s.

`los` is h̄, [M, K, N], with any fixed phases in it. The regime is a value of `fading.phase`.
"""

import numpy as np

from tests.reference import user_centric
from tests.reference.model import complex_normal
from tests.reference.user_centric import Moments


def second_moment(R, los):
    return R + los[..., :, None] * los[..., None, :].conj()


def estimator(R, los, pilots, rho, regime):
    return user_centric.estimator(second_moment(R, los) if regime == "unknown" else R, pilots, rho)


def draw(rng, R, los, regime, draws):
    """Return the channels, and the lines of sight in them."""
    values, vectors = np.linalg.eigh(R)
    roots = vectors * np.sqrt(values.clip(0))[..., None, :]
    scattered = np.einsum(
        "mkab,dmkb->dmka", roots, complex_normal(rng, draws, *los.shape), optimize=True
    )
    phases = rng.uniform(0, 2 * np.pi, (draws, *los.shape[:2], 1)) * (regime != "fixed")
    sight = np.exp(1j * phases) * los
    return scattered + sight, sight


def received(rng, H, pilots, rho):
    """y, [draws, M, τ, N]."""
    signal = np.sqrt(len(pilots) * rho) * (pilots @ H)
    return signal + complex_normal(rng, *signal.shape)


def estimate(A, y, pilots, rho, known=None):
    """`known` is the part of the channels that the receiver need not estimate."""
    if known is not None:
        return known + estimate(A, y - np.sqrt(len(pilots) * rho) * (pilots @ known), pilots, rho)
    return np.einsum("mkaz,dmz->dmka", A, y.reshape(*y.shape[:2], -1), optimize=True)


def least_squares(y, pilots, rho):
    return pilots.conj().T @ y / np.sqrt(len(pilots) * rho)


def send_pilots(rng, R, los, pilots, rho, regime, draws):
    """Return the true channels and their estimates."""
    H, sight = draw(rng, R, los, regime, draws)
    A, known = estimator(R, los, pilots, rho, regime).A, None if regime == "unknown" else sight
    return H, estimate(A, received(rng, H, pilots, rho), pilots, rho, known)


def of_mr(R, los, pilots, rho, regime):
    """The moments of ĥ_mkᴴ h_mi in closed form, for any pilots."""
    (A, B, _, c), whole = estimator(R, los, pilots, rho, regime), second_moment(R, los)
    w, f = np.einsum("mkab,miba->mki", B, whole).real, np.trace(B, axis1=2, axis2=3).real
    if regime == "unknown":
        heard = np.sqrt(len(pilots) * rho) * np.einsum("ti,mib->mitb", pilots, los)
        part = np.einsum("mia,mkaz,miz->mki", los.conj(), A, heard.reshape(*los.shape[:2], -1))
        return Moments(c, abs(c) ** 2 + w - abs(part) ** 2, f)
    w = w + np.einsum("mka,miab,mkb->mki", los.conj(), R, los).real
    products = los.conj() @ los.mT
    coherent = products if regime == "fixed" else products * np.eye(los.shape[1])
    u = c + coherent
    return Moments(u, abs(u) ** 2 + w + abs(products - coherent) ** 2, f + (abs(los) ** 2).sum(2))


def joint_lsfd(V, H, D, x, decoding="optimal"):
    """The rates and the weights when J is sampled whole, so that APs may fade together."""
    rate, weights = np.zeros(len(x)), np.zeros(D.shape, complex)
    for k in np.flatnonzero(D.any(0)):
        v = V[:, D[:, k], k]
        b = np.einsum("dma,dmia->dmi", v.conj(), H[:, D[:, k]])

        def J(power, b=b, v=v):
            noise = np.diag((abs(v) ** 2).sum(2).mean(0))
            return ((b * power) @ b.conj().mT).mean(0) + noise

        u, a = b[:, :, k].mean(0), np.ones(v.shape[1])
        if decoding != "none":
            near = 1 if decoding == "optimal" else user_centric.neighbours(D)[k]
            a = np.linalg.solve(J(x * near), u)
        signal = x[k] * abs(a.conj() @ u) ** 2
        rate[k] = np.log2(1 + signal / ((a.conj() @ J(x) @ a).real - signal))
        weights[D[:, k], k] = a
    return rate, weights


def hardening(V, H, x):
    """Of a centralized combiner."""
    everyone = np.ones((1, len(x)), bool)
    return user_centric.lsfd(user_centric.sampled(V, H, together=True), everyone, x, "none")[0]
