"""A network before its pilots are sent: its geometry and its large-scale channel statistics.

The first stages of the pipeline fill in a `Site` step by step. Functions for layouts, propagation,
channels, pilots and clusters receive it.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax.network.geometry import distances
from cfjax.numerics.shapes import (
    Integer,
    Links,
    Matrices,
    Number,
    NumberPerDevice,
    PerDevice,
    Pilots,
    Steering,
)
from cfjax.settings import Settings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Site:
    """What is known about a network before its pilots are sent.

    Its arrays are in float64, whatever the run's `precision`. A layout or propagation function sees
    None in the fields that its own stage, or a later one, has yet to fill.
    """

    beta: Links  # the large-scale fading gains, [M, K], on a linear scale
    ap_positions: Float[Array, "M 2"] | None  # in metres; None if the gains come from a file
    device_positions: Float[Array, "K 2"] | None  # likewise
    devices: Int[Array, "K"]  # the indices of this network's devices in the `population`
    rho_p: Number  # the maximum pilot power over the noise power
    rho_d: Number  # an AP's maximum power over the noise power
    key: PRNGKeyArray  # a random key that is specific to this network
    # Like `key`, but shared by all networks that draw their devices from one larger input file.
    population_key: PRNGKeyArray
    # The number of devices from which the K are drawn.
    population: int = field(metadata={"static": True})
    tau: int = field(metadata={"static": True})  # the pilot length, in symbols
    antennas: int = field(metadata={"static": True})  # per AP, N
    # The spatial correlation matrices, [M, K, N, N], each of trace N; None without correlation.
    correlation: Matrices | None = None
    pilots: Pilots | None = None  # Ψ, [τ, K]; None until the pilots are chosen
    number: Integer | None = None  # the index of the network in its run
    # The run's settings as plain Python values, for users' functions. Built-in stages must not read
    # them, because a compiled program is reused by runs with other values.
    settings: Settings | None = field(default=None, metadata={"static": True})
    line_of_sight: Steering | None = None  # h̄/√β, [M, K, N]; None without a line of sight
    ap_heights: Any = None  # [M], in metres; None if the gains come from a file
    device_heights: Any = None  # [K], likewise
    # Each device's share of the maximum pilot power. None means full power, or not yet chosen.
    pilot_power: PerDevice | None = None

    @property
    def pilot_snr(self) -> NumberPerDevice:
        """The power of the pilots that are sent, over the noise power: ρ_p × `pilot_power`."""
        return self.rho_p if self.pilot_power is None else self.rho_p * self.pilot_power

    @property
    def distances(self) -> Links | None:
        """The horizontal distances from APs to devices, [M, K], in metres; None without positions.

        If the square area wraps around, they are measured on the torus.
        """
        if self.ap_positions is None or self.device_positions is None or self.settings is None:
            return None
        distances_m: Any = distances(self.ap_positions, self.device_positions, self.settings.wrap_m)
        return np.array(distances_m) if isinstance(self.ap_positions, np.ndarray) else distances_m
