"""Layouts seen in public data sets: each is read right, warned of, or refused with its cure."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import cfjax
from cfjax import InputError
from cfjax.experiment.commands.arguments import for_hydra
from cfjax.experiment.engine.batching import Engine
from cfjax.report import sweeps
from tests.commands import TINY, job, refusal, succeed, write
from tests.engines import CPUS
from tests.files.test_inputs import save_v73
from tests.networks import DATA
from tests.tiers import ci, exhaustive

INPUTS = DATA / "inputs"
TRUTH, SURVEY = (10 ** (np.load(INPUTS / f"{x}_dB.npy") / 10) for x in ("truth", "survey_truth"))
URBAN = "propagation.model=urban_microcell propagation.shadowing=none"


@pytest.fixture(autouse=True)
def _in_the_folder(_scratch_folder):
    shutil.copytree(INPUTS, ".", dirs_exist_ok=True)


@pytest.fixture
def site(capsys):
    """From a command's keys to its arrays and its warnings."""

    def of(keys, *more):
        arrays = job(*for_hydra(["schemes=mr_bound", *keys.split(), *more])).site
        lines = capsys.readouterr().err.splitlines()
        return arrays, "\n".join(line for line in lines if line.startswith("warning"))

    return of


def without(truth, *place):
    truth = truth.copy()
    truth[place] = 0
    return truth


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("long_named_links.csv", TRUTH),
        ("long_named_no_header.csv gains.unit=dB", TRUTH),
        ("long_trp.csv", TRUTH),
        ("wide_wap.csv gains.unit=dB", TRUTH),
        ("wide_loss_and_distance.csv gains.unit=loss_dB", TRUTH),
        ("workspace_with_object.mat gains.variable=beta gains.unit=linear", TRUTH),
        ("workspace_with_object.mat gains.unit=linear", TRUTH),
        ("notes_sheet.xlsx gains.unit=dB", TRUTH),
        ("named_gains.nc", TRUTH),
        ("chinese_columns.csv gains.unit=dB gains.columns=[用户*] gains.axes=[ap,device]", TRUTH),
        ("blank_is_unheard.csv gains.no_link=blank", without(SURVEY, 1, 2)),
        ("blank_is_unheard.csv gains.no_link=nan", without(SURVEY, 1, 2)),
        ("dead_250.npy gains.unit=dB gains.no_link=-250", without(TRUTH, slice(None), 1)),
    ],
)
def test_gains_that_leave_no_doubt(keys, expected, site):
    arrays, warnings = site(f"gains.path={keys}")
    assert_allclose(arrays["gains"], [expected])
    assert not warnings


@pytest.mark.parametrize(
    ("keys", "named", "cure", "expected"),
    [
        ("long_tx_id.csv", "axes=[ap,device,value]", "axes=[ap,device,value]", TRUTH),
        ("long_ids_from_101.csv", "axes=[ap,device,value]", "axes=[device,ap,value]", TRUTH.T),
        ("wide_tx.csv gains.unit=dB", "axes", "axes=[device,ap]", TRUTH),
        ("chinese_columns.csv gains.unit=dB", "axes", "axes=[ap,device]", TRUTH),
        ("long_snr.csv", "scaling", "sent_dbm=60", TRUTH),
        ("survey_rssi.csv gains.unit=dB gains.sent_dbm=0", "axes", "axes=[device,ap]", SURVEY),
        ("survey_rssi.csv gains.unit=dB gains.axes=[device,ap]", "sent_dbm", "sent_dbm=0", SURVEY),
        (
            "dead_250.npy gains.unit=dB",
            "no_link=-250",
            "no_link=-250",
            without(TRUTH, slice(None), 1),
        ),
    ],
)
def test_a_guess_about_gains_names_the_key_that_silences_it(keys, named, cure, expected, site):
    assert f"gains.{named}" in site(f"gains.path={keys}")[1]
    arrays, warnings = site(f"gains.path={keys} gains.{cure}")
    assert_allclose(arrays["gains"], [expected])
    assert not warnings


def test_a_long_table_in_any_words_is_read_as_one(site):
    for path in "long_tx_id.csv", "long_ids_from_101.csv":
        assert_allclose(site(f"gains.path={path}")[0]["gains"], [TRUTH])
    write({"a.csv": "Notiz,Pegel (dB),von,nach\nok,-90,7,a\nok,-80,7,b\nok,-70,9,a\nok,-60,9,b"})
    arrays, warnings = site("gains.path=a.csv")
    assert_allclose(arrays["gains"], 10.0 ** -np.array([[[9, 8], [7, 6]]]))
    assert "gains.axes=[value,ap,device]" in warnings
    assert "gains.unit=dB" in warnings
    assert not site("gains.path=a.csv gains.unit=dB gains.axes=[value,ap,device]")[1]


def test_columns_are_taken_as_typed(site):
    assert "gains.columns=[ap,ue,NAME]" in refusal("gains.path=unit_columns.csv")
    for columns in "[ap,ue,path loss (dB)]", "ap, ue, path loss (dB)", "[ap,ue,'path loss (dB)']":
        assert_allclose(
            site("gains.path=unit_columns.csv", f"gains.columns={columns}")[0]["gains"], [TRUTH]
        )


def test_every_mark_for_no_link(site):
    assert "gains.no_link=nan" in refusal("gains.path=nan_no_path.npy", "gains.unit=dB")
    assert "gains.no_link=blank" in refusal("gains.path=blank_is_unheard.csv")
    found = site("gains.path=nan_no_path.npy gains.unit=dB gains.no_link=NaN")[0]["gains"]
    assert_allclose(found[0], np.where(np.isnan(np.load("nan_no_path.npy")), 0, TRUTH))
    assert "gains.no_link=-250" in site("gains.path=map_250.npy gains.unit=dB")[1]
    marked, reference = (
        site(f"gains.unit=dB gains.path={keys}")[0]["gains"]
        for keys in ("map_250.npy gains.no_link=-250", "map_inf_reference.npy")
    )
    assert np.array_equal(marked, reference)
    assert "has no effect" in site("gains.path=truth_dB.npy gains.unit=dB gains.no_link=100")[1]

    write({"a.csv": "ap,UE1,UE2,UE3\nAP1,,,\nAP2,-90,,100\nAP3,weak,,-80\nAP4,-70,,NA"})
    arrays, warnings = site("gains.path=a.csv gains.unit=dB gains.no_link=[100,blank,weak]")
    assert_allclose(arrays["gains"], [[[0, 0, 0], [1e-9, 0, 0], [0, 0, 1e-8], [1e-7, 0, 0]]])
    assert not warnings


@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("link", "precision"),
    [
        ("uplink", "float64"),
        exhaustive("uplink", "float32"),
        exhaustive("downlink", "float64"),
        exhaustive("downlink", "float32"),
    ],
)
def test_a_device_without_a_link_is_unserved_and_takes_nothing(link, precision):
    schemes = {
        "uplink": ["mr_bound+max_min", "mr_bound+fractional", "max_min", "max_min_rm", "target_rm"],
        "downlink": ["max_min", "fractional", "p_rzf+max_min"],
    }[link]

    def run(gains, pilots):
        np.save("pilots.npy", pilots)
        keys = {"pilots": {"path": "pilots.npy"}, "tau": 3, "networks": 1, "draws": 2000}
        return cfjax.run(link, gains=gains, schemes=schemes, precision=precision, **keys)

    np.save("others.npy", TRUTH[:, [0, 2]])
    dead = run({"path": "dead_250.npy", "unit": "dB", "no_link": -250}, [0, 1, 2])
    alone = run({"path": "others.npy", "unit": "linear"}, [0, 2])
    assert not dead.served.sel(device=1).any()
    assert not dead.rate.sel(device=1).any()
    assert_allclose(dead.rate.sel(device=[0, 2]), alone.rate, rtol=0.08)
    assert dead.status[0] == cfjax.Status.UNREACHABLE


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("gains.path=one_outlier.npy gains.unit=linear", "at index [2, 1]"),
        ("pilots.path=pilot_power.csv", "does not look like pilot numbers"),
        ("ap_positions.path=missing_value.nc", "a missing number, NaN or infinity at index [0, 0]"),
        ("device_positions.path=lonlat_in_metres.csv", "set device_positions.unit"),
        ("device_positions.path=centred_scene.npy M=4 side_m=400", "origin_m=[-1"),
        (f"ap_positions.path=aps_altitude_na.csv {URBAN}", "line 3, column 4 (altitude)"),
        ("ap_positions.path=nodes_with_cpu.csv ap_positions.rows=[BS]", "ap_positions.rows"),
        ("origin_m=5", "2 numbers: x and y of the square's lower left corner"),
        *((f"{key}=", f"{key} is empty") for key in ("gains.path", "pilots.path", "out")),
    ],
)
def test_refusals(keys, message):
    assert message in refusal(*keys.split())


def both(aps, devices):
    return f"ap_positions.path={aps}.csv device_positions.path={devices}.csv"


def test_x_and_y_may_be_degrees_and_longitudes_may_be_metres(site):
    units = "ap_positions.unit=degrees device_positions.unit=degrees"
    found, warnings = site(f"{both('xy_degrees_aps', 'xy_degrees_devices')} {units}")
    for key, points in site(both("lonlat_aps_reference", "lonlat_devices_reference"))[0].items():
        assert_allclose(found[key], points)
    assert_allclose(found["ap_positions"].max(1), [[645, 556]], atol=1)
    assert not warnings
    found = site("device_positions.path=lonlat_in_metres.csv device_positions.unit=m")[0]
    assert_allclose(found["device_positions"][0, 0], [210.5, 480.2])


@pytest.mark.parametrize(
    ("keys", "shape", "first"),
    [
        ("device_positions.path=positions_by_drop.csv", (2, 3, 2), [229.4, 400.6]),
        (f"device_positions.path=insite.pl.p2m side_m=200 {URBAN}", (1, 4, 3), [100, 20.5, 1.5]),
        ("ap_positions.path=tabs_and_spaces.txt side_m=80", (1, 4, 2), [10.5, 20.25]),
        ("ap_positions.path=aps_altitude_na.csv", (1, 4, 2), None),
        ("ap_positions.path=h_beamwidth.csv", (1, 3, 2), [100, 200]),
        ("ap_positions.path=nodes_with_cpu.csv ap_positions.rows=[AP]", (1, 3, 2), [100, 200]),
        (
            f"device_positions.path=xyz_variables.nc side_m=20 {URBAN}",
            (1, 6, 3),
            [16.33, 7.59, 19.57],
        ),
        ("device_positions.path=xy_variables.mat side_m=20", (1, 6, 2), [16.33, 7.59]),
        ("ap_positions.path=aps_one_room.csv side_m=9", (1, 4, 2), [1.2, 0.9]),
    ],
)
def test_positions_that_leave_no_doubt(keys, shape, first, site):
    arrays, warnings = site(keys)
    (points,) = arrays.values()
    assert (points.shape, warnings) == (shape, "")
    if first:
        assert_allclose(points[0, 0], first)


@pytest.mark.parametrize(
    ("keys", "said", "shapes"),
    [
        (
            both("nodes_with_cpu", "nodes_with_cpu"),
            "the rows labelled CPU are not taken as aps",
            [(3, 2), (2, 2)],
        ),
        (f"ap_positions.path=h_beamwidth.csv {URBAN}", "is not taken as the height", [(3, 2)]),
        (
            f"{both('aps_sea_level', 'devices_above_ground')} {URBAN}",
            "412 to 431 m",
            [(4, 3), (6, 3)],
        ),
        (
            f"{both('aps_above_ground_reference', 'devices_above_ground')} {URBAN}",
            "",
            [(4, 3), (6, 3)],
        ),
        ("ap_positions.path=aps_one_room.csv", "Set side_m", [(4, 2)]),
        (
            both("pixels_aps", "pixels_devices"),
            "two sets of coordinates disagree",
            [(4, 2), (6, 2)],
        ),
        (both("heights", "heights"), "the same points", [(12, 2), (12, 2)]),
        ("ap_positions.path=xy_and_latlon.csv", "", [(12, 2)]),
        (both("aps_one_room", "heights"), "Check ap_positions.unit", [(4, 2), (12, 2)]),
    ],
)
def test_doubts_about_positions(keys, said, shapes, site):
    arrays, warnings = site(keys)
    assert [points.shape[1:] for points in arrays.values()] == shapes
    assert said in warnings if said else not warnings


def test_one_file_of_both_in_unknown_words(site):
    write({"nodes.csv": "role,x,y\ntx,1,2\ntx,50,70\nrx,30,40\nrx,90,10\nrx,5,60"})
    assert "ap_positions.rows=[tx*]" in refusal(*both("nodes", "nodes").split())
    rows = "ap_positions.rows=tx", "device_positions.rows=[r*]"
    arrays, warnings = site(both("nodes", "nodes"), *rows)
    assert ([points.shape[1] for points in arrays.values()], warnings) == ([2, 3], "")


def test_choosing_a_pair_of_coordinates_settles_it(site):
    chosen = (f"{key}_positions.columns=[Latitude,Longitude]" for key in ("ap", "device"))
    arrays, warnings = site(both("pixels_aps", "pixels_devices"), *chosen)
    assert not warnings
    assert np.ptp(arrays["ap_positions"][..., 0]) == pytest.approx(5 * 36, rel=0.03)


@pytest.mark.ci
def test_the_square_has_an_origin():
    np.save("shifted.npy", np.load("centred_scene.npy") + np.array([200, 250, 0]))
    keys = {
        "M": 4,
        "tau": 6,
        "side_m": 450,
        "networks": 2,
        "schemes": "mr_bound",
        "save_inputs": True,
    }
    data = cfjax.run(
        device_positions={"path": "centred_scene.npy", "axes": ["device", "coordinate"]},
        origin_m=[-200, -250],
        **keys,
    )
    shifted = cfjax.run(device_positions={"path": "shifted.npy"}, **keys)
    assert_allclose(data.rate, shifted.rate)
    assert_allclose(data.ap_positions, shifted.ap_positions - np.array([200, 250]))


def test_masks_by_name_and_as_pairs(site):
    arrays, warnings = site("gains.path=named_gains.nc clusters.path=named_mask_reversed.nc")
    assert (arrays["clusters"][0].sum(1)[[0, 3]].tolist(), warnings) == ([3, 0], "")
    arrays, warnings = site("clusters.path=cluster_pairs.csv")
    assert np.argwhere(arrays["clusters"][0]).tolist() == [[0, 0], [1, 1], [2, 2], [3, 0]]
    assert not warnings
    write({"mask.csv": "ap,UE1,UE2,UE3\n" + "".join(f"AP{m},1,1,1\n" for m in (2, 3, 4, 5))})
    assert "cannot be matched" in site("gains.path=named_gains.nc clusters.path=mask.csv")[1]


def test_cells_by_subscript_and_as_networks(site):
    def cell(name):
        return site(f"gains.path=cell_2x2.mat gains.unit=linear gains.variable={name}")[0]["gains"]

    stored = scipy.io.loadmat("cell_2x2.mat")["beta"]
    assert_allclose(cell("beta{1,2}"), [stored[0, 1]])
    assert_allclose(cell("beta{3}"), [stored[0, 1]])
    assert_allclose(cell("beta"), np.stack(stored.ravel("F")))


def test_a_workspace_of_version_7_3_with_an_object_and_a_function(site):
    save_v73("a.mat", beta=TRUTH, name=np.ones((1, 6), np.uint32), **{"f/kept": TRUTH})
    with h5py.File("a.mat", "r+") as file:
        file["name"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
        file["f"].attrs.update(MATLAB_class=np.bytes_("function_handle"), MATLAB_object_decode=1)
    assert_allclose(site("gains.path=a.mat gains.unit=linear")[0]["gains"], [TRUTH])


@pytest.mark.ci
@pytest.mark.parametrize("name", ["bom", ci("marker"), ci("empty")])
def test_presets_as_editors_save_them(name, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").absolute()))
    Path("experiment/empty.yaml").touch()
    M = 160 if name == "empty" else 12
    keys = f"experiment={name}", "schemes=mr_bound", "dry_run=true"
    for option in ["--config-dir", "."], ["--config-dir=."]:
        assert f"M={M} " in succeed("cfjax", *option, *keys).out
    assert cfjax.run(name, config_dir=".", schemes="mr_bound", dry_run=True).attrs["M"] == M


def test_a_script_with_windows_line_ends():
    succeed("cfjax", *TINY, "networks=1", "seed=4\r", "out=run\r")
    assert cfjax.report.load("run").attrs["seed"] == 4


def test_a_sweep_over_files_is_labelled_without_their_common_folders():
    entries = [
        ({"gains.path": f"/a/long/way/{name}", "M": 4}, 0, 0) for name in ("ab.npy", "ac/d.npy")
    ]
    assert [keys for keys, *_ in sweeps._with_short_paths(entries)] == [
        {"gains.path": name, "M": 4} for name in ("ab.npy", "ac/d.npy")
    ]


def test_memory_counts_only_what_is_computed():
    def needed(scheme):
        return Engine(
            job("N=1024", f"schemes=[{scheme}]"), CPUS, free_bytes=10**12
        ).needs.peak_bytes

    one_array = 160 * 1024 * 40 * 8
    assert 3 * one_array < needed("mr_bound") < 8 * one_array < 20 * 2 * one_array < needed("mr")


def test_a_dry_run_shows_the_reading_and_neither_compiles_nor_stores(monkeypatch):
    monkeypatch.delattr(Engine, "compile")
    ended = succeed("cfjax", "gains.path=long_tx_id.csv", "tau=3", "dry_run=true", "out=run")
    assert (
        "settled: axes by a guess; columns by the documented default; unit by its labels"
        in ended.err
    )
    assert "-95.   -84.1  -89. ]" in ended.out
    assert "M=4 N=1 K=3 tau=3 networks=1000" in ended.out
    assert "MB per network" in ended.out
    assert not Path("run").exists()
    with pytest.raises(InputError, match="GB is free"):
        cfjax.run(N=10**7, draws=1, dry_run=True)
