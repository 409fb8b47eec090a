"""`cfjax-selftest`: its stored answers are today's, and it fails when it should."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cfjax.experiment.selftest import answers, cases, schedule, workloads
from cfjax.numerics import trace_cost
from tests.commands import call, write
from tests.engines import CPUS
from tests.tiers import by_tier

# A worker that does the task after `fault`, which is Python with `row` at hand.
WORKER = """
import json, os, sys, time
from pathlib import Path
task = json.loads(sys.argv[1])
row = task.get("row", {{}})
{fault}
from cfjax.experiment.selftest import worker
worker.main(task, Path(sys.argv[2]))
"""


def self_test(monkeypatch, fault, *arguments):
    write({"faulty.py": WORKER.format(fault=fault)})
    monkeypatch.setattr(schedule, "_WORKER", ("faulty.py",))
    ended = call("cfjax-selftest", "--quick", "--device=cpu", "--out=out.json", *arguments)
    return ended, json.loads(Path("out.json").read_text())["rows"]


@pytest.mark.parametrize(
    ("name", "quick"),
    by_tier(
        [(name, quick) for name in cases.CASES for quick in (True, False)],
        in_ci=[("uplink", True), ("downlink", True)],
    ),
)
def test_the_stored_answers_are_those_of_todays_code(name, quick):
    results = workloads.build_workload(name, "float64", quick, CPUS, 10**10).run()
    largest = max(x.largest for x in answers.compare(name, quick, results).values())
    assert largest < 1e-5, "If it is meant, run scripts/selftest_answers.py."


@pytest.mark.ci
def test_a_wrong_answer_and_a_crash_fail_it_and_the_other_rows_still_run(monkeypatch):
    fault = """
if row.get("name") == "uplink":
    os.abort()
if row.get("precision") == "float32":  # another network
    from cfjax.experiment.selftest import cases
    cases.CASES["factory"].quick_sizes["seed"] = 1
"""
    ended, rows = self_test(monkeypatch, fault, "--only", "factory", "uplink")
    assert ended.failed
    assert [row["result"] for row in rows] == ["passed", "crashed", "wrong", "crashed"]
    assert (
        "factory in float32 is wrong: the median difference of schemes/local_mr/rate" in ended.out
    )
    assert "uplink in float64 crashed. Its process ended with code -6" in ended.out
    assert (rows[0]["from_cache"], rows[0]["repeats_exactly"]) == (True, True)
    assert 0 < rows[0]["share_of_product_rate"] < 1


def test_it_stops_at_the_deadline_and_says_what_it_left_out(monkeypatch):
    machine = {"platform": "gpu", "name": "Card", "count": 1, "layout": "gpu", "free_bytes": 10**10}
    machine |= {"product_flops": {}, "jax_version": "", "python_version": ""}
    fault = (
        f"time.sleep(60 * bool(row)); Path(sys.argv[2]).write_text({json.dumps(machine)!r}); exit()"
    )
    ended, rows = self_test(monkeypatch, fault, "--only", "energy", "--deadline=2")
    assert ended.failed  # since nothing was checked
    assert [row["result"] for row in rows] == ["left out"] * 2
    assert "Left out at the deadline: energy in float64, energy in float32." in ended.out


def test_a_missing_or_broken_dataset_is_wrong():
    with np.load(answers.PATH) as file:
        prefix = "quick/uplink/"
        stored = {x.removeprefix(prefix): file[x] for x in file if x.startswith(prefix)}
    key = "schemes/max_min/rate"

    def fault(results):
        return answers.describe_failure(answers.compare("uplink", True, results), "float64")

    assert fault(stored) is None
    assert f"the median difference of {key}" in fault(stored | {key: stored[key] * 1.001})
    one_device = stored[key].copy()
    one_device[2, 3] *= 1.01
    assert f"the largest difference of {key}" in fault(stored | {key: one_device})
    assert "not finite" in fault(stored | {key: stored[key] * np.nan})
    del stored[key]
    assert f"{key} is missing" in fault(stored)


def test_operations_are_counted_through_loops():
    def three_products(a):
        return jax.lax.fori_loop(0, 3, lambda _, x: x @ a, a)

    def counted(dtype):
        return trace_cost.operations(
            jax.make_jaxpr(three_products)(jnp.ones((10, 10), dtype)).jaxpr
        )

    assert (counted(float), counted(complex)) == (3 * 2000, 3 * 8000)
