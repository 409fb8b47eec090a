"""`cfjax.train`, on problems whose answer is known."""

import functools
import shutil
from pathlib import Path
from types import SimpleNamespace

import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from cfjax import InputError, learning
from cfjax.experiment.training import objectives, sampler, train_function
from tests.commands import rows
from tests.networks import DATA
from tests.tiers import ci, exhaustive

KEYS = {"M": 4, "K": 3, "tau": 3, "pilots": {"kind": "orthogonal"}}
GAINS = 10 ** np.random.default_rng(0).uniform(-12, -9, (6, 4, 3))


@functools.cache
def small():
    return cfjax.Scenario(**KEYS, side_m=200)


def free(weights, network):
    return learning.device_powers(weights)


def train(rule=free, weights=(0.0, 0.0, 0.0), **arguments):
    arguments = {"processing": "mr_bound", "steps": 20, "batch": 2} | arguments
    return cfjax.train(small(), rule, jnp.array(weights), **arguments)


def of_file(link, gains, **keys):
    np.save("gains.npy", gains)
    return cfjax.Scenario(link, **KEYS, gains={"path": "gains.npy", "unit": "linear"}, **keys)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A file fixes the gains")
@pytest.mark.parametrize(
    ("objective", "keys"),
    [
        ("max_min", {"rate_weights": [1, 2, 1]}),
        ci("sum_rate", {"rate_weights": [1, 2, 1]}),
        exhaustive("proportional_fair", {}),
        ci("energy_efficiency", {}),
    ],
)
def test_on_one_network_free_powers_reach_the_built_in_optimum(objective, keys):
    scenario, fast = of_file("uplink", GAINS[0], uplink=keys), optax.adam(0.1)
    arguments = {"processing": "mr_bound", "objective": objective, "optimizer": fast, "batch": 1}
    cfjax.train(scenario, free, jnp.zeros(3), **arguments, steps=600, held_out=1, out="out")
    (row,) = rows("out/held_out.csv")
    assert 0.99 < float(row["yours"]) / float(row[f"mr_bound+{objective}"]) < 1.002
    curve = [float(point["objective"]) for point in rows("out/learning_curve.csv")]
    assert curve[0] < curve[-1] == pytest.approx(float(row["yours"]), rel=5e-3)
    assert Path("out/learning_curve.png").exists()
    if objective == "max_min":
        cfjax.train(scenario, free, jnp.zeros(3), **arguments, steps=1, out="out", overwrite=True)
        assert not Path("out/held_out.csv").exists()


@pytest.mark.ci
def test_a_centralized_precoder_an_own_objective_and_plain_numbers():
    def rule(weights, network, coefficients):
        return learning.device_powers(jnp.full(3, weights["level"]), coefficients.ap_share)

    def tenth_of_a_watt(answer):
        return -((answer.transmit_power - 0.1) ** 2)

    scenario = cfjax.Scenario("downlink", **KEYS, draws=4)
    with pytest.warns(UserWarning, match=r"weights\['count'\] holds whole numbers"):
        found = cfjax.train(
            scenario,
            rule,
            {"level": 0.0, "count": 2, "name": "kept"},
            processing="mmse",
            objective=tenth_of_a_watt,
            steps=1000,
        )
    assert (found["count"], found["name"]) == (2, "kept")
    judge = cfjax.Scenario(
        "downlink", **KEYS, draws=4, custom={"x": functools.partial(rule, found)}
    )
    watts = [judge.evaluate(judge.network(i), "mmse+x").transmit_power for i in range(20)]
    assert np.mean(watts) == pytest.approx(0.1, rel=0.03)


@pytest.mark.slow
def test_it_resumes_to_the_same_weights_and_refuses_another_training(monkeypatch):
    whole = train()
    assert abs(whole).min() > 0

    numbers = sampler.choose_networks

    def interrupted(spare, seed, step, batch):
        if step == 12:
            raise KeyboardInterrupt
        return numbers(spare, seed, step, batch)

    with monkeypatch.context() as patch:
        patch.setattr(train_function, "_CHECKPOINT_S", 0)
        patch.setattr(sampler, "choose_networks", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(out="out")
    with pytest.raises(InputError, match="was trained with steps=20, not 30"):
        train(out="out", steps=30)
    with pytest.raises(InputError, match="is of another training"):
        train(lambda weights, network: free(2 * weights, network), out="out")
    assert_array_equal(train(out="out"), whole)
    assert [int(point["step"]) for point in rows("out/learning_curve.csv")] == [*range(1, 21)]

    Path("out/training.h5").write_bytes(Path("out/training.h5").read_bytes()[:999])
    with pytest.raises(InputError, match=r"training.h5 cannot be read.*overwrite=True"):
        train(out="out")


@pytest.mark.ci
def test_other_rounding_resumes_with_a_warning_but_another_optimiser_does_not():
    def resumed(rounding=(1, 1, 1), rate=0.01):
        """`rounding` scales the stored objective, gradient and update."""
        shutil.copytree("stored", "out", dirs_exist_ok=True)
        with h5py.File("out/training.h5", "r+") as file:
            file["probe"][...] *= rounding
        return train(weights=start, optimizer=optax.adam(rate), steps=2, out="out")

    start = np.zeros(3, np.float32)
    weights = train(weights=start, optimizer=optax.adam(0.01), steps=2, out="stored")
    with pytest.warns(UserWarning, match="come out 9.09% different"):
        assert_array_equal(resumed((1.001, 1.01, 1.1)), weights)
    for other in {"rounding": (1.1, 1, 1)}, {"rate": 0.0101}:
        with pytest.raises(InputError, match="is of another training"):
            resumed(**other)


@pytest.mark.slow
def test_a_checkpoint_of_format_1_opens():
    Path("out").mkdir()
    shutil.copy(DATA / "training_v1.h5", "out/training.h5")
    with h5py.File("out/training.h5") as file:
        stored = file["weights/0"][()]
    assert_array_equal(train(out="out"), stored)


@pytest.mark.ci
def test_an_objective_without_a_gradient_is_noticed():
    with pytest.warns(UserWarning, match="gradient is 0") as caught:
        train(objective=lambda answer: answer.links_used, steps=1)
    assert "The first gradient is 0" in str(caught[-1].message)


def test_training_never_meets_a_runs_networks():
    fresh = np.array([sampler.choose_networks([None, None], 5, step, 3) for step in range(100)])
    assert fresh.min() >= 2**31
    assert len(np.unique(fresh)) == fresh.size
    assert not np.isin(sampler.choose_networks([None], 6, 0, 3), fresh).any()
    with pytest.raises(InputError, match="first_network"):
        cfjax.Scenario(first_network=2**31)

    s = of_file("uplink", GAINS, first_network=1, networks=3).settings
    assert set(sampler.choose_networks([sampler.spare_rows(s, 6)], 0, 0, 50)[0]) == {0, 4, 5}
    with pytest.raises(InputError, match="none is left to train on"):
        cfjax.train(of_file("uplink", GAINS), free, jnp.zeros(3))


@pytest.mark.ci
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda eta, bad: jnp.where(bad, jnp.nan, eta), "returned powers that are NaN"),
        ci(lambda eta, bad: eta + bad, "returned powers that break the constraints"),
        ci(lambda eta, bad: jnp.sqrt(eta * ~bad), "the gradient is NaN"),
    ],
)
def test_a_nan_stops_it_with_the_step_and_the_network(spoil, words):
    number = sampler.choose_networks([None], 0, 6, 2)[0, 1]
    with pytest.raises(InputError, match=f"at step 7, in network {number}: .*{words}"):
        train(lambda weights, network: spoil(free(weights, network), network.number == number))
    assert small().network(int(number)).number == number


@pytest.mark.ci
def test_a_module_keeps_its_options_and_a_device_without_a_link_does_not_count():
    class Rule(eqx.Module):
        output: jax.Array
        scale: float

    gains = GAINS * [1, 0, 1]
    scenario, start = of_file("uplink", gains, networks=1), Rule(jnp.zeros(3, jnp.float32), 2.0)
    found = cfjax.train(
        scenario, lambda x, n: free(x.scale * x.output, n), start, processing="mr_bound", steps=20
    )
    assert found.scale == 2
    assert found.output.dtype == jnp.float32
    assert_allclose(abs(found.output) > 1e-4, [1, 0, 1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objective": "fairness"}, "objective=fairness is not known"),
        ({"processing": "mr+max_min"}, "is no processing of the uplink"),
        ({"steps": 0}, "steps=0 must be a whole number, at least 1"),
        ({"batch": 2.5}, "batch=2.5 must be a whole number"),
        ({"optimizer": "adam"}, "optimizer must be one of optax's"),
        ({"weights": (np.nan,)}, "weights holds NaN"),
        ({"rule": lambda network: 1}, "its function too many positional"),
        ({"rule": cfjax.schemes.on_host(free)}, "no gradient to train by"),
        ({"weights": (0.0, 0.0)}, r"The rule must return eta .* shape \[3\]"),
        ({"objective": lambda answer: answer.rate}, "The objective must return one number"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        train(**arguments)


@pytest.mark.ci
def test_complex_weights_move_as_their_real_twins_and_a_key_is_left_alone():
    plain, key = (
        {"optimizer": optax.sgd(0.1), "processing": "mr_bound", "steps": 5},
        jax.random.key(7),
    )
    twins = cfjax.train(small(), lambda w, n: free(w[0] - 2 * w[1], n), jnp.zeros((2, 3)), **plain)
    found, same_key = cfjax.train(
        small(),
        lambda w, n: free(w[0].real - 2 * w[0].imag, n),
        (jnp.zeros(3, complex), key),
        **plain,
    )
    assert abs(twins).min() > 0
    assert_allclose(found, twins[0] + 1j * twins[1])
    assert same_key == key


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:A file fixes the gains")
def test_an_optimiser_with_a_line_search():
    arguments = {"processing": "mr_bound", "objective": "proportional_fair", "held_out": 1}
    scenario = of_file("uplink", GAINS[0])
    cfjax.train(
        scenario, free, jnp.zeros(3), **arguments, optimizer=optax.lbfgs(), steps=15, out="out"
    )
    (row,) = rows("out/held_out.csv")
    assert float(row["yours"]) == pytest.approx(float(row["mr_bound+proportional_fair"]), rel=1e-3)


def test_the_fair_objective_is_the_weighted_geometric_mean():
    answer, weights = SimpleNamespace(rate=np.array([1.0, 8, 5])), np.array([3, 1.5, 0])
    assert_allclose(objectives.BUILT_IN["proportional_fair"].value(answer, weights), 2)
