"""Run the suite, and write its tables as Markdown and JSON."""

import argparse
import json
import os
import platform
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import psutil
from threadpoolctl import threadpool_info

from benchmarks import manual, measure
from benchmarks.sections import sections
from cfjax.experiment.engine import devices as hardware
from cfjax.files.storage import versions

_BLAS_OVERRIDES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def main() -> None:
    names = list(sections(Path(), 0))
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=names, default=names, metavar="SECTION", help=", ".join(names)
    )
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    parser.add_argument("--tiny", action="store_true", help="only show that the sections work")
    arguments = parser.parse_args()

    if forced := [name for name in _BLAS_OVERRIDES if name in os.environ]:
        print(
            f"warning: {' and '.join(forced)} can halve NumPy's speed, which would inflate every "
            "ratio to it. Unset that, so that OpenBLAS chooses its own kernels.",
            file=sys.stderr,
        )
    measure.TINY = arguments.tiny
    hardware.configure(gpu_memory_fraction=0.45)  # leaves room for the commands that it starts
    jax.config.update("jax_enable_compilation_cache", False)
    rate = measure.matrix_product_rate()
    results: dict[str, Any] = {"machine": [_machine(rate) | {"tiny": arguments.tiny}]}
    arguments.out.mkdir(parents=True, exist_ok=True)
    tables, skipped = [manual.table("machine", results)], []
    print(tables[0], flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            began = time.perf_counter()
            try:
                results[name] = sections(Path(scratch), rate)[name]()
            except measure.Skipped as reason:
                skipped.append(f"Skipped {name}: {reason}")
                print(f"\n{skipped[-1]}", flush=True)
                continue
            (arguments.out / "benchmark.json").write_text(json.dumps(results, indent=1))
            tables.append(f"## {name}\n\n{manual.table(name, results)}")
            print(f"\n{tables[-1]}\n\nIt took {time.perf_counter() - began:.0f} s.", flush=True)
            (arguments.out / "benchmark.md").write_text(
                "\n\n".join(tables) + "\n", encoding="utf-8"
            )
    if skipped:
        print("", *skipped, sep="\n")
    elif arguments.only == names:
        manual.pages(results)  # fails if the manual and the suite have parted
    print(f"\n{arguments.out / 'benchmark.json'}")


def _machine(product_rate: float) -> dict[str, Any]:
    processor, devices = hardware.cpu_info_field("model name"), hardware.find_devices("auto")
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
