"""One task of the self-test, in a process of its own, so that a crash ends only that task.

The command passes the task as JSON, and reads the answer from the file that it names.
"""

import gc
import json
import platform
import sys
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine import program_cache
from cfjax.experiment.selftest import answers, cases, gauges, workloads
from cfjax.files.results import Batch
from cfjax.files.storage import versions
from cfjax.numerics import blocks
from cfjax.status import Status

_BROKEN = (Status.SOLVER_FAILED, Status.NOT_FINITE, Status.BAD_INPUT)


def describe(devices: list[jax.Device]) -> dict[str, Any]:
    """Return what the devices are, how much memory they have free, and how fast they multiply."""
    on_cpu = devices[0].platform == "cpu"
    return {
        "platform": devices[0].platform,
        "name": hardware.processor_fact("model name") if on_cpu else devices[0].device_kind,
        "count": len(devices),
        "layout": "gpu" if blocks.has_gpu_layout(devices[0].platform) else "cpu",
        "free_bytes": hardware.usable_bytes(devices, console.warn),
        "product_flops": {x: gauges.product_rate(devices, x) for x in cases.PRECISIONS},
        "python_version": platform.python_version(),
    } | versions()


def run_row(
    devices: list[jax.Device], name: str, precision: str, quick: bool, free_bytes: int, run: bool
) -> dict[str, Any]:
    """Compile a row or load it from the cache. With `run`, also run it twice and check it."""
    began = time.perf_counter()
    cache = program_cache.users_folder(console.warn, own=False)
    workload = workloads.workload(name, precision, quick, devices, free_bytes, cache)
    from_cache = workload.compile()
    row: dict[str, Any] = {"ready_seconds": time.perf_counter() - began, "from_cache": from_cache}
    if not from_cache:
        row["operations"] = workload.operations()
    if not run:
        return row

    first, peak_bytes = gauges.with_peak_bytes(workload.run, devices)
    began = time.perf_counter()
    second = workload.run()
    seconds = time.perf_counter() - began
    comparisons = [answers.compare(name, quick, results) for results in (first, second)]
    faults = [answers.fault(comparison, precision) for comparison in comparisons]
    faults += map(_broken_network, (first, second))
    median, largest = np.max([x for one in comparisons for x in one.values()], axis=0).tolist()
    return row | {
        "networks": workload.networks,
        "networks_per_second": workload.networks / seconds,
        "peak_bytes": peak_bytes,
        "planned_bytes": workload.planned_bytes(),
        "repeats_exactly": all(np.array_equal(first[x], second[x], equal_nan=True) for x in first),
        "median_difference": median if np.isfinite(median) else None,
        "largest_difference": largest if np.isfinite(largest) else None,
        "fault": next(filter(None, faults), None),
    }


def _broken_network(results: Batch) -> str | None:
    """Only the first networks have stored answers, but a fault of a large batch hits the last."""
    for key, status in results.items():
        if key.endswith("/status") and (broken := np.flatnonzero(np.isin(status, _BROKEN))).size:
            return f"{key} of network {broken[0]} is {Status(status[broken[0]]).name}"
    return None


def main(task: dict[str, Any], answer_file: Path) -> None:
    """Describe the device, or do the task's `row`."""
    gc.set_threshold(200_000, 50, 100)  # tracing makes many objects that stay alive
    try:
        hardware.configure()
        devices = hardware.find_devices(task["device"], console.warn)
        answer = run_row(devices, **task["row"]) if "row" in task else describe(devices)
    except InputError as error:
        answer = {"error": str(error)}
    answer_file.write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), Path(sys.argv[2]))
