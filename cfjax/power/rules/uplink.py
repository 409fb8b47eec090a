"""The built-in uplink power rules.

Each returns the powers η, [K], as fractions of each device's maximum. `max_min` and `target` choose
new powers in every fading draw, and the other rules choose them once per network. The algorithms
are in `cfjax.power.uplink`. `configs/` names the rules and sets their options.

The argument `needs` lists the "facts" that a rule requires: statistical properties of the channel,
which the module `cfjax.network.fading.facts` defines.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError, check_choice
from cfjax.network.clusters import neighbours
from cfjax.network.fading.facts import ANY_FADING, PAPER_MODEL, Fact
from cfjax.numerics import implicit_gradients
from cfjax.numerics.implicit_gradients import MaxMinTerms
from cfjax.numerics.shapes import Channels, Number, PerDevice
from cfjax.power.rules.optimisers import max_min_conditions
from cfjax.power.uplink import clustered_control, fixed_receiver, max_min_control, target_control
from cfjax.power.uplink import open_loop as open_loop_control
from cfjax.power.uplink.fractional_power import fractional_among_neighbours
from cfjax.power.uplink.results import PowerControl
from cfjax.processing import centralized, distributed, random_matrix
from cfjax.processing.any_combiner import to_parts
from cfjax.processing.bounds import at_powers
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import GradientKind, every_draw, rule, traits_of
from cfjax.processing.sinr import clustered


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Uplink) -> Outcome:
    """Let every device transmit at its maximum power."""
    return Outcome(jnp.ones_like(network.beta[0]))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(network: Uplink, *, exponent: Number) -> Outcome:
    """Apply fractional power control, η_k ∝ (Σ_m β_mk)^(−exponent), summed over k's cluster.

    Each η_k is divided by the largest such value among the devices that share an AP with k.
    Exponent 0 gives full power, even to a device whose gains are all 0.
    """
    total_gain = (network.beta * jnp.repeat(network.clusters, network.antennas, axis=0)).sum(0)
    eta = fractional_among_neighbours(total_gain, neighbours(network.clusters), exponent)
    return Outcome(jnp.where(exponent == 0, 1, eta))


@rule(needs=PAPER_MODEL, gradient=GradientKind.DIRECT)
def open_loop(network: Uplink, *, rate: Number) -> Outcome:
    """Set powers that give each device about `rate`, in bit/s/Hz, without knowing who is active.

    The network holds all devices that may be active, of which any `settings.K` are.
    """
    assert network.settings
    beta = network.beta
    activity = network.settings.K / network.beta.shape[1]
    gamma = beta * open_loop_control.estimate_quality(
        beta, len(network.pilots), network.pilot_snr, activity
    )
    return Outcome(open_loop_control.powers(gamma, network.rho_u, metrics.sinr_for(rate)))


@rule(
    needs=ANY_FADING | {Fact.INDEPENDENT_ERROR},
    runs_after_detection=True,
    gradient=GradientKind.MAX_MIN,
)
@every_draw
def max_min(network: Uplink, **options: Any) -> Callable[[Channels], Outcome]:
    """Maximise the minimum MMSE SINR in every fading draw, by Algorithm 1.

    `options` are those of `cfjax.uplink.max_min`.
    """
    solve = _solver_for_one_draw(
        jax.lax.stop_gradient(network), max_min_control.max_min, clustered_control.max_min
    )

    def control_draw(g_hat: Channels) -> Outcome:
        result = solve(jax.lax.stop_gradient(g_hat), **options)
        data = network, g_hat, options.get("power_weights")
        eta, sinr = implicit_gradients.max_min_solution(
            _equal_sinr_fractions, data, result.eta, result.sinr
        )
        return Outcome(eta, sinr, result.status, result.served, result.residual)

    return control_draw


@rule(needs=PAPER_MODEL, runs_after_detection=True)
def max_min_rm(network: Uplink, **options: Any) -> Outcome:
    """Maximise the minimum random-matrix SINR once per network, by Algorithm 2.

    `options` are those of `cfjax.uplink.max_min_rm`.
    """
    result = max_min_control.max_min_rm(network.gamma, network.error, network.rho_u, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(needs=ANY_FADING | {Fact.INDEPENDENT_ERROR}, runs_after_detection=True)
@every_draw
def target(network: Uplink, *, rate: Number, **options: Any) -> Callable[[Channels], Outcome]:
    """Find the least powers that give `rate`, in bit/s/Hz, in every fading draw, by Algorithm 3.

    `options` are those of `cfjax.uplink.target`.
    """
    solve = _solver_for_one_draw(network, target_control.target, clustered_control.target)

    def control_draw(g_hat: Channels) -> Outcome:
        result = solve(g_hat, metrics.sinr_for(rate), **options)
        return Outcome(result.eta, result.sinr, result.status, result.served)

    return control_draw


@rule(needs=PAPER_MODEL, runs_after_detection=True)
def target_rm(network: Uplink, *, rate: Number, **options: Any) -> Outcome:
    """Find the least powers that give `rate`, in bit/s/Hz, once per network, by Algorithm 4.

    The rate is that of the random-matrix SINR. `options` are those of `cfjax.uplink.target_rm`.
    """
    target_sinr = metrics.sinr_for(rate)
    result = target_control.target_rm(
        network.gamma, network.error, network.rho_u, target_sinr, **options
    )
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(needs=ANY_FADING, fits_coefficients=True)
def target_hardening(
    network: Uplink, coefficients: Coefficients, *, rate: Number, **options: Any
) -> Outcome:
    """Find the least powers that give `rate`, in bit/s/Hz, by the processing's hardening bound."""
    result = fixed_receiver.target(*coefficients[:2], metrics.sinr_for(rate), **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(
    needs=ANY_FADING | {Fact.KNOWN_MOMENTS, Fact.INDEPENDENT_APS},
    returns_bound="hardening",
    gradient=GradientKind.MAX_MIN,
)
def max_min_mr_bound(network: Uplink, **options: Any) -> Outcome:
    """Maximise the minimum SINR of maximum-ratio combining under the hardening bound.

    This solves the same problem as the scheme `mr_bound+max_min`, but with the iteration and the
    tolerance of Algorithm 1.
    """
    coefficients = centralized.mr_hardening(network).coefficients
    result = fixed_receiver.max_min(*jax.lax.stop_gradient(coefficients[:2]), **options)
    eta, sinr = implicit_gradients.max_min_solution(
        max_min_conditions, coefficients, result.eta, result.sinr
    )
    return Outcome(eta, sinr, result.status, result.served, result.residual)


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fixed(network: Uplink, *, exponent: Number = 0.0, receiver: str | None = "mmse") -> Outcome:
    """Apply fractional power control, which is full power if `exponent` is left out.

    This is the rule behind most uplink entries of `configs/catalog.yaml`. There `receiver` selects
    the scheme's processing, which evaluates the powers, so the pipeline passes `receiver=None`.
    Called with the name of a receiver, it also returns the SINRs that correspond to the mean rates.
    """
    is_full_power = isinstance(exponent, float) and exponent == 0
    outcome = full_power(network) if is_full_power else fractional(network, exponent=exponent)
    if receiver is None:
        return outcome

    modules = centralized, distributed, random_matrix
    factories = {name: getattr(module, name) for module in modules for name in module.__all__}
    check_choice("receiver", receiver, factories)
    required_facts = traits_of(factories[receiver]).needs or ANY_FADING
    if not required_facts <= network.facts:
        raise InputError(f"receiver={receiver} needs i.i.d. Rayleigh fading, and no clusters.")
    processing = factories[receiver]().restricted_to(network.facts)
    eta = jnp.asarray(outcome.eta)
    if processing.rates:
        rates = processing.rates(network, eta)
    else:
        rates = processing.hardening(at_powers(network, eta)).rates(jnp.ones_like(eta))
    return Outcome(eta, metrics.sinr_for(rates.rate), rates.status)


def _equal_sinr_fractions(data: tuple[Uplink, Channels, Any], eta: PerDevice) -> MaxMinTerms:
    """Return the quantities that define the optimum of Algorithm 1, for its implicit gradient.

    At the optimum, SINR/(1 + SINR) is proportional to the rate weights and the largest η is 1.
    """
    network, g_hat, power_weights = data
    rho_u = network.rho_u * (1 if power_weights is None else jnp.asarray(power_weights))
    clusters = None if network.all_serve else network.clusters
    gains = clustered.mmse_gains(network.error_covariance, clusters, rho_u, eta)
    sinr = eta * gains(to_parts(network, g_hat))
    return MaxMinTerms(sinr, sinr / (1 + sinr), eta)


def _solver_for_one_draw(
    network: Uplink, iid_solver: Callable, general_solver: Callable
) -> Callable[..., PowerControl]:
    """Return a solver that takes one draw's estimates, with the network's other arrays bound.

    Args:
        iid_solver: the faster solver, used if there are no clusters and no spatial correlation.
        general_solver: the solver for all other networks.
    """
    if network.all_serve and not network.correlated:
        return lambda g_hat, *args, **options: iid_solver(
            g_hat, network.error, network.rho_u, *args, **options
        )
    statistics = (
        network.error_covariance,
        None if network.all_serve else network.clusters,
        network.rho_u,
    )
    return lambda g_hat, *args, **options: general_solver(
        to_parts(network, g_hat), *statistics, *args, **options
    )
