"""The records in which power rules, processings and whole schemes return their results.

A power rule returns an `Outcome`. Evaluating its powers gives `Rates`. The last stage of the
pipeline collects both, with the figures of merit, in an `Answer`.

The "halves" are the first and the second half of the fading draws. Comparing their results measures
the sampling error; see the module `cfjax.processing.data.draws`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from cfjax import metrics
from cfjax.numerics import iteration
from cfjax.numerics.shapes import Clusters, Integer, Links, PerDevice, Scalar
from cfjax.status import Status

Halves = Float[Array, "2 K"]  # the devices' rates from the first and the second half of the draws


class Outcome(NamedTuple):
    """The powers that a scheme or power rule chose, with optional further results.

    A scheme that has nothing more to report may return `eta` alone. In the uplink, every field may
    have a leading axis of draws.
    """

    # The power coefficients. In the uplink they are [K], from 0 to 1. In the downlink they are
    # [M, K] with Σ_k η_mk γ_mk ≤ 1, or [K] for a centralized precoder.
    eta: ArrayLike
    sinr: ArrayLike | None = None  # [K]; if None, the scheme's processing evaluates `eta`
    status: ArrayLike = 0  # a `cfjax.Status`
    served: ArrayLike | None = None  # [K]; if None, every device with a positive SINR is served
    gap: ArrayLike | None = None  # a bound on the relative distance from the scheme's own optimum
    unfamiliar: ArrayLike | None = None  # fraction of APs outside a learned model's training range
    awake: ArrayLike | None = None  # downlink, [M]: false for a sleeping AP; if None, all are awake
    rounds: ArrayLike | None = None  # the number of feedback rounds that a distributed scheme used


class Rates(NamedTuple):
    """The rates that a set of powers achieves, averaged over the draws."""

    rate: PerDevice  # bit/s/Hz
    served: PerDevice  # the fraction of the draws with a positive SINR
    status: Integer  # a `cfjax.Status`
    # The estimated relative bias of the sum rate, if sample means replace a bound's expectations.
    bias: Scalar | None = None
    # The other fields measure the sampling error, and are None for rates in closed form.
    halves: Halves | None = None  # each half's rates, at the powers that gave `rate`
    in_sample_halves: Halves | None = None  # the same, at powers optimised on that half alone
    held_out_halves: Halves | None = None  # the same, at powers optimised on the other half
    # With one downlink power per device: the busiest AP's power over its limit, on other draws.
    peak_ap_power: Scalar | None = None

    @classmethod
    def from_sinr(cls, sinr: Float[Array, "*draws K"], status: ArrayLike = 0) -> "Rates":
        """Return the rates for SINRs of shape [K], or their mean over the draws for [draws, K].

        The result has the worst of the given statuses, or `NOT_FINITE` if an SINR is negative.
        """
        has_draws = jnp.ndim(sinr) > 1
        sinr = jnp.atleast_2d(sinr)
        worst_status = iteration.escalate_status(jnp.max(status), sinr.min() < 0, Status.NOT_FINITE)
        served = (sinr > 0).astype(sinr.dtype).mean(0)
        rates = metrics.rate(sinr)
        first_half_size = len(sinr) - len(sinr) // 2
        halves = (
            jnp.stack([rates[:first_half_size].mean(0), rates[first_half_size:].mean(0)])
            if has_draws
            else None
        )
        return cls(rates.mean(0), served, worst_status.astype(jnp.int8), halves=halves)


class Answer(NamedTuple):
    """The results of one scheme on one network, as a run would store them.

    A field that does not apply to the scheme is None.
    """

    rate: PerDevice  # bit/s/Hz
    eta: Array  # from the power rule; averaged over the draws for the per-draw Algorithms 1 and 3
    power: Float[Array, "senders"]  # fraction of the maximum, per device or (downlink) per AP
    served: PerDevice  # the fraction of the draws in which the device is served
    status: Integer  # a `cfjax.Status`
    transmit_power: Scalar  # of the whole network, in W
    total_power: Scalar  # the network's total consumption under the power model, in W
    energy_efficiency: Scalar  # the sum rate over `transmit_power`, in bit/s/Hz/W
    total_energy_efficiency: Scalar  # the data rate over `total_power`, in Mbit/J
    links: Clusters  # true where an AP carries a device's data
    links_used: Scalar  # the number of those links
    link_power: Links | None = None  # downlink: each link's fraction of its AP's maximum power
    coverage: Scalar | None = None  # the fraction of the devices with at least `coverage.rate`
    rate_error: PerDevice | None = None  # the approximate size of the sampling error of `rate`
    bias: Scalar | None = None  # the estimated relative bias of a sampled bound's sum rate
    gap: Scalar | None = None  # a bound on the relative distance from the scheme's own optimum
    awake: Bool[Array, "M"] | None = None  # downlink: false for a sleeping AP
    rounds: Integer | None = None  # the number of feedback rounds that a distributed scheme used
    unfamiliar: Scalar | None = None  # fraction of APs outside a learned model's training range
    missed: PerDevice | None = None  # the fraction of the draws in which it is not detected
    false_alarms: Scalar | None = None  # the fraction of the idle devices detected as active
    unaided_rate: PerDevice | None = None  # the rate of a decoder that is not told who is active
    packet_error: PerDevice | None = None  # by the random-coding union bound (RCUs)
    packet_error_normal: PerDevice | None = None  # by the normal approximation
    energy_efficiency_with_pilots: Scalar | None = None  # counting pilot energy, in bit/s/Hz/W
    metrics: dict[str, Array] | None = None  # the user's own metrics, by name
    pilot_power: PerDevice | None = None  # each device's fraction of the maximum pilot power
    packet_error_sd: PerDevice | None = None  # the standard error of `packet_error`
    packet_error_normal_sd: PerDevice | None = None  # that of `packet_error_normal`
    # The share of the devices that surely meet `packet.target_error` by the RCUs bound, and the
    # share that may. Then the same by the normal approximation.
    availability: Scalar | None = None
    availability_upper: Scalar | None = None
    availability_normal: Scalar | None = None
    availability_normal_upper: Scalar | None = None
    battery_life: PerDevice | None = None  # in years
    # The shares of a device's energy, which add up to 1.
    pilot_energy_share: PerDevice | None = None
    data_energy_share: PerDevice | None = None
    circuit_energy_share: PerDevice | None = None
    sleep_energy_share: PerDevice | None = None
    # The complex scalars per coherence block on all fronthaul links, and on those into the centre.
    fronthaul: Scalar | None = None
    centre_load: Scalar | None = None
    # With one downlink power per device: the busiest AP's power over its limit, on other draws.
    peak_ap_power: Scalar | None = None
