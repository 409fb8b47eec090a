"""Limits of containers and Slurm, a CUDA that fails, and the cache of programs."""

import os
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest
from omegaconf import OmegaConf

from cfjax import InputError
from cfjax.experiment.commands import launchers
from cfjax.experiment.engine import cache_keys, devices, limits, program, program_cache
from cfjax.experiment.engine.batching import Engine
from tests.commands import (
    TINY,
    assert_identical,
    command_refusal,
    finish,
    job,
    refusal,
    start,
    write,
)
from tests.engines import CPUS, Card, collect, compilations
from tests.tiers import by_tier


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    return os.environ


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/job/step", "g/job/step/memory.max": "max", "g/job/step/cpu.max": "max 100"}
        | {"g/job/memory.max": "9000", "g/job/memory.current": "5000", "g/job/cpu.max": "250 100"}
        | {"g/job/memory.stat": "anon 4000\ninactive_file 1000"},
        {
            "own": "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            "g/memory/memory.limit_in_bytes": "9000",
        }
        | {
            "g/memory/memory.usage_in_bytes": "5000",
            "g/memory/memory.stat": "total_inactive_file 1000",
        }
        | {"g/cpu,cpuacct/cpu.cfs_quota_us": "300", "g/cpu,cpuacct/cpu.cfs_period_us": "100"},
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups(files, monkeypatch):
    write(files)
    monkeypatch.setattr(limits, "_MEMBERSHIP", Path("own"))
    monkeypatch.setattr(limits, "_GROUPS", Path("g"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert (limits.free_bytes(), limits.core_count()) == (5000, 3)


def test_slurms_own_variables(environment):
    environment.update(SLURM_MEM_PER_CPU="1", SLURM_CPUS_ON_NODE="1")
    assert (limits.free_bytes(), limits.core_count()) == (0, 1)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_a_slurm_job_with_gpus_does_not_fall_back_to_the_cpu(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    assert "This Slurm job holds GPUs" in refusal(*TINY)
    assert devices.find_devices("cpu") == CPUS


FAILING = {
    "plugin": "def initialize():\n    raise RuntimeError('the driver is too old')",
    "backend": """from jax.extend import backend
def fail():
    raise RuntimeError('the driver is too old')
def initialize():
    backend.register_backend_factory('card', fail, priority=400, fail_quietly=False)""",
}


WITHOUT_A_GPU = pytest.mark.skipif(
    shutil.which("nvidia-smi") is not None, reason="starts JAX on a machine without a GPU"
)


@pytest.mark.ci
@WITHOUT_A_GPU
@pytest.mark.parametrize("stage", by_tier(FAILING, in_ci=["plugin"]))
def test_why_cuda_did_not_start_is_shown(stage):
    write({"jax_plugins/card.py": FAILING[stage]})
    sweep = "-m", *TINY, "device=gpu,auto,cpu", "schemes=[none]"  # each job ends before it compiles
    setup = "os.environ['PYTHONPATH'] = '.'; del os.environ['JAX_PLATFORMS']"
    text = finish(start("cfjax", *sweep, after=setup))[1]
    gpu, warning, *others = [x for x in text.splitlines() if "[HYDRA]" not in x][:4]
    assert "device=gpu, but CUDA did not start" in gpu
    assert warning.startswith("warning: CUDA did not start")
    assert ["the driver is too old" in line for line in (gpu, warning)] == [True, True]
    assert ["none is not a scheme" in line for line in others] == [True, True]


@pytest.mark.ci
def test_jax_is_set_up_before_a_users_file_runs():
    found = "jax.numpy.ones(1).dtype, jax.device_count('cpu')"
    write({"mine.py": f"import jax\nraise ValueError({found})"})
    text = finish(start("cfjax", *TINY, "+custom.x._target_=mine.x"))[1]
    assert f"(dtype('float64'), {limits.core_count()})" in text


def test_shares_of_a_gpu(environment):
    def share(*arguments):
        devices.configure(*arguments)
        return {key: x for key, x in environment.items() if key.endswith("MEM_FRACTION")}

    joblib = OmegaConf.create({"_target_": "x.JoblibLauncher", "n_jobs": 3})
    environment.pop("CFJAX_SWEEP_PROCESS", None)
    environment["XLA_PYTHON_CLIENT_MEM_FRACTION"] = "0.1"
    assert share(None, launchers.init_worker(joblib)) == {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.1"}
    assert share(0.2) == {"XLA_CLIENT_MEM_FRACTION": "0.2"}
    del environment["XLA_CLIENT_MEM_FRACTION"]
    each = share(None, launchers.init_worker(joblib))["XLA_CLIENT_MEM_FRACTION"]
    assert 0.5 < 3 * float(each) < 1  # the three jobs fit together, and use most of the card


@pytest.mark.parametrize("visible", [None, "2,3"])
def test_submitit_local_sees_the_gpus_that_its_sweep_saw(visible, environment):
    environment.pop("CUDA_VISIBLE_DEVICES", None)
    environment.update({"CUDA_VISIBLE_DEVICES": visible} if visible else {})
    launchers.export_sweep_env([])
    environment["CUDA_VISIBLE_DEVICES"] = ""  # as submitit does
    launchers.init_worker(OmegaConf.create({"_target_": "x.LocalLauncher", "gpus_per_node": None}))
    assert environment.get("CUDA_VISIBLE_DEVICES") == visible


@pytest.mark.parametrize("gpus", [None, 1])
def test_the_jobs_of_submitit_local_share_a_gpu(gpus, environment):
    environment.pop("XLA_PYTHON_CLIENT_PREALLOCATE")
    launchers.export_sweep_env(["-m", "M=8,16", "seed=range(3)", "schemes=[mr,mmse]", "out='a,b'"])
    launcher = OmegaConf.create({"_target_": "x.LocalLauncher", "gpus_per_node": gpus})
    assert 0.5 < 2 * 3 * launchers.init_worker(launcher) < 1  # all of the sweep's jobs run at once
    assert environment["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"


def program_on_path(name, script, monkeypatch):
    write({f"bin/{name}": f"#!/bin/sh\n{script}"})
    Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()))


@pytest.mark.ci
def test_slurm_that_is_missing_or_refuses(monkeypatch):
    sweep = "-m", "hydra/launcher=slurm", *TINY, "out=sweep"
    program_on_path("nothing", "", monkeypatch)
    assert "Without Slurm, use hydra/launcher=one_machine" in command_refusal(*sweep)
    program_on_path("srun", "", monkeypatch)
    program_on_path("sbatch", "echo invalid partition >&2; exit 1", monkeypatch)
    assert "invalid partition" in command_refusal(*sweep)


@pytest.mark.parametrize("stats", [None, {"bytes_in_use": 0}, {"bytes_limit": 0}])
def test_a_gpu_without_statistics_is_not_taken_for_the_host(stats, monkeypatch):
    gpu, warnings = SimpleNamespace(platform="gpu", memory_stats=lambda: stats), []
    program_on_path("nvidia-smi", '[ "$3" = --id=2,3 ] && echo 4000 && echo 2000', monkeypatch)
    monkeypatch.setenv("XLA_CLIENT_MEM_FRACTION", "0.5")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    assert (devices.free_bytes(gpu, warnings.append), warnings) == (1000 * 2**20, [])
    Path("bin/nvidia-smi").unlink()
    assumed_gb = devices.free_bytes(gpu, warnings.append) / 1e9
    assert 1 <= assumed_gb <= 8  # even a laptop's card has that much
    assert f"plans for {assumed_gb:g} GB" in warnings[0]


def test_several_gpus_are_planned_for_the_one_with_the_least_free_memory():
    def card(limit, in_use):
        stats = {"bytes_limit": limit, "bytes_in_use": in_use}
        return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)

    cards = [card(60e9, 0), card(24e9, 14e9), card(12e9, 0)]
    assert 9.5e9 < devices.usable_bytes(cards) < 10e9  # less the factorisations' workspace


@pytest.mark.exhaustive
@WITHOUT_A_GPU
def test_jax_platforms_cuda_without_a_gpu_is_refused_and_keeps_the_cpu_for_callbacks():
    keys = *TINY, "link=downlink", "schemes=[max_min]", "downlink.method=paper", "networks=1"
    sweep = "-m", *keys, "device=auto,cpu", "out=sweep"
    code, text = finish(start("cfjax", *sweep, after="os.environ['JAX_PLATFORMS'] = 'cuda'"))
    assert (code, "JAX_PLATFORMS=cuda, but JAX finds no GPU" in text) == (1, True)
    assert len(list(Path("sweep").glob("*device=cpu*/results.h5"))) == 1


def test_a_callback_is_refused_if_jax_was_started_without_the_cpu(monkeypatch):
    def only_cuda(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", only_cuda)
    with pytest.raises(InputError, match="JAX_PLATFORMS=cuda,cpu"):
        Engine(job(*TINY, "link=downlink", "schemes=[max_min]", "downlink.method=paper"), CPUS)


@pytest.mark.slow
def test_the_cache_skips_tracing_heals_notices_new_code_and_keeps_to_its_size(monkeypatch):
    traces, trace = [], program.Program._trace
    monkeypatch.setattr(program.Program, "_trace", lambda *x: traces.append(1) or trace(*x))

    def run(*keys):
        program_cache._recent.clear()  # as in a new process
        traces.clear()
        return collect(Engine(job(*TINY, *keys), CPUS, Path("cache")), 3)

    expected = run()
    assert traces
    changed = run("radio.uplink_mw=1", "side_m=99", "networks=5000", "seed=3")
    assert not traces
    assert (changed["schemes/full_power/rate"] != expected["schemes/full_power/rate"]).all()

    for entry in Path("cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    for traced in True, False:
        assert_identical(run(), expected)
        assert bool(traces) == traced

    monkeypatch.setattr(cache_keys, "_SOURCE", "edited")
    monkeypatch.setattr(program_cache, "MAX_DISK_BYTES", 1000)
    time.sleep(0.01)
    run()
    assert traces
    assert 0 < sum(entry.stat().st_size for entry in Path("cache").iterdir()) <= 1000


@pytest.mark.ci
def test_a_users_code_is_traced_every_time_and_compiled_when_it_changes(monkeypatch):
    monkeypatch.syspath_prepend(".")
    write({"edited.py": "share = 0.5\ndef rule(network):\n    return share + 0 * network.beta[0]"})
    keys = *TINY, "schemes=[x]", "+custom.x._target_=edited.rule"

    def power():
        program_cache._recent.clear()
        return collect(Engine(job(*keys), CPUS, Path("cache")), 1)["schemes/x/power"].max()

    assert power() == 0.5
    stored = {entry: entry.read_bytes() for entry in Path("cache").iterdir()}
    assert power() == 0.5
    assert {entry: entry.read_bytes() for entry in Path("cache").iterdir()} == stored
    monkeypatch.setattr("edited.share", 0.25)  # no file has changed
    assert power() == 0.25


def test_xla_takes_our_options_and_a_users_own_flags_win(environment):
    environment["XLA_FLAGS"] = ""
    options = devices.compiler_options(CPUS[0], simple_network=True)
    # A run would go on without its tuning, and silently, if XLA refused one of these.
    assert jax.jit(lambda x: 2 * x).lower(3.0).compile(options)(3.0) == 6
    assert options
    for name in options:
        environment["XLA_FLAGS"] = f"--{name}=their_value"
        assert devices.compiler_options(CPUS[0], simple_network=True).keys() == options.keys() - {
            name
        }


def test_with_many_draws_no_product_goes_to_the_library_that_holds_on_to_memory(environment):
    environment["XLA_FLAGS"] = ""
    square = jax.jit(lambda x: x @ x).lower(jax.numpy.ones((512, 512)))
    few, many = (
        "__ynn_fusion" in square.compile(devices.compiler_options(CPUS[0], draws=draws)).as_text()
        for draws in (200, 4096)
    )
    assert (few, many) == (jax.__version_info__ >= (0, 10), False)


def test_a_gpu_compiles_without_autotuning_unless_the_user_asks_for_it(environment):
    environment["XLA_FLAGS"] = ""
    options = devices.compiler_options(Card())
    assert options == {"xla_gpu_autotune_level": 0}
    assert jax.jit(lambda x: 2 * x).lower(3.0).compile(options)(3.0) == 6  # XLA knows the option
    environment["XLA_FLAGS"] = "--xla_gpu_autotune_level=4"
    assert devices.compiler_options(Card()) == {}


@pytest.mark.ci
def test_compiling_stores_no_source_paths_and_leaves_jax_as_it_was():
    program_cache._recent.clear()
    before = dict(jax.config.values)
    with compilations() as compiled:
        collect(Engine(job(*TINY, "schemes=[full_power]"), CPUS), 1)
    texts = [call.args[0].as_text(debug_info=True) for call in compiled.call_args_list]
    assert texts
    assert not any("networks.py" in text or "combining.py" in text for text in texts)
    assert jax.config.values == before
