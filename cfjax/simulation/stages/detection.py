"""Detection: from a draw's received pilots to the devices that the receiver takes."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cfjax.estimation.pilot_phase import AnyPilots
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.elementwise import complex_of
from cfjax.numerics.shapes import Channels, DeviceMask, Integer, Number
from cfjax.processing.access.covariance_detector import covariance_ml
from cfjax.processing.access.detection import Detection, Received, detect, genie
from cfjax.processing.data.detected_devices import Access
from cfjax.processing.data.networks import Uplink
from cfjax.processing.data.site import Site
from cfjax.processing.data.traits import on_host
from cfjax.settings import Settings
from cfjax.settings.access import THRESHOLDS
from cfjax.simulation.return_checks import DetectionOf, as_numpy
from cfjax.simulation.scheme import Caller, Stage
from cfjax.simulation.stages.population import Places
from cfjax.status import Status

_SUREST = 1 - 1e-6  # the prior where everyone is active


def sent(network: Uplink, number: Integer) -> tuple[Channels, Received]:
    """Return that draw's true channels, and the received pilots from which its ĝ is estimated."""
    phase = AnyPilots(network.beta[:: network.antennas], network.pilots, network.rho_p)
    g, y = phase.signals(network.draws.key, network.antennas, number * network.antennas)
    return g.reshape(network.beta.shape), y.reshape(len(network.beta), -1)


def detected(
    network: Uplink, everyone: Site, active: Places, rule: Stage | None, s: Settings, caller: Caller
) -> Uplink:
    """Return the network with whom each draw detects. `rule` is a user's detector."""
    assert everyone.pilots is not None
    count = len(everyone.devices)
    real = network.beta.dtype
    prior = min(s.K / count, _SUREST) if s.access.prior is None else s.access.prior
    slots = min(s.access.most_detected or 3 * s.K // 2 + 4, count)
    truth = jnp.zeros(count, bool).at[active].set(True)
    numbers = jnp.arange(s.draws)
    model = everyone.beta.astype(real), everyone.pilots.astype(complex_of(real)), network.rho_p
    own = _users(rule, network, everyone, prior, caller) if rule else None

    def one(number: Integer) -> tuple[Array, Integer, dict[str, Array], Any]:
        y = sent(network, number)[1]
        bound = genie(y, *model, prior, truth.astype(real))
        found = {
            "ep": lambda: detect(y, *model, prior),
            "covariance_ml": lambda: covariance_ml(y, *model),
            "genie": lambda: bound,
            "perfect": lambda: DetectionOf((count,), real).check(truth),
        }.get(s.access.detector, lambda: own and own(number, y))()
        assert found
        wanted = found.probability > 0.5
        best = jax.lax.top_k(jnp.where(wanted, found.log_ratio, -jnp.inf), slots)[1]
        taken = jnp.zeros(count, bool).at[best].set(wanted[best])
        status = jnp.where(
            (found.status == 0) & (taken != wanted).any(), Status.UNSETTLED, found.status
        )
        errors = _errors(taken, truth, active) | {
            f"genie_{name}": x
            for name, x in _errors(bound.probability > 0.5, truth, active).items()
        }
        above = jnp.stack([found.log_ratio, bound.log_ratio])[:, None] > THRESHOLDS[:, None]
        errors |= {f"roc_{name}": x for name, x in _errors(above, truth, active).items()}
        errors["roc_missed"] = errors["roc_missed"].mean(-1)
        odd = ~((found.probability >= 0) & (found.probability <= 1)).all() & (found.status == 0)
        return jnp.where(wanted[best], best, -1), status, errors, odd

    places, status, errors, odd = map_rows(one, numbers)
    if rule:
        fault = f"{rule.title} returned NaN, or a number outside 0 to 1,"
        caller.refuse_if(odd.any(), fault, "Return each device's probability of being active.")
    record = {name: x.mean(0).astype(real) for name, x in errors.items()}
    broken = (status == Status.NOT_FINITE).any()
    worst = jnp.where(broken, Status.NOT_FINITE, status.max()).astype(jnp.int8)
    return dataclasses.replace(network, access=Access(everyone, active, places, worst, record))


def _errors(decided: Array, truth: DeviceMask, active: Places) -> dict[str, Array]:
    """Whether each active device is missed, and the share of the idle ones that is taken."""
    idle = max(len(truth) - len(active), 1)
    return {
        "missed": (~decided[..., active]).astype(float),
        "false_alarms": (decided & ~truth).sum(-1) / idle,
    }


def _users(
    rule: Stage, network: Uplink, everyone: Site, prior: Number, caller: Caller
) -> Callable[[Integer, Received], Detection]:
    """Return the function from a draw's number and its y to the user's answer."""
    expected = DetectionOf(everyone.devices.shape, network.beta.dtype)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(everyone.key, jnp.arange(network.draws.count))
    if not rule.traits.on_host:
        function = caller.callable(rule, expected, everyone, sent(network, jnp.int32(0))[1], prior)
        return lambda i, y: function(dataclasses.replace(everyone, key=keys[i]), y, prior)

    @on_host
    def each(site: Site, keys: Any, signals: Any, prior: float, **options: Any) -> Detection:
        answers = [
            rule.function(dataclasses.replace(site, key=key), y, prior, **options)
            for key, y in zip(keys, signals, strict=True)
        ]
        checked = (expected.check(as_numpy(answer)) for answer in answers)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *checked)

    signals = map_rows(lambda i: sent(network, i)[1], jnp.arange(network.draws.count))
    stacked = expected._replace(shape=(len(signals), *expected.shape))
    table = caller.call(
        rule._replace(function=each), stacked, everyone, keys, signals, jnp.asarray(prior)
    )
    return lambda i, _: jax.tree.map(lambda leaf: jnp.asarray(leaf)[i], table)
