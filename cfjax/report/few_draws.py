"""Warnings that too few fading draws bias the reported rate statistics.

A device's rate is a Monte Carlo mean over the draws. Its noise biases a quantile or a minimum, and
the bootstrap over networks cannot detect that. Two biases are estimated here, from the stored rates
of the two halves of the draws, that is, from the first half alone and from the second half alone:

- The finite-sample bias. A rate from half the draws has twice the variance. The change in a
  statistic from all the draws to half of them is extrapolated in the other direction, to infinitely
  many draws.
- The in-sample bias of powers that are optimised and evaluated on the same draws.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfjax.report.bootstrap import quantiles, sample_quantiles
from cfjax.report.runs import RATE_REDUCTIONS, Run
from cfjax.report.series import Series

_TOLERATED_BIAS = 0.01  # relative


class Statistic(NamedTuple):
    """A statistic: a quantile of the devices' rates, or of a quantity in `RATE_REDUCTIONS`."""

    title: str
    dataset: str  # "rate", or a key of `RATE_REDUCTIONS`
    level: float  # the quantile's probability
    in_tail: bool = False  # whether it measures the lower tail of the devices' rates

    def evaluate(self, *rates: NDArray) -> float:
        """Return the statistic's mean over these arrays of rates, each [network, device].

        Quantiles near `level` are averaged, because a single one is too noisy for differences.
        """
        reduce = RATE_REDUCTIONS.get(self.dataset, lambda rate, axis: rate)
        levels = self.level + min(0.6 * self.level, 0.6 * (1 - self.level), 0.2) * np.linspace(
            -1, 1, 21
        )
        return float(np.mean([sample_quantiles(reduce(rate, axis=-1), levels) for rate in rates]))

    def spread(self, *rates: NDArray) -> float:
        """Return the distance from the 10th percentile to the median of the log rates.

        The worst device is chosen within a network, so for that statistic each rate is taken
        relative to its network's median.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            log_rates = np.log(np.concatenate(rates))
            if self.dataset == "worst_rate":
                log_rates -= np.median(log_rates, axis=1, keepdims=True)
        finite = log_rates[np.isfinite(log_rates)]
        return float(np.ptp(sample_quantiles(finite, [0.1, 0.5]))) if finite.size else 0.0


STATISTICS = (
    Statistic("median rate", "rate", 0.5),
    Statistic("95%-likely rate", "rate", 0.05, in_tail=True),
    Statistic("worst-device rate", "worst_rate", 0.5, in_tail=True),
    Statistic("sum rate", "sum_rate", 0.5),
)


class Bias(NamedTuple):
    """The estimated bias of one statistic."""

    statistic: Statistic
    size: float  # the reported value / the true value − 1
    observed: float  # the size of the relative change that was observed, before extrapolation
    exponent: float  # the bias falls as draws^(−`exponent`)
    noise: float  # the statistic's own relative noise


def bias_warnings(run: Run, scheme: str) -> list[str]:
    """Return warnings for the biases that exceed both 1% and half the confidence interval."""
    draws = run.config["draws"]
    messages = []
    if draws == 1 and f"schemes/{scheme}/rate_error" in run.data:
        return [
            f"{scheme}: with draws=1 a rate is that of one draw, not a mean over the fading, and "
            "its error is unknown. Set draws=20 or more for mean rates."
        ]
    if biases := _significant(run, scheme, finite_sample_biases(run, scheme)):
        phrases = [
            f"{bias.statistic.title} {_format_percent(bias)} too "
            f"{'high' if bias.size > 0 else 'low'}"
            for bias in biases
        ]
        messages.append(
            f"{scheme}: {draws} draws leave its {_join_phrases(phrases)}. "
            f"Set draws={draws_needed(draws, biases)} or so."
        )
    # A negative bias is not in-sample optimism. The warning above covers it.
    optimistic = [bias for bias in in_sample_biases(run, scheme) if bias.size > 0]
    if biases := _significant(run, scheme, optimistic):
        refitted = f"schemes/{scheme}/half_rate" in run.data
        phrases = [
            f"{bias.statistic.title} {'is' if refitted else 'may be'} "
            f"{_format_percent(bias)} higher"
            for bias in biases
        ]
        messages.append(
            f"{scheme}: its powers are optimised and evaluated on the same {draws} draws, so its "
            f"{_join_phrases(phrases)} than on independent draws. Set fresh_draws=true to evaluate "
            f"on independent draws, or set draws={draws_needed(draws, biases)} or so."
        )
    return messages + _overload_warnings(run, scheme)


def _overload_warnings(run: Run, scheme: str) -> list[str]:
    """Warn if the busiest AP exceeds its limit on independent draws, by over 1% on average."""
    peaks = run.values(scheme, "peak_ap_power")
    peaks = peaks[np.isfinite(peaks)]
    excess = float(np.maximum(peaks - 1, 0).mean()) if peaks.size else 0
    if excess <= _TOLERATED_BIAS:
        return []
    draws = run.config["draws"]
    return [
        f"{scheme}: its APs' powers are averaged over {draws} draws, so on independent draws the "
        f"busiest AP exceeds its limit by about {excess:.1%}. Set "
        f"draws={rounded_up(draws * (excess / _TOLERATED_BIAS) ** 2)} or so."
    ]


def finite_sample_biases(
    run: Run, scheme: str, statistics: Sequence[Statistic] = STATISTICS
) -> list[Bias]:
    """Estimate each statistic's bias relative to the same run with infinitely many draws.

    Noise cannot be removed from the rates, but it can be added: a rate from half the draws has
    twice the noise variance. So this measures how far a statistic shifts when that variance
    doubles, and infers how far the noise that is already there has shifted it:

    1. Let the devices' log rates have the spread s = √(t² + n²), where t is their true spread and
       n is the noise. The `noise_share` is n²/s².
    2. With half the draws the spread is √(t² + 2n²). The `widening` is its ratio to s, which is
       √(1 + noise_share). Measuring the widening thus gives the noise share.
    3. Doubling the noise variance raises s by the fraction `rise` = √(1 + noise_share) − 1.
       Removing the noise would lower s by the fraction `fall` = 1 − √(1 − noise_share).
    4. The logarithm of a tail statistic, such as the 5th percentile, shifts in proportion to the
       change in s. So its bias is the measured shift times fall/rise.
    5. The bias of a median or a sum rate is simply proportional to the noise variance, and so
       equals the measured shift. Step 4 gives just that for a noise share near 0, where fall/rise
       tends to 1. These statistics therefore use the same formula, with the widening set to 1.

    A hardening bound has a further bias of its own, which is added. It falls as 1/draws, so it too
    equals the shift that it causes when the draws are halved. docs/sampling.md has the method.
    """
    if not (sample := _sample_rates(run, scheme, "half_rate")):
        return []
    rate, *halves = sample
    first, second = np.maximum(halves, 0)
    # Rescaling the halves to have the mean `rate` keeps their noise only. It removes the additional
    # bias of a hardening bound, which falls as 1/draws.
    split = np.divide(first, first + second, out=np.full_like(rate, 0.5), where=first + second > 0)
    noisier = 2 * split * rate, 2 * (1 - split) * rate

    def estimate_bias(statistic: Statistic) -> Bias:
        reported = statistic.evaluate(rate)
        with_noise = statistic.evaluate(*noisier)
        from_halves = statistic.evaluate(first, second)
        widening = (
            _ratio(statistic.spread(*noisier), statistic.spread(rate)) if statistic.in_tail else 1
        )
        noise_share = min(max(widening**2 - 1, 1e-6), 1)  # the floor avoids 0/0 below
        fall = 1 - math.sqrt(1 - noise_share)  # of the spread, if the noise were removed
        rise = math.sqrt(1 + noise_share) - 1  # of the spread, when the noise variance doubles
        noise_bias = _log_ratio(with_noise, reported) * fall / rise
        bound_bias = _log_ratio(from_halves, with_noise)
        error = noise_bias + bound_bias
        observed = min(abs(error), abs(_log_ratio(from_halves, reported)))
        return Bias(
            statistic,
            math.expm1(error),
            observed,
            noise_share / (2 * fall),  # d ln(s − t) / d ln n²: from 1 for little noise down to ½
            _relative_noise(statistic, first, second),
        )

    return [estimate_bias(statistic) for statistic in statistics]


def in_sample_biases(
    run: Run, scheme: str, statistics: Sequence[Statistic] = STATISTICS
) -> list[Bias]:
    """Estimate each statistic's in-sample bias, relative to the same powers on independent draws.

    A built-in power rule is solved again on each half of the draws, and evaluated both on that half
    (`half_rate`) and on the other (`held_out_rate`). A user's rule is called only once, so its
    reported rates are compared with those of each half at the same powers.
    """
    refitted = f"schemes/{scheme}/half_rate" in run.data
    names = ["held_out_rate", "half_rate"] if refitted else ["held_out_rate"]
    sample = _sample_rates(run, scheme, *names)
    if not sample:
        return []
    held_out = sample[1:3]
    in_sample = sample[3:] or sample[:1]

    def estimate_bias(statistic: Statistic) -> Bias:
        # The difference between two halves has four times the variance of the whole sample's mean,
        # and so twice its standard deviation.
        error = _log_ratio(statistic.evaluate(*in_sample), statistic.evaluate(*held_out)) / (
            2 if refitted else 1
        )
        return Bias(
            statistic, math.expm1(error), abs(error), 0.5, _relative_noise(statistic, *held_out)
        )

    return [estimate_bias(statistic) for statistic in statistics]


def _relative_noise(statistic: Statistic, first: NDArray, second: NDArray) -> float:
    """Estimate a statistic's relative noise from the rates of the two halves of the draws."""
    return abs(_log_ratio(statistic.evaluate(first), statistic.evaluate(second))) / 2


def _sample_rates(run: Run, scheme: str, *names: str) -> list[NDArray]:
    """Return the rates, followed by both halves of each named dataset, each [network, device].

    A long run is subsampled, and only networks whose values are all finite are kept. The list is
    empty if there are none, or if the run lacks the first named dataset.
    """
    if f"schemes/{scheme}/{names[0]}" not in run.data:
        return []

    def half(name: str, index: int) -> Series:
        return run.series(scheme, name).map_rows(lambda rows: rows[:, index])

    all_series = [run.series(scheme, "rate"), *(half(name, i) for name in names for i in (0, 1))]
    arrays = np.array([series.sample() for series in all_series], float)
    finite = np.isfinite(arrays).all((0, 2))
    return list(arrays[:, finite]) if finite.any() else []


def _significant(run: Run, scheme: str, biases: list[Bias]) -> list[Bias]:
    """Return the biases above 1% whose observed size exceeds half the confidence interval."""
    biases = [bias for bias in biases if abs(bias.size) > _TOLERATED_BIAS]
    requests = [
        (run.series(scheme, bias.statistic.dataset), bias.statistic.level) for bias in biases
    ]
    significant = []
    for bias, estimate in zip(biases, quantiles(requests) if biases else [], strict=True):
        low, high = estimate.interval()
        # A single network has no interval, so twice the statistic's own noise is used instead.
        margin = bias.noise * 2 if math.isnan(low) else _ratio((high - low) / 2, estimate.value)
        if estimate.value > 0 and bias.observed > margin:
            significant.append(bias)
    return significant


def draws_needed(draws: int, biases: list[Bias], tolerated: float = _TOLERATED_BIAS) -> int:
    """Return the number of draws that cuts every bias to the fraction `tolerated`."""
    needed = draws * max((abs(bias.size) / tolerated) ** (1 / bias.exponent) for bias in biases)
    return rounded_up(needed)


def rounded_up(needed: float) -> int:
    """Return a number of draws or networks, rounded up to 1, 2 or 5 × 10ⁿ."""
    decade = 10 ** int(math.log10(needed))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed)


def _log_ratio(numerator: float, denominator: float) -> float:
    return math.log(numerator / denominator) if numerator > 0 and denominator > 0 else 0.0


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else 0.0


def _format_percent(bias: Bias) -> str:
    size = abs(bias.size)
    return f"about {size:.1%}" if size < 0.0995 else f"about {size:.0%}"


def _join_phrases(phrases: list[str]) -> str:
    return " and its ".join(filter(None, [", its ".join(phrases[:-1]), phrases[-1]]))
