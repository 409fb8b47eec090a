"""The entry point of `cfjax-selftest`, which prints the results and saves them as JSON.

This process never starts JAX, so that all of the GPU's memory is left to the worker processes.

The option `--device` chooses the CPU or the GPU.
"""

import argparse
import contextlib
import json
import math
import shutil
import sys
import tempfile
import time
from pathlib import Path

from cfjax import __version__, console
from cfjax.errors import InputError
from cfjax.experiment.selftest import cases, table
from cfjax.experiment.selftest.schedule import CRASHED, PASSED, WRONG, Row, Schedule
from cfjax.files.storage import atomic_write

_DEFAULT_DEADLINE_SECONDS = 450


def main() -> None:
    """Run the self-test. Exit with code 1 if a row is wrong or crashes, or if none passes."""
    arguments = _build_parser().parse_args()
    with tempfile.TemporaryDirectory(prefix="cfjax-selftest-") as scratch:

        def clean_up() -> None:
            console.kill_workers()
            shutil.rmtree(scratch, ignore_errors=True)

        try:
            with console.exit_on_interrupt(
                f"Stopped. Finished rows are in {arguments.out}.", clean_up
            ):
                rows = _run_rows(arguments, Path(scratch))
        except InputError as error:
            sys.exit(f"error: {error}")
    results = {row["result"] for row in rows}
    if results & {WRONG, CRASHED} or PASSED not in results:
        sys.exit("error: the self-test failed.")


def _run_rows(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    """Run all rows, and return them. Each is printed and saved as soon as it is finished."""
    start_time = time.monotonic()
    rows: list[Row] = []
    schedule = Schedule(arguments.device, arguments.quick, arguments.deadline, scratch)
    for warning in schedule.machine.pop("log"):
        console.note(warning)

    def save_report() -> None:
        report = {"machine": schedule.machine, "quick": arguments.quick, "rows": rows}
        with atomic_write(arguments.out.expanduser().absolute()) as file:
            file.write(json.dumps(report, indent=1).encode())

    save_report()
    console.show(table.heading(schedule.machine))
    for row in schedule.rows(list(dict.fromkeys(arguments.only))):
        rows.append(row)
        save_report()
        console.show(table.line(row), blank_line=False)
    console.show(table.conclusion(rows, time.monotonic() - start_time))
    console.show(arguments.out)
    return rows


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cfjax-selftest",
        description="Run cfjax's presets and a step of training on a device, in float64 and then "
        "float32. Compare the answers with stored ones from a CPU, and measure speed and memory. "
        "The exit code is 1 if an answer is wrong or a row crashes.",
    )
    parser.add_argument(
        "--device",
        choices=["auto", "cpu", "gpu"],
        default="auto",
        help="auto, the default, takes the GPUs if there are any",
    )
    parser.add_argument("--quick", action="store_true", help="check tiny networks only")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("selftest.json"),
        help="the JSON file, which is rewritten after each row (default: %(default)s)",
    )
    parser.add_argument(
        "--deadline",
        type=_parse_seconds,
        default=_DEFAULT_DEADLINE_SECONDS,
        metavar="SECONDS",
        help="when to stop and leave out the remaining rows (default: %(default)s)",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=list(cases.CASES),
        default=list(cases.CASES),
        metavar="CASE",
        help=f"run only these cases, out of: {', '.join(cases.CASES)}",
    )
    parser.add_argument("--version", action="version", version=f"cfjax {__version__}")
    return parser


def _parse_seconds(text: str) -> float:
    """Parse the value of `--deadline`, which must be positive and finite."""
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} must be a positive number of seconds")
