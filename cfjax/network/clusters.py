"""User-centric clustering: rules that choose which APs serve which devices.

Each rule returns a mask, [M, K], that is true where AP m serves device k. A device's master AP is
the one with the largest gain β_mk. Ties go to the lowest index.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.elementwise import abs_squared
from cfjax.numerics.shapes import Clusters, Links, Pilots


def masters(beta: Links) -> Clusters:
    """Return the clusters in which each device is served only by its master AP."""
    return jnp.arange(len(beta))[:, None] == beta.argmax(0)


def per_pilot(beta: Links, pilots: Pilots) -> Clusters:
    """Return the clusters in which each AP serves its strongest device on each pilot.

    Each AP also serves the devices whose master it is. A link with β = 0 is never used.

    Two devices share a pilot only if their sequences are the same up to a phase. Under random
    non-orthogonal pilots with τ > 1 that almost never happens, so every AP would serve every
    device. A run therefore refuses `clusters.kind=per_pilot` with `pilots.kind=random`.
    """
    same_pilot = abs_squared(pilots.conj().T @ pilots) > 0.999
    strongest_on_pilot = jnp.where(same_pilot, beta[:, None, :], -1).argmax(2)
    return ((strongest_on_pilot == jnp.arange(beta.shape[1])) | masters(beta)) & (beta > 0)


def strongest(beta: Links, count: int) -> Clusters:
    """Return the clusters in which each AP serves its `count` strongest devices.

    Each AP also serves the devices whose master it is. A link with β = 0 is never used.
    """
    rank = jnp.argsort(jnp.argsort(-beta, axis=1, stable=True), axis=1)
    return ((rank < count) | masters(beta)) & (beta > 0)


def neighbours(clusters: Clusters) -> Bool[Array, "K K"]:
    """Return a mask whose entry [k, i] says whether some AP serves both device k and device i."""
    serving = clusters.astype(jnp.float32)
    return serving.T @ serving > 0
