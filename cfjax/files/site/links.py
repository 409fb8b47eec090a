"""One number for each AP and device: from an array, a wide table, or a long one."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, table, words
from cfjax.files.site.source import Read, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")
_VALUE = re.compile(r"gain|loss|beta|value|mask|serv")


def read(source: Source) -> tuple[Read, NDArray, str]:
    """Return [network, ap, device], where a link is listed at all, and the values' description."""
    content = source.load()
    if isinstance(content, Labelled):
        if "value" not in (source.keys.axes or ()):
            _refuse_unlabelled_long(content.values, source)
            return Read(axes.arranged(content, source, _AXES)), np.array(True), content.unit
        cells = np.atleast_2d(content.values).T.tolist()
        columns = [Column(j, "", [f"{x:.17g}" for x in own]) for j, own in enumerate(cells, 1)]
        whole = Table(columns, list(range(1, len(cells[0]) + 1)), False, ".")
    else:
        whole = table.table_of(content, source)
    if roles := _long_roles(whole, source):
        return *_long(whole, roles, source), roles["value"].name
    found, description = matrix(whole, source, _AXES)
    return found, np.array(True), description


def matrix(whole: Table, source: Source, wanted: tuple[str, str]) -> tuple[Read, str]:
    """Read a wide table as [network, *wanted], in the direction that its labels give."""
    parts = table.by_network(whole)
    first = parts[0]
    data = _data_columns(first, source)
    table.leave_out(first, data, source)
    rows, names = table.row_labels(first, data, source), [column.name for column in data]
    places = [first.columns.index(column) for column in data]
    matrices = [part.numbers([part.columns[j] for j in places]) for part in parts]
    _refuse_unlabelled_long(matrices[0], source)
    if any(
        table.row_labels(part, [part.columns[j] for j in places], Source("", source.keys)) != rows
        for part in parts[1:]
    ):
        raise InputError("its networks name their rows differently. Give them one order.")
    if rows and (odd := _odd_ones(rows)):
        source.warnings.append(
            f"the row {odd[0]} is not named like the others, but is read as one of them."
        )

    across, down = words.common_kind(names), _row_kind(first, data)
    if across == down in wanted and source.keys.axes is None:
        raise InputError(
            f"both its rows and its columns are labelled as {across}. Set {source.key}.axes."
        )
    array = Labelled(matrices[0], (down or "", across or "") if across != down else ())
    order = axes.stated(array, source, wanted) or list(wanted)
    quiet = Source(source.key, source.keys)
    values = np.concatenate(
        [axes.arranged(array._replace(values=m), quiet, wanted) for m in matrices]
    )
    labels = {
        order[0]: rows,
        order[1]: names if not any(map(text.INTEGER.fullmatch, names)) else None,
    }
    distinct = {kind: own for kind, own in labels.items() if own and len(set(own)) == len(own) > 1}
    return Read(values, distinct), " ".join(names)


def _row_kind(whole: Table, data: list[Column]) -> str | None:
    for column in (column for column in whole.columns if column not in data):
        if column.is_text and (kind := words.common_kind(column.cells)):
            return kind
    for column in (column for column in whole.columns if column not in data):
        if words.is_identifier(column.name) and (kinds := words.kinds(column.name)):
            return kinds[0]  # a corner such as AP\UE names the rows first
    return None


def _stem(name: str) -> str | None:
    """The words of a name such as "UE 12"; None if it has no number."""
    return words.plain(name) if re.search(r"\d", name) else None


def _odd_ones(names: list[str]) -> list[str]:
    """Where most names are one word with a number, those that are not."""
    stem, count = Counter(map(_stem, names)).most_common(1)[0]
    if stem is None or count < 2 or 2 * count <= len(names):
        return []
    return [
        name
        for name in names
        if _stem(name) is None and not (words.kind(name) and words.kind(name) == words.kind(stem))
    ]


def _data_columns(whole: Table, source: Source) -> list[Column]:
    numeric = [column for column in whole.columns if not column.is_text]
    if source.keys.columns is not None:
        return [c for c in whole.columns if c in numeric or not words.is_identifier(c.name)]

    def is_about_the_row(column: Column) -> bool:
        name, whole_numbers = column.name, all(map(text.INTEGER.fullmatch, column.cells))
        numbering = words.is_identifier(name) and (whole_numbers or not words.kind(name))
        described = numbering or words.is_summary(name) or words.coordinate(name)
        return bool(name and described and _stem(name) is None)

    # Columns named a, b, ..., h hold no height.
    lettered = (
        sum(len(c.name) == 1 and not words.coordinate(c.name) for c in numeric if c.name.isalpha())
        > 1
    )
    data = [column for column in numeric if lettered or not is_about_the_row(column)]
    data = table.without_row_numbers(whole, data, source)
    if not data:
        return data
    stems = {_stem(column.name) for column in data} - {None}
    for column in whole.columns:
        between = data[0].number < column.number < data[-1].number and not words.is_identifier(
            column.name
        )
        unnamed_between = not whole.named and data[0].number < column.number < data[-1].number
        if column.is_text and (between or unnamed_between or _stem(column.name) in stems):
            whole.numbers([column])  # refuses it, with its first line
    if odd := _odd_ones([column.name for column in data]):
        raise InputError(
            f"its column {odd[0]!r} is not named like the others. List the columns of data in "
            f"{source.key}.columns, as in [UE*]; [*] is all."
        )
    return data


def _long_roles(whole: Table, source: Source) -> dict[str, Column]:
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


def _long(whole: Table, roles: dict[str, Column], source: Source) -> tuple[Read, NDArray]:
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


def _refuse_unlabelled_long(values: NDArray, source: Source) -> None:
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
