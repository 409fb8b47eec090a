"""The graph network against the certified optimum, and how it and training grow."""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import cfjax
from benchmarks import measure
from cfjax.files import load_model
from cfjax.power.learned import graph
from tests.reference.model import RHO_D

_SEED = 2026  # training has 0
_PILOTS = {"pilots": {"kind": "orthogonal"}}
CASES = {
    "The paper's density": (1000, {"M": 64, "K": 16}),
    "The same, larger": (100, {"M": 256, "K": 64, "side_m": 346.41}),
    "Fig. 8": (5, {"M": 4096, "K": 1024, "side_m": 1414.214, "wrap": False} | _PILOTS),
    "Fig. 6, 0.72 km²": (1000, {"M": 128, "K": 4, "side_m": 848.528}),
    "10 times denser": (1000, {"M": 64, "K": 16, "side_m": 54.772}),
    "21 times sparser": (100, {"M": 256, "K": 64, "side_m": 1587.5}),
    "300 times sparser": (1000, {"M": 64, "K": 16, "side_m": 3000.0}),
    "By (37), τ = K": (1000, {"M": 64, "K": 16, "downlink": {"sinr": "exact"}}),
    "By (37), τ = K/4": (1000, {"M": 64, "K": 16, "tau": 4, "downlink": {"sinr": "exact"}}),
}


def quality() -> list[dict[str, Any]]:
    """The worst device's rate over the optimum's, as the median over the networks."""
    rows = []
    for name, (count, keys) in measure.few(CASES.items()):
        count = measure.sized(count, 2)
        others = ["graph_nn", "uniform_nn"]
        schemes = ["max_min" if "downlink" in keys else "max_min_orthogonal", *others]
        data = cfjax.run("fig7", **keys, networks=count, seed=_SEED, schemes=schemes)
        shares = (data.worst_rate[1:] / data.worst_rate[0]).median("network").values
        rows.append(
            {"case": name, "M": keys["M"], "K": keys["K"], "networks": count}
            | {scheme: f"{share:.1%}" for scheme, share in zip(others, shares, strict=True)}
            | {"unfamiliar": f"{float(data.unfamiliar[1].mean()):.0%}"}
        )
    return rows


def growth() -> list[dict[str, Any]]:
    """The network's own time and work space, and those of the optimum of (42)."""
    layers, rows = load_model("graph").layers, []
    for M in measure.few([64, 256, 1024, 4096]):
        side_m = 173.205 * (M / 64) ** 0.5
        network = cfjax.Scenario("fig7", M=M, K=M // 4, side_m=side_m, **_PILOTS).network(0)
        cases, repeats = [(network.beta, network.gamma)], max(1, 1024 // M)
        ours = measure.on_device(lambda x: graph.powers(layers, *x, RHO_D), cases, repeats, 1)
        best = measure.on_device(lambda x: cfjax.downlink.max_min(*x, RHO_D), cases, repeats, 1)
        links, at_once = M * M // 4, len(jax.devices())
        rows.append(
            {"M": M, "K": M // 4, "ms": 1e3 * ours.seconds, "ns_a_link": 1e9 * ours.seconds / links}
            | {"bytes_a_link": (ours.peak_bytes / at_once - 24 * links * (repeats - 1)) / links}
            | {"optimum_ms": 1e3 * best.seconds}
        )
    return rows


def training_memory(scratch: Path) -> list[dict[str, Any]]:
    """A whole process that trains with checkpoints."""
    rows = []
    for steps in measure.sized([1000, 50_000], [2]):
        arguments = ["-m", "benchmarks.learning", str(steps), str(scratch / f"training_{steps}")]
        seconds, peak = measure.process(arguments, scratch / f"training_cache_{steps}")
        rows.append({"steps": steps, "seconds": seconds, "peak_MB": peak / 1e6})
    return rows


def _train(steps: int, out: str) -> None:
    def rule(exponent: Any, network: Any) -> Any:
        return cfjax.learning.link_powers(
            network.gamma, exponent * jax.numpy.log(network.gamma / 1e-10)
        )

    scenario = cfjax.Scenario("fig7", M=16, K=4)
    cfjax.train(scenario, rule, np.ones(()), steps=steps, out=out)


if __name__ == "__main__":
    _train(int(sys.argv[1]), sys.argv[2])
