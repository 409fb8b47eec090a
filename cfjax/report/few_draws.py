"""What the noise of few draws does to the printed rates. The bootstrap over networks cannot see it.

Each half of the draws gives a rate with twice the variance. How a figure moves from all draws to
half of them is carried on in the other direction, to infinitely many.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report.bootstrap import quantiles
from cfjax.report.runs import BY_NETWORK, Run
from cfjax.report.series import Series

_NOTICEABLE = 0.01


class Figure(NamedTuple):
    """A quantile of the devices' rates, or of one of `BY_NETWORK`."""

    title: str
    series: str
    level: float
    in_tail: bool = False

    def of(self, *rates: NDArray) -> float:
        """Return the mean of its values for these rates, each [network, device].

        Quantiles near `level` are averaged: a single one is too noisy to take differences of.
        """
        reduce = BY_NETWORK.get(self.series, lambda rate, axis: rate)
        levels = self.level + min(0.6 * self.level, 0.2) * np.linspace(-1, 1, 21)
        return float(np.mean([np.quantile(reduce(x, axis=-1), levels) for x in rates]))

    def spread(self, *rates: NDArray) -> float:
        """Return the width, in logarithms, of the lower half of the rates that it chooses among."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = np.log(np.concatenate(rates))
            if self.series == "worst_rate":
                logarithms -= np.median(logarithms, axis=1, keepdims=True)
        finite = logarithms[np.isfinite(logarithms)]
        return float(np.ptp(np.quantile(finite, [0.1, 0.5]))) if finite.size else 0.0


FIGURES = (
    Figure("median rate", "rate", 0.5),
    Figure("95%-likely rate", "rate", 0.05, in_tail=True),
    Figure("worst-device rate", "worst_rate", 0.5, in_tail=True),
    Figure("sum rate", "sum_rate", 0.5),
)


class Shift(NamedTuple):
    """A figure over what it should be, less 1. That falls as draws^(−`power`)."""

    figure: Figure
    share: float
    least: float  # the size that was seen, before carrying it on
    power: float
    doubt: float  # the figure's own noise, as a share too


def cautions(run: Run, scheme: str) -> list[str]:
    """Return a warning if too few draws move a figure by more than its interval and 1%."""
    draws = run.config["draws"]
    notes = []
    if draws == 1 and f"schemes/{scheme}/rate_error" in run.data:
        return [
            f"{scheme}: with draws=1 a rate is that of one draw, not a mean over the fading, and "
            "its error is unknown. Set draws=20 or more for mean rates."
        ]
    if found := _beyond_interval(run, scheme, against_many_draws(run, scheme)):
        moves = [
            f"{x.figure.title} {_percent(x)} too {'high' if x.share > 0 else 'low'}" for x in found
        ]
        notes.append(
            f"{scheme}: {draws} draws leave its {_listed(moves)}. "
            f"Set draws={_enough(draws, found)} or so."
        )
    # Below what the powers give is no flattery, and is the first warning's business.
    flattering = [shift for shift in against_fresh_draws(run, scheme) if shift.share > 0]
    if found := _beyond_interval(run, scheme, flattering):
        ours = f"schemes/{scheme}/half_rate" in run.data
        moves = [
            f"{x.figure.title} {'is' if ours else 'may be'} {_percent(x)} higher" for x in found
        ]
        notes.append(
            f"{scheme}: its powers are chosen on the {draws} draws that judge them, so its "
            f"{_listed(moves)} than they give on other draws. Set fresh_draws=true to see that, "
            f"or draws={_enough(draws, found)} or so."
        )
    return notes


def against_many_draws(run: Run, scheme: str) -> list[Shift]:
    """Compare each figure with that of the same run with very many draws."""
    if not (sample := _sample(run, scheme, "half_rate")):
        return []
    rate, *halves = sample
    first, second = np.maximum(halves, 0)
    # The halves' noise alone. A hardening bound also has a bias, which falls as 1/draws.
    share = np.divide(first, first + second, out=np.full_like(rate, 0.5), where=first + second > 0)
    noisier = 2 * share * rate, 2 * (1 - share) * rate

    def shift(figure: Figure) -> Shift:
        value = figure.of(rate)
        doubled = figure.of(*noisier)
        halved = figure.of(first, second)
        # A tail moves with the spread √(true² + noise²), and this part of its square is noise.
        # The other figures move with the variance, as a tail does when that part is small.
        wider = _over(figure.spread(*noisier), figure.spread(rate)) if figure.in_tail else 1
        part = min(max(wider**2 - 1, 1e-6), 1)
        lost = 1 - math.sqrt(1 - part)
        gained = math.sqrt(1 + part) - 1
        error = _log_ratio(doubled, value) * lost / gained + _log_ratio(halved, doubled)
        least = min(abs(error), abs(_log_ratio(halved, value)))
        return Shift(
            figure, math.expm1(error), least, part / (2 * lost), _doubt(figure, first, second)
        )

    return [shift(figure) for figure in FIGURES]


def against_fresh_draws(run: Run, scheme: str) -> list[Shift]:
    """Compare each figure with what the scheme's fitted powers give on other draws."""
    ours = f"schemes/{scheme}/half_rate" in run.data
    if not (sample := _sample(run, scheme, "held_out_rate", *["half_rate"] * ours)):
        return []
    held_out = sample[1:3]
    fitted = sample[3:] or sample[:1]

    def shift(figure: Figure) -> Shift:
        # Between two halves, the noise has four times the variance of the whole sample's.
        error = _log_ratio(figure.of(*fitted), figure.of(*held_out)) / (2 if ours else 1)
        return Shift(figure, math.expm1(error), abs(error), 0.5, _doubt(figure, *held_out))

    return [shift(figure) for figure in FIGURES]


def _doubt(figure: Figure, first: NDArray, second: NDArray) -> float:
    return abs(_log_ratio(figure.of(first), figure.of(second))) / 2


def _sample(run: Run, scheme: str, *names: str) -> list[NDArray]:
    """The rates, and both halves of each named dataset, of networks that have them all."""
    if f"schemes/{scheme}/{names[0]}" not in run.data:
        return []

    def half(name: str, number: int) -> Series:
        return run.series(scheme, name).mapped(lambda rows: rows[:, number])

    series = [run.series(scheme, "rate"), *(half(name, n) for name in names for n in (0, 1))]
    arrays = np.array([one.sample() for one in series], float)
    whole = np.isfinite(arrays).all((0, 2))
    return list(arrays[:, whole]) if whole.any() else []


def _beyond_interval(run: Run, scheme: str, shifts: list[Shift]) -> list[Shift]:
    shifts = [shift for shift in shifts if abs(shift.share) > _NOTICEABLE]
    requests = [(run.series(scheme, x.figure.series), x.figure.level) for x in shifts]
    found = []
    for shift, estimate in zip(shifts, quantiles(requests) if shifts else [], strict=True):
        low, high = estimate.interval()
        # A single network has no interval.
        reach = shift.doubt * 2 if math.isnan(low) else _over((high - low) / 2, estimate.value)
        if estimate.value > 0 and shift.least > reach:
            found.append(shift)
    return found


def _enough(draws: int, shifts: list[Shift]) -> int:
    """The draws that bring every shift to 1%, rounded up to 1, 2 or 5 times a power of ten."""
    needed = draws * max((abs(x.share) / _NOTICEABLE) ** (1 / x.power) for x in shifts)
    unit = 10 ** int(math.log10(needed))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= needed)


def _log_ratio(top: float, bottom: float) -> float:
    return math.log(top / bottom) if top > 0 and bottom > 0 else 0.0


def _over(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else 0.0


def _percent(shift: Shift) -> str:
    return f"about {abs(shift.share):.{int(abs(shift.share) < 0.0995)}%}"


def _listed(phrases: list[str]) -> str:
    return " and its ".join(filter(None, [", its ".join(phrases[:-1]), phrases[-1]]))
