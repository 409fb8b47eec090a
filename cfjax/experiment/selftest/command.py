"""`cfjax-selftest`. This process never starts JAX, so the GPU's memory is its workers'."""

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
from cfjax.files.storage import atomic

_DEADLINE_SECONDS = 450


def main() -> None:
    """Run the command."""
    arguments = _parser().parse_args()
    with tempfile.TemporaryDirectory(prefix="cfjax-selftest-") as scratch:

        def clean_up() -> None:
            console.kill_workers()
            shutil.rmtree(scratch, ignore_errors=True)

        try:
            with console.stopping_with(f"Stopped. Finished rows are in {arguments.out}.", clean_up):
                rows = _run(arguments, Path(scratch))
        except InputError as error:
            sys.exit(f"error: {error}")
    results = {row["result"] for row in rows}
    if results & {WRONG, CRASHED} or PASSED not in results:
        sys.exit("error: the self-test failed.")


def _run(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    began = time.monotonic()
    rows: list[Row] = []
    schedule = Schedule(arguments.device, arguments.quick, arguments.deadline, scratch)
    for warning in schedule.machine.pop("log"):
        console.note(warning)

    def save() -> None:
        report = {"machine": schedule.machine, "quick": arguments.quick, "rows": rows}
        with atomic(arguments.out.expanduser().absolute()) as file:
            file.write(json.dumps(report, indent=1).encode())

    save()
    console.show(table.heading(schedule.machine))
    for row in schedule.rows(list(dict.fromkeys(arguments.only))):
        rows.append(row)
        save()
        console.show(table.line(row), apart=False)
    console.show(table.conclusion(rows, time.monotonic() - began))
    console.show(arguments.out)
    return rows


def _parser() -> argparse.ArgumentParser:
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
        type=_seconds,
        default=_DEADLINE_SECONDS,
        metavar="SECONDS",
        help="when to stop and leave out the remaining rows (default: %(default)s)",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=list(cases.CASES),
        default=list(cases.CASES),
        metavar="CASE",
        help=f"some of: {', '.join(cases.CASES)}",
    )
    parser.add_argument("--version", action="version", version=f"cfjax {__version__}")
    return parser


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} must be a positive number of seconds")
