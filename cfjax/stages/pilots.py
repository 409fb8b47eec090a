"""The pilots: random ones, or orthogonal ones given out by an assignment rule."""

import jax.numpy as jnp

from cfjax import downlink, network
from cfjax.interface.site import Site
from cfjax.network import pilots
from cfjax.network.pilots import Assignment
from cfjax.numerics.shapes import PerDevice, Pilots
from cfjax.processing.conjugate import sinr_37
from cfjax.stages import estimation
from cfjax.stages.choices import Caller, Stage
from cfjax.stages.expectations import ArrayOf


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
    return network.orthogonal_pilots(numbers.astype(jnp.int32), site.tau)


def at_random(site: Site) -> Assignment:
    """Give each device its own pilot if there are enough, and else any one."""
    if site.tau >= site.population:
        return site.devices
    return pilots.random_assignment(site.population_key, site.tau, site.devices)


def greedy(site: Site, *, rounds: int) -> Assignment:
    """Start at random, and move the worst device `rounds` times, as Ngo et al. do."""
    if site.tau >= site.population:
        return site.devices

    def full_power_sinr(assignment: Assignment) -> PerDevice:
        # They rank the devices by their downlink rate without power control.
        chosen = network.orthogonal_pilots(assignment, site.tau)
        estimator = estimation.estimator(site, chosen, orthogonal=True, precision="float64")
        link = estimation.downlink(site, estimation.uplink(site, estimator, 1.0, site.key, draws=0))
        return sinr_37(link, downlink.uniform(link.gamma))

    return pilots.greedy_assignment(site.beta, at_random(site), site.tau, full_power_sinr, rounds)
