"""The first stage of training the predictor of AP powers: a supervised least-squares fit.

Each example is one AP. Its inputs x are its K̂ largest SNRs ρ_d β_mk in dB, standardised, and its
label p is its power at the max-min optimum. Two models f are fitted by minimising Σ (f(x) − p)²:
the neural network, and the regression baseline f(x) = min(1, exp(a + b x₁)).
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.experiment.training.descent import ProgressCallback, minimise_with_adam
from cfjax.numerics.model_weights import Weights
from cfjax.power.learned import predictor
from cfjax.power.learned.predictor import Features, Layers
from cfjax.settings import FitSettings, TrainSettings

Labels = Float[Array, "aps"]

_BATCH_SIZE = 512  # APs per step of Adam


def step_count(settings: FitSettings) -> int:
    """Return `fit.steps`, or the optimiser's default if that key is not set."""
    return settings.steps or (10_000 if settings.optimizer == "adam" else 200)


def fit(
    key: PRNGKeyArray,
    beta: Float[Array, "aps K"],
    labels: Labels,
    settings: TrainSettings,
    progress: ProgressCallback,
) -> Weights:
    """Fit the neural network and the regression baseline to the labels.

    Args:
        key: seeds the initial weights and the minibatches.
        beta: the large-scale gains of one AP per row. The APs may come from different networks.
        labels: each AP's optimal power, as a fraction of its maximum.

    Returns:
        The weights of both models, with the scaling and the range of their inputs.
    """
    features = predictor.features_db(beta, settings.radio.rho_d, settings.inputs)
    mean = features.mean(0)
    # The floor avoids a division by zero for a feature that never varies, as when K < K̂.
    scale = jnp.maximum(features.std(0), 1.0)
    data = (features - mean) / scale, labels
    weights_key, batch_key = jax.random.split(key)
    layers = predictor.initial_layers(weights_key, [settings.inputs, *settings.hidden, 1])

    def residuals(layers: Layers, batch: tuple[Features, Labels]) -> Labels:
        return clipped_residual(predictor.activation(layers, batch[0]), batch[1])

    steps = step_count(settings.fit)
    if settings.fit.optimizer == "adam":
        layers = minimise_with_adam(
            lambda layers, batch: jnp.mean(residuals(layers, batch) ** 2),
            layers,
            data,
            batch_key,
            steps=steps,
            batch=_BATCH_SIZE,
            learning_rate=settings.fit.learning_rate,
            progress=progress,
        )
    else:
        layers = _levenberg_marquardt(residuals, layers, data, steps)
        progress(steps)

    regression_weights = _levenberg_marquardt(
        lambda weights, batch: jnp.minimum(predictor.regression(weights, batch[0]), 1) - batch[1],
        jnp.array([jnp.log(labels.mean() / 2), 0.0]),
        data,
        100,
    )
    return Weights(layers, mean, scale, features.min(0), features.max(0), regression_weights)


def clipped_residual(activation: Labels, labels: Labels) -> Labels:
    """Return the error of the neural network's output, measured before its capped ReLU.

    An output that the ReLU would clip therefore still has a gradient. The error counts as 0 if the
    output is above a label of 1 or below a label of 0, since clipping makes such an output exact.
    """
    error = activation - labels
    return jnp.where(jnp.where(error > 0, labels > 1 - 1e-6, labels == 0), 0, error)


def _levenberg_marquardt(residuals: Callable, initial: Any, data: Any, max_steps: int) -> Any:
    """Return the parameters with the least sum of squared `residuals(parameters, data)` found."""
    solver: Any = optimistix.BestSoFarLeastSquares(optimistix.LevenbergMarquardt(1e-6, 1e-8))
    # Training normally ends at the step limit, which the solver counts as a failure. So its status
    # is ignored, and the residual is checked instead.
    solution: Any = optimistix.least_squares(
        residuals, solver, initial, data, max_steps=max_steps, throw=False
    )
    if not jnp.sum(residuals(solution.value, data) ** 2) <= jnp.sum(residuals(initial, data) ** 2):
        raise InputError("Levenberg–Marquardt did not lower the error. Try another seed.")
    return solution.value
