"""Turns Hydra's config into a checked `Job`, and the header of its result file.

The `cfjax` command, `cfjax.run` and `cfjax.Scenario` all take the same two steps. `parse_settings`
parses the config and checks each key by itself. `prepare` then reads the input files, binds the
functions of every variant and scheme, and checks that they fit together. A variant is one version
of the experiment, which changes some keys of the run. Most runs have a single variant without a
name.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator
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
    hardware_checks,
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
from cfjax.report.accuracy import Target
from cfjax.report.choice import TableChoice
from cfjax.settings import FUNCTION_KEYS, KEYS, Settings, collapse_function_keys, flatten
from cfjax.simulation.job import Job, Variant
from cfjax.simulation.scheme import Stage


def prepare(
    config: DictConfig,
    settings: Settings,
    experiment: str,
    explicit_keys: list[str],
    functions: Functions | None = None,
    warn: input_files.Warn = console.warn,
    stored_folders: Iterable[Path] = (),
    defer_schemes: bool = False,
) -> tuple[Job, Header]:
    """Build the job, and check everything that can be checked before JAX traces it.

    Args:
        settings: the result of `parse_settings` for this config.
        experiment: the name of the preset, which the header records.
        explicit_keys: the dotted keys that the user set.
        functions: must be the one that `composing.from_keys` filled, if that built the config.
        stored_folders: folders that may hold a stored run. If `variance_reduction` is not set, it
            takes its value from the first that does, and is otherwise on.
        defer_schemes: set it if schemes will be named later, as in a `Scenario`. The preset's
            schemes are then left out.

    Returns:
        The job, and the header of its results. The caller fills in the header's `device_kind`.
    """
    functions = functions or Functions()
    site, draw_file = input_files.read_site(settings, warn)
    is_default = functools.partial(schema.is_default, config)
    # The keys that the user left open, and that input files or a stored run decide.
    inferred = input_files.infer_sizes(
        site, settings, is_default
    ) | input_files.override_preset_defaults(settings, is_default)
    inferred |= input_files.infer_draws(draw_file, settings, is_default)
    if settings.variance_reduction is None:
        stored_runs = (
            () if settings.overwrite else filter(None, map(stored_identity, stored_folders))
        )
        inferred["variance_reduction"] = next(
            (identity["variance_reduction"] for identity in stored_runs), True
        )
    settings, shared_options = _settings_and_options(config, inferred)

    unresolved = cast(dict, OmegaConf.to_container(config))
    variants = []
    scheme_headers = {}
    warnings = _check_keys_reach_variants(settings, explicit_keys, unresolved)
    used_catalog: dict[str, dict] = {}
    # Every part of the config that the run uses, and that may hold a ${reference} to a key.
    used_entries: list[object] = [unresolved | {"catalog": None}]
    for name, changes in (settings.variants or {"": {}}).items():
        label, changes = _split_variant(name, changes)
        with _naming_variant(name, changes):
            variant_settings, options = (
                _settings_and_options(config, inferred, schema.escape_references(changes))
                if changes
                else (settings, shared_options)
            )
        if changes.keys() & {"M", "N"}:
            input_files.refuse_other_sizes(site, variant_settings, name)
        throughputs.refuse_rate_with_throughput(
            variant_settings, [*explicit_keys, *flatten(changes)]
        )
        variant = Variant(
            name=name,
            settings=variant_settings,
            assignment=binding.assignment(variant_settings, functions, options),
            clusters=binding.clusters(variant_settings, functions, options),
            schemes=[],
            plain_settings=variant_settings,
            site_stages=binding.site_stages(variant_settings, functions, options),
            channel=Stage("channels.path", draw_file, {})
            if draw_file
            else binding.channel(variant_settings, functions, options),
            estimator=binding.estimator(
                variant_settings.estimator, variant_settings, functions, options
            ),
            detector=binding.detector(variant_settings, functions, options),
            metrics=binding.metrics(variant_settings, functions),
        )
        with _naming_variant(name, changes):
            key_checks.check_combination(variant_settings)
        access_checks.check_keys(variant_settings, site)
        warnings += hardware_checks.check_keys(variant_settings)
        warnings += site_checks.check(
            site, variant_settings, side_is_given="side_m" in explicit_keys
        )
        warnings += model_ranges.extrapolation_warnings(site, variant_settings)
        skip_preset_schemes = defer_schemes and "schemes" not in explicit_keys
        for scheme_name, recipe in catalog.recipes(
            variant_settings, [] if skip_preset_schemes else variant_settings.schemes
        ).items():
            stored_name = variant.stored_name(scheme_name)
            if stored_name in scheme_headers:
                raise InputError(f"Two schemes would be stored as {stored_name}. Rename one.")
            variant.schemes.append(binding.scheme(scheme_name, recipe, variant_settings, functions))
            scheme_headers[stored_name] = {
                "label": recipe.label,
                "variant": label,
                "link": variant_settings.link,
            }
            scheme_headers[stored_name] |= binding.header_fields(variant.schemes[-1])
            used_entries.append(
                recipe._replace(
                    power=binding.rule_entry(recipe, variant.schemes[-1], variant_settings)
                )
            )
            if scheme_name in variant_settings.catalog.get(variant_settings.link, {}):
                used_entries.append(unresolved["catalog"][variant_settings.link][scheme_name])
                used_catalog.setdefault(variant_settings.link, {})[scheme_name] = settings.catalog[
                    variant_settings.link
                ][scheme_name]
        warnings += access_checks.check_results(variant.schemes, variant_settings)
        warnings += hardware_checks.unreachable_targets(variant.schemes, variant_settings)
        variants.append(variant)
    key_checks.check_ratios(settings.variants)
    key_checks.check_links([variant.settings for variant in variants])
    site = input_files.to_job_arrays(site, [variant.settings for variant in variants])
    explicit_values = {
        key: value
        for key, value in flatten(unresolved).items()
        if any(f"{key}.".startswith(f"{explicit_key}.") for explicit_key in explicit_keys)
    }
    warnings += [
        warning
        for variant in variants
        for warning in unit_warnings.implausible_values(variant.settings)
    ]
    for warning in dict.fromkeys(
        warnings
        + unit_warnings.unused_keys(explicit_values, variants, str(used_entries), defer_schemes)
    ):
        warn(warning)

    fingerprints = {f"{key}.path": fingerprint(array.data) for key, array in site.items()}
    if draw_file:
        # Gains and correlations that were averaged from the draws get no fingerprint, because their
        # last bits depend on the machine.
        fingerprints = {
            key: value for key, value in fingerprints.items() if attrgetter(key)(settings)
        }
        fingerprints["channels.path"] = draw_file.fingerprint
    stored_config = (
        {"experiment": experiment} | dataclasses.asdict(settings) | {"catalog": used_catalog}
    )
    stored_config = function_options.join(stored_config, shared_options)
    header = Header(stored_config, fingerprints | functions.fingerprints, scheme_headers, "")
    Target.of(stored_config)  # which checks the keys `until`
    if not defer_schemes:
        TableChoice(settings.report.columns, settings.report.ratio_to).check([header], "report.")
    return Job(variants, site), header


def parse_settings(config: DictConfig, *changes: dict[str, Any]) -> Settings:
    """Return the config as typed settings, with any nested `changes` applied.

    Each key is checked by itself. `prepare` checks the keys against each other and the files.
    """
    return _settings_and_options(config, *changes)[0]


def _settings_and_options(config: DictConfig, *changes: dict[str, Any]) -> tuple[Settings, Options]:
    """Return the settings as `parse_settings` does, and the options of the user's functions."""

    def parse(*changes: dict[str, Any]) -> tuple[Settings, Options]:
        values, options = function_options.split(schema.resolve(with_changes(config, *changes)))
        return key_checks.complete_and_check(schema.to_settings(values, Settings)), options

    parsed = parse(*changes)
    # Rates that follow from throughputs go into the config, because schemes' entries refer to them.
    rates = throughputs.as_rates(parsed[0])
    return parse(*changes, rates) if rates else parsed


def _check_keys_reach_variants(
    settings: Settings, explicit_keys: list[str], unresolved: dict
) -> list[str]:
    """Return a warning for each key of the user's that some variants override with their own value.

    A key that every variant overrides would have no effect at all, so it is refused.

    Args:
        unresolved: the config as plain data, with its ${references} as they were written.
    """
    variants = {name: _split_variant(name, entry) for name, entry in settings.variants.items()}
    warnings = []
    for key in explicit_keys:
        # A variant that names its own function also discards the options of the run's function.
        overriding_keys = {
            key,
            *(parent for parent in FUNCTION_KEYS if key.startswith(f"{parent}.")),
        }
        unreached = [
            name
            for name, (_, changes) in variants.items()
            if overriding_keys & collapse_function_keys(flatten(changes)).keys()
        ]
        advice = f"Set {' or '.join(f'variants.{name}.{key}' for name in unreached)}"
        if unreached and len(unreached) == len(variants):
            raise InputError(f"Each variant of this experiment sets its own {key}. {advice}.")
        if key == "link":
            _refuse_misleading_labels(
                settings.link,
                {name: variants[name][0] for name in variants if name not in unreached},
            )
        # No warning is needed if the user set the variant's value too, or it refers to the run's.
        is_intended = (
            f"variants.{name}.{key}" in explicit_keys
            or f"${{{key}}}" in str(unresolved["variants"][name])
            for name in unreached
        )
        if not all(is_intended):
            warnings.append(
                f"{key} does not reach the variants that set their own: {', '.join(unreached)}. "
                f"{advice} to change those too."
            )
    return warnings


def _refuse_misleading_labels(link: str, labels: dict[str, str]) -> None:
    """Refuse to run a variant on one link if its label names the other.

    Args:
        labels: by name, the labels of the variants that take their link from the run.
    """
    other_link = "uplink" if link == "downlink" else "downlink"
    for name, label in labels.items():
        if other_link in label.lower():
            raise InputError(
                f'link={link} would also change the variant {name}, which is labelled "{label}". '
                f"Leave link out, or give that variant another label: variants.{name}.label."
            )


@contextlib.contextmanager
def _naming_variant(name: str, changes: dict) -> Iterator[None]:
    """Say so if an error names a key that this variant sets, since the user may not have set it."""
    try:
        yield
    except InputError as error:
        for key in flatten(changes):
            if f"{key}=" in str(error):
                raise InputError(f"{error} That value is set by variants.{name}.{key}.") from None
        raise


def _split_variant(name: str, entry: Any) -> tuple[str, dict[str, Any]]:
    """Check a variant's entry, and return its label and the keys that it changes."""
    if name:
        catalog.check_name(name, "variant")
    if not isinstance(entry, dict):
        raise InputError(f"variants.{name} must hold keys, such as {{side_m:500}}.")
    changes = {key: value for key, value in entry.items() if key not in ("label", "ratio_to")}
    allowed_keys = _keys_allowed_in_variants()
    for key in flatten(changes):
        if not any(f"{key}.".startswith(f"{allowed}.") for allowed in allowed_keys):
            raise InputError(
                f"variants.{name}.{key}: a variant may set only {', '.join(allowed_keys)}. Use a "
                "sweep (-m) for other keys."
            )
    return str(entry.get("label", name)), changes


def _keys_allowed_in_variants() -> list[str]:
    """Return the keys that a variant may set. A section stands for its keys if all are allowed."""
    restricted = {name.partition(".")[0] for name, key in KEYS.items() if not key.in_variants}
    allowed = (name for name, key in KEYS.items() if key.in_variants)
    names = []
    for name in allowed:
        section = name.partition(".")[0]
        names.append(name if section in restricted else section)
    return list(dict.fromkeys(names))
