"""All that cfjax uses of JAX beyond its stable interface.

Any release of JAX may change these parts. Each function then takes a slower public way, or returns
None for its caller to take one, so a new JAX costs speed and never a crash.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jaxtyping import Array

P = ParamSpec("P")
T = TypeVar("T")


def _or_none(function: Callable[P, T]) -> Callable[P, T | None]:
    @functools.wraps(function)
    def attempt(*arguments: P.args, **keys: P.kwargs) -> T | None:
        try:
            return function(*arguments, **keys)
        except Exception:  # a part that has moved or changed can fail in any way
            return None

    return attempt


@_or_none
def hinted(array: Array, **hints: str) -> Array:
    """Return `array`, with hints to XLA on the operation that made it. They change no value."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(array, **hints)


@_or_none
def marker(name: str) -> Any:
    """Return a primitive that shows in a trace and does nothing."""
    from jax.extend import core

    primitive = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *_: [])
    primitive.def_abstract_eval(lambda *_: [])
    jax.make_jaxpr(primitive.bind)(0)  # so that it fails here, if at all
    return primitive


def noticing_reverse_mode(tangent: Array, action: Callable[[], None]) -> Array:
    """Return `tangent`, and call `action` if reverse mode sends a cotangent back through it."""
    primitive = _transpose_hook()
    return tangent if primitive is None else primitive.bind(tangent, action=action)


@functools.cache
@_or_none
def _transpose_hook() -> Any:
    """JAX's own `linear_call` would do, but it fails under `vmap`."""
    from jax.extend import core
    from jax.interpreters import ad, batching, mlir

    def transposed(cotangent: Array, _tangent: Any, action: Callable[[], None]) -> list[Array]:
        action()
        return [cotangent]

    primitive = core.Primitive("transpose_hook")
    primitive.def_impl(lambda x, action: x)
    primitive.def_abstract_eval(lambda x, action: x)
    ad.deflinear2(primitive, transposed)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, lambda _context, x, action: [x])
    return primitive


@_or_none
def pruned(whole: Any, equations: list, inputs: list, outputs: list) -> tuple[Any, Callable, list]:
    """Return the part of `equations` that `outputs` need: its jaxpr, function and inputs."""
    from jax.extend import core
    from jax.interpreters import partial_eval

    effects = set().union(*(equation.effects for equation in equations))
    names = whole.debug_info.with_unknown_names()
    jaxpr = core.Jaxpr([], inputs, outputs, equations, effects, names)
    jaxpr, used = partial_eval.dce_jaxpr(jaxpr, [True] * len(outputs))
    function = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, []))
    return jaxpr, function, [var for var, kept in zip(inputs, used, strict=True) if kept]


@_or_none
def hidden_constants(lowered: Any) -> list:
    """Return the large constants that, after JAX 0.9, are not in a lowered program's text."""
    return list(lowered._lowering.const_args)


def compiled(lowered: Any, options: dict[str, Any]) -> jax.stages.Compiled:
    """Compile with XLA's tuning options, or without them if it no longer takes one."""
    if options and (tuned := _or_none(lowered.compile)(options)):
        return tuned
    return lowered.compile()


@_or_none
def serialized(program: jax.stages.Compiled) -> tuple:
    """Return a program in a form that can be pickled."""
    from jax.experimental import serialize_executable

    return serialize_executable.serialize(program)


@_or_none
def loaded(stored: tuple, devices: list[jax.Device]) -> jax.stages.Compiled:
    """Return the program that `serialized` gave."""
    from jax.experimental.serialize_executable import deserialize_and_load

    return deserialize_and_load(stored[0], stored[1], stored[2], devices[0].client, devices)


@_or_none
def own_cpu_devices(count: int) -> list[jax.Device]:
    """Return CPU devices that `jax.devices()` never lists."""
    from jaxlib import xla_client

    client: Any = xla_client.make_cpu_client(num_devices=count)
    return client.local_devices()


@_or_none
def has_started() -> bool:
    """Whether JAX has started its devices and their threads."""
    from jax._src import xla_bridge

    return xla_bridge.backends_are_initialized()


def start_log() -> logging.Logger:
    """Return the log in which JAX says why a GPU did not start. If it moves, this one is silent."""
    return logging.getLogger("jax._src.xla_bridge")
