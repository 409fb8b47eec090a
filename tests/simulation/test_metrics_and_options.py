"""Users' own metrics, and the options of their functions."""

import sys

import h5py
import jax.numpy as jnp
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from cfjax.experiment.setup import composing, job_setup
from cfjax.experiment.setup.functions import Functions
from tests.commands import TINY, TINY_KEYS, refusal, succeed, write

RULES = """
def near(site, db):
    return site.beta >= site.beta.max(0) * 10 ** (-db / 10)
"""


def near(site, db):
    return site.beta >= site.beta.max(0) * 10 ** (-db / 10)


def near_in_db(beta, db):
    level = 10 * np.log10(beta)
    return level >= level.max("ap") - db


def prepared(**keys):
    functions = Functions()
    config, given = composing.from_keys("uplink", None, None, TINY_KEYS | keys, functions)
    return job_setup.prepare(config, job_setup.parse_settings(config), "uplink", given, functions)


@pytest.mark.slow
def test_metrics_are_stored_and_a_scenario_has_them_too():
    @cfjax.schemes.on_host
    def fairness(network, answer):
        return np.sum(answer.rate) ** 2 / (len(answer.rate) * np.sum(answer.rate**2))

    def load(network, answer, bits):
        return bits * answer.rate * network.clusters.sum(0)

    metrics = {"load": {"_target_": load, "bits": 2, "unit": "bit", "label": "Load"}}
    keys = TINY_KEYS | {"schemes": ["mr"], "clusters": {"kind": {"_target_": near, "db": 9}}}
    data = cfjax.run(
        **keys, metrics=metrics | {"jain": fairness}, networks=3, save_inputs=True, out="run"
    )
    assert_array_equal(data.clusters, near_in_db(data.beta, 9))
    assert_allclose(data["load"], 2 * data.rate * data.clusters.sum("ap"))
    assert_allclose(data.jain, data.sum_rate**2 / (3 * (data.rate**2).sum("device")))
    assert data["load"].attrs == {"units": "bit", "long_name": "Load"}
    assert data.attrs["clusters.kind.db"] == 9
    with h5py.File("run/results.h5") as file:
        assert yaml.safe_load(file.attrs["config"])["clusters"]["kind"]["db"] == 9

    scenario = cfjax.Scenario(**keys, metrics=metrics)
    found = scenario.evaluate(scenario.network(1), "mr").metrics["load"]
    assert_allclose(found, data["load"][0, 1], rtol=1e-7)


@pytest.mark.ci
def test_a_metric_that_is_wrong_not_finite_or_edited_is_noticed():
    keys = TINY_KEYS | {"networks": 2}
    with pytest.raises(cfjax.InputError, match=r"Metric odd must return one number.*\[6, 3\]"):
        cfjax.run(**keys, metrics={"odd": lambda network, answer: network.beta})
    with pytest.warns(UserWarning, match="2 of 2 networks: your metric odd is not finite"):
        cfjax.run(**keys, metrics={"odd": lambda network, answer: jnp.log(-answer.rate)})

    def scaled(network, answer):
        return np.loadtxt("scale.txt") * answer.rate

    write({"scale.txt": "2"})
    cfjax.run(**keys, metrics={"scaled": scaled}, out="run")
    write({"scale.txt": "3"})
    with pytest.raises(cfjax.InputError, match="now gives other results"):
        cfjax.run(**keys, metrics={"scaled": scaled}, out="run")


@pytest.mark.parametrize("name", ["rate", "throughput", "device", "M", "a/b"])
def test_a_metric_cannot_take_a_name_that_is_in_use(name):
    with pytest.raises(cfjax.InputError, match=name):
        prepared(metrics={name: lambda network, answer: 0})


def test_every_function_takes_options():
    def any_stage(*given, size, label):
        raise AssertionError

    entry = {"_target_": any_stage, "size": 3, "label": "x"}
    keys = ["ap_layout", "device_layout", "estimator", "channels.kind", "pilots.assignment"]
    keys += ["clusters.kind", "propagation.model"]
    job, header = prepared(**dict.fromkeys(keys, entry), **{"pilots.kind": "orthogonal"})
    (one,) = job.variants
    stages = [*one.site_stages.values(), one.estimator, one.channel, one.assignment, one.clusters]
    assert [stage.options for stage in stages] == [{"size": 3, "label": "x"}] * len(keys)
    assert [header.identity()[f"{key}.size"] for key in keys] == [3] * len(keys)


def test_options_join_their_function_and_no_other():
    def plain(site):
        return site.beta > 0

    for keys in (
        {"clusters": {"kind": near}, "clusters.kind.db": 4},
        {"clusters.kind.db": 4, "clusters": {"kind": near}},
    ):
        assert prepared(**keys)[0].variants[0].clusters.options == {"db": 4}
    kinds = {"same": None, "more": {"db": 7}, "other": {"_target_": plain}, "none": "all"}
    variants = {name: {"clusters": {"kind": x}} if x else {} for name, x in kinds.items()}
    job, _ = prepared(clusters={"kind": {"_target_": near, "db": 4}}, variants=variants)
    assert [x.clusters and x.clusters.options for x in job.variants] == [
        {"db": 4},
        {"db": 7},
        {},
        None,
    ]
    with pytest.raises(cfjax.InputError, match="missing a required argument: 'db'"):
        prepared(clusters={"kind": near})
    assert "clusters.kind=module.function" in refusal(
        "clusters.kind=strongest", "clusters.kind.db=3"
    )


@pytest.mark.ci
def test_the_command_sweeps_an_option(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write({"near_rules.py": RULES})
    keys = *TINY, "schemes=[mr]", "networks=3", "save_inputs=true", "out=sweep"
    succeed("cfjax", "-m", "clusters.kind.db=3,20", *keys, "clusters.kind=near_rules.near")
    data = cfjax.report.load("sweep", inputs=True)
    assert data["clusters.kind.db"].values.tolist() == [3, 20]
    expected = near_in_db(data.beta, data["clusters.kind.db"]).sum(["ap", "device"])
    assert_array_equal(data.links_used.squeeze("scheme"), expected)
