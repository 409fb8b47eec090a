"""`Scenario`, against the run that it stands for."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from cfjax import InputError, Status
from cfjax.schemes import Outcome, on_host
from tests.experiment.scenario import pairings
from tests.experiment.scenario.pairings import SMALL, entries
from tests.tiers import by_tier

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")


def assert_as_stored(answer, data, name, rtol=1e-7):
    stored = data.sel(scheme=name)
    compared = [x for x in answer._fields if getattr(answer, x) is not None and x in stored]
    assert {"rate", "power", "served", "status", "total_power"} <= set(compared)
    for field in compared:
        assert_allclose(getattr(answer, field), stored[field], rtol, 1e-11, err_msg=field)


def batch(scenario, name, numbers):
    return jax.jit(jax.vmap(lambda i: scenario.evaluate(scenario.network(i), name)))(numbers)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "name"),
    by_tier(
        entries(),
        usual=[("uplink", "mmse+fractional")],
        in_ci=[("user_centric_downlink", "lp_mmse+max_min")],
    ),
)
def test_every_pairing_gives_the_runs_numbers(experiment, name):
    keys = {"schemes": [name], "networks": 2, "first_network": 6, "seed": 2**32 - 1}
    data = cfjax.run(experiment, **SMALL, **keys)
    assert_as_stored(
        batch(pairings.scenario(experiment, **keys), name, np.arange(6, 8)), data, name
    )


@pytest.mark.ci
def test_files_variants_and_users_functions():
    @on_host
    def plain(network):
        share = np.random.default_rng(network.key).uniform(size=3)
        return Outcome(share * (abs(network.g_hat[0, 0]) > 0), gap=float(network.number))

    def near(site):
        return site.beta >= 0.1 * site.beta.max(0)

    np.save("gains.npy", 10 ** np.random.default_rng(0).uniform(-12, -9, (3, 4, 5)))
    keys = {"gains": {"path": "gains.npy", "unit": "linear"}, "K": 3, "tau": 2, "draws": 2}
    keys |= {"schemes": ["mr+plain"], "custom": {"plain": plain}}
    keys |= {"variants": {"all": {}, "near": {"clusters": {"kind": on_host(near)}}}}
    data, scenario = cfjax.run(**keys), cfjax.Scenario(**keys)
    with pytest.raises(InputError, match="has the variants all, near"):
        scenario.network(0)
    scenario = scenario.variant("near")
    # Traced first, when nothing is known yet of what the rule returns.
    traced = batch(scenario, "mr+plain", np.arange(4))
    assert_as_stored(jax.tree.map(lambda x: x[:3], traced), data, "mr+plain_near")
    assert traced.status[3] == Status.BAD_INPUT
    assert np.isnan(traced.rate[3]).all()
    eager = scenario.evaluate(scenario.network(2), "mr+plain")
    assert_as_stored(eager, data.isel(network=2), "mr+plain_near")
    with pytest.raises(InputError, match=r"no network 3: gains\.path has 3"):
        scenario.network(3)


@pytest.mark.ci
def test_given_arrays_replace_their_stage():
    scenario = pairings.scenario("user_centric_downlink")
    network, other = scenario.network(0), scenario.network(1)
    names = "ap_positions", "device_positions", "pilots", "clusters"
    again = scenario.network(0, gains=network.beta, **{x: getattr(network, x) for x in names})
    assert_allclose(again.uplink.g_hat, network.uplink.g_hat, rtol=1e-12)
    assert_allclose(again.gamma, network.gamma, rtol=1e-12)
    mixed = scenario.network(0, gains=other.beta, pilots=[1, 1, 0, 1])
    assert_array_equal(mixed.beta, other.beta)
    assert_array_equal(mixed.pilots, [[0, 0, 1, 0], [1, 1, 0, 1]])
    assert mixed.clusters[:, 2].all()  # it is alone on its pilot


@pytest.mark.ci
def test_rules_can_try_candidates_inside_a_run():
    keys = SMALL | {"networks": 3, "schemes": ["mr_bound"], "save_inputs": True}
    scenario = cfjax.Scenario(**SMALL)

    def worst(site, mask):
        return scenario.evaluate(scenario.network(site, clusters=mask), "mr_bound").rate.min()

    def candidates(beta):
        return jnp.stack([beta >= share * beta.max(0) for share in (0, 0.01, 1)])

    def best(site):
        masks = candidates(site.beta)
        return masks[jax.vmap(lambda mask: worst(site, mask))(masks).argmax()]

    data = cfjax.run(**keys, clusters={"kind": best})
    tried = [[worst(i, mask) for mask in candidates(data.beta.values[i])] for i in range(3)]
    assert_allclose(data.worst_rate[0], np.max(tried, axis=1), rtol=1e-7)
    assert np.ptp(tried, axis=1).min() > 1e-3


@pytest.mark.ci
def test_own_powers_are_judged_as_a_rules_and_faults_are_never_silent():
    eta = np.array([0.5, 0, 1, 0.1])
    data = cfjax.run(**SMALL, networks=1, schemes=["mr+mine"], custom={"mine": lambda _: eta})
    scenario = cfjax.Scenario(**SMALL)
    network = scenario.network(0)
    answer = scenario.evaluate(network, "mr", eta=eta)
    assert_as_stored(answer, data.isel(network=0), "mr+mine")
    assert answer.rate[1] == answer.power[1] == answer.eta[1] == 0

    with pytest.raises(InputError, match="eta returned powers that break the constraints"):
        scenario.evaluate(network, "mr", eta=2 * eta)
    traced = jax.vmap(lambda x: scenario.evaluate(network, "mr", eta=x))(np.stack([eta, 2 * eta]))
    assert traced.status.tolist() == [0, Status.BAD_INPUT]
    assert np.isnan(traced.rate).all(1).tolist() == [False, True]

    hurried = cfjax.Scenario(**SMALL, uplink={"max_iterations": 1})
    with pytest.warns(UserWarning, match="max_min_rm: stopped before"):
        hurried.evaluate(network, "max_min_rm")


@pytest.mark.ci
def test_in_32_bit_mode():
    scenario = pairings.scenario("user_centric_uplink")

    def worst(aps):
        network = scenario.network(3, ap_positions=aps)
        return scenario.evaluate(network, "local_mr", eta=[1, 0, 1, 1]).rate.sum()

    aps = np.array(scenario.network(3).ap_positions)
    double = jax.jit(jax.value_and_grad(worst))(aps)
    with jax.enable_x64(False), warnings.catch_warnings(action="error"):
        single = jax.jit(jax.value_and_grad(worst))(aps)
        with pytest.raises(InputError, match="lose their metres: turn on jax_enable_x64"):
            scenario.network(3, ap_positions=aps + 5e6)
        with pytest.raises(InputError, match="precision=float64, but JAX is in 32-bit mode"):
            cfjax.Scenario(precision="float64").network(0)
    assert single[0].dtype == np.float32
    for one, two in zip(single, double, strict=True):
        assert_allclose(one, two, atol=1e-3 * abs(two).max())


@pytest.fixture(scope="module")
def plain():
    return cfjax.Scenario(**SMALL | {"draws": 100})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.network(1.5), "takes one whole number"),
        (lambda s: s.network([1, 2]), "use jax.vmap"),
        (lambda s: s.network(-1), "There is no network -1"),
        (
            lambda s: s.network(0, gains=np.ones((10, 4))),
            r"takes \[5, 4\].*beta\.reshape\(M, N, K\)",
        ),
        (lambda s: s.network(0, gains=-np.ones((5, 4))), "negative number in network 0"),
        (lambda s: s.network(0, gains=np.full((5, 4), np.nan)), "gains holds NaN"),
        (lambda s: s.network(0, gains="site.csv"), "gains must hold only real numbers"),
        (lambda s: s.network(0, ap_positions=np.ones((5, 3))), r"takes \[5, 2\]"),
        (lambda s: s.network(0, ap_positions=np.ones((5, 2)), gains=np.ones((5, 4))), "no effect"),
        (lambda s: s.network(0, pilots=[0, 1, 2, 1]), "from 0 to tau − 1 = 1"),
        (lambda s: s.network(0, pilots=np.ones((2, 4))), "length is not 1"),
        (lambda s: s.network(0, clusters=np.full((5, 4), 0.5)), "neither 0 nor 1"),
        (lambda s: s.variant("big"), "It has none"),
        (lambda s: s.evaluate(0, "mr"), "evaluate takes a network"),
        (lambda s: s.evaluate(s.network(0), "mrr"), "Did you mean mr"),
        (lambda s: s.evaluate(s.network(0), np.ones(4)), "Give powers as eta"),
        (lambda s: s.evaluate(s.network(0), "max_min", eta=np.ones(4)), "eta would be ignored"),
        (lambda s: s.evaluate(s.network(0), eta=np.ones(3)), r"shape \[4\]"),
        (lambda s: s.evaluate(s.network(0, clusters=np.ones((5, 4))), "rm1"), "under clusters"),
        (
            lambda s: cfjax.Scenario(**SMALL, radio={"pilot_mw": 1}).evaluate(s.network(0)),
            "pilot_mw",
        ),
        (lambda s: cfjax.Scenario(netwroks=3), "Did you mean networks"),
    ],
)
def test_bad_input(plain, call, message):
    with pytest.raises(InputError, match=message):
        call(plain)


def test_keys_are_judged_for_any_scheme():
    with warnings.catch_warnings(action="error"):  # the preset's max_min_rm would not hold
        cfjax.Scenario(
            clusters={"kind": "strongest"}, uplink={"fractional_exponent": 1}, networks=9
        )
    with pytest.warns(UserWarning, match="batch_size has no effect on a Scenario"):
        cfjax.Scenario(batch_size=3)


@pytest.mark.ci
def test_given_positions_outside_the_models_range_are_warned_of():
    keys = {"M": 2, "K": 1, "tau": 1, "draws": 1, "wrap": False}
    scenario = cfjax.Scenario(**keys, propagation={"model": "3gpp_umi"})
    with pytest.warns(UserWarning, match="3gpp_umi is extrapolated") as caught:
        scenario.network(0, ap_positions=[[0, 0, 60], [9, 0, 60]], device_positions=[[9000, 0]])
    assert "an AP's height in m is 60" in str(caught[0].message)
    assert "links are up to 9000 m long" in str(caught[1].message)
