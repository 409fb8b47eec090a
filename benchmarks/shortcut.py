"""The paper's "30×" in context: four routes to downlink max-min at M=128, K=4, 0.72 km²."""

from typing import Any

import numpy as np

from benchmarks import measure
from benchmarks.cases import bisection
from cfjax import downlink, learning
from cfjax.files import load_model
from cfjax.power.downlink import cone_program
from tests.networks import make
from tests.reference.model import RHO_D


def run() -> list[dict[str, Any]]:
    """Return each route's time and its mean worst rate, by (38)."""
    model = load_model("any_area")
    drawn = [make(128, 4, 4, 848.528, seed) for seed in measure.few(range(16))]
    networks = [(n.beta, n.gamma) for n in drawn]

    def predicted_then_clarabel(network: tuple) -> float:
        beta, gamma = network
        p = np.asarray(learning.predict(model, beta, RHO_D))
        return cone_program.solve_power_shares(RHO_D * gamma * p[:, None] / (1 + RHO_D * p @ beta))[
            1
        ]

    def predicted_then_ours(network: tuple) -> Any:
        p = learning.predict(model, network[0], RHO_D)
        return downlink.max_min_fixed_power(*network, p, RHO_D).sinr.min()

    predicted_then_clarabel(networks[0])  # compile and import outside the timing
    routes = {
        "Bisection by Clarabel": measure.on_host(lambda n: bisection(*n), networks, False),
        "NN + (43) by Clarabel": measure.on_host(predicted_then_clarabel, networks, False),
    }
    for name, solve in (
        ("NN + (43) by cfjax", predicted_then_ours),
        ("Optimum by cfjax", lambda n: downlink.max_min(*n, RHO_D).sinr.min()),
    ):
        timed = measure.on_device(solve, networks, 128, 8)
        routes[name] = timed.seconds, timed.result
    slowest, best = routes["Bisection by Clarabel"]
    return [
        {"route": name, "ms": 1e3 * seconds, "ratio": slowest / seconds}
        | {"rate_percent": 100 * np.log1p(sinr).mean() / np.log1p(best).mean()}
        for name, (seconds, sinr) in routes.items()
    ]
