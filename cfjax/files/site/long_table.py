"""A table with one link a row."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.site import table, words
from cfjax.files.site.source import Read, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")
_MOST_TRIED = 6  # columns, as the pair that names the links


def roles_of(whole: Table, source: Source) -> dict[str, Column]:
    """Return the columns of a table with one link a row; nothing if it is wide."""
    key = source.key
    given = source.keys.axes or []
    roles = {kind: column for kind in ("network", *_AXES) if (column := whole.identifier(kind))}
    if "value" in given:
        columns = whole.columns
        if len(given) != len(columns) and (pair := _pair(whole, roles, source)):
            used = [*pair, roles.get("network"), *_values(whole, pair)]
            columns = [column for column in columns if column in used]
        others = sorted(set(given) - {"network"})
        if others != [*_AXES, "value"] or not len(set(given)) == len(given) == len(columns):
            raise InputError(
                f"{key}.axes must name each of its {len(whole.columns)} columns once, as ap, "
                f"device, value and perhaps network. Choose the columns with {key}.columns."
            )
        return dict(zip(given, columns, strict=True))
    if set(_AXES) <= set(roles):
        source.by_label("axes")
        if given:
            source.warnings.append(f"{key}.axes has no effect, since the header names the columns.")
    elif (pair := _pair(whole, roles, source)) and not (given and _values(whole, pair)):
        roles |= zip(_order(pair, whole, source), pair, strict=True)
    else:
        return {}
    values = _values(whole, [roles[kind] for kind in _AXES])
    if len(values) != 1 and (values or key != "clusters"):
        raise InputError(
            f"it lists one link a row, but {len(values)} columns could hold the values. Set "
            f"{key}.columns=[{roles['ap'].name},{roles['device'].name},NAME]."
        )
    return roles | ({"value": values[0]} if values else {})


def _pair(whole: Table, roles: dict[str, Column], source: Source) -> list[Column]:
    """Find two columns that name things, whose pairs are unique, beside one of values."""
    plain = any(not (column.is_text or column.counts) for column in whole.columns)

    def names_things(column: Column) -> bool:
        if words.coordinate(column.name) or column is roles.get("network") or not column.groups:
            return False
        if source.is_whole and set(column.distinct) == {"0", "1"}:  # a mask's own values
            return words.is_identifier(column.name) and bool(column.name)
        # Whole gains repeat too, but seldom.
        return column.is_text or plain or 2 * len(column.distinct) <= len(whole.lines)

    naming = list(itertools.islice(filter(names_things, whole.columns), _MOST_TRIED))
    networks = numbered(roles["network"])[1] if "network" in roles else 0
    pairs = map(list, itertools.combinations(naming, 2))
    # The fullest matrix first: whole values can pair uniquely with a name by chance.
    for pair in sorted(pairs, key=lambda two: len(two[0].distinct) * len(two[1].distinct)):
        first, second = (column.coded[1] for column in pair)
        links = np.sort((networks * len(first) + first) * len(second) + second)
        if np.all(links[1:] != links[:-1]):
            return pair if len(_values(whole, pair)) in (1, 0 if source.is_whole else 1) else []
    return []


def _values(whole: Table, pair: list[Column]) -> list[Column]:
    """The columns that could hold the links' values."""
    rest = [
        c
        for c in whole.columns
        if not (c in pair or c.is_text or (whole.named and words.is_identifier(c.name)))
    ]
    rest = [c for c in rest if c.name or c.number > 1 or not (c.counts and text.counts_up(c.cells))]
    return [column for column in rest if words.VALUE.search(words.plain(column.name))] or rest


def _order(pair: list[Column], whole: Table, source: Source) -> list[str]:
    """Say which of the two is which."""
    first, second = (words.kind(c.name) or words.common_kind(c.distinct[:99]) for c in pair)
    if sorted(source.keys.axes or []) == list(_AXES):
        return list(source.keys.axes or [])
    if first != second and {first, second} & set(_AXES):
        source.by_label("axes")
        return list(_AXES if first == "ap" or second == "device" else _AXES[::-1])
    roles = dict(zip([*pair, *_values(whole, pair)], [*_AXES, "value"], strict=False))
    roles |= {column: "network" for column in [whole.identifier("network")] if column}
    order = ",".join(roles[column] for column in whole.columns if column in roles)
    taken = f"{pair[0]} is taken as the APs and {pair[1]} as the devices"
    source.guess("axes", taken, f"axes=[{order}], or with the two swapped")
    return list(_AXES)


def read(whole: Table, roles: dict[str, Column], source: Source) -> tuple[Read, NDArray]:
    """Return [network, ap, device], and where a link is listed."""
    table.leave_out(whole, list(roles.values()), source)
    names: dict[str, list[str]] = {}
    places: list = []
    for kind in "network", *_AXES:
        column = roles.get(kind)
        if column and "" in column.distinct:
            line = whole.lines[column.cells.index("")]
            raise InputError(f"line {line} has no {kind}. Correct or delete it.")
        names[kind], own = numbered(column) if column else ([""], 0)
        places.append(own)
    shape = tuple(map(len, names.values()))
    if np.prod(shape, dtype=float) > 100 * len(whole.lines) + 2**24:
        raise InputError(
            f"it would make {list(shape)} links from {len(whole.lines)} lines. Check "
            f"{source.key}.axes."
        )
    flat = (places[0] * shape[1] + places[1]) * shape[2] + places[2]
    present = np.zeros(shape, bool)
    present.reshape(-1)[flat] = True
    if np.count_nonzero(present) < len(flat):
        again = np.setdiff1d(np.arange(len(flat)), np.unique(flat, return_index=True)[1])[0]
        raise InputError(
            f"line {whole.lines[again]} repeats the link of line "
            f"{whole.lines[(flat == flat[again]).argmax()]}. Keep one, or tell them apart by a "
            "column named network."
        )
    found = whole.numbers([roles["value"]], source)[:, 0] if "value" in roles else np.ones(1)
    values = np.zeros(shape, found.dtype)
    values.reshape(-1)[flat] = found
    source.remarks.append("one link a row, with the APs and devices in the order of their names")
    if "value" in roles and not present.all():
        source.warnings.append(
            f"{np.count_nonzero(~present)} links are not listed, and are read as no link."
        )
    return Read(values, {kind: names[kind] for kind in _AXES}), present


def numbered(column: Column) -> tuple[list[str], NDArray]:
    """Return the distinct names in their natural order, and each cell's place among them."""
    plain = [re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in column.distinct]
    if column.counts:  # perhaps as 007 or 1.0e+01
        plain = [str(int(x)) if x.isdecimal() else f"{text.number(x, '.'):.0f}" for x in plain]
    names = sorted(set(plain), key=words.natural)
    strangers = [name for name in names if not name.isdecimal()]
    if 0 < 2 * len(strangers) < len(names):
        raise InputError(
            f"{strangers[0]!r} stands among the numbers of APs or devices. Correct it."
        )
    place = {name: i for i, name in enumerate(names)}
    return names, np.array([place[name] for name in plain])[column.coded[1]]


def refuse_unlabelled(values: NDArray, source: Source) -> None:
    """No gains are whole numbers that mostly repeat, in all columns but one."""
    if source.key != "gains" or source.keys.axes or values.shape[1:] not in ((3,), (4,)):
        return
    whole = [
        c for c in values.real.T if c.size and np.all(c == c.round()) and 0 <= c.min() < c.max()
    ]
    counting = [
        c for c in whole if len(set(c)) <= (len(c) - 1 if c.max() <= len(c) else len(c) / 2)
    ]
    if len(counting) == values.shape[1] - 1 and len(np.unique(counting, axis=1).T) == len(values):
        raise InputError(
            "it seems to list one link a row. Name its columns in order, as in "
            "gains.axes=[ap,device,value]."
        )
