"""Other channels at setup B: their time a draw, and their memory against the number of draws."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks import measure
from cfjax.simulation import scheme_pipeline
from cfjax.simulation.user_code.calls import StageCaller
from tests.commands import job, network_of
from tests.reference import rician
from tests.reference import user_centric as literal
from tests.reference.model import complex_normal

_DRAWS, _TURNS = 200, 3
_SIGHT = "fading.line_of_sight=always"
_CHANNELS = {"rayleigh": [], "known": [_SIGHT], "unknown": [_SIGHT, "fading.phase=unknown"]}


def speed() -> list[dict[str, Any]]:
    """Both sides draw their channels. Each figure is the best of some turns."""
    rows = []
    for name in "mmse", "lp_mmse":
        cases = {channel: _case(name, keys) for channel, keys in _CHANNELS.items()}
        times: dict[str, list[float]] = {channel: [] for channel in cases}
        for _ in measure.few(range(_TURNS)):
            for channel, (rates, networks) in cases.items():
                timed = measure.on_device(rates, networks, 1, 1)
                times[channel].append(1e3 * timed.seconds / _DRAWS)
        ms = {channel: min(own) for channel, own in times.items()}
        arrays = [_in_numpy(network) for network in cases["unknown"][1]]
        seconds, expected = measure.on_host(lambda n, name=name: _literal(name, *n), arrays)
        if not (miss := abs(timed.result.mean() / np.mean(expected) - 1)) < 0.03:
            raise RuntimeError(f"{name}: the mean rates of independent draws differ by {miss}")
        rows.append(
            {"processing": f"`{name}`"}
            | {f"{channel}_ms": value for channel, value in ms.items()}
            | {"known_over_rayleigh": ms["known"] / ms["rayleigh"]}
            | {"numpy_ms": 1e3 * seconds / _DRAWS}
            | {"numpy_over_unknown": 1e3 * seconds / _DRAWS / ms["unknown"]}
        )
    return rows


def memory(scratch: Path) -> list[dict[str, Any]]:
    """The whole command's peak, for two networks."""
    counts, path = (256, 4096), scratch / "draws.npy"
    shape = max(counts), measure.sized(100, 9), 4, measure.sized(40, 4)
    g = np.lib.format.open_memmap(path, "w+", np.complex64, shape)
    for number, draw in enumerate(g):
        draw[:] = 1e-6 * complex_normal(np.random.default_rng(number), *draw.shape)
    g.flush()
    rows = []
    for channel, keys in measure.few(({"file": [f"channels.path={path}"]} | _CHANNELS).items()):
        keys = ["experiment=user_centric_uplink", "networks=2", *keys, *measure.small()]
        keys.append(measure.sized("schemes=[mmse,lp_mmse]", "schemes=[mr]"))
        row: dict[str, Any] = {"channel": channel}
        for draws in counts:
            peak = measure.command([*keys, f"draws={draws}"], scratch / "out", scratch / "cache")[1]
            row[f"peak_MB_at_{draws}_draws"] = peak / 1e6
        rows.append(row)
    return rows


def _case(name: str, keys: list[str]) -> tuple[Any, list]:
    common = "experiment=user_centric_uplink", f"draws={_DRAWS}", "variance_reduction=false"
    the_job = job(*common, f"schemes=[{name}]", *keys, *measure.small())
    (variant,) = the_job.variants

    def rates(network: Any) -> Any:
        judged = scheme_pipeline.run_schemes(
            variant.schemes, variant, network, {}, StageCaller([], print)
        )
        return judged[name].record["rate"]

    networks = [network_of(the_job, index) for index in range(2)]
    return rates, jax.tree.map(
        lambda x: jax.random.key_data(x) if "key" in str(x.dtype) else x, networks
    )


def _in_numpy(network: Any) -> tuple:
    channel = network.channel
    arrays = channel.scattered_covariance(), channel.mean(), network.pilots, network.clusters
    return *map(np.array, arrays), float(network.rho_p)


def _literal(name: str, R: Any, los: Any, pilots: Any, D: Any, rho: float) -> Any:
    rng, x = np.random.default_rng(0), np.full(D.shape[1], rho)
    A, _, C, _ = rician.estimator(R, los, pilots, rho, "unknown")
    H, _ = rician.draw(rng, R, los, "unknown", _DRAWS)
    H_hat = rician.estimate(A, rician.received(rng, H, pilots, rho), pilots, rho)
    if name == "mmse":
        return rician.hardening(literal.centralized(name, H_hat, C, D, x), H, x)
    moments = literal.sampled(literal.local(name, H_hat, C, D, x), H)
    return literal.lsfd(moments, D, x, "near_optimal")[0]
