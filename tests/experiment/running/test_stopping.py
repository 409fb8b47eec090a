"""Stopping at an accuracy, and compiling a sweep's coming points ahead."""

import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import cfjax
from cfjax.experiment.engine import program_cache
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.lookahead import Lookahead
from cfjax.experiment.running.stopping import StoppingRule, counts_to_test
from cfjax.files.checkpoints import RunFolder
from cfjax.numerics import jax_internals
from cfjax.report.accuracy import Target
from tests.commands import TINY, TINY_KEYS, assert_identical, datasets, job, succeed
from tests.engines import CPUS

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")
UNTIL = {"networks": 5000, "until": {"error": 0.05, "statistic": "median"}}


@pytest.mark.slow
def test_the_length_of_a_run_depends_neither_on_its_batches_nor_on_a_resume():
    whole = cfjax.run(**TINY_KEYS, **UNTIL)
    count = whole.sizes["network"]
    counts = [next(tests) for tests in [counts_to_test()] for _ in range(20)]
    assert count in counts[1:]
    table = cfjax.report.table(whole, "median_rate", intervals=True).iloc[0]
    assert abs(table / table.median_rate - 1).max() <= 0.05
    earlier = whole.isel(network=slice(counts[counts.index(count) - 1]))
    table = cfjax.report.table(earlier, "median_rate", intervals=True).iloc[0]
    assert abs(table / table.median_rate - 1).max() > 0.05

    with pytest.warns(UserWarning, match="limit networks=70 was reached before until.error=0.05"):
        cfjax.run(**TINY_KEYS, **UNTIL | {"networks": 70}, out="run")
    with (
        mock.patch.object(RunFolder, "finish", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        cfjax.run(**TINY_KEYS, **UNTIL, batch_size=33, out="run")
    for _ in range(2):  # from the checkpoints, and then from the finished file
        assert_array_equal(cfjax.run(**TINY_KEYS, **UNTIL, out="run").rate, whole.rate)
    looser = cfjax.run(**TINY_KEYS, networks=5000, until={"error": 0.9}, out="run")
    assert looser.sizes["network"] == count


@pytest.mark.slow
def test_each_point_of_a_sweep_stops_by_itself_and_few_draws_are_named():
    until = {"error": 0.03, "quantity": "worst_rate", "statistic": "median"}
    with pytest.warns(UserWarning, match="draws move its median worst_rate .* would not help"):
        data = cfjax.run(
            **TINY_KEYS, networks=9000, until=until, sweep={"radio.uplink_mw": [0.1, 100]}
        )
    assert len(set(data.status.notnull().sum("network").values.ravel())) == 2
    with pytest.raises(cfjax.InputError, match="packet_error is not among the results"):
        cfjax.run(**TINY_KEYS, until={"error": 0.1, "quantity": "packet_error"})


@pytest.mark.ci
def test_the_stated_accuracy_holds_about_95_times_in_100():
    """The devices of a network have equal rates here, as under max-min power control."""
    target = Target(0.04, "rate", "95%-likely", "rate", "higher")
    rng, truth, hits = np.random.default_rng(0), np.exp(0.2 * stats.norm.ppf(0.05)), []
    for _ in range(200):
        rule, rates = StoppingRule(target), rng.lognormal(0, 0.2, (4000, 1))
        kept = rule.keep({"schemes/x/rate": rates})["schemes/x/rate"]
        assert rule.is_met
        hits.append(abs(np.quantile(kept, 0.05) / truth - 1) <= 0.04)
    assert 0.9 <= np.mean(hits) <= 0.995


def test_points_that_differ_only_in_tau_share_the_schemes_program():
    first, second = (Engine(job(*TINY, f"tau={tau}"), CPUS).lower() for tau in (2, 3))
    assert first[1].as_text() == second[1].as_text()


@pytest.mark.ci
def test_a_sweep_compiles_ahead_once_and_with_the_results_of_single_runs(monkeypatch):
    monkeypatch.setattr(program_cache, "choose_folder", lambda *_, **__: None)
    monkeypatch.setattr(program_cache, "_recent", type(program_cache._recent)())
    compile_, on_main_thread = Engine.compile, {}

    def note_thread(engine, *rows):
        is_main = threading.current_thread() is threading.main_thread()
        on_main_thread.setdefault((engine.job.settings.M, engine.job.settings.tau), is_main)
        return compile_(engine, *rows)

    monkeypatch.setattr(Engine, "compile", note_thread)
    fixed = [key for key in TINY if not key.startswith(("M", "tau"))] + ["networks=3"]
    with mock.patch.object(jax_internals, "compiled", wraps=jax_internals.compiled) as compiled:
        ended = succeed("cfjax", "-m", *fixed, "M=5,7", "tau=2,3", "out=sweep")
    assert compiled.call_count == 4 + 2  # each point's network, and the schemes for each M
    assert not on_main_thread[7, 2]
    assert ended.err.index("Compiling.") < ended.err.index("0/3")
    program_cache._recent.clear()
    succeed("cfjax", *fixed, "M=7", "tau=3", "out=alone")
    (folder,) = Path("sweep").glob("*M=7*tau=3*")
    assert_identical(datasets(folder), datasets("alone"))


def test_closing_a_lookahead_drops_what_has_not_reached_the_compiler():
    lookahead = Lookahead(12, lambda index: job(*TINY, f"M={20 + index}"))
    closed, current = threading.Event(), mock.Mock(job=job(*TINY), was_traced=False)
    lookahead._last_queued = 1  # as after a point that had to be compiled
    with mock.patch("cfjax.experiment.engine.lookahead.Engine") as engine:
        engine.side_effect = lambda *_: closed.wait(60) and mock.DEFAULT
        lookahead.compile(current, CPUS, None)
        lookahead.close()
        closed.set()
        lookahead._workers.shutdown()
    assert engine.call_count <= 1 < len(lookahead._futures)
    engine.return_value.compile.assert_not_called()
