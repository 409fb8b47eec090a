"""Reads the file at `channels.path`, which holds draws of the channels, such as a ray tracer's.

A draw is one realisation of the complex channels g of all links, including their path loss. The
file may be larger than memory, so it is read a few draws at a time if its format allows that.
Unlike other input files, it is read again during the run, whenever the simulation needs draws.
"""

import contextlib
import hashlib
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import LabelledArray
from cfjax.files.site import draw_checks, gains, words
from cfjax.files.site.source import Source

_AXIS_ORDER = ("network", "draw", "ap", "antenna", "device")
_NUMBERS_PER_CHUNK = 2**20  # About this many are read at a time while the file is checked.
_UNIT_HELP = (
    "Save the amplitudes g themselves, with the path loss in them: not normalised, not in dB, and "
    "not divided by the noise."
)
_COMPLEX_HELP = (
    "If an axis of length 2 holds the real and imaginary parts, join them, as in "
    "g[..., 0] + 1j * g[..., 1]. "
)


class DrawFile:
    """A file of channel draws, which is called to read some of them.

    The constructor reads the file through once, to check it and to compute its statistics.

    Attributes:
        networks: the number of networks in the file, which is 1 if it has no network axis.
        count: the number of draws per network.
        labels: the file's names along each axis that has any, such as those of the APs.
        moments: each link's second moment E[g gᴴ], as the mean over all its draws,
            [network, ap, device, antenna, antenna].
        fingerprint: a hash of the draws, by which a resumed run recognises the same content.
    """

    def __init__(self, source: Source) -> None:
        self._source = Source(source.key, source.keys)
        self._in_memory = None  # The whole array, if the format cannot be read in chunks.
        self._initial_stamp = self._file_stamp()
        self._read_failed = False
        with source.open_variable() as variable:
            shape = variable.shape
            can_read_chunks = variable.read_slices is not None
            # A single entry is enough to learn the array's type and labels.
            preview = (
                variable.read_slices((slice(1),) * len(shape))
                if variable.read_slices
                else source.load_variable(variable)
            )
        if not isinstance(preview, LabelledArray) or source.keys.columns is not None:
            raise InputError(
                "draws must be a whole array, and not a table or a choice of columns. Save them as "
                ".npy or HDF5, and leave out channels.columns."
            )
        if not np.iscomplexobj(preview.values):
            complex_help = _COMPLEX_HELP if 2 in shape else ""
            raise InputError(
                f"it holds real numbers. {complex_help}{_UNIT_HELP} Mean gains go in gains.path."
            )
        if not can_read_chunks:
            self._in_memory = preview.values
            shape = preview.values.shape
            source.remarks.append(
                "all of it is held in memory; only .npy, HDF5 and MATLAB's -v7.3 are read in pieces"
            )
        self._axes = _resolve_axes(preview, shape, source)
        self.labels = {
            axis: names for axis, names in zip(self._axes, preview.names, strict=False) if names
        }
        sizes = dict(zip(self._axes, shape, strict=True))
        self.networks, self.count, *self._draw_shape = (sizes.get(axis, 1) for axis in _AXIS_ORDER)
        self.moments, self.fingerprint = self._scan()
        sample = self._read_chunk(0, 0, max(_NUMBERS_PER_CHUNK // math.prod(self._draw_shape), 2))
        axes_assumed = source.keys.axes is None and source.settled.get("axes") != "its labels"
        source.warnings += draw_checks.plausibility_warnings(
            sample, self._axes if axes_assumed else None
        )

    def __call__(self, network: int, first: int, count: int) -> NDArray:
        """Return `count` draws of a network, starting with draw number `first`.

        A draw or network beyond the end of the file repeats the last one.

        Returns:
            The channels g, [count, M·N, devices in the file]. They are NaN if the file has changed,
            because the caller is a compiled program, which cannot raise an exception.
            `check_unchanged` raises it afterwards.
        """
        M, N, K = self._draw_shape
        first = min(first, self.count - 1)
        network = min(network, self.networks - 1)
        g = None
        if self._is_unchanged():
            with contextlib.suppress(InputError, ValueError):  # The file may change as it is read.
                g = self._read_chunk(network, first, count)
        if g is None or not self._is_unchanged():
            self._read_failed = True
            return np.full((count, M * N, K), np.nan, complex)
        return g[np.minimum(np.arange(count), len(g) - 1)].reshape(count, M * N, K)

    def check_unchanged(self) -> None:
        """Raise `InputError` if an earlier call returned NaN because the file had changed."""
        if self._read_failed:
            raise InputError(
                f"channels.path={self._source.keys.path} was changed, touched or removed while it "
                "was in use. No result from after that was kept. Leave the file alone, and start "
                "again: a stored run resumes if the file's content is the same."
            )

    def _is_unchanged(self) -> bool:
        return self._in_memory is not None or self._file_stamp() == self._initial_stamp

    def _read_chunk(self, network: int, first: int, count: int) -> NDArray:
        """Return up to `count` draws of a network from number `first` on, [draws, M, N, K]."""
        slices = {"network": slice(network, network + 1), "draw": slice(first, first + count)}
        index = tuple(slices.get(axis, slice(None)) for axis in self._axes)
        if self._in_memory is not None:
            values = self._in_memory[index]
        else:
            with Source(self._source.key, self._source.keys).open_variable() as variable:
                assert variable.read_slices
                values = variable.read_slices(index).values
        order = [self._axes.index(axis) for axis in _AXIS_ORDER if axis in self._axes]
        return np.ascontiguousarray(values.transpose(order), complex).reshape(-1, *self._draw_shape)

    def _scan(self) -> tuple[NDArray, str]:
        """Read all draws, and return their second moments and their fingerprint.

        The draws are refused if they are not finite, or if their mean powers are implausible as
        large-scale gains.
        """
        M, N, K = self._draw_shape
        moments = np.zeros((self.networks, M, K, N, N), complex)
        digest = hashlib.sha256()
        draws_per_chunk = max(_NUMBERS_PER_CHUNK // math.prod(self._draw_shape), 1)
        for network in range(self.networks):
            for first in range(0, self.count, draws_per_chunk):
                g = self._read_chunk(network, first, draws_per_chunk)
                finite = np.isfinite(g)
                if not finite.all():
                    draw, ap, _, device = np.argwhere(~finite)[0]
                    raise InputError(
                        f"it holds NaN or infinity in draw {first + draw} of network {network}, at "
                        f"AP {ap} and device {device}, counted from 0. Write 0 for no link."
                    )
                digest.update(g.data)
                by_link = g.transpose(1, 3, 2, 0)  # [M, K, N, draws]
                moments[network] += by_link @ by_link.conj().mT / self.count
        beta = gains_from_moments(moments)
        if not beta.any():
            raise InputError(f"it holds only zeros. {_UNIT_HELP}")
        strongest_db, median_db = gains.levels_db(beta)
        if not gains.is_plausible(strongest_db, median_db):
            raise InputError(
                f"its mean power would make the strongest gain {strongest_db:.0f} dB and the "
                f"median {median_db:.0f} dB. {_UNIT_HELP}"
            )
        return moments, digest.hexdigest()[:16]

    def _file_stamp(self) -> tuple[int, int] | None:
        """Return the file's size and modification time, or None if it cannot be accessed."""
        try:
            status = Path(str(self._source.keys.path)).expanduser().stat()
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns


def gains_from_moments(moments: NDArray) -> NDArray:
    """Return each link's large-scale gain β = tr(E[g gᴴ])/N, from second moments [..., N, N]."""
    return np.einsum("...aa", moments).real / moments.shape[-1]


def correlations_from_moments(moments: NDArray) -> NDArray:
    """Return each link's correlation matrix R = E[g gᴴ]/β, from second moments [..., N, N].

    Each matrix has trace N. A link with β = 0 gets the identity.
    """
    beta = gains_from_moments(moments)[..., None, None]
    return np.where(beta > 0, moments / np.where(beta > 0, beta, 1), np.eye(moments.shape[-1]))


def _resolve_axes(preview: LabelledArray, shape: tuple[int, ...], source: Source) -> list[str]:
    """Return the order of axes from the `axes` key, else the file's labels, else the default."""
    label_order = [
        "draw" if re.search("draw|subcarrier|frequency", name.lower()) else words.kind(name) or ""
        for name in preview.axes
    ]
    axes = source.keys.axes
    if len(shape) > len(_AXIS_ORDER):
        raise InputError(
            f"its shape {list(shape)} has {len(shape)} axes, and draws have at most these five: "
            f"{', '.join(_AXIS_ORDER)}. Remove the axes of length 1, as np.squeeze does, and merge "
            "or choose from any others. Then list the rest in channels.axes."
        )
    if axes is None and _axes_fit(label_order, shape):
        axes = label_order
        source.settle_by_labels("axes", f"its axes are [{','.join(axes)}], by its labels")
    elif axes is None:
        axes = list(_AXIS_ORDER[1:] if len(shape) < len(_AXIS_ORDER) else _AXIS_ORDER)
        # Libraries write "", "dim_0" or "phony_dim_0" for an unnamed axis. Those are not labels.
        has_labels = any(not re.fullmatch(r"((phony_)?dim_?\d+)?", name) for name in preview.axes)
        if has_labels or preview.matlab:
            source.record_guess(
                "axes",
                f"its axes are taken as [{','.join(axes)}]",
                "axes, which lists them in the file's order",
            )
    elif _axes_fit(label_order, shape) and label_order != axes:
        source.warnings.append(
            f"channels.axes is followed, but the file's labels say [{','.join(label_order)}]."
        )
    if not _axes_fit(axes, shape):
        raise InputError(
            f"its shape {list(shape)} does not fit the axes [{','.join(axes)}]. Correct it, or "
            "list them in channels.axes: draw, ap and device, and optionally antenna and network."
        )
    return axes


def _axes_fit(axes: list[str], shape: tuple[int, ...]) -> bool:
    """Return whether `axes` validly names each axis of a non-empty array of draws."""
    each_once = len(set(axes)) == len(axes) == len(shape)
    return each_once and {"draw", "ap", "device"} <= set(axes) <= set(_AXIS_ORDER) and all(shape)
