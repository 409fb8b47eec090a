"""The pilot stage, which gives each device a pilot of length τ once the gains are known.

Pilots are either random and non-orthogonal, as in the paper, or chosen among τ orthogonal ones by
an assignment rule. `choose_pilots` is the stage itself, and the other functions are the built-in
rules that the key `pilots.assignment` names. Each rule returns a pilot number, 0 to τ − 1, per
device.
"""

import dataclasses

import jax.numpy as jnp

from cfjax import network
from cfjax.network import pilots
from cfjax.network.fading.facts import IID_RAYLEIGH
from cfjax.network.fading.rician import Rician
from cfjax.network.pilots import Assignment
from cfjax.numerics.shapes import Count, PerDevice, Pilots
from cfjax.power.downlink import heuristics
from cfjax.processing.data.site import Site
from cfjax.processing.precoding import conjugate_beamforming_sinr
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages import estimation


def choose_pilots(site: Site, assignment: Stage | None, caller: Caller) -> Pilots:
    """Return the pilot matrix Ψ, [τ, K], whose columns have unit norm.

    The `assignment` rule gives each device a column of the identity matrix. If there is no rule,
    each device gets a random pilot.
    """
    if assignment is None:
        return pilots.random_pilots_of_devices(site.population_key, site.tau, site.devices)
    expected = ExpectedArray("each device's pilot number", [site.devices.shape], float)
    numbers = caller.call(assignment, expected, site)
    if assignment.custom:
        is_valid = (numbers >= 0) & (numbers < site.tau) & (numbers == jnp.round(numbers))
        cure = f"Pilots are whole numbers from 0 to tau − 1 = {site.tau - 1}."
        caller.refuse_if(
            ~is_valid.all(), f"{assignment.title} chose a pilot that does not exist", cure
        )
        # The fault is raised only after the later stages have run, so they must not fail first.
        numbers = jnp.where(is_valid, numbers, 0)
    return network.orthogonal_pilots(jnp.asarray(numbers, jnp.int32), site.tau)


def are_distinct(site: Site, assignment: Stage | None) -> bool:
    """Return whether `choose_pilots` is sure to give each device an orthogonal pilot of its own."""
    return bool(assignment and not assignment.custom and site.tau >= site.population)


def at_random(site: Site) -> Assignment:
    """Give each device a pilot of its own if there are enough, and otherwise a random one."""
    if site.tau >= site.population:
        return site.devices
    return pilots.random_assignment(site.population_key, site.tau, site.devices)


def master(site: Site) -> Assignment:
    """Give each device in turn the pilot with the least received power at its strongest AP."""
    return pilots.master_assignment(site.beta, site.tau)


def greedy(site: Site, *, rounds: Count) -> Assignment:
    """Assign the pilots by the greedy algorithm of Ngo et al.

    It starts from a random assignment. In each of the `rounds`, the device with the lowest rate
    moves to the least contaminated pilot. If there are enough pilots, each device gets its own.
    """
    if site.tau >= site.population:
        return site.devices

    def full_power_sinr(assignment: Assignment) -> PerDevice:
        # Ngo et al. rank the devices by their downlink rate at full power, in i.i.d. Rayleigh
        # fading. That is the conjugate beamforming SINR with pilot contamination, equation (37).
        pilot_matrix = network.orthogonal_pilots(assignment, site.tau)
        rayleigh_site = dataclasses.replace(
            site, pilots=pilot_matrix, correlation=None, line_of_sight=None
        )
        uplink = estimation.build_uplink(
            rayleigh_site,
            Rician(site.beta, None, None, site.antennas, "known"),
            IID_RAYLEIGH,
            orthogonal=True,
            precision=site.beta.dtype.name,
            fading_key=site.key,
            draws=0,
        )
        downlink = estimation.build_downlink(uplink, site)
        return conjugate_beamforming_sinr(downlink, heuristics.uniform(downlink.gamma))

    return pilots.greedy_assignment(site.beta, at_random(site), site.tau, full_power_sinr, rounds)
