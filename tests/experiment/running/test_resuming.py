"""Real processes, really killed."""

import shutil
import signal
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

from cfjax import report
from cfjax.files import checkpoints
from cfjax.files.locks import locked
from tests.commands import (
    TINY,
    assert_identical,
    command_refusal,
    datasets,
    finish,
    refusal,
    simulate,
    start,
    succeed,
    write,
)
from tests.networks import DATA
from tests.tiers import exhaustive

pytestmark = [pytest.mark.slow, pytest.mark.vectorised]  # as the real processes are

LONG = [*TINY, "networks=160", "batch_size=8"]
# Background shells ignore Ctrl-C.
SETUP = "signal.signal(signal.SIGINT, signal.SIG_DFL); os.environ['PYTHONPATH'] = 'hook'"
# A run that went on could pass the moment, or end, before its signal came.
HALT = """import pathlib, sys, time
def halt(event, arguments):
    if event == {event!r} and pathlib.Path(str(arguments[0])).match({file!r}):
        pathlib.Path("halted").touch()
        for _ in range(3000):
            time.sleep(0.1)
sys.addaudithook(halt)"""


def parts():
    return list(Path("run/checkpoints").glob("*.npz"))


def wait_for(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.ci
def test_a_run_killed_at_several_moments_ends_like_an_unbroken_one():
    expected = simulate("whole", *LONG)
    moments = [  # the signal and exit code; what the run is about to do; its finished batches
        (signal.SIGKILL, -9, "open", ".*.npz.partial", 0),
        (signal.SIGINT, 130, "open", ".*024-*.partial", 3),
        (signal.SIGTERM, 143, "os.rename", ".*048-*.partial", 6),
        (signal.SIGKILL, -9, "os.rename", ".*072-*.partial", 9),
        (signal.SIGKILL, -9, "os.rename", ".results.h5.partial", 20),
    ]
    for how, code, event, file, kept in moments:
        write({"hook/sitecustomize.py": HALT.format(event=event, file=file)})
        process = start("cfjax", *LONG, "out=run", after=SETUP)
        wait_for(Path("halted").exists, process)
        process.send_signal(how)
        returned, text = finish(process)
        assert returned == code
        assert code < 0 or "same command with out=" in text
        assert len(parts()) == kept
        assert not Path("run/results.h5").exists()
        Path("halted").unlink()
        shutil.rmtree("hook")
    assert "holds a different run: seed was 0" in refusal(*LONG, "seed=1", "out=run")

    damaged = sorted(parts())[-3]
    damaged.write_bytes(damaged.read_bytes()[:500])
    assert "Resuming after 136 networks" in succeed("cfjax", *LONG, "out=run").err
    assert_identical(datasets("run"), expected)
    assert not Path("run/checkpoints").exists()


@pytest.mark.ci
def test_a_report_that_is_stopped_says_so_and_can_be_made_again():
    simulate("run", *TINY, "networks=8")
    Path("run/table.csv").unlink()
    write({"hook/sitecustomize.py": HALT.format(event="os.rename", file=".table.csv.partial")})
    process = start("cfjax-report", "run", after=SETUP)
    wait_for(Path("halted").exists, process)
    process.send_signal(signal.SIGINT)
    assert finish(process) == (130, "\nStopped. The stored results are untouched.\n")
    succeed("cfjax-report", "run")
    assert {path.name for path in Path("run").glob("*table*")} == {"table.csv", "table.tex"}


@pytest.mark.ci
@pytest.mark.parametrize("limit", [1000, exhaustive(30_000)], ids=["checkpoint", "results"])
def test_a_full_disk_loses_nothing(limit):
    keys = *TINY, "networks=800", "batch_size=8"
    expected = simulate("whole", *keys)
    simulate("run", *keys, "networks=16")
    before = Path("run/results.h5").read_bytes()

    fill = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    code, text = finish(start("cfjax", *keys, "out=run", after=fill))
    assert code == 1
    assert "Cannot write" in text
    assert Path("run/results.h5").read_bytes() == before
    assert len(parts()) == (98 if limit > 1000 else 0)
    assert_identical(simulate("run", *keys), expected)


def test_nothing_is_overwritten_unless_asked():
    np.save("site.npy", np.full((6, 3), 1e-10))
    keys = *TINY, "gains.path=site.npy", "gains.unit=linear", "networks=8", "out=run"
    succeed("cfjax", *keys)
    before = Path("run/results.h5").read_bytes()
    assert "draws was 2 and is now 3" in refusal(*keys, "draws=3")
    assert "already holds 8 networks" in refusal(*keys, "networks=4")
    assert "GB is free" in refusal(*keys, "N=10000000", "draws=17", "overwrite=true")
    with locked(Path("run")):
        code, text = finish(start("cfjax", *keys, "overwrite=true"))
    assert (code, "Another live process" in text) == (1, True)
    np.save("site.npy", np.full((6, 3), 2e-10))
    assert "the content of gains.path has changed" in refusal(*keys)
    assert Path("run/results.h5").read_bytes() == before
    succeed("cfjax", *keys, "overwrite=true")
    assert Path("run/results.h5").read_bytes() != before


@pytest.mark.ci
@pytest.mark.parametrize("launcher", ["one_machine", exhaustive("submitit_local")])
def test_launchers_split_a_run(launcher):
    whole = simulate("whole", *TINY, "networks=16", "batch_size=8")
    sweep = "-m", f"hydra/launcher={launcher}", *TINY, "networks=8", "first_network=0,8,-1"
    code, text = finish(start("cfjax", *sweep, "out=parts"))
    assert code == 1
    assert "first_network=-1 must be 0 or more" in text
    assert np.array_equal(report.load("parts").rate[0], whole["schemes/full_power/rate"])


def test_the_slurm_config_asks_for_a_gpu_and_requeues():
    text = succeed("cfjax", "hydra/launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher").out
    for line in "SlurmLauncher", "gpus_per_node: 1", "max_num_timeout: 20", "requeue: true":
        assert line in text


@pytest.mark.ci
def test_the_workers_of_a_sweep_end_with_it():
    sweep = "-m", "hydra/launcher=one_machine", *TINY, "batch_size=8", "networks=1e7", "seed=1,2"
    process = start("cfjax", *sweep, "out=sweep")

    def first_batches():
        return list(Path("sweep").glob("*/checkpoints/0000000000-*.npz"))

    wait_for(lambda: len(first_batches()) == 2, process)
    process.terminate()
    assert finish(process)[0] == 143  # its pipe closes only when the workers are gone too
    assert sorted(checkpoints._read_part(path)[0]["seed"] for path in first_batches()) == [1, 2]
    for path in first_batches():
        with locked(path.parents[1]):
            pass


def test_a_checkpoint_of_the_first_release_under_an_old_numpy():
    shutil.copytree(DATA / "run_v1/stopped/checkpoints", "checkpoints")
    (path,) = Path("checkpoints").iterdir()
    with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, False)
    assert all(key.startswith(("schemes/", "inputs/")) for key in checkpoints._read_part(path)[1])


def test_a_stopped_run_computes_only_what_is_missing_or_damaged(monkeypatch):
    keys = *TINY, "networks=40", "batch_size=8"
    expected = simulate("whole", *keys)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints.RunFolder, "finish", lambda _: sys.exit("killed"))
        command_refusal(*keys, "out=run")
    assert "seed was 0" in refusal(*keys, "seed=1", "out=run")
    damaged = sorted(parts())[3]
    damaged.write_bytes(damaged.read_bytes()[:500])
    assert "Resuming after 24 networks" in succeed("cfjax", *keys, "out=run").err
    assert_identical(datasets("run"), expected)
    assert not Path("run/checkpoints").exists()
