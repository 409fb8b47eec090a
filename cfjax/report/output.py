"""The entry points that write all the tables and figures of a run or a sweep to disk."""

from pathlib import Path

from cfjax.report import latex, tables
from cfjax.report.choice import TableChoice
from cfjax.report.columns import Entry
from cfjax.report.figure_pool import FIGURE_POOL
from cfjax.report.figures import figure_tasks
from cfjax.report.runs import Run, varying_keys
from cfjax.report.summary import summarise


def write_run(run: Run, folder: Path, math_labels: bool, choice: TableChoice) -> list[Entry]:
    """Write a run's tables into `folder`, queue its figures, and return the table's rows.

    The figures are complete only after the caller has called `finish` on `FIGURE_POOL`. With
    `math_labels`, text between $ signs in labels is typeset as math.
    """
    FIGURE_POOL.add(figure_tasks(run, folder), math_labels)
    entries: list[Entry] = [({}, run, row) for row in summarise(run, choice.ratio_to)]
    tables.write_csv(folder / "table.csv", entries)
    latex.write(folder / "table.tex", entries, math_labels, choice)
    return entries


def write_sweep(
    runs: list[Run], folder: Path, run_folders: list[Path], math_labels: bool, choice: TableChoice
) -> list[Entry]:
    """Write each run's report into its own folder, and the sweep's report into `folder`.

    Returns:
        The rows of the sweep's table, sorted by the swept keys.
    """
    free, dependent = varying_keys(runs)
    entries: list[Entry] = []
    for i in sorted(range(len(runs)), key=lambda i: [values[i] for values in free.values()]):
        keys = {key: values[i] for key, values in (free | dependent).items()}
        entries += [
            (keys, run, row)
            for _, run, row in write_run(runs[i], run_folders[i], math_labels, choice)
        ]
    tables.write_csv(folder / "sweep.csv", entries)
    latex.write(folder / "sweep.tex", entries, math_labels, choice)
    from cfjax.report import style, sweeps  # slow, so imported while the workers draw

    with style.context(math_labels):
        sweeps.draw_sweep(entries, list(free), folder, choice.columns)
    return entries
