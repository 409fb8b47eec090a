"""The detectors, against the likelihoods themselves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import InputError, Status, access
from cfjax.processing.access.covariance_detector import coordinate_descent, covariance_ml
from cfjax.processing.access.detection import genie
from tests.networks import single
from tests.reference import access as plain
from tests.reference import model
from tests.tiers import exhaustive

seeds = st.integers(0, 10_000)


def trial(seed, M=4, N=2, K=10, tau=4, prior=0.3, decades=(-1, 2)):
    """Return y, p, the pilots, and who is active."""
    rng = np.random.default_rng(seed)
    p, pilots = 10 ** rng.uniform(*decades, (M, K)), model.draw_pilots(rng, tau, K)
    active = rng.uniform(size=K) < prior
    return plain.send(rng, p, pilots, active, N), p, pilots, active


def arguments(y, p, pilots, *_):
    return y.reshape(-1, len(pilots)), p, pilots, 1 / len(pilots)


@given(seeds)
def test_the_steps_are_those_of_the_equations(seed):
    case = trial(seed)
    found = access.detect(*arguments(*case), 0.3, steps=6)
    assert_allclose(found.log_ratio, plain.expectation_propagation(*case[:3], 0.3, 6), 1e-8)


@given(seeds)
def test_the_genie_compares_two_likelihoods(seed):
    case = trial(seed)
    found, expected = genie(*arguments(*case), 0.3, case[3]), plain.genie(*case)
    assert_allclose(found.log_ratio, expected, 1e-8, 1e-9)
    assert_allclose(found.probability, 1 / (1 + 0.7 / 0.3 * np.exp(-expected)), atol=1e-9)


@pytest.mark.ci
def test_probabilities_are_near_those_of_enumeration():
    cases = [trial(seed, decades=(-1, 1)) for seed in range(30)]
    y, p, pilots = (
        np.stack(x) for x in zip(*(arguments(*case)[:3] for case in cases), strict=True)
    )
    found = jax.vmap(lambda *x: access.detect(*x, 1 / 4, 0.3))(y, p, pilots)
    exact = np.array([plain.by_enumeration(*case[:3], 0.3) for case in cases])
    assert ((exact > 0.1) & (exact < 0.9)).mean() > 0.1
    assert not found.status.any()
    assert abs(found.probability - exact).mean() < 0.01
    assert abs(found.probability - exact).max() < 0.2


@pytest.mark.parametrize("aps", [1, 3])
@given(seed=seeds)
def test_coordinate_descent_finds_the_polynomials_best_root(aps, seed):
    (y, p, pilots, _), order = trial(seed), np.tile(np.arange(10), (3, 1))
    found = jax.jit(coordinate_descent, static_argnums=3)(y.reshape(-1, 4), p, pilots, aps, order)
    assert_allclose(found, plain.coordinate_descent(y, p, pilots, aps, order), 1e-3, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("decades", [(-2, 2), (-2, 10)])
def test_float32_decides_rightly_beside_very_strong_links(decades):
    errors = np.zeros(2)
    for seed in range(10):
        *case, active = trial(seed, M=20, K=100, tau=12, prior=0.1, decades=(-2, 2))
        rng, p, pilots = np.random.default_rng(seed), case[1], case[2]
        p[rng.integers(20, size=20), np.arange(20)] = 10 ** rng.uniform(*decades, 20)
        given = arguments(plain.send(rng, p, pilots, active, 2), p, pilots)
        found = access.detect(*map(single, given[:3]), given[3], 0.1)
        assert found.probability.dtype == np.float32
        assert (found.status == Status.IMPRECISE) == (p.max() > 2**20)
        if found.status != Status.UNSETTLED:
            errors += ((found.probability > 0.5) != active).sum(), 100
    assert errors[1] >= 800
    assert errors[0] <= 0.01 * errors[1]


@pytest.mark.ci
@pytest.mark.parametrize("cast", [np.asarray, exhaustive(single)])
def test_one_large_array_needs_the_second_start_and_may_be_flagged(cast):
    def run(tau, **options):
        """The status, the errors, and the genie's."""
        *case, active = trial(1, M=1, N=64, K=400, tau=tau, prior=0.1, decades=(2, 2))
        given = *map(cast, arguments(*case)[:3]), 1 / tau, 0.1
        both = access.detect(*given, **options), genie(*given, active)
        return both[0].status, *(((x.probability > 0.5) != active).sum() for x in both)

    status, errors, least = run(20)
    assert status == Status.CONVERGED
    assert errors <= least + 3 < run(20, steps=40)[1] / 2
    assert run(12)[0] == Status.UNSETTLED


def test_a_device_that_nobody_hears_keeps_its_prior():
    y, p, pilots, _ = trial(0)
    p[:, 0], pilots[:, 1] = 0, 0
    found = access.detect(*arguments(y, p, pilots), np.linspace(0.1, 0.4, 10))
    assert found.status == 0
    assert_allclose(found.probability[:2], np.linspace(0.1, 0.4, 10)[:2])


def test_bad_input_is_refused_or_flagged():
    y, p, pilots, rho_p = arguments(*trial(0))
    for prior in 0, 1, -0.1, 40, np.nan:
        with pytest.raises(InputError, match="prior must be above 0 and below 1"):
            access.detect(y, p, pilots, rho_p, prior)
    with pytest.raises(InputError, match="y has 7 rows, which beta's 4 APs cannot share"):
        access.detect(y[:7], p, pilots, rho_p, 0.3)
    with pytest.raises(InputError, match="columns of length 1"):
        access.detect(y, p, 2 * pilots, rho_p, 0.3)
    traced = jax.jit(lambda prior: access.detect(y, p, pilots, rho_p, prior))(jnp.ones(()))
    assert traced.status == Status.NOT_FINITE
    y[0, 0] = np.nan
    assert access.detect(y, p, pilots, rho_p, 0.3).status == Status.NOT_FINITE
    assert covariance_ml(y, p, pilots, rho_p).status == Status.NOT_FINITE


@pytest.mark.parametrize("detector", ["ep", "genie"])
def test_detection_is_right_at_110_db_and_float32_says_that_it_cannot_be(detector):
    def detected(seed, cast):
        y, p, pilots, active = trial(seed, M=6, K=20, tau=8, decades=(6, 11))
        given = [*map(cast, arguments(y, p, pilots)[:3]), 1 / 8, 0.3]
        return (access.detect(*given) if detector == "ep" else genie(*given, active)), active

    for seed in range(5):
        found, active = detected(seed, np.asarray)
        assert (found.status, (found.probability > 0.5).tolist()) == (0, active.tolist())
    assert detected(0, single)[0].status == Status.IMPRECISE
