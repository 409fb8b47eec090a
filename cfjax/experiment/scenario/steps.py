"""The two halves of the line, as `Scenario` traces them."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.experiment.scenario import given_arrays, gradients
from cfjax.experiment.scenario.gradients import OF_POWERS, Kind
from cfjax.experiment.setup import binding
from cfjax.numerics import iteration
from cfjax.numerics.shapes import Flag, Integer
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.settings import Settings
from cfjax.simulation import network_pipeline, scheme_pipeline
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Scheme, Stage
from cfjax.simulation.stages import processing
from cfjax.simulation.stages.site import Files, Keys
from cfjax.simulation.stages.user_metrics import measure
from cfjax.simulation.user_code.calls import Calls
from cfjax.status import Status


def network(
    variant: Variant, caller: Calls, number: Integer, exists: Flag, files: Files, given: Files
) -> Network:
    """Return the network, with `given` in place of what the stages would make."""
    variant = _in_this_precision(variant)
    s = variant.settings
    keys = Keys.of(variant.settings.seed, number)
    caller.refuse_if(~exists, "The scenario has nothing", "Give the number of one that it has.")
    orthogonal = variant.assignment is not None or jnp.ndim(given.get("pilots", 0)) == 1
    given = given_arrays.checked(given, s, orthogonal, caller)
    site, made = network_pipeline.made(variant, keys, files, caller, given, orthogonal)
    caller.refuse_if(
        ~jnp.isfinite(site.beta).all(),
        "The positions give a gain that is not finite",
        "Keep the devices apart from the APs."
        if jax.config.read("jax_enable_x64")
        else "In float32, coordinates as large as UTM's lose their metres: turn on jax_enable_x64.",
    )
    status = iteration.flag(jnp.int8(0), caller.faulty(), Status.BAD_INPUT)
    uplink = dataclasses.replace(uplink_of(made), status=status, key=keys.named(""))
    if isinstance(made, Uplink):
        return uplink
    return dataclasses.replace(made, uplink=uplink, key=uplink.key)


def answer(
    variant: Variant, scheme: Scheme, caller: Calls, network: Network, eta: Array | None
) -> Answer:
    """Return what the scheme achieves, or its processing with the powers `eta`."""
    variant = _in_this_precision(variant)
    s = variant.settings
    if eta is not None:
        scheme = _with_powers(scheme, None, s)
    kind, reason = gradients.of(scheme, s)
    if kind is Kind.NONE:
        network, eta = gradients.refused((network, eta), f"Scheme {scheme.name}", reason)
    if eta is not None:
        scheme = _with_powers(scheme, _audible(eta) if s.link == "uplink" else eta, s)

    seen = jax.lax.stop_gradient(network) if kind is Kind.OPTIMUM else network
    seen, found, _ = scheme_pipeline.judge([scheme], variant, seen, {}, caller)[scheme.name]
    if eta is not None and s.link == "uplink":
        found = _silenced(found, eta)
    if kind is Kind.OPTIMUM:
        seen = scheme_pipeline.as_seen_by(scheme, network, s, caller)
        built = processing.build(scheme, seen, caller)
        found = gradients.with_optimums(found, scheme, built, seen, reason)

    # Nobody sees the status inside jax.grad, so bad input must also spoil the numbers.
    bad = caller.faulty() | (network.status is not None and network.status != 0)
    spoiling = jnp.where(bad, jnp.nan, 1).astype(found.rate.dtype)
    results = {x: getattr(found, x) for x in ("rate", *OF_POWERS) if getattr(found, x) is not None}
    found = found._replace(
        status=jnp.where(bad, jnp.int8(Status.BAD_INPUT), found.status),
        **{name: value * spoiling for name, value in results.items()},
    )
    found = gradients.guarded(found, scheme, caller.warn)
    return found._replace(metrics=measure(variant.metrics, seen, found, caller) or None)


def _in_this_precision(variant: Variant) -> Variant:
    if jax.config.read("jax_enable_x64"):
        return variant
    return variant._replace(settings=dataclasses.replace(variant.settings, precision="float32"))


def _with_powers(scheme: Scheme, eta: Any, s: Settings) -> Scheme:
    rule = Stage(f"Scheme {scheme.name}: eta", lambda _: eta, {}, custom=True)
    return binding.with_rule(scheme, rule, s)


def _audible(eta: Array) -> Array:
    """Give a silent device a power too small to disturb anyone.

    An uplink rate has a finite slope at η = 0, but the combiners are made of √η, which has none.
    """
    return eta + jnp.where(eta == 0, 1e-20 if eta.dtype == jnp.float64 else 1e-12, 0)


def _silenced(found: Answer, eta: Array) -> Answer:
    """Take the values, but not the slopes, back to those at the powers before `_audible`."""
    sending = (jnp.atleast_2d(eta) != 0).astype(found.rate.dtype).mean(0)

    def zeroed(value: Array, silent: Array) -> Array:
        return value - jax.lax.stop_gradient(jnp.where(silent, value, 0))

    nobody = ~sending.any()
    links = found.links & (sending > 0)
    return found._replace(
        rate=zeroed(found.rate, sending == 0),
        eta=zeroed(found.eta, eta == 0),
        power=zeroed(found.power, sending == 0),
        served=jnp.minimum(found.served, sending),
        links=links,
        links_used=links.sum().astype(found.rate.dtype),
        transmit_power=zeroed(found.transmit_power, nobody),
        energy_efficiency=jnp.where(nobody, 0, found.energy_efficiency),
    )
