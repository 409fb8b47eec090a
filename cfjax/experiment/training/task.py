"""One scenario's part in `cfjax.train`: scoring the trainable rule on that scenario's networks.

During training, a `TrainingTask` gives the differentiable score of one network, and explains any
NaN. Afterwards it evaluates the trained rule on held-out networks, next to a baseline: the built-in
power rule that optimises the same objective.
"""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.experiment.scenario.pairing import Pairing, RuleFactory
from cfjax.experiment.scenario.scenario import Scenario
from cfjax.experiment.training import ascent, objectives, sampler
from cfjax.experiment.training.ascent import Score
from cfjax.experiment.training.objectives import Objective
from cfjax.numerics.shapes import Integer, PerDevice, Scalar
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Network
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code import user_errors
from cfjax.status import Status


class HeldOutResult(NamedTuple):
    """The objective on one scenario's held-out networks, for the trained rule and the baseline."""

    title: str  # a short description of the scenario
    trained_values: NDArray  # [networks], the trained rule's objective
    baseline_name: (
        str  # the baseline scheme's name; empty for a user's objective, which has no baseline
    )
    baseline_values: (
        NDArray  # [networks], the baseline's objective; equal to `trained_values` if there is none
    )

    @property
    def ratios(self) -> NDArray:
        """The trained rule's objective over the baseline's, on the networks where that is not 0."""
        return (
            self.trained_values[self.baseline_values != 0]
            / self.baseline_values[self.baseline_values != 0]
        )


class TrainingTask:
    """The task of training a power rule for one scenario, one processing and one objective.

    The constructor raises `InputError` for a combination that cannot be trained.

    Args:
        processing: the name of a combiner or precoder, or None for the link's default.
        make_rule: returns the power rule for given weights.
        example_weights: any weights that `make_rule` accepts, used to check the rule.
        held_out_count: the number of networks that `evaluate_held_out` evaluates.

    Attributes:
        processing: the name of the processing in use.
        title: a short description of the scenario, for tables and figures.
    """

    def __init__(
        self,
        scenario: Scenario,
        processing: str | None,
        make_rule: RuleFactory,
        example_weights: Any,
        objective: Objective,
        held_out_count: int,
        warn: Callable[[str], None],
    ) -> None:
        settings = scenario.settings
        self._scenario = scenario
        self._objective = objective
        self._pairing = Pairing(scenario, processing)
        self._warn = warn
        self.processing, self._scheme = (
            self._pairing.processing,
            self._pairing.with_user_rule(make_rule, example_weights),
        )
        self.title = f"{settings.link} M={settings.M} K={settings.K} τ={settings.tau}"
        if not settings.gains_given:
            self.title += f" {settings.side_m:.4g} m"
        file_network_count = self._pairing.file_network_count
        # The input files' networks that training may use, or None if the networks are random.
        self.spare_rows = sampler.spare_rows(settings, file_network_count)
        if file_network_count and held_out_count > settings.networks:
            raise InputError(
                f"held_out={held_out_count} must be at most the run's {settings.networks} networks."
            )
        if self._pairing.has_fixed_gains:
            warn(
                "A file fixes the gains, so the rule is trained on the same site on which a run "
                "would evaluate it."
            )
        self._held_out_numbers = (settings.first_network + np.arange(held_out_count)).astype(
            np.uint32
        )
        is_built_in = objective.name in objectives.BUILT_IN
        self._baseline = (
            self._pairing.with_built_in_rule(objective.name)
            if held_out_count and is_built_in
            else None
        )

        link_settings = getattr(settings, settings.link)
        self._rate_weights = link_settings.rate_weights
        if not self._pairing.is_weighted(objective.name) and link_settings.rate_weights:
            self._rate_weights = None
            warn(f"{settings.link}.rate_weights has no effect on this objective.")
        if link_settings.least_rate is not None:
            warn(
                f"{settings.link}.least_rate has no effect on training. To train for a minimum "
                "rate, include it in an objective of your own."
            )

    def score(self, weights: Any, number: Integer, fraction_done: Scalar) -> Score:
        """Return the rule's score on network `number`. This is an `ascent.Scorer`."""
        network = self._scenario.network(number)
        return self._score_answer(network, self._scheme.evaluate(network, weights), fraction_done)

    def diagnose(self, weights: Any, number: Integer, fraction_done: float) -> str | None:
        """Return why the score or its gradient is invalid on network `number`, and the cure.

        The result is None if both are valid.
        """
        try:
            # Outside `jax.jit`, invalid powers raise an error instead of only setting a status.
            score = self.score(weights, number, jnp.asarray(fraction_done))
        except InputError as error:
            return str(error)
        if score.status == Status.NOT_FINITE:
            return f"the scheme {Status.NOT_FINITE.message}."
        if not ascent.all_finite(score):
            return (
                "the objective is NaN or infinite. Check it for a logarithm of 0 or a division "
                "by 0."
            )
        if not ascent.all_finite(self._gradient(weights, number, fraction_done)):
            return (
                "the gradient is NaN or infinite. Look in the rule and the objective for a root or "
                "a logarithm of 0, even inside jnp.where, and replace x.min() with x[x.argmin()]."
            )
        return None

    def evaluate_held_out(self, weights: Any) -> HeldOutResult:
        """Evaluate the rule and the baseline on the first networks of the scenario's run."""
        schemes = [self._scheme, self._baseline] if self._baseline else [self._scheme]

        def score_schemes(number: Integer) -> list[Score]:
            network = self._scenario.network(number)
            return [
                self._score_answer(network, scheme.evaluate(network, weights), jnp.ones(()))
                for scheme in schemes
            ]

        scores = jax.device_get(
            jax.jit(functools.partial(jax.lax.map, score_schemes))(self._held_out_numbers)
        )
        for scheme, score in zip(schemes, scores, strict=True):
            for status, count in Counter(score.status[score.status != 0].tolist()).items():
                message = Status(status).message
                self._warn(f"{scheme.name}, on {count} of the held-out networks: {message}.")
        if self._baseline and self._baseline.bound != self._scheme.bound:
            self._warn(
                f"Your rule is evaluated with the {self._scheme.bound} bound, but "
                f"{self._baseline.name} with the {self._baseline.bound} bound. Set uplink.bound to "
                "compare them with the same bound."
            )
        baseline_name = self._baseline.name if self._baseline else ""
        return HeldOutResult(self.title, scores[0].value, baseline_name, scores[-1].value)

    @functools.cached_property
    def _gradient(self) -> Callable[..., Any]:
        """The compiled gradient of one network's score, with respect to the weights."""
        return jax.jit(jax.grad(lambda *arguments: self.score(*arguments).surrogate))

    def _score_answer(self, network: Network, answer: Answer, fraction_done: Scalar) -> Score:
        objective = self._objective
        device_weights = self._device_weights(network)
        with user_errors.as_input_error(Stage("The objective", objective.value, {}, custom=True)):
            value = ExpectedArray("one number", [()], answer.rate.dtype).check(
                objective.value(answer, device_weights)
            )
        surrogate = (
            objective.surrogate(answer, device_weights, fraction_done)
            if objective.surrogate
            else value
        )
        return Score(surrogate.astype(value.dtype), value, answer.status)

    def _device_weights(self, network: Network) -> PerDevice:
        """Return each device's weight in the objective.

        It is 0 for a device with no gain to any serving AP, because no rule can help that device.
        """
        gains = network.beta.reshape(len(network.clusters), -1, network.beta.shape[1]).sum(1)
        has_link = (gains * network.clusters).any(0).astype(gains.dtype)
        return has_link * jnp.asarray(self._rate_weights or 1, gains.dtype)


def held_out_table(results: list[HeldOutResult], objective: Objective) -> str:
    """Format one line per scenario, with the trained rule's mean objective.

    If there is a baseline, the line adds its mean, and the median of the per-network ratios.
    """
    lines = [f"{objective.label} on {len(results[0].trained_values)} held-out networks"]
    for result in results:
        lines.append(f"{result.title}: mean {result.trained_values.mean():.4g}")
        if result.baseline_name:
            lines[-1] += f"; {result.baseline_name} {result.baseline_values.mean():.4g}"
            lines[-1] += f"; median ratio {np.median(result.ratios):.2%}"
    return "\n".join(lines)
