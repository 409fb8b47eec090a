"""Files of every released format version keep opening."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
import yaml
from numpy.testing import assert_allclose

from cfjax import InputError, learning, report
from cfjax.files import load_model
from tests.commands import TINY, command_refusal, simulate, succeed
from tests.networks import DATA, SMALL


def test_results_of_version_1():
    data = report.load(DATA / "results_v1.h5", inputs=True)
    with h5py.File(DATA / "results_v1.h5") as file:
        assert file.attrs["format_version"] == 1
        assert_allclose(data.rate.sel(scheme="max_min"), file["schemes/max_min/rate"])
        assert_allclose(data.beta, file["inputs/beta"])
    assert "max_min" in succeed("cfjax-report", DATA / "results_v1.h5", "--out", "report").out


def test_results_of_version_2():
    data = report.load(DATA / "results_v2.h5", inputs=True)
    with h5py.File(DATA / "results_v2.h5") as file:
        assert file.attrs["format_version"] == 2
        for name in "rate", "link_power", "bias":
            assert_allclose(
                data[name].sel(scheme="p_rzf+max_min"), file[f"schemes/p_rzf+max_min/{name}"]
            )
        for name in "correlation", "clusters":
            assert_allclose(data[name], file[f"inputs/{name}"])
        assert_allclose(data.ap_positions[0], [[50, 50], [50, 150], [150, 50], [150, 150]])
    assert "p_rzf+max_min" in succeed("cfjax-report", DATA / "results_v2.h5", "--out", "report").out


def test_results_of_version_3():
    data = report.load(DATA / "results_v3.h5", inputs=True)
    with h5py.File(DATA / "results_v3.h5") as file:
        assert file.attrs["format_version"] == 3
        assert_allclose(data.rate_error[0], file["schemes/p_mmse/rate_error"])
        assert file["schemes/p_rzf+max_min/held_out_rate"].shape == (2, 2, 3)
        assert_allclose(data["load"][0], file["schemes/p_mmse/metrics/load"])
        assert_allclose(data.line_of_sight, file["inputs/line_of_sight"])
    assert [data.attrs[f"bound.{x}"] for x in data.scheme.values] == ["standard", "hardening"]
    assert "half" not in data.dims
    assert "hardening" in succeed("cfjax-report", DATA / "results_v3.h5", "--out", "report").out


def test_results_of_version_4():
    data = report.load(DATA / "results_v4.h5")
    with h5py.File(DATA / "results_v4.h5") as file:
        assert file.attrs["format_version"] == 4
        for name in "availability_upper", "pilot_power", "battery_life", "centre_load":
            assert_allclose(data[name][0], file[f"schemes/mmse/{name}"])
    ended = succeed("cfjax-report", DATA / "results_v4.h5", "--out", "report")
    assert "battery life" in ended.out


def test_model_of_version_1():
    with h5py.File(DATA / "model_v1.h5") as file:
        assert file.attrs["format_version"] == 1
        x = -np.sort(-10 * np.log10(SMALL.rho_d * SMALL.beta))[:, :4]
        x = (x.clip(file["low_db"], file["high_db"]) - file["mean_db"]) / file["scale_db"]
        for number in range(4):
            x = x @ file[f"layers/{number}/weights"] + file[f"layers/{number}/biases"]
            x = np.tanh(x) if number < 3 else x.clip(0, 1)
    predicted = learning.predict(load_model(DATA / "model_v1.h5"), SMALL.beta, SMALL.rho_d)
    assert_allclose(predicted, x[:, 0], rtol=1e-10)


def test_a_new_result_file_has_units_and_named_axes():
    stored = simulate("run", *TINY, "networks=3", "first_network=5", "save_inputs=true")
    with h5py.File("run/results.h5") as file:
        assert yaml.safe_load(file.attrs["config"])["radio"]["uplink_mw"] == 20
        assert {"jax_version", "cfjax_version", "device_kind", "format_version"} <= set(file.attrs)
        assert all("units" in file[key].attrs for key in stored)
    with xarray.open_datatree("run/results.h5", engine="h5netcdf") as tree:
        assert tree["inputs/beta"].dims == ("network", "ap", "device")
        assert tree["schemes/full_power/rate"].network.values.tolist() == [5, 6, 7]


def test_newer_or_damaged_results_are_refused():
    shutil.copyfile(DATA / "results_v1.h5", "results.h5")
    with h5py.File("results.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "newer cfjax" in command_refusal(".", program="cfjax-report")
    Path("results.h5").write_bytes((DATA / "results_v1.h5").read_bytes()[:3000])
    assert "damaged" in command_refusal(".", program="cfjax-report")
    assert "no results.h5 at nowhere" in command_refusal("nowhere", program="cfjax-report")


@pytest.mark.parametrize("damage", ["cut", "weight", "missing", "other"])
def test_damaged_models_are_refused(damage):
    data = (DATA / ("results_v1.h5" if damage == "other" else "model_v1.h5")).read_bytes()
    Path("model.h5").write_bytes(data[:4000] if damage == "cut" else data)
    if damage in ("weight", "missing"):
        with h5py.File("model.h5", "r+") as file:
            file["layers/0/weights"][0, 0] += 1e-3
            if damage == "missing":
                del file["scale_db"]
    with pytest.raises(InputError, match=r"model\.h5 cannot be read"):
        load_model("model.h5")
