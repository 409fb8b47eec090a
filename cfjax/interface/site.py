"""A network before its pilots are sent."""

from dataclasses import dataclass, field

import jax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax.numerics.shapes import Integer, Links, Matrices, Number, Pilots
from cfjax.settings import Settings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Site:
    """What is known when pilots and clusters are chosen. Arrays are float64 in any `precision`."""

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
