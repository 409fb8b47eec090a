"""A network after channel estimation, as combiners and power rules see it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cfjax.network.fading.facts import Fact, Facts
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.shapes import (
    Clusters,
    Covariance,
    Integer,
    Links,
    Matrices,
    Number,
    NumberPerDevice,
    Pairs,
    Pilots,
)
from cfjax.processing.data.draws import Draw, Draws
from cfjax.settings import Settings

PerAntenna = Float[Array, "antennas K"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uplink:
    """One uplink network. Arrays have one row an antenna, M·N in all, an AP's rows adjacent.

    What is a property is computed only if it is used.
    """

    beta: PerAntenna
    gamma: PerAntenna
    error: PerAntenna
    pilots: Pilots
    rho_u: NumberPerDevice  # [K] if the run has power weights
    rho_p: Number
    antennas: int = field(metadata={"static": True})
    key: PRNGKeyArray  # of this network and this scheme
    draws: Draws
    clusters: Clusters
    all_serve: bool = field(metadata={"static": True})  # `clusters` is true everywhere
    # Most APs serve no more devices than this. It sizes loops, and changes no result.
    usual_load: int = field(metadata={"static": True})
    orthogonal: bool = field(metadata={"static": True})  # pilots are columns of the identity
    # These four are the `Site`'s.
    number: Integer | None = None
    ap_positions: Float[Array, "M 2"] | None = None
    device_positions: Float[Array, "K 2"] | None = None
    settings: Settings | None = field(default=None, metadata={"static": True})
    status: Integer | None = None  # BAD_INPUT, if a traced `Scenario.network` met a fault
    channel: Any = None  # that another estimator can be run on
    access: Any = None  # an `Access`, if the receiver must detect the devices
    # What a device sends at η = 1, in mW. Energy is billed by this, and never by the SNR `rho_u`.
    max_power_mw: NumberPerDevice | None = None

    @property
    def facts(self) -> Facts:
        """What holds of its channel, estimator and clusters."""
        return self.draws.facts | {Fact.ALL_SERVE} if self.all_serve else self.draws.facts

    @property
    def correlated(self) -> bool:
        """Whether an AP's antennas may fade together. Then `gamma` and `error` are diagonals."""
        return Fact.WHITE not in self.facts

    @property
    def estimate_covariance(self) -> Matrices:
        """B_mk = E[ĝ_mk ĝ_mkᴴ], [M, K, N, N]."""
        return self._native(self.draws.estimator.estimate_covariance())

    @property
    def error_covariance(self) -> Matrices:
        """C_mk, the same of the estimation error. Under MMSE estimation, E[g gᴴ] = B + C."""
        return self._native(self.draws.estimator.error_covariance())

    @property
    def g_hat(self) -> Complex[Array, "draws antennas K"]:
        """The estimates of all draws at once."""
        return self._native(self.draws.all().g_hat)

    @property
    def covariance(self) -> Covariance:
        """R_m[k, j] = E[ĝ_mjᴴ ĝ_mk], [M, K, K]: summed over an AP's antennas."""
        if Fact.KNOWN_MOMENTS in self.facts:
            return self._native(self.draws.estimator.covariance())

        def products(draw: Draw) -> Covariance:
            g_hat = draw.g_hat.reshape(len(self.clusters), self.antennas, -1)
            return g_hat.mT @ g_hat.conj()

        return self._native(self.draws.mean(products))

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K], under Rayleigh fading without holding R."""
        if Fact.KNOWN_MOMENTS in self.facts:
            return self._native(self.draws.estimator.summed_covariance(weights))
        return (self.covariance * weights[:, None, :]).sum(0)

    def over_draws(self, function: Callable[..., Any], *others: Any) -> Any:
        """Stack `function(g_hat[d], *(x[d] for x in others))` over the draws d."""
        if isinstance(self.beta, np.ndarray):
            results = [function(*row) for row in zip(self.g_hat, *others, strict=True)]
            return jax.tree.map(lambda *leaves: np.stack(leaves), *results)
        return map_rows(lambda row: function(*row), (self.g_hat, *others), self.draws.lanes)

    def _native(self, array: Any) -> Any:
        """A function on the host gets NumPy arrays throughout."""
        return np.array(array) if isinstance(self.beta, np.ndarray) else array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Downlink:
    """One downlink network. `gamma` and `covariance` are summed over an AP's antennas.

    `gamma` is 0 where the AP does not serve the device, so `eta` spends no power there.
    """

    beta: Links
    gamma: Links
    pilots: Pilots
    rho_d: Number
    rho_p: Number
    antennas: int = field(metadata={"static": True})
    key: PRNGKeyArray  # of this network and this scheme
    uplink: Uplink  # the same network, in which the channels were estimated

    @property
    def covariance(self) -> Covariance:
        """R, [M, K, K]. It is built only for schemes that ask for it."""
        return self.uplink.covariance

    @property
    def clusters(self) -> Clusters:
        """Whether AP m serves device k, [M, K]."""
        return self.uplink.clusters

    @property
    def number(self) -> Integer | None:
        """Of the network in its run."""
        return self.uplink.number

    @property
    def ap_positions(self) -> Float[Array, "M 2"] | None:
        """In metres; None with a gain file."""
        return self.uplink.ap_positions

    @property
    def device_positions(self) -> Float[Array, "K 2"] | None:
        """In metres; None with a gain file."""
        return self.uplink.device_positions

    @property
    def settings(self) -> Settings | None:
        """The run's keys."""
        return self.uplink.settings

    @property
    def status(self) -> Integer | None:
        """BAD_INPUT, if a traced `Scenario.network` met a fault."""
        return self.uplink.status


Network = Uplink | Downlink


def uplink_of(network: Network) -> Uplink:
    """Return the network in which the channels were estimated."""
    return network if isinstance(network, Uplink) else network.uplink
