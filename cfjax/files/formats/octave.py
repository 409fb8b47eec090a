"""Octave's own two formats, text and HDF5. Variables are named as in `matlab`."""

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
from cfjax.files.formats.matlab import Found, in_cell

_NAME = re.compile(r"^[#%] name: (\S+)\s*\n(?=[#%] type: )", re.MULTILINE)
_FACT = re.compile(r"^[#%] (\w+): (.*?)\s*$", re.MULTILINE)


def is_text(start: bytes) -> bool:
    """Whether a file that begins so came from Octave's `save`."""
    return bool(_NAME.search(start.decode("latin-1")))


def of_text(text: str) -> Variables:
    """Read what `save` writes by default."""
    parts = _NAME.split(text)[1:]
    blocks = zip(parts[::2], parts[1::2], strict=True)
    # Structs and cells take their members from the same iterator.
    return dict(itertools.chain.from_iterable(_block(*block, blocks) for block in blocks))


def _block(name: str, body: str, following: Iterator[tuple[str, str]]) -> Found:
    facts = dict(_FACT.findall(body))
    kind, words = facts["type"], re.sub(r"(?m)^[#%].*", "", body).split()
    if "ndims" in facts:
        shape = tuple(map(int, words[: int(facts["ndims"])]))
        words = words[int(facts["ndims"]) :]
    else:
        shape = int(facts.get("rows", 1)), int(facts.get("columns", 1))
    if kind.endswith(("struct", "cell")):
        count = math.prod(shape) if kind.endswith("cell") else int(facts["length"])
        for number, (field, inner) in enumerate(itertools.islice(following, count), 1):
            members = functools.partial(_block, body=inner, following=following)
            cell = kind.endswith("cell")
            yield from in_cell(name, number, shape, members) if cell else members(f"{name}.{field}")
    elif kind.endswith("range"):
        yield from _range(name, *map(float, words))
    elif kind.endswith("matrix") and "permutation" not in kind:
        by_column = "ndims" in facts
        yield (
            name,
            from_matlab(shape, lambda: _matrix(kind, shape, words, by_column), "bool" in kind),
        )


def _matrix(kind: str, shape: tuple[int, ...], words: list[str], by_column: bool) -> NDArray:
    def number(word: str) -> complex:
        parts = [float("nan" if part == "NA" else part) for part in word.strip("()").split(",")]
        return complex(*parts) if len(parts) == 2 else parts[0]

    values = np.array([number(word) for word in words])
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(shape, order="F" if by_column else "C")
    matrix = np.zeros(shape, values.dtype)
    if "diagonal" in kind:
        matrix[np.diag_indices(min(shape))] = values
    else:
        rows, columns, entries = values.reshape(-1, 3).T
        matrix[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    return matrix


def _range(name: str, first: float, last: float, step: float) -> Found:
    count = int((last - first) / step + 1e-9) + 1 if step else int(last)
    yield name, from_matlab((1, count), lambda: first + step * np.arange(count)[None], False)


def of_hdf5(file: h5py.File) -> Variables:
    """Read what `save -hdf5` writes; nothing if it is another program's file."""
    return dict(itertools.chain(*(_stored(name, file.get(name)) for name in file)))


def _stored(name: str, group: h5py.Group | None) -> Found:
    if group is None or "OCTAVE_NEW_FORMAT" not in group.attrs:
        return
    kind = hdf5.word(group["type"][()])
    value = group["value"]
    if kind.endswith("struct"):
        for field, member in value.items():
            yield from _stored(f"{name}.{field}", member)
    elif kind == "cell":
        for place in value.keys() - {"dims"}:
            yield from _stored(f"{name}{{{int(place[1:]) + 1}}}", value[place])
    elif kind.endswith("range"):
        yield from _range(name, *value[()])
    elif kind.startswith("sparse"):
        shape = int(value["nr"][()]), int(value["nc"][()])
        parts = [value[part] for part in ("data", "ridx", "cidx")]

        def dense() -> NDArray:
            values, rows, starts = map(hdf5.numbers, parts)
            return hdf5.dense(values, rows, starts, shape)

        yield name, from_matlab(shape, dense, "bool" in kind)
    elif kind.endswith("matrix") and "OCTAVE_EMPTY_MATRIX" not in group.attrs:
        yield name, from_matlab(value.shape[::-1], lambda: hdf5.numbers(value).T, "bool" in kind)
