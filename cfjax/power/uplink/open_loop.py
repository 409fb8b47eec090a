"""Power control that needs no knowledge of who else is active."""

import jax

from cfjax.numerics.elementwise import at_most, divide
from cfjax.numerics.shapes import Links, Number, NumberPerDevice, PerDevice

_STEPS = 12


def estimated_share(beta: Links, tau: int, rho_p: Number, activity: float) -> Links:
    """Return about γ/β, [M, K], when the share `activity` of the devices sends random pilots.

    It is p/(p + c_m), with p = τρ_p β. The noise and contamination at AP m solve
    c_m = 1 + (activity/τ) Σ_k p_mk c_m/(p_mk + c_m).
    """
    p = tau * rho_p * beta
    load = activity / tau

    def step(_: int, c: Links) -> Links:
        return 1 + load * (p * (c / (p + c))).sum(1, keepdims=True)

    return p / (p + jax.lax.fori_loop(0, _STEPS, step, 1 + load * p.sum(1, keepdims=True)))


def powers(gamma: Links, rho_u: NumberPerDevice, target_sinr: Number) -> PerDevice:
    """Return η_k = min(1, target / (ρ_u Σ_m γ_mk)): the target, if the combiner left only noise."""
    return at_most(divide(target_sinr, rho_u * gamma.sum(0)), 1)
