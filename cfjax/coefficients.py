"""The SINR of any frozen receiver as plain data, apart from whatever solves for its powers."""

from typing import NamedTuple

from jaxtyping import Array, Float

from cfjax.numerics.shapes import PerDevice


class Coefficients(NamedTuple):
    """SINR_k = signal_k η_k / (1 + Σ_i interference_ki η_i), for 0 ≤ η ≤ 1. All are linear.

    This is the hardening, or use-and-then-forget, bound. `interference[k, k]` is the variance of
    device k's own gain, which a decoder that knows only the mean cannot use.
    """

    signal: PerDevice
    interference: Float[Array, "K K"]

    def sinr(self, eta: PerDevice) -> PerDevice:
        """Return the SINRs, [K], at the powers `eta`."""
        return self.signal * eta / (1 + self.interference @ eta)
