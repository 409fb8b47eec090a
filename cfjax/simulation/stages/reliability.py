"""The reliability stage: each device's packet error with its standard error, and the availability.

The module `packets` averages the packet errors over the run's plain draws. Those seldom contain the
deep fades that lose packets. With `packet.target_error`, this stage therefore estimates the errors
again by importance sampling, for the schemes that the method covers. It then counts the devices
that meet the target.

"Facts" are the statistical properties of a channel that a formula may rely on; see the module
`cfjax.network.fading.facts`.
"""

import jax
import jax.numpy as jnp

from cfjax.errors import InputError
from cfjax.estimation.correlated import CorrelatedAntennas
from cfjax.network.fading import facts
from cfjax.network.fading.facts import Fact
from cfjax.numerics.elementwise import at_least, safe_divide
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import PerDevice
from cfjax.processing.access import importance_sampling
from cfjax.processing.access.availability import availability_range
from cfjax.processing.access.importance_sampling import ErrorEstimate
from cfjax.processing.access.tilted_draws import GaussianEstimates, Packet
from cfjax.processing.bounds import Processing
from cfjax.processing.data.networks import Uplink
from cfjax.settings import Settings
from cfjax.simulation.scheme import Evaluation, PacketMethod, Scheme
from cfjax.simulation.stages.recording import Record

# What ends the datasets' names for each measure of the error, in the order of `ErrorEstimate`.
_SUFFIXES = ("", "_normal")


def choose_method(
    scheme: Scheme, evaluation: Evaluation, processing: Processing, settings: Settings
) -> tuple[PacketMethod, str]:
    """Decide how a scheme's packet errors are computed, when the scheme is set up.

    Returns:
        The method, and a clause that says why the run's keys cannot get a better one. The clause is
        empty if the scheme gets all that the keys ask for.
    """
    if settings.packet.bits is None:
        return PacketMethod.NONE, ""
    if processing.combiner is None or scheme.power.traits.returns_bound == "hardening":
        return PacketMethod.NONE, "it has no centralized combiner"
    holds = facts.satisfied_by(settings, scheme.estimator_name)
    if Fact.INDEPENDENT_ERROR not in holds:
        missing = frozenset({Fact.INDEPENDENT_ERROR})
        cause, cure = facts.explain_missing(missing, settings, scheme.estimator_name)
        return (
            PacketMethod.NONE,
            f"a draw has no SINR under {cause} (it would have one with {cure})",
        )
    if settings.packet.target_error is None or not settings.packet.importance_sampling:
        return PacketMethod.PLAIN_DRAWS, ""

    if scheme.all_aps or not settings.clustered:
        holds |= {Fact.ALL_SERVE}
    obstacles = {
        "access.population is set": settings.access.population,
        "its combiner is not MMSE": not processing.is_mmse_under(holds),
        "its powers change from draw to draw": scheme.power.traits.per_draw,
        "its combiners stay as they are at full power, unless uplink.bound=standard": (
            scheme.uses_coefficients and evaluation.keeps_processing
        ),
    }
    for obstacle, applies in obstacles.items():
        if applies:
            return PacketMethod.PLAIN_DRAWS, obstacle
    return PacketMethod.IMPORTANCE_SAMPLING, ""


def importance_sample(network: Uplink, eta: PerDevice, settings: Settings) -> ErrorEstimate:
    """Return the packet errors of MMSE combining at the powers `eta`, by importance sampling.

    The estimator is designed again in float64, so the result does not depend on `precision`.
    """
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "importance sampling needs float64, but JAX is in 32-bit mode. Call "
            'jax.config.update("jax_enable_x64", True) first, or set '
            "packet.importance_sampling=false."
        )
    channel = network.channel
    estimator = CorrelatedAntennas.design(
        channel.scattered_covariance(),
        network.pilots.astype(complex),
        jnp.asarray(network.pilot_snr, float),
        network.orthogonal,
        "float64",
    )
    model = GaussianEstimates.from_estimator(
        estimator,
        None if channel.line_of_sight is None else channel.mean(),
        (network.rho_u * eta).astype(float),
        network.clusters,
        random_phases=channel.phase != "fixed",
        distinct_pilots=network.distinct_pilots,
    )
    assert settings.packet.bits is not None
    packet = Packet(settings.radio.coherence_symbols - settings.tau, settings.packet.bits)
    key = Stream.IMPORTANCE_SAMPLING.subkey(network.draws.key)
    return importance_sampling.estimate_errors(model, packet, key, network.draws.count)


def record_reliability(
    means: Record, estimate: ErrorEstimate | None, draws: int, settings: Settings
) -> Record:
    """Return `means` with the errors' standard errors and, if there is a target, the availability.

    Args:
        means: the means over the plain draws of `packets.compute_draw_errors`, and any other
            datasets. The mean squares among them are used up.
        estimate: the errors by importance sampling, which then replace the plain means.
    """
    record = dict(means)
    for index, suffix in enumerate(_SUFFIXES):
        name = f"packet_error{suffix}"
        if name not in record:
            continue
        real_dtype = record[name].dtype
        mean_square = jax.lax.stop_gradient(record.pop(f"{name}_mean_square"))
        if estimate is None:
            error = jax.lax.stop_gradient(record[name].astype(float))
            variance = at_least(mean_square - error**2, 0) / max(draws - 1, 1)
            log_error = jnp.log(error)
            relative_deviation = safe_divide(jnp.sqrt(variance), error) if draws > 1 else error**0
        else:
            log_error, relative_deviation = (array[:, index] for array in estimate)
            error = jnp.exp(log_error)
            record[name] = error.astype(real_dtype)
        record[f"{name}_sd"] = (error * relative_deviation).astype(real_dtype)
        if (target := settings.packet.target_error) is not None:
            lower, upper = availability_range(
                log_error, relative_deviation, target, draws, importance_sampled=bool(estimate)
            )
            record[f"availability{suffix}"] = lower.astype(real_dtype)
            record[f"availability{suffix}_upper"] = upper.astype(real_dtype)
    return record
