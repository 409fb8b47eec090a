import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax import downlink, estimation
from tests.networks import SMALL, make, single
from tests.reference import downlink as reference
from tests.reference import model, signals
from tests.reference.model import RHO_D, RHO_P
from tests.tiers import ci


def random_powers(n):
    return n.rng.dirichlet(np.ones(n.beta.shape[1]), len(n.beta)) / n.gamma


def test_stored_case():
    s = SMALL
    covariance = estimation.covariance(s.beta, s.pilots, s.rho_p)
    assert_allclose(downlink.sinr(s.beta, s.gamma, s.eta_dl, s.rho_d), s.sinr_38, rtol=1e-10)
    sinr = downlink.sinr(s.beta, s.gamma, s.eta_dl, s.rho_d, covariance)
    assert_allclose(sinr, s.sinr_37, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("size", [(64, 16, 16, 173), ci((128, 4, 4, 2000)), ci((301, 20, 7, 300))])
@pytest.mark.parametrize(("cast", "rtol"), [(np.asarray, 1e-8), (single, 1e-3)])
def test_collapsed_form_matches_the_triple_sum(size, cast, rtol):
    n = make(*size)
    eta = random_powers(n)
    expected = reference.sinr_37(n.beta, n.pilots, RHO_P, eta, RHO_D)
    beta, gamma, eta, pilots = map(cast, (n.beta, n.gamma, eta, n.pilots))
    covariance = estimation.covariance(beta, pilots, RHO_P)
    assert_allclose(downlink.sinr(beta, gamma, eta, RHO_D, covariance), expected, rtol=rtol)
    blocked = downlink.sinr_from_pilots(beta, gamma, eta, RHO_D, pilots, RHO_P)
    assert_allclose(blocked, expected, rtol=rtol)


@pytest.mark.slow
@pytest.mark.parametrize(("antennas", "shared"), [ci(1, False), ci(3, False), (2, True)])
def test_matches_simulated_signals(antennas, shared):
    n = make(5, 4, 2, 150, seed=1, shared=shared)
    gamma, covariance = antennas * n.gamma, antennas * model.covariance(n.beta, n.pilots, RHO_P)
    g, g_hat = signals.channels(n.rng, n.beta, n.pilots, RHO_P, 150_000, antennas)
    optimum = downlink.max_min(n.beta, gamma, RHO_D, covariance).eta
    for eta in downlink.uniform(gamma), downlink.fractional(n.beta, gamma), optimum:
        measured, power = signals.downlink(n.rng, g, g_hat, np.asarray(eta), RHO_D)
        assert_allclose(downlink.sinr(n.beta, gamma, eta, RHO_D, covariance), measured, rtol=0.06)
        assert_allclose(power, (eta * gamma).sum(1), rtol=0.03)
        assert power.max() == pytest.approx(1, rel=0.03)


@pytest.mark.ci
def test_37_equals_38_for_orthogonal_pilots_and_tends_to_it():
    beta = make(16, 6, 6, 300).beta

    def loss(pilots):
        gamma = model.gamma(beta, pilots, RHO_P)
        eta = np.asarray(downlink.uniform(gamma))
        exact = downlink.sinr_from_pilots(beta, gamma, eta, RHO_D, pilots, RHO_P)
        return np.max(1 - exact / reference.sinr_38(beta, gamma, eta, RHO_D))

    assert abs(loss(np.eye(6, dtype=complex))) < 1e-12
    losses = [loss(model.draw_pilots(np.random.default_rng(0), tau, 6)) for tau in (4, 24, 300)]
    assert losses[0] > 3 * losses[1] > 9 * losses[2] > 0
    assert losses[2] < 1e-3


def test_heuristics_spend_each_budget():
    gamma, beta = np.array([[1.0, 3.0], [0.0, 0.0]]), np.array([[1.0, 9.0], [0.0, 0.0]])
    assert_allclose(downlink.uniform(gamma, np.array([0.5, 1])), [[0.125, 0.125], [0, 0]])
    assert_allclose(downlink.fractional(beta, gamma) * gamma, [[0.25, 0.75], [0, 0]])
