"""Downlink conjugate beamforming, in closed form."""

from cfjax.downlink.closed_form import sinr_given
from cfjax.interface.answers import Rates
from cfjax.interface.networks import Downlink
from cfjax.numerics.elementwise import root
from cfjax.numerics.shapes import Links, PerDevice
from cfjax.processing.interface import Processing


def local_mr(*, sinr: str = "exact") -> Processing:
    """Judge by (37), or by (38) if `sinr` is "orthogonal"."""
    return Processing(lambda network, eta: Rates.of(sinr_37(network, eta, sinr == "exact")), None)


def sinr_37(network: Downlink, eta: Links, contamination: bool = True) -> PerDevice:
    """Return (37), [K], for APs of any number of antennas; (38) without `contamination`."""
    coherent = network.uplink.summed_covariance(root(eta)) if contamination else None
    return sinr_given(network.beta, network.gamma, eta, network.rho_d, coherent)
