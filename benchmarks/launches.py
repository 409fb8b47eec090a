"""Count the kernels that a whole run would launch one after another on an H100. It needs no GPU.

    pip install 'jax[cuda12]' && python -m benchmarks.launches

XLA compiles each case twice: with a CPU's blocks inside each network, and with blocks sized from
the GPU. Both hold as many networks at once as fit.
"""

import argparse
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

from benchmarks import manual
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.block_size import Memory
from cfjax.experiment.engine.sharding import placements
from cfjax.experiment.selftest import workloads
from cfjax.experiment.setup import schema
from cfjax.experiment.training.examples import draw_examples
from cfjax.numerics import blocks, factorisations
from cfjax.settings import TrainSettings
from tests.commands import compose, job

CASES = (
    "experiment=uplink",
    "networks=4 draws=5000",
    "experiment=fig1",
    "experiment=downlink",
    "training",
    "experiment=user_centric_uplink",
    "experiment=user_centric_downlink",
    "experiment=factory",
    "experiment=factory fading.phase=unknown",
    "experiment=grant_free",
    "train",
)
_NAMES = {"training": "Labels of `cfjax-train`", "train": "A step of `cfjax.train`, by LP-MMSE"}
MEMORY = 80 * 2**30
FREE = MEMORY * 3 // 4 - factorisations.WORKSPACE_BYTES  # of what JAX takes
# Trips of loops whose length depends on the data.
FIXED_POINT_TRIPS, OTHER_TRIPS = 8, 2

# From NVIDIA's data sheet and the table of compute capability 9.0.
_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": MEMORY,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}
_FREE_OF_CHARGE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?[\w.-]+ = .*? ([a-z][a-z-]*)\(")


class Chain(NamedTuple):
    launches: int
    waits: int  # for the host, which must read a loop's or a branch's condition


def chain(text: str) -> Chain:
    """Count in a compiled program's text. A fusion, a copy or a library call is one launch."""
    parts = re.findall(r"^(ENTRY )?%?([\w.-]+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    bodies = {name: body for _, name, body in parts}

    def called(line: str, key: str) -> np.ndarray:
        return count(re.search(rf"\b{key}=%?([\w.-]+)", line)[1])

    def count(name: str) -> np.ndarray:
        total = np.zeros(2, int)
        for line in bodies[name].splitlines():
            operation = match[1] if (match := _INSTRUCTION.match(line)) else "constant"
            if operation == "while":
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                    total += int(known[1]) * called(line, "body")
                    continue
                trips = (
                    FIXED_POINT_TRIPS if re.search(r'fixed_point\)*/while"', line) else OTHER_TRIPS
                )
                total += trips * called(line, "body") + (trips + 1) * (
                    called(line, "condition") + np.array([0, 1])
                )
            elif operation == "conditional":
                listed = re.findall(r"_computations?=(\{.*?\}|\S+)", line)  # many, or two by name
                branches = re.findall(r"[\w.-]+", " ".join(listed))
                total += max(map(count, branches), key=sum) + np.array([0, 1])
            elif operation == "call":
                total += called(line, "to_apply")
            elif operation not in _FREE_OF_CHARGE and not operation.endswith("-done"):
                total[0] += 1
        return total

    return Chain(*map(int, count(next(name for entry, name, _ in parts if entry))))


def h100() -> Any:
    """Return a device that can be compiled for, but not run on."""
    facts = " ".join(f"{name}: {value}" for name, value in _H100.items())
    config = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    return topologies.get_topology_desc(
        "h100", "cuda", target_config=config, topology="1x1x1"
    ).devices[0]


def _compiled(case: str, device: Any, wide: bool) -> tuple[list, int]:
    """Return the program's pieces, and how many times the case runs them."""
    if case == "training":
        s = schema.parse(compose(name="train"), TrainSettings)
        count, key = s.validation_networks + s.fine_tune.networks, jax.random.key(0)
        key = jax.ShapeDtypeStruct((), key.dtype, sharding=placements([device])[1])
        with blocks.with_block_bytes(Memory(FREE, wide).block_bytes(1)):
            return [jax.jit(lambda key: draw_examples(key, count, s)).lower(key).compile()], 1
    if case == "train":
        return [_training_step(device, wide)], 1
    engine = Engine(job(*case.split()), [device], free_bytes=FREE, block_bytes=None if wide else 0)
    pieces = [piece.compile() for piece in engine.lower()]
    return pieces, -(-engine.job.settings.networks // engine.plan.batch_size)


def _training_step(device: Any, wide: bool) -> Any:
    """One step of `cfjax.train` through all the draws of LP-MMSE, at setup B."""
    step = workloads.Training("user_centric_uplink", {}, Memory(FREE, wide)).step
    there = placements([device])[1]
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x), sharding=there),
        step.example_arguments,
    )
    return step.trace(shapes).lower().compile()


# Take Gram products from the library: XLA cannot compile the CPU's Gram loop for a GPU.
@mock.patch("cfjax.numerics.gram.may_loop", mock.Mock(return_value=False))
def run(case: str, device: Any) -> dict[str, Any]:
    """Return a row of the table."""
    found = []
    for wide in False, True:
        pieces, batches = _compiled(case, device, wide)
        launches, waits = map(sum, zip(*(chain(piece.as_text()) for piece in pieces), strict=True))
        found.append(Chain(batches * launches, batches * (waits + 1)))
    uses = [piece.memory_analysis() for piece in pieces]
    return {
        "case": _NAMES.get(case, f"`{case}`"),
        "CPU_layout_launches": found[0].launches,
        "CPU_layout_waits": found[0].waits,
        "launches": found[1].launches,
        "waits": found[1].waits,
        "times_shorter": sum(found[0]) / sum(found[1]),
        "batches": batches,
        "GB": (max(x.temp_size_in_bytes for x in uses) + sum(x.output_size_in_bytes for x in uses))
        / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=CASES, help="keys of cfjax, training or train")
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    jax.config.update("jax_enable_x64", True)
    try:
        device = h100()
    except (NotImplementedError, RuntimeError):
        parser.error("XLA's GPU compiler is missing. Install it: pip install 'jax[cuda12]'")
    arguments, rows = parser.parse_args(), []
    arguments.out.mkdir(parents=True, exist_ok=True)
    for case in arguments.cases:
        print(f"Compiling {case}", flush=True)
        rows.append(run(case, device))
        (arguments.out / "launches.json").write_text(json.dumps({"launches": rows}, indent=1))
    print(manual.table("launches", {"launches": rows}))


if __name__ == "__main__":
    main()
