import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfjax import Status, power
from tests.networks import single
from tests.power.test_solvers import KINDS, K, as_usual, literal_sinr, problem, seeds
from tests.reference import least_power


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(seed=seeds, share=st.sampled_from([0.2, 0.9, 1.05, 3]))
def test_the_least_power_or_a_proof_that_there_is_none(kind, seed, share):
    coefficients = problem(kind, seed)
    most = power.max_min(coefficients, tol=1e-3, max_iterations=2000).upper_bound
    goal = np.full(K, share * most)
    result = power.target(coefficients, goal)
    assert (result.status, result.infeasible, result.served.all()) == (0, share > 1, share < 1)
    goal = goal * np.asarray(result.served)
    assert (literal_sinr(coefficients, result) >= goal).all()
    solve = least_power.by_link if kind == "distributed" else least_power.by_device
    least = solve(*as_usual(coefficients), goal)
    assert result.lower_bound <= least * (1 + 1e-5) + 1e-7
    assert result.power.sum() == pytest.approx(least, rel=1.01e-3, abs=1e-7)


@pytest.mark.ci
@pytest.mark.parametrize("kind", KINDS[1:])
def test_float32_an_unheard_device_and_nan(kind):
    coefficients = problem(kind, 1)
    first, *rest = (single(array) for array in coefficients)
    first[..., 2] = 0
    result = power.target(type(coefficients)(first, *rest), 0.1)
    assert (result.status, result.served.tolist()) == (0, [True, True, False, True])
    first[..., 1] = np.nan
    result = power.target(type(coefficients)(first, *rest), 0.1)
    assert (result.status, result.served.any()) == (Status.NOT_FINITE, False)
