"""Runs that releases have stored, the first with every scheme that it had, resume and extend."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import report
from cfjax.power.rules import uplink
from tests.commands import TINY, TINY_KEYS, command_refusal, datasets, job, succeed
from tests.networks import DATA

RELEASED = "-cd", DATA / "run_v1", "experiment=released"


@pytest.mark.ci
def test_a_stopped_run_resumes_and_a_finished_one_extends():
    shutil.copytree(DATA / "run_v1", ".", dirs_exist_ok=True)
    expected = datasets("finished")
    assert "Resuming after 2 networks" in succeed("cfjax", *RELEASED, "out=stopped").err
    resumed = datasets("stopped")
    for key, values in expected.items():
        assert resumed[key].dtype == values.dtype
        # Normals are drawn in float32, whose last bit depends on the processor and the compiler.
        assert_allclose(resumed[key], values, rtol=2e-5, atol=1e-6 * key.endswith("gap"))

    keys = {"config_dir": DATA / "run_v1", "out": "finished", "networks": 6}
    extended = cfjax.run("released", **keys)
    assert np.array_equal(extended.rate[1, :4], expected["schemes/max_min_up/rate"])
    assert np.isfinite(extended.rate).all()
    # One of each release: they are parts of one run, and no sweep.
    joined = report.load(DATA / "run_v1/finished", "finished")
    assert joined.rate.dims == ("scheme", "network", "device")
    assert joined.network.size == 6


@pytest.mark.ci
def test_a_stopped_grant_free_run_of_version_3_resumes():
    shutil.copytree(DATA / "run_v3", ".", dirs_exist_ok=True)
    ended = succeed("cfjax", "-cd", ".", "experiment=released", "out=stopped")
    assert "Resuming after 2 networks" in ended.err
    resumed, expected = report.load("stopped"), report.load("finished")
    assert {"missed", "packet_error", "coverage"} < set(expected)
    for name, values in expected.items():
        assert_allclose(resumed[name], values, rtol=1e-3, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("folder", ["finished", "stopped"])
def test_a_later_key_that_is_set_makes_a_different_run(folder):
    shutil.copytree(DATA / "run_v1" / folder, "run")
    message = command_refusal(*RELEASED, "save_link_powers=true", "out=run")
    assert "save_link_powers was False and is now True" in message


@pytest.mark.ci
def test_released_targets_work_under_custom_and_when_called():
    entry = {"_target_": "cfjax.schemes.uplink.fixed", "receiver": "mr", "exponent": 0.5}
    custom = {
        "entry": entry,
        "called": lambda network: uplink.fixed(network, receiver="mr", exponent=0.5),
        "stacked": lambda network: uplink.target(network, rate=0.1),
    }
    keys = TINY_KEYS | {"schemes": ["mr+fractional", "target"], "networks": 2}
    rate = cfjax.run(**keys, custom=custom).rate
    for name, same in ("entry", "mr+fractional"), ("called", "entry"), ("stacked", "target"):
        assert_allclose(rate.sel(scheme=name), rate.sel(scheme=same), rtol=1e-10)


def test_a_users_scheme_keeps_a_name_that_is_now_built_in():
    (variant,) = job(*TINY, "+custom.mmse._target_=numpy.ones_like").variants
    assert [(s.name, s.power.custom) for s in variant.schemes] == [
        ("full_power", False),
        ("mmse", True),
    ]


@pytest.mark.ci
def test_a_users_rule_keeps_an_option_that_is_now_a_schemes():
    def mine(network, estimator):
        return np.full(3, estimator)

    custom = {"mine": mine, "half": {"scheme": "mr_bound+mine", "estimator": 0.5}}
    scenario = cfjax.Scenario(**TINY_KEYS | {"schemes": ["half"]}, custom=custom)
    assert_allclose(scenario.evaluate(scenario.network(0), "half").power, 0.5)
