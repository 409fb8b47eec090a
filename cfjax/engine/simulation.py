"""One network through the line of stages: every scheme on the same gains, pilots and draws."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.engine import pieces
from cfjax.errors import InputError
from cfjax.interface.answers import Rates
from cfjax.interface.networks import Network, Uplink
from cfjax.interface.site import Site
from cfjax.line.job import Job, Variant
from cfjax.numerics.shapes import Integer
from cfjax.processing.interface import Hardening, Processing
from cfjax.stages import clusters, estimation, fading, judging, pilots, power, processing
from cfjax.stages.choices import Caller, Scheme
from cfjax.stages.site import Files, Keys, draw_site, saved_inputs

Results = dict[str, Array]
Bounds = dict[str, Callable[[], Hardening]]  # by kind of processing


def simulate(job: Job, index: Integer, files: Files, caller: Caller) -> Results:
    """Return network `index`'s row of each dataset, by its path in the result file.

    The network is one piece of the program, and each group of schemes another.
    """
    results: Results = {}
    with jax.default_matmul_precision("highest"):
        for number, variant in enumerate(job.variants):
            pieces.cut()
            keys = Keys.of(jax.random.key(variant.settings.seed), index)
            site, everyone, service = make_network(variant, keys, files, caller)
            uplinks = {True: everyone, False: estimation.within(everyone, service)}
            if variant.settings.save_inputs:
                group = f"inputs/{variant.name}" if number else "inputs"
                inputs = saved_inputs(site, uplinks[False])
                results |= {f"{group}/{key}": value for key, value in inputs.items()}
            networks: dict[bool, Network] = {
                all_aps: x if variant.settings.link == "uplink" else estimation.downlink(x, site)
                for all_aps, x in uplinks.items()
            }
            # Draws and the links' matrices are large, and are handed on only if they are used.
            pieces.keep([x for x in jax.tree.leaves((networks, keys)) if jnp.ndim(x) <= 2])
            bounds: Bounds = {}
            for schemes in variant.grouped_schemes():
                pieces.cut()
                found = _run_schemes(schemes, variant, networks, keys, bounds, caller)
                for name, record in found.items():
                    group = f"schemes/{variant.stored_name(name)}"
                    results |= {f"{group}/{key}": value for key, value in record.items()}
    return results


def make_network(
    variant: Variant, keys: Keys, files: Files, caller: Caller
) -> tuple[Site, Uplink, clusters.Service | None]:
    """Run the stages that all schemes share."""
    s = variant.settings
    site, files = draw_site(keys, files, s)
    site = fading.correlate(site, files, s)
    sent = files["pilots"] if "pilots" in files else pilots.choose(site, variant.assignment, caller)
    site = dataclasses.replace(site, pilots=sent)
    service = clusters.choose(
        dataclasses.replace(site, key=keys.named("/clusters")), files, variant.clusters, caller
    )
    orthogonal, rho_u = variant.assignment is not None, estimation.data_power(s)
    hold = s.link == "uplink"  # much of the downlink is in closed form, and needs no draws
    network = estimation.uplink(
        site, orthogonal, s.precision, rho_u, keys.fading, s.draws, hold, bool(s.variance_reduction)
    )
    return site, network, service


def _run_schemes(
    schemes: list[Scheme],
    variant: Variant,
    networks: dict[bool, Network],
    keys: Keys,
    bounds: Bounds,
    caller: Caller,
) -> dict[str, judging.Record]:
    """Schemes with the same built-in processing share its coefficients, and are judged together."""
    s = variant.settings
    chosen: dict[str, tuple[Network, Processing, power.Powers]] = {}
    rates: dict[str, Rates] = {}
    together: dict[tuple, list[Scheme]] = {}

    for scheme in schemes:
        network = dataclasses.replace(networks[scheme.all_aps], key=keys.named(scheme.name))
        kind = f"{scheme.processing.function} {scheme.processing.options} {scheme.all_aps}"
        kind = kind if scheme.form == "factory" else scheme.name
        with _naming(scheme):
            built = processing.build(scheme, network, caller)
            hardening = bounds.setdefault(kind, _once(built.hardening, network))
            powers = power.choose(scheme, network, built, hardening, caller)
            if s.fresh_draws and _may_fit_the_draws(scheme, network, powers):
                network, kind = estimation.on_fresh_draws(network), f"{kind} fresh"
                hardening = bounds.setdefault(kind, _once(built.hardening, network))
            chosen[scheme.name] = network, built, powers
            if powers.rates is not None:
                rates[scheme.name] = powers.rates
                if scheme.power.custom:
                    caller.note_own_sinr(variant.stored_name(scheme.name))
            elif judging.has_own_form(scheme, s.link, built):
                together.setdefault((kind, jnp.shape(powers.outcome.eta)), []).append(scheme)
            else:
                rates[scheme.name] = judging.by_bound(scheme, network, built, hardening, powers)

    for alike in together.values():
        network, built, _ = chosen[alike[0].name]
        etas = [jnp.asarray(chosen[scheme.name][2].outcome.eta) for scheme in alike]
        with _naming(alike[0]):
            found = judging.by_own_form(built, network, etas)
        rates |= {scheme.name: own for scheme, own in zip(alike, found, strict=True)}
    return {
        scheme.name: judging.record(network, powers, rates[scheme.name], s)
        | judging.sampling(scheme, rates[scheme.name], s.fresh_draws)
        for scheme, (network, _, powers) in zip(schemes, chosen.values(), strict=True)
    }


def _may_fit_the_draws(scheme: Scheme, network: Network, powers: power.Powers) -> bool:
    """Whether its powers may owe something to the draws, and could be used with others."""
    follows_fading = isinstance(network, Uplink) and jnp.ndim(powers.outcome.eta) > 1
    return (scheme.fitted or scheme.power.custom) and not follows_fading


def _once(function: Any, network: Network) -> Callable[[], Hardening]:
    """Trace the hardening bound only if it is asked for."""
    return functools.cache(lambda: pieces.keep(function(network)))


@contextlib.contextmanager
def _naming(scheme: Scheme) -> Iterator[None]:
    """Make a refusal say which scheme it is about."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"Scheme {scheme.name}"):
            raise
        raise InputError(f"Scheme {scheme.name}: {error}") from error.__cause__
