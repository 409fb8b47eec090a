"""Running the self-test's rows in worker processes, within a deadline.

Each precision's rows are first compiled side by side. Then each runs alone in a second process,
which loads its program from the cache, so nothing disturbs its time or shares its memory.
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

Row = dict[str, Any]

PASSED, WRONG, CRASHED, LEFT_OUT = "passed", "wrong", "crashed", "left out"

_WORKER = "-P", "-m", "cfjax.experiment.selftest.worker"
_WORKER_BYTES = 2 * 10**9  # that a compiling process takes, of the host and of a GPU
_LOG_LINES = 20
# Tiny networks spend all their time compiling, so a CPU's compiler need not optimise for them.
_QUICK_CPU_FLAGS = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"


class Schedule:
    """The workers of one self-test. They keep their programs and answers in `scratch`."""

    def __init__(self, device: str, quick: bool, seconds: float, scratch: Path) -> None:
        self._device = device
        self._quick = quick
        self._scratch = scratch
        self._deadline = time.monotonic() + seconds
        self._environment = {"TF_CPP_MIN_LOG_LEVEL": "3"} | dict(os.environ)
        self._environment["JAX_COMPILATION_CACHE_DIR"] = str(scratch / "programs")
        if device == "cpu":  # training runs on JAX's default device
            self._environment["JAX_PLATFORMS"] = "cpu"
        self.machine = self._work({})
        if self.machine.get("result") == LEFT_OUT:
            raise InputError("The deadline passed before the device had started. Raise --deadline.")
        if error := self.machine.get("error"):
            raise InputError(error)
        self._side_by_side = quick and self.machine["platform"] == "cpu"
        if self._side_by_side:
            self._environment.setdefault("XLA_FLAGS", _QUICK_CPU_FLAGS)

    def rows(self, names: list[str]) -> Iterator[Row]:
        """Yield the row of each of those cases in float64, and then in float32."""
        tasks = [(name, precision) for precision in cases.PRECISIONS for name in names]
        with ThreadPoolExecutor(self._most_workers()) as pool:
            if self._side_by_side:
                # Their speed means little, so only the first row takes a second process.
                def quick_row(task: tuple[str, str]) -> Row:
                    return self._row(*task, self._compile(*task) if task == tasks[0] else None)

                yield from pool.map(quick_row, tasks)
                return
            for precision in cases.PRECISIONS:
                if time.monotonic() < self._deadline:
                    console.note(f"Compiling in {precision}.")
                compiled = list(pool.map(self._compile, names, [precision] * len(names)))
                for name, compilation in zip(names, compiled, strict=True):
                    yield self._row(name, precision, compilation)

    def _most_workers(self) -> int:
        free = min(limits.free_bytes(), self.machine["free_bytes"])
        return max(1, min(limits.core_count(), free // _WORKER_BYTES))

    def _compile(self, name: str, precision: str) -> Row | None:
        """None if it failed, perhaps for sharing the GPU. The row then compiles again, alone."""
        answer = self._work(self._task(name, precision, run=False), share_gpu=True)
        return answer if "ready_seconds" in answer else None

    def _row(self, name: str, precision: str, compilation: Row | None) -> Row:
        row = {"case": name, "precision": precision}
        answer = self._work(self._task(name, precision, run=True))
        if "networks" not in answer:
            return row | {"result": CRASHED} | answer
        operations = (compilation or answer).get("operations", 0)
        flops = operations * answer["networks_per_second"]
        measured = {
            "result": WRONG if answer["fault"] else PASSED,
            "tolerances": answers.TOLERANCES[precision]._asdict(),
            "compile_seconds": (compilation or answer)["ready_seconds"],
            "load_seconds": answer["ready_seconds"] if compilation else None,
            "from_cache": answer["from_cache"] if compilation else None,
            "operations": operations,
            "share_of_product_rate": flops / self.machine["product_flops"][precision],
        }
        del answer["ready_seconds"]
        return row | answer | measured

    def _task(self, name: str, precision: str, run: bool) -> dict[str, Any]:
        # Both processes of a row plan for the same memory, and so ask for the same program.
        row = {"name": name, "precision": precision, "quick": self._quick, "run": run}
        return {"row": row | {"free_bytes": self.machine["free_bytes"]}}

    def _work(self, task: dict[str, Any], share_gpu: bool = False) -> dict[str, Any]:
        """Return a worker's answer, or what ended it without one."""
        if (seconds := self._deadline - time.monotonic()) <= 0:
            return {"result": LEFT_OUT}
        answer_file = self._scratch / f"{uuid.uuid4().hex}.json"
        arguments = json.dumps(task | {"device": self._device}), str(answer_file)
        sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if share_gpu else {}
        try:
            ended = subprocess.run(
                [sys.executable, *_WORKER, *arguments],
                env=self._environment | sharing,
                timeout=seconds,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except subprocess.TimeoutExpired:
            return {"result": LEFT_OUT}
        log = ended.stdout.strip().splitlines()[-_LOG_LINES:]
        if ended.returncode:
            error = f"Its process ended with code {ended.returncode}. {''.join(log[-1:])}"
            return {"error": error.strip(), "log": log}
        return json.loads(answer_file.read_text(encoding="utf-8")) | {"log": log}
