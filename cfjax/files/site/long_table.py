"""A table with one link a row."""

import re

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.site import table, words
from cfjax.files.site.source import Read, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")
_VALUE = re.compile(r"gain|loss|beta|value|mask|serv")


def roles_of(whole: Table, source: Source) -> dict[str, Column]:
    """Return the columns of a table with one link a row; nothing if it is wide."""
    key, given = source.key, source.keys.axes or []
    if "value" in given:
        if sorted(set(given) - {"network"}) != [*_AXES, "value"] or not len(set(given)) == len(
            given
        ) == len(whole.columns):
            raise InputError(
                f"{key}.axes must name each of its {len(whole.columns)} columns once, as ap, "
                f"device, value and perhaps network. Choose the columns with {key}.columns."
            )
        return dict(zip(given, whole.columns, strict=True))
    roles = {kind: column for kind in ("network", *_AXES) if (column := whole.identifier(kind))}
    if not set(_AXES) <= set(roles):
        return {}
    rest = [c for c in whole.columns if not c.is_text and not words.is_identifier(c.name)]
    values = [column for column in rest if _VALUE.search(column.name.lower())] or rest
    if len(values) != 1:
        raise InputError(
            f"it lists one link a row, but {len(values)} columns could hold the values. Set "
            f"{key}.columns=[{roles['ap'].name},{roles['device'].name},NAME]."
        )
    if given:
        source.warnings.append(f"{key}.axes has no effect, since the header names the columns.")
    return roles | {"value": values[0]}


def read(whole: Table, roles: dict[str, Column], source: Source) -> tuple[Read, NDArray]:
    """Return [network, ap, device], and where a link is listed."""
    table.leave_out(whole, list(roles.values()), source)
    names, places = {}, []
    for kind in "network", *_AXES:
        cells = roles[kind].cells if kind in roles else ["0"] * len(whole.lines)
        if "" in cells:
            raise InputError(
                f"line {whole.lines[cells.index('')]} has no {kind}. Correct or delete it."
            )
        names[kind], own = numbered(cells)
        places.append(own)
    shape = tuple(map(len, names.values()))
    if np.prod(shape, dtype=float) > 100 * len(whole.lines) + 2**24:
        raise InputError(
            f"it would make {list(shape)} links from {len(whole.lines)} lines. Check "
            f"{source.key}.axes."
        )
    flat = np.ravel_multi_index(places, shape)
    _, firsts = np.unique(flat, return_index=True)
    if len(firsts) < len(flat):
        again = np.setdiff1d(np.arange(len(flat)), firsts)[0]
        raise InputError(
            f"line {whole.lines[again]} repeats the link of line "
            f"{whole.lines[(flat == flat[again]).argmax()]}. Keep one, or tell them apart by a "
            "column named network."
        )
    found = whole.numbers([roles["value"]])[:, 0]
    values, present = np.zeros(shape, found.dtype), np.zeros(shape, bool)
    values.flat[flat], present.flat[flat] = found, True
    source.remarks.append("one link a row, with the APs and devices in the order of their names")
    if not present.all():
        source.warnings.append(
            f"{np.count_nonzero(~present)} links are not listed, and are read as no link."
        )
    return Read(values, {kind: names[kind] for kind in _AXES}), present


def numbered(cells: list[str]) -> tuple[list[str], list[int]]:
    """Return the distinct names in their natural order, and each cell's place among them."""
    cells = [re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in cells]
    names = sorted(set(cells), key=words.natural)
    strangers = [name for name in names if not name.isdecimal()]
    if 0 < 2 * len(strangers) < len(names):
        raise InputError(
            f"{strangers[0]!r} stands among the numbers of APs or devices. Correct it."
        )
    place = {name: i for i, name in enumerate(names)}
    return names, [place[cell] for cell in cells]


def refuse_unlabelled(values: NDArray, source: Source) -> None:
    """No gains are small whole numbers that repeat, in all columns but one."""
    if (
        source.key != "gains"
        or source.keys.axes
        or values.shape[1:] not in ((3,), (4,))
        or not values.size
    ):
        return
    counting = [
        c
        for c in values.real.T
        if np.all(c == c.round()) and c.min() in (0, 1) and 1 < len(set(c)) < len(c)
    ]
    if len(counting) == values.shape[1] - 1 and not any((c > len(c)).any() for c in counting):
        raise InputError(
            "it seems to list one link a row. Name its columns in order, as in "
            "gains.axes=[ap,device,value]."
        )
