"""The user-centric combiners at setup B, against NumPy that solves each cluster's system."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import measure
from cfjax.processing import centralized, distributed
from tests.commands import job, network_of
from tests.reference import user_centric as literal


class Case(NamedTuple):
    name: str
    draws: int
    baseline: Callable  # from the estimates, C, D, the powers and who shares a pilot
    ours: Callable  # from the engine's network, so drawing the estimates is in its time too
    plain: Callable | None = None  # as `baseline`, with our shortcuts


def _centralized(kind: str, name: str) -> Case:
    def baseline(H_hat: Any, C: Any, D: Any, x: Any, _: Any) -> Any:
        return literal.standard(literal.centralized(kind, H_hat, C, D, x), H_hat, C, x)

    def ours(network: Any) -> Any:
        return getattr(centralized, kind)().rates(network, jnp.ones(network.beta.shape[1])).rate

    return Case(name, 100, baseline, ours)


def _lp_mmse(H_hat: Any, C: Any, D: Any, x: Any, shared: Any) -> Any:
    V = literal.local("lp_mmse", H_hat, C, D, x)
    return literal.lsfd(literal.conditional(V, H_hat, C, shared), D, x, "near_optimal")[0]


def _plain_lp_mmse(H_hat: Any, C: Any, D: Any, x: Any, shared: Any) -> Any:
    """Each AP works only on the devices that it serves, for all draws at once."""
    V, n = literal.local("lp_mmse", H_hat, C, D, x), len(H_hat)
    u, s = np.zeros((*D.shape, len(x)), complex), np.zeros((*D.shape, len(x)))
    for m, served in enumerate(D):
        v = V[:, m, served]
        g = v.conj() @ H_hat[:, m].mT
        mean = g.mean(0) * shared[served]
        spread = ((g.real**2 + g.imag**2).mean(0) - abs(mean) ** 2) * (1 + shared[served] / (n - 1))
        outer = v.transpose(1, 2, 0).conj() @ v.swapaxes(0, 1) / n
        leaks = (outer.reshape(len(outer), -1) @ C[m].reshape(len(x), -1).T).real
        u[m, served], s[m, served] = mean, abs(mean) ** 2 + spread + leaks
    return literal.lsfd(literal.Moments(u, s, literal.norms(V)), D, x, "near_optimal")[0]


def _our_lp_mmse(network: Any) -> Any:
    return distributed.lp_mmse().hardening(network).rates(jnp.ones(network.beta.shape[1])).rate


CASES = [
    _centralized("mmse", "MMSE"),
    _centralized("p_rzf", "P-RZF"),
    _centralized("p_mmse", "P-MMSE"),
    Case("LP-MMSE with LSFD", 500, _lp_mmse, _our_lp_mmse, _plain_lp_mmse),
]


def run(case: Case) -> dict[str, Any]:
    """Measure one case on two networks, and refuse to report a speed for answers that differ."""
    the_job = job(
        "experiment=user_centric_downlink",
        f"draws={case.draws}",
        "variance_reduction=false",
        *measure.small(),
    )
    networks = [network_of(the_job, index) for index in range(2)]
    arrays = [in_numpy(network) for network in networks]
    baseline, expected = measure.on_host(lambda n: case.baseline(*n), arrays)
    plain = case.plain and measure.on_host(lambda n: case.plain(*n), arrays)[0]
    raw = jax.tree.map(lambda x: jax.random.key_data(x) if "key" in str(x.dtype) else x, networks)
    ours = measure.on_device(case.ours, raw, 1, 1)
    if not (miss := np.abs(ours.result / expected - 1).max()) <= 1e-8:
        raise RuntimeError(f"{case.name}: the answers differ by {miss}")
    return {
        "case": case.name,
        "baseline_ms": 1e3 * baseline / case.draws,
        "cfjax_ms": 1e3 * ours.seconds / case.draws,
        "ratio": baseline / ours.seconds,
        "ratio_to_fast_numpy": plain / ours.seconds if plain else "",
        "compile_s": ours.compile_seconds,
        "peak_MB": ours.peak_bytes / 1e6,
        "disagreement": miss,
    }


def in_numpy(network: Any) -> tuple:
    g_hat, D = np.asarray(jax.jit(lambda n: n.g_hat)(network)), np.asarray(network.clusters)
    H_hat = np.ascontiguousarray(g_hat.reshape(len(g_hat), len(D), network.antennas, -1).mT)
    pilots, x = np.asarray(network.pilots).real, np.full(D.shape[1], float(network.rho_u))
    return H_hat, np.asarray(network.error_covariance), D, x, pilots.T @ pilots > 0.5
