"""`cfjax-train model=graph`: the graph network, by `cfjax.train`."""

import functools
from collections.abc import Callable
from operator import attrgetter

import jax
import numpy as np
from jaxtyping import Array

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices
from cfjax.experiment.scenario.scenario import Scenario
from cfjax.experiment.training import objectives, sampler
from cfjax.experiment.training.descent import clipped_adam
from cfjax.experiment.training.task import Course, held_out_table
from cfjax.experiment.training.train_function import train
from cfjax.numerics.model_weights import GraphWeights
from cfjax.power.learned import graph
from cfjax.power.learned.predictor import Layers
from cfjax.processing.data.networks import Downlink
from cfjax.settings import TrainSettings, declared_keys
from cfjax.settings.physics import PropagationSettings, RadioSettings

_STEPS, _BATCH = 6000, 2
_OF_THE_PAPERS = "samples", "inputs", "hidden", "fit.optimizer", "fine_tune."
_SURVEYED = 50  # networks of each area, for the range of the gains
_USUAL = 0.01, 0.99  # quantiles: a rare AP must not make a whole setting count as familiar


def train_model(s: TrainSettings) -> tuple[GraphWeights, dict[str, float], str]:
    """Return the model, its scores on networks that it never saw, and those as a table."""
    for name, key in declared_keys(TrainSettings).items():
        if name.startswith(_OF_THE_PAPERS) and attrgetter(name)(s) != key.default:
            raise InputError(f"{name} belongs to the paper's network, not the graph. Leave it out.")
    devices.configure()
    devices.find_devices("auto", console.warn)
    scenarios = [_scenario(s, area) for area in s.areas_km2]
    steps = s.fit.steps or _STEPS
    layers = train(
        scenarios,
        _rule,
        graph.initial_layers(jax.random.key(s.seed)),
        optimizer=clipped_adam(s.fit.learning_rate, steps),
        steps=steps,
        batch=_BATCH,
    )
    levels = np.concatenate([_levels_db(scenario) for scenario in scenarios])
    model = GraphWeights(
        jax.device_get(layers), *np.quantile(levels.reshape(-1, 2), _USUAL, axis=0)
    )

    goal = objectives.BUILT_IN["max_min"]
    count = s.validation_networks
    found = [
        Course(scenario, None, _ruled, layers, goal, count, console.warn).judge(layers)
        for scenario in scenarios
    ]
    scores = {
        f"{area:g}_km2.median_share": float(np.median(score.ratios))
        for area, score in zip(s.areas_km2, found, strict=True)
    }
    return model, scores, held_out_table(found, goal)


def _rule(layers: Layers, network: Downlink) -> Array:
    return graph.powers(layers, network.beta, network.gamma, network.rho_d)


def _ruled(layers: Layers) -> Callable[[Downlink], Array]:
    return functools.partial(_rule, layers)


def _scenario(s: TrainSettings, area_km2: float) -> Scenario:
    keys = {name: getattr(s, name) for name in ("M", "K", "tau", "wrap", "seed")}
    # Only what the user set, since a key without effect gets a warning.
    radio = RadioSettings()
    model = PropagationSettings(model=s.propagation.model)
    keys["radio"] = {k: x for k, x in vars(s.radio).items() if x != getattr(radio, k)}
    keys["propagation"] = {k: x for k, x in vars(s.propagation).items() if x != model.value(k)}
    keys["propagation"]["model"] = model.model
    return Scenario(
        "downlink", side_m=1000 * area_km2**0.5, downlink={"sinr": "orthogonal"}, **keys
    )


def _levels_db(scenario: Scenario) -> Array:
    def of(number: Array) -> Array:
        return graph.levels_db(scenario.network(number).beta, scenario.settings.radio.rho_d)

    return jax.lax.map(of, sampler.numbers([None], 0, 0, _SURVEYED)[0])
