"""The processing: a built-in one, or one made from a combiner."""

from collections.abc import Callable

from jaxtyping import Array

from cfjax.interface.draws import Draw
from cfjax.interface.markers import mark
from cfjax.interface.networks import Uplink
from cfjax.numerics.shapes import Channels, PerDevice
from cfjax.processing.combiner import from_combiner
from cfjax.processing.interface import Processing
from cfjax.stages.choices import Caller, Scheme
from cfjax.stages.expectations import ArrayOf


def build(scheme: Scheme, caller: Caller) -> Processing:
    """Return the scheme's processing. A combiner is `function(network, g_hat, eta)`."""
    stage = scheme.processing
    if not scheme.from_combiner:
        return stage.function(**stage.options)

    def combiner(network: Uplink, eta: Array) -> Callable[[Draw, PerDevice], Channels]:
        expected = ArrayOf("its vectors", [network.beta.shape], network.pilots.dtype)
        if mark(stage.function, "runs_on_host"):
            vectors = caller.call_for_each_draw(stage, expected, network, eta)
            return lambda draw, _: vectors[draw.number]
        return lambda draw, eta: caller.call(stage, expected, network, draw.g_hat, eta)

    return from_combiner(combiner)
