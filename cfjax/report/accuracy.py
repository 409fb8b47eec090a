"""The accuracy that the keys `until` ask for, and the warnings about a run that may lack it.

The accuracy of a scheme is the half-width of the 95% confidence interval of one statistic, relative
to its value. `cfjax.experiment.running.stopping` ends a run once every scheme has it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cfjax.errors import InputError, suggest
from cfjax.files.results import BETTER, HIGHER
from cfjax.report import few_draws, statistics
from cfjax.report.runs import RATE_REDUCTIONS, Run

# These are the rate times a constant, and so have its relative accuracy.
_SCALED_RATES = ("throughput", "spectral_efficiency")
# These have no single value per network, device or AP.
_NO_STATISTIC = ("half_rate", "held_out_rate", "roc_", "packet_error_curves", "link_power")


class Target(NamedTuple):
    """The accuracy that a run asks for."""

    error: float  # relative
    quantity: str
    statistic: str
    dataset: str  # the stored one from which the quantity follows, such as "metrics/NAME"
    better: str

    @classmethod
    def of(cls, config: dict[str, Any]) -> "Target | None":
        """Return the target of a run's resolved config, if it has one, after checking its keys."""
        until = config.get("until", {})
        if until.get("error") is None:
            return None
        quantity, statistic, metrics = until["quantity"], until["statistic"], config["metrics"]
        statistics.level_of(statistic, "until.statistic")
        if quantity in metrics:
            better = metrics[quantity].get("better", HIGHER)
            return cls(until["error"], quantity, statistic, f"metrics/{quantity}", better)
        choices = [name for name in BETTER if not name.startswith(_NO_STATISTIC)]
        if quantity not in choices:
            advice = suggest(quantity, [*choices, *metrics])
            raise InputError(f"until.quantity={quantity} is not a result. {advice}")
        dataset = "rate" if quantity in (*RATE_REDUCTIONS, *_SCALED_RATES) else quantity
        dataset = "power" if quantity in ("ap_power", "device_power") else dataset
        return cls(until["error"], quantity, statistic, dataset, BETTER[quantity])

    @property
    def title(self) -> str:
        """What a message calls the statistic, such as "95%-likely rate"."""
        return f"{self.statistic} {self.quantity}"

    def reduce(self, rows: NDArray) -> NDArray:
        """Return the quantity, or a multiple of it, from some networks' rows of `dataset`."""
        reduction: Callable = RATE_REDUCTIONS.get(self.quantity, lambda values, axis: values)
        return reduction(rows.astype(float), axis=-1)

    def error_of(self, values: NDArray) -> float:
        """Return the relative half-width of the interval for the quantity's values, or infinity.

        A quantile of exactly 0, as when devices are dropped, is accurate if its interval is too. A
        mean of 0 only says that no event has been seen yet.
        """
        estimate = statistics.estimate(values, self.statistic, self.better)
        margin = estimate.margin()
        if estimate.value == 0 and margin == 0 and self.statistic != "mean":
            return 0.0
        return (
            margin / abs(estimate.value) if estimate.value and math.isfinite(margin) else math.inf
        )


def warnings(run: Run) -> list[str]:
    """Return a warning if `networks` was reached first, and one if the draws limit the accuracy."""
    if not (target := Target.of(run.config)):
        return []
    schemes = [
        name for name in run.header.schemes if f"schemes/{name}/{target.dataset}" in run.data
    ]
    errors = {
        scheme: target.error_of(
            run.series(scheme, target.dataset).map_rows(target.reduce).to_array()
        )
        for scheme in schemes
    }
    messages = []
    worst = max(errors, key=errors.__getitem__, default=None)
    if worst and errors[worst] > target.error:
        networks = len(run.networks)
        needed = networks * (errors[worst] / target.error) ** 2
        found, cure = "has no confidence interval", "Raise networks"
        if math.isfinite(needed):
            found = f"is known only to within {_percent(errors[worst])}"
            cure = f"About networks={few_draws.rounded_up(needed)} would do"
        messages.append(
            f"The limit networks={networks} was reached before until.error={target.error:g}: the "
            f"{target.title} of {worst} {found}. {cure}."
        )
    for scheme in schemes:
        bias = _draws_bias(run, scheme, target)
        if bias and abs(bias.size) > max(target.error, errors[scheme]):
            draws = run.config["draws"]
            messages.append(
                f"{scheme}: its {draws} draws move its {bias.statistic.title} by about "
                f"{_percent(abs(bias.size))}, which is more than until.error={target.error:g}, and "
                f"more networks would not help. Set "
                f"draws={few_draws.draws_needed(draws, [bias], target.error)} or so."
            )
    return messages


def _draws_bias(run: Run, scheme: str, target: Target) -> few_draws.Bias | None:
    """Return the largest bias that few draws give the statistic, if it follows from the rates."""
    is_efficiency = "energy_efficiency" in target.dataset  # these are the sum rate over a power
    if target.dataset != "rate" and not is_efficiency:
        return None
    level = statistics.level_of(target.statistic)
    dataset = target.quantity if target.quantity in RATE_REDUCTIONS else "rate"
    if dataset == "rate" and (is_efficiency or level is None):
        dataset = "sum_rate"
    elif dataset == "rate" and target.statistic == "worst":
        dataset = "worst_rate"
    level = level or 0.5
    in_tail = dataset == "worst_rate" or (dataset == "rate" and level < 0.25)
    statistic = few_draws.Statistic(target.title, dataset, level, in_tail)
    biases = few_draws.finite_sample_biases(run, scheme, [statistic])
    biases += few_draws.in_sample_biases(run, scheme, [statistic])
    return max(biases, key=lambda bias: abs(bias.size), default=None)


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.2g}%" if fraction < 1 else f"{fraction:.0%}"
