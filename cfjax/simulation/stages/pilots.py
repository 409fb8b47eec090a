"""The pilots: random ones, or orthogonal ones given out by an assignment rule."""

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
from cfjax.processing.precoding import sinr_37
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages import estimation


def choose(site: Site, assignment: Stage | None, caller: Caller) -> Pilots:
    """Return orthogonal pilots under `assignment`, or without one random pilots, [τ, K]."""
    if assignment is None:
        return pilots.personal_pilots(site.population_key, site.tau, site.devices)
    expected = ArrayOf("each device's pilot number", [site.devices.shape], float)
    numbers = caller.call(assignment, expected, site)
    if assignment.custom:
        valid = (numbers >= 0) & (numbers < site.tau) & (numbers == jnp.round(numbers))
        cure = f"Pilots are whole numbers from 0 to tau − 1 = {site.tau - 1}."
        caller.refuse_if(
            ~valid.all(), f"{assignment.title} chose a pilot that does not exist", cure
        )
        numbers = jnp.where(valid, numbers, 0)  # later stages must not fail first
    return network.orthogonal_pilots(jnp.asarray(numbers, jnp.int32), site.tau)


def at_random(site: Site) -> Assignment:
    """Give each device its own pilot if there are enough, and else any one."""
    if site.tau >= site.population:
        return site.devices
    return pilots.random_assignment(site.population_key, site.tau, site.devices)


def master(site: Site) -> Assignment:
    """Each device in turn takes the pilot that its strongest AP hears least."""
    return pilots.master_assignment(site.beta, site.tau)


def greedy(site: Site, *, rounds: Count) -> Assignment:
    """Start at random, and move the worst device `rounds` times, as Ngo et al. do."""
    if site.tau >= site.population:
        return site.devices

    def full_power_sinr(assignment: Assignment) -> PerDevice:
        # They rank the devices by their downlink rate at full power, in i.i.d. Rayleigh fading.
        chosen = network.orthogonal_pilots(assignment, site.tau)
        plain = dataclasses.replace(site, pilots=chosen, correlation=None, line_of_sight=None)
        estimated = estimation.uplink(
            plain,
            Rician(site.beta, None, None, site.antennas, "known"),
            IID_RAYLEIGH,
            orthogonal=True,
            precision=site.beta.dtype.name,
            fading_key=site.key,
            draws=0,
        )
        link = estimation.downlink(estimated, site)
        return sinr_37(link, heuristics.uniform(link.gamma))

    return pilots.greedy_assignment(site.beta, at_random(site), site.tau, full_power_sinr, rounds)
