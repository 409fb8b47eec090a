"""Adam on minibatches, for both stages of training."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from cfjax.power.learned.predictor import Layers

Progress = Callable[[int], object]


class _State(NamedTuple):
    layers: Layers
    moments: Any


def clipped_adam(learning_rate: float, steps: int) -> Any:
    """Return Adam with a cosine schedule and clipped gradients."""
    schedule = optax.cosine_decay_schedule(learning_rate, steps)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))


def descend(
    loss: Callable[[Layers, Any], Array],
    layers: Layers,
    data: Any,
    key: PRNGKeyArray,
    *,
    steps: int,
    batch: int,
    learning_rate: float,
    progress: Progress,
    compiled: bool = True,
) -> Layers:
    """Minimise `loss(layers, rows of data)`."""
    optimizer = clipped_adam(learning_rate, steps)

    def step(state: _State, data: Any, rows: Array) -> _State:
        gradient = jax.grad(loss)(state.layers, jax.tree.map(lambda leaf: leaf[rows], data))
        updates, moments = optimizer.update(gradient, state.moments)
        return _State(optax.apply_updates(state.layers, updates), moments)

    def several(state: _State, data: Any, picks: Array) -> _State:
        return jax.lax.scan(lambda state, rows: (step(state, data, rows), None), state, picks)[0]

    # Compiled, steps go in strides that divide `steps`, so that one program serves them all.
    stride = math.gcd(steps, 100) if compiled else 1
    advance = jax.jit(several) if compiled else lambda state, data, picks: step(state, data, *picks)
    data = jax.device_put(data)
    state = _State(layers, optimizer.init(layers))
    count = len(jax.tree.leaves(data)[0])
    sampler = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    for _ in range(steps // stride):
        picks = sampler.integers(count, size=(stride, batch))
        state = jax.block_until_ready(advance(state, data, picks))
        progress(stride)
    return state.layers
