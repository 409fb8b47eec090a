"""Finding the numbers in a CSV file among titles, headers, labels and row numbers."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files import cells
from cfjax.files.cells import Row

_INDEX_NAMES = re.compile(
    r"|#|unnamed: ?0|id|index|no\.?|nr\.?|row|name|label"
    r"|(ap|ue|device|user|symbol)([ _]?(id|no\.?|index))?|ap ?[/\\] ?(ue|device|user)"
)
_SUMMARY_NAMES = re.compile(r"(grand |sub)?(total|sum|mean|average|median|min|max)s?:?")
_MISSING = re.compile(r"na|#?n/a|null|none|-|\?|#[a-z/0]+[!?]")
_INTEGER = re.compile(r"[-+]?\d+")


def read_table(data: bytes, key: str, decimal: str | None) -> NDArray:
    """Return the table's numbers, [rows, columns]. `key` is the config section."""
    rows, delimiter = cells.split(data)
    check_choice(f"{key}.decimal", decimal or "point", ("point", "comma"))
    header, rows = _take_header(rows)
    if decimal is None:
        mark = cells.decimal_mark(rows, delimiter, key)
    else:
        mark = "." if decimal == "point" else ","

    width = max(len(row.cells) for row in rows)
    columns = [j for j in range(width) if any(_cell(row, j) for row in rows)]
    if header is not None and len(header.cells) == width - 1 and columns[0] == 0:
        header = Row(header.line, ["", *header.cells])  # R leaves out the corner
    labels = [j for j in columns if all(_is_text(_cell(row, j)) for row in rows)]
    for row in rows:
        if any(_SUMMARY_NAMES.fullmatch(_cell(row, j).lower()) for j in labels):
            raise InputError(f"line {row.line} is a summary, not data. Delete it.")
    if header is None and _is_numbered_header(rows, columns, key):
        header, rows = rows[0], rows[1:]
    columns = [j for j in columns if j not in labels]
    columns = _data_columns(header, rows, columns, key)

    values = [[_value(row, j, mark) for j in columns] for row in rows]
    return np.array(values)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_number(cell: str) -> bool:
    return cells.number(cell, ".") is not None or cells.number(cell, ",") is not None


def _is_text(cell: str) -> bool:
    """Whether a cell is a label, or empty; not a number or a mark for a missing one."""
    return not _is_number(cell) and not _MISSING.fullmatch(cell.lower())


def _take_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Cut off the lines above the numbers; the last of them, if wide enough, names the columns."""
    counts = [sum(not _is_text(cell) for cell in row.cells) for row in rows]
    if not any(counts):
        raise InputError("it holds no numbers. Save a table of numbers.")
    width = Counter(count for count in counts if count).most_common(1)[0][0]
    # A title may hold a number, such as a year, if a header follows it.
    wordy = [i for i, count in enumerate(counts[: counts.index(width)]) if count == 0]
    start = wordy[-1] + 1 if wordy else 0
    above = rows[start - 1] if start else None
    named = above is not None and 2 * sum(map(bool, above.cells)) > width
    return above if named else None, rows[start:]


def _counts_up(texts: list[str]) -> bool:
    if not texts or not all(map(_INTEGER.fullmatch, texts)):
        return False
    return [int(text) - int(texts[0]) for text in texts] == list(range(len(texts)))


def _is_numbered_header(rows: list[Row], columns: list[int], key: str) -> bool:
    """Whether the first row names the columns by numbers, as pandas does."""
    corner = _cell(rows[0], columns[0])
    numeric = [j for j in columns if not _is_text(_cell(rows[0], j))]
    names = [_cell(rows[0], j) for j in numeric]
    if len(rows) < 2 or not all(map(_INTEGER.fullmatch, names)):
        return False
    if _INDEX_NAMES.fullmatch(corner.lower()):
        return True
    from_start = int(names[0]) in (0, 1)
    if not _counts_up(names) or not (from_start or len(names) > 2):
        return False
    body = [_cell(row, j) for row in rows[1:] for j in numeric]
    if (from_start and len(names) > 2) or not any(map(_INTEGER.fullmatch, body)):
        return True
    raise InputError(
        f"line {rows[0].line} ({', '.join(names)}) could be data or column numbers. Put a header "
        f"of words above the data, or save the {key} as .npy."
    )


def _data_columns(header: Row | None, rows: list[Row], columns: list[int], key: str) -> list[int]:
    """Leave out index columns; of positions, keep x and y where the header names them."""
    names = {j: _cell(header, j).lower() for j in columns} if header else {}
    positions = key.endswith("positions")
    if positions:
        if any(re.match(r"lat|lon|lng|.*\bkm\b|.*_km$", name) for name in names.values()):
            raise InputError("its header names degrees or km. Convert the positions to metres.")
        axes = [
            [j for j in names if re.match(rf"(.*[ _])?{axis}(\b|_)", names[j])] for axis in "xy"
        ]
        if all(len(found) == 1 for found in axes):
            return [found[0] for found in axes]

    while len(columns) > 1:
        texts = [_cell(row, columns[0]) for row in rows]
        others = [_cell(row, j) for row in rows for j in columns[1:]]
        if not all(map(_INTEGER.fullmatch, texts)):
            break
        if not (names and _INDEX_NAMES.fullmatch(names[columns[0]])):
            needed = positions and len(columns) == 2 and not re.search("[ij]", others[0])
            if needed or len(texts) < 2 or not _counts_up(texts):
                break
            if int(texts[0]) not in (0, 1) and all(map(_INTEGER.fullmatch, others)):
                raise InputError(
                    f"its first column ({texts[0]}, {texts[1]}, ...) could be data or row numbers. "
                    "Name it id in a header row if it is not data; otherwise save as .npy."
                )
        columns = columns[1:]
    return columns


def _value(row: Row, column: int, mark: str) -> complex:
    cell = _cell(row, column)
    value = cells.number(cell, mark)
    if value is None:
        found = f"{cell!r} is not a number" if cell else "a number is missing"
        raise InputError(f"line {row.line}, column {column + 1}: {found}. Correct or delete it.")
    return value
