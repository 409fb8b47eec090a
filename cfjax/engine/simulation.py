"""One network through the line of stages: every scheme on the same gains, pilots and draws."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax.engine.job import Job, Variant
from cfjax.errors import InputError
from cfjax.interface.networks import Network
from cfjax.interface.site import Site
from cfjax.numerics.shapes import Integer
from cfjax.stages import estimation, judging, pilots, power, processing
from cfjax.stages.choices import Caller, Scheme
from cfjax.stages.site import Files, Keys, draw_site, saved_inputs

Results = dict[str, Array]


def simulate(job: Job, seed: PRNGKeyArray, index: Integer, files: Files, caller: Caller) -> Results:
    """Return network `index`'s row of each dataset, by its path in the result file."""
    results: Results = {}
    keys = Keys.of(seed, index)
    with jax.default_matmul_precision("highest"):
        for number, variant in enumerate(job.variants):
            site, network = make_network(variant, keys, files, caller)
            for name, record in _run_schemes(variant, network, keys, caller).items():
                group = f"schemes/{variant.stored_name(name)}"
                results |= {f"{group}/{key}": value for key, value in record.items()}
            if variant.settings.save_inputs:
                group = f"inputs/{variant.name}" if number else "inputs"
                inputs = saved_inputs(site, network.pilots)
                results |= {f"{group}/{key}": value for key, value in inputs.items()}
    return results


def make_network(
    variant: Variant, keys: Keys, files: Files, caller: Caller
) -> tuple[Site, Network]:
    """Run the stages that all schemes share."""
    s = variant.settings
    site, files = draw_site(keys, files, s)
    sent = files["pilots"] if "pilots" in files else pilots.choose(site, variant.assignment, caller)
    orthogonal = variant.assignment is not None
    estimator = estimation.estimator(site, sent, orthogonal=orthogonal, precision=s.precision)
    is_uplink = s.link == "uplink"
    rho_u = estimation.data_power(s)
    network = estimation.uplink(site, estimator, rho_u, keys.fading, s.draws, hold=is_uplink)
    return site, network if is_uplink else estimation.downlink(site, network)


def _run_schemes(
    variant: Variant, network: Network, keys: Keys, caller: Caller
) -> dict[str, judging.Record]:
    """Schemes with the same built-in processing share its coefficients, and are judged together."""
    coefficients: dict[str, Any] = {}
    powers: dict[str, power.Powers] = {}
    unjudged: dict[tuple, list[Scheme]] = {}

    def seen_by(scheme: Scheme) -> Network:
        return dataclasses.replace(network, key=keys.named(scheme.name))

    for scheme in variant.schemes:
        chosen, stage = processing.build(scheme, caller), scheme.processing
        kind = scheme.name if stage.custom else f"{stage.title} {stage.options}"
        with _naming(scheme):
            if scheme.uses_coefficients and chosen.coefficients and kind not in coefficients:
                coefficients[kind] = chosen.coefficients(seen_by(scheme))
            given = coefficients[kind] if scheme.uses_coefficients else None
            answer = powers[scheme.name] = power.choose(
                scheme, seen_by(scheme), chosen, given, caller
            )
        if answer.rates is None:
            unjudged.setdefault((kind, jnp.shape(answer.outcome.eta)), []).append(scheme)

    rates = {name: answer.rates for name, answer in powers.items() if answer.rates is not None}
    for schemes in unjudged.values():
        etas = [jnp.asarray(powers[scheme.name].outcome.eta) for scheme in schemes]
        with _naming(schemes[0]):
            found = judging.judge(processing.build(schemes[0], caller), seen_by(schemes[0]), etas)
        rates |= {scheme.name: own for scheme, own in zip(schemes, found, strict=True)}
    return {
        name: judging.record(network, answer.outcome, rates[name], variant.settings)
        for name, answer in powers.items()
    }


@contextlib.contextmanager
def _naming(scheme: Scheme) -> Iterator[None]:
    """Make a refusal say which scheme it is about."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"Scheme {scheme.name}"):
            raise
        raise InputError(f"Scheme {scheme.name}: {error}") from error.__cause__
