"""Evaluation: which formula turns a scheme's powers into rates, and computing them by it."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from cfjax.errors import InputError
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.processing.bounds import Hardening, Processing, at_powers
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.networks import Network, Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Evaluation, Formula, Scheme
from cfjax.simulation.stages.power_control import Powers


def choose(
    scheme: Scheme, processing: Processing, s: Settings, is_full_power: bool = False
) -> Evaluation:
    """Decide how a scheme is evaluated. This is called when the scheme is bound, before any trace.

    Args:
        scheme: its `evaluation` is not read.
        processing: what the scheme's processing offers on this run's channel.
        s: the run's settings.
        is_full_power: the rule gives every device η = 1, so it can share the SINR coefficients
            that other rules need.
    """
    if s.access.population:
        return Evaluation(Formula.AFTER_DETECTION, "standard", keeps_processing=False)
    if (bound := scheme.power.traits.returns_bound) and not scheme.power.custom:
        return Evaluation(Formula.RULE, bound, keeps_processing=False)

    keeps_processing = scheme.uses_coefficients or (is_full_power and s.link == "uplink")
    if scheme.bound == "genie":
        return Evaluation(Formula.GENIE, "genie", keeps_processing)
    if scheme.bound is None:
        # Powers that were optimised on the coefficients are evaluated by them, so their gap holds.
        wants_direct = not scheme.uses_coefficients
    else:
        # In the downlink, `processing.rates` is a faster form of the hardening bound.
        wants_direct = scheme.bound == "standard" or s.link == "downlink"
    if processing.rates is None or not wants_direct:
        return Evaluation(Formula.HARDENING, "hardening", keeps_processing)
    if processing.approximate:
        return Evaluation(Formula.DIRECT, "approximation", keeps_processing=False)
    bound = "standard" if s.link == "uplink" else "hardening"
    return Evaluation(Formula.DIRECT, scheme.power.traits.returns_bound or bound, False)


def directly(processing: Processing, network: Network, etas: list[Array]) -> list[Rates]:
    """Return the rates of several schemes' powers, of one shape, by `processing.rates`."""
    assert processing.rates
    _refuse_unless(processing.follows_fading, network, etas[0])
    one = functools.partial(processing.rates, network)
    if len(etas) == 1:
        return [one(etas[0])]
    # Either way the processing is compiled once. Under vmap, downlink schemes also share one
    # pass over the APs' covariances.
    stacked = jnp.stack(etas)
    if isinstance(network, Uplink):
        rates = map_rows(one, stacked, _at_once(network))
    else:
        rates = jax.vmap(one)(stacked)
    return [jax.tree.map(lambda leaf, i=i: leaf[i], rates) for i in range(len(etas))]


def _at_once(network: Uplink) -> int:
    """How many sets of powers can share a draw while it is in a CPU's cache."""
    if network.correlated or not network.all_serve:
        return 1
    rows, K = network.beta.shape
    return CACHE_BYTES // (max(rows, 4 * K) * K * network.pilots.dtype.itemsize)


def by_hardening(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    hardening: Callable[[], Hardening],
    powers: Powers,
) -> Rates:
    """Return the rates by the hardening bound. `hardening()` gives that bound at full power."""
    eta = jnp.asarray(powers.outcome.eta)
    keeps_processing = scheme.evaluation.keeps_processing
    _refuse_unless(False, network, eta)
    if not isinstance(network, Uplink):
        bound = hardening() if keeps_processing else hardening().at_any_phase()
        scale = 1 if processing.power_per_device else network.gamma
        return _with_refits(bound, eta, powers.by_half, scale)
    if keeps_processing:
        return _with_refits(hardening(), eta, powers.by_half, 1)
    assert processing.hardening
    return processing.hardening(at_powers(network, eta)).rates(jnp.ones_like(eta))


def by_genie(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    hardening: Callable[[], Hardening],
    powers: Powers,
) -> Rates:
    """Return the rates of a decoder that knows the true channels."""
    assert processing.genie
    eta = jnp.asarray(powers.outcome.eta)
    _refuse_unless(processing.follows_fading, network, eta)
    if not isinstance(network, Uplink):
        norms = hardening().norms if processing.hardening else None
        return processing.genie(network, powers.link_power, norms)
    designed_for = jnp.ones_like(eta) if scheme.evaluation.keeps_processing else eta
    return processing.genie(network, eta, designed_for)


def _with_refits(bound: Hardening, eta: Array, by_half: Array | None, scale: ArrayLike) -> Rates:
    """`scale` turns η into the powers that the coefficients take."""
    rates = bound.rates(eta * scale)
    if by_half is None:
        return rates
    refitted, crossed = (bound.rates_by_half(x * scale) for x in (by_half, by_half[::-1]))
    return rates._replace(refitted=refitted, crossed=crossed)


def _refuse_unless(follows_fading: bool, network: Network, eta: Array) -> None:
    if isinstance(network, Uplink) and eta.ndim == 2 and not follows_fading:
        raise InputError(
            "its powers change from draw to draw, but it is judged by statistics alone. Return "
            f"one power a device, shape [{eta.shape[1]}]."
        )
