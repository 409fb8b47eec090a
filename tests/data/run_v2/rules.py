import jax.numpy as jnp


def half(network):
    return jnp.full(3, 0.5)
