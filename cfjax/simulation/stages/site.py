"""The site stage, which is the first: it gives a network its positions and large-scale gains β.

Each of these is read from the user's files, computed by a user's function, or drawn from the
built-in models of `cfjax.network`. `select_devices` starts a site by choosing its K devices, and
`draw_site` adds the positions and gains. `NetworkKeys` holds the random keys that all stages of a
network use.
"""

import dataclasses
import zlib
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from cfjax.network import gains, positions
from cfjax.network.geometry import grid, perimeter
from cfjax.network.large_scale import heights
from cfjax.numerics.shapes import Count, Integer
from cfjax.processing.data.networks import Network, uplink_of
from cfjax.processing.data.site import Site
from cfjax.settings import Settings
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage

# One network's arrays from the user's files, by config section, such as "gains" or "pilots".
InputArrays = dict[str, Array]

# Network i uses the key fold_in(seed, i). Random numbers that all networks share use this index.
_RUN_INDEX = 2**32 - 1
# The axis that runs over the devices, in each array of `InputArrays` that has one.
DEVICE_AXES = {
    "gains": 1,
    "device_positions": 0,
    "pilots": 1,
    "correlations": 1,
    "line_of_sight": 1,
    "clusters": 1,
}


class NetworkKeys(NamedTuple):
    """The random keys of one network.

    Do not reorder the first five: the random numbers of every stored run depend on their order.
    """

    positions: PRNGKeyArray  # the positions of the APs and devices
    shadowing: PRNGKeyArray  # the shadowing and the lines of sight
    pilot: PRNGKeyArray  # random pilots and random pilot assignments
    fading: PRNGKeyArray  # the draws of the small-scale fading and of the pilot noise
    device_choice: PRNGKeyArray  # the choice of devices from a larger population
    network: PRNGKeyArray  # the network's own key, from which the five above are split
    run: PRNGKeyArray  # the same for all networks of the run
    number: Integer  # the network's number in the run

    @classmethod
    def from_seed(cls, seed: Count, number: Any) -> "NetworkKeys":
        """Return the keys of network `number` in a run with that seed."""
        seed_key = jax.random.key(jnp.asarray(seed, jnp.uint32), impl="threefry2x32")
        return cls.from_key(jax.random.fold_in(seed_key, number), seed_key, number)

    @classmethod
    def from_key(
        cls, network_key: PRNGKeyArray, seed_key: PRNGKeyArray, number: Integer
    ) -> "NetworkKeys":
        """Return the keys that derive from a network's own key, and from the key of its run."""
        place, shadow, pilot, fading, choice = jax.random.split(network_key, 5)
        run = jax.random.fold_in(seed_key, np.uint32(_RUN_INDEX))
        return cls(place, shadow, pilot, fading, choice, network_key, run, number)

    def for_name(self, name: str) -> PRNGKeyArray:
        """Return a key for the scheme or stage of that name, whatever else the run contains."""
        # Setting the top bit keeps the key distinct from the five that `from_key` splits off.
        return jax.random.fold_in(self.network, np.uint32(zlib.crc32(name.encode()) | 2**31))


def collect_inputs(site: Site, network: Network) -> dict[str, Array]:
    """Return the arrays that a run with `save_inputs` stores for one network, by dataset name.

    The gains, pilots, correlations and lines of sight are in the network's precision.
    """
    network = uplink_of(network)
    inputs = {
        "beta": site.beta.astype(network.beta.dtype),
        "pilots": network.pilots,
        "clusters": None if network.all_serve else network.clusters.astype(jnp.int8),
        "groups": network.groups,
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


def select_devices(
    keys: NetworkKeys, files: InputArrays, settings: Settings, overrides: InputArrays
) -> tuple[Site, InputArrays]:
    """Start a site by choosing its K devices, at random if the user's files describe more than K.

    Returns:
        The site, which has no positions yet, and has gains only if a file or `overrides` gives
        them. Also `files`, cut down to the chosen devices and then updated with `overrides`.
    """
    sizes = [files[name].shape[axis] for name, axis in DEVICE_AXES.items() if name in files]
    population = max(sizes, default=settings.K)
    devices = jnp.arange(settings.K)
    population_key = keys.pilot
    if population > settings.K:
        devices = jnp.sort(
            jax.random.choice(keys.device_choice, population, (settings.K,), replace=False)
        )
        population_key = keys.run
        files = files | {
            name: jnp.take(files[name], devices, axis)
            for name, axis in DEVICE_AXES.items()
            if name in files
        }
    files = _apply_overrides(files, overrides)
    site = Site(
        beta=cast(Any, files.get("gains")),
        ap_positions=None,
        device_positions=None,
        devices=devices,
        rho_p=settings.radio.rho_p,
        rho_d=settings.radio.rho_d,
        key=keys.pilot,
        population_key=population_key,
        population=population,
        tau=settings.tau,
        antennas=settings.N,
        number=keys.number,
    )
    return site, files


def draw_site(
    site: Site,
    keys: NetworkKeys,
    files: InputArrays,
    settings: Settings,
    site_stages: dict[str, Stage],
    caller: Caller,
    devices_before_aps: int | None = None,
) -> Site:
    """Return the site with positions and heights, and with gains β unless it already has them.

    They are computed in float64, so that a network is the same in both precisions.

    Args:
        site: as `select_devices` returned it.
        keys: the network's random keys.
        files: positions that are in here are used instead of being drawn.
        settings: the run's settings.
        site_stages: the user's layout and propagation functions, by config key.
        caller: calls those functions.
        devices_before_aps: how many devices come before the APs in the sequence of random points;
            by default, all of them. With this, extra devices do not move the APs or the first
            devices.
    """

    def call_stage(name: str, description: str, shapes: list[tuple], partial_site: Site) -> Array:
        stage = site_stages[name]
        partial_site = dataclasses.replace(partial_site, key=keys.for_name(f"/{name}"))
        result = jnp.asarray(
            caller.call(stage, ExpectedArray(description, shapes, float), partial_site)
        )
        problem = f"{stage.title} returned NaN or infinity"
        caller.refuse_if(~jnp.isfinite(result).all(), problem, "Return finite numbers.")
        return result

    def choose_positions(kind: str, count: int, default: Array, partial_site: Site) -> Array:
        """Return the supplied positions, or else those of a user's layout, or else `default`.

        Where heights matter, a user's layout gives them to supplied positions that have none.
        """
        supplied = files.get(f"{kind}_positions")
        if f"{kind}_layout" in site_stages and (supplied is None or settings.uses_heights):
            shapes = [(count, 2), (count, 3)] if settings.uses_heights else [(count, 2)]
            layout = call_stage(f"{kind}_layout", "positions in metres", shapes, partial_site)
            return layout if supplied is None else _move_points(layout, supplied)
        if supplied is not None:
            return supplied
        return default if settings.origin_m is None else default + jnp.asarray(settings.origin_m)

    first_ap = devices_before_aps or settings.K
    first_devices, random_aps, other_devices = jnp.split(
        positions(keys.positions, settings.K + settings.M, settings.side_m),
        [first_ap, first_ap + settings.M],
    )
    regular_layout = {"grid": grid, "perimeter": perimeter}.get(settings.ap_layout)
    default_aps = regular_layout(settings.M, settings.side_m) if regular_layout else random_aps
    aps = choose_positions("ap", settings.M, default_aps, site)
    site = dataclasses.replace(site, ap_positions=aps[:, :2])
    devices = choose_positions(
        "device", settings.K, jnp.concatenate([first_devices, other_devices]), site
    )
    ap_heights, device_heights = heights(aps, devices, settings.propagation)
    site = dataclasses.replace(
        site, device_positions=devices[:, :2], ap_heights=ap_heights, device_heights=device_heights
    )
    if site.beta is not None:
        return site
    if "propagation.model" in site_stages:
        beta = call_stage("propagation.model", "the linear gains", [(settings.M, settings.K)], site)
        problem = f"{site_stages['propagation.model'].title} returned a gain below 0 or above 1"
        caller.refuse_if(
            ((beta < 0) | (beta > 1)).any(), problem, "Return 10 ** (−loss in dB / 10)."
        )
    else:
        dimensions = 2 if settings.propagation.model == "three_slope" else 3
        beta = gains(
            keys.shadowing,
            aps[:, :dimensions],
            devices[:, :dimensions],
            wrap_m=settings.wrap_m,
            propagation=settings.propagation,
            carrier_mhz=settings.radio.carrier_mhz,
            line_of_sight=settings.line_of_sight_mode,
        )
    return dataclasses.replace(site, beta=beta)


def _apply_overrides(files: InputArrays, overrides: InputArrays) -> InputArrays:
    """Return `files` updated with `overrides`. Positions without heights keep those of the file."""
    moved = (name for name in overrides if name.endswith("positions") and name in files)
    return files | overrides | {name: _move_points(files[name], overrides[name]) for name in moved}


def _move_points(points: Array, targets: Array) -> Array:
    """Return `targets`, with the heights of `points` if `targets` has only two coordinates."""
    return jnp.concatenate([targets, points[:, targets.shape[1] :]], axis=1)
