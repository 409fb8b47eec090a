"""A user's pilots, combiner and powers, compiled or on the host."""

import math
import random
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, uplink
from cfjax.schemes import Outcome, on_host
from tests.commands import TINY_KEYS, job
from tests.reference import uplink as literal
from tests.tiers import ci, exhaustive

ORTHOGONAL = {"kind": "orthogonal"}


def run(**keys):
    return cfjax.run(**(TINY_KEYS | {"networks": 5} | keys))


def assert_same(data, *names):
    for name in names[1:]:
        for key in "rate", "power", "served", "status", "energy_efficiency":
            assert_allclose(data[key].sel(scheme=name), data[key].sel(scheme=names[0]), rtol=1e-9)


@pytest.mark.ci
@pytest.mark.vectorised
def test_a_host_scheme_meets_the_same_networks_once_each_and_is_judged_alike():
    seen = []

    def by_draw(network):
        strength = (abs(network.g_hat) ** 2).sum(1)
        return strength.min(1, keepdims=True) / strength

    @on_host
    def theirs(network):
        seen.append((threading.current_thread(), type(network.g_hat), type(network.rho_u)))
        eta = by_draw(network)
        network.beta[:] = 0  # its own copy
        return eta.tolist()

    @on_host
    def own_receiver(network):
        eta = by_draw(network)
        sinr = network.over_draws(
            lambda g, e: uplink.sinr_mmse(g, network.error, e, network.rho_u), eta
        )
        return Outcome(eta, sinr, gap=network.beta.min())

    custom = {"mine": by_draw, "theirs": theirs, "own": own_receiver}
    data = run(custom=custom, N=2, batch_size=3, save_inputs=True)
    assert_same(data, "mine", "theirs", "own")
    assert seen == [(threading.main_thread(), np.ndarray, float)] * 5
    assert_allclose(data.gap.sel(scheme="own"), data.beta.min(["ap", "device"]))


@pytest.mark.ci
def test_a_host_scheme_in_the_downlink_yields_labels():
    def shares(network):
        weight = abs(network.covariance).sum(2)
        return weight / (weight * network.gamma).sum(1, keepdims=True)

    custom = {"mine": shares, "theirs": on_host(shares)}
    data = run(link="downlink", N=2, custom=custom, save_link_powers=True, precision="float32")
    assert_allclose(data.rate.sel(scheme="mine"), data.rate.sel(scheme="theirs"), rtol=1e-4)
    assert data.link_power.dims == ("scheme", "network", "ap", "device")
    assert_allclose(data.link_power.sum("device"), data.power, rtol=1e-5)


@pytest.mark.slow
def test_a_host_exception_names_its_line_and_network_and_loses_nothing(capsys):
    keys = {"first_network": 10, "batch_size": 2, "out": "run", "schemes": ["mine"]}
    calls = []

    @on_host
    def mine(network):
        calls.append(network.key)
        np.linalg.inv(np.eye(2) * (len(calls) != 4))
        return np.random.default_rng(network.key).uniform(size=3)

    line = mine.__wrapped__.__code__.co_firstlineno + 3
    message = rf"mine failed in network 13 at .*test_own_functions.py, line {line} \(LinAlgError"
    with pytest.raises(InputError, match=message) as caught:
        run(custom={"mine": mine}, **keys)
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)
    power = run(custom={"mine": mine}, **keys).power[0]
    assert "Resuming after 2 networks" in capsys.readouterr().err
    # The first network is computed again, to see whether the function has changed.
    assert np.array_equal(calls[4:7], [calls[0], *calls[2:4]])
    assert len(np.unique(power)) == 15


@pytest.mark.ci
def test_the_key_belongs_to_the_network_and_the_scheme():
    def lottery(network):
        return jax.random.uniform(network.key, (3,))

    with warnings.catch_warnings(action="error", category=UserWarning):
        both = run(schemes=["a"], custom={"a": lottery, "lottery": lottery}).power
    alone = run(schemes=[on_host(lottery)], first_network=3, networks=2).power
    assert len(np.unique(both)) == 30
    assert np.array_equal(alone[0], both[1, 3:])


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "scheme",
    [
        lambda network: np.random.default_rng(0).uniform(size=3),
        lambda network: jnp.asarray(GENERATOR.uniform(size=3)),
        lambda network: jnp.ones(3) * random.random(),
    ],
)
def test_randomness_outside_jax_is_warned_of(scheme):
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises(UserWarning, match=r"Scheme mine draws random .* network\.key"),
    ):
        run(custom={"mine": scheme})


@pytest.mark.ci
def test_powers_and_options_can_still_be_used_as_plain_numbers():
    def mine(network, coefficients, exponent):
        level = math.sqrt(network.rho_p / network.rho_u) * math.exp(exponent)
        return jnp.array(coefficients) * (level if network.rho_u > 1 else 0)

    entry = {"_target_": mine, "coefficients": [1.0, 0.5, 0.25], "exponent": 0.0}
    data = run(schemes=["mine"], custom={"mine": entry}, radio={"pilot_mw": 5})
    assert_allclose(data.power[0, 0], [0.5, 0.25, 0.125])


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["+fractional", ci("+invert")])
def test_a_users_combiner_is_the_equal_of_a_built_in_one(rule):
    def mine(network, g_hat, eta):
        return uplink.combiner_mmse(g_hat, network.error, eta, network.rho_u)

    @on_host
    def theirs(network, g_hat, eta):
        return literal.combiner_mmse(g_hat, network.error, eta, network.rho_u)

    @on_host
    def invert(network, coefficients):
        return coefficients.signal.min() / coefficients.signal

    names = [f"{combiner}{rule}" for combiner in ("mmse", "mine", "theirs")]
    data = run(
        schemes=names,
        combiners={"mine": mine, "theirs": theirs},
        custom={"invert": invert} if rule == "+invert" else {},
        networks=2,
    )
    assert_same(data, *names)


def test_a_combiner_that_no_scheme_names_runs_by_itself():
    (variant,) = job(**TINY_KEYS, combiners={"unnamed": lambda network, g, eta: g}).variants
    assert [scheme.name for scheme in variant.schemes] == ["full_power", "unnamed"]


@pytest.mark.slow
@pytest.mark.parametrize("mark", [ci(on_host), lambda function: function])
def test_a_users_pilot_assignment(mark):
    def by_strength(network):
        return network.beta.sum(0).argsort().argsort() % network.tau

    data = run(pilots=ORTHOGONAL | {"assignment": mark(by_strength)}, save_inputs=True)
    expected = data.beta.sum("ap").values.argsort().argsort() % 2
    assert np.array_equal(data.pilots.values.real.argmax(1), expected)


@pytest.mark.ci
def test_devices_on_spare_pilots_fade_independently_unless_they_share_one():
    def likeness(network):
        unit = network.g_hat[:, 0] / jnp.sqrt(network.gamma[0])
        return jnp.minimum(abs(unit[:, 0].conj() @ unit) / 1000, 1)

    pilots = ORTHOGONAL | {"assignment": lambda network: jnp.array([4, 3, 4])}
    data = run(tau=5, draws=1000, pilots=pilots, schemes=["mine"], custom={"mine": likeness})
    assert_allclose(data.power[0], [[1, 0, 1]] * 5, atol=0.12)


def paired(function, processing="mr_bound"):
    return {"custom": {"f": function}, "schemes": [f"{processing}+f"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"custom": {"f": on_host(lambda network: None)}}, "returned NoneType in network 0"),
        ci({"custom": {"f": on_host(lambda network: [2, 0, 0])}}, "constraints in network 0"),
        ci(
            {"custom": {"f": on_host(lambda n: Outcome([1] * 3, gap=n.key[0] % 2 or None))}},
            "same fields and shapes for every network",
        ),
        (paired(lambda network: jnp.ones((2, 3))), "change from draw to draw"),
        (paired(lambda network: Outcome(jnp.ones(3), jnp.ones(3))), "returns its own sinr"),
        (paired(lambda network, coefficients: 1, "rm2"), r"rm2\+f is not supported"),
        ({"combiners": {"f": lambda n, g, eta: g.T}}, r"Combiner f must return .* shape \[6, 3\]"),
        ({"combiners": {"f": lambda n, g, eta: np.linalg.pinv(g)}}, "cannot be traced.*on_host"),
        ({"pilots": ORTHOGONAL | {"assignment": lambda n: jnp.arange(3)}}, "from 0 to tau − 1 = 1"),
        ci({"pilots": ORTHOGONAL | {"assignment": lambda n: jnp.ones(3) / 2}}, "does not exist"),
        ({"pilots": ORTHOGONAL | {"assignment": lambda n: jnp.eye(2, 3)}}, r"of shape \[3\]"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)


@pytest.mark.ci
@pytest.mark.parametrize("link", [exhaustive("uplink"), "downlink"])
def test_a_network_carries_its_number_positions_and_settings(link):
    def share(network):
        assert network.settings.radio.pilot_mw == 7  # a plain number, even under jit
        apart = abs(network.ap_positions[0, 0] - network.device_positions[0, 1])
        return apart / network.settings.side_m / (1 + network.number)

    def rule(network):
        full = np.ones(3) if link == "uplink" else 1 / (3 * network.gamma)
        return share(network) * full

    def clusters(site):
        return site.beta * share(site) >= 0

    keys = TINY_KEYS | {"link": link, "networks": 2, "first_network": 5, "radio": {"pilot_mw": 7}}
    custom = {"traced": rule, "plain": cfjax.schemes.on_host(rule)}
    data = cfjax.run(**keys, custom=custom, clusters={"kind": clusters}, save_inputs=True)
    apart = abs(data.ap_positions.values[:, 0, 0] - data.device_positions.values[:, 0, 1])
    for name in custom:
        assert_allclose(data.power.sel(scheme=name)[:, 0], apart / 300 / [6, 7])
