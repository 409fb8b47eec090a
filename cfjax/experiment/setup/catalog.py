"""From the names in `schemes` to the config entries of a processing and a power rule."""

import functools
import re
from importlib import resources
from typing import Any, NamedTuple

import yaml

from cfjax.errors import InputError, suggest
from cfjax.settings import Settings

Entry = dict[str, Any]

# An entry with this power rule names its processing in the option `receiver`.
_FIXED = "cfjax.schemes.uplink.fixed"
NOT_OPTIONS = ("_target_", "factory", "label", "only", "centralized", "conjugate", "scheme")


class Recipe(NamedTuple):
    """A scheme as config entries."""

    label: str
    processing: Entry
    power: Entry
    parts: tuple[str, ...] = ()  # their names, if the scheme's name or entry gave them
    options: Entry = {}  # noqa: RUF012  # each for whichever of the two takes it

    @property
    def is_full_power(self) -> bool:
        """Whether its power rule is the built-in one of that name."""
        is_built_in = str(self.power.get("_target_")).startswith("cfjax.")
        return is_built_in and self.parts[1:] == ("full_power",)


@functools.cache
def built_in() -> dict[str, Any]:
    """Return `configs/stages.yaml`."""
    return yaml.safe_load(resources.files("cfjax.configs").joinpath("stages.yaml").read_bytes())


def recipes(s: Settings, names: list[str]) -> dict[str, Recipe]:
    """Return each scheme to run. A user's function that no scheme names runs by itself."""
    for name in s.custom:
        if name in s.catalog.get(s.link, {}):
            raise InputError(f"custom.{name} has the name of a built-in scheme. Rename it.")
    for name, entry in (s.custom | s.combiners | s.precoders).items():
        check_name(name, "scheme")
        _check_entry(name, entry, may_pair=name in s.custom)
    if both := set(s.custom) & set(s.combiners | s.precoders):
        raise InputError(f"{both.pop()} names both a power rule and a processing. Rename one.")
    chosen = {name: recipe(name, s) for name in names}
    for name, entry in (s.custom | _own_processings(s)).items():
        if not any(entry is one.power or entry is one.processing for one in chosen.values()):
            chosen[name] = recipe(name, s)
    return chosen


def check_name(name: str, kind: str) -> None:
    """Names become paths in the result file."""
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"The {kind} name {name!r} may hold only letters, digits, _ and -.")


def default_processing(s: Settings) -> str:
    """Return the name of the link's first processing."""
    return next(iter(built_in()[s.link]["processing"]))


def is_processing(name: str, s: Settings) -> bool:
    """Whether that scheme names a processing, and no power rule."""
    if name in s.custom:
        name = str(s.custom[name].get("scheme"))
    return name in built_in()[s.link]["processing"] | _own_processings(s)


def recipe(name: str, s: Settings) -> Recipe:
    """Return the scheme of that name."""
    catalog = s.catalog.get(s.link, {})
    stages = built_in()[s.link]
    entry = s.custom.get(name, catalog.get(name))
    if entry is None or name in _own_processings(s):
        return _pairing(name, s)
    check_name(name, "scheme")
    _check_entry(name, entry, may_pair=True)
    label = str(entry.get("label", name))
    options = {key: value for key, value in entry.items() if key not in NOT_OPTIONS}
    if "_target_" not in entry:
        return _pairing(str(entry["scheme"]), s)._replace(label=label, options=options)
    if entry["_target_"] == _FIXED and s.link == "uplink":
        receiver = options.pop("receiver", "mmse")
        if receiver not in stages["processing"]:
            advice = suggest(str(receiver), stages["processing"])
            raise InputError(f"Scheme {name}: receiver={receiver} is not known. {advice}")
        rule = "fractional" if "exponent" in options else "full_power"
        power = {"_target_": _FIXED, "receiver": None}
        return Recipe(label, stages["processing"][receiver], power, (receiver, rule), options)
    return Recipe(label, next(iter(stages["processing"].values())), entry)


def _pairing(name: str, s: Settings) -> Recipe:
    """Read PROCESSING+POWER, or either alone."""
    stages = built_in()[s.link]
    processings = stages["processing"] | _own_processings(s)
    rules = stages["power"] | {key: x for key, x in s.custom.items() if "_target_" in x}
    first, plus, second = name.partition("+")
    if not plus and first not in processings and first in stages["power"]:
        first, plus, second = next(iter(stages["processing"])), "+", first
    if not plus and first not in processings:
        advice = suggest(name, [*s.catalog.get(s.link, {}), *s.custom, *processings, *rules])
        other = "downlink" if s.link == "uplink" else "uplink"
        if name in s.catalog.get(other, {}):
            advice = f"Use experiment={s.link} in place of link={s.link}, or set schemes. {advice}"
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
    return s.combiners if s.link == "uplink" else s.precoders


def _check_entry(name: str, entry: Any, may_pair: bool) -> None:
    if not isinstance(entry, dict) or not ("_target_" in entry or (may_pair and "scheme" in entry)):
        raise InputError(f"Scheme {name} names no function. Set its _target_=module.function.")
