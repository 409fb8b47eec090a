"""Turns the sheet of a CSV file or spreadsheet into named columns.

The readers of wide tables, long tables, positions and pilots all start from a `Table`, and share
the steps defined here. They drop no column silently: each is used as data, used as a label, or
named in a remark to the user.
"""

import contextlib
import fnmatch
import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.formats.contents import Row, Sheet
from cfjax.files.site import header, words
from cfjax.files.site.source import Source, join_names

_BOOLEAN_DIGITS = {"true": "1", "false": "0"}


@dataclass(eq=False)
class Column:
    """The cells of one column, from the first row of data on. Columns are compared by identity."""

    number: int  # Its position in the file, counted from 1.
    name: str  # Its header, or "" if it has none.
    head: list[str]  # Its first cells as text, which in a short file are all of them.
    # The remaining cells of a long file, as pandas has read them: either numbers or text.
    tail: NDArray = field(default_factory=lambda: np.zeros(0))

    def __str__(self) -> str:
        return f"column {self.number} ({self.name})" if self.name else f"column {self.number}"

    @functools.cached_property
    def factorised(self) -> tuple[list[str], NDArray]:
        """Return the distinct cells in order of appearance, and each row's index into that list."""
        tail_codes = np.zeros(0, int)
        tail_distinct = []
        if len(self.tail):
            import pandas

            # Only numbers can be NaN, and looking for it in text is slow.
            tail_codes, tail_distinct = pandas.factorize(
                self.tail, use_na_sentinel=self.tail.dtype == object
            )
        code_of: dict[str, int] = {}
        head_codes = [code_of.setdefault(cell, len(code_of)) for cell in self.head]
        recoding = [code_of.setdefault(str(cell).strip(), len(code_of)) for cell in tail_distinct]
        return (
            list(code_of),
            np.concatenate([head_codes, np.array(recoding, int)[tail_codes]]).astype(int),
        )

    @property
    def distinct(self) -> list[str]:
        """Return the distinct cells, in order of appearance."""
        return self.factorised[0]

    @functools.cached_property
    def cells(self) -> list[str]:
        """Return every row's cell as text."""
        return np.array(self.distinct, object)[self.factorised[1]].tolist()

    def all(self, predicate: Callable[[str], object]) -> bool:
        """Return whether every cell satisfies the predicate.

        The first few cells are tried by themselves, because they usually decide it cheaply.
        """
        return all(map(predicate, self.head[:20])) and all(map(predicate, self.distinct))

    @functools.cached_property
    def is_text(self) -> bool:
        """Return whether the column holds no number at all."""
        return self.all(text.is_text)

    @functools.cached_property
    def is_non_negative_integer(self) -> bool:
        """Return whether the column holds only non-negative integers, as a column of IDs may."""

        def is_non_negative_integer(cell: str) -> bool:
            value = text.parse_number(cell, ".")
            return type(value) is float and value >= 0 and value % 1 == 0

        return self.all(is_non_negative_integer)

    @property
    def is_categorical(self) -> bool:
        """Return whether the column divides the rows into groups.

        It does if it holds text or non-negative integers, which repeat but are not all the same.
        """
        return (self.is_text or self.is_non_negative_integer) and 1 < len(self.distinct) < len(
            self.factorised[1]
        )


class Table(NamedTuple):
    """The data of a sheet, as columns of equal length."""

    columns: list[Column]
    lines: Any  # Each row's line number in the file, for messages.
    has_header: bool  # Whether the table has a header.
    decimal: str  # The decimal mark, "." or ",".

    def numbers(self, columns: list[Column], source: Source) -> NDArray:
        """Return the values of those columns, [rows, columns].

        A cell that is not a number is refused, unless `gains.no_link` lists it. It is then NaN.
        """
        if not columns:
            raise InputError("it has no column of data. Check its header.")
        return np.array([self._parse_column(column, source) for column in columns]).T

    def _parse_column(self, column: Column, source: Source) -> NDArray:
        # Try the fast way first. It is skipped for "1_000", which `float` would accept.
        if self.decimal == "." and column.tail.dtype != object and "_" not in "".join(column.head):
            with contextlib.suppress(ValueError):
                return np.append(list(map(float, column.head)), column.tail)
        values = {cell: text.parse_number(cell, self.decimal) for cell in column.distinct}
        for cell in (cell for cell, value in values.items() if value is None):
            is_blank = not cell or text.MISSING.fullmatch(cell.lower())
            if not {cell.lower(), "nan" if is_blank else ""} & source.no_link:
                fault = f"{cell!r} is not a number" if cell else "a number is missing"
                no_link_help = (
                    " If it means no link, set "
                    f"gains.no_link={'blank' if is_blank else repr(cell)}."
                )
                raise InputError(
                    f"line {self.lines[column.cells.index(cell)]}, {column}: {fault}. Correct or "
                    f"delete it.{no_link_help if source.key == 'gains' else ''}"
                )
            values[cell] = np.nan
        return np.array(list(values.values()))[column.factorised[1]]

    def id_column(self, kind: str) -> Column | None:
        """Return the first column whose name, such as "ue_id", says that it holds IDs of a kind.

        Args:
            kind: "ap", "device" or "network".
        """
        matches = (
            column
            for column in self.columns
            if words.is_identifier(column.name) and words.kind(column.name) == kind
        )
        return next(matches, None)

    def rows(self, indices: list[int]) -> "Table":
        """Return a table of only the rows at these indices."""
        columns = [
            Column(column.number, column.name, [column.cells[i] for i in indices])
            for column in self.columns
        ]
        return self._replace(columns=columns, lines=[self.lines[i] for i in indices])


def from_sheet(sheet: Sheet, source: Source) -> Table:
    """Build a table from a sheet, by finding its header and its decimal mark.

    Empty columns are dropped, and a summary row such as "Total" is refused. If the `columns` key is
    set, the table has only those columns. For pilots and clusters, true and false become 1 and 0.
    """
    if source.has_integer_data:
        rows = [Row(line, _booleans_to_digits(cells)) for line, cells in sheet.rows]
        sheet = sheet._replace(
            rows=rows,
            tail_columns=[
                np.array(_booleans_to_digits(tail), object) if tail.dtype == object else tail
                for tail in sheet.tail_columns
            ],
        )
    names, rows = header.split(sheet, source)
    width = max(len(row.cells) for row in rows)
    if names is not None and len(names) == width - 1 and any(row.cell(width - 1) for row in rows):
        names = ["", *names]  # The R language writes no header cell above the row names.
    header_row = Row(0, names or [])
    lines = np.append([row.line for row in rows], sheet.tail_lines).astype(int)
    columns = [
        Column(
            j + 1, header_row.cell(j), [row.cell(j) for row in rows], *sheet.tail_columns[j : j + 1]
        )
        for j in range(len(sheet.tail_columns) or max(width, len(header_row.cells)))
    ]
    columns = [column for column in columns if column.name or not column.all(lambda cell: not cell)]

    def line_of(cell: str) -> int:
        return next(
            lines[column.cells.index(cell)] for column in columns if cell in column.distinct
        )

    for column in (column for column in columns if column.is_text):
        for cell in column.distinct:
            if not re.search(r"\d", cell) and words.is_summary(cell):
                raise InputError(f"line {line_of(cell)} is a summary, not data. Delete it.")
    if "nan" in source.no_link and (skipped := lines[-1] - lines[0] + 1 - len(lines)):
        source.warnings.append(
            f"{skipped} blank lines are left out, not read as rows without links."
        )

    decimal = source.keys.decimal
    check_choice(f"{source.key}.decimal", decimal or "point", ("point", "comma"))
    # A spreadsheet has no delimiter, and its numbers always have a decimal point.
    if decimal or not sheet.delimiter:
        decimal_mark = "," if decimal == "comma" and sheet.delimiter else "."
    else:
        cells = [
            cell
            for column in columns
            for cell in (column.distinct if column.tail.dtype == object else column.head)
        ]
        decimal_mark = text.infer_decimal_mark(cells, line_of, sheet.delimiter, source.key)
    if source.keys.columns is not None:
        columns = _select_columns(columns, source)
    return Table(columns, lines, names is not None, decimal_mark)


def _booleans_to_digits(cells: Iterable[str]) -> list[str]:
    return [_BOOLEAN_DIGITS.get(cell.lower(), cell) for cell in cells]


def _select_columns(columns: list[Column], source: Source) -> list[Column]:
    """Return the columns that the `columns` key lists by name, pattern or number, in its order."""
    selected: list[Column] = []
    for pattern in source.keys.columns or ():
        matches = [
            column
            for column in columns
            if column.name == pattern or fnmatch.fnmatchcase(column.name, pattern)
        ]
        if not (
            matches := matches or [column for column in columns if str(column.number) == pattern]
        ):
            available = join_names([column.name or str(column.number) for column in columns])
            raise InputError(
                f"it has no column {pattern}. Set {source.key}.columns to some of: {available}."
            )
        selected += [column for column in matches if column not in selected]
    return selected


def without_row_numbers(table: Table, columns: list[Column], source: Source) -> list[Column]:
    """Return `columns` without the leading ones that only number the rows.

    Such a column holds integers, and either has a name such as "id" or counts up in steps of 1. One
    that could equally be data is refused. Nothing is removed if the `columns` key is set.
    """
    while len(columns) > 1 and source.keys.columns is None:
        first = columns[0]
        if not first.all(text.INTEGER.fullmatch):
            break
        if not (table.has_header and words.is_identifier(first.name)):
            if (
                len(first.cells) < 2
                or not text.are_consecutive_integers(first.cells)
                or (source.has_integer_data and first.cells == ["0", "1"])
            ):
                break
            other_cells = [cell for column in columns[1:] for cell in column.cells]
            could_be_data = int(first.cells[0]) not in (0, 1) or (
                source.has_integer_data and first.cells[-1] in other_cells
            )
            if could_be_data and all(map(text.INTEGER.fullmatch, other_cells)):
                raise InputError(
                    f"its first column ({', '.join(first.cells[:2])}, ...) could be data or row "
                    f"numbers. List the columns of data in {source.key}.columns; [*] reads all."
                )
        columns = columns[1:]
    return columns


def note_unused_columns(table: Table, used: list[Column], source: Source) -> None:
    """Add a remark that names the columns which are not in `used`, and so are not read as data."""
    if unused := [str(column) for column in table.columns if column not in used]:
        source.settle_by_labels("columns", f"not data: {join_names(unused)}")


def warn_of_possible_networks(
    table: Table, used: list[Column], source: Source, suggestion: str
) -> None:
    """Warn of an unused column of repeating integers, which may number networks by another name.

    Args:
        used: the columns that are read as data.
        suggestion: the value that the warning suggests for the `columns` key. There is no warning
            if that key is set.
    """
    for column in table.columns if source.keys.columns is None else ():
        if (
            column not in used
            and column.is_non_negative_integer
            and 1 < len(column.distinct) <= len(table.lines) / 2
        ):
            assumption = f"all rows are taken as one network, though {column} repeats its numbers"
            source.record_guess(
                "columns", assumption, f"columns={suggestion}, or name that column network"
            )


def split_by_network(table: Table) -> list[Table]:
    """Split a table into one per network, if it has a column that names each row's network.

    The tables are sorted by the networks' names, and do not include that column. A table without
    such a column is returned as the only element.
    """
    if (column := table.id_column("network")) is None:
        return [table]
    rows_by_network: dict[str, list[int]] = {}
    for row, name in enumerate(column.cells):
        rows_by_network.setdefault(name, []).append(row)
    if len(rows_by_network) == len(column.cells):  # No name repeats, so they only label the rows.
        return [table]
    if len({len(rows) for rows in rows_by_network.values()}) > 1:
        raise InputError(
            f"the networks of {column} differ in size. Save each size in its own file."
        )
    table = table._replace(columns=[other for other in table.columns if other is not column])
    return [
        table.rows(rows_by_network[name])
        for name in sorted(rows_by_network, key=words.natural_sort_key)
    ]


def row_labels(table: Table, data_columns: list[Column], source: Source) -> list[str] | None:
    """Return the rows' names, or None if no column gives each row a name of its own.

    The names come from the first such column that is not data, and that holds text or is named as
    an ID.
    """
    for column in table.columns:
        is_id_column = (
            column.name
            and words.is_identifier(column.name)
            and "unnamed" not in column.name.lower()
        )
        if column not in data_columns and (is_id_column or column.is_text):
            if len(set(column.cells)) == len(column.cells):
                return column.cells
            if is_id_column and words.kind(column.name) != "network":
                source.warnings.append(f"{column} repeats a name, but each row is read separately.")
    return None
