"""MMSE combining, judged by the random-matrix approximations."""

from collections.abc import Callable

from cfjax.network.fading.facts import PAPER_MODEL
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import rule
from cfjax.processing.sinr import approximations

__all__ = ["rm1", "rm2"]


@rule(needs=PAPER_MODEL)
def rm1() -> Processing:
    """Approximation 1, (13)–(16)."""
    return _approximated(approximations.sinr_rm1)


@rule(needs=PAPER_MODEL)
def rm2() -> Processing:
    """Approximation 2, (17)–(20)."""
    return _approximated(approximations.sinr_rm2)


def _approximated(approximate: Callable[..., approximations.Approximation]) -> Processing:
    def rates(network: Uplink, eta: PerDevice) -> Rates:
        result = approximate(network.gamma, network.error, eta, network.rho_u)
        return Rates.of(result.sinr, result.status)

    return Processing(rates, None, approximate=True)
