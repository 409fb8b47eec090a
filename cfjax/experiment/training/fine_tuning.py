"""The second stage of training the predictor of AP powers: end-to-end training on the rate.

Let S(p) be the optimal SINR of the max-min problem with given AP powers p, (43). With p predicted
by the neural network, this stage maximises the mean over the training networks of

    log₂(1 + S(p)) / R*,

where R* is the network's max-min rate when the AP powers are free, problem (42). Dividing by R*
makes sparse and dense networks count equally. The gradient of S comes from the envelope theorem
or from cvxpylayers, as `fine_tune.method` selects.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from cfjax import metrics
from cfjax.experiment.training.descent import ProgressCallback, minimise_with_adam
from cfjax.experiment.training.examples import Examples
from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.model_weights import Weights
from cfjax.numerics.shapes import Links, Number, PerAp, Scalar
from cfjax.power.downlink import max_min_control
from cfjax.power.downlink.cone_program import fixed_power_program
from cfjax.power.downlink.fixed_power import link_quality
from cfjax.power.learned import predictor
from cfjax.settings import FineTuneSettings, TrainSettings

# S(p), as a differentiable function of (beta, gamma, ap_power, rho_d).
WorstSinr = Callable[[Links, Links, PerAp, Number], Scalar]

# The SINR's derivative with respect to p_m is infinite at 0, so training keeps p_m at least this.
_MIN_AP_POWER = 1e-4


def step_count(settings: FineTuneSettings) -> int:
    """Return `fine_tune.steps`, or the method's default if that key is not set."""
    return settings.steps or (3000 if settings.method == "envelope" else 100)


def envelope_sinr(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Scalar:
    """Return S(p) from the fast fixed-point solver, with its gradient by the envelope theorem.

    It can run under `jax.jit` and `jax.vmap`.
    """
    return max_min_control.max_min_fixed_power(beta, gamma, ap_power, rho_d, tol=1e-4).upper_bound


def cvxpy_layer(M: int, K: int) -> WorstSinr:
    """Return a function that computes S(p) by a cone program, which cvxpylayers differentiates.

    The function cannot run under `jax.jit` or `jax.vmap`.
    """
    import cvxpy
    from cvxpylayers.jax import CvxpyLayer

    amplitude_parameter = cvxpy.Parameter((M, K))
    problem, _, root_sinr_variable = fixed_power_program(amplitude_parameter, (M, K))
    layer = CvxpyLayer(problem, parameters=[amplitude_parameter], variables=[root_sinr_variable])

    def worst_sinr(beta: Links, gamma: Links, ap_power: PerAp, rho_d: Number) -> Scalar:
        amplitude = safe_sqrt(link_quality(beta, gamma, ap_power, rho_d))
        (root_sinr,) = layer(amplitude, solver_args={"solve_method": "Clarabel"})
        return root_sinr.reshape(()) ** 2

    return worst_sinr


def fine_tune(
    key: PRNGKeyArray,
    model: Weights,
    examples: Examples,
    settings: TrainSettings,
    progress: ProgressCallback,
) -> Weights:
    """Return `model` with its layers trained to maximise the mean of worst rate / optimal rate.

    The scaling of its inputs and its regression baseline stay as they are.
    """
    options = settings.fine_tune
    rho_d = settings.radio.rho_d
    use_envelope = options.method == "envelope"
    worst_sinr = envelope_sinr if use_envelope else cvxpy_layer(settings.M, settings.K)

    def loss(layers: predictor.Layers, batch: tuple[Array, ...]) -> Scalar:
        def rate_ratio(
            features: predictor.Features, beta: Links, gamma: Links, optimal_rate: Scalar
        ) -> Scalar:
            ap_power = _clip(predictor.activation(layers, features))
            return metrics.rate(worst_sinr(beta, gamma, ap_power, rho_d)) / optimal_rate

        return -(
            jax.vmap(rate_ratio)(*batch) if use_envelope else jnp.stack([*map(rate_ratio, *batch)])
        ).mean()

    inputs = jax.jit(jax.vmap(lambda beta: predictor.inputs(model, beta, rho_d)))(examples.beta)
    layers = minimise_with_adam(
        loss,
        model.layers,
        (inputs, examples.beta, examples.gamma, examples.rate),
        key,
        steps=step_count(options),
        batch=options.batch or (32 if use_envelope else 4),
        learning_rate=options.learning_rate or (0.01 if use_envelope else 0.002),
        progress=progress,
        compiled=use_envelope,
    )
    return model._replace(layers=layers)


@jax.custom_vjp
def _clip(activation: PerAp) -> PerAp:
    """Apply the predictor's capped ReLU, which in training clips to [`_MIN_AP_POWER`, 1].

    A plain clip has no gradient outside its range, so a saturated output could not recover. This
    one passes on any gradient whose descent step leads back towards the range.
    """
    return jnp.clip(activation, _MIN_AP_POWER, 1)


def _clip_backward(activation: PerAp, gradient: PerAp) -> tuple[PerAp]:
    leads_further_out = jnp.where(gradient > 0, activation < _MIN_AP_POWER, activation > 1)
    return (jnp.where(leads_further_out, 0, gradient),)


_clip.defvjp(lambda activation: (_clip(activation), activation), _clip_backward)
