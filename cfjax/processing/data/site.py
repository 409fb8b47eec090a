"""A network before its pilots are sent."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax.network.geometry import distances
from cfjax.numerics.shapes import Integer, Links, Matrices, Number, Pilots, Steering
from cfjax.settings import Settings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Site:
    """What is known before pilots are sent. Arrays are float64 in any `precision`.

    A layout or a propagation function finds None where its own stage or a later one has yet to run.
    """

    beta: Links
    ap_positions: Float[Array, "M 2"] | None  # metres; None with a gain file
    device_positions: Float[Array, "K 2"] | None
    devices: Int[Array, "K"]  # their numbers among the `population`
    rho_p: Number
    rho_d: Number
    key: PRNGKeyArray
    # As `key`, but common to all networks that draw their devices from one larger file.
    population_key: PRNGKeyArray
    population: int = field(metadata={"static": True})
    tau: int = field(metadata={"static": True})
    antennas: int = field(metadata={"static": True})
    correlation: Matrices | None = None  # each of trace N; None without correlation
    pilots: Pilots | None = None  # None until they are chosen
    number: Integer | None = None  # of the network in its run
    # In plain numbers, for users' rules. Built-in stages must not read them: a compiled program is
    # reused by runs with other numbers.
    settings: Settings | None = field(default=None, metadata={"static": True})
    line_of_sight: Steering | None = None  # h̄/√β; None without one
    ap_heights: Any = None  # [M], in metres; None with a gain file
    device_heights: Any = None  # [K]

    @property
    def distances(self) -> Links | None:
        """Horizontal, [M, K], in metres, and on the torus if the square wraps."""
        if self.ap_positions is None or self.device_positions is None or self.settings is None:
            return None
        found: Any = distances(self.ap_positions, self.device_positions, self.settings.wrap_m)
        return np.array(found) if isinstance(self.ap_positions, np.ndarray) else found
