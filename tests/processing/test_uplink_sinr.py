import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax import Status, estimation, uplink
from cfjax.processing.sinr.centralized_combining import mmse_gains
from tests.networks import DENSE, SMALL, SPARSE, make, single
from tests.reference import model, signals
from tests.reference import uplink as reference
from tests.reference.model import RHO_P, RHO_U
from tests.tiers import ci


def all_sinrs(g_hat, gamma, error, eta, rho):
    approximations = [f(gamma, error, eta, rho) for f in (uplink.sinr_rm1, uplink.sinr_rm2)]
    assert [a.status for a in approximations] == [0, 0]
    exact = [f(g_hat, error, eta, rho) for f in (uplink.sinr_mmse, uplink.sinr_mr)]
    return np.stack([*exact, *(a.sinr for a in approximations)])


def literal_sinrs(n):
    return [
        reference.sinr_mmse(n.g_hat, n.error, n.eta, RHO_U),
        reference.sinr_combiner(n.g_hat, n.g_hat, n.error, n.eta, RHO_U),
        reference.sinr_rm1(n.gamma, n.error, n.eta, RHO_U),
        reference.sinr_rm2(n.gamma, n.error, n.eta, RHO_U),
    ]


def test_stored_case():
    s = SMALL
    expected = [s.sinr_mmse, s.sinr_mr, s.sinr_rm1, s.sinr_rm2]
    assert_allclose(all_sinrs(s.g_hat, s.gamma, s.error, s.eta, s.rho_u), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("size", [ci(SPARSE), DENSE, ci((4, 9, 1, 300)), ci((6, 1, 1, 300))])
@pytest.mark.parametrize(("cast", "rtol"), [(np.asarray, 1e-8), (single, 1e-3)])
def test_whole_chain_matches_the_equations(size, cast, rtol):
    n = make(*size)
    n.eta[1:2], n.eta[2:3] = 0, 1e-9
    beta, pilots = cast(n.beta), cast(n.pilots)
    gamma, error = estimation.lmmse(beta, pilots, RHO_P)
    g_hat = estimation.lmmse_estimate(beta, pilots, RHO_P, cast(n.y))
    ours = all_sinrs(g_hat, gamma, error, n.eta, RHO_U)
    assert ours.dtype == beta.dtype
    assert_allclose(ours, literal_sinrs(n), rtol=rtol)


def test_many_devices_take_the_cholesky_route():
    n = make(90, 70, 70, 500)
    expected = reference.sinr_mmse(n.g_hat, n.error, n.eta, RHO_U)
    assert_allclose(uplink.sinr_mmse(n.g_hat, n.error, n.eta, RHO_U), expected, rtol=1e-8)


def test_combiner_is_equation_11():
    s = SMALL
    combiner = uplink.combiner_mmse(s.g_hat, s.error, s.eta, s.rho_u)
    assert_allclose(combiner, reference.combiner_mmse(s.g_hat, s.error, s.eta, s.rho_u), rtol=1e-8)
    sinr = uplink.sinr_combiner(combiner, s.g_hat, s.error, s.eta, s.rho_u)
    assert_allclose(sinr, s.sinr_mmse, rtol=1e-8)


@pytest.mark.parametrize("estimator", ["lmmse", "projection"])
def test_equation_9_matches_simulated_data(estimator):
    """Given the received pilots, the true channel is the estimate plus a fresh error."""
    n = make(8, 4, 3, 200)
    g, g_hat = signals.channels(n.rng, n.beta, n.pilots, RHO_P, 100_000)
    sent, received = signals.uplink(n.rng, n.g_hat + g - g_hat, n.eta, RHO_U)
    own = getattr(estimation, f"{estimator}_estimate")(n.beta, n.pilots, RHO_P, n.y)
    own_error = getattr(estimation, estimator)(n.beta, n.pilots, RHO_P).error
    for v in own, uplink.combiner_mmse(own, own_error, n.eta, RHO_U):
        measured = signals.measured_sinr(received @ np.conj(v), sent)
        assert_allclose(
            uplink.sinr_combiner(v, n.g_hat, n.error, n.eta, RHO_U), measured, rtol=0.06
        )


@pytest.mark.ci
@pytest.mark.parametrize(("antennas", "shared"), [ci(1, False), (3, True)])
def test_statistical_bounds_match_simulated_data(antennas, shared):
    n = make(5, 4, 2, 150, seed=1, shared=shared)
    g, g_hat = signals.channels(n.rng, n.beta, n.pilots, RHO_P, 150_000, antennas)
    sent, received = signals.uplink(n.rng, g, n.eta, RHO_U)
    covariance = model.covariance(n.beta, n.pilots, RHO_P)
    by_ap = (len(g), 5, antennas, -1)

    def local(combiners):
        return (combiners.conj() * received.reshape(by_ap)).sum(2)

    rows = np.repeat(n.beta, antennas, 0), np.repeat(n.gamma, antennas, 0)
    bound = uplink.sinr_mr_bound(*rows, n.eta, RHO_U, antennas * covariance.sum(0))
    g_hat = g_hat.reshape(by_ap)
    assert_allclose(bound, signals.measured_sinr(local(g_hat).sum(1), sent), rtol=0.06)

    lsfd = uplink.sinr_local_mr(n.beta, covariance, n.eta, RHO_U, antennas=antennas)
    assert_allclose(lsfd, signals.lsfd_sinr(local(g_hat), sent), rtol=0.06)

    noise = (1 + n.error @ (RHO_U * n.eta))[:, None, None] * np.eye(antennas)
    combiners = np.linalg.solve(
        (g_hat * RHO_U * n.eta) @ g_hat.conj().swapaxes(2, 3) + noise, g_hat
    )
    lsfd = uplink.sinr_local_mmse(g_hat[:30_000], n.error, n.eta, RHO_U)
    assert_allclose(lsfd, signals.lsfd_sinr(local(combiners), sent), rtol=0.06)


def test_an_approximation_stopped_early_says_so():
    result = uplink.sinr_rm1(SMALL.gamma, SMALL.error, SMALL.eta, SMALL.rho_u, max_iterations=2)
    assert (result.status, result.iterations) == (Status.MAX_ITERATIONS, 2)


def test_gradient_matches_finite_differences():
    def total(eta):
        return uplink.sinr_mmse(SMALL.g_hat, SMALL.error, eta, SMALL.rho_u).sum()

    slopes = [(total(SMALL.eta + d) - total(SMALL.eta - d)) / 2e-6 for d in 1e-6 * np.eye(6)]
    assert_allclose(jax.grad(total)(SMALL.eta), slopes, rtol=1e-5)


@pytest.mark.parametrize(("known", "share"), [(True, 1e-3), (False, 0.15)])
def test_the_trend_is_the_derivative_and_exact_without_estimation_error(known, share):
    n = make(64, 12, 8, 600)
    error, other = n.error * (not known), n.eta * (1 + 1e-4 * n.rng.uniform(size=12))
    costs = [eta / reference.sinr_mmse(n.g_hat, error, eta, RHO_U) for eta in (n.eta, other)]
    trend = jax.jit(lambda eta: mmse_gains(n.g_hat, error, RHO_U).at(eta)[1](other))(n.eta)
    rise = costs[1] / costs[0] - 1
    assert_allclose(trend - 1, rise, atol=share * rise.max())


def test_the_rough_gains_are_exact_without_interference_and_near_with_it():
    n = make(64, 12, 8, 600)
    apart = n.g_hat * (np.arange(64)[:, None] % 12 == np.arange(12))  # an AP hears one device
    exact = reference.sinr_mmse(apart, n.error, n.eta, RHO_U) / n.eta
    assert_allclose(mmse_gains(apart, n.error, RHO_U).rough_gains(n.eta), exact, rtol=1e-9)

    gains = mmse_gains(n.g_hat, n.error, RHO_U)
    eta = 0.1 / np.asarray(gains.interference_free_snr)
    exact = reference.sinr_mmse(n.g_hat, n.error, eta, RHO_U) / eta
    assert (
        abs(gains.rough_gains(eta) / exact - 1).max()
        < abs(gains.interference_free_snr / exact - 1).max() / 3
    )


def test_the_mr_bound_is_its_formula_when_the_devices_gains_differ():
    n = make(5, 4, 2, 150, seed=1, shared=True)
    summed, total = model.covariance(n.beta, n.pilots, RHO_P).sum(0), n.gamma.sum(0)
    power, others = RHO_U * n.eta, ~np.eye(4, dtype=bool)
    disturbance = n.gamma.T @ (1 + n.beta @ power) + (abs(summed) ** 2 * others) @ power
    bound = uplink.sinr_mr_bound(n.beta, n.gamma, n.eta, RHO_U, summed)
    assert_allclose(bound, power * total**2 / disturbance, 1e-10)
