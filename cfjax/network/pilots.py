"""Pilot matrices, [τ, K] with unit columns, and the reuse of orthogonal pilots."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from cfjax.errors import InputError
from cfjax.numerics.random import normal_rows, uniform_rows
from cfjax.numerics.shapes import Count, Integer, Links, PerDevice, Pilots

Assignment = Int[Array, "K"]


def random_pilots(key: PRNGKeyArray, tau: int, K: int) -> Pilots:
    """Draw K pilots uniformly on the complex unit sphere, [τ, K]."""
    return personal_pilots(key, tau, jnp.arange(K))


def personal_pilots(key: PRNGKeyArray, tau: int, devices: Int[Array, "K"]) -> Pilots:
    """Draw random pilots that depend on `key` and on each device's number alone."""
    parts = normal_rows(key, devices, (tau, 2)).astype(float)
    parts /= jnp.sqrt((parts**2).sum((1, 2), keepdims=True))
    return jax.lax.complex(parts[..., 0], parts[..., 1]).T


def orthogonal_pilots(assignment: Assignment, tau: int) -> Pilots:
    """Give device k column `assignment[k]`, from 0 to τ − 1, of the identity, [τ, K].

    Any other number is an error, or under `jit` a pilot of NaN.
    """
    traced = isinstance(assignment, jax.core.Tracer)
    numbers: Any = assignment if traced else np.asarray(assignment)
    valid = (numbers >= 0) & (numbers < tau) & (numbers % 1 == 0)
    if not traced and not valid.all():
        raise InputError(
            f"orthogonal_pilots: there is no pilot {numbers[~valid][0]}. They are numbered from 0 "
            f"to tau − 1 = {tau - 1}; if yours start at 1, subtract 1."
        )
    chosen = jax.nn.one_hot(numbers.astype(int), tau, dtype=complex)
    return jnp.where(valid[..., None], chosen, jnp.nan).T


def random_assignment(key: PRNGKeyArray, tau: int, devices: Int[Array, "K"]) -> Assignment:
    """Give each device one of τ pilots, independently and uniformly."""
    return jnp.minimum(uniform_rows(key, devices, ()) * tau, tau - 1).astype(jnp.int32)


def greedy_assignment(
    beta: Links, start: Assignment, tau: int, sinr: Callable[[Assignment], PerDevice], rounds: Count
) -> Assignment:
    """Move the device of least `sinr` to the pilot of least contamination, `rounds` times.

    A pilot's contamination is Σ_m β_mj summed over the other devices j that use it.
    """
    strength = beta.sum(0)

    def move(_: Integer, assignment: Assignment) -> Assignment:
        worst = jnp.where(strength > 0, sinr(assignment), jnp.inf).argmin()
        users = jax.nn.one_hot(assignment, tau, dtype=beta.dtype)
        contamination = strength.at[worst].set(0) @ users
        return assignment.at[worst].set(contamination.argmin().astype(assignment.dtype))

    return jax.lax.fori_loop(0, rounds, move, start)


def master_assignment(beta: Links, tau: int) -> Assignment:
    """Give the first τ devices a pilot each, and each later one the quietest at its best AP."""
    K = beta.shape[1]
    heard = beta[beta.argmax(0)]  # [k, i]: device i at k's master

    def join(k: Integer, assignment: Assignment) -> Assignment:
        users = jax.nn.one_hot(assignment, tau, dtype=beta.dtype)  # none for those still waiting
        return assignment.at[k].set((heard[k] @ users).argmin().astype(assignment.dtype))

    return jax.lax.fori_loop(min(tau, K), K, join, jnp.arange(K))
