"""The distributed downlink's solvers at setup B, given the coefficients of LP-MMSE."""

import time
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import measure
from cfjax import power
from cfjax.processing import precoding
from cfjax.simulation.stages import estimation
from tests.commands import job, site_and_network
from tests.reference import power as usual

NETWORKS = 2


def coefficients(count: int) -> list[power.LinkCoefficients]:
    """Return those of the preset's first networks."""
    the_job = job("experiment=user_centric_downlink", *measure.small())

    @jax.jit
    def of(index: Any) -> Any:
        site, network = site_and_network(the_job, index)
        return precoding.lp_mmse().hardening(estimation.build_downlink(network, site)).coefficients

    return [jax.device_get(of(index)) for index in range(count)]


def run() -> list[dict[str, Any]]:
    """Measure both cases, and refuse to report a speed for a worse answer."""
    problems = coefficients(NETWORKS)
    baseline, brackets = _once(usual.link_max_min, problems)
    ours = measure.on_device(power.max_min, problems, 4, 1)
    (low, high), worst = brackets.T, ours.result.sinr.min(1)
    if ours.result.status.any() or (worst > high).any() or (ours.result.upper_bound < low).any():
        raise RuntimeError(f"Max-min gives {worst}, but bisection {brackets}")
    rows = [_row("Max-min, against bisection by Clarabel", baseline, ours, worst / low)]

    baseline, values = _once(usual.link_wmmse, problems)
    ours = measure.on_device(power.sum_rate, problems, 4, 1)
    if ours.result.status.any() or not np.mean(ours.result.objective / values) >= 1:
        raise RuntimeError(f"The sum rate is {ours.result.objective}, but WMMSE's {values}")
    return [
        *rows,
        _row("Sum rate, against WMMSE", baseline, ours, ours.result.objective / values),
    ]


def _once(solve: Any, problems: list) -> tuple[float, np.ndarray]:
    """These take many seconds, and their products are too small to gain from threads."""
    with threadpool_limits(1):
        start = time.perf_counter()
        answers = np.array([solve(*problem) for problem in problems])
    return (time.perf_counter() - start) / len(problems), answers


def _row(name: str, baseline: float, ours: measure.Timed, values: Any) -> dict[str, Any]:
    return {
        "case": name,
        "baseline_ms": 1e3 * baseline,
        "cfjax_ms": 1e3 * ours.seconds,
        "ratio": baseline / ours.seconds,
        "steps": float(ours.result.iterations.mean()),
        "value_over_baseline": f"{np.mean(values):.5f}",
        "compile_s": ours.compile_seconds,
    }
