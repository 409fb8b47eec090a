"""One gradient-ascent step of `cfjax.train`, as a pure JAX function.

The step scores a power rule on a batch of networks from each scenario, differentiates the mean
score with respect to the rule's weights, and lets an optax optimiser update them. The module `task`
supplies the scores, and `train_step` compiles the step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, UInt32

from cfjax.numerics import jax_settings
from cfjax.numerics.shapes import Flag, Integer, Scalar

NetworkNumbers = UInt32[Array, "scenarios batch"]


class Score(NamedTuple):
    """The performance of a power rule on one network."""

    surrogate: Scalar  # what the step maximises: the objective, or a surrogate for it
    value: Scalar  # the objective itself
    status: Integer  # a `cfjax.Status`


# A function of the weights, a network's number, and the fraction of the training that is done.
Scorer = Callable[[Any, Integer, Scalar], Score]


class State(NamedTuple):
    """Everything that a step changes. The fields' names are also group names in `training.h5`."""

    weights: Any  # the rule's trainable weights
    moments: Any  # the optimiser's state, such as Adam's moment estimates


class StepDiagnostics(NamedTuple):
    """The diagnostics of one step."""

    values: Float[Array, "scenarios"]  # the objective's mean over each batch, before the update
    status: Integer  # the worst `cfjax.Status` among the networks
    finite: Flag  # whether the scores, the gradient and the new weights are all finite
    norms: Float[Array, "2"]  # the norms of the gradient and of the update


def step(
    scorers: Sequence[Scorer],
    optimizer: Any,
    state: State,
    network_numbers: NetworkNumbers,
    fraction_done: Scalar,
) -> tuple[State, StepDiagnostics]:
    """Update the weights once, to raise the mean score over all the given networks.

    Args:
        scorers: one per scenario.
        optimizer: an optax optimiser. One with a line search, such as L-BFGS, searches on this
            step's networks.
        network_numbers: the networks to score, with one row per scorer.
        fraction_done: the fraction of the training's steps that came before this one.
    """

    def loss(weights: Any) -> tuple[Scalar, Score]:
        scenario_scores = [
            jax.vmap(scorer, (None, 0, None))(weights, batch_numbers, fraction_done)
            for scorer, batch_numbers in zip(scorers, network_numbers, strict=True)
        ]
        scores = jax.tree.map(lambda *rows: jnp.stack(rows), *scenario_scores)
        return -scores.surrogate.mean(), scores

    with jax_settings.standard_options():
        (loss_value, scores), gradient = jax.value_and_grad(loss, has_aux=True)(state.weights)
        # For complex weights, JAX's gradient is the conjugate of the direction of steepest ascent.
        gradient = jax.tree.map(jnp.conj, gradient)
        line_search_arguments = {
            "value": loss_value,
            "grad": gradient,
            "value_fn": lambda trial_weights: loss(trial_weights)[0],
        }
        update, optimizer_state = optax.with_extra_args_support(optimizer).update(
            gradient, state.moments, state.weights, **line_search_arguments
        )
        weights = optax.apply_updates(state.weights, update)
        norms = jnp.stack([optax.tree.norm(gradient), optax.tree.norm(update)])
    finite = all_finite((scores.surrogate, scores.value, gradient, weights))
    return (
        State(weights, optimizer_state),
        StepDiagnostics(scores.value.mean(1), scores.status.max(), finite, norms),
    )


def all_finite(tree: Any) -> Flag:
    """Return whether every array in the pytree is free of NaN and infinity."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()
