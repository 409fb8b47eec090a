"""Each kernel three ways: the baseline, our mathematics in NumPy, and cfjax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks import measure, plain_numpy
from cfjax import downlink, estimation, uplink
from cfjax.power.downlink import cone_program
from tests.networks import DENSE, SPARSE, make
from tests.reference import model
from tests.reference import uplink as literal
from tests.reference.model import RHO_D, RHO_P, RHO_U

GOAL = 2**0.1 - 1
DOWNLINK = (64, 16, 16, 173.205)


class Case(NamedTuple):
    """All three functions take the network's `fields`."""

    name: str
    size: tuple
    fields: str
    baseline: Callable
    plain: Callable
    ours: Callable  # returns the answer and its number of iterations
    flops: Callable[[int, int], float]  # useful real operations an iteration, from M and K
    accuracy: float  # relative, that all three must agree to
    networks: int = 8
    repeats: int = 32
    lanes: int = 1


def _powers(result: Any) -> tuple:
    return result.eta, result.iterations


def _worst(result: Any) -> tuple:
    return result.sinr.min(), result.iterations


def bisection(beta: Any, gamma: Any, covariance: Any = None) -> float:
    """The paper's route, with no JAX in the timing."""
    leak = None if covariance is None else covariance * np.sqrt(RHO_D / gamma)[:, None]
    _, upper, _, status = cone_program.bisect(RHO_D * gamma, RHO_D * beta, leak, 1e-3, 100)
    if status:
        raise RuntimeError("Clarabel failed")
    return upper


def mmse_flops(M: int, K: int) -> float:
    return 4 * M * K**2 + 4 * K**3  # a Hermitian product and a Hermitian inverse


LMMSE = Case(
    "LMMSE statistics",
    SPARSE,
    "beta pilots",
    lambda *n: model.gamma(*n, RHO_P),
    lambda *n: plain_numpy.gamma(*n, RHO_P),
    lambda *n: (estimation.lmmse(*n, RHO_P).gamma, 1),
    lambda M, K: 4 * M * K**3,
    1e-8,
    repeats=4,
)
ALGORITHM_1 = Case(
    "Algorithm 1",
    SPARSE,
    "g_hat error",
    lambda *n: literal.algorithm_1(*n, RHO_U),
    lambda *n: plain_numpy.max_min(*n, RHO_U),
    lambda *n: _powers(uplink.max_min(*n, RHO_U)),
    mmse_flops,
    1e-5,
    lanes=2,
)
OPTIMUM_42 = Case(
    "Downlink (42)",
    DOWNLINK,
    "beta gamma",
    bisection,
    lambda *n: plain_numpy.optimum_42(*n, RHO_D),
    lambda *n: _worst(downlink.max_min(*n, RHO_D)),
    lambda M, K: 8 * M * K,
    2.1e-3,
    repeats=256,
    lanes=8,
)
CASES = [
    LMMSE,
    Case(
        "MMSE SINR",
        SPARSE,
        "g_hat error eta",
        lambda *n: literal.sinr_mmse(*n, RHO_U),
        lambda *n: plain_numpy.sinr_mmse(*n, RHO_U),
        lambda *n: (uplink.sinr_mmse(*n, RHO_U), 1),
        mmse_flops,
        1e-8,
        lanes=2,
    ),
    ALGORITHM_1,
    ALGORITHM_1._replace(name="Algorithm 1, Fig. 3's size", size=DENSE, networks=2, repeats=128),
    Case(
        "Algorithm 2",
        SPARSE,
        "gamma error",
        lambda *n: literal.algorithm_2(*n, RHO_U),
        lambda *n: plain_numpy.random_matrix(*n, RHO_U),
        lambda *n: _powers(uplink.max_min_rm(*n, RHO_U)),
        lambda M, K: 6 * M * K,
        1e-5,
        lanes=4,
    ),
    Case(
        "Algorithm 3",
        SPARSE,
        "g_hat error",
        lambda *n: literal.algorithm_3(*n, RHO_U, GOAL),
        lambda *n: plain_numpy.target(*n, RHO_U, GOAL),
        lambda *n: _powers(uplink.target(*n, RHO_U, GOAL)),
        mmse_flops,
        1e-5,
        lanes=2,
    ),
    Case(
        "Algorithm 4",
        SPARSE,
        "gamma error",
        lambda *n: literal.algorithm_4(*n, RHO_U, GOAL),
        lambda *n: plain_numpy.random_matrix(*n, RHO_U, GOAL),
        lambda *n: _powers(uplink.target_rm(*n, RHO_U, GOAL)),
        lambda M, K: 6 * M * K,
        1e-5,
        lanes=4,
    ),
    OPTIMUM_42,
    Case(
        "Downlink (41)",
        DOWNLINK,
        "beta gamma covariance",
        bisection,
        lambda *n: plain_numpy.optimum_41(*n, RHO_D),
        lambda beta, gamma, covariance: _worst(downlink.max_min(beta, gamma, RHO_D, covariance)),
        lambda M, K: 24 * M * K**2,
        2.1e-3,
        networks=2,
        repeats=128,
    ),
]


def draw(case: Case) -> list[tuple]:
    """Return the case's networks."""
    size = measure.sized(case.size, (12, 4, 4, 500))
    networks = [make(*size, seed) for seed in measure.few(range(case.networks))]
    if "covariance" in case.fields:
        for n in networks:
            n.covariance = model.covariance(n.beta, n.pilots, RHO_P)
    return [tuple(getattr(n, field) for field in case.fields.split()) for n in networks]


def run(case: Case, product_rate: float) -> dict[str, Any]:
    """Measure one case, and refuse to report a speed for answers that differ."""
    networks = draw(case)
    uses_blas = case.baseline is not bisection
    baseline, expected = measure.on_host(lambda n: case.baseline(*n), networks, uses_blas)
    plain, plain_answers = measure.on_host(lambda n: case.plain(*n), networks)
    ours = measure.on_device(lambda n: case.ours(*n), networks, case.repeats, case.lanes)
    answers, iterations = ours.result
    misses = [np.abs(np.divide(found, expected) - 1).max() for found in (answers, plain_answers)]
    if not np.max(misses) <= case.accuracy:
        raise RuntimeError(f"{case.name}: the answers differ by {misses}")
    flops = case.flops(*case.size[:2]) * iterations.mean()
    return {
        "case": case.name,
        "baseline_ms": 1e3 * baseline,
        "cfjax_ms": 1e3 * ours.seconds,
        "ratio": baseline / ours.seconds,
        "ratio_to_fast_numpy": plain / ours.seconds,
        "compile_s": ours.compile_seconds,
        "peak_MB": ours.peak_bytes / 1e6,
        "batch": ours.batch,
        "disagreement": misses[0],
        "flop_share_percent": 100 * flops / ours.seconds / product_rate,
    }
