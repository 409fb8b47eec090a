"""However a rule holds its power, a change from 0.25 to 0.75 never meets old numbers."""

import functools
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import cfjax
from cfjax import InputError
from cfjax.experiment.setup.code_digest import comparable, digest
from cfjax.experiment.setup.functions import Functions
from cfjax.simulation.scheme import Stage
from cfjax.simulation.user_code.fresh_traces import FreshTraces
from tests.commands import TINY, TINY_KEYS, command_refusal, datasets, succeed, write
from tests.networks import DATA
from tests.tiers import by_tier, exhaustive

KEYS = TINY_KEYS | {"schemes": ["mine"], "networks": 2}
IMPORTS = "import functools, types, cfjax, equinox, jax, jax.numpy as jnp, numpy as np\n"
# The cell that defines `rule`, and the one that sets its power to P. Only the second runs again.
NOTEBOOKS = {
    "attribute": ("o = types.SimpleNamespace()\nrule = lambda n: jnp.full(3, o.p)", "o.p = P"),
    "class": ("class C: pass\nrule = lambda n: jnp.full(3, C.p)", "C.p = P"),
    "equinox": (
        "class Net(equinox.Module):\n w: jax.Array\nf = lambda net, n: net.w",
        "rule = functools.partial(f, Net(jnp.full(3, P)))",
    ),
    "list": ("rule = lambda n: jnp.zeros(3).at[:].add(level[0])", "level = [P]"),
    "decorator": (
        "times = lambda p: lambda f: functools.wraps(f)(lambda n: p * f(n))",
        "rule = times(P)(lambda n: jnp.ones(3))",
    ),
    "file": ("rule = lambda n: np.load('w.npy')", "np.save('w.npy', np.full(3, P))"),
    "file on the host": (
        "rule = cfjax.schemes.on_host(lambda n: np.load('w.npy'))",
        "np.save('w.npy', np.full(3, P))",
    ),
    "scan": (
        "body = lambda x, _: (x * p, None)\n"
        "rule = lambda n: jax.lax.scan(body, jnp.ones(3), length=1)[0]",
        "p = P",
    ),
    "jit": ("helper = jax.jit(lambda x: x * p)\nrule = lambda n: helper(jnp.ones(3))", "p = P"),
    "attribute under jit": (
        "o = types.SimpleNamespace()\nrule = jax.jit(lambda n: jnp.full(3, o.p))",
        "o.p = P",
    ),
    "jit on the host": (
        "o = types.SimpleNamespace()\nhelper = jax.jit(lambda: jnp.full(3, o.p))\n"
        "rule = cfjax.schemes.on_host(lambda n: helper())",
        "o.p = P",
    ),
}


def powers(rule, **keys):
    return np.unique(cfjax.run(**(KEYS | keys), custom={"mine": rule}).power).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "way", by_tier(NOTEBOOKS, ["attribute under jit"], in_ci=["file on the host"])
)
def test_in_a_notebook(way):
    (definition, setting), scope = NOTEBOOKS[way], {"__name__": "notebook", "P": 0.25}
    exec(f"{IMPORTS}{definition}\n{setting}", scope)
    assert powers(scope["rule"], out="run") == [0.25]
    assert powers(scope["rule"], out="run", networks=3) == [0.25]
    before = Path("run/results.h5").read_bytes()

    exec(f"P = 0.75\n{setting}", scope)
    for networks in 3, 4:
        with pytest.raises(InputError, match=r"has changed.*overwrite=true"):
            powers(scope["rule"], out="run", networks=networks)
    assert Path("run/results.h5").read_bytes() == before
    assert powers(scope["rule"]) == [0.75]


@pytest.mark.parametrize("way", [way for way in NOTEBOOKS if way != "file on the host"])
def test_each_run_calls_the_rule_as_it_is_now(way):
    """JAX would reuse its earlier trace of a helper, and with it the old power."""
    (definition, setting), scope = NOTEBOOKS[way], {"__name__": "notebook", "P": 0.25}

    def power_in_a_new_run():
        stage = Stage("Scheme mine", scope["rule"], {}, custom=True)
        with FreshTraces().context_for(stage):
            return np.unique(stage.function(None)).tolist()

    exec(f"{IMPORTS}{definition}\n{setting}", scope)
    assert power_in_a_new_run() == [0.25]
    exec(f"P = 0.75\n{setting}", scope)
    assert power_in_a_new_run() == [0.75]


@pytest.fixture
def modules(monkeypatch):
    """Return a function that forgets the test's modules, as a new process would."""
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in "rules", "helper", "package", "package.inner":
            sys.modules.pop(name, None)
        importlib.invalidate_caches()

    yield forget
    forget()


RULE = "import jax.numpy as jnp\ndef rule(n):\n    return jnp.full(3, {})"
PILOTS = "pilots.kind=orthogonal", "pilots.assignment=rules.rule"


@pytest.mark.ci
@pytest.mark.parametrize(
    ("keys", "files"),
    [
        (
            ["+custom.mine._target_=rules.rule"],
            {"rules.py": "import helper\n" + RULE.format("helper.p"), "helper.py": "p = P"},
        ),
        exhaustive(
            ["+custom.mine._target_=package.rule"],
            {
                "package/__init__.py": "from .inner import rule",
                "package/inner.py": RULE.format("P"),
            },
        ),
        exhaustive(
            PILOTS,
            {
                "rules.py": "import helper, numpy\nrule = lambda n: numpy.array([0, 1, helper.p])",
                "helper.py": "p = round(P)",
            },
        ),
    ],
    ids=["imported helper", "re-exported", "pilots"],
)
def test_from_the_command_in_a_stopped_run(keys, files, modules, monkeypatch):
    def edit(power):
        write({name: text.replace("P", power) for name, text in files.items()})
        modules()

    edit("0.25")
    with monkeypatch.context() as patch:
        patch.setattr("cfjax.files.checkpoints.RunFolder.finish", lambda _: sys.exit("killed"))
        command_refusal(*TINY, *keys, "networks=2", "out=run")
    edit("0.75")
    assert "other results for network 0" in command_refusal(*TINY, *keys, "networks=4", "out=run")
    edit("0.25")
    assert "Resuming after 2" in succeed("cfjax", *TINY, *keys, "networks=4", "out=run").err


@pytest.mark.ci
def test_an_edit_that_spares_the_first_network_is_seen_by_the_digest():
    def capped(limit):
        return lambda network: jnp.minimum(jnp.full(3, 0.5), limit)

    keys = KEYS | {"out": Path("a [b], c=d")}
    first = cfjax.run(**keys, custom={"mine": capped(0.6)})
    xarray.testing.assert_identical(first, cfjax.run(**keys, custom={"mine": capped(0.6)}))
    with pytest.raises(InputError, match="<lambda> has changed"):
        cfjax.run(**keys, custom={"mine": capped(0.7)})


@pytest.mark.ci
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "mark", [cfjax.schemes.on_host, exhaustive(lambda rule: rule)], ids=["host", "traced"]
)
def test_a_rule_that_keeps_a_log_is_no_other_rule(mark):
    log = []

    @mark
    def rule(network):
        log.append(network.beta)
        return np.full(3, 0.5)

    assert [powers(rule, out="run", networks=count) for count in (2, 3, 3)] == [[0.5]] * 3


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:.*outside JAX")
@pytest.mark.parametrize(
    "mark", [exhaustive(cfjax.schemes.on_host), lambda rule: rule], ids=["host", "traced"]
)
def test_a_random_rule_gets_a_warning_and_hides_no_other_change(mark):
    custom = {"mine": mark(lambda _: np.random.rand(3)), "other": lambda _: np.load("w.npy")}
    np.save("w.npy", np.full(3, 0.25))
    cfjax.run(**KEYS, custom=custom, out="run")
    with pytest.warns(UserWarning, match="mine gives other results each time"):
        assert cfjax.run(**(KEYS | {"networks": 3}), custom=custom, out="run").network.size == 3
    np.save("w.npy", np.full(3, 0.75))
    with pytest.raises(InputError, match="other now gives other results"):
        cfjax.run(**(KEYS | {"networks": 4}), custom=custom, out="run")


@pytest.mark.parametrize("imported_by", ["cfjax", "the user"])
def test_a_module_edited_after_its_import_is_not_stored_as_the_new_text(imported_by, modules):
    def fingerprint():
        functions = Functions()
        functions.find("Scheme", "rules.rule")
        return functions.fingerprints["rules"]

    write({"rules.py": RULE.format(0.25)})
    fingerprint() if imported_by == "cfjax" else importlib.import_module("rules")
    write({"rules.py": RULE.format(0.75)})
    stale = fingerprint()
    modules()
    assert fingerprint() == fingerprint() != stale


@pytest.mark.ci
def test_a_run_with_the_released_digests_resumes_unless_its_rule_has_changed(modules):
    shutil.copytree(DATA / "run_v2", ".", dirs_exist_ok=True)
    with h5py.File("finished/results.h5") as file:
        stored = json.loads(file.attrs["fingerprints"])
    assert not comparable(stored["notebook.<lambda>"], digest(len))

    def extended(power):
        rule = eval(f"lambda n: jnp.full(3, {power})", {"__name__": "notebook", "jnp": jnp})
        keys = {"custom": {"given": rule}, "networks": 6, "out": "finished"}
        return cfjax.run("released", config_dir=".", **keys)

    with pytest.raises(InputError, match="given_up now gives other results"):
        extended(0.75)
    before = datasets("finished")["schemes/named_up/rate"]
    assert np.array_equal(extended(0.25).rate.sel(scheme="named_up")[:4], before)


def test_a_digest_follows_code_helpers_and_leaves():
    def made(source, **values):
        scope = {"__name__": "notebook", "scale": np.ones(2)} | values
        exec(f"def helper(): return scale\n{source}", scope)
        return scope["f"]

    source = "def f(n, x=1):\n return helper() + 1"
    assert digest(made(source)) == digest(made("\n" + source, unused=3))
    loop = []
    loop.append(loop)
    others = [
        made(source),
        made(source.replace("+ 1", "+ 2")),
        made(source.replace("+ 1", "- 1")),
        made(source.replace("x=1", "x=2")),
        made(source, scale=np.zeros(2)),
        made(source, scale=loop),
        made(source, scale={1: 2, "a": 3}),
        *(made(source, scale=cfjax.schemes.Outcome(jnp.full(2, x))) for x in (1, 2)),
        functools.partial(made(source), x=3),
        cfjax.schemes.on_host(functools.partial(made(source), x=4)),
    ]
    assert len(set(map(digest, others))) == len(others)


@pytest.mark.ci
def test_a_digest_is_the_same_in_every_process():
    program = f"""{IMPORTS}
from cfjax.experiment.setup.code_digest import digest
net, other = equinox.nn.MLP(2, 2, 2, 1, key=jax.random.key(0)), object()
helper = jax.jit(lambda x: x in {{"a", "b", "c", "d"}})
print(digest(functools.partial(lambda net, key, n: helper(other), net, jax.random.key(1))))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
