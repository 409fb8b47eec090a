"""Checking that a user's distributed combiner or precoder is local.

The bounds of distributed processing take the APs' outputs to be independent. That holds only if
each AP's vectors depend on its own channel estimates alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.random import complex_normal
from cfjax.numerics.shapes import Flag
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage, for_each_row

Probes = Complex[Array, "probes antennas K"]

_MOST_CHANGE = 1e-4  # in the squared length of an AP's vector, relative to that length


def require_local(stage: Stage, network: Network, caller: Caller) -> None:
    """Refuse the function if an AP's vectors change when other APs' estimates do."""
    network = jax.lax.stop_gradient(network)
    uplink = uplink_of(network)
    if len(uplink.clusters) == 1:
        return
    disturbed = _halves_of_the_aps(len(uplink.clusters))
    g_hat = uplink.draws.first().g_hat
    fading = complex_normal(jax.random.key(0), g_hat.shape, uplink.beta.dtype)
    probes = jnp.where(disturbed.repeat(uplink.antennas, 1)[:, :, None], g_hat * fading, g_hat)
    vectors = _vectors(stage, network, probes, caller)
    caller.refuse_if(
        _depends_on_other_aps(vectors, disturbed, uplink),
        f"{stage.title} is declared distributed, but an AP's vectors change with other APs' "
        "channel estimates",
        "Leave out `distributed`, and it is evaluated as centralized.",
    )


def _halves_of_the_aps(count: int) -> Bool[np.ndarray, "probes M"]:
    """Which APs each probe disturbs: none in the first two, then those with each binary digit.

    Any two APs differ in some digit, so one probe disturbs the first of them and not the second.
    """
    digits = (np.arange(count) >> np.arange((count - 1).bit_length())[:, None]) & 1 == 1
    return np.concatenate([np.zeros((2, count), bool), digits, ~digits])


def _vectors(stage: Stage, network: Network, probes: Probes, caller: Caller) -> Probes:
    uplink = uplink_of(network)
    expected = ArrayOf("its vectors", [uplink.beta.shape], uplink.pilots.dtype)
    powers = [jnp.ones_like(uplink.beta[0])] if isinstance(network, Uplink) else []
    if stage.traits.on_host:
        return caller.call(*for_each_row(stage, expected, len(probes)), network, probes, *powers)
    return jax.lax.map(lambda g_hat: caller.call(stage, expected, network, g_hat, *powers), probes)


def _depends_on_other_aps(vectors: Probes, disturbed: np.ndarray, uplink: Uplink) -> Flag:
    """A function that is random changes between the first two probes too, and cannot be tested."""
    by_ap = vectors.reshape(len(vectors), len(uplink.clusters), uplink.antennas, -1)
    change = divide(squared(by_ap - by_ap[0]).sum(2), squared(by_ap[0]).sum(1))
    changed = ((change > _MOST_CHANGE) & uplink.clusters & ~disturbed[:, :, None]).any((1, 2))
    return changed[2:].any() & ~changed[1]
