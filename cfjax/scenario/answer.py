"""What `Scenario.evaluate` returns."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from cfjax.numerics.shapes import Integer, Links, PerDevice, Scalar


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
    link_power: Links | None = None  # downlink: share of its AP's maximum
    rate_error: PerDevice | None = None  # from sampling
    bias: Scalar | None = None
    gap: Scalar | None = None
    awake: Bool[Array, "M"] | None = None
    rounds: Integer | None = None
    unfamiliar: Scalar | None = None


# The fields that follow the powers.
OF_POWERS = (
    "eta",
    "power",
    "transmit_power",
    "total_power",
    "energy_efficiency",
    "total_energy_efficiency",
    "link_power",
)
