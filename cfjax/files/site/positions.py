"""The APs' or the devices' coordinates, as their file gives them."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import axes, position_table, table, words
from cfjax.files.site.source import Source, listed, refuse
from cfjax.files.site.table import Column, Table
from cfjax.settings import PositionFile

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
    whole = position_table.own_rows(position_table.upright(whole), source, keys.rows)
    unit = keys.unit
    parts = table.by_network(whole)
    first = parts[0]

    def numbers(columns: list[Column]) -> NDArray:
        places = [first.columns.index(column) for column in columns]
        return np.array([part.numbers([part.columns[j] for j in places], source) for part in parts])

    named = position_table.coordinates(first, source)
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
    named = position_table.as_the_unit_says(named, numbers, unit)

    def lengths(*names: str) -> NDArray:
        own = [position_table.unit_of(named[name], source, unit, named.get("x")) for name in names]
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


def _count(points: Points) -> int:
    return next(array.shape[1] for array in points[:2] if array is not None)


def _is_complex(column: Column) -> bool:
    return bool(re.search("[ij]", column.cells[0]))


def _unnamed(array: Labelled, source: Source, unit: str | None) -> Points:
    """Read x + iy, or two or three coordinates in order."""
    values = array.values
    key = source.key
    point = key.removesuffix("_positions")
    default = source.keys.axes is None and not any(array.axes)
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
