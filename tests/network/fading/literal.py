"""A scenario's network as the reference takes it, and the reference's rates on its draws."""

from types import SimpleNamespace

import jax
import numpy as np

from cfjax.processing.data.networks import uplink_of
from tests.reference import rician
from tests.reference import user_centric as literal

SMALL = {"M": 4, "N": 2, "K": 4, "tau": 2, "side_m": 150, "variance_reduction": False}
LOCAL = {"local_mmse": "optimal", "lp_mmse": "near_optimal", "local_mr": "optimal"}


def by_link(array, N):
    """From [draws, M·N, K] to [draws, M, K, N]."""
    return np.array(np.reshape(array, (len(array), -1, N, array.shape[2])).mT)


def of(network):
    up = uplink_of(network)
    draws = jax.jit(lambda up: up.draws.with_channels().all())(up)
    n = SimpleNamespace(H=by_link(draws.g, up.antennas), H_hat=by_link(draws.g_hat, up.antennas))
    n.pilots, n.D, n.C = map(np.array, (up.pilots, up.clusters, up.error_covariance))
    n.beta = np.array(up.beta).reshape(len(n.D), up.antennas, -1).mean(1)
    n.rho, n.x = float(up.rho_p), np.full(n.D.shape[1], float(up.rho_u))
    return n


def model(network, n):
    """R and h̄ of a line of sight on every link, but for any fixed phases."""
    s, aps, devices = (
        network.settings,
        *map(np.array, (network.ap_positions, network.device_positions)),
    )
    azimuth, elevation = literal.angles(aps, devices, s.side_m)
    kappa = 10 ** ((13 - 0.03 * 10 / np.sin(elevation)) / 10)
    shape = literal.local_scattering(azimuth, elevation, s.N, np.radians([15, 15]))
    R = (n.beta / (kappa + 1))[..., None, None] * (shape if s.correlated else np.eye(s.N))
    steps = np.exp(-1j * np.pi * np.arange(s.N) * (np.sin(azimuth) * np.cos(elevation))[..., None])
    return R, np.sqrt(n.beta * kappa / (kappa + 1))[..., None] * steps


def combiners(n, name):
    if name == "small_cell":
        return literal.small_cell(n.H_hat, n.C, n.beta * n.D, n.x)
    return (literal.local if name in LOCAL else literal.centralized)(name, n.H_hat, n.C, n.D, n.x)


def plain_rate(n, link, name):
    """By plain means over the true channels, which hold for any channel."""
    V = combiners(n, name)
    if link == "uplink":
        if name in LOCAL:
            return rician.joint_lsfd(V, n.H, n.D, n.x, LOCAL[name])[0]
        return rician.hardening(V, n.H, n.x)
    return literal.downlink_sampled(precoders(n, name, V), n.H)


def precoders(n, name, V):
    """With the fractional rule, and twice a device's power an AP."""
    q = (
        literal.local_powers(n.beta, n.D)
        if name in LOCAL
        else literal.centralized_powers(V, n.beta, n.D)
    )
    return literal.precoders(V, 2 * n.rho * q, literal.norms(V))
