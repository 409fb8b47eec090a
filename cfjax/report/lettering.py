"""Rendering of users' labels in figures.

A label is plain text unless math is asked for. It may be in any script: characters that the
figure's font lacks are taken from other installed fonts.
"""

import contextlib
import functools
import warnings
from collections.abc import Iterable
from typing import Any

from matplotlib import font_manager, mathtext
from matplotlib.legend import Legend
from matplotlib.text import Text


def legend(owner: Any, handles: Iterable[Any], labels: list[str], **options: Any) -> Legend:
    """Add a legend to `owner`, which is a figure or axes, and return it.

    The labels are set afterwards, because matplotlib hides a label that starts with an underscore.
    """
    new_legend = owner.legend(list(handles), [" "] * len(labels), **options)
    for text, label in zip(new_legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return new_legend


def typeset(texts: Iterable[Text], math: bool) -> None:
    """Give each text the fonts that its characters need, and warn if no installed font has them.

    With `math`, valid formulas between $ signs are typeset.
    """
    for text in texts:
        label = text.get_text()
        missing = _missing_letters(font_manager.findfont(text.get_fontproperties()), label)
        text.set(
            parse_math=math and "$" in label and _can_typeset_math(label, missing), usetex=False
        )
        if missing:
            fallbacks, missing = _fallback_fonts(missing)
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        if missing:
            warnings.warn(
                f"No installed font has the letters {missing} of the label {label!r}, so figures "
                "show boxes. Install one, such as Noto Sans, and delete matplotlib's font cache.",
                stacklevel=2,
            )


def _can_typeset_math(label: str, missing: str) -> bool:
    """Return whether a label can be typeset as math, and warn if it cannot.

    Matplotlib sets math in a single font, so the label must have no letters `missing` from it.
    """
    with contextlib.suppress(ValueError):
        if not missing and mathtext.MathTextParser("path").parse(label):
            return True
    reason = "mixes math with another script" if missing else "is not valid math"
    warnings.warn(f"The label {label!r} {reason}, so it is shown as plain text.", stacklevel=3)
    return False


def _missing_letters(font_file: str, label: str) -> str:
    """Return the non-ASCII characters of `label` that the font does not have."""
    letters = [letter for letter in dict.fromkeys(label) if not letter.isascii()]
    font = font_manager.get_font(font_file) if letters else None
    return "".join(letter for letter in letters if font and not font.get_char_index(ord(letter)))


@functools.cache
def _fallback_fonts(letters: str) -> tuple[list[str], str]:
    """Return installed fonts that have the letters, and the letters that none has."""
    names = []
    for entry in font_manager.fontManager.ttflist:
        if letters and entry.style == "normal" and not entry.name.startswith(("Last Resort", "cm")):
            remaining = _missing_letters(entry.fname, letters)
            if remaining != letters:
                names.append(entry.name)
            letters = remaining
    return names, letters
