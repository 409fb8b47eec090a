"""Driving the engine directly, without a command."""

from unittest import mock

import jax
import numpy as np

CPUS = jax.devices("cpu")


class Card:
    """A GPU that can be planned for, though nothing can run on it."""

    platform, device_kind, client = "gpu", "card", CPUS[0].client


def collect(engine, count, notify=print):
    """Return the datasets of the first `count` networks."""
    batches = [batch for _, batch in engine.run(0, count, notify)]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}


def compilations():
    """A context that records each program that is compiled."""
    original = jax.stages.Lowered.compile
    return mock.patch.object(jax.stages.Lowered, "compile", autospec=True, side_effect=original)


def text_of(pieces):
    return "\n".join(piece.as_text() for piece in pieces)
