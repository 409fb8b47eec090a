"""One run of the paper's uplink with every kind of scheme, against the literal equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.reference import model, uplink
from tests.reference import power as usual
from tests.reference import user_centric as literal
from tests.reference.model import RHO_P, RHO_U
from tests.runs import rates, shared
from tests.runs.shared import POWER_MODEL, of

pytestmark = pytest.mark.slow

M, N, K, TAU = 5, 2, 4, 3
NU, TARGET = np.array([1, 0.5, 1, 2]), 1.5
ALGORITHMS = ["full_power", "fractional", "max_min", "max_min_rm", "target", "target_rm"]
COMBINERS = ["mr", "small_cell", "mr_bound", "local_mr", "local_mmse"]
OTHERS = ["rm1", "rm2", "projection_mr", "projection_mmse", "max_min_mr_bound"]
OPTIMISERS = ["max_min", "sum_rate", "proportional_fair", "energy_efficiency", "target"]


@pytest.fixture(scope="module")
def run():
    sizes = {"M": M, "N": N, "K": K, "tau": TAU, "side_m": 500, "draws": 4}
    run = shared.simulate(
        "uplink",
        sizes,
        schemes=[*ALGORITHMS, *COMBINERS, *OTHERS, *(f"mr_bound+{rule}" for rule in OPTIMISERS)],
        uplink={"target_rate": TARGET, "power_weights": NU},
        power_model=POWER_MODEL,
        coverage={"rate": 1},
    )
    n = run.network
    n.x = RHO_U * NU
    n.by_antenna = np.repeat(n.beta, N, axis=0)
    n.gamma = model.gamma(n.by_antenna, n.pilots, RHO_P)
    n.error = n.by_antenna - n.gamma
    return run


def test_every_scheme_converges_within_its_power_limit(run):
    assert not run.data.status.any()
    assert 0 <= run.data.power.min() <= run.data.power.max() <= 1


@pytest.mark.parametrize("scheme", ALGORITHMS)
def test_mmse_with_the_printed_algorithms(run, scheme):
    n, goal = run.network, 2**TARGET - 1
    control = {
        "full_power": lambda g: np.ones(K),
        "fractional": lambda g: (n.beta.sum(0).min() / n.beta.sum(0)) ** 0.5,
        "max_min": lambda g: uplink.algorithm_1(g, n.error, RHO_U, nu=NU),
        "max_min_rm": lambda g: uplink.algorithm_2(n.gamma, n.error, RHO_U, nu=NU),
        "target": lambda g: uplink.algorithm_3(g, n.error, RHO_U, goal, NU),
        "target_rm": lambda g: uplink.algorithm_4(n.gamma, n.error, RHO_U, goal, NU),
    }[scheme]
    etas = np.array([control(g) for g in n.draws.g_hat])
    sinr = [
        uplink.sinr_mmse(g, n.error, eta * NU, RHO_U)
        for g, eta in zip(n.draws.g_hat, etas, strict=True)
    ]
    by_draw, stored = np.log2(1 + np.array(sinr)), of(run, scheme)
    assert_allclose(stored.rate, by_draw.mean(0), rtol=1e-4, atol=1e-6)
    assert_allclose(stored.power, etas.mean(0), rtol=1e-4, atol=1e-6)
    assert_allclose(stored.served, (etas > 1e-5).mean(0))
    halves = by_draw[:2].mean(0), by_draw[2:].mean(0)
    assert_allclose(stored.rate_error, abs(halves[0] - halves[1]) / 2, rtol=1e-3, atol=1e-4)


def test_the_target_is_out_of_reach_for_some(run):
    assert 0 < of(run, "target").served.mean() < 1
    dropped = 100 * (1 - float(run.data.served.sel(scheme="target").mean()))
    assert any(text.startswith(f"target dropped {dropped:.3g}%") for text in run.warnings)


@pytest.mark.parametrize("scheme", COMBINERS)
def test_other_combiners(run, scheme):
    assert_allclose(of(run, scheme).rate, rates.uplink_rate(run.network, scheme), rtol=1e-7)


@pytest.mark.parametrize(("scheme", "sinr"), [("rm1", uplink.sinr_rm1), ("rm2", uplink.sinr_rm2)])
def test_random_matrix_approximations(run, scheme, sinr):
    expected = sinr(run.network.gamma, run.network.error, NU, RHO_U)
    assert_allclose(of(run, scheme).rate, np.log2(1 + expected), rtol=1e-6)


def test_combiners_on_the_projection_estimate(run):
    n = run.network
    received = TAU * RHO_P * n.by_antenna @ abs(n.pilots.conj().T @ n.pilots) ** 2 + 1
    error = n.by_antenna - TAU * RHO_P * n.by_antenna**2 / received
    combiners = {
        "projection_mr": lambda g: g,
        "projection_mmse": lambda g: uplink.combiner_mmse(g, error, NU, RHO_U),
    }
    for scheme, combiner in combiners.items():
        sinr = [
            uplink.sinr_combiner(combiner(projected), g_hat, n.error, NU, RHO_U)
            for projected, g_hat in zip(n.draws.g_hat_projection, n.draws.g_hat, strict=True)
        ]
        assert_allclose(of(run, scheme).rate, np.log2(1 + np.array(sinr)).mean(0), rtol=1e-7)


def mr_bound(n):
    """The coefficients b and c of SINR = b η / (1 + c η), from MR's literal moments."""
    u, s, f = literal.of_mr(n.R, n.estimator, n.D)
    coherent = abs(u.sum(0)) ** 2 * n.x / f.sum(0)[:, None]
    spread = (s - abs(u) ** 2).sum(0) * n.x / f.sum(0)[:, None]
    return np.diag(coherent), spread + coherent * (1 - np.eye(K))


@pytest.mark.parametrize("scheme", ["max_min_mr_bound", *(f"mr_bound+{x}" for x in OPTIMISERS)])
def test_an_optimisers_rates_are_those_of_its_powers(run, scheme):
    stored = of(run, scheme)
    sinr = usual.device_sinr(*mr_bound(run.network), stored.power)
    assert_allclose(stored.rate, np.log2(1 + sinr), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("scheme", ["max_min_mr_bound", "mr_bound+max_min"])
def test_max_min_reaches_the_linear_programs_optimum(run, scheme):
    low, high = usual.device_max_min(*mr_bound(run.network), np.eye(K))
    assert_allclose(2 ** of(run, scheme).rate - 1, (low + high) / 2, rtol=1e-3)


def test_each_optimiser_wins_by_its_own_measure(run):
    data = run.data.sel(scheme=[*(f"mr_bound+{rule}" for rule in OPTIMISERS[:4]), "mr_bound"])
    fairness = np.log(data.rate + 1e-300).sum("device")
    for number, measure in enumerate(
        [data.worst_rate, data.sum_rate, fairness, data.total_energy_efficiency]
    ):
        assert (measure[number] >= measure.max("scheme") - 1e-6).all()
        assert (measure[number] > measure[-1]).any()
    assert data.gap[0].max() <= 1e-3


def test_a_served_device_has_its_target_and_the_others_are_silent(run):
    data = run.data.sel(scheme="mr_bound+target")
    assert (data.rate >= TARGET * data.served).all()
    assert_allclose(data.rate, TARGET * data.served, rtol=1e-4)
    assert ((data.power > 0) == data.served).all()


def test_what_follows_from_rates_and_powers(run):
    data = run.data
    assert_allclose(data.spectral_efficiency, data.rate * (1 - TAU / 200))
    assert_allclose(data.throughput, 20 / 2 * data.spectral_efficiency)
    assert_allclose(data.coverage, (data.rate >= 1).mean("device"))
    assert_allclose(data.transmit_power, 0.02 * (data.power * NU).sum("device"))
    sending = data.transmit_power > 0
    efficiency = (data.sum_rate / data.transmit_power).where(sending, 0)
    assert_allclose(data.energy_efficiency, efficiency)


@pytest.mark.parametrize("scheme", ["full_power", "max_min_rm", "small_cell", "mr_bound+sum_rate"])
def test_the_power_bill_counts_devices_aps_and_the_links_in_use(run, scheme):
    stored, aps_a_device = of(run, scheme), 1 if scheme == "small_cell" else M
    mbits = 20 * (1 - TAU / 200) * stored.rate.sum()
    devices = 0.02 * stored.power @ NU / 0.2 + K * 0.13
    aps = M * (N * 0.11 + 0.7) + aps_a_device * 2e-3 * mbits
    assert_allclose(stored.total_power, devices + aps)
    assert_allclose(stored.total_energy_efficiency, mbits / (devices + aps))
    assert stored.links_used == aps_a_device * (stored.power > 0).sum()


def test_each_scheme_names_its_bound(run):
    bounds = dict.fromkeys([*ALGORITHMS, "mr", "small_cell", "projection_mr"], "standard")
    bounds |= dict.fromkeys(["mr_bound+max_min", "max_min_mr_bound", "local_mmse"], "hardening")
    bounds |= dict.fromkeys(["rm1", "rm2"], "approximation")
    assert {scheme: run.data.attrs[f"bound.{scheme}"] for scheme in bounds} == bounds
