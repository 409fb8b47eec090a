"""`cfjax-report`."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from cfjax import __version__, console
from cfjax.errors import InputError

_USUAL_FIGURES = 5  # of a run


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(
        prog="cfjax-report",
        description="Redraw the tables and figures of stored results. Runs that differ are "
        "compared as a sweep, and the parts of a split run are joined.",
    )
    parser.add_argument("paths", nargs="+", type=Path, help="results.h5 files, or folders of them")
    parser.add_argument("--out", type=Path, help="where to write; by default beside the results")
    parser.add_argument("--math-labels", action="store_true", help="typeset $...$ in labels")
    parser.add_argument("--version", action="version", version=f"cfjax {__version__}")
    arguments = parser.parse_args()
    try:
        with console.stopping_with("Stopped. The stored results are untouched."):
            start_drawing_helpers()
            console.show(print_report(arguments.paths, arguments.out, arguments.math_labels))
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error}. Check the paths, and that the disk has room.")


def start_drawing_helpers() -> None:
    """Start them before the slow imports, if there is a second core."""
    from cfjax.experiment.engine.limits import core_count
    from cfjax.report.figure_pool import STUDIO

    if (cores := core_count()) > 1:
        # With one more than the cores, no core idles while another draws the last figure.
        STUDIO.open(min(cores + 1, _USUAL_FIGURES))


def print_report(
    paths: list[Path], out: Path | None, math_labels: bool = False, wait: bool = True
) -> Path:
    """Write figures and tables, print the table and any cautions, and return the folder.

    Without `wait`, the figures are only sure to be there after `finish_figures`.
    """
    with _plain_warnings():
        folder = _report(paths, out, math_labels)
    if wait:
        finish_figures()
    return folder


def finish_figures() -> None:
    """Return when the figures of all reports so far are drawn."""
    from cfjax.report.figure_pool import STUDIO

    with _plain_warnings():
        STUDIO.finish()


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        console.warn(message)


def _report(paths: list[Path], out: Path | None, math_labels: bool) -> Path:
    from cfjax.report import output, printed
    from cfjax.report.runs import find_files, read_runs
    from cfjax.report.summary import cautions

    runs = read_runs(find_files(paths))
    homes = [_common_folder(run.paths) for run in runs]
    if len(runs) == 1:
        folder = out or homes[0]
        entries = output.write_run(runs[0], folder, math_labels)
    else:
        folder = out or _common_folder(paths)
        # A split run has no folder of its own.
        homes = [
            folder / f"run_{number}" if out or len(run.paths) > 1 else home
            for number, (run, home) in enumerate(zip(runs, homes, strict=True))
        ]
        entries = output.write_sweep(runs, folder, homes, math_labels)
    console.show(printed.text(entries))
    for run, home in zip(runs, homes, strict=True):
        for caution in cautions(run):
            console.warn(f"{home}: " * (len(runs) > 1) + caution)
    return folder


def _common_folder(paths: list[Path]) -> Path:
    folders = [path if path.is_dir() else path.parent for path in paths]
    return Path(os.path.commonpath([folder.absolute() for folder in folders]))
