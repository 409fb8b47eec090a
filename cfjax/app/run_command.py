"""`cfjax`. Heavy imports wait until they are needed, so that --help and errors come at once."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from cfjax.app import console, hydra_main
from cfjax.settings import Settings

if TYPE_CHECKING:
    from cfjax.engine.batching import Engine
    from cfjax.engine.job import Job
    from cfjax.files.results import Header

_USAGE = """\
cfjax: Monte Carlo simulation and power control for cell-free massive MIMO.

Usage: cfjax [-m] [experiment=NAME] [KEY=VALUE ...]

Experiments
  uplink      full power and Algorithms 1-4; M=160 K=40 tau=40 (the default)
  downlink    full power, learned and optimal control; M=64 K=16 tau=16
  fig1 fig2 fig3 fig4 fig6 fig7 fig8     the paper's figures
  ngo2017     the setup of Ngo et al. 2017

Main keys
  M K tau N        APs, devices, pilot length, antennas an AP
  side_m wrap      side of the square in metres, and whether it wraps
  networks draws   random networks, and small-scale draws of each
  schemes          which schemes run, as 'schemes=[full_power,max_min]'
  seed precision   random seed; float64 or float32
  out overwrite    result folder; the same command with the same out resumes
  save_inputs      also store gains, pilots and positions, and draw a map
  device           auto, cpu or gpu
  batch_size       networks a batch; by default from free memory
  gains.path       your own gains, with gains.unit=linear|dB|loss_dB

Examples
  cfjax networks=200 out=first
  cfjax experiment=downlink M=64 K=16 tau=16 side_m=173 networks=5000
  cfjax experiment=fig4
  cfjax -m M=64,128,256 K=16,32 tau=16,32 out=sweep && cfjax-report sweep
  cfjax gains.path=site.mat gains.unit=dB tau=20
  cfjax +custom.mine._target_=my_file.my_scheme

cfjax --cfg job prints every key. See also cfjax-report and cfjax-train."""


def main() -> None:
    """Run the command."""
    hydra_main.launch(run, "config", Settings, _USAGE)


def run(config: DictConfig) -> None:
    """Simulate one config, or what is left of it, and report."""
    with hydra_main.job_folder() as folder:
        from cfjax.app.job_setup import prepare

        hydra = HydraConfig.get()
        experiment = str(hydra.runtime.choices.get("experiment"))
        job, header = prepare(config, experiment, hydra.overrides.task)
        _simulate_and_report(job, header, folder)


def _simulate_and_report(job: "Job", header: "Header", folder: Path) -> None:
    from cfjax.app.report_command import print_report
    from cfjax.engine import hardware
    from cfjax.engine.batching import Engine
    from cfjax.files.checkpoints import RunFolder
    from cfjax.files.storage import locked

    s, began = job.settings, time.perf_counter()
    hardware.configure(s.gpu_memory_fraction)
    devices = hardware.find_devices(s.device)
    store = RunFolder(folder, header._replace(device_kind=devices[0].device_kind))
    with locked(folder):
        start = store.first if s.overwrite else store.resume()
        if store.complete:
            console.note(f"{folder} is already complete.")
        if start < store.stop:
            engine = Engine(job, devices)
            if s.overwrite:
                store.clear()  # only now that the new run has passed every check
            _announce(engine, start - store.first)
            with console.progress(s.networks, "networks", start - store.first) as bar:
                for first, batch in engine.run(start, store.stop, console.note):
                    bar.update(store.save(first, batch))
            console.note(f"Simulated in {time.perf_counter() - began:.1f} s, compiling included.")
        store.finish()
        print_report([store.results], folder)
    print(f"\n{store.results}", flush=True)


def _announce(engine: "Engine", done: int) -> None:
    s, plan = engine.job.settings, engine.plan
    if s.device == "auto" and plan.devices[0].platform == "cpu":
        console.note("No GPU found: running on the CPU.")
    if done:
        console.note(f"Resuming after {done} networks.")
    console.note(
        f"Compiling M={s.M} K={s.K} tau={s.tau} in {s.precision}, for batches of {plan.batch_size} "
        f"on {len(plan.devices)} × {plan.devices[0].device_kind}."
    )
