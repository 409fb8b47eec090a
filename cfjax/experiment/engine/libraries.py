"""Setting up the libraries that a stored program calls.

JAX sets a library up while it lowers a call to it, and a stored program is never lowered: its first
call to LAPACK would crash the process (jax-ml/jax#28908). So a tiny call is lowered in its place.
"""

import re
from collections.abc import Callable, Set
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.experiment.engine import sharding

# Between them: LAPACK on a CPU; on a GPU, its solvers, its own kernels, and the hybrid ones that
# call LAPACK.
_TINY_CALLS: tuple[Callable, ...] = (jnp.linalg.cholesky, jax.lax.linalg.lu, jnp.linalg.eigvals)


def called_by(code: str) -> set[str]:
    """Return the libraries in a lowered program's text, by their prefixes, such as "lapack".

    What XLA itself provides is capitalised or dotted, as `Sharding` and `mhlo.topk` are.
    """
    return set(re.findall(r'custom_call @"?([a-z_][a-z0-9]*)(?![\w]*\.)', code))


def set_up(libraries: Set[str], device: jax.Device, **lowering: Any) -> bool:
    """Return whether all are now ready. If not, the program itself must be lowered."""
    matrix = jax.ShapeDtypeStruct((2, 2), "float32", sharding=sharding.placements([device])[1])
    missing = set(libraries)
    for call in _TINY_CALLS:
        if missing:
            missing -= called_by(jax.jit(call).trace(matrix).lower(**lowering).as_text())
    return not missing
