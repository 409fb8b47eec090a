"""Detecting a user's JAX function that draws random numbers outside JAX.

Such numbers are drawn once, while the function is traced, and become constants of the compiled
program. Every network then gets the same ones, so the module `calls` warns the user.
"""

import dis
import functools
import inspect
import itertools
import re
from collections.abc import Callable
from types import CodeType
from typing import Any

import jax
import numpy as np


def is_present(function: Callable, call: Callable[[], Any]) -> bool:
    """Return whether `function` appears to draw random numbers outside JAX.

    It does if its code mentions `np.random`, or if two traces of it differ. The second test catches
    a generator whose state advances from one call to the next. Neither catches one that is seeded
    inside the function under another name, as in `random.Random(0)` or a bare `default_rng(0)`.

    Args:
        function: the user's function, whose bytecode is inspected.
        call: calls that function with its arguments. It may be traced twice.
    """
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(inspect.unwrap(function), "__code__", None)
    return (code is not None and _mentions_numpy_random(code)) or (
        _trace_fingerprint(call) != _trace_fingerprint(call)
    )


def warning_text(title: str) -> str:
    """Return the text of the warning for the stage with that title."""
    return (
        f"{title} draws random numbers outside JAX, as with np.random. It is traced once, so every "
        "network gets the same ones. Use jax.random with network.key, or mark it "
        "@cfjax.schemes.on_host and use np.random.default_rng(network.key)."
    )


def _mentions_numpy_random(code: CodeType) -> bool:
    """Return whether the bytecode, or that of a nested function, refers to `np.random`."""
    name_pairs = itertools.pairwise(
        instruction.argval for instruction in dis.get_instructions(code)
    )
    nested_code = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return any(pair in (("np", "random"), ("numpy", "random")) for pair in name_pairs) or any(
        map(_mentions_numpy_random, nested_code)
    )


def _trace_fingerprint(call: Callable[[], Any]) -> list:
    """Trace `call`, and return the jaxpr's text, without memory addresses, and its constants."""
    jaxpr = jax.make_jaxpr(lambda: call())()  # a new function each time, to bypass JAX's cache
    constants = [
        np.asarray(constant).tobytes()
        for constant in jaxpr.consts
        if not isinstance(constant, jax.core.Tracer)
        and not jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    ]
    # An address, such as 0x7f3a9c, can differ between two traces of the same code.
    return [re.sub(r"0x\w+", "", str(jaxpr)), *constants]
