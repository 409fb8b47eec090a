import signal
import subprocess
import sys
from pathlib import Path

import hydra
import jax
import numpy as np
import pytest
import xarray
from hydra.core.global_hydra import GlobalHydra
from matplotlib.figure import Figure

import cfjax
from cfjax import InputError, report
from tests.commands import TINY, TINY_KEYS, simulate
from tests.tiers import exhaustive


@pytest.mark.slow
def test_it_gives_the_commands_numbers_and_writes_nothing():
    keys = {"networks": np.int64(4), "first_network": 2, "save_inputs": True}
    data = cfjax.run(**TINY_KEYS, **keys, radio={"uplink_mw": 50}, **{"radio.pilot_mw": 5})
    assert list(Path().iterdir()) == []
    same = "networks=4", "first_network=2", "save_inputs=true", "radio.uplink_mw=50"
    simulate("run", *TINY, *same, "radio.pilot_mw=5")
    xarray.testing.assert_identical(data.assign_attrs(out="run"), report.load("run", inputs=True))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"M": 0}, "M=0 must be at least 1"),
        ({"netwroks": 3}, "Did you mean networks"),
        ({"radio": {"pilots_mw": 3}}, "Did you mean radio.pilot_mw"),
        ({"radio": 3}, "radio is a section"),
        ({"M": {"a": 1}}, "M=.* must be a whole number"),
        ({"schemes": {"a": 1}}, "schemes must be a list"),
        ({"experiment": "fig5"}, "Choose from: architectures, cellular, downlink"),
        ({"experiment": "fig6", "side_m": 5}, "Set variants.small.side_m"),
        ({"config_dir": "nowhere"}, "no such folder"),
        ({"schemes": [lambda network: 1]}, "has no name of its own"),
        ({"custom": {"a": 3}}, "names no function"),
        ({"custom": [len]}, "custom is a builtin_function"),
        ({"custom": {"a": {"_target_": len, "x": object()}}}, "functools.partial"),
        ({"custom": {"a": lambda network, x: x}}, "missing a required argument: 'x'"),
        ({"combiners": {"a": lambda network: 0}}, "must take network, g_hat, eta"),
        ({"experiment": "downlink", "combiners": {"a": len}}, "for the uplink"),
        ({"pilots": {"assignment": len}}, "needs pilots.kind=orthogonal"),
        ({"out": __file__}, "Cannot write"),
    ],
)
def test_bad_input_raises(keys, message):
    with pytest.raises(InputError, match=message):
        cfjax.run(**keys)


@pytest.mark.ci
def test_it_leaves_the_process_as_it_found_it():
    program = f"""
import os, signal, jax, cfjax
jax.config.update("jax_threefry_partitionable", False)
def state():
    handlers = [signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM)]
    return dict(jax.config.values), handlers, dict(os.environ), jax.numpy.ones(1).dtype
run = cfjax.run
before = state()
first = run(**{TINY_KEYS}, networks=40, gpu_memory_fraction=0.1)
try:
    run(**{TINY_KEYS}, custom={{"bad": lambda network: 1 / 0}})
except cfjax.InputError:
    assert state() == before
    assert len(jax.devices("cpu")) == 1
    print(float(first.rate.sum()))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with hydra.initialize(version_base="1.3"), jax.enable_x64(False):
        theirs = GlobalHydra.instance().hydra
        assert float(done.stdout) == float(cfjax.run(**TINY_KEYS, networks=40).rate.sum())
        assert GlobalHydra.instance().hydra is theirs
    assert jax.config.jax_enable_x64


def printed_by(program):
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.ci
@pytest.mark.parametrize("use", [exhaustive("work()"), "jax.numpy.ones(3).sum()"])
def test_a_forked_pool_works_until_jax_has_started_and_then_names_spawn(use):
    program = f"""
import multiprocessing, jax, cfjax
def work():
    try:
        return cfjax.run(**{TINY_KEYS}, networks=2).rate.shape
    except cfjax.InputError as error:
        return error
def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(work).get(60))
forked()
{use}
forked()
"""
    before, after = printed_by(program).splitlines()
    assert before == "(1, 2, 3)"
    assert 'get_context("spawn")' in after


@pytest.mark.ci
def test_calls_that_overlap_on_threads_leave_the_process_as_it_was():
    program = f"""
import threading, concurrent.futures, jax, numpy, threadpoolctl, cfjax
from hydra.core.global_hydra import GlobalHydra
def state():
    threads = [x["num_threads"] for x in threadpoolctl.threadpool_info()[:1]]
    return dict(jax.config.values), GlobalHydra.instance().is_initialized(), threads
def work(rule):
    custom = {{"mine": cfjax.schemes.on_host(rule)}}
    return cfjax.run(**{TINY_KEYS}, networks=1, custom=custom).rate
def meeting(number):
    def rule(network):
        together.wait(60)
        if number:  # the others outlive the first
            futures[0].result(60)
        return numpy.ones(3)
    return rule
cfjax.run, cfjax.schemes
before, together = state(), threading.Barrier(3)
with concurrent.futures.ThreadPoolExecutor(3) as pool:
    futures = [pool.submit(work, meeting(number)) for number in range(3)]
alone = work(lambda network: numpy.ones(3))
print(state() == before, all(future.result().equals(alone) for future in futures))
"""
    assert printed_by(program) == "True True\n"


@pytest.mark.ci
def test_ctrl_c_ends_a_script_without_a_crash():
    program = f"""
import os, signal, cfjax
from cfjax.experiment.engine.chain import Chain
signal.signal(signal.SIGINT, signal.default_int_handler)
call, passes = Chain.__call__, iter(range(10**6))
def interrupted(*arguments):
    if next(passes) == 0:
        os.kill(os.getpid(), signal.SIGINT)
    for _ in range(500):  # still inside XLA when the script ends
        found = call(*arguments)
    return found
Chain.__call__ = interrupted
cfjax.run(**{TINY_KEYS}, networks=1000)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr.endswith("KeyboardInterrupt\n")
    assert done.returncode == -signal.SIGINT


def test_cautions_are_warnings_every_time():
    for _ in range(2):
        with pytest.warns(UserWarning, match="no time for data"):
            cfjax.run(**TINY_KEYS, networks=4, radio={"coherence_symbols": 2})


def test_cdfs_are_drawn_with_labels_as_text():
    label = r"_$\bad{x$"
    data = cfjax.run(**TINY_KEYS, networks=4, catalog={"uplink": {"full_power": {"label": label}}})
    axes = report.plot_cdf(data, "throughput", Figure().add_subplot())
    assert np.isin(axes.lines[0].get_xdata(), data.throughput).all()
    assert axes.lines[0].get_xdata()[200] == np.sort(data.throughput, axis=None)[5]
    report.plot_cdf(data.sel(scheme="full_power").drop_attrs(), "throughput", axes)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [label, "full_power"]
    assert axes.lines[0].get_color() != axes.lines[1].get_color()
    axes.figure.savefig("cdf.png")
    with pytest.raises(InputError, match=r"data.sel\({'M': 6}\)"):
        report.plot_cdf(data.expand_dims(M=[6, 7]))
    with pytest.raises(InputError, match="Choose from"):
        report.plot_cdf(data, "sinr")


@pytest.mark.ci
def test_it_says_when_the_schemes_use_different_bounds(capsys):
    keys = TINY_KEYS | {"networks": 1, "schemes": ["full_power", "mr_bound"]}
    cfjax.run(**keys)
    assert (
        "different bounds: standard for full_power; hardening for mr_bound"
        in capsys.readouterr().err
    )
