"""The least downlink power for target SINRs, by one cone program or by trying every subset."""

import itertools

import cvxpy as cp
import numpy as np


def _solved(problem, unit, solver="qdldl"):
    """Return the least power, infinite if there is none, and Clarabel's own seconds."""
    problem.solve(cp.CLARABEL, direct_solve_method=solver, max_threads=1)
    assert problem.status.startswith(("optimal", "infeasible")), problem.status
    return unit * problem.value**2, problem.solver_stats.solve_time


def conjugate(beta, gamma, rho_d, goal, covariance=None, solver="qdldl"):
    """Under (37), or (38) without `covariance`. The unit is the power without interference."""
    (M, K), a = beta.shape, np.sqrt(rho_d * gamma)
    goal = goal * np.ones(K)
    if not a[:, goal > 0].any(0).all():
        return np.inf, 0
    unit = (goal[goal > 0] / (a**2).sum(0)[goal > 0]).sum()
    x, norms = cp.Variable((M, K), nonneg=True), cp.Variable(M)
    constraints = [cp.SOC(norms, x, axis=1), norms * unit**0.5 <= 1]
    for k in np.flatnonzero(goal):
        terms = [np.ones(1), cp.multiply(np.sqrt(unit * rho_d * beta[:, k]), norms)]
        if covariance is not None:
            leaks = covariance[:, k] * np.sqrt(unit * rho_d / np.where(gamma > 0, gamma, np.inf))
            leaks[:, k] = 0
            terms += [cp.sum(cp.multiply(part, x), axis=0) for part in (leaks.real, leaks.imag)]
        constraints.append(cp.SOC(np.sqrt(unit / goal[k]) * a[:, k] @ x[:, k], cp.hstack(terms)))
    return _solved(cp.Problem(cp.Minimize(cp.norm(norms)), constraints), unit, solver)


def by_link(a, V, r, goal):
    x = cp.Variable(a.shape, nonneg=True)
    constraints = [cp.norm(x, axis=1) <= 1, cp.multiply(a == 0, x) == 0]
    for k in np.flatnonzero(goal):
        leaks = r[:, k] * (np.arange(len(goal)) != k)
        terms = [np.ones(1), cp.vec(cp.multiply(np.sqrt(V[:, k]), x), order="C")]
        terms += [cp.sum(cp.multiply(part, x), axis=0) for part in (leaks.real, leaks.imag)]
        constraints.append(cp.SOC(a[:, k] @ x[:, k] / goal[k] ** 0.5, cp.hstack(terms)))
    return _solved(cp.Problem(cp.Minimize(cp.norm(x, "fro")), constraints), 1)[0]


def by_device(b, c, E, goal):
    x = cp.Variable(len(b), nonneg=True)
    constraints = [E @ x <= 1, cp.multiply(b, x) >= cp.multiply(goal, 1 + c @ x)]
    return cp.Problem(cp.Minimize(cp.sum(x)), constraints).solve(cp.CLARABEL)


def subsets(count):
    return np.array(list(itertools.product([False, True], repeat=count)))[1:]
