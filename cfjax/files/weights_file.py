"""Saving and loading `model.h5`, the weights of a trained model of downlink power control.

The file holds each layer's weights and biases, the model's other arrays, the training config and a
checksum. docs/learning.md describes the format.
"""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats import hdf5
from cfjax.files.storage import atomic_write, fingerprint, versions
from cfjax.numerics.model_weights import GraphWeights, Model, Weights

FORMAT_VERSION = 1
SHIPPED_FOLDER = Path(__file__).parent / "shipped"  # the pretrained models that come with cfjax

# The model's class for each value of the file's attribute `kind`.
_MODEL_TYPES: dict[str, type[Model]] = {"cfjax model": Weights, "cfjax graph model": GraphWeights}
_MAX_ARRAY_BYTES = 2**28


def save_model(path: Path, model: Model, config: str, scores: dict[str, float]) -> None:
    """Write a model file atomically.

    Args:
        config: the training config, as YAML text.
        scores: the model's scores on held-out networks, by name.
    """
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        kind = next(
            name for name, model_type in _MODEL_TYPES.items() if isinstance(model, model_type)
        )
        file.attrs.update(kind=kind, format_version=FORMAT_VERSION, config=config)
        file.attrs.update(versions(), checksum=checksum(model))
        for number, (weights, biases) in enumerate(model.layers):
            file[f"layers/{number}/weights"], file[f"layers/{number}/biases"] = weights, biases
        for name in model._fields[1:]:
            file[name] = getattr(model, name)
        file.create_group("scores").attrs.update(scores)
    with atomic_write(path) as target:
        target.write(buffer.getbuffer())


def load_model(name: str | Path) -> Any:
    """Load the weights of a trained model of downlink power control.

    Args:
        name: a pretrained model that comes with cfjax ("fixed_density", "any_area" or "graph"),
            or the path of a `model.h5` that `cfjax-train` wrote.

    Returns:
        The `Weights` of the paper's neural network, or the `GraphWeights` of a graph network.

    Raises:
        InputError: if the file is missing, damaged, or from a newer version of cfjax.
    """
    shipped = {path.stem: path for path in sorted(SHIPPED_FOLDER.glob("*.h5"))}
    path = shipped.get(str(name), Path(name).expanduser())
    if not path.is_file():
        raise InputError(
            f"There is no model file {name}. Set downlink.model or downlink.graph_model to a "
            f"model.h5 from cfjax-train, or to one of: {', '.join(shipped)}."
        )
    try:
        with hdf5.open_read_only(path) as file:
            model_type = _MODEL_TYPES.get(file.attrs["kind"])
            if model_type is None:
                raise ValueError("it holds another kind of data")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"The model {path} comes from a newer cfjax. Upgrade to read it.")
            groups = [file[f"layers/{number}"] for number in range(len(file["layers"]))]
            layers = tuple(
                (_read_array(group["weights"]), _read_array(group["biases"])) for group in groups
            )
            model = model_type(
                layers, *(_read_array(file[name]) for name in model_type._fields[1:])
            )
            if checksum(model) != file.attrs["checksum"]:
                raise ValueError("its numbers do not match its checksum")
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as a cfjax model ({error}). Check that you may read it. If "
            "it is damaged, copy it again."
        ) from None
    return model


def checksum(model: Model) -> str:
    """Return a hash of the shapes and values of the model's arrays, the same on any machine."""
    arrays = [
        np.asarray(array, "<f8")
        for array in (*(array for layer in model.layers for array in layer), *model[1:])
    ]
    return fingerprint(b"".join(str(array.shape).encode() + array.tobytes() for array in arrays))


def _read_array(dataset: h5py.Dataset) -> np.ndarray:
    """Return a dataset as floats, refusing one that is too large or not finite."""
    if dataset.nbytes > _MAX_ARRAY_BYTES:
        raise ValueError(f"{dataset.name} is implausibly large")
    array = np.asarray(dataset, float)
    if not np.isfinite(array).all():
        raise ValueError(f"{dataset.name} is not finite")
    return array
