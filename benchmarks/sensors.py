"""What importance sampling saves in time, and what the choice of pilot powers saves in energy."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import optimize

import cfjax
from benchmarks import measure
from cfjax.experiment.engine import devices

# Six devices on a ring of six APs. Each has the same gains to the APs around it, so all have the
# same packet error, and their samples can be pooled.
_RING = {"M": 6, "N": 2, "K": 6, "tau": 6, "pilots": {"kind": "orthogonal"}, "schemes": ["mmse"]}
_RING_GAINS = np.array([np.roll([1, 0.5, 0.2, 0.1, 0.2, 0.5], k) for k in range(6)])


def _estimator(draws: int, **packet: float) -> Callable[[int, float], np.ndarray]:
    """Return a function of a seed and a gain in dB, which gives each device's RCUs bound."""
    scenario = cfjax.Scenario(**_RING, draws=draws, packet={"bits": 256, **packet})
    # Compile as a run does. With XLA's defaults, the newest JAX would slow the baseline fivefold.
    options = devices.compiler_options(jax.devices()[0], draws=draws)

    @functools.partial(jax.jit, compiler_options=options)
    def errors(number: int, gain_db: float) -> jax.Array:
        network = scenario.network(number, gains=_RING_GAINS * 10 ** (gain_db / 10))
        return scenario.evaluate(network, "mmse").packet_error

    errors(0, -100.0)
    return lambda number, gain_db: np.asarray(errors(number, float(gain_db)))


def importance_sampling() -> list[dict[str, Any]]:
    """The time to equal error is the time of one estimate times its measured variance."""
    plain = _estimator(measure.sized(20_000, 200))
    tilted = _estimator(measure.sized(400, 20), target_error=1e-4)
    rows = []
    for error, plain_repeats in measure.few([(1e-3, 20), (1e-5, 150)]):
        gain_db = optimize.brentq(
            lambda gain_db, error=error: np.log(tilted(0, gain_db).mean() / error),
            -125,
            -70,
            xtol=0.01,
        )
        row, costs = {"error": f"{error:.0e}"}, []
        for name, estimate, repeats in ("plain", plain, plain_repeats), ("tilted", tilted, 50):
            start = time.perf_counter()
            errors = np.array([estimate(1 + n, gain_db) for n in range(measure.sized(repeats, 2))])
            seconds = (time.perf_counter() - start) / len(errors)
            costs.append(seconds * errors.var(ddof=1) / (0.1 * error) ** 2)
            margin = 2 * errors.std(ddof=1) / np.sqrt(errors.size)
            row[name] = f"{errors.mean() / error:.2f} ± {margin / error:.2f}"
        rows.append(row | {"plain_s": costs[0], "tilted_s": costs[1], "ratio": costs[0] / costs[1]})
    return rows


def pilot_energy() -> list[dict[str, Any]]:
    """The efficiency with the pilots counted, over that of full power, in the default network."""
    variants = {
        "full": {"schemes": ["full_power", "target_rm"]},
        "least": {"pilots": {"power": "least_energy"}, "schemes": ["target_rm"]},
    }
    keys = measure.sized({"networks": 100}, measure.SMALL_NETWORK | {"networks": 2})
    rows = []
    for rate in measure.few([0.01, 0.1, 1.0]):
        data = cfjax.run(**keys, uplink={"target_rate": rate}, variants=variants)
        efficiency = data.energy_efficiency_with_pilots
        _, paper, least = (efficiency / efficiency[0]).median("network").values.tolist()
        last = data.isel(scheme=-1)
        pilots, payload = (
            symbols * float(shares.sum())
            for symbols, shares in (
                (data.attrs["tau"], last.pilot_power),
                (200 - data.attrs["tau"], last.power),
            )
        )
        rows.append(
            {"rate": rate, "paper": paper, "least": least, "ratio": least / paper}
            | {"pilots": f"{pilots / (pilots + payload):.0%}"}
            | {"reached": float(last.rate.mean()) / rate}
        )
    return rows
