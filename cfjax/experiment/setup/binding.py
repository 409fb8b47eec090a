"""Binds config entries to Python functions, which gives the stages that the pipeline calls.

A config entry names a function and lists its options. Binding imports the function, fills in the
options, and checks that its signature accepts them. The result is a `Stage`. A scheme needs two
stages, a processing (a combiner or precoder) and a power rule, and the function `scheme` binds
both. The other stages, such as pilot assignment and clustering, belong to the network that all
schemes share.

Wherever a function here takes `options`, those are the options of users' functions by config key,
as `function_options.split` returns them.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

import contextlib
import inspect
import operator
import re
from typing import Any, cast

from cfjax.errors import InputError, check_choice
from cfjax.experiment.setup import access_checks, function_options, hardware_checks, scheme_checks
from cfjax.experiment.setup.catalog import NOT_OPTIONS, Entry, Recipe, built_in, check_name
from cfjax.experiment.setup.function_options import Options
from cfjax.experiment.setup.functions import Functions
from cfjax.files import results
from cfjax.files.results import HIGHER, LOWER
from cfjax.network.fading import facts
from cfjax.network.fading.facts import IID_RAYLEIGH
from cfjax.processing.bounds import Fronthaul, Processing
from cfjax.settings import DECODINGS, KEYS, Settings
from cfjax.simulation.scheme import Evaluation, PacketMethod, Scheme, Stage
from cfjax.simulation.stages import evaluation

# What the pipeline passes to the function under each key. Any other key's function gets `network`.
_POSITIONAL_ARGUMENTS = {
    "channels.kind": ["site", "key"],
    "estimator": ["network", "y"],
    "access.detector": ["site", "y", "prior"],
}


def scheme(name: str, recipe: Recipe, settings: Settings, functions: Functions) -> Scheme:
    """Return the scheme that a recipe describes, with its functions imported and checked.

    The recipe's options `bound`, `clusters`, `estimator` and `decoding` configure the scheme
    itself. Each other option goes to the processing if that has a parameter of the same name, and
    otherwise to the power rule.

    Raises:
        InputError: if a function cannot be loaded or does not accept its options, or if the scheme
            cannot run under these settings.
    """
    options = dict(recipe.options)
    processing_entry = dict(recipe.processing)
    bound = options.pop("bound", None) or getattr(settings, settings.link).bound
    all_aps = "clusters" in options
    check_choice(f"{name}.clusters", options.pop("clusters", "all"), ["all"])
    user_takes_estimator = any(
        _user_function_takes(entry, "estimator", functions)
        for entry in (recipe.processing, recipe.power)
    )
    estimator_config = {
        "estimator": settings.estimator
        if user_takes_estimator
        else options.pop("estimator", settings.estimator)
    }
    estimator_config, estimator_options = function_options.split(estimator_config)
    scheme_estimator = str(estimator_config["estimator"])
    estimator_name = (
        None
        if scheme_estimator == settings.estimator and not estimator_options
        else scheme_estimator
    )
    form = "factory"
    kind = "Processing"
    positional = []
    decoding = None
    if "factory" not in processing_entry:
        form = "distributed" if processing_entry.pop("distributed", False) else "centralized"
        kind = "Precoder"
        positional = ["network", "g_hat"]
        if settings.link == "uplink":
            kind = "Combiner"
            positional = [*positional, "eta"]
        if (form, kind) == ("distributed", "Combiner"):
            decoding = options.pop("decoding", None) or settings.uplink.decoding
            check_choice(f"{name}.decoding", decoding or "optimal", DECODINGS)
    processing_stage = _bind_entry(
        f"{kind} {''.join(recipe.parts[:1])}", processing_entry, settings, functions
    )
    for key in options.keys() & inspect.signature(processing_stage.function).parameters.keys():
        processing_stage.options[key] = options.pop(key)
    _check_signature(processing_stage, positional)

    # The power rule and the evaluation depend on what the processing offers, so they come later.
    scheme = Scheme(
        name=name,
        processing=processing_stage,
        form=form,
        power=processing_stage,  # a placeholder
        uses_coefficients=False,
        paired=bool(recipe.parts),
        evaluation=cast(Evaluation, None),  # a placeholder
        bound=bound,
        all_aps=all_aps,
        decoding=decoding,
        estimator_name=estimator_name,
        estimator=estimator(scheme_estimator, settings, functions, estimator_options)
        if estimator_name
        else None,
    )
    processing = preview_processing(scheme, settings)
    power = _bind_entry(f"Scheme {name}", rule_entry(recipe, scheme, settings), settings, functions)
    if power.traits.takes_equation:
        power.options["sinr"] = processing.equation
    power.options.update(options)
    # The rule gets the SINR coefficients if it has that parameter, with no default and no option.
    parameter = inspect.signature(power.function).parameters.get("coefficients")
    uses_coefficients = bool(parameter and parameter.default is parameter.empty)
    uses_coefficients &= "coefficients" not in power.options
    if power.traits.redesigns:
        _check_signature(power, ["network", "best_design"])
    else:
        _check_signature(power, ["network"], ["coefficients"] if uses_coefficients else [])

    equation = None if bound == "genie" else processing.equation
    scheme = scheme._replace(
        power=power,
        uses_coefficients=uses_coefficients or power.traits.redesigns,
        all_aps=all_aps or processing.fronthaul is Fronthaul.SEQUENTIAL,
        has_fitted_processing=processing.is_fitted,
        equation=equation,
        fronthaul=processing.fronthaul,
    )
    scheme = scheme._replace(
        evaluation=evaluation.choose_formula(scheme, processing, settings, recipe.is_full_power)
    )
    scheme_checks.check_pairing(scheme, recipe, settings)
    hardware_checks.check_scheme(scheme, processing, settings)
    scheme_checks.check_model(scheme, settings, settings.clustered)
    access_checks.check_scheme(scheme, processing, settings)
    if power.traits.takes_model:
        power.options["model"] = functions.load_weights(
            power.options["model"], inspect.get_annotations(power.function)["model"]
        )
    return scheme


def rule_entry(recipe: Recipe, scheme: Scheme, settings: Settings) -> Entry:
    """Return the config entry of the form of the power rule that fits the scheme's processing.

    Besides its general form, a rule's entry may hold two special ones. `centralized` is for
    precoders with one power per device. `conjugate` is a faster form for conjugate beamforming
    under i.i.d. Rayleigh fading, whose SINR is in closed form.
    """
    processing = preview_processing(scheme, settings)
    rule = recipe.power
    special_forms = {
        form: rule[form]
        for form in ("centralized", "conjugate")
        if isinstance(rule.get(form), dict)
    }
    if processing.power_per_device and "centralized" in special_forms:
        return special_forms["centralized"]
    in_closed_form = (
        processing.equation and facts.satisfied_by(settings, scheme.estimator_name) == IID_RAYLEIGH
    )
    if in_closed_form and "conjugate" in special_forms:
        return special_forms["conjugate"]
    return {key: value for key, value in rule.items() if key not in special_forms}


def with_rule(scheme: Scheme, rule: Stage, settings: Settings) -> Scheme:
    """Return the scheme with another power rule, which must not need the SINR coefficients."""
    scheme = scheme._replace(power=rule, uses_coefficients=False)
    return scheme._replace(
        evaluation=evaluation.choose_formula(scheme, preview_processing(scheme, settings), settings)
    )


def header_fields(scheme: Scheme) -> dict[str, str]:
    """Return what the result header records about a scheme, for use in reports.

    That is the name of its rate bound, the method of any packet errors and, if a built-in power
    rule has one, the admission control by which it drops devices.
    """
    fields = {"bound": scheme.evaluation.bound}
    if scheme.evaluation.packet_method is not PacketMethod.NONE:
        fields["packet_method"] = scheme.evaluation.packet_method.value
    if "admission" in scheme.power.options and not scheme.power.custom:
        fields["admission"] = str(scheme.power.options["admission"])
    return fields


def assignment(settings: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the rule that assigns orthogonal pilots, or None for random pilots or a pilot file."""
    choices = built_in()["assignment"]
    name = settings.pilots.assignment
    rule = _bind_choice("pilots.assignment", name, choices, settings, functions, options)
    return rule if settings.pilots.kind == "orthogonal" and not settings.pilots.path else None


def clusters(settings: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the rule that chooses each device's serving APs, or None for `clusters.kind=all`."""
    choices = {"all": None} | built_in()["clusters"]
    return _bind_choice(
        "clusters.kind", settings.clusters.kind, choices, settings, functions, options
    )


def site_stages(settings: Settings, functions: Functions, options: Options) -> dict[str, Stage]:
    """Return the user's functions for the layouts, propagation, groups and pilot powers, by key.

    A key with a built-in choice is left out.
    """
    stages = {}
    for key in "ap_layout", "device_layout", "propagation.model", "groups.kind", "pilots.power":
        if (name := operator.attrgetter(key)(settings)) is None:
            continue
        choices = dict.fromkeys(KEYS[key].choices)
        if stage := _bind_choice(key, name, choices, settings, functions, options):
            stages[key] = stage
    return stages


def channel(settings: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the user's function that draws the channel, if there is one."""
    if settings.channels.kind is None:
        return None
    return _bind_choice("channels.kind", settings.channels.kind, {}, settings, functions, options)


def estimator(
    name: str, settings: Settings, functions: Functions, options: Options
) -> Stage | None:
    """Return the channel estimator of that name, as a function of the received pilots y.

    For `mmse` return None. The pipeline builds that estimator itself, since it is not a function
    of y alone.
    """
    choices = {"mmse": None} | built_in()["estimator"]
    return _bind_choice("estimator", name, choices, settings, functions, options)


def detector(settings: Settings, functions: Functions, options: Options) -> Stage | None:
    """Return the user's activity detector, or None if it is built in or nothing is detected."""
    key = "access.detector"
    choices = dict.fromkeys(KEYS["access.detector"].choices)
    stage = _bind_choice(key, settings.access.detector, choices, settings, functions, options)
    return stage if settings.access.population else None


def metrics(settings: Settings, functions: Functions) -> dict[str, Stage]:
    """Return the user's metrics by name. Each is a function of (network, answer)."""
    stages = {}
    for name, entry in settings.metrics.items():
        check_name(name, "metric")
        if name in results.RESERVED_NAMES | _optional_results(settings) or name in KEYS:
            raise InputError(f"metrics.{name} has the name of a built-in result or key. Rename it.")
        if not isinstance(entry, dict) or "_target_" not in entry:
            raise InputError(f"Metric {name} names no function. Set its _target_=module.function.")
        # `unit` and `better` are for reports, but a function with a parameter `better` gets it.
        report_keys = (
            ["unit"] if _user_function_takes(entry, "better", functions) else ["unit", "better"]
        )
        if "better" in report_keys:
            check_choice(f"metrics.{name}.better", entry.get("better", HIGHER), [HIGHER, LOWER])
        entry = {key: value for key, value in entry.items() if key not in report_keys}
        stages[name] = _bind_entry(f"Metric {name}", entry, settings, functions)
        _check_signature(stages[name], ["network", "answer"])
    return stages


def _optional_results(settings: Settings) -> set[str]:
    """Return the names in `results.OPTIONAL_RESULTS` that this run may store."""
    is_on = {
        key: operator.attrgetter(key)(settings) != KEYS[key].default
        for key in results.OPTIONAL_RESULTS
    }
    return {name for key, names in results.OPTIONAL_RESULTS.items() if is_on[key] for name in names}


def _bind_choice(
    key: str, name: str, choices: dict, settings: Settings, functions: Functions, options: Options
) -> Stage | None:
    """Return the stage for `key=name`, where `name` is a built-in choice or module.function.

    Args:
        choices: each built-in choice's config entry. For a choice that the pipeline implements
            itself the entry is None, and so is the result.
    """
    if name not in choices and "." not in name:
        advice = f"Choose from: {', '.join(choices)}, or name" if choices else "Name"
        raise InputError(f"{key}={name} is not known. {advice} your own as module.function.")
    if (entry := choices.get(name, {"_target_": name})) is None:
        return None
    stage = _bind_entry(f"{key}={name}", entry, settings, functions)
    stage.options.update(options.get(key, {}))
    _check_signature(stage, _POSITIONAL_ARGUMENTS.get(key, ["network"]))
    return stage


def _user_function_takes(entry: Entry, option: str, functions: Functions) -> bool:
    """Return whether the entry names a user's function that has a parameter called `option`.

    Such a function gets the option even if cfjax has a meaning of its own for that name, since the
    function may be older than that meaning.
    """
    target = str(entry.get("_target_", "cfjax."))
    if target.startswith("cfjax."):
        return False
    # A failed import is reported when the function is bound, where the message can name its stage.
    with contextlib.suppress(InputError):
        return option in inspect.signature(functions.find("", target)[0]).parameters
    return False


def _bind_entry(title: str, entry: Entry, settings: Settings, functions: Functions) -> Stage:
    """Import the entry's function, and replace each option `${settings.KEY}` with KEY's value."""

    def resolve(value: Any) -> Any:
        # For example, "${settings.radio.rho_d}" refers to `settings.radio.rho_d`.
        reference = re.fullmatch(r"\$\{settings\.(.*)\}", value) if isinstance(value, str) else None
        return operator.attrgetter(reference[1])(settings) if reference else value

    function, is_custom = functions.find(title, str(entry.get("_target_", entry.get("factory"))))
    # For a user's function only two keys are reserved. All the others are its options.
    reserved = ("_target_", "label") if is_custom else NOT_OPTIONS
    options = {key: resolve(value) for key, value in entry.items() if key not in reserved}
    return Stage(title, function, options, is_custom)


def preview_processing(scheme: Scheme, settings: Settings) -> Processing:
    """Return the scheme's processing with only the bounds that hold on the run's channel model.

    The result is for inspecting what the processing offers. None of its functions is called here.
    """
    return scheme_checks.unrestricted_processing(scheme, settings).restricted_to(
        facts.satisfied_by(settings, scheme.estimator_name)
    )


def _check_signature(
    stage: Stage, positional: list[str], keywords: list[str] | None = None
) -> None:
    """Refuse a function that cannot be called with these arguments and the stage's options."""
    try:
        inspect.signature(stage.function).bind(
            *positional, **dict.fromkeys(keywords or ()), **stage.options
        )
    except TypeError as error:
        leading_arguments = f"{', '.join(positional)}, then " if positional else ""
        raise InputError(
            f"{stage.title}: its function {error}. It must take {leading_arguments}the options in "
            "its config entry."
        ) from None
