"""A run is compiled in pieces, and a change compiles only its own."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.experiment.engine import pieces, program_cache
from cfjax.experiment.engine.batching import Engine
from tests.commands import TINY, TINY_KEYS, assert_identical, job
from tests.engines import CPUS, collect, compilations
from tests.tiers import exhaustive


def test_the_pieces_give_what_the_whole_function_does():
    table = np.array([1.0, 2.0, 4.0])

    def whole(x, scale):
        key, wasted = jax.random.key(3), jnp.cos(x)
        pieces.cut()
        jnp.sin(wasted)
        pieces.cut()
        pieces.keep((y := x * table, x + 1))
        pieces.cut()
        return y, y * scale + jax.random.normal(key), 7.0, x, table

    inputs = np.arange(3.0), np.float64(5)
    found, outputs = pieces.split(jax.make_jaxpr(pieces.marking()(whole))(*inputs), 1)
    values = dict(enumerate(inputs))
    for piece in found:
        arguments = ([values[number] for number in group] for group in piece.wiring[:2])
        values |= zip(piece.wiring.outputs, piece.function(*arguments), strict=True)
    for number, expected in zip(outputs, whole(*inputs), strict=True):
        assert_allclose(values[number], expected)
    # The key; nothing of the second stretch; both kept arrays; the sum and what passes through.
    assert [len(piece.wiring.outputs) for piece in found] == [1, 2, 4]
    assert [piece.wiring.shared for piece in found] == [[], [], [1]]


def run(*keys, cache="cache"):
    """Return the results, and the text of what had to be compiled in a new process."""
    program_cache._recent.clear()
    with compilations() as compiled:
        results = collect(Engine(job(*TINY, *keys), CPUS, Path(cache)), 3)
    return results, [call.args[0].as_text() for call in compiled.call_args_list]


@pytest.mark.ci
@pytest.mark.parametrize(
    ("keys", "old", "new"),
    [
        exhaustive("link=uplink", "full_power,max_min_rm", "full_power,fractional,max_min_rm"),
        (
            "link=downlink",
            "full_power,max_min_orthogonal",
            "fractional,full_power,max_min_orthogonal",
        ),
        exhaustive(
            "link=downlink N=2", "local_mmse", "local_mmse,local_mmse+equal"
        ),  # one set of moments
    ],
)
def test_a_new_scheme_keeps_the_network_and_no_bit_depends_on_the_caches_history(keys, old, new):
    _, compiled = run(*keys.split(), f"schemes=[{old}]")
    assert len(compiled) == 2  # the network, and all schemes
    after, (schemes,) = run(*keys.split(), f"schemes=[{new}]")
    assert any("shift_right" in piece for piece in compiled)  # of the network's random numbers
    assert run(*keys.split(), f"schemes=[{new}]")[1] == []

    afresh, compiled = run(*keys.split(), f"schemes=[{new}]", cache="empty")
    assert schemes in compiled
    assert_identical(after, afresh)


@pytest.mark.ci
def test_editing_ones_own_scheme_compiles_nothing_else(monkeypatch):
    monkeypatch.syspath_prepend(".")
    Path("tuned.py").write_text("share = 0.5\ndef rule(n):\n    return share + 0 * n.beta[0]")
    keys = "schemes=[max_min_rm,x]", "+custom.x._target_=tuned.rule"
    assert len(run(*keys)[1]) == 3
    monkeypatch.setattr("tuned.share", 0.25)
    results, (compiled,) = run(*keys)
    assert "max_min" not in compiled
    assert results["schemes/x/power"].max() == 0.25


@pytest.mark.ci
def test_schemes_of_one_receiver_share_its_code_however_they_name_it():
    _, compiled = run("schemes=[full_power,max_min_rm,mmse+fractional]")
    assert sum(piece.count("call @sinr_mmse") for piece in compiled) == 1


@pytest.mark.ci
def test_programs_that_differ_in_one_entry_of_a_large_constant_are_kept_apart():
    def power(last):
        table = np.append(np.ones(999), last)

        def scheme(network):
            return jnp.full(3, jnp.asarray(table)[999 - (network.beta[0, 0] < 0)])

        keys = TINY_KEYS | {"schemes": ["mine"], "networks": 2}
        return np.unique(cfjax.run(**keys, custom={"mine": scheme}).power).tolist()

    assert [power(0.5), power(0.25)] == [[0.5], [0.25]]
