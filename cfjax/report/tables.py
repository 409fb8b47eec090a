"""Summaries as CSV, with every statistic."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from cfjax.files.storage import atomic
from cfjax.report import description
from cfjax.report.columns import Entry
from cfjax.report.quantities import STATISTICS

# The columns of the first release keep their places; later ones follow them.
_LATER = ("spectral_efficiency", "worst_rate", "sum_rate", "total_", "transmit_power")
_LAST = (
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
    """Write one row a scheme, with every statistic and its interval."""
    records = []
    for keys, run, row in entries:
        described = {
            key: run.header.schemes[row.scheme][key] for key in ("label", "variant", "link")
        }
        record = keys | {"scheme": row.scheme, **described}
        record |= {"networks": len(run.networks), "ratio_to": row.baseline}
        for key, estimate in row.estimates.items():
            unit = STATISTICS[key].unit.lower().replace("/", "_") if key in STATISTICS else ""
            low, high = estimate.interval()
            record |= {f"{key}_{unit}" if unit else key: estimate.value}
            record |= {f"{key}_low": low, f"{key}_high": high}
        record |= {"served": row.served, "not_converged": row.not_converged}
        record |= {"worst_gap": row.worst_gap}
        phrases = description.by_variant(run.config)[record["variant"]]
        last = {
            key: record.pop(key)
            for key in list(record)
            if key.startswith(_LAST) and key not in keys
        }
        later = [key for key in record if any(word in key for word in _LATER)]
        records.append(
            {key: record[key] for key in sorted(record, key=later.__contains__)}
            | {"model": "; ".join(phrases), "bound": run.bound(row.scheme)}
            | last
        )
    write_rows(path, records)


def write_rows(path: Path, records: list[dict[str, Any]]) -> None:
    """Write records as CSV. What one lacks is blank."""
    buffer = io.StringIO()
    keys = list(dict.fromkeys(key for record in records for key in record))
    rows: list[list] = [keys, *([record.get(key, "") for key in keys] for record in records)]
    csv.writer(buffer).writerows([_inert(cell) for cell in row] for row in rows)
    with atomic(path) as file:
        file.write(buffer.getvalue().encode())


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula; leave NaN blank."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell
