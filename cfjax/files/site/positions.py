"""Reads the coordinates in the file at `ap_positions.path` or `device_positions.path`.

The file may be an array or a table, and may give x and y, latitude and longitude, or both, with or
without heights. Lengths are converted to metres here. Degrees are projected later, by the module
`geography`, because the APs and the devices need a common origin.
"""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError, check_choice
from cfjax.files.formats import text
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import axes, position_table, table, words
from cfjax.files.site.source import Source, join_names, refuse_invalid
from cfjax.files.site.table import Column, Table
from cfjax.settings import PositionFile

# An unnamed third column is taken as the height only if its values lie between 0 and this.
_MAX_HEIGHT_M = 300


class Points(NamedTuple):
    """The positions in one file. At least one of `metres` and `degrees` is present."""

    metres: NDArray | None  # x and y, [network, point, 2]
    degrees: NDArray | None  # latitude and longitude, [network, point, 2]
    height: NDArray | None  # in metres, [network, point]
    labels: list[str] | None = None  # the file's name for each point


def read(source: Source, keys: PositionFile) -> Points:
    """Return the positions of the APs or of the devices.

    Args:
        keys: the config section `ap_positions` or `device_positions`.
    """
    if keys.unit is not None:
        check_choice(f"{source.key}.unit", keys.unit, [*words.METRES_PER_UNIT, "degrees"])
    content = source.load()
    if isinstance(content, LabelledArray):
        if keys.rows is not None:
            source.warnings.append(f"{source.key}.rows has no effect, since it is not a table.")
        points = _from_array(content, source, keys.unit or words.unit(content.unit))
    else:
        points = _from_table(table.from_sheet(content, source), source, keys)
    if points.height is not None and not (source.uses_heights or np.isfinite(points.height).all()):
        source.remarks.append(
            "its heights are left out: some are missing, and the model needs none"
        )
        points = points._replace(height=None)
    for array in points[:3]:
        if array is not None:
            refuse_invalid(
                ~np.isfinite(array), "a missing number, NaN or infinity", "Correct that position."
            )
    if points.degrees is not None and (abs(points.degrees) > [90, 360]).any():
        raise InputError(
            f"its latitudes and longitudes are not degrees. If they are lengths, set "
            f"{source.key}.unit."
        )
    return points


def _from_table(file_table: Table, source: Source, keys: PositionFile) -> Points:
    """Read the columns that the header names as coordinates, or else the numeric ones in order."""
    file_table = position_table.select_rows(
        position_table.with_points_as_rows(file_table), source, keys.rows
    )
    unit = keys.unit
    network_tables = table.split_by_network(file_table)
    first_table = network_tables[0]

    def read_numbers(columns: list[Column]) -> NDArray:
        """Return these columns' values in all networks, [network, point, column]."""
        indices = [first_table.columns.index(column) for column in columns]
        return np.array(
            [
                network_table.numbers([network_table.columns[j] for j in indices], source)
                for network_table in network_tables
            ]
        )

    coordinates = position_table.coordinate_columns(first_table, source)
    if not coordinates:
        data_columns = [
            column for column in first_table.columns if source.keys.columns or not column.is_text
        ]
        # Two real columns are x and y, even if the first looks like row numbers.
        data_columns = (
            data_columns
            if len(data_columns) == 2 and not _is_complex(data_columns[1])
            else table.without_row_numbers(first_table, data_columns, source)
        )
        table.note_unused_columns(first_table, data_columns, source)
        table.warn_of_possible_networks(
            first_table, data_columns, source, "[...], which lists the coordinates"
        )
        if (
            keys.columns is None
            and len(data_columns) > 1
            and any(words.normalise(column.name) for column in data_columns)
        ):
            assumption = (
                f"{join_names(list(map(str, data_columns)))} are taken as x, y and any height"
            )
            source.record_guess(
                "columns",
                assumption,
                f"columns=[{','.join(str(column.number) for column in data_columns)}]",
            )
        unit = unit or words.unit(" ".join(column.name for column in data_columns))
        values = read_numbers(data_columns)
        points = _from_array(
            LabelledArray(values[0] if len(network_tables) == 1 else values), source, unit
        )
        labels = table.row_labels(first_table, data_columns, source)
        return points._replace(
            labels=labels if len(first_table.lines) == _point_count(points) else None
        )
    coordinates = position_table.reconcile_with_unit(coordinates, read_numbers, unit)

    def read_metres(*names: str) -> NDArray:
        units = [
            position_table.length_unit(coordinates[name], source, unit, coordinates.get("x"))
            for name in names
        ]
        return read_numbers([coordinates[name] for name in names]) * [
            words.METRES_PER_UNIT[column_unit] for column_unit in units
        ]

    def read_heights() -> NDArray:
        """Return the heights, or NaN if some are not numbers and the run does not need them."""
        if not (
            source.uses_heights
            or coordinates["z"].all(
                lambda cell: text.parse_number(cell, first_table.decimal) is not None
            )
        ):
            return np.array(np.nan)
        return read_metres("z")[..., 0]

    used = list(coordinates.values())
    table.note_unused_columns(first_table, used, source)
    table.warn_of_possible_networks(
        first_table, used, source, f"[{','.join(column.name for column in used)}]"
    )
    source.settle_by_labels("columns")
    return Points(
        _check_extent(read_metres("x", "y"), source, unit or words.unit(coordinates["x"].name))
        if "x" in coordinates
        else None,
        read_numbers([coordinates["latitude"], coordinates["longitude"]])
        if "latitude" in coordinates
        else None,
        read_heights() if "z" in coordinates else None,
        table.row_labels(first_table, used, source),
    )


def _point_count(points: Points) -> int:
    return next(array.shape[1] for array in points[:2] if array is not None)


def _is_complex(column: Column) -> bool:
    return bool(re.search("[ij]", column.cells[0]))


def _from_array(array: LabelledArray, source: Source, unit: str | None) -> Points:
    """Read coordinates that have no names: either x + iy, or x, y and an optional height.

    With the unit "degrees", the first two are the latitude and the longitude.
    """
    values = array.values
    key = source.key
    point_axis = key.removesuffix("_positions")
    axes_unstated = source.keys.axes is None and not any(array.axes)
    if np.iscomplexobj(values):
        if axes_unstated and values.ndim == 2 and 1 not in values.shape:
            raise InputError(
                f"it holds a complex matrix {list(values.shape)}. Set {key}.axes to "
                f"[network,{point_axis}] or [{point_axis},network]."
            )
        flat = values.ravel() if axes_unstated and values.ndim == 2 else values
        values, labels = axes.arrange_axes(array._replace(values=flat), source, (point_axis,))
        values = np.stack([values.real, values.imag], axis=-1)
    else:
        if axes_unstated and values.shape == (2, 3):
            raise InputError(
                f"it could hold two points or three. Set {key}.axes=[{point_axis},coordinate] or "
                "the reverse."
            )
        if axes_unstated and values.ndim == 2 and len(values) in (2, 3) and values.shape[1] > 3:
            source.remarks.append("each row is a coordinate")
            array = array._replace(values=values.T, names=array.names[::-1])
        values, labels = axes.arrange_axes(array, source, (point_axis, "coordinate"))
    metres_per_unit = words.METRES_PER_UNIT.get(unit or "m", 1.0)
    heights = values[..., 2] * metres_per_unit if values.shape[2] == 3 else None
    layout_stated = source.keys.columns or source.keys.axes
    if values.shape[2] not in (2, 3) or not (
        heights is None or layout_stated or _could_be_heights(values, heights)
    ):
        raise InputError(
            f"it has {values.shape[2]} coordinates per point. List the columns of x, y and "
            f"optionally the height in {key}.columns, as in [2,3], or give the order with "
            f"{key}.axes."
        )
    if heights is not None:
        source.remarks.append("the third coordinate is the height")
    if unit == "degrees":
        return Points(None, values[..., :2], heights, labels.get(point_axis))
    if metres_per_unit != 1:
        source.remarks.append(f"it is converted from {unit}")
    return Points(
        _check_extent(values[..., :2] * metres_per_unit, source, unit),
        None,
        heights,
        labels.get(point_axis),
    )


def _could_be_heights(values: NDArray, heights: NDArray) -> bool:
    """Return whether three unnamed columns are plausibly x, y and the height.

    If the first holds integers and the second does not, they are more likely an ID, x and y.
    """
    starts_with_ids = np.all(values[..., 0] % 1 == 0) and np.any(values[..., 1] % 1 != 0)
    return bool(heights.min() >= 0 and heights.max() <= _MAX_HEIGHT_M and not starts_with_ids)


def _check_extent(metres: NDArray, source: Source, unit: str | None) -> NDArray:
    """Return the positions unchanged, unless they have no unit and lie too close for metres."""
    if unit is None and 0 < np.ptp(metres, axis=1).max() < 2 and metres.shape[1] > 2:
        raise InputError(
            f"it spans under 2 m. Set {source.key}.unit to km, to degrees (latitude first) or to m."
        )
    return metres
