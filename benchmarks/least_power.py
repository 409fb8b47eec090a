"""Least-power downlink control: its speed, its convergence, and its local and sleeping forms."""

from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import cfjax
from benchmarks import measure
from cfjax import downlink
from cfjax.simulation.stages import estimation
from tests.commands import job, site_and_network
from tests.networks import make
from tests.reference import least_power, model
from tests.reference.model import RHO_D, RHO_P

SIZES = (64, 16, 173.205), (128, 4, 848.528)  # M, K and the side, in the paper's downlink
SHARES = 0.5, 0.9, 1.1  # of each network's max-min SINR


def speed() -> list[dict[str, Any]]:
    """At 1.5 bit/s/Hz. The baseline is Clarabel's own time, with its faster linear solver."""
    goal, rows = 2**1.5 - 1, []
    drawn = [make(64, 16, 16, 173.205, seed) for seed in measure.few(range(8))]
    for name, repeats, lanes in measure.few([("(38)", 256, 16), ("(37)", 32, 1)]):
        networks = [
            (n.beta, n.gamma, RHO_D, goal)
            + ((model.covariance(n.beta, n.pilots, RHO_P),) if name == "(37)" else ())
            for n in drawn
        ]
        with threadpool_limits(1):
            trials = [
                [least_power.conjugate(*n, solver=solver) for n in networks]
                for solver in ("faer", "qdldl")
            ]
        least, seconds = np.min(trials, axis=0).T
        ours = measure.on_device(lambda n: downlink.target(*n), networks, repeats, lanes)
        ratio = ours.result.ap_power.sum(1) / least
        if ours.result.status.any() or ratio.max() > 1.001 or any(ours.result.lower_bound > least):
            raise RuntimeError(f"The power over Clarabel's is {ratio}")
        rows.append(_row(f"M = 64, K = 16, {name}", seconds.mean(), ours.seconds, ours.result))

    size = measure.sized((4096, 1024, 1414.214), (16, 4, 100))
    beta = model.draw_gains(np.random.default_rng(0), *size, wrap=False)
    large = *jax.device_put((beta, beta / (1 + 1 / (1024 * RHO_P * beta)))), RHO_D, goal
    jax.block_until_ready(downlink.target(*large))
    seconds, result = measure.best_time(lambda: jax.block_until_ready(downlink.target(*large)))
    if result.status or not result.served.all():
        raise RuntimeError(f"status {result.status}")
    return [*rows, _row("M = 4096, K = 1024, (38)", None, seconds, result)]


def _row(name: str, baseline: float | None, seconds: float, result: Any) -> dict[str, Any]:
    theirs, ratio = (1e3 * baseline, baseline / seconds) if baseline else (None, None)
    times = {"Clarabel_ms": theirs, "cfjax_ms": 1e3 * seconds, "ratio": ratio}
    return {"case": name, **times, "steps": float(result.iterations.mean())}


def convergence() -> list[dict[str, Any]]:
    """Targets below and above each network's limit."""
    rows = []
    for M, K, side in measure.few(SIZES):
        the_job = job("experiment=downlink", f"M={M}", f"K={K}", f"tau={K}", f"side_m={side}")

        def one(index: Any, the_job: Any = the_job) -> dict[str, Any]:
            n = estimation.build_downlink(*site_and_network(the_job, index)[::-1])
            return {"(37)": _at_shares(n, n.covariance), "(38)": _at_shares(n, None)}

        found = measure.each_network(one, measure.sized(10_000, 2))
        for name, columns in found.items():
            for share, *ends in zip(SHARES, *(column.T for column in columns), strict=True):
                status, infeasible, dropped, steps = ends
                rows.append(
                    {"M": M, "K": K, "SINR": name, "share_of_max-min": share}
                    | {"not_converged": int(np.count_nonzero(status))}
                    | {"proved_infeasible": int(infeasible.sum()), "dropped": dropped.mean()}
                    | {"steps": f"{np.median(steps):.0f}, {steps.max()}"}
                )
    return rows


def _at_shares(n: Any, covariance: Any) -> tuple:
    most = downlink.max_min(n.beta, n.gamma, n.rho_d, covariance).sinr.min()

    def solve(share: Any) -> tuple:
        result = downlink.target(n.beta, n.gamma, n.rho_d, share * most, covariance)
        return result.status, result.infeasible, (~result.served).sum(), result.iterations

    return jax.lax.map(solve, np.array(SHARES))


def local() -> list[dict[str, Any]]:
    """At the density of the paper's Fig. 8, and 1.5 bit/s/Hz."""
    rows = []
    for M, networks in measure.sized([(256, 200), (1024, 50), (4096, 10)], [(16, 2)]):
        keys = {"M": M, "K": M // 4, "side_m": (2e6 * M / 4096) ** 0.5, "networks": networks}
        keys |= {"schemes": ["target", "target_local"], "downlink": {"target_rate": 1.5}}
        data = cfjax.run("fig8", **keys)
        ratio, rounds = (data.transmit_power[1] / data.transmit_power[0]).values, data.rounds[1]
        rows.append(
            {"M": M, "K": M // 4, "networks": networks}
            | {"devices_not_served": int((data.served[1] == 0).sum())}
            | {"rounds": f"{rounds.median():.0f}, {rounds.max():.0f}"}
            | {"power_over_the_least": f"{np.median(ratio):.3f}, {ratio.max():.3f}"}
        )
    return rows


def sleep() -> list[dict[str, Any]]:
    """The greedy search against all 1,023 sets of 10 APs, under the default power model."""
    rows, sets = [], least_power.subsets(10)
    solve = jax.jit(jax.vmap(downlink.target, (None, 0, None, None, None)))
    for rate in measure.few([0.25, 0.5, 1.0]):
        keys = {"M": 10, "K": 3, "tau": 3, "side_m": 70, "save_inputs": True}
        keys["networks"] = measure.sized(100, 2)
        data = cfjax.run(
            "downlink", **keys, schemes=["target_sleep"], downlink={"target_rate": rate}
        )
        ratios = []
        for n in np.flatnonzero(data.served[0].all("device")):
            arguments = data.beta.values[n], data.pilots.values[n], RHO_P
            gammas, covariance = (
                model.gamma(*arguments) * sets[:, :, None],
                model.covariance(*arguments),
            )
            found = jax.device_get(solve(arguments[0], gammas, RHO_D, 2**rate - 1, covariance))
            traffic = 0.25e-3 * 20 * (1 - 3 / 200) * rate * (found.eta > 0).sum((1, 2))
            watts = found.ap_power.sum(1) * 0.2 / 0.4 + 1.025 * sets.sum(1) + traffic
            ratios.append(data.total_power.values[0, n] / watts[found.served.all(1)].min())
        rows.append(
            {"rate": rate, "feasible_networks": len(ratios)}
            | {"within_1%_of_the_best": f"{np.mean(np.array(ratios) < 1.01):.0%}"}
            | {"total_power_over_the_best": f"{np.mean(ratios):.3f}, {max(ratios):.2f}"}
        )
    return rows
