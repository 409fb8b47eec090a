"""Pilot matrices, and rules that assign orthogonal pilots to devices.

A pilot matrix is [τ, K], and its column k, of unit norm, is device k's pilot of τ symbols. Pilots
are either random, as in the paper, or τ orthogonal ones that the devices reuse.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.numerics.random import normal_rows, uniform_rows
from cfjax.numerics.shapes import Count, Integer, Links, PerDevice, Pilots

Assignment = Int[Array, "K"]  # each device's pilot number, from 0 to τ − 1


def random_pilots(key: PRNGKeyArray, tau: int, K: int) -> Pilots:
    """Draw K independent pilots of length τ, [τ, K], uniformly on the complex unit sphere."""
    return random_pilots_of_devices(key, tau, jnp.arange(K))


def random_pilots_of_devices(key: PRNGKeyArray, tau: int, devices: Int[Array, "K"]) -> Pilots:
    """Draw a random pilot for each of the device numbers in `devices`.

    A pilot depends only on `key` and the device's number, and not on which other devices are drawn.
    """
    parts = normal_rows(key, devices, (tau, 2)).astype(float)
    parts /= jnp.sqrt((parts**2).sum((1, 2), keepdims=True))
    return jax.lax.complex(parts[..., 0], parts[..., 1]).T


def orthogonal_pilots(assignment: Assignment, tau: int) -> Pilots:
    """Return the pilot matrix, [τ, K], whose column k is column `assignment[k]` of the identity.

    The entries of `assignment` must be integers from 0 to τ − 1. Any other value raises
    `InputError` or, under `jit`, gives a pilot of NaN.
    """
    is_traced = isinstance(assignment, jax.core.Tracer)
    numbers: Any = assignment if is_traced else np.asarray(assignment)
    valid = (numbers >= 0) & (numbers < tau) & (numbers % 1 == 0)
    if not is_traced and not valid.all():
        raise InputError(
            f"orthogonal_pilots: there is no pilot {numbers[~valid][0]}. They are numbered from 0 "
            f"to tau − 1 = {tau - 1}; if yours start at 1, subtract 1."
        )
    one_hot = jax.nn.one_hot(numbers.astype(int), tau, dtype=complex)
    return jnp.where(valid[..., None], one_hot, jnp.nan).T


def random_assignment(key: PRNGKeyArray, tau: int, devices: Int[Array, "K"]) -> Assignment:
    """Assign one of τ pilots to each device number in `devices`, independently and uniformly."""
    return jnp.minimum(uniform_rows(key, devices, ()) * tau, tau - 1).astype(jnp.int32)


def greedy_assignment(
    beta: Links,
    initial: Assignment,
    tau: int,
    sinr: Callable[[Assignment], PerDevice],
    rounds: Count,
) -> Assignment:
    """Improve an assignment by moving the device of lowest SINR to the least contaminated pilot.

    A pilot's contamination is Σ_m β_mj, summed over the other devices j that use it. A device
    without any link is never moved.

    Args:
        initial: the assignment to start from.
        sinr: returns the devices' SINRs under an assignment.
        rounds: the number of moves.
    """
    total_gain = beta.sum(0)

    def move_worst_device(_: Integer, assignment: Assignment) -> Assignment:
        worst = jnp.where(total_gain > 0, sinr(assignment), jnp.inf).argmin()
        uses_pilot = jax.nn.one_hot(assignment, tau, dtype=beta.dtype)
        contamination = total_gain.at[worst].set(0) @ uses_pilot
        return assignment.at[worst].set(contamination.argmin().astype(assignment.dtype))

    return jax.lax.fori_loop(0, rounds, move_worst_device, initial)


def master_assignment(beta: Links, tau: int) -> Assignment:
    """Assign pilots to the devices in turn, by the contamination at each one's strongest AP.

    The first τ devices get a pilot each. Each later device gets the pilot whose users so far have
    the smallest total gain at that device's master AP, which is the AP with its largest β.
    """
    K = beta.shape[1]
    gain_at_master = beta[beta.argmax(0)]  # [k, i]: the gain of device i at k's master AP

    def assign_device(k: Integer, assignment: Assignment) -> Assignment:
        # A device that has no pilot yet holds a number ≥ τ, so its row is all zeros.
        uses_pilot = jax.nn.one_hot(assignment, tau, dtype=beta.dtype)
        return assignment.at[k].set(
            (gain_at_master[k] @ uses_pilot).argmin().astype(assignment.dtype)
        )

    return jax.lax.fori_loop(min(tau, K), K, assign_device, jnp.arange(K))
