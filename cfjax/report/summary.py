"""Each scheme's figures of merit in a run, and the warnings about their reliability.

`summarise` reduces the stored results to the rows from which all tables and sweep figures are made.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report import access, accuracy, few_draws, sensors
from cfjax.report.bootstrap import Estimate, means, quantiles
from cfjax.report.runs import Run
from cfjax.report.statistics import QUANTILE_COLUMNS
from cfjax.status import Status

# The quantiles that every run has, in the order of the CSV file.
_QUANTILES = {
    key: QUANTILE_COLUMNS[key]
    for key in (
        *("median_rate", "likely_rate", "energy_efficiency", "worst_rate", "sum_rate"),
        *("total_energy_efficiency", "transmit_power", "total_power"),
    )
}
_WITH_PILOTS = "energy_efficiency_with_pilots"
# The datasets that earlier releases did not store, and what a warning calls them.
_LATER_DATASETS = {
    "total_power": "total power",
    _WITH_PILOTS: "energy efficiency with pilots",
    "fronthaul": "fronthaul loads",
    "packet_error_sd": "packet errors' standard errors",
}
_MAX_OUT_OF_RANGE_SHARE = 0.25  # of APs outside a learned model's training range
_SHARE_TOLERANCE = 1e-7  # a smaller share of dropped devices is rounding error
_NEGLIGIBLE_RATE = 1e-6  # bit/s/Hz; rates this low suggest wrong units


class Summary(NamedTuple):
    """One scheme's row of the table.

    In the keys of `estimates`, "likely" means 95%-likely: the 5th percentile over all devices.
    `links_used`, `coverage`, each `metrics.NAME`, and the statistics of access, packets, pilots and
    energy shares are means. The others are medians.
    """

    scheme: str
    estimates: dict[str, Estimate]  # a key that ends in `_ratio` is relative to `baseline`
    baseline: str  # the scheme that its ratios refer to
    served: float  # the mean share of devices that are served
    not_converged: int  # the number of networks whose status is not `Status.CONVERGED`
    worst_gap: float  # the largest relative gap that the solver reported in any network


def summarise(run: Run, ratio_to: str | None = None) -> list[Summary]:
    """Return each scheme's statistics, with their bootstrap distributions.

    Ratios refer to the scheme `ratio_to`. Where that is missing, they refer to the first of the
    schemes that are compared with each other.
    """
    schemes = list(run.header.schemes)
    requests = [
        (run.series(scheme, name), level)
        for scheme in schemes
        for name, level in _QUANTILES.values()
    ]
    estimates = iter(quantiles(requests))
    by_scheme = {scheme: {key: next(estimates) for key in _QUANTILES} for scheme in schemes}
    names = [
        "links_used",
        *(["coverage"] if run.has_coverage else []),
        *(f"metrics/{name}" for name in run.metrics),
    ]
    names += access.dataset_names(run)
    has_efficiency = any(f"schemes/{scheme}/{_WITH_PILOTS}" in run.data for scheme in schemes)
    if has_efficiency and _WITH_PILOTS not in names:
        names.append(_WITH_PILOTS)
    names += [*sensors.dataset_names(run), "fronthaul", "centre_load"]
    for key, level in sensors.LIFE_QUANTILES.items() if sensors.has_batteries(run) else ():
        lives = quantiles([(run.series(scheme, "battery_life"), level) for scheme in schemes])
        for scheme, life in zip(schemes, lives, strict=True):
            by_scheme[scheme][key] = life
    estimates = iter(means([run.series(scheme, name) for scheme in schemes for name in names]))
    for scheme in schemes:
        by_scheme[scheme] |= {name.replace("/", "."): next(estimates) for name in names}
    factors = {"throughput": run.throughput_factor, "spectral_efficiency": run.prelog}
    rows = []
    for group in run.comparisons().values():
        # Prefer the scheme of that name in the same variant.
        candidates = run.header.stored_names(ratio_to) if ratio_to else []
        same_variant = [name for name in group if name in candidates]
        baseline = [*same_variant, *(name for name in candidates if name == ratio_to), *group][0]
        for scheme in group:
            base = by_scheme[scheme]
            scaled = {
                f"{kind}_{name}": base[f"{kind}_rate"].scaled(factor or np.nan)
                for name, factor in factors.items()
                for kind in ("median", "likely")
            }
            if run.prelog is None:
                base["total_energy_efficiency"] = base["total_energy_efficiency"].scaled(np.nan)
            ratios = {f"{key}_ratio": base[key].ratio_to(by_scheme[baseline][key]) for key in base}
            rows.append(
                Summary(
                    scheme,
                    base | scaled | ratios,
                    baseline,
                    _served_share(run, scheme),
                    int(np.count_nonzero(run.values(scheme, "status"))),
                    float(np.max(run.values(scheme, "gap"))),
                )
            )
    return rows


def _served_share(run: Run, scheme: str, devices: NDArray | slice = slice(None)) -> float:
    shares = run.series(scheme, "served").map_rows(
        lambda served: served[:, devices].mean(1, dtype=float)
    )
    return float(shares.to_array().mean())


def _admission_warnings(run: Run, scheme: str) -> list[str]:
    """Return a warning if the paper's admission rule dropped devices, as it can drop far too many.

    Devices that the activity detector missed do not count as dropped.
    """
    if run.header.schemes[scheme].get("admission") != "paper":
        return []
    # A device of weight 0 is meant to be silent.
    weights = run.variant_keys(scheme)["uplink.rate_weights"]
    share = 1 - _served_share(
        run, scheme, slice(None) if weights is None else np.array(weights) > 0
    )
    share -= float(np.nan_to_num(run.values(scheme, "missed").mean(dtype=float)))
    message = (
        f"{scheme} dropped {100 * share:.3g}% of the devices. When not all can meet the target, "
        "the paper's admission rule drops each one that misses it at full power. Set "
        "uplink.admission=greedy to drop only as many as necessary."
    )
    return [message] if share > _SHARE_TOLERANCE else []


def _non_finite_metric_warnings(run: Run, scheme: str) -> Iterator[str]:
    for name in run.metrics:
        non_finite = run.series(scheme, f"metrics/{name}").map_rows(
            lambda values: ~np.isfinite(values).reshape(len(values), -1).all(1)
        )
        if count := np.count_nonzero(non_finite.to_array()):
            yield (
                f"{scheme}, {count} of {len(run.networks)} networks: your metric {name} is not "
                "finite. The statistics leave those values out."
            )


def mixed_bounds_note(run: Run) -> str | None:
    """Return a note if schemes that are compared with each other use different bounds."""
    for schemes in run.comparisons().values():
        bounds = {scheme: run.bound(scheme) for scheme in schemes if run.bound(scheme)}
        distinct = dict.fromkeys(bounds.values())
        if len(distinct) > 1:
            uses = (
                f"{bound} for {', '.join(scheme for scheme in bounds if bounds[scheme] == bound)}"
                for bound in distinct
            )
            link = run.header.schemes[schemes[0]]["link"]
            return (
                f"The rates use different bounds: {'; '.join(uses)}. That accounts for a part of "
                f"their differences. To compare the schemes on one bound, set {link}.bound."
            )
    return None


def run_warnings(run: Run) -> list[str]:
    """Return the warnings that a reader must see before trusting a run's numbers.

    They cover solver failures, too few draws, dropped devices, values that are not finite or are
    missing, implausibly low rates, and learned models that are used outside their training range.
    """
    messages = []
    out_of_range = {}
    for scheme in run.header.schemes:
        for code, count in sorted(Counter(run.values(scheme, "status").tolist()).items()):
            if code:
                reason = Status(code).message if code in list(Status) else f"status {code}"
                if code == Status.NOT_FINITE:
                    reason += ". The statistics leave out values that are not finite"
                messages.append(f"{scheme}, {count} of {len(run.networks)} networks: {reason}.")
        messages += few_draws.bias_warnings(run, scheme) + _admission_warnings(run, scheme)
        messages += _non_finite_metric_warnings(run, scheme)
        if 0 < np.max(run.values(scheme, "sum_rate")) < _NEGLIGIBLE_RATE:
            messages.append(
                f"{scheme}: every rate is below {_NEGLIGIBLE_RATE:g} bit/s/Hz. Check the units of "
                "distances, gains and powers."
            )
        share = np.mean(run.values(scheme, "unfamiliar"))
        if share > _MAX_OUT_OF_RANGE_SHARE:
            out_of_range[scheme] = share
    messages += accuracy.warnings(run)
    messages += access.rare_event_warnings(run)
    messages += sensors.availability_warnings(run)
    messages += sensors.dropped_pilot_warnings(run)
    if out_of_range:
        messages.append(
            f"{', '.join(out_of_range)}: {max(out_of_range.values()):.0%} of APs have gains far "
            "outside the range that the model was trained on. Train a model for this setting with "
            "cfjax-train, and set downlink.model to it (downlink.graph_model for graph_nn)."
        )
    first = next(iter(run.header.schemes))
    for name, title in _LATER_DATASETS.items():
        is_nan = run.series(first, name).map_rows(
            lambda values: np.isnan(values).reshape(len(values), -1).all(1)
        )
        is_missing = is_nan.to_array() & (run.values(first, "status") == 0)
        if is_missing.any() and not is_nan.to_array().all():
            messages.append(
                f"{is_missing.sum()} networks were stored without their {title}, so its "
                "statistics cover only the other networks. To have it for all, run again with out "
                "set to a new folder."
            )
    if run.throughput_factor is None:
        messages.append(
            f"tau={run.config['tau']} leaves no time for data in radio.coherence_symbols="
            f"{run.config['radio']['coherence_symbols']}, so there is no throughput, "
            "spectral efficiency or total energy efficiency."
        )
    return messages
