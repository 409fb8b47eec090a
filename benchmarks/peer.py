"""P-MMSE, LP-MMSE and MMSE in four groups beside mimodium, on the same networks of setup B."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import cfjax
from benchmarks import measure

REQUIREMENT = "mimodium==0.0.2"
_PYTHONS = "python3.14", "python3.13", "python3.12"
_NETWORKS, _TIMED_NETWORKS, _DRAWS = 3, 48, 200
_GROUPS = 4


def run(scratch: Path) -> list[dict[str, Any]]:
    """Return a row a combiner. Both sides draw their own fading, and take plain means."""
    python, rows = _installed(scratch / "peer"), []
    for scheme in measure.few(["p_mmse", "lp_mmse", "group_mmse"]):
        keys = {"schemes": [scheme], "draws": _DRAWS, "uplink": {"bound": "hardening"}}
        keys |= measure.sized({}, measure.SMALL_NETWORK)
        saving = {"networks": _NETWORKS, "save_inputs": True, "groups": {"count": _GROUPS}}
        ours = cfjax.run("user_centric_uplink", **keys, **saving)
        keys |= {"groups": saving["groups"]} if scheme == "group_mmse" else {}
        files = scratch / "peer_networks.npz", scratch / "peer_answer.npz"
        _write(files[0], ours)
        tasks = Path(__file__).with_name("peer_tasks.py")
        arguments = [str(x) for x in (tasks, files[0], scheme, files[1])]
        their_peak, theirs = (
            measure.process(arguments, scratch, python=python)[1],
            np.load(files[1]),
        )

        def timed(keys: dict = keys) -> float:
            began = time.perf_counter()
            cfjax.run("user_centric_uplink", **keys, networks=_TIMED_NETWORKS)
            return (time.perf_counter() - began) / _TIMED_NETWORKS

        seconds = min(timed() for _ in range(2))  # the first compiles
        overrides = (
            "experiment=user_centric_uplink",
            f"schemes=[{scheme}]",
            "uplink.bound=hardening",
            *[f"groups.count={_GROUPS}"] * ("groups" in keys),
        )
        whole, peak = measure.command(
            [*overrides, f"draws={_DRAWS}", f"networks={_NETWORKS}", *measure.small()],
            scratch / "peer_run",
            scratch / f"peer_cache_{scheme}",
        )
        rate, error = ours.rate.values[0], ours.rate_error.values[0]
        if not (miss := abs(rate.mean() / theirs["rate"].mean() - 1)) < 0.03:
            raise RuntimeError(f"{scheme}: the mean rates of independent draws differ by {miss}")
        rows.append(
            {"combiner": f"`{scheme}`", "mimodium_s": float(theirs["seconds"]), "cfjax_s": seconds}
            | {"ratio": float(theirs["seconds"]) / seconds, "cfjax_whole_command_s": whole}
            | {"mimodium_MB": their_peak / 1e6, "cfjax_MB": peak / 1e6}
            | {"mean_rate": rate.mean(), "mimodiums": theirs["rate"].mean()}
            | {"rms_difference": np.sqrt(np.mean((rate - theirs["rate"]) ** 2))}
            | {"rms_expected": np.sqrt(2 * np.mean(error**2))}
        )
    return rows


def _installed(folder: Path) -> Path:
    """Make mimodium's environment. It needs Python 3.12 or later, which PEER_PYTHON may name."""
    own = sys.executable if sys.version_info >= (3, 12) else None
    found = (
        os.environ.get("PEER_PYTHON")
        or own
        or next(filter(None, map(shutil.which, _PYTHONS)), None)
    )
    if not found or subprocess.run([found, "-m", "venv", folder]).returncode:
        raise measure.Skipped("mimodium needs Python 3.12 or later. Set PEER_PYTHON to one.")
    python = folder / "bin" / "python"
    install = [python, "-m", "pip", "install", "--quiet", "--retries=1", REQUIREMENT]
    if subprocess.run(install).returncode:
        raise measure.Skipped(f"pip could not install {REQUIREMENT}. It needs a network.")
    return python


def _write(path: Path, data: Any) -> None:
    radio = cfjax.Scenario("user_centric_uplink").settings.radio
    np.savez(
        path,
        **{name: data[name].values for name in ("beta", "correlation", "groups")},
        clusters=data.clusters.values.astype(bool),
        pilots=data.pilots.values.real.argmax(1),
        tau=data.sizes["symbol"],
        draws=_DRAWS,
        **{f"{x}_w": 1e-3 * getattr(radio, f"{x}_mw") for x in ("uplink", "pilot", "noise")},
    )
