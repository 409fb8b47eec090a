"""The training of the graph neural network, for `cfjax-train model=graph`.

It needs no labels. `cfjax.train` maximises the worst device's downlink rate, from the SINR without
pilot contamination, equation (38), on one scenario per area. The model also records the range of
gains in those scenarios, so that a run can warn when its own gains lie outside it.
"""

import functools
from collections.abc import Callable
from operator import attrgetter

import jax
import numpy as np
from jaxtyping import Array

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.scenario.scenario import Scenario
from cfjax.experiment.training import objectives, sampler
from cfjax.experiment.training.descent import clipped_adam
from cfjax.experiment.training.task import TrainingTask, held_out_table
from cfjax.experiment.training.train_function import train
from cfjax.numerics.model_weights import GraphWeights
from cfjax.power.learned import graph
from cfjax.power.learned.predictor import Layers
from cfjax.processing.data.networks import Downlink
from cfjax.settings import TrainSettings, declared_keys
from cfjax.settings.physics import PropagationSettings, RadioSettings

_DEFAULT_STEPS, _BATCH_SIZE = 6000, 2
# The prefixes of the keys that apply only to the paper's predictor of AP powers.
_PREDICTOR_ONLY_KEYS = "samples", "inputs", "hidden", "fit.optimizer", "fine_tune."
_RANGE_NETWORK_COUNT = 50  # the networks per area on which the range of the gains is measured
# The range lies between two quantiles. With the extremes, one rare AP could make a very different
# deployment count as inside the training range.
_RANGE_QUANTILES = 0.01, 0.99


def train_model(settings: TrainSettings) -> tuple[GraphWeights, dict[str, float], str]:
    """Train the graph network, and evaluate it on held-out networks.

    Returns:
        The model, the scores to store with it, and a table of results to print. There is one score
        per area: the median ratio of the model's worst-device rate to that of the max-min optimum.
    """
    for name, key in declared_keys(TrainSettings).items():
        if name.startswith(_PREDICTOR_ONLY_KEYS) and attrgetter(name)(settings) != key.default:
            raise InputError(
                f"{name} belongs to the paper's network, and does not apply to the graph network. "
                "Leave it out."
            )
    hardware.configure()
    hardware.find_devices("auto", console.warn)
    scenarios = [_build_scenario(settings, area) for area in settings.areas_km2]
    steps = settings.fit.steps or _DEFAULT_STEPS
    layers = train(
        scenarios,
        _graph_rule,
        graph.initial_layers(jax.random.key(settings.seed)),
        optimizer=clipped_adam(settings.fit.learning_rate, steps),
        steps=steps,
        batch=_BATCH_SIZE,
    )
    levels_db = np.concatenate([_sample_levels_db(scenario) for scenario in scenarios])
    model = GraphWeights(
        jax.device_get(layers), *np.quantile(levels_db.reshape(-1, 2), _RANGE_QUANTILES, axis=0)
    )

    objective = objectives.BUILT_IN["max_min"]
    held_out_count = settings.validation_networks
    results = [
        TrainingTask(
            scenario, None, _make_rule, layers, objective, held_out_count, console.warn
        ).evaluate_held_out(layers)
        for scenario in scenarios
    ]
    scores = {
        f"{area:g}_km2.median_share": float(np.median(result.ratios))
        for area, result in zip(settings.areas_km2, results, strict=True)
    }
    return model, scores, held_out_table(results, objective)


def _graph_rule(layers: Layers, network: Downlink) -> Array:
    return graph.powers(layers, network.beta, network.gamma, network.rho_d)


def _make_rule(layers: Layers) -> Callable[[Downlink], Array]:
    return functools.partial(_graph_rule, layers)


def _build_scenario(settings: TrainSettings, area_km2: float) -> Scenario:
    """Return the downlink scenario on a square of that area."""
    keys = {name: getattr(settings, name) for name in ("M", "K", "tau", "wrap", "seed")}
    # Pass on only the values that differ from the defaults, because a scenario warns about any key
    # that is set but has no effect.
    default_radio = RadioSettings()
    default_propagation = PropagationSettings(model=settings.propagation.model)
    keys["radio"] = {
        name: value
        for name, value in vars(settings.radio).items()
        if value != getattr(default_radio, name)
    }
    keys["propagation"] = {
        name: value
        for name, value in vars(settings.propagation).items()
        if value != default_propagation.value(name)
    }
    keys["propagation"]["model"] = default_propagation.model
    return Scenario(
        "downlink", side_m=1000 * area_km2**0.5, downlink={"sinr": "orthogonal"}, **keys
    )


def _sample_levels_db(scenario: Scenario) -> Array:
    """Return `graph.levels_db` for a sample of the scenario's networks, [networks, M, 2]."""

    def network_levels_db(number: Array) -> Array:
        return graph.levels_db(scenario.network(number).beta, scenario.settings.radio.rho_d)

    return jax.lax.map(
        network_levels_db, sampler.choose_networks([None], 0, 0, _RANGE_NETWORK_COUNT)[0]
    )
