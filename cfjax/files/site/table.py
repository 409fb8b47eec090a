"""A sheet as named columns. Every column ends as data, as a label, or in a remark."""

import fnmatch
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.formats.contents import Row, Sheet
from cfjax.files.site import header, words
from cfjax.files.site.source import Source, listed

_TRUTH = {"true": "1", "false": "0"}


class Column(NamedTuple):
    """One column's cells, from the first row of data on."""

    number: int  # from 1
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.number}" + f" ({self.name})" * bool(self.name)

    @property
    def is_text(self) -> bool:
        """Whether it holds no number at all."""
        return all(map(text.is_text, self.cells))


class Table(NamedTuple):
    """Columns of equal length."""

    columns: list[Column]
    lines: list[int]
    named: bool  # it has a header
    decimal: str

    def numbers(self, columns: list[Column]) -> NDArray:
        """Return those columns' values, [rows, columns]."""
        if not columns:
            raise InputError("it has no column of data. Check its header.")
        return np.array(
            [[self._value(column, i) for column in columns] for i in range(len(self.lines))]
        )

    def _value(self, column: Column, row: int) -> complex:
        cell = column.cells[row]
        if (value := text.number(cell, self.decimal)) is None:
            found = f"{cell!r} is not a number" if cell else "a number is missing"
            raise InputError(f"line {self.lines[row]}, {column}: {found}. Correct or delete it.")
        return value

    def identifier(self, kind: str) -> Column | None:
        """Return the column whose name says that it numbers the APs, devices or networks."""
        named = (
            c for c in self.columns if words.is_identifier(c.name) and words.kind(c.name) == kind
        )
        return next(named, None)

    def rows(self, chosen: list[int]) -> "Table":
        """Return the table of those rows."""
        columns = [c._replace(cells=[c.cells[i] for i in chosen]) for c in self.columns]
        return self._replace(columns=columns, lines=[self.lines[i] for i in chosen])


def table_of(sheet: Sheet, source: Source) -> Table:
    """Return the columns below the header, or those that the key `columns` chooses."""
    if source.is_whole:
        rows = [Row(line, [_TRUTH.get(c.lower(), c) for c in cells]) for line, cells in sheet.rows]
        sheet = sheet._replace(rows=rows)
    names, rows = header.split(sheet, source)
    width = max(len(row.cells) for row in rows)
    if names is not None and len(names) == width - 1 and any(row.cell(width - 1) for row in rows):
        names = ["", *names]  # R leaves out the corner
    top = Row(0, names or [])
    columns = [
        Column(j + 1, top.cell(j), [row.cell(j) for row in rows])
        for j in range(max(width, len(top.cells)))
    ]
    columns = [column for column in columns if column.name or any(column.cells)]
    for column in (column for column in columns if column.is_text):
        for row, cell in zip(rows, column.cells, strict=True):
            if words.is_summary(cell) and not re.search(r"\d", cell):
                raise InputError(f"line {row.line} is a summary, not data. Delete it.")
    if source.keys.columns is not None:
        columns = _chosen(columns, source)

    decimal = source.keys.decimal
    check_choice(f"{source.key}.decimal", decimal or "point", ("point", "comma"))
    if decimal or not sheet.delimiter:
        mark = "," if decimal == "comma" and sheet.delimiter else "."
    else:
        mark = text.decimal_mark(rows, sheet.delimiter, source.key)
    return Table(columns, [row.line for row in rows], names is not None, mark)


def _chosen(columns: list[Column], source: Source) -> list[Column]:
    chosen: list[Column] = []
    for wanted in source.keys.columns or ():
        found = [c for c in columns if c.name == wanted or fnmatch.fnmatchcase(c.name, wanted)]
        if not (found := found or [c for c in columns if str(c.number) == wanted]):
            known = listed([column.name or str(column.number) for column in columns])
            raise InputError(
                f"it has no column {wanted}. Set {source.key}.columns to some of: {known}."
            )
        chosen += [column for column in found if column not in chosen]
    return chosen


def without_row_numbers(table: Table, columns: list[Column], source: Source) -> list[Column]:
    """Leave out the leading columns of whole numbers that only count the rows."""
    while len(columns) > 1 and source.keys.columns is None:
        first, others = columns[0], [cell for column in columns[1:] for cell in column.cells]
        if not all(map(text.INTEGER.fullmatch, first.cells)):
            break
        if not (table.named and words.is_identifier(first.name)):
            if (
                len(first.cells) < 2
                or not text.counts_up(first.cells)
                or (source.is_whole and first.cells == ["0", "1"])
            ):
                break
            doubtful = int(first.cells[0]) not in (0, 1) or (
                source.is_whole and first.cells[-1] in others
            )
            if doubtful and all(map(text.INTEGER.fullmatch, others)):
                raise InputError(
                    f"its first column ({', '.join(first.cells[:2])}, ...) could be data or row "
                    f"numbers. List the columns of data in {source.key}.columns; [*] is all."
                )
        columns = columns[1:]
    return columns


def leave_out(table: Table, used: list[Column], source: Source) -> None:
    """Say which columns are not data."""
    if unused := [str(column) for column in table.columns if column not in used]:
        source.remarks.append(f"not data: {listed(unused)}")


def by_network(table: Table) -> list[Table]:
    """Split a table whose networks are stacked, by the column that numbers them."""
    if (column := table.identifier("network")) is None:
        return [table]
    groups: dict[str, list[int]] = {}
    for row, name in enumerate(column.cells):
        groups.setdefault(name, []).append(row)
    if len(groups) == len(column.cells):  # one row each: these only name the rows
        return [table]
    if len({len(rows) for rows in groups.values()}) > 1:
        raise InputError(
            f"the networks of {column} differ in size. Save each size in its own file."
        )
    table = table._replace(columns=[other for other in table.columns if other is not column])
    return [table.rows(groups[name]) for name in sorted(groups, key=words.natural)]


def row_labels(table: Table, data: list[Column], source: Source) -> list[str] | None:
    """Return the names of the rows, if some column gives each its own."""
    for column in table.columns:
        named = (
            column.name
            and words.is_identifier(column.name)
            and "unnamed" not in column.name.lower()
        )
        if column not in data and (named or column.is_text):
            if len(set(column.cells)) == len(column.cells):
                return column.cells
            if named and words.kind(column.name) != "network":
                source.warnings.append(f"{column} repeats a name, but each row counts as its own.")
    return None
