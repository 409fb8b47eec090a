"""The built-in uplink power rules. `configs/` names them and sets their options."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError, check_choice
from cfjax.network.clusters import neighbours
from cfjax.network.fading.facts import ANY_FADING, PAPER_MODEL, Fact
from cfjax.numerics import implicit_gradients
from cfjax.numerics.implicit_gradients import Balance
from cfjax.numerics.shapes import Channels, Number, PerDevice
from cfjax.power.rules.optimisers import equal_sinrs
from cfjax.power.uplink import clustered_control, fixed_receiver, max_min_control, target_control
from cfjax.power.uplink import open_loop as expected
from cfjax.power.uplink.fractional_power import among_neighbours
from cfjax.power.uplink.results import PowerControl
from cfjax.processing import centralized, distributed, random_matrix
from cfjax.processing.any_combiner import parts
from cfjax.processing.bounds import at_powers
from cfjax.processing.data.answers import Outcome
from cfjax.processing.data.coefficients import Coefficients
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import GradientKind, every_draw, rule, traits_of
from cfjax.processing.sinr import clustered


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def full_power(network: Uplink) -> Outcome:
    """Every device at its maximum."""
    return Outcome(jnp.ones_like(network.beta[0]))


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fractional(network: Uplink, *, exponent: Number) -> Outcome:
    """η_k ∝ (Σ_m β_mk)^(−exponent) over k's cluster, with 1 the largest among its neighbours.

    Exponent 0 is full power, even for a device that nobody hears.
    """
    total = (network.beta * jnp.repeat(network.clusters, network.antennas, axis=0)).sum(0)
    eta = among_neighbours(total, neighbours(network.clusters), exponent)
    return Outcome(jnp.where(exponent == 0, 1, eta))


@rule(needs=PAPER_MODEL, gradient=GradientKind.DIRECT)
def open_loop(network: Uplink, *, rate: Number) -> Outcome:
    """About `rate` in bit/s/Hz for each device, whichever K of the network's are active."""
    assert network.settings
    beta = network.beta
    activity = network.settings.K / network.beta.shape[1]
    gamma = beta * expected.estimated_share(beta, len(network.pilots), network.rho_p, activity)
    return Outcome(expected.powers(gamma, network.rho_u, metrics.sinr_for(rate)))


@rule(
    needs=ANY_FADING | {Fact.INDEPENDENT_ERROR},
    runs_after_detection=True,
    gradient=GradientKind.MAX_MIN,
)
@every_draw
def max_min(network: Uplink, **options: Any) -> Callable[[Channels], Outcome]:
    """Algorithm 1, in every draw."""
    solve = _exact(
        jax.lax.stop_gradient(network), max_min_control.max_min, clustered_control.max_min
    )

    def control(g_hat: Channels) -> Outcome:
        result = solve(jax.lax.stop_gradient(g_hat), **options)
        data = network, g_hat, options.get("power_weights")
        eta, sinr = implicit_gradients.balanced(_equal_shares, data, result.eta, result.sinr)
        return Outcome(eta, sinr, result.status, result.served, result.residual)

    return control


@rule(needs=PAPER_MODEL, runs_after_detection=True)
def max_min_rm(network: Uplink, **options: Any) -> Outcome:
    """Algorithm 2, once a network."""
    result = max_min_control.max_min_rm(network.gamma, network.error, network.rho_u, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(needs=ANY_FADING | {Fact.INDEPENDENT_ERROR}, runs_after_detection=True)
@every_draw
def target(network: Uplink, *, rate: Number, **options: Any) -> Callable[[Channels], Outcome]:
    """Algorithm 3 for `rate` in bit/s/Hz, in every draw."""
    solve = _exact(network, target_control.target, clustered_control.target)

    def control(g_hat: Channels) -> Outcome:
        result = solve(g_hat, metrics.sinr_for(rate), **options)
        return Outcome(result.eta, result.sinr, result.status, result.served)

    return control


@rule(needs=PAPER_MODEL, runs_after_detection=True)
def target_rm(network: Uplink, *, rate: Number, **options: Any) -> Outcome:
    """Algorithm 4 for `rate` in bit/s/Hz, once a network."""
    goal = metrics.sinr_for(rate)
    result = target_control.target_rm(network.gamma, network.error, network.rho_u, goal, **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(needs=ANY_FADING, fits_coefficients=True)
def target_hardening(
    network: Uplink, coefficients: Coefficients, *, rate: Number, **options: Any
) -> Outcome:
    """The least powers that give `rate` in bit/s/Hz on the hardening bound, once a network."""
    result = fixed_receiver.target(*coefficients[:2], metrics.sinr_for(rate), **options)
    return Outcome(result.eta, status=result.status, served=result.served)


@rule(
    needs=ANY_FADING | {Fact.KNOWN_MOMENTS, Fact.INDEPENDENT_APS},
    returns_bound="hardening",
    gradient=GradientKind.MAX_MIN,
)
def max_min_mr_bound(network: Uplink, **options: Any) -> Outcome:
    """`mr_bound+max_min`, by the iteration of Algorithm 1 and to its tolerance."""
    coefficients = centralized.mr_hardening(network).coefficients
    result = fixed_receiver.max_min(*jax.lax.stop_gradient(coefficients[:2]), **options)
    eta, sinr = implicit_gradients.balanced(equal_sinrs, coefficients, result.eta, result.sinr)
    return Outcome(eta, sinr, result.status, result.served, result.residual)


@rule(needs=ANY_FADING, gradient=GradientKind.DIRECT)
def fixed(network: Uplink, *, exponent: Number = 0.0, receiver: str | None = "mmse") -> Outcome:
    """Fractional power control, which is full power if `exponent` is left out.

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
    if (traits_of(factories[receiver]).needs or ANY_FADING) - network.facts:
        raise InputError(f"receiver={receiver} needs i.i.d. Rayleigh fading, and no clusters.")
    processing = factories[receiver]().under(network.facts)
    eta = jnp.asarray(outcome.eta)
    if processing.rates:
        rates = processing.rates(network, eta)
    else:
        rates = processing.hardening(at_powers(network, eta)).rates(jnp.ones_like(eta))
    return Outcome(eta, metrics.sinr_for(rates.rate), rates.status)


def _equal_shares(data: tuple[Uplink, Channels, Any], eta: PerDevice) -> Balance:
    """What Algorithm 1 balances: SINR/(1 + SINR)."""
    network, g_hat, power_weights = data
    rho_u = network.rho_u * (1 if power_weights is None else jnp.asarray(power_weights))
    mask = None if network.all_serve else network.clusters
    gains = clustered.mmse_gains(network.error_covariance, mask, rho_u, eta)
    sinr = eta * gains(parts(network, g_hat))
    return Balance(sinr, sinr / (1 + sinr), eta)


def _exact(network: Uplink, plain: Callable, general: Callable) -> Callable[..., PowerControl]:
    """Return the solver for one draw: in the paper's model its faster form."""
    if network.all_serve and not network.correlated:
        return lambda g, *more, **options: plain(g, network.error, network.rho_u, *more, **options)
    model = network.error_covariance, None if network.all_serve else network.clusters, network.rho_u
    return lambda g, *more, **options: general(parts(network, g), *model, *more, **options)
