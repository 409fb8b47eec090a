"""The site: positions and large-scale gains, drawn or from files."""

import dataclasses
import zlib
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from cfjax.network import gains, positions
from cfjax.network.geometry import grid
from cfjax.network.large_scale import heights
from cfjax.numerics.shapes import Count, Integer
from cfjax.processing.data.networks import Network, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage

# One network's arrays from the user's files, by config section.
Files = dict[str, Array]

# Network i uses fold_in(seed, i). What belongs to a whole run uses this index.
_RUN_INDEX = 2**32 - 1
DEVICE_AXES = {
    "gains": 1,
    "device_positions": 0,
    "pilots": 1,
    "correlations": 1,
    "line_of_sight": 1,
    "clusters": 1,
}


class Keys(NamedTuple):
    """A network's random keys. Their order fixes every stored run's numbers."""

    place: PRNGKeyArray
    shadow: PRNGKeyArray
    pilot: PRNGKeyArray
    fading: PRNGKeyArray
    choice: PRNGKeyArray
    network: PRNGKeyArray
    run: PRNGKeyArray
    number: Integer

    @classmethod
    def of(cls, seed: Count, number: Any) -> "Keys":
        """Return the keys of that network of a run."""
        of_seed = jax.random.key(jnp.asarray(seed, jnp.uint32), impl="threefry2x32")
        return cls.under(jax.random.fold_in(of_seed, number), of_seed, number)

    @classmethod
    def under(cls, root: PRNGKeyArray, of_seed: PRNGKeyArray, number: Integer) -> "Keys":
        """Return the keys of the network whose own key is `root`."""
        place, shadow, pilot, fading, choice = jax.random.split(root, 5)
        run = jax.random.fold_in(of_seed, np.uint32(_RUN_INDEX))
        return cls(place, shadow, pilot, fading, choice, root, run, number)

    def named(self, name: str) -> PRNGKeyArray:
        """Return the key of a scheme, which no other scheme in the run affects."""
        # The top bit keeps it apart from the five above.
        return jax.random.fold_in(self.network, np.uint32(zlib.crc32(name.encode()) | 2**31))


def saved_inputs(site: Site, network: Network) -> dict[str, Array]:
    """Return what `save_inputs` stores, in the network's precision."""
    network = uplink_of(network)
    inputs = {
        "beta": site.beta.astype(network.beta.dtype),
        "pilots": network.pilots,
        "clusters": None if network.all_serve else network.clusters.astype(jnp.int8),
        "correlation": None
        if site.correlation is None
        else site.correlation.astype(network.pilots.dtype),
        "line_of_sight": None
        if site.line_of_sight is None
        else site.line_of_sight.astype(network.pilots.dtype),
        "ap_positions": site.ap_positions,
        "device_positions": site.device_positions,
        "active_devices": site.devices if site.population > len(site.devices) else None,
    }
    return {name: array for name, array in inputs.items() if array is not None}


def active(keys: Keys, files: Files, s: Settings, given: Files) -> tuple[Site, Files]:
    """Return the site before anything is placed on it, with its active devices.

    Also return `files`, cut down to those devices, and with `given` in place of their own.
    """
    sizes = [files[name].shape[axis] for name, axis in DEVICE_AXES.items() if name in files]
    population = max(sizes, default=s.K)
    devices = jnp.arange(s.K)
    population_key = keys.pilot
    if population > s.K:
        devices = jnp.sort(jax.random.choice(keys.choice, population, (s.K,), replace=False))
        population_key = keys.run
        files = files | {
            name: jnp.take(files[name], devices, axis)
            for name, axis in DEVICE_AXES.items()
            if name in files
        }
    files = _replaced(files, given)
    site = Site(
        beta=cast(Any, files.get("gains")),
        ap_positions=None,
        device_positions=None,
        devices=devices,
        rho_p=s.radio.rho_p,
        rho_d=s.radio.rho_d,
        key=keys.pilot,
        population_key=population_key,
        population=population,
        tau=s.tau,
        antennas=s.N,
        number=keys.number,
    )
    return site, files


def placed(
    site: Site,
    keys: Keys,
    files: Files,
    s: Settings,
    rules: dict[str, Stage],
    caller: Caller,
    before_aps: int | None = None,
) -> Site:
    """Add positions and gains, in float64 so that a network is the same in both precisions.

    `rules` are the user's layouts and propagation, by their keys. Of the random points, that many
    devices come before the APs, and by default all.
    """

    def by_rule(name: str, what: str, shapes: list[tuple], seen: Site) -> Array:
        rule = rules[name]
        seen = dataclasses.replace(seen, key=keys.named(f"/{name}"))
        answer = jnp.asarray(caller.call(rule, ArrayOf(what, shapes, float), seen))
        fault = f"{rule.title} returned NaN or infinity"
        caller.refuse_if(~jnp.isfinite(answer).all(), fault, "Return finite numbers.")
        return answer

    def points(kind: str, count: int, drawn: Array, seen: Site) -> Array:
        given = files.get(f"{kind}_positions")
        if f"{kind}_layout" in rules and (given is None or s.uses_heights):
            shapes = [(count, 2), (count, 3)][: 1 + s.uses_heights]
            laid = by_rule(f"{kind}_layout", "positions in metres", shapes, seen)
            return laid if given is None else _moved(laid, given)
        if given is not None:
            return given
        return drawn if s.origin_m is None else drawn + jnp.asarray(s.origin_m)

    early = before_aps or s.K
    first, uniform, rest = jnp.split(
        positions(keys.place, s.K + s.M, s.side_m), [early, early + s.M]
    )
    aps = points("ap", s.M, grid(s.M, s.side_m) if s.ap_layout == "grid" else uniform, site)
    site = dataclasses.replace(site, ap_positions=aps[:, :2])
    devices = points("device", s.K, jnp.concatenate([first, rest]), site)
    high, low = heights(aps, devices, s.propagation)
    site = dataclasses.replace(
        site, device_positions=devices[:, :2], ap_heights=high, device_heights=low
    )
    if site.beta is not None:
        return site
    if "propagation.model" in rules:
        beta = by_rule("propagation.model", "the linear gains", [(s.M, s.K)], site)
        fault = f"{rules['propagation.model'].title} returned a gain below 0 or above 1"
        caller.refuse_if(((beta < 0) | (beta > 1)).any(), fault, "Return 10 ** (−loss in dB / 10).")
    else:
        coordinates = 2 if s.propagation.model == "three_slope" else 3
        beta = gains(
            keys.shadow,
            aps[:, :coordinates],
            devices[:, :coordinates],
            wrap_m=s.wrap_m,
            propagation=s.propagation,
            carrier_mhz=s.radio.carrier_mhz,
            line_of_sight=s.sight,
        )
    return dataclasses.replace(site, beta=beta)


def _replaced(files: Files, given: Files) -> Files:
    both = (name for name in given if name.endswith("positions") and name in files)
    return files | given | {name: _moved(files[name], given[name]) for name in both}


def _moved(points: Array, to: Array) -> Array:
    """Points that are moved keep their heights, unless they get new ones."""
    return jnp.concatenate([to, points[:, to.shape[1] :]], axis=1)
