"""Reading Octave's own two formats, text and HDF5.

Arrays inside structs and cell arrays are named as in the module `matlab`. A text file is a sequence
of blocks, one per variable. A block has header lines, such as `# name: beta` and `# type: matrix`,
followed by the values. The members of a struct or cell array are the blocks that follow its own.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterator

import h5py
import numpy as np
from numpy.typing import NDArray

from cfjax.files.formats import hdf5
from cfjax.files.formats.contents import Variables, from_matlab
from cfjax.files.formats.matlab import NamedVariables, cell_element_variables

# Matches a line such as "# name: beta", if the next line starts with "# type: ".
_NAME_LINE = re.compile(r"^[#%] name: (\S+)\s*\n(?=[#%] type: )", re.MULTILINE)
# Matches a line such as "# rows: 16", and captures "rows" and "16".
_HEADER_LINE = re.compile(r"^[#%] (\w+): (.*?)\s*$", re.MULTILINE)


def is_text(start: bytes) -> bool:
    """Return whether a file whose first bytes are `start` is in Octave's text format."""
    return bool(_NAME_LINE.search(start.decode("latin-1")))


def text_variables(text: str) -> Variables:
    """Return the numeric variables of a text file, which Octave's `save` writes by default."""
    parts = _NAME_LINE.split(text)[1:]
    blocks = zip(parts[::2], parts[1::2], strict=True)
    # Structs and cells take their members from the same iterator.
    return dict(itertools.chain.from_iterable(_walk_block(*block, blocks) for block in blocks))


def _walk_block(name: str, body: str, following: Iterator[tuple[str, str]]) -> NamedVariables:
    """Yield the numeric arrays of one block, consuming its members' blocks from `following`."""
    header = dict(_HEADER_LINE.findall(body))
    # The values are what is left without the header lines, such as "# rows: 16".
    kind, tokens = header["type"], re.sub(r"(?m)^[#%].*", "", body).split()
    if "ndims" in header:
        shape = tuple(map(int, tokens[: int(header["ndims"])]))
        tokens = tokens[int(header["ndims"]) :]
    else:
        shape = int(header.get("rows", 1)), int(header.get("columns", 1))
    if kind.endswith(("struct", "cell")):
        count = math.prod(shape) if kind.endswith("cell") else int(header["length"])
        for number, (field, member_body) in enumerate(itertools.islice(following, count), 1):
            members = functools.partial(_walk_block, body=member_body, following=following)
            is_cell = kind.endswith("cell")
            yield from (
                cell_element_variables(name, number, shape, members)
                if is_cell
                else members(f"{name}.{field}")
            )
    elif kind.endswith("range"):
        yield from _range_variable(name, *map(float, tokens))
    elif kind.endswith("matrix") and "permutation" not in kind:
        by_column = "ndims" in header
        yield (
            name,
            from_matlab(
                shape, lambda: _parse_matrix(kind, shape, tokens, by_column), "bool" in kind
            ),
        )


def _parse_matrix(kind: str, shape: tuple[int, ...], tokens: list[str], by_column: bool) -> NDArray:
    """Return the dense array that a block's tokens spell out.

    A sparse matrix lists (row, column, value) triples, counted from 1, and a diagonal matrix lists
    its diagonal. Any other lists all its entries, in column-major order if `by_column`.
    """

    def parse_number(token: str) -> complex:
        parts = [float("nan" if part == "NA" else part) for part in token.strip("()").split(",")]
        return complex(*parts) if len(parts) == 2 else parts[0]

    values = np.array([parse_number(token) for token in tokens])
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(shape, order="F" if by_column else "C")
    matrix = np.zeros(shape, values.dtype)
    if "diagonal" in kind:
        matrix[np.diag_indices(min(shape))] = values
    else:
        rows, columns, entries = values.reshape(-1, 3).T
        matrix[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    return matrix


def _range_variable(name: str, first: float, last: float, step: float) -> NamedVariables:
    """Yield the row vector first:step:last. If `step` is 0, `last` is the number of entries."""
    count = int((last - first) / step + 1e-9) + 1 if step else int(last)
    yield name, from_matlab((1, count), lambda: first + step * np.arange(count)[None], False)


def hdf5_variables(file: h5py.File) -> Variables:
    """Return the numeric variables that `save -hdf5` wrote, or none for another program's file."""
    return dict(itertools.chain(*(_walk_hdf5(name, file.get(name)) for name in file)))


def _walk_hdf5(name: str, group: h5py.Group | None) -> NamedVariables:
    """Yield the numeric arrays in one variable's HDF5 group, entering structs and cells."""
    if group is None or "OCTAVE_NEW_FORMAT" not in group.attrs:
        return
    kind = hdf5.to_str(group["type"][()])
    value = group["value"]
    if kind.endswith("struct"):
        for field, member in value.items():
            yield from _walk_hdf5(f"{name}.{field}", member)
    elif kind == "cell":
        for element in value.keys() - {"dims"}:
            yield from _walk_hdf5(f"{name}{{{int(element[1:]) + 1}}}", value[element])
    elif kind.endswith("range"):
        yield from _range_variable(name, *value[()])
    elif kind.startswith("sparse"):
        shape = int(value["nr"][()]), int(value["nc"][()])
        parts = [value[part] for part in ("data", "ridx", "cidx")]

        def load_dense() -> NDArray:
            values, rows, starts = map(hdf5.read_numbers, parts)
            return hdf5.csc_to_dense(values, rows, starts, shape)

        yield name, from_matlab(shape, load_dense, "bool" in kind)
    elif kind.endswith("matrix") and "OCTAVE_EMPTY_MATRIX" not in group.attrs:
        yield (
            name,
            from_matlab(value.shape[::-1], lambda: hdf5.read_numbers(value).T, "bool" in kind),
        )
