"""Running the self-test's rows in worker processes, within a deadline.

The rows of one precision are first compiled in parallel. Each row then runs alone in a second
process, which loads its program from the cache, so nothing disturbs its timing or shares its
memory. In a quick test on a CPU, where speed means little, the rows also run in parallel.

Here the `device` is the CPU or GPU under test, not a network's user device.
"""

import json
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import limits
from cfjax.experiment.selftest import answers, cases

# The outcome and the measurements of one case in one precision, as they go into the JSON report.
Row = dict[str, Any]

# The values of a row's "result". A row is left out if the deadline passes before it has finished.
PASSED, WRONG, CRASHED, LEFT_OUT = "passed", "wrong", "crashed", "left out"

_WORKER = "-P", "-m", "cfjax.experiment.selftest.worker"  # Python's arguments to start a worker
_WORKER_BYTES = 2 * 10**9  # the memory that a compiling process takes, in main memory and on a GPU
_LOG_LINES = 20  # how many of a worker's last lines of output are kept
# Tiny networks spend all their time compiling, so a CPU's compiler need not optimise for them.
_QUICK_CPU_FLAGS = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"


class Schedule:
    """The manager of one self-test's worker processes.

    Creating it runs a first worker, which starts the device and describes it.

    Args:
        device: "auto", "cpu" or "gpu".
        quick: whether to run the cases at their tiny sizes.
        seconds: the time from this call to the deadline.
        scratch: a temporary folder for the workers' compiled programs and reports.

    Attributes:
        machine: the result of `worker.describe`, with that worker's output under "log".
    """

    def __init__(self, device: str, quick: bool, seconds: float, scratch: Path) -> None:
        self._device = device
        self._quick = quick
        self._scratch = scratch
        self._deadline = time.monotonic() + seconds
        self._environment = {"TF_CPP_MIN_LOG_LEVEL": "3"} | dict(os.environ)
        self._environment["JAX_COMPILATION_CACHE_DIR"] = str(scratch / "programs")
        if device == "cpu":  # training runs on JAX's default device, so that must be the CPU
            self._environment["JAX_PLATFORMS"] = "cpu"
        self.machine = self._run_worker({})
        if self.machine.get("result") == LEFT_OUT:
            raise InputError("The deadline passed before the device had started. Raise --deadline.")
        if error := self.machine.get("error"):
            raise InputError(error)
        self._runs_in_parallel = quick and self.machine["platform"] == "cpu"
        if self._runs_in_parallel:
            self._environment.setdefault("XLA_FLAGS", _QUICK_CPU_FLAGS)

    def rows(self, case_names: list[str]) -> Iterator[Row]:
        """Run these cases, and yield their rows: first all in float64, and then all in float32."""
        tasks = [(name, precision) for precision in cases.PRECISIONS for name in case_names]
        with ThreadPoolExecutor(self._max_workers()) as pool:
            if self._runs_in_parallel:
                # Only the first row is compiled in a separate process, which tests the cache.
                def run_quick_row(task: tuple[str, str]) -> Row:
                    return self._run_row(*task, self._compile(*task) if task == tasks[0] else None)

                yield from pool.map(run_quick_row, tasks)
                return
            for precision in cases.PRECISIONS:
                if time.monotonic() < self._deadline:
                    console.note(f"Compiling in {precision}.")
                compile_reports = list(
                    pool.map(self._compile, case_names, [precision] * len(case_names))
                )
                for name, compile_report in zip(case_names, compile_reports, strict=True):
                    yield self._run_row(name, precision, compile_report)

    def _max_workers(self) -> int:
        free_bytes = min(limits.free_bytes(), self.machine["free_bytes"])
        return max(1, min(limits.core_count(), free_bytes // _WORKER_BYTES))

    def _compile(self, name: str, precision: str) -> Row | None:
        """Compile a row into the cache, and return the worker's report, or None if it failed.

        It may have failed only because it shared the GPU. The row is then compiled when it runs.
        """
        report = self._run_worker(self._make_task(name, precision, run=False), share_gpu=True)
        return report if "ready_seconds" in report else None

    def _run_row(self, name: str, precision: str, compile_report: Row | None) -> Row:
        """Run a row in a worker, and combine its report with the one from `_compile`, if any."""
        row = {"case": name, "precision": precision}
        report = self._run_worker(self._make_task(name, precision, run=True))
        if "networks" not in report:  # it crashed, unless the report says that it was left out
            return row | {"result": CRASHED} | report
        operations = (compile_report or report).get("operations", 0)
        flops = operations * report["networks_per_second"]
        summary = {
            "result": WRONG if report["fault"] else PASSED,
            "tolerances": answers.TOLERANCES[precision]._asdict(),
            "compile_seconds": (compile_report or report)["ready_seconds"],
            "load_seconds": report["ready_seconds"] if compile_report else None,
            "from_cache": report["from_cache"] if compile_report else None,
            "operations": operations,
            "share_of_product_rate": flops / self.machine["product_flops"][precision],
        }
        del report["ready_seconds"]
        return row | report | summary

    def _make_task(self, name: str, precision: str, run: bool) -> dict[str, Any]:
        """Return a worker's task, which holds the arguments of `worker.run_row`."""
        # Both processes of a row plan for the same memory, and so ask for the same program.
        row = {"name": name, "precision": precision, "quick": self._quick, "run": run}
        return {"row": row | {"free_bytes": self.machine["free_bytes"]}}

    def _run_worker(self, task: dict[str, Any], share_gpu: bool = False) -> dict[str, Any]:
        """Run a task in a new process, and return its report.

        If the process fails, the report holds an "error". If the deadline passes first, its
        "result" is `LEFT_OUT`. With `share_gpu`, JAX takes GPU memory only as it needs it.
        """
        if (seconds_left := self._deadline - time.monotonic()) <= 0:
            return {"result": LEFT_OUT}
        report_file = self._scratch / f"{uuid.uuid4().hex}.json"
        arguments = json.dumps(task | {"device": self._device}), str(report_file)
        gpu_sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if share_gpu else {}
        try:
            process = subprocess.run(
                [sys.executable, *_WORKER, *arguments],
                env=self._environment | gpu_sharing,
                timeout=seconds_left,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except subprocess.TimeoutExpired:
            return {"result": LEFT_OUT}
        log = process.stdout.strip().splitlines()[-_LOG_LINES:]
        if process.returncode:
            error = f"Its process ended with code {process.returncode}. {''.join(log[-1:])}"
            return {"error": error.strip(), "log": log}
        return json.loads(report_file.read_text(encoding="utf-8")) | {"log": log}
