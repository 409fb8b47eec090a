"""From Hydra's config to a checked job, and the header of its results."""

import dataclasses
import functools
from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.setup import (
    access_checks,
    binding,
    catalog,
    function_options,
    input_files,
    key_checks,
    model_ranges,
    schema,
    site_checks,
    throughputs,
    unit_warnings,
)
from cfjax.experiment.setup.composing import with_changes
from cfjax.experiment.setup.function_options import Options
from cfjax.experiment.setup.functions import Functions
from cfjax.files.checkpoints import stored_identity
from cfjax.files.results import Header
from cfjax.files.storage import fingerprint
from cfjax.settings import FUNCTION_KEYS, KEYS, Settings, flatten, with_plain_names
from cfjax.simulation.job import Job, Variant
from cfjax.simulation.scheme import Stage


def prepare(
    config: DictConfig,
    settings: Settings,
    experiment: str,
    given: list[str],
    functions: Functions | None = None,
    warn: input_files.Warn = console.warn,
    earlier: Iterable[Path] = (),
    any_scheme: bool = False,
) -> tuple[Job, Header]:
    """Check everything that can be checked without tracing.

    `settings` are `checked(config)`, and `given` the keys that were set. The first of the folders
    `earlier` that holds a run decides on variance reduction, if no key does. With `any_scheme`,
    schemes are named later, and the preset's are left out.
    """
    functions = functions or Functions()
    site, draws = input_files.read_site(settings, warn)
    is_default = functools.partial(schema.is_default, config)
    settled = input_files.sizes_from(site, settings, is_default) | input_files.giving_way(
        settings, is_default
    )
    settled |= input_files.draws_from(draws, settings, is_default)
    if settings.variance_reduction is None:
        stored_runs = () if settings.overwrite else filter(None, map(stored_identity, earlier))
        settled["variance_reduction"] = next((x["variance_reduction"] for x in stored_runs), True)
    settings, shared_options = _with_options(config, settled)

    raw = cast(dict, OmegaConf.to_container(config))
    variants = []
    described = {}
    doubts = _overrides_that_miss_variants(settings, given, raw)
    used: dict[str, dict] = {}
    entries: list[object] = [raw | {"catalog": None}]  # all that may refer to a key
    for name, changes in (settings.variants or {"": {}}).items():
        label, changes = _split_variant(name, changes)
        own, options = (
            _with_options(config, settled, schema.literal(changes))
            if changes
            else (settings, shared_options)
        )
        if changes.keys() & {"M", "N"}:
            input_files.refuse_other_sizes(site, own, name)
        throughputs.refuse_both(own, [*given, *flatten(changes)])
        variant = Variant(
            name=name,
            settings=own,
            assignment=binding.assignment(own, functions, options),
            clusters=binding.clusters(own, functions, options),
            schemes=[],
            stated=own,
            site_rules=binding.site_rules(own, functions, options),
            channel=Stage("channels.path", draws, {})
            if draws
            else binding.channel(own, functions, options),
            estimator=binding.estimator(own.estimator, own, functions, options),
            detector=binding.detector(own, functions, options),
            metrics=binding.metrics(own, functions),
        )
        key_checks.check_combination(own)
        access_checks.check_keys(own, site)
        doubts += site_checks.check(site, own, side_is_given="side_m" in given)
        doubts += model_ranges.outside(site, own)
        unasked = any_scheme and "schemes" not in given
        for scheme, recipe in catalog.recipes(own, [] if unasked else own.schemes).items():
            stored = variant.stored_name(scheme)
            if stored in described:
                raise InputError(f"Two schemes would be stored as {stored}. Rename one.")
            variant.schemes.append(binding.scheme(scheme, recipe, own, functions))
            described[stored] = {"label": recipe.label, "variant": label, "link": own.link}
            described[stored] |= binding.facts_of(variant.schemes[-1])
            entries.append(
                recipe._replace(power=binding.rule_entry(recipe, variant.schemes[-1], own))
            )
            if scheme in own.catalog.get(own.link, {}):
                entries.append(raw["catalog"][own.link][scheme])
                used.setdefault(own.link, {})[scheme] = settings.catalog[own.link][scheme]
        variants.append(variant)
    key_checks.check_ratios(settings.variants)
    key_checks.check_links([variant.settings for variant in variants])
    site = input_files.for_engine(site, [variant.settings for variant in variants])
    typed = {
        key: x
        for key, x in flatten(raw).items()
        if any(f"{key}.".startswith(f"{one}.") for one in given)
    }
    doubts += [
        text for variant in variants for text in unit_warnings.unbelievable(variant.settings)
    ]
    for text in dict.fromkeys(
        doubts + unit_warnings.without_effect(typed, variants, str(entries), any_scheme)
    ):
        warn(text)

    fingerprints = {f"{key}.path": fingerprint(array.data) for key, array in site.items()}
    if draws:
        # What follows from the draws is left out, since its last bits depend on the machine.
        fingerprints = {key: x for key, x in fingerprints.items() if attrgetter(key)(settings)}
        fingerprints["channels.path"] = draws.fingerprint
    stored_config = {"experiment": experiment} | dataclasses.asdict(settings) | {"catalog": used}
    stored_config = function_options.joined(stored_config, shared_options)
    header = Header(stored_config, fingerprints | functions.fingerprints, described, "")
    return Job(variants, site), header


def checked(config: DictConfig, *changes: dict[str, Any]) -> Settings:
    """Return the settings with `changes`, each key checked by itself."""
    return _with_options(config, *changes)[0]


def _with_options(config: DictConfig, *changes: dict[str, Any]) -> tuple[Settings, Options]:
    def parsed(*changes: dict[str, Any]) -> tuple[Settings, Options]:
        values, options = function_options.split(schema.resolved(with_changes(config, *changes)))
        return key_checks.completed(schema.typed(values, Settings)), options

    found = parsed(*changes)
    rates = throughputs.as_rates(found[0])  # they go into the config, since entries refer to them
    return parsed(*changes, rates) if rates else found


def _overrides_that_miss_variants(settings: Settings, given: list[str], raw: dict) -> list[str]:
    """Return a warning for each key that some variants set for themselves; refuse it if all do."""
    variants = {name: _split_variant(name, entry) for name, entry in settings.variants.items()}
    warnings = []
    for key in given:
        # A variant that names its own function takes none of the run's options either.
        replacing = {key, *(x for x in FUNCTION_KEYS if key.startswith(f"{x}."))}
        missed = [
            name
            for name, (_, changes) in variants.items()
            if replacing & with_plain_names(flatten(changes)).keys()
        ]
        cure = f"Set {' or '.join(f'variants.{name}.{key}' for name in missed)}"
        if missed and len(missed) == len(variants):
            raise InputError(f"Each variant of this experiment sets its own {key}. {cure}.")
        if key == "link":
            _refuse_false_labels(
                settings.link, {x: variants[x][0] for x in variants if x not in missed}
            )
        # The user may have given a variant its value, or it may follow from the run's.
        intended = (
            f"variants.{name}.{key}" in given or f"${{{key}}}" in str(raw["variants"][name])
            for name in missed
        )
        if not all(intended):
            warnings.append(
                f"{key} does not reach the variants that set their own: {', '.join(missed)}. "
                f"{cure} to change those too."
            )
    return warnings


def _refuse_false_labels(link: str, labels: dict[str, str]) -> None:
    """`labels` are those of the variants that take the run's link."""
    other = "uplink" if link == "downlink" else "downlink"
    for name, label in labels.items():
        if other in label.lower():
            raise InputError(
                f'link={link} would also change the variant {name}, which is labelled "{label}". '
                f"Leave link out, or give that variant another label: variants.{name}.label."
            )


def _split_variant(name: str, entry: Any) -> tuple[str, dict[str, Any]]:
    """Return a variant's label, and the keys that it changes."""
    if name:
        catalog.check_name(name, "variant")
    if not isinstance(entry, dict):
        raise InputError(f"variants.{name} must hold keys, such as {{side_m:500}}.")
    changes = {key: value for key, value in entry.items() if key not in ("label", "ratio_to")}
    allowed = _variant_keys()
    for key in flatten(changes):
        if not any(f"{key}.".startswith(f"{one}.") for one in allowed):
            raise InputError(
                f"variants.{name}.{key}: a variant may set only {', '.join(allowed)}. Use a "
                "sweep (-m) for other keys."
            )
    return str(entry.get("label", name)), changes


def _variant_keys() -> list[str]:
    """What a variant may set, with a section in place of its keys if it may set them all."""
    closed = {name.partition(".")[0] for name, key in KEYS.items() if not key.in_variants}
    names = (name for name, key in KEYS.items() if key.in_variants)
    return list({x if (top := x.partition(".")[0]) in closed else top: None for x in names})
