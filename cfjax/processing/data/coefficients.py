"""The hardening bound of a fixed combiner or precoder, as coefficients of the transmit powers.

The hardening bound, also called use-and-then-forget, is the SINR of a decoder that knows only the
mean gains. A processing computes these coefficients, and the solvers in `cfjax.power` optimise the
powers on them without knowing the combiner or precoder. All values are on a linear scale, and
relative to the noise power.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from cfjax.numerics.elementwise import abs_squared, at_least, safe_divide, safe_sqrt
from cfjax.numerics.shapes import Links, Number, PerDevice


class Coefficients(NamedTuple):
    """The SINR with one power x_k per device: signal_k x_k / (1 + Σ_i interference_ki x_i).

    `interference[k, k]` is the variance of device k's own gain. In the uplink 0 ≤ x ≤ 1. In the
    centralized downlink AP m carries `ap_share[m, k]` of x_k, and `ap_share @ x` ≤ 1.
    """

    signal: PerDevice
    interference: Float[Array, "K K"]
    ap_share: Links | None = None

    def sinr(self, power: PerDevice) -> PerDevice:
        """Return the SINRs at the powers x, [K]."""
        return self.signal * power / (1 + self.interference @ power)

    def with_ceiling(self, distortion: Number) -> "Coefficients":
        """Return the coefficients if devices turn the share `distortion` of a signal into noise.

        That part of the signal interferes with the device itself. A leading axis is allowed.
        """
        identity = jnp.eye(self.signal.shape[-1], dtype=self.signal.dtype)
        interference = self.interference + distortion * self.signal[..., None] * identity
        return self._replace(signal=(1 - distortion) * self.signal, interference=interference)

    def load(self, power: PerDevice) -> Array:
        """Return the fraction of its power limit that each device, or each downlink AP, uses."""
        return power if self.ap_share is None else self.ap_share @ power

    def within_limits(self, power: PerDevice, most: Number) -> PerDevice:
        """Return `power`, scaled down by a common factor if needed so no load exceeds `most`."""
        return power * (most / jnp.maximum(self.load(power).max(), most))


class LinkCoefficients(NamedTuple):
    """The SINR of the distributed downlink, with one power p_mk per link and Σ_k p_mk ≤ 1.

    With the amplitudes x = √p,

        SINR_k = (Σ_m gain_mk x_mk)² / (1 + Σ_mi variance_mki p_mi + Σ_i≠k |Σ_m coherent_mki x_mi|²)

    `gain` is the real part of a link's mean gain. Where it is negative, the link subtracts from the
    signal, and the solvers give it no power.
    """

    gain: Links  # 0 where the AP does not serve the device
    # The variance and the mean of the gain with which device k receives AP m's beam for device i,
    # both indexed [m, k, i].
    variance: Float[Array, "M K K"]
    coherent: Inexact[Array, "M K K"]

    def sinr(self, power: Links) -> PerDevice:
        """Return the SINRs, [K], at the link powers p, [M, K]."""
        return (self.gain * safe_sqrt(power)).sum(0) ** 2 / self.interference_and_noise(power)

    def interference_and_noise(self, power: Links) -> PerDevice:
        """Return each device's interference plus noise, the denominator of its SINR, [K]."""
        x = safe_sqrt(power)
        coherent_power = abs_squared((self.coherent * x[:, None, :]).sum(0))
        coherent_power = jnp.where(jnp.eye(len(coherent_power), dtype=bool), 0, coherent_power).sum(
            1
        )
        noncoherent_power = (self.variance * power[:, None, :]).sum((0, 2))
        return 1 + noncoherent_power + coherent_power

    def without_negative_gains(self) -> "LinkCoefficients":
        """Return the coefficients that the solvers use, in which negative gains are set to 0.

        The SINRs are unchanged as long as those links have no power.
        """
        return self._replace(gain=at_least(self.gain, 0))

    def within_limits(self, power: Links, most: Number) -> Links:
        """Return `power`, scaled down at each AP whose total exceeds `most`."""
        return power * (most / jnp.maximum(power.sum(1, keepdims=True), most))


class ComplexGainBound(NamedTuple):
    """The bound of `LinkCoefficients`, with each link's full complex mean gain as the signal.

    `LinkCoefficients` counts only the real part. This bound is never lower, and is equal if the
    mean gains are real. It serves only to evaluate powers; no solver accepts it.
    """

    links: LinkCoefficients  # with each link's own mean gain on the diagonal of `coherent`

    def sinr(self, power: Links) -> PerDevice:
        """Return the SINRs, [K], at the link powers p, [M, K]."""
        quadrature = jnp.diagonal(self.links.coherent, axis1=1, axis2=2).imag
        amplitude = ((self.links.gain + 1j * quadrature) * safe_sqrt(power)).sum(0)
        return abs_squared(amplitude) / self.links.interference_and_noise(power)


class NonCoherentBound(NamedTuple):
    """The bound of a distributed downlink in which each AP sends a device a stream of its own.

    The device decodes its streams in turn, so the links' powers add, and not their amplitudes.
    """

    links: LinkCoefficients  # with each link's own mean gain on the diagonal of `coherent`

    def with_split(self, link_power: Links) -> Coefficients:
        """Return the coefficients if each device's power is split as in `link_power`."""
        ap_share = safe_divide(link_power, link_power.sum(0))
        mean_power = abs_squared(self.links.coherent) * ap_share[:, None]
        is_own = jnp.eye(ap_share.shape[1], dtype=bool)
        interference = self.links.variance * ap_share[:, None] + jnp.where(is_own, 0, mean_power)
        return Coefficients(jnp.diagonal(mean_power.sum(0)), interference.sum(0), ap_share)

    def sinr(self, power: Links) -> PerDevice:
        """Return the SINRs, [K], at the link powers p, [M, K]."""
        return self.with_split(power).sinr(power.sum(0))
