"""The load that a processing puts on the fronthaul, in complex scalars per coherence block.

The counts are the same in the uplink and the downlink. They cover pilots and data, but not the
channel statistics, which change slowly. docs/groups.md lists the formulas.
"""

from typing import NamedTuple

import jax.numpy as jnp

from cfjax.network.groups import Grouping
from cfjax.numerics.shapes import Clusters, Count, Scalar
from cfjax.processing.bounds import Fronthaul
from cfjax.settings import Settings


class Load(NamedTuple):
    """The numbers of complex scalars that are sent in one coherence block."""

    fronthaul: Scalar  # over all links together
    centre_load: Scalar  # over those links that end at the central processor


def count_load(
    kind: Fronthaul, links: Clusters, grouping: Grouping | None, tau: Count, settings: Settings
) -> Load:
    """Return the load of a processing of that kind, which carries data on `links`, [M, K]."""
    M, K = links.shape
    block_symbols = jnp.asarray(settings.radio.coherence_symbols, float)
    data_symbols = jnp.maximum(block_symbols - tau, 0)
    samples = block_symbols * settings.N * links.any(1).sum()
    if kind is Fronthaul.SAMPLES:
        return Load(samples, samples)
    if kind is Fronthaul.GROUPS:
        assert grouping
        streams = data_symbols * (grouping.membership @ links).sum()
        return Load(samples + streams, streams)
    if kind is Fronthaul.SEQUENTIAL:
        # A Hermitian error covariance holds K² real numbers.
        per_hop = data_symbols * K + K**2 / 2
        return Load(per_hop * M, per_hop * (grouping.numbers.max() + 1 if grouping else 1))
    streams = data_symbols * links.sum()
    return Load(streams, streams)
