"""Every optimal rule on the presets' first networks: how many converge, and in how many steps."""

from typing import Any

import jax
import numpy as np

from benchmarks import measure
from cfjax import power
from cfjax.processing import local_moments, precoding
from cfjax.processing.distributed import lp_mmse_combiner
from cfjax.processing.sinr import lsfd
from cfjax.simulation.stages import estimation
from tests.commands import job, site_and_network

NETWORKS = 2000
DRAWS = 10  # few, for time: noisy coefficients are still exact problems
RULES = power.max_min, power.sum_rate, power.proportional_fair


def run() -> list[dict[str, Any]]:
    """Return a row for each setup and problem."""
    return [row for setup in measure.few("ab") for row in _setup(setup)]


def _setup(setup: str) -> list[dict[str, Any]]:
    the_job = job(
        "experiment=user_centric_downlink", f"setup={setup}", f"draws={DRAWS}", *measure.small()
    )

    def one(index: Any) -> dict[str, list]:
        site, uplink = site_and_network(the_job, index)
        downlink = estimation.build_downlink(uplink, site)
        # One pass over the draws serves both directions.
        stacked = jax.tree.map(lambda leaf: leaf[:1], local_moments.lp_mmse_moments(uplink))
        moments = jax.tree.map(lambda leaf: leaf[0], stacked)
        local = precoding.from_local(lp_mmse_combiner, lambda _: stacked).hardening(downlink)
        joint, scale = (
            precoding.p_rzf().hardening(downlink).coefficients,
            uplink.rho_u / downlink.rho_d,
        )
        problems = {
            "Uplink, P-RZF": power.Coefficients(scale * joint.signal, scale * joint.interference.T),
            "Uplink, LP-MMSE": lsfd.coefficients(moments, lsfd.optimal_weights(moments)),
            "Downlink, P-RZF": joint,
            "Downlink, LP-MMSE": local.coefficients,
        }
        return {name: [rule(problem)[-2:] for rule in RULES] for name, problem in problems.items()}

    found = measure.each_network(one, measure.sized(NETWORKS, 2))
    return [
        {
            "setup": setup.upper(),
            "problem": name,
            "not_converged": int(np.count_nonzero([e[0] for e in ends])),
        }
        | {
            f"{rule.__name__}_steps": f"{np.median(steps):.0f}, {steps.max()}"
            for rule, (_, steps) in zip(RULES, ends, strict=True)
        }
        for name, ends in found.items()
    ]
