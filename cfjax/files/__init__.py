"""Reading and writing cfjax's input, result and model files. Nothing here imports JAX.

- `formats` reads arrays and tables from a user's file, whatever its format.
- `site` interprets them as gains, positions, pilots, correlations, clusters or channel draws.
- `results` defines `results.h5`, and `checkpoints` stores the batches of an unfinished run.
- `weights_file` saves and loads trained models. The pretrained ones are in the folder `shipped`.
- `storage` writes files atomically, and `locks` keeps two processes out of one output folder.
"""

from cfjax.files.weights_file import load_model

__all__ = ["load_model"]
