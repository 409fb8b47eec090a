"""How time and memory grow with M, K and the number of networks."""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks import cases, measure
from cfjax import downlink
from tests.reference import model
from tests.reference.model import RHO_D, RHO_P

_FACTORS = (1, 1), (3, 1), (10, 1), (1, 3), (1, 10)  # of M and of K


def sizes() -> list[dict[str, Any]]:
    """Scale M alone, then K and τ together, in three kernels."""
    rows = []
    for case in measure.few([cases.LMMSE, cases.ALGORITHM_1, cases.OPTIMUM_42]):
        M, K, tau, side_m = case.size
        usual = 0.0
        for m, k in measure.few(_FACTORS):
            scaled = case._replace(size=(m * M, k * K, k * tau, side_m), networks=2)
            repeats, lanes = max(1, 4 * case.repeats // (m * k**2)), max(1, case.lanes // (m * k))
            timed = measure.on_device(
                lambda n, f=case.ours: f(*n), cases.draw(scaled), repeats, lanes
            )
            usual = usual or timed.seconds
            rows.append(
                {"case": case.name, "M": m * M, "K": k * K, "cfjax_ms": 1e3 * timed.seconds}
                | {"growth": timed.seconds / usual, "iterations": timed.result[1].mean()}
            )
    return rows


def networks(scratch: Path) -> list[dict[str, Any]]:
    """Run the whole command, with its program already in the compilation cache."""
    rows, cache = [], scratch / "growth_cache"
    small = ["M=16", "K=4", "tau=4"]
    runs = measure.sized([([], [1000, 10_000]), (small, [10_000, 100_000])], [(small, [500])])
    for overrides, counts in runs:
        overrides = [*overrides, f"batch_size={500 if overrides else 50}"]
        measure.command([*overrides, "networks=500"], scratch / "growth", cache)
        for count in counts:
            seconds, peak = measure.command(
                [*overrides, f"networks={count}"], scratch / "growth", cache
            )
            keys = f"`{' '.join(overrides)}`"
            rows.append(
                {"keys": keys, "networks": count, "seconds": seconds, "peak_MB": peak / 1e6}
            )
    return rows


def large_downlink(scratch: Path) -> list[dict[str, Any]]:
    """Solve (42) at a fixed density, unwrapped, each size in a process of its own."""
    rows = []
    for M in measure.sized([1024, 2048, 4096, 8192], [16]):
        note = scratch / "solved"
        _, peak = measure.process(["-m", "benchmarks.growth", str(M), str(note)], scratch / "large")
        seconds, iterations = map(float, note.read_text().split())
        rows.append(
            {"M": M, "K": M // 4, "seconds": seconds, "iterations": iterations}
            | {
                "ns_a_link_and_step": 1e9 * seconds / iterations / (M * M // 4),
                "peak_MB": peak / 1e6,
            }
        )
    return rows


def _solve_large(M: int, note: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    K = M // 4
    beta = model.draw_gains(np.random.default_rng(0), M, K, np.sqrt(2e6 * M / 4096), wrap=False)
    arguments = jax.device_put((beta, beta / (1 + 1 / (K * RHO_P * beta))))  # orthogonal pilots
    jax.block_until_ready(downlink.max_min(*arguments, RHO_D))
    seconds, result = measure.best_time(
        lambda: jax.block_until_ready(downlink.max_min(*arguments, RHO_D))
    )
    if result.status:
        raise RuntimeError(f"status {result.status}")
    note.write_text(f"{seconds} {result.iterations}")


if __name__ == "__main__":
    _solve_large(int(sys.argv[1]), Path(sys.argv[2]))
