"""A file of channel draws, such as a ray tracer's. It is read a few draws at a time."""

import contextlib
import hashlib
import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cfjax.errors import InputError
from cfjax.files.formats.contents import Labelled
from cfjax.files.site import draw_checks, gains, words
from cfjax.files.site.source import Source

_ORDER = ("network", "draw", "ap", "antenna", "device")
_PIECE_NUMBERS = 2**20
_UNIT = (
    "Save the amplitudes g themselves, with the path loss in them: not normalised, not in dB, and "
    "not divided by the noise."
)
_JOINING = (
    "If an axis of length 2 holds the real and imaginary parts, join them, as in "
    "g[..., 0] + 1j * g[..., 1]. "
)


class DrawFile:
    """Checked on opening, in one pass that also finds each link's E[g gᴴ]."""

    def __init__(self, source: Source) -> None:
        self._source = Source(source.key, source.keys)
        self._whole = None
        self._stamp = self._stamp_now()
        self._read_failed = False
        with source.opened() as variable:
            shape = variable.shape
            in_pieces = variable.part is not None
            corner = (
                variable.part((slice(1),) * len(shape))
                if variable.part
                else source.loaded(variable)
            )
        if not isinstance(corner, Labelled) or source.keys.columns is not None:
            raise InputError("draws are an array, with no table or columns. Save .npy or HDF5.")
        if not np.iscomplexobj(corner.values):
            joining = _JOINING * (2 in shape)
            raise InputError(
                f"it holds real numbers. {joining}{_UNIT} Mean gains go in gains.path."
            )
        if not in_pieces:
            self._whole = corner.values
            shape = corner.values.shape
            source.remarks.append("it is held whole; .npy, HDF5 and -v7.3 are read in pieces")
        self._axes = _axes(corner, shape, source)
        self.labels = {
            axis: names for axis, names in zip(self._axes, corner.names, strict=False) if names
        }
        sizes = dict(zip(self._axes, shape, strict=True))
        self.networks, self.count, *self._shape = (sizes.get(axis, 1) for axis in _ORDER)
        self.moments, self.fingerprint = self._survey()
        sample = self._piece(0, 0, max(_PIECE_NUMBERS // math.prod(self._shape), 2))
        axes_assumed = source.keys.axes is None and source.settled.get("axes") != "its labels"
        source.warnings += draw_checks.doubts(sample, self._axes if axes_assumed else None)

    def __call__(self, network: int, first: int, count: int) -> NDArray:
        """Return [count, M·N, devices]. Draws past the end repeat the last.

        This runs inside a compiled program, which cannot raise. So it is NaN if the file changed.
        """
        M, N, K = self._shape
        first = min(first, self.count - 1)
        network = min(network, self.networks - 1)
        found = None
        if self._is_unchanged():
            with contextlib.suppress(InputError, ValueError):  # it may be changing at this moment
                found = self._piece(network, first, count)
        if found is None or not self._is_unchanged():
            self._read_failed = True
            return np.full((count, M * N, K), np.nan, complex)
        return found[np.minimum(np.arange(count), len(found) - 1)].reshape(count, M * N, K)

    def check_unchanged(self) -> None:
        """Raise `InputError` if some draws could not be read from the file as it first was."""
        if self._read_failed:
            raise InputError(
                f"channels.path={self._source.keys.path} was changed, touched or removed while it "
                "was in use. No result from after that was kept. Leave the file alone, and start "
                "again: a stored run resumes if the file's content is the same."
            )

    def _is_unchanged(self) -> bool:
        return self._whole is not None or self._stamp_now() == self._stamp

    def _piece(self, network: int, first: int, count: int) -> NDArray:
        """[draws, M, N, K]."""
        cuts = {"network": slice(network, network + 1), "draw": slice(first, first + count)}
        index = tuple(cuts.get(axis, slice(None)) for axis in self._axes)
        if self._whole is not None:
            values = self._whole[index]
        else:
            with Source(self._source.key, self._source.keys).opened() as variable:
                assert variable.part
                values = variable.part(index).values
        order = [self._axes.index(axis) for axis in _ORDER if axis in self._axes]
        return np.ascontiguousarray(values.transpose(order), complex).reshape(-1, *self._shape)

    def _survey(self) -> tuple[NDArray, str]:
        """Return the second moments, [network, ap, device, antenna, antenna], and a digest."""
        M, N, K = self._shape
        moments = np.zeros((self.networks, M, K, N, N), complex)
        digest = hashlib.sha256()
        step = max(_PIECE_NUMBERS // math.prod(self._shape), 1)
        for network in range(self.networks):
            for first in range(0, self.count, step):
                g = self._piece(network, first, step)
                if not (finite := np.isfinite(g)).all():
                    draw, ap, _, device = np.argwhere(~finite)[0]
                    raise InputError(
                        f"it holds NaN or infinity in draw {first + draw} of network {network}, at "
                        f"AP {ap} and device {device}, counted from 0. Write 0 for no link."
                    )
                digest.update(g.data)
                by_link = g.transpose(1, 3, 2, 0)
                moments[network] += by_link @ by_link.conj().mT / self.count
        beta = gains_of(moments)
        if not beta.any():
            raise InputError(f"it holds only zeros. {_UNIT}")
        strongest, typical = gains.levels_db(beta)
        if not gains.is_believable(strongest, typical):
            raise InputError(
                f"its mean power would make the strongest gain {strongest:.0f} dB and the median "
                f"{typical:.0f} dB. {_UNIT}"
            )
        return moments, digest.hexdigest()[:16]

    def _stamp_now(self) -> tuple[int, int] | None:
        try:
            facts = Path(str(self._source.keys.path)).expanduser().stat()
        except OSError:
            return None
        return facts.st_size, facts.st_mtime_ns


def gains_of(moments: NDArray) -> NDArray:
    """Return β: the mean power over an AP's antennas."""
    return np.einsum("...aa", moments).real / moments.shape[-1]


def correlations_of(moments: NDArray) -> NDArray:
    """Return matrices of trace N; the identity for a link without power."""
    beta = gains_of(moments)[..., None, None]
    return np.where(beta > 0, moments / np.where(beta > 0, beta, 1), np.eye(moments.shape[-1]))


def _axes(corner: Labelled, shape: tuple[int, ...], source: Source) -> list[str]:
    """The key's, else the file's own labels, else the documented order."""
    labels = [
        "draw" if re.search("draw|subcarrier|frequency", name.lower()) else words.kind(name) or ""
        for name in corner.axes
    ]
    axes = source.keys.axes
    if len(shape) > len(_ORDER):
        raise InputError(
            f"its shape {list(shape)} has {len(shape)} axes, and draws have at most these five: "
            f"{', '.join(_ORDER)}. Remove the axes of length 1, as np.squeeze does, and merge or "
            "choose from any others. Then list the rest in channels.axes."
        )
    if axes is None and _fits(labels, shape):
        axes = labels
        source.by_label("axes", f"its axes are [{','.join(axes)}], by its labels")
    elif axes is None:
        axes = list(_ORDER[len(shape) < len(_ORDER) :])
        named = any(not re.fullmatch(r"((phony_)?dim_?\d+)?", name) for name in corner.axes)
        if named or corner.matlab:
            source.guess("axes", f"its axes are taken as [{','.join(axes)}]", "axes, in its order")
    elif _fits(labels, shape) and labels != axes:
        source.warnings.append(
            f"channels.axes is followed, but its labels say [{','.join(labels)}]."
        )
    if not _fits(axes, shape):
        raise InputError(
            f"its shape {list(shape)} does not fit the axes [{','.join(axes)}]. Correct it, or "
            "list them in channels.axes: draw, ap and device, and perhaps antenna and network."
        )
    return axes


def _fits(axes: list[str], shape: tuple[int, ...]) -> bool:
    each_once = len(set(axes)) == len(axes) == len(shape)
    return each_once and {"draw", "ap", "device"} <= set(axes) <= set(_ORDER) and all(shape)
