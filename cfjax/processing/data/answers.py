"""What power rules, processings and whole schemes hand back."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from cfjax import metrics
from cfjax.numerics import iteration
from cfjax.numerics.shapes import Clusters, Integer, Links, PerDevice, Scalar
from cfjax.status import Status

Halves = Float[Array, "2 K"]


class Outcome(NamedTuple):
    """A scheme's full answer. A scheme may return `eta` alone.

    In the uplink every field may have a leading axis of draws.
    """

    eta: ArrayLike  # uplink [K], in [0, 1]; downlink [M, K] with Σ_k η_mk γ_mk ≤ 1, or [K]
    sinr: ArrayLike | None = None  # [K]; left out, the scheme's processing judges `eta`
    status: ArrayLike = 0
    served: ArrayLike | None = None  # [K]; left out, every device of positive SINR
    gap: ArrayLike | None = None  # relative distance from the scheme's own optimum, at most
    unfamiliar: ArrayLike | None = None  # share of APs outside a learned model's training range
    awake: ArrayLike | None = None  # downlink [M]; left out, every AP
    rounds: ArrayLike | None = None  # of feedback, that a distributed scheme used


class Rates(NamedTuple):
    """What some powers achieve, as means over the draws."""

    rate: PerDevice  # bit/s/Hz
    served: PerDevice  # share of the draws with a positive SINR
    status: Integer
    bias: Scalar | None = None  # relative, of the sum rate, where a sample stands for a mean
    # The rest is None in closed form.
    halves: Halves | None = None  # by each half of the draws, at the same powers
    refitted: Halves | None = None  # by each half, at the powers that it alone would lead to
    crossed: Halves | None = None  # at those powers, by the other half

    @classmethod
    def of(cls, sinr: Float[Array, "*draws K"], status: ArrayLike = 0) -> "Rates":
        """Return the rates of one SINR a device, or of one for each draw."""
        sampled = jnp.ndim(sinr) > 1
        sinr = jnp.atleast_2d(sinr)
        worst = iteration.flag(jnp.max(status), sinr.min() < 0, Status.NOT_FINITE)
        served = (sinr > 0).astype(sinr.dtype).mean(0)
        rates = metrics.rate(sinr)
        middle = len(sinr) - len(sinr) // 2
        halves = jnp.stack([rates[:middle].mean(0), rates[middle:].mean(0)]) if sampled else None
        return cls(rates.mean(0), served, worst.astype(jnp.int8), halves=halves)


class Answer(NamedTuple):
    """What a run would store of one scheme on one network. What the scheme lacks is None."""

    rate: PerDevice  # bit/s/Hz
    eta: Array  # as the power rule gave it; the mean over the draws for Algorithms 1 and 3
    power: Float[Array, "senders"]  # share of its maximum: of each device, or of each AP
    served: PerDevice  # share of the draws
    status: Integer  # a `cfjax.Status`
    transmit_power: Scalar  # W
    total_power: Scalar  # W
    energy_efficiency: Scalar  # bit/s/Hz/W
    total_energy_efficiency: Scalar  # Mbit/J
    links: Clusters  # true where an AP carries a device's data
    links_used: Scalar  # their number
    link_power: Links | None = None  # downlink: share of its AP's maximum
    coverage: Scalar | None = None  # share of the devices with at least `coverage.rate`
    rate_error: PerDevice | None = None  # from sampling
    bias: Scalar | None = None
    gap: Scalar | None = None
    awake: Bool[Array, "M"] | None = None
    rounds: Integer | None = None
    unfamiliar: Scalar | None = None
    missed: PerDevice | None = None  # share of the draws
    false_alarms: Scalar | None = None  # share of the idle devices
    unaided_rate: PerDevice | None = None  # of a decoder that is not told who is active
    packet_error: PerDevice | None = None  # by the RCUs bound
    packet_error_normal: PerDevice | None = None
    energy_efficiency_with_pilots: Scalar | None = None  # bit/s/Hz/W
    metrics: dict[str, Array] | None = None  # your own, by name
