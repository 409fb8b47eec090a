"""The large-scale models of 3GPP TR 38.901, for devices outdoors or in the AP's own hall.

d is the distance in three dimensions and δ the horizontal one, in metres; f is in GHz; a and h are
the heights of the AP and the device.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cfjax.numerics.elementwise import at_least, at_most
from cfjax.numerics.shapes import Links, Number
from cfjax.settings import Propagation


class Law(NamedTuple):
    """A loss in dB: constant + by_distance lg d + by_carrier lg f − by_height (h − 1.5)."""

    constant: float
    by_distance: float
    by_carrier: float
    by_height: float = 0.0


class Model(NamedTuple):
    """Each pair is with a line of sight, and without."""

    with_sight: Law
    without: tuple[Law, ...]  # the largest counts, and at least that with one
    shadowing_db: tuple[float, float]
    correlation_m: tuple[float, float]  # of the shadowing: where it has fallen to 1/e
    factor_db: tuple[float, float]  # the mean and the standard deviation of κ
    reach_m: tuple[float, float]  # the distances for which it holds
    breakpoint: float = 0.0  # the weight of lg w in the loss beyond one


_HALL = Law(31.84, 21.5, 19)
_SPARSE_LOW = Law(33, 25.5, 20)


def _factory(shadowing_db: float, *without: Law) -> Model:
    return Model(_HALL, without, (4.3, shadowing_db), (10, 10), (7, 8), (1, 600))


MODELS = {
    "3gpp_umi": Model(
        Law(32.4, 21, 20),
        (Law(22.4, 35.3, 21.3, 0.3),),
        (4, 7.82),
        (10, 13),
        (9, 5),
        (10, 5000),
        9.5,
    ),
    "3gpp_uma": Model(
        Law(28, 22, 20), (Law(13.54, 39.08, 20, 0.6),), (4, 6), (37, 50), (9, 3.5), (10, 5000), 9
    ),
    "3gpp_office": Model(
        Law(32.4, 17.3, 20), (Law(17.3, 38.3, 24.9),), (3, 8.03), (10, 6), (7, 4), (1, 150)
    ),
    "3gpp_factory_sl": _factory(5.7, _SPARSE_LOW),
    "3gpp_factory_dl": _factory(7.2, Law(18.6, 35.7, 20), _SPARSE_LOW),
    "3gpp_factory_sh": _factory(5.9, Law(32.4, 23, 20)),
    "3gpp_factory_dh": _factory(4, Law(33.63, 21.9, 20)),
}


class Geometry(NamedTuple):
    """Of each link, in metres."""

    horizontal: Links  # δ
    ap_height: Array  # a, [M, 1]
    device_height: Array  # h, [K]

    @property
    def squared_distance(self) -> Links:
        """d²."""
        return self.horizontal**2 + (self.ap_height - self.device_height) ** 2


def losses_db(name: str, links: Geometry, carrier_mhz: Number) -> tuple[Links, Links]:
    """Return the loss with a line of sight, and without. Under 1 m it is that at 1 m.

    Outdoors, the first has the slope 40 lg d beyond b = 4 (a − 1)(h − 1) f / 0.3, and is lowered
    there by a multiple of lg w, with w = b² + (a − h)².
    """
    model = MODELS[name]
    delta, a, h = links
    f = carrier_mhz / 1000
    lg_d = jnp.log10(at_least(links.squared_distance, 1)) / 2

    def loss(law: Law) -> Links:
        by_link = law.by_distance * lg_d - law.by_height * (h - 1.5)
        return law.constant + law.by_carrier * jnp.log10(f) + by_link

    with_sight = loss(model.with_sight)
    if model.breakpoint:
        b = 4 * at_least(a - 1, 0) * at_least(h - 1, 0) * f / 0.3
        lg_w = jnp.log10(at_least(b**2 + (a - h) ** 2, 1))
        beyond = loss(model.with_sight._replace(by_distance=40)) - model.breakpoint * lg_w
        with_sight = jnp.where(delta > b, beyond, with_sight)
    return with_sight, functools.reduce(at_least, map(loss, model.without), with_sight)


def chance_of_sight(propagation: Propagation, links: Geometry) -> Links:
    """Return the probability that each link has a line of sight."""
    name = propagation.model
    delta, a, h = links
    if name in ("3gpp_umi", "3gpp_uma"):
        near = 18 / at_least(delta, 18)
        return near + (1 - near) * jnp.exp(-delta / (36 if name == "3gpp_umi" else 63))
    if name == "3gpp_office":  # the mixed one, of rooms and open space
        within = jnp.exp(-at_least(delta - 1.2, 0) / 4.7)
        return jnp.where(delta < 6.5, within, 0.32 * jnp.exp(-(delta - 6.5) / 32.6))
    size, density, height = map(
        propagation.value, ("clutter_m", "clutter_density", "clutter_height_m")
    )
    blocked = -delta * jnp.log1p(-density) / size
    if name.endswith("h"):  # only the part of the way that is below the clutter's top counts
        low = at_most(a, h)
        high = at_least(a, h)
        blocked *= jnp.clip((height - low) / at_least(high - low, 1e-9), 0, 1)
    return jnp.exp(-blocked)


def half_distance_m(correlation_m: float) -> float:
    """Return where a correlation of e^(−distance / correlation_m) is ½."""
    return correlation_m * math.log(2)
