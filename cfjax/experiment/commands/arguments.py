"""Rewrites command-line arguments into the form that Hydra's grammar requires.

Hydra calls an argument KEY=VALUE an override, and parses its value with a grammar of its own. That
grammar would refuse or misread much that users naturally type: a path with spaces or commas, a
name that looks like a number, or a list without brackets. This module adds the quotes and brackets,
using each key's declared type.
"""

import os
import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from cfjax.errors import InputError
from cfjax.experiment.setup import presets, schema
from cfjax.settings import FUNCTION_KEYS, KEYS, OPERATIONAL_KEYS, TrainSettings, declared_keys

_DECLARED_KEYS = declared_keys(TrainSettings) | KEYS
_FLAGS_WITH_VALUE = ("-cd", "--config-dir", "-cp", "--config-path", "-cn", "--config-name")
# Each of Hydra's actions, in its short and long form. A command takes at most one.
_ACTIONS = (
    ("-r", "--run"),
    ("-m", "--multirun"),
    ("-c", "--cfg"),
    ("-i", "--info"),
    ("-sc", "--shell-completion"),
)


def for_hydra(arguments: list[str]) -> list[str]:
    """Return the arguments as Hydra needs them: all overrides together, followed by the flags.

    Args:
        arguments: the command line, without the program's name.
    """
    # A script with Windows line endings leaves a carriage return on its last argument.
    arguments = [argument.rstrip("\r") for argument in arguments]
    is_sweep = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))
    overrides = []
    flags = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        # An override deletes a key, as in "~M", or has "=" and no leading dash, as in "M=64".
        if previous not in _FLAGS_WITH_VALUE and re.match(r"~|[^-].*=", argument, re.DOTALL):
            overrides.append(argument)
        else:
            flags.append(argument)
    _refuse_several_actions(flags)
    rewritten = [_quote_value(override, is_sweep) for override in _nest_function_options(overrides)]
    # Split "--config-dir=mine" into "--config-dir" and "mine".
    flags = [part for flag in flags for part in re.split("(?<=^--config-dir)=", flag)]
    # Hydra misreads a preset file that is empty, or starts with a byte-order mark or "---". The
    # module `presets` writes corrected copies of such files, and Hydra must find the copies first.
    for index in (i + 1 for i, flag in enumerate(flags[:-1]) if flag in ("-cd", "--config-dir")):
        first_folder, *other_folders = presets.search_path(Path(flags[index]))
        if other_folders:
            flags[index] = str(first_folder)
            rewritten.append(presets.search_path_override(other_folders))
    if is_sweep:
        # Keys such as `networks` stay out of the jobs' folder names, unless they are swept.
        parsed = filter(None, map(_try_parse, rewritten))
        swept_keys = {override.key_or_group for override in parsed if override.is_sweep_override()}
        excluded_keys = ",".join(key for key in OPERATIONAL_KEYS if key not in swept_keys)
        rewritten.append(f"hydra.job.config.override_dirname.exclude_keys=[{excluded_keys}]")
    return rewritten + flags


def _refuse_several_actions(flags: list[str]) -> None:
    """Refuse flags that Hydra cannot combine, such as -m and --cfg."""
    names = {flag.partition("=")[0] for flag in flags}
    actions = [min(names & set(forms)) for forms in _ACTIONS if names & set(forms)]
    if len(actions) > 1:
        raise InputError(
            f"{' and '.join(actions)} cannot be combined. Give only one. To see the keys of a "
            "sweep's point, give that point's values with --cfg job, and without -m."
        )


def _nest_function_options(overrides: list[str]) -> list[str]:
    """Rewrite overrides so that a key can name a user's function and also give it options.

    Given `clusters.kind=mine.near clusters.kind.db=5`, Hydra would replace the name with the
    option. So the name is moved to `clusters.kind._target_`, next to the option.
    """
    keys = [override.partition("=")[0].lstrip("+") for override in overrides]
    rewritten = []
    for key, override in zip(keys, overrides, strict=True):
        # Drop a variant's prefix: "variants.near.clusters.kind" becomes "clusters.kind".
        base_key = re.sub(r"^variants\.[^.]+\.", "", key)
        value = override.partition("=")[2]
        names_function = base_key in FUNCTION_KEYS and not value.startswith("{")
        if names_function and any(other_key.startswith(f"{key}.") for other_key in keys):
            rewritten.append(f"++{key}._target_={value}")
        elif base_key.startswith(tuple(f"{function_key}." for function_key in FUNCTION_KEYS)):
            rewritten.append(f"++{key}={value}")
        else:
            rewritten.append(override)
    return rewritten


def _quote_value(override: str, is_sweep: bool) -> str:
    """Quote a path or a name that Hydra would refuse, or take for a number, a list or a sweep.

    Outside a sweep, a key that takes a list also gets any brackets that it lacks.
    """
    key, _, value = override.partition("=")
    # Drop Hydra's plus signs and a variant's prefix: "++variants.near.M" becomes "M".
    declaration = _DECLARED_KEYS.get(re.sub(r"^\+{0,2}(variants\.[^.]+\.)?", "", key))
    if declaration and declaration.is_list:
        is_one_list = key == "report.columns" or ("," in value and not is_sweep)
        if is_one_list and not value.startswith(("[", "$", "null")):
            value = f"[{value}]"
        # Quote the items of a list that Hydra refuses, unless it is several, as in "[a,b],[c]".
        if _try_parse(f"{key}={value}") is None and not re.search(r"\],\[", value):
            # A value in brackets, such as "[a,b]", has several items. Any other is a single item.
            items = value[1:-1].split(",") if re.fullmatch(r"\[.*\]", value) else [value]
            value = f"[{','.join(_quote(item.strip()) for item in items)}]"
        return f"{key}={value}"
    if not declaration and key.rpartition(".")[2] in schema.TEXT_KEYS and "${" in value:
        # Strip a matching pair of single or double quotes: "'${x}'" becomes "${x}".
        text = value[1:-1] if re.fullmatch(r"(['\"]).*\1", value) else value
        return f"{key}={_quote(schema.escape_references(text))}"
    if declaration:
        holds_text = declaration.text or declaration.path
    else:
        # The keys in a user's entry are not declared, so their names must tell.
        holds_text = key.endswith((".label", ".path", ".variable"))
    if not holds_text:
        return override
    # Commas separate swept values, except in `out` and in the name of an existing file.
    may_sweep = is_sweep and key != "out" and not os.path.exists(os.path.expanduser(value))
    if _parses_as_text(override, may_sweep):
        return override
    return f"{key}={','.join(map(_quote, value.split(',') if may_sweep else [value]))}"


def _try_parse(override: str) -> Override | None:
    """Return the override as Hydra parses it, or None if Hydra refuses it."""
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _parses_as_text(override: str, may_sweep: bool) -> bool:
    """Return whether Hydra reads the value as text or null, or as a sweep where one is allowed."""
    if (parsed := _try_parse(override)) is None:
        return False
    return may_sweep if parsed.is_sweep_override() else isinstance(parsed.value(), str | None)


def _quote(text: str) -> str:
    """Put text in single quotes. Hydra needs backslashes doubled only before a quote."""

    def escape(match: re.Match) -> str:
        backslashes, quote = match.groups()
        return 2 * backslashes + ("\\'" if quote else "")

    # Match each quote, and the text's end, with any backslashes before it: it's\ becomes it\'s\\.
    return "'" + re.sub(r"(\\*)('|$)", escape, text) + "'"
