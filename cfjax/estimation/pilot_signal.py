"""The pilot signal that the APs receive, equation (3): y_m = √(τρ_p) Ψ g_m + w_m.

For speed, two estimators form the same signal in their own layouts: `ap_signals.receive_pilots`
works in real arithmetic, and `CorrelatedAntennas.draw_errors` works only within the span of the
pilots.
"""

from jaxtyping import Array, Complex

from cfjax.numerics.elementwise import safe_sqrt
from cfjax.numerics.shapes import NumberPerDevice, Pilots


def received_pilots(
    g: Complex[Array, "*rows K"],
    pilots: Pilots,
    rho_p: NumberPerDevice,
    noise: Complex[Array, "*rows tau"] | float,
) -> Complex[Array, "*rows tau"]:
    """Return y = √(τρ_p) g Ψᵀ + noise. Each row of the channels `g` is one antenna in one draw."""
    return g @ (safe_sqrt(len(pilots) * rho_p) * pilots).T + noise
