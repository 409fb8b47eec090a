"""Networks to learn from, their optimal AP powers, and a model's score on them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cfjax import downlink, estimation, metrics, network
from cfjax.numerics.blocks import map_rows
from cfjax.numerics.shapes import Scalar
from cfjax.settings import TrainSettings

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
    s, radio = settings, settings.radio
    sides = 1000 * jnp.sqrt(jnp.resize(jnp.array(s.areas_km2), (count,)))

    def one(row: tuple[PRNGKeyArray, Scalar]) -> Examples:
        place, shadow, pilot = jax.random.split(row[0], 3)
        points = network.positions(place, s.M + s.K, 1.0) * row[1]
        beta = network.gains(
            shadow,
            points[: s.M],
            points[s.M :],
            wrap_m=row[1] if s.wrap else None,
            propagation=s.propagation,
            carrier_mhz=radio.carrier_mhz,
        )
        gamma = estimation.lmmse(beta, network.random_pilots(pilot, s.tau, s.K), radio.rho_p).gamma
        best = downlink.max_min(beta, gamma, radio.rho_d, tol=_LABEL_GAP)
        return Examples(beta, gamma, best.ap_power, metrics.rate(best.sinr.min()), best.status)

    return jax.jit(lambda rows: map_rows(one, rows))((jax.random.split(key, count), sides))


@jax.jit
def score(
    examples: Examples, ap_power: Float[Array, "networks M"], rho_d: float
) -> dict[str, Scalar]:
    """Compare AP powers, followed by (43), with the optimum. Rates are by (38)."""

    def solve(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        result = downlink.max_min_fixed_power(*row, rho_d, tol=_SCORE_GAP)
        return metrics.rate(result.sinr.min()), result.status

    rate, status = map_rows(solve, (examples.beta, examples.gamma, ap_power), LANES)
    return {
        "power_rmse": jnp.sqrt(jnp.mean((ap_power - examples.ap_power) ** 2)),
        "median_share": jnp.median(rate) / jnp.median(examples.rate),
        "likely_share": jnp.quantile(rate, 0.05) / jnp.quantile(examples.rate, 0.05),
        "mean_power": ap_power.mean(),
        "not_converged": (status != 0).sum(dtype=rate.dtype),
    }
