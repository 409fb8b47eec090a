"""The summary table in LaTeX, as a `tabular` that a paper can \\input.

It has the columns of `columns.result_columns`, except for a few default ones that would not fit a
page.
"""

import re
import textwrap
import unicodedata
from pathlib import Path

from cfjax.files.storage import atomic_write
from cfjax.report import columns, description
from cfjax.report.bootstrap import CONFIDENCE
from cfjax.report.choice import TableChoice
from cfjax.report.columns import Column, Entry
from cfjax.report.statistics import RATIO

_LEFT_OUT = {"likely_rate_ratio", "worst_rate_ratio", "worst_rate", "energy_efficiency"}
_ESCAPES = {letter: "\\" + letter for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    # At the start of a row, LaTeX would read these as options of the previous row's \\.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def escaped(text: str, math: bool = False) -> str:
    """Escape text so that LaTeX prints it literally. With `math`, $...$ is left as a formula."""
    # The formulas land at the odd indices: "a $x$ b" gives "a ", "$x$" and " b".
    parts = re.split(r"(\$[^$]+\$)", text) if math else [text]
    plain = ("".join(map(_escape_character, " ".join(part.splitlines()))) for part in parts)
    # In plain text "--" becomes "-{}-", so that LaTeX does not join the hyphens into a dash.
    return "".join(
        part if i % 2 else re.sub("-(?=-)", "-{}", plain_part)
        for i, (part, plain_part) in enumerate(zip(parts, plain, strict=True))
    )


def _escape_character(letter: str) -> str:
    if letter in _GREEK:  # pdfLaTeX has Greek letters only as math symbols
        name = unicodedata.name(letter).rpartition(" ")[2].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if letter.islower() else name.capitalize()}$"
    return " " if unicodedata.category(letter) == "Cc" else _ESCAPES.get(letter, letter)


def write(path: Path, entries: list[Entry], math_labels: bool, choice: TableChoice) -> None:
    """Write the table, with one row per entry. With `math_labels`, $...$ is left as a formula."""
    labels = Column(
        ("", "", "Scheme"), [run.full_label(row.scheme) for _, run, row in entries], True
    )
    shown = columns.result_columns(entries, choice.columns)
    needed = list(choice.columns or ["worst_rate"] * columns.has_max_min(entries))
    needed += [key for key in shown if choice.ratio_to and key.endswith(RATIO)]
    results = [column for key, column in shown.items() if key in needed or key not in _LEFT_OUT]
    table = [*columns.swept_columns(entries), labels, *results]
    cells = ([*column.head, *column.cells] for column in table)
    rows = [
        " & ".join(escaped(cell, math_labels) for cell in row) + r" \\"
        for row in zip(*cells, strict=True)
    ]
    model = description.shared_model([run.config for _, run, _ in entries])
    baselines = ", ".join(dict.fromkeys(row.baseline for *_, row in entries))
    ratios = f"Ratios are to {baselines}. " * any(key.endswith(RATIO) for key in needed)
    note = f"{model}. ± is the wider side of the {CONFIDENCE:.0%} confidence interval. {ratios}"
    note += "Needs the package booktabs."
    lines = [
        *(f"% {line}" for line in textwrap.wrap(note, 98)),
        rf"\begin{{tabular}}{{{''.join('l' if column.is_text else 'r' for column in table)}}}",
        r"\toprule",
        *rows[:3],
        r"\midrule",
        *rows[3:],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    with atomic_write(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
