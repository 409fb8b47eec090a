import cvxpy
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import Status, downlink, estimation
from tests.networks import SMALL, make, single
from tests.reference import downlink as reference
from tests.reference import model
from tests.reference.model import RHO_D, RHO_P
from tests.tiers import by_tier, exhaustive

KINDS = ["dense", "sparse", "correlated", "K>M", "K=1", "shared", "100 dB", "deaf AP"]
COVARIANCE = model.covariance(SMALL.beta, SMALL.pilots, SMALL.rho_p)
POWER = np.linspace(0, 1, 24)


def network(kind, seed):
    M, K = {"K>M": (3, 6), "K=1": (10, 1)}.get(kind, (10, 4))
    beta = None
    if kind in ("100 dB", "deaf AP"):
        beta = 10 ** -np.random.default_rng(seed).uniform(6, 16 if kind == "100 dB" else 11, (M, K))
        beta[0] *= kind != "deaf AP"
    side = {"dense": 70, "sparse": 1500}.get(kind, 300)
    n = make(
        M, K, 3, side, seed, beta=beta, shared=kind == "shared", correlated=kind == "correlated"
    )
    n.covariance = model.covariance(n.beta, n.pilots, RHO_P)
    n.power = n.rng.uniform(-0.3, 1, M).clip(0)
    n.power[-1] = 1
    return n


def solve(problem, n, cast=np.asarray, **options):
    beta, gamma = cast(n.beta), cast(n.gamma)
    if problem == 43:
        return downlink.max_min_fixed_power(beta, gamma, n.power, RHO_D, **options)
    covariance = cast(n.covariance) if problem == 41 else None
    return downlink.max_min(beta, gamma, RHO_D, covariance, **options)


def check_feasible(problem, n, result, rtol=1e-8):
    """Return the worst SINR that the literal equations give these powers."""
    eta = np.asarray(result.eta, float)
    power = (eta * n.gamma).sum(1)
    assert eta.min() >= 0
    assert np.all(power <= (n.power if problem == 43 else 1))
    if problem == 43:
        assert_allclose(power, n.power * n.gamma.any(1), rtol=1e-5)
    if problem == 41:
        sinr = reference.sinr_37(n.beta, n.pilots, RHO_P, eta, RHO_D)
    else:
        sinr = reference.sinr_38(n.beta, n.gamma, eta, RHO_D)
    assert_allclose(result.sinr, sinr, rtol=rtol)
    return sinr.min()


@pytest.mark.parametrize("covariance", [None, COVARIANCE], ids=["42", "41"])
def test_stored_brackets(covariance):
    low, high = SMALL.optimum_42 if covariance is None else SMALL.optimum_41
    result = downlink.max_min(SMALL.beta, SMALL.gamma, SMALL.rho_d, covariance, tol=1e-6)
    assert result.status == 0
    assert low <= result.sinr.min() <= result.upper_bound <= high


@pytest.mark.slow
@pytest.mark.parametrize("kind", by_tier(KINDS, ["shared"], in_ci=["dense", "100 dB", "deaf AP"]))
@pytest.mark.parametrize("problem", [41, 42, 43])
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000))
def test_optimum_lies_in_the_cone_solvers_bracket(problem, kind, seed):
    n = network(kind, seed)
    cone, ours = solve(problem, n, method="paper"), solve(problem, n, tol=1e-6)
    assert (cone.status, ours.status) == (0, 0)
    optimum = check_feasible(problem, n, ours, rtol=1e-6)
    assert check_feasible(problem, n, cone, rtol=1e-6) <= ours.upper_bound <= optimum * (1 + 1.1e-6)
    assert optimum <= cone.upper_bound * (1 + 1e-6)

    for cap in 1, 3:
        early = solve(problem, n, tol=1e-6, max_iterations=cap)
        assert check_feasible(problem, n, early, rtol=1e-6) <= ours.upper_bound
        assert early.upper_bound >= optimum
        assert early.status == (0 if early.gap <= 1e-6 else Status.MAX_ITERATIONS)

    rough = solve(problem, n, single)
    assert (rough.status, rough.eta.dtype) == (0, np.float32)
    assert optimum <= rough.upper_bound <= check_feasible(problem, n, rough, rtol=1e-4) * 1.0011


@pytest.mark.ci
@pytest.mark.parametrize("method", ["fast", exhaustive("paper")])
@pytest.mark.parametrize("problem", [41, 42, 43])
def test_bad_networks_get_a_status_and_taint_nobody(problem, method):
    beta = np.stack([SMALL.beta] * 4)
    beta[1, :, 2], beta[2, 3, 3], beta[3] = 0, np.nan, 0

    def one(beta):
        gamma = estimation.lmmse(beta, SMALL.pilots, RHO_P).gamma
        if problem == 43:
            return downlink.max_min_fixed_power(beta, gamma, POWER, RHO_D, method=method)
        covariance = estimation.covariance(beta, SMALL.pilots, RHO_P) if problem == 41 else None
        return downlink.max_min(beta, gamma, RHO_D, covariance, method=method)

    result = jax.vmap(one)(beta)
    assert result.status.tolist() == [0, Status.UNREACHABLE, Status.NOT_FINITE, Status.UNREACHABLE]
    assert all(np.isfinite(np.asarray(field)[[0, 1, 3]]).all() for field in result)
    assert result.sinr[1, 2] == result.upper_bound[1] == 0
    assert np.delete(result.sinr[1], 2).min() > result.sinr[0].min() > 1


def test_a_failed_cone_solve_is_a_status_and_keeps_the_bound_valid(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    result = downlink.max_min(SMALL.beta, SMALL.gamma, SMALL.rho_d, method="paper")
    assert result.status == Status.SOLVER_FAILED
    assert 0 < result.sinr.min() < SMALL.optimum_42[0] < result.upper_bound
    result = downlink.max_min_fixed_power(SMALL.beta, SMALL.gamma, POWER, RHO_D, method="paper")
    assert result.status == Status.SOLVER_FAILED


def test_43_at_the_optimal_ap_powers_gives_the_optimum():
    best = downlink.max_min(SMALL.beta, SMALL.gamma, SMALL.rho_d, tol=1e-8)
    fixed = downlink.max_min_fixed_power(
        SMALL.beta, SMALL.gamma, best.ap_power, SMALL.rho_d, tol=1e-8
    )
    assert fixed.sinr.min() == pytest.approx(float(best.sinr.min()), rel=1e-7)
