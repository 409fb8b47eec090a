"""The self-test's worker process, which does one task, so that a crash ends only that task.

The module `schedule` passes two arguments on the command line: the task as JSON, and the file to
which the worker writes its report.

Here `devices` are the CPU cores or GPUs under test, not a network's user devices.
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

# These statuses fail the test. Others, such as reaching the iteration limit, do not.
_FAILURE_STATUSES = (Status.SOLVER_FAILED, Status.NOT_FINITE, Status.BAD_INPUT)


def describe(devices: list[jax.Device]) -> dict[str, Any]:
    """Return the devices' name, free memory and matrix-product speed, and the software versions."""
    on_cpu = devices[0].platform == "cpu"
    return {
        "platform": devices[0].platform,
        "name": hardware.cpu_info_field("model name") if on_cpu else devices[0].device_kind,
        "count": len(devices),
        "layout": "gpu" if blocks.has_gpu_layout(devices[0].platform) else "cpu",
        "free_bytes": hardware.usable_bytes(devices, console.warn),
        "product_flops": {
            precision: gauges.matmul_flops(devices, precision) for precision in cases.PRECISIONS
        },
        "python_version": platform.python_version(),
    } | versions()


def run_row(
    devices: list[jax.Device], name: str, precision: str, quick: bool, free_bytes: int, run: bool
) -> dict[str, Any]:
    """Compile a row or load it from the cache, optionally run it, and return the measurements.

    Args:
        devices: the CPU cores or GPUs to compute on.
        name: the name of the case.
        precision: "float64" or "float32".
        quick: whether to use the case's tiny size.
        free_bytes: the memory to plan for.
        run: whether to also run it, twice. The first run gives the peak memory and the second the
            speed. Both are compared with the reference results, and with each other.
    """
    start_time = time.perf_counter()
    cache_folder = program_cache.choose_folder(console.warn, use_cfjax_folder=False)
    workload = workloads.build_workload(name, precision, quick, devices, free_bytes, cache_folder)
    from_cache = workload.compile()
    row: dict[str, Any] = {
        "ready_seconds": time.perf_counter() - start_time,
        "from_cache": from_cache,
    }
    if not from_cache:
        row["operations"] = workload.operations()
    if not run:
        return row

    first_run, peak_bytes = gauges.measure_peak_bytes(workload.run, devices)
    start_time = time.perf_counter()
    second_run = workload.run()
    seconds = time.perf_counter() - start_time
    comparisons = [answers.compare(name, quick, results) for results in (first_run, second_run)]
    faults = [answers.describe_failure(comparison, precision) for comparison in comparisons]
    faults += map(_find_failed_network, (first_run, second_run))
    median, largest = np.max(
        [differences for comparison in comparisons for differences in comparison.values()], axis=0
    ).tolist()
    return row | {
        "networks": workload.networks,
        "networks_per_second": workload.networks / seconds,
        "peak_bytes": peak_bytes,
        "planned_bytes": workload.planned_bytes(),
        "repeats_exactly": all(
            np.array_equal(first_run[key], second_run[key], equal_nan=True) for key in first_run
        ),
        "median_difference": median if np.isfinite(median) else None,
        "largest_difference": largest if np.isfinite(largest) else None,
        "fault": next(filter(None, faults), None),
    }


def _find_failed_network(results: Batch) -> str | None:
    """Describe the first network whose status is a failure, or return None if there is none.

    This covers all networks. Only the first few have reference results, but an error that appears
    only in large batches affects the last ones.
    """
    for key, status in results.items():
        if not key.endswith("/status"):
            continue
        failed = np.flatnonzero(np.isin(status, _FAILURE_STATUSES))
        if failed.size:
            return f"{key} of network {failed[0]} is {Status(status[failed[0]]).name}"
    return None


def main(task: dict[str, Any], report_file: Path) -> None:
    """Run the task's row, or describe the devices if it has none, and write the report as JSON."""
    # Collect garbage less often, because tracing makes many objects that stay alive.
    gc.set_threshold(200_000, 50, 100)
    try:
        hardware.configure()
        devices = hardware.find_devices(task["device"], console.warn)
        report = run_row(devices, **task["row"]) if "row" in task else describe(devices)
    except InputError as error:
        report = {"error": str(error)}
    report_file.write_text(json.dumps(report), encoding="utf-8")


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), Path(sys.argv[2]))
