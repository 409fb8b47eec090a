"""The built-in downlink power rules with one power per link, for distributed precoders.

Each returns η, [M, K], within the per-AP constraint Σ_k η_mk γ_mk ≤ 1. The heuristics suit any
distributed precoder; the optimising and learned rules are for conjugate beamforming. `configs/`
names the rules and sets their options.

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

from typing import Any

import jax.numpy as jnp

from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, PAPER_MODEL
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.model_weights import GraphWeights, Weights
from cfjax.numerics.shapes import Number
from cfjax.power.downlink import heuristics, max_min_control
from cfjax.power.learned import graph, predictor
from cfjax.power.learned.predictor import out_of_range_fraction
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Downlink
from cfjax.processing.data.traits import GradientKind, rule


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Downlink) -> Outcome:
    """Apply uniform power control, equation (46), with every AP at full power."""
    return Outcome(heuristics.uniform(network.gamma))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(network: Downlink, *, exponent: Number) -> Outcome:
    """Let each AP divide its full power among its devices in proportion to β^exponent."""
    return Outcome(heuristics.fractional(network.beta, network.gamma, exponent=exponent))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def equal(network: Downlink) -> Outcome:
    """Give each link 1/τ of its AP's power, or an equal share if the AP serves over τ devices."""
    devices_per_ap = (network.gamma > 0).sum(1, keepdims=True).astype(network.gamma.dtype)
    return Outcome(safe_divide(1 / jnp.maximum(devices_per_ap, len(network.pilots)), network.gamma))


@rule(needs=IID_RAYLEIGH, gradient=GradientKind.MAX_MIN)
def max_min(network: Downlink, *, contamination: bool, **options: Any) -> Outcome:
    """Maximise the minimum SINR of conjugate beamforming.

    Args:
        contamination: whether the optimised SINR includes pilot contamination, as in problem (41).
            Without it, this solves problem (42).
        **options: passed to `cfjax.downlink.max_min`.
    """
    covariance = network.covariance if contamination else None
    result = max_min_control.max_min(
        network.beta, network.gamma, network.rho_d, covariance, **options
    )
    return Outcome(result.eta, status=result.status, gap=result.gap)


@rule(needs=IID_RAYLEIGH)
def uniform_opt(network: Downlink, **options: Any) -> Outcome:
    """Apply uniform power control, with each AP's total power taken from the max-min optimum.

    That optimum is of problem (42), which ignores pilot contamination. `options` are passed to
    `cfjax.downlink.max_min`.
    """
    result = max_min_control.max_min(network.beta, network.gamma, network.rho_d, **options)
    return Outcome(heuristics.uniform(network.gamma, result.ap_power), status=result.status)


@rule(needs=PAPER_MODEL, takes_model=True, gradient=GradientKind.DIRECT)
def uniform_nn(network: Downlink, *, model: Weights) -> Outcome:
    """Apply uniform power control, with each AP's total power predicted by a neural network."""
    arguments = model, network.beta, network.rho_d
    eta = heuristics.uniform(network.gamma, predictor.predict(*arguments))
    return Outcome(eta, unfamiliar=out_of_range_fraction(*arguments))


@rule(needs=PAPER_MODEL, takes_model=True)
def max_min_learned(
    network: Downlink, *, model: Weights, regression: bool = False, **options: Any
) -> Outcome:
    """Maximise the minimum SINR with each AP's total power fixed at a prediction, problem (43).

    Args:
        model: the trained predictor of the APs' powers.
        regression: use the model's exponential regression in place of its neural network.
        **options: passed to `cfjax.downlink.max_min_fixed_power`.
    """
    arguments = model, network.beta, network.rho_d
    ap_power = (predictor.predict_regression if regression else predictor.predict)(*arguments)
    result = max_min_control.max_min_fixed_power(
        network.beta, network.gamma, ap_power, network.rho_d, **options
    )
    unfamiliar = out_of_range_fraction(*arguments)
    return Outcome(result.eta, status=result.status, gap=result.gap, unfamiliar=unfamiliar)


@rule(needs=PAPER_MODEL, takes_model=True, gradient=GradientKind.DIRECT)
def graph_nn(network: Downlink, *, model: GraphWeights) -> Outcome:
    """Take every link's power from the graph neural network.

    The network was trained to maximise the minimum SINR without pilot contamination, equation (38).
    """
    eta = graph.powers(model.layers, network.beta, network.gamma, network.rho_d)
    return Outcome(eta, unfamiliar=graph.out_of_range_fraction(model, network.beta, network.rho_d))
