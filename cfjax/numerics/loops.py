"""Forms of loops that reverse-mode differentiation can handle, and the switch that selects them.

| Loop | How it is differentiated |
|---|---|
| over draws or APs | `checkpointed` computes each step again, so memory does not grow with them |
| of data-dependent length | `sum_first` loops to the greatest length and skips unneeded steps |
| to a fixed point | it is not; `cfjax.numerics.implicit_gradients` differentiates its result |

The first two forms are used only inside `differentiable`. A simulation run takes no gradient, so it
is traced with plain loops.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.numerics.shapes import Integer

# Unlike a global variable, a user context makes jitted functions trace again when it changes.
_differentiable = jax.make_user_context(False)


def differentiable() -> contextlib.AbstractContextManager:
    """Return a context in which loops are traced in forms that reverse mode can differentiate."""
    return _differentiable(True)


def are_differentiable() -> bool:
    """Return whether the code being traced is inside `differentiable`."""
    return _differentiable.value


def checkpointed(step: Callable) -> Callable:
    """Return a loop's `step`, checkpointed if loops are being traced for differentiation.

    The backward pass then stores only the step's arguments, and recomputes the rest.
    """
    return jax.checkpoint(step, prevent_cse=False) if are_differentiable() else step


def sum_first(term: Callable[[Integer], Any], count: Integer, max_count: int, zeros: Any) -> Any:
    """Return the sum of term(i) over 0 ≤ i < `count`.

    Args:
        term: returns a pytree of arrays. It must return zeros for i ≥ `count`, because under `vmap`
            it may be evaluated up to the largest count in the batch.
        count: the number of terms, which may be traced.
        max_count: a static upper bound on `count`.
        zeros: a pytree of zeros in the shapes of a term.
    """
    if not are_differentiable():
        return jax.lax.fori_loop(
            0, count, lambda i, partial_sum: jax.tree.map(jnp.add, partial_sum, term(i)), zeros
        )

    @checkpointed
    def term_or_zeros(i: Integer, batch_count: Integer) -> Any:
        return jax.lax.cond(i < batch_count, term, lambda _: zeros, i)

    def add_term(total: Any, i: Integer) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, term_or_zeros(i, batch_count)), None

    batch_count = _largest_in_batch(count)
    return jax.lax.scan(add_term, zeros, jnp.arange(max_count, dtype=count.dtype))[0]


def skipped_from(count: Integer, step: Callable[[Integer], Any]) -> Callable[[Integer], Any]:
    """Return a loop's `step(i)`, which gives zeros at no cost for i ≥ `count`.

    `step` must itself return zeros there, because under `vmap` it is evaluated up to the largest
    count in the batch.
    """
    step = jax.jit(step)  # so that `eval_shape` and the loop share one trace
    batch_count = _largest_in_batch(count)

    def zeros(i: Integer) -> Any:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(step, i))

    return lambda i: jax.lax.cond(i < batch_count, step, zeros, i)


@jax.custom_batching.custom_vmap
def _largest_in_batch(count: Integer) -> Integer:
    """Return `count` or, under `vmap`, its maximum over the batch as an unbatched value.

    A `lax.cond` whose condition differs within the batch would run both of its branches.
    """
    return count


_largest_in_batch.def_vmap(lambda _size, _batched, count: (_largest_in_batch(count.max()), False))
