"""The arrays that a user gives in place of a stage's, and the checks of them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.errors import InputError
from cfjax.experiment.scenario import gradients
from cfjax.experiment.scenario.compiled import is_traced
from cfjax.network import orthogonal_pilots
from cfjax.numerics.elementwise import squared
from cfjax.numerics.shapes import Pilots
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.scheme import Caller
from cfjax.simulation.stages.site import Files

_POSITIONS = ("ap_positions", "device_positions")
_MOST_NETWORKS = 2**32 - 2  # training has those beyond a run's, and the last two are no networks


def as_array(name: str, value: Any) -> Any:
    """Return a list, a DataFrame or the like as an array."""
    try:
        of_jax = is_traced(value) or isinstance(value, jax.Array)
        array = jnp.asarray(value) if of_jax else np.asarray(value)
        if array.dtype.kind in "biufV" or (array.dtype.kind == "c" and name == "pilots"):
            return array
    except (ValueError, TypeError):
        pass
    raise InputError(f"{name} must hold only real numbers, in rows of one length.")


def number(value: Any) -> Any:
    """Return a network's number. One that is traced is checked later."""
    array = as_array("A network's number", value)
    if array.shape or array.dtype.kind not in "iu":
        raise InputError(
            f"Scenario.network takes one whole number, or the Site that a rule receives, but got "
            f"{array.dtype} of shape {list(array.shape)}. For several networks, use jax.vmap."
        )
    if is_traced(array):
        return array
    if not 0 <= int(array) < _MOST_NETWORKS:
        raise InputError(f"There is no network {array}. They run from 0 to {_MOST_NETWORKS - 1}.")
    return np.uint32(array)


def arrays(given: dict[str, Any], s: Settings) -> Files:
    """Return those that are not None, if their shapes and the scenario allow them."""
    found = {name: as_array(name, value) for name, value in given.items() if value is not None}
    coordinates = (2, 3) if s.uses_heights else (2,)
    shapes: dict[str, list[tuple]] = {
        "gains": [(s.M, s.K)],
        "clusters": [(s.M, s.K)],
        "pilots": [(s.K,), (s.tau, s.K)],
        "ap_positions": [(s.M, n) for n in coordinates],
        "device_positions": [(s.K, n) for n in coordinates],
    }
    for name, array in found.items():
        if array.shape not in shapes[name]:
            wanted = " or ".join(str(list(shape)) for shape in shapes[name])
            hint = " An uplink's beta has a row an antenna: take beta.reshape(M, N, K).mean(1)." * (
                name == "gains" and array.shape == (s.M * s.N, s.K)
            )
            raise InputError(
                f"{name} has shape {list(array.shape)}, but this scenario, of M={s.M}, K={s.K} and "
                f"tau={s.tau}, takes {wanted}.{hint}"
            )
        if name in _POSITIONS and (s.gains_given or ("gains" in found and not s.uses_positions)):
            raise InputError(f"{name} would have no effect, since the gains are given. Give one.")
        if name != "ap_positions" and s.access.population:
            raise InputError(f"{name} would leave out the idle devices. Give it as {name}.path.")
        if name == "gains" and s.channels.path:
            raise InputError("gains cannot change the draws of channels.path. Leave them out.")
    return found


def of_site(site: Site, given: Files) -> Files:
    """Add the site's own arrays, but for those that the given ones outdate."""
    own = {name: getattr(site, name) for name in (*_POSITIONS, "pilots")}
    if not given.keys() & set(_POSITIONS):
        own |= {
            "gains": site.beta,
            "correlations": site.correlation,
            "line_of_sight": site.line_of_sight,
        }
    return {name: array for name, array in own.items() if array is not None} | given


def checked(given: Files, s: Settings, orthogonal: bool, caller: Caller) -> Files:
    """Note faults in the values, and return the arrays as files would give them."""
    found = {name: x if jnp.iscomplexobj(x) else x.astype(float) for name, x in given.items()}
    for name, array in found.items():
        caller.refuse_if(~jnp.isfinite(array).all(), f"{name} holds NaN or infinity", "Mend it.")
    if "gains" in found:
        cure = "Give linear gains: 10 ** (dB / 10)."
        caller.refuse_if(found["gains"].min() < 0, "gains holds a negative number", cure)
    if (mask := found.get("clusters")) is not None:
        fault = "clusters holds a value that is neither 0 nor 1"
        caller.refuse_if(((mask != 0) & (mask != 1)).any(), fault, "Give true or false.")
    for name in found.keys() & {"pilots", "clusters"}:
        found[name] = gradients.refused(found[name], "A network", f"its {name} are constants", name)
    if "pilots" in found:
        found["pilots"] = _sequences(found["pilots"], s, orthogonal, caller)
    return found


def _sequences(pilots: Array, s: Settings, orthogonal: bool, caller: Caller) -> Pilots:
    if pilots.ndim == 1:
        pilots = orthogonal_pilots(jnp.where(pilots.imag == 0, pilots.real, -1), s.tau)
        fault = "pilots names a pilot that does not exist"
        cure = f"Pilots are whole numbers from 0 to tau − 1 = {s.tau - 1}."
        caller.refuse_if(jnp.isnan(pilots).any(), fault, cure)
    elif orthogonal:
        wrong = pilots != orthogonal_pilots(pilots.real.argmax(0), s.tau)
        fault = "pilots has a column that is not one of the identity"
        caller.refuse_if(wrong.any(), fault, "Give pilot numbers, or set pilots.kind=random.")
    else:
        wrong = abs(squared(pilots).sum(0) - 1) > 1e-4
        cure = "Divide each by its length; the run's keys set their power."
        caller.refuse_if(wrong.any(), "pilots has a column whose length is not 1", cure)
    return pilots.astype(complex)
