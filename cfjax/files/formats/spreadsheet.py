"""xlsx, xls and ods. Each sheet is a variable."""

import functools
from pathlib import Path
from typing import Any

from cfjax.files.formats import text
from cfjax.files.formats.contents import Row, Sheet, Variable, Variables


def variables(path: Path) -> Variables:
    """Return the sheets that are not empty."""
    import python_calamine as calamine

    try:
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
            sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except calamine.CalamineError as error:
        raise ValueError(error) from None
    found = {sheet.name: sheet for sheet in sheets if sheet.height}
    return {
        name: Variable((x.height, x.width), functools.partial(_cells, x), alias=_is_notes(x))
        for name, x in found.items()
    }


def _is_notes(sheet: Any) -> bool:
    return all(text.is_text(str(value)) for row in sheet.iter_rows() for value in row)


def _cells(sheet: Any) -> Sheet:
    def written(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer()
        return text.respelt(str(int(value) if whole else value)).strip()

    lines = enumerate(sheet.to_python(skip_empty_area=False), 1)
    rows = [Row(line, [written(value) for value in values]) for line, values in lines]
    return Sheet([row for row in rows if any(row.cells)])
