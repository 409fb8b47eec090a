"""Telling XLA where one kernel ends and the next begins."""

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

from cfjax.numerics.blocks import room


def stored(array: Array) -> Array:
    """Return `array`, which a CPU then computes once and keeps, in this shape.

    Left alone, XLA computes an elementwise result again in each kernel that reads it, and fuses a
    reshape into a loop that it then cannot vectorise. It drops an `optimization_barrier` before
    it fuses, but not a call that it must not inline. A GPU is better off with fewer kernels.
    """
    if room():
        return array
    return set_xla_metadata(_unchanged(array), inlineable="false")


# JAX itself would remove the call of a plain identity.
_unchanged = jax.jit(jax.lax.optimization_barrier)
