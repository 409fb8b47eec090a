"""`downlink.target` and its local form, against Clarabel and the literal equations."""

import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cfjax import Status, downlink
from cfjax.power.downlink import local_control, sleep
from cfjax.power.duality.least_power import Attempt
from tests.networks import SMALL, single
from tests.power.test_downlink_max_min import network
from tests.reference import downlink as reference
from tests.reference import least_power, model
from tests.reference.model import RHO_D, RHO_P
from tests.tiers import ci, exhaustive


def literal(n, result, contaminated):
    eta = np.asarray(result.eta, float)
    assert eta.min() >= 0
    assert (eta * n.gamma).sum(1).max() <= 1
    if contaminated:
        return reference.sinr_37(n.beta, n.pilots, RHO_P, eta, RHO_D)
    return reference.sinr_38(n.beta, n.gamma, eta, RHO_D)


@pytest.mark.parametrize(
    "kind", [ci("dense"), ci("sparse"), exhaustive("K>M"), "shared", ci("100 dB"), ci("deaf AP")]
)
@pytest.mark.parametrize("contaminated", [False, True])
@settings(max_examples=4)
@given(seed=st.integers(0, 10_000), share=st.sampled_from([0.3, 0.95]))
def test_power_is_the_cone_solvers_and_the_bound_holds_at_every_step(
    kind, contaminated, seed, share
):
    n = network(kind, seed)
    covariance = n.covariance if contaminated else None
    most = float(downlink.max_min(n.beta, n.gamma, RHO_D, covariance).sinr.min())
    goal = share * most * n.rng.uniform(0.8, 1, n.beta.shape[1])
    least, _ = least_power.conjugate(n.beta, n.gamma, RHO_D, goal, covariance)
    for steps in 1, 2, 5, 2000:
        result = downlink.target(n.beta, n.gamma, RHO_D, goal, covariance, max_iterations=steps)
        sinr = literal(n, result, contaminated)
        assert_allclose(result.sinr, sinr, rtol=1e-6)
        assert (sinr >= goal * (1 - 1e-6))[result.served].all()
        assert result.lower_bound <= least * (1 + 1e-6)
        assert not result.infeasible
        assert (result.status == 0) == (result.gap <= 1e-3)
    assert result.status == 0
    assert result.served.all()
    assert least * (1 - 1e-6) <= result.ap_power.sum() <= least * (1 + result.gap + 1e-6)


@pytest.mark.parametrize("contaminated", [False, True])
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), excess=st.sampled_from([1.02, 1.5, 4]))
def test_an_infeasible_target_is_proved_so_and_the_rest_are_served(contaminated, seed, excess):
    n = network("shared", seed)
    covariance = n.covariance if contaminated else None
    most = float(downlink.max_min(n.beta, n.gamma, RHO_D, covariance).upper_bound)
    goal = np.full(4, excess * most)
    result = downlink.target(n.beta, n.gamma, RHO_D, goal, covariance, max_iterations=2000)
    served = np.asarray(result.served)
    assert (result.status, result.infeasible, served.all()) == (0, True, False)
    assert not np.asarray(result.eta)[:, ~served].any()
    assert (literal(n, result, contaminated) >= goal * served * (1 - 1e-9)).all()
    if served.any():
        least, _ = least_power.conjugate(n.beta, n.gamma, RHO_D, goal * served, covariance)
        assert result.lower_bound * (1 - 1e-6) <= least <= result.ap_power.sum() * (1 + 1e-6)


@pytest.mark.ci
def test_odd_networks_get_a_status_and_taint_nobody():
    scale = np.ones((6, *SMALL.beta.shape))
    scale[1, :, 2], scale[2, :, 3], scale[3, 3, 3], scale[4] = 0, 1e-7, np.nan, 0
    goal = np.array([1, 1, 1, 1, 1, -1.0])
    solve = jax.vmap(downlink.target, (0, 0, None, 0))
    result = solve(SMALL.beta * scale, SMALL.gamma * scale, SMALL.rho_d, goal)
    assert result.status.tolist() == [0, 0, 0, Status.NOT_FINITE, 0, Status.NOT_FINITE]
    assert [np.flatnonzero(~row).tolist() for row in result.served[:3]] == [[], [2], [3]]
    assert not result.served[3:].any()
    assert result.infeasible.tolist() == [False, True, True, False, True, False]


@pytest.mark.ci
def test_float32_meets_the_target_in_float64():
    n = network("dense", 3)
    goal = 0.7 * float(downlink.max_min(n.beta, n.gamma, RHO_D, n.covariance).sinr.min())
    result = downlink.target(single(n.beta), single(n.gamma), RHO_D, goal, single(n.covariance))
    assert (result.status, result.eta.dtype) == (0, np.float32)
    assert literal(n, result, True).min() >= goal
    assert (
        result.lower_bound <= least_power.conjugate(n.beta, n.gamma, RHO_D, goal, n.covariance)[0]
    )


@jax.jit(static_argnames="load")
def local(beta, goal, rounds, load=6):
    gamma = beta / (1 + 1 / (16 * RHO_P * beta))

    def measure(eta):
        return downlink.sinr(beta, gamma, eta, RHO_D)

    goal = np.ones(beta.shape[1]) * goal
    return local_control.run(beta, gamma, RHO_D, goal, measure, load, rounds), gamma


def district(seed):
    return model.draw_gains(np.random.default_rng(seed), 48, 12, 170, wrap=False)


def test_local_control_serves_all_near_the_least_power_and_owns_up_when_cut_short():
    beta = district(0)
    result, gamma = jax.device_get(local(beta, 1.5, 100))
    assert (result.status, result.served.all()) == (0, True)
    assert 3 < result.rounds <= 25
    assert reference.sinr_38(beta, gamma, result.eta, RHO_D).min() >= 1.5
    known = beta >= np.sort(beta, axis=1)[:, -6, None]
    assert not result.eta[~known & (beta < beta.max(0))].any()
    assert 1 < (result.eta * gamma).sum() / least_power.conjugate(beta, gamma, RHO_D, 1.5)[0] < 1.25

    short = local(beta, 1.5, 3)[0]
    assert (short.status, short.rounds) == (Status.MAX_ITERATIONS, 3)
    assert not short.served.all()
    assert (short.served == (reference.sinr_38(beta, gamma, short.eta, RHO_D) >= 1.5)).all()


def test_a_device_out_of_reach_does_not_take_the_others_with_it():
    beta = district(1)
    beta[:, 5] *= 1e-7
    result = local(beta, 1.0, 100)[0]
    assert (result.status, np.flatnonzero(~result.served).tolist()) == (0, [5])


@pytest.mark.ci
@pytest.mark.parametrize("rounds", [1, 4, 100])
def test_a_part_that_cannot_be_heard_changes_nothing(rounds):
    near = district(0)
    first, second = (
        local(scipy.linalg.block_diag(near, far), 1.5, rounds)[0]
        for far in (district(1), district(2) * 1e-4)
    )
    assert np.array_equal(first.eta[:48], second.eta[:48])
    assert not np.array_equal(first.eta[48:], second.eta[48:])
    assert rounds < 100 or first.rounds != second.rounds


@pytest.mark.ci
def test_news_travels_one_hop_a_round():
    """APs in a line, each heard by two devices."""
    line = 1e-9 * (np.eye(20, 21) + 0.5 * np.eye(20, 21, 1))
    changed = line.copy()
    changed[0] *= 3
    for rounds in 1, 2, 5:
        first, second = (local(beta, 0.3, rounds)[0].eta for beta in (line, changed))
        assert np.flatnonzero((first != second).any(1)).max() == rounds


def test_the_ap_that_sends_least_in_all_is_the_first_to_sleep():
    link_power = np.array([[0.2, 0.2, 0.2], [0.5, 0, 0], [0.4, 0.4, 0], [0.9, 0, 0]])

    def attempt(awake):
        """The targets need any three APs."""
        return Attempt(link_power * awake[:, None], 0.0, awake.sum() >= 3, False, np.zeros(3), 0)

    awake, _ = sleep.switch_off(attempt, attempt(np.ones(4, bool)), lambda on, _: 1.0 * on.sum())
    assert awake.tolist() == [True, False, True, True]
