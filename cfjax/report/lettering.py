"""Users' labels in a figure: as plain text unless math is asked for, and in any script."""

import contextlib
import functools
import warnings
from collections.abc import Iterable
from typing import Any

from matplotlib import font_manager, mathtext
from matplotlib.legend import Legend
from matplotlib.text import Text


def legend(owner: Any, handles: Iterable[Any], labels: list[str], **options: Any) -> Legend:
    """Add a legend to a figure or axes. Matplotlib would hide a label that starts with _."""
    made = owner.legend(list(handles), [" "] * len(labels), **options)
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set_text(label)
    return made


def typeset(texts: Iterable[Text], math: bool) -> None:
    """Choose each text's fonts, and with `math` let it have formulas between $ signs."""
    for text in texts:
        words = text.get_text()
        missing = _lacking(font_manager.findfont(text.get_fontproperties()), words)
        text.set(parse_math=math and "$" in words and _is_math(words, missing), usetex=False)
        if missing:
            fallbacks, missing = _fonts_for(missing)
            text.set_fontfamily([*text.get_fontfamily(), *fallbacks])
        if missing:
            warnings.warn(
                f"No installed font has the letters {missing} of the label {words!r}, so figures "
                "show boxes. Install one, such as Noto Sans, and delete matplotlib's font cache.",
                stacklevel=2,
            )


def _is_math(words: str, missing: str) -> bool:
    """Matplotlib sets math in one font alone."""
    with contextlib.suppress(ValueError):
        if not missing and mathtext.MathTextParser("path").parse(words):
            return True
    reason = "mixes math with another script" if missing else "is not valid math"
    warnings.warn(f"The label {words!r} {reason}, so it is shown as it is.", stacklevel=3)
    return False


def _lacking(font_file: str, words: str) -> str:
    letters = [letter for letter in dict.fromkeys(words) if not letter.isascii()]
    font = font_manager.get_font(font_file) if letters else None
    return "".join(letter for letter in letters if font and not font.get_char_index(ord(letter)))


@functools.cache
def _fonts_for(letters: str) -> tuple[list[str], str]:
    """Return installed fonts that have the letters, and the letters that none has."""
    names = []
    for entry in font_manager.fontManager.ttflist:
        if letters and entry.style == "normal" and not entry.name.startswith(("Last Resort", "cm")):
            if (rest := _lacking(entry.fname, letters)) != letters:
                names.append(entry.name)
            letters = rest
    return names, letters
