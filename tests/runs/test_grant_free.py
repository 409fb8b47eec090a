"""One run of grant-free access with missed devices and false alarms, against the equations."""

import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import access
from cfjax.simulation.stages import detection, packets
from tests.commands import job, rows, site_and_network, succeed
from tests.reference import access as plain
from tests.reference import model, uplink
from tests.reference.model import RHO_P, RHO_U

pytestmark = pytest.mark.slow

N, K, TAU, POPULATION, DRAWS, BITS, TARGET = 2, 3, 2, 9, 8, 40, 0.3
KEYS = {"M": 5, "N": N, "K": K, "tau": TAU, "side_m": 500, "draws": DRAWS}
KEYS |= {"access": {"population": POPULATION, "missed": "open_loop"}, "packet": {"bits": BITS}}
KEYS |= {"uplink": {"target_rate": TARGET}, "schemes": ["full_power", "open_loop", "target_rm"]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The stored run, and of its first network the population and each draw's signals."""
    folder = tmp_path_factory.mktemp("grant_free")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = cfjax.run(**KEYS, networks=4, out=folder)
    said = " ".join(str(warning.message) for warning in caught)

    @jax.jit
    def signals():
        network = site_and_network(job(**KEYS), 0)[1]
        everyone = network.access.everyone
        sent = jax.lax.map(lambda draw: detection.send_pilots(network, draw), np.arange(DRAWS))
        return everyone.beta, everyone.pilots, network.access.active, *sent

    beta, pilots, active, g, y = jax.device_get(signals())
    n = SimpleNamespace(beta=np.repeat(beta, N, 0), pilots=pilots, active=active, g=g, y=y)
    prior, by_ap = K / POPULATION, y.reshape(DRAWS, -1, N, TAU)
    truth, received = np.isin(np.arange(POPULATION), active), TAU * RHO_P * beta
    threshold = np.log((1 - prior) / prior)
    n.taken = [plain.expectation_propagation(x, received, pilots, prior, 40) for x in by_ap]
    n.taken = np.array(n.taken) > threshold
    n.genie = np.array([plain.genie(x, received, pilots, truth) for x in by_ap]) > threshold
    return SimpleNamespace(data=data, folder=folder, warnings=said, network=n)


def of(run, scheme):
    return run.data.sel(scheme=scheme, network=0)


def test_the_errors_are_those_of_the_literal_detector_and_genie(run):
    n, stored = run.network, of(run, "full_power")
    assert not stored.status
    for whose, taken in ("", n.taken), ("genie_", n.genie):
        assert_allclose(stored[f"{whose}missed"], 1 - taken[:, n.active].mean(0))
        assert_allclose(stored[f"{whose}false_alarms"], np.delete(taken, n.active, 1).mean())
    assert 0 < stored.missed.mean() < 1
    assert 0 < stored.false_alarms < 1


def open_loop_powers(n):
    """The powers that reach the target if only noise is left, with γ as the manual gives it."""
    p, noise = TAU * RHO_P * n.beta, np.ones((len(n.beta), 1))
    for _ in range(200):
        noise = 1 + K / POPULATION / TAU * (p * noise / (p + noise)).sum(1, keepdims=True)
    return np.minimum(1, (2**TARGET - 1) / (RHO_U * (n.beta * p / (p + noise)).sum(0)))


def powers(n, scheme, detected):
    """Every device's power in a draw. One that is missed falls back on open-loop control."""
    eta = np.ones(POPULATION) if scheme == "full_power" else open_loop_powers(n)
    if scheme == "target_rm" and detected.size:
        beta = n.beta[:, detected]
        gamma = model.gamma(beta, n.pilots[:, detected], RHO_P)
        eta[detected] = uplink.algorithm_4(gamma, beta - gamma, RHO_U, 2**TARGET - 1)
    return eta


@pytest.mark.parametrize("scheme", KEYS["schemes"])
def test_the_rates_are_the_true_ones_of_a_receiver_that_errs(run, scheme):
    n, rates, etas = run.network, [], []
    for y, taken in zip(n.y, n.taken, strict=True):
        eta = powers(n, scheme, detected := np.flatnonzero(taken))
        sinr = plain.one_draw(y, n.beta, n.pilots, RHO_P, RHO_U, eta, n.active, detected)[1]
        rates.append(np.log2(1 + sinr))
        etas.append(eta[n.active])
    stored = of(run, scheme)
    assert_allclose(stored.power, np.mean(etas, 0), rtol=1e-4, atol=1e-6)
    assert_allclose(stored.rate, np.mean(rates, 0), rtol=1e-4, atol=1e-6)
    assert (stored.unaided_rate <= stored.rate + 1e-12).all()


def test_packet_errors_are_means_over_each_draws_true_channel(run):
    n, eta, errors, own = run.network, np.ones(POPULATION), [], np.eye(K, dtype=bool)
    for g, y, taken in zip(n.g, n.y, n.taken, strict=True):
        detected = np.flatnonzero(taken)
        u, sinr = plain.one_draw(y, n.beta, n.pilots, RHO_P, RHO_U, eta, n.active, detected)
        estimates = np.zeros(n.beta.shape, complex)
        filters = model.filters(n.beta[:, detected], n.pilots[:, detected], RHO_P)
        estimates[:, detected] = model.estimate(filters, y[None])[0]
        true, believed = (u.conj().T @ x * RHO_U**0.5 for x in (g, estimates[:, n.active]))
        noise = (abs(true) ** 2 * ~own).sum(1) + (abs(u) ** 2).sum(0)
        bound = jax.jit(access.rcus)(true[own], believed[own], noise, 200 - TAU, BITS)
        errors.append([bound, access.normal_approximation(sinr, 200 - TAU, BITS)])
    stored = of(run, "full_power")
    assert_allclose([stored.packet_error, stored.packet_error_normal], np.mean(errors, 0), 1e-5)
    assert (stored.packet_error >= stored.missed).all()


def test_a_packet_has_only_the_symbols_that_the_pilots_leave():
    s = job(tau=120, packet={"bits": 60}).settings
    sinr, gain = np.array([0.5, 0.8]), np.ones(2)
    stored = jax.jit(lambda: packets.compute_draw_errors(sinr, gain, (gain, 1 / sinr), s))()
    assert_allclose(stored["packet_error_normal"], access.normal_approximation(sinr, 80, 60))
    assert_allclose(stored["packet_error"], jax.jit(access.rcus)(gain, gain, 1 / sinr, 80, 60))


def test_pilots_count_in_the_energy_efficiency(run):
    watts = 0.02 * (run.data.power.sum("device") + K * TAU / (200 - TAU))
    assert_allclose(run.data.energy_efficiency_with_pilots, run.data.sum_rate / watts)


def test_the_curves_pass_through_the_stored_errors(run):
    at_half = run.data.sel({"method": "rcus", "payload_factor": 1})
    assert_allclose(at_half.packet_error_curves, run.data.packet_error.mean("device"))
    curve = run.data.roc_missed.sel(detector="own", scheme="full_power", network=0)
    assert (curve.diff("threshold") >= 0).all()
    assert curve[0] < curve[-1]


def test_the_report_has_the_errors(run):
    ended = succeed("cfjax-report", run.folder)
    assert max(map(len, ended.out.splitlines()[:-1])) <= 100
    row, data = rows(run.folder / "table.csv")[0], run.data.sel(scheme="full_power")
    for name in "missed", "genie_missed", "false_alarms", "packet_error", "packet_error_normal":
        assert float(row[name]) == pytest.approx(float(data[name].mean()))
