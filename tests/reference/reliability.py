"""Packet errors by brute force and by quadrature. Shapes are those of `user_centric`."""

import numpy as np
from scipy import integrate, stats
from scipy.linalg import block_diag

from tests.reference import rician


def normal_approximation(sinr, symbols, bits):
    dispersion = 2 * sinr / (1 + sinr)
    margin = symbols * np.log1p(sinr) - bits * np.log(2)
    return stats.norm.sf(margin / np.sqrt(symbols * dispersion))


def plain_errors(rng, R, los, regime, pilots, rho_p, x, D, symbols, bits, draws, rcus):
    """Return the errors of MMSE combining in plain draws, [RCUs or normal, draws, K].

    `x` holds the data SNRs, and `rcus` is the bound for a scalar channel.
    """
    H, H_hat = rician.send_pilots(rng, R, los, pilots, rho_p, regime, draws)
    C = np.einsum("k,mkab->mab", x, rician.estimator(R, los, pilots, rho_p, regime).C)
    errors = np.zeros((2, draws, len(x)))
    for k, cluster in enumerate(D.T):
        true, estimated = (
            h[:, cluster].mT.reshape(draws, -1, len(x)) * np.sqrt(x) for h in (H, H_hat)
        )
        own, others = estimated[:, :, k], np.delete(estimated, k, 2)
        noise = np.eye(own.shape[1]) + block_diag(*C[cluster])
        v = np.linalg.solve(noise + others @ others.conj().mT, own[..., None])[..., 0]
        sinr = (v.conj() * own).sum(1).real
        gains = np.einsum("da,daj->dj", v.conj(), true)
        interference = (abs(np.delete(gains, k, 1)) ** 2).sum(1) + (abs(v) ** 2).sum(1)
        errors[0, :, k] = rcus(gains[:, k], sinr + 0j, interference, symbols, bits)
        errors[1, :, k] = normal_approximation(sinr, symbols, bits)
    return errors


def lone_device(antennas, scattered, direct, pilot_snr, data_snr, symbols, bits):
    """Return the normal approximation's mean for one device with equal gains on all antennas.

    `scattered` and `direct` are the two parts of each gain, and `pilot_snr` includes the factor τ.
    The estimate's squared length has a noncentral chi-squared law.
    """
    gamma = pilot_snr * scattered**2 / (1 + pilot_snr * scattered)
    scale = data_snr * gamma / 2 / (1 + data_snr * (scattered - gamma))
    law = stats.ncx2(2 * antennas, 2 * antennas * direct / gamma, scale=scale)
    sinr = np.expm1(np.log(2) * bits / symbols) * np.geomspace(1e-4, 30, 4000)
    return integrate.trapezoid(law.pdf(sinr) * normal_approximation(sinr, symbols, bits), sinr)
