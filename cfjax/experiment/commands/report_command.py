"""The `cfjax-report` command, which writes the tables and figures of stored results.

The `cfjax` command uses `print_report` too, at the end of each run. Slow imports are inside the
functions, so that --help answers at once and the drawing processes can start early.
"""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from cfjax import __version__, console
from cfjax.errors import InputError

_TYPICAL_FIGURES_PER_RUN = 5


def main() -> None:
    """Run `cfjax-report` with the arguments in `sys.argv`."""
    parser = argparse.ArgumentParser(
        prog="cfjax-report",
        description="Redraw the tables and figures of stored results. Runs that differ are "
        "compared as a sweep, and the parts of a split run are joined.",
    )
    parser.add_argument("paths", nargs="+", type=Path, help="results.h5 files, or folders of them")
    parser.add_argument("--out", type=Path, help="where to write; by default beside the results")
    parser.add_argument(
        "--columns",
        type=lambda text: [name.strip() for name in text.strip("[]").split(",")],
        metavar="A,B",
        help="the statistics to show, such as worst_rate,total_power",
    )
    parser.add_argument("--ratio-to", metavar="SCHEME", help="the scheme that ratios refer to")
    parser.add_argument("--math-labels", action="store_true", help="typeset $...$ in labels")
    parser.add_argument("--version", action="version", version=f"cfjax {__version__}")
    arguments = parser.parse_args()
    try:
        with console.exit_on_interrupt("Stopped. The stored results are untouched."):
            start_drawing_helpers()
            choice = {"columns": arguments.columns, "ratio_to": arguments.ratio_to}
            console.show(
                print_report(arguments.paths, arguments.out, arguments.math_labels, **choice)
            )
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error}. Check the paths, and that the disk is not full.")


def start_drawing_helpers() -> None:
    """Start the processes that draw figures, if the machine has more than one core.

    Call it before the slow imports, so that those processes start up in the meantime.
    """
    from cfjax.experiment.engine.limits import core_count
    from cfjax.report.figure_pool import FIGURE_POOL

    if (cores := core_count()) > 1:
        # With one more process than cores, no core idles while another draws the last figure.
        FIGURE_POOL.start(min(cores + 1, _TYPICAL_FIGURES_PER_RUN))


def print_report(
    paths: list[Path],
    out: Path | None,
    math_labels: bool = False,
    wait: bool = True,
    columns: list[str] | None = None,
    ratio_to: str | None = None,
) -> Path:
    """Write the figures and tables of stored results, and print the summary and any cautions.

    Args:
        paths: result files, or folders that hold them. Runs that differ are compared as a sweep.
        out: the folder to write to, or None to write beside the results.
        math_labels: whether to typeset what labels have between $ signs.
        wait: if False, the figures may be incomplete until `finish_figures` has returned.
        columns: the statistics to show. By default, those that the first run's keys name.
        ratio_to: the scheme that ratios refer to, with the same default.

    Returns:
        The folder that holds the report.
    """
    with _warnings_to_console():
        folder = _write_report(paths, out, math_labels, columns, ratio_to)
    if wait:
        finish_figures()
    return folder


def finish_figures() -> None:
    """Wait until the figures of all reports so far are drawn."""
    from cfjax.report.figure_pool import FIGURE_POOL

    with _warnings_to_console():
        FIGURE_POOL.finish()


@contextlib.contextmanager
def _warnings_to_console() -> Iterator[None]:
    """Collect Python warnings, and print each distinct message once, without its source line."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        console.warn(message)


def _write_report(
    paths: list[Path],
    out: Path | None,
    math_labels: bool,
    columns: list[str] | None,
    ratio_to: str | None,
) -> Path:
    """Write and print the report of one run, or of a sweep and its runs. Return its folder."""
    from cfjax.report import output, printed
    from cfjax.report.choice import TableChoice
    from cfjax.report.runs import find_files, read_runs
    from cfjax.report.summary import run_warnings

    runs = read_runs(find_files(paths))
    headers = [run.header for run in runs]
    choice = TableChoice(columns, ratio_to).or_stored(headers[0]).check(headers, "--")
    run_folders = [_common_folder(run.paths) for run in runs]
    if len(runs) == 1:
        folder = out or run_folders[0]
        entries = output.write_run(runs[0], folder, math_labels, choice)
    else:
        folder = out or _common_folder(paths)
        # A run that was split over several files has no folder of its own, so it gets a new one.
        run_folders = [
            folder / f"run_{number}" if out or len(run.paths) > 1 else run_folder
            for number, (run, run_folder) in enumerate(zip(runs, run_folders, strict=True))
        ]
        entries = output.write_sweep(runs, folder, run_folders, math_labels, choice)
    console.show(printed.text(entries, choice.columns))
    for key in choice.columns or ():
        if not any(key in row.estimates for *_, row in entries):
            console.warn(f"The column {key} is empty, because no run has that result.")
    for run, run_folder in zip(runs, run_folders, strict=True):
        for caution in run_warnings(run):
            console.warn(f"{run_folder}: {caution}" if len(runs) > 1 else caution)
    return folder


def _common_folder(paths: list[Path]) -> Path:
    """Return the deepest folder that contains all the paths."""
    folders = [path if path.is_dir() else path.parent for path in paths]
    return Path(os.path.commonpath([folder.absolute() for folder in folders]))
