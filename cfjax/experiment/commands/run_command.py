"""The `cfjax` command, which simulates an experiment, stores its results and reports them.

Slow imports, above all JAX, are inside `run`, so that --help and Hydra's errors come at once.
"""

import atexit
import gc
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from cfjax import console
from cfjax.experiment.commands import hydra_main
from cfjax.experiment.commands.report_command import (
    finish_figures,
    print_report,
    start_drawing_helpers,
)
from cfjax.settings import Settings

if TYPE_CHECKING:
    from cfjax.experiment.engine.lookahead import Lookahead
    from cfjax.simulation.job import Job

_USAGE = """\
cfjax simulates cell-free massive MIMO networks, and compares receivers and power control.
It prints a table, and stores the results and figures in a folder.

Usage: cfjax [experiment=NAME] [KEY=VALUE ...]
       cfjax -m [experiment=NAME] KEY=A,B,C ...    runs every combination of the values

Examples
  cfjax out=first
  cfjax M=64 K=16 tau=16 'schemes=[mmse,mr+max_min]'
  cfjax experiment=downlink networks=5000
  cfjax -m M=64,128,256 K=16,32 out=sweep && cfjax-report sweep
  cfjax gains.path=site.mat gains.unit=dB tau=20

Main keys
  M, N, K          the numbers of access points (APs), of antennas per AP, and of devices
  tau              the number of pilot symbols
  side_m           the side of the square area, in metres
  networks         how many random placements of the APs and devices to simulate
  draws            how many realisations of the fading each network gets
  until.error      stop early at this accuracy: 0.01 means 1%
  schemes          what to compare. Each is PROCESSING+POWER, such as local_mmse+max_min
  report.columns   what the table shows, such as worst_rate,total_power
  out              the folder for the results. The same command with the same out resumes
  overwrite=true   discard what that folder holds
  save_inputs=true also store the gains, pilots and positions, and draw a map
  dry_run=true     show how your files are read and how much memory is needed, and stop
  device           auto, cpu or gpu
  precision        float64 or float32
  seed             the seed of the random numbers

Experiments, which are ready-made sets of keys
  uplink           five power control methods, with 160 APs and 40 devices (the default)
  downlink         full, learned and optimal power control, with 64 APs and 16 devices
  user_centric_uplink, user_centric_downlink
                   APs with several antennas, each of which serves only nearby devices
  architectures    from local to centralized processing, against the load on the centre
  cellular         a cell-free network against co-located arrays and small cells
  energy           the power that it takes to guarantee every device a rate
  factory          60 sensors under 25 ceiling APs, with 3GPP's model of a factory
  sensors          each sensor's lost packets and battery life, in a narrow band
  grant_free       the receiver must first detect which 40 of 400 devices are active
  hardware         the rate against the converters' bits, the fronthaul and the speed

Experiments that reproduce published figures
  fig1, fig2, fig3, fig4, fig6, fig7, fig8     Yan, Ashikhmin and Yang
  fig6_graph, fig7_graph, fig8_graph           the same, with a graph neural network added
  ngo2017                                      Ngo and others, 2017
  monograph_5_4, monograph_5_6, monograph_6_3, monograph_6_5, monograph_7_1, monograph_7_2,
  monograph_7_3                                "Foundations of User-Centric Cell-Free Massive MIMO"

cfjax --cfg job prints every key, and docs/config.md explains them. The user guide is in docs/guide.
See also cfjax-report, cfjax-selftest and cfjax-train."""


def main() -> None:
    """Run `cfjax` with the arguments in `sys.argv`."""
    # Importing and tracing create many long-lived objects, which garbage collection would scan in
    # vain. So it runs rarely, and skips them at exit.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    hydra_main.launch(run, "config", Settings, _USAGE, _finish)


def run(config: DictConfig) -> None:
    """Run one of Hydra's jobs: simulate the networks that are not stored yet, and report."""
    with hydra_main.job_folder() as folder:
        start_drawing_helpers()
        from cfjax.experiment.commands import launchers
        from cfjax.experiment.engine import devices as hardware
        from cfjax.experiment.engine import program_cache
        from cfjax.experiment.running import execution
        from cfjax.experiment.setup import job_setup
        from cfjax.experiment.setup.functions import Functions

        hydra = HydraConfig.get()
        settings = job_setup.parse_settings(config)
        # JAX is configured before any user's module is imported, because an array that the module
        # creates on import would start JAX with its default options.
        hardware.configure(settings.gpu_memory_fraction, launchers.init_worker(hydra.launcher))
        # These are the CPU cores or GPUs to compute on, not the network's user devices.
        devices = hardware.find_devices(settings.device, console.warn)
        experiment = str(hydra.runtime.choices.get("experiment"))
        functions = Functions()
        # A job that is added to a stored sweep uses variance reduction if the other jobs do, so
        # that they can be compared.
        sweep_folders = sorted(folder.parent.iterdir()) if hydra.mode == RunMode.MULTIRUN else []
        job, header = job_setup.prepare(
            config,
            settings,
            experiment,
            _keys_of(hydra.overrides.task),
            functions,
            stored_folders=[folder, *sweep_folders],
        )
        if settings.dry_run:
            return execution.show_dry_run(job, header, devices, console.warn)
        cache_folder = program_cache.choose_folder(console.warn, use_cfjax_folder=True)
        in_turn = launchers.is_sequential_sweep(hydra)
        lookahead = _lookahead(folder.parent if in_turn else None)
        lookahead.begin(hydra.job.num if in_turn else 0)
        with execution.run_into_folder(
            job, header, functions, folder, devices, cache_folder, console.warn, lookahead
        ) as results_path:
            # If jobs run one after another, one's figures are drawn while the next simulates.
            choice = settings.report.columns, settings.report.ratio_to
            print_report([results_path], folder, settings.math_labels, not in_turn, *choice)
        console.show(results_path)


def _keys_of(overrides: Iterable[str]) -> list[str]:
    return [override.partition("=")[0].lstrip("+") for override in overrides]


_LOOKAHEADS: list["Lookahead"] = []  # the one that all jobs of this command share, once it exists


def _lookahead(sweep_folder: Path | None) -> "Lookahead":
    """Return the compiler of the coming jobs. Without a folder, none come in this process."""
    from cfjax.experiment.commands import launchers
    from cfjax.experiment.engine.lookahead import Lookahead
    from cfjax.experiment.setup import job_setup

    def job_of(overrides: list[str]) -> "Job":
        assert sweep_folder
        config, stored = launchers.compose_job(overrides), sorted(sweep_folder.iterdir())
        settings, keys = job_setup.parse_settings(config), _keys_of(overrides)
        return job_setup.prepare(config, settings, "", keys, stored_folders=stored)[0]

    if not _LOOKAHEADS:
        jobs = launchers.overrides_by_job(sys.argv[1:]) if sweep_folder else []
        _LOOKAHEADS.append(Lookahead(len(jobs), lambda index: job_of(jobs[index])))
    return _LOOKAHEADS[0]


def _finish() -> None:
    """Stop compiling ahead, and wait for the figures of all jobs."""
    while _LOOKAHEADS:
        _LOOKAHEADS.pop().close()
    finish_figures()
