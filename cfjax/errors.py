"""The error for anything that the user can put right."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the key, argument or file, and the cure."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest known name, or with all of them."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    if close:
        return f"Did you mean {names[close[0]]}?"
    return f"Choose from: {', '.join(names.values())}."


def check_choice(key: str, value: object, choices: Iterable[str], otherwise: str = "") -> None:
    """Refuse a value that is not one of `choices`."""
    known = list(choices)
    if value not in known:
        raise InputError(f"{key}={value} is not known. Choose from: {', '.join(known)}{otherwise}.")
