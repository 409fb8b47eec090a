"""The records in which the readers return a file's contents, whatever its format.

A file is a set of named `Variable`s. Loading one gives a `LabelledArray` array, or a `Sheet` of
cells.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray


class LabelledArray(NamedTuple):
    """An array with the metadata that its file gives."""

    values: NDArray
    axes: tuple[str, ...] = ()  # the name of each axis, or "" for an axis without one
    unit: str = ""
    matlab: bool = False  # whether it comes from MATLAB or Octave
    names: tuple[list[str], ...] = ()  # for each axis, the names of its entries, or an empty list


class Row(NamedTuple):
    """A row of a table that is not blank."""

    line: int  # its line number in the file, counted from 1
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in `column`, counted from 0, or "" if the row is too short to have it."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The cells of a text file or of one sheet of a spreadsheet.

    For speed, only the first lines of a long text file become `rows`. The rest is held by column.
    """

    rows: list[Row]
    delimiter: str = ""  # empty for a spreadsheet, whose decimal mark is always a point
    comment: Row | None = None  # the last comment above the rows, where NumPy writes a header
    tail_columns: Sequence[
        NDArray
    ] = ()  # the columns of the rest of a long file, as numbers or as text
    tail_lines: Any = ()  # the line number of each row of those columns


class Variable(NamedTuple):
    """An array or a table in a file, which is read only when `load` is called."""

    shape: tuple[int, ...]  # empty if it is unknown before loading, as for a CSV file
    load: Callable[[], LabelledArray | Sheet]
    boolean: bool = False  # whether it holds true and false, as a mask does
    # Whether it is passed over when cfjax picks a variable for the user. That applies to a second
    # name for the same array, to an axis's coordinates, and to a sheet of notes.
    by_name_only: bool = False
    # A function that reads only the given slices, if the format allows that.
    read_slices: Callable[[tuple[slice, ...]], LabelledArray] | None = None


Variables = dict[str, Variable]  # by name, which is "" for a file's only, unnamed variable


def from_matlab(shape: tuple[int, ...], load: Callable[[], NDArray], boolean: bool) -> Variable:
    """Return a `Variable` whose array, read by `load`, is marked as from MATLAB or Octave."""
    return Variable(shape, lambda: LabelledArray(load(), matlab=True), boolean)
