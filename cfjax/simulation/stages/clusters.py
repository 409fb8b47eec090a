"""The clustering stage, which decides which APs serve which devices.

It runs after the pilots are chosen. `choose_clusters` is the stage itself, and the other functions
are the built-in rules that the key `clusters.kind` names. Each rule returns a mask, [M, K], that is
true where AP m serves device k. A device's master AP is the one with the largest gain β_mk.
"""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.network import clusters
from cfjax.numerics.shapes import Clusters
from cfjax.processing.data.site import Site
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages.site import InputArrays

# An AP also serves the devices whose master it is, so it may exceed its rule's number of devices.
# Loops over an AP's devices allow for this many more before they need a second pass.
_LOAD_MARGIN = 2


class Clustering(NamedTuple):
    """The clusters of one network."""

    mask: Clusters  # [M, K], true where AP m serves device k
    usual_load: int  # most APs serve at most this many devices; it affects only the speed


def choose_clusters(
    site: Site, files: InputArrays, rule: Stage | None, caller: Caller
) -> Clustering | None:
    """Return the clusters from the user's file or, if there is no such file, from `rule`.

    Return None if there is neither, which means that every AP serves every device.
    """
    load = site.tau
    if "clusters" in files:
        mask = files["clusters"]
    elif rule is None:
        return None
    else:
        mask = caller.call(rule, ExpectedArray("its mask", [site.beta.shape], float), site)
        # The load is only a hint for speed. In a user's rule, an option `count` may mean anything.
        load = load if rule.custom else rule.options.get("count") or load
        if rule.custom:
            problem = f"{rule.title} returned a value that is neither 0 nor 1"
            caller.refuse_if(((mask != 0) & (mask != 1)).any(), problem, "Return true or false.")
    return Clustering(jnp.asarray(mask) > 0, min(load + _LOAD_MARGIN, site.beta.shape[1]))


def per_pilot(site: Site) -> Clusters:
    """Let each AP serve its strongest device on each pilot, and the devices whose master it is."""
    assert site.pilots is not None
    return clusters.per_pilot(site.beta, site.pilots)


def strongest(site: Site, *, count: int | None) -> Clusters:
    """Let each AP serve its `count` strongest devices, and the devices whose master it is.

    If `count` is None, the pilot length τ is used.
    """
    return clusters.strongest(site.beta, count or site.tau)


def cells(site: Site) -> Clusters:
    """Let each device be served only by its master AP, as in a cellular network."""
    return clusters.masters(site.beta) & (site.beta > 0)
