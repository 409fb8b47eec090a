"""The CSV tables, which hold every statistic of a run or a sweep with its confidence interval.

Users' scripts rely on the names and the order of the columns, so neither may change.
"""

import csv
import io
import math
from pathlib import Path
from typing import Any

from cfjax.files.results import ENERGY_SHARES
from cfjax.files.storage import atomic_write
from cfjax.report import access, description, sensors
from cfjax.report.columns import Entry
from cfjax.report.quantities import STATISTICS

# The columns of the first release keep their positions. After them come the columns whose names
# contain one of `_LATER_SUBSTRINGS`, then "model" and "bound", and then those that start with
# one of `_LAST_PREFIXES`. The statistics that came with results format 4 are at the very end.
_LATER_SUBSTRINGS = ("spectral_efficiency", "worst_rate", "sum_rate", "total_", "transmit_power")
_LAST_PREFIXES = (
    "links_used",
    "coverage",
    "metrics.",
    "missed",
    "genie_",
    "false_alarms",
    "unaided_",
    "packet_",
    "energy_efficiency_with",
)


def write_csv(path: Path, entries: list[Entry]) -> None:
    """Write one row per entry, with every statistic and its interval."""
    records = []
    for keys, run, row in entries:
        attributes = {
            key: run.header.schemes[row.scheme][key] for key in ("label", "variant", "link")
        }
        record = keys | {"scheme": row.scheme, **attributes}
        record |= {"networks": len(run.networks), "ratio_to": row.baseline}
        for key, estimate in row.estimates.items():
            unit = (
                STATISTICS[key].unit.lower().replace("/", "_").replace(" ", "_")
                if key in STATISTICS
                else ""
            )
            low, high = estimate.interval()
            record |= {f"{key}_{unit}" if unit else key: estimate.value}
            record |= {f"{key}_low": low, f"{key}_high": high}
        record |= {"served": row.served, "not_converged": row.not_converged}
        record |= {"worst_gap": row.worst_gap}
        phrases = description.phrases_by_variant(run.config)[record["variant"]]
        newest = ("availability", "pilot_power", *ENERGY_SHARES, *sensors.LIFE_QUANTILES)
        if not access.dataset_names(run):  # other runs have had this statistic from the start
            newest += ("energy_efficiency_with",)
        newest_columns = {
            key: record.pop(key)
            for key in list(record)
            if key.startswith(newest) and key not in keys
        }
        newest_columns |= {
            key: record.pop(key)
            for key in list(record)
            if key.startswith(("fronthaul", "centre_load")) and key not in keys
        }
        last_columns = {
            key: record.pop(key)
            for key in list(record)
            if key.startswith(_LAST_PREFIXES) and key not in keys
        }
        later_keys = [key for key in record if any(word in key for word in _LATER_SUBSTRINGS)]
        records.append(
            {key: record[key] for key in sorted(record, key=later_keys.__contains__)}
            | {"model": "; ".join(phrases), "bound": run.bound(row.scheme)}
            | last_columns
            | newest_columns
        )
    write_rows(path, records)


def write_rows(path: Path, records: list[dict[str, Any]]) -> None:
    """Write records as CSV, with a column for each key. A key that a record lacks is left blank."""
    buffer = io.StringIO()
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows: list[list] = [keys, *([record.get(key, "") for key in keys] for record in records)]
    csv.writer(buffer).writerows([_safe_cell(cell) for cell in row] for row in rows)
    with atomic_write(path) as file:
        file.write(buffer.getvalue().encode())


def _safe_cell(cell: Any) -> Any:
    """Return a blank for NaN, and prefix ' to text that a spreadsheet would run as a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell
