"""What a file can hold."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Labelled(NamedTuple):
    """An array with all that its file says about it."""

    values: NDArray
    axes: tuple[str, ...] = ()
    unit: str = ""
    matlab: bool = False  # or Octave
    names: tuple[list[str], ...] = ()  # along each axis; empty where it has none


class Row(NamedTuple):
    """A line that is not blank."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, counted from 0; a short row's last ones are empty."""
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """The cells of a text file or a spreadsheet."""

    rows: list[Row]
    delimiter: str = ""  # none in a spreadsheet, whose numbers all have a decimal point
    comment: Row | None = None  # the last before the first row, where NumPy puts a header
    # The rest of a long file, by column, as numbers or else as text; and its rows' lines.
    more: Sequence[NDArray] = ()
    more_lines: Any = ()


class Variable(NamedTuple):
    """Something that has been found but not loaded."""

    shape: tuple[int, ...]
    load: Callable[[], Labelled | Sheet]
    boolean: bool = False
    alias: bool = False  # read only if it is named: a second name, an axis's coordinates, notes
    part: Callable[[tuple[slice, ...]], Labelled] | None = None  # reads only those slices


Variables = dict[str, Variable]


def from_matlab(shape: tuple[int, ...], load: Callable[[], NDArray], boolean: bool) -> Variable:
    """Return a variable of MATLAB or Octave."""
    return Variable(shape, lambda: Labelled(load(), matlab=True), boolean)
