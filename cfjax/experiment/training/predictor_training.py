"""The training of the paper's predictor of AP powers, for `cfjax-train`.

    draw and label networks → supervised fit → fine-tuning

These stages are in the modules `examples`, `fitting` and `fine_tuning`. This module runs them,
shows their progress, and scores each stage's model on held-out networks. The fine-tuning is
optional.
"""

from collections.abc import Callable

import jax
import numpy as np

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices as hardware
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.training import fine_tuning, fitting
from cfjax.experiment.training.examples import Examples, draw_examples, score_ap_powers
from cfjax.numerics import blocks
from cfjax.numerics.model_weights import Weights
from cfjax.power.learned import predictor
from cfjax.settings import TrainSettings

# The result of `examples.score_ap_powers` for each stage: "regression", "fit" and possibly
# "fine_tuned".
Scores = dict[str, dict[str, float]]

# Training derives its random key from the seed and this number, as a run does from the seed and a
# network's number. No run reaches this number, so none evaluates a model on its training networks.
_TRAINING_KEY_NUMBER = 2**32 - 2


def train_model(settings: TrainSettings) -> tuple[Weights, dict[str, float], str]:
    """Train the predictor, and evaluate it on held-out networks after each stage.

    Returns:
        The model, the scores to store with it, and a table of them to print. The scores have names
        such as "fit.median_share".
    """
    hardware.configure()
    hardware.find_devices("auto", console.warn)
    with blocks.with_block_bytes(Memory.of_default_device(console.warn).block_bytes(1)):
        model, scores = _run_stages(settings)
    flat_scores = {
        f"{stage}.{name}": value for stage, row in scores.items() for name, value in row.items()
    }
    return model, flat_scores, _score_table(scores, settings)


def _run_stages(settings: TrainSettings) -> tuple[Weights, Scores]:
    root_key = jax.random.fold_in(jax.random.key(settings.seed), _TRAINING_KEY_NUMBER)
    draw_key, fit_key, tune_key = jax.random.split(root_key, 3)
    # The fit needs enough networks to hold `samples` APs, and at least one network per area.
    fit_count = max(-(-settings.samples // settings.M), len(settings.areas_km2))
    fine_tune_count = 0 if settings.fine_tune.method == "none" else settings.fine_tune.networks
    training_count = max(fit_count, fine_tune_count)
    examples = _draw_checked_examples(
        draw_key, settings.validation_networks + training_count, settings
    )
    held_out = Examples(*(field[: settings.validation_networks] for field in examples))
    examples = Examples(*(field[settings.validation_networks :] for field in examples))

    def held_out_scores(predict: Callable, model: Weights) -> dict[str, float]:
        ap_power = jax.vmap(predict, (None, 0, None))(model, held_out.beta, settings.radio.rho_d)
        return {
            name: float(value)
            for name, value in score_ap_powers(held_out, ap_power, settings.radio.rho_d).items()
        }

    # The rows list every network's first AP, then every network's second AP, and so on. Keeping
    # only `samples` rows therefore leaves out no area.
    beta = examples.beta[:fit_count].swapaxes(0, 1).reshape(-1, settings.K)[: settings.samples]
    labels = examples.ap_power[:fit_count].T.ravel()[: settings.samples]
    with console.progress(fitting.step_count(settings.fit), "steps", title="Fitting") as bar:
        model = fitting.fit(fit_key, beta, labels, settings, bar.update)
    scores = {"regression": held_out_scores(predictor.predict_regression, model)}
    scores["fit"] = held_out_scores(predictor.predict, model)

    if settings.fine_tune.method != "none":
        steps = fine_tuning.step_count(settings.fine_tune)
        with console.progress(steps, "steps", title="Fine-tuning") as bar:
            model = fine_tuning.fine_tune(tune_key, model, examples, settings, bar.update)
        scores["fine_tuned"] = held_out_scores(predictor.predict, model)
    model = jax.device_get(model)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise InputError("Training diverged. Lower fit.learning_rate or fine_tune.learning_rate.")
    return model, scores


def _draw_checked_examples(key: jax.Array, count: int, settings: TrainSettings) -> Examples:
    """Draw `count` labelled networks, or raise if they exceed the memory or one is not solved."""
    needed_bytes = 8 * (4 * count * settings.M * settings.K + 8 * settings.K * settings.tau)
    if needed_bytes > hardware.free_bytes(jax.devices()[0]):
        raise InputError(
            f"{count} networks of M={settings.M}, K={settings.K} need about "
            f"{needed_bytes / 1e9:.3g} GB of memory, which is more than is free. Lower M, K, "
            "samples, validation_networks or fine_tune.networks."
        )
    console.note(f"Solving the max-min problem (42) on {count} networks.")
    examples = jax.device_get(draw_examples(key, count, settings))
    if failed_count := np.count_nonzero(examples.status):
        raise InputError(
            f"The max-min problem (42) was not solved on {failed_count} networks, so they have no "
            "labels. Check that areas_km2 and the propagation keys leave every device a link."
        )
    return examples


def _score_table(scores: Scores, settings: TrainSettings) -> str:
    lines = [
        f"Scores on {settings.validation_networks} held-out networks. Rates ignore pilot "
        "contamination, and are relative to the optimum's.",
        f"{'':12}{'power RMSE':>12}{'median rate':>13}{'95%-likely rate':>17}{'mean AP power':>15}"
        f"{'not converged':>15}",
    ]
    lines += [
        f"{stage:12}{row['power_rmse']:12.4f}{row['median_share']:13.2%}{row['likely_share']:17.2%}"
        f"{row['mean_power']:15.3f}{row['not_converged']:15.0f}"
        for stage, row in scores.items()
    ]
    if "fine_tuned" in scores:
        changes = [
            scores["fine_tuned"][name] - scores["fit"][name]
            for name in ("median_share", "likely_share")
        ]
        lines.append(
            f"Fine-tuning changed the median by {100 * changes[0]:+.2f} and the 95%-likely rate by "
            f"{100 * changes[1]:+.2f} percentage points."
        )
    return "\n".join(lines)
