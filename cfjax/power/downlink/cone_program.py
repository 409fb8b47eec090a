"""The paper's own route, as a reference: second-order cone programs, by CVXPY and Clarabel.

These run on the host in float64, one network at a time. Their bounds are as exact as the cone
solver, about 1e-7.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerAp
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.downlink.fixed_power import link_quality
from cfjax.status import Status

# Amplitudes √(ηγ), the upper bound, the number of solves, and a status.
Answer = tuple[NDArray, float, int, int]

_SOLVER_ACCURACY = 1e-7
# One thread of faer is Clarabel's fastest setting on (41), by a factor of four. The cones are
# already scaled, and Clarabel's own scaling loses accuracy when gains span 100 dB.
_CLARABEL_OPTIONS = {"direct_solve_method": "faer", "max_threads": 1, "equilibrate_enable": False}
# Each JAX device calls back on a thread of its own, and CVXPY keeps global state.
_CVXPY_LOCK = threading.Lock()


def bisection(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance | None,
    tol: Number,
    max_iterations: Count,
) -> Candidate:
    """Solve (41) or (42) by bisection on the common SINR."""
    leak = None
    if covariance is not None:
        leak = divide(covariance * rho_d**0.5, jnp.sqrt(gamma)[:, None, :])
    x, *rest = _on_host(bisect, rho_d * gamma, rho_d * beta, leak, tol, max_iterations)
    return Candidate(divide(x**2, gamma), *rest)


def fixed_power(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Candidate:
    """Solve (43) by one cone program."""
    x, *rest = _on_host(share_power, link_quality(beta, gamma, ap_power, rho_d))
    return Candidate(divide(ap_power[:, None] * x**2, gamma), *rest)


def bisect(A: NDArray, B: NDArray, leak: NDArray | None, tol: float, max_solves: int) -> Answer:
    """Bisect with A = ρ_d γ, B = ρ_d β and leak[m, k, j] = √ρ_d R_m[k, j] / √γ_mj."""
    import cvxpy as cp

    M, K = A.shape
    a = np.sqrt(A)
    reached = np.flatnonzero(A.any(0))
    if leak is not None:
        leak = leak * (1 - np.eye(K))

    def worst_sinr(x: NDArray) -> float:
        interference = 1 + (x**2).sum(1) @ B
        if leak is not None:
            interference += (np.abs(np.einsum("mkj,mj->kj", leak, x)) ** 2).sum(1)
        return ((a * x).sum(0) ** 2 / interference)[reached].min()

    # Maximising a margin keeps every program feasible, so a failure is never a verdict.
    x = cp.Variable((M, K), nonneg=True)
    amplitude = cp.Variable(M)
    margin = cp.Variable()
    inverse_root = cp.Parameter(nonneg=True)
    constraints = [cp.SOC(amplitude, x, axis=1), amplitude <= 1]
    for k in reached:
        scale = 1 / np.sqrt(1 + B[:, k].sum())  # by the interference at full power
        terms = [np.array([scale]), cp.multiply(scale * np.sqrt(B[:, k]), amplitude)]
        for part in () if leak is None else (leak[:, k].real, leak[:, k].imag):
            if (columns := np.flatnonzero(part.any(0))).size:
                terms.append(cp.sum(cp.multiply(scale * part[:, columns], x[:, columns]), axis=0))
        signal = inverse_root * (scale * a[:, k] @ x[:, k])
        constraints.append(cp.SOC(signal - margin, cp.hstack(terms)))
    problem = cp.Problem(cp.Maximize(margin), constraints)

    best = _within_budget(a / np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-300))
    lower = worst_sinr(best)
    # No device does better than alone without interference, or than Σ_m γ/β without noise.
    alone = np.minimum(a.sum(0) ** 2, (A / np.where(B > 0, B, 1)).sum(0))
    upper = alone[reached].min()
    solves = 0
    while upper > lower * (1 + 0.98 * tol) and solves < max_solves:
        trial = np.sqrt(lower * upper)
        solves = solves + 1
        inverse_root.value = trial**-0.5
        accuracy = _solve(problem)
        if accuracy is None:
            return best, upper, solves, Status.SOLVER_FAILED
        found = _within_budget(x.value)
        if (achieved := worst_sinr(found)) > lower:
            best, lower = found, achieved
        if margin.value < -accuracy:
            upper = trial
        elif lower < trial * (1 - tol / 4):
            # Not proved infeasible, yet the powers fall short.
            return best, upper, solves, Status.SOLVER_FAILED
    return best, upper * (1 + _SOLVER_ACCURACY), solves, 0


def fixed_power_program(amplitude: Any, shape: tuple[int, int]) -> tuple[Any, Any, Any]:
    """Return (43) as (problem, √shares, √SINR); `amplitude` is √Ã, an array or a parameter."""
    import cvxpy as cp

    x = cp.Variable(shape)
    level = cp.Variable()
    signal = cp.sum(cp.multiply(amplitude, x), axis=0)
    constraints = [cp.SOC(np.ones(shape[0]), x, axis=1), signal >= level]
    return cp.Problem(cp.Maximize(level), constraints), x, level


def share_power(quality: NDArray) -> Answer:
    """Solve (43) for Ã = `quality`."""
    reached = quality.any(0)
    amplitude = np.sqrt(quality[:, reached])
    scale = amplitude.sum(0).min()  # the weakest device alone: the level is then at most 1
    problem, x, level = fixed_power_program(amplitude / scale, amplitude.shape)
    shares = np.zeros_like(quality)
    accuracy = _solve(problem)
    if accuracy is None:
        return shares, scale**2, 1, Status.SOLVER_FAILED
    # (43) spends all of each AP's power, which the program may leave where it does not matter.
    used = np.abs(x.value) * (amplitude > 0) + 1e-9 * amplitude / amplitude.max()
    shares[:, reached] = used / np.maximum(np.linalg.norm(used, axis=1, keepdims=True), 1e-300)
    bound = (scale * (level.value + accuracy)) ** 2 * (1 + _SOLVER_ACCURACY)
    return shares, bound, 1, Status.SOLVER_FAILED if accuracy else 0


def _solve(problem: Any) -> float | None:
    """Solve; return how far the objective may be off beyond the usual, or None on failure."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, **_CLARABEL_OPTIONS)
    except cp.SolverError:
        return None
    return {cp.OPTIMAL: 0.0, cp.OPTIMAL_INACCURATE: 5e-5}.get(problem.status)


def _within_budget(x: NDArray) -> NDArray:
    x = np.maximum(x, 0)
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1)


def _on_host(solver: Callable[..., Answer], first: Links, *others: Any) -> list[jax.Array]:
    """Call `solver` from compiled code."""
    real = first.dtype
    kinds: list[Any] = [(first.shape, real), ((), real), ((), np.int32), ((), np.int32)]

    def callback(*arguments: Any) -> list[NDArray]:
        arrays = jax.tree.map(lambda a: np.asarray(a) * np.float64(1), arguments)
        if not all(np.isfinite(a).all() for a in jax.tree.leaves(arrays)) or arrays[0].min() < 0:
            answer: Answer = np.zeros(first.shape), np.nan, 0, Status.NOT_FINITE
        elif not arrays[0].any():
            answer = np.zeros(first.shape), 0.0, 0, 0
        else:
            with _CVXPY_LOCK:
                answer = solver(*arrays)
        return [np.asarray(part, kind) for part, (_, kind) in zip(answer, kinds, strict=True)]

    shapes = [jax.ShapeDtypeStruct(*kind) for kind in kinds]
    return jax.pure_callback(callback, shapes, first, *others, vmap_method="sequential")
