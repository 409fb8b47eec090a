"""Drawing one network: positions, gains and pilots, or their counterparts from files."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from cfjax import downlink, network
from cfjax.downlink.closed_form import sinr_given
from cfjax.estimation.pilot_phase import AnyPilots, OrthogonalPilots, PilotPhase
from cfjax.network import pilots as pilot_rules
from cfjax.numerics.shapes import Integer, Links, PerDevice, Pilots
from cfjax.settings import Settings

# Network i uses fold_in(seed, i). What belongs to a whole run uses this index.
_RUN_INDEX = 2**32 - 1
_DEVICE_AXES = {"gains": 1, "device_positions": 0, "pilots": 1}


class Scenario(NamedTuple):
    """One network before any small-scale fading."""

    pilot_phase: PilotPhase
    inputs: dict[str, Array]  # what `save_inputs` stores
    fading_key: PRNGKeyArray


def draw_scenario(
    seed: PRNGKeyArray, index: Integer, site: dict[str, Array], settings: Settings
) -> Scenario:
    """Draw network `index` in float64, then cast, so that it is the same in both precisions."""
    s = settings
    place, shadow, pilot, fading, choice = jax.random.split(jax.random.fold_in(seed, index), 5)
    sizes = [site[name].shape[axis] for name, axis in _DEVICE_AXES.items() if name in site]
    population, devices, inputs = max(sizes, default=s.K), jnp.arange(s.K), {}
    if population > s.K:
        devices = jnp.sort(jax.random.choice(choice, population, (s.K,), replace=False))
        site = site | {
            name: jnp.take(site[name], devices, axis)
            for name, axis in _DEVICE_AXES.items()
            if name in site
        }
        # A device keeps its pilot in every network in which it is active.
        inputs["active_devices"], pilot = devices, jax.random.fold_in(seed, _RUN_INDEX)

    if "gains" in site:
        beta = site["gains"]
    else:
        points = network.positions(place, s.K + s.M, s.side_m)
        inputs["ap_positions"] = site.get("ap_positions", points[s.K :])
        inputs["device_positions"] = site.get("device_positions", points[: s.K])
        beta = network.gains(
            shadow,
            inputs["ap_positions"],
            inputs["device_positions"],
            wrap_m=s.side_m if s.wrap else None,
            propagation=s.propagation,
            carrier_mhz=s.radio.carrier_mhz,
        )

    kind: type[PilotPhase] = AnyPilots
    if "pilots" in site:
        pilots = site["pilots"]
    elif s.pilots.kind == "random":
        pilots = pilot_rules.personal_pilots(pilot, s.tau, devices)
    else:
        kind, pilots = OrthogonalPilots, _orthogonal(pilot, beta, devices, population, s)
    inputs["beta"] = beta.astype(s.precision)
    inputs["pilots"] = pilots.astype(jnp.promote_types(s.precision, jnp.complex64))
    return Scenario(kind(inputs["beta"], inputs["pilots"], s.radio.rho_p), inputs, fading)


def _orthogonal(
    key: PRNGKeyArray, beta: Links, devices: Int[Array, "K"], population: int, s: Settings
) -> Pilots:
    if s.tau >= population:
        return network.orthogonal_pilots(devices, s.tau)

    def full_power_sinr(assignment: pilot_rules.Assignment) -> PerDevice:
        # Ngo et al. rank the devices by their downlink rate without power control.
        pilot_phase = OrthogonalPilots(
            beta, network.orthogonal_pilots(assignment, s.tau), s.radio.rho_p
        )
        gamma = s.N * pilot_phase.statistics().gamma
        eta = downlink.uniform(gamma)
        coherent = s.N * pilot_phase.summed_covariance(jnp.sqrt(eta))
        return sinr_given(beta, gamma, eta, s.radio.rho_d, coherent)

    assignment = pilot_rules.random_assignment(key, s.tau, devices)
    if s.pilots.assignment == "greedy":
        rounds = s.pilots.greedy_rounds
        assignment = pilot_rules.greedy_assignment(beta, assignment, s.tau, full_power_sinr, rounds)
    return network.orthogonal_pilots(assignment, s.tau)
