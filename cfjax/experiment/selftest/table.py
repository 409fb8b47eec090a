"""Formatting the self-test's results as text: a heading, one line per row, and a summary."""

from collections.abc import Callable
from typing import Any

from cfjax.experiment.selftest.schedule import CRASHED, LEFT_OUT, PASSED, WRONG, Row

# For each column: its heading, its width, its key in a row, and the function that formats it.
_COLUMNS: tuple[tuple[str, int, str, Callable[[Any], str]], ...] = (
    ("Type", 8, "precision", str),
    ("Result", 9, "result", str),
    ("Median", 7, "median_difference", "{:.0e}".format),
    ("Largest", 8, "largest_difference", "{:.0e}".format),
    ("Compile s", 10, "compile_seconds", "{:.1f}".format),
    ("Load s", 7, "load_seconds", "{:.1f}".format),
    (
        "Networks/s",
        11,
        "networks_per_second",
        lambda rate: f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}",
    ),
    ("Peak MB", 8, "peak_bytes", lambda size: f"{size / 1e6:,.0f}"),
    ("Plan MB", 8, "planned_bytes", lambda size: f"{size / 1e6:,.0f}"),
    ("FLOP/s", 7, "share_of_product_rate", "{:.1%}".format),
)
_CASE_WIDTH = 21


def heading(machine: dict[str, Any]) -> str:
    """Return a description of the machine, from `worker.describe`, and the column headings."""
    unit = "cores" if machine["platform"] == "cpu" else "cards"
    rates = (
        f"{flops / 1e9:,.0f} GFLOP/s in {precision}"
        for precision, flops in machine["product_flops"].items()
    )
    headings = "".join(f"{title:>{width}}" for title, width, *_ in _COLUMNS)
    return (
        f"{machine['name']}, {unit}: {machine['count']}, in the {machine['layout'].upper()} "
        f"layout. JAX {machine['jax_version']}, Python {machine['python_version']}.\n"
        f"Matrix products reach {' and '.join(rates)}. The column FLOP/s is a share of that.\n"
        "Median and Largest are relative differences from the stored answers.\n\n"
        f"{'Case':{_CASE_WIDTH}}{headings}"
    )


def line(row: Row) -> str:
    """Return one row as a line of the table, with blanks for the values that it lacks."""
    cells = (
        f"{'' if row.get(key) is None else format_value(row[key]):>{width}}"
        for _, width, key, format_value in _COLUMNS
    )
    return f"{row['case']:{_CASE_WIDTH}}{''.join(cells)}".rstrip()


def conclusion(rows: list[Row], seconds: float) -> str:
    """Return the summary that follows the table.

    It names the rows that were wrong, crashed or were left out. It then says whether the cache
    worked, whether the runs repeated exactly, and how many rows passed in the total of `seconds`.
    """

    def titles_where(key: str, value: Any) -> str:
        return ", ".join(_title(row) for row in rows if row.get(key) == value)

    lines = [f"{_title(row)} is wrong: {row['fault']}." for row in rows if row["result"] == WRONG]
    lines += [f"{_title(row)} crashed. {row['error']}" for row in rows if row["result"] == CRASHED]
    if left_out := titles_where("result", LEFT_OUT):
        lines.append(f"Left out at the deadline: {left_out}. To run them, raise --deadline.")
    if uncached := titles_where("from_cache", False):
        lines.append(
            f"A second process could not load these from the cache, and compiled again: {uncached}."
        )
    elif titles_where("from_cache", True):
        lines.append("A second process loaded the compiled programs from the cache.")
    if varying := titles_where("repeats_exactly", False):
        lines.append(f"A repeated run did not give exactly the same numbers: {varying}.")
    elif titles_where("repeats_exactly", True):
        lines.append("Each run gave exactly the same numbers when it was repeated.")
    passed_count = sum(row["result"] == PASSED for row in rows)
    return "\n".join([*lines, f"{passed_count} of {len(rows)} rows passed, in {seconds:.0f} s."])


def _title(row: Row) -> str:
    return f"{row['case']} in {row['precision']}"
