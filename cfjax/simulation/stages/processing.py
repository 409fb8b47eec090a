"""The processing stage, which builds a scheme's uplink combiners or downlink precoders.

It is the first stage of `scheme_pipeline`. Its result is a `Processing`: the functions that compute
the rates and SINR coefficients under each bound. A factory returns one directly. A function that
returns only one draw's combining or precoding vectors, such as a user's, is wrapped in one here.

Terms used here, with the modules that explain them:

- Facts: the statistical properties of a channel that a formula may rely on
  (`cfjax.network.fading.facts`).
- On the host: as plain Python, between compiled programs (`cfjax.simulation.user_code.host`).
"""

import dataclasses
import functools
from collections.abc import Callable

from jaxtyping import Array

from cfjax.numerics.shapes import Parts
from cfjax.processing import distributed, local_moments, precoding
from cfjax.processing.any_combiner import Combiner, from_combiner, to_parts
from cfjax.processing.bounds import Processing
from cfjax.processing.data.draws import Draw
from cfjax.processing.data.networks import Downlink, Network, Uplink, uplink_of
from cfjax.simulation.return_checks import ExpectedArray
from cfjax.simulation.scheme import Caller, Scheme
from cfjax.simulation.stages import hardware, locality


def build_processing(scheme: Scheme, network: Network, caller: Caller) -> Processing:
    """Return the scheme's processing, without the formulas that do not hold for this network.

    Unless the scheme's function is a factory, it is a combiner, `function(network, g_hat, eta)`, or
    a precoder, `function(network, g_hat)`. Either returns one draw's vectors, [M·N, K].
    """
    uplink = uplink_of(network)
    processing = _for_ideal_devices(scheme, network, caller).restricted_to(uplink.facts)
    return hardware.adapt_processing(processing, uplink.impairments, scheme.uses_coefficients)


def _for_ideal_devices(scheme: Scheme, network: Network, caller: Caller) -> Processing:
    stage = scheme.processing
    if scheme.form == "factory":
        return stage.function(**stage.options)
    if scheme.form == "distributed":
        locality.require_local(stage, network, caller)

    def combiner(uplink: Uplink, eta: Array) -> Callable[[Draw], Parts]:
        # A precoder receives the downlink network, and no powers.
        network_argument: Network = uplink
        etas = [eta]
        if isinstance(network, Downlink):
            network_argument = dataclasses.replace(network, uplink=uplink)
            etas = []
        expected = ExpectedArray("its vectors", [uplink.beta.shape], uplink.pilots.dtype)
        if stage.traits.on_host:
            all_vectors = caller.call_for_each_draw(stage, expected, network_argument, *etas)
            return lambda draw: to_parts(uplink, all_vectors[draw.number])

        def vectors(draw: Draw) -> Parts:
            draw_etas = (powers if powers.ndim == 1 else powers[draw.number] for powers in etas)
            return to_parts(
                uplink, caller.call(stage, expected, network_argument, draw.g_hat, *draw_etas)
            )

        return vectors

    return wrap_vectors(scheme, combiner, isinstance(network, Downlink))


def wrap_vectors(scheme: Scheme, combiner: Combiner, downlink: bool) -> Processing:
    """Return the centralized or distributed processing that uses the vectors of `combiner`.

    `scheme.form` says which of the two it is. If `downlink` is set, the vectors are precoders.
    """
    if scheme.form == "centralized":
        return precoding.from_centralized(combiner) if downlink else from_combiner(combiner)
    compute_moments = functools.partial(local_moments.sampled_moments, combiner)
    if downlink:
        return precoding.from_local(combiner, compute_moments)
    return distributed.from_local(combiner, compute_moments, scheme.decoding or "optimal")
