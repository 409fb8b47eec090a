"""`cfjax.Scenario`, which offers a run's pipeline as functions to jit and differentiate.

This file reads the config, and checks the arguments of each call. The computation is in the module
`steps`.
"""

import copy
import functools
import operator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from cfjax import console
from cfjax.errors import InputError, suggest
from cfjax.experiment.scenario import given_arrays as given
from cfjax.experiment.scenario import given_effects, steps
from cfjax.experiment.scenario.compiled import Compiled, is_traced
from cfjax.experiment.scenario.memory import MemoryBudget
from cfjax.experiment.setup import (
    access_checks,
    binding,
    catalog,
    composing,
    hardware_checks,
    model_ranges,
    scheme_checks,
)
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import parse_settings, prepare
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import KEYS, OPERATIONAL_KEYS, Settings
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.site import InputArrays
from cfjax.status import Status

# The config keys in which a network from a run or from another scenario must match this scenario.
_KEYS_THAT_MUST_MATCH = (
    "link",
    "M",
    "N",
    "K",
    "tau",
    "correlated",
    "fading_kind",
    "estimator",
    "access.population",
    "effects",
    *(key for key in KEYS if key.startswith("radio.")),
)

warn = console.python_warner("cfjax.Scenario")


class Scenario:
    """The networks and schemes of a run, as functions of one network at a time.

    `network` builds a network, and `evaluate` computes what a scheme achieves on it. Both work
    eagerly, and under `jax.jit`, `jax.vmap` and `jax.grad`. In JAX's 64-bit mode they give the same
    numbers as the run, and otherwise they compute in float32.

        scenario = cfjax.Scenario("downlink", M=16, K=4, tau=4)
        aps = scenario.network(7).ap_positions

        def worst_rate(aps):
            return scenario.evaluate(scenario.network(7, ap_positions=aps), "max_min").rate.min()

        gradient = jax.grad(worst_rate)(aps)

    Bad input raises `InputError`. If the bad values are traced, nothing can be raised, so the
    answer has the status `BAD_INPUT` instead, and NaN for its rates and powers.

    Args:
        experiment: the name of the preset to start from.
        setup: "a" or "b", which selects the network of a user-centric preset.
        config_dir: a folder whose subfolder `experiment` holds your own presets.
        **keys: config keys, as in `cfjax.run`, such as `M=16` or `radio={"uplink_mw": 50}`.
    """

    def __init__(
        self,
        experiment: str = "uplink",
        *,
        setup: str | None = None,
        config_dir: str | Path | None = None,
        **keys: Any,
    ) -> None:
        self._functions = Functions()
        config, user_keys = composing.from_keys(
            experiment, setup, config_dir, keys, self._functions
        )
        settings = parse_settings(config)
        stored_runs = [Path(settings.out).expanduser()] if settings.out else []
        job, _ = prepare(
            config,
            settings,
            experiment,
            user_keys,
            self._functions,
            warn,
            stored_runs,
            defer_schemes=True,
        )
        for key in sorted(
            {*OPERATIONAL_KEYS, "save_inputs"}.intersection(user_keys) - {"networks"}
        ):
            warn(f"{key} has no effect on a Scenario, which neither batches nor stores.")
        self._files = job.site
        self._requires_float64 = "precision" in user_keys and settings.precision == "float64"
        self._set_variants(job.variants)

    @property
    def settings(self) -> Settings:
        """The values of all config keys, read-only, as in `scenario.settings.radio.uplink_mw`."""
        return self._variant().settings

    def variant(self, name: str) -> "Scenario":
        """Return the scenario of one variant. An experiment with several needs this choice."""
        variants = {variant.name: variant for variant in self._variants if variant.name}
        if name not in variants:
            advice = suggest(str(name), variants) if variants else "It has none."
            raise InputError(f"{name} is not a variant of this scenario. {advice}")
        scenario = copy.copy(self)
        scenario._set_variants([variants[name]])
        return scenario

    def network(
        self,
        number: ArrayLike | Site,
        *,
        ap_positions: ArrayLike | None = None,
        device_positions: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        pilots: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        pilot_power: ArrayLike | None = None,
    ) -> Uplink | Downlink:
        """Return a network of the run, as a scheme receives it.

        An array that you give replaces the stage that would draw it, and the later stages are
        computed from it. All other random numbers stay the same.

        Args:
            number: the network's number in the run, from 0. It may be traced. Inside a pilot or
                cluster rule, pass the `Site` that the rule received instead.
            ap_positions: the APs' positions in metres, [M, 2]. If the model uses heights, a third
                column may give them.
            device_positions: the devices' positions, [K, 2] or [K, 3], likewise.
            gains: the large-scale fading coefficients β, [M, K], linear and not in dB.
            pilots: each device's pilot number from 0 to τ − 1, [K], or the pilot sequences as
                columns of unit norm, [τ, K].
            clusters: whether each AP serves each device, [M, K].
            pilot_power: each device's share of the maximum pilot power, [K], from 0 to 1.
        """
        self._check_precision()
        positions = {"ap_positions": ap_positions, "device_positions": device_positions}
        arguments = positions | {"gains": gains, "pilots": pilots, "clusters": clusters}
        arguments["pilot_power"] = pilot_power
        arrays = given.check_shapes(arguments, self.settings)
        if isinstance(number, Site):
            self._check_compatible(number)
            arrays, number = given.merge_with_site(number, arrays), number.number  # type: ignore[assignment]
        index = given.check_number(number)
        exists = index >= 0
        files = {}
        for name, rows in self._files.items():
            if len(rows) == 1:
                files[name] = rows[0]
            elif is_traced(index):
                exists, files[name] = exists & (index < len(rows)), jnp.asarray(rows)[index]
            elif index < len(rows):
                files[name] = rows[index]
            else:
                raise InputError(
                    f"There is no network {index}: {name}.path has {len(rows)} networks, which are "
                    "numbered from 0."
                )
        self._warn_outside_model_range(files, arrays)
        network = self._build_network(index, index.astype(np.uint32), exists, files, arrays)
        self._check_draw_file(network)
        return network

    def evaluate(
        self,
        network: Network,
        scheme: str | None = None,
        *,
        eta: ArrayLike | None = None,
        hardware: dict[str, ArrayLike] | None = None,
        motion: dict[str, ArrayLike] | None = None,
    ) -> Answer:
        """Return the rates, powers and other results of a scheme on a network.

        They are the values that a run would store. If a solver's status is known and is not a
        success, a warning says so.

        Args:
            network: the result of `Scenario.network`, or the network that a power rule receives.
            scheme: any name that the key `schemes` accepts. The default is the link's first
                processing.
            eta: your own power control coefficients, in the form that a power rule returns.
                `scheme` must then name a processing alone, without a power rule.
            hardware: other values for the scenario's `device_evm`, `ap_evm`, `fronthaul_mbit_s` or
                `phase_error_deg`, which may be traced and so differentiated. The scenario's own
                value must turn that effect on.
            motion: the same for `speed_kmh`.
        """
        self._check_precision()
        if not isinstance(network, Uplink | Downlink):
            raise InputError(
                f"evaluate takes a network, but got a {type(network).__name__}. Make one with "
                "scenario.network(number), or in a pilot or cluster rule scenario.network(site)."
            )
        self._check_compatible(network)
        settings = self.settings
        uplink = uplink_of(network)
        name = catalog.default_processing(settings) if scheme is None else scheme
        if not isinstance(name, str):
            raise InputError(
                f"evaluate takes a scheme's name, but got a {type(name).__name__}. Give powers as "
                "eta=..., and a function to the Scenario, as in custom={'mine': function}."
            )
        resolved_scheme, evaluate_scheme = self._compiled_scheme(name)
        scheme_checks.check_model(resolved_scheme, settings, clustered=not uplink.all_serve)
        if eta is not None:
            eta = given.as_array("eta", eta)
            if settings.access.population:
                raise InputError(
                    "Under access.population, eta would know who is active, which the receiver "
                    "must detect. Give a power rule instead, as in custom={'mine': rule}."
                )
            if not catalog.is_processing(name, settings):
                raise InputError(
                    f"Scheme {name} chooses its own powers, so eta would be ignored. Name a "
                    f"processing alone, such as {catalog.default_processing(settings)}."
                )
            eta = jnp.asarray(eta, network.beta.dtype)
        effects = given_effects.check_keys({"hardware": hardware, "motion": motion}, settings)
        answer = evaluate_scheme(network.number, network, eta, effects)
        self._check_draw_file(answer)
        if not is_traced(answer.status) and (status := Status(int(answer.status))):
            warn(f"{name}: {status.message}.")
        return answer

    def _set_variants(self, variants: list[Variant]) -> None:
        """Use these variants, and start with no compiled functions."""
        self._variants = variants
        self._budget = MemoryBudget(variants[0].settings, warn)
        self._build_network = Compiled(
            functools.partial(steps.build_network, variants[0]), warn, self._budget
        )
        self._schemes: dict[str, tuple[Scheme, Compiled]] = {}

    def _variant(self) -> Variant:
        """Return the only variant, or raise `InputError` if the user has yet to choose one."""
        if len(self._variants) > 1:
            names = ", ".join(variant.name for variant in self._variants)
            raise InputError(f"This scenario has the variants {names}. Choose one: .variant(name).")
        return self._variants[0]

    def _compiled_scheme(self, name: str) -> tuple[Scheme, Compiled]:
        """Return the named scheme and the function that evaluates it. Both are made only once."""
        if name not in self._schemes:
            settings = self.settings
            scheme = binding.scheme(name, catalog.recipe(name, settings), settings, self._functions)
            warnings = access_checks.check_results([scheme], settings)
            for warning in warnings + hardware_checks.unreachable_targets([scheme], settings):
                warn(warning)
            evaluate_scheme = functools.partial(steps.evaluate_scheme, self._variant(), scheme)
            self._schemes[name] = (
                scheme,
                Compiled(
                    evaluate_scheme,
                    warn,
                    self._budget,
                    lambda: self.evaluate(self.network(settings.first_network), name),
                ),
            )
        return self._schemes[name]

    def _warn_outside_model_range(self, files: InputArrays, user_arrays: InputArrays) -> None:
        """Warn if the user's positions are outside the range of the propagation model.

        Traced positions cannot be checked. Warnings from the scenario's creation are not repeated.
        """
        positions = {
            name: array for name, array in user_arrays.items() if name.endswith("_positions")
        }
        if not positions or "gains" in user_arrays or is_traced((positions, files)):
            return
        site = {name: np.asarray(array)[None] for name, array in (files | positions).items()}
        earlier_warnings = model_ranges.extrapolation_warnings(self._files, self.settings)
        for warning in model_ranges.extrapolation_warnings(site, self.settings):
            if warning not in earlier_warnings:
                warn(warning)

    def _check_draw_file(self, result: Any) -> None:
        """Wait for `result`, and raise `InputError` if the file of channel draws has changed."""
        if self.settings.channels.path and not is_traced(result):
            jax.block_until_ready(result)
            self._variant().check_draw_file()

    def _check_precision(self) -> None:
        if self._requires_float64 and not jax.config.read("jax_enable_x64"):
            raise InputError(
                "precision=float64, but JAX is in 32-bit mode. Call "
                'jax.config.update("jax_enable_x64", True) first, or leave the key out.'
            )

    def _check_compatible(self, network: Site | Network) -> None:
        """Raise `InputError` unless this is a single network from the pipeline, with matching keys.

        It need not come from this scenario. A rule inside a run may pass the run's own network.
        """
        if network.settings is None or network.number is None:
            raise InputError("This network was made by hand. Make it with scenario.network.")
        if jnp.ndim(network.number):
            raise InputError("This is a batch of networks. Map over it with jax.vmap.")
        for key in () if network.settings is self.settings else _KEYS_THAT_MUST_MATCH:
            network_value, scenario_value = map(
                operator.attrgetter(key), (network.settings, self.settings)
            )
            if network_value != scenario_value:
                raise InputError(
                    f"The network has {key}={network_value}, but the scenario has "
                    f"{key}={scenario_value}. Give the Scenario the keys of the run."
                )
