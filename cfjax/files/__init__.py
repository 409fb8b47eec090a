"""Input, result and model files. Nothing here imports JAX."""

from cfjax.files.models import load_model

__all__ = ["load_model"]
