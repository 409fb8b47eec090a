"""The last stage: from a scheme's powers and rates to its row of the results file."""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.numerics import loops
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Clusters, Flag, Integer
from cfjax.power import consumption
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.networks import Network, Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.power_control import Powers
from cfjax.status import Status

Record = dict[str, Array]

_OF_THE_HALVES = ("rate_error", "half_rate", "held_out_rate", "bias")
# A rate of r bit/s/Hz means that the interference is r bits below the signal, so the mantissa
# needs that many bits and some to spare. A sampled hardening bound needs the most: its variance is
# the small difference of two long sums.
_SPARE_BITS, _SPARE_BITS_OF_SAMPLED_BOUND = 5, 11


def links_used(network: Network, processing: Processing, powers: Powers, rates: Rates) -> Clusters:
    """Return the links that carry data, and so load the fronthaul."""
    if isinstance(network, Uplink):
        return processing.links_in(network) & (rates.rate > 0)
    assert powers.link_power is not None
    return powers.link_power > 0


def record(network: Network, powers: Powers, rates: Rates, links: Clusters, s: Settings) -> Record:
    """Return what is stored of one scheme, by dataset name."""
    outcome = powers.outcome
    real = rates.rate.dtype
    extra = {}
    mbits = consumption.data_mbits(rates.rate, s.tau, s.radio)
    if powers.link_power is None:
        assert isinstance(network, Uplink)
        assert network.max_power_mw is not None
        power = jnp.atleast_2d(outcome.eta).mean(0)
        spent_mw = power * network.max_power_mw
        total = consumption.uplink_watts(1e-3 * spent_mw, mbits, links, s.N, s.power_model)
    else:
        power = powers.link_power.sum(1)
        spent_mw = power * s.radio.downlink_mw
        awake = jnp.ones(s.M, bool)
        if outcome.awake is not None:
            extra["awake"] = awake = jnp.asarray(outcome.awake)
        total = consumption.downlink_watts(
            powers.link_power, mbits, awake, s.N, s.radio, s.power_model
        )
        if s.save_link_powers:
            extra["link_power"] = powers.link_power

    served = rates.served
    if outcome.served is not None:
        served = jnp.atleast_2d(outcome.served).astype(real).mean(0)
    status = jnp.maximum(jnp.max(outcome.status), rates.status).astype(jnp.int8)
    optional = {"gap": outcome.gap, "unfamiliar": outcome.unfamiliar, "bias": rates.bias}
    optional["rounds"] = outcome.rounds
    if s.coverage.rate is not None:
        extra["coverage"] = (rates.rate >= s.coverage.rate).astype(real).mean()
    return extra | {
        "rate": rates.rate,
        "power": power,
        "served": served,
        "status": status,
        "energy_efficiency": metrics.energy_efficiency(rates.rate, spent_mw.astype(real), 1.0),
        "transmit_power": 1e-3 * spent_mw.sum().astype(real),
        "total_power": total.astype(real),
        "total_energy_efficiency": divide(mbits.sum(), total).astype(real),
        "links_used": links.sum().astype(real),
        **{name: jnp.max(value) for name, value in optional.items() if value is not None},
    }


def sampling(scheme: Scheme, rates: Rates, fresh: bool) -> Record:
    """Return the datasets from which a report finds what the few draws do to its figures."""
    if rates.halves is None:
        return {}
    found = {"rate_error": jnp.abs(rates.halves[0] - rates.halves[1]) / 2}
    flattered = scheme.fitted and not fresh and rates.bias is not None
    if flattered:
        found["held_out_rate"] = rates.halves if rates.crossed is None else rates.crossed
    if rates.refitted is not None:
        found["half_rate"] = rates.refitted
    elif not flattered:  # a user's rule is called once, so what it makes of a half is not known
        found["half_rate"] = rates.halves
    return found


def final_status(record: Record, draws: int) -> Integer:
    """Return the record's status, raised if its numbers are not finite or beyond their precision.

    A single draw has no halves to find a sampling error from, so there those datasets are NaN. A
    gradient does not compute them at all.
    """

    def finite(names: Iterable[str]) -> Flag:
        return jnp.stack([jnp.isfinite(record[name]).all() for name in names]).all()

    skipped = _OF_THE_HALVES if draws == 1 or loops.are_differentiable() else ()
    others = [name for name in record if name not in skipped]
    rate = record["rate"]
    status = record["status"]
    # Only a hardening bound that is averaged over the draws has a bias.
    spare_bits = _SPARE_BITS_OF_SAMPLED_BOUND if "bias" in record else _SPARE_BITS
    imprecise = rate.max() > jnp.finfo(rate.dtype).nmant - spare_bits
    broken = ~finite(["rate", "power"]) | (~finite(others) & (status == 0))
    status = jnp.where(imprecise & (status == 0), jnp.int8(Status.IMPRECISE), status)
    return jnp.where(broken, jnp.int8(Status.NOT_FINITE), status)
