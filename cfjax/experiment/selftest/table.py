"""The self-test's results as text."""

from collections.abc import Callable
from typing import Any

from cfjax.experiment.selftest.schedule import CRASHED, LEFT_OUT, PASSED, WRONG, Row

# A column's heading and width, the row's key, and how its value is written.
_COLUMNS: tuple[tuple[str, int, str, Callable[[Any], str]], ...] = (
    ("Type", 8, "precision", str),
    ("Result", 9, "result", str),
    ("Median", 7, "median_difference", "{:.0e}".format),
    ("Largest", 8, "largest_difference", "{:.0e}".format),
    ("Compile s", 10, "compile_seconds", "{:.1f}".format),
    ("Load s", 7, "load_seconds", "{:.1f}".format),
    ("Networks/s", 11, "networks_per_second", lambda x: f"{x:,.0f}" if x >= 100 else f"{x:.3g}"),
    ("Peak MB", 8, "peak_bytes", lambda x: f"{x / 1e6:,.0f}"),
    ("Plan MB", 8, "planned_bytes", lambda x: f"{x / 1e6:,.0f}"),
    ("FLOP/s", 7, "share_of_product_rate", "{:.1%}".format),
)
_CASE_WIDTH = 21


def heading(machine: dict[str, Any]) -> str:
    """Return the description of the device, and the table's column heads."""
    unit = "cores" if machine["platform"] == "cpu" else "cards"
    rates = (f"{x / 1e9:,.0f} GFLOP/s in {name}" for name, x in machine["product_flops"].items())
    heads = "".join(f"{head:>{width}}" for head, width, *_ in _COLUMNS)
    return (
        f"{machine['name']}, {unit}: {machine['count']}, in the {machine['layout'].upper()} "
        f"layout. JAX {machine['jax_version']}, Python {machine['python_version']}.\n"
        f"Matrix products reach {' and '.join(rates)}. The column FLOP/s is a share of that.\n"
        "Median and Largest are relative differences from the stored answers.\n\n"
        f"{'Case':{_CASE_WIDTH}}{heads}"
    )


def line(row: Row) -> str:
    """Return a row of the table."""
    cells = (
        f"{'' if row.get(key) is None else written(row[key]):>{width}}"
        for _, width, key, written in _COLUMNS
    )
    return f"{row['case']:{_CASE_WIDTH}}{''.join(cells)}".rstrip()


def conclusion(rows: list[Row], seconds: float) -> str:
    """Return what went wrong or was left out, and the count of the rows that passed."""

    def titles(key: str, value: Any) -> str:
        return ", ".join(_title(row) for row in rows if row.get(key) == value)

    lines = [f"{_title(x)} is wrong: {x['fault']}." for x in rows if x["result"] == WRONG]
    lines += [f"{_title(x)} crashed. {x['error']}" for x in rows if x["result"] == CRASHED]
    if late := titles("result", LEFT_OUT):
        lines.append(f"Left out at the deadline: {late}. To run them, raise --deadline.")
    if uncached := titles("from_cache", False):
        lines.append(f"A second process could not load, and compiled again: {uncached}.")
    elif titles("from_cache", True):
        lines.append("A second process loaded the compiled programs from the cache.")
    if varying := titles("repeats_exactly", False):
        lines.append(f"A repeated run did not give exactly the same numbers: {varying}.")
    elif titles("repeats_exactly", True):
        lines.append("Each run gave exactly the same numbers when it was repeated.")
    passed = sum(row["result"] == PASSED for row in rows)
    return "\n".join([*lines, f"{passed} of {len(rows)} rows passed, in {seconds:.0f} s."])


def _title(row: Row) -> str:
    return f"{row['case']} in {row['precision']}"
