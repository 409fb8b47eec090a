"""What a scheme receives and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxtyping import Array, ArrayLike, Float

from cfjax.estimation.pilot_phase import PilotPhase
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.shapes import Covariance, Draws, Links, NumberPerDevice, Pilots

PerAntenna = Float[Array, "antennas K"]


class Outcome(NamedTuple):
    """A scheme's full answer. A scheme may return `eta` alone.

    In the uplink every field may have a leading axis of draws.
    """

    eta: ArrayLike  # uplink [K], in [0, 1]; downlink [M, K], with Σ_k η_mk γ_mk ≤ 1
    sinr: ArrayLike | None = None  # [K]; left out, the engine judges `eta` by (12) or (37)
    status: ArrayLike = 0
    served: ArrayLike | None = None  # [K]; left out, every device of positive SINR
    gap: ArrayLike | None = None  # relative distance from the scheme's own optimum, at most
    unfamiliar: ArrayLike | None = None  # share of APs outside a learned model's training range


@dataclass(frozen=True)
class Uplink:
    """One uplink network. Arrays have one row an antenna, M·N in all, an AP's rows adjacent."""

    beta: PerAntenna
    gamma: PerAntenna
    error: PerAntenna
    g_hat: Draws  # LMMSE estimates
    pilots: Pilots
    rho_u: NumberPerDevice  # [K] if the run has power weights
    rho_p: float
    antennas: int
    _g_hat_projection: Draws
    _pilot_phase: PilotPhase

    def over_draws(self, function: Callable[..., Any], *others: Any) -> Any:
        """Stack `function(g_hat[d], *(x[d] for x in others))` over the draws d."""
        lanes = CACHE_BYTES // (4 * self.g_hat[0].size * self.g_hat.dtype.itemsize)
        return map_rows(lambda row: function(*row), (self.g_hat, *others), lanes)


@dataclass(frozen=True)
class Downlink:
    """One downlink network. `gamma` and `covariance` are summed over an AP's antennas."""

    beta: Links
    gamma: Links
    pilots: Pilots
    rho_d: float
    rho_p: float
    antennas: int
    _pilot_phase: PilotPhase

    @property
    def covariance(self) -> Covariance:
        """R, [M, K, K]. It is built only for schemes that ask for it."""
        return self.antennas * self._pilot_phase.covariance()
