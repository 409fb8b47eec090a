"""A sheet as named columns. Every column ends as data, as a label, or in a remark."""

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
from cfjax.files.site.source import Source, listed

_TRUTH = {"true": "1", "false": "0"}


@dataclass(eq=False)
class Column:
    """One column's cells, from the first row of data on."""

    number: int  # from 1
    name: str
    head: list[str]
    more: NDArray = field(default_factory=lambda: np.zeros(0))  # of a long file, as pandas read it

    def __str__(self) -> str:
        return f"column {self.number}" + f" ({self.name})" * bool(self.name)

    @functools.cached_property
    def coded(self) -> tuple[list[str], NDArray]:
        """Its cells, each once, and each row's place among those."""
        codes = np.zeros(0, int)
        others = []
        if len(self.more):
            import pandas

            # Only numbers can be NaN, and looking for it in text is slow.
            codes, others = pandas.factorize(self.more, use_na_sentinel=self.more.dtype == object)
        place: dict[str, int] = {}
        head = [place.setdefault(cell, len(place)) for cell in self.head]
        more = [place.setdefault(str(cell).strip(), len(place)) for cell in others]
        return list(place), np.concatenate([head, np.array(more, int)[codes]]).astype(int)

    @property
    def distinct(self) -> list[str]:
        """Its cells, each once."""
        return self.coded[0]

    @functools.cached_property
    def cells(self) -> list[str]:
        """All its cells."""
        return np.array(self.distinct, object)[self.coded[1]].tolist()

    def all(self, holds: Callable[[str], object]) -> bool:
        """Whether that holds of every cell. The first few usually tell."""
        return all(map(holds, self.head[:20])) and all(map(holds, self.distinct))

    @functools.cached_property
    def is_text(self) -> bool:
        """Whether it holds no number at all."""
        return self.all(text.is_text)

    @functools.cached_property
    def counts(self) -> bool:
        """Whether it holds only whole numbers from 0 on, as numbers of things are."""
        return self.all(
            lambda cell: type(x := text.number(cell, ".")) is float and x >= 0 and x % 1 == 0
        )

    @property
    def groups(self) -> bool:
        """Whether it is of text or whole numbers that repeat, and so names groups of rows."""
        return (self.is_text or self.counts) and 1 < len(self.distinct) < len(self.coded[1])


class Table(NamedTuple):
    """Columns of equal length."""

    columns: list[Column]
    lines: Any  # each row's
    named: bool  # it has a header
    decimal: str

    def numbers(self, columns: list[Column], source: Source) -> NDArray:
        """Return those columns' values, [rows, columns]. Text that means no link becomes NaN."""
        if not columns:
            raise InputError("it has no column of data. Check its header.")
        return np.array([self._values(column, source) for column in columns]).T

    def _values(self, column: Column, source: Source) -> NDArray:
        if self.decimal == "." and column.more.dtype != object and "_" not in "".join(column.head):
            with contextlib.suppress(ValueError):
                return np.append(list(map(float, column.head)), column.more)
        values = {cell: text.number(cell, self.decimal) for cell in column.distinct}
        for cell in (cell for cell, value in values.items() if value is None):
            blank = not cell or text.MISSING.fullmatch(cell.lower())
            if not {cell.lower(), "nan" if blank else ""} & source.no_link:
                found = f"{cell!r} is not a number" if cell else "a number is missing"
                other = (
                    f" If it means no link, set gains.no_link={'blank' if blank else repr(cell)}."
                )
                raise InputError(
                    f"line {self.lines[column.cells.index(cell)]}, {column}: {found}. Correct or "
                    f"delete it.{other * (source.key == 'gains')}"
                )
            values[cell] = np.nan
        return np.array(list(values.values()))[column.coded[1]]

    def identifier(self, kind: str) -> Column | None:
        """Return the column whose name says that it numbers the APs, devices or networks."""
        named = (
            c for c in self.columns if words.is_identifier(c.name) and words.kind(c.name) == kind
        )
        return next(named, None)

    def rows(self, chosen: list[int]) -> "Table":
        """Return the table of those rows."""
        columns = [Column(c.number, c.name, [c.cells[i] for i in chosen]) for c in self.columns]
        return self._replace(columns=columns, lines=[self.lines[i] for i in chosen])


def table_of(sheet: Sheet, source: Source) -> Table:
    """Return the columns below the header, or those that the key `columns` chooses."""
    if source.is_whole:
        rows = [Row(line, _as_digits(cells)) for line, cells in sheet.rows]
        sheet = sheet._replace(
            rows=rows,
            more=[np.array(_as_digits(x), object) if x.dtype == object else x for x in sheet.more],
        )
    names, rows = header.split(sheet, source)
    width = max(len(row.cells) for row in rows)
    if names is not None and len(names) == width - 1 and any(row.cell(width - 1) for row in rows):
        names = ["", *names]  # R leaves out the corner
    top = Row(0, names or [])
    lines = np.append([row.line for row in rows], sheet.more_lines).astype(int)
    columns = [
        Column(j + 1, top.cell(j), [row.cell(j) for row in rows], *sheet.more[j : j + 1])
        for j in range(len(sheet.more) or max(width, len(top.cells)))
    ]
    columns = [column for column in columns if column.name or not column.all(lambda cell: not cell)]

    def line_of(cell: str) -> int:
        return next(lines[c.cells.index(cell)] for c in columns if cell in c.distinct)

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
    if decimal or not sheet.delimiter:
        mark = "," if decimal == "comma" and sheet.delimiter else "."
    else:
        cells = [
            cell for c in columns for cell in (c.distinct if c.more.dtype == object else c.head)
        ]
        mark = text.decimal_mark(cells, line_of, sheet.delimiter, source.key)
    if source.keys.columns is not None:
        columns = _chosen(columns, source)
    return Table(columns, lines, names is not None, mark)


def _as_digits(cells: Iterable[str]) -> list[str]:
    return [_TRUTH.get(cell.lower(), cell) for cell in cells]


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
        if not (first := columns[0]).all(text.INTEGER.fullmatch):
            break
        if not (table.named and words.is_identifier(first.name)):
            if (
                len(first.cells) < 2
                or not text.counts_up(first.cells)
                or (source.is_whole and first.cells == ["0", "1"])
            ):
                break
            others = [cell for column in columns[1:] for cell in column.cells]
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
        source.by_label("columns", f"not data: {listed(unused)}")


def doubt_groups(table: Table, used: list[Column], source: Source, cure: str) -> None:
    """A column that numbers groups of rows may number networks, in a word that we do not know."""
    for column in table.columns if source.keys.columns is None else ():
        if (
            column not in used
            and column.counts
            and 1 < len(column.distinct) <= len(table.lines) / 2
        ):
            taken = f"all rows are taken as one network, though {column} repeats its numbers"
            source.guess("columns", taken, f"columns={cure}, or name that column network")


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
