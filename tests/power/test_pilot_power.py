"""The pilot powers of least energy against SciPy, and pilot powers through the whole pipeline."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from cfjax.power.uplink import pilot_power
from tests.commands import TINY, TINY_KEYS, refusal
from tests.reference import model
from tests.reference import pilot_power as plain
from tests.tiers import by_tier

M, K, TAU, DATA_SYMBOLS = 40, 10, 3, 197
solve = jax.jit(pilot_power.least_energy, static_argnums=1)


def problem_of(seed, target, N=1):
    rng = np.random.default_rng(seed)
    snr, pilots = model.RHO_P * model.draw_gains(rng, M, K, 400), model.draw_pilots(rng, TAU, K)
    limits, targets = np.ones(K), np.full(K, target)
    return pilot_power.Problem(snr, np.full((M, K), float(N)), pilots, 197.0, limits, targets)


def test_it_reaches_the_target_with_almost_the_least_energy():
    excess = []
    for seed, (target, N) in enumerate([(0.07, 1), (0.07, 2), (0.3, 1), (0.3, 4), (1.0, 2)]):
        problem = problem_of(seed, target, N)
        pilot, data, status = jax.device_get(solve(problem, False))
        setting = problem.snr, problem.pilots, N, target
        assert not status
        assert_allclose(data * plain.gains(*setting, pilot, data), target, rtol=1e-3)
        energy = TAU * pilot.sum() + DATA_SYMBOLS * data.sum()
        excess.append(energy / plain.by_scipy(*setting, DATA_SYMBOLS, pilot) - 1)
    assert min(excess) > -1e-3
    assert np.median(excess) < 0.02


def test_an_unreachable_device_is_dropped_and_the_others_are_as_without_it():
    problem = problem_of(0, 0.07)
    problem.snr[:, 4] *= 1e-7
    result = solve(problem, False)
    assert not result.status
    assert np.flatnonzero(result.pilot == 0).tolist() == [4]
    assert result.data[4] == 0
    problem.snr[:, 4] = 0
    assert_allclose(result.pilot, solve(problem, False).pilot, rtol=1e-3)


@pytest.mark.slow
def test_a_run_saves_energy_and_reports_the_dropped_device():
    gains = model.draw_gains(np.random.default_rng(0), 24, 3, 300) * [1, 1, 1e-8]
    np.save("gains.npy", gains)
    keys = {"gains": {"path": "gains.npy", "unit": "linear"}, "tau": 2, "networks": 2, "draws": 100}
    keys |= {"pilots": {"power": "least_energy"}, "schemes": ["target_rm"]}
    with pytest.warns(UserWarning, match="least_energy dropped 33.3% of the devices"):
        data = cfjax.run(**keys).squeeze()
    assert (data.pilot_power[:, 2] == 0).all()
    assert (data.power[:, 2] == 0).all()
    assert ((data.pilot_power[:, :2] > 0) & (data.pilot_power[:, :2] < 0.2)).all()
    assert_allclose(data.rate[:, :2], 0.1, rtol=0.3)


@pytest.mark.ci
def test_the_gradient_of_the_least_energy_pilots():
    scenario = cfjax.Scenario(**TINY_KEYS, pilots={"power": "least_energy"})
    gains = scenario.network(0).beta

    @jax.jit
    @jax.value_and_grad
    def log_pilot_energy(log_gains):
        answer = scenario.evaluate(scenario.network(0, gains=jnp.exp(log_gains)), "mr_bound")
        return jnp.log(answer.pilot_power.sum() / answer.rate.sum())

    step = np.random.default_rng(0).uniform(0, 0.03, gains.shape)
    (_, slope), (higher, _), (lower, _) = (
        log_pilot_energy(np.log(gains) + sign * step) for sign in (0, 1, -1)
    )
    assert (slope * step).sum() == pytest.approx(float(higher - lower) / 2, rel=0.02)


_CHANNELS = {
    "plain": {},
    "orthogonal": {"pilots": {"kind": "orthogonal"}},
    "correlated": {"N": 2, "fading": {"correlation": "local_scattering"}},
    "rician": {"N": 2, "fading": {"line_of_sight": "always", "rician_factor": 2.0}},
    "least_squares": {"estimator": "least_squares"},
}
_SCHEMES = {"uplink": ["mmse", "mr", "local_mmse", "local_mr"], "downlink": ["mmse", "local_mr"]}
_CASES = [(link, name, kind) for link in _SCHEMES for name in _SCHEMES[link] for kind in _CHANNELS]


@pytest.mark.parametrize(
    ("link", "scheme", "channel"),
    by_tier(
        _CASES,
        usual=[("uplink", "mmse", "plain")],
        in_ci=[("uplink", "local_mr", "correlated"), ("downlink", "local_mr", "orthogonal")],
    ),
)
def test_a_weaker_pilot_is_a_weaker_channel_with_stronger_data(link, scheme, channel):
    """In the downlink, where data powers cannot undo it, equal shares are a lower pilot power."""
    keys = TINY_KEYS | _CHANNELS[channel] | {"schemes": [scheme], "draws": 6}
    scenario = cfjax.Scenario(link, **keys)
    if link == "uplink":
        q, eta = np.array([1, 0.3, 0.05]), np.array([0.5, 0.2, 0.04])
        gains = scenario.network(0).beta[:: keys.get("N", 1)]
        ours = scenario.evaluate(scenario.network(0, pilot_power=q), scheme, eta=eta)
        same = scenario.evaluate(scenario.network(0, gains=gains * q), scheme, eta=eta / q)
    else:
        ours = scenario.evaluate(scenario.network(0, pilot_power=np.full(3, 0.25)), scheme)
        weaker = cfjax.Scenario(link, **keys, radio={"pilot_mw": 5.0})
        same = weaker.evaluate(weaker.network(0), scheme)
    assert_allclose(ours.rate, same.rate, rtol=1e-6)


@pytest.mark.parametrize("shares", [[1, 1.2, 1], [1, -0.1, 1], [1, np.nan, 1]])
def test_a_pilot_power_outside_its_limits_is_refused(shares):
    with pytest.raises(InputError, match="pilot_power"):
        cfjax.Scenario(**TINY_KEYS).network(0, pilot_power=np.array(shares))


@pytest.mark.slow
def test_a_users_pilot_power_outside_its_limits_is_refused():
    with pytest.raises(InputError, match=r"outside 0 to 1.*share of radio.pilot_mw"):
        cfjax.run(**TINY_KEYS, networks=1, pilots={"power": lambda site: jnp.full(3, 20.0)})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("pilots.power=least_enrgy", "least_energy"),
        ("pilots.power=0.5", "pilots.power"),
        ("pilots.power=least_energy access.population=9", "access.population"),
    ],
)
def test_bad_input(keys, message):
    assert message in refusal(*TINY, *keys.split())


@pytest.mark.ci
@pytest.mark.parametrize("name", ["pilot_power", "battery_life"])
def test_a_users_metric_keeps_a_name_that_is_now_a_results(name):
    with warnings.catch_warnings(action="ignore"):
        data = cfjax.run(
            **TINY_KEYS, networks=2, metrics={name: lambda network, answer: 7 * answer.rate}
        )
    assert_allclose(data[name], 7 * data.rate)
