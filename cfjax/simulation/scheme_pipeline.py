"""The second half of the pipeline, which runs every scheme on the same gains, pilots and draws.

    hardware → processing → power control → evaluation → recording

A scheme's processing (its combiners or precoders) is built first, and then its power rule chooses
the powers η. Evaluation computes the rates at those powers, and recording turns them into the
datasets of the result file. Schemes with the same processing share its SINR coefficients and, where
they can, one pass over the draws. If the devices move, the three middle stages run at several ages
of the channel.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.network.fading import facts
from cfjax.numerics import loops
from cfjax.numerics.random import without_key_type
from cfjax.processing.access.importance_sampling import ErrorEstimate
from cfjax.processing.bounds import DesignPoint, HardeningBound, Processing
from cfjax.processing.data.answers import Answer, Rates
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.settings import Settings
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Caller, Formula, PacketMethod, Scheme
from cfjax.simulation.stages import (
    aging,
    estimation,
    evaluation,
    grant_free,
    hardware,
    packets,
    power_control,
    recording,
    reliability,
)
from cfjax.simulation.stages import processing as processing_stage
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.recording import Record
from cfjax.simulation.stages.site import NetworkKeys


class ProcessingKey(NamedTuple):
    """A cache key. Schemes with equal keys have the same processing, estimates and draws."""

    function: Callable | None  # the factory that builds the processing
    options: tuple[tuple[str, str], ...]  # the factory's options, as text
    all_aps: bool
    estimator: str | None  # the name of the scheme's own estimator, if it has one
    owner: str | None  # the scheme's name, if it must not share its processing with any other
    fresh_draws: bool = False  # it is evaluated on other draws than its powers were chosen on
    has_fixed_split: bool = False  # it is non-coherent, and its rule sets one power per device

    @classmethod
    def for_scheme(cls, scheme: Scheme) -> "ProcessingKey":
        """Return the scheme's key.

        The options of a user's combiner, precoder or estimator may hold anything, so they are never
        compared. Such a scheme gets a key of its own.
        """
        if scheme.form != "factory" or (scheme.estimator and scheme.estimator.options):
            return cls(None, (), scheme.all_aps, None, owner=scheme.name)
        options = tuple((name, str(value)) for name, value in scheme.processing.options.items())
        return cls(scheme.processing.function, options, scheme.all_aps, scheme.estimator_name, None)


# A cache of the hardening bounds that have been computed so far for one network.
HardeningCache = dict[ProcessingKey, HardeningBound]


class SchemeResult(NamedTuple):
    """What one scheme achieves on one network."""

    network: Network  # with the clusters, estimator and draws on which the scheme was evaluated
    answer: Answer  # the results as a `Scenario` returns them, and as users' metrics receive them
    record: Record  # the results as a run stores them
    is_importance_sampled: bool  # its packet errors are, and so they have a usable gradient


class _PendingScheme(NamedTuple):
    """A scheme that has passed power control, and waits to be evaluated with its group."""

    scheme: Scheme
    network: Network  # with the scheme's own clusters, estimator and draws
    processing: Processing
    key: ProcessingKey
    powers: Powers | None  # None if the receiver chooses them after it has detected the devices

    @property
    def formula(self) -> Formula:
        """The scheme's formula, or `Formula.RULE` if its power rule has returned the rates."""
        if self.scheme.evaluation.formula is Formula.AFTER_DETECTION:
            return Formula.AFTER_DETECTION
        assert self.powers
        return self.scheme.evaluation.formula if self.powers.rates is None else Formula.RULE

    @property
    def group(self) -> tuple:
        """A key that is equal for schemes which can be evaluated in one pass over the draws."""
        if self.formula is Formula.AFTER_DETECTION:
            return (self.formula,)
        if self.formula is Formula.DIRECT:
            assert self.powers
            return self.formula, self.key, jnp.shape(self.powers.outcome.eta)
        return self.formula, self.scheme.name


class _Evaluated(NamedTuple):
    """A scheme whose rates are known, and which waits to be recorded."""

    pending: _PendingScheme
    powers: Powers
    rates: Rates
    extra_datasets: Record


def run_schemes(
    schemes: list[Scheme],
    variant: Variant,
    network: Network,
    bounds: HardeningCache,
    caller: Caller,
) -> dict[str, SchemeResult]:
    """Run the schemes on one network, and return their results by scheme name, in the same order.

    Args:
        schemes: some or all of the variant's schemes.
        variant: gives the settings, and the names under which the schemes are stored.
        network: as `network_pipeline` built it.
        bounds: the hardening bounds that are already known for this network. Those that the schemes
            compute are added to it, for later calls to reuse.
        caller: calls the schemes' functions, and collects the faults in what they return.
    """
    settings = variant.settings
    impaired = functools.cache(lambda kind: hardware.impair(network, kind, settings))
    networks = {
        scheme.name: adapt_network(scheme, impaired(scheme.fronthaul), settings, caller)
        for scheme in schemes
    }
    if settings.moving:
        evaluated = _evaluate_over_ages(schemes, networks, variant, caller)
    else:
        evaluated = _evaluate(schemes, networks, variant, bounds, caller)
    results = {}
    for scheme in schemes:
        with _name_scheme_in_errors(scheme):
            results[scheme.name] = _collect_results(*evaluated[scheme.name], settings, caller)
    return results


def _evaluate(
    schemes: list[Scheme],
    networks: dict[str, Network],
    variant: Variant,
    bounds: HardeningCache,
    caller: Caller,
) -> dict[str, _Evaluated]:
    """Choose each scheme's powers on its own network, and compute its rates."""
    settings = variant.settings
    groups: dict[tuple, list[_PendingScheme]] = {}
    for scheme in schemes:
        pending = _choose_powers(scheme, networks[scheme.name], bounds, settings, caller)
        groups.setdefault(pending.group, []).append(pending)
        if pending.formula is Formula.RULE and scheme.power.custom:
            caller.note_own_sinr(variant.stored_name(scheme.name))

    evaluated = {}
    for group in groups.values():
        with _name_scheme_in_errors(group[0].scheme):
            results = _evaluate_group(group, bounds, settings)
        for pending, result in zip(group, results, strict=True):
            evaluated[pending.scheme.name] = _Evaluated(pending, *result)
    return evaluated


def _evaluate_over_ages(
    schemes: list[Scheme], networks: dict[str, Network], variant: Variant, caller: Caller
) -> dict[str, _Evaluated]:
    """Run `_evaluate` at each age of the channel, and average the powers and the rates."""
    settings = variant.settings
    # Only `forwarding_links` is called on these later, so those of any age will do.
    processings: dict[str, Processing] = {}

    def at_age(age: Array) -> dict[str, tuple[Powers, Rates]]:
        aged = {name: aging.at_age(network, age, settings) for name, network in networks.items()}
        results = _evaluate(schemes, aged, variant, {}, caller)
        processings.update({name: result.pending.processing for name, result in results.items()})
        return {name: (result.powers, result.rates) for name, result in results.items()}

    ages, weights = aging.ages_and_weights(settings)
    stages = [stage for scheme in schemes for stage in (scheme.processing, scheme.power)]
    by_age = caller.loop(at_age, ages, unroll=any(stage.traits.on_host for stage in stages))
    evaluated = {}
    for scheme in schemes:
        network = networks[scheme.name]
        powers, rates = by_age[scheme.name]
        powers, rates = aging.average(powers, rates, weights, network)
        key = ProcessingKey.for_scheme(scheme)
        pending = _PendingScheme(scheme, network, processings[scheme.name], key, powers)
        evaluated[scheme.name] = _Evaluated(pending, powers, rates, {})
    return evaluated


def _choose_powers(
    scheme: Scheme, network: Network, bounds: HardeningCache, settings: Settings, caller: Caller
) -> _PendingScheme:
    """Build the scheme's processing, and run its power rule.

    With `fresh_draws`, a scheme that may be fitted to the draws will be evaluated on new draws.
    """
    has_fixed_split = settings.non_coherent and scheme.uses_coefficients
    key = ProcessingKey.for_scheme(scheme)._replace(has_fixed_split=has_fixed_split)
    with _name_scheme_in_errors(scheme):
        processing = processing_stage.build_processing(scheme, network, caller)
        pending = _PendingScheme(scheme, network, processing, key, None)
        if scheme.evaluation.formula is Formula.AFTER_DETECTION:
            powers = grant_free.choose_open_loop_powers(
                scheme, processing, uplink_of(network), caller
            )
            return pending._replace(powers=powers)
        if scheme.power.traits.redesigns:
            key = key._replace(owner=scheme.name)
            powers, bounds[key] = power_control.choose_jointly(scheme, network, processing)
            processing = processing.designed_at(cast(DesignPoint, powers.design))
        else:
            get_hardening = functools.partial(_cached_hardening, pending, bounds)
            powers = power_control.choose_powers(scheme, network, processing, get_hardening, caller)
    if settings.fresh_draws and _needs_fresh_draws(scheme, network, powers):
        network = estimation.with_fresh_draws(network)
        key = key._replace(fresh_draws=True)
    return _PendingScheme(scheme, network, processing, key, powers)


def _evaluate_group(
    group: list[_PendingScheme], bounds: HardeningCache, settings: Settings
) -> list[tuple[Powers, Rates, Record]]:
    """Return each scheme's powers, its rates, and any extra datasets that come with them.

    Powers that the receiver chooses after detection are returned as their mean over the draws.
    """
    first = group[0]
    if first.formula is Formula.AFTER_DETECTION:
        plans = [
            grant_free.GrantFreeScheme(
                pending.scheme, pending.processing, pending.powers and pending.powers.outcome
            )
            for pending in group
        ]
        return grant_free.evaluate_schemes(plans, uplink_of(first.network), settings)

    all_powers = [cast(Powers, pending.powers) for pending in group]
    if first.formula is Formula.RULE:
        all_rates = [cast(Rates, all_powers[0].rates)]
    elif first.formula is Formula.DIRECT:
        etas = [jnp.asarray(powers.outcome.eta) for powers in all_powers]
        all_rates = evaluation.compute_direct_rates(first.processing, first.network, etas)
    else:
        evaluate = (
            evaluation.compute_genie_rates
            if first.formula is Formula.GENIE
            else evaluation.compute_hardening_rates
        )
        get_hardening = functools.partial(_cached_hardening, first, bounds)
        all_rates = [
            evaluate(first.scheme, first.network, first.processing, get_hardening, all_powers[0])
        ]
    return [(powers, rates, {}) for powers, rates in zip(all_powers, all_rates, strict=True)]


def _collect_results(
    pending: _PendingScheme,
    powers: Powers,
    rates: Rates,
    extra_datasets: Record,
    settings: Settings,
    caller: Caller,
) -> SchemeResult:
    """Compute all of a scheme's datasets and its final status from its powers and rates."""
    scheme, network, processing, *_ = pending
    uplink = uplink_of(network)
    is_importance_sampled = False
    if scheme.evaluation.packet_method is not PacketMethod.NONE:
        if uplink.access is None:
            extra_datasets = packets.compute_mean_errors(
                scheme, uplink, processing, powers, settings
            )
        estimate = _importance_sample(pending, jnp.asarray(powers.outcome.eta), settings, caller)
        is_importance_sampled = estimate is not None
        extra_datasets = reliability.record_reliability(
            extra_datasets, estimate, uplink.draws.count, settings
        )
    links = recording.find_used_links(network, processing, powers, rates)
    record = recording.record_results(network, powers, rates, links, settings)
    record |= recording.record_sampling_error(scheme, rates, settings.fresh_draws)
    record |= recording.record_load(scheme, network, links, settings)
    record |= extra_datasets
    if isinstance(network, Uplink):
        record |= recording.record_device_energy(network, record, settings)
    if uplink.pilot_power is not None:
        record["pilot_power"] = uplink.pilot_power
    # A failure in building the network is reported for each scheme that has none of its own.
    for status in uplink.pilot_status, uplink.access and uplink.access.status:
        if status is not None:
            record["status"] = jnp.where(record["status"] == 0, status, record["status"])
    record["status"] = recording.finalise_status(record, settings.draws)
    fields: dict[str, Any] = {name: record[name] for name in Answer._fields if name in record}
    fields |= {"eta": jnp.asarray(powers.outcome.eta), "links": links}
    fields.setdefault("pilot_power", jnp.ones_like(rates.rate))
    answer = Answer(**fields)._replace(link_power=powers.link_power)
    return SchemeResult(network, answer, record, is_importance_sampled)


def _importance_sample(
    pending: _PendingScheme, eta: Array, settings: Settings, caller: Caller
) -> ErrorEstimate | None:
    """Return the scheme's packet errors by importance sampling, or None where that does not apply.

    Two obstacles show only now: a user's rule may return powers for each draw, and a `Scenario`
    may have been given clusters.
    """
    if pending.scheme.evaluation.packet_method is not PacketMethod.IMPORTANCE_SAMPLING:
        return None
    uplink = uplink_of(pending.network)
    if eta.ndim == 1 and pending.processing.is_mmse_under(uplink.facts):
        return reliability.importance_sample(uplink, eta, settings)
    caller.warn(
        f"{pending.scheme.name}: its packet errors come from plain draws, because importance "
        "sampling needs the MMSE combiner and one power per device for all draws."
    )
    return None


def adapt_network(scheme: Scheme, network: Network, settings: Settings, caller: Caller) -> Network:
    """Return the shared network, adapted to one scheme.

    The scheme gets a random key of its own. If it asks for them, it also gets service by all APs
    instead of the run's clusters, and its own channel estimator instead of the run's.
    """
    network = estimation.without_clusters(network) if scheme.all_aps else network
    if scheme.estimator_name and settings.estimator != "mmse":
        network = estimation.with_mmse_estimator(
            network, facts.satisfied_by(settings, "mmse"), settings
        )
    if scheme.estimator:
        estimator_facts = facts.satisfied_by(settings, scheme.estimator_name)
        network = estimation.with_estimator_function(
            network, scheme.estimator, estimator_facts, settings, caller
        )
    network = dataclasses.replace(
        network, key=NetworkKeys.from_seed(settings.seed, network.number).for_name(scheme.name)
    )
    # JAX 0.9 cannot differentiate `loops.sum_first` if its terms use a typed key.
    return jax.tree.map(without_key_type, network) if loops.are_differentiable() else network


def _cached_hardening(pending: _PendingScheme, bounds: HardeningCache) -> HardeningBound:
    """Return the hardening bound at full power, and compute it only the first time."""
    if pending.key not in bounds:
        assert pending.processing.hardening
        bounds[pending.key] = pending.processing.hardening(pending.network)
    return bounds[pending.key]


def _needs_fresh_draws(scheme: Scheme, network: Network, powers: Powers) -> bool:
    """Return whether the scheme may be fitted to the draws, and can be applied to other draws.

    Powers that change from draw to draw cannot be.
    """
    follows_fading = isinstance(network, Uplink) and jnp.ndim(powers.outcome.eta) > 1
    return scheme.may_fit_draws and not follows_fading


@contextlib.contextmanager
def _name_scheme_in_errors(scheme: Scheme) -> Iterator[None]:
    """Start the message of any `InputError` with the scheme's name, unless it already does."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"Scheme {scheme.name}"):
            raise
        raise InputError(f"Scheme {scheme.name}: {error}") from error.__cause__
