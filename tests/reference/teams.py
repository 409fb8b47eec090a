"""Groups and teams, in the form in which Miretti, Björnson and Gesbert publish them.

Shapes are those of `user_centric`. `groups`, [M], holds each AP's group, and `shared`, [K, K], says
which mean gains may differ from 0, or is None.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag


def combiners(H_hat, C, D, x, groups, shared=None, team=True):
    """Each group's combiners. Without `team`, they are its own MMSE combiners, with no weight."""
    V, (draws, _, K, N) = np.zeros_like(H_hat), H_hat.shape
    for k in np.flatnonzero(D.any(0)):
        members = [np.flatnonzero(D[:, k] & (groups == j)) for j in np.unique(groups[D[:, k]])]
        filters, responses = [], []
        for aps in members:
            H = H_hat[:, aps].swapaxes(2, 3).reshape(draws, -1, K) * np.sqrt(x)
            Z = np.eye(H.shape[1]) + block_diag(*np.tensordot(C[aps], x, (1, 0)))
            filters.append(np.linalg.solve(Z + H @ H.conj().mT, H))
            responses.append(
                (H.conj().mT @ filters[-1]).mean(0) * (1 if shared is None else shared)
            )
        targets = np.tile(np.eye(K)[k], len(members))
        if team:  # c_j + Σ_l≠j Π_l c_l = e_k
            rows = range(len(members))
            system = np.block([[np.eye(K) if i == j else responses[i] for i in rows] for j in rows])
            targets = np.linalg.solve(system, targets)
        for aps, F, c in zip(members, filters, targets.reshape(-1, K), strict=True):
            V[:, aps, k] = (F @ c).reshape(draws, -1, N)
    return V


class Moments(NamedTuple):
    """Of each group's output."""

    mean: np.ndarray  # of v_jkᴴ h_ji, [j, k, i]
    variance: np.ndarray
    norms: np.ndarray  # E‖v_mk‖², [M, K]


def moments(V, H_hat, C, groups, shared=None):
    mean, variance = [], []
    for j in np.unique(groups):
        v, h = (
            X[:, groups == j].swapaxes(1, 2).reshape(len(X), X.shape[2], -1) for X in (V, H_hat)
        )
        gains = v.conj() @ h.mT
        mean.append(gains.mean(0) * (1 if shared is None else shared))
        local = V[:, groups == j].transpose(1, 2, 3, 0)
        outer = local.conj() @ local.mT / len(V)
        errors = np.tensordot(outer, C[groups == j], ([0, 2, 3], [0, 2, 3])).real
        variance.append((abs(gains) ** 2).mean(0) - abs(mean[-1]) ** 2 + errors)
    return Moments(np.array(mean), np.array(variance), (abs(V) ** 2).sum(3).mean(0))


def with_lsfd(V, H_hat, C, x, groups, shared=None):
    """The combiners times each group's optimal weight."""
    mean, variance, norms = moments(V, H_hat, C, groups, shared)
    V = V.copy()
    for k in range(len(x)):
        rest = variance[:, k] @ x + np.bincount(groups, norms[:, k])
        matrix = (mean[:, k] * x) @ mean[:, k].conj().T + np.diag(np.where(rest > 0, rest, 1))
        V[:, :, k] *= np.linalg.solve(matrix, mean[:, k, k])[groups, None]
    return V


def coefficients(m):
    """Return b, c and f: SINR_k = b_k x_k / (Σ_i c_ki x_i + Σ_m f_mk)."""
    coherent = abs(m.mean.sum(0)) ** 2
    signal = np.diag(coherent)
    return signal, m.variance.sum(0) + coherent - np.diag(signal), m.norms


def uplink_sinr(m, x):
    b, c, f = coefficients(m)
    return b * x / (c @ x + f.sum(0))


def downlink_sinr(m, q):
    """With the power q_k on the precoder v_k / √E‖v_k‖²."""
    b, c, f = coefficients(m)
    return b * q / f.sum(0) / ((q / f.sum(0)) @ c + 1)


def design(name, H_hat, C, D, x, groups, shared=None):
    """Return the combiners of the processing of that name, and the groups that it works with."""
    groups = {"local_team_mmse": np.arange(len(D)), "mmse": np.zeros(len(D), int)}.get(name, groups)
    V = combiners(H_hat, C, D, x, groups, shared, team=name != "group_mmse")
    return (with_lsfd(V, H_hat, C, x, groups, shared) if name == "group_mmse" else V), groups


def rates(name, H_hat, C, D, x, groups, shared=None):
    """The uplink rates of a processing that is designed for the powers `x`."""
    V, groups = design(name, H_hat, C, D, x, groups, shared)
    return np.log2(1 + uplink_sinr(moments(V, H_hat, C, groups, shared), x))


def downlink_reaches(sinr, H_hat, C, D, groups, rho_d):
    """Whether any precoders give all devices that SINR within the APs' limits, by a cone solver.

    Every precoding coefficient of every draw is an unknown. Groups fade independently.
    """
    import cvxpy as cp

    draws, _, K, N = H_hat.shape
    H, roots = H_hat * np.sqrt(rho_d), np.linalg.cholesky(C * rho_d)
    W = {link: cp.Variable((draws, N), complex=True) for link in zip(*np.nonzero(D), strict=True)}
    limit = cp.Variable()
    rules = [
        cp.norm(cp.vstack([W[m, k] for k in np.flatnonzero(D[m])]), "fro") <= limit * draws**0.5
        for m in np.flatnonzero(D.any(1))
    ]
    for k in range(K):
        noise, means = [np.ones(1)], []
        for i in range(K):
            means.append(0)
            for j in np.unique(groups[D[:, i]]):
                aps = np.flatnonzero(D[:, i] & (groups == j))
                gain = sum(cp.sum(cp.multiply(H[:, m, k].conj(), W[m, i]), axis=1) for m in aps)
                means[i] += cp.sum(gain) / draws
                noise.append((gain - cp.sum(gain) / draws) / draws**0.5)
                noise += [(W[m, i] @ roots[m, k].conj()).flatten("C") / draws**0.5 for m in aps]
        noise += [cp.reshape(means[i], 1, "C") for i in range(K) if i != k]
        rules.append(cp.real(means[k]) >= sinr**0.5 * cp.norm(cp.hstack(noise)))
    problem = cp.Problem(cp.Minimize(limit), rules)
    problem.solve(cp.CLARABEL)
    return problem.value <= 1
