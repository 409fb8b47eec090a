"""Power rules that optimise a utility for any processing, in the uplink or the downlink.

They see the processing only through the SINR coefficients of its hardening bound, and call the
solvers of `cfjax.power`. A rule's `options` are passed to its solver, except those that are None.

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.network.fading.facts import ANY_FADING
from cfjax.numerics import implicit_gradients
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.implicit_gradients import MaxMinTerms
from cfjax.numerics.shapes import Count, Number, PerDevice, Scalar
from cfjax.power.general import per_link_utility, solvers
from cfjax.power.general.joint_max_min import JointMaxMin
from cfjax.power.general.joint_max_min import joint_max_min as joint_solver
from cfjax.power.general.results import SWITCHED_OFF_SINR_RATIO, Problem, Stationary
from cfjax.processing.bounds import DesignPoint, HardeningBound
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients, LinkCoefficients
from cfjax.processing.data.networks import Downlink, Network, uplink_of
from cfjax.processing.data.traits import GradientKind, rule
from cfjax.processing.teams import TEAM_NEEDS

_JOINT_GAP = 1e-3


@rule(needs=ANY_FADING, fits_coefficients=True, gradient=GradientKind.MAX_MIN)
def max_min(
    network: Network, coefficients: Problem, *, method: str = "fast", drop: int = 0, **options: Any
) -> Outcome:
    """Maximise the minimum SINR, with a certified optimality gap.

    `method` and `drop` are accepted only so that values other than the defaults can be refused.
    """
    if drop or method != "fast":
        raise InputError(
            "uplink.drop and downlink.method=paper belong to the paper's schemes, such as max_min "
            "alone, and not to a PROCESSING+max_min scheme. Leave that key out, or run this scheme "
            "separately."
        )
    result = solvers.max_min(jax.lax.stop_gradient(coefficients), **_without_none(options))
    powers = result.power
    if isinstance(coefficients, Coefficients):
        powers, _ = implicit_gradients.max_min_solution(
            max_min_conditions, coefficients, powers, result.sinr
        )
    return Outcome(as_eta(network, coefficients, powers), status=result.status, gap=result.gap)


@rule(needs=TEAM_NEEDS, fits_coefficients=True, redesigns=True)
def joint_max_min(
    network: Network,
    best_design: Callable[[DesignPoint], HardeningBound],
    *,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_rounds: Count = 100,
) -> JointMaxMin:
    """Maximise the minimum SINR over the powers and the combiners or precoders, with a proved gap.

    The first design is the one at full power, whose powers `max_min` optimises.
    """
    M, K = network.clusters.shape
    is_downlink = isinstance(network, Downlink)
    return joint_solver(
        best_design,
        DesignPoint(jnp.ones(K), jnp.ones(M) if is_downlink else None),
        jnp.ones(K) if weights is None else jnp.asarray(weights, float),
        network.rho_d / network.uplink.rho_u if isinstance(network, Downlink) else 1,
        _JOINT_GAP if tol is None else tol,
        max_rounds,
    )


def max_min_conditions(coefficients: Coefficients, powers: PerDevice) -> MaxMinTerms:
    """Return the quantities that define the max-min optimum of a hardening bound.

    At the optimum, the weighted SINRs are equal and the largest load is 1.
    `implicit_gradients.max_min_solution` differentiates these conditions to find the optimum's
    gradient.
    """
    sinr = coefficients.sinr(powers)
    return MaxMinTerms(sinr, sinr, coefficients.load(powers))


@rule(needs=ANY_FADING, fits_coefficients=True)
def sum_rate(network: Network, coefficients: Problem, **options: Any) -> Outcome:
    """Find a local maximum of the weighted sum rate. A switched-off device counts as unserved."""
    result = _maximise("sum_rate", network, coefficients, **_without_none(options))
    served = result.sinr > SWITCHED_OFF_SINR_RATIO * result.sinr.max()
    return Outcome(as_eta(network, coefficients, result.power), status=result.status, served=served)


@rule(needs=ANY_FADING, fits_coefficients=True)
def proportional_fair(network: Network, coefficients: Problem, **options: Any) -> Outcome:
    """Maximise the weighted sum of the logarithms of the rates."""
    result = _maximise("proportional_fair", network, coefficients, **_without_none(options))
    return Outcome(as_eta(network, coefficients, result.power), status=result.status)


def _maximise(
    objective: str,
    network: Network,
    coefficients: Problem,
    weights: PerDevice | None = None,
    tol: Number | None = None,
    max_iterations: Count = 2000,
) -> Stationary:
    """Call the solver of that name, which needs to know of any ceiling that `coefficients` lack."""
    if (distortion := remaining_distortion(network, coefficients)) is None:
        solve = getattr(solvers, objective)
        return solve(coefficients, weights=weights, tol=tol, max_iterations=max_iterations)
    return per_link_utility.maximise(
        *coefficients, weights, objective, tol, max_iterations, distortion
    )  # type: ignore[call-arg]


def remaining_distortion(network: Network, coefficients: Problem | None) -> Scalar | None:
    """Return the devices' distortion, unless they are ideal or `coefficients` include it."""
    is_included = isinstance(coefficients, Coefficients)
    return None if is_included else uplink_of(network).impairments.device_distortion


def _without_none(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def as_eta(network: Network, coefficients: Problem, powers: Array) -> Array:
    """Convert a solver's powers, which are fractions of the maximum, to a scheme's η.

    With one power per link, the solver's power is p_mk = η_mk γ_mk. Otherwise it is η itself.
    """
    return (
        safe_divide(powers, network.gamma) if isinstance(coefficients, LinkCoefficients) else powers
    )
