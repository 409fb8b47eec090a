"""Reading xlsx, xls and ods spreadsheets. Each sheet is one variable, a table of text cells."""

import functools
from pathlib import Path
from typing import Any

from cfjax.files.formats import text
from cfjax.files.formats.contents import Row, Sheet, Variable, Variables


def variables(path: Path) -> Variables:
    """Return the sheets that are not empty, by name."""
    import python_calamine as calamine

    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except calamine.CalamineError as error:
        raise ValueError(error) from None
    nonempty = {sheet.name: sheet for sheet in sheets if sheet.height}
    return {
        name: Variable(
            (sheet.height, sheet.width),
            functools.partial(_read_sheet, sheet),
            by_name_only=_is_notes(sheet),
        )
        for name, sheet in nonempty.items()
    }


def _is_notes(sheet: Any) -> bool:
    """Return whether a sheet holds only text, and so no data."""
    return all(text.is_text(str(value)) for row in sheet.iter_rows() for value in row)


def _read_sheet(sheet: Any) -> Sheet:
    """Return the rows that are not blank, with each value as text, as in a CSV file."""

    def as_text(value: Any) -> str:
        is_integer = isinstance(value, float) and value.is_integer()
        return text.normalise_characters(str(int(value) if is_integer else value)).strip()

    lines = enumerate(sheet.to_python(skip_empty_area=False), 1)
    rows = [Row(line, [as_text(value) for value in values]) for line, values in lines]
    return Sheet([row for row in rows if any(row.cells)])
