"""Hints that tell XLA, JAX's compiler, which operations to fuse into one CPU kernel.

The hints affect only the speed. If the installed JAX cannot pass them on, they are left out.
"""

from collections.abc import Callable

import jax
from jaxtyping import Array

from cfjax.numerics import jax_internals
from cfjax.numerics.blocks import on_gpu

# The array sizes for which a single kernel is requested. Below this range XLA makes one anyway.
# From 256 kB on it would split the work between threads, which fails to compile in such a kernel.
_ONE_KERNEL_BYTES = range(2**10, 2**16 + 1)


def materialise(array: Array) -> Array:
    """Return `array` unchanged, but make a CPU compute it once and keep it in memory in this shape.

    Otherwise XLA recomputes an elementwise result in each kernel that reads it, and fuses a reshape
    into a loop that it then cannot vectorise. An `optimization_barrier` does not prevent this,
    because XLA removes barriers before it fuses, but a call marked as not inlineable does.

    In the GPU layout this does nothing, since a GPU is faster with fewer kernels.
    """
    if on_gpu():
        return array
    return _with_hints(_identity_call(array), inlineable="false")


def as_one_kernel(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap `loop` so that a CPU runs it as one kernel, without returning to XLA's scheduler.

    The loop must be elementwise and write only small arrays. In such a kernel a matrix product is
    slow, and a library call does not compile. The caller must define the wrapped function's
    derivative and its batching rule.
    """
    hints = {"inlineable": "false", "xla_cpu_small_call": "true"}
    return lambda *arrays: _with_hints(jax.jit(loop)(*arrays), **hints)


def one_kernel_if_small(loop: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap `loop` so that it runs as one kernel if its first argument is small.

    The argument's size, including any axes that `vmap` adds, must be in `_ONE_KERNEL_BYTES`. The
    limits of `as_one_kernel` apply, except that this function supplies the batching rule.
    """

    @jax.custom_batching.custom_vmap
    def run(*arrays: Array) -> Array:
        is_small = arrays[0].size * arrays[0].dtype.itemsize in _ONE_KERNEL_BYTES
        return (as_one_kernel(loop) if is_small else loop)(*arrays)

    @run.def_vmap
    def batching_rule(_size: int, is_batched: list[bool], *arrays: Array) -> tuple[Array, bool]:
        """Decide again whether to use one kernel, from the size of the whole batch."""
        axes = tuple(0 if batched else None for batched in is_batched)
        return one_kernel_if_small(jax.vmap(loop, axes))(*arrays), True

    return run


def _with_hints(array: Array, **hints: str) -> Array:
    annotated = jax_internals.with_xla_hints(array, **hints)
    return array if annotated is None else annotated


# The barrier keeps the call in the program: JAX would remove the call of a plain identity function.
_identity_call = jax.jit(jax.lax.optimization_barrier)
