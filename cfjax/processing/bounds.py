"""The interface between a combiner or precoder and the rest of the pipeline.

A `Processing` holds the functions that compute a combiner's or precoder's bounds on the ergodic
rate. One of them returns a `HardeningBound`: the hardening (use-and-then-forget) bound, in the form
of SINR coefficients on which any power rule can optimise.

Coefficients that have no closed form are averaged over the fading draws. They are then also
computed from each half of the draws, and the halves show the sampling error and bias.

Terms used here, with the modules that explain them:

- Standard bound: the rate of a decoder that knows the channel estimates
  (`cfjax.processing.any_combiner`).
- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax import metrics
from cfjax.errors import InputError
from cfjax.network.fading.facts import IID_RAYLEIGH, Facts
from cfjax.numerics import loops
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Clusters, Links, PerAp, PerDevice, Scalar
from cfjax.processing.data.answers import Halves, Rates
from cfjax.processing.data.coefficients import (
    Coefficients,
    ComplexGainBound,
    LinkCoefficients,
    NonCoherentBound,
)
from cfjax.processing.data.draws import Draws
from cfjax.processing.data.impairments import under_ceiling
from cfjax.processing.data.networks import Uplink


class Fronthaul(enum.Enum):
    """What a processing sends over the fronthaul, and so what a limited capacity distorts."""

    SAMPLES = enum.auto()  # centralized processing: every antenna's samples
    STREAMS = enum.auto()  # local processing: one stream for each device that the AP serves
    DECODED = enum.auto()  # small cells: only data bits, which are not distorted
    GROUPS = enum.auto()  # samples to a group's processor, and from there a stream for each device
    SEQUENTIAL = enum.auto()  # from AP to AP, an estimate of all symbols and its error covariance

    @property
    def uses_groups(self) -> bool:
        """Whether the load depends on the groups of APs."""
        return self in (Fronthaul.GROUPS, Fronthaul.SEQUENTIAL)


class DesignPoint(NamedTuple):
    """The uplink for which combiners are designed. That of a precoder is a virtual one."""

    eta: PerDevice  # the devices' powers, as multiples of `rho_u`
    ap_noise: PerAp | None = None  # each AP's noise power, if it is not 1


class HardeningBound(NamedTuple):
    """The SINR coefficients of a hardening bound, with the data to assess their sampling error."""

    coefficients: Coefficients | LinkCoefficients | ComplexGainBound | NonCoherentBound
    norms: Links | None = None  # E‖v_mk‖², by which a precoder is normalised
    halves: Any = None  # the coefficients of each half of the draws, stacked; None in closed form
    # The devices' distortion, if it sets a ceiling on the SINR that the coefficients do not
    # include.
    distortion: Scalar | None = None
    half_norms: Float[Array, "2 M K"] | None = None  # `norms` from each half of the draws

    def astype(self, real_dtype: DTypeLike) -> "HardeningBound":
        """Return a bound with one power per device in another precision."""
        return jax.tree.map(lambda leaf: leaf.astype(real_dtype), self)

    def with_ceiling(self, distortion: Scalar | None) -> "HardeningBound":
        """Return the bound for devices with that distortion, which is None for ideal ones.

        Coefficients with one power per device can include it, so their solvers need not know of it.
        """
        if distortion is None or not isinstance(self.coefficients, Coefficients):
            return self._replace(distortion=distortion)
        halves = self.halves and self.halves.with_ceiling(distortion)
        return self._replace(coefficients=self.coefficients.with_ceiling(distortion), halves=halves)

    def rates(self, power: Array) -> Rates:
        """Return the rates at `power`, with an estimate of their bias if the bound is sampled.

        A bias that falls as 1/draws is twice as large with half the draws. So the sum rate of the
        halves minus that of all draws estimates it.

        Args:
            power: fractions of the maximum power: [K], or [M, K] for `LinkCoefficients`.
        """
        rates = Rates.from_sinr(under_ceiling(self.coefficients.sinr(power), self.distortion))
        if self.halves is None:
            return rates
        half_rates = self.rates_by_half(jnp.stack([power, power]))
        bias = safe_divide(half_rates.mean(0).sum() - rates.rate.sum(), rates.rate.sum())
        return rates._replace(bias=bias, halves=half_rates)

    def with_complex_gains(self) -> "HardeningBound":
        """Return the bound with each link's whole complex mean gain counted as signal.

        `LinkCoefficients` count only the real part, as the solvers require. Use this form, which is
        never lower, to evaluate powers that were not optimised on the coefficients.
        """
        if not isinstance(self.coefficients, LinkCoefficients):
            return self
        halves = self.halves and ComplexGainBound(self.halves)
        return self._replace(coefficients=ComplexGainBound(self.coefficients), halves=halves)

    def rates_by_half(self, powers: Array) -> Halves:
        """Return the rates, [2, K], that each half's coefficients give at its row of `powers`."""
        sinr = jax.vmap(lambda half, power: half.sinr(power))(self.halves, powers)
        return metrics.rate(under_ceiling(sinr, self.distortion))


class Processing(NamedTuple):
    """A combiner or precoder, given by the functions that compute its rate bounds.

    At least one of `rates` and `hardening` is set.
    """

    # (network, η) → Rates. In the uplink this is the standard bound, for a decoder that knows the
    # estimates. In the downlink it is a faster way to compute the hardening bound.
    rates: Callable[[Any, Array], Rates] | None
    # network → the hardening bound at full power. A power rule sees nothing else of a processing.
    hardening: Callable[[Any], HardeningBound] | None
    # The rates of a decoder that knows the true channels.
    # Uplink: (network, η, the η for which the receiver is designed) → Rates.
    # Downlink: (network, link powers, `HardeningBound.norms` or None) → Rates.
    genie: Callable[..., Rates] | None = None
    accepts_per_draw_powers: bool = (
        False  # `rates` and `genie` accept powers that change from draw to draw
    )
    power_per_device: bool = False  # true for a centralized precoder, whose η is [K], not [M, K]
    approximate: bool = False  # `rates` is an approximation, not a bound
    # Which closed-form SINR conjugate beamforming uses: "exact" includes pilot contamination,
    # equation (37), and "orthogonal" leaves it out, equation (38). None for other processings.
    equation: str | None = None
    rates_need: Facts = IID_RAYLEIGH  # the channel properties that `rates` requires
    coefficients_need: Facts = IID_RAYLEIGH  # the channel properties that `hardening` requires
    # Takes the place of `rates` on channels for which `hardening` is not valid.
    fallback_rates: Callable[[Any, Array], Rates] | None = None
    # Uplink: network → the links that carry each device's data, if fewer than its whole cluster.
    links: Callable[[Uplink], Clusters] | None = None
    combiner: Callable | None = None  # the `Combiner`, if this is a centralized uplink receiver
    # The facts under which `combiner` is the MMSE combiner of each cluster; None if it never is.
    mmse_needs: Facts | None = None
    fronthaul: Fronthaul = Fronthaul.SAMPLES
    # (network, point) → the hardening bound, in float64, of its design for that point. It is set
    # only if no linear combiners with the same knowledge reach a higher hardening SINR there.
    best_design: Callable[[Any, DesignPoint], HardeningBound] | None = None
    # Its design is fitted to the draws, and stays fixed when it is evaluated on fresh ones.
    is_fitted: bool = False

    def is_mmse_under(self, facts: Facts) -> bool:
        """Return whether its combiner is the MMSE combiner in a network of which `facts` hold."""
        return self.mmse_needs is not None and self.mmse_needs <= facts

    def designed_at(self, point: DesignPoint) -> "Processing":
        """Return the processing whose hardening bound is that of its best design for `point`."""

        def hardening(network: Any) -> HardeningBound:
            assert self.best_design
            return self.best_design(network, point).astype(network.beta.dtype)

        return self._replace(hardening=hardening)

    def forwarding_links(self, network: Uplink) -> Clusters:
        """Return the links over which the APs forward the devices' data."""
        return self.links(network) if self.links else network.clusters

    def restricted_to(self, facts: Facts) -> "Processing":
        """Return the processing without the formulas that are not valid given only `facts`."""
        if not self.coefficients_need <= facts:
            return self._replace(rates=self.fallback_rates, hardening=None, equation=None)
        return self if self.rates_need <= facts else self._replace(rates=None, equation=None)


def at_powers(network: Uplink, eta: PerDevice) -> Uplink:
    """Return the network with `rho_u` scaled by `eta`, so that `eta` becomes its full power."""
    return dataclasses.replace(network, rho_u=network.rho_u * eta)


def with_moment_draws(network: Uplink) -> Uplink:
    """Return the network with the draws for a hardening bound, which may be stratified."""
    return dataclasses.replace(network, draws=network.draws.for_moments())


def sample_means(draws: Draws, sums: Any) -> tuple[Any, Array]:
    """Return the sample means over all draws, over the first half and over the second half.

    Args:
        sums: a pytree of the sums over each half of the draws, with a leading axis of 2.

    Returns:
        The pytree of means, with a leading axis of 3, and Bessel's correction n/(n − 1) for each of
        the three samples, which makes a sample variance unbiased.
    """
    if draws.count < 2:
        raise InputError("its hardening bound averages over draws: set draws to 200 or more.")
    counts = jnp.array([draws.count, *draws.halves], draws.estimator.pilots.real.dtype)

    def means(half_sums: Array) -> Array:
        stacked = jnp.concatenate([half_sums.sum(0, keepdims=True), half_sums])
        return jax.vmap(jnp.divide)(stacked, counts)

    return jax.tree.map(means, sums), counts / jnp.maximum(counts - 1, 1)


def bound_with_halves(
    compute_bound: Callable[[Any], HardeningBound], samples: Any
) -> HardeningBound:
    """Return the hardening bound from all draws, with the coefficients of each half attached.

    Args:
        compute_bound: computes the bound from one set of moments.
        samples: a pytree of moments. Its leading axis has length 3 (all draws, then each half), or
            length 1 if the moments are in closed form.
    """
    if loops.are_differentiable() and len(jax.tree.leaves(samples)[0]) > 1:
        # The halves serve only to estimate the sampling error, and need no gradient. Computed
        # separately, they cost nothing unless they are used.
        halves = jax.lax.stop_gradient(jax.tree.map(lambda leaf: leaf[1:], samples))
        overall = compute_bound(jax.tree.map(lambda leaf: leaf[0], samples))
        of_halves = map_rows(compute_bound, halves)
        return overall._replace(halves=of_halves.coefficients, half_norms=of_halves.norms)
    bounds = map_rows(compute_bound, samples)
    overall = jax.tree.map(lambda leaf: leaf[0], bounds)
    if len(jax.tree.leaves(samples)[0]) == 1:
        return overall
    of_halves = jax.tree.map(lambda leaf: leaf[1:], bounds)
    return overall._replace(halves=of_halves.coefficients, half_norms=of_halves.norms)
