"""The public power control functions of `cfjax.power`, for any combiner or precoder.

They cover four problems: max-min SINR, sum rate, proportional fairness, and minimum power for
target SINRs. Each takes either `Coefficients`, with one power per device, or `LinkCoefficients`,
with one power per link, and calls the solver for that form.
"""

from typing import Any

from cfjax.errors import InputError
from cfjax.numerics.shapes import Count, Number, NumberPerDevice, PerDevice
from cfjax.power.general import (
    least_power,
    per_device_max_min,
    per_device_utility,
    per_link_max_min,
    per_link_utility,
)
from cfjax.power.general.results import MaxMin, Problem, Stationary, Targeted
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients


def max_min(
    coefficients: Problem,
    *,
    weights: PerDevice | None = None,
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> MaxMin:
    """Maximise min_k SINR_k / weights_k within the power limits.

    Args:
        coefficients: The SINR model, as `Coefficients` or `LinkCoefficients`.
        weights: [K], all 1 by default. A device of weight 0 gets no power.
        tol: The relative optimality gap at which to stop.

    Returns:
        The powers, their SINRs and an upper bound on the optimum. The powers are feasible and the
        bound is valid even if the iteration stops early.
    """
    solver = _select_solver(coefficients, per_device_max_min, per_link_max_min)
    return solver.max_min(*coefficients, weights, tol, max_iterations)


def sum_rate(
    coefficients: Problem,
    *,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_iterations: Count = 2000,
) -> Stationary:
    """Find a local maximum of the sum rate Σ_k weights_k log2(1 + SINR_k) within the power limits.

    The solution may switch devices off. The objective never falls from one step to the next.

    Args:
        coefficients: The SINR model, as `Coefficients` or `LinkCoefficients`.
        weights: [K], all 1 by default. A device of weight 0 gets no power.
        tol: The iteration stops when the predicted gain of a step is less than this fraction of
            the objective. The default is 1e-7 in float64 and 1e-5 in float32.
    """
    solver = _select_solver(coefficients, per_device_utility, per_link_utility)
    return solver.maximise(*coefficients, weights, "sum_rate", tol, max_iterations)


def proportional_fair(
    coefficients: Problem,
    *,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_iterations: Count = 2000,
) -> Stationary:
    """Maximise Σ_k weights_k ln log2(1 + SINR_k), and so the geometric mean of the rates.

    With one power per device, the objective is concave in the logarithms of the powers, so the
    optimum is global. With one power per link, it is local. The arguments are those of `sum_rate`,
    except that `tol` is relative to the geometric mean.
    """
    solver = _select_solver(coefficients, per_device_utility, per_link_utility)
    return solver.maximise(*coefficients, weights, "proportional_fair", tol, max_iterations)


def target(
    coefficients: Problem,
    target_sinr: NumberPerDevice,
    *,
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> Targeted:
    """Minimise the sum of the powers within their limits, subject to SINR_k ≥ `target_sinr`.

    If the targets are proved infeasible, devices are dropped until the rest can be served. The
    device whose target costs the most power goes first.

    Args:
        coefficients: The SINR model, as `Coefficients` or `LinkCoefficients`.
        target_sinr: The linear target: one number, or one per device.
        tol: The relative gap between the total power and its lower bound at which to stop.
        max_iterations: The limit for each set of devices that is tried.
    """
    solver = _select_solver(coefficients, least_power.by_device, least_power.by_link)
    return solver(*coefficients, target_sinr, tol, max_iterations)


def _select_solver(coefficients: Problem, device_solver: Any, link_solver: Any) -> Any:
    """Return the solver for the type of `coefficients`, or raise `InputError` if it has neither."""
    if not isinstance(coefficients, Coefficients | LinkCoefficients):
        raise InputError(
            f"coefficients is a {type(coefficients).__name__}. Pass cfjax.power's "
            "Coefficients(signal, interference) or LinkCoefficients(gain, variance, coherent)."
        )
    return device_solver if isinstance(coefficients, Coefficients) else link_solver
