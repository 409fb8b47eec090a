"""Telling XLA where one kernel ends and the next begins."""

from collections.abc import Callable

import jax
from jaxtyping import Array

from cfjax.numerics import jax_internals
from cfjax.numerics.blocks import room

# Below this range XLA makes one kernel by itself. From 256 kB on it would share the work between
# threads, which inside such a kernel fails to compile.
_ONE_KERNEL_BYTES = range(2**10, 2**16 + 1)


def stored(array: Array) -> Array:
    """Return `array`, which a CPU then computes once and keeps, in this shape.

    Left alone, XLA computes an elementwise result again in each kernel that reads it, and fuses a
    reshape into a loop that it then cannot vectorise. It drops an `optimization_barrier` before
    it fuses, but not a call that it must not inline. A GPU is better off with fewer kernels.
    """
    if room():
        return array
    return _hinted(_unchanged(array), inlineable="false")


def as_one_kernel(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Return `loop`, which a CPU then runs without going back to its scheduler.

    The loop must be elementwise, and write only small arrays: in such a kernel a product is slow,
    and a library call does not compile. Its caller must supply the derivative and the batching.
    """
    hint = {"inlineable": "false", "xla_cpu_small_call": "true"}
    return lambda *arrays: _hinted(jax.jit(loop)(*arrays), **hint)


def one_kernel_if_small(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Return `as_one_kernel(loop)` if its first array is small enough, with all its batches."""

    @jax.custom_batching.custom_vmap
    def run(*arrays: Array) -> Array:
        small = arrays[0].size * arrays[0].dtype.itemsize in _ONE_KERNEL_BYTES
        return (as_one_kernel(loop) if small else loop)(*arrays)

    @run.def_vmap
    def batched(_size: int, has_axis: list[bool], *arrays: Array) -> tuple[Array, bool]:
        """The choice is made again for the whole batch."""
        axes = tuple(0 if has else None for has in has_axis)
        return one_kernel_if_small(jax.vmap(loop, axes))(*arrays), True

    return run


def _hinted(array: Array, **hints: str) -> Array:
    found = jax_internals.hinted(array, **hints)
    return array if found is None else found


# JAX itself would remove the call of a plain identity.
_unchanged = jax.jit(jax.lax.optimization_barrier)
