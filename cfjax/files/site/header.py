"""Finds a table's header, and the row on which its data start.

This is the first step in turning a sheet into a `Table`. Titles may precede the header, and a row
of units may follow it. The header may also be a comment, as NumPy writes it, or a row of column
numbers, as pandas writes it.
"""

import re
from collections import Counter

from cfjax.errors import InputError
from cfjax.files.formats.contents import Row, Sheet
from cfjax.files.formats.text import INTEGER, are_consecutive_integers, is_text
from cfjax.files.site import words
from cfjax.files.site.source import Source


def split(sheet: Sheet, source: Source) -> tuple[list[str] | None, list[Row]]:
    """Split a sheet's rows into the column names and the rows of data.

    Returns:
        The column names, or None if there is no header, and the rows of data. A unit that a title
        or a row of units gives is appended to the names, as in "x (ft)".
    """
    rows = sheet.rows
    numbers_per_row = [sum(not is_text(cell) for cell in row.cells) for row in rows]
    if not any(numbers_per_row):
        raise InputError("it holds no numbers. Save a table of numbers.")
    data_width = Counter(count for count in numbers_per_row if count).most_common(1)[0][0]
    # Find the rows of pure text above the first typical row of data. The search does not stop at
    # the first number, because a title above the header may hold one, such as a year.
    text_rows = [
        i
        for i, count in enumerate(numbers_per_row[: numbers_per_row.index(data_width)])
        if count == 0
    ]
    text_rows = text_rows[
        : next((n for n, i in enumerate(text_rows) if _is_link_without_value(rows, i)), None)
    ]
    # A header has names for over half of the numeric columns, while a title fills only one cell.
    header_rows = [i for i in text_rows if 2 * sum(map(bool, rows[i].cells)) > data_width]
    titles = [i for i in header_rows if not any(rows[i].cells[1:]) and len(rows[-1].cells) > 2]
    header_rows = [i for i in header_rows if i not in titles]
    data_start = text_rows[-1] + 1 if text_rows else 0
    names = None
    if header_rows:
        names = rows[header_rows[-1]].cells
        if len(header_rows) > 1 and all(map(words.is_unit, filter(None, names))):
            names = [
                f"{name} ({row_unit})" if row_unit else name
                for name, row_unit in zip(rows[header_rows[-2]].cells, names, strict=False)
            ]
        elif len(header_rows) > 1 and len(set(filter(None, names))) < sum(map(bool, names)):
            # A row that repeats a text, such as "no signal", is data.
            data_start, names = header_rows[-1], rows[header_rows[-2]].cells
    elif source.keys.header or (
        source.keys.header is None and _has_numbered_header(rows[data_start:], source)
    ):
        data_start, names = data_start + 1, rows[data_start].cells
    elif sheet.comment and _comment_is_header(sheet.comment, rows[data_start], sheet.delimiter):
        names = sheet.comment.cells
    if names is not None and header_rows:
        # A full-width row without numbers just below the header may be data with missing values.
        empty_rows = [
            i
            for i in range(header_rows[-1] + 1, data_start)
            if len(rows[i].cells) == len(rows[-1].cells)
        ]
        if empty_rows and source.no_link:
            data_start = empty_rows[0]
        elif empty_rows:
            source.warnings.append(
                f"line {rows[empty_rows[0]].line} has no numbers, and is left out."
            )
    if data_start == len(rows):
        raise InputError(f"it holds nothing below its header. Leave out {source.key}.header.")
    if data_start:
        source.remarks.append(f"the data start on line {rows[data_start].line}")
    if names is not None and (unit := _title_unit(rows[: header_rows[-1] if header_rows else 0])):
        names = [
            name if words.unit(name) or words.is_identifier(name) else f"{name} ({unit})"
            for name in names
        ]
    return names, rows[data_start:]


def _is_link_without_value(rows: list[Row], index: int) -> bool:
    """Return whether a row of text is a link whose value is missing, and so is not a header.

    It is one if at least two of its cells, such as "AP1" and "UE1", recur in their columns below.
    """
    cells = [(j, cell) for j, cell in enumerate(rows[index].cells) if cell]
    data_below = [row for row in rows[index + 1 :] if not all(map(is_text, row.cells))]
    return sum(any(row.cell(j) == cell for row in data_below) for j, cell in cells) > 1


def _title_unit(title_rows: list[Row]) -> str | None:
    """Return the unit in a title such as "Positions in feet" or "Path loss (dB)", if it has one."""
    title = " ".join(cell for row in title_rows for cell in row.cells)
    # Take each word after "in " or an opening bracket: "feet" in "in feet", or "dB" in "(dB)".
    candidates = re.findall(r"(?:\bin |[(\[])(\w+)", title)
    return next((word for word in candidates if words.is_unit(word)), None)


def _comment_is_header(comment: Row, first_row: Row, delimiter: str) -> bool:
    """Return whether a comment above the data names the columns.

    It must have one cell per column. If spaces separate the cells, any sentence may do so by
    chance, so at least two of its words must also be recognised, such as "x" and "y".
    """
    known_words = sum(bool(words.kind(cell) or words.coordinate(cell)) for cell in comment.cells)
    return len(comment.cells) == len(first_row.cells) and (delimiter != " " or known_words > 1)


def _has_numbered_header(rows: list[Row], source: Source) -> bool:
    """Return whether the first row names the columns by numbers, as pandas does.

    A row that could equally be data is refused, with a request to set the `header` key.
    """
    first_row = rows[0].cells
    numeric_columns = [j for j, cell in enumerate(first_row) if not is_text(cell)]
    names = [first_row[j] for j in numeric_columns]
    if len(rows) < 2 or not all(map(INTEGER.fullmatch, names)):
        return False
    # A top left cell that is empty, or has a name such as "AP", marks a header.
    corner = next(j for j in range(len(first_row)) if any(row.cell(j) for row in rows))
    if is_text(first_row[corner]) and words.is_identifier(first_row[corner]):
        return True
    start = int(names[0])
    body = [row.cell(j) for row in rows[1:] for j in numeric_columns]
    if not are_consecutive_integers(names) or not (
        start == 0 or len(names) > 2 or (start, len(names)) == (1, 2)
    ):
        # The row is read as data. But distinct integers above mostly fractional gains may be IDs.
        few_integers = 4 * sum(bool(INTEGER.fullmatch(cell)) for cell in body) < len(body)
        if (
            source.key == "gains"
            and few_integers
            and start >= 0
            and len(set(names)) == len(names) > 1
        ):
            source.record_guess(
                "header", f"line {rows[0].line} is read as data", "header=false or true"
            )
        return False
    if not any(map(INTEGER.fullmatch, body)):
        return True
    if start in (0, 1) and len(names) > 2 and not (source.has_integer_data and names[-1] in body):
        return True
    raise InputError(
        f"line {rows[0].line} ({', '.join(names[:5])}) could be data or column numbers. Set "
        f"{source.key}.header=false if it is data, or {source.key}.header=true."
    )
