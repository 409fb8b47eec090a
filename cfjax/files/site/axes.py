"""Putting an array's axes in the engine's order."""

import re

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import words
from cfjax.files.site.source import Read, Source


def stated(array: Labelled, source: Source, axes: tuple[str, ...]) -> list[str] | None:
    """Return the order that the key gives, or else the file's own labels; None if neither does."""
    known = [words.kind(name) for name in array.axes]
    wanted = ["network", *axes] if array.values.ndim > len(axes) else list(axes)
    if not set(known) & set(wanted):
        if any(not re.fullmatch(r"((phony_)?dim_?\d+)?", name) for name in array.axes):
            guess_order(source, axes)
        return source.keys.axes
    unnamed = [name for name in wanted if name not in known]
    if len(set(unnamed)) <= 1:
        own = [name if name in wanted else next(iter(unnamed), "") for name in known]
        if source.keys.axes is None:
            source.by_label(
                "axes", f"its axes are [{','.join(own)}], by its labels" * (own != wanted)
            )
            return own
        if len(own) == len(source.keys.axes) and own != source.keys.axes:
            source.warnings.append(
                f"{source.key}.axes is followed, but its labels say [{','.join(own)}]."
            )
    elif source.keys.axes is None and any(
        k in wanted and k != w for k, w in zip(known, wanted, strict=False)
    ):
        raise InputError(
            f"its axes are labelled [{', '.join(array.axes)}]. Say what they are with "
            f"{source.key}.axes."
        )
    return source.keys.axes


def guess_order(source: Source, axes: tuple[str, ...]) -> None:
    """The file has labels, but they do not say which axis is which."""
    if source.keys.axes is None and "device" in axes and "coordinate" not in axes and len(axes) > 1:
        taken = (
            f"its labels do not say which axis is which, so they are taken as [{','.join(axes)}]"
        )
        source.guess("axes", taken, f"axes=[{','.join(axes)}], or another order")


def arranged(array: Labelled, source: Source, axes: tuple[str, ...]) -> Read:
    """Return the array as [network, *axes]. Axes of one name, as a map's y and x, become one."""
    values = array.values
    key = source.key
    order = ["network", *axes]
    if (given := stated(array, source, axes)) is None:
        given = order if values.ndim > len(axes) else order[1:]
        if values.ndim == len(order) and not array.axes:
            _say_networks_are_first(array, source, axes)
    if set(given) - {"network"} != set(axes) or any(given.count(a) < axes.count(a) for a in axes):
        raise InputError(
            f"{key}.axes=[{','.join(given)}] must list {', '.join(axes)} and perhaps network, "
            "in the file's order."
        )
    if given[-1] == "network" and values.ndim == len(given) - 1:
        given = given[:-1]  # MATLAB drops a last axis of length 1
    if values.ndim != len(given) or values.size == 0:
        raise InputError(
            f"its shape {list(values.shape)} does not fit the axes [{','.join(given)}]. Correct "
            f"the array, {key}.axes or {key}.variable."
        )
    # Axes of one name keep their order: rows, then columns.
    places = sorted(range(len(given)), key=lambda i: order.index(given[i]))
    sizes = {
        name: [n for n, a in zip(values.shape, given, strict=True) if a == name] for name in order
    }
    shape = [
        n
        for name, own in sizes.items()
        for n in (own if axes.count(name) > 1 else [int(np.prod(own))])
    ]
    names = {
        a: own for a, own in zip(given, array.names, strict=False) if own and given.count(a) == 1
    }
    return Read(np.ascontiguousarray(values.transpose(places)).reshape(shape), names)


def _say_networks_are_first(array: Labelled, source: Source, axes: tuple[str, ...]) -> None:
    if array.matlab:
        taken = f"the first axis of {list(array.values.shape)} is taken as the networks"
        source.guess(
            "axes", taken, f"axes=[{','.join(axes)},network] if it is the last, as in MATLAB"
        )
    else:
        source.remarks.append(
            f"the networks are taken to come first; {source.key}.axes can say otherwise"
        )
