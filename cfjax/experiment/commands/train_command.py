"""The `cfjax-train` command, which trains a neural network for downlink power control.

It trains either the paper's predictor of AP powers or the graph neural network, and stores the
model as model.h5. Slow imports wait until the config has been checked.
"""

import dataclasses
from pathlib import Path

import yaml
from omegaconf import DictConfig

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.commands import hydra_main
from cfjax.experiment.setup import key_checks, schema, unit_warnings
from cfjax.settings import TrainSettings

_USAGE = """\
cfjax-train: train the predictor of downlink AP powers, or the graph network, and write model.h5.

Usage: cfjax-train [model=any_area|fixed_density|graph] [KEY=VALUE ...]

Main keys
  M K tau areas_km2   the networks to learn from
  samples             number of training examples, each one AP (10000)
  inputs hidden       how many of an AP's largest gains are used, and the hidden layers' sizes
  fit.optimizer       adam or levenberg_marquardt
  fine_tune.method    envelope, cvxpylayers or none
  seed out overwrite  random seed, and the folder for model.h5

Example
  cfjax-train M=100 K=20 'areas_km2=[0.25]' out=mine
  cfjax experiment=downlink M=100 K=20 tau=20 side_m=500 downlink.model=mine/model.h5

cfjax-train --cfg job prints every key."""


def main() -> None:
    """Run `cfjax-train` with the arguments in `sys.argv`."""
    hydra_main.launch(train, "train", TrainSettings, _USAGE)


def train(config: DictConfig) -> None:
    """Train one model, print its held-out scores, and store it."""
    with hydra_main.job_folder() as folder:
        settings = key_checks.complete_and_check(schema.parse(config, TrainSettings))
        for warning in unit_warnings.implausible_values(settings):
            console.warn(warning)
        _train_and_save(folder / "model.h5", settings)


def _train_and_save(path: Path, settings: TrainSettings) -> None:
    from cfjax.experiment.training import graph_training, predictor_training
    from cfjax.files.locks import locked
    from cfjax.files.weights_file import save_model

    with locked(path.parent):
        if path.exists() and not settings.overwrite:
            raise InputError(f"{path} exists. Set out to another folder, or add overwrite=true.")
        trainer = graph_training if settings.architecture == "graph" else predictor_training
        model, scores, table = trainer.train_model(settings)
        # These two keys do not affect the model, so the file stores them at their defaults.
        stored_config = dataclasses.asdict(settings) | {"out": None, "overwrite": False}
        save_model(path, model, yaml.safe_dump(stored_config, sort_keys=False), scores)
    console.show(f"{table}\n\n{path}")
