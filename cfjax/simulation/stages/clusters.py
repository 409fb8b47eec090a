"""The clusters: which APs serve which devices."""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.network import clusters
from cfjax.numerics.shapes import Clusters
from cfjax.processing.data.site import Site
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages.site import Files

# Devices that an AP may serve as their master, beyond its rule's number, without a second pass.
_SPARE = 2


class Service(NamedTuple):
    """A mask, with the number of devices that most APs stay within."""

    mask: Clusters
    usual_load: int


def choose(site: Site, files: Files, rule: Stage | None, caller: Caller) -> Service | None:
    """Return the clusters of a file or of `rule`; None if every AP serves every device."""
    load = site.tau
    if "clusters" in files:
        mask = files["clusters"]
    elif rule is None:
        return None
    else:
        mask = caller.call(rule, ArrayOf("its mask", [site.beta.shape], float), site)
        # A hint for speed alone. A user's option of that name may mean anything.
        load = load if rule.custom else rule.options.get("count") or load
        if rule.custom:
            fault = f"{rule.title} returned a value that is neither 0 nor 1"
            caller.refuse_if(((mask != 0) & (mask != 1)).any(), fault, "Return true or false.")
    return Service(jnp.asarray(mask) > 0, min(load + _SPARE, site.beta.shape[1]))


def per_pilot(site: Site) -> Clusters:
    """Each AP serves its strongest device on each pilot. Every device keeps its best AP."""
    assert site.pilots is not None
    return clusters.per_pilot(site.beta, site.pilots)


def strongest(site: Site, *, count: int | None) -> Clusters:
    """Each AP serves its `count` strongest devices, or else τ. Every device keeps its best AP."""
    return clusters.strongest(site.beta, count or site.tau)


def cells(site: Site) -> Clusters:
    """Each device is served by its strongest AP alone, as in a cellular network."""
    return clusters.masters(site.beta) & (site.beta > 0)
