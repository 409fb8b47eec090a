"""The evaluation stage, which computes a scheme's rates once its powers are chosen.

The rate bounds differ in what the decoder knows: the channel estimates (the standard bound), only
the mean of its effective channel (the hardening or use-and-then-forget bound), or the true channels
(the genie-aided rate).

`choose_formula` gives each scheme a `Formula` when the run is set up. For each network, the module
`scheme_pipeline` then acts on it:

- DIRECT: `compute_direct_rates` calls `Processing.rates`. In the uplink that is the standard bound
  or an approximation of it. In the downlink it is a faster form of the hardening bound.
- HARDENING: `compute_hardening_rates` gives the hardening bound from the SINR coefficients.
- GENIE: `compute_genie_rates` gives the genie-aided rate.
- RULE: the power rule has already returned the SINRs, so nothing is computed here.
- AFTER_DETECTION: under grant-free access, the module `grant_free` computes the rates.

Powers that were optimised on the SINR coefficients, as by `mmse+max_min`, are evaluated on the
hardening bound, with the combiners fixed as they are at full power. That is the problem which the
optimiser solved. With `uplink.bound=standard`, the combiners are instead designed for those powers.

The "halves" are the first and the second half of the fading draws. Comparing their results measures
the sampling error; see the module `cfjax.processing.data.draws`.
"""

import functools
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from cfjax.errors import InputError
from cfjax.numerics.blocks import CACHE_BYTES, map_rows
from cfjax.numerics.elementwise import safe_divide
from cfjax.numerics.shapes import Scalar
from cfjax.processing.bounds import HardeningBound, Processing, at_powers
from cfjax.processing.data.answers import Rates
from cfjax.processing.data.networks import Downlink, Network, Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Evaluation, Formula, Scheme
from cfjax.simulation.stages import reliability
from cfjax.simulation.stages.power_control import Powers


def choose_formula(
    scheme: Scheme, processing: Processing, settings: Settings, is_full_power: bool = False
) -> Evaluation:
    """Decide how a scheme is evaluated. This is called when the scheme is set up, before any trace.

    Args:
        scheme: its `evaluation` field is not read.
        processing: what the scheme's processing offers on this run's channel.
        settings: the run's settings.
        is_full_power: the rule gives every device η = 1. The SINR coefficients are computed at
            η = 1, so this rule can share them with the other rules.
    """
    evaluation = _choose_rate_formula(scheme, processing, settings, is_full_power)
    method, obstacle = reliability.choose_method(scheme, evaluation, processing, settings)
    return evaluation._replace(packet_method=method, packet_obstacle=obstacle)


def _choose_rate_formula(
    scheme: Scheme, processing: Processing, settings: Settings, is_full_power: bool
) -> Evaluation:
    if settings.access.population:
        is_genie = settings.receiver_is_mismatched or scheme.bound == "genie"
        return Evaluation(
            Formula.AFTER_DETECTION, "genie" if is_genie else "standard", keeps_processing=False
        )
    if (bound := scheme.power.traits.returns_bound) and not scheme.power.custom:
        return Evaluation(Formula.RULE, bound, keeps_processing=False)

    keeps_processing = scheme.uses_coefficients or (is_full_power and settings.link == "uplink")
    keeps_processing &= not scheme.power.traits.redesigns
    if scheme.bound == "genie":
        return Evaluation(Formula.GENIE, "genie", keeps_processing)
    if scheme.bound is None:
        # Powers that were optimised on the SINR coefficients are also evaluated with them, so that
        # the optimality gap which the rule reports stays valid.
        wants_direct = not scheme.uses_coefficients
    else:
        # In the downlink, `processing.rates` is a faster form of the hardening bound.
        wants_direct = scheme.bound == "standard" or settings.link == "downlink"
    if processing.rates is None or not wants_direct:
        return Evaluation(Formula.HARDENING, "hardening", keeps_processing)
    if processing.approximate:
        return Evaluation(Formula.DIRECT, "approximation", keeps_processing=False)
    bound = "standard" if settings.link == "uplink" else "hardening"
    return Evaluation(Formula.DIRECT, scheme.power.traits.returns_bound or bound, False)


def compute_direct_rates(
    processing: Processing, network: Network, etas: list[Array]
) -> list[Rates]:
    """Return the rates that `processing.rates` gives for several schemes with this processing.

    `etas` holds the powers of each scheme, which must all have the same shape.
    """
    assert processing.rates
    _check_per_draw_powers(processing.accepts_per_draw_powers, network, etas[0])
    rates_at = functools.partial(processing.rates, network)
    if len(etas) == 1:
        return [rates_at(etas[0])]
    # Both branches compile the processing only once. Under vmap, downlink schemes also share one
    # pass over the APs' covariances.
    stacked_etas = jnp.stack(etas)
    if isinstance(network, Uplink):
        rates = map_rows(rates_at, stacked_etas, _schemes_per_block(network))
    else:
        rates = jax.vmap(rates_at)(stacked_etas)
    return [jax.tree.map(lambda leaf, i=i: leaf[i], rates) for i in range(len(etas))]


def _schemes_per_block(network: Uplink) -> int:
    """Return how many schemes can be evaluated on a draw together, within a CPU's cache."""
    if network.correlated or not network.all_serve:
        return 1
    total_antennas, K = network.beta.shape
    return CACHE_BYTES // (max(total_antennas, 4 * K) * K * network.pilots.dtype.itemsize)


def compute_hardening_rates(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    get_hardening: Callable[[], HardeningBound],
    powers: Powers,
) -> Rates:
    """Return the scheme's rates under the hardening bound.

    `get_hardening()` returns the bound's SINR coefficients at full power. An uplink scheme that
    redesigns its combiners for the chosen powers cannot use those, and computes new ones.
    """
    eta = jnp.asarray(powers.outcome.eta)
    keeps_processing = scheme.evaluation.keeps_processing
    _check_per_draw_powers(False, network, eta)
    if not isinstance(network, Uplink):
        bound = get_hardening() if keeps_processing else get_hardening().with_complex_gains()
        if not processing.power_per_device:
            return _rates_with_refits(bound, eta, powers.eta_by_half, network.gamma)
        rates = _rates_with_refits(bound, eta, powers.eta_by_half, 1)
        return rates._replace(peak_ap_power=_peak_ap_power(bound, eta, network))
    if keeps_processing or powers.design is not None:
        return _rates_with_refits(get_hardening(), eta, powers.eta_by_half, 1)
    assert processing.hardening
    return processing.hardening(at_powers(network, eta)).rates(jnp.ones_like(eta))


def compute_genie_rates(
    scheme: Scheme,
    network: Network,
    processing: Processing,
    get_hardening: Callable[[], HardeningBound],
    powers: Powers,
) -> Rates:
    """Return the scheme's rates with a decoder that knows the true channels.

    `get_hardening()` is called only in the downlink, for the norms that normalise the precoders.
    """
    assert processing.genie
    eta = jnp.asarray(powers.outcome.eta)
    _check_per_draw_powers(processing.accepts_per_draw_powers, network, eta)
    if not isinstance(network, Uplink):
        norms = get_hardening().norms if processing.hardening else None
        return processing.genie(network, powers.link_power, norms)
    design_eta = jnp.ones_like(eta) if scheme.evaluation.keeps_processing else eta
    return processing.genie(network, eta, design_eta)


def _peak_ap_power(bound: HardeningBound, eta: Array, network: Downlink) -> Scalar | None:
    """Estimate the busiest AP's power over its limit, on draws that did not choose the powers η.

    With one power per device, each AP's share of it is a mean over the draws. Fresh draws measure
    those shares again. Otherwise each half of the draws stands in for fresh ones: its shares differ
    from those of all draws by as much as these differ from the true ones.
    """
    # Under non-coherent transmission the shares follow from the gains, and are exact.
    if bound.half_norms is None or network.uplink.impairments.split_exponent is not None:
        return None
    is_fresh = network.uplink.design_draws is not None
    norms = cast(Array, bound.norms)[None] if is_fresh else bound.half_norms
    return (safe_divide(norms, norms.sum(1, keepdims=True)) @ eta).max(1).mean()


def _rates_with_refits(
    bound: HardeningBound, eta: Array, eta_by_half: Array | None, scale: ArrayLike
) -> Rates:
    """Return the bound's rates at η, and those at the powers fitted to each half of the draws.

    Each half's powers are evaluated on that same half (`refitted`) and on the other (`crossed`).
    `scale` converts η to the powers that the SINR coefficients take.
    """
    rates = bound.rates(eta * scale)
    if eta_by_half is None:
        return rates
    refitted, crossed = (
        bound.rates_by_half(etas * scale) for etas in (eta_by_half, eta_by_half[::-1])
    )
    return rates._replace(in_sample_halves=refitted, held_out_halves=crossed)


def _check_per_draw_powers(are_allowed: bool, network: Network, eta: Array) -> None:
    """Raise `InputError` if uplink powers change from draw to draw, unless that is allowed."""
    if isinstance(network, Uplink) and eta.ndim == 2 and not are_allowed:
        raise InputError(
            "its powers change from draw to draw, but its rates are computed from channel "
            f"statistics alone. Return one power per device, shape [{eta.shape[1]}]."
        )
