"""The cost of a gradient of `Scenario`'s sum rate, over that of the sum rate itself."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import cfjax
from benchmarks import measure

_TURNS = 15


def run() -> list[dict[str, Any]]:
    """One network of setup B with 200 draws, by the APs' positions, the gains and the powers."""
    rows = []
    for link in measure.few(["uplink", "downlink"]):
        scenario = cfjax.Scenario(f"user_centric_{link}", **measure.sized({}, {"M": 9, "K": 4}))
        for name in measure.few(["local_mr", "lp_mmse"]):
            times = {by: _in_turns(*case) for by, case in _cases(scenario, name).items()}
            rows.append(
                {"link": link, "processing": f"`{name}`", "value_ms": times["positions"][0]}
                | {by: gradient / value for by, (value, gradient) in times.items()}
            )
    return rows


def _cases(scenario: Any, name: str) -> dict[str, tuple]:
    """The second argument keeps the compiler from computing anything in advance."""
    network, number = scenario.network(0), np.uint32(0)
    beta = network.beta[:: len(network.beta) // scenario.settings.M]

    def given(key: str) -> Callable:
        return lambda x, i: scenario.evaluate(scenario.network(i, **{key: x}), name).rate.sum()

    def by_powers(eta: Any, network: Any) -> Any:
        return scenario.evaluate(network, name, eta=eta).rate.sum()

    return {
        "positions": (given("ap_positions"), network.ap_positions, number),
        "gains": (given("gains"), beta, number),
        "powers": (by_powers, scenario.evaluate(network, name).eta, network),
    }


def _in_turns(function: Callable, *arguments: Any) -> list[float]:
    """Return the median milliseconds of the value, and of the value with its gradient."""
    both = [jax.jit(function), jax.jit(jax.value_and_grad(function))]
    times: list[list[float]] = [[], []]
    for _ in range(1 + _TURNS):
        for compiled, own in zip(both, times, strict=True):
            start = time.perf_counter()
            result = jax.block_until_ready(compiled(*arguments))
            own.append(1e3 * (time.perf_counter() - start))
    if not all(np.isfinite(x).all() for x in result):
        raise RuntimeError("A gradient is not finite.")
    return [statistics.median(own[1:]) for own in times]
