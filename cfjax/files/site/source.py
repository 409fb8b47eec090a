"""Opens one input file, chooses the variable to read, and records how it was interpreted.

Every reader in this package takes a `Source`. A variable is one of the arrays or sheets that a file
holds. The readers' messages begin in lower case and call the file "it", because the file's path is
put in front of them before they reach the user.
"""

import contextlib
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import detection
from cfjax.files.formats.contents import LabelledArray, Row, Sheet, Variable, Variables
from cfjax.files.site import words
from cfjax.settings import ArrayFile

MAX_NUMBERS = 2**28  # The size of the largest array that is loaded, which is 2 GiB in float64.
# What the libraries that read the various formats raise for a damaged file.
_READ_ERRORS = (
    OSError,
    ValueError,
    TypeError,
    EOFError,
    LookupError,
    zipfile.BadZipFile,
    zlib.error,
)
_MAX_NAMES_IN_MESSAGE = 12


class SiteArray(NamedTuple):
    """An array with its axes in the simulator's order, and the file's names along those axes."""

    values: NDArray
    # By axis, such as "ap" or "device": the name of each entry, if the file gives names.
    labels: dict[str, list[str]] = {}  # noqa: RUF012


@dataclass
class Source:
    """The file of one config section, with a record of how it was read.

    Reading a file involves choices, such as the order of its axes. Each is settled by a config key,
    else by the file's labels, else by a default or a guess.
    """

    key: str  # The name of the config section, such as "gains".
    keys: ArrayFile  # That section's settings.
    uses_heights: bool = True  # Whether the run's models use the heights of APs and devices.
    # Notes for the user on whatever was left out, transposed or converted.
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For each choice that no key settled, such as "axes": "its labels" or "a guess".
    settled: dict[str, str] = field(default_factory=dict)

    def settle_by_labels(self, choice: str, remark: str = "") -> None:
        """Record that the file's labels settled a choice, unless it is already marked a guess."""
        self.settled.setdefault(choice, "its labels")
        if remark:
            self.remarks.append(remark)

    def record_guess(self, choice: str, assumption: str, remedy: str) -> None:
        """Record that a choice was guessed, and add a warning that says how to settle it.

        Args:
            choice: what was decided, such as "axes" or "unit". A guess about "heights" gives no
                warning if the run does not use heights.
            assumption: a clause that says what was assumed.
            remedy: the key that settles the choice, without its section, and then any advice.
        """
        self.settled[choice] = "a guess"
        if choice != "heights" or self.uses_heights:
            self.warnings.append(
                f"{assumption}, which is a guess. Settle it with {self.key}.{remedy}."
            )

    @property
    def has_integer_data(self) -> bool:
        """Return whether the data may be small integers, which look like row or column numbers."""
        return self.key in ("pilots", "clusters", "groups")

    @property
    def no_link(self) -> set[str]:
        """Return the markers in `gains.no_link` as lower-case text, with "nan" for a blank cell."""
        markers = (value.strip().lower() for value in getattr(self.keys, "no_link", None) or ())
        return {"nan" if value in ("", "blank", ".nan") else value for value in markers}

    @contextlib.contextmanager
    def prefix_errors(self) -> Iterator[None]:
        """Put the file's key and path in front of any `InputError` raised in the `with` block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.key}.path={self.keys.path}: {error}") from None

    @contextlib.contextmanager
    def open_variable(self) -> Iterator[Variable]:
        """Open the file and yield the variable to read, which is valid inside the `with` block.

        An error from reading a damaged file is raised as `InputError`.
        """
        path = Path(str(self.keys.path)).expanduser()
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        try:
            with contextlib.ExitStack() as stack:
                variables = detection.variables(path, stack)
                yield self._join_coordinate_vectors(variables) or self._choose_variable(variables)
        except InputError:
            raise
        except _READ_ERRORS as error:
            raise InputError(f"it cannot be read ({error}). Save or copy it again.") from None

    def load(self) -> LabelledArray | Sheet:
        """Open the file and return its array or sheet, as `load_variable` does."""
        with self.open_variable() as variable:
            return self.load_variable(variable)

    def load_variable(self, variable: Variable) -> LabelledArray | Sheet:
        """Load the whole of a variable that `open_variable` has yielded.

        An array is converted to float64 or complex128, and the `columns` key is applied to it.
        """
        if math.prod(variable.shape) > MAX_NUMBERS:
            raise InputError(
                f"its array {list(variable.shape)} is over the limit of {MAX_NUMBERS:,} "
                "numbers. Split it by network into several files."
            )
        content = variable.load()
        if isinstance(content, Sheet):
            return content
        values = np.array(content.values, complex if content.values.dtype.kind == "c" else float)
        for name in "decimal", "header":
            if getattr(self.keys, name) is not None:
                self.warnings.append(f"{self.key}.{name} has no effect, since it is not a table.")
        return content._replace(values=self._select_columns(values))

    def _select_columns(self, values: NDArray) -> NDArray:
        """Return the entries of the last axis that the `columns` key lists, counted from 1."""
        if (column_numbers := self.keys.columns) is None:
            return values
        count = values.shape[-1] if values.ndim > 1 else 0
        if not all(number.isdecimal() and 1 <= int(number) <= count for number in column_numbers):
            raise InputError(
                f"its columns have no names. Set {self.key}.columns to numbers from 1 to {count}."
            )
        return values[..., [int(number) - 1 for number in column_numbers]]

    def _join_coordinate_vectors(self, variables: Variables) -> Variable | None:
        """Join separate variables with names such as x, y and z into a table of positions.

        This applies only to a position file that holds no matrix, and only if the `variable` key is
        not set. Otherwise the result is None.
        """
        if not self.key.endswith("_positions") or self.keys.variable is not None:
            return None
        non_scalars = {name: var for name, var in variables.items() if math.prod(var.shape) > 1}
        coordinates = {name: var for name, var in non_scalars.items() if words.coordinate(name)}
        # Of ap_x and ue_x, for example, prefer the one for the kind of point that is being read.
        selected = {
            name: var
            for name, var in coordinates.items()
            if f"{words.kind(name)}_positions" == self.key
        } or coordinates
        all_vectors = all(math.prod(var.shape) == max(var.shape) for var in non_scalars.values())
        if (
            not all_vectors
            or len(selected) < 2
            or len({max(var.shape) for var in selected.values()}) > 1
        ):
            return None
        arrays = {name: cast(LabelledArray, var.load()) for name, var in selected.items()}
        header = [
            f"{name} ({array.unit})" if array.unit else name for name, array in arrays.items()
        ]
        rows = (
            np.transpose([array.values.ravel() for array in arrays.values()]).astype(str).tolist()
        )
        self.remarks.append(f"{join_names(list(selected))} are read as columns")
        return Variable((), lambda: Sheet([Row(*row) for row in enumerate([header, *rows])]))

    def _choose_variable(self, variables: Variables) -> Variable:
        """Return the variable that the `variable` key names, or else the only plausible one."""
        requested = self.keys.variable
        key = self.key
        if not variables:
            raise InputError("it holds no numeric array. Save a matrix of numbers.")
        if "" in variables:  # The format holds a single array or sheet, which has no name.
            if requested is not None:
                self.warnings.append(f"{key}.variable has no effect, since it holds one array.")
            return variables[""]
        # A MATLAB cell has two names, such as c{3} and c{1,2}. Only the first is listed.
        distinct = {
            name: var for name, var in variables.items() if "," not in name or not var.by_name_only
        }
        listing = join_names([f"{name} {list(var.shape)}" for name, var in distinct.items()])
        if requested is not None:
            for name in variables:
                if name.replace("/", ".") == requested.strip("/").replace("/", "."):
                    return variables[name]
            # The name of a whole cell array selects all its cells, stacked along a new first axis.
            # For example, "beta" selects "beta{1}", "beta{2}" and so on.
            cells = [
                var
                for name, var in distinct.items()
                if re.fullmatch(rf"{re.escape(requested)}\{{\d+}}", name)
            ]
            if len({cell.shape for cell in cells}) == 1:
                # That axis is the network, except in a file of draws, which may have no such axis.
                is_draw_file = key == "channels"
                remark = (
                    "its cells make up the first axis" if is_draw_file else "each cell is a network"
                )
                self.remarks.append(remark)
                arrays = (cast(LabelledArray, cell.load()).values for cell in cells)
                return Variable(
                    (len(cells), *cells[0].shape),
                    lambda: LabelledArray(np.array([*arrays]), matlab=is_draw_file),
                )
            raise InputError(f"it has no {key}.variable={requested}. It holds: {listing}.")

        # Scalars such as M and K, and masks, are often saved beside the array. Each of these tests
        # narrows the candidates, unless it would leave none.
        candidates = list(distinct)
        for is_plausible in (
            lambda name: not variables[name].by_name_only,
            lambda name: math.prod(variables[name].shape) > 1,
            lambda name: key == "clusters" or not variables[name].boolean,
            lambda name: f"{words.kind(name)}_positions" == key,
        ):
            candidates = list(filter(is_plausible, candidates)) or candidates
        if len(candidates) > 1:
            raise InputError(f"it holds several arrays: {listing}. Name one with {key}.variable=.")
        if ignored := [name for name in distinct if name != candidates[0]]:
            self.remarks.append(f"{candidates[0]} is read, and not {join_names(ignored)}")
        return variables[candidates[0]]


def join_names(names: list[str]) -> str:
    """Join names with commas for a message, ending a long list with a count of the rest."""
    left_out = len(names) - _MAX_NAMES_IN_MESSAGE
    suffix = f" and {left_out} more" if left_out > 0 else ""
    return ", ".join(names[:_MAX_NAMES_IN_MESSAGE]) + suffix


def refuse_invalid(is_invalid: NDArray, description: str, remedy: str) -> None:
    """Raise `InputError` with the index of the first invalid entry, if there is one.

    Args:
        is_invalid: a mask whose first axis is the network. If there is only one network, the
            reported index omits that axis.
        description: what an invalid entry is, as in "a negative gain".
        remedy: a sentence that says how to correct it.
    """
    if is_invalid.any():
        index = [int(i) for i in np.unravel_index(is_invalid.argmax(), is_invalid.shape)]
        if len(is_invalid) == 1:
            index = index[1:]
        raise InputError(f"it holds {description} at index {index}, counted from 0. {remedy}")
