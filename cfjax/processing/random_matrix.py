"""MMSE combining, judged by the random-matrix approximations."""

from collections.abc import Callable

from cfjax import uplink
from cfjax.channels.facts import IID_RAYLEIGH, Fact
from cfjax.interface.answers import Rates
from cfjax.interface.markers import needs
from cfjax.interface.networks import Uplink
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.bounds import Processing

__all__ = ["rm1", "rm2"]


@needs(*IID_RAYLEIGH, Fact.ALL_SERVE)
def rm1() -> Processing:
    """Approximation 1, (13)–(16)."""
    return _approximated(uplink.sinr_rm1)


@needs(*IID_RAYLEIGH, Fact.ALL_SERVE)
def rm2() -> Processing:
    """Approximation 2, (17)–(20)."""
    return _approximated(uplink.sinr_rm2)


def _approximated(approximate: Callable[..., uplink.Approximation]) -> Processing:
    def rates(network: Uplink, eta: PerDevice) -> Rates:
        result = approximate(network.gamma, network.error, eta, network.rho_u)
        return Rates.of(result.sinr, result.status)

    return Processing(rates, None, approximate=True)
