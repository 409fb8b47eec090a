"""The most bits a joule, against SciPy's optimiser and against the run's own bill."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings

import cfjax
from cfjax import Status, power
from cfjax.power.consumption import AffineConsumption
from cfjax.power.general import efficiency
from cfjax.power.rules import efficiency as efficiency_rule
from tests.commands import TINY_KEYS
from tests.power.test_solvers import KINDS, K, literal_sinr, problem, seeds
from tests.reference.efficiency import by_scipy, random_start
from tests.runs.shared import POWER_MODEL
from tests.tiers import by_tier, ci, exhaustive

TARIFF = AffineConsumption(np.float64(3), np.full(K, 2.0), np.full(K, 0.02))
solve = jax.jit(lambda case, least: efficiency.maximise(case, TARIFF, least, [], None, 2000))


@pytest.mark.slow
@pytest.mark.parametrize("least_sinr", [None, ci(0.2)])
@pytest.mark.parametrize("kind", by_tier(KINDS, ["distributed"], in_ci=["uplink", "centralized"]))
def test_it_reaches_scipys_best_of_many_starts(kind, least_sinr):
    rng, shares = np.random.default_rng(0), []
    for case in (problem(kind, seed) for seed in range(9)):
        found = solve(case, least_sinr)
        sinr = literal_sinr(case, found)
        assert found.status == 0
        rate, powers = np.log2(1 + sinr), np.atleast_2d(found.power)
        watts = 3 + 2 * powers.sum() + 0.02 * (powers > 0).sum(0) @ rate
        assert found.efficiency == pytest.approx(rate.sum() / watts, rel=1e-9)
        if least_sinr is None or found.served.all():
            assert sinr.min() >= (least_sinr or 0)
            starts = (random_start(case, rng) for _ in range(6))
            best = max(by_scipy(case, TARIFF, start, least_sinr) for start in starts)
            shares.append(found.efficiency / best)
    assert len(shares) >= 5
    assert np.median(shares) >= 0.995


@pytest.mark.ci
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=10)
@given(seed=seeds)
def test_who_cannot_have_the_least_rate_is_dropped_as_by_target(kind, seed):
    case = problem(kind, seed)
    found = solve(case, 3.0)
    served = np.asarray(found.served)
    assert (served == power.target(case, 3.0).served).all()
    assert (literal_sinr(case, found)[served] >= 3).all()


@pytest.mark.ci
def test_nan_is_flagged():
    case = problem("uplink", 0)
    assert solve(case._replace(signal=case.signal * np.nan), None).status == Status.NOT_FINITE


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:.*(draws|dropped)")
@pytest.mark.parametrize(
    ("link", "processing"),
    [exhaustive("uplink", "small_cell"), exhaustive("downlink", "local_mr"), ("downlink", "mmse")],
)
def test_no_other_rule_gets_more_from_a_joule(link, processing):
    rules = "energy_efficiency", "full_power", "sum_rate", "max_min", "target"
    data = cfjax.run(
        link,
        **{"M": 6, "K": 3, "tau": 2, "side_m": 150, "networks": 20, link: {"bound": "hardening"}},
        schemes=[f"{processing}+{rule}" for rule in rules],
        power_model={"antenna_w": 0.01, "fronthaul_w": 0.01, "traffic_w_per_gbit_s": 2.0},
    )
    ours, *others = data.total_energy_efficiency.values
    assert not data.status.any()
    assert (ours >= np.max(others, axis=0) * (1 - 1e-9)).all()
    assert np.median(ours / np.max(others, axis=0)) > 1.001


def test_the_uplinks_optimiser_pays_the_bill_that_a_run_reports():
    scenario = cfjax.Scenario(**TINY_KEYS, power_model=POWER_MODEL)
    network, s = scenario.network(0), scenario.settings
    answer = scenario.evaluate(network, "mr_bound+fractional")
    tariff = efficiency_rule.affine_consumption(network, None, None, s.radio, s.power_model)
    assert tariff.watts(answer.power, answer.rate) == pytest.approx(answer.total_power)
