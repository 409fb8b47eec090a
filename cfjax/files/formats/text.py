"""From the bytes of a CSV file to cells, and from a cell to a number."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import Row, Sheet

INTEGER = re.compile(r"[-+]?\d+")
MISSING = re.compile(r"na|#?n/a|null|none|-|\?|#[a-z/0]+[!?]")

_HEAD_LINES = 1000  # in which titles, headers and the delimiter are looked for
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
_BRACKETED = re.compile(r" *(\[+[^][]*\]+,?)? *")
_SPACED_NUMBERS = re.compile(r"[-+\d.eE]+( +[-+\d.eE]+)+")
# Such as "[-94.5", "<-120" or "94.5 dB": a number gone wrong, and so no label.
_DAMAGED = re.compile(r"[\[({<>~'=]* ?(-\d|\+?\d+[.,]\d+(?![.\d])).*|[-+]?\d+ ?(dbm?|m|km|\]+)")


def split(data: bytes) -> Sheet:
    """Return the rows that are neither blank nor comments."""
    if "\r" in (text := respelt(decode(data))):
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if " " in text and (" + " in text or " - " in text):
        text = _SPACED_COMPLEX.sub(r"\1", text)
    if re.match(r"\s*\[", text) and all(map(_BRACKETED.fullmatch, text.split("\n"))):
        text = re.sub(r"(?m)^[][, ]+|[][, ]+$", "", text)  # rows as Python prints them
    lines = text.split("\n", _HEAD_LINES)
    rest = lines.pop() if len(lines) > _HEAD_LINES else ""
    lines = [line.strip(" ") for line in lines]
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel's own way to name the delimiter
    if declared:
        lines[0] = ""
    opening = itertools.takewhile(lambda line: not line or _COMMENT.fullmatch(line), lines)
    comments = [line.lstrip("#% ") for line in opening if line]
    lines = ["" if _COMMENT.fullmatch(line) else line for line in lines]
    delimiter = declared[1] if declared else _delimiter(lines)
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not valid CSV ({error}). Correct it."
        ) from None
    rows = [row for row in rows if any(row.cells)]
    names = None
    width = max((len(row.cells) for row in rows), default=1)
    if comments:  # where wide gaps separate the names, a name may hold a space
        apart = re.split(r"\s{2,}", comments[-1]) if delimiter == " " else []
        names = (
            apart if len(apart) == width else re.split(f" *{re.escape(delimiter)} *", comments[-1])
        )
    return Sheet(
        rows, delimiter, Row(0, names) if names else None, *_columns(rest, delimiter, width)
    )


def _delimiter(lines: list[str]) -> str:
    # The last lines are data, so a title's punctuation does not mislead.
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)][-5:]
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)]
    mixed = common == ["\t"] and any(_SPACED_NUMBERS.fullmatch(line) for line in sample)
    return common[0] if common and not mixed else " "


def _columns(text: str, delimiter: str, width: int) -> tuple[list[NDArray], NDArray]:
    """Split the rest of a long file, once its first lines have shown the layout."""
    if not text or text.isspace():
        return [], np.zeros(0, int)
    import pandas

    if "#" in text or "%" in text:
        text = re.sub(rf"(?m)^ *{_COMMENT.pattern}$", "", text)
    # A first row of zeros sets the width. Blank lines at the end would turn numbers into text.
    source = io.BytesIO()
    source.writelines([f"{delimiter.join('0' * width)}\n".encode(), text.encode()])
    source.truncate(source.tell() - len(re.search(r"[ \n]*$", text[-999:])[0]))  # type: ignore[index]
    source.seek(0)
    options: dict = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    options |= {"low_memory": False, "header": None}
    if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):  # later ones are always exact
        options["float_precision"] = "round_trip"
    try:
        frame = pandas.read_csv(source, sep=r"\s+" if delimiter == " " else delimiter, **options)
    except pandas.errors.ParserError as error:
        fault = re.sub(r"(?<=line )\d+", lambda m: str(int(m[0]) + _HEAD_LINES - 1), str(error))
        raise InputError(f"it is not valid CSV ({fault.strip()}). Correct it.") from None
    columns = [np.asarray(frame[j])[1:] for j in frame]
    lines = np.arange(1, len(frame)) + _HEAD_LINES
    if any(column.dtype != object for column in columns):  # a blank row would have left only text
        return columns, lines
    filled = np.any([column != "" for column in columns], axis=0)
    return [column[filled] for column in columns], lines[filled]


def respelt(text: str) -> str:
    """Return text with plain minus signs and spaces."""
    return text if text.isascii() else text.translate(_SPELLINGS)


def decode(data: bytes, errors: str = "strict") -> str:
    """Return the text, in whichever encoding it is."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors)
    if 4 * data[:200].count(0) > len(data[:200]):
        order = "be" if data[:200:2].count(0) > data[1:200:2].count(0) else "le"
        return data.decode(f"utf-16-{order}", errors)
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits, and on the words that we look for in labels.
        return data.decode("cp1252", errors="replace")


def decimal_mark(cells: list[str], line_of: Callable[[str], int], delimiter: str, key: str) -> str:
    """Infer the decimal mark. "1,234" alone could be either, so it needs other evidence."""
    if "," not in "".join(cells):
        return "."
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in filter(_DIGITS.fullmatch, cells):
        if marks := [character for character in cell if character in ",."]:
            (doubtful if _GROUPED[marks[-1]].fullmatch(cell) else certain).setdefault(
                marks[-1], cell
            )
    if len(certain) == 1:
        return next(iter(certain))
    if not certain:
        if "," not in doubtful:
            return "."
        # Semicolons are what a spreadsheet writes when the comma is its decimal mark, and no
        # gain has thousands.
        if "." not in doubtful and (delimiter == ";" or key == "gains"):
            return ","
    evidence = (f"{cell!r} on line {line_of(cell)}" for cell in (doubtful | certain).values())
    raise InputError(
        f"cannot tell the decimal mark from {' and '.join(evidence)}. Use one "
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
    return not (MISSING.fullmatch(cell.lower()) or _DAMAGED.fullmatch(cell.lower()))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are consecutive whole numbers."""
    if not cells or not all(map(INTEGER.fullmatch, cells)):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
