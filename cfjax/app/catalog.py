"""From the names in `schemes` to a processing and a power rule each."""

import functools
import inspect
import operator
import re
from importlib import resources
from typing import Any, NamedTuple

import yaml

from cfjax.app.functions import Functions
from cfjax.errors import InputError, suggest
from cfjax.settings import Settings
from cfjax.stages.choices import Scheme, Stage

Entry = dict[str, Any]

# Entries of this target name a receiver and an exponent, which is a pairing.
_FIXED = "cfjax.schemes.uplink.fixed"
_NOT_OPTIONS = ("_target_", "factory", "label", "only", "scheme")


class Recipe(NamedTuple):
    """A scheme as config entries."""

    label: str
    processing: Entry
    power: Entry
    parts: tuple[str, ...] = ()  # their names, if the scheme's name or entry gave them
    options: Entry = {}  # noqa: RUF012  # each for whichever of the two takes it


@functools.cache
def built_in() -> dict[str, Any]:
    """Return `configs/stages.yaml`."""
    return yaml.safe_load(resources.files("cfjax.configs").joinpath("stages.yaml").read_bytes())


def recipes(s: Settings) -> dict[str, Recipe]:
    """Return each scheme to run. A user's function that no scheme names runs by itself."""
    for name in s.custom:
        if name in s.catalog.get(s.link, {}):
            raise InputError(f"custom.{name} has the name of a built-in scheme. Rename it.")
    for name, entry in (s.custom | s.combiners).items():
        check_name(name, "scheme")
        _check_entry(name, entry, may_pair=name in s.custom)
    if both := set(s.custom) & set(s.combiners):
        raise InputError(f"{both.pop()} is in both custom and combiners. Rename one.")
    chosen = {name: _recipe(name, s) for name in s.schemes}
    for name in [*s.custom, *_own_processings(s)]:
        if not any(name in recipe.parts for recipe in chosen.values()):
            chosen[name] = _recipe(name, s)
    return chosen


def check_name(name: str, kind: str) -> None:
    """Names become paths in the result file."""
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"The {kind} name {name!r} may hold only letters, digits, _ and -.")


def bind(name: str, recipe: Recipe, s: Settings, functions: Functions) -> Scheme:
    """Import the recipe's functions, and refuse a pairing that makes no sense."""
    from_combiner = "factory" not in recipe.processing
    title = f"{'Combiner' if from_combiner else 'Processing'} {''.join(recipe.parts[:1])}"
    processing = _stage(title, recipe.processing, s, functions)
    power = _stage(f"Scheme {name}", recipe.power, s, functions)
    for key, value in recipe.options.items():
        owner = processing if key in inspect.signature(processing.function).parameters else power
        owner.options[key] = value

    wanted = inspect.signature(power.function).parameters.get("coefficients")
    uses_coefficients = bool(wanted and wanted.default is wanted.empty)
    uses_coefficients &= "coefficients" not in power.options
    _check_signature(power, ["network"], ["coefficients"] * uses_coefficients)
    _check_signature(processing, ["network", "g_hat", "eta"] * from_combiner)
    if "model" in power.options and not power.custom:
        power.options["model"] = functions.weights(power.options["model"])

    scheme = Scheme(name, processing, from_combiner, power, uses_coefficients, bool(recipe.parts))
    _check_pairing(scheme, recipe)
    return scheme


def assignment(s: Settings, functions: Functions) -> Stage | None:
    """Return the rule that gives out orthogonal pilots, if the run has such."""
    name, known = s.pilots.assignment, built_in()["assignment"]
    if name not in known and "." not in name:
        raise InputError(
            f"pilots.assignment={name} is not known. Choose from: {', '.join(known)}, or name your "
            "own as module.function."
        )
    if s.pilots.kind != "orthogonal" or s.pilots.path:
        return None
    entry = known.get(name, {"_target_": name})
    stage = _stage(f"pilots.assignment={name}", entry, s, functions)
    _check_signature(stage, ["network"])
    return stage


def _recipe(name: str, s: Settings) -> Recipe:
    catalog, stages = s.catalog.get(s.link, {}), built_in()[s.link]
    entry = s.custom.get(name, catalog.get(name))
    if entry is None or name in _own_processings(s):
        return _pairing(name, s)
    check_name(name, "scheme")
    _check_entry(name, entry, may_pair=True)
    label = str(entry.get("label", name))
    options = {key: value for key, value in entry.items() if key not in _NOT_OPTIONS}
    if "_target_" not in entry:
        return _pairing(str(entry["scheme"]), s)._replace(label=label, options=options)
    if entry["_target_"] == _FIXED and s.link == "uplink":
        receiver = options.pop("receiver", "mmse")
        if receiver not in stages["processing"]:
            advice = suggest(str(receiver), stages["processing"])
            raise InputError(f"Scheme {name}: receiver={receiver} is not known. {advice}")
        rule = "fractional" if "exponent" in options else "full_power"
        entries = stages["processing"][receiver], stages["power"][rule]
        return Recipe(label, *entries, (receiver, rule), options)
    return Recipe(label, next(iter(stages["processing"].values())), entry)


def _pairing(name: str, s: Settings) -> Recipe:
    """Read PROCESSING+POWER, or a processing alone."""
    stages = built_in()[s.link]
    processings = stages["processing"] | _own_processings(s)
    rules = stages["power"] | {key: x for key, x in s.custom.items() if "_target_" in x}
    first, plus, second = name.partition("+")
    if not plus and first not in processings:
        advice = suggest(name, [*s.catalog.get(s.link, {}), *s.custom, *processings])
        raise InputError(f"schemes: {name} is not a scheme of the {s.link}. {advice}")
    rule = second if plus else next(iter(rules))
    for part, kind, known in (first, "processing", processings), (rule, "power rule", rules):
        if part not in known:
            raise InputError(
                f"schemes: in {name}, {part or 'nothing'} is not a {kind} of the {s.link}. A name "
                f"is PROCESSING+POWER. {suggest(part, known)}"
            )
    labels = [str(processings[first].get("label", first)), str(rules[rule].get("label", rule))]
    return Recipe(
        ", ".join(labels[: 1 + len(plus)]), processings[first], rules[rule], (first, rule)
    )


def _own_processings(s: Settings) -> dict[str, Entry]:
    return s.combiners if s.link == "uplink" else {}


def _check_entry(name: str, entry: Any, may_pair: bool) -> None:
    if not isinstance(entry, dict) or not ("_target_" in entry or (may_pair and "scheme" in entry)):
        raise InputError(f"Scheme {name} names no function. Set its _target_=module.function.")


def _stage(title: str, entry: Entry, s: Settings, functions: Functions) -> Stage:
    def resolved(value: Any) -> Any:
        reference = re.fullmatch(r"\$\{settings\.(.*)\}", value) if isinstance(value, str) else None
        return operator.attrgetter(reference[1])(s) if reference else value

    function, custom = functions.find(title, str(entry.get("_target_", entry.get("factory"))))
    # To a user's function, every other key is an option.
    reserved = ("_target_", "label") if custom else _NOT_OPTIONS
    options = {key: resolved(value) for key, value in entry.items() if key not in reserved}
    return Stage(title, function, options, custom)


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


def _check_pairing(scheme: Scheme, recipe: Recipe) -> None:
    processing, rule = recipe.parts or ("its processing", scheme.name)
    only = None if scheme.power.custom else recipe.power.get("only")
    if only and processing not in only:
        raise InputError(
            f"Scheme {scheme.name} makes no sense: {rule} is derived for {' or '.join(only)}, not "
            f"for {processing}. Choose another power rule, such as {processing}+max_min."
        )
    if scheme.uses_coefficients and not scheme.from_combiner:
        stage = scheme.processing
        if stage.function(**stage.options).coefficients is None:
            raise InputError(
                f"Scheme {scheme.name} makes no sense: {rule} works on SINR coefficients, and "
                f"{processing} has none. Choose another processing or power rule."
            )
