import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from tests.commands import job
from tests.reference import model
from tests.reference import user_centric as literal

RNG = np.random.default_rng(0)
R = literal.local_scattering(*RNG.uniform(0, 1, (2, 4, 3)), 2, (0.2, 0.1))
MASK = np.array([[1, 0, 1], [0, 0, 0], [0, 1, 1], [1, 0, 0]], bool)
BETA = model.draw_gains(RNG, 4, 3, 300)


def test_one_matlab_file_gives_the_whole_site():
    scaled = (R * BETA[:, :, None, None]).transpose(2, 3, 0, 1)
    scipy.io.savemat("setup.mat", {"beta": BETA, "R": scaled, "D": MASK})
    axes = ["antenna", "antenna", "ap", "device"]
    data = cfjax.run(
        "user_centric_uplink",
        gains={"path": "setup.mat", "variable": "beta", "unit": "linear"},
        correlations={"path": "setup.mat", "variable": "R", "axes": axes},
        clusters={"path": "setup.mat", "variable": "D"},
        **{"K": 2, "tau": 1, "networks": 4, "schemes": ["local_mr"], "save_inputs": True},
    )
    rho = 100 / 10**-9.39897
    for n, active in enumerate(data.active_devices.values):
        assert_allclose(data.correlation[n], R[:, active], atol=1e-12)
        channels = (R * BETA[:, :, None, None])[:, active]
        estimator = literal.estimator(channels, np.ones((1, 2)), rho)
        moments = literal.of_mr(channels, estimator, MASK[:, active])
        rate, _ = literal.lsfd(moments, MASK[:, active], np.full(2, rho), "optimal")
        assert_allclose(data.rate[0, n], rate, rtol=1e-6)


@pytest.mark.parametrize("name", ["mask.npy", "mask.h5", "mask.csv", "mask.npz"])
def test_masks_of_any_format(name):
    np.save("mask.npy", MASK)
    np.savez("mask.npz", D=MASK, M=4)
    np.savetxt("mask.csv", MASK, "%d", ",")
    with h5py.File("mask.h5", "w") as file:
        file["D"] = MASK
    assert np.array_equal(job(f"clusters.path={name}", "schemes=[mr]").site["clusters"], [MASK])


def test_a_mask_beside_the_gains_is_not_taken_for_them():
    np.savez("site.npz", beta=BETA, D=MASK)
    assert np.array_equal(job("gains.path=site.npz", "gains.unit=linear").site["gains"], [BETA])


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("key", "array", "message"),
    [
        ("correlations", R[:, :, 0], "does not fit the axes"),
        (
            "correlations",
            R.transpose(2, 3, 0, 1),
            r"4×3 matrices.*axes=\[antenna,antenna,ap,device",
        ),
        ("correlations", R[:3], "correlations.path has 3 APs, but gains.path has 4"),
        ("correlations", changed(R, (1, 2, 0, 1), 0.3), r"not Hermitian at index \[1, 2\]"),
        ("correlations", changed(R, (3, 0), [[1, 2], [2, 1]]), r"semidefinite at index \[3, 0\]"),
        ("correlations", changed(R, (0, 0, 0, 0), np.nan), "NaN"),
        ("correlations", changed(R, (2, 1), 0), "AP 2 and device 1.* all zeros"),
        ("clusters", MASK.T, "clusters.path has 3 APs, but gains.path has 4"),
        ("clusters", MASK[0], "does not fit the axes"),
        ("clusters", MASK * 2, r"neither 0 nor 1 at index \[0, 0\]"),
        ("clusters", MASK * 0, "serves no device"),
    ],
)
def test_refusals(key, array, message):
    np.save("site.npy", BETA)
    np.save("given.npy", array)
    with pytest.raises(InputError, match=message):
        job("gains.path=site.npy", "gains.unit=linear", f"{key}.path=given.npy", "schemes=[mr]")
