"""Works out the order of an input array's axes, and transposes it to the simulator's order.

The order comes from the `axes` key of the file's config section, else from the file's labels, else
from the documented default. The `axes` argument of each function here is that default without the
network axis, such as ("ap", "device").
"""

import re

import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import words
from cfjax.files.site.source import SiteArray, Source


def stated_order(array: LabelledArray, source: Source, axes: tuple[str, ...]) -> list[str] | None:
    """Return the file's order of axes according to the `axes` key, or else to the file's labels.

    If the labels identify all axes but one, that one follows by elimination. Labels that identify
    fewer are refused if they contradict the default order, unless the key is set.

    Returns:
        The name of each of the array's axes, or None if neither the key nor the labels give them.
    """
    label_kinds = [words.kind(name) for name in array.axes]
    default_order = ["network", *axes] if array.values.ndim > len(axes) else list(axes)
    if not set(label_kinds) & set(default_order):
        # Libraries write "", "dim_0" or "phony_dim_0" for an unnamed axis. Those are not labels.
        if any(not re.fullmatch(r"((phony_)?dim_?\d+)?", name) for name in array.axes):
            warn_of_assumed_order(source, axes)
        return source.keys.axes
    unidentified = [name for name in default_order if name not in label_kinds]
    if len(set(unidentified)) <= 1:
        label_order = [
            name if name in default_order else next(iter(unidentified), "") for name in label_kinds
        ]
        if source.keys.axes is None:
            remark = f"its axes are [{','.join(label_order)}], by its labels"
            source.settle_by_labels("axes", remark if label_order != default_order else "")
            return label_order
        if len(label_order) == len(source.keys.axes) and label_order != source.keys.axes:
            source.warnings.append(
                f"{source.key}.axes is followed, but the file's labels say "
                f"[{','.join(label_order)}]."
            )
    elif source.keys.axes is None and any(
        kind in default_order and kind != default
        for kind, default in zip(label_kinds, default_order, strict=False)
    ):
        raise InputError(
            f"its axes are labelled [{', '.join(array.axes)}]. Say what they are with "
            f"{source.key}.axes."
        )
    return source.keys.axes


def warn_of_assumed_order(source: Source, axes: tuple[str, ...]) -> None:
    """Warn that the default order is assumed, for a file whose labels do not identify its axes.

    There is no warning if the `axes` key is set, nor for positions or a single axis.
    """
    if source.keys.axes is None and "device" in axes and "coordinate" not in axes and len(axes) > 1:
        assumption = (
            f"its labels do not say which axis is which, so they are taken as [{','.join(axes)}]"
        )
        source.record_guess("axes", assumption, f"axes=[{','.join(axes)}], or another order")


def arrange_axes(array: LabelledArray, source: Source, axes: tuple[str, ...]) -> SiteArray:
    """Return the array with the shape [network, *axes], and the file's names along each axis.

    A file without a network axis gets one of length 1. Axes that share a name are flattened into
    one, so that each pixel of a radio map with the axes [ap, device, device] becomes a device. A
    name that `axes` itself repeats, such as a correlation matrix's "antenna", is not flattened.
    """
    values = array.values
    key = source.key
    target_order = ["network", *axes]
    file_order = stated_order(array, source, axes)
    if file_order is None:
        file_order = target_order if values.ndim > len(axes) else target_order[1:]
        if values.ndim == len(target_order) and not array.axes:
            _report_network_axis_assumed(array, source, axes)
    if set(file_order) - {"network"} != set(axes) or any(
        file_order.count(axis) < axes.count(axis) for axis in axes
    ):
        raise InputError(
            f"{key}.axes=[{','.join(file_order)}] must list {', '.join(axes)} and optionally "
            "network, in the file's order."
        )
    if file_order[-1] == "network" and values.ndim == len(file_order) - 1:
        file_order = file_order[:-1]  # MATLAB drops a last axis of length 1.
    if values.ndim != len(file_order) or values.size == 0:
        raise InputError(
            f"its shape {list(values.shape)} does not fit the axes [{','.join(file_order)}]. "
            f"Correct the array, {key}.axes or {key}.variable."
        )
    # The sort is stable, so axes that share a name keep their order: rows, then columns.
    permutation = sorted(range(len(file_order)), key=lambda i: target_order.index(file_order[i]))
    lengths_by_name = {
        name: [n for n, axis in zip(values.shape, file_order, strict=True) if axis == name]
        for name in target_order
    }
    shape = [
        n
        for name, lengths in lengths_by_name.items()
        for n in (lengths if axes.count(name) > 1 else [int(np.prod(lengths))])
    ]
    labels = {
        axis: names
        for axis, names in zip(file_order, array.names, strict=False)
        if names and file_order.count(axis) == 1
    }
    return SiteArray(np.ascontiguousarray(values.transpose(permutation)).reshape(shape), labels)


def _report_network_axis_assumed(
    array: LabelledArray, source: Source, axes: tuple[str, ...]
) -> None:
    """Note that the first axis is read as the networks, or warn of it for a MATLAB array.

    MATLAB's convention is to put the networks last.
    """
    if array.matlab:
        assumption = f"the first axis of {list(array.values.shape)} is taken as the networks"
        source.record_guess(
            "axes", assumption, f"axes=[{','.join(axes)},network] if it is the last, as in MATLAB"
        )
    else:
        source.remarks.append(
            f"the first axis is taken as the networks; set {source.key}.axes for another order"
        )
