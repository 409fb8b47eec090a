"""Looks up a scheme's name, and returns the config entries of its processing and its power rule.

A name in the key `schemes` is one of the following:

- a named scheme, from `configs/catalog.yaml` or from the user's section `custom`;
- PROCESSING+POWER, such as `mr+max_min`. Each part is from `configs/stages.yaml`, or from the
  user's sections `combiners`, `precoders` and `custom`;
- one of those two parts alone, which is then paired with the link's default for the other.

Nothing is imported here. The module `binding` turns the entries into functions.
"""

import functools
import re
from importlib import resources
from typing import Any, NamedTuple

import yaml

from cfjax.errors import InputError, suggest
from cfjax.settings import Settings

# A config entry: a function's name under `_target_` or `factory`, a label, and its options.
Entry = dict[str, Any]

# A catalog entry with this power rule names its processing in the option `receiver`.
_FIXED_POWER_RULE = "cfjax.schemes.uplink.fixed"
# The keys of an entry that cfjax reads itself, and does not pass to a built-in function.
NOT_OPTIONS = ("_target_", "factory", "label", "only", "centralized", "conjugate", "scheme")


class Recipe(NamedTuple):
    """The config entries that describe a scheme, before any function is imported."""

    label: str  # in tables and figures
    processing: Entry  # the combiner or precoder
    power: Entry  # the power rule
    # The names of the processing and the power rule, if the scheme's name or entry gave them.
    parts: tuple[str, ...] = ()
    options: Entry = {}  # noqa: RUF012  # each goes to whichever of the two functions takes it

    @property
    def is_full_power(self) -> bool:
        """Whether the power rule is the built-in `full_power`."""
        is_built_in = str(self.power.get("_target_")).startswith("cfjax.")
        return is_built_in and self.parts[1:] == ("full_power",)


@functools.cache
def built_in() -> dict[str, Any]:
    """Return the entries of all built-in stages, as `configs/stages.yaml` lists them."""
    return yaml.safe_load(resources.files("cfjax.configs").joinpath("stages.yaml").read_bytes())


def recipes(settings: Settings, names: list[str]) -> dict[str, Recipe]:
    """Return the recipe of each scheme to run, by name.

    Besides the schemes in `names`, the result has one for each of the user's power rules and
    processings that none of them uses.
    """
    for name in settings.custom:
        if name in settings.catalog.get(settings.link, {}):
            raise InputError(f"custom.{name} has the name of a built-in scheme. Rename it.")
    for name, entry in (settings.custom | settings.combiners | settings.precoders).items():
        check_name(name, "scheme")
        _check_entry(name, entry, may_pair=name in settings.custom)
    if duplicates := set(settings.custom) & set(settings.combiners | settings.precoders):
        raise InputError(
            f"{duplicates.pop()} names both a power rule and a processing. Rename one."
        )
    selected = {name: recipe(name, settings) for name in names}
    for name, entry in (settings.custom | _user_processings(settings)).items():
        if not any(entry is used.power or entry is used.processing for used in selected.values()):
            selected[name] = recipe(name, settings)
    return selected


def check_name(name: str, kind: str) -> None:
    """Refuse a name that cannot be part of a path in the result file.

    Args:
        kind: what is being named, for the message: "scheme", "variant" or "metric".
    """
    # This accepts "my-rule_2", but neither "-rule" nor "a/b".
    if not re.fullmatch(r"\w[\w-]*", str(name)):
        raise InputError(f"The {kind} name {name!r} may hold only letters, digits, _ and -.")


def default_processing(settings: Settings) -> str:
    """Return the name of the link's default processing, the first in `configs/stages.yaml`."""
    return next(iter(built_in()[settings.link]["processing"]))


def is_processing(name: str, settings: Settings) -> bool:
    """Return whether the scheme of that name specifies only a processing, and no power rule."""
    if name in settings.custom:
        name = str(settings.custom[name].get("scheme"))
    return name in built_in()[settings.link]["processing"] | _user_processings(settings)


def recipe(name: str, settings: Settings) -> Recipe:
    """Return the recipe of the scheme of that name, or raise `InputError` if there is none."""
    catalog = settings.catalog.get(settings.link, {})
    stages = built_in()[settings.link]
    entry = settings.custom.get(name, catalog.get(name))
    if entry is None or name in _user_processings(settings):
        return _parse_pairing(name, settings)
    check_name(name, "scheme")
    _check_entry(name, entry, may_pair=True)
    label = str(entry.get("label", name))
    options = {key: value for key, value in entry.items() if key not in NOT_OPTIONS}
    if "_target_" not in entry:
        return _parse_pairing(str(entry["scheme"]), settings)._replace(label=label, options=options)
    if entry["_target_"] == _FIXED_POWER_RULE and settings.link == "uplink":
        receiver = options.pop("receiver", "mmse")
        if receiver not in stages["processing"]:
            advice = suggest(str(receiver), stages["processing"])
            raise InputError(f"Scheme {name}: receiver={receiver} is not known. {advice}")
        rule_name = "fractional" if "exponent" in options else "full_power"
        power = {"_target_": _FIXED_POWER_RULE, "receiver": None}
        return Recipe(label, stages["processing"][receiver], power, (receiver, rule_name), options)
    return Recipe(label, next(iter(stages["processing"].values())), entry)


def _parse_pairing(name: str, settings: Settings) -> Recipe:
    """Return the recipe for PROCESSING+POWER, or for either part with the default for the other."""
    stages = built_in()[settings.link]
    processings = stages["processing"] | _user_processings(settings)
    rules = stages["power"] | {
        key: entry for key, entry in settings.custom.items() if "_target_" in entry
    }
    processing, plus, after_plus = name.partition("+")
    if not plus and processing not in processings and processing in stages["power"]:
        # The name is that of a power rule alone.
        processing, plus, after_plus = next(iter(stages["processing"])), "+", processing
    if not plus and processing not in processings:
        advice = suggest(
            name, [*settings.catalog.get(settings.link, {}), *settings.custom, *processings, *rules]
        )
        other_link = "downlink" if settings.link == "uplink" else "uplink"
        if name in settings.catalog.get(other_link, {}):
            advice = (
                f"Use experiment={settings.link} in place of link={settings.link}, or set schemes. "
                f"{advice}"
            )
        raise InputError(f"schemes: {name} is not a scheme of the {settings.link}. {advice}")
    rule = after_plus if plus else next(iter(rules))
    for part, kind, choices in (processing, "processing", processings), (rule, "power rule", rules):
        if part not in choices:
            raise InputError(
                f"schemes: in {name}, {part or 'nothing'} is not a {kind} of the {settings.link}. "
                f"A name is PROCESSING+POWER. {suggest(part, choices)}"
            )
    labels = [
        str(processings[processing].get("label", processing)),
        str(rules[rule].get("label", rule)),
    ]
    return Recipe(
        ", ".join(labels[: 1 + len(plus)]), processings[processing], rules[rule], (processing, rule)
    )


def _user_processings(settings: Settings) -> dict[str, Entry]:
    return settings.combiners if settings.link == "uplink" else settings.precoders


def _check_entry(name: str, entry: Any, may_pair: bool) -> None:
    """Refuse an entry without a function. With `may_pair`, `scheme: PROCESSING+POWER` will do."""
    if not isinstance(entry, dict) or not ("_target_" in entry or (may_pair and "scheme" in entry)):
        raise InputError(f"Scheme {name} names no function. Set its _target_=module.function.")
