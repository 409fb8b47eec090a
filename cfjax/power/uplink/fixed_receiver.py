"""Max-min and target control for any receiver, given its `Coefficients`.

`cfjax.power` solves the same two problems. These stay because stored runs hold their answers: they
stop by the residual of Algorithms 2 and 4, and drop devices by the uplink's `admission` rules.
"""

from jaxtyping import Array, Float

from cfjax.numerics.public_api import public
from cfjax.numerics.shapes import Count, Number, NumberPerDevice, PerDevice
from cfjax.power.uplink import sinr_models
from cfjax.power.uplink.max_min_control import balance, equalise_sinr
from cfjax.power.uplink.results import PowerControl
from cfjax.power.uplink.target_control import ALGORITHM_4, reach

Interference = Float[Array, "K K"]


@public
def max_min(
    signal: PerDevice,
    interference: Interference,
    *,
    tol: Number | None = None,
    max_iterations: Count | None = None,
) -> PowerControl:
    """Maximise the least SINR over 0 ≤ η ≤ 1. The options are those of `uplink.max_min`."""
    stopping = sinr_models.stopping("fast", tol, max_iterations, interference)
    receiver = _receiver(signal, interference)
    return balance(equalise_sinr, receiver, stopping)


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
    """Find the least powers for `target_sinr`. The options are those of `uplink.target_rm`."""
    stopping = sinr_models.stopping("fast", tol, max_iterations, interference)
    receiver = _receiver(signal, interference)
    return reach(ALGORITHM_4["fast"], receiver, stopping, target_sinr, rate_weights, admission)


def _receiver(signal: PerDevice, interference: Interference) -> sinr_models.Receiver:
    return sinr_models.explicit(lambda eta: signal / (1 + interference @ eta), signal)
