"""From the words that a shell passes to the overrides that Hydra's grammar wants."""

import os
import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from cfjax.experiment.setup import presets, schema
from cfjax.settings import FUNCTION_KEYS, KEYS, OPERATIONAL_KEYS, TrainSettings, declared

_DECLARED = declared(TrainSettings) | KEYS
_OPTIONS_WITH_VALUE = ("-cd", "--config-dir", "-cp", "--config-path", "-cn", "--config-name")


def for_hydra(words: list[str]) -> list[str]:
    """Return the overrides in one run, as Hydra needs them, and then the options."""
    words = [word.rstrip("\r") for word in words]  # from a script with Windows' line ends
    sweep = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(words))
    overrides = []
    options = []
    for before, word in zip(["", *words], words, strict=False):
        if before not in _OPTIONS_WITH_VALUE and re.match(r"~|[^-].*=", word, re.DOTALL):
            overrides.append(word)
        else:
            options.append(word)
    rewritten = [_as_typed(override, sweep) for override in _with_options(overrides)]
    options = [x for word in options for x in re.split("(?<=^--config-dir)=", word)]
    for place in (i + 1 for i, word in enumerate(options[:-1]) if word in ("-cd", "--config-dir")):
        first, *later = presets.search_path(Path(options[place]))
        if later:
            options[place] = str(first)
            rewritten.append(presets.for_hydra(later))
    if sweep:
        # Keys such as `networks` stay out of the jobs' folder names, unless they are swept.
        swept = {word.partition("=")[0] for word in overrides if re.search("=.*[,(]", word)} - {
            "out"
        }
        ignored = ",".join(key for key in OPERATIONAL_KEYS if key not in swept)
        rewritten.append(f"hydra.job.config.override_dirname.exclude_keys=[{ignored}]")
    return rewritten + options


def _with_options(overrides: list[str]) -> list[str]:
    """Hydra puts `clusters.kind.db` in place of the name in `clusters.kind`, unless both nest."""
    keys = [override.partition("=")[0].lstrip("+") for override in overrides]
    found = []
    for key, override in zip(keys, overrides, strict=True):
        inner = re.sub(r"^variants\.[^.]+\.", "", key)
        value = override.partition("=")[2]
        named = inner in FUNCTION_KEYS and not value.startswith("{")
        if named and any(other.startswith(f"{key}.") for other in keys):
            found.append(f"++{key}._target_={value}")
        elif inner.startswith(tuple(f"{x}." for x in FUNCTION_KEYS)):
            found.append(f"++{key}={value}")
        else:
            found.append(override)
    return found


def _as_typed(override: str, sweep: bool) -> str:
    """Quote a path or a name that Hydra would refuse, or take for a number, a list or a sweep."""
    key, _, value = override.partition("=")
    known = _DECLARED.get(re.sub(r"^\+{0,2}(variants\.[^.]+\.)?", "", key))
    if known and known.is_list:
        if not sweep and "," in value and not value.startswith(("[", "$")):
            value = f"[{value}]"
        if _parsed(f"{key}={value}") is None and not re.search(r"\],\[", value):
            items = value[1:-1].split(",") if re.fullmatch(r"\[.*\]", value) else [value]
            value = f"[{','.join(_quoted(item.strip()) for item in items)}]"
        return f"{key}={value}"
    if not known and key.rpartition(".")[2] in schema.TEXT_KEYS and "${" in value:
        text = value[1:-1] if re.fullmatch(r"(['\"]).*\1", value) else value
        return f"{key}={_quoted(schema.literal(text))}"
    # A user's entry has keys of its own.
    if not (known.text or known.path if known else key.endswith((".label", ".path", ".variable"))):
        return override
    may_sweep = sweep and key != "out" and not os.path.exists(os.path.expanduser(value))
    if _parses_as_text(override, may_sweep):
        return override
    return f"{key}={','.join(map(_quoted, value.split(',') if may_sweep else [value]))}"


def _parsed(override: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _parses_as_text(override: str, may_sweep: bool) -> bool:
    if (parsed := _parsed(override)) is None:
        return False
    return may_sweep if parsed.is_sweep_override() else isinstance(parsed.value(), str | None)


def _quoted(text: str) -> str:
    """Backslashes need doubling only before a quote."""
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * bool(m[2]), text) + "'"
