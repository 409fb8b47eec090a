"""Which properties of the paper's channel model hold in a run, and so which formulas are exact.

The paper's model has every `Fact`: i.i.d. Rayleigh fading, MMSE estimation, and no clusters. A run
can depart from it in several ways, and each `Departure` lists the facts that survive it. Rules and
processings state the facts that they need, and are refused by name where one is missing.

A fact that is added later is safe by default. No departure keeps it until it is listed there, and
every rule and processing needs it until it says otherwise, because the fact is in `ANY_FADING`.
"""

import enum
from typing import NamedTuple

from cfjax.settings import Settings


class Fact(enum.Enum):
    """A property of the channel and its estimates. The comments name the formulas that need it."""

    # The per-AP moments behind LSFD, and the SINR coefficients of distributed precoders.
    INDEPENDENT_APS = "each AP's channels and estimates are independent of the other APs'"
    # The standard bound, and moments that are computed from ĝ and C without the true channel.
    INDEPENDENT_ERROR = "the estimation error has zero mean, and is independent of the estimates"
    # Mean gains of exactly 0 between devices on orthogonal pilots.
    RANDOM_PHASES = "each link has a uniform phase of its own"
    # Maximum ratio in closed form.
    KNOWN_MOMENTS = "the moments up to the fourth are known"
    # The control variate. Together with WHITE, the paper's closed forms and its Algorithms 2 and 4.
    RAYLEIGH = "the estimates are Gaussian with zero mean"
    WHITE = "the estimation errors of an AP's antennas are i.i.d."
    # This one describes the clusters, and not the channel.
    ALL_SERVE = "every AP serves every device"


Facts = frozenset[Fact]


def _named(names: str) -> Facts:
    return frozenset(Fact[name] for name in names.split())


PAPER_MODEL: Facts = frozenset(Fact)
IID_RAYLEIGH = PAPER_MODEL - {Fact.ALL_SERVE}

# These sets are written out, so that a new fact is in none of them.
_ANY_PHASE = _named("INDEPENDENT_APS KNOWN_MOMENTS")
_GAUSSIAN_ERROR = _ANY_PHASE | _named("INDEPENDENT_ERROR WHITE")
_OF_FADING = _GAUSSIAN_ERROR | _named("RANDOM_PHASES RAYLEIGH")

# What is still needed by code that works with any fading, estimator and clusters.
ANY_FADING = IID_RAYLEIGH - _OF_FADING


class Departure(NamedTuple):
    """One way in which a run differs from the paper's channel and estimator."""

    keeps: Facts
    cause: str  # what a refusal calls it
    cure: str  # the key that removes it


def departures(s: Settings, estimator: str | None = None) -> list[Departure]:
    """Return the run's departures, in the order in which a refusal should blame them.

    `estimator` names a scheme's own estimator, if that is not the run's.
    """
    estimator = estimator or s.estimator
    listed = []
    if estimator != "mmse":
        is_linear = estimator == "least_squares"
        keeps = _named("INDEPENDENT_APS RANDOM_PHASES" if is_linear else "")
        listed.append(Departure(keeps, f"estimator={estimator}", "estimator=mmse"))
    listed += _of_channel(s)
    if s.correlated:
        keeps = _OF_FADING - {Fact.WHITE}
        listed.append(Departure(keeps, "spatial correlation", "fading.correlation=none"))
    return listed


def _of_channel(s: Settings) -> list[Departure]:
    if s.channel == "rayleigh":
        return []
    if s.channel == "file":
        cure = "gains.path in place of channels.path"
        return [Departure(frozenset(), "draws from a file", cure)]
    if s.channel not in ("known", "fixed", "unknown"):
        return [Departure(frozenset(), "a channel of your own", "channels.kind=null")]

    cure = "line_of_sight.path=null" if s.line_of_sight.path else "fading.line_of_sight=none"
    keeps = _GAUSSIAN_ERROR if s.channel == "fixed" else _GAUSSIAN_ERROR | {Fact.RANDOM_PHASES}
    if s.channel != "unknown":
        return [Departure(keeps, "a line of sight", cure)]
    cause = "a line of sight of unknown phase"
    return [
        Departure(keeps, cause, cure),
        Departure(_ANY_PHASE | {Fact.RANDOM_PHASES}, cause, "fading.phase=known"),
    ]


def of(s: Settings, estimator: str | None = None) -> Facts:
    """Return what holds of the run's channel, under its own estimator or under another.

    `ALL_SERVE` is never among them, since a scheme may ignore the run's clusters.
    """
    return IID_RAYLEIGH.intersection(*(one.keeps for one in departures(s, estimator)))


def why_not(missing: Facts, s: Settings, estimator: str | None = None) -> tuple[str, str]:
    """Return the cause that takes one of the `missing` facts away, and the key that removes it."""
    if Fact.ALL_SERVE in missing:
        return "clusters", "clusters.kind=all"
    return next((one.cause, one.cure) for one in departures(s, estimator) if missing - one.keeps)
