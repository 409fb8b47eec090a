import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from cfjax import InputError
from cfjax.engine import hardware
from cfjax.engine.batching import Engine
from cfjax.engine.plan import plan_batches
from cfjax.learning.fine_tuning import envelope_sinr
from tests.commands import TINY, assert_identical, compose, job, succeed

CPUS = jax.devices("cpu")


def collect(engine, count, notify=print):
    batches = [batch for _, batch in engine.run(0, count, notify)]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def test_results_depend_on_neither_batch_size_nor_devices():
    keys = *TINY, "schemes=[max_min_rm]", "networks=37"
    whole = Engine(job(*keys), CPUS)
    assert len(whole.plan.devices) == 2
    assert_identical(collect(whole, 37), collect(Engine(job(*keys, "batch_size=5"), CPUS[:1]), 37))


def test_one_compilation_even_with_a_short_last_batch(caplog):
    with jax.log_compiles():
        engine = Engine(job(*TINY, "networks=37", "batch_size=16"), CPUS)
        sizes = [len(batch["schemes/full_power/rate"]) for _, batch in engine.run(0, 37, print)]
    assert sizes == [16, 16, 5]
    assert caplog.text.count("Finished XLA compilation") == 1


def test_out_of_memory_halves_the_batch(monkeypatch):
    keys = *TINY, "networks=64", "batch_size=64"
    expected, compile_, notes = collect(Engine(job(*keys), CPUS), 64), Engine.compile, []

    def small_device(engine, rows):
        if engine.plan.slots > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile_(engine, rows)

    monkeypatch.setattr(Engine, "compile", small_device)
    room = 32
    assert_identical(collect(Engine(job(*keys), CPUS), 64, notes.append), expected)
    assert notes == ["Out of memory: going on with batches of 32."]
    assert "going on with batches of 32" in succeed("cfjax", *keys, "device=cpu", "out=run").err
    room = 0
    with pytest.raises(InputError, match="Out of memory on a single network"):
        collect(Engine(job(*keys), CPUS), 64)


def test_a_gpu_batch_is_one_wide_block_sized_by_its_memory():
    def plan(limit):
        stats = {"bytes_limit": limit, "bytes_in_use": 0}
        gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        return plan_batches(job("networks=100000"), [gpu, gpu], 10**7, 10**4)

    assert (plan(10**10).blocks, plan(10**10).lanes, plan(10**10).batch_size) == (1, 500, 1000)
    assert plan(10**9).lanes == plan(2 * 10**9).halved().lanes == 50


def test_device_choice():
    assert hardware.find_devices("cpu") == CPUS
    if jax.default_backend() == "cpu":
        assert hardware.find_devices("auto") == CPUS
        with pytest.raises(InputError, match="cuda extra"):
            hardware.find_devices("gpu")


def faults_on_cuda(lowered):
    text = lowered.as_text()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products
    reduced = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    return reduced + re.findall(r"custom_call @\w*(?:callback|lapack)\w*", text)


@pytest.mark.parametrize(
    "overrides",
    [
        ["link=uplink", "tau=9", "propagation.shadowing=correlated"],
        ["link=uplink", "K=70", "tau=70", "uplink.admission=greedy", "uplink.drop=1"],
        ["link=downlink", "tau=2", "propagation.model=urban_microcell", "wrap=false"],
        ["link=downlink", "pilots.kind=orthogonal", "pilots.assignment=greedy"],
    ],
)
def test_every_scheme_lowers_for_cuda_at_full_precision(overrides):
    schemes = ",".join(compose().catalog[overrides[0].removeprefix("link=")])
    engine = Engine(job(*TINY, *overrides, f"schemes=[{schemes}]", "precision=float32"), CPUS)
    assert faults_on_cuda(engine.lower(lowering_platforms=("cuda",))) == []


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_user_centric_schemes_lower_for_cuda_at_full_precision(link):
    keys = f"experiment=user_centric_{link}", "schemes=[p_mmse+sum_rate,lp_mmse+max_min]", "M=30"
    engine = Engine(job(*keys, f"{link}.bound=genie", "precision=float32"), CPUS)
    assert faults_on_cuda(engine.lower(lowering_platforms=("cuda",))) == []


def test_the_training_gradient_lowers_for_cuda():
    beta = np.ones((4, 2), np.float32)
    traced = jax.jit(jax.grad(envelope_sinr, 2)).trace(beta, beta, beta[:, 0], 1.0)
    assert faults_on_cuda(traced.lower(lowering_platforms=("cuda",))) == []


def test_the_cuda_check_sees_callbacks_and_reduced_products():
    def careless(x):
        return jax.pure_callback(np.sin, x, x @ x)

    traced = jax.jit(careless).trace(np.eye(2, dtype=np.float32))
    # Lowered for the device at hand: without a GPU, a callback cannot be lowered for CUDA at all.
    assert len(faults_on_cuda(traced.lower())) == 2
