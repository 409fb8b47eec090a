"""The processing: a built-in one, or one made from a combiner's or precoder's vectors."""

import dataclasses
import functools
from collections.abc import Callable

from jaxtyping import Array

from cfjax.numerics.shapes import Parts
from cfjax.processing import distributed, local_moments, precoding
from cfjax.processing.any_combiner import Combiner, from_combiner, parts
from cfjax.processing.bounds import Processing
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.simulation.return_checks import ArrayOf
from cfjax.simulation.scheme import Caller, Scheme
from cfjax.simulation.stages import locality


def build(scheme: Scheme, network: Network, caller: Caller) -> Processing:
    """Return the scheme's processing.

    A combiner is `function(network, g_hat, eta)`, and a precoder `function(network, g_hat)`.
    """
    stage = scheme.processing
    facts = uplink_of(network).facts
    if scheme.form == "factory":
        return stage.function(**stage.options).under(facts)
    if scheme.form == "distributed":
        locality.require_local(stage, network, caller)

    def combiner(uplink: Uplink, eta: Array) -> Callable[[Draw], Parts]:
        seen: Network = uplink
        etas = [eta]
        if isinstance(network, Downlink):
            seen = dataclasses.replace(network, uplink=uplink)
            etas = []
        expected = ArrayOf("its vectors", [uplink.beta.shape], uplink.pilots.dtype)
        if stage.traits.on_host:
            table = caller.call_for_each_draw(stage, expected, seen, *etas)
            return lambda draw: parts(uplink, table[draw.number])

        def vectors(draw: Draw) -> Parts:
            now = (x if x.ndim == 1 else x[draw.number] for x in etas)
            return parts(uplink, caller.call(stage, expected, seen, draw.g_hat, *now))

        return vectors

    return from_vectors(scheme, combiner, isinstance(network, Downlink)).under(facts)


def from_vectors(scheme: Scheme, combiner: Combiner, downlink: bool) -> Processing:
    """Return the processing that uses a function's vectors in the scheme's form."""
    if scheme.form == "centralized":
        return precoding.from_centralized(combiner) if downlink else from_combiner(combiner)
    average = functools.partial(local_moments.of_any, combiner)
    if downlink:
        return precoding.from_local(combiner, average)
    return distributed.from_local(combiner, average, scheme.decoding or "optimal")
