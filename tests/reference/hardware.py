"""Imperfect hardware and motion, by simulating symbols and measuring their SINRs.

Fading is i.i.d. Rayleigh, and all APs serve all devices. Every impairment is `through`: a stage
that keeps the mean power. As in the model, a device's distortion reaches the pilots as white noise.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats

from tests.reference import model, signals
from tests.reference.model import complex_normal


def quantisation_error(bits):
    """The mean squared error of the best uniform quantiser of N(0, 1)."""
    x = np.linspace(-8, 8, 400_001)
    density, half = stats.norm.pdf(x) * (x[1] - x[0]), 2 ** (bits - 1)

    def error(step):
        return density @ (x - step * (np.floor(x / step).clip(-half, half - 1) + 0.5)) ** 2

    return optimize.minimize_scalar(error, bounds=(0.5 / half, 6 / half)).fun


def through(rng, x, quality):
    """Pass x, [samples, ...], through a stage that turns the share 1 − quality into noise."""
    noise = np.sqrt((abs(x) ** 2).mean(0)) * complex_normal(rng, *x.shape)
    return np.sqrt(quality) * x + np.sqrt(1 - quality) * noise


def simulate(rng, beta, pilots, s, processing, power, samples=40_000, ages=6):
    """Return the rates of the hardening bound, averaged over equally spaced data symbols.

    `s` holds the run's settings. `processing` is "local_mr" or "mmse". `power` is each device's
    share in the uplink; in the downlink it is each link's for local MR, and each device's for MMSE.
    """
    h, tau, is_local = s.hardware, s.tau, processing == "local_mr"
    data_symbols, band = s.radio.coherence_symbols - tau, s.radio.bandwidth_mhz
    ap = 1 / (1 + h.ap_evm**2) * (1 if is_local else 1 - 2 ** -(h.fronthaul_mbit_s / band / s.N))
    stream_bits = h.fronthaul_mbit_s / (band * data_symbols / s.radio.coherence_symbols * s.K)
    quality = SimpleNamespace(
        device=1 / (1 + h.device_evm**2),
        up=ap * (1 - quantisation_error(h.adc_bits)),
        down=ap * (1 - quantisation_error(h.dac_bits)),
        stream=1 - 2**-stream_bits,
    )
    rows = np.repeat(beta, s.N, 0)
    g, y = model.send_pilots(rng, rows, pilots, s.radio.rho_p, samples)
    pilot_quality = quality.device * quality.up
    mean_power = 1 + s.radio.rho_p * rows.sum(1, keepdims=True)
    distortion = np.sqrt((1 - pilot_quality) * mean_power) * complex_normal(rng, *y.shape)
    y = np.sqrt(pilot_quality) * y + distortion
    # The LMMSE estimates, by regression at each antenna.
    g_hat = np.stack([y[:, a] @ np.linalg.lstsq(y[:, a], g[:, a])[0] for a in range(len(rows))], 1)

    rates = []
    for symbol in (np.arange(ages) + 0.5) / ages * data_symbols + 0.5:
        seconds = (symbol + (tau - 1) / 2) * s.motion.symbol_us * 1e-6
        doppler = np.array(s.motion.speed_kmh) / 3.6 * s.radio.carrier_mhz * 1e6 / 299_792_458
        r = special.j0(2 * np.pi * doppler * seconds)
        aged = r * g + np.sqrt((1 - r**2) * rows) * complex_normal(rng, *g.shape)
        v = np.sqrt(quality.up if s.link == "uplink" else quality.down) * r * g_hat
        if not is_local:
            x = s.radio.rho_u * (power if s.link == "uplink" else np.ones(s.K))
            noise = np.diag(1 + (rows - (abs(v) ** 2).mean(0)) @ x)
            v = np.linalg.solve(noise + (v * x) @ v.conj().mT, v)
        measure = _uplink if s.link == "uplink" else _downlink
        rates.append(np.log2(1 + measure(rng, aged, v, power, quality, s, is_local)))
    return np.mean(rates, 0)


def _uplink(rng, g, v, eta, quality, s, is_local):
    sent = signals.symbols(rng, len(g), s.K)
    radiated = np.sqrt(s.radio.rho_u * eta) * through(rng, sent, quality.device)
    received = (g @ radiated[..., None])[..., 0] + complex_normal(rng, *g.shape[:2])
    outputs = v.conj() * through(rng, received, quality.up)[..., None]
    if not is_local:
        return signals.measured_sinr(outputs.sum(1), sent)
    by_ap = outputs.reshape(len(g), s.M, s.N, s.K).sum(2)
    return signals.lsfd_sinr(through(rng, by_ap, quality.stream), sent)


def _downlink(rng, g, v, power, quality, s, is_local):
    sent = signals.symbols(rng, len(g), s.K)
    v = v.reshape(len(g), s.M, s.N, s.K)
    norms = (abs(v) ** 2).sum(2).mean(0)
    streams = np.repeat(sent[:, None], s.M, 1)
    if is_local:
        streams = through(rng, streams, quality.stream)
    streams *= np.sqrt(s.radio.rho_d * power / (norms if is_local else norms.sum(0)))
    phases = np.radians(s.hardware.phase_error_deg) * rng.standard_normal((len(g), s.M, 1))
    x = through(rng, (v * streams[:, :, None]).sum(3), quality.down) * np.exp(1j * phases)
    received = (x.reshape(len(g), 1, -1) @ g.conj())[:, 0] + complex_normal(rng, *sent.shape)
    return signals.measured_sinr(through(rng, received, quality.device), sent)
