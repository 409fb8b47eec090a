"""SINRs measured on simulated symbols, with no closed form."""

import numpy as np

from tests.reference import model


def channels(rng, beta, pilots, rho_p, draws, antennas=1):
    """True channels and their LMMSE estimates, each [draws, M·N, K], an AP's antennas adjacent."""
    rows = np.repeat(beta, antennas, axis=0)
    g, y = model.send_pilots(rng, rows, pilots, rho_p, draws)
    return g, model.estimate(model.filters(rows, pilots, rho_p), y)


def symbols(rng, *shape):
    return np.exp(2j * np.pi * rng.uniform(size=shape))


def measured_sinr(received, sent):
    """Signal is what correlates with the sent symbols; everything else is noise."""
    gain = (received * sent.conj()).mean(0)
    return np.abs(gain) ** 2 / (np.abs(received - gain * sent) ** 2).mean(0)


def uplink(rng, g, eta, rho_u):
    """(7): the symbols [draws, K] and what the antennas receive, [draws, M·N]."""
    sent = symbols(rng, len(g), len(eta))
    noise = model.complex_normal(rng, *g.shape[:2])
    return sent, np.einsum("dmk,dk->dm", g, np.sqrt(rho_u * eta) * sent) + noise


def lsfd_sinr(local, sent):
    """Weight the APs' outputs, [draws, M, K], by least squares, and measure the result."""
    outputs = []
    for k in range(sent.shape[1]):
        scaled = local[:, :, k] / local[:, :, k].std(0)
        outputs.append(scaled @ np.linalg.lstsq(scaled, sent[:, k])[0])
    return measured_sinr(np.stack(outputs, axis=1), sent)


def downlink(rng, g, g_hat, eta, rho_d):
    """(35) and (36): each device's SINR, and each AP's mean power over ρ_d."""
    antennas = g.shape[1] // len(eta)
    sent = symbols(rng, len(g), eta.shape[1])
    precoder = np.sqrt(rho_d * np.repeat(eta, antennas, axis=0)) * g_hat.conj()
    x = np.einsum("dmk,dk->dm", precoder, sent)
    received = np.einsum("dmk,dm->dk", g, x) + model.complex_normal(rng, *sent.shape)
    power = (np.abs(x) ** 2).mean(0).reshape(len(eta), antennas).sum(1) / rho_d
    return measured_sinr(received, sent), power
