"""Initialising the native libraries, such as LAPACK, that a cached program calls.

JAX initialises a library when it lowers a call to it. A program that is loaded from the cache is
never lowered, so its first call to LAPACK would crash the process (jax-ml/jax#28908). To prevent
that, a tiny call to the same library is lowered before the program runs.
"""

import re
from collections.abc import Callable, Set
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.experiment.engine import sharding

# On a CPU these calls initialise LAPACK. On a GPU they together initialise the solver library,
# JAX's own GPU kernels, and the hybrid kernels that call LAPACK.
_TINY_CALLS: tuple[Callable, ...] = (jnp.linalg.cholesky, jax.lax.linalg.lu, jnp.linalg.eigvals)


def called_by(program_text: str) -> set[str]:
    """Return the libraries that a lowered program calls, by their prefixes, such as "lapack".

    Calls that XLA itself provides are left out. Their names are capitalised or dotted, as
    `Sharding` and `mhlo.topk` are.
    """
    # For example, "custom_call @lapack_dpotrf_ffi" gives "lapack".
    return set(re.findall(r'custom_call @"?([a-z_][a-z0-9]*)(?![\w]*\.)', program_text))


def set_up(libraries: Set[str], device: jax.Device, **lowering_options: Any) -> bool:
    """Initialise these libraries for the device, and return whether that worked for all of them.

    If it did not, the caller must lower the program itself.
    """
    matrix = jax.ShapeDtypeStruct((2, 2), "float32", sharding=sharding.placements([device])[1])
    missing = set(libraries)
    for call in _TINY_CALLS:
        if missing:
            missing -= called_by(jax.jit(call).trace(matrix).lower(**lowering_options).as_text())
    return not missing
