"""The config sections `until` and `report`: when a run may stop, and what its table shows.

Neither changes the result of any network, so both may change when a run is resumed.
"""

from dataclasses import dataclass

from cfjax.settings.declaration import Range, UnusedWhen, operational

_NO_ERROR = (UnusedWhen(lambda settings: settings.until.error is None, "until.error is not set"),)


@dataclass(frozen=True)
class UntilSettings:
    """The section `until`: the accuracy at which a run stops before it has all its `networks`."""

    error: float | None = operational(
        None,
        "Accuracy at which to stop",
        "the run [stops](sampling.md#stopping-at-an-accuracy) once each scheme's 95% confidence "
        "interval is within this fraction of its value",
        within=Range("between 0 and 1, where 0.01 means 1%", lambda value: 0 < value < 1),
    )
    quantity: str = operational(
        "rate", "Quantity", "any result, or a metric of your own", idle=_NO_ERROR
    )
    statistic: str = operational(
        "95%-likely",
        "Its statistic",
        "`mean`, `median`, `worst`, or a percentile such as `99%-likely`",
        text=True,
        idle=_NO_ERROR,
    )


@dataclass(frozen=True)
class ReportSettings:
    """The section `report`: the choice of what the tables and a sweep's figures show."""

    columns: list[str] | None = operational(
        None,
        "Columns of the table",
        "by [their names](results.md#columns)",
        shown="chosen from the run",
    )
    ratio_to: str | None = operational(
        None, "Scheme that ratios refer to", text=True, shown="the first"
    )
