"""A network after channel estimation, as combiners, precoders and power rules receive it.

The first half of the pipeline turns a `Site` into an `Uplink`, and for a downlink run wraps that in
a `Downlink`. All schemes then work on this network. Gains and SNRs are on a linear scale.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.

A user's stage that is marked `on_host` runs as plain Python, and gets the network as NumPy arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from cfjax.network.fading.facts import Fact, Facts
from cfjax.network.groups import Grouping, GroupNumbers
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
    PerDevice,
    Pilots,
)
from cfjax.processing.data.draws import Draw, Draws
from cfjax.processing.data.impairments import Impairments
from cfjax.settings import Settings

PerAntenna = Float[Array, "antennas K"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uplink:
    """One uplink network after channel estimation.

    `beta`, `gamma` and `error` have one row per antenna, M·N in all, with an AP's rows adjacent.
    The properties are computed only if they are used.
    """

    beta: PerAntenna  # the large-scale fading gains
    gamma: PerAntenna  # the variances of the channel estimates
    error: PerAntenna  # the variances of the estimation errors
    pilots: Pilots  # Ψ, [τ, K]
    rho_u: NumberPerDevice  # the maximum data power over the noise power; [K] with power weights
    rho_p: Number  # the maximum pilot power over the noise power
    antennas: int = field(metadata={"static": True})  # per AP, N
    key: PRNGKeyArray  # a random key that is specific to this network and this scheme
    draws: Draws  # the realisations of the small-scale fading
    clusters: Clusters  # whether AP m serves device k, [M, K]
    all_serve: bool = field(metadata={"static": True})  # `clusters` is true everywhere
    # Most APs serve no more devices than this. It sizes loops, and changes no result.
    usual_load: int = field(metadata={"static": True})
    orthogonal: bool = field(metadata={"static": True})  # pilots are columns of the identity
    # These four fields are copied from the `Site`, which describes them.
    number: Integer | None = None
    ap_positions: Float[Array, "M 2"] | None = None
    device_positions: Float[Array, "K 2"] | None = None
    settings: Settings | None = field(default=None, metadata={"static": True})
    status: Integer | None = None  # `BAD_INPUT` if a traced `Scenario.network` got invalid input
    channel: Any = None  # the channel model, kept so that a scheme can use another estimator
    access: Any = None  # an `Access`, if the receiver must detect the devices
    # A device's transmit power at η = 1, in mW. Energy figures use this, and never the SNR `rho_u`.
    max_power_mw: NumberPerDevice | None = None
    pilot_power: PerDevice | None = None  # each device's share of `rho_p`; None means full power
    pilot_status: Integer | None = None  # of the iteration that chose `pilot_power`, if one did
    # The pilots are orthogonal, and it is known before any draw that no two devices share one.
    distinct_pilots: bool = field(default=False, metadata={"static": True})
    impairments: Impairments = field(default_factory=Impairments)  # those not in the estimates
    grouping: Grouping | None = None  # the APs' processors; None unless a key of `groups` is set
    # Under `fresh_draws`, the draws for which combiners and precoders stay designed.
    design_draws: Draws | None = None
    # τ_c − τ, which is negative if the pilots overrun the block. The schemes take τ from here, and
    # not from the settings, so that their compiled program serves every τ.
    spare_symbols: Integer | None = None

    @property
    def groups(self) -> GroupNumbers | None:
        """Each AP's group, [M], counted from 0; None if the run has no groups."""
        return None if self.grouping is None else self.grouping.numbers

    @property
    def nonzero_means(self) -> Bool[Array, "K K"] | None:
        """The pairs of devices between which a mean gain can differ from 0; None stands for all.

        If the pilots are orthogonal and the links' phases are random, these are the pairs on the
        same pilot. That holds for any combiner that is unaffected by the phases on other pilots.
        """
        if not (self.orthogonal and Fact.RANDOM_PHASES in self.facts):
            return None
        return self.pilots.real.T @ self.pilots.real > 0.5

    @property
    def pilot_snr(self) -> NumberPerDevice:
        """The power of the pilots that are sent, over the noise power: ρ_p × `pilot_power`."""
        return self.rho_p if self.pilot_power is None else self.rho_p * self.pilot_power

    @property
    def facts(self) -> Facts:
        """The properties of its channel, estimator and clusters that formulas may rely on."""
        return self.draws.facts | {Fact.ALL_SERVE} if self.all_serve else self.draws.facts

    @property
    def correlated(self) -> bool:
        """Whether an AP's antennas may be spatially correlated.

        If so, `gamma` and `error` are only the diagonals of `estimate_covariance` and
        `error_covariance`.
        """
        return Fact.WHITE not in self.facts

    @property
    def estimate_covariance(self) -> Matrices:
        """The covariance of the estimates, B_mk = E[ĝ_mk ĝ_mkᴴ], [M, K, N, N]."""
        return self._match_array_type(self.draws.estimator.estimate_covariance())

    @property
    def error_covariance(self) -> Matrices:
        """The error covariance C_mk, [M, K, N, N]. Under MMSE estimation, E[g gᴴ] = B + C."""
        return self._match_array_type(self.draws.estimator.error_covariance())

    @property
    def g_hat(self) -> Complex[Array, "draws antennas K"]:
        """The channel estimates of all draws at once, [draws, M·N, K]."""
        return self._match_array_type(self.draws.all().g_hat)

    @property
    def covariance(self) -> Covariance:
        """The covariance between devices' estimates, R_m[k, j] = E[ĝ_mjᴴ ĝ_mk], [M, K, K].

        It is summed over an AP's antennas. Where no closed form is known, it is a mean over the
        draws.
        """
        if Fact.KNOWN_MOMENTS in self.facts:
            return self._match_array_type(self.draws.estimator.covariance())

        def inner_products(draw: Draw) -> Covariance:
            g_hat = draw.g_hat.reshape(len(self.clusters), self.antennas, -1)
            return g_hat.mT @ g_hat.conj()

        return self._match_array_type(self.draws.mean(inner_products))

    def summed_covariance(self, weights: Links) -> Pairs:
        """Return Σ_m R_m[k, j] weights[m, j], [K, K], where R is `covariance`.

        Under i.i.d. Rayleigh fading, this never stores the whole of R.
        """
        if Fact.KNOWN_MOMENTS in self.facts:
            return self._match_array_type(self.draws.estimator.summed_covariance(weights))
        return (self.covariance * weights[:, None, :]).sum(0)

    def over_draws(self, function: Callable[..., Any], *others: Any) -> Any:
        """Return `function(g_hat[d], *(x[d] for x in others))`, stacked over the draws d."""
        if isinstance(self.beta, np.ndarray):
            results = [function(*arguments) for arguments in zip(self.g_hat, *others, strict=True)]
            return jax.tree.map(lambda *leaves: np.stack(leaves), *results)
        return map_rows(
            lambda arguments: function(*arguments),
            (self.g_hat, *others),
            self.draws.cache_batch_size,
        )

    def _match_array_type(self, array: Any) -> Any:
        """Convert `array` to NumPy if the network holds NumPy arrays, as `on_host` stages get."""
        return np.array(array) if isinstance(self.beta, np.ndarray) else array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Downlink:
    """One downlink network after channel estimation from uplink pilots.

    `gamma` and `covariance` are summed over an AP's antennas. `gamma` is 0 where the AP does not
    serve the device, so the power coefficients η spend no power there.
    """

    beta: Links  # the large-scale fading gains, [M, K]
    gamma: Links  # the variances of the channel estimates, [M, K]
    pilots: Pilots  # Ψ, [τ, K]
    rho_d: Number  # an AP's maximum power over the noise power
    rho_p: Number  # the maximum pilot power over the noise power
    antennas: int = field(metadata={"static": True})  # per AP, N
    key: PRNGKeyArray  # a random key that is specific to this network and this scheme
    uplink: Uplink  # the same network, in which the channels were estimated

    @property
    def covariance(self) -> Covariance:
        """The covariance between devices' estimates, [M, K, K], computed only if it is used."""
        return self.uplink.covariance

    @property
    def pilot_power(self) -> PerDevice | None:
        """Each device's share of the maximum pilot power, [K]; None means full power."""
        return self.uplink.pilot_power

    @property
    def clusters(self) -> Clusters:
        """Whether AP m serves device k, [M, K]."""
        return self.uplink.clusters

    @property
    def groups(self) -> GroupNumbers | None:
        """Each AP's group, [M], counted from 0; None if the run has no groups."""
        return self.uplink.groups

    @property
    def number(self) -> Integer | None:
        """The index of the network in its run."""
        return self.uplink.number

    @property
    def ap_positions(self) -> Float[Array, "M 2"] | None:
        """The APs' positions in metres, [M, 2]; None if the gains come from a file."""
        return self.uplink.ap_positions

    @property
    def device_positions(self) -> Float[Array, "K 2"] | None:
        """The devices' positions in metres, [K, 2]; None if the gains come from a file."""
        return self.uplink.device_positions

    @property
    def settings(self) -> Settings | None:
        """The run's settings."""
        return self.uplink.settings

    @property
    def status(self) -> Integer | None:
        """`BAD_INPUT` if a traced call of `Scenario.network` received invalid input."""
        return self.uplink.status


Network = Uplink | Downlink


def uplink_of(network: Network) -> Uplink:
    """Return the `Uplink` in which the channels were estimated, which may be `network` itself."""
    return network if isinstance(network, Uplink) else network.uplink
