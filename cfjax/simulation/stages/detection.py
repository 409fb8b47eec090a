"""The activity detection stage, which runs last in a grant-free network's pipeline.

Only K devices of a larger population are active. In each draw the APs receive

    y = √(τρ_p) g Ψᵀ + w,    [M·N, τ], with noise of power 1,

where g and Ψ hold the channels and pilots of the active devices. From y, a detector computes each
device's probability of being active. The receiver accepts the devices whose probability is above ½,
up to a fixed number of slots. `grant_free` later estimates and combines for those devices.

A "host function" is a user's plain Python, which runs between compiled programs; see the module
`cfjax.simulation.user_code.host`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.estimation.pilot_phase import AnyPilots
from cfjax.estimation.pilot_signal import received_pilots
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import to_complex_dtype
from cfjax.numerics.random import complex_normal
from cfjax.numerics.random_streams import Stream
from cfjax.numerics.shapes import Channels, DeviceMask, Integer, Number
from cfjax.processing.access.covariance_detector import covariance_ml
from cfjax.processing.access.detection import Detection, Received, detect, genie
from cfjax.processing.data.detected_devices import Access
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.site import Site
from cfjax.processing.data.traits import on_host
from cfjax.settings import Settings
from cfjax.settings.access import THRESHOLDS
from cfjax.simulation.return_checks import ExpectedDetection, as_numpy
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages.population import DeviceIndices
from cfjax.status import Status

_MAX_PRIOR = 1 - 1e-6  # the prior probability of activity when the whole population is active


def send_pilots(network: Uplink, draw_number: Integer) -> tuple[Channels, Received]:
    """Return one draw's true channels g, [M·N, K], and its received pilot signal y, [M·N, τ].

    In i.i.d. Rayleigh fading, the network's estimates ĝ of that draw are computed from this same y.
    """
    channel, key = network.channel, network.draws.key
    if channel.correlation is not None or channel.line_of_sight is not None:
        real_dtype = network.beta.dtype
        g = channel.draw(key, 1, draw_number, real_dtype)[0]
        shape = len(g), 1, len(network.pilots)
        noise = complex_normal(Stream.PILOT_NOISE.subkey(key), shape, real_dtype, draw_number)
        return g, received_pilots(g, network.pilots, network.pilot_snr, noise[:, 0])
    pilot_phase = AnyPilots(network.beta[:: network.antennas], network.pilots, network.pilot_snr)
    g, y = pilot_phase.channels_and_received_pilots(
        network.draws.key, network.antennas, draw_number * network.antennas
    )
    return g.reshape(network.beta.shape), y.reshape(len(network.beta), -1)


def detect_devices(
    network: Uplink,
    population_site: Site,
    active: DeviceIndices,
    detector: Stage | None,
    settings: Settings,
    caller: Caller,
) -> Uplink:
    """Run the activity detector in every draw.

    Args:
        network: the uplink of the K active devices.
        population_site: the gains and pilots of all devices that may be active.
        active: the indices of the active devices in the population, [K].
        detector: a user's detector, or None for the built-in one that `access.detector` names.
        settings: the run's settings.
        caller: calls the user's detector.

    Returns:
        The network with its `access` field set. That holds the devices that each draw detects, and
        the mean error rates of the detector and of a genie, which tests each device while knowing
        which of the others are active.
    """
    assert population_site.pilots is not None
    population = len(population_site.devices)
    real_dtype = network.beta.dtype
    prior = (
        min(settings.K / population, _MAX_PRIOR)
        if settings.access.prior is None
        else settings.access.prior
    )
    slots = min(settings.access.most_detected or 3 * settings.K // 2 + 4, population)
    is_active = jnp.zeros(population, bool).at[active].set(True)
    draw_numbers = jnp.arange(settings.draws)
    signal_model = (
        population_site.beta.astype(real_dtype),
        population_site.pilots.astype(to_complex_dtype(real_dtype)),
        jnp.asarray(population_site.pilot_snr, real_dtype),
    )
    user_detector = (
        _wrap_user_detector(detector, network, population_site, prior, caller) if detector else None
    )

    def detect_in_draw(draw_number: Integer) -> tuple[Array, Integer, dict[str, Array], Any]:
        y = send_pilots(network, draw_number)[1]
        genie_detection = genie(y, *signal_model, prior, is_active.astype(real_dtype))
        detection = {
            "ep": lambda: detect(y, *signal_model, prior),
            "covariance_ml": lambda: covariance_ml(y, *signal_model),
            "genie": lambda: genie_detection,
            "perfect": lambda: ExpectedDetection((population,), real_dtype).check(is_active),
        }.get(settings.access.detector, lambda: user_detector and user_detector(draw_number, y))()
        assert detection
        # If more devices are declared active than there are slots, the likeliest are accepted.
        declared = detection.probability > 0.5
        likeliest = jax.lax.top_k(jnp.where(declared, detection.log_ratio, -jnp.inf), slots)[1]
        accepted = jnp.zeros(population, bool).at[likeliest].set(declared[likeliest])
        status = jnp.where(
            (detection.status == 0) & (accepted != declared).any(),
            Status.UNSETTLED,
            detection.status,
        )
        errors = _detection_errors(accepted, is_active, active) | {
            f"genie_{name}": value
            for name, value in _detection_errors(
                genie_detection.probability > 0.5, is_active, active
            ).items()
        }
        # The receiver operating characteristics (ROC) of the detector and of the genie.
        above_threshold = (
            jnp.stack([detection.log_ratio, genie_detection.log_ratio])[:, None]
            > THRESHOLDS[:, None]
        )
        errors |= {
            f"roc_{name}": value
            for name, value in _detection_errors(above_threshold, is_active, active).items()
        }
        errors["roc_missed"] = errors["roc_missed"].mean(-1)
        is_invalid = ~((detection.probability >= 0) & (detection.probability <= 1)).all() & (
            detection.status == 0
        )
        return jnp.where(declared[likeliest], likeliest, -1), status, errors, is_invalid

    detected_indices, status, errors, is_invalid = map_rows(detect_in_draw, draw_numbers)
    if detector:
        problem = f"{detector.title} returned NaN, or a number outside 0 to 1,"
        caller.refuse_if(
            is_invalid.any(), problem, "Return each device's probability of being active."
        )
    record = {name: per_draw.mean(0).astype(real_dtype) for name, per_draw in errors.items()}
    any_not_finite = (status == Status.NOT_FINITE).any()
    worst_status = jnp.where(any_not_finite, Status.NOT_FINITE, status.max()).astype(jnp.int8)
    return dataclasses.replace(
        network, access=Access(population_site, active, detected_indices, worst_status, record)
    )


def _detection_errors(
    decisions: Array, is_active: DeviceMask, active: DeviceIndices
) -> dict[str, Array]:
    """Return whether each active device is missed, and the fraction of idle ones that is accepted.

    `decisions` is [..., population], and is true for each device that is taken to be active.
    """
    idle_count = max(len(is_active) - len(active), 1)
    return {
        "missed": (~decisions[..., active]).astype(float),
        "false_alarms": (decisions & ~is_active).sum(-1) / idle_count,
    }


def _wrap_user_detector(
    detector: Stage, network: Uplink, population_site: Site, prior: Number, caller: Caller
) -> Callable[[Integer, Received], Detection]:
    """Return the user's detector as a function of a draw's number and its received pilots y.

    Each draw gets its own random key. A host function is run on all draws in advance, and the
    returned function looks up its results.
    """
    expected = ExpectedDetection(population_site.devices.shape, network.beta.dtype)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(
        population_site.key, jnp.arange(network.draws.count)
    )
    if not detector.traits.on_host:
        function = caller.make_callable(
            detector, expected, population_site, send_pilots(network, jnp.int32(0))[1], prior
        )
        return lambda draw_number, y: function(
            dataclasses.replace(population_site, key=keys[draw_number]), y, prior
        )

    @on_host
    def detect_in_all_draws(
        site: Site, keys: Any, signals: Any, prior: float, /, **options: Any
    ) -> Detection:
        results = [
            detector.function(dataclasses.replace(site, key=key), y, prior, **options)
            for key, y in zip(keys, signals, strict=True)
        ]
        detections = (expected.check(as_numpy(result)) for result in results)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *detections)

    signals = map_rows(
        lambda draw_number: send_pilots(network, draw_number)[1], jnp.arange(network.draws.count)
    )
    expected_stack = expected._replace(shape=(len(signals), *expected.shape))
    all_detections = caller.call(
        detector._replace(function=detect_in_all_draws),
        expected_stack,
        population_site,
        keys,
        signals,
        jnp.asarray(prior),
    )
    return lambda draw_number, _: jax.tree.map(
        lambda leaf: jnp.asarray(leaf)[draw_number], all_detections
    )
