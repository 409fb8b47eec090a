import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.pilot_phase import AnyPilots
from cfjax.estimation.uncorrelated import IndependentAntennas
from cfjax.network import clusters, geometry
from cfjax.network.correlation import local_scattering
from cfjax.network.pilots import master_assignment, orthogonal_pilots
from tests.reference import model
from tests.reference import user_centric as literal

scattering = jax.jit(local_scattering, static_argnums=(2, 5))


@given(
    seed=st.integers(0, 1000),
    array=st.sampled_from([(1, 0.5), (4, 0.5), (3, 2.0), (16, 0.5)]),
    spreads=st.tuples(st.floats(0, 0.3), st.floats(0, 0.3)),
)
def test_local_scattering_is_the_integral(seed, array, spreads):
    azimuth, elevation = np.random.default_rng(seed).uniform(-3.2, 3.2, (2, 1, 2))
    expected = literal.local_scattering(azimuth, elevation, array[0], spreads, array[1], order=160)
    assert_allclose(
        scattering(azimuth, elevation, array[0], *spreads, array[1]), expected, atol=1e-11
    )


@given(seed=st.integers(0, 1000), tau=st.sampled_from([1, 3, 9]))
def test_master_pilots_and_clusters_with_ties(seed, tau):
    beta = np.random.default_rng(seed).integers(1, 6, (5, 7)) * 1.0
    pilot, D = literal.pilots_and_clusters(beta, tau)
    assert np.array_equal(jax.jit(master_assignment, static_argnums=1)(beta, tau), pilot)
    assert np.array_equal(jax.jit(clusters.per_pilot)(beta, orthogonal_pilots(pilot, tau)), D)
    expected = np.zeros_like(D)
    np.put_along_axis(expected, np.argsort(-beta, kind="stable")[:, :tau], True, 1)
    expected[beta.argmax(0), np.arange(7)] = True
    assert np.array_equal(jax.jit(clusters.strongest)(beta, tau), expected)


def test_a_grid_tiles_the_square():
    assert geometry.grid(4, 100.0).tolist() == [[25, 25], [25, 75], [75, 25], [75, 75]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["orthogonal", "short", "long", "uncorrelated"])
def test_draws_have_the_joint_law_of_real_pilots(kind):
    rng, (M, K, N), tau = np.random.default_rng(0), (2, 3, 2), 5 if kind == "long" else 2
    beta = rng.uniform(0.2, 2, (M, K))
    R = literal.local_scattering(*rng.uniform(0, 1, (2, M, K)), N, (0.2, 0.1))
    R = beta[:, :, None, None] * (np.eye(N) if kind == "uncorrelated" else R)
    pilots = (
        np.eye(2)[:, [1, 0, 1]] + 0j if kind == "orthogonal" else model.draw_pilots(rng, tau, K)
    )

    @jax.jit
    def ours(R, beta, pilots):
        estimator = IndependentAntennas(AnyPilots(beta, pilots, 1.5), N)
        if kind != "uncorrelated":
            estimator = CorrelatedAntennas.design(R, pilots, 1.5, kind == "orthogonal", "float64")
        g_hat = estimator.draw(jax.random.key(0), 40_000).g_hat
        g = g_hat + estimator.draw_errors(jax.random.key(1), 40_000)
        moments = estimator.estimate_covariance(), estimator.error_covariance()
        return g, g_hat, *moments, estimator.covariance().conj()

    g, g_hat, *moments = ours(R, beta, pilots)
    for found, expected in zip(moments, literal.estimator(R, pilots, 1.5)[1:], strict=True):
        assert_allclose(found, expected, atol=1e-12)

    def correlation(*arrays):
        samples = np.concatenate([np.reshape(array, (40_000, -1)) for array in arrays], axis=1)
        return samples.T @ samples.conj() / 40_000

    H, H_hat = literal.send_pilots(rng, R, pilots, 1.5, 40_000)
    assert_allclose(correlation(g, g_hat), correlation(H.mT, H_hat.mT), atol=0.05)
