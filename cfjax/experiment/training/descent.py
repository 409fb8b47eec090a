"""Minibatch gradient descent with Adam, on a fixed set of examples.

Both stages of training the predictor of AP powers, in the modules `fitting` and `fine_tuning`, use
this loop. Its optimiser is also the default of `cfjax.train`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from cfjax.power.learned.predictor import Layers

# A function that is called with the number of steps finished since its last call.
ProgressCallback = Callable[[int], object]


class _State(NamedTuple):
    layers: Layers
    moments: Any  # the optimiser's state


def clipped_adam(learning_rate: float, steps: int) -> Any:
    """Return Adam with gradients clipped to norm 1, and a cosine decay to 0 over `steps` steps."""
    schedule = optax.cosine_decay_schedule(learning_rate, steps)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))


def minimise_with_adam(
    loss: Callable[[Layers, Any], Array],
    layers: Layers,
    data: Any,
    key: PRNGKeyArray,
    *,
    steps: int,
    batch: int,
    learning_rate: float,
    progress: ProgressCallback,
    compiled: bool = True,
) -> Layers:
    """Minimise `loss(layers, minibatch)` with `clipped_adam`, and return the trained layers.

    Args:
        layers: the initial weights.
        data: a pytree of arrays with one example per row. A minibatch has the same structure.
        key: seeds the choice of the minibatches.
        batch: the number of examples per step. They are drawn with replacement.
        compiled: set it to False if `loss` cannot run under `jax.jit`.
    """
    optimizer = clipped_adam(learning_rate, steps)

    def step(state: _State, data: Any, rows: Array) -> _State:
        gradient = jax.grad(loss)(state.layers, jax.tree.map(lambda leaf: leaf[rows], data))
        updates, moments = optimizer.update(gradient, state.moments)
        return _State(optax.apply_updates(state.layers, updates), moments)

    def scan_steps(state: _State, data: Any, batches: Array) -> _State:
        return jax.lax.scan(lambda state, rows: (step(state, data, rows), None), state, batches)[0]

    # The number of steps per call divides `steps`, so one compiled program serves every call.
    steps_per_call = math.gcd(steps, 100) if compiled else 1
    advance = (
        jax.jit(scan_steps)
        if compiled
        else lambda state, data, batches: step(state, data, *batches)
    )
    data = jax.device_put(data)
    state = _State(layers, optimizer.init(layers))
    example_count = len(jax.tree.leaves(data)[0])
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    for _ in range(steps // steps_per_call):
        batches = rng.integers(example_count, size=(steps_per_call, batch))
        state = jax.block_until_ready(advance(state, data, batches))
        progress(steps_per_call)
    return state.layers
