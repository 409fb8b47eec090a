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
    wide = [i for i in wordy if 2 * sum(map(bool, rows[i].cells)) > width]
    start, names = wordy[-1] + 1 if wordy else 0, None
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
    if not counts_up(names) or not (start == 0 or len(names) > 2 or (start, len(names)) == (1, 2)):
        return False
    body = [row.cell(j) for row in rows[1:] for j in numeric]
    if not any(map(INTEGER.fullmatch, body)):
        return True
    if start in (0, 1) and len(names) > 2 and not (source.is_whole and names[-1] in body):
        return True
    raise InputError(
        f"line {rows[0].line} ({', '.join(names[:5])}) could be data or column numbers. Set "
        f"{source.key}.header=false if it is data, or {source.key}.header=true."
    )
