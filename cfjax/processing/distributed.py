"""Uplink combining at each AP alone, then large-scale fading decoding (LSFD) at the centre."""

from cfjax.interface.draws import Draw
from cfjax.interface.networks import Uplink
from cfjax.processing.combiner import need_sample
from cfjax.processing.interface import Processing
from cfjax.uplink import distributed, lsfd
from cfjax.uplink.coefficients import Coefficients

__all__ = ["local_mmse", "local_mr"]


def local_mr() -> Processing:
    """v_mk = ĝ_mk, in closed form."""

    def coefficients(network: Uplink) -> Coefficients:
        beta = network.beta[:: network.antennas]
        return lsfd.decode(distributed.mr_moments(beta, network.covariance, network.rho_u))

    return Processing(None, coefficients)


def local_mmse() -> Processing:
    """The MMSE combiner over one AP's antennas. Its expectations are means over the draws."""

    def coefficients(network: Uplink) -> Coefficients:
        need_sample(network)
        N, draws = network.antennas, network.draws
        error = network.rho_u * network.error[::N]

        def terms(draw: Draw) -> lsfd.Moments:
            channels = (draw.g_hat * network.rho_u**0.5).reshape(len(error), N, -1)
            return distributed.mmse_terms(channels, error)

        return lsfd.decode(distributed.from_sample(draws.mean(terms), draws.count, error))

    return Processing(None, coefficients)
