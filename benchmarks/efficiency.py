"""`+energy_efficiency` against SciPy's optimisers, given the coefficients."""

from typing import Any

import jax
import numpy as np

from benchmarks import measure
from cfjax.experiment.setup import binding
from cfjax.power.general import efficiency
from cfjax.power.rules.efficiency import affine_consumption, full_power
from cfjax.simulation import network_pipeline
from cfjax.simulation.user_code.calls import StageCaller
from tests.commands import job
from tests.reference.efficiency import by_scipy, random_start

CASES = {
    "Uplink, MMSE": ("experiment=uplink", "schemes=[mmse]", "draws=200"),
    "Downlink, MMSE": ("experiment=downlink", "schemes=[mmse]", "draws=200"),
    "Downlink, conjugate": ("experiment=downlink", "schemes=[local_mr]"),
}


def problems(count: int, *keys: str) -> list[tuple]:
    """Return the coefficients, the tariff and full power of a run's first networks."""
    variant = job(*keys).variants[0]
    s = variant.settings

    @jax.jit
    def of(number: Any) -> tuple:
        network = network_pipeline.build_numbered_network(
            variant, number, {}, StageCaller([], print)
        )[1]
        hardening: Any = binding.preview_processing(variant.schemes[0], s).hardening
        found = hardening(network).coefficients
        return (
            found,
            affine_consumption(network, found, None, s.radio, s.power_model),
            full_power(network, found),
        )

    return [jax.device_get(of(np.uint32(number))) for number in range(count)]


def _ours(case: tuple, least_sinr: float | None = None) -> efficiency.EfficientPowers:
    return efficiency.maximise(case[0], case[1], least_sinr, [case[2]], None, 2000)


def speed() -> list[dict[str, Any]]:
    """At M=64 and K=16, from one start. Refuse to report a speed for a worse answer."""
    rows = []
    for name, keys in measure.few(CASES.items()):
        cases = problems(16, *keys, "M=64", "K=16", "tau=16")
        by_link = cases[0][2].ndim == 2
        ours = measure.on_device(_ours, cases, 8, 1 if by_link else 8)
        for method in ["SLSQP"] + ["L-BFGS-B"] * (by_link or cases[0][0].ap_share is None):
            some = cases[: 2 if by_link and method == "SLSQP" else None]
            seconds, values = measure.on_host(lambda x, how=method: by_scipy(*x, method=how), some)
            gain = np.median(ours.result.efficiency[: len(some)] / values)
            if ours.result.status.any() or gain < 0.995:
                raise RuntimeError(f"{name}: {gain} of {method}'s efficiency")
            rows.append(
                {"case": name, "optimiser": method, "baseline_ms": 1e3 * seconds}
                | {"cfjax_ms": 1e3 * ours.seconds, "ratio": seconds / ours.seconds}
                | {"value_over_baseline": f"{gain:.4f}"}
            )
    return rows


def quality() -> list[dict[str, Any]]:
    """At M=8 and K=4, against SLSQP's best of 20 starts, with and without a least rate."""
    rows, rng = [], np.random.default_rng(0)
    for name, keys in measure.few(CASES.items()):
        cases = problems(measure.sized(40, 2), *keys, "M=8", "K=4", "tau=4", "side_m=150")
        for least_sinr in None, 1.0:
            solve, shares = jax.jit(_ours), []
            for problem, bill, full in cases:
                ours = solve((problem, bill, full), least_sinr)
                starts = (random_start(problem, rng) for _ in range(20))
                if least_sinr is None or ours.served.all():
                    best = max(by_scipy(problem, bill, start, least_sinr) for start in starts)
                    shares.append(float(ours.efficiency) / best)
            rows.append(
                {"case": name, "least_rate": least_sinr and 1.0, "networks": len(shares)}
                | {"median": f"{np.median(shares):.4f}", "worst": f"{min(shares):.4f}"}
            )
    return rows
