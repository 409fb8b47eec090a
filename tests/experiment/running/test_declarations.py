"""Each key is declared once, and all else is held to that."""

import dataclasses
import operator
import pickle

import h5py
import jax
import pytest
import yaml
from omegaconf import OmegaConf

from cfjax import network
from cfjax.experiment.engine import run_time_values
from cfjax.settings import KEYS, Role, Settings, TrainSettings, declared_keys, flatten
from cfjax.settings.declaration import REQUIRED
from tests.commands import TINY, compose, job
from tests.networks import DATA


@pytest.mark.parametrize(("name", "kind"), [("config", Settings), ("train", TrainSettings)])
def test_the_yaml_has_the_declared_keys_and_defaults(name, kind):
    config, keys = OmegaConf.to_container(compose(name=name), resolve=True), declared_keys(kind)
    named = {key: config.pop(key) for key in keys if keys[key].default == {}}
    assert not any(entries for key, entries in named.items() if key != "catalog")
    assert flatten(config).keys() == keys.keys() - named.keys()
    for key, value in flatten(config).items():
        if keys[key].default is not REQUIRED:
            assert (value, type(value)) == (keys[key].default, type(keys[key].default)), key


def test_every_key_since_the_first_release_says_what_older_runs_had():
    with h5py.File(DATA / "results_v1.h5") as file:
        first = flatten(yaml.safe_load(file.attrs["config"]))
    later = {name: key for name, key in KEYS.items() if name not in first}
    assert "fresh_draws" in later
    for name, key in later.items():
        harmless = key.default in (None, {}) or key.role is Role.OPERATIONAL
        assert harmless or key.older is not None, name
    assert [name for name in first.keys() & KEYS.keys() if KEYS[name].older is not None] == []


def test_the_leaves_of_the_settings_are_the_run_time_keys():
    # An impairment of 0 is left out of the program, so these are turned on.
    effects = {"hardware": dict.fromkeys(["device_evm", "ap_evm", "phase_error_deg"], 0.1)}
    effects["motion"] = {"speed_kmh": 3.0}
    the_job = job(*TINY, "uplink.rate_weights=[1,2,3]", "seed=4294967295", **effects)
    s = the_job.settings
    paths = jax.tree.flatten_with_path(s)[0]
    leaves = {jax.tree_util.keystr(path)[1:].partition("[")[0] for path, _ in paths}
    given = {name for name in KEYS if operator.attrgetter(name)(s) is not None}
    assert leaves == {name for name in given if KEYS[name].role is Role.RUN_TIME}
    assert run_time_values.insert(the_job, run_time_values.extract(the_job)).settings == s


def test_settings_are_frozen_but_the_public_classes_are_not():
    s = job(*TINY).settings
    for section, name in (
        (s, "M"),
        (s.radio, "uplink_mw"),
        (s.propagation, "d0_m"),
        (s.uplink, "tol"),
    ):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(section, name, 1)
    assert {pickle.loads(pickle.dumps(s)), s} == {s}
    radio, propagation = network.Radio(), network.Propagation()
    radio.uplink_mw, propagation.exponent = 40, 4
    assert (radio.rho_u, propagation.value("exponent")) == (2 * s.radio.rho_u, 4)
