import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfjax import InputError
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine import program_cache
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.plan import Plan
from cfjax.experiment.engine.sharding import sharded
from cfjax.experiment.training.fine_tuning import envelope_sinr
from tests.commands import TINY, assert_identical, compose, job, succeed
from tests.engines import CPUS, collect, compilations, text_of
from tests.tiers import ci, exhaustive

pytestmark = pytest.mark.vectorised


@pytest.mark.ci
def test_results_depend_on_neither_batch_size_nor_passes_nor_threads_nor_devices(monkeypatch):
    keys = *TINY, "schemes=[max_min_rm]", "networks=37"
    whole = Engine(job(*keys), CPUS)
    assert (len(whole.plan.devices), whole.plan.threads) == (1, 2)
    expected = collect(whole, 37)
    monkeypatch.setattr("cfjax.experiment.engine.plan._MOST_THREADS", 1)
    split = Engine(job(*keys), CPUS)
    assert (len(split.plan.devices), split.plan.threads) == (2, 1)
    assert_identical(collect(split, 37), expected)
    assert_identical(collect(Engine(job(*keys, "batch_size=5"), CPUS[:1]), 37), expected)
    monkeypatch.setattr("cfjax.experiment.engine.plan._CPU_PASS_BYTES", 1)
    small = Engine(job(*keys, "batch_size=21"), CPUS[:1])
    assert (small.plan.slots, small.plan.batch_size) == (16, 21)
    assert_identical(collect(small, 37), expected)


@given(*(st.integers(1, most) for most in (3, 9, 4, 5, 200)))
def test_passes_hold_each_network_once_and_give_every_thread_work(
    devices, blocks, lanes, threads, count
):
    layout = Plan(CPUS[:1] * devices, blocks, lanes, count, threads)
    passes = layout.passes(count)
    held = [x.start + at.networks[at.slots] for x in passes for at in [layout.assign_slots(len(x))]]
    assert np.concatenate(held).tolist() == list(range(count))
    assert all(len(x) % lanes == 0 for x in passes[:-1])
    assert len(Plan(CPUS[:1], blocks, lanes, 0, threads).passes(threads * lanes)) == threads


def test_each_piece_compiles_once_even_with_a_short_last_batch():
    program_cache._recent.clear()
    with compilations() as compiled:
        engine = Engine(job(*TINY, "networks=37", "batch_size=16"), CPUS)
        sizes = [len(batch["schemes/full_power/rate"]) for _, batch in engine.run(0, 37, print)]
    assert (sizes, compiled.call_count) == ([16, 16, 5], 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "error",
    [
        jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory"),
        ci(ValueError("RESOURCE_EXHAUSTED: while trying to allocate 8 bytes")),
        ci(jax.errors.JaxRuntimeError("INTERNAL: Failed to allocate 8 bytes")),
    ],
)
def test_out_of_memory_halves_the_batch(error, monkeypatch):
    keys = *TINY, "networks=64", "batch_size=64"
    expected, compile_, notes = collect(Engine(job(*keys), CPUS), 64), Engine.compile, []

    def small_device(engine, rows=None):
        if engine.plan.slots * engine.plan.threads > room:
            raise error
        return compile_(engine, rows)

    monkeypatch.setattr(Engine, "compile", small_device)
    room = 32
    assert_identical(collect(Engine(job(*keys), CPUS), 64, notes.append), expected)
    assert notes == ["Out of memory: going on with batches of 32."]
    assert "going on with batches of 32" in succeed("cfjax", *keys, "device=cpu", "out=run").err
    room = 0
    with pytest.raises(InputError, match="Out of memory on a single network"):
        collect(Engine(job(*keys), CPUS), 64)


def batch_sizes(monkeypatch, seconds_a_network, *keys):
    """Return the engine, and its first batches on a device that takes that long for a network."""
    engine = Engine(job(*TINY, *keys), CPUS)

    def run_batch(_, count):
        datasets, faults = {"x": np.zeros(count)}, []
        return (datasets, faults), seconds_a_network * count

    monkeypatch.setattr(engine, "_run_batch", run_batch)
    batches = itertools.islice(engine.run(0, 10**6, print), 5)
    return engine, np.array([len(batch["x"]) for _, batch in batches])


@pytest.mark.parametrize(
    ("seconds_a_network", "keys"),
    [(0.2, []), (0.05, []), (10, ["+custom.x._target_=hosted.scheme"])],
)
def test_checkpoints_come_within_a_minute_but_not_all_the_time(
    seconds_a_network, keys, monkeypatch
):
    Path("hosted.py").write_text("import cfjax\nscheme = cfjax.schemes.on_host(lambda n: 1)")
    monkeypatch.syspath_prepend(".")
    seconds = seconds_a_network * batch_sizes(monkeypatch, seconds_a_network, *keys)[1]
    assert seconds[0] < seconds[-1]  # the first batch has not been timed, so it is small
    assert 15 <= seconds[-1] == seconds.max() <= 60


def test_quick_batches_grow_to_what_memory_allows_and_a_given_size_stays(monkeypatch):
    engine, sizes = batch_sizes(monkeypatch, 1e-6)
    assert sizes[0] < sizes[1] < sizes[-1] == engine.plan.batch_size
    assert (batch_sizes(monkeypatch, 9, "batch_size=50")[1] == 50).all()


def test_device_choice():
    assert hardware.find_devices("cpu") == CPUS
    if jax.default_backend() == "cpu":
        assert hardware.find_devices("auto") == CPUS
        with pytest.raises(InputError, match="cuda extra"):
            hardware.find_devices("gpu")


def faults_on_cuda(pieces):
    text = text_of(pieces)
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products
    reduced = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    return reduced + re.findall(r"custom_call @\w*(?:callback|lapack)\w*", text)


@pytest.mark.ci
@pytest.mark.parametrize(
    "overrides",
    [
        ["link=uplink", "tau=9", "propagation.shadowing=correlated"],
        exhaustive(["link=uplink", "K=70", "tau=70", "uplink.admission=greedy", "uplink.drop=1"]),
        ["link=downlink", "tau=2", "propagation.model=urban_microcell", "wrap=false"],
        exhaustive(["link=downlink", "pilots.kind=orthogonal", "pilots.assignment=greedy"]),
    ],
)
def test_every_scheme_lowers_for_cuda_at_full_precision(overrides):
    schemes = ",".join(compose().catalog[overrides[0].removeprefix("link=")])
    engine = Engine(
        job(*TINY, *overrides, f"schemes=[{schemes}]", "precision=float32"), CPUS, block_bytes=2**24
    )
    assert faults_on_cuda(engine.lower(lowering_platforms=("cuda",))) == []


@pytest.mark.ci
@pytest.mark.parametrize("link", ["uplink", exhaustive("downlink")])
def test_user_centric_schemes_lower_for_cuda_at_full_precision(link):
    keys = f"experiment=user_centric_{link}", "schemes=[p_mmse+sum_rate,lp_mmse+max_min]", "M=30"
    engine = Engine(job(*keys, f"{link}.bound=genie", "precision=float32"), CPUS, block_bytes=2**28)
    assert faults_on_cuda(engine.lower(lowering_platforms=("cuda",))) == []


def test_the_training_gradient_lowers_for_cuda():
    beta = np.ones((4, 2), np.float32)
    traced = jax.jit(jax.grad(envelope_sinr, 2)).trace(beta, beta, beta[:, 0], 1.0)
    assert faults_on_cuda([traced.lower(lowering_platforms=("cuda",))]) == []


def test_the_cuda_check_sees_callbacks_and_reduced_products():
    def careless(x):
        return jax.pure_callback(np.sin, x, x @ x)

    traced = jax.jit(careless).trace(np.eye(2, dtype=np.float32))
    # Lowered for the device at hand: without a GPU, a callback cannot be lowered for CUDA at all.
    assert len(faults_on_cuda([traced.lower()])) == 2


@pytest.mark.parametrize("lanes", [1, 2])
def test_sharded_rows_may_return_constants_and_unused_rows_are_zero(lanes):
    program = sharded(lambda row, scale: (row * scale, 7), jax.devices()[:1], lanes)
    products, constants = program(np.arange(1, 7), 10, np.array([4 // lanes], np.int32))
    assert products.tolist() == [10, 20, 30, 40, 0, 0]
    assert constants.tolist() == [7, 7, 7, 7, 0, 0]
