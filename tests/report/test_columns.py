"""Choosing the columns and the scheme that ratios refer to, in commands and in Python."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError, report
from cfjax.report import style
from tests.commands import TINY, TINY_KEYS, command_refusal, refusal, rows, succeed

pytestmark = pytest.mark.filterwarnings("ignore:.*draws")
BOTH = [*TINY, "schemes=[full_power,max_min]", "networks=30"]


def cells(printed, scheme):
    return next(line for line in printed.splitlines() if line.startswith(scheme + " ")).split()[1:]


@pytest.mark.slow
def test_a_max_min_run_compares_the_worst_rates_and_the_user_can_choose():
    # With the default seed max-min has the better 95%-likely rate, and with seed 4 full power has.
    assert "Full power beats" not in succeed("cfjax", *BOTH, "out=other").out
    printed = succeed("cfjax", *BOTH, "seed=4", "out=run").out
    data = report.load("run")
    worst = np.median(data.rate.min("device"), axis=1)
    assert_allclose(
        np.array(cells(printed, "max_min")[4:6], float), [worst[1], worst[1] / worst[0]], 1e-3
    )
    likely = np.quantile(data.rate, 0.05, axis=(1, 2))
    assert likely[0] > likely[1]
    assert "Full power beats max_min" in printed
    gap = data.gap.sel(scheme="max_min").values.max()
    assert f"a scheme solves, is {gap:.2g} for max_min. " in " ".join(printed.split())

    choice = "--columns", "worst_rate,total_power", "--ratio-to", "max_min"
    printed = succeed("cfjax-report", "run", *choice).out
    power = np.median(data.total_power, axis=1)
    expected = worst[0], worst[0] / worst[1], power[0], power[0] / power[1]
    assert_allclose(np.array(cells(printed, "full_power")[::2], float), expected, rtol=1e-3)
    assert "Ratios are to max_min." in printed
    assert "Full power beats" not in printed  # it explains columns that are not shown
    assert " & worst & worst & total & total" in Path("run/table.tex").read_text()
    stored = rows("run/table.csv")[0]
    assert stored["ratio_to"] == "max_min"

    table = report.table(data, ["worst_rate", "total_power"], "max_min", intervals=True)
    assert_allclose(table.loc["full_power"][::3], expected)
    assert table.worst_rate_ratio_low["full_power"] == float(stored["worst_rate_ratio_low"])
    keys = "seed=4", "report.columns=worst_rate,total_power", "report.ratio_to=max_min"
    assert cells(succeed("cfjax", *BOTH, *keys, "out=run").out, "full_power") == cells(
        printed, "full_power"
    )
    assert "Did you mean worst_rate?" in command_refusal(
        "run", "--columns", "worst", program="cfjax-report"
    )
    assert "is empty" in succeed("cfjax-report", "run", "--columns", "packet_error").err


@pytest.mark.slow
def test_a_sweep_over_k_is_summarised_without_its_padding():
    keys = {key: value for key, value in TINY_KEYS.items() if key != "K"}
    metrics = {"fronthaul": lambda _, answer: answer.rate[0]}
    data = cfjax.run(**keys, networks=9, metrics=metrics, sweep={"K": [2, 3]})
    table = report.table(data, ["median_rate", "fronthaul"])
    rate = data.rate.sel(K=2).values[0, :, :2]
    assert_allclose(table.loc[2, "full_power"], [np.median(rate), rate[:, 0].mean()])
    assert report.table(data.sel(K=3, scheme="full_power")).shape == (1, 7)
    with pytest.raises(InputError, match="this run has no packet_error"):
        report.table(data, "packet_error")


@pytest.mark.ci
def test_a_sweeps_figure_has_a_panel_for_each_column_and_a_curve_for_each_value():
    swept = "side_m=200,300", "seed=0,1", "radio.uplink_mw=10,20"
    fixed = [key for key in TINY if not key.startswith("side_m")]
    succeed(
        "cfjax", "-m", *fixed, *swept, "networks=3", "report.columns=[sum_rate,links_used]", "out=s"
    )
    assert not any("report" in folder.name for folder in Path("s").iterdir())
    with mock.patch.object(style, "legend", wraps=style.legend) as legend:
        succeed("cfjax-report", "s")
    figure, handles = legend.call_args[0]
    assert [axes.get_ylabel() for axes in figure.axes] == ["Sum rate (bit/s/Hz)", "Links used"]
    assert [len(axes.containers) for axes in figure.axes] == [4, 4]
    assert len(handles) == 1 + 4


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("report.columns=[totl_power]", "report.columns: totl_power is not a column. Did you mean"),
        ("report.columns=[worst_gap]", "worst_gap cannot be chosen, so leave it out"),
        ("report.ratio_to=max_min", "report.ratio_to: max_min is not a scheme of this run"),
        ("until.error=1", "between 0 and 1"),
        ("until.error=0.1 until.quantity=rat", "until.quantity=rat is not a result. Did you mean"),
        ("until.error=0.1 until.statistic=best", "until.statistic=best is not known"),
    ],
)
def test_a_wrong_name_is_refused_before_the_run(key, message):
    assert message in refusal(*TINY, *key.split())
