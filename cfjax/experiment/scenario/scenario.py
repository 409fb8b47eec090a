"""`cfjax.Scenario`: a run's keys, as two functions that can be jitted and differentiated."""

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
from cfjax.experiment.scenario import steps
from cfjax.experiment.scenario.compiled import Compiled, is_traced
from cfjax.experiment.scenario.memory import Budget
from cfjax.experiment.setup import binding, catalog, composing, model_ranges, scheme_checks
from cfjax.experiment.setup.functions import Functions
from cfjax.experiment.setup.job_setup import checked, prepare
from cfjax.processing.data.answers import Answer
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import KEYS, OPERATIONAL_KEYS, Settings
from cfjax.simulation.job import Variant
from cfjax.simulation.scheme import Scheme
from cfjax.simulation.stages.site import Files
from cfjax.status import Status

# What a network that was made elsewhere must have in common with the scenario.
_SHARED = (
    "link",
    "M",
    "N",
    "K",
    "tau",
    "correlated",
    "channel",
    "estimator",
    "access.population",
    *(x for x in KEYS if x.startswith("radio.")),
)

warn = console.python_warning("cfjax.Scenario")


class Scenario:
    """The networks of a run and its schemes, one at a time. The arguments are those of `cfjax.run`.

    Both methods work eagerly, and under `jax.jit`, `jax.vmap` and `jax.grad`. In JAX's 64-bit mode
    they give the run's numbers, and otherwise they compute in float32.

        scenario = cfjax.Scenario("downlink", M=16, K=4, tau=4)
        aps = scenario.network(7).ap_positions

        def worst_rate(aps):
            return scenario.evaluate(scenario.network(7, ap_positions=aps), "max_min").rate.min()

        uphill = jax.grad(worst_rate)(aps)

    Bad input raises `InputError`. Where its values are traced, the answer instead has the status
    `BAD_INPUT`, and NaN for its rates and powers.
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
        config, typed = composing.from_keys(experiment, setup, config_dir, keys, self._functions)
        s = checked(config)
        stored = [Path(s.out).expanduser()] if s.out else []
        job, _ = prepare(
            config, s, experiment, typed, self._functions, warn, stored, any_scheme=True
        )
        for key in sorted({*OPERATIONAL_KEYS, "save_inputs"}.intersection(typed) - {"networks"}):
            warn(f"{key} has no effect on a Scenario, which neither batches nor stores.")
        self._files = job.site
        self._wants_double = "precision" in typed and s.precision == "float64"
        self._use(job.variants)

    @property
    def settings(self) -> Settings:
        """The keys, frozen, as in `scenario.settings.radio.uplink_mw`."""
        return self._variant().settings

    def variant(self, name: str) -> "Scenario":
        """Return the scenario of one of the experiment's variants."""
        known = {variant.name: variant for variant in self._variants if variant.name}
        if name not in known:
            advice = suggest(str(name), known) if known else "It has none."
            raise InputError(f"{name} is not a variant of this scenario. {advice}")
        chosen = copy.copy(self)
        chosen._use([known[name]])
        return chosen

    def network(
        self,
        number: ArrayLike | Site,
        *,
        ap_positions: ArrayLike | None = None,
        device_positions: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        pilots: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> Uplink | Downlink:
        """Return a network of the run, as a scheme receives it.

        What is given replaces that stage, and the later stages follow it. The random numbers stay.

        Args:
            number: the network's. Inside a pilot or cluster rule, pass the `Site` that it received.
            ap_positions, device_positions: [M, 2] and [K, 2] in metres, and perhaps heights.
            gains: β, [M, K], linear.
            pilots: each device's pilot number, [K], or columns of length 1, [τ, K].
            clusters: whether each AP serves each device, [M, K].
        """
        self._check_precision()
        places = {"ap_positions": ap_positions, "device_positions": device_positions}
        own = places | {"gains": gains, "pilots": pilots, "clusters": clusters}
        arrays = given.arrays(own, self.settings)
        if isinstance(number, Site):
            self._check_origin(number)
            arrays, number = given.of_site(number, arrays), number.number  # type: ignore[assignment]
        index = given.number(number)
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
                    f"There is no network {index}: {name}.path has {len(rows)}, from 0."
                )
        self._check_ranges(files, arrays)
        network = self._network(index, index.astype(np.uint32), exists, files, arrays)
        self._check_draw_file(network)
        return network

    def evaluate(
        self, network: Network, scheme: str | None = None, *, eta: ArrayLike | None = None
    ) -> Answer:
        """Return what a scheme achieves on a network, as a run would store it.

        Args:
            network: from `Scenario.network`, or the one that a power rule receives.
            scheme: any name that `schemes` takes. By default it is the link's first processing.
            eta: your own powers, as a power rule returns them. `scheme` then names a processing.
        """
        self._check_precision()
        if not isinstance(network, Uplink | Downlink):
            raise InputError(
                f"evaluate takes a network, but got a {type(network).__name__}. Make one with "
                "scenario.network(number), or in a pilot or cluster rule scenario.network(site)."
            )
        self._check_origin(network)
        s = self.settings
        uplink = uplink_of(network)
        name = catalog.default_processing(s) if scheme is None else scheme
        if not isinstance(name, str):
            raise InputError(
                f"evaluate takes a scheme's name, but got a {type(name).__name__}. Give powers as "
                "eta=..., and a function to the Scenario, as in custom={'mine': function}."
            )
        bound, compiled = self._scheme(name)
        scheme_checks.check_model(bound, s, clustered=not uplink.all_serve)
        if eta is not None:
            eta = given.as_array("eta", eta)
            if s.access.population:
                raise InputError(
                    "eta would know who is active. Give a rule: custom={'mine': rule}."
                )
            if not catalog.is_processing(name, s):
                raise InputError(
                    f"Scheme {name} chooses its own powers, so eta would be ignored. Name a "
                    f"processing alone, such as {catalog.default_processing(s)}."
                )
            eta = jnp.asarray(eta, network.beta.dtype)
        answer = compiled(network.number, network, eta)
        self._check_draw_file(answer)
        if not is_traced(answer.status) and (status := Status(int(answer.status))):
            warn(f"{name}: {status.message}.")
        return answer

    def _use(self, variants: list[Variant]) -> None:
        self._variants = variants
        self._budget = Budget(variants[0].settings, warn)
        self._network = Compiled(functools.partial(steps.network, variants[0]), warn, self._budget)
        self._schemes: dict[str, tuple[Scheme, Compiled]] = {}

    def _variant(self) -> Variant:
        if len(self._variants) > 1:
            names = ", ".join(variant.name for variant in self._variants)
            raise InputError(f"This scenario has the variants {names}. Choose one: .variant(name).")
        return self._variants[0]

    def _scheme(self, name: str) -> tuple[Scheme, Compiled]:
        if name not in self._schemes:
            s = self.settings
            scheme = binding.scheme(name, catalog.recipe(name, s), s, self._functions)
            step = functools.partial(steps.answer, self._variant(), scheme)
            self._schemes[name] = (
                scheme,
                Compiled(
                    step,
                    warn,
                    self._budget,
                    lambda: self.evaluate(self.network(s.first_network), name),
                ),
            )
        return self._schemes[name]

    def _check_ranges(self, files: Files, given_arrays: Files) -> None:
        """Warn where given positions leave the propagation model's range, if they are known."""
        moved = {name: x for name, x in given_arrays.items() if name.endswith("_positions")}
        if not moved or "gains" in given_arrays or is_traced((moved, files)):
            return
        site = {name: np.asarray(x)[None] for name, x in (files | moved).items()}
        at_creation = model_ranges.outside(self._files, self.settings)
        for warning in model_ranges.outside(site, self.settings):
            if warning not in at_creation:
                warn(warning)

    def _check_draw_file(self, result: Any) -> None:
        if self.settings.channels.path and not is_traced(result):
            jax.block_until_ready(result)
            self._variant().check_draw_file()

    def _check_precision(self) -> None:
        if self._wants_double and not jax.config.read("jax_enable_x64"):
            raise InputError(
                "precision=float64, but JAX is in 32-bit mode. Call "
                'jax.config.update("jax_enable_x64", True) first, or leave the key out.'
            )

    def _check_origin(self, network: Site | Network) -> None:
        """A run's own network is welcome, if it is of this scenario's kind."""
        if network.settings is None or network.number is None:
            raise InputError("This network was made by hand. Make it with scenario.network.")
        if jnp.ndim(network.number):
            raise InputError("This is a batch of networks. Map over it with jax.vmap.")
        for key in () if network.settings is self.settings else _SHARED:
            theirs, ours = map(operator.attrgetter(key), (network.settings, self.settings))
            if theirs != ours:
                raise InputError(
                    f"The network has {key}={theirs}, but the scenario {key}={ours}. Give the "
                    "Scenario the keys of the run."
                )
