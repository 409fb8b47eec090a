import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax import estimation
from cfjax.estimation import ap_filter, ap_signals
from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.estimation.pilot_phase import AnyPilots, OrthogonalPilots
from tests.networks import DENSE, SMALL, SPARSE, make, single
from tests.reference import model
from tests.reference.model import RHO_P
from tests.tiers import ci


def test_stored_case():
    result = estimation.lmmse(SMALL.beta, SMALL.pilots, SMALL.rho_p)
    assert_allclose(result.gamma, SMALL.gamma, rtol=1e-10)
    g_hat = estimation.lmmse_estimate(SMALL.beta, SMALL.pilots, SMALL.rho_p, SMALL.y)
    assert_allclose(g_hat, SMALL.g_hat, rtol=1e-10)


@pytest.mark.parametrize(
    "size",
    [
        ci(SPARSE),
        DENSE,
        (128, 40, 20, 100),
        ci((3, 7, 1, 200)),
        ci((5, 1, 3, 200)),
        ci((3, 70, 70, 500)),
    ],
)
def test_lmmse_matches_the_equations_in_both_precisions(size):
    n = make(*size)
    for cast, rtol in (np.asarray, 1e-8), (single, 1e-3):
        result = estimation.lmmse(cast(n.beta), cast(n.pilots), RHO_P)
        assert result.gamma.dtype == cast(n.beta).dtype
        assert_allclose(result.gamma, n.gamma, rtol=rtol)
        assert_allclose(result.error, n.error, rtol=rtol)
    assert_allclose(estimation.lmmse_estimate(n.beta, n.pilots, RHO_P, n.y), n.g_hat, rtol=1e-7)
    expected = model.covariance(n.beta, n.pilots, RHO_P)
    assert_allclose(estimation.covariance(n.beta, n.pilots, RHO_P), expected, rtol=1e-6)


def test_float32_keeps_a_tiny_error_and_a_tiny_gamma():
    snr = np.array([[1e6, 1e-6, 1.0]])
    result = estimation.lmmse(single(snr / 3), np.eye(3, dtype=np.complex64), 1.0)
    assert_allclose(result.error, snr / 3 / (1 + snr), rtol=1e-5)
    assert_allclose(result.gamma, snr / 3 * snr / (1 + snr), rtol=1e-5)
    shared = np.eye(2, dtype=np.complex64)[:, [0, 1, 1]]
    result = estimation.lmmse(single(snr / 2), shared, 1.0)
    assert_allclose(result.error[0, 0], 1e6 / 2 / (1 + 1e6), rtol=1e-5)


@pytest.mark.parametrize("tau", [3, 5, 8])
@pytest.mark.parametrize(("cast", "rtol"), [(np.asarray, 1e-8), (single, 2e-3)])
def test_simulated_estimates_are_those_of_the_received_pilots(tau, cast, rtol):
    rng = np.random.default_rng(0)
    snr = 10.0 ** np.array([[-12, -9, -6, 0, 7], [-12] * 5, [3, 2, 1, 0, -1]])
    pilots = model.draw_pilots(rng, tau, 5)
    h, w = rng.normal(size=(3, 4, 2, 5)), rng.normal(size=(3, 4, 2, tau))
    y = (snr[:, None] ** 0.5 * ([1, 1j] @ h)) @ pilots.T + [1, 1j] @ w
    expected = y @ model.filters(snr, pilots, 1 / tau).conj() / snr[:, None] ** 0.5

    @jax.jit
    def estimated(snr, pilots, h, w):
        filters = jax.vmap(ap_filter.filter_bank(pilots).design)(snr)
        return ap_signals.estimate_fading(filters, pilots, snr[:, None, None] ** 0.5, h, w)

    found = np.asarray(estimated(*map(cast, (snr, pilots, h, w))))
    # With τ < K, float32 cannot resolve 70 dB between the devices of one AP.
    aps = slice(int(cast is single and tau < 5), None)
    assert_allclose(([1, 1j] @ found)[aps], expected[aps], rtol=rtol)


@pytest.mark.parametrize("tau", [2, 6])
@pytest.mark.parametrize("name", ["lmmse", "projection"])
def test_variances_match_simulated_pilots(name, tau):
    n = make(4, 4, tau, 300)
    g, y = model.send_pilots(n.rng, n.beta, n.pilots, RHO_P, 40_000)
    estimate = getattr(estimation, f"{name}_estimate")
    g_hat = np.asarray(jax.vmap(lambda y: estimate(n.beta, n.pilots, RHO_P, y))(y))
    result = getattr(estimation, name)(n.beta, n.pilots, RHO_P)
    assert_allclose(np.mean(abs(g_hat) ** 2, 0), result.gamma, rtol=0.03)
    assert_allclose(np.mean(abs(g - g_hat) ** 2, 0), result.error, rtol=0.03)


@pytest.mark.parametrize(("kind", "tau"), [(AnyPilots, 2), (AnyPilots, 6), (OrthogonalPilots, 2)])
def test_engine_draws_have_the_joint_law_of_real_pilots(kind, tau):
    n = make(3, 4, tau, 300, shared=kind is OrthogonalPilots)
    pilot_phase = kind(jax.numpy.asarray(n.beta), jax.numpy.asarray(n.pilots), RHO_P)
    drawn = jax.jit(lambda key: pilot_phase.draw(key, 40_000))(jax.random.key(0))
    assert_allclose(drawn.statistics.gamma, n.gamma, rtol=1e-8)

    def correlation(samples):  # of [M, samples, 2K], against the reference's scale
        samples = samples / scale
        return np.einsum("mdk,mdj->mkj", samples, samples.conj()) / samples.shape[1]

    _, y = model.send_pilots(n.rng, n.beta, n.pilots, RHO_P, 40_000)
    lmmse = model.estimate(model.filters(n.beta, n.pilots, RHO_P), y)
    c = np.sqrt(tau * RHO_P) * n.beta
    c /= tau * RHO_P * n.beta @ abs(n.pilots.conj().T @ n.pilots) ** 2 + 1
    real = np.concatenate([lmmse, c * (y @ n.pilots.conj())], axis=2).swapaxes(0, 1)
    scale = real.std(1, keepdims=True)
    ours = np.concatenate([drawn.g_hat, drawn.g_hat_projection], axis=2)
    assert_allclose(correlation(ours), correlation(real), atol=0.04)

    expected, weights = model.covariance(n.beta, n.pilots, RHO_P), n.rng.uniform(size=(3, 4))
    assert_allclose(pilot_phase.covariance(), expected, rtol=1e-8, atol=1e-30)
    summed = (expected * weights[:, None]).sum(0)
    assert_allclose(pilot_phase.summed_covariance(weights), summed, rtol=1e-8, atol=1e-30)


@pytest.mark.parametrize("tau", [2, 6])
def test_absent_links_give_zeros(tau):
    n = make(4, 4, tau, 300)
    n.beta[0], n.beta[:, 1] = 0, 0
    result = estimation.lmmse(n.beta, n.pilots, RHO_P)
    assert_allclose(result.gamma, model.gamma(n.beta, n.pilots, RHO_P), rtol=1e-9)
    assert_allclose(result.gamma + result.error, n.beta, rtol=1e-9)


@pytest.mark.parametrize("N", [1, 3])
def test_one_aps_draws_are_those_of_the_whole_network(N):
    M, K, key = 4, 5, jax.random.key(1)
    roots = model.complex_normal(np.random.default_rng(0), M, K, N, N)
    pilots = jnp.eye(3, dtype=complex)[:, [2, 0, 2, 1, 0]]
    design = jax.jit(lambda R: CorrelatedAntennas.design(R, pilots, 2.0, True, "float64"))
    estimator = design(roots @ roots.conj().mT)
    whole = jax.jit(lambda: estimator.draw(key, 6, 7).g_hat)().reshape(6, M, N, K)
    each = jax.jit(jax.vmap(lambda m: estimator.draw_at_ap(m, key, 6, 7)))(jnp.arange(M))
    assert_allclose(each[:, :, 0] + 1j * each[:, :, 1], whole.transpose(1, 3, 2, 0), rtol=1e-6)
