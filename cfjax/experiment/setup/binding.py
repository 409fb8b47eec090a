"""From config entries to functions with their options."""

import contextlib
import inspect
import operator
import re
from typing import Any, cast

from cfjax.errors import InputError, check_choice
from cfjax.experiment.setup import access_checks, function_options, scheme_checks
from cfjax.experiment.setup.catalog import NOT_OPTIONS, Entry, Recipe, built_in, check_name
from cfjax.experiment.setup.function_options import Options
from cfjax.experiment.setup.functions import Functions
from cfjax.files import results
from cfjax.files.results import HIGHER, LOWER
from cfjax.network.fading import facts
from cfjax.network.fading.facts import IID_RAYLEIGH
from cfjax.processing.bounds import Processing
from cfjax.settings import DECODINGS, KEYS, Settings
from cfjax.simulation.scheme import Evaluation, Scheme, Stage
from cfjax.simulation.stages import evaluation

_ARGUMENTS = {
    "channels.kind": ["site", "key"],
    "estimator": ["network", "y"],
    "access.detector": ["site", "y", "prior"],
}


def scheme(name: str, recipe: Recipe, s: Settings, functions: Functions) -> Scheme:
    """Import the recipe's functions, and give each of its options to the one that takes it."""
    options = dict(recipe.options)
    entry = dict(recipe.processing)
    bound = options.pop("bound", None) or getattr(s, s.link).bound
    all_aps = "clusters" in options
    check_choice(f"{name}.clusters", options.pop("clusters", "all"), ["all"])
    theirs = any(_takes(x, "estimator", functions) for x in (recipe.processing, recipe.power))
    named = {"estimator": s.estimator if theirs else options.pop("estimator", s.estimator)}
    named, own_options = function_options.split(named)
    own = str(named["estimator"])
    estimator_name = None if own == s.estimator and not own_options else own
    form = "factory"
    kind = "Processing"
    given = []
    decoding = None
    if "factory" not in entry:
        form = "distributed" if entry.pop("distributed", False) else "centralized"
        kind = "Precoder"
        given = ["network", "g_hat"]
        if s.link == "uplink":
            kind = "Combiner"
            given = [*given, "eta"]
        if (form, kind) == ("distributed", "Combiner"):
            decoding = options.pop("decoding", None) or s.uplink.decoding
            check_choice(f"{name}.decoding", decoding or "optimal", DECODINGS)
    processing = _stage(f"{kind} {''.join(recipe.parts[:1])}", entry, s, functions)
    for key in options.keys() & inspect.signature(processing.function).parameters.keys():
        processing.options[key] = options.pop(key)
    _check_signature(processing, given)

    chosen = Scheme(
        name=name,
        processing=processing,
        form=form,
        power=processing,  # until the rule is chosen, which depends on what the processing offers
        uses_coefficients=False,
        paired=bool(recipe.parts),
        evaluation=cast(Evaluation, None),  # likewise
        bound=bound,
        all_aps=all_aps,
        decoding=decoding,
        estimator_name=estimator_name,
        estimator=estimator(own, s, functions, own_options) if estimator_name else None,
    )
    built = preview(chosen, s)
    power = _stage(f"Scheme {name}", rule_entry(recipe, chosen, s), s, functions)
    if power.traits.takes_equation:
        power.options["sinr"] = built.equation
    power.options.update(options)
    wanted = inspect.signature(power.function).parameters.get("coefficients")
    uses_coefficients = bool(wanted and wanted.default is wanted.empty)
    uses_coefficients &= "coefficients" not in power.options
    _check_signature(power, ["network"], ["coefficients"] * uses_coefficients)

    equation = None if bound == "genie" else built.equation
    chosen = chosen._replace(power=power, uses_coefficients=uses_coefficients, equation=equation)
    chosen = chosen._replace(evaluation=evaluation.choose(chosen, built, s, recipe.is_full_power))
    scheme_checks.check_pairing(chosen, recipe, s)
    scheme_checks.check_model(chosen, s, s.clustered)
    access_checks.check_scheme(chosen, built, s)
    if power.traits.takes_model:
        power.options["model"] = functions.weights(
            power.options["model"], inspect.get_annotations(power.function)["model"]
        )
    return chosen


def rule_entry(recipe: Recipe, chosen: Scheme, s: Settings) -> Entry:
    """Return the config entry of the one form of the power rule that fits the processing."""
    built = preview(chosen, s)
    rule = recipe.power
    forms = {x: rule[x] for x in ("centralized", "conjugate") if isinstance(rule.get(x), dict)}
    if built.power_per_device and "centralized" in forms:
        return forms["centralized"]
    in_closed_form = built.equation and facts.of(s, chosen.estimator_name) == IID_RAYLEIGH
    if in_closed_form and "conjugate" in forms:
        return forms["conjugate"]
    return {key: value for key, value in rule.items() if key not in forms}


def with_rule(chosen: Scheme, rule: Stage, s: Settings) -> Scheme:
    """Return the scheme with another power rule, which takes the network alone."""
    chosen = chosen._replace(power=rule, uses_coefficients=False)
    return chosen._replace(evaluation=evaluation.choose(chosen, preview(chosen, s), s))


def facts_of(chosen: Scheme) -> dict[str, str]:
    """Return what a report must know of a scheme: its bound, and how it drops devices."""
    found = {"bound": chosen.evaluation.bound}
    if "admission" in chosen.power.options and not chosen.power.custom:
        found["admission"] = str(chosen.power.options["admission"])
    return found


def assignment(s: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the rule that gives out orthogonal pilots, if the run has such."""
    known = built_in()["assignment"]
    name = s.pilots.assignment
    rule = _named_stage("pilots.assignment", name, known, s, functions, options)
    return rule if s.pilots.kind == "orthogonal" and not s.pilots.path else None


def clusters(s: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the rule that chooses clusters, if the run has one."""
    known = {"all": None} | built_in()["clusters"]
    return _named_stage("clusters.kind", s.clusters.kind, known, s, functions, options)


def site_rules(s: Settings, functions: Functions, options: Options) -> dict[str, Stage]:
    """Return the user's layouts and propagation function, by their keys."""
    found = {}
    for key in "ap_layout", "device_layout", "propagation.model":
        name = operator.attrgetter(key)(s)
        known = dict.fromkeys(KEYS[key].choices)
        if stage := _named_stage(key, name, known, s, functions, options):
            found[key] = stage
    return found


def channel(s: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the user's function that draws the channel, if there is one."""
    if s.channels.kind is None:
        return None
    return _named_stage("channels.kind", s.channels.kind, {}, s, functions, options)


def estimator(name: str, s: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the estimator of that name; None for mmse, which is no function of y alone."""
    known = {"mmse": None} | built_in()["estimator"]
    return _named_stage("estimator", name, known, s, functions, options)


def detector(s: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the user's detector, if the run has one."""
    key = "access.detector"
    known = dict.fromkeys(KEYS["access.detector"].choices)
    stage = _named_stage(key, s.access.detector, known, s, functions, options)
    return stage if s.access.population else None


def metrics(s: Settings, functions: Functions) -> dict[str, Stage]:
    """Return the user's figures of merit, by name."""
    found = {}
    for name, entry in s.metrics.items():
        check_name(name, "metric")
        if name in results.NAMES or name in KEYS:
            raise InputError(f"metrics.{name} has the name of a built-in result or key. Rename it.")
        if not isinstance(entry, dict) or "_target_" not in entry:
            raise InputError(f"Metric {name} names no function. Set its _target_=module.function.")
        # A function that has an option `better` keeps it.
        for_reports = ["unit"] if _takes(entry, "better", functions) else ["unit", "better"]
        if "better" in for_reports:
            check_choice(f"metrics.{name}.better", entry.get("better", HIGHER), [HIGHER, LOWER])
        entry = {key: value for key, value in entry.items() if key not in for_reports}
        found[name] = _stage(f"Metric {name}", entry, s, functions)
        _check_signature(found[name], ["network", "answer"])
    return found


def _named_stage(
    key: str, name: str, known: dict, s: Settings, functions: Functions, options: Options
) -> Stage | None:
    if name not in known and "." not in name:
        cure = f"Choose from: {', '.join(known)}, or name" if known else "Name"
        raise InputError(f"{key}={name} is not known. {cure} your own as module.function.")
    if (entry := known.get(name, {"_target_": name})) is None:
        return None
    stage = _stage(f"{key}={name}", entry, s, functions)
    stage.options.update(options.get(key, {}))
    _check_signature(stage, _ARGUMENTS.get(key, ["network"]))
    return stage


def _takes(entry: Entry, option: str, functions: Functions) -> bool:
    """Whether it is a user's function with that option, which it had before cfjax did."""
    target = str(entry.get("_target_", "cfjax."))
    if target.startswith("cfjax."):
        return False
    with contextlib.suppress(InputError):  # that is raised later, under its proper title
        return option in inspect.signature(functions.find("", target)[0]).parameters
    return False


def _stage(title: str, entry: Entry, s: Settings, functions: Functions) -> Stage:
    def resolved(value: Any) -> Any:
        reference = re.fullmatch(r"\$\{settings\.(.*)\}", value) if isinstance(value, str) else None
        return operator.attrgetter(reference[1])(s) if reference else value

    function, custom = functions.find(title, str(entry.get("_target_", entry.get("factory"))))
    # To a user's function, every other key is an option.
    reserved = ("_target_", "label") if custom else NOT_OPTIONS
    options = {key: resolved(value) for key, value in entry.items() if key not in reserved}
    return Stage(title, function, options, custom)


def preview(chosen: Scheme, s: Settings) -> Processing:
    """Return the processing, to see what it offers on this channel. Nothing of it is called."""
    return scheme_checks.offered(chosen, s).under(facts.of(s, chosen.estimator_name))


def _check_signature(stage: Stage, given: list[str], named: list[str] | None = None) -> None:
    try:
        inspect.signature(stage.function).bind(
            *given, **dict.fromkeys(named or ()), **stage.options
        )
    except TypeError as error:
        takes = f"{', '.join(given)}, then " * bool(given)
        raise InputError(
            f"{stage.title}: its function {error}. It must take {takes}the options in its config "
            "entry."
        ) from None
