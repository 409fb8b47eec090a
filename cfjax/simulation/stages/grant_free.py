"""Power control and evaluation under grant-free access, after activity detection.

In each draw the receiver estimates channels and designs combiners for the devices that it has
detected. Those may include false alarms, and may lack some active devices. So the SINR that the
receiver believes it has is not the true one.

A combiner u_k depends only on the received pilots. Its true SINR is therefore that of any linear
combiner, equation (9), with the estimates ĝ and error variances β − γ that the same received pilots
give for the devices that are really active. With p_j = ρ_u η_j,

    SINR_k = p_k |u_kᴴ ĝ_k|² / (Σ_j≠k p_j |u_kᴴ ĝ_j|² + Σ_j p_j u_kᴴ diag(β_j − γ_j) u_k + ‖u_k‖²).

With a line of sight or spatial correlation, the receiver still assumes i.i.d. Rayleigh fading. That
SINR then does not hold, so only what follows from the true channels g is computed: the RCUs bound,
and the genie-aided rate.

A missed device has no combiner and gets rate 0, but it still interferes if it transmits.

The "halves" are the first and the second half of the fading draws. Comparing their results measures
the sampling error; see the module `cfjax.processing.data.draws`.

Reference implementation in tests/reference: `access.one_draw`.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.estimation.linear_mmse import statistics_and_estimates
from cfjax.estimation.statistics import Statistics
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.numerics.elementwise import abs_squared, safe_divide
from cfjax.numerics.shapes import Channels, Integer, Links, PerDevice, Pilots
from cfjax.power.uplink import open_loop
from cfjax.processing.access.packet_error import information_density_parameters
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Outcome, Rates
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller, Scheme
from cfjax.simulation.stages import detection, packets, power_control
from cfjax.simulation.stages.power_control import Powers
from cfjax.simulation.stages.recording import Record


class GrantFreeScheme(NamedTuple):
    """What is known of a grant-free scheme before any fading is drawn."""

    scheme: Scheme
    processing: Processing  # the scheme's processing
    # The open-loop powers of the whole population. None if the receiver instead chooses the powers
    # in each draw, and feeds them back to the devices that it has detected.
    outcome: Outcome | None


class _ReceiverView(NamedTuple):
    """One draw as the receiver sees it, with one slot for each device that it can accept.

    An empty slot is represented by a device whose gains are all 0.
    """

    network: Uplink  # of the detected devices
    g_hat: Channels  # their estimates, [M·N, slots]
    indices: Any  # their indices in the population, [slots]; −1 in an empty slot


class _PrecomputedPilotPhase(NamedTuple):
    """A stand-in for a pilot phase, whose estimation statistics have already been computed."""

    beta: Links
    pilots: Pilots
    precomputed: Statistics

    def statistics(self) -> Statistics:
        return self.precomputed


def choose_open_loop_powers(
    scheme: Scheme, processing: Processing, network: Uplink, caller: Caller
) -> Powers | None:
    """Return a power for each device of the population, from a rule that is not told who is active.

    Return None for a rule that the receiver runs after detection, in every draw.
    """
    if scheme.power.traits.runs_after_detection:
        return None
    population_network = _population_network(network)
    powers = power_control.choose_powers(
        scheme._replace(paired=True), population_network, processing, None, caller
    )
    if jnp.ndim(powers.outcome.eta) > 1:
        raise InputError(
            "its powers depend on the small-scale fading, which a grant-free device does not know. "
            f"Return one power per device, shape [{population_network.beta.shape[1]}]."
        )
    return powers


def evaluate_schemes(
    plans: list[GrantFreeScheme], network: Uplink, settings: Settings
) -> list[tuple[Powers, Rates, Record]]:
    """Evaluate grant-free schemes in one pass over the draws, in which they share the estimates.

    `network` is the uplink of the active devices, after `detection.detect_devices`.

    Returns:
        For each plan, the powers and rates of the K active devices, and the datasets of detection
        errors, packet errors and `unaided_rate`. All are means over the draws.
    """
    access = network.access
    draws = network.draws
    # A missed device gets no feedback, so `access.missed` decides its power.
    if settings.access.missed == "open_loop":
        target_sinr = metrics.sinr_for(jnp.asarray(settings.uplink.target_rate, network.beta.dtype))
        missed_eta = open_loop.powers(
            _population_network(network).gamma, network.rho_u, target_sinr
        )[access.active]
    else:
        missed_eta = jnp.full_like(network.beta[0], settings.access.missed == "full_power")

    def evaluate_draw(draw: Draw) -> tuple[list, list]:
        g, y = detection.send_pilots(network, draw.number)
        receiver = _estimate_detected(network, y, access.detected[draw.number])
        per_plan = [
            _evaluate_plan(plan, network, draw._replace(g=g), receiver, missed_eta, settings)
            for plan in plans
        ]
        return [terms for terms, _ in per_plan], [status for _, status in per_plan]

    results = []
    for means, status in zip(*draws.mean_and_max(evaluate_draw), strict=True):
        rates = Rates(means.pop("rate"), means.pop("served"), status, halves=means.pop("halves"))
        if "unaided_rate" in means:
            means["unaided_rate"] = jnp.maximum(means["unaided_rate"], 0)
        results.append((Powers(Outcome(means.pop("eta")), rates), rates, means | access.record))
    return results


def _evaluate_plan(
    plan: GrantFreeScheme,
    network: Uplink,
    draw: Draw,
    receiver: _ReceiverView,
    missed_eta: PerDevice,
    settings: Settings,
) -> tuple[Record, Integer]:
    """Return one scheme's results in one draw, which are later averaged, and its status."""
    active = network.access.active
    detected_network, g_hat, detected_indices = receiver
    slot = (detected_indices[:, None] == active).argmax(0)  # of each active device, if it has one
    is_detected = (detected_indices[:, None] == active).any(0)
    # `assumed_eta`, [slots], is what the receiver assumes. `eta`, [K], is what is really sent.
    if plan.outcome is None:
        outcome = _closed_loop_powers(plan.scheme, detected_network, g_hat, detected_indices >= 0)
        assumed_eta = jnp.asarray(outcome.eta)
        eta = jnp.where(is_detected, assumed_eta[slot], missed_eta)
        is_admitted = jnp.asarray(outcome.served)[slot]
    else:
        outcome = plan.outcome
        population_eta = jnp.asarray(plan.outcome.eta)
        assumed_eta = jnp.where(detected_indices >= 0, population_eta[detected_indices], 0)
        eta = population_eta[active]
        is_admitted = jnp.asarray(
            True if outcome.served is None else jnp.asarray(outcome.served)[active]
        )

    assert plan.processing.combiner
    combiners = packets.combiner_matrix(
        plan.processing.combiner(detected_network, assumed_eta)(Draw(draw.number, g_hat, None))
    )
    u = jnp.where(is_detected, combiners[:, slot], 0)
    true_gain, true_noise = packets.effective_channel(u, draw.g, network.rho_u * eta)
    h_hat, noise_hat = (
        per_slot[slot] * is_detected
        for per_slot in _gain_and_noise(detected_network, combiners, g_hat, assumed_eta)
    )
    terms = {"eta": eta}
    sinr = None
    if not settings.receiver_is_mismatched:
        h, noise = _gain_and_noise(network, u, draw.g_hat, eta)
        sinr = safe_divide(abs_squared(h), noise)
        # A decoder that is not told who is active uses the gain and noise that the receiver
        # assumes. Its rate is the generalised mutual information (ln U + B) / ln 2.
        U, B, _ = information_density_parameters(h, h_hat, noise, safe_divide(1, noise_hat))
        terms["unaided_rate"] = (jnp.log(U) + B) / math.log(2)
    terms |= packets.compute_draw_errors(sinr, h_hat, (true_gain, true_noise), settings)

    if sinr is None or plan.scheme.evaluation.bound == "genie":
        sinr = safe_divide(abs_squared(true_gain), true_noise)
    rates = Rates.from_sinr(sinr, outcome.status)
    return terms | {
        "rate": rates.rate,
        "served": rates.served * is_admitted,
        "halves": network.draws.weight_by_half(draw, rates.rate),
    }, rates.status


def _gain_and_noise(
    network: Uplink, u: Channels, g_hat: Channels, eta: PerDevice
) -> tuple[Any, Any]:
    """Return each device's gain √p_k u_kᴴ ĝ_k, and the denominator of its SINR, equation (9)."""
    gain, noise = packets.effective_channel(u, g_hat, network.rho_u * eta)
    return gain, noise + (network.error @ (network.rho_u * eta)) @ abs_squared(u)


def _closed_loop_powers(
    scheme: Scheme, detected_network: Uplink, g_hat: Channels, is_filled: Any
) -> Outcome:
    """Run the power rule, one of the paper's Algorithms 1–4, on one draw's detected devices.

    An empty slot, and a device without any link, gets a rate weight of 0.
    """
    weights = (is_filled & detected_network.beta.any(0)).astype(detected_network.beta.dtype)
    options = scheme.power.options | {"rate_weights": weights}
    if prepare := scheme.power.traits.per_draw:
        outcome = prepare(detected_network, **options)(g_hat)
    else:
        outcome = scheme.power.function(detected_network, **options)
    eta, status = (jnp.where(weights.any(), field, 0) for field in (outcome.eta, outcome.status))
    return outcome._replace(eta=eta, status=status)


def _estimate_detected(network: Uplink, y: Any, detected_indices: Any) -> _ReceiverView:
    """Estimate the channels from the received pilots y, as if the detected devices had sent it."""
    population_site = network.access.everyone
    N = network.antennas
    beta = jnp.where(detected_indices >= 0, population_site.beta[:, detected_indices], 0).astype(
        network.beta.dtype
    )
    pilots = population_site.pilots[:, detected_indices].astype(network.pilots.dtype)
    # Filtering y loses as many digits as the pilot SNR has, so it is in float64 where JAX allows.
    signals = y.reshape(len(beta), N, -1).astype(complex)
    pilot_power = population_site.pilot_power
    if pilot_power is not None:
        pilot_power = pilot_power[detected_indices].astype(beta.dtype)
    network = dataclasses.replace(network, pilot_power=pilot_power)
    precise = statistics_and_estimates(
        beta.astype(float), pilots.astype(complex), network.pilot_snr, signals
    )
    statistics = Statistics(*(variance.astype(beta.dtype) for variance in precise[0]))
    g_hat = precise[1].astype(pilots.dtype)
    pilot_phase: Any = _PrecomputedPilotPhase(beta, pilots, statistics)
    detected_network = _with_devices(
        network, beta, pilots, statistics, IndependentAntennas(pilot_phase, N)
    )
    return _ReceiverView(
        detected_network, g_hat.reshape(detected_network.beta.shape), detected_indices
    )


def _population_network(network: Uplink) -> Uplink:
    """Return the network of the whole population, which has no estimator and so no draws.

    Its γ is what each device can expect when it does not know which others are active.
    """
    site = network.access.everyone
    K = network.beta.shape[1]
    beta = site.beta.astype(network.beta.dtype)
    pilots = site.pilots.astype(network.pilots.dtype)
    if site.pilot_power is not None:
        network = dataclasses.replace(network, pilot_power=site.pilot_power.astype(beta.dtype))
    gamma_over_beta = open_loop.estimate_quality(
        beta, len(pilots), network.pilot_snr, K / beta.shape[1]
    )
    population_network = _with_devices(
        network,
        beta,
        pilots,
        Statistics(beta * gamma_over_beta, beta * (1 - gamma_over_beta)),
        None,
    )
    return dataclasses.replace(population_network, device_positions=site.device_positions)


def _with_devices(
    network: Uplink, beta: Links, pilots: Pilots, statistics: Statistics, estimator: Any
) -> Uplink:
    """Return the network with another set of devices. `beta` and `statistics` have a row per AP."""
    gains, gamma, error = (
        jnp.repeat(per_ap, network.antennas, axis=0) for per_ap in (beta, *statistics)
    )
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
