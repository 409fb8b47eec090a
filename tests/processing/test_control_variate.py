"""The control against its literal equations, its exact mean, and the estimator that uses it."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.stats import gamma

from cfjax.processing.ergodic_rates import control_variate_mean
from cfjax.processing.sinr import control_variate

SEEDS = st.integers(0, 2**31)


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def literal(B, C, x, served, g_hat):
    """log₂(1 + X) for g_hat of [draws, M, N, K]."""
    (M, K, N, _), e = B.shape, np.ones(len(x))

    def T(m, without=None):
        others = sum(x[i] * B[m, i] / (1 + e[i]) for i in range(K) if i != without)
        return np.linalg.inv(np.eye(N) + np.tensordot(x, C[m], 1) + others)

    for _ in range(10):
        e = x * [sum(np.trace(B[m, k] @ T(m)).real for m in range(M)) for k in range(K)]
    X = np.zeros((len(g_hat), K))
    for m, k in zip(*np.nonzero(served), strict=True):
        h = g_hat[:, m, :, k]
        X[:, k] += x[k] * ((h.conj() @ T(m, k)) * h).sum(1).real
    return np.log2(1 + X)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_control_is_the_literal_one_and_has_its_stated_mean(correlated):
    rng, (M, K, N) = np.random.default_rng(0), (4, 4, 2)
    x, served = np.array([30, 1, 0.01, 0]), rng.random((M, K)) < 0.7
    roots = 10 ** rng.uniform(-1, 1, (2, M, K, 1, 1))
    roots = roots * (complex_normal(rng, 2, M, K, N, N) if correlated else np.eye(N))
    B, C = roots @ roots.conj().mT
    g_hat = np.einsum("mkab,dmbk->dmak", roots[0], complex_normal(rng, 100_000, M, N, K))
    if correlated:
        control = control_variate.for_correlated_antennas(B, C / 20, x, served)
    else:
        rows = (np.repeat(array, N, 0) for array in (B[..., 0, 0], C[..., 0, 0] / 20))
        control = control_variate.for_independent_antennas(*rows, x, np.repeat(served, N, 0))
    expected = literal(B, C / 20, x, served, g_hat)
    assert_allclose(
        jax.vmap(control.evaluate)(g_hat[:5].reshape(5, -1, K)), expected[:5], rtol=1e-9
    )
    assert (abs(control.mean - expected.mean(0)) <= 4 * expected.std(0) / len(g_hat) ** 0.5).all()


@pytest.mark.parametrize("total", [1e-9, 1e-3, 1, 1e3, 1e7])
@pytest.mark.parametrize("terms", [1, 30])
def test_the_mean_against_the_gamma_distribution(total, terms):
    def integrand(u):
        return np.log1p(total / terms * np.exp(u)) * gamma.pdf(np.exp(u), terms) * np.exp(u)

    exact = integrate.quad(integrand, -30, 6, points=[0, np.log(terms) + 0.1], epsabs=0)[0]
    for dtype in np.float64, np.float32:
        found = control_variate.mean_rate(np.full((terms, 1), total / terms, dtype))
        assert_allclose(found, exact / np.log(2), rtol=2e-5)


def estimate(rates, y):
    return np.array(jax.jit(control_variate_mean)(rates, y, np.full((len(y), 1), 1 / len(y))))


def test_the_estimator_is_the_literal_one_that_leaves_a_fold_out():
    rng, n = np.random.default_rng(1), 12
    y = 1 + 0.1 * rng.standard_normal(n)
    rates, share = 2 + y + 0.1 * rng.standard_normal(n), np.repeat([2, 1], 6) / 18
    others = [np.arange(n) != f for f in range(n)]
    slopes = np.array([np.polyfit(y[kept], rates[kept], 1)[0] for kept in others])
    ratios = np.array([rates[kept].sum() / y[kept].sum() for kept in others])
    c = (1 - 4 / n) * slopes + 4 / n * ratios
    found = control_variate_mean(rates[:, None], y[:, None], share[:, None])[0]
    assert_allclose(found, share @ (rates - c * (y - 1)), rtol=1e-12)


@pytest.mark.parametrize("n", [4, 6, 20, 64])
def test_it_is_unbiased_and_knows_its_error(n):
    rng = np.random.default_rng(n)
    y = rng.gamma(8, 1 / 8, (n, 20_000))
    rates = y**2 * rng.gamma(30, 1 / 30, y.shape)  # its mean is 1.125
    rate, error = estimate(rates, y)
    assert abs(rate.mean() - 1.125) < 3 * rates.std() / rates.size**0.5
    assert rate.var() < 0.5 * rates.mean(0).var()
    assert 0.6 < np.sqrt(np.mean(error**2)) / rate.std() < 1.6


@given(SEEDS, st.sampled_from([4, 5, 6, 20]))
def test_it_keeps_order_and_sign_whatever_the_draws(seed, n):
    rng = np.random.default_rng(seed)
    y, low, gap = rng.exponential(size=(3, n, 200)) ** 3 * (rng.random((3, n, 200)) < 0.7)
    y[:, 0] = 0  # a device without power
    worse, better = estimate(low, y)[0], estimate(low + gap, y)[0]
    assert (worse >= 0).all()
    assert (worse <= better).all()
    assert worse[0] == pytest.approx(low[:, 0].mean())
