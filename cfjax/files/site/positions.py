"""The APs' or the devices' coordinates, as their file gives them."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, table, words
from cfjax.files.site.source import Source, listed, refuse
from cfjax.files.site.table import Column, Table
from cfjax.settings import PositionFile

_DEGREES = {"x": "longitude", "y": "latitude"}
_TALLEST_M = 300  # a third column with no name is a height only if it could be one


class Points(NamedTuple):
    """Arrays are [network, point, ...]. There is at least one of the first two."""

    metres: NDArray | None  # x, y
    degrees: NDArray | None  # latitude, longitude
    height: NDArray | None  # in metres
    labels: list[str] | None = None


def read(source: Source, keys: PositionFile) -> Points:
    """Return the points of `ap_positions` or `device_positions`."""
    if keys.unit is not None:
        check_choice(f"{source.key}.unit", keys.unit, [*words.METRES, "degrees"])
    content = source.load()
    if isinstance(content, Labelled):
        if keys.rows is not None:
            source.warnings.append(f"{source.key}.rows has no effect, since it is not a table.")
        points = _unnamed(content, source, keys.unit or words.unit(content.unit))
    else:
        points = _from_table(table.table_of(content, source), source, keys)
    if points.height is not None and not (source.uses_heights or np.isfinite(points.height).all()):
        source.remarks.append(
            "its heights are left out: some are missing, and the model needs none"
        )
        points = points._replace(height=None)
    for array in points[:3]:
        if array is not None:
            refuse(
                ~np.isfinite(array), "a missing number, NaN or infinity", "Correct that position."
            )
    if points.degrees is not None and (abs(points.degrees) > [90, 360]).any():
        raise InputError(
            f"its latitudes and longitudes are not degrees. If they are lengths, set "
            f"{source.key}.unit."
        )
    return points


def _from_table(whole: Table, source: Source, keys: PositionFile) -> Points:
    whole, unit = _own_rows(_upright(whole), source, keys.rows), keys.unit
    parts = table.by_network(whole)
    first = parts[0]

    def numbers(columns: list[Column]) -> NDArray:
        places = [first.columns.index(column) for column in columns]
        return np.array([part.numbers([part.columns[j] for j in places], source) for part in parts])

    named = _coordinates(first, source)
    if not named:
        data = [c for c in first.columns if source.keys.columns or not c.is_text]
        data = (
            data
            if len(data) == 2 and not _is_complex(data[1])
            else table.without_row_numbers(first, data, source)
        )
        table.leave_out(first, data, source)
        table.doubt_groups(first, data, source, "[...], which lists the coordinates")
        if keys.columns is None and len(data) > 1 and any(words.plain(c.name) for c in data):
            taken = f"{listed(list(map(str, data)))} are taken as x, y and any height"
            source.guess("columns", taken, f"columns=[{','.join(str(c.number) for c in data)}]")
        unit = unit or words.unit(" ".join(column.name for column in data))
        values = numbers(data)
        points = _unnamed(Labelled(values[0] if len(parts) == 1 else values), source, unit)
        labels = table.row_labels(first, data, source)
        return points._replace(labels=labels if len(first.lines) == _count(points) else None)
    named = _as_the_unit_says(named, numbers, unit)

    def lengths(*names: str) -> NDArray:
        own = [_unit_of(named[name], source, unit, named.get("x")) for name in names]
        return numbers([named[name] for name in names]) * [words.METRES[one] for one in own]

    def heights() -> NDArray:
        if not (
            source.uses_heights
            or named["z"].all(lambda x: text.number(x, first.decimal) is not None)
        ):
            return np.array(np.nan)
        return lengths("z")[..., 0]

    used = list(named.values())
    table.leave_out(first, used, source)
    table.doubt_groups(first, used, source, f"[{','.join(column.name for column in used)}]")
    source.by_label("columns")
    return Points(
        _unless_tiny(lengths("x", "y"), source, unit or words.unit(named["x"].name))
        if "x" in named
        else None,
        numbers([named["latitude"], named["longitude"]]) if "latitude" in named else None,
        heights() if "z" in named else None,
        table.row_labels(first, used, source),
    )


def _as_the_unit_says(
    named: dict[str, Column], numbers: Callable[[list[Column]], NDArray], unit: str | None
) -> dict[str, Column]:
    """The key `unit` overrules a lone pair's names: x may be a longitude, and a longitude an x."""
    if unit == "degrees" and "latitude" not in named:
        return {_DEGREES.get(name, name): column for name, column in named.items()}
    if unit in words.METRES and "x" not in named:
        values = numbers([named["latitude"], named["longitude"]])
        if (
            np.ptp(values, axis=1).max() > 3 or (abs(values) > [90, 360]).any()
        ):  # else it is of the heights
            lengths = {degrees: name for name, degrees in _DEGREES.items()}
            return {lengths.get(name, name): column for name, column in named.items()}
    return named


def _count(points: Points) -> int:
    return next(array.shape[1] for array in points[:2] if array is not None)


def _is_complex(column: Column) -> bool:
    return bool(re.search("[ij]", column.cells[0]))


def _upright(whole: Table) -> Table:
    """Turn a table whose rows are labelled x and y."""
    labels, *others = whole.columns
    found = {words.coordinate(cell) for cell in labels.cells} if labels.is_text else {None}
    if None in found or len(found) != len(labels.cells):
        return whole
    columns = [
        Column(i + 1, name, [c.cells[i] for c in others]) for i, name in enumerate(labels.cells)
    ]
    return Table(columns, [whole.lines[0]] * len(others), True, whole.decimal)


def _own_rows(whole: Table, source: Source, wanted: list[str] | None) -> Table:
    """One file may list APs, devices and other things together."""
    own = source.key.removesuffix("_positions")
    other = "device" if own == "ap" else "ap"
    naming = [column for column in whole.columns if column.is_text or column.groups]
    if wanted is not None:
        for column in naming:
            kept = {x for x in column.distinct for one in wanted if fnmatch.fnmatchcase(x, one)}
            if kept:
                source.remarks.append(
                    f"only the rows with {listed(sorted(kept))} in {column} are read"
                )
                return whole.rows([row for row, cell in enumerate(column.cells) if cell in kept])
        if wanted != ["*"]:
            raise InputError(
                f"no column of names holds {listed(wanted)}. Correct {source.key}.rows."
            )
        return whole
    doubtful = []
    for column in (column for column in naming if column.is_text):
        kinds = [words.kind(cell) for cell in column.cells]
        if {own, other} <= set(kinds):
            source.by_label(
                "rows",
                f"{len(kinds) - kinds.count(own)} rows are left out, being no {own}s by {column}",
            )
            if strangers := [x for x in column.distinct if words.kind(x) not in (own, other)]:
                source.guess("rows", f"{listed(strangers)} is taken as no {own}", "rows=[NAME,...]")
            return whole.rows([row for row, kind in enumerate(kinds) if kind == own])
        if set(kinds) == {other} and len(set(column.cells)) == len(kinds):
            source.warnings.append(
                f"its rows are labelled as {other}s. Check that it is the right file."
            )
        sorts = Counter(map(words.plain, column.cells))
        if len(set(kinds)) > 1 or (None in kinds and 1 < len(sorts) < len(kinds)):
            doubtful.append(
                f"all rows are taken as {own}s, though {column} has {listed(list(sorts))}"
            )
    for taken in doubtful[:1]:
        source.guess("rows", taken, "rows=[NAME*,...], which lists those to read; [*] is all")
    return whole


def _coordinates(whole: Table, source: Source) -> dict[str, Column]:
    """Return the columns that the header names, if it names a pair."""
    found: dict[str, list[Column]] = {}
    for column in whole.columns:
        if name := words.coordinate(column.name):
            if name in "xy" and words.unit(column.name) == "degrees":
                name = _DEGREES[name]
            found.setdefault(name, []).append(column)
    # A height has no words that its x lacks: h_beamwidth is none, and building_height may be none.
    stems = {"", *(words.unknown(column.name) for column in found.get("x", []))}
    sure = [column for column in found.get("z", []) if words.unknown(column.name) in stems]
    for column in found.pop("z", []) if source.keys.columns is None and not sure else ():
        taken = "h" not in words.plain(column.name).split()
        source.guess(
            "heights", f"{column} is {'' if taken else 'not '}taken as the height", "columns"
        )
        if taken:
            found.setdefault("z", []).append(column)
    found |= {"z": sure} if sure else {}
    named = {}
    for name, columns in found.items():
        own = [c for c in columns if f"{words.kind(c.name)}_positions" == source.key] or columns
        if len(own) > 1:
            raise InputError(
                f"both {own[0]} and {own[1]} could be {name}. Choose with {source.key}.columns."
            )
        named[name] = own[0]
    pairs = [pair for pair in (("x", "y"), ("latitude", "longitude")) if set(pair) <= set(named)]
    kept = [name for pair in pairs for name in (*pair, "z") if name in named]
    return {name: named[name] for name in kept}


def _unit_of(column: Column, source: Source, given: str | None, x: Column | None) -> str:
    stated, given = words.unit(column.name), None if given == "degrees" else given
    bracketed = re.search(r"[(\[].*[)\]]", column.name)
    if given is None and (stated not in (None, *words.METRES) or (bracketed and not stated)):
        raise InputError(
            f"the unit of {column} is not known. Set {source.key}.unit to one of: "
            f"{', '.join(words.METRES)}."
        )
    if stated in words.METRES and given not in (None, stated):
        raise InputError(
            f"{source.key}.unit={given}, but {column} says {stated}. Leave the key out, or correct "
            "the header."
        )
    if not (stated or given) and x and words.unit(x.name) not in (None, "m"):
        raise InputError(
            f"{x} has a unit, but {column} has none. Add it, or set {source.key}.unit."
        )
    # A word that we do not know may be a unit, if it comes last or the numbers are whole.
    strange = words.unknown(column.name)
    last = strange and words.plain(column.name).endswith(strange)
    if stated:
        source.by_label("unit")
    elif not given and column is x and strange and (last or column.counts):
        source.guess("unit", f"{column} is taken as metres", "unit")
    if (unit := given or stated or "m") != "m":
        source.remarks.append(f"{column} is converted from {unit}")
    return unit


def _unnamed(array: Labelled, source: Source, unit: str | None) -> Points:
    """Read x + iy, or two or three coordinates in order."""
    values, key = array.values, source.key
    point, default = (
        key.removesuffix("_positions"),
        source.keys.axes is None and not any(array.axes),
    )
    if np.iscomplexobj(values):
        if default and values.ndim == 2 and 1 not in values.shape:
            raise InputError(
                f"it holds a complex matrix {list(values.shape)}. Set {key}.axes to "
                f"[network,{point}] or [{point},network]."
            )
        flat = values.ravel() if default and values.ndim == 2 else values
        values, labels = axes.arranged(array._replace(values=flat), source, (point,))
        values = np.stack([values.real, values.imag], axis=-1)
    else:
        if default and values.shape == (2, 3):
            raise InputError(
                f"it could hold two points or three. Set {key}.axes=[{point},coordinate] or the "
                "reverse."
            )
        if default and values.ndim == 2 and len(values) in (2, 3) and values.shape[1] > 3:
            source.remarks.append("each row is a coordinate")
            array = array._replace(values=values.T, names=array.names[::-1])
        values, labels = axes.arranged(array, source, (point, "coordinate"))
    scale = words.METRES.get(unit or "m", 1.0)
    heights = values[..., 2] * scale if values.shape[2] == 3 else None
    stated = source.keys.columns or source.keys.axes
    if values.shape[2] not in (2, 3) or not (
        heights is None or stated or _could_be_heights(values, heights)
    ):
        raise InputError(
            f"it has {values.shape[2]} coordinates a point. List the columns of x, y and perhaps "
            f"the height in {key}.columns, as in [2,3], or give the order with {key}.axes."
        )
    if heights is not None:
        source.remarks.append("the third coordinate is the height")
    if unit == "degrees":
        return Points(None, values[..., :2], heights, labels.get(point))
    if scale != 1:
        source.remarks.append(f"it is converted from {unit}")
    return Points(
        _unless_tiny(values[..., :2] * scale, source, unit), None, heights, labels.get(point)
    )


def _could_be_heights(values: NDArray, heights: NDArray) -> bool:
    """Whole numbers before fractions are more likely names of the points than their x."""
    names_first = np.all(values[..., 0] % 1 == 0) and np.any(values[..., 1] % 1 != 0)
    return bool(heights.min() >= 0 and heights.max() <= _TALLEST_M and not names_first)


def _unless_tiny(metres: NDArray, source: Source, unit: str | None) -> NDArray:
    if unit is None and 0 < np.ptp(metres, axis=1).max() < 2 and metres.shape[1] > 2:
        raise InputError(
            f"it spans under 2 m. Set {source.key}.unit to km, to degrees (latitude first) or to m."
        )
    return metres
