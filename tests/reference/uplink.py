"""Uplink SINRs and Algorithms 1–4, with M×M matrices.

The printed stopping rules are absolute. These stop when the SINRs are within a relative `tol` of
their goals, which is the library's rule, so both work to the same accuracy.
"""

import numpy as np

U_POOR = 1e-8
CAP = 1_000_000


def omega(g_hat, error, power):
    """Σ_k ρ_k η_k J_k + I, with J of (22)."""
    return (g_hat * power) @ g_hat.conj().T + np.diag(error @ power + 1)


def d_values(g_hat, error, eta, rho):
    """(23)."""
    return rho * (g_hat.conj() * np.linalg.solve(omega(g_hat, error, rho * eta), g_hat)).sum(0).real


def combiner_mmse(g_hat, error, eta, rho):
    """(11)."""
    return np.sqrt(rho * eta) * np.linalg.solve(omega(g_hat, error, rho * eta), g_hat)


def sinr_mmse(g_hat, error, eta, rho):
    """(12)."""
    share = eta * d_values(g_hat, error, eta, rho)
    return share / (1 - share)


def sinr_combiner(v, g_hat, error, eta, rho):
    """(9)."""
    sinr = np.empty(len(eta))
    for k in range(len(eta)):
        others = np.arange(len(eta)) != k
        matrix = (g_hat * (rho * eta * others)) @ g_hat.conj().T + np.diag(error @ (rho * eta) + 1)
        signal = (rho * eta)[k] * abs(v[:, k].conj() @ g_hat[:, k]) ** 2
        sinr[k] = signal / (v[:, k].conj() @ matrix @ v[:, k]).real
    return sinr


def matrix_t(gamma, error, eta, rho, without=None, tol=1e-13):
    """The diagonal of (14), or of (18) without one device."""
    M, K = gamma.shape
    D, e, kept = error @ (rho * eta) + 1, np.full(K, float(M)), np.arange(K) != without
    for _ in range(CAP):
        T = 1 / (gamma @ (kept * rho * eta / (1 + e)) / M + D / M)
        e, old = rho * eta * (T @ gamma) / M, e
        if np.all(np.abs(e - old) <= tol * e):
            return T
    raise RuntimeError("(16) did not converge")


def sinr_rm1(gamma, error, eta, rho, tol=1e-13):
    """(13)."""
    return rho * eta * (matrix_t(gamma, error, eta, rho, tol=tol) @ gamma) / len(gamma)


def sinr_rm2(gamma, error, eta, rho):
    """(17)."""
    traces = [matrix_t(gamma, error, eta, rho, k) @ gamma[:, k] for k in range(len(eta))]
    return rho * eta * np.array(traces) / len(gamma)


def algorithm_1(g_hat, error, rho, u=None, nu=1.0, tol=1e-6):
    K = g_hat.shape[1]
    u = np.full(K, K**-0.5) if u is None else u
    d = d_values(g_hat, error, np.ones(K), rho * nu)
    for _ in range(CAP):
        eta = np.min(d / u) * u / d
        d = d_values(g_hat, error, eta, rho * nu)
        goal = np.min(d / u) * u
        ratio = eta * d / (1 - eta * d) * (1 - goal) / goal
        if ratio.max() <= ratio.min() * (1 + tol):
            return eta
    raise RuntimeError("Algorithm 1 did not converge")


def update_t(gamma, error, rho, alpha_u, traces):
    """(28), with B − ξΓ/(1+ξ) written as error + Γ/(1+ξ)."""
    M = len(gamma)
    weight, xi = rho * alpha_u / traces, rho * alpha_u / M
    return 1 / ((error @ weight + gamma @ (weight / (1 + xi))) / M + 1 / M)


def algorithm_2(gamma, error, rho, u=None, nu=1.0, tol=1e-6):
    K = gamma.shape[1]
    u = np.full(K, K**-0.5) if u is None else u
    traces = matrix_t(gamma, error, np.ones(K), rho * nu, tol=tol) @ gamma
    for _ in range(CAP):
        alpha = np.min(nu * traces / u)
        traces, old = update_t(gamma, error, rho, alpha * u, traces) @ gamma, traces
        if np.abs(traces / old - 1).max() <= tol:
            return np.min(nu * traces / u) / (nu * traces / u)
    raise RuntimeError("Algorithm 2 did not converge")


def _two_stages(stage, K, full_power_sinr, target):
    eta = stage(np.ones(K))
    if eta is not None and eta.max() <= 1:
        return eta
    good = full_power_sinr() >= target
    if not good.any():
        return np.zeros(K)
    u_good = np.sqrt((1 - U_POOR**2 * (~good).sum()) / good.sum())  # (26)
    return stage(np.where(good, 1, U_POOR / u_good))


def _diverged(eta, new_eta):
    return eta.max() > 1e12 or (eta.max() > 1 and np.all(new_eta >= eta))


def algorithm_3(g_hat, error, rho, target, nu=1.0, tol=1e-6):
    K = g_hat.shape[1]
    d_full = d_values(g_hat, error, np.ones(K), rho * nu)

    def stage(u):
        alpha, d = target / (1 + target) * u, d_full
        for _ in range(CAP):
            eta = alpha / d
            d = d_values(g_hat, error, eta, rho * nu)
            if _diverged(eta, alpha / d):
                return None
            if np.abs(eta * d / (1 - eta * d) * (1 - alpha) / alpha - 1).max() <= tol:
                return eta
        raise RuntimeError("Algorithm 3 did not converge")

    return _two_stages(stage, K, lambda: d_full / (1 - d_full), target)


def algorithm_4(gamma, error, rho, target, nu=1.0, tol=1e-6):
    M, K = gamma.shape
    full = matrix_t(gamma, error, np.ones(K), rho * nu, tol=tol) @ gamma

    def stage(u):
        alpha, traces = target * M / rho * u, full
        for _ in range(CAP):
            traces, old = update_t(gamma, error, rho, alpha, traces) @ gamma, traces
            if _diverged(alpha / (nu * old), alpha / (nu * traces)):
                return None
            if np.abs(traces / old - 1).max() <= tol:
                return alpha / (nu * traces)
        raise RuntimeError("Algorithm 4 did not converge")

    return _two_stages(stage, K, lambda: rho * nu * full / M, target)
