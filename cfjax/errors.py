"""The exception for mistakes that the user can correct, and helpers for its messages."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An error in the user's input. The message names the key, argument or file, and the fix."""


def suggest(word: str, valid_names: Iterable[str]) -> str:
    """Return a sentence that suggests the name closest to `word`, or lists all if none is close."""
    by_lowercase = {name.lower(): name for name in valid_names}
    matches = difflib.get_close_matches(word.lower(), by_lowercase, n=1)
    if matches:
        return f"Did you mean {by_lowercase[matches[0]]}?"
    return f"Choose from: {', '.join(by_lowercase.values())}."


def check_choice(key: str, value: object, choices: Iterable[str], suffix: str = "") -> None:
    """Raise `InputError` if `value` is not one of `choices`.

    Args:
        key: the name of the setting or argument, for the message.
        suffix: text that follows the list of choices in the message, to name further options.
    """
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"{key}={value} is not known. Choose from: {', '.join(allowed)}{suffix}.")
