"""Checking that a user's distributed combiner or precoder is local.

The bounds of distributed processing assume that the APs' outputs are independent. That holds only
if each AP's vectors depend on its own channel estimates alone. The processing stage tests this with
probes: copies of the first draw's estimates, in which those of some APs are randomly disturbed. The
vectors of the other APs must stay the same.

A function that runs "on the host" is a user's plain Python, called between compiled programs; see
the module `cfjax.simulation.user_code.host`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from cfjax.numerics.elementwise import abs_squared, safe_divide
from cfjax.numerics.random import complex_normal
from cfjax.numerics.shapes import Flag
from cfjax.processing.data.networks import Network, Uplink, uplink_of
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage, wrap_for_rows

Probes = Complex[Array, "probes antennas K"]

# An AP's vector v counts as changed if ‖Δv‖²/‖v‖² is above this.
_CHANGE_TOLERANCE = 1e-4


def require_local(stage: Stage, network: Network, caller: Caller) -> None:
    """Stop the run if the function's vectors at one AP change with other APs' estimates."""
    network = jax.lax.stop_gradient(network)
    uplink = uplink_of(network)
    if len(uplink.clusters) == 1:
        return
    disturbed = _disturbed_aps(len(uplink.clusters))
    g_hat = uplink.draws.first().g_hat
    factors = complex_normal(jax.random.key(0), g_hat.shape, uplink.beta.dtype)
    probes = jnp.where(disturbed.repeat(uplink.antennas, 1)[:, :, None], g_hat * factors, g_hat)
    vectors = _call_on_probes(stage, network, probes, caller)
    caller.refuse_if(
        _depends_on_other_aps(vectors, disturbed, uplink),
        f"{stage.title} is declared distributed, but an AP's vectors change with other APs' "
        "channel estimates",
        "Leave out `distributed`, and it is evaluated as centralized.",
    )


def _disturbed_aps(M: int) -> Bool[np.ndarray, "probes M"]:
    """Return which of the M APs each probe disturbs.

    The first two probes disturb none. Then, for each binary digit of an AP's index, one probe
    disturbs the APs in which it is 1, and another those in which it is 0. Any two APs differ in
    some digit, so some probe disturbs the first of them and not the second.
    """
    digits = (np.arange(M) >> np.arange((M - 1).bit_length())[:, None]) & 1 == 1
    return np.concatenate([np.zeros((2, M), bool), digits, ~digits])


def _call_on_probes(stage: Stage, network: Network, probes: Probes, caller: Caller) -> Probes:
    """Return the function's vectors for each probe. A combiner is called at full power."""
    uplink = uplink_of(network)
    expected = ExpectedArray("its vectors", [uplink.beta.shape], uplink.pilots.dtype)
    etas = [jnp.ones_like(uplink.beta[0])] if isinstance(network, Uplink) else []
    if stage.traits.on_host:
        return caller.call(*wrap_for_rows(stage, expected, len(probes)), network, probes, *etas)
    return jax.lax.map(lambda g_hat: caller.call(stage, expected, network, g_hat, *etas), probes)


def _depends_on_other_aps(vectors: Probes, disturbed: np.ndarray, uplink: Uplink) -> Flag:
    """Return whether some probe changes a vector of an AP that it does not disturb.

    A random function changes even between the first two probes, which are equal. It cannot be
    tested, and so it passes.
    """
    by_ap = vectors.reshape(len(vectors), len(uplink.clusters), uplink.antennas, -1)
    change = safe_divide(abs_squared(by_ap - by_ap[0]).sum(2), abs_squared(by_ap[0]).sum(1))
    changed = ((change > _CHANGE_TOLERANCE) & uplink.clusters & ~disturbed[:, :, None]).any((1, 2))
    return changed[2:].any() & ~changed[1]
