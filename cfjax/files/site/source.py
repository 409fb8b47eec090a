"""One input file: choosing its variable, and keeping account of how it was read."""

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
from cfjax.files.formats.contents import Labelled, Row, Sheet, Variable, Variables
from cfjax.files.site import words
from cfjax.settings import ArrayFile

MAX_NUMBERS = 2**28  # 2 GiB in float64
_UNREADABLE = (
    OSError,
    ValueError,
    TypeError,
    EOFError,
    LookupError,
    zipfile.BadZipFile,
    zlib.error,
)
_LISTED = 12


class Read(NamedTuple):
    """An array in the engine's order of axes, with the file's own names along them."""

    values: NDArray
    labels: dict[str, list[str]] = {}  # noqa: RUF012  # by "ap" and "device"


@dataclass
class Source:
    """A file in one role. Whatever is left out, turned or converted goes into `remarks`.

    A choice, such as the order of axes, is settled by a key, else by a label, else by a guess.
    """

    key: str  # the config section
    keys: ArrayFile
    uses_heights: bool = True  # the run's model does
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settled: dict[str, str] = field(default_factory=dict)  # what settled each choice, if no key

    def by_label(self, choice: str, remark: str = "") -> None:
        """Note that the file itself settled a choice."""
        self.settled.setdefault(choice, "its labels")
        self.remarks += [remark] * bool(remark)

    def guess(self, choice: str, taken: str, cure: str) -> None:
        """Warn of a guess. `cure` starts with the name of the key that settles it."""
        self.settled[choice] = "a guess"
        if choice != "heights" or self.uses_heights:
            self.warnings.append(f"{taken}, which is a guess. Settle it with {self.key}.{cure}.")

    @property
    def is_whole(self) -> bool:
        """Whether small whole numbers are its data, and so easily taken for row numbers."""
        return self.key in ("pilots", "clusters")

    @property
    def no_link(self) -> set[str]:
        """The values that mean no link, as text. A blank is "nan"."""
        given = (value.strip().lower() for value in getattr(self.keys, "no_link", None) or ())
        return {"nan" if value in ("", "blank", ".nan") else value for value in given}

    @contextlib.contextmanager
    def naming(self) -> Iterator[None]:
        """Make a refusal say which file it is about."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.key}.path={self.keys.path}: {error}") from None

    @contextlib.contextmanager
    def opened(self) -> Iterator[Variable]:
        """Yield the chosen variable, while it can be read."""
        path = Path(str(self.keys.path)).expanduser()
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        try:
            with contextlib.ExitStack() as stack:
                variables = detection.variables(path, stack)
                yield self._coordinates(variables) or self._choose(variables)
        except InputError:
            raise
        except _UNREADABLE as error:
            raise InputError(f"it cannot be read ({error}). Save or copy it again.") from None

    def load(self) -> Labelled | Sheet:
        """Return the chosen variable. An array is float64 or complex128."""
        with self.opened() as variable:
            return self.loaded(variable)

    def loaded(self, variable: Variable) -> Labelled | Sheet:
        """Return all of an open variable."""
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
        return content._replace(values=self._columns(values))

    def _columns(self, values: NDArray) -> NDArray:
        if (chosen := self.keys.columns) is None:
            return values
        count = values.shape[-1] if values.ndim > 1 else 0
        if not all(name.isdecimal() and 1 <= int(name) <= count for name in chosen):
            raise InputError(
                f"its columns have no names. Set {self.key}.columns to numbers from 1 to {count}."
            )
        return values[..., [int(name) - 1 for name in chosen]]

    def _coordinates(self, variables: Variables) -> Variable | None:
        """Where a file holds only vectors, those named x, y and z are the columns of a table."""
        if not self.key.endswith("_positions") or self.keys.variable is not None:
            return None
        large = {name: x for name, x in variables.items() if math.prod(x.shape) > 1}
        named = {name: x for name, x in large.items() if words.coordinate(name)}
        own = {k: x for k, x in named.items() if f"{words.kind(k)}_positions" == self.key} or named
        vectors = all(math.prod(x.shape) == max(x.shape) for x in large.values())
        if not vectors or len(own) < 2 or len({max(x.shape) for x in own.values()}) > 1:
            return None
        arrays = {name: cast(Labelled, x.load()) for name, x in own.items()}
        header = [f"{name} ({x.unit})" if x.unit else name for name, x in arrays.items()]
        rows = np.transpose([x.values.ravel() for x in arrays.values()]).astype(str).tolist()
        self.remarks.append(f"{listed(list(own))} are read as columns")
        return Variable((), lambda: Sheet([Row(*row) for row in enumerate([header, *rows])]))

    def _choose(self, variables: Variables) -> Variable:
        wanted = self.keys.variable
        key = self.key
        if not variables:
            raise InputError("it holds no numeric array. Save a matrix of numbers.")
        if "" in variables:
            if wanted is not None:
                self.warnings.append(f"{key}.variable has no effect, since it holds one array.")
            return variables[""]
        distinct = {
            name: one for name, one in variables.items() if "," not in name or not one.alias
        }
        listing = listed([f"{name} {list(one.shape)}" for name, one in distinct.items()])
        if wanted is not None:
            for name in variables:
                if name.replace("/", ".") == wanted.strip("/").replace("/", "."):
                    return variables[name]
            cells = [
                x for k, x in distinct.items() if re.fullmatch(rf"{re.escape(wanted)}\{{\d+}}", k)
            ]
            if len({cell.shape for cell in cells}) == 1:
                # The first axis is the network in other files, but draws may come without one.
                of_draws = key == "channels"
                stacking = (
                    "its cells make up the first axis" if of_draws else "each cell is a network"
                )
                self.remarks.append(stacking)
                arrays = (cast(Labelled, cell.load()).values for cell in cells)
                return Variable(
                    (len(cells), *cells[0].shape),
                    lambda: Labelled(np.array([*arrays]), matlab=of_draws),
                )
            raise InputError(f"it has no {key}.variable={wanted}. It holds: {listing}.")

        # Single numbers such as M and K, and masks, are often saved beside the array.
        names = list(distinct)
        for likely in (
            lambda name: not variables[name].alias,
            lambda name: math.prod(variables[name].shape) > 1,
            lambda name: key == "clusters" or not variables[name].boolean,
            lambda name: f"{words.kind(name)}_positions" == key,
        ):
            names = list(filter(likely, names)) or names
        if len(names) > 1:
            raise InputError(f"it holds several arrays: {listing}. Name one with {key}.variable=.")
        if others := [name for name in distinct if name != names[0]]:
            self.remarks.append(f"{names[0]} is read, and not {listed(others)}")
        return variables[names[0]]


def listed(names: list[str]) -> str:
    """Join names for a message, leaving out the end of a long list."""
    more = f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
    return ", ".join(names[:_LISTED]) + more


def refuse(faults: NDArray, what: str, cure: str) -> None:
    """Name the first true entry of `faults`, whose first axis is the network."""
    if faults.any():
        place = [int(i) for i in np.unravel_index(faults.argmax(), faults.shape)]
        raise InputError(
            f"it holds {what} at index {place[len(faults) == 1 :]}, counted from 0. {cure}"
        )
