"""Reading CSV and other delimited text: splitting a file into cells, and parsing a cell.

The encoding, the delimiter and the decimal mark are all inferred from the content, so that files
from spreadsheets, MATLAB, NumPy and pandas can be read as they are, whatever their locale.
"""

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

INTEGER = re.compile(r"[-+]?\d+")  # such as "12" or "-3"
# Markers of a missing value, in lower case, including spreadsheet errors such as #div/0!.
MISSING = re.compile(r"na|#?n/a|null|none|-|\?|#[a-z/0]+[!?]")

_HEAD_LINES = 1000  # the lines that are searched for titles, headers and the delimiter
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASCII_EQUIVALENTS = str.maketrans(
    {"−": "-", "–": "-", "∞": "inf", "\xa0": " ", "\u202f": " ", "\ufeff": ""}
)
# For each thousands separator, an integer that is written with it, such as "1,234,567".
_THOUSANDS_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",. "}
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([-+]) (?=[\d.,eE+-]+[ij])")  # MATLAB's "1 + 2i"
# The # or % of a comment must be followed by a space or nothing, because a row of data can start
# with a label such as #1, or with #DIV/0!.
_COMMENT = re.compile(r"[#%]+( .*)?")  # such as "# gains in dB" or "%%"
# A real or complex number with either decimal mark, such as "-1.234,5", "1e-9" or "(1+2j)".
_LOOKS_NUMERIC = re.compile(r"[-+(]*[.,]?\d[\d.,eE+\- ]*[ij]?\)?")
# A blank line, or a row of a matrix as Python prints it, such as "[[1.0, 2.0]," or " [3. 4.]]".
_BRACKETED_ROW = re.compile(r" *(\[+[^][]*\]+,?)? *")
# Two or more numbers with spaces between them, such as "-94.5 -101 1e-3".
_SPACED_NUMBERS = re.compile(r"[-+\d.eE]+( +[-+\d.eE]+)+")
# Such as "[-94.5", "<-120" or "94.5 dB": a malformed number, which must not pass for a label.
_MALFORMED_NUMBER = re.compile(
    r"[\[({<>~'=]* ?(-\d|\+?\d+[.,]\d+(?![.\d])).*|[-+]?\d+ ?(dbm?|m|km|\]+)"
)


def split(data: bytes) -> Sheet:
    """Split the bytes of a text file into cells, leaving out blank lines and comments.

    The first `_HEAD_LINES` lines become rows of text. The rest is parsed into columns by pandas.
    """
    text = normalise_characters(decode(data))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if " " in text and (" + " in text or " - " in text):
        text = _SPACED_COMPLEX.sub(r"\1", text)
    if re.match(r"\s*\[", text) and all(map(_BRACKETED_ROW.fullmatch, text.split("\n"))):
        # Strip brackets, commas and spaces from each line's ends: "[[1, 2]," becomes "1, 2".
        text = re.sub(r"(?m)^[][, ]+|[][, ]+$", "", text)
    lines = text.split("\n", _HEAD_LINES)
    rest = lines.pop() if len(lines) > _HEAD_LINES else ""
    lines = [line.strip(" ") for line in lines]
    sep_line = re.fullmatch(r'"?sep=(.)"?', lines[0])  # Excel declares the delimiter as "sep=;"
    if sep_line:
        lines[0] = ""
    leading_lines = itertools.takewhile(lambda line: not line or _COMMENT.fullmatch(line), lines)
    comments = [line.lstrip("#% ") for line in leading_lines if line]
    lines = ["" if _COMMENT.fullmatch(line) else line for line in lines]
    delimiter = sep_line[1] if sep_line else _infer_delimiter(lines)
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
    if comments:
        # The last comment may name the columns. If wide gaps separate the names, a name may
        # contain a space.
        split_at_gaps = re.split(r"\s{2,}", comments[-1]) if delimiter == " " else []
        names = (
            split_at_gaps
            if len(split_at_gaps) == width
            else re.split(f" *{re.escape(delimiter)} *", comments[-1])
        )
    return Sheet(
        rows,
        delimiter,
        Row(0, names) if names else None,
        *_parse_remaining_lines(rest, delimiter, width),
    )


def _infer_delimiter(lines: list[str]) -> str:
    """Return the first of tab, ";", "|" and "," that most data lines contain, or else a space."""
    # Sample the last lines, which are data, so that the punctuation of a title cannot mislead.
    # Quoted cells, such as "Main St, north", are removed for the same reason.
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)][-5:]
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) > len(sample)]
    tabs_and_spaces = common == ["\t"] and any(_SPACED_NUMBERS.fullmatch(line) for line in sample)
    return common[0] if common and not tabs_and_spaces else " "


def _parse_remaining_lines(text: str, delimiter: str, width: int) -> tuple[list[NDArray], NDArray]:
    """Parse the rest of a long file, with the delimiter and `width` columns of its first lines.

    Returns:
        The columns, each as numbers or else as text, and the line number of each row.
    """
    if not text or text.isspace():
        return [], np.zeros(0, int)
    import pandas

    if "#" in text or "%" in text:
        text = re.sub(rf"(?m)^ *{_COMMENT.pattern}$", "", text)  # empty each line like " # note"
    # Prepend a row of zeros to fix the number of columns. Cut off trailing blank lines, which
    # would make pandas read the numbers as text.
    source = io.BytesIO()
    source.writelines([f"{delimiter.join('0' * width)}\n".encode(), text.encode()])
    source.truncate(source.tell() - len(re.search(r"[ \n]*$", text[-999:])[0]))  # type: ignore[index]
    source.seek(0)
    options: dict = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    options |= {"low_memory": False, "header": None}
    # From version 3.1 on, pandas always parses floats exactly.
    if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    try:
        frame = pandas.read_csv(source, sep=r"\s+" if delimiter == " " else delimiter, **options)
    except pandas.errors.ParserError as error:
        # Convert pandas' line number, as in "Expected 3 fields in line 7", to the file's.
        message = re.sub(
            r"(?<=line )\d+", lambda match: str(int(match[0]) + _HEAD_LINES - 1), str(error)
        )
        raise InputError(f"it is not valid CSV ({message.strip()}). Correct it.") from None
    columns = [np.asarray(frame[column])[1:] for column in frame]
    lines = np.arange(1, len(frame)) + _HEAD_LINES
    # A blank row would have made every column text, so a numeric column shows that there is none.
    if any(column.dtype != object for column in columns):
        return columns, lines
    filled = np.any([column != "" for column in columns], axis=0)
    return [column[filled] for column in columns], lines[filled]


def normalise_characters(text: str) -> str:
    """Return `text` with Unicode minus signs, spaces and ∞ in ASCII, and no byte-order marks."""
    return text if text.isascii() else text.translate(_ASCII_EQUIVALENTS)


def decode(data: bytes, errors: str = "strict") -> str:
    """Decode a text file, inferring its encoding.

    A byte-order mark decides, if there is one. Otherwise many zero bytes mean UTF-16, and anything
    else is UTF-8 or, failing that, Windows code page 1252.

    Args:
        errors: how to treat invalid UTF-16 or UTF-32, as in `bytes.decode`.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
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


def infer_decimal_mark(
    cells: list[str], line_of: Callable[[str], int], delimiter: str, key: str
) -> str:
    """Infer whether a table's decimal mark is "." or ",".

    In a cell such as "1,234" the comma could be a decimal mark or a thousands separator, so such
    cells need other evidence.

    Args:
        line_of: a function that gives a cell's line number, for the error message.
        key: the file's section in the config, such as "gains".

    Raises:
        InputError: if the cells are ambiguous, or contradict each other.
    """
    if "," not in "".join(cells):
        return "."
    # For each mark, the first cell in which it must be the decimal mark, and in which it may be.
    unambiguous: dict[str, str] = {}
    ambiguous: dict[str, str] = {}
    for cell in filter(_LOOKS_NUMERIC.fullmatch, cells):
        if marks := [character for character in cell if character in ",."]:
            (
                ambiguous if _THOUSANDS_GROUPED[marks[-1]].fullmatch(cell) else unambiguous
            ).setdefault(marks[-1], cell)
    if len(unambiguous) == 1:
        return next(iter(unambiguous))
    if not unambiguous:
        if "," not in ambiguous:
            return "."
        # A spreadsheet separates cells by semicolons when its decimal mark is the comma, and no
        # gain is large enough to have a thousands separator.
        if "." not in ambiguous and (delimiter == ";" or key == "gains"):
            return ","
    evidence = (f"{cell!r} on line {line_of(cell)}" for cell in (ambiguous | unambiguous).values())
    raise InputError(
        f"cannot tell the decimal mark from {' and '.join(evidence)}. Use one "
        f"mark throughout, or set {key}.decimal=comma or {key}.decimal=point."
    )


def parse_number(cell: str, decimal: str) -> complex | None:
    """Return a cell's value as a float or a complex number, or None if it is not a number.

    Thousands separators are accepted, and the imaginary unit may be i or j.

    Args:
        decimal: the decimal mark, "." or ",".
    """
    integer_part, mark, fraction = cell.partition(decimal)
    for separator in (" ", "," if decimal == "." else "."):
        if _THOUSANDS_GROUPED[separator].fullmatch(integer_part):
            integer_part = integer_part.replace(separator, "")
    text = integer_part + mark + fraction
    if "_" in text or (decimal == "," and "." in text):
        return None
    text = text.replace(decimal, ".").replace("+-", "-")
    try:
        return float(text)
    except ValueError:
        # Only a cell with an imaginary part, such as "1+2i" or "(1+2j)", can still be a number.
        if not re.search(r"\d[ij]\)?$", text):
            return None
    try:
        return complex(re.sub(r"i(?=\)?$)", "j", text))  # "1+2i" becomes "1+2j"
    except ValueError:
        return None


def is_text(cell: str) -> bool:
    """Return whether a cell is a label or is empty.

    Numbers, malformed numbers and markers of a missing value are not labels.
    """
    if parse_number(cell, ".") is not None or parse_number(cell, ",") is not None:
        return False
    return not (MISSING.fullmatch(cell.lower()) or _MALFORMED_NUMBER.fullmatch(cell.lower()))


def are_consecutive_integers(cells: list[str]) -> bool:
    """Return whether the cells are consecutive increasing integers, as in a row index."""
    if not cells or not all(map(INTEGER.fullmatch, cells)):
        return False
    return [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
