"""Running the commands: in this process, which is quick, or in a real one."""

import contextlib
import csv
import io
import queue
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import h5py
import hydra
import jax
import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

import cfjax
from cfjax.experiment.commands import report_command, run_command, train_command
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.selftest import command as selftest_command
from cfjax.experiment.setup import composing
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import parse_settings, prepare
from cfjax.processing.data.networks import uplink_of
from cfjax.simulation import network_pipeline
from cfjax.simulation.user_code.calls import StageCaller

# One cheap program that many tests share through the compilation cache.
TINY = ["M=6", "K=3", "tau=2", "side_m=300", "draws=2", "schemes=[full_power]"]
TINY_KEYS = {"M": 6, "K": 3, "tau": 2, "side_m": 300, "draws": 2, "schemes": ["full_power"]}
MAINS = {"cfjax": run_command, "cfjax-report": report_command, "cfjax-train": train_command}
MAINS["cfjax-selftest"] = selftest_command


class Ended(NamedTuple):
    failed: bool
    out: str
    err: str


def call(program, *arguments, figures=False):
    """Drawing a run's figures takes seconds, so it is skipped unless they are asked for."""
    out, err, failed = io.StringIO(), io.StringIO(), False
    argv = [program, *map(str, arguments)]
    with (
        mock.patch.object(sys, "argv", argv),
        mock.patch("logging.shutdown"),  # setting up Hydra's log would close pytest's streams
        contextlib.nullcontext()
        if figures
        else mock.patch("cfjax.report.output.figure_tasks", return_value=[]),
        mock.patch("cfjax.report.figure_pool.FIGURE_POOL.start"),  # real processes have its helpers
        mock.patch(
            "cfjax.report.figure_pool.FIGURE_POOL._orders", queue.Queue()
        ),  # as in a new process
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            MAINS[program].main()
        except SystemExit as stop:
            failed = bool(stop.code)
            print(stop.code, file=err)
    return Ended(failed, out.getvalue(), err.getvalue())


def succeed(program, *arguments, figures=False):
    ended = call(program, *arguments, figures=figures)
    assert not ended.failed, ended.err
    return ended


def simulate(out, *overrides, figures=False):
    succeed("cfjax", *overrides, f"out={out}", figures=figures)
    return datasets(out)


def command_refusal(*arguments, program="cfjax"):
    """Return what a command prints when it fails."""
    ended = call(program, *arguments)
    assert ended.failed, ended.out
    assert "Traceback" not in ended.err
    return ended.err


def refusal(*overrides):
    """Return the message with which `cfjax.run` refuses those keys, before it compiles anything."""
    with (
        mock.patch.object(Engine, "compile", side_effect=AssertionError("It began to compile.")),
        pytest.raises(cfjax.InputError) as caught,
    ):
        cfjax.run(**keys_of(overrides))
    return str(caught.value)


def keys_of(overrides):
    """Return the keys of a command line as the arguments of `cfjax.run`."""
    parsed = OverridesParser.create().parse_overrides(list(map(str, overrides)))
    return {override.key_or_group: override.value() for override in parsed}


def start(program, *arguments, after="pass"):
    """Start the installed command in a process that has first run the statement `after`."""
    setup = f"import os, resource, signal, sys; {after}; os.execv(sys.argv[1], sys.argv[1:])"
    command = [sys.executable, "-c", setup, Path(sys.executable).with_name(program), *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(process):
    output = process.communicate(timeout=300)[0]
    assert "Traceback" not in output, output
    return process.returncode, output


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def datasets(folder):
    names = []
    with h5py.File(Path(folder) / "results.h5") as file:
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def assert_identical(first, second):
    assert first.keys() == second.keys()
    for key in first:
        np.testing.assert_array_equal(first[key], second[key], err_msg=key)


def compose(*overrides, name="config"):
    with hydra.initialize_config_module("cfjax.configs", version_base="1.3"):
        return hydra.compose(name, list(map(str, overrides)))


def job(*overrides, **keys):
    """Return the checked job of those keys. Its warnings are printed."""
    keys, functions = keys_of(overrides) | keys, Functions()
    presets = keys.pop("experiment", "uplink"), keys.pop("setup", None)
    config, given = composing.from_keys(*presets, None, keys, functions)
    return prepare(config, parse_settings(config), "test", given, functions)[0]


def site_and_network(the_job, index):
    """What the engine's schemes meet, as an uplink, for a job without host functions."""
    files = {name: array[0] for name, array in the_job.site.items()}
    site, network = network_pipeline.build_numbered_network(
        the_job.variants[0], index, files, StageCaller([], print)
    )
    return site, uplink_of(network)


def network_of(the_job, index):
    return jax.jit(lambda: site_and_network(the_job, index)[1])()


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
