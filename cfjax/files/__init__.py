"""Input, result and model files. Nothing here imports JAX."""

from cfjax.files.weights_file import load_model

__all__ = ["load_model"]
