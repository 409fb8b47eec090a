"""Noticing random numbers that are drawn while tracing, and so are the same in every network."""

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


def found(function: Callable, call: Callable[[], Any]) -> bool:
    """Whether `function` names `np.random`, or two traces of `call` hold different numbers.

    The first catches a fixed seed, and the second any other source of randomness.
    """
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(inspect.unwrap(function), "__code__", None)
    return (code is not None and _names_numpy_random(code)) or _trace(call) != _trace(call)


def message(title: str) -> str:
    """Return the warning."""
    return (
        f"{title} draws random numbers outside JAX, as with np.random. It is traced once, so every "
        "network gets the same ones. Use jax.random with network.key, or mark it "
        "@cfjax.schemes.on_host and use np.random.default_rng(network.key)."
    )


def _names_numpy_random(code: CodeType) -> bool:
    names = itertools.pairwise(instruction.argval for instruction in dis.get_instructions(code))
    nested = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return any(pair in (("np", "random"), ("numpy", "random")) for pair in names) or any(
        map(_names_numpy_random, nested)
    )


def _trace(call: Callable[[], Any]) -> list:
    traced = jax.make_jaxpr(lambda: call())()  # a new function, so that no cache answers
    constants = [
        np.asarray(constant).tobytes()
        for constant in traced.consts
        if not isinstance(constant, jax.core.Tracer)
        and not jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    ]
    return [re.sub(r"0x\w+", "", str(traced)), *constants]
