"""`cfjax.run` with a sweep."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from cfjax.experiment.engine import program_cache
from cfjax.numerics import jax_internals
from tests.commands import TINY_KEYS
from tests.simulation.test_metrics_and_options import near, near_in_db
from tests.tiers import exhaustive

KEYS = TINY_KEYS | {"networks": 3, "schemes": ["mr_bound"]}


def without(*names):
    return {key: value for key, value in KEYS.items() if key not in names}


@pytest.mark.slow
def test_each_point_is_its_own_run_and_a_stored_sweep_resumes(capsys):
    sweep = {"radio": {"uplink_mw": np.array([20.0, 0.5])}, "K": [3, 2]}
    keys = without("K") | {"tau": "${K}"}
    data = cfjax.run(**keys, sweep=sweep, out="sweep")
    assert data.rate.dims == ("radio.uplink_mw", "K", "scheme", "network", "device")
    assert data["radio.uplink_mw"].values.tolist() == [20, 0.5]
    assert (data.tau == data.K).all()
    alone = cfjax.run(**keys, K=2, radio={"uplink_mw": 0.5})
    assert_array_equal(data.rate[1, 1, ..., :2], alone.rate)
    assert Path("sweep/K=2,radio.uplink_mw=0.5/results.h5").exists()

    capsys.readouterr()
    more = cfjax.run(**keys, sweep={"K": [2], "radio.uplink_mw": [20, 5]}, out="sweep")
    assert capsys.readouterr().err.count("already complete") == 1
    assert_array_equal(more.rate[0, 0], data.rate[0, 1, ..., :2])
    with pytest.raises(cfjax.InputError, match=r"At .*K=3: .* seed was 0"):
        cfjax.run(**keys, seed=1, sweep=sweep, out="sweep")


@pytest.mark.ci
@pytest.mark.parametrize("key", [exhaustive("radio.pilot_mw"), "clusters.kind.db"])
def test_ten_points_over_a_number_compile_once(key, monkeypatch):
    compiled, compile_ = [], jax_internals.compiled
    monkeypatch.setattr(jax_internals, "compiled", lambda *x: compiled.append(0) or compile_(*x))
    monkeypatch.setattr(program_cache, "choose_folder", lambda *_, **__: None)
    rule = {"clusters": {"kind": near}} if "db" in key else {}
    counts = []
    for values in [1], range(1, 11):
        monkeypatch.setattr(program_cache, "_recent", type(program_cache._recent)())
        data = cfjax.run(**KEYS, **rule, save_inputs=True, sweep={key: values})
        counts.append(len(compiled) - sum(counts))
    assert counts[0] == counts[1] > 0
    assert np.ptp(data.rate.values, axis=0).any()
    if rule:
        assert_array_equal(data.clusters, near_in_db(data.beta, data[key]))


@pytest.mark.ci
def test_an_option_that_cannot_be_traced_is_given_as_it_is():
    def first(network, answer, count):
        return answer.rate[:count].sum()

    def halved(network, answer, count):
        return jnp.asarray(2**-count)

    sweep = {"metrics.first.count": [1, 2], "metrics.halved.count": [3]}
    data = cfjax.run(**KEYS, metrics={"first": first, "halved": halved}, sweep=sweep)
    assert_allclose(data["first"], data.rate[0].cumsum("device").transpose("device", ...)[:2])
    assert (data.halved == 1 / 8).all()


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ([1, 2], "sweep must map keys"),
        ({"seed": 3}, "seed needs a list"),
        ({"estimator": "mmse"}, "estimator needs a list"),
        ({"seed": []}, "seed needs a list"),
        ({"seed": [1, 1.0]}, "seed has 1 twice"),
        ({"M": [4, 9]}, "M is both set and swept"),
        ({"device": ["cpu"]}, "device changes no result"),
        ({"sed": [1]}, "Did you mean seed"),
        ({"uplink.drop": [0, 99]}, "At uplink.drop=99: uplink.drop=99 must be below"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_point_runs(sweep, words):
    with pytest.raises(cfjax.InputError, match=words):
        cfjax.run(**KEYS, sweep=sweep, out="sweep")
    assert not Path("sweep").exists()


@pytest.mark.slow
def test_a_swept_section_keeps_its_fixed_keys():
    keys = TINY_KEYS | {"networks": 2}
    sections = [{"uplink_mw": 1}, {"uplink_mw": 2}]
    data = cfjax.run(**keys, radio={"pilot_mw": 1e-3}, sweep={"radio": sections})
    alone = cfjax.run(**keys, radio={"pilot_mw": 1e-3, "uplink_mw": 2})
    assert_array_equal(data.rate[1], alone.rate)


def test_a_key_inside_a_swept_section_is_given_once():
    sections = [{"uplink_mw": 1}, {"pilot_mw": 2}]
    with pytest.raises(cfjax.InputError, match=r"radio\.pilot_mw is both set and swept"):
        cfjax.run(radio={"pilot_mw": 1}, sweep={"radio": sections})
    with pytest.raises(cfjax.InputError, match=r"radio\.pilot_mw is swept twice"):
        cfjax.run(sweep={"radio": sections, "radio.pilot_mw": [1, 2]})
