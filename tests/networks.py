"""Test networks, drawn by the reference."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

from tests.reference import model

DATA = Path(__file__).parent / "data"
SMALL = SimpleNamespace(**np.load(DATA / "small_network.npz"))
SMALL.error = SMALL.beta - SMALL.gamma

# (M, K, tau, side_m)
SPARSE, DENSE = (160, 40, 40, 1000), (128, 40, 60, 100)


def make(M, K, tau, side_m, seed=0, *, beta=None, shared=False, correlated=False):
    rng = np.random.default_rng(seed)
    if beta is None:
        beta = model.draw_gains(rng, M, K, side_m, correlated=correlated)
    pilots = model.draw_pilots(rng, tau, K)
    if shared:
        pilots = np.eye(tau, dtype=complex)[:, rng.integers(tau, size=K)]
    a = model.filters(beta, pilots, model.RHO_P)
    gamma = model.gamma(beta, pilots, model.RHO_P, a)
    _, y = model.send_pilots(rng, beta, pilots, model.RHO_P, 1)
    return SimpleNamespace(
        beta=beta,
        pilots=pilots,
        gamma=gamma,
        error=beta - gamma,
        y=y[0],
        g_hat=model.estimate(a, y)[0],
        eta=rng.uniform(0.05, 1, K),
        rng=rng,
    )


def single(array):
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
