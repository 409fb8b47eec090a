"""What holds of a channel with its estimator, and so which shortcuts are exact.

A channel or an estimator that is not listed here has no facts, and gets only plain sampling.
"""

import enum

from cfjax.settings import Settings


class Fact(enum.Enum):
    """Each is followed by the shortcuts that need it."""

    # The per-AP moments behind LSFD, and the SINR coefficients of distributed precoders.
    INDEPENDENT_APS = "each AP's channels and estimates are independent of the other APs'"
    # The standard bound, and moments from ĝ and C alone.
    INDEPENDENT_ERROR = "the estimation error has zero mean, and is independent of the estimates"
    # Mean gains of exactly 0 between orthogonal pilots.
    RANDOM_PHASES = "each link has a uniform phase of its own"
    # Maximum ratio in closed form.
    KNOWN_MOMENTS = "the moments up to the fourth are known"
    # The control variate; with the next, the paper's closed forms and random-matrix schemes.
    RAYLEIGH = "the estimates are Gaussian with zero mean"
    WHITE = "the estimation errors of an AP's antennas are i.i.d."
    ALL_SERVE = "every AP serves every device"  # of the clusters, not the channel


Facts = frozenset[Fact]

NONE: Facts = frozenset()
IID_RAYLEIGH = frozenset(Fact) - {Fact.ALL_SERVE}

_CHANNELS: dict[str, Facts] = {
    "rayleigh": IID_RAYLEIGH,
    "known": IID_RAYLEIGH - {Fact.RAYLEIGH},
    "fixed": IID_RAYLEIGH - {Fact.RAYLEIGH, Fact.RANDOM_PHASES},
    "unknown": frozenset({Fact.INDEPENDENT_APS, Fact.RANDOM_PHASES, Fact.KNOWN_MOMENTS}),
}
# The facts that an estimator leaves standing.
_ESTIMATORS: dict[str, Facts] = {
    "mmse": IID_RAYLEIGH,
    "least_squares": frozenset({Fact.INDEPENDENT_APS, Fact.RANDOM_PHASES}),
}
# What each channel is called in a refusal, and the way back to Rayleigh fading.
_CAUSES = {
    "file": ("draws from a file", "gains.path in place of channels.path"),
    "function": ("a channel of your own", "channels.kind=null"),
    "unknown": ("a line of sight of unknown phase", "fading.line_of_sight=none"),
}


def of(s: Settings, estimator: str | None = None) -> Facts:
    """Return what holds of the run's channel, under its own estimator or under another."""
    facts = _CHANNELS.get(s.channel, NONE) & _ESTIMATORS.get(estimator or s.estimator, NONE)
    return facts - {Fact.WHITE} if s.correlated else facts


def why_not(missing: Facts, s: Settings, estimator: str | None = None) -> tuple[str, str]:
    """Return the cause that takes one of those facts away, and the key that removes it."""
    if Fact.ALL_SERVE in missing:
        return "clusters", "clusters.kind=all"
    if missing - _ESTIMATORS.get(estimator := estimator or s.estimator, NONE):
        return f"estimator={estimator}", "estimator=mmse"
    if missing - _CHANNELS.get(s.channel, NONE):
        cause, cure = _CAUSES.get(s.channel, ("a line of sight", "fading.line_of_sight=none"))
        if s.channel == "unknown" and missing <= _CHANNELS["known"]:
            return cause, "fading.phase=known"
        return cause, "line_of_sight.path=null" if s.line_of_sight.path and s.rician else cure
    return "spatial correlation", "fading.correlation=none"
