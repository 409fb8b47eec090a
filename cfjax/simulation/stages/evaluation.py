"""Judging: from a scheme's powers to its rates, and to its row of the results."""

import functools
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.numerics import loops
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Clusters, Flag, Integer
from cfjax.power import consumption
from cfjax.processing.bounds import Hardening, Processing, at_powers
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.markers import mark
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


def has_own_form(scheme: Scheme, link: str, processing: Processing) -> bool:
    """Whether the scheme is judged by `processing.rates`, and so needs no coefficients."""
    if processing.rates is None or scheme.bound == "genie":
        return False
    if scheme.bound is None:
        return not scheme.uses_coefficients
    return scheme.bound == "standard" or link == "downlink"


def bound_of(scheme: Scheme, link: str, processing: Processing) -> str:
    """Return the name of what judges the scheme, unless a user's rule brings its own SINRs."""
    if scheme.bound == "genie":
        return "genie"
    if processing.approximate:
        return "approximation"
    standard = link == "uplink" and has_own_form(scheme, link, processing)
    return (
        "standard" if standard and not mark(scheme.power.function, "by_hardening") else "hardening"
    )


def by_own_form(processing: Processing, network: Network, etas: list[Array]) -> list[Rates]:
    """Return the rates of several schemes' powers, of one shape, under one processing."""
    assert processing.rates
    _refuse_unless(processing.follows_fading, network, etas[0])
    one = functools.partial(processing.rates, network)
    if len(etas) == 1:
        return [one(etas[0])]
    # Either way the processing is compiled once. Under vmap, downlink schemes also share one
    # pass over the APs' covariances.
    stacked = jnp.stack(etas)
    if isinstance(network, Uplink):
        rates = map_rows(one, stacked, _at_once(network))
    else:
        rates = jax.vmap(one)(stacked)
    return [jax.tree.map(lambda leaf, i=i: leaf[i], rates) for i in range(len(etas))]


def _at_once(network: Uplink) -> int:
    """How many sets of powers can share a draw while it is in a CPU's cache."""
    if network.correlated or not network.all_serve:
        return 1
    rows, K = network.beta.shape
    return CACHE_BYTES // (max(rows, 4 * K) * K * network.pilots.dtype.itemsize)


def by_bound(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    hardening: Callable[[], Hardening],
    powers: Powers,
) -> Rates:
    """Return the rates by the hardening or the genie bound. `hardening` is that at full power."""
    eta, genie = jnp.asarray(powers.outcome.eta), scheme.bound == "genie" and processing.genie
    _refuse_unless(bool(genie) and processing.follows_fading, network, eta)
    if powers.link_power is not None:
        if genie:
            return genie(
                network, powers.link_power, hardening().norms if processing.hardening else None
            )
        scale = 1 if processing.power_per_device else network.gamma
        # Powers that were chosen from the coefficients are evaluated by them, so their gap holds.
        bound = hardening() if scheme.uses_coefficients else hardening().at_any_phase()
        return _with_refits(bound, eta, powers.by_half, scale)
    # Powers chosen for a frozen receiver are judged with it. For others it is designed anew.
    if genie:
        return genie(network, eta, jnp.ones_like(eta) if scheme.uses_coefficients else eta)
    if scheme.uses_coefficients or mark(scheme.power.function, "at_full_power"):
        return _with_refits(hardening(), eta, powers.by_half, 1)
    assert processing.hardening
    assert isinstance(network, Uplink)
    return processing.hardening(at_powers(network, eta)).rates(jnp.ones_like(eta))


def _with_refits(bound: Hardening, eta: Array, by_half: Array | None, scale: ArrayLike) -> Rates:
    """`scale` turns η into the powers that the coefficients take."""
    rates = bound.rates(eta * scale)
    if by_half is None:
        return rates
    refitted, crossed = (bound.rates_by_half(x * scale) for x in (by_half, by_half[::-1]))
    return rates._replace(refitted=refitted, crossed=crossed)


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


def _refuse_unless(follows_fading: bool, network: Network, eta: Array) -> None:
    if isinstance(network, Uplink) and eta.ndim == 2 and not follows_fading:
        raise InputError(
            "its powers change from draw to draw, but it is judged by statistics alone. Return "
            f"one power a device, shape [{eta.shape[1]}]."
        )


def links_used(network: Network, processing: Processing, powers: Powers, rates: Rates) -> Clusters:
    """Return the links that carry data, and so load the fronthaul."""
    if isinstance(network, Uplink):
        return processing.links_in(network) & (rates.rate > 0)
    assert powers.link_power is not None
    return powers.link_power > 0


def record(network: Network, powers: Powers, rates: Rates, links: Clusters, s: Settings) -> Record:
    """Return what is stored of one scheme, by dataset name."""
    outcome, real, extra = powers.outcome, rates.rate.dtype, {}
    mbits = consumption.data_mbits(rates.rate, s.tau, s.radio)
    if powers.link_power is None:
        assert isinstance(network, Uplink)
        power = jnp.atleast_2d(outcome.eta).mean(0)
        spent_mw = power * network.rho_u * s.radio.noise_mw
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


def final_status(record: Record, draws: int) -> Integer:
    """Return the record's status, raised if its numbers are not finite or beyond their precision.

    A single draw has no halves to find a sampling error from, so there those datasets are NaN. A
    gradient does not compute them at all.
    """

    def finite(names: Iterable[str]) -> Flag:
        return jnp.stack([jnp.isfinite(record[name]).all() for name in names]).all()

    skipped = _OF_THE_HALVES if draws == 1 or loops.are_differentiable() else ()
    others = [name for name in record if name not in skipped]
    rate, status = record["rate"], record["status"]
    # Only a hardening bound that is averaged over the draws has a bias.
    spare_bits = _SPARE_BITS_OF_SAMPLED_BOUND if "bias" in record else _SPARE_BITS
    imprecise = rate.max() > jnp.finfo(rate.dtype).nmant - spare_bits
    broken = ~finite(["rate", "power"]) | (~finite(others) & (status == 0))
    status = jnp.where(imprecise & (status == 0), jnp.int8(Status.IMPRECISE), status)
    return jnp.where(broken, jnp.int8(Status.NOT_FINITE), status)
