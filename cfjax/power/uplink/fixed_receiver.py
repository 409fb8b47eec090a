"""Max-min and target power control for a receiver that does not change with the powers.

Such a receiver is described by the two arrays of its `Coefficients`:

    SINR_k = signal_k η_k / (1 + Σ_i interference_ki η_i).

`cfjax.power` solves the same two problems, but its answers differ slightly, and stored runs hold
the answers of these functions. They stop by the residual of Algorithms 2 and 4, and drop devices by
the policies of the module `admission`.
"""

from jaxtyping import Array, Float

from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Number, NumberPerDevice, PerDevice
from cfjax.power.uplink import sinr_models
from cfjax.power.uplink.max_min_control import equalise_sinr, solve_max_min
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.target_control import ALGORITHM_4, solve_target

Interference = Float[Array, "K K"]


@public
def max_min(
    signal: PerDevice,
    interference: Interference,
    *,
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Maximise the minimum SINR over 0 ≤ η ≤ 1. The options are those of `uplink.max_min`."""
    stopping = sinr_models.stopping_rule("fast", tol, max_iterations, interference)
    model = _sinr_model(signal, interference)
    return solve_max_min(equalise_sinr, model, stopping)


@public
def target(
    signal: PerDevice,
    interference: Interference,
    target_sinr: NumberPerDevice,
    *,
    rate_weights: PerDevice | None = None,
    admission: str = "paper",
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Find the least powers that give `target_sinr`, with the options of `uplink.target_rm`."""
    stopping = sinr_models.stopping_rule("fast", tol, max_iterations, interference)
    model = _sinr_model(signal, interference)
    return solve_target(ALGORITHM_4["fast"], model, stopping, target_sinr, rate_weights, admission)


def _sinr_model(signal: PerDevice, interference: Interference) -> sinr_models.SinrModel:
    return sinr_models.from_gains(lambda eta: signal / (1 + interference @ eta), signal)
