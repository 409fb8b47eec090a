"""A second process meets a warm cache, and loads its programs without lowering them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

from cfjax.experiment.engine import libraries, program_cache
from cfjax.experiment.engine.batching import Engine
from tests.commands import TINY, assert_identical, datasets, job
from tests.engines import CPUS, collect
from tests.tiers import by_tier

PRESETS = sorted(path.stem for path in Path(__file__).parents[3].glob("configs/experiment/*.yaml"))
# With τ > K the estimator calls LAPACK.
SIZE = "M=6", "K=3", "tau=4", "draws=2", "networks=2"
# These presets' own values need more APs.
FITTED_TO_SIZE = {
    "factory": ["ap_layout=random"],
    "architectures": ["variants.groups16.groups.count=6"],
}
# The command without its figures. It prints how often it traced, and the libraries' threads.
COMMAND = """
import json, sys, threadpoolctl
from unittest import mock
from cfjax.experiment.commands import run_command
from cfjax.experiment.engine import chain, program

traces, threads, trace, call = [], [], program.Program._trace, chain.Chain.__call__
def watched(*arguments):
    found = call(*arguments)
    threads.extend(x["num_threads"] for x in threadpoolctl.threadpool_info())
    return found
chain.Chain.__call__ = watched
program.Program._trace = lambda *arguments: traces.append(1) or trace(*arguments)
run_command.start_drawing_helpers = lambda: None
with mock.patch("cfjax.report.output.figure_tasks", return_value=[]):
    run_command.main()
print(json.dumps([len(traces), max(threads)]))
"""


def command(*keys):
    """Run with none of the tests' settings for JAX and XLA, and with a cache of its own."""
    own = {k: x for k, x in os.environ.items() if not k.startswith(("JAX_", "XLA_FLAGS"))}
    own |= {"XDG_CACHE_HOME": os.path.abspath("home"), "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, *keys], capture_output=True, text=True, env=own
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.slow
@pytest.mark.parametrize("preset", by_tier(PRESETS, in_ci=["fig7_graph"]))
def test_every_preset_runs_twice(preset):
    keys = f"experiment={preset}", *SIZE, *FITTED_TO_SIZE.get(preset, [])
    assert command(*keys, "out=first")[0] > 0
    assert command(*keys, "out=second") == [0, 1]
    assert_identical(datasets("second"), datasets("first"))


@pytest.mark.ci
def test_a_run_that_calls_lapack_resumes_with_its_threads_limited():
    keys = *SIZE, "schemes=[full_power]", "propagation.shadowing=correlated"
    command(*keys, "networks=4", "out=whole")
    command(*keys, "out=run")
    assert command(*keys, "networks=4", "out=run") == [0, 1]
    assert_identical(datasets("run"), datasets("whole"))


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_the_libraries_of_linear_algebra_are_set_up(platform):
    def algebra(x):
        parts = jnp.linalg.eigh(x), jnp.linalg.svd(x), jnp.linalg.qr(x), jnp.linalg.eig(x)
        return parts, jnp.linalg.inv(x), jax.lax.top_k(x, 1)

    lowering = {"lowering_platforms": (platform,)}
    called = libraries.called_by(jax.jit(algebra).trace(jnp.eye(3)).lower(**lowering).as_text())
    assert {"cpu": "lapack", "cuda": "cusolver"}[platform] in called
    assert libraries.set_up(called, CPUS[0], **lowering)
    assert not libraries.set_up(called | {"other"}, CPUS[0], **lowering)


@pytest.mark.ci
def test_a_program_with_an_unknown_library_is_lowered_again(monkeypatch):
    def traces():
        program_cache._recent.clear()
        engine = Engine(job(*TINY, "propagation.shadowing=correlated"), CPUS, Path("cache"))
        found, traced = [], engine._program.trace_pieces
        engine._program.trace_pieces = lambda rows: found.append(1) or traced(rows)
        collect(engine, 1)
        return len(found)

    assert [traces(), traces()] == [1, 0]
    monkeypatch.setattr(libraries, "_TINY_CALLS", ())
    assert traces() == 1
