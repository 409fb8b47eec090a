"""Files of channel draws that could be misread, and one that changes during a run."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import cfjax
from cfjax import InputError
from cfjax.files.checkpoints import RunFolder
from tests.commands import call, command_refusal, datasets, job, refusal, simulate, write
from tests.files.reading import read
from tests.reference.model import complex_normal

RNG = np.random.default_rng(0)
GAINS = 10 ** RNG.uniform(-13, -9, (4, 1, 3))
DRAWS = np.sqrt(GAINS) * complex_normal(RNG, 200, 4, 2, 3)  # [draw, ap, antenna, device]


def warnings_of(draws, **keys):
    np.save("g.npy", draws)
    return " ".join(read(channels={"path": "g.npy", **keys}).warnings)


@pytest.mark.parametrize(
    ("draws", "axes"),
    [
        (DRAWS.transpose(3, 1, 2, 0), ["device", "ap", "antenna", "draw"]),
        (DRAWS.transpose(1, 0, 2, 3), ["ap", "draw", "antenna", "device"]),
        (DRAWS.transpose(1, 3, 2, 0)[:, :, None], ["ap", "device", "network", "antenna", "draw"]),
    ],
)
def test_numbers_that_contradict_the_assumed_axes(draws, axes):
    assert "its numbers say otherwise" in warnings_of(draws)
    assert "channels.axes" in warnings_of(draws)
    assert warnings_of(draws, axes=axes) == ""


@pytest.mark.parametrize("count", [1, 2, 10, 200])
def test_ordinary_draws_get_no_warning_even_if_all_gains_are_equal(count):
    assert warnings_of(DRAWS[:count]) == ""
    assert warnings_of(1e-5 * complex_normal(RNG, count, 4, 2, 3)) == ""


def test_subcarriers_of_one_fade():
    turning = np.exp(0.05j * np.arange(200))[:, None, None, None]
    assert "all one fade" in warnings_of(DRAWS[0] * turning)
    assert warnings_of(np.sqrt(10 * GAINS) * turning + DRAWS) == ""  # a Rician factor of 10


@pytest.mark.filterwarnings("ignore:You are writing invalid netcdf")
def test_other_files_follow_the_names_in_the_draws():
    axes, names = (
        ("draw", "ap", "antenna", "device"),
        {"ap": [*"dbca"], "device": ["UE3", "UE1", "UE2"]},
    )
    xarray.DataArray(DRAWS, names, axes, "g").to_netcdf(
        "g.nc", engine="h5netcdf", invalid_netcdf=True
    )
    write({"mask.csv": "ap,UE1,UE2,UE3\na,1,0,0\nb,1,1,0\nc,0,1,0\nd,0,0,1\n"})
    found = read(channels={"path": "g.nc"}, clusters={"path": "mask.csv"})
    assert_array_equal(found.arrays["clusters"][0], [[1, 0, 0], [0, 1, 1], [0, 0, 1], [0, 1, 0]])
    assert_allclose(found.draws(0, 0, 200), DRAWS.reshape(200, 8, 3))


def test_matlabs_cells_are_a_guess_like_its_arrays():
    cells = np.empty(3, object)
    for k in range(3):
        cells[k] = DRAWS[..., k].T
    scipy.io.savemat("g.mat", {"H": cells})
    found = read(channels={"path": "g.mat", "variable": "H"})
    assert "which is a guess. Settle it with channels.axes" in found.warnings[0]
    assert "each cell is a network" not in found.notes[0]
    found = read(
        channels={"path": "g.mat", "variable": "H", "axes": ["device", "antenna", "ap", "draw"]}
    )
    assert_allclose(found.draws(0, 0, 200), DRAWS.reshape(200, 8, 3))


def test_line_of_sight_states_are_not_taken_silently():
    np.save("sight.npy", RNG.integers(-1, 2, (4, 3, 2)))
    assert "look like line-of-sight states" in read(line_of_sight={"path": "sight.npy"}).warnings[0]


def test_a_refusal_names_the_cause():
    np.save("parts.npy", np.stack([DRAWS.real, DRAWS.imag], -1))
    assert "real and imaginary parts, join them" in refusal("channels.path=parts.npy")
    with h5py.File("fields.h5", "w") as file:
        file["g"] = DRAWS.view([("re", float), ("im", float)])
    assert "has the fields re, im" in refusal("channels.path=fields.h5")
    xarray.DataArray(GAINS[:, 0], name="beta").to_netcdf("classic.nc", engine="scipy")
    assert "netCDF-3" in refusal("gains.path=classic.nc", "gains.unit=linear")
    np.save("six.npy", DRAWS[:, None, :, :, None])
    assert "np.squeeze" in refusal("channels.path=six.npy")
    np.save("stacked.npy", DRAWS.reshape(200, 8, 3))
    stacked = "channels.path=stacked.npy", "channels.axes=[draw,ap,device]"
    assert "reshape those into two axes" in refusal(*stacked, "N=2")
    assert job(*stacked, "schemes=[mr]").settings.M == 8


@pytest.mark.ci
def test_a_file_that_is_touched_stops_the_run_before_anything_wrong_is_saved(monkeypatch):
    np.save("g.npy", DRAWS[:4])
    keys = "channels.path=g.npy", "tau=3", "networks=4", "batch_size=2", "schemes=[mr]"
    expected, save = simulate("whole", *keys), RunFolder.save
    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "save", lambda *x: (save(*x), os.utime("g.npy", (1, 1))))
        assert "channels.path=g.npy was changed, touched or removed" in command_refusal(
            *keys, "out=out"
        )
    assert not Path("out/results.h5").exists()
    assert "Resuming after 2 networks" in call("cfjax", *keys, "out=out").err
    assert_array_equal(datasets("out")["schemes/mr/rate"], expected["schemes/mr/rate"])

    scenario = cfjax.Scenario(channels={"path": "g.npy"}, tau=3)
    network = scenario.network(0)
    Path("g.npy").unlink()
    with pytest.raises(InputError, match=r"g\.npy was changed"):
        scenario.evaluate(network, "mr")
