"""What is too large for the machine is refused at once, by the key that makes it so."""

import pytest

import cfjax
from cfjax import InputError
from tests.commands import TINY, TINY_KEYS, command_refusal, finish, refusal, start


@pytest.fixture(autouse=True)
def _a_small_machine_that_cannot_compile(monkeypatch):
    monkeypatch.setattr("cfjax.experiment.engine.limits.free_bytes", lambda: 4 * 10**9)
    monkeypatch.setattr("cfjax.experiment.engine.chain.load_or_compile", None)


@pytest.mark.parametrize("M", [170_000, 10**6])  # the first one's draws alone take 4.4 GB
def test_a_scenarios_network(M):
    with pytest.raises(InputError, match=rf"One network of M={M}, K=40.* 4 GB is free"):
        cfjax.Scenario(M=M).network(0)


@pytest.mark.parametrize("out", [None, "out"])
def test_results_that_cannot_be_loaded(out):
    with pytest.raises(InputError, match=r"networks=100000000 take .* of memory is free"):
        cfjax.run(**TINY_KEYS, networks=10**8, out=out)


def test_results_that_cannot_be_stored(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Disk", (), {"free": 10**11}))
    assert "has 100 GB free. Lower networks" in refusal(*TINY, "networks=2e9", "out=out")


def test_a_sweep_of_a_million_points():
    for sweep in {"seed": range(10**12)}, {"seed": range(1000), "side_m": range(1, 1001)}:
        with pytest.raises(InputError, match="more than 10,000 points"):
            cfjax.run(sweep=sweep)
    assert "more than 10,000 points" in command_refusal("-m", "seed=range(1000000000000)")


@pytest.mark.parametrize("population", [10**7, 10**15])
def test_a_population(population):
    keys = "experiment=grant_free", "schemes=[full_power]", f"access.population={population}"
    assert f"access.population={population}" in refusal(*keys)


@pytest.mark.ci
def test_a_cap_on_the_address_space_counts():
    cap = "resource.setrlimit(resource.RLIMIT_AS, (8 * 10**9,) * 2)"
    text = finish(start("cfjax", "M=10000000", "schemes=[full_power]", after=cap))[1]
    assert float(text.partition("GB, and ")[2].split()[0]) < 8
