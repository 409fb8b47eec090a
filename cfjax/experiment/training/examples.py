"""The labelled networks on which the predictor of AP powers is trained and validated.

A network's labels are its AP powers p_m = Σ_k η_mk γ_mk at the optimum of the downlink max-min
problem with orthogonal pilots, (42). `score_ap_powers` measures how close predicted powers come to
that optimum.
"""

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

# The solvers' relative optimality gaps. Near the optimum the rate barely depends on the AP powers,
# so accurate labels need a smaller gap than accurate rates do.
_LABEL_GAP = 1e-6
_SCORE_GAP = 1e-5
_MAX_NETWORKS_AT_ONCE_ON_CPU = (
    8  # the number of networks that `score_ap_powers` solves at once on a CPU
)


class Examples(NamedTuple):
    """A set of networks, each with its solution of the max-min problem (42)."""

    beta: Float[Array, "networks M K"]
    gamma: Float[Array, "networks M K"]
    ap_power: Float[Array, "networks M"]  # the optimal powers, as fractions of an AP's maximum
    rate: Float[Array, "networks"]  # the worst device's rate at the optimum, in bit/s/Hz
    status: Int[Array, "networks"]  # the solver's `cfjax.Status`


def draw_examples(key: PRNGKeyArray, count: int, settings: TrainSettings) -> Examples:
    """Draw `count` networks with random pilots, and solve the max-min problem (42) on each.

    Successive networks cycle through the areas in `settings.areas_km2`.
    """
    sides_m = 1000 * jnp.sqrt(jnp.resize(jnp.array(settings.areas_km2), (count,)))
    common_keys = {
        name: getattr(settings, name) for name in ("M", "K", "tau", "wrap", "radio", "propagation")
    }

    def draw_and_solve(key_and_side: tuple[PRNGKeyArray, Any]) -> Examples:
        keys = NetworkKeys.from_key(key_and_side[0], key, jnp.uint32(0))
        side_m = key_and_side[1]
        run_settings = Settings(link="downlink", side_m=side_m, schemes=[], **common_keys)
        # The APs are placed first here, whereas a run places its devices first. Changing the order
        # would change the model that each seed gives.
        ap_positions, device_positions = jnp.split(
            positions(keys.positions, run_settings.M + run_settings.K, 1.0) * side_m,
            [run_settings.M],
        )
        variant = Variant(
            "",
            run_settings,
            assignment=None,
            clusters=None,
            schemes=[],
            plain_settings=run_settings,
        )
        input_arrays = {"ap_positions": ap_positions, "device_positions": device_positions}
        network = network_pipeline.build_network(
            variant, keys, input_arrays, StageCaller([], warnings.warn), {}
        )[1]
        beta = network.beta
        gamma = network.gamma
        optimum = max_min_control.max_min(beta, gamma, run_settings.radio.rho_d, tol=_LABEL_GAP)
        return Examples(
            beta, gamma, optimum.ap_power, metrics.rate(optimum.sinr.min()), optimum.status
        )

    return jax.jit(lambda rows: map_rows(draw_and_solve, rows))(
        (jax.random.split(key, count), sides_m)
    )


@jax.jit
def score_ap_powers(
    examples: Examples, ap_power: Float[Array, "networks M"], rho_d: float
) -> dict[str, Scalar]:
    """Compare the predicted AP powers `ap_power` with the examples' optimum.

    Each AP's predicted power is divided among the devices by solving the max-min problem with given
    AP powers, (43). A network's rate is then that of its worst device, from the SINR without pilot
    contamination, equation (38).

    Returns:
        The scores over all the networks, under the names that `model.h5` stores:

        - "power_rmse": the root-mean-square error of the powers.
        - "median_share": the median rate, divided by the optimum's median rate.
        - "likely_share": the same ratio for the 95%-likely rate, which is the 5th percentile.
        - "mean_power": the mean predicted power, as a fraction of an AP's maximum.
        - "not_converged": the number of networks on which problem (43) was not solved.
    """

    def solve(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        allocation = max_min_control.max_min_fixed_power(*row, rho_d, tol=_SCORE_GAP)
        return metrics.rate(allocation.sinr.min()), allocation.status

    rate, status = map_rows(
        solve, (examples.beta, examples.gamma, ap_power), _MAX_NETWORKS_AT_ONCE_ON_CPU
    )
    return {
        "power_rmse": jnp.sqrt(jnp.mean((ap_power - examples.ap_power) ** 2)),
        "median_share": jnp.median(rate) / jnp.median(examples.rate),
        "likely_share": jnp.quantile(rate, 0.05) / jnp.quantile(examples.rate, 0.05),
        "mean_power": ap_power.mean(),
        "not_converged": (status != 0).sum(dtype=rate.dtype),
    }
