"""Processing at single APs: which AP decodes, what its links add up to, and whether it is local."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, power
from cfjax.schemes import on_host
from cfjax.simulation.stages.locality import _disturbed_aps
from tests.network.fading import literal as ours
from tests.reference import user_centric as literal
from tests.tiers import ci, exhaustive

KEYS = {"M": 4, "N": 2, "K": 3, "tau": 3, "side_m": 200, "draws": 4, "networks": 1}


@pytest.mark.ci
def test_a_small_cell_is_the_ap_with_the_largest_gain_over_all_its_antennas():
    np.save("gains.npy", [[2e-10], [1e-10]])
    np.save("shapes.npy", [[np.diag([0.1, 1.9])], [np.diag([1.9, 0.1])]])
    files = {
        "gains": {"path": "gains.npy", "unit": "linear"},
        "correlations": {"path": "shapes.npy"},
    }
    scenario = cfjax.Scenario(**files, tau=1, draws=4)
    assert scenario.evaluate(scenario.network(0), "small_cell").links.tolist() == [[True], [False]]


@pytest.mark.ci
def test_links_whose_mean_gains_oppose_subtract_as_the_signals_do():
    turns = np.repeat([1, -1, 0.5 + 1j, 1j], 2)[:, None]
    precoder = {"_target_": lambda _, g_hat: g_hat * turns, "distributed": True}
    keys = KEYS | {"draws": 4000, "variance_reduction": False, "precoders": {"turned": precoder}}
    scenario = cfjax.Scenario("downlink", **keys)
    network = scenario.network(0)
    n = ours.of(network)
    V = n.H_hat * turns[::2, :, None]

    def by_signals(answer):
        W = literal.precoders(
            V, float(network.rho_d) * np.array(answer.link_power), literal.norms(V)
        )
        return literal.downlink_sampled(W, n.H)

    answer = scenario.evaluate(network, "turned+full_power")
    assert_allclose(answer.rate, by_signals(answer), rtol=0.05, atol=0.01)
    best = scenario.evaluate(network, "turned+max_min")
    assert (best.status, best.link_power[1].max()) == (0, 0)
    assert (best.rate <= 1.05 * by_signals(best)).all()


@pytest.mark.ci
@pytest.mark.parametrize("solve", [power.max_min, power.sum_rate, lambda x: power.target(x, 0.1)])
def test_solvers_give_no_power_to_a_link_of_negative_gain(solve):
    gain, spread = np.array([[2.0, 1], [-3, 2], [1, -1]]), np.full((3, 2, 2), 0.1)
    problem = power.LinkCoefficients(gain, spread, spread + 0j)
    result = solve(problem)
    assert (result.status, result.power[gain < 0].tolist()) == (0, [0, 0])
    assert_allclose(result.sinr, problem.sinr(result.power))


def full_mmse(network, g_hat, eta=1):
    return jnp.linalg.solve(g_hat @ g_hat.conj().T + 1e-12 * jnp.eye(len(g_hat)), g_hat)


def with_the_next_ap_but_one(network, g_hat, eta=1):
    return g_hat + 0.2 * jnp.roll(g_hat, 4, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "section", "function"),
    [
        ("uplink", "combiners", full_mmse),
        exhaustive("uplink", "combiners", on_host(with_the_next_ap_but_one)),
        ci("downlink", "precoders", with_the_next_ap_but_one),
    ],
)
def test_what_is_declared_distributed_must_be(link, section, function):
    entry = {section: {"mine": {"_target_": function, "distributed": True}}}
    with pytest.raises(InputError, match=r"mine is declared distributed.*Leave out `distributed`"):
        cfjax.run(link, **KEYS, **entry, schemes=["mine"])


@pytest.mark.parametrize("count", [2, 3, 8, 100])
def test_each_ap_is_probed_against_each_other_one(count):
    disturbed = _disturbed_aps(count)
    apart = (disturbed[:, :, None] & ~disturbed[:, None]).any(0)
    assert (apart == ~np.eye(count, dtype=bool)).all()
