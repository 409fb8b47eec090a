"""Every use that cfjax makes of JAX beyond its stable, public interface.

Any release of JAX may change these parts. If one fails, the function here either falls back on a
slower public method, or returns None so that its caller can. A new version of JAX can therefore
slow cfjax down, but not make it crash.

Here a "device" is a CPU core or a GPU, as in JAX, and not a network's user device.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jaxtyping import Array

P = ParamSpec("P")
T = TypeVar("T")


def _none_on_failure(function: Callable[P, T]) -> Callable[P, T | None]:
    """Wrap `function` so that it returns None instead of raising an exception."""

    @functools.wraps(function)
    def attempt(*arguments: P.args, **keywords: P.kwargs) -> T | None:
        try:
            return function(*arguments, **keywords)
        except Exception:  # a part that has moved or changed can fail in any way
            return None

    return attempt


@_none_on_failure
def with_xla_hints(array: Array, **hints: str) -> Array:
    """Return `array` unchanged, with XLA compiler hints attached to the operation that made it."""
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(array, **hints)


@_none_on_failure
def marker_primitive(name: str) -> Any:
    """Return a new JAX primitive that does nothing, but marks a position in a traced program."""
    from jax.extend import core

    primitive = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(lambda *_: [])
    primitive.def_abstract_eval(lambda *_: [])
    jax.make_jaxpr(primitive.bind)(0)  # if the primitive is unusable, fail here and not later
    return primitive


def on_reverse_mode(tangent: Array, action: Callable[[], None]) -> Array:
    """Return `tangent` unchanged, and call `action` if reverse-mode differentiation transposes it.

    Use it in a custom JVP rule. `action` runs while tracing, and never if JAX lacks the hook.
    """
    primitive = _transpose_hook()
    return tangent if primitive is None else primitive.bind(tangent, action=action)


@functools.cache
@_none_on_failure
def _transpose_hook() -> Any:
    """Return an identity primitive whose transpose rule calls its parameter `action`.

    JAX's `linear_call` could do the same, but it fails under `vmap`.
    """
    from jax.extend import core
    from jax.interpreters import ad, batching, mlir

    def transpose_rule(cotangent: Array, _tangent: Any, action: Callable[[], None]) -> list[Array]:
        action()
        return [cotangent]

    primitive = core.Primitive("transpose_hook")
    primitive.def_impl(lambda x, action: x)
    primitive.def_abstract_eval(lambda x, action: x)
    ad.deflinear2(primitive, transpose_rule)
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, lambda _context, x, action: [x])
    return primitive


@_none_on_failure
def prune_equations(
    full_jaxpr: Any, equations: list, inputs: list, outputs: list
) -> tuple[Any, Callable, list]:
    """Return the part of `equations` that is needed to compute `outputs`.

    Args:
        full_jaxpr: the jaxpr that the equations come from. Only its debugging information is used.
        equations: a sequence of its equations.
        inputs: the variables that the equations read but do not define.
        outputs: the variables to compute.

    Returns:
        A jaxpr without the dead code, a function that evaluates it, and the inputs that it uses.
    """
    from jax.extend import core
    from jax.interpreters import partial_eval

    effects = set().union(*(equation.effects for equation in equations))
    debug_info = full_jaxpr.debug_info.with_unknown_names()
    jaxpr = core.Jaxpr([], inputs, outputs, equations, effects, debug_info)
    jaxpr, used = partial_eval.dce_jaxpr(jaxpr, [True] * len(outputs))
    function = core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, []))
    return jaxpr, function, [var for var, kept in zip(inputs, used, strict=True) if kept]


@_none_on_failure
def hidden_constants(lowered: Any) -> list:
    """Return the large constants that JAX versions after 0.9 omit from a lowered program's text."""
    return list(lowered._lowering.const_args)


def compiled(lowered: Any, options: dict[str, Any]) -> jax.stages.Compiled:
    """Compile a lowered program with these XLA options, or with none if XLA rejects any of them."""
    if options and (tuned_program := _none_on_failure(lowered.compile)(options)):
        return tuned_program
    return lowered.compile()


@_none_on_failure
def serialize(program: jax.stages.Compiled) -> tuple:
    """Return a compiled program in a form that can be pickled."""
    from jax.experimental import serialize_executable

    return serialize_executable.serialize(program)


@_none_on_failure
def deserialize(serialized_program: tuple, devices: list[jax.Device]) -> jax.stages.Compiled:
    """Load the result of `serialize` onto `devices`, and return the compiled program."""
    from jax.experimental.serialize_executable import deserialize_and_load

    return deserialize_and_load(
        serialized_program[0],
        serialized_program[1],
        serialized_program[2],
        devices[0].client,
        devices,
    )


@_none_on_failure
def private_cpu_devices(count: int) -> list[jax.Device]:
    """Return `count` devices of a separate CPU client, which `jax.devices()` never lists."""
    from jaxlib import xla_client

    client: Any = xla_client.make_cpu_client(num_devices=count)
    return client.local_devices()


@_none_on_failure
def has_started() -> bool:
    """Return whether JAX has initialised its devices and started their threads."""
    from jax._src import xla_bridge

    return xla_bridge.backends_are_initialized()


def startup_logger() -> logging.Logger:
    """Return the logger in which JAX reports why a GPU failed to start.

    If JAX renames its logger, the one returned here receives no messages.
    """
    return logging.getLogger("jax._src.xla_bridge")
