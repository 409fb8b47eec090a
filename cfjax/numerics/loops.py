"""How a loop is differentiated is a choice, and this is where it is made.

| Loop | Its gradient |
|---|---|
| over draws or APs | by `recomputed`: a step is computed again, so memory does not grow with them |
| of a length that is data | by `sum_first`: as a loop of the greatest length that skips steps |
| to a fixed point | none. `cfjax.numerics.implicit_gradients` finds that of its answer |

A run takes no gradient, and is traced without the first two.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.numerics.shapes import Integer

# Unlike a global, this makes jitted functions trace again when it changes.
_differentiable = jax.make_user_context(False)


def differentiable() -> contextlib.AbstractContextManager:
    """Trace loops in the forms that reverse mode can take."""
    return _differentiable(True)


def are_differentiable() -> bool:
    """Whether that is asked for."""
    return _differentiable.value


def recomputed(step: Callable) -> Callable:
    """Return a loop's `step`, of which a gradient keeps only the arguments."""
    return jax.checkpoint(step, prevent_cse=False) if are_differentiable() else step


def sum_first(term: Callable[[Integer], Any], count: Integer, most: int, zeros: Any) -> Any:
    """Return Σ term(i) over i < `count` ≤ `most`. The later terms must be `zeros`."""
    if not are_differentiable():
        return jax.lax.fori_loop(0, count, lambda i, x: jax.tree.map(jnp.add, x, term(i)), zeros)

    @recomputed
    def term_or_zeros(i: Integer, needed: Integer) -> Any:
        return jax.lax.cond(i < needed, term, lambda _: zeros, i)

    def add(total: Any, i: Integer) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, term_or_zeros(i, needed)), None

    needed = _largest_in_batch(count)
    return jax.lax.scan(add, zeros, jnp.arange(most, dtype=count.dtype))[0]


@jax.custom_batching.custom_vmap
def _largest_in_batch(count: Integer) -> Integer:
    """Under vmap, a condition that differs within the batch would run both its branches."""
    return count


_largest_in_batch.def_vmap(lambda _size, _batched, count: (_largest_in_batch(count.max()), False))
