"""What a scheme's processing offers, and refusing by name the schemes that cannot work."""

from cfjax.errors import InputError, check_choice
from cfjax.experiment.setup.catalog import Recipe, default_processing
from cfjax.network.fading import facts
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, Fact
from cfjax.processing.bounds import Processing
from cfjax.settings import BOUNDS, Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.processing import from_vectors


def offered(chosen: Scheme, s: Settings) -> Processing:
    """Return the processing with all its shortcuts. Nothing of it is called."""
    if chosen.form == "factory":
        return chosen.processing.function(**chosen.processing.options)
    return from_vectors(chosen, chosen.processing.function, s.link == "downlink")


def check_pairing(chosen: Scheme, recipe: Recipe, s: Settings) -> None:
    """Refuse a processing, a rule and a bound that make no sense together on any channel."""
    built = offered(chosen, s)
    processing, rule = recipe.parts or (default_processing(s), chosen.name)
    only = None if chosen.power.custom else recipe.power.get("only")
    if chosen.bound:
        check_choice(f"{chosen.name}.bound", chosen.bound, BOUNDS[s.link])
    if only and processing not in only:
        fault = f"{rule} is derived for {' or '.join(only)}, not for {processing}"
    elif built.power_per_device and not (chosen.power.custom or "centralized" in recipe.power):
        fault = f"{rule} sets a power for each link, and {processing} has one for each device"
    elif chosen.uses_coefficients and built.hardening is None:
        fault = f"{rule} works on SINR coefficients, and {processing} has none"
    elif chosen.bound in ("hardening", "genie") and getattr(built, chosen.bound) is None:
        fault = f"{processing} has no bound={chosen.bound}"
    elif (
        s.link == "downlink"
        and s.downlink.sinr != "exact"
        and (not built.equation or chosen.bound == "genie")
    ):
        fault = "downlink.sinr=orthogonal is (38), a form of the hardening bound of local_mr alone"
    else:
        return
    raise InputError(
        f"Scheme {chosen.name} makes no sense: {fault}. Choose another processing, power rule or "
        "bound; docs/combinations.md shows what combines."
    )


def check_model(chosen: Scheme, s: Settings, clustered: bool) -> None:
    """Refuse a scheme that needs what does not hold of the channel, estimator or clusters."""
    holds = facts.of(s, chosen.estimator_name)
    if chosen.all_aps or not clustered:
        holds |= {Fact.ALL_SERVE}
    whole = offered(chosen, s)
    of_rule = chosen.power.traits.needs
    if of_rule is None:
        of_rule = ANY_FADING if chosen.power.custom else IID_RAYLEIGH
    of_processing = chosen.processing.traits.needs
    if of_processing is None:
        of_processing = ANY_FADING
    asked = chosen.bound == "standard" and whole.rates is not None
    leave_out = "Leave it out of schemes"
    needs = [
        (of_rule | of_processing, "does not hold", leave_out),
        (
            whole.rates_need if asked else (),
            "has bound=standard, which is no bound",
            "Use bound=hardening",
        ),
        (
            whole.coefficients_need if chosen.uses_coefficients else (),
            "needs SINR coefficients, which its processing does not have",
            "Use a centralized precoder or a rule in closed form",
        ),
        (
            {Fact.RAYLEIGH} if whole.equation == "orthogonal" else (),
            "is judged by (38), which does not hold",
            "Use downlink.sinr=exact",
        ),
    ]
    for needed, fault, cure in needs:
        if missing := frozenset(needed) - holds:
            cause, key = facts.why_not(missing, s, chosen.estimator_name)
            raise InputError(
                f"Scheme {chosen.name} {fault} under {cause}. {cure}, or run with {key}. "
                "docs/combinations.md shows what holds."
            )
