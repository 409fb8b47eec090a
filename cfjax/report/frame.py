"""`table`, which gives the summary table of a Dataset as a pandas DataFrame."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import yaml

from cfjax.errors import InputError, suggest
from cfjax.report import bootstrap, statistics
from cfjax.report.bootstrap import Estimate
from cfjax.report.choice import with_ratios
from cfjax.report.statistics import QUANTILE_COLUMNS, RATIO

if TYPE_CHECKING:
    import pandas
    import xarray

_DEFAULT_COLUMNS = (
    *("median_rate", "likely_rate", "worst_rate", "likely_throughput"),
    *("energy_efficiency", "total_energy_efficiency", "total_power"),
)


def table(
    data: "xarray.Dataset",
    columns: Sequence[str] | str | None = None,
    ratio_to: str | None = None,
    *,
    intervals: bool = False,
) -> "pandas.DataFrame":
    """Return a table of statistics, with one row for each scheme at each point of a sweep.

    Args:
        data: a run or a sweep, from `cfjax.run` or `report.load`, or a selection from one.
        columns: their names, such as `["worst_rate", "total_power"]`. The default is the run's key
            `report.columns`, or else the main rates, efficiencies and powers.
        ratio_to: a scheme. Each column NAME is then followed by NAME_ratio, relative to that
            scheme. The default is the run's key `report.ratio_to`.
        intervals: whether to add the ends of each 95% confidence interval, NAME_low and NAME_high.

    Returns:
        A DataFrame whose index holds the swept keys and the scheme. A result that a scheme lacks is
        NaN.
    """
    import pandas

    if not hasattr(data, "data_vars") or "rate" not in data:
        raise InputError("table needs the whole Dataset of a run, from cfjax.run or report.load.")
    data = data.expand_dims([axis for axis in ("scheme", "network") if axis not in data.dims])
    schemes = data.scheme.values.tolist()
    if ratio_to is None and data.attrs.get("report.ratio_to") in schemes:
        ratio_to = data.attrs["report.ratio_to"]
    if ratio_to is not None and ratio_to not in schemes:
        raise InputError(f"ratio_to: {ratio_to} is not a scheme. {suggest(str(ratio_to), schemes)}")
    if columns is None:
        stored = str(data.attrs.get("report.columns"))
        columns = yaml.safe_load(stored) if stored.startswith("[") else _DEFAULT_COLUMNS
    metrics = [str(name) for name in data.data_vars if f"metrics.{name}._target_" in data.attrs]
    keys = statistics.column_keys(
        [columns] if isinstance(columns, str) else columns, metrics, "columns"
    )
    keys = with_ratios(keys) if ratio_to else keys

    swept = [str(axis) for axis in data.rate.dims if axis not in ("scheme", "network", "device")]
    points = list(itertools.product(*(data[key].values.tolist() for key in swept)))
    rows = []
    for point in points:
        run = data.sel(dict(zip(swept, point, strict=True)))
        by_key = {key: _column(run, key, schemes.index(ratio_to or schemes[0])) for key in keys}
        for index in range(len(schemes)):
            row = {}
            for key, estimates in by_key.items():
                name = key.removeprefix("metrics.")
                row[name] = estimates[index].value
                if intervals:
                    row[f"{name}_low"], row[f"{name}_high"] = estimates[index].interval()
            rows.append(row)
    labels = [(*point, scheme) for point in points for scheme in schemes]
    row_index = pandas.MultiIndex.from_tuples(labels, names=[*swept, "scheme"])
    return pandas.DataFrame(rows, row_index if swept else row_index.get_level_values("scheme"))


def _column(run: "xarray.Dataset", key: str, baseline: int) -> list[Estimate]:
    """Return each scheme's estimate of one column, at one point of a sweep."""
    if key.endswith(RATIO) and key.removeprefix("metrics.") not in run:
        estimates = _column(run, key.removesuffix(RATIO), baseline)
        return [estimate.ratio_to(estimates[baseline]) for estimate in estimates]
    name, level = QUANTILE_COLUMNS.get(key, (key.removeprefix("metrics."), None))
    if name not in run:
        raise InputError(f"columns: this run has no {name}. Set the keys that turn it on.")
    # Points with fewer networks than others are padded with NaN.
    is_simulated = run.status.notnull().any("scheme").values
    values = run[name].transpose("scheme", "network", ...).values[:, is_simulated]
    if not is_simulated.any():
        return [Estimate(np.nan, np.full(bootstrap.RESAMPLES, np.nan))] * len(values)
    if level is None:
        return bootstrap.means(list(values))
    return bootstrap.quantiles([(of_scheme, level) for of_scheme in values])
