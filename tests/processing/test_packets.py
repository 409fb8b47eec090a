"""Packet errors, against sampled symbols and against each draw's own channel."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import cfjax
from cfjax import access
from cfjax.experiment.engine import cache_keys
from cfjax.processing.access import packet_error
from tests.commands import TINY_KEYS, refusal
from tests.reference import access as plain

rcus = jax.jit(access.rcus)


@pytest.mark.parametrize(
    ("h_hat", "n", "bits", "s"),
    [(1, 50, 30, 0.8), (0.8 + 0.3j, 60, 30, 0.7), (1, 40, 50, 1.0), (1, 24, 8, 0.5)],
)
def test_the_saddle_point_is_the_mean_over_the_symbols(h_hat, n, bits, s):
    sampled = plain.rcus_by_sampling(np.random.default_rng(0), 1, h_hat, 1, n, bits, s, 40_000)
    assert rcus(1, h_hat, 1, n, bits, s) == pytest.approx(sampled, rel=0.1)


@given(st.floats(-3, 6), st.floats(0, 1.5), st.floats(-10, 10))
def test_the_bound_is_a_probability_that_rises_with_the_payload(decades, mismatch, scale):
    h, bits = 10**scale, np.geomspace(1, 4000, 30)
    found = rcus(h, h * (1 - mismatch), h**2 / 10**decades, 160, bits)
    assert 0 <= found.min() <= found.max() <= 1
    assert (np.diff(found) >= -1e-9 * found[1:]).all()


def test_the_normal_approximation_and_a_decoder_without_a_channel():
    margin = (100 * np.log(3) - 120 * np.log(2)) / np.sqrt(100 * 4 / 3)
    assert_allclose(access.normal_approximation([2, 0], 100, 120), [norm.sf(margin), 1])
    assert rcus(np.array([1, 0]), 0, np.array([1, 0]), 100, 20).tolist() == [1, 1]


@pytest.mark.ci
def test_a_run_averages_each_draws_channel():
    keys = {"M": 6, "K": 3, "tau": 2, "side_m": 400, "draws": 6, "packet": {"bits": 60}}
    scenario = cfjax.Scenario(**keys, uplink={"target_rate": 0.5})
    network = scenario.network(0)
    draws, rho = network.draws.with_channels().all(), float(network.rho_u)
    for scheme in "mmse+fractional", "target":
        answer, expected = scenario.evaluate(network, scheme), []
        for g_hat, g in zip(np.array(draws.g_hat), np.array(draws.g), strict=True):
            eta = answer.eta
            if scheme == "target":
                eta = cfjax.uplink.target(g_hat, network.error, rho, 2**0.5 - 1).eta
            power, own = rho * np.array(eta), np.eye(3, dtype=bool)
            D = np.diag(1 + np.array(network.error) @ power)
            u = np.linalg.solve((g_hat * power) @ g_hat.conj().T + D, g_hat)
            true, believed = (u.conj().T @ x * np.sqrt(power) for x in (g, g_hat))
            noise = (abs(true) ** 2 * ~own).sum(1) + (abs(u) ** 2).sum(0)
            sinr = cfjax.uplink.sinr_mmse(g_hat, network.error, eta, rho)
            bound = rcus(true[own], believed[own], noise, 198, 60)
            expected.append([bound, access.normal_approximation(sinr, 198, 60)])
        assert_allclose(
            [answer.packet_error, answer.packet_error_normal], np.mean(expected, 0), 1e-5
        )
        watts = 0.02 * (answer.eta.sum() + 3 * 2 / 198)
        assert_allclose(answer.energy_efficiency_with_pilots, answer.rate.sum() / watts)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["experiment=downlink"], "packet.bits is for the uplink"),
        (["schemes=[lp_mmse]"], "no centralized combiner"),
        (["schemes=[mr]", "estimator=least_squares"], "a draw has no SINR"),
        (["tau=200"], "leaves no symbols"),
    ],
)
def test_what_has_no_packet_error_is_refused(keys, words):
    assert words in refusal("packet.bits=80", *keys)


@given(st.floats(-3, 40), st.floats(-8, 1), st.floats(-np.pi, np.pi))
def test_the_bound_is_finite_at_any_sinr_with_any_estimate(decades, mismatch, angle):
    h_hat, bits = 1 + 10**mismatch * np.exp(1j * angle), np.geomspace(1, 40_000, 30)
    found = rcus(1, h_hat, 10**-decades, 160, bits)
    assert 0 <= found.min() <= found.max() <= 1
    assert (np.diff(found) >= -1e-9 * found[1:]).all()


@pytest.mark.parametrize(("noise", "bits"), [(1e-20, 60), (0, 60), (1e-20, 140)])
def test_without_noise_the_estimates_error_alone_loses_packets(noise, bits):
    arguments = 1, 0.6 + 0.4j, noise, 60, bits, 2.5
    sampled = plain.rcus_by_sampling(np.random.default_rng(0), *arguments, 40_000)
    assert rcus(*arguments) == pytest.approx(sampled, rel=0.1)
    assert rcus(1, 1, 0, 60, 60) == 0


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:full_power. 2 draws")
def test_any_stored_number_that_is_nan_sets_the_status(monkeypatch):
    monkeypatch.setattr(
        packet_error, "normal_approximation", lambda sinr, _, bits: np.nan * sinr * bits
    )
    monkeypatch.setattr(cache_keys, "_SOURCE", f"{cache_keys._SOURCE} with that fault")
    with pytest.warns(UserWarning, match="met NaN or infinity"):
        data = cfjax.run(**TINY_KEYS, networks=1, packet={"bits": 20})
    assert (np.isfinite(data.rate).all(), data.status.item()) == (True, cfjax.Status.NOT_FINITE)


@pytest.mark.ci
def test_the_bound_takes_lists_and_whole_numbers():
    assert_allclose(access.rcus([1, 2], 1, [1, 1], 50, 30)[0], rcus(1.0, 1.0, 1.0, 50, 30))
