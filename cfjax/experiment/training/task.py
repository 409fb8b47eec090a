"""One scenario's part in a training: scoring the rule on its networks, and judging it."""

import functools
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


class HeldOut(NamedTuple):
    """The objective on networks that training never saw."""

    title: str
    yours: NDArray
    rival: str  # the built-in optimiser's name; empty if the objective has none
    theirs: NDArray

    @property
    def ratios(self) -> NDArray:
        """Yours over theirs, where that is not 0."""
        return self.yours[self.theirs != 0] / self.theirs[self.theirs != 0]


class Course:
    """A scenario, a processing, a rule and an objective. What cannot work is refused at once."""

    def __init__(
        self,
        scenario: Scenario,
        processing: str | None,
        ruled: RuleFactory,
        weights: Any,
        objective: Objective,
        held_out: int,
        warn: Callable[[str], None],
    ) -> None:
        s = scenario.settings
        self._scenario = scenario
        self._objective = objective
        self._pairing = Pairing(scenario, processing)
        self._warn = warn
        self.processing, self._rule = (
            self._pairing.processing,
            self._pairing.with_user_rule(ruled, weights),
        )
        self.title = f"{s.link} M={s.M} K={s.K} τ={s.tau}"
        self.title += f" {s.side_m:.4g} m" * (not s.gains_given)
        self.spare = sampler.spare_rows(s, rows := self._pairing.file_network_count)
        if rows and held_out > s.networks:
            raise InputError(
                f"held_out={held_out} must be at most the run's {s.networks} networks."
            )
        if self._pairing.has_fixed_gains:
            warn("A file fixes the gains, so training sees the site that a run would judge.")
        self._judged = (s.first_network + np.arange(held_out)).astype(np.uint32)
        known = objective.name in objectives.BUILT_IN
        self._rival = (
            self._pairing.with_built_in_rule(objective.name) if held_out and known else None
        )

        keys = getattr(s, s.link)
        self._rate_weights = keys.rate_weights
        if not self._pairing.is_weighted(objective.name) and keys.rate_weights:
            self._rate_weights = None
            warn(f"{s.link}.rate_weights has no effect on this objective.")
        if keys.least_rate is not None:
            warn(f"{s.link}.least_rate has no effect on training. Put it in an objective of yours.")

    def score(self, weights: Any, number: Integer, done: Scalar) -> Score:
        """Return how the rule does on one network."""
        network = self._scenario.network(number)
        return self._scored(network, self._rule.evaluate(network, weights), done)

    def fault(self, weights: Any, number: Integer, done: float) -> str | None:
        """Return what is wrong on that network, with the cure."""
        try:
            score = self.score(weights, number, jnp.asarray(done))  # eagerly, so faults raise
        except InputError as error:
            return str(error)
        if score.status == Status.NOT_FINITE:
            return f"it {Status.NOT_FINITE.message}."
        if not ascent.all_finite(score):
            return "the objective is NaN or infinite. Guard its logarithms and quotients."
        if not ascent.all_finite(self._gradient(weights, number, done)):
            return (
                "the gradient is NaN or infinite. Look in the rule and the objective for a root or "
                "a logarithm of 0, even inside jnp.where, and write x[x.argmin()] for x.min()."
            )
        return None

    def judge(self, weights: Any) -> HeldOut:
        """Return the objective on the first networks of the scenario's run."""
        rules = [self._rule, self._rival] if self._rival else [self._rule]

        def both(number: Integer) -> list[Score]:
            network = self._scenario.network(number)
            return [
                self._scored(network, x.evaluate(network, weights), jnp.ones(())) for x in rules
            ]

        scores = jax.device_get(jax.jit(functools.partial(jax.lax.map, both))(self._judged))
        for rule, score in zip(rules, scores, strict=True):
            if count := np.count_nonzero(score.status):
                message = Status(int(score.status.max())).message
                self._warn(f"{rule.name}, {count} of the held-out networks: {message}.")
        if self._rival and self._rival.bound != self._rule.bound:
            self._warn(
                f"Your rule is judged by the {self._rule.bound} bound, and {self._rival.name} by "
                f"the {self._rival.bound} bound. To compare like with like, set uplink.bound."
            )
        rival = self._rival.name if self._rival else ""
        return HeldOut(self.title, scores[0].value, rival, scores[-1].value)

    @functools.cached_property
    def _gradient(self) -> Callable[..., Any]:
        return jax.jit(jax.grad(lambda *arguments: self.score(*arguments).climbed))

    def _scored(self, network: Network, answer: Answer, done: Scalar) -> Score:
        goal = self._objective
        counted = self._counted(network)
        with user_errors.as_input_error(Stage("The objective", goal.value, {}, custom=True)):
            value = ExpectedArray("one number", [()], answer.rate.dtype).check(
                goal.value(answer, counted)
            )
        climbed = goal.stand_in(answer, counted, done) if goal.stand_in else value
        return Score(climbed.astype(value.dtype), value, answer.status)

    def _counted(self, network: Network) -> PerDevice:
        """No rule can help a device without a link, so it does not count."""
        gains = network.beta.reshape(len(network.clusters), -1, network.beta.shape[1]).sum(1)
        heard = (gains * network.clusters).any(0).astype(gains.dtype)
        return heard * jnp.asarray(self._rate_weights or 1, gains.dtype)


def held_out_table(scores: list[HeldOut], objective: Objective) -> str:
    """Format the means, and the median of the networks' ratios."""
    lines = [f"{objective.label} on {len(scores[0].yours)} held-out networks"]
    for score in scores:
        lines.append(f"{score.title}: mean {score.yours.mean():.4g}")
        if score.rival:
            lines[-1] += f"; {score.rival} {score.theirs.mean():.4g}"
            lines[-1] += f"; median ratio {np.median(score.ratios):.2%}"
    return "\n".join(lines)
