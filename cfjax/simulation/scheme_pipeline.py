"""The second half of the line: every scheme on the same gains, pilots and draws.

processing → power → judging
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.network.fading import facts
from cfjax.numerics import loops
from cfjax.numerics.random import without_key_type
from cfjax.processing.bounds import Hardening, Processing
from cfjax.processing.data.answers import Answer, Rates
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.settings import Settings
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Caller, Scheme
from cfjax.simulation.stages import (
    estimation,
    evaluation,
    grant_free,
    packets,
    power_control,
    processing,
)
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.site import Keys

# The hardening bounds of one network that have been computed, by their kind of processing.
Bounds = dict[str, Hardening]


class Judged(NamedTuple):
    """What one scheme does on one network."""

    network: Network  # as the scheme saw it
    answer: Answer
    record: evaluation.Record  # what a run stores


def judge(
    schemes: list[Scheme], variant: Variant, network: Network, bounds: Bounds, caller: Caller
) -> dict[str, Judged]:
    """Return each scheme's results, by its name, and add to `bounds`.

    Schemes with the same built-in processing share its coefficients, and are judged together.
    """
    s = variant.settings
    if s.access.population:
        return _on_detected(schemes, network, s, caller)
    chosen: dict[str, tuple[Network, Processing, Powers]] = {}
    rates: dict[str, Rates] = {}
    together: dict[tuple, list[Scheme]] = {}

    for scheme in schemes:
        own = as_seen_by(scheme, network, s, caller)
        kind = f"{scheme.processing.function} {scheme.processing.options} {scheme.all_aps}"
        kind += f" {scheme.estimator_name} {scheme.estimator and scheme.estimator.options}"
        kind = kind if scheme.form == "factory" else scheme.name
        with _naming(scheme):
            built = processing.build(scheme, own, caller)
            hardening = _on_demand(bounds, kind, built, own)
            powers = power_control.choose(scheme, own, built, hardening, caller)
            if s.fresh_draws and _may_fit_the_draws(scheme, own, powers):
                own, kind = estimation.on_fresh_draws(own), f"{kind} fresh"
                hardening = _on_demand(bounds, kind, built, own)
            chosen[scheme.name] = own, built, powers
            if powers.rates is not None:
                rates[scheme.name] = powers.rates
                if scheme.power.custom:
                    caller.note_own_sinr(variant.stored_name(scheme.name))
            elif evaluation.has_own_form(scheme, s.link, built):
                together.setdefault((kind, jnp.shape(powers.outcome.eta)), []).append(scheme)
            else:
                rates[scheme.name] = evaluation.by_bound(scheme, own, built, hardening, powers)

    for alike in together.values():
        own, built, _ = chosen[alike[0].name]
        etas = [jnp.asarray(chosen[scheme.name][2].outcome.eta) for scheme in alike]
        with _naming(alike[0]):
            found = evaluation.by_own_form(built, own, etas)
        rates |= {scheme.name: one for scheme, one in zip(alike, found, strict=True)}
    judged = {}
    for scheme in schemes:
        (own, built, powers), more = chosen[scheme.name], {}
        if s.packet.bits is not None:
            with _naming(scheme):
                more = packets.of_known_devices(scheme, uplink_of(own), built, powers, s)
        judged[scheme.name] = _judged(scheme, own, built, powers, rates[scheme.name], more, s)
    return judged


def _on_detected(
    schemes: list[Scheme], network: Network, s: Settings, caller: Caller
) -> dict[str, Judged]:
    plans, seen = [], [uplink_of(as_seen_by(scheme, network, s, caller)) for scheme in schemes]
    for scheme, own in zip(schemes, seen, strict=True):
        with _naming(scheme):
            plans.append(
                grant_free.planned(scheme, processing.build(scheme, own, caller), own, caller)
            )
    found = grant_free.judged(plans, seen[0], s)
    return {
        plan.scheme.name: _judged(plan.scheme, own, plan.built, *means, s)
        for plan, own, means in zip(plans, seen, found, strict=True)
    }


def _judged(
    scheme: Scheme,
    network: Network,
    built: Processing,
    powers: Powers,
    rates: Rates,
    more: evaluation.Record,
    s: Settings,
) -> Judged:
    links = evaluation.links_used(network, built, powers, rates)
    record = evaluation.record(network, powers, rates, links, s)
    record |= evaluation.sampling(scheme, rates, s.fresh_draws)
    if more:
        record |= more | packets.with_pilots(record, s)
    if access := uplink_of(network).access:
        record["status"] = jnp.where(record["status"] == 0, access.status, record["status"])
    record["status"] = evaluation.final_status(record, s.draws)
    stored: dict[str, Any] = {name: record[name] for name in Answer._fields if name in record}
    stored |= {"eta": jnp.asarray(powers.outcome.eta), "links": links}
    return Judged(network, Answer(**stored)._replace(link_power=powers.link_power), record)


def as_seen_by(scheme: Scheme, network: Network, s: Settings, caller: Caller) -> Network:
    """Return the network with the scheme's own key, and its own clusters and estimator if any."""
    network = estimation.served_by_all(network) if scheme.all_aps else network
    if scheme.estimator_name and s.estimator != "mmse":
        network = estimation.by_mmse(network, facts.of(s, "mmse"), s)
    if scheme.estimator:
        own = facts.of(s, scheme.estimator_name)
        network = estimation.by_rule(network, scheme.estimator, own, s, caller)
    network = dataclasses.replace(network, key=Keys.of(s.seed, network.number).named(scheme.name))
    # JAX 0.9 cannot differentiate `loops.sum_first` if its terms use a typed key.
    return jax.tree.map(without_key_type, network) if loops.are_differentiable() else network


def _on_demand(
    bounds: Bounds, kind: str, built: Processing, network: Network
) -> Callable[[], Hardening]:
    def hardening() -> Hardening:
        if kind not in bounds:
            assert built.hardening
            bounds[kind] = built.hardening(network)
        return bounds[kind]

    return hardening


def _may_fit_the_draws(scheme: Scheme, network: Network, powers: Powers) -> bool:
    """Whether its powers may owe something to the draws, and could be used with others."""
    follows_fading = isinstance(network, Uplink) and jnp.ndim(powers.outcome.eta) > 1
    return (scheme.fitted or scheme.power.custom) and not follows_fading


@contextlib.contextmanager
def _naming(scheme: Scheme) -> Iterator[None]:
    """Make a refusal say which scheme it is about."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"Scheme {scheme.name}"):
            raise
        raise InputError(f"Scheme {scheme.name}: {error}") from error.__cause__
