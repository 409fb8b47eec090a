"""The library's mathematics in plain NumPy: K×K forms, fast iterations and duality.

Against the baseline, these show what the mathematics gives; against cfjax, what compiling,
batching and acceleration add. Targets must be feasible, and every link present.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

UPLINK_TOL, DOWNLINK_TOL = 1e-6, 1e-3


def _until(step: Callable, state: tuple, tol: float) -> NDArray:
    for _ in range(100_000):
        state, answer, residual = step(*state)
        if residual <= tol:
            return answer
    raise RuntimeError("no convergence")


def _known_and_unknown(A: NDArray) -> tuple[NDArray, NDArray]:
    C = np.linalg.inv(A + np.eye(A.shape[-1]))
    return np.einsum("...kj,...jk->...k", C, A).real, np.einsum("...kk->...k", C).real


def gamma(beta: NDArray, pilots: NDArray, rho_p: float) -> NDArray:
    root = np.sqrt(len(pilots) * rho_p * beta)
    overlap = pilots.conj().T @ pilots
    return beta * _known_and_unknown(root[:, :, None] * root[:, None, :] * overlap)[0]


def sinr_mmse(g_hat: NDArray, error: NDArray, eta: NDArray, rho: float) -> NDArray:
    H = g_hat * np.sqrt(rho * eta / (1 + error @ (rho * eta))[:, None])
    return np.divide(*_known_and_unknown(H.conj().T @ H))


def max_min(g_hat: NDArray, error: NDArray, rho: float) -> NDArray:
    def step(cost: NDArray) -> tuple:
        eta = cost / cost.max()
        sinr = sinr_mmse(g_hat, error, eta, rho)
        return (eta / sinr,), eta, sinr.max() / sinr.min() - 1

    return _until(step, (1 / (abs(g_hat) ** 2).sum(0),), UPLINK_TOL)


def target(g_hat: NDArray, error: NDArray, rho: float, goal: float) -> NDArray:
    def step(eta: NDArray) -> tuple:
        ratio = goal / sinr_mmse(g_hat, error, eta, rho)
        return (eta * ratio,), eta, abs(ratio - 1).max()

    return _until(step, (goal / (rho * (abs(g_hat) ** 2).sum(0)),), UPLINK_TOL)


def random_matrix(gamma: NDArray, error: NDArray, rho: float, goal: float | None = None) -> NDArray:
    """Algorithm 4, or Algorithm 2 without a `goal`."""

    def step(h: NDArray) -> tuple:
        sinr = goal or h.min()
        eta = sinr / h
        new = rho / (1 + gamma @ (rho * eta / (1 + sinr)) + error @ (rho * eta)) @ gamma
        return (new,), eta, abs(new / h - 1).max()

    return _until(step, (rho * gamma.sum(0),), UPLINK_TOL)


def _water(n: NDArray, f: NDArray, total: float) -> tuple[float, NDArray]:
    order = np.argsort(f / n)
    s = np.min((total + np.cumsum(f[order])) / np.cumsum(n[order]))
    return s, np.maximum(f, s * n)


def optimum_42(beta: NDArray, gamma: NDArray, rho: float) -> NDArray:
    A, B = rho * gamma, rho * beta

    def step(w: NDArray, y: NDArray) -> tuple:
        n = np.sqrt(A @ y)
        s, D = _water(n, B @ w, w.sum())
        c, interference = (1 / D) @ A, 1 + (s * n / D) ** 2 @ B
        sinr = s**2 * y * c**2 / interference
        y = interference / c**2
        return (1 / c / np.sum(1 / c), y / y.sum()), sinr.min(), (w * c).max() / sinr.min() - 1

    return _until(step, (1 / A.sum(0), 1 / A.sum(0)), DOWNLINK_TOL)


def optimum_41(beta: NDArray, gamma: NDArray, covariance: NDArray, rho: float) -> NDArray:
    K, a, B = beta.shape[1], np.sqrt(rho * gamma.T), rho * beta
    leak = (covariance * np.sqrt(rho / gamma)[:, None] * (1 - np.eye(K))).transpose(2, 0, 1)
    r = np.concatenate([leak.real, leak.imag], axis=2)

    def step(w: NDArray, y: NDArray, e: NDArray) -> tuple:
        s, D = _water(np.sqrt(y @ e**2), B @ w, w.sum())
        W = r * np.tile(np.sqrt(w), 2)
        left = W.mT * ((e > 0) / D)[:, None]
        z = np.linalg.solve(np.eye(2 * K) + left @ W, left @ a[..., None])
        e = np.maximum(a - (W @ z)[..., 0], 0)
        v = e / D
        c, x = (e * v).sum(1) + (z**2).sum((1, 2)), s * np.sqrt(y)[:, None] * v
        x /= np.maximum(np.linalg.norm(x, axis=0), 1)
        interference = 1 + (x**2).sum(0) @ B + ((x[:, None] @ r) ** 2).reshape(-1, K).sum(0)
        worst = np.min((a * x).sum(1) ** 2 / interference)
        y = interference / (a * v).sum(1) ** 2
        return (1 / c / np.sum(1 / c), y / y.sum(), e), worst, (w * c).max() / worst - 1

    return _until(step, (1 / (a**2).sum(1), 1 / (a**2).sum(1), a), DOWNLINK_TOL)
