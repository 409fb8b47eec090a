"""Finding a table's header among titles, comments and numbers."""

import re
from collections import Counter

from cfjax.errors import InputError
from cfjax.files.formats.contents import Row, Sheet
from cfjax.files.formats.text import INTEGER, counts_up, is_text
from cfjax.files.site import words
from cfjax.files.site.source import Source


def split(sheet: Sheet, source: Source) -> tuple[list[str] | None, list[Row]]:
    """Return the columns' names, if they have any, and the rows of data."""
    rows = sheet.rows
    counts = [sum(not is_text(cell) for cell in row.cells) for row in rows]
    if not any(counts):
        raise InputError("it holds no numbers. Save a table of numbers.")
    width = Counter(count for count in counts if count).most_common(1)[0][0]
    # A title may hold a number, such as a year, if a header follows it.
    wordy = [i for i, count in enumerate(counts[: counts.index(width)]) if count == 0]
    wordy = wordy[: next((n for n, i in enumerate(wordy) if _lists_a_link(rows, i)), None)]
    wide = [i for i in wordy if 2 * sum(map(bool, rows[i].cells)) > width]
    titles = [i for i in wide if not any(rows[i].cells[1:]) and len(rows[-1].cells) > 2]
    wide = [i for i in wide if i not in titles]
    start = wordy[-1] + 1 if wordy else 0
    names = None
    if wide:
        names = rows[wide[-1]].cells
        if len(wide) > 1 and all(map(words.is_unit, filter(None, names))):
            names = [
                f"{a} ({b})" if b else a for a, b in zip(rows[wide[-2]].cells, names, strict=False)
            ]
        elif len(wide) > 1 and len(set(filter(None, names))) < sum(map(bool, names)):
            start, names = wide[-1], rows[wide[-2]].cells  # a row of "no signal" is data
    elif source.keys.header or (source.keys.header is None and _is_numbered(rows[start:], source)):
        start, names = start + 1, rows[start].cells
    elif sheet.comment and _names_columns(sheet.comment, rows[start], sheet.delimiter):
        names = sheet.comment.cells
    if names is not None and wide:  # a named row without numbers may be data that is missing
        empty = [i for i in range(wide[-1] + 1, start) if len(rows[i].cells) == len(rows[-1].cells)]
        if empty and source.no_link:
            start = empty[0]
        elif empty:
            source.warnings.append(f"line {rows[empty[0]].line} has no numbers, and is left out.")
    if start == len(rows):
        raise InputError(f"it holds nothing below its header. Leave out {source.key}.header.")
    if start:
        source.remarks.append(f"the data start on line {rows[start].line}")
    if names is not None and (unit := _title_unit(rows[: wide[-1] if wide else 0])):
        names = [
            name if words.unit(name) or words.is_identifier(name) else f"{name} ({unit})"
            for name in names
        ]
    return names, rows[start:]


def _lists_a_link(rows: list[Row], place: int) -> bool:
    """A row whose names come again below it is data that lacks its number, and no header."""
    cells = [(j, cell) for j, cell in enumerate(rows[place].cells) if cell]
    below = [row for row in rows[place + 1 :] if not all(map(is_text, row.cells))]
    return sum(any(row.cell(j) == cell for row in below) for j, cell in cells) > 1


def _title_unit(title: list[Row]) -> str | None:
    """As in "Positions in feet" or "Path loss (dB)"."""
    text = " ".join(cell for row in title for cell in row.cells)
    stated = re.findall(r"(?:\bin |[(\[])(\w+)", text)
    return next((word for word in stated if words.is_unit(word)), None)


def _names_columns(comment: Row, first: Row, delimiter: str) -> bool:
    """Between spaces, a sentence can have as many words as there are columns."""
    known = sum(bool(words.kind(cell) or words.coordinate(cell)) for cell in comment.cells)
    return len(comment.cells) == len(first.cells) and (delimiter != " " or known > 1)


def _is_numbered(rows: list[Row], source: Source) -> bool:
    """Whether the first row names the columns by numbers, as pandas does."""
    first = rows[0].cells
    numeric = [j for j, cell in enumerate(first) if not is_text(cell)]
    names = [first[j] for j in numeric]
    if len(rows) < 2 or not all(map(INTEGER.fullmatch, names)):
        return False
    corner = next(j for j in range(len(first)) if any(row.cell(j) for row in rows))
    if is_text(first[corner]) and words.is_identifier(first[corner]):
        return True
    start = int(names[0])
    body = [row.cell(j) for row in rows[1:] for j in numeric]
    if not counts_up(names) or not (start == 0 or len(names) > 2 or (start, len(names)) == (1, 2)):
        unlike = 4 * sum(bool(INTEGER.fullmatch(cell)) for cell in body) < len(body)
        if source.key == "gains" and unlike and start >= 0 and len(set(names)) == len(names) > 1:
            source.guess("header", f"line {rows[0].line} is read as data", "header=false or true")
        return False
    if not any(map(INTEGER.fullmatch, body)):
        return True
    if start in (0, 1) and len(names) > 2 and not (source.is_whole and names[-1] in body):
        return True
    raise InputError(
        f"line {rows[0].line} ({', '.join(names[:5])}) could be data or column numbers. Set "
        f"{source.key}.header=false if it is data, or {source.key}.header=true."
    )
