"""The least energy of pilots and data, by a general optimiser.

`snr` is ρ_p β, [M, K]. Pilot and data powers are relative to the maximum pilot power.
"""

import numpy as np
from scipy import optimize

from tests.reference import model


def gains(snr, pilots, N, target, pilot, data):
    """Return each device's SINR per unit of data power, by the paper's first approximation."""
    gamma = model.gamma(snr * pilot, pilots, 1.0) / pilot
    T = 1 / (1 + (snr - gamma * target / (1 + target)) @ data)
    return N * T @ gamma


def data_powers(snr, pilots, N, target, pilot):
    """Return the least data powers that reach the target SINR with those pilot powers."""
    gamma = model.gamma(snr * pilot, pilots, 1.0) / pilot
    data = np.zeros_like(pilot)
    for _ in range(2000):
        T = 1 / (1 + (snr - gamma * target / (1 + target)) @ data)
        data, previous = np.minimum(target / (N * T @ gamma), 1e6), data
        if np.allclose(data, previous, rtol=1e-13, atol=0):
            break
    return data


def energy(snr, pilots, N, target, data_symbols, pilot):
    data = data_powers(snr, pilots, N, target, pilot)
    return len(pilots) * pilot.sum() + data_symbols * data.sum()


def by_scipy(snr, pilots, N, target, data_symbols, start):
    """Return the energy at which L-BFGS-B ends. The data powers have no limit here."""

    def objective(log_pilot):
        return np.log(energy(snr, pilots, N, target, data_symbols, np.exp(log_pilot)))

    result = optimize.minimize(objective, np.log(start), bounds=[(-35, 0)] * len(start))
    return np.exp(result.fun)
