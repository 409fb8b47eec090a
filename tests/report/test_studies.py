"""Statistics along a sweep, and the tables for the eye."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import cfjax
from cfjax import report
from cfjax.files import results
from cfjax.report import bootstrap, latex
from tests.commands import TINY_KEYS, refusal, rows, succeed
from tests.networks import DATA

AWKWARD = r"[*] 50% & #1_{a}^~ \input{x} $y$ <τ|Δ> --"


@pytest.fixture
def data():
    rate = np.random.default_rng(0).gamma(2, size=(3, 2, 2, 40, 5))
    rate[2, ..., 4] = np.nan  # a point with fewer devices
    axes = "M", "seed", "scheme", "network", "device"
    variables = {
        "rate": (axes, rate),
        "cost": (axes[:-1], rate[..., 0], {"units": "$", "long_name": "price in $"}),
    }
    coordinates = {"M": [32, 8, 16], "seed": [0, 1], "scheme": ["a", "b"]}
    return xarray.Dataset(variables, coordinates, {"label.a": "_First"})


def test_a_means_interval_is_that_of_resampled_networks():
    values = np.random.default_rng(1).normal(size=(50, 3))
    values[0, 0] = np.nan
    (found,), rng = bootstrap.means([values]), np.random.default_rng(0)
    picks = (values[rng.integers(50, size=50)] for _ in range(bootstrap.RESAMPLES))
    assert found.value == pytest.approx(np.nanmean(values))
    assert_allclose(found.resampled, [np.nanmean(pick) for pick in picks], atol=1e-12)


@pytest.mark.parametrize(
    ("statistic", "plainly"),
    [
        ("mean", np.nanmean),
        ("median", np.nanmedian),
        ("95%-likely", lambda x: np.nanquantile(x, 0.05)),
        ("99.5%-likely", lambda x: np.nanquantile(x, 0.005)),
        ("worst", lambda x: np.median(np.nanmin(x, 1))),
    ],
)
def test_a_curve_is_the_statistic_with_its_interval(data, statistic, plainly):
    axes = report.plot_sweep(data, "rate", Figure().subplots(), statistic)
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == [f"{name}, seed = {seed}" for name in ("_First", "b") for seed in (0, 1)]
    line, (low, high), _ = axes.containers[1]
    expected = [plainly(data.rate.sel(M=M, seed=1, scheme="a").values) for M in (8, 16, 32)]
    assert_allclose(line.get_xydata().T, [[8, 16, 32], expected])
    assert (low.get_ydata() < expected).all()
    assert (high.get_ydata() > expected).all()
    assert axes.get_xlabel() == "Number of APs, M"
    assert axes.get_ylabel().lower().startswith(statistic)


def test_one_quantity_against_another(data):
    one = data.sel(M=8, scheme="b")
    axes = report.plot_sweep(one, "rate", Figure().subplots(), against="cost")
    expected = one.cost.mean("network"), one.rate.median(["network", "device"])
    assert_allclose(axes.containers[0][0].get_xydata().T, expected)
    assert axes.get_xlabel() == "Mean price in $ ($)"
    assert not axes.xaxis.label.get_parse_math()


def test_what_cannot_be_drawn_is_refused(data):
    for arguments, options, words in [
        ((data.rate,), {}, "whole dataset"),
        ((data, "rat"), {}, "rate"),
        ((data, "cost"), {"statistic": "worst"}, "of the whole network"),
        ((data,), {"statistic": "mode"}, "95%-likely"),
        ((data,), {"along": "K"}, "seed"),
        ((data, "rate", "M"), {}, "along='M'"),
        ((data.sel(M=8, seed=0),), {}, "no swept key"),
        ((data * np.nan,), {}, "no finite rate"),
    ]:
        with pytest.raises(cfjax.InputError, match=words):
            report.plot_sweep(*arguments, **options)


def test_the_console_has_one_table_within_100_columns():
    out = succeed("cfjax-report", DATA / "results_v2.h5", "--out", "report").out
    assert max(map(len, out.splitlines())) <= 100
    assert out.count("median") == out.count("\nscheme") * 2 == 2
    first = rows("report/table.csv")[0]
    (line,) = (line for line in out.splitlines() if line.startswith(f"{first['scheme']} "))
    assert float(line.split()[1]) == pytest.approx(float(first["median_rate_bit_s_hz"]), 1e-3)


def test_latex_takes_text_as_text():
    assert latex.escaped(AWKWARD) == (
        r"{[}{*}] 50\% \& \#1\_\{a\}\textasciicircum{}\textasciitilde{} \textbackslash{}input\{x\} "
        r"\$y\$ \textless{}$\tau$\textbar{}$\Delta$\textgreater{} -{}-"
    )
    assert latex.escaped("a_b $x_1$\n5$", math=True) == r"a\_b $x_1$ 5\$"


@pytest.mark.ci
def test_a_metric_reaches_the_tables_and_the_figures():
    metric = {"_target_": lambda network, answer: answer.power, "label": AWKWARD, "unit": "%"}
    keys = {"networks": 3, "metrics": {"mine": metric}, "coverage": {"bit_s": 1e6}}
    keys |= {"catalog.uplink.full_power.label": AWKWARD}
    data = cfjax.run(**TINY_KEYS, **keys, sweep={"seed": [0, 1]}, out="sweep")
    out = succeed("cfjax-report", "sweep", figures=True).out
    assert AWKWARD in out
    assert "1 Mbit/s" in out
    assert max(map(len, out.splitlines())) <= 100
    for row, covered in zip(rows("sweep/sweep.csv"), data.coverage, strict=True):
        assert float(row["metrics.mine"]) == 1
        assert float(row["links_used"]) == 18
        assert float(row["coverage"]) == pytest.approx(float(covered.mean()))
    assert Path("sweep/seed=0/metric_mine.png").exists()
    assert Path("sweep/sweep.tex").read_text(encoding="utf-8").count(latex.escaped(AWKWARD)) == 3
    if shutil.which("pdflatex"):
        page = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{sweep/sweep}"
        Path("page.tex").write_text(page + r"\end{document}")
        subprocess.run(["pdflatex", "-halt-on-error", "page"], check=True, capture_output=True)


@pytest.mark.parametrize(
    ("statistic", "plainly"),
    [
        ("95%-likely", lambda x: np.nanquantile(x, 0.95)),
        ("worst", lambda x: np.median(np.nanmax(x, 1))),
    ],
)
def test_the_bad_tail_of_an_error_or_a_cost_is_the_upper_one(data, statistic, plainly):
    def drawn(quantity):
        axes = report.plot_sweep(data, quantity, Figure().subplots(), statistic)
        return axes.containers[1][0].get_ydata()

    data["packet_error"], data["delay"] = data.rate.copy(), data.rate.copy()
    expected = [plainly(data.rate.sel(M=M, seed=1, scheme="a").values) for M in (8, 16, 32)]
    assert_allclose(drawn("packet_error"), expected)
    with pytest.warns(UserWarning, match="takes higher values of delay to be better"):
        assert_allclose(drawn("delay"), drawn("rate"))
    data.delay.attrs["better"] = "lower"
    assert_allclose(drawn("delay"), expected)


def test_every_result_says_which_way_is_better():
    inputs = {"clusters", "correlation", "line_of_sight", "beta", "pilots", "active_devices"}
    assert results._LAYOUT.keys() - results.BETTER.keys() == {
        *inputs,
        "groups",
        "ap_positions",
        "device_positions",
    }
    assert "metrics.x.better=less is not known" in refusal(
        "+metrics.x={_target_:operator.add,better:less}"
    )


@pytest.mark.ci
def test_a_metric_called_run_keeps_its_direction_and_its_text_in_a_sweep():
    text = r"${\alpha}$ at \${M} and ${M}"
    metric = {"_target_": lambda _, answer: answer.power, "better": "lower"}
    metric |= {"label": text, "unit": text}
    data = cfjax.run(**TINY_KEYS, networks=2, metrics={"run": metric}, sweep={"seed": [0, 1]})
    assert data.run.attrs == {"units": text, "long_name": text, "better": "lower"}
    assert (data.run.dims[0], data.rate.better, data.power.better) == ("seed", "higher", "lower")
