"""Open-loop uplink power control, for which a device need not know which others are active.

Each device predicts the quality of its channel estimates from the large-scale gains and the mean
activity. It then sets the power that would reach its target SINR without interference. This suits
grant-free access, where devices transmit before the network has detected them.
"""

import jax

from cfjax.numerics.elementwise import at_most, safe_divide
from cfjax.numerics.shapes import Links, Number, NumberPerDevice, PerDevice

_FIXED_POINT_STEPS = 12


def estimate_quality(beta: Links, tau: int, rho_p: NumberPerDevice, activity: float) -> Links:
    """Return an approximation of γ/β, the fraction of each gain that its estimate captures.

    For random pilots it is p_mk/(p_mk + c_m), with p = τρ_p β. The power c_m of the noise and the
    pilot contamination at AP m solves

        c_m = 1 + (activity/τ) Σ_k p_mk c_m/(p_mk + c_m).

    Args:
        beta: the large-scale gains of all devices, active or not.
        tau: the pilot length.
        rho_p: the pilot power over the noise power: one number, or one per device.
        activity: the fraction of the devices that are active.
    """
    p = tau * rho_p * beta
    load = activity / tau

    def step(_: int, c: Links) -> Links:
        return 1 + load * (p * (c / (p + c))).sum(1, keepdims=True)

    return p / (
        p + jax.lax.fori_loop(0, _FIXED_POINT_STEPS, step, 1 + load * p.sum(1, keepdims=True))
    )


def powers(gamma: Links, rho_u: NumberPerDevice, target_sinr: Number) -> PerDevice:
    """Return η_k = min(1, target_sinr / (ρ_u Σ_m γ_mk)).

    This power reaches the target if the combiner removes all interference and leaves only noise.
    """
    return at_most(safe_divide(target_sinr, rho_u * gamma.sum(0)), 1)
