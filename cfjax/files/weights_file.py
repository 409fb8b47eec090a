"""A trained model's HDF5 file."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cfjax.errors import InputError
from cfjax.files.formats import hdf5
from cfjax.files.storage import atomic, fingerprint, versions
from cfjax.numerics.model_weights import GraphWeights, Model, Weights

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"

_TYPES: dict[str, type[Model]] = {"cfjax model": Weights, "cfjax graph model": GraphWeights}
_LARGEST_BYTES = 2**28


def save_model(path: Path, model: Model, config: str, scores: dict[str, float]) -> None:
    """Write the model with its training config (YAML) and its held-out scores."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        kind = next(name for name, own in _TYPES.items() if isinstance(model, own))
        file.attrs.update(kind=kind, format_version=FORMAT_VERSION, config=config)
        file.attrs.update(versions(), checksum=checksum(model))
        for number, (weights, biases) in enumerate(model.layers):
            file[f"layers/{number}/weights"], file[f"layers/{number}/biases"] = weights, biases
        for name in model._fields[1:]:
            file[name] = getattr(model, name)
        file.create_group("scores").attrs.update(scores)
    with atomic(path) as target:
        target.write(buffer.getbuffer())


def load_model(name: str | Path) -> Any:
    """Read "fixed_density", "any_area" or "graph", which are shipped, or `cfjax-train`'s file."""
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.h5"))}
    path = shipped.get(str(name), Path(name).expanduser())
    if not path.is_file():
        raise InputError(
            f"There is no model file {name}. Set downlink.model or downlink.graph_model to a "
            f"model.h5 from cfjax-train, or to one of: {', '.join(shipped)}."
        )
    try:
        with hdf5.opened(path) as file:
            if (kind := _TYPES.get(file.attrs["kind"])) is None:
                raise ValueError("it holds something else")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(f"The model {path} comes from a newer cfjax. Upgrade to read it.")
            groups = [file[f"layers/{number}"] for number in range(len(file["layers"]))]
            layers = tuple((_read(group["weights"]), _read(group["biases"])) for group in groups)
            model = kind(layers, *(_read(file[name]) for name in kind._fields[1:]))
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
    """Return a digest of the model's shapes and numbers."""
    arrays = [
        np.asarray(a, "<f8") for a in (*(a for pair in model.layers for a in pair), *model[1:])
    ]
    return fingerprint(b"".join(str(array.shape).encode() + array.tobytes() for array in arrays))


def _read(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.nbytes > _LARGEST_BYTES:
        raise ValueError(f"{dataset.name} is implausibly large")
    array = np.asarray(dataset, float)
    if not np.isfinite(array).all():
        raise ValueError(f"{dataset.name} is not finite")
    return array
