"""`TrainSettings`, the typed config of `cfjax-train`, which trains downlink power control.

The paper's neural network predicts each AP's total power. It is first fitted to the optimal powers
(the section `fit`), and then fine-tuned on the resulting rates (`fine_tune`). The graph network is
trained in one stage, under `fit`. docs/learning.md describes both.
"""

from dataclasses import dataclass

from cfjax.settings.declaration import ABOVE_0, AT_LEAST_1, REQUIRED, between, key, section
from cfjax.settings.physics import PropagationSettings, RadioSettings


@dataclass(frozen=True)
class FitSettings:
    """The section `fit`: the supervised fit of the predictor to the optimal AP powers."""

    optimizer: str = key(
        "adam",
        "Optimiser",
        "Adam is from optax, and Levenberg–Marquardt from Optimistix",
        choices=("adam", "levenberg_marquardt"),
    )
    steps: int | None = key(
        None,
        "Steps",
        within=AT_LEAST_1,
        shown="10,000; 200 for Levenberg–Marquardt; 6,000 for the graph",
    )
    learning_rate: float = key(0.02, "Learning rate", within=ABOVE_0)


@dataclass(frozen=True)
class FineTuneSettings:
    """The section `fine_tune`: training the predictor to raise the minimum rate.

    The gradient is taken through the max-min problem with given AP powers, problem (43).
    """

    method: str = key(
        "envelope",
        "Gradient",
        "how fine-tuning computes it, as described below. `none` skips fine-tuning",
        choices=("envelope", "cvxpylayers", "none"),
    )
    networks: int = key(3000, "Networks to fine-tune on", within=AT_LEAST_1)
    steps: int | None = key(None, "Steps", within=AT_LEAST_1, shown="3,000; 100 for `cvxpylayers`")
    batch: int | None = key(
        None,
        "Networks per step",
        "the batch size of fine-tuning",
        within=AT_LEAST_1,
        shown="32; 4 for `cvxpylayers`",
    )
    learning_rate: float | None = key(
        None, "Learning rate", within=ABOVE_0, shown="0.01; 0.002 for `cvxpylayers`"
    )


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """The settings of a training run: the training networks, the model and its two stages."""

    architecture: str = key(
        "paper",
        "Kind of network",
        "the preset `model=graph` sets it to `graph`",
        choices=("paper", "graph"),
    )
    M: int = key(REQUIRED, "Number of APs", within=AT_LEAST_1)
    K: int = key(REQUIRED, "Number of devices", within=AT_LEAST_1)
    tau: int = key(REQUIRED, "Length of the random pilots", within=AT_LEAST_1, shown="`K`")
    areas_km2: list[float] = key(REQUIRED, "Areas, taken in turn", unit="km²", within=ABOVE_0)
    wrap: bool = key(True, "Measure distances on a torus")
    samples: int = key(
        10000,
        "APs labelled",
        "the number of training examples. Each is an AP with its optimal power under max-min "
        "control without pilot contamination, (42), solved to a gap of 1e-6",
        within=AT_LEAST_1,
    )
    validation_networks: int = key(
        1200,
        "Whole networks held out",
        "they are used for the scores, and not for training",
        within=AT_LEAST_1,
    )
    inputs: int = key(4, "An AP's largest gains used, K̂", within=AT_LEAST_1)
    hidden: list[int] = key([4, 4, 4], "Sizes of the hidden layers", within=AT_LEAST_1)
    seed: int = key(0, "Seed", within=between(0, 2**32 - 1))
    fit: FitSettings = section(FitSettings)
    fine_tune: FineTuneSettings = section(FineTuneSettings)
    radio: RadioSettings = section(RadioSettings)
    propagation: PropagationSettings = section(PropagationSettings)
    out: str | None = key(None, "Folder of `model.h5`", path=True, shown="Hydra's folder")
    overwrite: bool = key(False, "Replace a model that is there")
