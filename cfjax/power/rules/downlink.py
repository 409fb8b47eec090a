"""The built-in downlink power rules. `configs/` names them and sets their options."""

from typing import Any

import jax.numpy as jnp

from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, PAPER_MODEL
from cfjax.numerics.elementwise import divide
from cfjax.numerics.model_weights import GraphWeights, Weights
from cfjax.numerics.shapes import Number
from cfjax.power.downlink import heuristics, max_min_control
from cfjax.power.learned import graph, predictor
from cfjax.power.learned.predictor import unfamiliar_share
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.networks import Downlink
from cfjax.processing.data.traits import GradientKind, rule


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Downlink) -> Outcome:
    """Uniform control (46) with every AP at full power."""
    return Outcome(heuristics.uniform(network.gamma))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(network: Downlink, *, exponent: Number) -> Outcome:
    """Each AP shares its full power in proportion to β^exponent."""
    return Outcome(heuristics.fractional(network.beta, network.gamma, exponent=exponent))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def equal(network: Downlink) -> Outcome:
    """Each link gets 1/τ of its AP's power, or less where the AP serves more than τ devices."""
    load = (network.gamma > 0).sum(1, keepdims=True).astype(network.gamma.dtype)
    return Outcome(divide(1 / jnp.maximum(load, len(network.pilots)), network.gamma))


@rule(needs=IID_RAYLEIGH, gradient=GradientKind.MAX_MIN)
def max_min(network: Downlink, *, contamination: bool, **options: Any) -> Outcome:
    """The optimum of (41), or of (42) if `contamination` is left out of the model."""
    covariance = network.covariance if contamination else None
    result = max_min_control.max_min(
        network.beta, network.gamma, network.rho_d, covariance, **options
    )
    return Outcome(result.eta, status=result.status, gap=result.gap)


@rule(needs=IID_RAYLEIGH)
def uniform_opt(network: Downlink, **options: Any) -> Outcome:
    """Uniform control with the AP powers of the optimum of (42)."""
    result = max_min_control.max_min(network.beta, network.gamma, network.rho_d, **options)
    return Outcome(heuristics.uniform(network.gamma, result.ap_power), status=result.status)


@rule(needs=PAPER_MODEL, takes_model=True, gradient=GradientKind.DIRECT)
def uniform_nn(network: Downlink, *, model: Weights) -> Outcome:
    """Uniform control with predicted AP powers."""
    arguments = model, network.beta, network.rho_d
    eta = heuristics.uniform(network.gamma, predictor.predict(*arguments))
    return Outcome(eta, unfamiliar=unfamiliar_share(*arguments))


@rule(needs=PAPER_MODEL, takes_model=True)
def max_min_learned(
    network: Downlink, *, model: Weights, regression: bool = False, **options: Any
) -> Outcome:
    """Problem (43), with AP powers from the neural network or from the regression."""
    arguments = model, network.beta, network.rho_d
    ap_power = (predictor.predict_regression if regression else predictor.predict)(*arguments)
    result = max_min_control.max_min_fixed_power(
        network.beta, network.gamma, ap_power, network.rho_d, **options
    )
    unfamiliar = unfamiliar_share(*arguments)
    return Outcome(result.eta, status=result.status, gap=result.gap, unfamiliar=unfamiliar)


@rule(needs=PAPER_MODEL, takes_model=True, gradient=GradientKind.DIRECT)
def graph_nn(network: Downlink, *, model: GraphWeights) -> Outcome:
    """Every link's power from the graph network, which was trained for max-min by (38)."""
    eta = graph.powers(model.layers, network.beta, network.gamma, network.rho_d)
    return Outcome(eta, unfamiliar=graph.unfamiliar_share(model, network.beta, network.rho_d))
