"""Which APs serve which devices. Each rule returns a mask, [M, K]; ties go to the lowest index."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from cfjax.numerics.elementwise import squared
from cfjax.numerics.shapes import Clusters, Links, Pilots


def masters(beta: Links) -> Clusters:
    """Each device is served by its strongest AP alone."""
    return jnp.arange(len(beta))[:, None] == beta.argmax(0)


def per_pilot(beta: Links, pilots: Pilots) -> Clusters:
    """Each AP serves its strongest device on each pilot, and those whose master it is."""
    shared = squared(pilots.conj().T @ pilots) > 0.999
    winner = jnp.where(shared, beta[:, None, :], -1).argmax(2)
    return ((winner == jnp.arange(beta.shape[1])) | masters(beta)) & (beta > 0)


def strongest(beta: Links, count: int) -> Clusters:
    """Each AP serves its `count` strongest devices, and those whose master it is."""
    rank = jnp.argsort(jnp.argsort(-beta, axis=1, stable=True), axis=1)
    return ((rank < count) | masters(beta)) & (beta > 0)


def neighbours(clusters: Clusters) -> Bool[Array, "K K"]:
    """Return [k, i]: whether some AP serves both devices."""
    serving = clusters.astype(jnp.float32)
    return serving.T @ serving > 0
