"""How the beams of a distributed downlink are held: for every link, or only for those in use.

A beam array has the APs on its last axis. `Leaks` are each beam's mean gains at other devices, its
victims: real parts, then imaginary parts. Both layouts offer the same sums.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cfjax.numerics.blocks import room
from cfjax.numerics.shapes import Clusters, Covariance, Links, PerDevice

Beams = Float[Array, "slots M"]
Leaks = Float[Array, "K 2*victims"]
T = TypeVar("T")

# With fewer devices, leaving links out is not worth compiling a second layout.
_MANY_DEVICES = 24


class AllLinks(NamedTuple):
    """Slot k of every AP is device k, and every other device is a victim."""

    r: Float[Array, "K 2*K M"]

    @classmethod
    def of(cls, leak: Covariance) -> "AllLinks":
        """Arrange leak[m, k, j], the mean gain of AP m's beam for j at device k."""
        leak = jnp.where(jnp.eye(leak.shape[1], dtype=bool), 0, leak).transpose(2, 1, 0)
        return cls(jnp.concatenate([leak.real, leak.imag], axis=1))

    def packed(self, links: Float[Array, "*rows M K"]) -> Float[Array, "*rows slots M"]:
        """Return an array over the links as a beam array."""
        return links.mT

    def unpacked(self, beams: Beams) -> Links:
        """Undo `packed`."""
        return beams.T

    def each(self, values: PerDevice) -> Beams:
        """Give each beam its device's value."""
        return values[:, None]

    def total(self, beams: Beams) -> PerDevice:
        """Sum each device's beams."""
        return beams.sum(1)

    def gather(self, beams: Beams) -> Leaks:
        """Return Σ_m r_mkj beams_mj."""
        return jnp.einsum("jkm,jm->jk", self.r, beams)

    def spread(self, leaks: Leaks) -> Beams:
        """Return Σ_k r_mkj leaks_jk."""
        return jnp.einsum("jkm,jk->jm", self.r, leaks)

    def of_victims(self, values: PerDevice) -> Leaks:
        """Give each leak its victim's value."""
        return jnp.tile(values, 2)

    def by_victim(self, leaks: Leaks) -> PerDevice:
        """Sum each victim's leaks."""
        return leaks.sum(0).reshape(2, -1).sum(0)

    def magnitudes(self) -> "AllLinks":
        """Return the layout with |r| in place of r, and so one leak a victim."""
        return AllLinks(jnp.hypot(*jnp.split(self.r, 2, axis=1)))


class UsedLinks(NamedTuple):
    """An AP's slots hold the devices that it serves, and a beam's victims are those it reaches."""

    r: Float[Array, "slots*M 2*victims"]
    devices: Int[Array, "slots M"]  # a spare slot holds one that the AP does not serve
    victims: Int[Array, "K 2*victims"]

    @classmethod
    def of(
        cls,
        leak: Covariance,
        served: Clusters,
        reaches: Bool[Array, "K K"],
        slots: int,
        victims: int,
    ) -> "UsedLinks":
        """As `AllLinks.of`. `reaches[j, k]` says whether any of j's beams reaches k."""
        devices = _first(served, slots).T
        chosen = _first(reaches, victims)
        aps = jnp.arange(len(served))[:, None]
        real = jnp.take_along_axis(reaches, chosen, 1)[devices]
        r = jnp.where(real, leak[aps, chosen[devices], devices[:, :, None]], 0).reshape(-1, victims)
        return cls(jnp.concatenate([r.real, r.imag], axis=1), devices, jnp.tile(chosen, 2))

    def packed(self, links: Float[Array, "*rows M K"]) -> Float[Array, "*rows slots M"]:
        """Return an array over the links as a beam array."""
        return links[..., jnp.arange(links.shape[-2]), self.devices]

    def unpacked(self, beams: Beams) -> Links:
        """Undo `packed`."""
        links = jnp.zeros((beams.shape[1], len(self.victims)), beams.dtype)
        return links.at[jnp.arange(len(links)), self.devices].set(beams)

    def each(self, values: PerDevice) -> Beams:
        """Give each beam its device's value."""
        return values[self.devices]

    def total(self, beams: Beams) -> PerDevice:
        """Sum each device's beams."""
        return self._by_device(beams.ravel())

    def gather(self, beams: Beams) -> Leaks:
        """Return Σ_m r_mkj beams_mj."""
        return self._by_device(self.r * beams.reshape(-1, 1))

    def spread(self, leaks: Leaks) -> Beams:
        """Return Σ_k r_mkj leaks_jk."""
        terms = self.r * leaks[self.devices.ravel()]
        return (terms @ jnp.ones_like(terms[0])).reshape(self.devices.shape)

    def of_victims(self, values: PerDevice) -> Leaks:
        """Give each leak its victim's value."""
        return values[self.victims]

    def by_victim(self, leaks: Leaks) -> PerDevice:
        """Sum each victim's leaks."""
        return jax.ops.segment_sum(leaks.ravel(), self.victims.ravel(), len(leaks))

    def magnitudes(self) -> "UsedLinks":
        """Return the layout with |r| in place of r, and so one leak a victim."""
        return self._replace(r=jnp.hypot(*jnp.split(self.r, 2, axis=1)))

    def _by_device(self, rows: Array) -> Array:
        return jax.ops.segment_sum(rows, self.devices.ravel(), len(self.victims))


Layout = AllLinks | UsedLinks


def in_best_layout(solve: Callable[[Layout], T], served: Clusters, leak: Covariance) -> T:
    """Return `solve` of the used links if they fit a fixed small size, and else of all links.

    With clusters and orthogonal pilots they do: about τ devices an AP, and K/τ on a pilot.
    """
    K = served.shape[1]
    if K < _MANY_DEVICES or room():  # a wide batch would run both branches
        return solve(AllLinks.of(jnp.where(served[:, None], leak, 0)))
    leak = jnp.where(served[:, None], leak, 0)
    slots = K // 3 + 1
    victims = K // 5
    reaches = (leak != 0).any(0).T & ~jnp.eye(K, dtype=bool)
    return jax.lax.cond(
        (served.sum(1).max() <= slots) & (reaches.sum(1).max() <= victims),
        lambda: solve(UsedLinks.of(leak, served, reaches, slots, victims)),
        lambda: solve(AllLinks.of(leak)),
    )


def _first(mask: Bool[Array, "rows K"], count: int) -> Int[Array, "rows count"]:
    """The places of each row's true entries, then of its false ones."""
    return jax.lax.top_k(mask.astype(jnp.float32), count)[1]
