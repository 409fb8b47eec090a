"""The properties of the paper's channel model that hold in a run, and hence the exact formulas.

A `Fact` is one statistical property that a formula may rely on. The paper's model has i.i.d.
Rayleigh fading, MMSE estimation and no clusters, and satisfies every fact. A run can depart from it
in several ways, and each `Departure` lists the facts that remain true.

Each power rule and processing method declares its requirements, which are also a set of facts. The
larger that set is, the fewer channels qualify. So `ANY_FADING` is the smallest set, and
`ANY_FADING | {Fact.INDEPENDENT_APS}` means "any fading, provided that the APs are independent". If
a required fact does not hold, the scheme is rejected with a message that names the cause.

Adding a member to `Fact` is safe by default. No departure keeps the new fact until it is listed
there. And it becomes part of `ANY_FADING`, so every power rule and processing method needs it until
it declares otherwise.
"""

import enum
from typing import NamedTuple

from cfjax.settings import Settings


class Fact(enum.Enum):
    """A property of the channel and its estimates. Each comment says what relies on the fact."""

    # The per-AP moments behind large-scale fading decoding (LSFD), and the SINR coefficients of
    # distributed precoders.
    INDEPENDENT_APS = "each AP's channels and estimates are independent of the other APs'"
    # The standard capacity bound, whose decoder knows the estimates, and moments that are computed
    # from the estimate ĝ and its error covariance C without the true channel.
    INDEPENDENT_ERROR = "the estimation error has zero mean, and is independent of the estimates"
    # Mean effective gains of exactly 0 between devices on orthogonal pilots.
    RANDOM_PHASES = "each link has a uniform phase of its own"
    # The closed forms for maximum ratio processing.
    KNOWN_MOMENTS = "the moments up to the fourth are known"
    # The control variate that reduces the Monte Carlo error. The paper's closed forms and its
    # Algorithms 2 and 4 need both RAYLEIGH and WHITE.
    RAYLEIGH = "the estimates are Gaussian with zero mean"
    WHITE = "the estimation errors of an AP's antennas are i.i.d."
    # The closed forms of conjugate beamforming, and the power rules that are derived from them.
    COHERENT_LINKS = "the APs' signals reach a device with the mean gains that the estimates give"
    # This fact describes the clusters, and not the channel.
    ALL_SERVE = "every AP serves every device"


Facts = frozenset[Fact]


def _facts_named(names: str) -> Facts:
    """Return the facts whose names are listed in `names`, separated by spaces."""
    return frozenset(Fact[name] for name in names.split())


# These two serve both as the facts that hold in a run and as requirements. As a requirement,
# `IID_RAYLEIGH` allows clusters, and `PAPER_MODEL` does not.
PAPER_MODEL: Facts = frozenset(Fact)
IID_RAYLEIGH = PAPER_MODEL - {Fact.ALL_SERVE}

# These sets list their members by name, so that a new fact is in none of them.
_KEPT_BY_ANY_RICIAN = _facts_named("INDEPENDENT_APS KNOWN_MOMENTS COHERENT_LINKS")
_KEPT_BY_GAUSSIAN_ERROR = _KEPT_BY_ANY_RICIAN | _facts_named("INDEPENDENT_ERROR WHITE")
_FADING_FACTS = _KEPT_BY_GAUSSIAN_ERROR | _facts_named("RANDOM_PHASES RAYLEIGH")

# The requirements of code that works with any fading, estimator and clusters. The set is empty
# unless `Fact` has a member that is not listed above. A union with it adds requirements.
ANY_FADING = IID_RAYLEIGH - _FADING_FACTS


class Departure(NamedTuple):
    """One way in which a run differs from the paper's channel and estimator."""

    keeps: Facts  # the facts that remain true
    cause: str  # its description in an error message
    cure: str  # the setting that removes it


def departures(settings: Settings, estimator: str | None = None) -> list[Departure]:
    """Return the run's departures from the paper's model, in the order in which errors cite them.

    `estimator` names a scheme's own channel estimator. None means the run's.
    """
    estimator = estimator or settings.estimator
    all_departures = []
    if estimator != "mmse":
        is_linear = estimator == "least_squares"
        keeps = _facts_named("INDEPENDENT_APS RANDOM_PHASES" if is_linear else "")
        all_departures.append(Departure(keeps, f"estimator={estimator}", "estimator=mmse"))
    if settings.access.population and settings.fading_kind not in ("file", "function"):
        # The grant-free receiver assumes i.i.d. Rayleigh fading, so its schemes are those of the
        # paper's model. `stages.grant_free` evaluates them on the true channels.
        return all_departures
    all_departures += _channel_departures(settings)
    if settings.correlated:
        keeps = _FADING_FACTS - {Fact.WHITE}
        all_departures.append(Departure(keeps, "spatial correlation", "fading.correlation=none"))
    return all_departures + _hardware_departures(settings)


def _hardware_departures(settings: Settings) -> list[Departure]:
    """Return the departures that come from hardware impairments and motion."""
    link_effects = {
        "hardware.fronthaul_mbit_s": "hardware.fronthaul_mbit_s=null",
        "hardware.phase_error_deg": "hardware.phase_error_deg=0",
        "downlink.transmission=non_coherent": "downlink.transmission=coherent",
    }
    found = [
        Departure(_FADING_FACTS - {Fact.COHERENT_LINKS}, effect, cure)
        for effect, cure in link_effects.items()
        if settings.link == "downlink" and effect in settings.effects
    ]
    if settings.moving and settings.rician and settings.N > 1:
        # The part of the line of sight that has turned away joins the error, and has a direction.
        cause = "a line of sight that ages"
        found.append(Departure(_FADING_FACTS - {Fact.WHITE}, cause, "motion.speed_kmh=0"))
    return found


def _channel_departures(settings: Settings) -> list[Departure]:
    """Return the departures that come from the kind of channel, apart from its correlation."""
    if settings.fading_kind == "rayleigh":
        return []
    if settings.fading_kind == "file":
        cure = "gains.path in place of channels.path"
        return [Departure(frozenset(), "draws from a file", cure)]
    if settings.fading_kind not in ("known", "fixed", "unknown"):
        return [Departure(frozenset(), "a channel of your own", "channels.kind=null")]

    cure = "line_of_sight.path=null" if settings.line_of_sight.path else "fading.line_of_sight=none"
    keeps = (
        _KEPT_BY_GAUSSIAN_ERROR
        if settings.fading_kind == "fixed"
        else _KEPT_BY_GAUSSIAN_ERROR | {Fact.RANDOM_PHASES}
    )
    is_implied = settings.fading.line_of_sight is None and not settings.line_of_sight.path
    origin = f", which the model {settings.propagation.model} includes" if is_implied else ""
    line_of_sight = Departure(keeps, f"a line of sight{origin}", cure)
    if settings.fading_kind != "unknown":
        return [line_of_sight]
    cause = "a line of sight of unknown phase"
    return [
        line_of_sight,
        Departure(_KEPT_BY_ANY_RICIAN | {Fact.RANDOM_PHASES}, cause, "fading.phase=known"),
    ]


def satisfied_by(settings: Settings, estimator: str | None = None) -> Facts:
    """Return the facts that hold for the run's channel, under `estimator` or else the run's own.

    `ALL_SERVE` is never among them, because a scheme may ignore the run's clusters.
    """
    return IID_RAYLEIGH.intersection(
        *(departure.keeps for departure in departures(settings, estimator))
    )


def explain_missing(
    missing: Facts, settings: Settings, estimator: str | None = None
) -> tuple[str, str]:
    """Return why one of the `missing` facts does not hold, and the setting that would fix that."""
    if Fact.ALL_SERVE in missing:
        return "clusters", "clusters.kind=all"
    return next(
        (departure.cause, departure.cure)
        for departure in departures(settings, estimator)
        if not missing <= departure.keeps
    )
