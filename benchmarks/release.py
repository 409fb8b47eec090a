"""Whole commands, against an earlier commit of this repository in the same run."""

import compileall
import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import measure, turns
from cfjax import report

RELEASE = "46e628d"  # version 0.1
_ROOT = Path(__file__).parents[1]
_POWERS = "radio.uplink_mw=1,2,3,5,10,15,30,50,100,200"
# Each case's name, the run that fills the cache before it, and its own keys.
_CASES = [
    ("The default run, empty cache", None, []),
    (
        "20 networks, after changing a power, the side and the target",
        ["networks=20"],
        ["networks=20", "radio.uplink_mw=50", "side_m=800", "uplink.target_rate=0.2"],
    ),
    (
        "A sweep over ten powers, 100 networks each, empty cache",
        None,
        ["-m", _POWERS, "networks=100"],
    ),
    ("10,000 networks, empty cache", None, ["networks=10000"]),
]


def run(scratch: Path, cases: slice = slice(None)) -> list[dict[str, Any]]:
    """Return a row a case, and refuse to report a speed for rates that differ."""
    earlier = scratch / RELEASE
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=_ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(earlier, filter="data")
    shutil.copytree(earlier / "configs", earlier / "cfjax/configs", dirs_exist_ok=True)
    for package in earlier / "cfjax", _ROOT / "cfjax":
        compileall.compile_dir(package, quiet=1)  # as an installed package is

    rows = []
    for name, before, keys in _CASES[cases]:
        commands, outs = [], [scratch / "release_earlier", scratch / "release_now"]
        for source, out in zip((earlier, None), outs, strict=True):
            cache = out.with_suffix(".cache")
            plain = [] if source else ["variance_reduction=false"]  # as that release computes
            for folder in cache, out:
                shutil.rmtree(folder, ignore_errors=True)
            if before:
                measure.command(before + plain, out, cache, source)
            arguments = [sys.executable, *measure.arguments_of(keys + plain, out)]
            commands.append((arguments, measure.environment(cache, source)))
        seconds = turns.in_turns(commands)
        rates = [report.load(out).rate.values for out in outs]
        if not np.allclose(*rates, rtol=1e-5, atol=1e-9):
            raise RuntimeError(f"{name}: the rates differ by {np.abs(rates[0] - rates[1]).max()}")
        rows.append(
            {
                "case": name,
                f"{RELEASE}_s": seconds[0],
                "now_s": seconds[1],
                "ratio": seconds[0] / seconds[1],
            }
        )
    return rows
