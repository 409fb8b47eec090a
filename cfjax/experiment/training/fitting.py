"""Fitting the predictor and the regression to optimal AP powers."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Array, Float, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.experiment.training.descent import Progress, descend
from cfjax.numerics.model_weights import Weights
from cfjax.power.learned import predictor
from cfjax.power.learned.predictor import Features, Layers
from cfjax.settings import FitSettings, TrainSettings

Labels = Float[Array, "aps"]

_BATCH = 512


def step_count(settings: FitSettings) -> int:
    """Return `fit.steps`, or the optimizer's default."""
    return settings.steps or (10_000 if settings.optimizer == "adam" else 200)


def fit(
    key: PRNGKeyArray,
    beta: Float[Array, "aps K"],
    labels: Labels,
    settings: TrainSettings,
    progress: Progress,
) -> Weights:
    """Fit both models by least squares. Each row of `beta` is one AP's gains."""
    features = predictor.features_db(beta, settings.radio.rho_d, settings.inputs)
    # A feature that never varies, as when K < K̂, must not divide by zero.
    mean = features.mean(0)
    scale = jnp.maximum(features.std(0), 1.0)
    data = (features - mean) / scale, labels
    start_key, batch_key = jax.random.split(key)
    layers = predictor.initial_layers(start_key, [settings.inputs, *settings.hidden, 1])

    def residuals(layers: Layers, rows: tuple[Features, Labels]) -> Labels:
        return clipped_residual(predictor.activation(layers, rows[0]), rows[1])

    steps = step_count(settings.fit)
    if settings.fit.optimizer == "adam":
        layers = descend(
            lambda layers, rows: jnp.mean(residuals(layers, rows) ** 2),
            layers,
            data,
            batch_key,
            steps=steps,
            batch=_BATCH,
            learning_rate=settings.fit.learning_rate,
            progress=progress,
        )
    else:
        layers = _levenberg_marquardt(residuals, layers, data, steps)
        progress(steps)

    coefficients = _levenberg_marquardt(
        lambda c, rows: jnp.minimum(predictor.regression(c, rows[0]), 1) - rows[1],
        jnp.array([jnp.log(labels.mean() / 2), 0.0]),
        data,
        100,
    )
    return Weights(layers, mean, scale, features.min(0), features.max(0), coefficients)


def clipped_residual(activation: Labels, labels: Labels) -> Labels:
    """Return the error before the ReLU, so that a dead output still has a gradient.

    Overshooting a label that sits on a limit costs nothing, since the output is clipped there.
    """
    error = activation - labels
    return jnp.where(jnp.where(error > 0, labels > 1 - 1e-6, labels == 0), 0, error)


def _levenberg_marquardt(residuals: Callable, start: Any, data: Any, steps: int) -> Any:
    solver: Any = optimistix.BestSoFarLeastSquares(optimistix.LevenbergMarquardt(1e-6, 1e-8))
    # Running out of steps is the normal end of training, so judge by the residual instead.
    found: Any = optimistix.least_squares(
        residuals, solver, start, data, max_steps=steps, throw=False
    )
    if not jnp.sum(residuals(found.value, data) ** 2) <= jnp.sum(residuals(start, data) ** 2):
        raise InputError("Levenberg–Marquardt did not lower the error. Try another seed.")
    return found.value
