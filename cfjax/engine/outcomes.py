"""Calling a scheme, and checking what it hands back."""

import os
import traceback
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from cfjax.engine.job import Scheme
from cfjax.errors import InputError
from cfjax.schemes import Downlink, Outcome, Uplink

_LIBRARIES = (str(Path(__file__).parents[1]) + os.sep, *jax.__path__)
_TRACING_HINT = (
    "A scheme is compiled by JAX: use jax.numpy instead of numpy, jnp.where instead of `if` or "
    "masks on array values, and jax.lax.while_loop instead of `while`."
)


def run_scheme(scheme: Scheme, network: Uplink | Downlink) -> Outcome:
    """Return the scheme's outcome, as arrays of a valid shape and the network's precision."""
    try:
        answer = scheme.function(network)
    except InputError as error:
        raise InputError(f"Scheme {scheme.name}: {error}") from None
    except Exception as error:
        # Built-in schemes raise TypeError for an option that they do not take.
        if not scheme.custom and not isinstance(error, TypeError):
            raise
        raise InputError(_describe(scheme, error)) from None

    outcome = answer if isinstance(answer, Outcome) else Outcome(answer)
    K, real = network.beta.shape[1], network.beta.dtype
    if isinstance(network, Uplink):
        powers, draws = network.beta.shape[1:], network.g_hat.shape[:1]
    else:
        powers, draws = network.beta.shape, ()
    layout: dict[str, tuple[tuple[int, ...], Any]] = {
        "eta": (powers, real),
        "sinr": ((K,), real),
        "status": ((), jnp.int8),
        "served": ((K,), bool),
        "gap": ((), real),
        "unfamiliar": ((), real),
    }
    fields = {}
    for name, (shape, dtype) in layout.items():
        value = getattr(outcome, name)
        if value is None and name not in ("eta", "status"):
            continue
        allowed = list(dict.fromkeys([shape, (*draws, *shape)]))
        numeric = isinstance(value, int | float) or hasattr(value, "dtype")
        if not numeric or jnp.iscomplexobj(value) or jnp.shape(value) not in allowed:
            found = type(value).__name__
            if numeric:
                found = f"{jnp.result_type(value)} of shape {list(jnp.shape(value))}"
            raise InputError(
                f"Scheme {scheme.name} must return {name} as a real array of shape "
                f"{' or '.join(str(list(option)) for option in allowed)}, but returned {found}. "
                "Return the powers alone, or a cfjax.schemes.Outcome."
            )
        fields[name] = jnp.asarray(value).astype(dtype)
    return Outcome(**fields)


def _describe(scheme: Scheme, error: Exception) -> str:
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_LIBRARIES) and "site-packages" not in frame.filename
    ]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        return f"Scheme {scheme.name} cannot be traced{place} ({reason}). {_TRACING_HINT}"
    return f"Scheme {scheme.name} failed{place} ({reason}). Correct its code or its options."
