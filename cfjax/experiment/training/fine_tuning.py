"""End-to-end training: raise the worst rate that problem (43) gives the predicted powers."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax import metrics
from cfjax.experiment.training.descent import Progress, descend
from cfjax.experiment.training.examples import Examples
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.model_weights import Weights
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar
from cfjax.power.downlink import max_min_control
from cfjax.power.downlink.cone_program import fixed_power_program
from cfjax.power.downlink.fixed_power import link_quality
from cfjax.power.learned import predictor
from cfjax.settings import FineTuneSettings, TrainSettings

WorstSinr = Callable[[Links, Links, PerAp, Number], Scalar]

# The SINR's slope in p_m is infinite at 0, so training keeps this far from it.
_LEAST_POWER = 1e-4


def step_count(settings: FineTuneSettings) -> int:
    """Return `fine_tune.steps`, or the method's default."""
    return settings.steps or (3000 if settings.method == "envelope" else 100)


def envelope_sinr(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Scalar:
    """Return the optimum of (43) from the fast solver. It runs under jit and vmap."""
    return max_min_control.max_min_fixed_power(beta, gamma, ap_power, rho_d, tol=1e-4).upper_bound


def cvxpy_layer(M: int, K: int) -> WorstSinr:
    """Return the optimum of (43) as a cvxpylayers layer. It runs under neither jit nor vmap."""
    import cvxpy
    from cvxpylayers.jax import CvxpyLayer

    parameter = cvxpy.Parameter((M, K))
    problem, _, level = fixed_power_program(parameter, (M, K))
    layer = CvxpyLayer(problem, parameters=[parameter], variables=[level])

    def worst_sinr(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Scalar:
        amplitude = safe_sqrt(link_quality(beta, gamma, ap_power, rho_d))
        (solution,) = layer(amplitude, solver_args={"solve_method": "Clarabel"})
        return solution.reshape(()) ** 2

    return worst_sinr


def fine_tune(
    key: PRNGKeyArray,
    model: Weights,
    examples: Examples,
    settings: TrainSettings,
    progress: Progress,
) -> Weights:
    """Maximise the mean of worst rate / optimal rate, so that sparse and dense count alike."""
    options = settings.fine_tune
    rho_d = settings.radio.rho_d
    fast = options.method == "envelope"
    worst_sinr = envelope_sinr if fast else cvxpy_layer(settings.M, settings.K)

    def loss(layers: predictor.Layers, batch: tuple[Array, ...]) -> Scalar:
        def share(x: predictor.Features, beta: Links, gamma: Links, best: Scalar) -> Scalar:
            ap_power = _clip(predictor.activation(layers, x))
            return metrics.rate(worst_sinr(beta, gamma, ap_power, rho_d)) / best

        return -(jax.vmap(share)(*batch) if fast else jnp.stack([*map(share, *batch)])).mean()

    inputs = jax.jit(jax.vmap(lambda beta: predictor.inputs(model, beta, rho_d)))(examples.beta)
    layers = descend(
        loss,
        model.layers,
        (inputs, examples.beta, examples.gamma, examples.rate),
        key,
        steps=step_count(options),
        batch=options.batch or (32 if fast else 4),
        learning_rate=options.learning_rate or (0.01 if fast else 0.002),
        progress=progress,
        compiled=fast,
    )
    return model._replace(layers=layers)


@jax.custom_vjp
def _clip(activation: PerAp) -> PerAp:
    """The capped ReLU. Outside its range, it passes the gradients that lead back inside."""
    return jnp.clip(activation, _LEAST_POWER, 1)


def _clip_backward(activation: PerAp, gradient: PerAp) -> tuple[PerAp]:
    outward = jnp.where(gradient > 0, activation < _LEAST_POWER, activation > 1)
    return (jnp.where(outward, 0, gradient),)


_clip.defvjp(lambda activation: (_clip(activation), activation), _clip_backward)
