"""Refuses schemes that cannot work, with a message that names the scheme and the cause.

`check_pairing` asks whether a processing (a combiner or precoder), a power rule and a rate bound
fit together at all. `check_model` asks whether their formulas hold for the run's fading, estimator
and clusters. The module `cfjax.network.fading.facts` describes those by "facts": the statistical
properties that a formula may rely on.

The standard bound is the rate of a decoder that knows the channel estimates; see the module
`cfjax.processing.any_combiner`.
"""

from cfjax.errors import InputError, check_choice
from cfjax.experiment.setup.catalog import Recipe, default_processing
from cfjax.network.fading import facts
from cfjax.network.fading.facts import ANY_FADING, IID_RAYLEIGH, Fact
from cfjax.processing.bounds import Fronthaul, Processing
from cfjax.settings import BOUNDS, Settings
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.processing import wrap_vectors


def unrestricted_processing(scheme: Scheme, settings: Settings) -> Processing:
    """Return the scheme's processing with all its bounds, whether or not they hold on this channel.

    The result is for inspecting what the processing offers. None of its functions is called here.
    """
    if scheme.form == "factory":
        return scheme.processing.function(**scheme.processing.options)
    return wrap_vectors(scheme, scheme.processing.function, settings.link == "downlink")


def check_pairing(scheme: Scheme, recipe: Recipe, settings: Settings) -> None:
    """Refuse a processing, a power rule and a bound that do not fit together on any channel."""
    processing = unrestricted_processing(scheme, settings)
    processing_name, rule_name = recipe.parts or (default_processing(settings), scheme.name)
    # A built-in rule may list the only processings for which it is derived.
    supported = None if scheme.power.custom else recipe.power.get("only")
    if scheme.bound:
        check_choice(f"{scheme.name}.bound", scheme.bound, BOUNDS[settings.link])
    if processing.fronthaul is Fronthaul.GROUPS and not settings.grouped:
        raise InputError(
            f"Scheme {scheme.name} needs groups of APs. Set groups.count, such as groups.count=4, "
            "or groups.path or groups.kind."
        )
    redesigns = scheme.power.traits.redesigns
    if redesigns and processing.best_design is None:
        fault = (
            f"{rule_name} can prove its optimum only for mmse, local_team_mmse and "
            f"group_team_mmse, and not for {processing_name}"
        )
    elif redesigns and scheme.bound == "genie" and settings.link == "downlink":
        fault = f"the precoders of {rule_name} have no bound=genie"
    elif supported and processing_name not in supported:
        fault = f"{rule_name} is derived for {' or '.join(supported)}, not for {processing_name}"
    elif processing.power_per_device and not (scheme.power.custom or "centralized" in recipe.power):
        fault = (
            f"{rule_name} sets a power for each link, and {processing_name} has one for each device"
        )
    elif scheme.uses_coefficients and processing.hardening is None:
        fault = f"{rule_name} works on SINR coefficients, and {processing_name} has none"
    elif scheme.bound in ("hardening", "genie") and getattr(processing, scheme.bound) is None:
        fault = f"{processing_name} has no bound={scheme.bound}"
    elif (
        settings.link == "downlink"
        and settings.downlink.sinr != "exact"
        and (not processing.equation or scheme.bound == "genie")
    ):
        fault = (
            "downlink.sinr=orthogonal is (38), the SINR without pilot contamination, which applies "
            "only to the hardening bound of local_mr"
        )
    else:
        return
    raise InputError(
        f"Scheme {scheme.name} is not supported: {fault}. Choose another processing, power rule or "
        "bound; docs/combinations.md shows what combines."
    )


def check_model(scheme: Scheme, settings: Settings, clustered: bool) -> None:
    """Refuse a scheme whose formulas do not hold for the run's fading, estimator or clusters.

    Args:
        clustered: whether some device is served by only a subset of the APs.
    """
    available_facts = facts.satisfied_by(settings, scheme.estimator_name)
    if scheme.all_aps or not clustered:
        available_facts |= {Fact.ALL_SERVE}
    processing = unrestricted_processing(scheme, settings)
    rule_needs = scheme.power.traits.needs
    if rule_needs is None:
        rule_needs = ANY_FADING if scheme.power.custom else IID_RAYLEIGH
    processing_needs = scheme.processing.traits.needs
    if processing_needs is None:
        processing_needs = ANY_FADING
    wants_standard_bound = scheme.bound == "standard" and processing.rates is not None
    general_rules_hold = (
        not settings.access.population
        and processing.hardening is not None
        and available_facts >= {*processing_needs, *processing.coefficients_need}
    )
    alternative = "Leave it out of schemes"
    if general_rules_hold:
        name = default_processing(settings)
        alternative = f"Use a general power rule, as in {name}+max_min or {name}+target"
    # Each row has the facts that a part of the scheme needs, the fault without them, and the cure.
    requirements = [
        (rule_needs | processing_needs, "uses a formula that does not hold", alternative),
        (
            processing.rates_need if wants_standard_bound else (),
            "has bound=standard, which is not a valid bound",
            "Use bound=hardening",
        ),
        (
            processing.coefficients_need if scheme.uses_coefficients else (),
            "needs SINR coefficients, which its processing does not have",
            "Use a centralized precoder or a rule in closed form",
        ),
        (
            {Fact.RAYLEIGH, Fact.COHERENT_LINKS} if processing.equation == "orthogonal" else (),
            "is evaluated by the SINR without pilot contamination, (38), which does not hold",
            "Use downlink.sinr=exact",
        ),
    ]
    for needed_facts, fault, cure in requirements:
        if missing_facts := frozenset(needed_facts) - available_facts:
            cause, key = facts.explain_missing(missing_facts, settings, scheme.estimator_name)
            raise InputError(
                f"Scheme {scheme.name} {fault} under {cause}. {cure}, or run with {key}. "
                "docs/combinations.md shows what holds."
            )
