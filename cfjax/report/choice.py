"""A user's choice of the columns of the tables, and of the scheme that their ratios refer to."""

from typing import NamedTuple

from cfjax.errors import InputError, suggest
from cfjax.files.results import Header
from cfjax.report import statistics
from cfjax.report.statistics import RATIO


class TableChoice(NamedTuple):
    """What the console, the LaTeX table and a sweep's figures show. None means the default."""

    columns: list[str] | None = None
    ratio_to: str | None = None

    def or_stored(self, header: Header) -> "TableChoice":
        """Return the choice, with the run's own keys `report` in place of what it leaves open."""
        stored = header.config.get("report", {})
        return TableChoice(
            self.columns or stored.get("columns"), self.ratio_to or stored.get("ratio_to")
        )

    def check(self, headers: list[Header], prefix: str) -> "TableChoice":
        """Return the choice with the columns' keys in place of their names, or refuse it.

        If a scheme for the ratios is chosen, each chosen column is followed by its ratio.

        Args:
            headers: those of the runs that the table covers.
            prefix: what the user wrote before "columns", such as "--" or "report.".
        """
        if self.ratio_to and not any(header.stored_names(self.ratio_to) for header in headers):
            option = "--ratio-to" if prefix == "--" else f"{prefix}ratio_to"
            schemes = {scheme: None for header in headers for scheme in header.schemes}
            raise InputError(
                f"{option}: {self.ratio_to} is not a scheme of this run. "
                f"{suggest(self.ratio_to, schemes)}"
            )
        if not self.columns:
            return self
        metrics = [name for header in headers for name in header.config.get("metrics", {})]
        keys = statistics.column_keys(self.columns, metrics, f"{prefix}columns")
        return self._replace(columns=with_ratios(keys) if self.ratio_to else keys)


def with_ratios(keys: list[str]) -> list[str]:
    """Return the keys of some columns, each followed by that of its ratio."""
    pairs = ((key, statistics.ratio_key(key.removesuffix(RATIO))) for key in keys)
    return list(dict.fromkeys(key for pair in pairs for key in pair))
