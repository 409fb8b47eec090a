"""Checking the arrays that a user passes to `Scenario.network`.

Each of these arrays (positions, gains, pilots, clusters or pilot powers) replaces the stage that
would draw it. Types and shapes are checked at once, by `check_shapes`. The values may be traced, so
`check_values` tests them inside the trace, and records a fault for each test.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.experiment.scenario import gradients
from cfjax.experiment.scenario.compiled import is_traced
from cfjax.network import orthogonal_pilots
from cfjax.numerics.elementwise import abs_squared
from cfjax.numerics.shapes import Pilots
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller
from cfjax.simulation.stages.site import InputArrays

_POSITIONS = ("ap_positions", "device_positions")
# A network's number has 32 bits, and the last two values are reserved for other random keys. The
# limit is not the run's `networks`, because training uses the numbers beyond those.
_MAX_NETWORKS = 2**32 - 2


def as_array(name: str, value: Any) -> Any:
    """Convert a list, a DataFrame or the like to an array, or raise `InputError` about `name`.

    The values must be real, except that those of "pilots" may be complex.
    """
    try:
        is_jax = is_traced(value) or isinstance(value, jax.Array)
        array = jnp.asarray(value) if is_jax else np.asarray(value)
        if array.dtype.kind in "biufV" or (array.dtype.kind == "c" and name == "pilots"):
            return array
    except (ValueError, TypeError):
        pass
    raise InputError(f"{name} must hold only real numbers, in rows of one length.")


def check_number(value: Any) -> Any:
    """Check that `value` is a valid number for a network, and return it as a uint32.

    A traced number is returned with its own type, and its range is checked later, in the trace.
    """
    array = as_array("A network's number", value)
    if array.shape or array.dtype.kind not in "iu":
        raise InputError(
            f"Scenario.network takes one whole number, or the Site that a rule receives, but got "
            f"{array.dtype} of shape {list(array.shape)}. For several networks, use jax.vmap."
        )
    if is_traced(array):
        return array
    if not 0 <= int(array) < _MAX_NETWORKS:
        raise InputError(
            f"There is no network {array}. Networks are numbered from 0 to {_MAX_NETWORKS - 1}."
        )
    return np.uint32(array)


def check_shapes(arguments: dict[str, Any], settings: Settings) -> InputArrays:
    """Return the arguments of `Scenario.network` that are not None, as arrays by their names.

    Raises:
        InputError: if an array has the wrong shape, or cannot be used with these settings.
    """
    user_arrays = {
        name: as_array(name, value) for name, value in arguments.items() if value is not None
    }
    dimensions = (2, 3) if settings.uses_heights else (2,)
    allowed_shapes: dict[str, list[tuple]] = {
        "gains": [(settings.M, settings.K)],
        "clusters": [(settings.M, settings.K)],
        "pilots": [(settings.K,), (settings.tau, settings.K)],
        "pilot_power": [(settings.K,)],
        "ap_positions": [(settings.M, columns) for columns in dimensions],
        "device_positions": [(settings.K, columns) for columns in dimensions],
    }
    for name, array in user_arrays.items():
        if array.shape not in allowed_shapes[name]:
            expected = " or ".join(str(list(shape)) for shape in allowed_shapes[name])
            hint = (
                " An uplink's beta has one row per antenna, so pass beta.reshape(M, N, K).mean(1)."
                if name == "gains" and array.shape == (settings.M * settings.N, settings.K)
                else ""
            )
            raise InputError(
                f"{name} has shape {list(array.shape)}, but this scenario, of M={settings.M}, "
                f"K={settings.K} and tau={settings.tau}, takes {expected}.{hint}"
            )
        if name in _POSITIONS and (
            settings.gains_given or ("gains" in user_arrays and not settings.uses_positions)
        ):
            raise InputError(
                f"{name} would have no effect, since the gains are given. Give either the "
                "positions or the gains."
            )
        if name != "ap_positions" and settings.access.population:
            source = (
                "by a function, as pilots.power"
                if name == "pilot_power"
                else f"in a file, as {name}.path"
            )
            raise InputError(
                f"Under access.population, {name} would leave out the idle devices. Give it for "
                f"all devices {source}."
            )
        if name == "gains" and settings.channels.path:
            raise InputError("gains cannot change the draws of channels.path. Leave gains out.")
    return user_arrays


def merge_with_site(site: Site, user_arrays: InputArrays) -> InputArrays:
    """Return the arrays that rebuild `site`, with the user's arrays in place of its own.

    If the user gives positions, the site's gains, correlation matrices and line-of-sight parts are
    out of date. They are then left out, so that the pipeline computes them again.
    """
    site_arrays = {name: getattr(site, name) for name in (*_POSITIONS, "pilots")}
    if not user_arrays.keys() & set(_POSITIONS):
        site_arrays |= {
            "gains": site.beta,
            "correlations": site.correlation,
            "line_of_sight": site.line_of_sight,
        }
    return {name: array for name, array in site_arrays.items() if array is not None} | user_arrays


def check_values(
    user_arrays: InputArrays, settings: Settings, orthogonal: bool, caller: Caller
) -> InputArrays:
    """Test the arrays' values, and return the arrays in the form that input files have.

    That form is floating point, with the pilots as a complex [τ, K] matrix. Differentiating with
    respect to the returned pilots or clusters raises `InputError`.

    Args:
        user_arrays: the result of `check_shapes` or `merge_with_site`.
        settings: the scenario's.
        orthogonal: whether the columns of a pilot matrix must be those of the identity matrix.
        caller: records a fault for each test, to be raised once the values are known.
    """
    converted = {
        name: array if jnp.iscomplexobj(array) else array.astype(float)
        for name, array in user_arrays.items()
    }
    for name, array in converted.items():
        caller.refuse_if(
            ~jnp.isfinite(array).all(), f"{name} holds NaN or infinity", "Give finite values."
        )
    if "gains" in converted:
        advice = "Give linear gains: 10 ** (dB / 10)."
        caller.refuse_if(converted["gains"].min() < 0, "gains holds a negative number", advice)
    if (shares := converted.get("pilot_power")) is not None:
        problem = "pilot_power holds a number outside 0 to 1"
        advice = "Give each device's share of radio.pilot_mw."
        caller.refuse_if(((shares < 0) | (shares > 1)).any(), problem, advice)
    if (mask := converted.get("clusters")) is not None:
        problem = "clusters holds a value that is neither 0 nor 1"
        caller.refuse_if(((mask != 0) & (mask != 1)).any(), problem, "Give true or false.")
    for name in converted.keys() & {"pilots", "clusters"}:
        converted[name] = gradients.forbid(
            converted[name], "A network", f"its {name} are constants", name
        )
    if "pilots" in converted:
        converted["pilots"] = _pilot_matrix(converted["pilots"], settings, orthogonal, caller)
    return converted


def _pilot_matrix(pilots: Array, settings: Settings, orthogonal: bool, caller: Caller) -> Pilots:
    """Test pilot numbers [K] or pilot sequences [τ, K], and return the complex sequences."""
    if pilots.ndim == 1:
        pilots = orthogonal_pilots(jnp.where(pilots.imag == 0, pilots.real, -1), settings.tau)
        problem = "pilots names a pilot that does not exist"
        advice = f"Pilots are whole numbers from 0 to tau − 1 = {settings.tau - 1}."
        caller.refuse_if(jnp.isnan(pilots).any(), problem, advice)
    elif orthogonal:
        is_wrong = pilots != orthogonal_pilots(pilots.real.argmax(0), settings.tau)
        problem = "pilots has a column that is not a column of the identity matrix"
        caller.refuse_if(is_wrong.any(), problem, "Give pilot numbers, or set pilots.kind=random.")
    else:
        is_wrong = abs(abs_squared(pilots).sum(0) - 1) > 1e-4
        advice = "Divide each column by its norm. The run's keys set the pilot power."
        caller.refuse_if(is_wrong.any(), "pilots has a column whose length is not 1", advice)
    return pilots.astype(complex)
