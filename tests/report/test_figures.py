"""What the figures say, read from matplotlib's own objects."""

import contextlib
import shutil
from pathlib import Path

import h5py
import pytest
import xarray
import yaml
from matplotlib.figure import Figure

from cfjax import report
from cfjax.report import sweeps
from tests.commands import command_refusal, succeed
from tests.networks import DATA


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda self, *_, **__: figures.append(self))
    return figures


def stored(folder, label=None, **changes):
    """A released file, as if it had been run with other keys."""
    Path(folder).mkdir(parents=True)
    shutil.copyfile(DATA / "results_v1.h5", f"{folder}/results.h5")
    with h5py.File(f"{folder}/results.h5", "r+") as file:
        file.attrs["config"] = yaml.safe_dump(yaml.safe_load(file.attrs["config"]) | changes)
        for group in file["schemes"].values():
            group.attrs["link"] = changes.get("link", "uplink")
        if label:
            file["schemes/full_power"].attrs["label"] = label


def legend(figure):
    return figure.legends[0].get_texts()


def test_a_sweep_names_the_pilots_even_if_only_some_points_share_them():
    pilots = {"kind": "orthogonal", "assignment": "random", "path": None}
    for tau in 2, 40:
        stored(f"sweep/{tau}", tau=tau, pilots=pilots)
    model = succeed("cfjax-report", "sweep").out
    assert "orthogonal pilots" in model
    assert "assignment" not in model


def test_a_sweep_says_what_else_varies_and_names_its_axis(drawn):
    for side in 100, 200, 400:
        stored(f"sweep/{side}", side_m=side, draws=side // 50)
    assert "Model: uplink;" in succeed("cfjax-report", "sweep").out
    (free,) = {path.stem for path in Path("sweep").glob("*.png")}
    other = "side_m" if free == "sweep_draws" else "draws"
    assert f"{other} varies with" in drawn[0].get_suptitle()
    assert "random pilots" in drawn[0].get_suptitle()
    assert drawn[0].axes[0].get_xscale() == "log"
    assert "95%-likely throughput (Mbit/s)" in [axes.get_ylabel() for axes in drawn[0].axes]
    assert sweeps.key_label("propagation.ap_height_m") == "AP height (m)"
    assert [sweeps.is_geometric(x) for x in ([1, 2, 5, 10], [10, 20, 30], [0, 1, 9])] == [1, 0, 0]


def test_two_links_keep_their_own_labels(drawn):
    stored("both/up", "Up")
    stored("both/down", "Down", link="downlink")
    succeed("cfjax-report", "both")
    assert {"Up (uplink)", "Down (downlink)"} <= {text.get_text() for text in legend(drawn[0])}


def test_labels_show_up_or_get_a_warning(drawn):
    stored("run", "_mine $x^2$ \U000e0100\u0378")
    assert "No installed font has" in succeed("cfjax-report", "run", figures=True).err
    first = legend(drawn[0])[0]
    assert (first.get_text()[:5], first.get_parse_math()) == ("_mine", False)
    stored("math", "$x^2$")
    succeed("cfjax-report", "math", "--math-labels", figures=True)
    assert legend(drawn[-3])[0].get_parse_math()
    stored("bad", r"$\bad{x$")
    assert "not valid math" in succeed("cfjax-report", "bad", "--math-labels", figures=True).err


def test_a_file_that_is_open_elsewhere_is_read_and_none_is_called_lost():
    stored("run")
    with contextlib.ExitStack() as stack:
        stack.enter_context(h5py.File("run/results.h5"))
        stack.enter_context(xarray.open_datatree("run/results.h5", engine="h5netcdf"))
        assert report.load("run").rate.notnull().all()
    Path("run/results.h5").write_bytes(b"cut short")
    assert "overwrite" not in command_refusal("run", program="cfjax-report")
