"""Rates after detection, against the paper's and against the equations."""

from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, Status
from cfjax.simulation.stages import detection as detecting
from tests.commands import job, refusal, site_and_network, succeed
from tests.reference import access as plain
from tests.reference.model import RHO_P, RHO_U
from tests.tiers import exhaustive

pytestmark = pytest.mark.filterwarnings("ignore:.*(draws|dropped|no effect)")
SMALL = {"M": 6, "K": 3, "tau": 2, "side_m": 400, "draws": 5, "uplink": {"target_rate": 0.3}}
ALGORITHMS = ["max_min", "max_min_rm", "target", "target_rm"]


@pytest.mark.ci
@pytest.mark.parametrize(
    ("schemes", "keys"),
    [
        (["full_power", *ALGORITHMS], {}),
        exhaustive(["full_power", "mr"], {"tau": 12, "N": 2, "side_m": 50}),
    ],
)
def test_with_no_errors_the_rates_are_the_papers(schemes, keys):
    keys = SMALL | {"networks": 2, "schemes": schemes} | keys
    paper = cfjax.run(**keys, variance_reduction=False)
    detector = "ep" if "N" in keys else "perfect"
    found = cfjax.run(**keys, access={"population": 12, "detector": detector})
    assert not any(found[name].any() for name in ("missed", "false_alarms", "status"))
    for name in "rate", "power", "served", "total_power":
        assert_allclose(found[name], paper[name], 2e-5, err_msg=name)
    assert_allclose(found.unaided_rate, found.rate, 1e-8)


def careless(site, y, prior):
    """It takes a device by a coin that the signal tosses."""
    return (y[0] @ site.pilots.conj()).real > 0


@pytest.mark.ci
def test_the_sinr_is_the_true_one_and_a_missed_device_still_interferes():
    def by_gain(network):
        return network.beta.sum(0).min() / network.beta.sum(0)

    keys = {"access": {"population": 7, "detector": careless}, "custom": {"mine": by_gain}}
    scenario = cfjax.Scenario(**SMALL, N=2, packet={"bits": 20}, **keys)
    network = scenario.network(3)
    answer, (site, active, *_) = scenario.evaluate(network, "mine"), jax.device_get(network.access)
    eta, rho = site.beta.sum(0).min() / site.beta.sum(0), float(network.rho_u)
    model, found = (np.repeat(site.beta, 2, 0), site.pilots, site.rho_p, rho, eta), []
    for number in range(5):
        y = np.array(detecting.send_pilots(network, number)[1])
        taken = careless(site, y, None)
        sinr = plain.one_draw(y, *model, active, np.flatnonzero(taken))[1]
        found.append([np.log2(1 + sinr), ~taken[active], 3 * [np.delete(taken, active).mean()]])
    rate, missed, false_alarms = np.mean(found, 0)
    assert 0 < missed.mean() < 1
    assert 0 < false_alarms[0] < 1
    assert_allclose(answer.rate, rate, 1e-7)
    assert_allclose([*answer.missed, answer.false_alarms], [*missed, false_alarms[0]])
    assert_allclose(answer.eta, eta[active])
    assert (answer.unaided_rate <= answer.rate).all()
    assert (answer.packet_error >= missed).all()
    with pytest.raises(InputError, match="eta would know who is active"):
        scenario.evaluate(network, eta=np.ones(3))
    with pytest.raises(InputError, match=r"no gradient to train by: under access\.population"):
        cfjax.train(scenario, lambda x, _: x, np.ones(7))


@pytest.mark.ci
def test_a_missed_device_does_what_the_key_says_in_float32():
    def nobody(site, y, prior):
        return 0 * site.beta[0]

    schemes = {"silent": ["target"], "full_power": ["max_min_rm"]}
    variants = {x: {"access": {"missed": x}, "schemes": schemes[x]} for x in schemes}
    keys = {"access": {"population": 9, "detector": nobody}, "packet": {"bits": 20}}
    data = cfjax.run(**SMALL, networks=2, variants=variants, precision="float32", **keys)
    assert all(x.dtype == np.float32 for x in data.data_vars.values())
    assert not any(x.any() for x in (data.rate, data.status, data.power[0]))
    assert (data.packet_error == 1).all()
    assert (data.power[1] == 1).all()


@pytest.mark.ci
def test_open_loop_control_comes_near_its_target():
    keys = {"M": 64, "K": 8, "tau": 8, "side_m": 500, "networks": 4, "schemes": ["open_loop"]}
    data = cfjax.run(**keys, access={"population": 60, "detector": "perfect"})
    assert 0.09 < data.rate.median() < 0.102


@pytest.mark.ci
def test_a_file_gives_the_population_and_a_detector_may_run_on_the_host():
    gains = 10 ** np.random.default_rng(0).uniform(-13, -10, (6, 9))
    np.save("gains.npy", gains)
    taken = []

    @cfjax.schemes.on_host
    def mine(site, y, prior, most):
        assert isinstance(y, np.ndarray)
        assert_allclose(site.beta, gains)
        assert (prior, most) == (pytest.approx(3 / 9), 0.9)
        taken.append(careless(site, y, prior))
        return taken[-1]

    keys = {"K": 3, "tau": 3, "draws": 4, "networks": 3, "schemes": ["mr"], "save_inputs": True}
    keys["gains"] = {"path": "gains.npy", "unit": "linear"}
    detector = {"_target_": mine, "most": 0.9}
    data = cfjax.run(**keys, access={"population": 9, "detector": detector, "most_detected": 9})
    missed = 1 - np.take_along_axis(
        np.array(taken[-12:]), data.active_devices.values.repeat(4, 0), 1
    )
    assert_allclose(data.missed[0], missed.reshape(3, 4, 3).mean(1))
    known = cfjax.run(**keys)
    assert_allclose(data.active_devices, known.active_devices)
    assert_allclose(data.pilots, known.pilots)
    with pytest.raises(InputError, match=r"gains.path has 9 devices. Set access.population=9"):
        cfjax.run(**keys, access={"population": 10})


@pytest.mark.ci
def test_a_detectors_faults_do_not_pass():
    def network(detector, **more):
        keys = {"population": 9, "detector": detector} | more
        scenario = cfjax.Scenario(**SMALL, access=keys)
        return scenario, scenario.network(0)

    with pytest.raises(InputError, match="a number outside 0 to 1, in network 0"):
        network(lambda site, y, prior: 2 + site.beta[0])
    with pytest.raises(InputError, match=r"must return each device's probability .* \[9\]"):
        network(lambda site, y, prior: y.real)
    scenario, crowded = network("perfect", most_detected=2)
    with pytest.warns(UserWarning, match="more than access.most_detected"):
        answer = scenario.evaluate(crowded, "mr")
    assert answer.status == Status.UNSETTLED
    assert answer.missed.sum() == pytest.approx(1)


@pytest.mark.ci
def test_the_report_draws_the_errors_and_says_what_is_too_rare():
    keys = "M=8", "K=3", "tau=2", "networks=6", "draws=4", "access.population=20", "side_m=50"
    keys += "schemes=[full_power]", "access.detector=perfect", "packet.bits=2"
    warnings = succeed("cfjax", "experiment=grant_free", *keys, "out=run", figures=True).err
    assert "0 of 72 active devices were missed" in warnings
    assert "below 4.2e-02" in warnings
    assert "too few for so rare a packet error" in warnings
    assert all(Path(f"run/{name}.png").exists() for name in ("detection", "packet_error"))


@pytest.mark.ci
def test_the_covariance_detector_misses_more_than_the_genie():
    keys = {"M": 8, "K": 3, "tau": 2, "side_m": 300, "networks": 6, "draws": 4}
    detection = {"population": 20, "detector": "covariance_ml"}
    data = cfjax.run(**keys, access=detection, schemes=["mr"])
    assert data.genie_missed.mean() < data.missed.mean()
    assert data.missed.mean() + data.false_alarms.mean() < 0.8  # guessing gives 1
    assert_allclose(data.roc_missed.sel(detector="own", threshold=0), data.missed.mean("device"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["access.population=39"], "access.population=39 must be at least K=40"),
        (["access.prior=1"], "access.prior=1.0 must be above 0 and below 1"),
        (["access.prior=0"], "access.prior=0.0 must be above 0 and below 1"),
        (["fading.line_of_sight=always", "uplink.bound=standard"], "it has bound=standard"),
        (["estimator=least_squares"], "does not cover estimator=least_squares"),
        (["clusters.kind=strongest"], "does not cover clusters"),
        (["K=2", "uplink.rate_weights=[1,2]"], "it is not known which they are"),
        (["schemes=[mmse+max_min]"], "its powers need the coefficients"),
        (["schemes=[lp_mmse]"], "no centralized combiner"),
        (["schemes=[projection_mr]"], "needs the projection estimate"),
        (["uplink.bound=hardening"], "it has bound=hardening"),
        (["access.detector=amp"], "access.detector=amp is not known"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(keys, words):
    assert words in refusal("experiment=grant_free", *keys)


@pytest.mark.slow
def test_a_receiver_that_knows_only_the_gains_is_evaluated_on_the_true_channels():
    fading = {"line_of_sight": "always", "rician_factor": 50.0, "correlation": "local_scattering"}
    keys = SMALL | {"N": 2, "fading": fading, "access": {"population": 9}, "packet": {"bits": 40}}
    with pytest.warns(UserWarning, match="knows only the gains"):
        stored = cfjax.run(**keys, schemes=["mmse"], networks=1).squeeze()
    assert not {"unaided_rate", "packet_error_normal"} & set(stored)
    assert stored.attrs["bound.mmse"] == "genie"

    @jax.jit
    def signals():
        network = site_and_network(job(**keys, schemes=["mmse"]), 0)[1]
        everyone, detected = network.access.everyone, network.access.detected
        sent = jax.lax.map(lambda draw: detecting.send_pilots(network, draw), np.arange(5))
        return everyone.beta, everyone.pilots, network.access.active, detected, *sent

    beta, pilots, active, detected, channels, received = jax.device_get(signals())
    beta, rates = np.repeat(beta, 2, 0), []
    assert (abs(channels) ** 2 / beta[:, active]).std() < 0.4  # Rayleigh fading would give 1
    for g, y, taken in zip(channels, received, detected, strict=True):
        u, _ = plain.one_draw(y, beta, pilots, RHO_P, RHO_U, np.ones(9), active, taken[taken >= 0])
        gains = RHO_U * abs(u.conj().T @ g) ** 2
        noise = gains.sum(1) - gains.diagonal() + (abs(u) ** 2).sum(0)
        rates.append(np.log2(1 + gains.diagonal() / np.maximum(noise, 1e-300)))
    assert_allclose(stored.rate, np.mean(rates, 0), rtol=1e-4)


@pytest.mark.ci
def test_nb_iot_indoors():
    radio, model = {"bandwidth_mhz": 0.18}, {"model": "3gpp_factory_dh"}
    keys = {"M": 16, "K": 6, "tau": 6, "side_m": 50, "draws": 10, "networks": 4}
    keys |= {"access": {"population": 40}, "fading": {"line_of_sight": "none"}}
    data = cfjax.run("grant_free", **keys, radio=radio, propagation=model, schemes=["full_power"])
    for name in "missed", "false_alarms", "genie_missed", "genie_false_alarms", "status":
        assert data[name].max() == 0, name
    assert np.isfinite(data.packet_error).all()


@pytest.mark.exhaustive
def test_float32_keeps_the_rates_of_strong_devices():
    np.save("gains.npy", 10 ** np.random.default_rng(0).uniform(-10, -6, (6, 12)))
    keys = {"gains": {"path": "gains.npy", "unit": "linear"}, "access": {"population": 12}}
    keys |= {"K": 4, "tau": 12, "draws": 4, "networks": 4, "schemes": ["full_power"]}
    single, double = (cfjax.run(**keys, precision=x) for x in ("float32", "float64"))
    assert double.rate.max() > 13
    assert not single.status.any()
    assert_allclose(single.rate, double.rate, rtol=1e-3)


def test_the_active_devices_of_a_listed_population_differ_and_may_be_all():
    np.save("gains.npy", 10 ** np.random.default_rng(0).uniform(-12, -9, (4, 6)))
    keys = {"gains": {"path": "gains.npy", "unit": "linear"}, "tau": 2, "draws": 2}
    the_job = job(**keys, K=6, access={"population": 6}, schemes=["full_power"])
    active = jax.jit(lambda: site_and_network(the_job, 0)[1].access.active)()
    assert active.tolist() == list(range(6))
