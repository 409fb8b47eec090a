"""Recognises and reads a long table of gains or clusters, which has one row per link.

    ap,device,gain (dB)
    1,1,-94.5
    1,2,-109.2

Each column that is read has a role: "ap", "device", "value" or "network". The roles come from the
`axes` key or from the header. Failing those, they come from the table's structure, so the header
may be in any language.
"""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats import text
from cfjax.files.site import table, words
from cfjax.files.site.source import SiteArray, Source
from cfjax.files.site.table import Column, Table

_AXES = ("ap", "device")
# At most this many columns are tried in the search for the two that name the APs and the devices.
_MAX_ID_CANDIDATES = 6


def column_roles(file_table: Table, source: Source) -> dict[str, Column]:
    """Return a long table's columns by role, or an empty dict if the table is wide.

    The role "network" is optional. So is "value" in a file of clusters, which may simply list the
    pairs of an AP and a device that it serves.
    """
    key = source.key
    axes_key = source.keys.axes or []
    roles = {kind: column for kind in ("network", *_AXES) if (column := file_table.id_column(kind))}
    if "value" in axes_key:
        columns = file_table.columns
        if len(axes_key) != len(columns) and (pair := _find_id_pair(file_table, roles, source)):
            used = [*pair, roles.get("network"), *_value_columns(file_table, pair)]
            columns = [column for column in columns if column in used]
        link_roles = sorted(set(axes_key) - {"network"})
        if link_roles != [*_AXES, "value"] or not (
            len(set(axes_key)) == len(axes_key) == len(columns)
        ):
            raise InputError(
                f"{key}.axes must name each of the file's {len(file_table.columns)} columns once, "
                f"as ap, device, value and optionally network. Choose the columns with "
                f"{key}.columns."
            )
        return dict(zip(axes_key, columns, strict=True))
    if set(_AXES) <= set(roles):
        source.settle_by_labels("axes")
        if axes_key:
            source.warnings.append(f"{key}.axes has no effect, since the header names the columns.")
    elif (pair := _find_id_pair(file_table, roles, source)) and not (
        axes_key and _value_columns(file_table, pair)
    ):
        roles |= zip(_pair_roles(pair, file_table, source), pair, strict=True)
    else:
        return {}
    value_columns = _value_columns(file_table, [roles[kind] for kind in _AXES])
    if len(value_columns) != 1 and (value_columns or key != "clusters"):
        raise InputError(
            f"it lists one link per row, but {len(value_columns)} columns could hold the values. "
            f"Set {key}.columns=[{roles['ap'].name},{roles['device'].name},NAME]."
        )
    return roles | ({"value": value_columns[0]} if value_columns else {})


def _find_id_pair(file_table: Table, roles: dict[str, Column], source: Source) -> list[Column]:
    """Return the two columns that name the APs and devices, or an empty list if there are none.

    Each of the two repeats its entries, but no pair of entries occurs twice in a network. Beside
    them there must be exactly one column of values, which is optional for clusters.
    """
    has_real_column = any(
        not (column.is_text or column.is_non_negative_integer) for column in file_table.columns
    )

    def could_hold_ids(column: Column) -> bool:
        if (
            words.coordinate(column.name)
            or column is roles.get("network")
            or not column.is_categorical
        ):
            return False
        if source.has_integer_data and set(column.distinct) == {
            "0",
            "1",
        }:  # These may be a mask's values.
            return words.is_identifier(column.name) and bool(column.name)
        # Gains that are rounded to integers repeat too, but less often than IDs do.
        return (
            column.is_text or has_real_column or 2 * len(column.distinct) <= len(file_table.lines)
        )

    candidates = list(
        itertools.islice(filter(could_hold_ids, file_table.columns), _MAX_ID_CANDIDATES)
    )
    networks = index_ids(roles["network"])[1] if "network" in roles else 0
    pairs = map(list, itertools.combinations(candidates, 2))
    # Integer values can form unique pairs with an ID by chance. So the pair that spans the
    # smallest, and thus the fullest, matrix is tried first.
    for pair in sorted(pairs, key=lambda ids: len(ids[0].distinct) * len(ids[1].distinct)):
        first, second = (column.factorised[1] for column in pair)
        link_codes = np.sort((networks * len(first) + first) * len(second) + second)
        if np.all(link_codes[1:] != link_codes[:-1]):
            allowed_value_counts = (0, 1) if source.has_integer_data else (1,)
            return pair if len(_value_columns(file_table, pair)) in allowed_value_counts else []
    return []


def _value_columns(file_table: Table, pair: list[Column]) -> list[Column]:
    """Return the columns that could hold the links' values, given the pair of ID columns.

    If some have a name such as "gain" or "loss", only those are returned.
    """
    candidates = [
        column
        for column in file_table.columns
        if not (
            column in pair
            or column.is_text
            or (file_table.has_header and words.is_identifier(column.name))
        )
    ]
    # An unnamed first column of consecutive integers holds row numbers.
    candidates = [
        column
        for column in candidates
        if column.name
        or column.number > 1
        or not (column.is_non_negative_integer and text.are_consecutive_integers(column.cells))
    ]
    return [
        column for column in candidates if words.VALUE_PATTERN.search(words.normalise(column.name))
    ] or candidates


def _pair_roles(pair: list[Column], file_table: Table, source: Source) -> list[str]:
    """Return the roles of the two ID columns: ["ap", "device"] or the reverse.

    The `axes` key decides, else the columns' names or entries. Otherwise the APs are guessed to
    come first.
    """
    first_kind, second_kind = (
        words.kind(column.name) or words.common_kind(column.distinct[:99]) for column in pair
    )
    if sorted(source.keys.axes or []) == list(_AXES):
        return list(source.keys.axes or [])
    if first_kind != second_kind and {first_kind, second_kind} & set(_AXES):
        source.settle_by_labels("axes")
        return list(_AXES if first_kind == "ap" or second_kind == "device" else _AXES[::-1])
    roles = dict(zip([*pair, *_value_columns(file_table, pair)], [*_AXES, "value"], strict=False))
    roles |= {column: "network" for column in [file_table.id_column("network")] if column}
    order = ",".join(roles[column] for column in file_table.columns if column in roles)
    assumption = f"{pair[0]} is taken as the APs and {pair[1]} as the devices"
    source.record_guess("axes", assumption, f"axes=[{order}], or with the two swapped")
    return list(_AXES)


def read(file_table: Table, roles: dict[str, Column], source: Source) -> tuple[SiteArray, NDArray]:
    """Read a long table into an array, with the APs and devices sorted by name.

    Args:
        roles: the columns by role, from `column_roles`.

    Returns:
        The values, [network, ap, device], and a mask of that shape of the links that the table
        lists. An unlisted link is 0. Without a column of values, a listed link is 1.
    """
    table.note_unused_columns(file_table, list(roles.values()), source)
    names: dict[str, list[str]] = {}
    indices: list = []  # For each axis, every row's index along it.
    for kind in "network", *_AXES:
        column = roles.get(kind)
        if column and "" in column.distinct:
            line = file_table.lines[column.cells.index("")]
            raise InputError(f"line {line} has no {kind}. Correct or delete it.")
        names[kind], axis_indices = index_ids(column) if column else ([""], 0)
        indices.append(axis_indices)
    shape = tuple(map(len, names.values()))
    # A huge and almost empty array means that the roles are wrong.
    if np.prod(shape, dtype=float) > 100 * len(file_table.lines) + 2**24:
        raise InputError(
            f"it would make an array of {list(shape)} links from only {len(file_table.lines)} "
            f"lines. Check {source.key}.axes."
        )
    flat_indices = (indices[0] * shape[1] + indices[1]) * shape[2] + indices[2]
    is_listed = np.zeros(shape, bool)
    is_listed.reshape(-1)[flat_indices] = True
    if np.count_nonzero(is_listed) < len(flat_indices):
        duplicate_row = np.setdiff1d(
            np.arange(len(flat_indices)), np.unique(flat_indices, return_index=True)[1]
        )[0]
        raise InputError(
            f"line {file_table.lines[duplicate_row]} repeats the link of line "
            f"{file_table.lines[(flat_indices == flat_indices[duplicate_row]).argmax()]}. Keep "
            "one, or tell them apart by a column named network."
        )
    row_values = (
        file_table.numbers([roles["value"]], source)[:, 0] if "value" in roles else np.ones(1)
    )
    values = np.zeros(shape, row_values.dtype)
    values.reshape(-1)[flat_indices] = row_values
    source.remarks.append("it lists one link per row; the APs and devices are sorted by name")
    if "value" in roles and not is_listed.all():
        source.warnings.append(
            f"{np.count_nonzero(~is_listed)} links are not listed, and are read as no link."
        )
    return SiteArray(values, {kind: names[kind] for kind in _AXES}), is_listed


def index_ids(column: Column) -> tuple[list[str], NDArray]:
    """Number the APs, devices or networks that a column of IDs names.

    A few words among IDs that are otherwise numbers are refused as mistakes.

    Returns:
        The distinct IDs in natural order (AP2 before AP10), and each row's index into that list.
    """
    # An ID that was saved as a float, such as "7.0" or "7,00", becomes "7".
    ids = [re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in column.distinct]
    if column.is_non_negative_integer:  # Integers may be written as 007 or as 1.0e+01.
        ids = [
            str(int(cell)) if cell.isdecimal() else f"{text.parse_number(cell, '.'):.0f}"
            for cell in ids
        ]
    names = sorted(set(ids), key=words.natural_sort_key)
    non_numeric = [name for name in names if not name.isdecimal()]
    if 0 < 2 * len(non_numeric) < len(names):
        raise InputError(
            f"{non_numeric[0]!r} stands among the numbers of APs or devices. Correct it."
        )
    index_of = {name: i for i, name in enumerate(names)}
    return names, np.array([index_of[name] for name in ids])[column.factorised[1]]


def refuse_unlabelled(values: NDArray, source: Source) -> None:
    """Refuse a matrix of gains that seems to be a long table without a header.

    It seems so if it has three or four columns, and all but one hold non-negative integers that
    repeat but together identify each row. Real gains do not look like that. Nothing is refused if
    `gains.axes` is set, or in a file of anything but gains.
    """
    if source.key != "gains" or source.keys.axes or values.shape[1:] not in ((3,), (4,)):
        return
    integer_columns = [
        column
        for column in values.real.T
        if column.size and np.all(column == column.round()) and 0 <= column.min() < column.max()
    ]
    id_columns = []
    for column in integer_columns:
        # IDs repeat. Numbers above the row count must repeat more often to pass for IDs.
        max_distinct = len(column) - 1 if column.max() <= len(column) else len(column) / 2
        if len(set(column)) <= max_distinct:
            id_columns.append(column)
    if len(id_columns) == values.shape[1] - 1 and (
        len(np.unique(id_columns, axis=1).T) == len(values)
    ):
        raise InputError(
            "it seems to list one link per row. Name its columns in order, as in "
            "gains.axes=[ap,device,value]."
        )
