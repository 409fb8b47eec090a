import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import InputError, Status, uplink
from cfjax.power.uplink import fixed_receiver
from tests.networks import DENSE, SMALL, SPARSE, make, single
from tests.reference import model, signals
from tests.reference import uplink as reference
from tests.reference.model import RHO_P, RHO_U
from tests.tiers import ci, exhaustive

SEEDS = st.integers(0, 10_000)
NU = np.array([1, 0.5, 2, 0.1, 1, 0.7])
MAX_MIN = [
    (uplink.max_min, "g_hat", reference.algorithm_1, reference.sinr_mmse),
    (uplink.max_min_rm, "gamma", reference.algorithm_2, reference.sinr_rm1),
]
TARGET = [
    (uplink.target, "g_hat", reference.algorithm_3, reference.sinr_mmse),
    (uplink.target_rm, "gamma", reference.algorithm_4, reference.sinr_rm1),
]
FIELDS = ("solve", "field", "literal", "literal_sinr")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", ci("paper")])
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_stored_case(number, method):
    solve, field, *_ = (MAX_MIN + TARGET)[number - 1]
    cases = {"": {}, "_weighted": {"rate_weights": SMALL.rate_weights}}
    if number > 2:
        cases = {
            level: {"target_sinr": getattr(SMALL, f"target{level}")} for level in ("_low", "_high")
        }
    for suffix, options in cases.items():
        expected = getattr(SMALL, f"alg{number}{suffix}")
        result = solve(getattr(SMALL, field), SMALL.error, SMALL.rho_u, method=method, **options)
        assert result.status == 0
        assert_allclose(result.eta, expected, rtol=2e-5, atol=1e-7)
        assert result.served.tolist() == (expected > 1e-6).tolist()


@pytest.mark.ci
@pytest.mark.parametrize("size", [exhaustive(SPARSE), DENSE])
@pytest.mark.parametrize(FIELDS, MAX_MIN + TARGET)
def test_full_size_in_both_precisions(size, solve, field, literal, literal_sinr):
    n = make(*size)
    goal = (0.5,) if "target" in solve.__name__ else ()
    for cast, rtol in (np.asarray, 3e-6), (single, 1e-3):
        result = solve(cast(getattr(n, field)), cast(n.error), RHO_U, *goal)
        assert result.status == 0
        assert result.iterations < 30
        assert result.eta.dtype == cast(n.error).dtype
        sinr = literal_sinr(getattr(n, field), n.error, np.asarray(result.eta, float), RHO_U)
        assert_allclose(result.sinr, sinr, rtol=rtol)
        assert_allclose(sinr, goal[0] if goal else sinr.min(), rtol=rtol)
        assert result.eta.max() <= 1 if goal else result.eta.max() == 1


@pytest.mark.parametrize(FIELDS, MAX_MIN)
@given(seed=SEEDS, M=st.sampled_from([3, 24]), side=st.sampled_from([300, 1500]))
def test_weighted_max_min_matches_the_printed_algorithm(
    solve, field, literal, literal_sinr, seed, M, side
):
    n = make(M, 6, 4, side, seed)
    u = n.rng.uniform(0.5, 1, 6)
    result = solve(getattr(n, field), n.error, RHO_U, rate_weights=u, power_weights=NU, tol=1e-9)
    assert result.status == 0
    expected = literal(getattr(n, field), n.error, RHO_U, u / np.linalg.norm(u), NU, tol=1e-9)
    assert_allclose(result.eta, expected, rtol=1e-4)


@pytest.mark.parametrize(FIELDS, TARGET)
@given(seed=SEEDS, M=st.sampled_from([3, 24]), target=st.sampled_from([0.05, 1.0, 8.0, 1e5]))
def test_target_matches_the_printed_algorithm(solve, field, literal, literal_sinr, seed, M, target):
    n = make(M, 6, 4, 500, seed)
    result = solve(getattr(n, field), n.error, RHO_U, target, power_weights=NU, tol=1e-9)
    expected = literal(getattr(n, field), n.error, RHO_U, target, NU, tol=1e-9)
    assert result.status == 0
    assert_allclose(result.eta, np.where(result.served, expected, 0), rtol=1e-3)
    assert_allclose(result.sinr, target * result.served, rtol=1e-7)


@pytest.mark.parametrize(FIELDS, TARGET)
@given(seed=SEEDS, target=st.sampled_from([0.05, 2.0, 8.0, 30.0]))
def test_greedy_admission_serves_a_maximal_superset(
    solve, field, literal, literal_sinr, seed, target
):
    n = make(24, 6, 4, 500, seed)
    arguments = getattr(n, field), n.error, RHO_U
    paper, greedy = solve(*arguments, target), solve(*arguments, target, admission="greedy")
    served, eta = np.asarray(greedy.served), np.asarray(greedy.eta)
    assert greedy.status == 0
    assert np.all(served >= paper.served)
    assert eta.max() <= 1
    assert_allclose(literal_sinr(*arguments[:2], eta, RHO_U), target * served, rtol=1e-5)
    for k in np.flatnonzero(~served):
        weights = (served | (np.arange(6) == k)) * 1.0
        best = MAX_MIN[field == "gamma"][0](*arguments, rate_weights=weights)
        assert best.sinr.max() < target


def test_greedy_admission_can_serve_more():
    arguments = SMALL.g_hat, SMALL.error, SMALL.rho_u, SMALL.target_high
    served = [uplink.target(*arguments, admission=a).served.sum() for a in ("paper", "greedy")]
    assert served == [3, 4]


@pytest.mark.ci
@pytest.mark.parametrize(FIELDS, TARGET)
def test_rate_weights_scale_the_targets(solve, field, literal, literal_sinr):
    u = np.array([1, 0.5, 0.25, 0, 1, 1])
    result = solve(getattr(SMALL, field), SMALL.error, SMALL.rho_u, 1.0, rate_weights=3 * u)
    assert_allclose(result.sinr, u if field == "gamma" else u / (2 - u), rtol=1e-5)


@pytest.mark.ci
@pytest.mark.parametrize(FIELDS, MAX_MIN)
def test_dropping_follows_equation_26(solve, field, literal, literal_sinr):
    arguments = getattr(SMALL, field), SMALL.error, SMALL.rho_u
    poor = np.isin(np.arange(6), np.argsort(-literal(*arguments))[:2])
    for weight in 1e-8, 0.1:
        u = np.where(poor, weight, np.sqrt((1 - 2 * weight**2) / 4))
        result = solve(*arguments, drop=2, drop_weight=weight)
        assert_allclose(result.eta, literal(*arguments, u), rtol=1e-4)
        assert result.served.tolist() == (u > 1e-6).tolist()
    with pytest.raises(InputError, match="drop=6"):
        solve(*arguments, drop=6)


@pytest.mark.ci
@pytest.mark.parametrize(FIELDS, MAX_MIN + TARGET)
def test_one_bad_network_leaves_the_others_alone(solve, field, literal, literal_sinr):
    goal = (0.1,) if "target" in solve.__name__ else ()
    batch = np.stack([getattr(SMALL, field)] * 3)
    batch[1, 0, 0], batch[2, :, 3] = np.nan, 0
    result = jax.vmap(lambda x: solve(x, SMALL.error, SMALL.rho_u, *goal))(batch)
    assert result.status.tolist() == [0, Status.NOT_FINITE, 0 if goal else Status.UNREACHABLE]
    assert_allclose(result.eta[0], literal(batch[0], SMALL.error, SMALL.rho_u, *goal), rtol=1e-4)
    assert result.eta[2, 3] == 0
    assert not result.served[2, 3]
    assert np.isfinite(result.sinr[2]).all()
    stopped = solve(batch[0], SMALL.error, SMALL.rho_u, *goal, max_iterations=1)
    assert stopped.status == Status.MAX_ITERATIONS


@pytest.mark.ci
def test_one_device_takes_full_power_or_just_enough():
    n = make(6, 1, 1, 300)
    assert uplink.max_min(n.g_hat, n.error, RHO_U).eta.tolist() == [1]
    assert uplink.target_rm(n.gamma, n.error, RHO_U, 0.1).sinr == pytest.approx([0.1], rel=1e-5)


def test_max_min_of_the_mr_bound_beats_a_grid_and_holds_on_simulated_data():
    n = make(6, 3, 2, 200, seed=3, shared=True)
    summed = model.covariance(n.beta, n.pilots, RHO_P).sum(0)
    result = uplink.max_min_mr_bound(n.beta, n.gamma, RHO_U, summed)
    grid = np.array(list(itertools.product(np.logspace(-2, 0, 25), repeat=3)))
    sinrs = jax.vmap(lambda eta: uplink.sinr_mr_bound(n.beta, n.gamma, eta, RHO_U, summed))(grid)
    assert 0.9 * result.sinr.min() < sinrs.min(1).max() <= result.sinr.min()
    g, g_hat = signals.channels(n.rng, n.beta, n.pilots, RHO_P, 100_000)
    sent, received = signals.uplink(n.rng, g, np.asarray(result.eta), RHO_U)
    measured = signals.measured_sinr(np.einsum("dmk,dm->dk", g_hat.conj(), received), sent)
    assert_allclose(result.sinr, measured, rtol=0.05)


def test_fractional_control_equalises_received_power_at_exponent_1():
    assert_allclose(uplink.fractional(np.array([[1.0, 4.0, 0.0]])), [1, 0.5, 0])
    n = make(6, 3, 3, 100)
    eta = np.asarray(uplink.fractional(n.beta, exponent=1.0))
    g, _ = signals.channels(n.rng, n.beta, n.pilots, RHO_P, 50_000)
    arriving = eta * (abs(g) ** 2).sum(1).mean(0)
    assert_allclose(arriving, arriving.mean(), rtol=0.02)


@pytest.mark.ci
def test_looking_ahead_needs_few_sinrs():
    n = make(*SPARSE)
    assert uplink.max_min(n.g_hat, n.error, RHO_U).iterations <= 5
    assert uplink.target(n.g_hat, n.error, RHO_U, 2**0.1 - 1).iterations == 2


@pytest.mark.ci
def test_weighted_max_min_converges_where_looking_ahead_misleads():
    rng, networks = np.random.default_rng(0), [make(1, 3, 3, 50, seed) for seed in range(100)]
    g_hat, error = (np.array([getattr(n, name) for n in networks]) for name in ("g_hat", "error"))
    rho, u = RHO_U * 10 ** rng.uniform(-2, 3, 100), rng.uniform(0.1, 1, (100, 3))
    result = jax.vmap(lambda *n: uplink.max_min(*n[:3], rate_weights=n[3]))(g_hat, error, rho, u)
    assert result.iterations.max() > 40
    assert not result.status.any()
    shares = result.sinr / (1 + result.sinr) / u
    assert_allclose(shares.min(1), shares.max(1), rtol=2e-6)


@pytest.mark.ci
@pytest.mark.parametrize("excess", [1.001, 1.01])
def test_a_target_just_out_of_reach_does_not_cycle_around_the_cap(excess):
    networks = [make(2, 4, 2, 100, seed) for seed in range(400)]
    gamma, beta = (np.array([getattr(n, name) for n in networks]) for name in ("gamma", "beta"))
    rho = RHO_U * 10 ** np.random.default_rng(0).uniform(-1, 3, (400, 1))
    signal = rho * gamma.sum(1)
    interference = (rho / gamma.sum(1))[..., None] * (gamma.mT @ beta)
    goal = excess * jax.vmap(fixed_receiver.max_min)(signal, interference).sinr[:, 0]
    result = jax.vmap(fixed_receiver.target)(signal, interference, goal)
    assert not result.status.any()
    assert np.array_equal(result.served, signal / (1 + interference.sum(2)) >= goal[:, None])
    sinr = result.eta * signal / (1 + np.einsum("nkj,nj->nk", interference, result.eta))
    assert (sinr >= goal[:, None] * result.served).all()
    assert_allclose(sinr, goal[:, None] * result.served, rtol=3.1e-6)
