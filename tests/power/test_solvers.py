"""The solvers on random coefficients, against cone programs, WMMSE and SLSQP."""

import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import InputError, Status, downlink, estimation, power
from cfjax.power.general import utilities
from tests.networks import SMALL, single
from tests.reference import model
from tests.reference import power as usual

M, K = 6, 4
KINDS = ["uplink", "centralized", "distributed"]
UTILITIES = [power.sum_rate, power.proportional_fair]
seeds = st.integers(0, 10_000)


def problem(kind, seed):
    """Gains that span 40 dB, clusters, an AP that serves nobody, and two pairs on one pilot."""
    rng = np.random.default_rng(seed)
    beta = 10 ** (rng.uniform(-2, 2, (M, K)) + rng.uniform(-1, 2))
    served = rng.uniform(size=(M, K)) < 0.6
    served[rng.integers(1, M, K), np.arange(K)], served[0] = True, False
    gain = np.sqrt(beta * rng.uniform(0.3, 4, (M, K))) * served
    variance = beta[:, :, None] * 10 ** rng.uniform(-2, 0, (M, K, K)) * served[:, None]
    shared = np.arange(K) % 2 == np.arange(K)[:, None] % 2
    coherent = np.sqrt(variance) * model.complex_normal(rng, M, K, K) * shared
    if kind == "distributed":
        return power.LinkCoefficients(gain, variance, coherent)
    share = gain**2 / (gain**2).sum(0)
    interference = (variance * share[:, None]).sum(0)
    return power.Coefficients(
        (gain**2).sum(0), interference, share if kind == "centralized" else None
    )


def as_usual(coefficients):
    """The reference takes the uplink's limits as a matrix too."""
    return [np.eye(K) if array is None else array for array in coefficients]


def literal_sinr(coefficients, result):
    """Also assert that the powers are feasible, and the reported SINRs true."""
    x, (first, second, third) = np.asarray(result.power, float), as_usual(coefficients)
    if x.ndim == 2:
        sinr, load = usual.link_sinr(first, second, third, np.sqrt(x)), x.sum(1)
        assert not x[first == 0].any()
    else:
        sinr, load = usual.device_sinr(first, second, x), third @ x
    accuracy = 1e-12 if result.power.dtype == np.float64 else 1e-5
    assert x.min() >= 0
    assert load.max() <= 1 + accuracy / 10
    assert_allclose(result.sinr, sinr, rtol=accuracy, atol=1e-30)
    return sinr


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(seed=seeds)
def test_max_min_lies_in_the_bracket_and_is_certified_at_every_step(kind, seed):
    coefficients = problem(kind, seed)
    bisect = usual.link_max_min if kind == "distributed" else usual.device_max_min
    low, high = bisect(*as_usual(coefficients), tol=1e-4)
    for steps in 1, 2, 4, 2000:
        result = power.max_min(coefficients, tol=1e-3, max_iterations=steps)
        worst = literal_sinr(coefficients, result).min()
        assert worst <= high * (1 + 1e-6)
        assert result.upper_bound >= low * (1 - 1e-6)
        assert_allclose(result.gap, result.upper_bound / worst - 1, atol=1e-9)
        assert (result.status == 0) == (result.gap <= 1e-3)
    assert result.status == 0
    assert kind == "distributed" or result.sinr.max() <= 1.001 * worst
    exact = power.max_min(coefficients, tol=1e-7, max_iterations=2000)
    assert low * (1 - 1e-6) <= exact.sinr.min() <= high * (1 + 1e-6)


@pytest.mark.ci
def test_problem_41_is_a_special_case():
    covariance = np.asarray(estimation.covariance(SMALL.beta, SMALL.pilots, SMALL.rho_p))
    variance = np.repeat(SMALL.rho_d * SMALL.beta[:, :, None], 6, axis=2)
    coherent = covariance * np.sqrt(SMALL.rho_d / SMALL.gamma)[:, None]
    coefficients = power.LinkCoefficients(np.sqrt(SMALL.rho_d * SMALL.gamma), variance, coherent)
    result = power.max_min(coefficients, tol=1e-6)
    assert SMALL.optimum_41[0] * (1 - 1e-6) <= result.sinr.min() <= SMALL.optimum_41[1]
    eta = result.power / SMALL.gamma
    assert_allclose(
        downlink.sinr(SMALL.beta, SMALL.gamma, eta, SMALL.rho_d, covariance), result.sinr
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_sum_rate_is_as_high_as_wmmse(kind):
    ratios = []
    for seed in range(9):
        coefficients, weights = problem(kind, seed), np.array([1.0, 2, 1, 0.5])
        result = power.sum_rate(coefficients, weights=weights)
        value = weights @ np.log2(1 + literal_sinr(coefficients, result))
        assert (result.status, result.objective) == (0, pytest.approx(value))
        wmmse = {"uplink": usual.uplink_wmmse, "centralized": usual.centralized_wmmse}
        arrays = [array for array in coefficients if array is not None]
        ratios.append(value / wmmse.get(kind, usual.link_wmmse)(*arrays, weights, tol=1e-6))
    assert np.median(ratios) >= 0.999
    assert min(ratios) > 0.9


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(seed=seeds)
def test_the_fair_rule_matches_a_general_optimiser(kind, seed):
    coefficients = problem(kind, seed)
    result, (first, second, third) = power.proportional_fair(coefficients), as_usual(coefficients)
    value = np.log(np.log2(1 + literal_sinr(coefficients, result))).sum()
    assert (result.status, result.objective) == (0, pytest.approx(value))
    if kind == "distributed":

        def amplitudes(values):
            x = np.zeros((M, K))
            x[first > 0] = values
            return x

        expected = usual.fair(
            lambda x: usual.link_sinr(first, second, third, amplitudes(x)),
            np.full(np.count_nonzero(first), 0.4),
            lambda x: 1 - (amplitudes(x) ** 2).sum(1),
        )
    else:
        start = np.full(K, 0.2)
        expected = usual.fair(
            lambda x: usual.device_sinr(first, second, x), start, lambda x: 1 - third @ x
        )
    assert value == pytest.approx(expected, abs=1e-3)
    assert value >= expected - 1e-4


@pytest.mark.parametrize("solve", UTILITIES)
@pytest.mark.parametrize("kind", KINDS[1:])
@settings(max_examples=8)
@given(seed=seeds)
def test_the_objective_never_falls(solve, kind, seed):
    coefficients = problem(kind, seed)
    results = [solve(coefficients, max_iterations=steps) for steps in range(1, 25)]
    rates = np.log2(1 + np.array([literal_sinr(coefficients, result) for result in results]))
    values = (rates if solve is power.sum_rate else np.log(rates)).sum(1)
    assert np.diff(values).min() >= -1e-12
    assert values[-1] > values[0]
    assert results[0].status == Status.MAX_ITERATIONS


@pytest.mark.ci
@pytest.mark.parametrize("solve", [power.max_min, power.proportional_fair])
@pytest.mark.parametrize("kind", KINDS[1:])
def test_float32_batches_and_faults(solve, kind):
    good = problem(kind, 1)
    first = good[0].copy()
    first[..., 2] = 0
    cases = good, (first, *good[1:]), (0 * first, *good[1:]), (good[0], -good[1], good[2])
    cases += ((good[0], good[1], np.nan * good[2]),)
    batch = type(good)(*(single(np.stack(arrays)) for arrays in zip(*cases, strict=True)))
    result = jax.vmap(solve)(batch)
    assert result.status.tolist() == [0, 2, 2, 4, 4]
    assert result.power.dtype == np.float32
    assert_allclose(np.log(result.sinr[0]).sum(), np.log(solve(good).sinr).sum(), atol=0.03)
    assert (result.sinr[1] > 0).tolist() == [True, True, False, True]
    assert not result.power[2].any()


@pytest.mark.ci
@pytest.mark.parametrize("kind", KINDS[1:])
def test_max_min_weights_set_the_ratios_and_silence(kind):
    result = power.max_min(problem(kind, 2), weights=[1, 2, 0, 4], tol=1e-7)
    assert result.status == 0
    assert_allclose(result.sinr, result.upper_bound * np.array([1, 2, 0, 4]), rtol=1e-3)


@pytest.mark.ci
@pytest.mark.parametrize("solve", [power.max_min, power.proportional_fair])
def test_leaving_out_unused_links_changes_nothing(solve):
    """Six separate networks are one sparse one. One faint leak everywhere makes it dense."""
    parts = [problem("distributed", seed) for seed in range(6)]
    gain = scipy.linalg.block_diag(*(part.gain for part in parts))
    variance, coherent = np.zeros((2, 6 * M, 6 * K, 6 * K), complex)
    for n, part in enumerate(parts):
        place = slice(n * M, (n + 1) * M), *[slice(n * K, (n + 1) * K)] * 2
        variance[place], coherent[place] = part.variance, part.coherent
    sparse = power.LinkCoefficients(gain, variance.real + 1e-3, coherent)
    results = [solve(sparse._replace(coherent=coherent + faint)) for faint in (0, 1e-100)]
    assert results[0].status == 0
    assert_allclose(literal_sinr(sparse, results[0]), results[1].sinr, rtol=1e-6)


@pytest.mark.ci
def test_beams_that_disturb_nobody():
    gain = np.array([[1.0, 2], [3, 0]])
    variance = np.zeros((2, 2, 2))
    variance[0, 0, 0] = 1
    coefficients = power.LinkCoefficients(gain, variance, 0 * variance)
    result, (low, high) = power.max_min(coefficients), usual.link_max_min(*coefficients, tol=1e-5)
    assert result.status == 0
    assert result.sinr.min() <= high * (1 + 1e-6)
    assert result.upper_bound >= low * (1 - 1e-6)


def test_bad_input_is_named():
    with pytest.raises(InputError, match=r"interference must be float \[K, K\]"):
        power.max_min(power.Coefficients(np.ones(3), np.ones((3, 2))))
    with pytest.raises(InputError, match="coefficients is a tuple"):
        power.sum_rate((np.ones(3), np.ones((3, 3))))


@pytest.mark.parametrize("name", utilities.UTILITIES)
def test_the_derivatives_of_a_weighted_utility_are_those_of_its_value(name):
    level, weights = np.log([0.3, 2, 40, 5]), np.array([1, 2.5, 0.5, 0])

    def utility(level):
        return utilities.UTILITIES[name](jax.numpy.exp(level), weights)

    derivatives = jax.jit(jax.jacfwd(utility))(level)
    assert_allclose(utility(level).slope, derivatives.value, atol=1e-14)
    assert_allclose(utility(level).curvature, np.diagonal(derivatives.slope), atol=1e-14)
