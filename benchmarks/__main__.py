"""Run the suite, and write its tables as Markdown and JSON."""

import argparse
import json
import platform
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import psutil
from threadpoolctl import threadpool_info

from benchmarks import (
    access,
    cases,
    channels,
    convergence,
    efficiency,
    equal_error,
    gradients,
    growth,
    learning,
    least_power,
    measure,
    peer,
    power_control,
    reading,
    release,
    shortcut,
    user_centric,
    whole_run,
)
from cfjax.engine import hardware
from cfjax.files.storage import versions

SECTIONS = (
    "kernels",
    "default_run",
    "release",
    "user_centric",
    "peer",
    "equal_error",
    "cost_of_reduction",
    "gradients",
    "channels",
    "channel_memory",
    "power_control",
    "convergence",
    "least_power",
    "least_power_convergence",
    "local_control",
    "sleep",
    "efficiency",
    "efficiency_quality",
    "shortcut",
    "graph_quality",
    "graph_growth",
    "training_memory",
    "detection",
    "detection_growth",
    "detection_quality",
    "grant_free",
    "assumption",
    "reading",
    "sizes",
    "networks",
    "large_downlink",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    arguments = parser.parse_args()

    hardware.configure(gpu_memory_fraction=0.45)  # leaves room for the commands that it starts
    jax.config.update("jax_enable_compilation_cache", False)
    rate = measure.matrix_product_rate()
    results: dict[str, Any] = {"machine": [_machine(rate)]}
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(markdown(results["machine"]), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sections = {
            "kernels": lambda: [cases.run(case, rate) for case in cases.CASES],
            "default_run": lambda: [whole_run.run(rate, scratch)],
            "release": lambda: release.run(scratch),
            "user_centric": lambda: [user_centric.run(case) for case in user_centric.CASES],
            "peer": lambda: peer.run(scratch),
            "equal_error": lambda: [equal_error.run(case) for case in equal_error.CASES],
            "cost_of_reduction": lambda: equal_error.default_run(scratch),
            "gradients": gradients.run,
            "channels": channels.speed,
            "channel_memory": lambda: channels.memory(scratch),
            "power_control": power_control.run,
            "convergence": convergence.run,
            "least_power": least_power.speed,
            "least_power_convergence": least_power.convergence,
            "local_control": least_power.local,
            "sleep": least_power.sleep,
            "efficiency": efficiency.speed,
            "efficiency_quality": efficiency.quality,
            "shortcut": shortcut.run,
            "graph_quality": learning.quality,
            "graph_growth": learning.growth,
            "training_memory": lambda: learning.training_memory(scratch),
            "detection": access.speed,
            "detection_growth": access.growth,
            "detection_quality": access.quality,
            "grant_free": lambda: access.preset(scratch),
            "assumption": access.assumption,
            "reading": lambda: reading.run(scratch),
            "sizes": growth.sizes,
            "networks": lambda: growth.networks(scratch),
            "large_downlink": lambda: growth.large_downlink(scratch),
        }
        for name in arguments.only:
            results[name] = sections[name]()
            print(f"\n{markdown(results[name])}", flush=True)
            text = "\n\n".join(f"## {key}\n\n{markdown(rows)}" for key, rows in results.items())
            (arguments.out / "benchmark.md").write_text(text + "\n", encoding="utf-8")
            (arguments.out / "benchmark.json").write_text(json.dumps(results, indent=1))
    print(f"\n{arguments.out / 'benchmark.json'}")


def markdown(rows: list[dict[str, Any]]) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"

    lines = [[key.replace("_", " ") for key in rows[0]], ["---"] * len(rows[0])]
    lines += [[cell(value) for value in row.values()] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _machine(product_rate: float) -> dict[str, Any]:
    processor, devices = hardware.processor_fact("model name"), hardware.find_devices("auto")
    return (
        {"processor": processor, "cores": hardware.core_count()}
        | {"memory_GB": psutil.virtual_memory().total / 1e9}
        | {"devices": f"{len(devices)} × {devices[0].device_kind}"}
        | {"product_GFLOP/s": product_rate / 1e9, "python": platform.python_version()}
        | {"blas": ", ".join(sorted({str(pool.get("architecture")) for pool in threadpool_info()}))}
        | {key.removesuffix("_version"): value for key, value in versions().items()}
        | {name: metadata.version(name) for name in ("cvxpy", "clarabel")}
    )


if __name__ == "__main__":
    main()
