"""From the bytes of a CSV file to cells, and from a cell to a number."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable

from cfjax.errors import InputError
from cfjax.files.formats.contents import Row, Sheet

INTEGER = re.compile(r"[-+]?\d+")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "\ufeff": ""}
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",. "}
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([-+]) (?=[\d.,eE+-]+[ij])")  # as MATLAB prints them
# Not every line that starts with #: a label such as #1, or #DIV/0!, starts a row of data.
_COMMENT = re.compile(r"[#%]+( .*)?")
_DIGITS = re.compile(r"[-+(]*[.,]?\d[\d.,eE+\- ]*[ij]?\)?")
_BRACKETED = re.compile(r"\[+[^][]*\]+,?")
_MISSING = re.compile(r"na|#?n/a|null|none|-|\?|#[a-z/0]+[!?]")
# Such as "[-94.5", "<-120" or "94.5 dB": a number gone wrong, and so no label.
_DAMAGED = re.compile(r"[\[({<>~'=]* ?(-\d|\+?\d+[.,]\d+(?![.\d])).*|[-+]?\d+ ?(dbm?|m|km|\]+)")


def split(data: bytes) -> Sheet:
    """Return the rows that are neither blank nor comments."""
    text = _SPACED_COMPLEX.sub(r"\1", respelt(decode(data)))
    lines = [line.strip(" ") for line in io.StringIO(text, newline=None).read().split("\n")]
    if all(map(_BRACKETED.fullmatch, filter(None, lines))):  # rows as Python prints them
        lines = [line.strip("[], ") for line in lines]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's own way to name the delimiter
    if declared:
        lines[0] = ""
    opening = itertools.takewhile(lambda line: not line or _COMMENT.fullmatch(line), lines)
    comments = [line.lstrip("#% ") for line in opening if line]
    lines = ["" if _COMMENT.fullmatch(line) else line for line in lines]
    # The last lines are data, so a title's punctuation does not mislead.
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)][-5:]
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)]
    delimiter = declared[1] if declared else common[0] if common else " "
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not valid CSV ({error}). Correct it."
        ) from None
    names = re.split(f" *{re.escape(delimiter)} *", comments[-1]) if comments else None
    return Sheet(
        [row for row in rows if any(row.cells)], delimiter, Row(0, names) if names else None
    )


def respelt(text: str) -> str:
    """Return text with plain minus signs and spaces."""
    return text.translate(_SPELLINGS)


def decode(data: bytes) -> str:
    """Return the text, in whichever encoding it is."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 4 * data[:200].count(0) > len(data[:200]):
        return data.decode(
            "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
        )
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits, and on the words that we look for in labels.
        return data.decode("cp1252", errors="replace")


def decimal_mark(rows: Iterable[Row], delimiter: str, key: str) -> str:
    """Infer the decimal mark. "1,234" alone could be either, so it needs other evidence."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for row in rows:
        for cell in filter(_DIGITS.fullmatch, row.cells):
            marks = [character for character in cell if character in ",."]
            if marks:
                grouped = _GROUPED[marks[-1]].fullmatch(cell)
                evidence = doubtful if grouped else certain
                evidence.setdefault(marks[-1], f"{cell!r} on line {row.line}")
    if len(certain) == 1:
        return next(iter(certain))
    if not certain:
        if "," not in doubtful:
            return "."
        # Semicolons are what a spreadsheet writes when the comma is its decimal mark, and no
        # gain has thousands.
        if "." not in doubtful and (delimiter == ";" or key == "gains"):
            return ","
    raise InputError(
        f"cannot tell the decimal mark from {' and '.join((doubtful | certain).values())}. Use one "
        f"mark throughout, or set {key}.decimal=comma or {key}.decimal=point."
    )


def number(cell: str, decimal: str) -> complex | None:
    """Return the cell's value, or None if it is not a number."""
    whole, mark, fraction = cell.partition(decimal)
    for separator in (" ", "," if decimal == "." else "."):
        if _GROUPED[separator].fullmatch(whole):
            whole = whole.replace(separator, "")
    text = whole + mark + fraction
    if "_" in text or (decimal == "," and "." in text):
        return None
    text = text.replace(decimal, ".").replace("+-", "-")
    try:
        return float(text)
    except ValueError:
        if not re.search(r"\d[ij]\)?$", text):
            return None
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", text))
    except ValueError:
        return None


def is_text(cell: str) -> bool:
    """Whether a cell is a label, or empty; not a number, a damaged one, or a mark for none."""
    if number(cell, ".") is not None or number(cell, ",") is not None:
        return False
    return not (_MISSING.fullmatch(cell.lower()) or _DAMAGED.fullmatch(cell.lower()))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are consecutive whole numbers."""
    if not cells or not all(map(INTEGER.fullmatch, cells)):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
