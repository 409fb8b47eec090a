"""Channel aging: a moving device's channel drifts away from its estimate during the block.

The estimate belongs to the middle of the pilots. After n symbols, the channel's correlation with
the estimated one is r = J₀(2π n T_s f_D), with the symbol duration T_s and the Doppler shift f_D.
Each age is an ordinary network, so a scheme runs whole at a few ages, with the same draws. The ages
are Gauss–Legendre nodes over the data symbols, and their rates and powers are averaged.

docs/hardware.md describes the model.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Number, PerDevice, Scalar
from cfjax.processing.data.answers import Outcome, Rates
from cfjax.processing.data.networks import Network, uplink_of
from cfjax.settings import Settings
from cfjax.settings.hardware import SPEED_OF_LIGHT
from cfjax.simulation.stages import estimation
from cfjax.simulation.stages.power_control import Powers

Nodes = Float[Array, "nodes"]

# The midpoint rule with this many angles gives J₀ to rounding error, for arguments up to about 900.
_BESSEL_ANGLES = 256


def ages_and_weights(settings: Settings) -> tuple[Nodes, Nodes]:
    """Return the ages at which a block is simulated, in symbols, and weights that add up to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(settings.motion.nodes)
    data_symbols = settings.radio.coherence_symbols - settings.tau
    return settings.tau / 2 + data_symbols * jnp.asarray(nodes + 1) / 2, jnp.asarray(weights / 2)


def doppler_phase(age: Number, settings: Settings) -> Array:
    """Return 2π n T_s f_D, the argument of J₀, at the age of n symbols: one number, or [K]."""
    speed_m_s = jnp.asarray(settings.motion.speed_kmh, float) / 3.6
    doppler_mhz = settings.radio.carrier_mhz * speed_m_s / SPEED_OF_LIGHT
    return 2 * math.pi * age * settings.motion.symbol_us * doppler_mhz


def one_minus_bessel(x: PerDevice) -> PerDevice:
    """Return 1 − J₀(x), as the mean of 2 sin²(x sin θ / 2) over θ. It stays precise near x = 0."""
    angles = (np.arange(_BESSEL_ANGLES) + 0.5) * (math.pi / 2 / _BESSEL_ANGLES)
    return 2 * (jnp.sin(x[:, None] * np.sin(angles) / 2) ** 2).mean(1)


def at_age(network: Network, age: Scalar, settings: Settings) -> Network:
    """Return the network `age` symbols after its estimate. It must come from `hardware.impair`."""
    draws = uplink_of(network).draws
    loss = one_minus_bessel(doppler_phase(age, settings) * jnp.ones(settings.K))
    correlation = jnp.abs(1 - loss).astype(network.beta.dtype)
    unaged: Any = draws.estimator
    estimator = dataclasses.replace(
        unaged, correlation=correlation, decorrelated=(loss * (2 - loss)).astype(correlation.dtype)
    )
    cached = draws.cached
    if cached is not None:
        estimates = cached.g_hat, cached.g_hat_projection
        g_hat, projection = jax.tree.map(lambda estimate: estimate * correlation, estimates)
        cached = cached._replace(g_hat=g_hat, g_hat_projection=projection)
    return estimation.with_estimator(network, estimator, draws.facts, cached)


def average(powers: Powers, rates: Rates, weights: Nodes, network: Network) -> tuple[Powers, Rates]:
    """Return the block's powers and rates, from those of each age, stacked along a leading axis.

    A status or an optimality gap is the worst of any age, and an AP is awake if it is at any age.

    Args:
        network: the network before any aging. A downlink's η is returned for its γ.
    """
    real_dtype = rates.rate.dtype

    def mean(values: Any) -> Any:
        return jax.tree.map(
            lambda leaf: jnp.tensordot(weights.astype(real_dtype), leaf.astype(real_dtype), 1),
            values,
        )

    def worst(values: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.max(0), values)

    outcome, link_power = powers.outcome, mean(powers.link_power)
    eta = mean(outcome.eta)
    if link_power is not None and eta.ndim == 2:  # γ changes with the age, so η cannot be averaged
        eta = safe_divide(link_power, network.gamma)
    extremes = worst((outcome.gap, outcome.unfamiliar, outcome.awake, outcome.rounds))
    outcome = Outcome(eta, None, worst(outcome.status), mean(outcome.served), *extremes)
    return Powers(outcome, None, link_power), mean(rates)._replace(status=worst(rates.status))
