"""Files as people and programs write them, in tests/data/inputs. Octave 7.3 wrote some."""

import contextlib
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from cfjax.files.formats import detection
from tests.commands import command_refusal, job, refusal
from tests.files.reading import gains, one, positions, read
from tests.files.test_inputs import save_v73
from tests.networks import DATA

INPUTS = DATA / "inputs"
TRUTH = dict(np.load(INPUTS / "truth_csv.npz")) | scipy.io.loadmat(INPUTS / "truth_octave.mat")
G, BETA, XY = 10 ** (TRUTH["g"] / 10), TRUTH["beta"], TRUTH["xy"]


@pytest.fixture(autouse=True)
def _in_the_folder(_scratch_folder):
    shutil.copytree(INPUTS, ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("path", "keys", "expected", "said"),
    [
        ("long.csv", {"unit": "dB"}, G, "one link per row"),
        ("long_bs_ue.csv", {"unit": "loss_dB"}, G, "one link per row"),
        ("mean_column.csv", {"unit": "dB"}, G, "not data: column 5 (Mean)"),
        ("cell_id.csv", {"unit": "loss_dB"}, G, "column 1 (cell_id)"),
        ("xy_columns.csv", {"unit": "loss_dB"}, G, "column 1 (x), column 2 (y)"),
        ("python_rows.txt", {"unit": "dB"}, G, "12 APs, 4 devices"),
        ("device_rows.csv", {"unit": "dB"}, G, "[device,ap], by its labels"),
        ("gains.xlsx", {"unit": "dB"}, G, "12 APs, 4 devices"),
        ("blank_column.csv", {"unit": "dB", "columns": ["UE[134]"]}, G[:, [0, 2, 3]], "3 devices"),
        ("octave_two.txt", {"variable": "beta"}, BETA, ""),
        ("octave_hdf5.mat", {}, BETA, ""),
        ("octave_default.mat", {}, BETA, ""),
        ("ascii.mat", {}, BETA, ""),
        ("struct.mat", {}, BETA, "s.beta is read, and not s.M"),
        ("cell.mat", {"variable": "c{1}"}, BETA, ""),
        ("cell.mat", {"variable": "c{2}"}, BETA / 2, ""),
    ],
)
def test_gains(path, keys, expected, said):
    found = read(gains={"path": path, "unit": "linear", **keys})
    assert_allclose(found.arrays["gains"], [expected], rtol=1e-7)
    assert said in found.notes[0]
    assert not found.warnings


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("blank_column.csv", r"line 2, column 2 \(UE2\): a number is missing"),
        ("text_column.csv", r"\(UE2\): 'no signal' is not a number"),
        ("octave_two.txt", r"beta \[12, 4\], b2 \[12, 4\].*gains.variable="),
        ("struct_plus.mat", r"s.beta \[12, 4\].*noise \[1, 3\]"),
        ("cell.mat", r"c\{1\} \[12, 4\], c\{2\}"),
    ],
)
def test_refused_gains(path, message):
    with pytest.raises(InputError, match=message):
        gains(path)


def test_three_axes():
    found = read(gains={"path": "three_d.mat", "unit": "linear"})
    assert_allclose(found.arrays["gains"], TRUTH["B3"])
    assert "gains.axes=[ap,device,network]" in found.warnings[0]
    flat = gains("radio_map_flat.npy")
    assert_allclose(gains("radio_map.npy", axes=["ap", "device", "device"]), flat)
    np.save("last.npy", np.load("radio_map.npy").transpose(1, 2, 0))
    assert_allclose(gains("last.npy", axes=["device", "device", "ap"]), flat)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("pilots.path=pilots_01.csv", np.eye(2)[:, [1, 0, 1, 0]]),
        ("pilots.path=pilot_index.mat", np.eye(2)[:, [0, 1, 0, 1]]),
        ("pilots.path=pilot_index.csv tau=4", np.eye(4)[:, [0, 1, 0, 1]]),
        ("pilots.path=pilot_forms.mat pilots.variable=column", np.eye(3)[:, [0, 1, 2, 2, 0, 1]]),
        ("pilots.path=pilot_forms.mat pilots.variable=row", np.eye(3)[:, [0, 1, 2, 2, 0, 1]]),
        ("pilots.path=pilot_forms.mat pilots.variable=onehot", np.eye(3)[:, [0, 1, 2, 2, 0, 1]]),
        ("pilots.path=logical_pilots.mat", np.eye(4)),
        ("pilots.path=bool_pilots.npy", np.eye(4)),
    ],
)
def test_pilots(keys, expected):
    found = job(*keys.split())
    assert_allclose(found.site["pilots"], [expected])
    assert (found.settings.tau, found.settings.K) == expected.shape


def test_pilot_numbers_of_several_networks():
    stored = scipy.io.loadmat("pilot_forms.mat")
    assert_allclose(one("pilots", "pilot_forms.mat", variable="dft"), [stored["dft"] / 3**0.5])
    with pytest.raises(InputError, match=r"pilots.axes=\[device,network\]"):
        one("pilots", "pilot_forms.mat", variable="setups")
    np.savetxt("setups.csv", stored["setups"], "%d", ",")
    for path, name in ("pilot_forms.mat", "setups"), ("setups.csv", None):
        found = one("pilots", path, variable=name, axes=["device", "network"])
        assert np.array_equal(found, stored["setups"].T - 1)
    assert "numbers 2 pilots. Raise tau" in refusal("pilots.path=pilot_index.mat", "tau=1")


@pytest.mark.parametrize("path", ["feet", "millimetres", "xy_latency", "xy_and_latlon", "heights"])
def test_positions(path):
    assert_allclose(positions(f"{path}.csv")[0, :, :2], XY, rtol=1e-6)


def test_heights_are_used_or_the_run_says_that_they_are_not(capsys):
    both = "ap_positions.path=site_xyz.npz", "device_positions.path=site_xyz.npz"
    stored, site = np.load("site_xyz.npz"), job(*both, "propagation.model=urban_microcell").site
    assert_allclose(site["ap_positions"], [stored["ap"]])
    assert_allclose(site["device_positions"], [stored["ue"]])
    assert "not used" not in capsys.readouterr().err
    assert_allclose(job("ap_positions.path=heights.csv").site["ap_positions"], [XY])
    assert "heights in ap_positions.path are not used" in capsys.readouterr().err


def test_a_run_takes_distances_in_three_dimensions():
    files = {key: {"path": "site_xyz.npz"} for key in ("ap_positions", "device_positions")}
    keys = {"tau": 4, "networks": 1, "schemes": "full_power", "save_inputs": True}
    model = {"model": "urban_microcell", "shadowing": "none"}
    data, stored = (
        cfjax.run("downlink", **files, **keys, propagation=model),
        np.load("site_xyz.npz"),
    )
    distance = np.linalg.norm(stored["ap"][:, None] - stored["ue"], axis=2)
    assert_allclose(data.beta[0], 10**-3.05 * distance**-3.67)
    assert_allclose(data.ap_positions[0], stored["ap"][:, :2])


def test_degrees_are_projected_about_one_origin():
    degrees = np.loadtxt("latlon.csv", delimiter=",", skiprows=1)
    np.savetxt("devices.csv", degrees[5:8, ::-1], delimiter=",", header="Longitude,Latitude")
    found = read(ap_positions="latlon.csv", device_positions="devices.csv").arrays
    assert_allclose(found["device_positions"][0], found["ap_positions"][0, 5:8])
    # At 48.1° north on WGS 84, a degree is 74,481 m to the east and 111,192 m to the north.
    expected = (degrees - degrees.min(0))[:, ::-1] * [74_481, 111_192]
    assert_allclose(found["ap_positions"][0], expected, atol=0.2)
    with pytest.raises(InputError, match="no common origin"):
        read(ap_positions="latlon.csv", device_positions="devices_local.csv")
    with pytest.raises(InputError, match="not on one site"):
        read(ap_positions="aps_utm.csv", device_positions="devices_local.csv")


@pytest.mark.parametrize("name", ["cp", "u16", "nopkg"])
def test_presets_that_hydra_cannot_take(name):
    cure = "Save it as UTF-8" if name in ("cp", "u16") else "# @package _global_"
    assert cure in command_refusal("--config-dir", ".", f"experiment={name}")


@pytest.mark.parametrize("path", ["kinds_text.mat", "kinds_hdf5.mat", "kinds_v7.mat"])
def test_every_kind_of_octave_variable(path):
    beta, B = np.array([[1, 2, 3], [4, 5, 6]]) * 1e-10, np.arange(1, 13).reshape(2, 3, 2, order="F")
    z, mask = [[1 + 2j, 3 - 4j], [5, 6j]], beta > 2e-10
    expected = {"beta": beta, "z": z, "B": B, "ZB": 1j * B, "mask": mask, "I": np.eye(3)}
    expected |= {
        "r": [[1, 2, 3, 4]],
        "sp": [[1, 0, 2], [0, 0, 3]],
        "n": [[1, 2], [3, 4]],
        "f": beta,
    }
    expected |= {"s.beta": beta, "s.in.B": B, "c{1}": beta, "c{2}": mask, "c{4}": z, "sb": mask}
    expected |= {"na": [[np.nan, np.inf]], "ic": 1j * np.eye(2), "last": [[7, 8]]}
    if "v7" in path:
        del expected["sb"]  # SciPy cannot read it as Octave writes it, and that is a refusal
    with contextlib.ExitStack() as stack:
        found = detection.variables(Path(path), stack)
        assert not {"t", "s.t", "c{3}"} & set(found)
        for name, values in expected.items():
            assert found[name].shape == np.shape(values), name
            assert_allclose(found[name].load().values, values, rtol=1e-6, err_msg=name)


def test_structs_and_cells_of_version_7_3():
    save_v73("a.mat", **{"s/beta": BETA, "#refs#/a": BETA / 2, "#refs#/b": BETA / 4})
    with h5py.File("a.mat", "r+") as file:
        file["c"] = np.array([[file[f"#refs#/{name}"].ref] for name in "ab"], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    for name, factor in ("s.beta", 1), ("s/beta", 1), ("c{2}", 4):
        assert_allclose(gains("a.mat", variable=name), [BETA / factor])


def test_hdf5_links_labels_and_units():
    with h5py.File("inner.h5", "w") as file:
        file["g"] = TRUTH["g"].T
        file["g"].attrs["units"], file["g"].dims[0].label = "dB", "user"
    with h5py.File("outer.h5", "w") as file:
        file["far"], file["near"] = h5py.ExternalLink("inner.h5", "g"), h5py.SoftLink("/far")
        file["loop"], file["gone"] = h5py.SoftLink("/"), h5py.ExternalLink("none.h5", "g")
    for name in None, "near":
        assert_allclose(gains("outer.h5", None, variable=name), [G])
    with pytest.raises(InputError, match=r"link to none.h5:g leads nowhere"):
        gains("outer.h5", variable="gone")
