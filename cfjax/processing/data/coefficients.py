"""The hardening bound of any frozen combiner or precoder as plain data, apart from its solvers.

The bound, also called use-and-then-forget, is the SINR of a decoder that knows only mean gains.
Everything is linear, and relative to the noise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics.elementwise import at_least, root, squared
from cfjax.numerics.shapes import Links, Number, PerDevice


class Coefficients(NamedTuple):
    """One power x_k a device: SINR_k = signal_k x_k / (1 + Σ_i interference_ki x_i).

    `interference[k, k]` is the variance of device k's own gain. In the uplink 0 ≤ x ≤ 1. In the
    centralized downlink AP m carries `ap_share[m, k]` of x_k, and `ap_share @ x` ≤ 1.
    """

    signal: PerDevice
    interference: Float[Array, "K K"]
    ap_share: Links | None = None

    def sinr(self, power: PerDevice) -> PerDevice:
        """Return the SINRs, [K]."""
        return self.signal * power / (1 + self.interference @ power)

    def load(self, power: PerDevice) -> Array:
        """Return the share of its limit that each device or AP uses."""
        return power if self.ap_share is None else self.ap_share @ power

    def within_limits(self, power: PerDevice, most: Number) -> PerDevice:
        """Return `power`, lowered if a load exceeds `most`."""
        return power * (most / jnp.maximum(self.load(power).max(), most))


class LinkCoefficients(NamedTuple):
    """One power p_mk a link, with Σ_k p_mk ≤ 1: the distributed downlink. With x = √p,

    SINR_k = (Σ_m gain_mk x_mk)² / (1 + Σ_mi variance_mki p_mi + Σ_i≠k |Σ_m coherent_mki x_mi|²).

    `gain` is the real part of a link's mean gain. Where it is negative, the link subtracts from the
    signal, and the solvers give it no power.
    """

    gain: Links  # 0 where the AP does not serve the device
    variance: Float[Array, "M K K"]  # [m, k, i]: of AP m's beam for i, as k receives it
    coherent: Inexact[Array, "M K K"]  # its mean

    def sinr(self, power: Links) -> PerDevice:
        """Return the SINRs, [K]."""
        return (self.gain * root(power)).sum(0) ** 2 / self.interference_and_noise(power)

    def interference_and_noise(self, power: Links) -> PerDevice:
        """Return the SINRs' denominators, [K]."""
        x = root(power)
        leaks = squared((self.coherent * x[:, None, :]).sum(0))
        leaks = jnp.where(jnp.eye(len(leaks), dtype=bool), 0, leaks).sum(1)
        scattered = (self.variance * power[:, None, :]).sum((0, 2))
        return 1 + scattered + leaks

    def without_negative_gains(self) -> "LinkCoefficients":
        """Return what the solvers work on. Its SINRs hold while those links have no power."""
        return self._replace(gain=at_least(self.gain, 0))

    def within_limits(self, power: Links, most: Number) -> Links:
        """Return `power`, lowered at each AP whose total exceeds `most`."""
        return power * (most / jnp.maximum(power.sum(1, keepdims=True), most))


class AnyPhase(NamedTuple):
    """The same bound, with the whole of each link's complex mean gain as the signal.

    It is never lower, and it is the same wherever the mean gains are real. No solver takes it.
    """

    links: LinkCoefficients  # with each link's own mean gain on the diagonal of `coherent`

    def sinr(self, power: Links) -> PerDevice:
        """Return the SINRs, [K]."""
        quadrature = jnp.diagonal(self.links.coherent, axis1=1, axis2=2).imag
        amplitude = ((self.links.gain + 1j * quadrature) * root(power)).sum(0)
        return squared(amplitude) / self.links.interference_and_noise(power)
