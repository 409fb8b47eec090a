"""A scenario's processing, paired with a rule whose weights are traced. For `cfjax.train`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cfjax.errors import InputError, suggest
from cfjax.experiment.scenario import gradients, steps
from cfjax.experiment.scenario.compiled import Compiled
from cfjax.experiment.scenario.scenario import Scenario, warn
from cfjax.experiment.setup import binding, catalog
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Network
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.user_code.calls import Calls

# From weights to a power rule.
Ruled = Callable[[Any], Callable[..., Any]]


class Paired(NamedTuple):
    """A scheme, as a run would judge it."""

    name: str
    bound: str
    answer: Callable[[Network, Any], Answer]  # of a network and the weights


class Pairing:
    """One processing of a scenario."""

    def __init__(self, scenario: Scenario, processing: str | None) -> None:
        self._variant = scenario._variant()
        self._functions = scenario._functions
        self._budget = scenario._budget
        s = scenario.settings
        files = scenario._files
        self.processing = catalog.default_processing(s) if processing is None else processing
        if not (isinstance(self.processing, str) and catalog.is_processing(self.processing, s)):
            advice = suggest(str(processing), catalog.built_in()[s.link]["processing"])
            raise InputError(f"processing={processing} is no processing of the {s.link}. {advice}")
        self._recipe = catalog.recipe(self.processing, s)
        self._rules = catalog.built_in()[s.link]
        # The number of networks in its files, unless one serves for all.
        self.rows = min((len(x) for x in files.values() if len(x) > 1), default=None)
        self.one_site = "gains" in files and len(files["gains"]) == 1

    def own(self, ruled: Ruled, weights: Any) -> Paired:
        """Pair it with the user's rule. `weights` are an example."""
        scheme = self._scheme("rule", {"_target_": self._functions.name(ruled(weights))})
        kind, reason = gradients.of(scheme, self._variant.settings)
        if kind is gradients.Kind.NONE:
            raise InputError(
                f"{scheme.name} has no gradient to train by: {reason}. Write the rule and the "
                "processing in JAX."
            )
        power = scheme.power._replace(title="The rule")
        return self._paired(
            scheme, lambda now: scheme._replace(power=power._replace(function=ruled(now)))
        )

    def built_in(self, rule: str) -> Paired:
        """Pair it with a built-in rule, which has no use for the weights."""
        scheme = self._scheme(rule, self._rules["power"][rule])
        return self._paired(scheme, lambda _: scheme)

    def is_weighted(self, rule: str) -> bool:
        """Whether there is such a built-in rule, and it heeds `rate_weights`."""
        return "weights" in self._rules["power"].get(rule, {})

    def _scheme(self, rule: str, entry: catalog.Entry) -> Scheme:
        recipe = self._recipe._replace(power=entry, parts=(self._recipe.parts[0], rule))
        name = f"{self.processing}+{rule}"
        return binding.scheme(name, recipe, self._variant.settings, self._functions)

    def _paired(self, scheme: Scheme, at: Callable[[Any], Scheme]) -> Paired:
        def step(caller: Calls, network: Network, weights: Any) -> Answer:
            return steps.answer(self._variant, at(weights), caller, network, None)

        compiled = Compiled(step, warn, self._budget)
        bound = scheme.evaluation.bound
        return Paired(scheme.name, bound, lambda network, x: compiled(network.number, network, x))
