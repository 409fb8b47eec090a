"""The four problems, for either kind of coefficients."""

from typing import Any

from cfjax.errors import InputError
from cfjax.numerics.shapes import Count, Number, NumberPerDevice, PerDevice
from cfjax.power.general import (
    device_max_min,
    device_utility,
    least_power,
    link_max_min,
    link_utility,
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
    """Maximise the least SINR_k / weights_k within the power limits, with a certificate.

    The powers are feasible and the bound is valid even when the iteration is stopped early. `tol`
    is the gap to reach. A device of weight 0 stays silent.
    """
    solver = _choose(coefficients, device_max_min, link_max_min)
    return solver.max_min(*coefficients, weights, tol, max_iterations)


def sum_rate(
    coefficients: Problem,
    *,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_iterations: Count = 2000,
) -> Stationary:
    """Raise Σ_k weights_k log2(1 + SINR_k) to a local optimum. It may switch devices off.

    The objective never falls from one step to the next. The iteration stops when a step promises
    less than `tol` of it: 1e-7 in float64 and 1e-5 in float32 by default.
    """
    solver = _choose(coefficients, device_utility, link_utility)
    return solver.maximise(*coefficients, weights, "sum_rate", tol, max_iterations)


def proportional_fair(
    coefficients: Problem,
    *,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_iterations: Count = 2000,
) -> Stationary:
    """Maximise Σ_k weights_k ln log2(1 + SINR_k), and so the geometric mean of the rates.

    With one power a device this is concave in the logarithms of the powers, so the optimum is
    global. The options are those of `sum_rate`, with `tol` relative to that mean.
    """
    solver = _choose(coefficients, device_utility, link_utility)
    return solver.maximise(*coefficients, weights, "proportional_fair", tol, max_iterations)


def target(
    coefficients: Problem,
    target_sinr: NumberPerDevice,
    *,
    tol: Number = 1e-3,
    max_iterations: Count = 2000,
) -> Targeted:
    """Minimise the sum of the powers within their limits, subject to SINR_k ≥ `target_sinr`.

    That is linear, and one number or one a device. `tol` is the gap to reach on the sum. If the
    targets are proved infeasible, devices are dropped, the costliest first, until the rest fit.
    """
    solver = _choose(coefficients, least_power.by_device, least_power.by_link)
    return solver(*coefficients, target_sinr, tol, max_iterations)


def _choose(coefficients: Problem, by_device: Any, by_link: Any) -> Any:
    if not isinstance(coefficients, Coefficients | LinkCoefficients):
        raise InputError(
            f"coefficients is a {type(coefficients).__name__}. Pass cfjax.power's "
            "Coefficients(signal, interference) or LinkCoefficients(gain, variance, coherent)."
        )
    return by_device if isinstance(coefficients, Coefficients) else by_link
