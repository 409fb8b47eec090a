"""JAX's unstable parts work on this version, and a run gives the same without any one of them."""

import functools
import re
import sys
from pathlib import Path

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine import devices, pieces, program_cache
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.scenario import gradients
from cfjax.numerics import fusion, jax_internals
from tests.commands import TINY, TINY_KEYS, job
from tests.engines import CPUS, collect, compilations
from tests.tiers import by_tier


def test_no_other_module_uses_them():
    unstable = re.compile(
        r"jax\.(_src|extend|experimental|interpreters)|from jax import .*\b(extend|experimental)"
        r"|(import|from) jaxlib|\._lowering"
    )
    files = Path(cfjax.__file__).parent.rglob("*.py")
    users = [path.name for path in files if unstable.search(path.read_text(encoding="utf-8"))]
    assert users == ["jax_internals.py"]


def test_each_part_works_on_this_version():
    x = np.arange(3.0)
    lowered = jax.jit(lambda x: jax_internals.with_xla_hints(jnp.sin(x), mark="here")).lower(x)
    assert 'mark = "here"' in lowered.as_text()
    assert jax_internals.hidden_constants(lowered) == []
    with compilations() as compiled, jax.default_device(CPUS[0]):
        program = jax_internals.compiled(
            jax.jit(jnp.sin).lower(x), {"xla_embed_ir_in_executable": False}
        )
    assert compiled.call_count == 1
    assert_allclose(
        jax_internals.deserialize(jax_internals.serialize(program), CPUS[:1])(x), np.sin(x)
    )
    assert len(jax_internals.private_cpu_devices(3)) == 3
    assert jax_internals.has_started()
    assert jax_internals.startup_logger().name in sys.modules
    assert len(Engine(job(*TINY), CPUS).lower()) == 2


def test_reverse_mode_is_noticed_where_an_output_is_wanted_or_else_gives_nan(monkeypatch):
    def outputs(x):
        return x**2, gradients._zero_without_gradient("refused", x)

    def total(wanted, over):
        return lambda x: over(jax.jit(outputs))(x)[wanted].sum()

    def in_a_branch(function):
        return lambda x: jax.lax.cond(x[0] > 0, function, lambda x: (x, x), x)

    x = jnp.arange(1.0, 3)
    for over in jax.vmap, lambda function: functools.partial(jax.lax.map, function), in_a_branch:
        assert_allclose(jax.grad(total(0, over))(x), 2 * x)
        assert_allclose(jax.hessian(total(0, over))(x), 2 * np.eye(2))
        with pytest.raises(cfjax.InputError, match="refused"):
            jax.grad(total(1, over))(x)
    monkeypatch.setattr(jax_internals, "_transpose_hook", lambda: None)
    assert np.isnan(jax.grad(lambda x: outputs(x)[1])(1.0))


BREAKS = {
    "hints": lambda patch: patch.setitem(sys.modules, "jax.experimental.xla_metadata", None),
    "markers": lambda patch: [patch.setattr(pieces, name, None) for name in ("_CUT", "_KEEP")],
    "pruning": lambda patch: patch.delattr("jax.interpreters.partial_eval.dce_jaxpr"),
    "constants": lambda patch: patch.setattr(jax_internals, "hidden_constants", lambda _: None),
    "saving": lambda patch: patch.delattr("jax.experimental.serialize_executable.serialize"),
    "loading": lambda patch: patch.delattr(
        "jax.experimental.serialize_executable.deserialize_and_load"
    ),
    "options": lambda patch: patch.setattr(devices, "compiler_options", lambda *_: {"gone": 1}),
}


def in_a_new_process(cache):
    program_cache._recent.clear()
    return collect(Engine(job(*TINY, "schemes=[full_power,mr+max_min]"), CPUS, Path(cache)), 2)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return in_a_new_process(tmp_path_factory.mktemp("cache"))


@pytest.mark.parametrize("part", by_tier(BREAKS, in_ci=["markers", "constants", "loading"]))
def test_a_run_gives_the_same_without(part, expected, monkeypatch):
    BREAKS[part](monkeypatch)
    if part == "hints":
        jax.clear_caches()
    for found in in_a_new_process("broken"), in_a_new_process("broken"):
        assert found.keys() == expected.keys()
        for key, values in expected.items():
            assert_allclose(found[key], values, rtol=1e-5, atol=1e-9, err_msg=key)
    program_cache._recent.clear()
    if part == "hints":
        jax.clear_caches()


def test_each_part_falls_back_when_it_is_gone(monkeypatch):
    x = np.arange(3.0)
    lowered = jax.jit(jnp.sin).lower(x)
    for part in "hints", "saving", "loading":
        BREAKS[part](monkeypatch)
    assert jax_internals.with_xla_hints(x, mark="here") is None
    assert_allclose(jax.jit(lambda x: fusion.materialise(x + 1))(x), x + 1)
    program = jax_internals.compiled(lowered, {"an_option_that_is_gone": 1})
    assert_allclose(program(x), np.sin(x))
    assert jax_internals.serialize(program) is None
    assert jax_internals.deserialize((b"", None, None), CPUS[:1]) is None


@pytest.mark.ci
def test_a_function_on_the_host_runs_in_one_piece_too(monkeypatch):
    monkeypatch.delattr("jax.interpreters.partial_eval.dce_jaxpr")
    rule = cfjax.schemes.on_host(lambda network: np.full(3, 0.5))
    data = cfjax.run(**TINY_KEYS, networks=2, custom={"mine": rule})
    assert (data.power.sel(scheme="mine") == 0.5).all()


def test_the_rest_give_none_when_they_are_gone(monkeypatch):
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    monkeypatch.delattr("jax._src.xla_bridge.backends_are_initialized")
    monkeypatch.delattr("jax.extend.core.Primitive")
    assert jax_internals.private_cpu_devices(2) is None
    assert jax_internals.has_started() is None
    assert jax_internals.marker_primitive("x") is None
    assert jax_internals.hidden_constants(object()) is None
