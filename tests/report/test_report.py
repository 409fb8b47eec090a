import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

from cfjax import InputError, report
from cfjax.files.storage import atomic_write
from cfjax.report import access, bootstrap, figures
from cfjax.report.cdf import Curve
from cfjax.report.figure_pool import FigurePool
from cfjax.report.series import Series
from tests.commands import TINY, call, datasets, finish, rows, simulate, start, succeed
from tests.networks import DATA


def test_windowed_bootstrap_equals_resampling_whole_networks():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(300, 1)) + 0.2 * rng.normal(size=(300, 7))
    values[3] = np.nan
    levels = [0.5001, 0.0501]  # off the ties that rounding would decide
    found = bootstrap.quantiles([(values, level) for level in levels])
    assert_allclose([estimate.value for estimate in found], np.nanquantile(values, levels))
    rng = np.random.default_rng(0)
    picks = (values[rng.integers(300, size=300)] for _ in range(bootstrap.RESAMPLES))
    naive = np.array([np.nanquantile(pick, levels, method="inverted_cdf") for pick in picks])
    assert_allclose([estimate.resampled for estimate in found], naive.T)
    assert_allclose(found[0].interval(), np.quantile(naive[:, 0], [0.025, 0.975]))


def test_a_long_run_is_summarised_in_pieces_and_exactly(monkeypatch):
    rng = np.random.default_rng(2)
    values = rng.normal(size=(6000, 1)) + rng.normal(size=(6000, 4))
    requests = [(values, 0.5), (values, 0.05), (np.maximum(values, 0), 0.05)]
    whole = bootstrap.quantiles(requests)
    monkeypatch.setattr("cfjax.report.series._SAMPLE_NUMBERS", 4000)
    monkeypatch.setattr(bootstrap, "_HELD_NETWORKS", 1)
    pieces = [(Series(6000, lambda x=x: iter(np.array_split(x, 7))), q) for x, q in requests]
    assert len(pieces[0][0].sample()) == 1000
    for found, expected, request in zip(bootstrap.quantiles(pieces), whole, requests, strict=True):
        assert found.value == pytest.approx(np.quantile(*request), abs=1e-12)
        # A resample's quantile is interpolated between knots, which depend on the subsample.
        spread = expected.resampled.std()
        assert np.sqrt(np.mean((found.resampled - expected.resampled) ** 2)) <= 0.05 * spread


@pytest.mark.ci
def test_helpers_draw_and_warn_and_what_they_cannot_is_done_here():
    def figure(name, label):
        curves = {"": [Curve(label, 0, np.linspace(0, 1, 401))]}
        return functools.partial(figures._draw_cdf, Path(name).absolute(), curves, 1, "model")

    def draw_there(task, math_labels=False):
        pool.add([task], math_labels)
        pool._orders.join()

    pool = FigurePool()
    pool.start(2)
    draw_there(figure("theirs", "$x^$"), True)
    assert Path("theirs.pdf").exists()
    pool.add([figure(f"shared{i}", "b") for i in range(3)], False)
    with pytest.warns(UserWarning, match="not valid math"):
        pool.finish()
    assert len(list(Path().glob("*.p??"))) == 8
    draw_there(figure("theirs.png/inside", "a"))
    with pytest.raises(InputError, match="Cannot write"):
        pool.finish()
    os.killpg(pool._helper.pid, signal.SIGKILL)
    draw_there(figure("again", "a"))
    pool.finish()
    assert Path("again.png").exists()


@pytest.mark.ci
def test_helpers_spare_their_process_matplotlib_and_end_with_it():
    shutil.copyfile(DATA / "results_v1.h5", "results.h5")
    program = """
import os, pathlib, psutil, sys
from cfjax.experiment.commands.report_command import print_report
from cfjax.report.figure_pool import FIGURE_POOL
FIGURE_POOL.start(3)
print_report([pathlib.Path(".")], None)
print("matplotlib" in sys.modules, *(x.pid for x in psutil.Process().children(True)), flush=True)
os.kill(os.getpid(), 9)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    imported, *helpers = printed.splitlines()[-1].split()
    assert (imported, len(helpers)) == ("False", 3)
    assert len(list(Path().glob("*.pdf"))) == 5
    deadline = time.monotonic() + 60
    for helper in helpers:
        with contextlib.suppress(psutil.NoSuchProcess):
            while psutil.Process(int(helper)).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)


def test_a_figure_that_cannot_be_written_costs_no_other():
    def figure(name):
        with atomic_write(Path(name)) as file:
            file.write(b"drawn")

    Path("taken").touch()
    pool = FigurePool()
    pool.add([functools.partial(figure, x) for x in ("taken/a", "b", "taken/c", "d")], False)
    with pytest.raises(InputError, match=r"Cannot write taken.a"):
        pool.finish()
    assert Path("b").read_text() == Path("d").read_text() == "drawn"
    pool.finish()


def test_intervals_cover_the_truth_when_devices_are_alike():
    rng = np.random.default_rng(0)
    samples = [np.repeat(rng.normal(size=(80, 1)), 10, axis=1) for _ in range(200)]
    intervals = [e.interval() for e in bootstrap.quantiles([(values, 0.5) for values in samples])]
    assert 0.9 <= np.mean([low <= 0 <= high for low, high in intervals]) <= 0.99


def test_blocks_of_networks_give_the_intervals_of_single_networks(monkeypatch):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(5003, 1)) + rng.normal(size=(5003, 4))
    requests = [(values, 0.5), (values, 0.05), (np.maximum(values, 0), 0.05), (2 * values, 0.05)]
    in_blocks = bootstrap.quantiles(requests) + bootstrap.means([values])
    monkeypatch.setattr(bootstrap, "_MAX_UNITS", 10**6)
    singly = bootstrap.quantiles(requests) + bootstrap.means([values])
    for found, expected in zip(in_blocks, singly, strict=True):
        assert found.value == pytest.approx(expected.value, abs=1e-12)
        assert found.resampled.std() == pytest.approx(expected.resampled.std(), rel=0.1)
        assert (
            abs(found.resampled.mean() - expected.resampled.mean()) <= 0.2 * found.resampled.std()
        )
    assert_allclose(in_blocks[3].ratio_to(in_blocks[1]).interval(), 2)


def test_ratios_are_paired_and_one_network_has_no_interval():
    values = np.random.default_rng(0).uniform(1, 2, (50, 3))
    first, second = bootstrap.quantiles([(values, 0.5), (2 * values, 0.5)])
    assert_allclose(second.ratio_to(first).interval(), 2)
    assert np.isnan(bootstrap.quantiles([(values[:1], 0.5)])[0].interval()).all()


@pytest.mark.slow
def test_report_redraws_without_jax():
    shutil.copyfile(DATA / "results_v1.h5", "results.h5")
    program = """
import sys
from cfjax import report
from cfjax.experiment.commands.report_command import main
main()
report.load(".")
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program, "."], check=True)
    for name in "rate", "spectral_efficiency", "throughput", "energy_efficiency", "power_map":
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"{name}.pdf").read_bytes().startswith(b"%PDF")
    rate, row = datasets(".")["schemes/full_power/rate"], rows("table.csv")[0]
    assert float(row["median_rate_bit_s_hz"]) == pytest.approx(np.median(rate))
    assert float(row["likely_throughput_mbit_s"]) == pytest.approx(np.quantile(rate, 0.05) * 9.9)
    assert float(row["worst_rate_bit_s_hz"]) == pytest.approx(np.median(rate.min(1)))
    assert float(row["sum_rate_low"]) <= np.median(rate.sum(1)) <= float(row["sum_rate_high"])
    assert list(row).index("worst_gap") == 32  # where the first release has it
    assert float(row["median_spectral_efficiency_bit_s_hz"]) == pytest.approx(
        np.median(rate) * 0.99
    )


@pytest.mark.ci
def test_a_table_that_nobody_reads_is_no_fault_but_one_that_is_lost_is():
    unread = "reader, writer = os.pipe(); os.dup2(writer, 1)"  # the reader closes on exec
    for command in ["cfjax", *TINY, "networks=4", "out=run"], ["cfjax-report", "run"]:
        Path("run/rate.png").unlink(missing_ok=True)
        code, output = finish(start(*command, after=unread))
        assert (code, "pipe" in output) == (0, False)
        assert len(list(Path("run").glob("*.png"))) == 5
    full = "os.dup2(os.open('/dev/full', os.O_WRONLY), 1)"
    code, output = finish(start("cfjax-report", "run", after=full))
    assert code
    assert output.startswith("error: [Errno 28] No space left")


@pytest.mark.ci
def test_a_sweep_ends_with_all_figures_or_says_which_it_could_not_write():
    sweep = "cfjax", "-m", *TINY, "networks=4", "out=sweep"
    code, output = finish(start(*sweep, "seed=1,2,-1"))
    assert code == 1
    assert "seed=-1" in output.splitlines()[-1]
    pictures = list(Path("sweep").glob("*/*.png"))
    assert len(pictures) == 10
    for picture in pictures:
        picture.unlink()
    pictures[0].mkdir()
    code, output = finish(start(*sweep, "seed=1,2"))
    assert code == 1
    assert output.splitlines()[-1].startswith("error: Cannot write")
    assert pictures[0].name in output.splitlines()[-1]
    assert all(picture.is_file() for picture in pictures[1:])


@pytest.mark.ci
def test_a_sweep_survives_a_bad_job_resumes_and_is_reported():
    sweep = "-m", *TINY[2:], "M=0,6,7", "K=3,2", "networks=4", "out=sweep"
    ended = call("cfjax", *sweep)
    assert ended.failed
    assert "M=0 must be at least 1" in ended.err
    files = sorted(Path("sweep").glob("*/results.h5"))
    stamps = [file.stat().st_mtime_ns for file in files]
    assert len(files) == call("cfjax", *sweep, "batch_size=2").err.count("already complete") == 4
    assert stamps == [file.stat().st_mtime_ns for file in files]

    succeed("cfjax-report", "sweep")
    assert [(r["M"], r["K"]) for r in rows("sweep/sweep.csv")] == [
        (m, k) for m in "67" for k in "23"
    ]
    assert {path.name for path in Path("sweep").glob("*.png")} == {"sweep_M.png", "sweep_K.png"}
    rate = report.load("sweep").rate
    assert rate.dims == ("M", "K", "scheme", "network", "device")
    assert_allclose(
        rate.sel(M=6, K=2)[0, :, :2], datasets(files[0].parent)["schemes/full_power/rate"]
    )
    assert rate.sel(K=2, device=2).isnull().all()
    diagonal = report.load(files[0], files[3])
    assert (diagonal.M.values.tolist(), diagonal.K.values.tolist()) == ([6, 7], [2, 3])


@pytest.mark.ci
def test_parts_join_into_one_run():
    whole = simulate("whole", *TINY, "networks=12", "batch_size=4")
    succeed("cfjax", "-m", *TINY, "networks=4", "first_network=0,4,8", "out=parts")
    succeed("cfjax-report", "parts")
    assert rows("parts/table.csv") == rows("whole/table.csv")
    for data in report.load("parts"), report.load("parts", "whole"):
        assert np.array_equal(data.rate[0], whole["schemes/full_power/rate"])
    shutil.rmtree(next(Path("parts").glob("*first_network=4*")))
    with pytest.warns(UserWarning, match="Networks 4 to 7 are missing"):
        assert report.load("parts").network.size == 8


def test_labels_stay_text_and_throughput_is_never_negative():
    label = r"=1+$\bad{x$"
    keys = f"catalog.uplink.full_power.label='{label}'", "radio.coherence_symbols=1", "networks=1"
    ended = succeed("cfjax", *TINY, *keys, "out=run", figures=True)
    assert "no throughput" in ended.err
    assert not Path("run/throughput.png").exists()
    (row,) = rows("run/table.csv")
    assert (row["label"], row["median_throughput_mbit_s"]) == (f"'{label}", "")


def test_a_network_that_failed_does_not_lower_a_mean_error():
    missed = Series.from_array(np.array([[0.2, 0.4], [np.nan, np.nan], [0.4, 0.8]]))
    run = SimpleNamespace(series=lambda *_: missed)
    assert_allclose(access.mean_over_networks(run, "mr", "missed"), [0.3, 0.6])
