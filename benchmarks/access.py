"""Detection against the genie and the published baseline, and what its errors cost."""

from typing import Any

import jax
import numpy as np

import cfjax
from benchmarks import measure
from cfjax import access
from cfjax.processing.access.covariance_detector import covariance_ml
from cfjax.processing.access.detection import genie
from tests.reference import access as plain
from tests.reference import model

_FALSE_ALARMS = 1e-3


def trial(rng: np.random.Generator, setup: str, tau: int, population: int = 400) -> tuple:
    """Return y, p, the pilots and who is active: 40 on average.

    Y is the paper's uplink. G has 20 APs of 2 antennas on 4 km², and each device aims at 6 dB at
    its best AP, with at most 200 mW over a noise of −109 dBm.
    """
    if setup == "Y":
        snr, N = model.RHO_P * model.draw_gains(rng, 160, population, 1000), 1
    else:
        beta, N = model.draw_gains(rng, 20, population, 2000), 2
        snr = beta * np.minimum(10**0.6 / beta.max(0), 200 / 10**-10.9)
    pilots = model.draw_pilots(rng, tau, population)
    active = rng.uniform(size=population) < 40 / population
    y = plain.send(rng, tau * snr, pilots, active, N)
    return y.reshape(-1, tau), tau * snr, pilots, active


def _detect(case: tuple, steps: int = 0) -> access.Detection:
    y, p, pilots, active = case
    return access.detect(y, p, pilots, 1 / len(pilots), 40 / len(active), steps=steps)


def speed() -> list[dict[str, Any]]:
    """Against ten sweeps of coordinate descent on three APs, in NumPy."""
    rows, rng = [], np.random.default_rng(0)
    order = np.array([rng.permutation(400) for _ in range(10)])

    def descend(case: tuple) -> Any:
        y, p, pilots, _ = case
        return plain.coordinate_descent(y.reshape(len(p), -1, len(pilots)), p, pilots, 3, order)

    for setup, tau in measure.few([("G", 20), ("G", 40), ("Y", 8), ("Y", 40)]):
        cases = [trial(rng, setup, tau) for _ in range(8)]
        ours, (seconds, _) = (
            measure.on_device(_detect, cases, 1, 1),
            measure.on_host(descend, cases[:2]),
        )
        rows.append(
            {"setup": setup, "tau": tau, "numpy_ms": 1e3 * seconds, "cfjax_ms": 1e3 * ours.seconds}
            | {"ratio": seconds / ours.seconds}
        )
    return rows


def growth() -> list[dict[str, Any]]:
    """In set-up Y at τ = 20: until it settles, and for five steps."""
    rows, rng = [], np.random.default_rng(0)
    for population in measure.few([400, 2000, 5000, 20_000]):
        cases = [trial(rng, "Y", 20, population) for _ in range(2)]
        whole, five = (measure.on_device(lambda x, n=n: _detect(x, n), cases, 1, 1) for n in (0, 5))
        rows.append(
            {"population": population, "ms": 1e3 * whole.seconds}
            | {"us_a_device": 1e6 * whole.seconds / population}
            | {"us_a_device_and_step": 2e5 * five.seconds / population}
            | {"peak_MB": whole.peak_bytes / whole.batch / 1e6}
        )
    return rows


def quality() -> list[dict[str, Any]]:
    """The devices that are missed at a false-alarm rate of 1e-3. Each trial is a new network."""

    @jax.jit
    def scores(case: tuple) -> dict:
        given = *case[:3], 1 / len(case[2])
        return {
            "genie": genie(*given, 0.1, case[3]),
            "ep": _detect(case),
            "covariance_ml": covariance_ml(*given),
        }

    rows, rng = [], np.random.default_rng(0)
    for setup, tau in measure.few([("G", 20), ("Y", 8)]):
        cases = (trial(rng, setup, tau) for _ in range(measure.sized(500, 2)))
        found = [(jax.device_get(scores(case)), case[3]) for case in cases]
        found, active = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
        row = {"setup": setup, "tau": tau, "active": int(active.sum())}
        for name, one in found.items():
            threshold = np.quantile(one.log_ratio[~active], 1 - _FALSE_ALARMS)
            row[name] = int((one.log_ratio[active] <= threshold).sum())
        rows.append(row | {"unsettled": int(np.count_nonzero(found["ep"].status))})
    return rows


def assumption() -> list[dict[str, Any]]:
    """What detection leaves of the paper's rates and efficiencies, at a target of 0.1 bit/s/Hz."""
    variants = {
        "known": {"access": {"detector": "perfect"}, "schemes": ["full_power", "target_rm"]},
        "ep": {
            "access": {"missed": "full_power"},
            "schemes": ["full_power", "open_loop", "target_rm"],
        },
    }
    keys = {"networks": 100, "draws": 4, "uplink": {"target_rate": 0.1}, "packet": {"bits": None}}
    keys |= measure.sized({}, {"networks": 2, "M": 9, "K": 4})
    rows = []
    for tau, mw in measure.few([(40, 20), (20, 20), (10, 20), (5, 20), (40, 0.2)]):
        radio = {"uplink_mw": mw, "pilot_mw": mw}
        data = cfjax.run("grant_free", **keys, tau=tau, radio=radio, variants=variants)
        mean = data.mean(["network", "device"])
        gain, counted = (
            (mean.sum_rate / watts / (mean.sum_rate / watts)[0]).values
            for watts in (
                mean.transmit_power + pilots * 0.04 * mw * tau / (200 - tau) for pilots in (0, 1)
            )
        )
        rows.append(
            {"tau": tau, "mW": mw, "missed": f"{float(mean.missed[2]):.2%}"}
            | {"by_genie": f"{float(mean.genie_missed[2]):.2%}"}
            | {"false_alarms": f"{float(mean.false_alarms[2]):.3%}"}
            | {"rate_kept": f"{float(mean.rate[2] / mean.rate[0]):.1%}"}
            | {"gain_known": gain[1], "open_loop": gain[3], "missed_at_full_power": gain[4]}
            | {"known_with_pilots": counted[1]}
        )
    return rows
