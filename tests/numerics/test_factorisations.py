"""In a GPU's layout, no library call takes more than a bounded batch, and nothing else changes."""

import math
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine.batching import Engine
from cfjax.numerics import blocks, factorisations, trace_cost
from tests.commands import job
from tests.engines import CPUS, Card, text_of
from tests.reference.model import complex_normal

# Each as a function of any complex 3×3 matrix, beside JAX's own.
PAIRS = {
    "eigh": (factorisations.eigh, lambda a: tuple(jnp.linalg.eigh(a))),
    "solve": (lambda a: factorisations.solve(a, a[0]), lambda a: jnp.linalg.solve(a, a[0])),
    "inverse": (factorisations.inverse, jnp.linalg.inv),
    "qr": (lambda a: factorisations.qr(a[:, :2]), lambda a: tuple(jnp.linalg.qr(a[:, :2]))),
}


def largest_batches(text):
    """Of each library factorisation in a lowered program."""
    calls = re.findall(r"custom_call @\w*(potrf|evd|getrf|geqrf)\w*.* : \(tensor<([\dx]+)x", text)
    batches = {}
    for name, shape in calls:
        batch = math.prod(map(int, shape.split("x")[:-2]))
        batches[name] = max(batch, batches.get(name, 0))
    return batches


@pytest.mark.parametrize("name", PAIRS)
def test_values_and_gradients_are_jaxs_own_in_calls_of_at_most_four(name, monkeypatch):
    monkeypatch.setattr(factorisations, "_MOST_MATRICES", dict.fromkeys([*PAIRS, "lu"], 4))
    roots = complex_normal(np.random.default_rng(0), 3, 5, 3, 3)

    def lowered(factorise):
        def total(root):
            matrix = root @ root.conj().T + jnp.eye(3) if name == "eigh" else root
            factors = jax.tree.leaves(factorise(matrix))
            return sum(jnp.sin(x.real + 2 * x.imag).sum() for x in factors)

        return jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(total)), 1)).lower(roots)

    with blocks.with_block_bytes(2**20):
        ours, theirs = map(lowered, PAIRS[name])
    assert [*largest_batches(ours.as_text()).values()] == [4]
    assert [*largest_batches(theirs.as_text()).values()] == [15]
    for found, expected in zip(ours.compile()(roots), theirs.compile()(roots), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.ci
def test_a_thousand_user_centric_networks_stay_within_cusolvers_limits():
    the_job = job("experiment=user_centric_uplink", "networks=1000", "draws=20", "schemes=[p_mmse]")
    engine = Engine(the_job, [Card()], free_bytes=60 * 10**9)
    assert engine.plan.lanes * 100 * 40 > 10**6  # links, each with a matrix
    engine.plan = engine.plan._replace(devices=CPUS[:1])
    batches = largest_batches(text_of(engine.lower(lowering_platforms=("cuda",))))
    assert 10_000 < batches["evd"] <= factorisations.WORKSPACE_BYTES / 16_784  # as CuPy reports
    assert batches["potrf"] > 10**6  # it needs no workspace, and splitting it would take copies


def test_the_workspace_of_a_large_matrix_is_in_the_estimate():
    matrix = jax.ShapeDtypeStruct((1000, 1000), float)
    bare = trace_cost.peak_bytes(jax.make_jaxpr(lambda a: a @ a)(matrix).jaxpr)
    assert trace_cost.peak_bytes(jax.make_jaxpr(factorisations.eigh)(matrix).jaxpr) > 2.5 * bare


def test_no_other_module_factorises():
    call = re.compile(r"(jnp|lax|jax\.scipy)\.linalg\.(cholesky|eig|inv|lu|qr|solve\b|svd|pinv)")
    sources = Path(cfjax.__file__).parent.rglob("*.py")
    users = {path.name for path in sources if call.search(path.read_text(encoding="utf-8"))}
    assert users == {"factorisations.py", "libraries.py"}  # which only lowers its calls
