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
cfjax: Monte Carlo simulation and power control for cell-free massive MIMO.

Usage: cfjax [-m] [experiment=NAME] [KEY=VALUE ...]

Experiments
  uplink      full power and Algorithms 1-4; M=160 K=40 tau=40 (the default)
  downlink    full power, learned and optimal control; M=64 K=16 tau=16
  energy      power against the rate that every device is guaranteed, in that downlink
  factory     60 sensors under 25 ceiling APs, in a 3GPP factory with lines of sight
  sensors     a narrow-band factory: each sensor's packet error, availability and battery life
  hardware    the rate against the ADCs' bits, the fronthaul's capacity and the speed
  architectures  from local to centralized processing: the rate against the centre's load
  grant_free  the uplink with 40 of 400 devices active, their detection, and lost packets
  cellular    cell-free against co-located arrays and small cells, in both directions
  fig1 fig2 fig3 fig4 fig6 fig7 fig8     the paper's figures
  fig6_graph fig7_graph fig8_graph       those with the graph network added
  ngo2017     the setup of Ngo et al. 2017
  user_centric_uplink user_centric_downlink
              correlated fading and clusters; setup=b (M=100 N=4) or setup=a (M=400 N=1)
  monograph_5_4 monograph_5_6 monograph_6_3 monograph_6_5     that model's standard figures
  monograph_7_1 monograph_7_2 monograph_7_3                   and those on power control

Main keys
  M K tau N        APs, devices, pilot length, antennas per AP
  side_m wrap      side of the square in metres, and whether it wraps
  networks draws   random networks, and small-scale draws of each
  schemes          which schemes run, as 'schemes=[full_power,max_min]', or as
                   PROCESSING+POWER: 'schemes=[mr,mr+max_min,local_mmse+fractional]'
  seed precision   random seed; float64 or float32
  out overwrite    result folder; the same command with the same out resumes
  save_inputs      also store gains, pilots and positions, and draw a map
  device           auto, cpu or gpu
  batch_size       networks per batch; by default from memory and time
  dry_run          show how files are read, the sizes and the memory, and stop
  fading.line_of_sight   none, always or by_distance
  channels.path    your own channel draws, such as a ray tracer's
  gains.path       your own gains, with gains.unit=linear|dB|loss_dB

Examples
  cfjax networks=200 out=first
  cfjax experiment=downlink M=64 K=16 tau=16 side_m=173 networks=5000
  cfjax experiment=fig4
  cfjax -m M=64,128,256 K=16,32 tau=16,32 out=sweep && cfjax-report sweep
  cfjax gains.path=site.mat gains.unit=dB tau=20
  cfjax +custom.mine._target_=my_file.my_scheme
  cfjax +combiners.mine._target_=my_file.my_combiner 'schemes=[mmse,mine+max_min]'

cfjax --cfg job prints every key. See also cfjax-report, cfjax-train and cfjax-selftest."""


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
