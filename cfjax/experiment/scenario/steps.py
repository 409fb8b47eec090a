"""The two functions that a `Scenario` traces: one builds a network, and one evaluates a scheme.

They wrap the two halves of the pipeline, `network_pipeline` and `scheme_pipeline`. To these they
add what a run does not need: the user's own arrays and powers, the rules for gradients, and a way
to report bad input whose values are traced.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax.experiment.scenario import given_arrays, given_effects, gradients
from cfjax.experiment.scenario.gradients import PACKET_FIELDS, POWER_FIELDS, Kind
from cfjax.experiment.setup import binding
from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Flag, Integer
from cfjax.processing.bounds import Fronthaul
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.settings import Settings
from cfjax.simulation import network_pipeline, scheme_pipeline
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Scheme, Stage
from cfjax.simulation.stages import hardware, processing
from cfjax.simulation.stages.site import InputArrays, NetworkKeys
from cfjax.simulation.stages.user_metrics import compute_metrics
from cfjax.simulation.user_code.calls import StageCaller
from cfjax.status import Status


def build_network(
    variant: Variant,
    caller: StageCaller,
    number: Integer,
    exists: Flag,
    files: InputArrays,
    user_arrays: InputArrays,
) -> Network:
    """Build one network. Its status is `BAD_INPUT` if any check of the inputs fails.

    Args:
        variant: the settings, and the functions that fill the stages.
        caller: calls the stages' functions, and collects their faults.
        number: the network's number in the run.
        exists: false if a traced number is negative, or beyond the end of an input file.
        files: this network's arrays from the input files.
        user_arrays: arrays that replace the stages which would draw them.
    """
    variant = _with_available_precision(variant)
    settings = variant.settings
    keys = NetworkKeys.from_seed(variant.settings.seed, number)
    caller.refuse_if(
        ~exists, "The scenario has no data", "Give the number of a network that it has."
    )
    orthogonal = variant.assignment is not None or jnp.ndim(user_arrays.get("pilots", 0)) == 1
    user_arrays = given_arrays.check_values(user_arrays, settings, orthogonal, caller)
    site, drawn_network = network_pipeline.build_network(
        variant, keys, files, caller, user_arrays, orthogonal
    )
    caller.refuse_if(
        ~jnp.isfinite(site.beta).all(),
        "The positions give a gain that is not finite",
        "Keep the devices apart from the APs."
        if jax.config.read("jax_enable_x64")
        else "In float32, coordinates as large as UTM's lose their metres: turn on jax_enable_x64.",
    )
    # With a limited fronthaul, the estimates depend on the processing. Use the link's default.
    fronthaul = Fronthaul.SAMPLES if settings.link == "uplink" else Fronthaul.STREAMS
    drawn_network = hardware.impair(drawn_network, fronthaul, settings)
    status = iteration.escalate_status(jnp.int8(0), caller.any_fault(), Status.BAD_INPUT)
    uplink = dataclasses.replace(uplink_of(drawn_network), status=status, key=keys.for_name(""))
    if isinstance(drawn_network, Uplink):
        return uplink
    return dataclasses.replace(drawn_network, uplink=uplink, key=uplink.key)


def evaluate_scheme(
    variant: Variant,
    scheme: Scheme,
    caller: StageCaller,
    network: Network,
    eta: Array | None,
    effects: dict[str, Array] | None = None,
) -> Answer:
    """Evaluate a scheme on a network, with the gradients that the scheme supports.

    If `eta` is given, these power control coefficients replace the scheme's power rule. `effects`
    replaces the values of keys of the sections `hardware` and `motion`. After bad input, here or in
    the network, the status is `BAD_INPUT` and the rates and powers are NaN.
    """
    variant = _with_available_precision(variant)
    settings = variant.settings
    if eta is not None:
        # The gradients depend on the power rule, so it is replaced before they are looked up.
        scheme = _with_fixed_powers(scheme, None, settings)
    kind, reason = gradients.supported_by(scheme, settings)
    effects = effects or {}
    given_effects.check_values(effects, caller)
    if kind is Kind.NONE:
        network, eta, effects = gradients.forbid(
            (network, eta, effects), f"Scheme {scheme.name}", reason
        )
    if eta is not None:
        scheme = _with_fixed_powers(scheme, _given_rule(eta, network, settings), settings)

    # Where the envelope theorem supplies the gradient, the solver itself is not differentiated.
    inputs = (
        jax.lax.stop_gradient((network, effects)) if kind is Kind.OPTIMUM else (network, effects)
    )
    scheme_network, scheme_effects = inputs
    variant = variant._replace(settings=given_effects.applied_to(settings, scheme_effects))
    scheme_network, result, _, is_importance_sampled = scheme_pipeline.run_schemes(
        [scheme], variant, scheme_network, {}, caller
    )[scheme.name]
    if eta is not None and settings.link == "uplink":
        result = _restore_zero_powers(result, eta)
    if kind is Kind.OPTIMUM:
        differentiable_settings = given_effects.applied_to(settings, effects or {})
        impaired = hardware.impair(network, scheme.fronthaul, differentiable_settings)
        scheme_network = scheme_pipeline.adapt_network(scheme, impaired, settings, caller)
        scheme_processing = processing.build_processing(scheme, scheme_network, caller)
        result = gradients.attach_envelope_gradient(
            result, scheme, scheme_processing, scheme_network, reason
        )

    # Nobody sees the status inside jax.grad, so bad input must also turn the numbers into NaN.
    is_bad = caller.any_fault() | (network.status is not None and network.status != 0)
    nan_if_bad = jnp.where(is_bad, jnp.nan, 1).astype(result.rate.dtype)
    rates_and_powers = {
        name: getattr(result, name)
        for name in ("rate", *POWER_FIELDS, *PACKET_FIELDS)
        if getattr(result, name) is not None
    }
    result = result._replace(
        status=jnp.where(is_bad, jnp.int8(Status.BAD_INPUT), result.status),
        **{name: value * nan_if_bad for name, value in rates_and_powers.items()},
    )
    result = gradients.restrict_to_rates_and_powers(
        result, scheme, is_importance_sampled, caller.warn
    )
    return result._replace(
        metrics=compute_metrics(variant.metrics, scheme_network, result, caller) or None
    )


def _with_available_precision(variant: Variant) -> Variant:
    """Return the variant, with its precision lowered to float32 if JAX is in 32-bit mode."""
    if jax.config.read("jax_enable_x64"):
        return variant
    return variant._replace(settings=dataclasses.replace(variant.settings, precision="float32"))


def _with_fixed_powers(scheme: Scheme, function: Any, settings: Settings) -> Scheme:
    """Return the scheme with a power rule that returns given powers."""
    rule = Stage(f"Scheme {scheme.name}: eta", function, {}, custom=True)
    return binding.with_rule(scheme, rule, settings)


def _given_rule(
    eta: Array, given_network: Network, settings: Settings
) -> Callable[[Network], Array]:
    """Return the power rule for an `eta` that the user has chosen for `given_network`."""
    if not isinstance(given_network, Downlink):
        return lambda _: _lift_zero_powers(eta)
    if not settings.impaired or eta.shape != given_network.gamma.shape:
        return lambda _: eta
    # γ changes with the impairments and the channel's age, so the link powers ηγ are what is held.
    return lambda network: safe_divide(eta * given_network.gamma, network.gamma)


def _lift_zero_powers(eta: Array) -> Array:
    """Give each silent device a power that is positive, but too small to interfere with anyone.

    An uplink rate has a finite derivative at η = 0. But the combiners are computed from √η, whose
    derivative there is infinite, so JAX could not find it.
    """
    return eta + jnp.where(eta == 0, 1e-20 if eta.dtype == jnp.float64 else 1e-12, 0)


def _restore_zero_powers(result: Answer, eta: Array) -> Answer:
    """Undo `_lift_zero_powers` in the values of the results, but keep their derivatives."""
    # The share of the draws in which each device transmits, [K].
    active_share = (jnp.atleast_2d(eta) != 0).astype(result.rate.dtype).mean(0)

    def zero_where(value: Array, is_silent: Array) -> Array:
        return value - jax.lax.stop_gradient(jnp.where(is_silent, value, 0))

    all_silent = ~active_share.any()
    links = result.links & (active_share > 0)
    return result._replace(
        rate=zero_where(result.rate, active_share == 0),
        eta=zero_where(result.eta, eta == 0),
        power=zero_where(result.power, active_share == 0),
        served=jnp.minimum(result.served, active_share),
        links=links,
        links_used=links.sum().astype(result.rate.dtype),
        transmit_power=zero_where(result.transmit_power, all_silent),
        energy_efficiency=jnp.where(all_silent, 0, result.energy_efficiency),
    )
