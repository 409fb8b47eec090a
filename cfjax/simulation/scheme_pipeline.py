"""The second half of the pipeline, which runs every scheme on the same gains, pilots and draws.

processing → power control → evaluation → recording
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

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
from cfjax.simulation.scheme import Caller, Formula, Scheme
from cfjax.simulation.stages import (
    estimation,
    evaluation,
    grant_free,
    packets,
    power_control,
    recording,
)
from cfjax.simulation.stages import processing as processing_stage
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.recording import Record
from cfjax.simulation.stages.site import Keys


class ProcessingKey(NamedTuple):
    """Schemes with equal keys have the same processing on the same estimates and draws."""

    function: Callable | None
    options: tuple[tuple[str, str], ...]
    all_aps: bool
    estimator: str | None
    owner: str | None  # the name of a scheme that shares with no other
    fresh_draws: bool = False

    @classmethod
    def of(cls, scheme: Scheme) -> "ProcessingKey":
        """Return the scheme's key. Users' options may hold anything, so they are never compared."""
        if scheme.form != "factory" or (scheme.estimator and scheme.estimator.options):
            return cls(None, (), scheme.all_aps, None, owner=scheme.name)
        options = tuple((name, str(value)) for name, value in scheme.processing.options.items())
        return cls(scheme.processing.function, options, scheme.all_aps, scheme.estimator_name, None)


# The hardening bounds of one network that have been computed so far.
Bounds = dict[ProcessingKey, Hardening]


class Judged(NamedTuple):
    """What one scheme achieves on one network."""

    network: Network  # as the scheme saw it
    answer: Answer
    record: Record  # what a run stores


class _Pending(NamedTuple):
    """A scheme whose powers are chosen, and which waits to be evaluated with others like it."""

    scheme: Scheme
    network: Network  # with the scheme's own clusters, estimator and draws
    processing: Processing
    key: ProcessingKey
    powers: Powers | None  # None if the receiver chooses them after it has detected the devices

    @property
    def formula(self) -> Formula:
        if self.scheme.evaluation.formula is Formula.AFTER_DETECTION:
            return Formula.AFTER_DETECTION
        assert self.powers
        return self.scheme.evaluation.formula if self.powers.rates is None else Formula.RULE

    @property
    def group(self) -> tuple:
        """Schemes of one group are evaluated in one pass over the draws."""
        if self.formula is Formula.AFTER_DETECTION:
            return (self.formula,)
        if self.formula is Formula.DIRECT:
            assert self.powers
            return self.formula, self.key, jnp.shape(self.powers.outcome.eta)
        return self.formula, self.scheme.name


def judge(
    schemes: list[Scheme], variant: Variant, network: Network, bounds: Bounds, caller: Caller
) -> dict[str, Judged]:
    """Run the schemes on one network, and return each one's results by its name.

    The hardening bounds that they compute are added to `bounds`, for later schemes to reuse.
    """
    s = variant.settings
    groups: dict[tuple, list[_Pending]] = {}
    for scheme in schemes:
        pending = _choose_powers(scheme, as_seen_by(scheme, network, s, caller), bounds, s, caller)
        groups.setdefault(pending.group, []).append(pending)
        if pending.formula is Formula.RULE and scheme.power.custom:
            caller.note_own_sinr(variant.stored_name(scheme.name))

    results = {}
    for group in groups.values():
        with _naming(group[0].scheme):
            evaluated = _evaluate(group, bounds, s)
        for pending, (powers, rates, extra) in zip(group, evaluated, strict=True):
            with _naming(pending.scheme):
                results[pending.scheme.name] = _record(pending, powers, rates, extra, s)
    return {scheme.name: results[scheme.name] for scheme in schemes}


def _choose_powers(
    scheme: Scheme, network: Network, bounds: Bounds, s: Settings, caller: Caller
) -> _Pending:
    key = ProcessingKey.of(scheme)
    with _naming(scheme):
        processing = processing_stage.build(scheme, network, caller)
        pending = _Pending(scheme, network, processing, key, None)
        if scheme.evaluation.formula is Formula.AFTER_DETECTION:
            powers = grant_free.open_loop_powers(scheme, processing, uplink_of(network), caller)
            return pending._replace(powers=powers)
        hardening = functools.partial(_hardening, pending, bounds)
        powers = power_control.choose(scheme, network, processing, hardening, caller)
    if s.fresh_draws and _may_fit_the_draws(scheme, network, powers):
        network = estimation.on_fresh_draws(network)
        key = key._replace(fresh_draws=True)
    return _Pending(scheme, network, processing, key, powers)


def _evaluate(
    group: list[_Pending], bounds: Bounds, s: Settings
) -> list[tuple[Powers, Rates, Record]]:
    """Return each scheme's mean powers, its rates, and any further datasets that come with them."""
    first = group[0]
    if first.formula is Formula.AFTER_DETECTION:
        plans = [
            grant_free.Plan(one.scheme, one.processing, one.powers and one.powers.outcome)
            for one in group
        ]
        return grant_free.judged(plans, uplink_of(first.network), s)

    all_powers = [cast(Powers, one.powers) for one in group]
    if first.formula is Formula.RULE:
        all_rates = [cast(Rates, all_powers[0].rates)]
    elif first.formula is Formula.DIRECT:
        etas = [jnp.asarray(powers.outcome.eta) for powers in all_powers]
        all_rates = evaluation.directly(first.processing, first.network, etas)
    else:
        formula = evaluation.by_genie if first.formula is Formula.GENIE else evaluation.by_hardening
        hardening = functools.partial(_hardening, first, bounds)
        all_rates = [
            formula(first.scheme, first.network, first.processing, hardening, all_powers[0])
        ]
    return [(powers, rates, {}) for powers, rates in zip(all_powers, all_rates, strict=True)]


def _record(pending: _Pending, powers: Powers, rates: Rates, extra: Record, s: Settings) -> Judged:
    scheme, network, processing, *_ = pending
    uplink = uplink_of(network)
    if s.packet.bits is not None and uplink.access is None:
        extra = extra | packets.of_known_devices(scheme, uplink, processing, powers, s)
    links = recording.links_used(network, processing, powers, rates)
    record = recording.record(network, powers, rates, links, s)
    record |= recording.sampling(scheme, rates, s.fresh_draws)
    if extra:
        record |= extra | packets.with_pilots(record, s)
    if uplink.access:
        record["status"] = jnp.where(record["status"] == 0, uplink.access.status, record["status"])
    record["status"] = recording.final_status(record, s.draws)
    fields: dict[str, Any] = {name: record[name] for name in Answer._fields if name in record}
    fields |= {"eta": jnp.asarray(powers.outcome.eta), "links": links}
    return Judged(network, Answer(**fields)._replace(link_power=powers.link_power), record)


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


def _hardening(pending: _Pending, bounds: Bounds) -> Hardening:
    """Return the hardening bound at full power, and compute it only the first time."""
    if pending.key not in bounds:
        assert pending.processing.hardening
        bounds[pending.key] = pending.processing.hardening(pending.network)
    return bounds[pending.key]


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
