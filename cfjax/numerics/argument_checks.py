"""Checks for mistakes in a public function's arrays that would give a plausible but wrong result.

The decorator `public_api.public` runs each check whose argument names the function has. The checks
are JAX expressions, so they also work under the caller's `jit` or `vmap`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax.numerics.elementwise import abs_squared, safe_divide
from cfjax.numerics.shapes import Covariance, Flag, Links, Pilots

_PILOT_ENERGY_TOLERANCE = 1e-2  # loose, because pilots may have been saved with few digits
_MAX_ANTENNAS = 1024  # a larger γ/β is not explained by the number of antennas per AP


class Check(NamedTuple):
    """A test for one mistake, with the error message to show if the mistake is present."""

    names: tuple[str, ...]  # the arguments to test, in the order in which `fails` takes them
    fails: Callable[..., Flag]
    message: str


def _has_unnormalised_pilot(pilots: Pilots) -> Flag:
    energy = abs_squared(pilots).sum(0)
    return (
        (abs(energy - 1) > _PILOT_ENERGY_TOLERANCE) & (energy != 0)
    ).any()  # a silent device may have no pilot


def _seem_swapped(beta: Links, gamma: Links) -> Flag:
    """Return whether the gain β and the estimate's variance γ seem to be in each other's place.

    γ > β is no proof, since callers pass Nγ, which can reach Nβ, for APs of N antennas. But then
    γ/β rises with β, whereas with swapped arguments it falls towards 1. Under heavy pilot
    contamination the two cases can look alike, and the check passes.
    """
    ratio = safe_divide(gamma, beta)
    weighted_mean = safe_divide(gamma.sum(), beta.sum())  # the mean ratio, weighted by β
    falls_with_beta = ratio.sum() > 1.0001 * weighted_mean * (beta > 0).sum()
    near_one = (weighted_mean < 1.4) | ((weighted_mean < 3) & (ratio.max() > 6 * weighted_mean))
    return (gamma >= beta).all() & ((falls_with_beta & near_one) | (ratio.max() > _MAX_ANTENNAS))


def _covariance_shows_swap(beta: Links, gamma: Links, covariance: Covariance) -> Flag:
    """Return whether the covariance's diagonal, which must be γ, was passed as `beta` instead."""
    diagonal = jnp.diagonal(covariance, axis1=1, axis2=2).real
    return jnp.allclose(diagonal, beta, 1e-5, 0) & (gamma > 1.001 * beta).any()


_SWAP_MESSAGE = (
    "beta and gamma seem to be swapped. Pass the gain beta first, then gamma, the variance of the "
    "channel estimate."
)
CHECKS = (
    Check(
        ("pilots",),
        _has_unnormalised_pilot,
        "pilots must have columns of length 1 (unit norm), because this function applies the "
        "pilot length τ and the pilot power itself. Pass pilots / np.linalg.norm(pilots, axis=0).",
    ),
    Check(
        ("beta", "pilots"),
        lambda beta, _: beta.max() < 0,
        "beta is negative, so it seems to be in dB. Pass 10 ** (beta / 10).",
    ),
    Check(
        ("prior",),
        lambda prior: ~((prior > 0) & (prior < 1)).all(),
        "prior must be above 0 and below 1. It is the probability that a device is active.",
    ),
    Check(("beta", "gamma"), _seem_swapped, _SWAP_MESSAGE),
    Check(
        ("beta", "gamma", "covariance"),
        _covariance_shows_swap,
        f"{_SWAP_MESSAGE} The diagonal of covariance must equal gamma, but equals beta.",
    ),
)


def run_checks(arguments: dict[str, Any]) -> dict[str, Flag]:
    """Run the checks that apply to `arguments`, and return {error message: whether it failed}."""
    applicable = (check for check in CHECKS if set(check.names) <= set(arguments))
    return {
        check.message: check.fails(*(arguments[name] for name in check.names))
        for check in applicable
    }


def nan_powers_on_failure(arguments: dict[str, Any], failed: dict[str, Flag]) -> dict[str, Any]:
    """Return the arguments, with every power `rho_*` set to NaN if any check has failed.

    Traced code cannot raise an error, but the NaN reaches the result and sets its status.

    Args:
        arguments: the function's arrays, by name.
        failed: the result of `run_checks`.
    """
    if not failed:
        return arguments
    any_failed = jnp.stack(list(failed.values())).any()
    powers = {name: value for name, value in arguments.items() if name.startswith("rho_")}
    return arguments | {
        name: jnp.where(any_failed, jnp.nan, value) for name, value in powers.items()
    }
