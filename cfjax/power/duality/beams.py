"""Dense and sparse storage layouts for the beams of a distributed downlink.

A beam is what one AP transmits to one device. Besides its own device j, AP m's beam reaches other
devices k, its victims, with the mean gains r_mkj. This leakage adds coherently over the APs.

`AllLinks` stores every link, and `UsedLinks` only those in use. Both have the same methods, so a
solver works with either. The methods act on two kinds of array:

- `Beams` has one entry per beam. Its first axis is the AP's slot, and its last axis is the AP.
- `Leaks` has a row for each device j, with an entry for each victim of j's beams. The real parts
  come first, and then the imaginary parts.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax.numerics.blocks import on_gpu
from cfjax.numerics.shapes import Clusters, Covariance, Links, PerDevice

Beams = Float[Array, "slots M"]
Leaks = Float[Array, "K 2*victims"]
T = TypeVar("T")

# With fewer devices than this, the sparse layout does not save enough to be worth compiling.
_MIN_DEVICES_FOR_SPARSE = 24


class AllLinks(NamedTuple):
    """The dense layout: slot k of every AP holds device k, and all other devices are victims."""

    r: Float[Array, "K 2*K M"]  # r_mkj at [j, k, m], with the imaginary parts at [j, K + k, m]

    @classmethod
    def from_coherent_gains(cls, coherent: Covariance) -> "AllLinks":
        """Build the layout from coherent[m, k, j], the mean gain of AP m's beam for j at device k.

        The entries with k = j are the desired signal, and are ignored.
        """
        coherent = jnp.where(jnp.eye(coherent.shape[1], dtype=bool), 0, coherent).transpose(2, 1, 0)
        return cls(jnp.concatenate([coherent.real, coherent.imag], axis=1))

    def pack(self, links: Float[Array, "*rows M K"]) -> Float[Array, "*rows slots M"]:
        """Convert an array over the links, [..., M, K], to a beam array."""
        return links.mT

    def unpack(self, beams: Beams) -> Links:
        """Convert a beam array to an array over the links, [M, K]."""
        return beams.T

    def expand_to_beams(self, values: PerDevice) -> Beams:
        """Give each beam the value of its device, in a shape that broadcasts to a beam array."""
        return values[:, None]

    def sum_per_device(self, beams: Beams) -> PerDevice:
        """Sum over each device's beams."""
        return beams.sum(1)

    def leakage(self, beams: Beams) -> Leaks:
        """Return Σ_m r_mkj beams_mj, the coherent sum of device j's beams at each victim k."""
        return jnp.einsum("jkm,jm->jk", self.r, beams)

    def leakage_adjoint(self, leaks: Leaks) -> Beams:
        """Return Σ_k r_mkj leaks_jk, which is the adjoint of `leakage`."""
        return jnp.einsum("jkm,jk->jm", self.r, leaks)

    def expand_to_victims(self, values: PerDevice) -> Leaks:
        """Give each leakage entry the value of its victim, in a shape that broadcasts to them."""
        return jnp.tile(values, 2)

    def sum_per_victim(self, leaks: Leaks) -> PerDevice:
        """Sum the leakage entries of each victim, over both the real and the imaginary parts."""
        return leaks.sum(0).reshape(2, -1).sum(0)

    def magnitudes(self) -> "AllLinks":
        """Return the layout with |r| in place of r, which has one entry per victim, not two."""
        return AllLinks(jnp.hypot(*jnp.split(self.r, 2, axis=1)))


class UsedLinks(NamedTuple):
    """The sparse layout: an AP's slots hold the devices that it serves.

    The victims of a device are only those that its beams reach with a non-zero mean gain.
    """

    r: Float[Array, "slots*M 2*victims"]  # each beam's mean gains at its victims
    devices: Int[Array, "slots M"]  # each slot's device; a spare slot holds an unserved device
    victims: Int[Array, "K 2*victims"]  # the victim of each leakage entry

    @classmethod
    def from_coherent_gains(
        cls,
        coherent: Covariance,
        served: Clusters,
        reaches: Bool[Array, "K K"],
        num_slots: int,
        num_victims: int,
    ) -> "UsedLinks":
        """Build the layout from coherent[m, k, j], the mean gain of AP m's beam for j at device k.

        Args:
            served: Whether AP m serves device k, [M, K].
            reaches: Entry [j, k] says whether any of device j's beams leaks to device k.
            num_slots: At least the largest number of devices that an AP serves.
            num_victims: At least the largest number of victims that a device has.
        """
        devices = _true_indices_first(served, num_slots).T
        victims = _true_indices_first(reaches, num_victims)
        aps = jnp.arange(len(served))[:, None]
        is_victim = jnp.take_along_axis(reaches, victims, 1)[devices]  # false for padding
        r = jnp.where(is_victim, coherent[aps, victims[devices], devices[:, :, None]], 0).reshape(
            -1, num_victims
        )
        return cls(jnp.concatenate([r.real, r.imag], axis=1), devices, jnp.tile(victims, 2))

    def pack(self, links: Float[Array, "*rows M K"]) -> Float[Array, "*rows slots M"]:
        """Convert an array over the links, [..., M, K], to a beam array."""
        return links[..., jnp.arange(links.shape[-2]), self.devices]

    def unpack(self, beams: Beams) -> Links:
        """Convert a beam array to an array over the links, [M, K], with 0 where no slot is kept."""
        links = jnp.zeros((beams.shape[1], len(self.victims)), beams.dtype)
        return links.at[jnp.arange(len(links)), self.devices].set(beams)

    def expand_to_beams(self, values: PerDevice) -> Beams:
        """Give each beam the value of its device."""
        return values[self.devices]

    def sum_per_device(self, beams: Beams) -> PerDevice:
        """Sum over each device's beams."""
        return self._sum_rows_by_device(beams.ravel())

    def leakage(self, beams: Beams) -> Leaks:
        """Return Σ_m r_mkj beams_mj, the coherent sum of device j's beams at each victim k."""
        return self._sum_rows_by_device(self.r * beams.reshape(-1, 1))

    def leakage_adjoint(self, leaks: Leaks) -> Beams:
        """Return Σ_k r_mkj leaks_jk, which is the adjoint of `leakage`."""
        terms = self.r * leaks[self.devices.ravel()]
        return (terms @ jnp.ones_like(terms[0])).reshape(self.devices.shape)

    def expand_to_victims(self, values: PerDevice) -> Leaks:
        """Give each leakage entry the value of its victim."""
        return values[self.victims]

    def sum_per_victim(self, leaks: Leaks) -> PerDevice:
        """Sum the leakage entries of each victim, over both the real and the imaginary parts."""
        return jax.ops.segment_sum(leaks.ravel(), self.victims.ravel(), len(leaks))

    def magnitudes(self) -> "UsedLinks":
        """Return the layout with |r| in place of r, which has one entry per victim, not two."""
        return self._replace(r=jnp.hypot(*jnp.split(self.r, 2, axis=1)))

    def _sum_rows_by_device(self, rows: Array) -> Array:
        return jax.ops.segment_sum(rows, self.devices.ravel(), len(self.victims))


Layout = AllLinks | UsedLinks


def solve_in_best_layout(solve: Callable[[Layout], T], served: Clusters, coherent: Covariance) -> T:
    """Return `solve(layout)`, with the sparse layout if the links fit it, and else the dense one.

    Compiled code needs fixed shapes, so the sparse layout has a fixed, small size. Networks with
    clusters and τ orthogonal pilots fit it: an AP serves about τ devices, and about K/τ devices
    share a pilot. With few devices, or on a GPU, the dense layout is always used.

    Args:
        served: Whether AP m serves device k, [M, K].
        coherent: Entry [m, k, j] is the mean gain of AP m's beam for device j at device k.
    """
    K = served.shape[1]
    # A GPU runs networks in large vectorised batches, in which `cond` would run both branches.
    if K < _MIN_DEVICES_FOR_SPARSE or on_gpu():
        return solve(AllLinks.from_coherent_gains(jnp.where(served[:, None], coherent, 0)))
    coherent = jnp.where(served[:, None], coherent, 0)
    num_slots = K // 3 + 1
    num_victims = K // 5
    reaches = (coherent != 0).any(0).T & ~jnp.eye(K, dtype=bool)
    return jax.lax.cond(
        (served.sum(1).max() <= num_slots) & (reaches.sum(1).max() <= num_victims),
        lambda: solve(
            UsedLinks.from_coherent_gains(coherent, served, reaches, num_slots, num_victims)
        ),
        lambda: solve(AllLinks.from_coherent_gains(coherent)),
    )


def _true_indices_first(mask: Bool[Array, "rows K"], count: int) -> Int[Array, "rows count"]:
    """Return `count` indices per row: those of its true entries, padded with false ones."""
    return jax.lax.top_k(mask.astype(jnp.float32), count)[1]
