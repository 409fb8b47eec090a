"""One step of training a rule through the rates, on batches of networks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, UInt32

from cfjax.numerics import jax_settings
from cfjax.numerics.shapes import Flag, Integer, Scalar

Numbers = UInt32[Array, "scenarios batch"]


class Score(NamedTuple):
    """Of a rule on one network."""

    climbed: Scalar
    value: Scalar  # the objective itself, which `climbed` may only stand in for
    status: Integer


# From the weights, a network's number, and the share of the steps that is done.
Scorer = Callable[[Any, Integer, Scalar], Score]


class State(NamedTuple):
    """All that a step changes."""

    weights: Any
    moments: Any  # the optimiser's


class Step(NamedTuple):
    """How a step went."""

    values: Float[Array, "scenarios"]  # means over the batch, before the step
    status: Integer  # the worst
    finite: Flag
    sizes: Float[Array, "2"]  # the norms of the gradient and of the change


def step(
    scorers: Sequence[Scorer], optimizer: Any, state: State, numbers: Numbers, done: Scalar
) -> tuple[State, Step]:
    """Raise the mean score over the networks, of which each scorer has a row."""

    def loss(weights: Any) -> tuple[Scalar, Score]:
        batches = [
            jax.vmap(scorer, (None, 0, None))(weights, own, done)
            for scorer, own in zip(scorers, numbers, strict=True)
        ]
        scores = jax.tree.map(lambda *rows: jnp.stack(rows), *batches)
        return -scores.climbed.mean(), scores

    with jax_settings.standard_options():
        (value, scores), gradient = jax.value_and_grad(loss, has_aux=True)(state.weights)
        # For complex weights, JAX's gradient is the conjugate of the direction of steepest ascent.
        gradient = jax.tree.map(jnp.conj, gradient)
        for_line_search = {"value": value, "grad": gradient, "value_fn": lambda x: loss(x)[0]}
        change, moments = optax.with_extra_args_support(optimizer).update(
            gradient, state.moments, state.weights, **for_line_search
        )
        weights = optax.apply_updates(state.weights, change)
        sizes = jnp.stack([optax.tree.norm(gradient), optax.tree.norm(change)])
    finite = all_finite((scores.climbed, scores.value, gradient, weights))
    return State(weights, moments), Step(scores.value.mean(1), scores.status.max(), finite, sizes)


def all_finite(tree: Any) -> Flag:
    """Whether no leaf holds NaN or infinity."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()
