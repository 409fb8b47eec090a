import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax import network
from cfjax.network import geometry
from cfjax.network.geometry import distances
from cfjax.network.path_loss import hata_loss_db, path_gain_db
from cfjax.network.pilots import greedy_assignment, random_pilots_of_devices
from cfjax.network.shadowing import correlation_factor, shadowing

KEYS = jax.random.split(jax.random.key(0), 20_000)


def test_table_constants():
    assert hata_loss_db(1900, 15, 1.65) == pytest.approx(140.7151, abs=1e-4)
    gain = path_gain_db(jnp.array([5.0, 30.0, 100.0]), network.Propagation(), 1900, 0)
    assert_allclose(gain, [-81.1996, -90.7421, -105.7151], atol=1e-4)
    assert 10 * np.log10(network.Radio().noise_mw) == pytest.approx(-91.96, abs=0.01)


def test_urban_microcell_uses_the_three_dimensional_distance():
    gain = path_gain_db(jnp.array([0.0, 100.0]), network.Propagation("urban_microcell"), 2000, 10)
    assert_allclose(gain, -30.5 - 36.7 * np.log10([10, np.hypot(100, 10)]))


def test_wrapped_distance_is_the_shortest_over_nine_copies():
    a, b = network.positions(KEYS[0], 9, 100.0), network.positions(KEYS[1], 7, 100.0)
    shifts = 100 * (np.mgrid[:3, :3].reshape(2, -1).T - 1)
    copies = np.linalg.norm(a[:, None, None] - b[:, None] + shifts, axis=-1)
    assert_allclose(distances(a, b, 100.0), copies.min(-1))
    assert_allclose(distances(a, b, None), copies[..., 4])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_indefinite_correlation_is_repaired_with_unit_variance(dtype):
    points = network.positions(KEYS[0], 128, 100.0).astype(dtype)
    wanted = 2 ** (-distances(points, points, 100.0) / 100)
    assert np.linalg.eigvalsh(wanted).min() < -1e-3
    factor = correlation_factor(points, 100.0, 100.0)
    assert_allclose(np.diag(factor @ factor.T), 1, rtol=1e-5)
    assert_allclose(factor @ factor.T, wanted, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["iid", "correlated", "correlated_devices"])
def test_shadowing_covariance(kind):
    aps = jnp.array([[0.0, 0.0], [100.0, 0.0]])
    devices = jnp.array([[0.0, 0.0], [0.0, 200.0], [0.0, 200.0]])
    model = network.Propagation(shadowing=kind)
    z = jax.vmap(lambda key: shadowing(key, aps, devices, model, None).ravel())(KEYS)
    a, b = np.array([[1, 0.5], [0.5, 1]]), np.array([[1, 0.25, 0.25], [0.25, 1, 1], [0.25, 1, 1]])
    expected = {
        "iid": np.eye(6),
        "correlated": (np.kron(a, np.ones((3, 3))) + np.kron(np.ones((2, 2)), b)) / 2,
        "correlated_devices": np.kron(np.eye(2), b),
    }
    assert_allclose(np.cov(z.T), expected[kind], atol=0.04)


@pytest.mark.parametrize(
    ("options", "spread_db"),
    [
        ({}, [0, 8]),
        ({"shadow_within_d1": True}, [8, 8]),
        ({"shadowing": "none"}, [0, 0]),
        ({"model": "urban_microcell"}, [4, 4]),
    ],
)
def test_where_shadowing_applies(options, spread_db):
    ap, devices = np.zeros((1, 2)), np.array([[30.0, 0], [100.0, 0]])
    model = network.Propagation(**options)
    beta = jax.vmap(lambda key: network.gains(key, ap, devices, propagation=model))(KEYS)
    assert_allclose(np.std(10 * np.log10(beta[:, 0]), 0), spread_db, atol=0.15)


def test_random_pilots_are_uniform_on_the_sphere_and_personal():
    pilots = network.random_pilots(KEYS[0], 4, 20_000)
    assert_allclose(np.linalg.norm(pilots, axis=0), 1)
    assert_allclose(pilots @ pilots.conj().T / 20_000, np.eye(4) / 4, atol=0.01)
    assert_allclose(pilots @ pilots.T / 20_000, 0, atol=0.01)
    assert_allclose(random_pilots_of_devices(KEYS[0], 4, jnp.array([7, 2])), pilots[:, [7, 2]])


def test_greedy_moves_the_worst_device_to_the_least_contaminated_pilot():
    beta = jnp.array([[1.0, 8.0, 4.0, 2.0]])
    moved = greedy_assignment(beta, jnp.array([0, 0, 1, 2]), 3, lambda _: beta[0], 1)
    assert moved.tolist() == [2, 0, 1, 2]


@pytest.mark.parametrize("count", [1, 2, 3, 7, 12, 16, 23])
def test_a_grid_spreads_any_number_of_aps_evenly(count):
    aps = np.asarray(geometry.grid(count, 1.0))
    points = np.random.default_rng(0).uniform(size=(20_000, 1, 2))
    nearest = np.linalg.norm(points - aps, axis=2).argmin(1)
    assert_allclose(np.bincount(nearest, minlength=count) / len(points), 1 / count, rtol=0.25)
