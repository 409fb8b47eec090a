"""Max-min SINR over the powers and the combiners or precoders together, with a certificate.

The solver sees the processing through a function that designs the best combiners for a given
uplink. Each round makes one such design, and so takes a pass over the fading draws. It yields:

- A lower bound on the optimum: the max-min SINR of that design, over the powers alone.
- An upper bound: the largest weighted SINR in the uplink for which the design was made.

In the uplink, the next design is for the powers of the lower bound. The upper bound holds because
some device has full power there, and no combiner beats the design.

In the downlink, the design is for a virtual uplink. Its APs have the noise powers ν, with Σν = M,
and its devices the powers x, with Σx = M in units of one AP's limit. Precoders that keep the APs'
limits p_m ≤ 1 also keep Σ ν_m p_m ≤ M. By uplink-downlink duality, the virtual uplink can then
reach their SINRs, which proves the upper bound. Each round raises the ν of the overloaded APs. That
iteration is not proved to converge, but its bounds hold whenever it stops.

The duality is that of Miretti, Cavalcante, Björnson and Stańczak (2024). docs/groups.md has more.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cfjax.numerics import iteration
from cfjax.numerics.elementwise import safe_divide, safe_sqrt
from cfjax.numerics.shapes import Count, Integer, Number, PerAp, PerDevice, Scalar
from cfjax.power.general import solvers
from cfjax.power.general.results import MaxMin, active_devices, final_status
from cfjax.processing.bounds import DesignPoint, HardeningBound
from cfjax.processing.data.coefficients import Coefficients
from cfjax.status import Status

# The gap to which the powers alone are optimised. That costs little beside a pass over the draws.
_POWER_GAP = 1e-8
# An AP's virtual noise stays above this fraction of the wanted gap. A noise of 0 could make a
# design singular, and the floor loosens the upper bound by about its own size.
_NOISE_FLOOR = 0.01
# Rounding may put the upper bound this far below the lower one, relative to it.
_ROUNDING = 1e-7


class JointMaxMin(NamedTuple):
    """The best design that was found, with its powers and the certificate."""

    point: DesignPoint  # for which the design was made
    bound: HardeningBound  # of that design
    power: PerDevice  # as fractions of the maximum power
    gap: Scalar  # (the upper bound on the optimum) / (the smallest weighted SINR) − 1
    status: Integer
    rounds: Integer


class _State(NamedTuple):
    point: DesignPoint  # of the next design
    best: tuple[DesignPoint, HardeningBound, PerDevice]  # the design that gave `lower`, and powers
    lower: Scalar
    upper: Scalar
    rounds: Integer

    @property
    def gap(self) -> Scalar:
        """The relative width of the bracket, or 0 if no device can be reached."""
        return jnp.where(self.lower == jnp.inf, 0, self.upper / self.lower - 1)


def joint_max_min(
    design: Callable[[DesignPoint], HardeningBound],
    first_point: DesignPoint,
    weights: PerDevice,
    power_ratio: Number,
    tol: Number,
    max_rounds: Count,
) -> JointMaxMin:
    """Maximise min_k SINR_k / weights_k, until the relative gap is `tol`.

    Args:
        design: `Processing.best_design` for one network.
        first_point: the result is never below the max-min optimum of this point's design. Its
            `ap_noise` must be set in the downlink, and only there.
        power_ratio: in the downlink, an AP's maximum power over the power that η = 1 stands for.
    """
    design = jax.jit(design)  # so that `eval_shape` and the loop share one trace

    def solve(coefficients: Coefficients) -> MaxMin:
        return solvers.max_min(coefficients, weights=weights, tol=_POWER_GAP)

    def next_virtual_uplink(downlink: Coefficients, ap_noise: PerAp) -> DesignPoint:
        M = len(ap_noise)
        priced = downlink._replace(ap_share=_virtual_noise(downlink, ap_noise)[None] / M)
        load = downlink.load(solve(priced).power)
        # The square root damps the step, which otherwise overshoots if one weak device decides all.
        ap_noise = jnp.maximum(ap_noise * safe_sqrt(load), _NOISE_FLOOR * tol)
        ap_noise *= M / ap_noise.sum()
        virtual = _virtual_uplink(downlink, ap_noise)
        x = solve(virtual._replace(ap_share=jnp.ones_like(weights)[None] / M)).power
        return DesignPoint(x * power_ratio, ap_noise)

    def one_round(state: _State) -> _State:
        bound = design(state.point)
        coefficients = bound.coefficients
        assert isinstance(coefficients, Coefficients)
        optimum = solve(coefficients)
        active = active_devices(coefficients, weights)
        lower = jnp.where(active, safe_divide(optimum.sinr, weights), jnp.inf).min()
        eta, ap_noise = state.point
        if ap_noise is None:
            design_sinr = coefficients.sinr(eta)
            next_point = DesignPoint(optimum.power)
        else:
            design_sinr = _virtual_uplink(coefficients, ap_noise).sinr(eta / power_ratio)
            next_point = next_virtual_uplink(coefficients, ap_noise)
        # The first point need not spend the power budget on just the active devices.
        upper = jnp.where(state.rounds > 0, safe_divide(design_sinr, weights).max(), jnp.inf)
        is_better = (lower > state.lower) | (state.rounds == 0)
        best, lower = iteration.select(
            is_better,
            ((state.point, bound, optimum.power), lower),
            (state.best, state.lower),
        )
        return _State(next_point, best, lower, jnp.minimum(upper, state.upper), state.rounds + 1)

    no_bound = iteration.zeros_shaped_like(lambda: design(first_point))
    no_design = first_point, no_bound, jnp.zeros_like(weights)
    state = jax.lax.while_loop(
        lambda state: (state.gap > tol) & (state.rounds < max_rounds),
        one_round,
        _State(first_point, no_design, jnp.zeros(()), jnp.full((), jnp.inf), jnp.int32(0)),
    )
    point, bound, power = state.best
    coefficients = bound.coefficients
    assert isinstance(coefficients, Coefficients)
    status = iteration.status_of(state.gap, tol)
    status = final_status(status, coefficients, weights, coefficients.sinr(power))
    status = iteration.escalate_status(status, state.gap < -_ROUNDING, Status.IMPRECISE)
    return JointMaxMin(point, bound, power, jnp.abs(state.gap), status, state.rounds)


def _virtual_uplink(downlink: Coefficients, ap_noise: PerAp) -> Coefficients:
    """Return the SINRs of the precoders used as combiners, if the APs have these noise powers."""
    noise = _virtual_noise(downlink, ap_noise)
    return Coefficients(
        safe_divide(downlink.signal, noise), safe_divide(downlink.interference.T, noise[:, None])
    )


def _virtual_noise(downlink: Coefficients, ap_noise: PerAp) -> PerDevice:
    """Return the noise that each unit-norm precoder collects, which is also its cost in Σ ν p."""
    assert downlink.ap_share is not None
    return ap_noise @ downlink.ap_share
