"""The site: positions and large-scale gains, drawn or from files."""

import zlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from cfjax.interface.networks import Network, uplink_of
from cfjax.interface.site import Site
from cfjax.network import gains, positions
from cfjax.network.geometry import grid
from cfjax.numerics.shapes import Count, Integer
from cfjax.settings import Settings

# One network's arrays from the user's files, by config section.
Files = dict[str, Array]

# Network i uses fold_in(seed, i). What belongs to a whole run uses this index.
_RUN_INDEX = 2**32 - 1
_DEVICE_AXES = {"gains": 1, "device_positions": 0, "pilots": 1, "correlations": 1, "clusters": 1}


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
        "ap_positions": site.ap_positions,
        "device_positions": site.device_positions,
        "active_devices": site.devices if site.population > len(site.devices) else None,
    }
    return {name: array for name, array in inputs.items() if array is not None}


def draw_site(
    keys: Keys, files: Files, s: Settings, given: Files | None = None
) -> tuple[Site, Files]:
    """Draw in float64, so that a network is the same in both precisions.

    Also return `files`, cut down to the active devices, and with `given` in place of their own.
    """
    sizes = [files[name].shape[axis] for name, axis in _DEVICE_AXES.items() if name in files]
    population, devices, population_key = max(sizes, default=s.K), jnp.arange(s.K), keys.pilot
    if population > s.K:
        devices = jnp.sort(jax.random.choice(keys.choice, population, (s.K,), replace=False))
        population_key = keys.run
        files = files | {
            name: jnp.take(files[name], devices, axis)
            for name, axis in _DEVICE_AXES.items()
            if name in files
        }

    placed, files = "gains" not in files, _replaced(files, given or {})
    ap_positions = device_positions = beta = None
    if placed:
        points = positions(keys.place, s.K + s.M, s.side_m)
        aps = grid(s.M, s.side_m) if s.ap_layout == "grid" else points[s.K :]
        if s.origin_m is not None:
            points, aps = points + jnp.asarray(s.origin_m), aps + jnp.asarray(s.origin_m)
        ap_positions = files.get("ap_positions", aps)
        device_positions = files.get("device_positions", points[: s.K])
        coordinates = 2 if s.propagation.model == "three_slope" else 3
        beta = gains(
            keys.shadow,
            ap_positions[:, :coordinates],
            device_positions[:, :coordinates],
            wrap_m=s.side_m if s.wrap else None,
            propagation=s.propagation,
            carrier_mhz=s.radio.carrier_mhz,
        )
        ap_positions, device_positions = ap_positions[:, :2], device_positions[:, :2]
    site = Site(
        beta=files["gains"] if beta is None else files.get("gains", beta),
        ap_positions=ap_positions,
        device_positions=device_positions,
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


def _replaced(files: Files, given: Files) -> Files:
    """Points that are moved keep their file's heights."""
    moved = {
        name: jnp.asarray(files[name]).at[:, : points.shape[1]].set(points)
        for name, points in given.items()
        if name.endswith("positions") and name in files and files[name].shape[1] == 3
    }
    return files | given | moved
