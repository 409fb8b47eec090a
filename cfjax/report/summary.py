"""The figures of merit of each scheme in a run."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report import access, few_draws
from cfjax.report.bootstrap import Estimate, means, quantiles
from cfjax.report.runs import Run
from cfjax.status import Status

_QUANTILES = {
    "median_rate": ("rate", 0.5),
    "likely_rate": ("rate", 0.05),
    "energy_efficiency": ("energy_efficiency", 0.5),
    "worst_rate": ("worst_rate", 0.5),
    "sum_rate": ("sum_rate", 0.5),
    "total_energy_efficiency": ("total_energy_efficiency", 0.5),
    "transmit_power": ("transmit_power", 0.5),
    "total_power": ("total_power", 0.5),
}
_UNFAMILIAR_SHARE = 0.25
_ROUNDING = 1e-7
_HOPELESS_RATE = 1e-6


class Summary(NamedTuple):
    """One scheme's row. "Likely" is 95%-likely: the 5th percentile over all devices.

    `links_used`, `coverage`, each `metrics.NAME`, and those of access and packets are means.
    """

    scheme: str
    estimates: dict[str, Estimate]  # with `_ratio` entries, against `baseline`
    baseline: str  # the first scheme of its variant, or of the one that `ratio_to` names
    served: float
    not_converged: int
    worst_gap: float


def summarise(run: Run) -> list[Summary]:
    """Return a row for each scheme."""
    schemes = list(run.header.schemes)
    requests = [(run.series(s, name), q) for s in schemes for name, q in _QUANTILES.values()]
    found = iter(quantiles(requests))
    basic = {scheme: {key: next(found) for key in _QUANTILES} for scheme in schemes}
    names = ["links_used", *["coverage"] * run.has_coverage, *(f"metrics/{x}" for x in run.metrics)]
    names += access.statistics(run)
    found = iter(means([run.series(scheme, name) for scheme in schemes for name in names]))
    for scheme in schemes:
        basic[scheme] |= {name.replace("/", "."): next(found) for name in names}
    factors = {"throughput": run.mbits_per_bit, "spectral_efficiency": run.data_share}
    rows = []
    for members in run.comparisons().values():
        for scheme in members:
            own = basic[scheme]
            scaled = {
                f"{kind}_{name}": own[f"{kind}_rate"].times(factor or np.nan)
                for name, factor in factors.items()
                for kind in ("median", "likely")
            }
            if run.data_share is None:
                own["total_energy_efficiency"] = own["total_energy_efficiency"].times(np.nan)
            ratios = {f"{key}_ratio": own[key].over(basic[members[0]][key]) for key in own}
            rows.append(
                Summary(
                    scheme,
                    own | scaled | ratios,
                    members[0],
                    _served(run, scheme),
                    int(np.count_nonzero(run.values(scheme, "status"))),
                    float(np.max(run.values(scheme, "gap"))),
                )
            )
    return rows


def _served(run: Run, scheme: str, devices: NDArray | slice = slice(None)) -> float:
    shares = run.series(scheme, "served").mapped(lambda x: x[:, devices].mean(1, dtype=float))
    return float(shares.whole().mean())


def _dropped(run: Run, scheme: str) -> list[str]:
    """The paper's admission can drop far more devices than it must."""
    if run.header.schemes[scheme].get("admission") != "paper":
        return []
    weights = run.keys(scheme)["uplink.rate_weights"]  # a device of weight 0 is not meant to send
    share = 1 - _served(run, scheme, slice(None) if weights is None else np.array(weights) > 0)
    share -= float(np.nan_to_num(run.values(scheme, "missed").mean(dtype=float)))
    return [
        f"{scheme} dropped {100 * share:.3g}% of the devices: where not all fit, the paper's "
        "admission drops each one that misses the target at full power. uplink.admission=greedy "
        "drops only as many as it must."
    ] * (share > _ROUNDING)


def _without_value(run: Run, scheme: str) -> Iterator[str]:
    for name in run.metrics:
        flags = run.series(scheme, f"metrics/{name}").mapped(
            lambda x: ~np.isfinite(x).reshape(len(x), -1).all(1)
        )
        if count := np.count_nonzero(flags.whole()):
            yield (
                f"{scheme}, {count} of {len(run.networks)} networks: your metric {name} is not "
                "finite. The statistics leave those values out."
            )


def mixed_bounds(run: Run) -> str | None:
    """Return a note if schemes that are compared with each other use different bounds."""
    for schemes in run.comparisons().values():
        bounds = {scheme: run.bound(scheme) for scheme in schemes if run.bound(scheme)}
        if len(kinds := dict.fromkeys(bounds.values())) > 1:
            uses = (f"{x} for {', '.join(s for s in bounds if bounds[s] == x)}" for x in kinds)
            link = run.header.schemes[schemes[0]]["link"]
            return (
                f"The rates use different bounds: {'; '.join(uses)}. That accounts for a part of "
                f"their differences. To compare the schemes on one bound, set {link}.bound."
            )
    return None


def cautions(run: Run) -> list[str]:
    """Return what a reader must know before trusting the numbers."""
    notes = []
    strangers = {}
    for scheme in run.header.schemes:
        for code, count in sorted(Counter(run.values(scheme, "status").tolist()).items()):
            if code:
                reason = Status(code).message if code in list(Status) else f"status {code}"
                if code == Status.NOT_FINITE:
                    reason += ". The statistics leave out what is not finite"
                notes.append(f"{scheme}, {count} of {len(run.networks)} networks: {reason}.")
        notes += few_draws.cautions(run, scheme) + _dropped(run, scheme)
        notes += _without_value(run, scheme)
        if 0 < np.max(run.values(scheme, "sum_rate")) < _HOPELESS_RATE:
            notes.append(
                f"{scheme}: every rate is below {_HOPELESS_RATE:g} bit/s/Hz. Check the units of "
                "distances, gains and powers."
            )
        share = np.mean(run.values(scheme, "unfamiliar"))
        if share > _UNFAMILIAR_SHARE:
            strangers[scheme] = share
    notes += access.cautions(run)
    if strangers:
        notes.append(
            f"{', '.join(strangers)}: {max(strangers.values()):.0%} of APs have gains far outside "
            "what the model was trained on. Train one for this setting with cfjax-train, and set "
            "downlink.model to it, or for graph_nn downlink.graph_model."
        )
    first = next(iter(run.header.schemes))
    lacking = np.isnan(run.values(first, "total_power")) & (run.values(first, "status") == 0)
    if lacking.any() and not lacking.all():
        notes.append(
            f"{lacking.sum()} networks were stored without their total power, so its statistics "
            "are of the others. Run afresh into another out to have it for all."
        )
    if run.mbits_per_bit is None:
        notes.append(
            f"tau={run.config['tau']} leaves no time for data in radio.coherence_symbols="
            f"{run.config['radio']['coherence_symbols']}, so there is no throughput, "
            "spectral efficiency or total energy efficiency."
        )
    return notes
