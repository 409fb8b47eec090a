"""The hardware impairments that act after combining or precoding, and so not on the estimates.

- A limited fronthaul and the APs' phase errors shrink each link's mean gain, and its variance takes
  the rest.
- A device's own distortion puts a ceiling on its SINR.

`cfjax.estimation.distorted` has the impairments that act on the estimates, and docs/hardware.md
describes the model. In each function here, None stands for ideal hardware, and changes nothing.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics.elementwise import at_least, safe_divide
from cfjax.numerics.shapes import Clusters, PerAp, Scalar


class Impairments(NamedTuple):
    """One network's impairments, as a given processing meets them. None means ideal."""

    device_distortion: Scalar | None = None  # 1 − ξ = EVM²/(1 + EVM²), a share of the power
    # Under local processing, the fronthaul's bits per data symbol. An AP divides them equally among
    # the devices that it serves.
    stream_bits: Scalar | None = None
    phase_variance: Scalar | None = None  # of an AP's phase error in the downlink, in rad²
    # Under non-coherent transmission, an optimiser splits a device's power as β to this exponent.
    split_exponent: Scalar | None = None
    # These two enter the power consumption.
    converter_steps: Scalar | None = None  # 2^bits of the converters in this link's direction
    fronthaul_mbit_s: Scalar | None = None

    def link_loss(self, clusters: Clusters) -> PerAp | None:
        """Return 1 − ζ, the share of a local link's squared mean gain that becomes variance."""
        phase_loss = self.phase_loss()
        if self.stream_bits is None:
            return None if phase_loss is None else jnp.full(len(clusters), phase_loss)
        streams = at_least(clusters.sum(1).astype(self.stream_bits.dtype), 1)
        compression_loss = jnp.exp(-math.log(2) * self.stream_bits / streams)
        if phase_loss is None:
            return compression_loss
        return compression_loss + (1 - compression_loss) * phase_loss

    def phase_loss(self) -> Scalar | None:
        """Return 1 − e^(−σ²), the share of the coherent power that the phase errors scatter."""
        return None if self.phase_variance is None else -jnp.expm1(-self.phase_variance)


def under_ceiling(sinr: Array, distortion: Scalar | None) -> Array:
    """Return ξ SINR / (1 + (1 − ξ) SINR), the SINR of a device whose distortion is 1 − ξ.

    It rises with the SINR, towards the ceiling 1/EVM².
    """
    return sinr if distortion is None else (1 - distortion) * sinr / (1 + distortion * sinr)


def sinr_before_ceiling(sinr: Array, distortion: Scalar) -> Array:
    """Return the inverse of `under_ceiling`, or 0 for an SINR at or above the ceiling."""
    return safe_divide(sinr, at_least(1 - distortion * (1 + sinr), 0))
