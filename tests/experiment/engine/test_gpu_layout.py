"""A GPU's wide blocks, run on the CPU, and the plans made for GPUs that are not here."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine import plan
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.engine.plan import Needs, plan_batches
from cfjax.experiment.selftest import answers, workloads
from cfjax.experiment.setup import schema
from cfjax.experiment.training.examples import draw_examples
from cfjax.numerics import blocks
from cfjax.settings import TrainSettings
from tests.commands import TINY, TINY_KEYS, compose, job, refusal
from tests.engines import CPUS, Card, collect, text_of
from tests.reference.model import complex_normal
from tests.tiers import exhaustive

GPU = SimpleNamespace(platform="gpu")


@pytest.mark.ci
@pytest.mark.parametrize(
    ("keys", "block_bytes"),
    [
        ("M=9 K=5 tau=5 draws=19 schemes=[max_min,mr]", 40_000),
        exhaustive("M=9 K=5 tau=3 draws=150 schemes=[mmse+max_min]", 400_000),
        exhaustive(
            "experiment=user_centric_uplink M=9 N=2 K=6 tau=3 draws=141 schemes=[p_mmse,lp_mmse]",
            10**7,
        ),
        exhaustive("experiment=downlink M=9 K=5 tau=3 schemes=[max_min]", 10**4),
    ],
)
def test_wide_blocks_give_the_same_numbers(keys, block_bytes, monkeypatch):
    # Optimised, as a user's run is. Otherwise the kernels' shapes decide which float32 products
    # are fused with their sums, and on some CPUs that changes the last bit of a draw.
    level = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr("cfjax.experiment.engine.devices.compiler_options", lambda *_: level)
    the_job = job(*keys.split(), "side_m=200", "networks=2")
    narrow, wide = (Engine(the_job, CPUS, block_bytes=size) for size in (0, block_bytes))
    assert "lapack_zpotrf" in text_of(wide.lower())
    expected = collect(narrow, 2)
    for key, values in collect(wide, 2).items():
        assert_allclose(values, expected[key], rtol=1e-8, atol=1e-10, err_msg=key)


@pytest.mark.ci
@pytest.mark.parametrize(
    "name",
    [
        exhaustive("energy"),
        "user_centric_downlink",
        exhaustive("factory"),
        exhaustive("grant_free"),
        exhaustive("cellular"),
        exhaustive("train"),
    ],
)
def test_wide_blocks_give_the_self_tests_stored_answers(name, monkeypatch):
    monkeypatch.setenv("CFJAX_LAYOUT", "gpu")
    results = workloads.build_workload(name, "float64", True, CPUS, 10**7).run()
    assert max(x.largest for x in answers.compare(name, True, results).values()) < 1e-5


@pytest.mark.slow
def test_the_layout_of_a_gpu_gives_a_cpus_rates(monkeypatch):
    keys = TINY_KEYS | {"networks": 3}
    expected = cfjax.run(**keys).rate
    monkeypatch.setenv("CFJAX_LAYOUT", "gpu")
    assert Engine(job(**keys), CPUS)._program.block_bytes > 0
    assert_allclose(cfjax.run(**keys).rate, expected, rtol=1e-5)


def longest_loop(traced):
    return max(map(int, re.findall(r"length=(\d+)", str(traced.jaxpr))))


@pytest.mark.ci
def test_training_sizes_its_blocks_from_free_memory():
    keys = {"M": 9, "N": 2, "K": 4, "tau": 2, "draws": 2000}
    small, large = (
        workloads.Training("user_centric_uplink", keys, Memory(free, True)).step
        for free in (2 * 10**7, 10**10)
    )
    assert small.peak_bytes() <= 2 * 10**7 < large.peak_bytes() <= 10**10
    assert longest_loop(large.trace()) < longest_loop(small.trace())


@pytest.mark.ci
def test_a_scenario_sizes_its_blocks_from_free_memory_and_its_networks(monkeypatch):
    monkeypatch.setenv("CFJAX_LAYOUT", "gpu")
    monkeypatch.setattr("cfjax.experiment.engine.devices.usable_bytes", lambda *_: 10**10)

    def loop_over_draws(networks):
        scenario = cfjax.Scenario(M=16, K=4, tau=4, draws=9000, networks=networks)
        return longest_loop(
            jax.jit(lambda n: scenario.evaluate(scenario.network(n), "mr")).trace(0)
        )

    assert loop_over_draws(2) <= 10 < loop_over_draws(4000)


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:rule. 2 draws")
def test_a_run_with_a_users_rule_resumes_in_the_other_layout(monkeypatch):
    def rule(network):
        return network.gamma.sum(0).min() / network.gamma.sum(0)

    keys = TINY_KEYS | {"schemes": [rule], "precision": "float32", "out": "out"}
    first = cfjax.run(**keys, networks=2)
    monkeypatch.setenv("CFJAX_LAYOUT", "gpu")
    assert cfjax.run(**keys, networks=3).rate[:, :2].equals(first.rate)


def test_an_unknown_layout_is_refused(monkeypatch):
    monkeypatch.setenv("CFJAX_LAYOUT", "wide")
    assert "CFJAX_LAYOUT=wide is not known. Choose from: auto, gpu" in refusal(*TINY)


@pytest.mark.ci
def test_training_labels_are_solved_together():
    s = schema.parse(compose("M=6", "K=2", name="train"), TrainSettings)

    def labels(block_bytes):
        with blocks.with_block_bytes(block_bytes):
            loops = str(jax.make_jaxpr(lambda key: draw_examples(key, 7, s))(jax.random.key(0)))
            return "length=7" in loops, draw_examples(jax.random.key(0), 7, s).rate

    (one_by_one, expected), (still, found) = labels(0), labels(10**7)
    assert (one_by_one, still) == (True, False)
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.ci
def test_a_files_draws_come_for_all_networks_at_once():
    np.save("g.npy", 1e-5 * complex_normal(np.random.default_rng(0), 3, 6, 4, 2, 5))
    the_job = job("channels.path=g.npy", "tau=2", "K=4", "schemes=[mr]")
    assert Engine(the_job, [Card()], free_bytes=10**10).plan[1:3] == (1, 3)
    together = Engine(the_job, CPUS[:1], block_bytes=10**7)
    together.plan = plan.Plan(CPUS[:1], 1, 3, 3)
    expected = collect(Engine(the_job, CPUS), 3)
    for key, values in collect(together, 3).items():
        assert_allclose(values, expected[key], rtol=1e-5, atol=1e-8, err_msg=key)


def test_a_gpu_batch_is_one_wide_block_within_its_memory_and_about_a_minute():
    def planned(free, **needs):
        needs = Needs(10**7, 10**4, 10**6)._replace(**needs)
        return plan_batches(job("networks=100000").settings, [GPU, GPU], free, needs)

    assert planned(10**10)[1:] == (1, 1000, 2000, 1)
    assert planned(10**9).lanes == planned(2 * 10**9).shrunk().lanes == 100
    assert planned(10**10, moved_bytes=10**12).lanes == 10
    # If 48,000 networks could run at once, each card's 50,000 still make two equal batches.
    assert planned(10**12, moved_bytes=10**13 // 48_000).lanes == 25_000
    assert planned(10**10, uses_host=True).batch_size == 32
    assert planned(10**10, calls_back=True, calls_back_singly=True)[1:] == (16, 1, 32, 1)


@pytest.mark.parametrize(("networks", "least_bytes"), [(4, 10**9), (4000, 10**6)])
def test_few_networks_leave_the_gpus_memory_to_their_draws(networks, least_bytes):
    engine = Engine(
        job("M=16", "K=4", "tau=4", "draws=9000", "schemes=[mr]", f"networks={networks}"),
        [Card()],
        free_bytes=10**10,
    )
    assert least_bytes < engine._program.block_bytes < 10 * least_bytes
    assert engine.plan.lanes * engine.needs.peak_bytes <= 10**10
    assert engine.needs.peak_bytes > min(10**7, least_bytes / 2)


@pytest.mark.ci
def test_a_gpu_batch_that_took_too_long_is_narrowed(monkeypatch):
    engine = Engine(
        job("M=4", "K=2", "tau=2", "networks=100", "schemes=[mr]"), CPUS[:1], block_bytes=10**6
    )
    engine.plan = plan.Plan(CPUS[:1], 1, 40, 40)
    monkeypatch.setattr(
        engine, "_run_batch", lambda _, count: (({"x": np.zeros(count)}, []), 3.0 * count)
    )
    assert [len(batch["x"]) for _, batch in engine.run(0, 100, print)] == [40, *[10] * 6]
