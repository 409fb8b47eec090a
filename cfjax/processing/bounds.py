"""What every processing provides: its bounds on the rate."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.network.fading.facts import IID_RAYLEIGH, Facts
from cfjax.numerics import loops
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import divide
from cfjax.numerics.shapes import Clusters, Links, PerDevice
from cfjax.processing.data.answers import Halves, Rates
from cfjax.processing.data.coefficients import AnyPhase, Coefficients, LinkCoefficients
from cfjax.processing.data.draws import Draws
from cfjax.processing.data.networks import Uplink


class Hardening(NamedTuple):
    """A hardening bound, with what it takes to judge its sample."""

    coefficients: Coefficients | LinkCoefficients | AnyPhase
    norms: Links | None = None  # E‖v_mk‖², which a precoder is normalised by
    halves: Any = None  # the coefficients of each half of the draws, stacked; None in closed form

    def rates(self, power: Array) -> Rates:
        """Return the rates at `power`.

        A bias that falls as 1/draws is twice as large in half the draws, so the difference
        between the halves and the whole estimates it.
        """
        rates = Rates.of(self.coefficients.sinr(power))
        if self.halves is None:
            return rates
        halves = self.rates_by_half(jnp.stack([power, power]))
        bias = divide(halves.mean(0).sum() - rates.rate.sum(), rates.rate.sum())
        return rates._replace(bias=bias, halves=halves)

    def at_any_phase(self) -> "Hardening":
        """Return the bound for powers that were not chosen from its coefficients."""
        if not isinstance(self.coefficients, LinkCoefficients):
            return self
        halves = self.halves and AnyPhase(self.halves)
        return self._replace(coefficients=AnyPhase(self.coefficients), halves=halves)

    def rates_by_half(self, powers: Array) -> Halves:
        """Return each half's rates, at its row of `powers`."""
        return metrics.rate(jax.vmap(lambda half, power: half.sinr(power))(self.halves, powers))


class Processing(NamedTuple):
    """A receiver or a precoder. It has at least one of the first two functions."""

    # (network, η) → Rates. Uplink: with the estimates known to the decoder. Downlink: a fast form
    # of the hardening bound.
    rates: Callable[[Any, Array], Rates] | None
    # network → its hardening bound at full power: all that a power rule sees of it.
    hardening: Callable[[Any], Hardening] | None
    # With the true channels known to the decoder. Uplink: (network, η, the η that the receiver is
    # designed for) → Rates. Downlink: (network, link powers, the bound's norms or None) → Rates.
    genie: Callable[..., Rates] | None = None
    follows_fading: bool = False  # `rates` and `genie` take powers that change from draw to draw
    power_per_device: bool = False  # a centralized precoder: η is [K], not [M, K]
    approximate: bool = False  # `rates` is no bound
    # Of conjugate beamforming, which is in closed form: "exact" for (37), "orthogonal" for (38).
    equation: str | None = None
    # What `rates`, and the coefficients of `hardening`, need of the channel.
    rates_need: Facts = IID_RAYLEIGH
    coefficients_need: Facts = IID_RAYLEIGH
    plain_rates: Callable[[Any, Array], Rates] | None = None  # for where the coefficients fail
    # Uplink: network → the links that carry a device's data, if those are fewer than its cluster.
    links: Callable[[Uplink], Clusters] | None = None
    combiner: Callable | None = None  # a centralized uplink's `Combiner`

    def links_in(self, network: Uplink) -> Clusters:
        """Return the links over which the APs forward the devices' data."""
        return self.links(network) if self.links else network.clusters

    def under(self, facts: Facts) -> "Processing":
        """Return it without the shortcuts that those facts do not allow."""
        if not self.coefficients_need <= facts:
            return self._replace(rates=self.plain_rates, hardening=None, equation=None)
        return self if self.rates_need <= facts else self._replace(rates=None, equation=None)


def at_powers(network: Uplink, eta: PerDevice) -> Uplink:
    """Return the network in which `eta` is full power."""
    return dataclasses.replace(network, rho_u=network.rho_u * eta)


def for_moments(network: Uplink) -> Uplink:
    """Return the network with the draws that a hardening bound averages over."""
    return dataclasses.replace(network, draws=network.draws.for_moments())


def sample_means(draws: Draws, sums: Any) -> tuple[Any, Array]:
    """From each half's sums to the means over all draws and over each half, stacked.

    Also return n/(n − 1) of the three, which makes a sample variance unbiased.
    """
    if draws.count < 2:
        raise InputError("its hardening bound averages over draws: set draws to 200 or more.")
    counts = jnp.array([draws.count, *draws.halves], draws.estimator.pilots.real.dtype)

    def means(halves: Array) -> Array:
        stacked = jnp.concatenate([halves.sum(0, keepdims=True), halves])
        return jax.vmap(jnp.divide)(stacked, counts)

    return jax.tree.map(means, sums), counts / jnp.maximum(counts - 1, 1)


def from_samples(bound: Callable[[Any], Hardening], samples: Any) -> Hardening:
    """Apply `bound` to stacked moments: of all draws, then of each half unless they are exact."""
    if loops.are_differentiable() and len(jax.tree.leaves(samples)[0]) > 1:
        # The halves only judge the sample. Apart, they cost nothing unless they are asked for.
        halves = jax.lax.stop_gradient(jax.tree.map(lambda leaf: leaf[1:], samples))
        whole = bound(jax.tree.map(lambda leaf: leaf[0], samples))
        return whole._replace(halves=map_rows(bound, halves).coefficients)
    bounds = map_rows(bound, samples)
    whole = jax.tree.map(lambda leaf: leaf[0], bounds)
    if len(jax.tree.leaves(samples)[0]) == 1:
        return whole
    return whole._replace(halves=jax.tree.map(lambda leaf: leaf[1:], bounds.coefficients))
