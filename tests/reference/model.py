"""Networks and channel estimation, equations (2)–(6) and (32)."""

import numpy as np

NOISE_MW = 20e6 * 1.380649e-23 * 290 * 10**0.9 * 1e3
RHO_U = RHO_P = 20 / NOISE_MW
RHO_D = 200 / NOISE_MW


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def draw_gains(rng, M, K, side_m, wrap=True, correlated=False):
    aps, devices = rng.uniform(0, side_m / 1000, (M, 2)), rng.uniform(0, side_m / 1000, (K, 2))

    def km(a, b):
        offset = np.abs(a[:, None] - b)
        return np.linalg.norm(
            np.minimum(offset, side_m / 1000 - offset) if wrap else offset, axis=2
        )

    def field(points):
        values, vectors = np.linalg.eigh(2 ** (-km(points, points) / 0.1))
        return vectors @ (np.sqrt(values.clip(0)) * rng.standard_normal(len(points)))

    if correlated:
        z = (field(aps)[:, None] + field(devices)) / np.sqrt(2)
    else:
        z = rng.standard_normal((M, K))
    d = km(aps, devices)
    near = -15 * np.log10(0.05) - 20 * np.log10(np.maximum(d, 0.01))
    return 10 ** ((np.where(d > 0.05, -35 * np.log10(d) + 8 * z, near) - 140.7151) / 10)


def draw_pilots(rng, tau, K):
    pilots = complex_normal(rng, tau, K)
    return pilots / np.linalg.norm(pilots, axis=0)


def filters(beta, pilots, rho_p):
    """a_mk of (5), as [M, τ, K]."""
    tau = len(pilots)
    weighted = pilots * beta[:, None, :]
    Z = tau * rho_p * weighted @ pilots.conj().T + np.eye(tau)
    return np.linalg.solve(Z, np.sqrt(tau * rho_p) * weighted)


def gamma(beta, pilots, rho_p, a=None):
    """(5)."""
    a = filters(beta, pilots, rho_p) if a is None else a
    return np.sqrt(len(pilots) * rho_p) * beta * (pilots.conj() * a).sum(1).real


def covariance(beta, pilots, rho_p):
    a = filters(beta, pilots, rho_p)
    return np.sqrt(len(pilots) * rho_p) * beta[:, :, None] * (pilots.conj().T @ a)


def send_pilots(rng, beta, pilots, rho_p, draws):
    """(1) and (3): channels [draws, M, K] and received pilots [draws, M, τ]."""
    g = np.sqrt(beta) * complex_normal(rng, draws, *beta.shape)
    noise = complex_normal(rng, draws, len(beta), len(pilots))
    return g, np.sqrt(len(pilots) * rho_p) * g @ pilots.T + noise


def estimate(a, y):
    """(4), for y of [draws, M, τ]."""
    return (y.swapaxes(0, 1) @ a.conj()).swapaxes(0, 1)
