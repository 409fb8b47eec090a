"""Combining a scenario's processing with a trainable power rule, for `cfjax.train`.

A scheme is a processing (a combiner or precoder) paired with a power rule. `Scenario.evaluate`
takes only fixed schemes. Here the rule depends on weights, which are an argument of the compiled
function, so training can change them and differentiate with respect to them.
"""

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
from cfjax.simulation.user_code.calls import StageCaller

# A function that takes the trainable weights, and returns the power rule that they define.
RuleFactory = Callable[[Any], Callable[..., Any]]


class CompiledScheme(NamedTuple):
    """A compiled scheme, which is evaluated as it would be in a run."""

    name: str  # "processing+rule"
    bound: str  # the capacity bound that gives its rates; see `BOUNDS` in `cfjax.settings.links`
    evaluate: Callable[[Network, Any], Answer]  # evaluates it, given a network and the weights


class Pairing:
    """One processing of a scenario, ready to be combined with power rules.

    Attributes:
        processing: its name. If None is passed, it is the link's default processing.
        file_network_count: the number of networks in the scenario's input files, or None if no file
            has more than one.
        has_fixed_gains: whether a file gives all networks the same gains.
    """

    def __init__(self, scenario: Scenario, processing: str | None) -> None:
        self._variant = scenario._variant()
        self._functions = scenario._functions
        self._budget = scenario._budget
        settings = scenario.settings
        files = scenario._files
        self.processing = catalog.default_processing(settings) if processing is None else processing
        if not (
            isinstance(self.processing, str) and catalog.is_processing(self.processing, settings)
        ):
            advice = suggest(str(processing), catalog.built_in()[settings.link]["processing"])
            raise InputError(
                f"processing={processing} is no processing of the {settings.link}. {advice}"
            )
        self._recipe = catalog.recipe(self.processing, settings)
        self._link_catalog = catalog.built_in()[settings.link]
        self.file_network_count = min(
            (len(array) for array in files.values() if len(array) > 1), default=None
        )
        self.has_fixed_gains = "gains" in files and len(files["gains"]) == 1

    def with_user_rule(self, make_rule: RuleFactory, example_weights: Any) -> CompiledScheme:
        """Return the scheme of this processing and the user's trainable rule.

        Raises:
            InputError: if the scheme cannot be differentiated.
        """
        scheme = self._bind_scheme(
            "rule", {"_target_": self._functions.register(make_rule(example_weights))}
        )
        kind, reason = gradients.supported_by(scheme, self._variant.settings)
        if kind is gradients.Kind.NONE:
            raise InputError(
                f"{scheme.name} has no gradient to train by: {reason}. Write the rule and the "
                "processing in JAX."
            )
        power = scheme.power._replace(title="The rule")
        return self._compile(
            scheme,
            lambda weights: scheme._replace(power=power._replace(function=make_rule(weights))),
        )

    def with_built_in_rule(self, rule: str) -> CompiledScheme:
        """Return the scheme of this processing and a built-in rule, which ignores the weights."""
        scheme = self._bind_scheme(rule, self._link_catalog["power"][rule])
        return self._compile(scheme, lambda _: scheme)

    def is_weighted(self, rule: str) -> bool:
        """Return whether `rule` names a built-in power rule that uses the key `rate_weights`."""
        return "weights" in self._link_catalog["power"].get(rule, {})

    def _bind_scheme(self, rule: str, entry: catalog.Entry) -> Scheme:
        recipe = self._recipe._replace(power=entry, parts=(self._recipe.parts[0], rule))
        name = f"{self.processing}+{rule}"
        return binding.scheme(name, recipe, self._variant.settings, self._functions)

    def _compile(
        self, scheme: Scheme, scheme_for_weights: Callable[[Any], Scheme]
    ) -> CompiledScheme:
        def evaluate(caller: StageCaller, network: Network, weights: Any) -> Answer:
            return steps.evaluate_scheme(
                self._variant, scheme_for_weights(weights), caller, network, None
            )

        compiled = Compiled(evaluate, warn, self._budget)
        bound = scheme.evaluation.bound
        return CompiledScheme(
            scheme.name, bound, lambda network, weights: compiled(network.number, network, weights)
        )
