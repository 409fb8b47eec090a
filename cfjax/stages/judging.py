"""Judging: from a scheme's powers to its rates, and to its row of the results."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax import iteration, metrics
from cfjax.interface.answers import Outcome, Rates
from cfjax.interface.networks import Network, Uplink
from cfjax.processing.interface import Processing
from cfjax.settings import Settings
from cfjax.status import Status

Record = dict[str, Array]


def judge(processing: Processing, network: Network, etas: list[Array]) -> list[Rates]:
    """Return the rates of several schemes' powers, of one shape, under one processing."""
    if len(etas) == 1:
        return [processing.judge(network, etas[0])]

    def one(eta: Array) -> Rates:
        return processing.judge(network, eta)

    # Either way the processing is compiled once. Under vmap, downlink schemes also share one
    # pass over the APs' covariances.
    stacked = jnp.stack(etas)
    rates = jax.lax.map(one, stacked) if isinstance(network, Uplink) else jax.vmap(one)(stacked)
    return [jax.tree.map(lambda leaf, i=i: leaf[i], rates) for i in range(len(etas))]


def record(network: Network, outcome: Outcome, rates: Rates, s: Settings) -> Record:
    """Return what is stored of one scheme, by dataset name."""
    eta, real, extra = jnp.asarray(outcome.eta), rates.rate.dtype, {}
    if isinstance(network, Uplink):
        power = jnp.atleast_2d(eta).mean(0)
        spent_mw = power * network.rho_u * s.radio.noise_mw
    else:
        shares = eta * network.gamma
        power = shares.sum(1)
        spent_mw = power * s.radio.downlink_mw
        if s.save_link_powers:
            extra["link_power"] = shares

    served = rates.served
    if outcome.served is not None:
        served = jnp.atleast_2d(outcome.served).astype(real).mean(0)
    status = jnp.maximum(jnp.max(outcome.status), rates.status).astype(jnp.int8)
    broken = ~jnp.isfinite(rates.rate.sum() + power.sum())
    optional = {"gap": outcome.gap, "unfamiliar": outcome.unfamiliar}
    return extra | {
        "rate": rates.rate,
        "power": power,
        "served": served,
        "status": iteration.flag(status, broken, Status.NOT_FINITE),
        "energy_efficiency": metrics.energy_efficiency(rates.rate, spent_mw.astype(real), 1.0),
        **{name: jnp.max(value) for name, value in optional.items() if value is not None},
    }
