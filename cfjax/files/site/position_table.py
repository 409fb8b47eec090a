"""Finds the rows, columns and units of the coordinates in a table of positions.

The module `positions` calls these steps for a CSV file or a spreadsheet. Such a table may list both
APs and devices, and may have many columns that are not coordinates.
"""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.site import words
from cfjax.files.site.source import Source, join_names
from cfjax.files.site.table import Column, Table

_GEOGRAPHIC_NAMES = {"x": "longitude", "y": "latitude"}


def with_points_as_rows(table: Table) -> Table:
    """Return the table with one row per point, transposing it if its rows are labelled x and y."""
    labels, *point_columns = table.columns
    row_coordinates = (
        {words.coordinate(cell) for cell in labels.cells} if labels.is_text else {None}
    )
    if None in row_coordinates or len(row_coordinates) != len(labels.cells):
        return table
    columns = [
        Column(i + 1, name, [point.cells[i] for point in point_columns])
        for i, name in enumerate(labels.cells)
    ]
    return Table(columns, [table.lines[0]] * len(point_columns), True, table.decimal)


def select_rows(table: Table, source: Source, patterns: list[str] | None) -> Table:
    """Return the rows of the APs, or of the devices, whichever `source` is read for.

    One file may list APs, devices and other things together. Without `patterns`, the rows are
    selected by a column that labels some of them as APs and some as devices. Failing that, all rows
    are kept, with a warning if their labels suggest several kinds of thing.

    Args:
        patterns: the `rows` key, which lists the rows to read by name or by a pattern such as tx*.
    """
    wanted_kind = source.key.removesuffix("_positions")
    other_kind = "device" if wanted_kind == "ap" else "ap"
    label_columns = [column for column in table.columns if column.is_text or column.is_categorical]
    if patterns is not None:
        for column in label_columns:
            matches = {
                label
                for label in column.distinct
                for pattern in patterns
                if fnmatch.fnmatchcase(label, pattern)
            }
            if matches:
                source.remarks.append(
                    f"only the rows with {join_names(sorted(matches))} in {column} are read"
                )
                return table.rows([row for row, cell in enumerate(column.cells) if cell in matches])
        if patterns != ["*"]:
            raise InputError(
                f"no column of names holds {join_names(patterns)}. Correct {source.key}.rows."
            )
        return table
    assumptions = []
    for column in (column for column in label_columns if column.is_text):
        kinds = [words.kind(cell) for cell in column.cells]
        if {wanted_kind, other_kind} <= set(kinds):
            source.settle_by_labels(
                "rows",
                f"{len(kinds) - kinds.count(wanted_kind)} rows are left out, because {column} does "
                f"not label them as {wanted_kind}s",
            )
            if unknown_labels := [
                label
                for label in column.distinct
                if words.kind(label) not in (wanted_kind, other_kind)
            ]:
                source.record_guess(
                    "rows",
                    f"the rows labelled {join_names(unknown_labels)} are not taken as "
                    f"{wanted_kind}s",
                    "rows=[NAME,...]",
                )
            return table.rows([row for row, kind in enumerate(kinds) if kind == wanted_kind])
        if set(kinds) == {other_kind} and len(set(column.cells)) == len(kinds):
            source.warnings.append(
                f"its rows are labelled as {other_kind}s. Check that it is the right file."
            )
        categories = Counter(map(words.normalise, column.cells))
        if len(set(kinds)) > 1 or (None in kinds and 1 < len(categories) < len(kinds)):
            assumptions.append(
                f"all rows are taken as {wanted_kind}s, though {column} has "
                f"{join_names(list(categories))}"
            )
    for assumption in assumptions[:1]:
        source.record_guess(
            "rows", assumption, "rows=[NAME*,...], which lists the rows to read; [*] reads all"
        )
    return table


def coordinate_columns(table: Table, source: Source) -> dict[str, Column]:
    """Return the columns that the header names as coordinates.

    Returns:
        The columns "x" and "y", or "latitude" and "longitude", or all four, and "z" if there is a
        height. The dict is empty if the header names neither pair.
    """
    candidates: dict[str, list[Column]] = {}
    for column in table.columns:
        if name := words.coordinate(column.name):
            if name in "xy" and words.unit(column.name) == "degrees":
                name = _GEOGRAPHIC_NAMES[name]
            candidates.setdefault(name, []).append(column)
    # A column is certainly the height if its name has no other words, or the same ones as the x
    # column's. Anything else is a guess: building_height is taken as one, and h_beamwidth is not.
    x_words = {"", *(words.unrecognised(column.name) for column in candidates.get("x", []))}
    certain_heights = [
        column for column in candidates.get("z", []) if words.unrecognised(column.name) in x_words
    ]
    for column in (
        candidates.pop("z", []) if source.keys.columns is None and not certain_heights else ()
    ):
        is_height = "h" not in words.normalise(column.name).split()
        source.record_guess(
            "heights", f"{column} is {'' if is_height else 'not '}taken as the height", "columns"
        )
        if is_height:
            candidates.setdefault("z", []).append(column)
    candidates |= {"z": certain_heights} if certain_heights else {}
    by_coordinate = {}
    for name, columns in candidates.items():
        # Of ap_x and ue_x, for example, prefer the one for the kind of point that is being read.
        preferred = [
            column for column in columns if f"{words.kind(column.name)}_positions" == source.key
        ] or columns
        if len(preferred) > 1:
            raise InputError(
                f"both {preferred[0]} and {preferred[1]} could be {name}. Choose with "
                f"{source.key}.columns."
            )
        by_coordinate[name] = preferred[0]
    pairs = [
        pair for pair in (("x", "y"), ("latitude", "longitude")) if set(pair) <= set(by_coordinate)
    ]
    usable_names = [name for pair in pairs for name in (*pair, "z") if name in by_coordinate]
    return {name: by_coordinate[name] for name in usable_names}


def reconcile_with_unit(
    columns: dict[str, Column], read_numbers: Callable[[list[Column]], NDArray], unit: str | None
) -> dict[str, Column]:
    """Rename a table's only pair of coordinates if the `unit` key contradicts its header.

    With the unit "degrees", x and y become longitude and latitude. With a unit of length, longitude
    and latitude become x and y, unless their values are plausible as one site's degrees. In that
    case the unit applies only to the heights.

    Args:
        columns: the result of `coordinate_columns`.
        read_numbers: returns the values of some columns, [network, point, column].
        unit: the value of the `unit` key.
    """
    if unit == "degrees" and "latitude" not in columns:
        return {_GEOGRAPHIC_NAMES.get(name, name): column for name, column in columns.items()}
    if unit in words.METRES_PER_UNIT and "x" not in columns:
        values = read_numbers([columns["latitude"], columns["longitude"]])
        if np.ptp(values, axis=1).max() > 3 or (abs(values) > [90, 360]).any():
            planar_names = {geographic: name for name, geographic in _GEOGRAPHIC_NAMES.items()}
            return {planar_names.get(name, name): column for name, column in columns.items()}
    return columns


def length_unit(
    column: Column, source: Source, key_unit: str | None, x_column: Column | None
) -> str:
    """Return a column's unit of length, as a key of `words.METRES_PER_UNIT`.

    The unit comes from the `unit` key or the column's name, which must agree. It defaults to "m".

    Args:
        key_unit: the value of the `unit` key. The value "degrees" says nothing about lengths.
        x_column: the table's x column, if it has one. If its name states a unit other than metres,
            a column without a unit is refused.
    """
    header_unit = words.unit(column.name)
    key_unit = None if key_unit == "degrees" else key_unit
    # Look for text in round or square brackets, as in "x (furlongs)" or "x [m]".
    bracketed = re.search(r"[(\[].*[)\]]", column.name)
    if key_unit is None and (
        header_unit not in (None, *words.METRES_PER_UNIT) or (bracketed and not header_unit)
    ):
        raise InputError(
            f"the unit of {column} is not known. Set {source.key}.unit to one of: "
            f"{', '.join(words.METRES_PER_UNIT)}."
        )
    if header_unit in words.METRES_PER_UNIT and key_unit not in (None, header_unit):
        raise InputError(
            f"{source.key}.unit={key_unit}, but {column} says {header_unit}. Leave the key out, or "
            "correct the header."
        )
    if not (header_unit or key_unit) and x_column and words.unit(x_column.name) not in (None, "m"):
        raise InputError(
            f"{x_column} has a unit, but {column} has none. Add it, or set {source.key}.unit."
        )
    # An unrecognised word may be a unit, if it ends the name or if the values are integers.
    unknown_words = words.unrecognised(column.name)
    ends_unknown = unknown_words and words.normalise(column.name).endswith(unknown_words)
    if header_unit:
        source.settle_by_labels("unit")
    elif (
        not key_unit
        and column is x_column
        and unknown_words
        and (ends_unknown or column.is_non_negative_integer)
    ):
        source.record_guess("unit", f"{column} is taken as metres", "unit")
    if (unit := key_unit or header_unit or "m") != "m":
        source.remarks.append(f"{column} is converted from {unit}")
    return unit
