"""Hardware impairments and motion, against simulated symbols and under the solvers."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, special

import cfjax
from cfjax import InputError
from cfjax.experiment.engine import cache_keys
from cfjax.report import description
from cfjax.schemes import on_host
from cfjax.simulation.stages import aging, hardware
from tests.commands import TINY, TINY_KEYS, command_refusal, job, refusal, succeed
from tests.reference import hardware as plain
from tests.tiers import by_tier, ci

pytestmark = pytest.mark.filterwarnings("ignore:.*(draws|no effect|bits the model)")
SIZES = {"M": 4, "N": 2, "K": 3, "tau": 2, "side_m": 200}
HARDWARE = {"device_evm": 0.2, "ap_evm": 0.15, "adc_bits": 2, "dac_bits": 3}
HARDWARE |= {"fronthaul_mbit_s": 130.0, "phase_error_deg": 25.0}
IMPAIRED = SIZES | {"hardware": HARDWARE, "motion": {"speed_kmh": [0.0, 50.0, 130.0]}}
EVM = SIZES | {"hardware": {"device_evm": 0.5}, "draws": 8}
GAINS = 1e-10 * np.random.default_rng(0).uniform(0.1, 1, (4, 3)) ** 2


@pytest.mark.parametrize(
    ("link", "processing"),
    [
        ("uplink", "local_mr"),
        ("downlink", "local_mr"),
        ci("uplink", "mmse"),
        ci("downlink", "mmse"),
    ],
)
def test_the_rates_are_those_of_simulated_symbols(link, processing):
    keys = IMPAIRED | {"draws": 4000, link: {"bound": "hardening"}}
    scenario = cfjax.Scenario(link, **keys)
    network = scenario.network(0, gains=GAINS)
    power = eta = np.array([0.9, 0.4, 0.6])
    if (link, processing) == ("downlink", "local_mr"):
        power = np.random.default_rng(1).uniform(0.1, 0.33, (4, 3))
        eta = power / network.gamma
    answer = scenario.evaluate(network, processing, eta=eta)
    setting = GAINS, np.asarray(network.pilots), scenario.settings, processing, power
    assert_allclose(answer.rate, plain.simulate(np.random.default_rng(2), *setting), rtol=0.03)
    assert_allclose(answer.eta, eta)


def test_the_tables_and_series():
    expected = [plain.quantisation_error(bits) for bits in (1, 2, 3, 5, 8)]
    assert_allclose(hardware.QUANTISATION_ERRORS[[0, 1, 2, 4, 7]], expected, rtol=1e-3)
    x = np.array([0.0, 0.3, 2.405, 30.0, 800.0])
    assert_allclose(1 - aging.one_minus_bessel(x), special.j0(x), atol=1e-12)
    assert_allclose(aging.one_minus_bessel(np.array([1e-9])), 0.25e-18)


_UPLINK = ["mmse", "p_rzf", "mr_bound", "rm2", "projection_mmse", "small_cell", "lp_mmse"]
_UPLINK += ["max_min", "max_min_rm", "max_min_mr_bound", "target", "local_mr+sum_rate"]
_DOWNLINK = ["full_power", "max_min", "p_mmse", "lp_mmse+max_min", "target_sleep"]


@pytest.mark.parametrize(
    ("link", "scheme", "precision"),
    by_tier(
        [("uplink", name, "float64") for name in _UPLINK]
        + [("downlink", name, "float64") for name in _DOWNLINK]
        + [("uplink", "mmse", "float32"), ("downlink", "lp_mmse+max_min", "float32")],
        in_ci=[("uplink", "projection_mmse", "float64"), ("uplink", "mmse", "float32")],
    ),
)
def test_nearly_ideal_hardware_gives_the_ideal_results(link, scheme, precision):
    keys = SIZES | {"networks": 2, "draws": 6, "schemes": [scheme], "precision": precision}
    keys |= {"downlink": {"target_rate": 0.1}} if scheme == "target_sleep" else {}
    slight = {"hardware": {"device_evm": 1e-6, "ap_evm": 1e-6}, "motion": {"speed_kmh": 1e-4}}
    ideal, nearly = cfjax.run(link, **keys), cfjax.run(link, **keys, **slight)
    assert set(ideal) == set(nearly)
    for name in "rate", "power", "served", "total_energy_efficiency", "status":
        assert_allclose(nearly[name], ideal[name], rtol=3e-3, atol=1e-5, err_msg=name)


def test_non_coherent_streams_add_their_powers():
    keys = SIZES | {"tau": 3, "pilots": {"kind": "orthogonal"}}
    keys |= {"downlink": {"transmission": "non_coherent"}, "hardware": {"phase_error_deg": 50.0}}
    scenario = cfjax.Scenario("downlink", **keys)
    network, rho = scenario.network(0, gains=GAINS), scenario.settings.radio.rho_d
    fractional, best = (
        scenario.evaluate(network, f"local_mr+{x}") for x in ("fractional", "max_min")
    )
    for answer in fractional, best:
        p = answer.link_power
        sinr = rho * (p * network.gamma).sum(0) / (1 + rho * p.sum(1) @ GAINS)
        assert_allclose(answer.rate, np.log2(1 + sinr))
        assert_allclose(p / p.sum(0), fractional.link_power / fractional.link_power.sum(0))
    assert best.rate.min() > fractional.rate.min()
    assert best.power.max() == pytest.approx(1, abs=1e-3)


_TARGETS = [("uplink", x) for x in ("target", "target_rm", "mr_bound+target")]
_TARGETS += [("downlink", x) for x in ("target", "lp_mmse+target", "mmse+target", "target_local")]
_TARGETS += [("downlink", "target_uniform"), ("downlink", "target_sleep")]


@pytest.mark.parametrize(
    ("link", "scheme"),
    by_tier(_TARGETS, usual=[_TARGETS[0]], in_ci=[_TARGETS[2], _TARGETS[3]]),
)
def test_a_target_is_met_under_the_ceiling_and_dropped_above_it(link, scheme):
    np.save("gains.npy", GAINS * np.where(np.eye(4, 3), 100, 1))
    keys = EVM | {"tau": 3, "pilots": {"kind": "orthogonal"}, "schemes": [scheme], "networks": 1}
    keys |= {"gains": {"path": "gains.npy", "unit": "linear"}}
    met = cfjax.run(link, **keys, **{link: {"target_rate": 0.6}})
    assert (met.served == 1).all()
    assert met.rate.min() == pytest.approx(0.6, rel=0.12 if scheme == "target_rm" else 0.02)
    with pytest.warns(UserWarning, match="not below the ceiling of 2.32 bit/s/Hz"):
        dropped = cfjax.run(link, **keys, **{link: {"target_rate": 2.4}})
    for name in "served", "rate", "power", "status":
        assert not dropped[name].any(), name


_OBJECTIVES = {
    "sum_rate": lambda answer: answer.rate.sum(),
    "proportional_fair": lambda answer: jnp.exp(jnp.log(answer.rate).mean()),
    "energy_efficiency": lambda answer: answer.total_energy_efficiency,
}


@pytest.mark.parametrize(
    ("link", "rule"),
    by_tier(
        [(link, rule) for link in ("uplink", "downlink") for rule in _OBJECTIVES],
        usual=[("downlink", "sum_rate")],
        in_ci=[("downlink", "energy_efficiency"), ("uplink", "sum_rate")],
    ),
)
def test_scipy_cannot_improve_on_a_solver_under_the_ceiling(link, rule):
    scenario = cfjax.Scenario(link, **EVM, power_model={"traffic_w_per_gbit_s": 0.0})
    network = scenario.network(0, gains=GAINS * np.where(np.eye(4, 3), 100, 1))
    processing = "mr_bound" if link == "uplink" else "local_mr"
    solved = scenario.evaluate(network, f"{processing}+{rule}")

    @jax.jit
    @jax.value_and_grad
    def loss(amplitudes):
        eta = amplitudes**2
        if link == "downlink":
            eta = eta.reshape(4, 3)
            eta = eta / jnp.maximum(eta.sum(1, keepdims=True), 1) / network.gamma
        return -jnp.log(_OBJECTIVES[rule](scenario.evaluate(network, processing, eta=eta)))

    start = np.sqrt(solved.power if link == "uplink" else solved.link_power).ravel().clip(1e-3, 1)
    best = optimize.minimize(loss, start, jac=True, bounds=[(1e-6, 1)] * len(start))
    assert not solved.status
    assert _OBJECTIVES[rule](solved) == pytest.approx(np.exp(-best.fun), rel=5e-4)


def test_the_converters_and_the_fronthaul_draw_power():
    scenario = cfjax.Scenario("downlink", **IMPAIRED)
    answer = scenario.evaluate(scenario.network(0), "local_mr")
    per_ap = 2 * (0.2 + 2 * 500e-15 * 2**3 * 20e6) + 0.825 + 0.25 * 0.13
    assert answer.total_power == pytest.approx(4 * (0.2 / 0.4 + per_ap), rel=1e-9)


@pytest.mark.parametrize(
    ("link", "scheme"),
    by_tier(
        [("downlink", "local_mr"), ("uplink", "mmse"), ("downlink", "local_mr+max_min")],
        in_ci=[("downlink", "local_mr")],
    ),
)
def test_gradients_by_the_continuous_keys(link, scheme):
    values = {key: value for key, value in HARDWARE.items() if isinstance(value, float)}
    start = {"hardware": values, "motion": {"speed_kmh": np.array([20.0, 50.0, 130.0])}}
    if link == "uplink":
        del values["phase_error_deg"]
    if "max_min" in scheme:
        del values["device_evm"], start["motion"]
    plain_keys = jax.tree.map(lambda value: np.asarray(value).tolist(), start)
    scenario = cfjax.Scenario(link, **SIZES, **plain_keys, draws=8, downlink={"tol": 1e-7})
    network = scenario.network(0)
    rate = jax.jit(jax.value_and_grad(lambda x: scenario.evaluate(network, scheme, **x).rate.sum()))
    value, slopes = rate(start)
    assert value == pytest.approx(float(scenario.evaluate(network, scheme).rate.sum()))
    for section, entries in start.items():
        for key, entry in entries.items():
            higher, lower = (
                rate(start | {section: entries | {key: entry * factor}})[0]
                for factor in (1.01, 0.99)
            )
            slope = np.sum(slopes[section][key] * entry)
            assert slope == pytest.approx(float(higher - lower) / 0.02, rel=0.01), key


@pytest.mark.ci
def test_users_functions_run_at_every_age():
    def by_age(network):
        return network.gamma.sum(0) / network.beta.sum(0)

    keys = SIZES | {"motion": {"speed_kmh": 80.0, "nodes": 2}, "draws": 2, "networks": 2}
    rules = {"traced": by_age, "on_host": on_host(by_age)}
    data = cfjax.run(**keys, custom=rules, schemes=["mr_bound+traced", "mr_bound+on_host"])
    assert_allclose(data.rate[0], data.rate[1])
    with pytest.raises(InputError, match="powers that break the constraints"):
        cfjax.run(**keys, custom={"mine": lambda x: 50 * by_age(x)}, schemes=["mr_bound+mine"])


def test_other_values_of_the_keys_share_a_program():
    def key(**changes):
        keys = IMPAIRED | {"hardware": HARDWARE | changes, "schemes": ["local_mr"]}
        speed = {"motion": {"speed_kmh": 100 * changes.get("ap_evm", 0.1)}}
        return cache_keys.job_key(job(**keys | speed), 0)

    assert key() == key(device_evm=0.1, ap_evm=0.3, adc_bits=9, fronthaul_mbit_s=1e3)
    assert key() != key(device_evm=0)


def test_the_model_line_names_each_effect():
    keys = job(experiment="downlink", **IMPAIRED, schemes=["local_mr"]).settings
    config = dataclasses.asdict(keys)
    assert description.shared_model([config]).endswith(
        "device EVM 0.2; AP EVM 0.15; 2-bit ADCs; fronthaul of 130 Mbit/s; 3-bit DACs; "
        "phase errors of 25°; speeds up to 130 km/h"
    )


@pytest.mark.parametrize(
    ("key", "warning"),
    [
        ("hardware.adc_bits=3", "the model is optimistic"),
        ("motion.speed_kmh=230", "Above about 219 km/h"),
        ("hardware.phase_error_deg=10", "has no effect on this run: link=uplink"),
        ("motion.nodes=8", "has no effect on this run: motion.speed_kmh is 0"),
    ],
)
def test_warnings(key, warning, capsys):
    job(*TINY, key)
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("motion.speed_kmh=-3", "motion.speed_kmh=-3.0 must be 0 or more"),
        ("motion.speed_kmh=[3,-3,3]", "must be 0 or more"),
        ("motion.speed_kmh=[3,4]", "lists 2 speeds, but K=3"),
        ("hardware.adc_bits=0", "hardware.adc_bits=0 must be from 1 to 16"),
        ("hardware.adc_bits=2.5", "must be a whole number"),
        ("hardware.device_evm=10", "where 0.1 means 10%"),
        ("motion.speed_kmh=3 tau=200", "leaves no data symbols"),
        ("hardware.ap_evm=0.1 uplink.bound=genie", "its genie would take the distortion"),
        ("hardware.ap_evm=0.1 estimator=least_squares", "Run with estimator=mmse"),
        ("hardware.ap_evm=0.1 packet.bits=40", "does not go with packet.bits"),
        ("hardware.ap_evm=0.1 schemes=[open_loop]", "Use target_rm"),
        ("link=downlink hardware.phase_error_deg=9 schemes=[max_min]", "as in local_mr+max_min"),
        (
            "link=downlink hardware.fronthaul_mbit_s=9 downlink.sinr=orthogonal",
            "downlink.sinr=exact",
        ),
        ("link=downlink downlink.transmission=non_coherent schemes=[p_mmse]", "Use lp_mmse"),
    ],
)
def test_bad_input(keys, message):
    assert message in refusal(*TINY, *keys.split())


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("speed_kmh", "motion.speed_kmh"),
        ("speed_kph", "motion.speed_kmh"),
        ("radio.speed_kmh", "motion.speed_kmh"),
        ("adc_bits", "hardware.adc_bits"),
        ("adcbits", "hardware.adc_bits"),
    ],
)
def test_a_mistyped_key_suggests_the_right_one(typed, meant):
    assert f"Did you mean {meant}?" in command_refusal(f"{typed}=4")


def test_a_scenario_refuses_values_that_it_would_ignore():
    scenario = cfjax.Scenario(**TINY_KEYS)
    with pytest.raises(InputError, match="ap_evm is off in this scenario"):
        scenario.evaluate(scenario.network(0), hardware={"ap_evm": 0.1})


@pytest.mark.ci
def test_the_preset_draws_the_rate_against_each_key(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))
    keys = SIZES | {"networks": 2, "draws": 2, "schemes": ["local_mr"], "out": "run"}
    medians = cfjax.run("hardware", **keys).rate.median(["network", "device"]).values
    succeed("cfjax-report", "run", figures=True)
    bits, fronthaul, speed = figures[-1].axes
    assert_allclose(bits.lines[0].get_xydata().T, [[2, 4, 6, 8], medians[1:5]])
    assert_allclose(fronthaul.lines[0].get_ydata(), medians[5:9])
    assert_allclose(speed.lines[1].get_ydata(), medians[0])
    assert "km/h" in speed.get_xlabel()
