"""Mistakes in calls of the library, and arguments of other types."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

from cfjax import InputError, Status, downlink, estimation, metrics, network, uplink
from tests.networks import SMALL, make, single
from tests.reference import model

COVARIANCE = model.covariance(SMALL.beta, SMALL.pilots, SMALL.rho_p)


def test_a_pilot_that_does_not_exist():
    with pytest.raises(InputError, match="no pilot 4"):
        network.orthogonal_pilots([1, 2, 3, 4], 4)
    traced = jax.jit(lambda numbers: network.orthogonal_pilots(numbers, 2))(np.array([1, 2, -1]))
    assert_allclose(traced, [[0, np.nan, np.nan], [1, np.nan, np.nan]])


@pytest.mark.parametrize("function", [estimation.lmmse, estimation.projection])
def test_pilots_of_another_length_and_gains_in_db(function):
    with pytest.raises(InputError, match="columns of length 1"):
        function(SMALL.beta, 2 * SMALL.pilots, SMALL.rho_p)
    with pytest.raises(InputError, match="seems to be in dB"):
        function(10 * np.log10(SMALL.beta), SMALL.pilots, SMALL.rho_p)
    assert np.isnan(jax.jit(function)(SMALL.beta, 2 * SMALL.pilots, SMALL.rho_p).gamma).all()


@pytest.mark.ci
def test_swapped_gains_are_told_from_several_antennas():
    with pytest.raises(InputError, match="seem to be swapped"):
        downlink.max_min(SMALL.gamma, SMALL.beta, SMALL.rho_d)
    solve = jax.jit(downlink.max_min)
    for seed in range(60):
        n = make(4, 3, 2 + seed % 3, 30 * 2 ** (seed % 6), seed, shared=seed % 2)
        assert [solve(n.beta, N * n.gamma, model.RHO_D).status for N in (1, 2, 3, 64)] == [0] * 4
    for size in (64, 16, 16, 173), (160, 40, 40, 1000), (100, 40, 10, 1000), (128, 4, 4, 849):
        n = make(*size)
        assert solve(n.gamma, n.beta, model.RHO_D).status == Status.NOT_FINITE
    n = make(4, 3, 1, 10)
    with pytest.raises(InputError, match="seem to be swapped"):
        downlink.max_min(n.gamma, n.beta, 1, model.covariance(n.beta, n.pilots, model.RHO_P))


@pytest.mark.ci
def test_utm_coordinates_and_heights():
    rng = np.random.default_rng(0)
    aps, devices = rng.uniform(0, 60, (5, 3)), rng.uniform(0, 60, (4, 3))
    shift, key = np.array([690_000.3, 5_330_000.7, 0]), jax.random.key(0)
    urban = {"propagation": network.Propagation("urban_microcell", shadowing="none")}
    expected = 10**-3.05 * np.linalg.norm(aps[:, None] - devices, axis=2) ** -3.67
    with jax.enable_x64(False):
        assert_allclose(network.gains(key, aps + shift, devices + shift, **urban), expected, 1e-4)
        compiled = jax.jit(lambda *points: network.gains(key, *points, **urban))
        assert_allclose(compiled(aps, devices), expected, 1e-4)
        assert np.isnan(compiled(aps + shift, devices + shift)).all()
        with pytest.warns(UserWarning, match="no use for the positions' heights"):
            network.gains(key, aps, devices)
    with pytest.raises(InputError, match=r"ap_positions has shape \[3, 5\]"):
        network.gains(key, aps.T, devices)


n = make(4, 3, 2, 200)
R, DRAWS = model.covariance(n.beta, n.pilots, model.RHO_P), np.stack([n.g_hat, n.g_hat[::-1]])
OF_POWERS = {
    "mmse": lambda eta: uplink.sinr_mmse(n.g_hat, n.error, eta, model.RHO_U),
    "mr": lambda eta: uplink.sinr_mr(n.g_hat, n.error, eta, model.RHO_U),
    "mr bound": lambda eta: uplink.sinr_mr_bound(n.beta, n.gamma, eta, model.RHO_U, R.sum(0)),
    "local mr": lambda eta: uplink.sinr_local_mr(n.beta, R, eta, model.RHO_U),
}
# These go as √η, or choose a combiner that vanishes with η, so only finiteness can be asked.
OF_ROOTS = {
    "combiner": lambda eta: uplink.combiner_mmse(n.g_hat, n.error, eta, model.RHO_U).real,
    "local mmse": lambda eta: uplink.sinr_local_mmse(DRAWS[:, :, None], n.error, eta, model.RHO_U),
    "downlink": lambda eta: downlink.sinr(n.beta, n.gamma, eta / n.gamma / 3, model.RHO_D, R),
    "from pilots": lambda eta: downlink.sinr_from_pilots(
        n.beta, n.gamma, eta / n.gamma / 3, model.RHO_D, n.pilots, model.RHO_P
    ),
    "lmmse": lambda share: estimation.lmmse(n.beta * share, n.pilots, model.RHO_P).gamma,
    "covariance": lambda share: estimation.covariance(n.beta * share, n.pilots, model.RHO_P).real,
    "projection": lambda share: estimation.projection(n.beta * share, n.pilots, model.RHO_P).gamma,
    "uniform": lambda share: downlink.uniform(n.gamma * share),
    "fractional down": lambda share: downlink.fractional(n.beta * share, n.gamma * share),
    "fractional up": lambda share: uplink.fractional(n.beta * share),
}


@pytest.mark.ci
@pytest.mark.parametrize("name", OF_POWERS | OF_ROOTS)
def test_gradients_where_a_power_is_zero(name):
    function, eta = (OF_POWERS | OF_ROOTS)[name], np.array([0.5, 0.0, 1.0])
    found = jax.jit(jax.grad(lambda eta: jnp.sum(function(eta))))(eta)
    assert np.isfinite(found).all()
    if name in OF_POWERS:
        steps = [(function(eta + h) - function(eta)).sum() / 1e-7 for h in 1e-7 * np.eye(3)]
        assert_allclose(found, steps, rtol=1e-3)


def test_data_frames_integers_and_lists():
    frame = pandas.DataFrame(SMALL.beta)
    assert_allclose(estimation.lmmse(frame, SMALL.pilots, SMALL.rho_p).gamma, SMALL.gamma)
    with pytest.raises(InputError, match="beta must hold only numbers"):
        estimation.lmmse(frame.assign(name="AP"), SMALL.pilots, SMALL.rho_p)
    with jax.enable_x64(False):
        found = estimation.lmmse(single(SMALL.beta), single(SMALL.pilots), 10**11).gamma
    assert_allclose(found, model.gamma(SMALL.beta, SMALL.pilots, 1e11), rtol=1e-3)
    assert_allclose(metrics.throughput([1, 2], 40, 200, 20), [8, 16])
    assert_allclose(metrics.spectral_efficiency([1, 2], 40, 200), [0.8, 1.6])
    assert metrics.energy_efficiency([1, 2], pandas.Series([1, 0.5]), 1000) == 2
