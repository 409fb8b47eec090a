"""Centralized MMSE combining, evaluated by the paper's two random-matrix approximations.

They approximate the MMSE SINR, equation (12), from the large-scale statistics alone, and so need no
fading draws. The formulas are in `cfjax.processing.sinr.approximations`.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

from collections.abc import Callable

from cfjax.network.fading.facts import PAPER_MODEL
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.bounds import Processing
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.impairments import under_ceiling
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.traits import rule
from cfjax.processing.sinr import approximations

__all__ = ["rm1", "rm2"]


@rule(needs=PAPER_MODEL)
def rm1() -> Processing:
    """Return MMSE combining evaluated by random-matrix approximation 1, equations (13)–(16)."""
    return _from_approximation(approximations.sinr_rm1)


@rule(needs=PAPER_MODEL)
def rm2() -> Processing:
    """Return MMSE combining evaluated by random-matrix approximation 2, equations (17)–(20)."""
    return _from_approximation(approximations.sinr_rm2)


def _from_approximation(
    approximate_sinr: Callable[..., approximations.Approximation],
) -> Processing:
    def rates(network: Uplink, eta: PerDevice) -> Rates:
        result = approximate_sinr(network.gamma, network.error, eta, network.rho_u)
        sinr = under_ceiling(result.sinr, network.impairments.device_distortion)
        return Rates.from_sinr(sinr, result.status)

    return Processing(rates, None, approximate=True)
