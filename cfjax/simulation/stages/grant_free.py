"""Rates when the receiver estimates and combines on the devices that it has detected.

A combiner u_k depends on the received pilots alone. So its true SINR is (9) with the estimates that
the same pilots give for the devices that are really active. What the receiver believes is not that.

Plainly, in tests/reference: `access.one_draw`.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.estimation.linear_mmse import estimated
from cfjax.estimation.statistics import Statistics
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.shapes import Channels, Integer, Links, PerDevice, Pilots
from cfjax.power.uplink import open_loop
from cfjax.processing.access.packet_error import information
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Outcome, Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller, Scheme
from cfjax.simulation.stages import detection, packets, power_control
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.recording import Record


class Plan(NamedTuple):
    """A scheme before the draws."""

    scheme: Scheme
    built: Processing
    outcome: Outcome | None  # for everyone; None if the receiver sends powers back in each draw


class _Receiver(NamedTuple):
    """One draw, as the receiver has it. An empty slot is a device without a link."""

    network: Uplink
    g_hat: Channels
    places: Any  # [slots], in the population


class _Designed(NamedTuple):
    """A pilot phase whose statistics are at hand."""

    beta: Links
    pilots: Pilots
    known: Statistics

    def statistics(self) -> Statistics:
        return self.known


def open_loop_powers(
    scheme: Scheme, built: Processing, network: Uplink, caller: Caller
) -> Powers | None:
    """Return the powers of the whole population, from a rule that is not told who is active.

    Return None for a rule that the receiver runs after detection, in every draw.
    """
    if scheme.power.traits.runs_after_detection:
        return None
    everyone = _everyone(network)
    powers = power_control.choose(scheme._replace(paired=True), everyone, built, None, caller)
    if jnp.ndim(powers.outcome.eta) > 1:
        raise InputError(
            "its powers follow the fading, which a grant-free device does not know. Return one "
            f"power a device, shape [{everyone.beta.shape[1]}]."
        )
    return powers


def judged(plans: list[Plan], network: Uplink, s: Settings) -> list[tuple[Powers, Rates, Record]]:
    """Return each plan's means over the draws. All share the estimates of each draw."""
    access = network.access
    draws = network.draws
    if s.access.missed == "open_loop":
        goal = metrics.sinr_for(jnp.asarray(s.uplink.target_rate, network.beta.dtype))
        fallback = open_loop.powers(_everyone(network).gamma, network.rho_u, goal)[access.active]
    else:
        fallback = jnp.full_like(network.beta[0], s.access.missed == "full_power")

    def one(draw: Draw) -> tuple[list, list]:
        g, y = detection.sent(network, draw.number)
        receiver = _receiver(network, y, access.detected[draw.number])
        found = [_terms(x, network, draw._replace(g=g), receiver, fallback, s) for x in plans]
        return [terms for terms, _ in found], [status for _, status in found]

    found = []
    for terms, status in zip(*draws.mean_and_max(one), strict=True):
        rates = Rates(terms.pop("rate"), terms.pop("served"), status, halves=terms.pop("halves"))
        terms["unaided_rate"] = jnp.maximum(terms["unaided_rate"], 0)
        found.append((Powers(Outcome(terms.pop("eta")), rates), rates, terms | access.record))
    return found


def _terms(
    plan: Plan, network: Uplink, draw: Draw, receiver: _Receiver, fallback: PerDevice, s: Settings
) -> tuple[Record, Integer]:
    active = network.access.active
    seen, g_hat, places = receiver
    slot = (places[:, None] == active).argmax(0)
    detected = (places[:, None] == active).any(0)
    if plan.outcome is None:
        outcome = _fed_back(plan.scheme, seen, g_hat, places >= 0)
        believed = jnp.asarray(outcome.eta)
        eta = jnp.where(detected, believed[slot], fallback)
        wanted = jnp.asarray(outcome.served)[slot]
    else:
        outcome = plan.outcome
        everyones = jnp.asarray(plan.outcome.eta)
        believed = jnp.where(places >= 0, everyones[places], 0)
        eta = everyones[active]
        wanted = jnp.asarray(
            True if outcome.served is None else jnp.asarray(outcome.served)[active]
        )

    assert plan.built.combiner
    combiners = packets.columns(plan.built.combiner(seen, believed)(Draw(draw.number, g_hat, None)))
    u = jnp.where(detected, combiners[:, slot], 0)
    power = network.rho_u * eta
    h, noise = _channel(network, u, draw.g_hat, eta)
    sinr = divide(squared(h), noise)
    rates = Rates.of(sinr, outcome.status)

    # A decoder that is not told who is active goes by the receiver's gain and noise.
    h_hat, noise_hat = (x[slot] * detected for x in _channel(seen, combiners, g_hat, believed))
    U, B, _ = information(h, h_hat, noise, divide(1, noise_hat))
    return packets.errors(sinr, h_hat, packets.true_channel(u, draw.g, power), s) | {
        "rate": rates.rate,
        "unaided_rate": (jnp.log(U) + B) / math.log(2),
        "served": rates.served * wanted,
        "halves": network.draws.in_its_half(draw, rates.rate),
        "eta": eta,
    }, rates.status


def _channel(network: Uplink, u: Channels, g_hat: Channels, eta: PerDevice) -> tuple[Any, Any]:
    """The gain and the noise of (9)."""
    gain, noise = packets.true_channel(u, g_hat, network.rho_u * eta)
    return gain, noise + (network.error @ (network.rho_u * eta)) @ squared(u)


def _fed_back(scheme: Scheme, seen: Uplink, g_hat: Channels, filled: Any) -> Outcome:
    """Run one of Algorithms 1–4 on the detected devices."""
    weights = (filled & seen.beta.any(0)).astype(seen.beta.dtype)
    options = scheme.power.options | {"rate_weights": weights}
    if prepare := scheme.power.traits.per_draw:
        outcome = prepare(seen, **options)(g_hat)
    else:
        outcome = scheme.power.function(seen, **options)
    eta, status = (jnp.where(weights.any(), x, 0) for x in (outcome.eta, outcome.status))
    return outcome._replace(eta=eta, status=status)


def _receiver(network: Uplink, y: Any, places: Any) -> _Receiver:
    everyone = network.access.everyone
    N = network.antennas
    beta = jnp.where(places >= 0, everyone.beta[:, places], 0).astype(network.beta.dtype)
    pilots = everyone.pilots[:, places].astype(network.pilots.dtype)
    # Filtering y loses as many digits as the pilot SNR has, so it is in float64 where JAX allows.
    signals = y.reshape(len(beta), N, -1).astype(complex)
    precise = estimated(beta.astype(float), pilots.astype(complex), network.rho_p, signals)
    statistics = Statistics(*(x.astype(beta.dtype) for x in precise[0]))
    g_hat = precise[1].astype(pilots.dtype)
    phase: Any = _Designed(beta, pilots, statistics)
    seen = _with_devices(network, beta, pilots, statistics, IndependentAntennas(phase, N))
    return _Receiver(seen, g_hat.reshape(seen.beta.shape), places)


def _everyone(network: Uplink) -> Uplink:
    """The network of the population, with the γ that each device may expect. It has no draws."""
    site = network.access.everyone
    K = network.beta.shape[1]
    beta = site.beta.astype(network.beta.dtype)
    pilots = site.pilots.astype(network.pilots.dtype)
    share = open_loop.estimated_share(beta, len(pilots), network.rho_p, K / beta.shape[1])
    found = _with_devices(network, beta, pilots, Statistics(beta * share, beta * (1 - share)), None)
    return dataclasses.replace(found, device_positions=site.device_positions)


def _with_devices(
    network: Uplink, beta: Links, pilots: Pilots, statistics: Statistics, estimator: Any
) -> Uplink:
    gains, gamma, error = (jnp.repeat(x, network.antennas, axis=0) for x in (beta, *statistics))
    return dataclasses.replace(
        network,
        beta=gains,
        gamma=gamma,
        error=error,
        pilots=pilots,
        clusters=jnp.ones(beta.shape, bool),
        usual_load=beta.shape[1],
        draws=dataclasses.replace(network.draws, estimator=estimator),
        device_positions=None,
        channel=None,
        access=None,
    )
