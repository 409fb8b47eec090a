"""The user-centric model, with each cluster's own system solved as the monograph writes it.

Channels are [draws, M, K, N] and matrices [M, K, N, N]. The noise has power 1, and `x`, [K], holds
the uplink powers. Results are rates, log2(1 + SINR), without the pre-log factor.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tests.reference.model import complex_normal


def local_scattering(azimuth, elevation, N, spreads, spacing=0.5, order=80):
    """By Gauss-Hermite quadrature; of trace N."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    weights = np.outer(weights, weights) / (2 * np.pi)
    along = np.sin(azimuth[..., None] + spreads[0] * nodes)[..., :, None]
    phase = (
        2
        * np.pi
        * spacing
        * along
        * np.cos(elevation[..., None] + spreads[1] * nodes)[..., None, :]
    )
    lags = {d: (np.exp(1j * d * phase) * weights).sum((-2, -1)) for d in range(1 - N, N)}
    return np.stack([np.stack([lags[b - a] for b in range(N)], -1) for a in range(N)], -2)


def angles(aps, devices, side, height=10):
    offset = (devices - aps[:, None] + side / 2) % side - side / 2
    distance = np.sqrt((offset**2).sum(2) + height**2)
    return np.arctan2(offset[..., 1], offset[..., 0]), np.arcsin(height / distance)


def pilots_and_clusters(beta, tau):
    (M, K), master = beta.shape, beta.argmax(0)
    pilot, D = np.full(K, -1), np.zeros((M, K), bool)
    for k in range(K):
        pilot[k] = (
            k if k < tau else np.argmin([beta[master[k], pilot == t].sum() for t in range(tau)])
        )
        D[master[k], k] = True
    for t in set(pilot):
        users = np.flatnonzero(pilot == t)
        D[np.arange(M), users[beta[:, users].argmax(1)]] = True
    return pilot, D


class Estimator(NamedTuple):
    A: np.ndarray  # ĥ_mk = A_mk vec(y_m)
    B: np.ndarray
    C: np.ndarray
    cross: np.ndarray  # E[ĥ_mkᴴ h_mi], [m, k, i]


def estimator(R, pilots, rho):
    """MMSE estimation from all τN received samples of an AP, for any pilots."""
    N, tau = R.shape[3], len(pilots)
    spread = np.sqrt(tau * rho) * np.array([np.kron(psi[:, None], np.eye(N)) for psi in pilots.T])
    seen = spread @ R  # E[y h_kᴴ]
    Q = np.eye(tau * N) + (seen @ spread.conj().mT).sum(1)
    A = np.linalg.solve(Q[:, None], seen).conj().mT
    B = A @ seen
    return Estimator(A, B, R - B, np.einsum("mkaz,miza->mki", A, seen).conj())


def send_pilots(rng, R, pilots, rho, draws):
    """Return the true channels and their estimates."""
    (M, K, N, _), tau = R.shape, len(pilots)
    values, vectors = np.linalg.eigh(R)
    roots = vectors * np.sqrt(values.clip(0))[..., None, :]
    H = np.einsum("mkab,dmkb->dmka", roots, complex_normal(rng, draws, M, K, N))
    y = np.sqrt(tau * rho) * (pilots @ H) + complex_normal(rng, draws, M, tau, N)
    A = estimator(R, pilots, rho).A
    return H, np.einsum("mkaz,dmz->dmka", A, y.reshape(draws, M, -1), optimize=True)


def neighbours(D):
    return D.T.astype(int) @ D > 0


def centralized(kind, H_hat, C, D, x):
    """The combiners of mmse, p_mmse, p_rzf or mr; 0 outside the clusters."""
    V, (draws, _, K, N) = np.zeros_like(H_hat), H_hat.shape
    for k in np.flatnonzero(D.any(0)):
        aps, power = D[:, k], x if kind == "mmse" else x * neighbours(D)[k]
        h = H_hat[:, aps].swapaxes(2, 3).reshape(draws, -1, K)
        v = h[:, :, k, None]
        if kind != "mr":
            used = power > 0
            matrix = np.eye(h.shape[1]) + (h[..., used] * power[used]) @ h[..., used].conj().mT
            if kind != "p_rzf":
                matrix += block_diag(*np.tensordot(C[aps], power, (1, 0)))
            v = x[k] * np.linalg.solve(matrix, v)
        V[:, aps, k] = v.reshape(draws, -1, N)
    return V


def local(kind, H_hat, C, D, x):
    """The combiners of local_mmse, lp_mmse or local_mr."""
    V = H_hat * D[:, :, None]
    for m in range(len(D)) if kind != "local_mr" else ():
        h, power = H_hat[:, m].mT, x if kind == "local_mmse" else x * D[m]
        matrix = np.eye(h.shape[1]) + (h * power) @ h.conj().mT + np.tensordot(power, C[m], 1)
        V[:, m, D[m]] = (x[D[m]] * np.linalg.solve(matrix, h[..., D[m]])).mT
    return V


def small_cell(H_hat, C, beta, x):
    return centralized("mmse", H_hat, C, np.arange(len(beta))[:, None] == beta.argmax(0), x)


def products(V, H):
    """v_kᴴ h_i, [draws, k, i]."""
    return stacked(V).conj() @ stacked(H).mT


def stacked(H):
    return H.swapaxes(1, 2).reshape(len(H), H.shape[2], -1)


def mean_rate(powers, noise):
    signal = np.diagonal(powers, axis1=-2, axis2=-1)
    rest = (powers * (1 - np.eye(powers.shape[-1]))).sum(-1) + noise
    return np.log2(1 + signal / np.where(rest > 0, rest, 1)).mean(0)


def standard(V, H_hat, C, x):
    """With the true channels and C = 0, this is the genie's rate."""
    Z = np.eye(V.shape[3]) + np.tensordot(C, x, (1, 0))
    noise = (V.conj() * (V @ Z.mT)).real.sum((1, 3))
    return mean_rate(abs(products(V, H_hat)) ** 2 * x, noise)


class Moments(NamedTuple):
    """Of v_mkᴴ h_mi, [m, k, i]; for a centralized combiner, all APs count as one."""

    u: np.ndarray  # the mean
    s: np.ndarray  # the mean square
    f: np.ndarray  # E‖v_mk‖²


def sampled(V, H, together=False):
    """The monograph's way: plain means, with the true channels."""
    if together:
        V, H = stacked(V)[:, None], stacked(H)[:, None]
    g = V.conj() @ H.mT
    return Moments(g.mean(0), (abs(g) ** 2).mean(0), (abs(V) ** 2).sum(3).mean(0))


def conditional(V, H_hat, C, shared=None, together=False):
    """Ours: the error's part is exact, variances are unbiased, and other pilots' means are 0."""
    (u, s, f), n = sampled(V, H_hat, together), len(V)
    shared = np.ones(u.shape[1:], bool) if shared is None else shared
    s = np.where(shared, abs(u) ** 2 + (s - abs(u) ** 2) * n / (n - 1), s)
    leaks = np.einsum("dmka,miab,dmkb->mki", V.conj(), C, V, optimize=True).real / n
    return Moments(u * shared, s + (leaks.sum(0, keepdims=True) if together else leaks), f)


def of_mr(R, the_estimator, D):
    B, u = the_estimator.B * D[:, :, None, None], the_estimator.cross * D[:, :, None]
    s = np.einsum("mkab,miba->mki", B, R).real + abs(u) ** 2
    return Moments(u, s, np.trace(B, axis1=2, axis2=3).real)


def lsfd(moments, D, x, decoding):
    """The rates, and the weights [M, K]."""
    rate, weights = np.zeros(len(x)), np.zeros(D.shape, complex)
    for k in np.flatnonzero(D.any(0)):
        u, s, f = (array[D[:, k], k] for array in moments)

        def J(power, u=u, s=s, f=f):
            return (u * power) @ u.conj().T + np.diag((s - abs(u) ** 2) @ power + f)

        a = np.ones(len(f))
        if decoding != "none":
            a = np.linalg.solve(J(x if decoding == "optimal" else x * neighbours(D)[k]), u[:, k])
        signal = x[k] * abs(a.conj() @ u[:, k]) ** 2
        rate[k] = np.log2(1 + signal / ((a.conj() @ J(x) @ a).real - signal))
        weights[D[:, k], k] = a
    return rate, weights


def norms(V):
    return (abs(V) ** 2).sum(3).mean(0)


def centralized_powers(V, beta, D, upsilon=-0.5, kappa=0.5):
    """The fractional rule, as each link's share of ρ_d."""
    e, gain = norms(V) / norms(V).sum(0), (beta * D).sum(0) ** upsilon
    load = D @ (gain * e.max(0) ** (1 - kappa))
    return e * gain * e.max(0) ** -kappa / (load[:, None] * D).max(0)


def local_powers(beta, D, upsilon=0.5):
    weight = beta**upsilon * D
    return weight / np.maximum(weight.sum(1, keepdims=True), 1e-300)


def precoders(V, q, f):
    return V * np.sqrt(q / np.where(f > 0, f, 1))[:, :, None]


def downlink_sampled(W, H):
    r = products(H, W)
    signal = abs(np.diagonal(r.mean(0))) ** 2
    return np.log2(1 + signal / ((abs(r) ** 2).mean(0).sum(1) - signal + 1))


def downlink_from(moments, q):
    """The hardening bound when APs fade independently; q is each link's power."""
    u, s, f = moments
    scale = (q / np.where(f > 0, f, 1))[:, :, None]
    coherent = abs((np.sqrt(scale) * u).sum(0)) ** 2
    total = (coherent + (scale * (s - abs(u) ** 2)).sum(0)).sum(0)
    return np.log2(1 + np.diag(coherent) / (total - np.diag(coherent) + 1))


def downlink_genie(W, H):
    return mean_rate(abs(products(H, W)) ** 2, 1)
