"""The stages of `cfjax-train`, with their progress."""

from collections.abc import Callable

import jax
import numpy as np

from cfjax import console
from cfjax.errors import InputError
from cfjax.experiment.engine import devices
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.training import fine_tuning, fitting
from cfjax.experiment.training.examples import Examples, draw_examples, score
from cfjax.numerics import blocks
from cfjax.numerics.model_weights import Weights
from cfjax.power.learned import predictor
from cfjax.settings import TrainSettings

Scores = dict[str, dict[str, float]]

# No network of `cfjax` comes from this index, so a model is never judged on what it has seen.
_TRAINING_INDEX = 2**32 - 2


def train_model(s: TrainSettings) -> tuple[Weights, dict[str, float], str]:
    """Return the model, each stage's scores on networks that it never saw, and their table."""
    devices.configure()
    devices.find_devices("auto", console.warn)
    with blocks.with_block_bytes(Memory.of_default_device(console.warn).block_bytes(1)):
        model, scores = _trained(s)
    flat = {f"{stage}.{key}": x for stage, row in scores.items() for key, x in row.items()}
    return model, flat, _score_table(scores, s)


def _trained(s: TrainSettings) -> tuple[Weights, Scores]:
    root = jax.random.fold_in(jax.random.key(s.seed), _TRAINING_INDEX)
    draw_key, fit_key, tune_key = jax.random.split(root, 3)
    labelled = max(-(-s.samples // s.M), len(s.areas_km2))
    training = max(labelled, s.fine_tune.networks * (s.fine_tune.method != "none"))
    examples = _solved_examples(draw_key, s.validation_networks + training, s)
    held_out = Examples(*(field[: s.validation_networks] for field in examples))
    examples = Examples(*(field[s.validation_networks :] for field in examples))

    def scored(predict: Callable, model: Weights) -> dict[str, float]:
        powers = jax.vmap(predict, (None, 0, None))(model, held_out.beta, s.radio.rho_d)
        return {key: float(x) for key, x in score(held_out, powers, s.radio.rho_d).items()}

    # AP by AP across the networks, so that cutting at `samples` leaves out no area.
    beta = examples.beta[:labelled].swapaxes(0, 1).reshape(-1, s.K)[: s.samples]
    labels = examples.ap_power[:labelled].T.ravel()[: s.samples]
    with console.progress(fitting.step_count(s.fit), "steps", title="Fitting") as bar:
        model = fitting.fit(fit_key, beta, labels, s, bar.update)
    scores = {"regression": scored(predictor.predict_regression, model)}
    scores["fit"] = scored(predictor.predict, model)

    if s.fine_tune.method != "none":
        steps = fine_tuning.step_count(s.fine_tune)
        with console.progress(steps, "steps", title="Fine-tuning") as bar:
            model = fine_tuning.fine_tune(tune_key, model, examples, s, bar.update)
        scores["fine_tuned"] = scored(predictor.predict, model)
    model = jax.device_get(model)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise InputError("Training diverged. Lower fit.learning_rate or fine_tune.learning_rate.")
    return model, scores


def _solved_examples(key: jax.Array, count: int, s: TrainSettings) -> Examples:
    needed = 8 * (4 * count * s.M * s.K + 8 * s.K * s.tau)
    if needed > devices.free_bytes(jax.devices()[0]):
        raise InputError(
            f"{count} networks of M={s.M}, K={s.K} need about {needed / 1e9:.3g} GB of memory. "
            "Lower these, samples, validation_networks or fine_tune.networks."
        )
    console.note(f"Solving (42) on {count} networks.")
    examples = jax.device_get(draw_examples(key, count, s))
    if failed := np.count_nonzero(examples.status):
        raise InputError(
            f"(42) was not solved on {failed} networks, so they have no labels. Check that "
            "areas_km2 and the propagation keys leave every device a link."
        )
    return examples


def _score_table(scores: Scores, s: TrainSettings) -> str:
    lines = [
        f"On {s.validation_networks} held-out networks; rates by (38), as a share of the optimum's",
        f"{'':12}{'power RMSE':>12}{'median rate':>13}{'95%-likely rate':>17}{'mean AP power':>15}"
        f"{'not converged':>15}",
    ]
    lines += [
        f"{stage:12}{row['power_rmse']:12.4f}{row['median_share']:13.2%}{row['likely_share']:17.2%}"
        f"{row['mean_power']:15.3f}{row['not_converged']:15.0f}"
        for stage, row in scores.items()
    ]
    if "fine_tuned" in scores:
        gains = [
            scores["fine_tuned"][key] - scores["fit"][key]
            for key in ("median_share", "likely_share")
        ]
        lines.append(
            f"Fine-tuning changed the median by {100 * gains[0]:+.2f} and the 95%-likely rate by "
            f"{100 * gains[1]:+.2f} percentage points."
        )
    return "\n".join(lines)
