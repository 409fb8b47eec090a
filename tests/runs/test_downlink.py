"""One run of the paper's downlink with every power rule, against the literal equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax import learning
from cfjax.files import load_model
from tests.reference import downlink, graph, least_power, model
from tests.reference.model import RHO_D, RHO_P
from tests.runs import shared
from tests.runs.shared import POWER_MODEL, of

pytestmark = pytest.mark.slow

M, N, K, TAU, TARGET = 6, 2, 3, 2, 0.4
HEURISTICS = ["full_power", "fractional", "uniform_nn", "uniform_opt", "graph_nn"]
MAX_MIN = ["max_min", "max_min_orthogonal", "max_min_nn"]
TARGETS = ["target", "target_local", "target_uniform", "target_sleep"]
SCHEMES = [*HEURISTICS, *MAX_MIN, *TARGETS]


@pytest.fixture(scope="module")
def run():
    run = shared.simulate(
        "downlink",
        {"M": M, "N": N, "K": K, "tau": TAU, "side_m": 60},
        with_draws=False,
        schemes=SCHEMES,
        downlink={"target_rate": TARGET, "local_devices": 2},
        power_model=POWER_MODEL,
        save_link_powers=True,
    )
    n = run.network
    n.gamma, n.covariance = (
        N * f(n.beta, n.pilots, RHO_P) for f in (model.gamma, model.covariance)
    )
    return run


def test_every_scheme_converges_within_each_aps_limit(run):
    assert not run.data.status.any()
    assert run.data.link_power.min() >= 0
    assert run.data.power.max() <= 1 + 1e-12
    assert_allclose(run.data.power, run.data.link_power.sum("device"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_rates_are_those_of_equation_37_at_the_stored_powers(run, scheme):
    n, stored = run.network, of(run, scheme)
    beta, eta = (np.repeat(x, N, axis=0) for x in (n.beta, stored.link_power / n.gamma))
    sinr = downlink.sinr_37(beta, n.pilots, RHO_P, eta, RHO_D)
    assert_allclose(stored.rate, np.log2(1 + sinr), rtol=1e-8)


def test_the_heuristics_share_each_aps_power_as_the_manual_says(run):
    n = run.network
    uniform = n.gamma / n.gamma.sum(1, keepdims=True)
    predicted = np.array(learning.predict(load_model("fixed_density"), n.beta, RHO_D))
    expected = {
        "full_power": uniform,
        "fractional": n.beta**0.5 / (n.beta**0.5).sum(1, keepdims=True),
        "uniform_nn": uniform * predicted[:, None],
        "uniform_opt": uniform * of(run, "max_min_orthogonal").power[:, None],
        "graph_nn": n.gamma * graph.powers(load_model("graph").layers, n.beta, n.gamma, RHO_D),
    }
    for scheme, link_power in expected.items():
        assert_allclose(of(run, scheme).link_power, link_power, rtol=1e-6, err_msg=scheme)
    assert_allclose(of(run, "max_min_nn").power, predicted, rtol=1e-5)


@pytest.mark.parametrize("scheme", ["max_min", "max_min_orthogonal"])
def test_the_cone_solver_cannot_beat_max_min_by_more_than_its_gap(run, scheme):
    n, stored = run.network, of(run, scheme)
    if scheme == "max_min":
        covariance, worst = n.covariance, 2 ** stored.rate.min() - 1
    else:
        eta, covariance = stored.link_power / n.gamma, None
        worst = downlink.sinr_38(n.beta, n.gamma, eta, RHO_D).min()
    assert stored.gap <= 1e-3
    beyond = worst * (1 + stored.gap) * 1.001
    assert least_power.conjugate(n.beta, n.gamma, RHO_D, beyond, covariance)[0] == np.inf


def test_no_scheme_has_a_higher_worst_rate_than_max_min(run):
    assert (run.data.worst_rate.idxmax("scheme") == "max_min").all()


def test_each_least_power_scheme_meets_the_target(run):
    data = run.data.sel(scheme=TARGETS)
    assert data.served.all()
    assert data.worst_rate.min() >= TARGET
    assert_allclose(data.worst_rate.sel(scheme="target_uniform"), TARGET)
    assert (data.transmit_power.idxmin("scheme") == "target").all()
    assert (data.total_power.idxmin("scheme") == "target_sleep").all()
    rounds = data.rounds.sel(scheme="target_local")
    assert ((rounds > 2) & (rounds < 100)).all()
    assert ((data.power > 0) == data.awake).sel(scheme="target_sleep").all()


@pytest.mark.parametrize("scheme", ["target", "target_sleep"])
def test_the_least_power_is_the_cone_solvers(run, scheme):
    n, stored = run.network, of(run, scheme)
    on = stored.awake != 0  # NaN where the scheme has no sleeping APs
    coherent = n.covariance[on] * np.sqrt(RHO_D / n.gamma[on])[:, None]
    variance = np.repeat(RHO_D * n.beta[on][:, :, None], K, axis=2)
    goal = np.full(K, 2**TARGET - 1)
    least = least_power.by_link(np.sqrt(RHO_D * n.gamma[on]), variance, coherent, goal)
    assert stored.power.sum() == pytest.approx(least, rel=1.01e-3)


def test_the_power_bill(run):
    data = run.data
    awake, mbits = data.awake.fillna(1), 20 * (1 - TAU / 200) * data.rate
    traffic = ((data.link_power > 0) * mbits).sum("device") * 2e-3
    each_ap = awake * (0.2 * data.power / 0.3 + N * 0.11 + 0.7 + traffic) + (1 - awake) * 0.05
    assert_allclose(data.transmit_power, 0.2 * data.power.sum("ap"))
    assert_allclose(data.total_power, each_ap.sum("ap"))
    assert_allclose(data.total_energy_efficiency, mbits.sum("device") / each_ap.sum("ap"))
    assert_allclose(data.energy_efficiency, data.sum_rate / data.transmit_power)
