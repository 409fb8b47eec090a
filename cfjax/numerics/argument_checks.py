"""Mistakes in a public function's arrays that would otherwise give a believable wrong answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp

from cfjax.numerics.elementwise import divide, squared
from cfjax.numerics.shapes import Covariance, Flag, Links, Pilots

_ROUNDED = 1e-2  # of a pilot's energy, which may have been saved with few digits
_MOST_ANTENNAS = 1024


class Check(NamedTuple):
    """A test of the arguments with these names."""

    names: tuple[str, ...]
    fails: Callable[..., Flag]
    message: str


def _not_unit(pilots: Pilots) -> Flag:
    energy = squared(pilots).sum(0)
    return ((abs(energy - 1) > _ROUNDED) & (energy != 0)).any()  # a silent device may have none


def _swapped(beta: Links, gamma: Links) -> Flag:
    """N antennas allow γ up to Nβ, but then γ/β rises with β. Swapped, it falls towards 1.

    Heavy pilot contamination can look like either, and passes.
    """
    ratio = divide(gamma, beta)
    strong = divide(gamma.sum(), beta.sum())  # the mean ratio, weighted by β
    falling = ratio.sum() > 1.0001 * strong * (beta > 0).sum()
    near_one = (strong < 1.4) | ((strong < 3) & (ratio.max() > 6 * strong))
    return (gamma >= beta).all() & ((falling & near_one) | (ratio.max() > _MOST_ANTENNAS))


def _swapped_by_covariance(beta: Links, gamma: Links, covariance: Covariance) -> Flag:
    """Its diagonal is γ."""
    own = jnp.diagonal(covariance, axis1=1, axis2=2).real
    return jnp.allclose(own, beta, 1e-5, 0) & (gamma > 1.001 * beta).any()


_SWAP = "beta and gamma seem to be swapped. Pass the gain beta first, then its estimated part."
CHECKS = (
    Check(
        ("pilots",),
        _not_unit,
        "pilots must have columns of length 1; their length τ and power are applied here. Pass "
        "pilots / np.linalg.norm(pilots, axis=0).",
    ),
    Check(
        ("beta", "pilots"),
        lambda beta, _: beta.max() < 0,
        "beta is negative, so it seems to be in dB. Pass 10 ** (beta / 10).",
    ),
    Check(
        ("prior",),
        lambda prior: ~((prior > 0) & (prior < 1)).all(),
        "prior must be above 0 and below 1. It is the share of the devices that is active.",
    ),
    Check(("beta", "gamma"), _swapped, _SWAP),
    Check(
        ("beta", "gamma", "covariance"), _swapped_by_covariance, f"{_SWAP} The covariance says so."
    ),
)


def failures(arguments: dict[str, Any]) -> dict[str, Flag]:
    """Return the flag of each check that applies, by its message."""
    applying = (check for check in CHECKS if set(check.names) <= set(arguments))
    return {c.message: c.fails(*(arguments[name] for name in c.names)) for c in applying}


def spoilt(arguments: dict[str, Any], failed: dict[str, Flag]) -> dict[str, Any]:
    """Make the powers NaN after a failure. Traced code cannot raise, but NaN sets its status."""
    if not failed:
        return arguments
    bad = jnp.stack(list(failed.values())).any()
    powers = {name: x for name, x in arguments.items() if name.startswith("rho_")}
    return arguments | {name: jnp.where(bad, jnp.nan, x) for name, x in powers.items()}
