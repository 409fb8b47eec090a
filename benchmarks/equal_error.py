"""The time that plain draws take to match the error of a preset's draws with variance reduction."""

import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import measure, turns
from cfjax import report
from cfjax.experiment.engine import devices
from cfjax.experiment.engine.batching import Engine
from tests.commands import job

# The truth has this many times the draws, with variance reduction.
_TRUTH = 40


class Case(NamedTuple):
    name: str
    keys: str
    networks: int


_A, _B = "experiment=user_centric_uplink setup=a", "experiment=user_centric_uplink"
CASES = [
    Case("Default run, full power", "schemes=[full_power]", 64),
    Case("Default run, Algorithm 2", "schemes=[max_min_rm]", 64),
    Case("Default run, MR", "schemes=[mr]", 64),
    Case("Setup B, P-MMSE", f"{_B} schemes=[p_mmse]", 8),
    Case("Default run, MMSE by the hardening bound", "schemes=[mmse] uplink.bound=hardening", 32),
    Case("Default run, local MMSE", "schemes=[local_mmse]", 32),
    Case("Setup A, LP-MMSE", f"{_A} schemes=[lp_mmse]", 8),
    Case("Setup A, P-RZF precoding", f"{_A} link=downlink schemes=[p_rzf]", 4),
    Case(
        "Setup B without correlation, LP-MMSE", f"{_B} fading.correlation=none schemes=[lp_mmse]", 8
    ),
]
_FIGURE_5_4 = (
    "networks=193 draws=420 schemes=[mr]",
    "networks=193 draws=64 schemes=[mmse_all,mmse,p_mmse,p_rzf]",
    "networks=20 draws=1000 variance_reduction=false",
)


def run() -> list[dict[str, Any]]:
    """Return a row a case."""
    return [_row(case) for case in measure.few(CASES)]


def _row(case: Case) -> dict[str, Any]:
    """The error is the root mean square over all devices. Times are of whole networks, compiled."""
    draws = job(*case.keys.split()).settings.draws
    truth, _ = _rates(case, _TRUTH * draws, True, repeats=1)

    def measured(count: int, reduced: bool) -> tuple[float, float]:
        rates, seconds = _rates(case, count, reduced, repeats=3)
        return float(np.sqrt(np.mean((rates - truth) ** 2))), seconds

    (error, seconds), (plain_error, plain_seconds) = measured(draws, True), measured(draws, False)
    # By the law 1/√draws. The run that follows shows how well it held.
    needed = max(2 * round(draws * (plain_error / error) ** 2 / 2), 2)
    matched_error, matched_seconds = measured(needed, False)
    return {
        "case": case.name,
        "draws": draws,
        "plain_error": plain_error,
        "plain_ms": 1e3 * plain_seconds,
        "error": error,
        "ms": 1e3 * seconds,
        "plain_draws_to_match": needed,
        "their_error": matched_error,
        "their_ms": 1e3 * matched_seconds,
        "ratio": matched_seconds / seconds,
    }


def default_run(scratch: Path) -> list[dict[str, Any]]:
    """The whole default command with the key off and on, in turns: compiling, and then not."""
    rows = []
    for cache in measure.few(["empty", "full"]):
        commands = []
        for key in "false", "true":
            keys = [f"variance_reduction={key}", *measure.small("networks=2", "schemes=[mr]")]
            arguments = measure.arguments_of(keys, scratch / f"vr_{key}")
            environment = measure.environment(scratch / f"vr_{key}.cache")
            commands.append(([sys.executable, *arguments], environment))
        off, on = turns.in_turns(commands)
        rows.append({"cache": cache, "off_s": off, "on_s": on, "ratio": on / off})
    return rows


def monograph(scratch: Path) -> list[dict[str, Any]]:
    """Its Fig. 5.4b with the draws that each scheme needs, and a tenth of it with its own."""
    rows = []
    for number, command in enumerate(measure.few(_FIGURE_5_4)):
        keys = ["experiment=monograph_5_4", *command.split(), *measure.small("networks=2")]
        seconds, _ = measure.command(keys, scratch / "figure", scratch / f"figure_{number}.cache")
        errors = (report.load(scratch / "figure").rate_error ** 2).mean(
            ["network", "device"]
        ) ** 0.5
        by_scheme = dict(zip(errors.scheme.values, errors.values, strict=True))
        rows.append(
            {"keys": f"`{command}`", "seconds": seconds, "mr": by_scheme.pop("mr", None)}
            | {"others": max(by_scheme.values(), default=None)}
        )
    return rows


def _rates(case: Case, draws: int, reduced: bool, repeats: int) -> tuple[np.ndarray, float]:
    """Return the rates, and the least seconds a network. The first of the `repeats` compiles."""
    keys = f"draws={draws}", f"variance_reduction={reduced}", f"batch_size={case.networks}"
    engine, times = (
        Engine(job(*case.keys.split(), *keys, *measure.small()), devices.find_devices("auto")),
        [],
    )
    for _ in range(repeats):
        start = time.perf_counter()
        batches = [batch for _, batch in engine.run(0, case.networks, print)]
        times.append(time.perf_counter() - start)
    (key,) = (key for key in batches[0] if key.endswith("/rate"))
    return np.concatenate([batch[key] for batch in batches]), min(times) / case.networks
