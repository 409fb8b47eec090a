"""The path loss, shadowing and line-of-sight probability of 3GPP TR 38.901.

The scenarios are urban micro (UMi), urban macro (UMa), indoor office and indoor factory. A factory
has sparse or dense clutter (s, d) and low or high APs (l, h). Devices are outdoors or in the same
hall as the AP, so there is no penetration loss. Each link either has a line of sight (LOS) or does
not (NLOS).

In the formulas, d is the distance in three dimensions and δ the horizontal distance, a is the AP's
height and h the device's, all in metres. f is the carrier in GHz, and lg is log10.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics.elementwise import at_least, at_most
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import Propagation


class PathLossLaw(NamedTuple):
    """A path loss in dB: constant + by_distance lg d + by_carrier lg f − by_height (h − 1.5)."""

    constant: float
    by_distance: float
    by_carrier: float
    by_height: float = 0.0


class Model(NamedTuple):
    """The parameters of one scenario."""

    los: PathLossLaw  # the LOS loss
    nlos: tuple[PathLossLaw, ...]  # the NLOS loss is the largest of these and the LOS loss
    shadowing_db: tuple[float, float]  # the shadowing's standard deviation, for LOS and NLOS
    correlation_m: tuple[float, float]  # where its correlation falls to 1/e, for LOS and NLOS
    rician_factor_db: tuple[
        float, float
    ]  # the mean and the standard deviation of the Rician factor κ
    valid_range_m: tuple[
        float, float
    ]  # the shortest and longest distance for which the model holds
    breakpoint_weight: float = 0.0  # the weight of lg w in `losses_db`; 0 if there is no breakpoint


_FACTORY_LOS = PathLossLaw(31.84, 21.5, 19)
_FACTORY_SPARSE_LOW_NLOS = PathLossLaw(33, 25.5, 20)


def _factory_model(nlos_shadowing_db: float, *nlos_laws: PathLossLaw) -> Model:
    return Model(_FACTORY_LOS, nlos_laws, (4.3, nlos_shadowing_db), (10, 10), (7, 8), (1, 600))


MODELS = {
    "3gpp_umi": Model(
        PathLossLaw(32.4, 21, 20),
        (PathLossLaw(22.4, 35.3, 21.3, 0.3),),
        (4, 7.82),
        (10, 13),
        (9, 5),
        (10, 5000),
        9.5,
    ),
    "3gpp_uma": Model(
        PathLossLaw(28, 22, 20),
        (PathLossLaw(13.54, 39.08, 20, 0.6),),
        (4, 6),
        (37, 50),
        (9, 3.5),
        (10, 5000),
        9,
    ),
    "3gpp_office": Model(
        PathLossLaw(32.4, 17.3, 20),
        (PathLossLaw(17.3, 38.3, 24.9),),
        (3, 8.03),
        (10, 6),
        (7, 4),
        (1, 150),
    ),
    "3gpp_factory_sl": _factory_model(5.7, _FACTORY_SPARSE_LOW_NLOS),
    "3gpp_factory_dl": _factory_model(7.2, PathLossLaw(18.6, 35.7, 20), _FACTORY_SPARSE_LOW_NLOS),
    "3gpp_factory_sh": _factory_model(5.9, PathLossLaw(32.4, 23, 20)),
    "3gpp_factory_dh": _factory_model(4, PathLossLaw(33.63, 21.9, 20)),
}


class Geometry(NamedTuple):
    """The horizontal distance and the antenna heights of each link, in metres."""

    horizontal: Links  # δ
    ap_height: Array  # a, [M, 1]
    device_height: Array  # h, [K]

    @property
    def squared_distance(self) -> Links:
        """The squared distance d² in three dimensions."""
        return self.horizontal**2 + (self.ap_height - self.device_height) ** 2


def losses_db(name: str, geometry: Geometry, carrier_mhz: Number) -> tuple[Links, Links]:
    """Return the LOS and the NLOS path loss in dB, for the scenario `MODELS[name]`.

    A distance under 1 m counts as 1 m. Outdoors, beyond the breakpoint distance
    b = 4 (a − 1)(h − 1) f / 0.3, the LOS loss has the slope 40 lg d, and `Model.breakpoint_weight`
    × lg w is subtracted from it, where w = b² + (a − h)².
    """
    model = MODELS[name]
    delta, a, h = geometry
    f = carrier_mhz / 1000
    lg_d = jnp.log10(at_least(geometry.squared_distance, 1)) / 2

    def loss(law: PathLossLaw) -> Links:
        by_link = law.by_distance * lg_d - law.by_height * (h - 1.5)
        return law.constant + law.by_carrier * jnp.log10(f) + by_link

    los_loss = loss(model.los)
    if model.breakpoint_weight:
        b = 4 * at_least(a - 1, 0) * at_least(h - 1, 0) * f / 0.3
        lg_w = jnp.log10(at_least(b**2 + (a - h) ** 2, 1))
        past_breakpoint = loss(model.los._replace(by_distance=40)) - model.breakpoint_weight * lg_w
        los_loss = jnp.where(delta > b, past_breakpoint, los_loss)
    return los_loss, functools.reduce(at_least, map(loss, model.nlos), los_loss)


def los_probability(propagation: Propagation, geometry: Geometry) -> Links:
    """Return the probability that each link has a line of sight."""
    name = propagation.model
    delta, a, h = geometry
    if name in ("3gpp_umi", "3gpp_uma"):
        near_term = 18 / at_least(delta, 18)
        return near_term + (1 - near_term) * jnp.exp(-delta / (36 if name == "3gpp_umi" else 63))
    if name == "3gpp_office":  # the "mixed office" variant, with rooms and open space
        short_range = jnp.exp(-at_least(delta - 1.2, 0) / 4.7)
        return jnp.where(delta < 6.5, short_range, 0.32 * jnp.exp(-(delta - 6.5) / 32.6))
    clutter_size, clutter_density, clutter_height = map(
        propagation.value, ("clutter_m", "clutter_density", "clutter_height_m")
    )
    blockage_exponent = -delta * jnp.log1p(-clutter_density) / clutter_size
    if name.endswith("h"):  # with high APs, only the path below the clutter's top can be blocked
        lower_end = at_most(a, h)
        upper_end = at_least(a, h)
        blockage_exponent *= jnp.clip(
            (clutter_height - lower_end) / at_least(upper_end - lower_end, 1e-9), 0, 1
        )
    return jnp.exp(-blockage_exponent)


def half_distance_m(correlation_m: float) -> float:
    """Return the distance at which the correlation e^(−distance / correlation_m) falls to ½.

    This converts the correlation distance of TR 38.901 to the setting `decorrelation_m`.
    """
    return correlation_m * math.log(2)
