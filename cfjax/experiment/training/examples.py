"""Networks to learn from, their optimal AP powers, and a model's score on them."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax import metrics
from cfjax.network import positions
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.shapes import Scalar
from cfjax.power.downlink import max_min_control
from cfjax.settings import Settings, TrainSettings
from cfjax.simulation import network_pipeline
from cfjax.simulation.job import Variant
from cfjax.simulation.stages.site import NetworkKeys
from cfjax.simulation.user_code.calls import StageCaller

# The optimum is flat in the AP powers, so labels need a tighter gap than rates do.
_LABEL_GAP = 1e-6
_SCORE_GAP = 1e-5
LANES = 8


class Examples(NamedTuple):
    """Networks, with the solution of (42) for each."""

    beta: Float[Array, "networks M K"]
    gamma: Float[Array, "networks M K"]
    ap_power: Float[Array, "networks M"]
    rate: Float[Array, "networks"]
    status: Int[Array, "networks"]


def draw_examples(key: PRNGKeyArray, count: int, settings: TrainSettings) -> Examples:
    """Draw `count` networks with random pilots, taking the areas in turn."""
    t = settings
    sides = 1000 * jnp.sqrt(jnp.resize(jnp.array(t.areas_km2), (count,)))
    shared = {name: getattr(t, name) for name in ("M", "K", "tau", "wrap", "radio", "propagation")}

    def one(row: tuple[PRNGKeyArray, Any]) -> Examples:
        keys = NetworkKeys.from_key(row[0], key, jnp.uint32(0))
        side_m = row[1]
        s = Settings(link="downlink", side_m=side_m, schemes=[], **shared)
        # A run places its devices first. This order keeps each seed's model.
        aps, devices = jnp.split(positions(keys.positions, s.M + s.K, 1.0) * side_m, [s.M])
        variant = Variant("", s, assignment=None, clusters=None, schemes=[], plain_settings=s)
        places = {"ap_positions": aps, "device_positions": devices}
        network = network_pipeline.build_network(
            variant, keys, places, StageCaller([], warnings.warn), {}
        )[1]
        beta = network.beta
        gamma = network.gamma
        best = max_min_control.max_min(beta, gamma, s.radio.rho_d, tol=_LABEL_GAP)
        return Examples(beta, gamma, best.ap_power, metrics.rate(best.sinr.min()), best.status)

    return jax.jit(lambda rows: map_rows(one, rows))((jax.random.split(key, count), sides))


@jax.jit
def score(
    examples: Examples, ap_power: Float[Array, "networks M"], rho_d: float
) -> dict[str, Scalar]:
    """Compare AP powers, followed by (43), with the optimum. Rates are by (38)."""

    def solve(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        result = max_min_control.max_min_fixed_power(*row, rho_d, tol=_SCORE_GAP)
        return metrics.rate(result.sinr.min()), result.status

    rate, status = map_rows(solve, (examples.beta, examples.gamma, ap_power), LANES)
    return {
        "power_rmse": jnp.sqrt(jnp.mean((ap_power - examples.ap_power) ** 2)),
        "median_share": jnp.median(rate) / jnp.median(examples.rate),
        "likely_share": jnp.quantile(rate, 0.05) / jnp.quantile(examples.rate, 0.05),
        "mean_power": ap_power.mean(),
        "not_converged": (status != 0).sum(dtype=rate.dtype),
    }
