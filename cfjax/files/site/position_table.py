"""Which rows and columns of a table hold one kind of points, and in which unit."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.site import words
from cfjax.files.site.source import Source, listed
from cfjax.files.site.table import Column, Table

_DEGREES = {"x": "longitude", "y": "latitude"}


def upright(whole: Table) -> Table:
    """Turn a table whose rows are labelled x and y."""
    labels, *others = whole.columns
    found = {words.coordinate(cell) for cell in labels.cells} if labels.is_text else {None}
    if None in found or len(found) != len(labels.cells):
        return whole
    columns = [
        Column(i + 1, name, [c.cells[i] for c in others]) for i, name in enumerate(labels.cells)
    ]
    return Table(columns, [whole.lines[0]] * len(others), True, whole.decimal)


def own_rows(whole: Table, source: Source, wanted: list[str] | None) -> Table:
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


def coordinates(whole: Table, source: Source) -> dict[str, Column]:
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


def as_the_unit_says(
    named: dict[str, Column], numbers: Callable[[list[Column]], NDArray], unit: str | None
) -> dict[str, Column]:
    """The key `unit` overrules a lone pair's names: x may be a longitude, and a longitude an x."""
    if unit == "degrees" and "latitude" not in named:
        return {_DEGREES.get(name, name): column for name, column in named.items()}
    if unit in words.METRES and "x" not in named:
        values = numbers([named["latitude"], named["longitude"]])
        # Beside true degrees, the key is the unit of the heights.
        if np.ptp(values, axis=1).max() > 3 or (abs(values) > [90, 360]).any():
            lengths = {degrees: name for name, degrees in _DEGREES.items()}
            return {lengths.get(name, name): column for name, column in named.items()}
    return named


def unit_of(column: Column, source: Source, given: str | None, x: Column | None) -> str:
    """Return a column's unit of length. `given` is the key's."""
    stated = words.unit(column.name)
    given = None if given == "degrees" else given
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
