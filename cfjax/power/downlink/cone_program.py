"""Downlink max-min power control by second-order cone programs, as in the paper.

This is `method="paper"` of `max_min_control`, a reference for the faster duality solvers. In the
amplitudes x_mk = √(η_mk γ_mk), the constraint SINR_k ≥ t is the second-order cone
√(interference plus noise) ≤ Σ_m √(ρ_d γ_mk) x_mk / √t, so bisection on t finds the optimum.

CVXPY and Clarabel solve the programs in float64, one network at a time. They run on the host, that
is, as plain Python outside the compiled code. The bounds are as accurate as the cone solver, about
1e-7.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Count, Covariance, Links, Number, PerAp
from cfjax.power.downlink.certificate import Candidate
from cfjax.power.downlink.fixed_power import link_quality
from cfjax.status import Status

# What a host solver returns: the amplitudes [M, K], an upper bound on the max-min SINR, the number
# of programs solved, and a `Status` code.
HostSolution = tuple[NDArray, float, int, int]

_SOLVER_ACCURACY = 1e-7
# The linear solver faer on one thread is Clarabel's fastest setting for problem (41), by a factor
# of four. The cones are already scaled, and Clarabel's own scaling (equilibration) loses accuracy
# when the gains span 100 dB.
_CLARABEL_OPTIONS = {"direct_solve_method": "faer", "max_threads": 1, "equilibrate_enable": False}
# Each JAX device runs its callbacks on a separate thread, and CVXPY keeps global state.
_CVXPY_LOCK = threading.Lock()


def bisection(
    beta: Links,
    gamma: Links,
    rho_d: Number,
    covariance: Covariance | None,
    tol: Number,
    max_iterations: Count,
) -> Candidate:
    """Maximise the minimum SINR by running `bisect` on the host, from compiled code.

    With a `covariance` this is the problem with pilot contamination, (41). Without one it is the
    problem with orthogonal pilots, (42). Each iteration solves one cone program.
    """
    coherent = None
    if covariance is not None:
        coherent = safe_divide(covariance * rho_d**0.5, jnp.sqrt(gamma)[:, None, :])
    x, *diagnostics = _call_on_host(
        bisect, rho_d * gamma, rho_d * beta, coherent, tol, max_iterations
    )
    return Candidate(safe_divide(x**2, gamma), *diagnostics)


def fixed_power(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Candidate:
    """Solve the max-min problem with given AP powers, (43), by one cone program on the host."""
    x, *diagnostics = _call_on_host(solve_power_shares, link_quality(beta, gamma, ap_power, rho_d))
    return Candidate(safe_divide(ap_power[:, None] * x**2, gamma), *diagnostics)


def bisect(
    A: NDArray, B: NDArray, coherent: NDArray | None, tol: float, max_solves: int
) -> HostSolution:
    """Maximise the minimum SINR of the reachable devices by bisection, on NumPy arrays.

    Args:
        A: ρ_d γ, [M, K].
        B: ρ_d β, [M, K].
        coherent: The coherent interference gains, coherent[m, k, j] = √ρ_d R_m[k, j] / √γ_mj, or
            None with orthogonal pilots.
        tol: The relative gap between the two bounds at which to stop.
        max_solves: The largest number of cone programs to solve.

    Returns:
        A `HostSolution` whose amplitudes are √(η γ). If a program fails, it holds the best
        amplitudes and bound so far.
    """
    import cvxpy as cp

    M, K = A.shape
    a = np.sqrt(A)
    reachable = np.flatnonzero(A.any(0))
    if coherent is not None:
        coherent = coherent * (1 - np.eye(K))

    def min_sinr(x: NDArray) -> float:
        interference = 1 + (x**2).sum(1) @ B
        if coherent is not None:
            interference += (np.abs(np.einsum("mkj,mj->kj", coherent, x)) ** 2).sum(1)
        return ((a * x).sum(0) ** 2 / interference)[reachable].min()

    # Each program maximises the margin by which the SINR constraints hold. It is therefore always
    # feasible, and a solver failure cannot be mistaken for an infeasible SINR.
    x = cp.Variable((M, K), nonneg=True)
    ap_amplitude = cp.Variable(M)
    margin = cp.Variable()
    inverse_root_sinr = cp.Parameter(nonneg=True)
    constraints = [cp.SOC(ap_amplitude, x, axis=1), ap_amplitude <= 1]
    for k in reachable:
        scale = 1 / np.sqrt(1 + B[:, k].sum())  # normalises by the interference at full power
        terms = [np.array([scale]), cp.multiply(scale * np.sqrt(B[:, k]), ap_amplitude)]
        for part in () if coherent is None else (coherent[:, k].real, coherent[:, k].imag):
            columns = np.flatnonzero(part.any(0))
            if columns.size:
                terms.append(cp.sum(cp.multiply(scale * part[:, columns], x[:, columns]), axis=0))
        signal = inverse_root_sinr * (scale * a[:, k] @ x[:, k])
        constraints.append(cp.SOC(signal - margin, cp.hstack(terms)))
    problem = cp.Problem(cp.Maximize(margin), constraints)

    best_x = _project_to_limits(a / np.maximum(np.linalg.norm(a, axis=1, keepdims=True), 1e-300))
    lower = min_sinr(best_x)
    # A device's SINR exceeds neither its interference-free SNR nor the noise-free limit Σ_m γ/β.
    single_device_bound = np.minimum(a.sum(0) ** 2, (A / np.where(B > 0, B, 1)).sum(0))
    upper = single_device_bound[reachable].min()
    solves = 0
    while upper > lower * (1 + 0.98 * tol) and solves < max_solves:
        trial_sinr = np.sqrt(lower * upper)
        solves = solves + 1
        inverse_root_sinr.value = trial_sinr**-0.5
        extra_error = _solve(problem)
        if extra_error is None:
            return best_x, upper, solves, Status.SOLVER_FAILED
        trial_x = _project_to_limits(x.value)
        if (achieved_sinr := min_sinr(trial_x)) > lower:
            best_x, lower = trial_x, achieved_sinr
        if margin.value < -extra_error:
            upper = trial_sinr
        elif lower < trial_sinr * (1 - tol / 4):
            # The trial SINR was not proved infeasible, yet the solver's powers do not reach it.
            return best_x, upper, solves, Status.SOLVER_FAILED
    return best_x, upper * (1 + _SOLVER_ACCURACY), solves, 0


def fixed_power_program(amplitude_gain: Any, shape: tuple[int, int]) -> tuple[Any, Any, Any]:
    """Build the cone program of the max-min problem with given AP powers, (43).

    Args:
        amplitude_gain: √Ã, with Ã from `link_quality`, as an array or a CVXPY parameter.
        shape: (M, K).

    Returns:
        The CVXPY problem and its two variables: the square roots of the shares of each AP's power,
        [M, K], and the square root of the minimum SINR.
    """
    import cvxpy as cp

    x = cp.Variable(shape)
    root_sinr = cp.Variable()
    signal = cp.sum(cp.multiply(amplitude_gain, x), axis=0)
    constraints = [cp.SOC(np.ones(shape[0]), x, axis=1), signal >= root_sinr]
    return cp.Problem(cp.Maximize(root_sinr), constraints), x, root_sinr


def solve_power_shares(quality: NDArray) -> HostSolution:
    """Solve the max-min problem with given AP powers, (43), on NumPy arrays.

    Args:
        quality: Ã from `link_quality`, [M, K].

    Returns:
        A `HostSolution` whose amplitudes are the square roots of the shares of each AP's power.
    """
    reachable = quality.any(0)
    amplitude_gain = np.sqrt(quality[:, reachable])
    # This is the weakest device's √SINR if it got all the power. The scaled optimum is at most 1.
    scale = amplitude_gain.sum(0).min()
    problem, x, root_sinr = fixed_power_program(amplitude_gain / scale, amplitude_gain.shape)
    root_shares = np.zeros_like(quality)
    extra_error = _solve(problem)
    if extra_error is None:
        return root_shares, scale**2, 1, Status.SOLVER_FAILED
    # Problem (43) spends all of each AP's power, but the program may leave power unused where that
    # does not affect the optimum. So each row is made non-zero, and then normalised.
    amplitudes = (
        np.abs(x.value) * (amplitude_gain > 0) + 1e-9 * amplitude_gain / amplitude_gain.max()
    )
    root_shares[:, reachable] = amplitudes / np.maximum(
        np.linalg.norm(amplitudes, axis=1, keepdims=True), 1e-300
    )
    bound = (scale * (root_sinr.value + extra_error)) ** 2 * (1 + _SOLVER_ACCURACY)
    return root_shares, bound, 1, Status.SOLVER_FAILED if extra_error else 0


def _solve(problem: Any) -> float | None:
    """Solve `problem`, and return the objective's possible error beyond the usual accuracy.

    That is 0 for an accurate solution. None means that the solver failed.
    """
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, **_CLARABEL_OPTIONS)
    except cp.SolverError:
        return None
    return {cp.OPTIMAL: 0.0, cp.OPTIMAL_INACCURATE: 5e-5}.get(problem.status)


def _project_to_limits(x: NDArray) -> NDArray:
    """Project the amplitudes onto x ≥ 0 and Σ_k x_mk² ≤ 1."""
    x = np.maximum(x, 0)
    return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1)


def _call_on_host(
    solver: Callable[..., HostSolution], gains: Links, *others: Any
) -> list[jax.Array]:
    """Call `solver(gains, *others)` in float64 from compiled code.

    The solver is skipped if an argument is not finite, or if `gains` has a negative entry or is
    all zero. The results have the precision of `gains`.
    """
    real_dtype = gains.dtype
    output_specs: list[Any] = [
        (gains.shape, real_dtype),
        ((), real_dtype),
        ((), np.int32),
        ((), np.int32),
    ]

    def callback(*arguments: Any) -> list[NDArray]:
        arrays = jax.tree.map(lambda a: np.asarray(a) * np.float64(1), arguments)
        if not all(np.isfinite(a).all() for a in jax.tree.leaves(arrays)) or arrays[0].min() < 0:
            outputs: HostSolution = np.zeros(gains.shape), np.nan, 0, Status.NOT_FINITE
        elif not arrays[0].any():
            outputs = np.zeros(gains.shape), 0.0, 0, 0
        else:
            with _CVXPY_LOCK:
                outputs = solver(*arrays)
        return [
            np.asarray(output, dtype)
            for output, (_, dtype) in zip(outputs, output_specs, strict=True)
        ]

    shapes = [jax.ShapeDtypeStruct(*spec) for spec in output_specs]
    return jax.pure_callback(callback, shapes, gains, *others, vmap_method="sequential")
