"""Whole commands against those of the previous release, which is taken from the git history."""

import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from benchmarks import measure
from cfjax.files import results

COMMIT = "ae4f5d8"  # release 0.3
_ROOT = Path(__file__).parents[1]
# Each release's modules of the two commands.
_MODULES = {
    "cfjax": ("cfjax.app.run_command", "cfjax.experiment.commands.run_command"),
    "cfjax-report": ("cfjax.app.report_command", "cfjax.experiment.commands.report_command"),
}


class Case(NamedTuple):
    name: str
    keys: str
    is_cold: bool = False  # the compilation cache is empty


_CASES = (
    Case("The README's sweep, empty cache", "-m M=64,128,256 K=16,32 tau=16,32", True),
    Case("The main job, empty cache", "", True),
    Case("The main job", ""),
    Case("The main job in float32", "precision=float32"),
    Case("A tiny run", "M=8 K=4 tau=4 networks=10"),
    Case("P-MMSE at setup B", "experiment=user_centric_uplink schemes=[p_mmse] networks=100"),
    Case("`experiment=downlink`", "experiment=downlink"),
    Case("`experiment=user_centric_downlink`", "experiment=user_centric_downlink"),
    Case("`experiment=factory`", "experiment=factory"),
    Case("`experiment=grant_free`", "experiment=grant_free networks=20"),
)


def run(scratch: Path) -> list[dict[str, Any]]:
    """Time each case once in each release. Unless it is cold, two networks fill its cache first."""
    release, rows = _checked_out(scratch / "release"), []

    def timed(command: str, arguments: list[str], is_cold: bool, is_old: bool) -> float:
        cache = scratch / f"release_cache_{is_old}"
        if is_cold:
            shutil.rmtree(cache, ignore_errors=True)
        path = f"import sys; sys.path.insert(0, {str(release)!r}); " * is_old
        program = f"{path}from {_MODULES[command][not is_old]} import main; main()"
        return measure.process(["-P", "-c", program, *arguments], cache)[0]

    def add_row(name: str, old: float, new: float) -> None:
        rows.append({"case": name, "release_s": old, "seconds": new, "ratio": old / new})

    out = [f"out={scratch / 'release_run'}", "overwrite=true"]
    for case in measure.sized(_CASES, _CASES[4:5]):
        arguments, seconds = [*case.keys.split(), *out], []
        for is_old in True, False:
            if not case.is_cold:
                timed("cfjax", [*arguments, "networks=2"], False, is_old)
            seconds.append(timed("cfjax", arguments, case.is_cold, is_old))
        add_row(case.name, *seconds)

    networks = measure.sized(400_000, 4000)
    timed("cfjax", [*out, *measure.small("networks=20")], False, False)
    folder = _enlarged(scratch / "release_run", scratch / "release_report", networks)
    seconds = [timed("cfjax-report", [str(folder)], False, is_old) for is_old in (True, False)]
    add_row(f"The report of {networks:,} networks", *seconds)
    shutil.rmtree(folder)
    return rows


def _checked_out(folder: Path) -> Path:
    folder.mkdir()
    archive = folder / "release.tar"
    if subprocess.run(["git", "-C", _ROOT, "archive", "-o", archive, COMMIT]).returncode:
        raise measure.Skipped(f"it needs git, and a clone that has the commit {COMMIT}.")
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    (folder / "configs").rename(folder / "cfjax" / "configs")
    return folder


def _enlarged(run_folder: Path, folder: Path, networks: int) -> Path:
    """Write a run of many networks that both releases can read, by repeating a real one's.

    Each repeat is scaled by a random factor near 1, so that no two values are equal.
    """
    source, rng = run_folder / results.FILE_NAME, np.random.default_rng(0)
    header, pieces = results.read_header(source), list(results.read_batches(source))
    batch = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    newer = ("fronthaul", "centre_load", "energy_efficiency_with_pilots")
    batch = {key: rows for key, rows in batch.items() if not key.endswith(newer)}

    def repeat() -> results.Batch:
        factor = 1 + 0.01 * rng.standard_normal()
        return {
            key: rows * factor if key.endswith(("rate", "power", "efficiency")) else rows
            for key, rows in batch.items()
        }

    repeats = (repeat() for _ in range(networks // header.config["networks"]))
    header = header._replace(config=header.config | {"networks": networks})
    results.write(folder / results.FILE_NAME, header, repeats)
    with h5py.File(folder / results.FILE_NAME, "r+") as file:
        file.attrs["format_version"] = 3
    return folder
