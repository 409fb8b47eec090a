"""The recording stage, which is the last: it turns a scheme's powers and rates into datasets.

Beside the rates, it computes the consumed power, the energy efficiency, the measures of sampling
error and the final status. Each array is one network's row of a dataset in the result file.

The "halves" are the first and the second half of the fading draws. Comparing their results measures
the sampling error; see the module `cfjax.processing.data.draws`.
"""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.numerics import loops
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Clusters, Flag, Integer
from cfjax.power import battery, consumption
from cfjax.processing import fronthaul
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.power_control import Powers
from cfjax.status import Status

# One scheme's results on one network, by dataset name.
Record = dict[str, Array]

# The datasets that are computed from the two halves of the draws.
_HALF_SAMPLE_DATASETS = ("rate_error", "half_rate", "held_out_rate", "bias", "peak_ap_power")
# A rate of r bit/s/Hz means that the interference is r bits below the signal, so the mantissa
# needs that many bits and some to spare. A sampled hardening bound needs the most, because its
# variance is the small difference of two long sums.
_SPARE_BITS, _SPARE_BITS_OF_SAMPLED_BOUND = 5, 11


def pilot_length(network: Network, settings: Settings) -> Integer:
    """Return τ as a traced value, which keeps it out of the schemes' compiled program."""
    spare_symbols = uplink_of(network).spare_symbols
    assert spare_symbols is not None
    return settings.radio.coherence_symbols - spare_symbols


def record_load(scheme: Scheme, network: Network, links: Clusters, settings: Settings) -> Record:
    """Return the datasets of the load on the fronthaul and on the central processor."""
    tau, grouping = pilot_length(network, settings), uplink_of(network).grouping
    load = fronthaul.count_load(scheme.fronthaul, links, grouping, tau, settings)
    return {name: count.astype(network.beta.dtype) for name, count in load._asdict().items()}


def find_used_links(
    network: Network, processing: Processing, powers: Powers, rates: Rates
) -> Clusters:
    """Return the mask, [M, K], of the links that carry data and so load the fronthaul."""
    if isinstance(network, Uplink):
        return processing.forwarding_links(network) & (rates.rate > 0)
    assert powers.link_power is not None
    return powers.link_power > 0


def record_results(
    network: Network, powers: Powers, rates: Rates, links: Clusters, settings: Settings
) -> Record:
    """Return a scheme's main datasets: its rates, powers, energy efficiencies and status.

    `links` is the mask from `find_used_links`. `Answer` gives the meaning and unit of each
    dataset.
    """
    outcome = powers.outcome
    real_dtype = rates.rate.dtype
    extra_datasets = {}
    impairments = uplink_of(network).impairments
    model = consumption.with_hardware(settings.power_model, impairments, settings.radio)
    tau = pilot_length(network, settings)
    data_rate = consumption.data_rate_mbit_s(rates.rate, tau, settings.radio)
    if powers.link_power is None:
        assert isinstance(network, Uplink)
        assert network.max_power_mw is not None
        power = jnp.atleast_2d(outcome.eta).mean(0)
        transmit_mw = power * network.max_power_mw
        total_watts = consumption.uplink_watts(
            1e-3 * transmit_mw, data_rate, links, settings.N, model
        )
    else:
        power = powers.link_power.sum(1)
        transmit_mw = power * settings.radio.downlink_mw
        awake = jnp.ones(settings.M, bool)
        if outcome.awake is not None:
            extra_datasets["awake"] = awake = jnp.asarray(outcome.awake)
        total_watts = consumption.downlink_watts(
            powers.link_power, data_rate, awake, settings.N, settings.radio, model
        )
        if settings.save_link_powers:
            extra_datasets["link_power"] = powers.link_power

    served = rates.served
    if outcome.served is not None:
        served = jnp.atleast_2d(outcome.served).astype(real_dtype).mean(0)
    status = jnp.maximum(jnp.max(outcome.status), rates.status).astype(jnp.int8)
    diagnostics = {"gap": outcome.gap, "unfamiliar": outcome.unfamiliar, "bias": rates.bias}
    diagnostics |= {"rounds": outcome.rounds, "peak_ap_power": rates.peak_ap_power}
    if settings.coverage.rate is not None:
        extra_datasets["coverage"] = (
            (rates.rate >= settings.coverage.rate).astype(real_dtype).mean()
        )
    return extra_datasets | {
        "rate": rates.rate,
        "power": power,
        "served": served,
        "status": status,
        "energy_efficiency": metrics.energy_efficiency(
            rates.rate, transmit_mw.astype(real_dtype), 1.0
        ),
        "transmit_power": 1e-3 * transmit_mw.sum().astype(real_dtype),
        "total_power": total_watts.astype(real_dtype),
        "total_energy_efficiency": safe_divide(data_rate.sum(), total_watts).astype(real_dtype),
        "links_used": links.sum().astype(real_dtype),
        **{name: jnp.max(value) for name, value in diagnostics.items() if value is not None},
    }


def record_device_energy(network: Uplink, record: Record, settings: Settings) -> Record:
    """Return an uplink's datasets that count the pilots' energy: an efficiency, and the batteries.

    The efficiency is Σ rate / (Σ data power + Σ pilot power × τ/(τ_c − τ)), in bit/s/Hz/W. `record`
    holds the scheme's other datasets. A scheme that lacks the packet errors which the run asks for
    gets no battery life, since its number of attempts is unknown.
    """
    assert network.max_power_mw is not None
    rate = record["rate"]
    pilot_shares = jnp.ones_like(rate) if network.pilot_power is None else network.pilot_power
    pilot_watts = 1e-3 * settings.radio.pilot_mw * pilot_shares
    tau = pilot_length(network, settings)
    data_symbols = jnp.maximum(settings.radio.coherence_symbols - tau, 0)
    block_energy = data_symbols * record["transmit_power"] + tau * pilot_watts.sum()
    datasets = {
        "energy_efficiency_with_pilots": safe_divide(data_symbols * rate.sum(), block_energy)
    }
    if settings.battery.capacity_mah is not None and (
        "packet_error" in record or settings.packet.bits is None
    ):
        data_watts = 1e-3 * network.max_power_mw * record["power"]
        error = record.get("packet_error", jnp.zeros_like(rate)).astype(float)
        datasets |= battery.battery_use(pilot_watts, data_watts, error, settings)._asdict()
    return {name: value.astype(rate.dtype) for name, value in datasets.items()}


def record_sampling_error(scheme: Scheme, rates: Rates, fresh_draws: bool) -> Record:
    """Return the datasets from which a report estimates the error due to a finite number of draws.

    `rate_error` is half the difference between the rates of the two halves of the draws, and
    `half_rate` holds each half's rates. Powers that are evaluated on the draws that they were
    fitted to give optimistically biased rates. For those, `held_out_rate` holds each half's rates
    at the powers fitted to the other half, or at the run's own powers for a user's rule.
    `fresh_draws` says that the evaluation used new draws, which removes that bias. Rates in closed
    form have none of these datasets.
    """
    if rates.halves is None:
        return {}
    datasets = {"rate_error": jnp.abs(rates.halves[0] - rates.halves[1]) / 2}
    is_in_sample = scheme.fits_powers and not fresh_draws and rates.bias is not None
    if is_in_sample:
        datasets["held_out_rate"] = (
            rates.halves if rates.held_out_halves is None else rates.held_out_halves
        )
    if rates.in_sample_halves is not None:
        datasets["half_rate"] = rates.in_sample_halves
    elif not is_in_sample:
        # A user's rule and `joint_max_min` run only once, so their powers for a half are unknown.
        datasets["half_rate"] = rates.halves
    return datasets


def finalise_status(record: Record, draws: int) -> Integer:
    """Return the record's status, after checking its numbers.

    The status becomes NOT_FINITE if a rate or power is not finite. A status of 0 also becomes
    NOT_FINITE if any other dataset is not finite, or IMPRECISE if a rate is too high for its dtype.

    The datasets from the two halves of the draws are not checked if there is a single draw, since
    they are then NaN, or under differentiation, which would otherwise never compute them.
    """

    def all_finite(names: Iterable[str]) -> Flag:
        return jnp.stack([jnp.isfinite(record[name]).all() for name in names]).all()

    skipped = _HALF_SAMPLE_DATASETS if draws == 1 or loops.are_differentiable() else ()
    # The curves repeat the packet errors at other payloads, and are NaN for a measure that is
    # absent.
    checked = [name for name in record if name not in (*skipped, "packet_error_curves")]
    rate = record["rate"]
    status = record["status"]
    # Only a hardening bound that is averaged over the draws has a bias.
    spare_bits = _SPARE_BITS_OF_SAMPLED_BOUND if "bias" in record else _SPARE_BITS
    imprecise = rate.max() > jnp.finfo(rate.dtype).nmant - spare_bits
    not_finite = ~all_finite(["rate", "power"]) | (~all_finite(checked) & (status == 0))
    status = jnp.where(imprecise & (status == 0), jnp.int8(Status.IMPRECISE), status)
    return jnp.where(not_finite, jnp.int8(Status.NOT_FINITE), status)
