"""Whole processes: the default run against NumPy on a sample of its networks, and other presets."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import measure, plain_numpy
from benchmarks.cases import GOAL, LMMSE, mmse_flops
from cfjax import report
from tests.commands import job, network_of
from tests.networks import SPARSE
from tests.reference import model
from tests.reference import uplink as literal
from tests.reference.model import RHO_P, RHO_U

NETWORKS, DRAWS, SAMPLE = 1000, 20, 3
_SINRS_A_DRAW = 9.6  # three at fixed powers, 4.5 steps of Algorithm 1 and 2.1 of Algorithm 3

_COMMANDS = (
    "experiment=downlink",
    "experiment=user_centric_uplink",
    "experiment=user_centric_downlink",
    "experiment=factory",
    "experiment=grant_free",
    "experiment=sensors",
)
_LITERAL = (
    literal.sinr_mmse,
    literal.algorithm_1,
    literal.algorithm_2,
    literal.algorithm_3,
    literal.algorithm_4,
)
_PLAIN = (
    plain_numpy.sinr_mmse,
    plain_numpy.max_min,
    plain_numpy.random_matrix,
    plain_numpy.target,
    plain_numpy.random_matrix,
)


def run(product_rate: float, scratch: Path) -> dict[str, Any]:
    """Measure `cfjax` with an empty compilation cache, then with a full one."""
    keys, folders = [*measure.small("networks=2")], (scratch / "default", scratch / "default_cache")
    (seconds, peak), (warm, _) = (measure.command(keys, *folders) for _ in range(2))
    networks = [_engine_network(index) for index in range(SAMPLE)]
    drawing, _ = measure.on_host(_draw_in_numpy, list(range(SAMPLE)))
    baseline, expected = measure.on_host(lambda n: _rates(*n, *_LITERAL), networks)
    plain, _ = measure.on_host(lambda n: _rates(*n, *_PLAIN), networks)

    # The baseline takes plain means, and the timed run does more.
    keys = ["variance_reduction=false", f"networks={SAMPLE}", *measure.small()]
    measure.command(keys, scratch / "plain", scratch / "default_cache")
    ours = report.load(scratch / "plain").rate.transpose("network", ...).values
    miss = np.abs(ours / expected - 1).max()
    if not miss <= 1e-5:
        raise RuntimeError(f"The default run differs from the baseline by {miss}")
    flops = NETWORKS * (LMMSE.flops(*SPARSE[:2]) + DRAWS * _SINRS_A_DRAW * mmse_flops(*SPARSE[:2]))
    return {
        "baseline_s": NETWORKS * (drawing + baseline),
        "cfjax_s": seconds,
        "ratio": NETWORKS * (drawing + baseline) / seconds,
        "ratio_to_fast_numpy": NETWORKS * (drawing + plain) / seconds,
        "compile_s": seconds - warm,
        "peak_MB": peak / 1e6,
        "disagreement": miss,
        "flop_share_percent": 100 * flops / seconds / product_rate,
    }


def presets(scratch: Path) -> list[dict[str, Any]]:
    """Other commands that users wait for, each with an empty compilation cache."""
    rows = []
    for number, command in enumerate(measure.few(_COMMANDS)):
        keys = [*command.split(), *measure.small("networks=2")]
        seconds, peak = measure.command(keys, scratch / "preset", scratch / f"cache_{number}")
        rows.append({"command": f"`{command}`", "seconds": seconds, "peak_MB": peak / 1e6})
    return rows


def _engine_network(index: int) -> tuple:
    """Return the engine's own draws, so that the answers can be compared exactly."""
    network = network_of(job(*measure.small()), index)
    return tuple(map(np.asarray, (network.g_hat, network.gamma, network.error)))


def _draw_in_numpy(seed: int) -> tuple:
    (M, K, tau, side_m), rng = SPARSE, np.random.default_rng(seed)
    beta, pilots = model.draw_gains(rng, M, K, side_m), model.draw_pilots(rng, tau, K)
    a = model.filters(beta, pilots, RHO_P)
    _, y = model.send_pilots(rng, beta, pilots, RHO_P, DRAWS)
    return model.estimate(a, y), model.gamma(beta, pilots, RHO_P, a)


def _rates(draws: Any, gamma: Any, error: Any, sinr: Any, *algorithms: Any) -> np.ndarray:
    first, second, third, fourth = algorithms
    full, balanced = np.ones(gamma.shape[1]), second(gamma, error, RHO_U)
    targeted, rates = fourth(gamma, error, RHO_U, GOAL), []
    for g in draws:
        powers = full, first(g, error, RHO_U), balanced, third(g, error, RHO_U, GOAL), targeted
        rates.append([np.log2(1 + sinr(g, error, eta, RHO_U)) for eta in powers])
    return np.mean(rates, axis=0)
