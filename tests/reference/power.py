"""Power control from coefficients, the usual ways: cone programs, WMMSE, a general optimiser.

A device problem is (b, c, E): SINR = b x / (1 + c x) under E x ≤ 1. A link problem is (a, V, r).
"""

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse


def device_sinr(b, c, x):
    return b * x / (1 + c @ x)


def link_sinr(a, V, r, x):
    """`x` holds the amplitudes."""
    leaks = abs(np.einsum("mki,mi->ki", r, x)) ** 2 * (1 - np.eye(a.shape[1]))
    return (a * x).sum(0) ** 2 / (1 + np.einsum("mki,mi->k", V, x**2) + leaks.sum(1))


def _bisect(feasible, low, high, tol):
    while high > low * (1 + tol):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if feasible(middle) else (low, middle)
    return low, high


def device_max_min(b, c, E, tol=1e-5):
    """Bisect over linear programs; return the bracket."""

    def feasible(t):
        rows = np.vstack([t * c / b[:, None] - np.eye(len(b)), E])
        bounds = np.r_[-t / b, np.ones(len(E))]
        scale = np.r_[b / t, np.ones(len(E))][:, None]
        return optimize.linprog(0 * b, rows * scale, bounds * scale[:, 0]).status == 0

    low = device_sinr(b, c, np.ones(len(b)) / E.sum(1).max()).min()
    return _bisect(feasible, low, (b / E.max(0)).min(), tol)


def link_max_min(a, V, r, tol=1e-3):
    """Bisect over cone programs by Clarabel, built once, on the served links only."""
    K, (aps, devices) = a.shape[1], np.nonzero(a)
    x, margin, inverse_root = (
        cp.Variable(len(aps), nonneg=True),
        cp.Variable(),
        cp.Parameter(nonneg=True),
    )
    start = np.sqrt(a / np.maximum(a.sum(1, keepdims=True), 1e-300))
    constraints = [cp.SOC(1, x[np.flatnonzero(aps == m)]) for m in np.unique(aps)]
    for k in range(K):
        scale = (1 + (V[:, k] * start**2).sum()) ** -0.5
        leaks = sparse.csr_array(
            (r[aps, k, devices] * (devices != k), (devices, np.arange(len(aps))))
        )
        leaks.eliminate_zeros()
        leaks = leaks[np.flatnonzero(np.diff(leaks.indptr))]
        terms = [np.array([scale]), cp.multiply(scale * np.sqrt(V[aps, k, devices]), x)]
        terms += [scale * part @ x for part in (leaks.real, leaks.imag) if leaks.nnz]
        signal = inverse_root * (scale * (a[aps, devices] * (devices == k)) @ x)
        constraints.append(cp.SOC(signal - margin, cp.hstack(terms)))
    problem = cp.Problem(cp.Maximize(margin), constraints)

    def feasible(t):
        inverse_root.value = t**-0.5
        problem.solve(cp.CLARABEL, direct_solve_method="faer", max_threads=1)
        assert problem.status.startswith("optimal")
        return margin.value >= 0

    own = np.diagonal(V, axis1=1, axis2=2)
    alone = np.minimum(a.sum(0) ** 2, (a**2 / np.maximum(own, 1e-300)).sum(0))
    return _bisect(feasible, link_sinr(a, V, r, start).min(), alone.min(), tol)


def _settled(values, tol):
    return len(values) > 1 and values[-1] - values[-2] <= tol * values[-1]


def uplink_wmmse(b, c, weights=1, tol=1e-7):
    x, values = np.ones(len(b)), []
    while not _settled(values, tol):
        sinr = device_sinr(b, c, x)
        values.append((weights * np.log2(1 + sinr)).sum())
        lam, xi = weights * (1 + sinr), np.sqrt(b * x) / (b * x + c @ x + 1)
        x = np.minimum(1, b * (lam * xi) ** 2 / (b * lam * xi**2 + (lam * xi**2) @ c) ** 2)
    return values[-1]


def centralized_wmmse(b, c, E, weights=1, tol=1e-7, steps=3000):
    """Each step's quadratic program is solved through its dual."""
    x, nu, values = np.ones(len(b)) / E.sum(1).max(), np.zeros(len(E)), []
    while not _settled(values, tol) and len(values) < steps:
        sinr = device_sinr(b, c, x)
        values.append((weights * np.log2(1 + sinr)).sum())
        lam, xi = weights * (1 + sinr), np.sqrt(b * x) / (b * x + c @ x + 1)
        pull, cost = lam * xi * np.sqrt(b), b * lam * xi**2 + (lam * xi**2) @ c

        def dual(nu, pull=pull, cost=cost):
            root = pull / (cost + nu @ E)
            return pull @ root + nu.sum(), 1 - E @ root**2

        options = {"ftol": 1e-15, "gtol": 1e-10}
        nu = optimize.minimize(dual, nu, jac=True, bounds=[(0, None)] * len(E), options=options).x
        x = (pull / (cost + nu @ E)) ** 2
        x /= max(1, (E @ x).max())
    return max(values)


def link_wmmse(a, V, r, weights=1, tol=1e-7):
    """Block coordinate descent on the weighted MSE: receivers, weights, then each AP in turn."""
    K, values = a.shape[1], []
    x = np.sqrt(a / np.maximum(a.sum(1, keepdims=True), 1e-300))
    served = [(m, np.flatnonzero(row)) for m, row in enumerate(a) if row.any()]
    means = np.where(np.eye(K, dtype=bool), a[:, None, :], r)
    blocks = [(a[m, i], means[m][:, i], V[m][:, i] + abs(means[m][:, i]) ** 2) for m, i in served]
    while not _settled(values, tol):
        total = np.einsum("mki,mi->ki", means, x)
        received = 1 + np.einsum("mki,mi->k", V, x**2) + (abs(total) ** 2).sum(1)
        signal = np.diag(total).real
        xi, sinr = signal / received, signal**2 / (received - signal**2)
        values.append((weights * np.log2(1 + sinr)).sum())
        lam = weights * (1 + sinr)
        w = lam * xi**2
        for (m, i), (gain, mean, power) in zip(served, blocks, strict=True):
            others = total[:, i] - mean * x[m, i]
            pull = np.maximum((lam * xi)[i] * gain - w @ (mean.conj() * others).real, 0)
            cost = w @ power + 1e-300
            new = pull / cost
            while (size := np.sqrt(new @ new)) > 1 + 1e-9:  # Newton, on the AP's price
                cost = cost + (size - 1) * size**2 / (new**2 / cost).sum()
                new = pull / cost
            x[m, i], total[:, i] = new, others + mean * new
    return values[-1]


def fair(sinr, start, slack):
    """Maximise Σ ln rate over the logarithms of the unknowns, by SLSQP."""
    result = optimize.minimize(
        lambda u: -np.log(np.log2(1 + sinr(np.exp(u)))).sum(),
        np.log(start),
        method="SLSQP",
        bounds=[(-25, 5)] * len(start),
        constraints={"type": "ineq", "fun": lambda u: slack(np.exp(u))},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    assert slack(np.exp(result.x)).min() > -1e-6
    return -result.fun
