"""Each form of input file gives the clean file's numbers, or a message that names the cause."""

from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

from cfjax import InputError
from cfjax.files.site import source
from tests.files.reading import gains, one, positions, read

DB = np.array(
    [
        [-90.5, -101.25, -120.125, -85.0],
        [-111.5, -95.75, -99.0, -130.5],
        [-88.25, -140.0, -105.5, -92.75],
    ]
)
BETA = 10 ** (DB / 10)
MANY = BETA * np.array([1, 2])[:, None, None]
POINTS = np.array([[12.5, 40.0], [300.25, -7.5], [0.0, 950.0], [61.0, 5.0]])


def save_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "title" else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = {
    "a.npz": np.savez_compressed,
    "a.mat": lambda path, **variables: scipy.io.savemat(path, variables),
    "v73.mat": save_v73,
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("path", WRITERS)
def test_containers_variables_and_axes(path):
    WRITERS[path](path, beta=BETA, M=np.array([[3.0]]))
    assert_allclose(gains(path), [BETA])
    WRITERS[path](path, beta=MANY.transpose(1, 2, 0), other=POINTS)
    assert_allclose(gains(path, variable="beta", axes=["ap", "device", "network"]), MANY)
    with pytest.raises(InputError, match=r"beta \[3, 4, 2\], other \[4, 2\].*gains.variable="):
        gains(path)
    with pytest.raises(InputError, match=r"no gains\.variable=Beta"):
        gains(path, variable="Beta")
    WRITERS[path](path, z=POINTS @ [[1], [1j]])
    assert_allclose(positions(path), [POINTS])


def test_matlab_text_sparse_and_a_dropped_last_axis():
    save_v73("a.mat", beta=BETA, title=np.array([[104, 105]], np.uint16))
    assert_allclose(gains("a.mat", axes=["ap", "device", "network"]), [BETA])
    sparse = scipy.sparse.csc_array(BETA * (DB > -100))
    scipy.io.savemat("a.mat", {"beta": sparse, "title": "site"})
    assert_allclose(gains("a.mat"), [sparse.toarray()])
    save_v73("a.mat")
    with h5py.File("a.mat", "r+") as file:
        file.create_group("beta").update(data=sparse.data, ir=sparse.indices, jc=sparse.indptr)
        file["beta"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=3)
    assert_allclose(gains("a.mat"), [sparse.toarray()])


@pytest.mark.parametrize(
    ("values", "unit", "scaling"),
    [
        (BETA.astype(np.float32), "linear", "none"),
        (DB, "dB", "none"),
        (-DB, "loss_dB", "none"),
        (DB + 91.9649, "dB", "per_noise_mw"),
        (BETA / 6.3609e-13, "linear", "per_noise_w"),
        (BETA * 20 / 6.3609e-10, "linear", "uplink_snr"),
        (BETA * 200 / 6.3609e-10, "linear", "downlink_snr"),
    ],
)
def test_units_and_wrong_units(values, unit, scaling):
    np.save("a.npy", values)
    assert_allclose(gains("a.npy", unit, scaling=scaling), [BETA], rtol=1e-4)
    wrong = [(other, "none") for other in ("linear", "dB", "loss_dB")]
    wrong += [(unit, "uplink_snr")] * (scaling == "none")
    for other in set(wrong) - {(unit, scaling)}:
        with pytest.raises(InputError, match=r"gains\.unit"):
            gains("a.npy", other[0], scaling=other[1])


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([1e-10, 0], "linear"),
        ([-100, -np.inf], "dB"),
        ([100, np.inf], "loss_dB"),
        (np.int8([-100, 0]), "dB"),
        (np.uint8([100, 0]), "loss_dB"),
    ],
)
def test_no_link_and_small_integers(values, unit):
    np.save("a.npy", [values])
    assert_allclose(gains("a.npy", unit), [[[1e-10, 0]]])


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.where(DB < -135, np.nan, BETA), r"NaN at index \[2, 1\]"),
        (-BETA, "negative gain"),
        (BETA + np.inf, "cannot be in"),
        (BETA * 0, "no link at all"),
        (BETA * 1j, "complex"),
        (BETA[0], "does not fit the axes"),
        (BETA[:0], "does not fit the axes"),
        (np.array([Bomb()]), "never unpickled"),
    ],
)
def test_bad_arrays(values, message):
    np.save("a.npy", values)
    with pytest.raises(InputError, match=message):
        gains("a.npy")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("path", [*WRITERS, "a.npy"])
def test_damaged_and_oversized_files(path, monkeypatch):
    WRITERS.get(path, lambda path, beta: np.save(path, beta))(path, beta=MANY)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="over the limit"):  # noqa: PT012
        patch.setattr(source, "MAX_NUMBERS", 23)
        gains(path)
    data = Path(path).read_bytes()
    for cut in 0, 20, len(data) // 2, len(data) - 30:
        Path(path).write_bytes(data[:cut])
        with pytest.raises(InputError, match=path):
            gains(path)


def test_a_huge_array_is_refused_before_loading():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("beta", (10**6, 10**6), "f8", chunks=True)
    with pytest.raises(InputError, match="over the limit of 268,435,456"):
        gains("a.h5")


def table(**options):
    frame = pandas.DataFrame(DB, ["AP ä", "AP 2", "AP 3"], ["UE1", "UE2", "UE3", "UE4"])
    return frame.to_csv(**options)


CSV_FORMS = {
    "plain": table(header=False, index=False),
    "header": table(index=False),
    "labels": table(header=False),
    "header and labels": table(index_label="site"),
    "bom": "\ufeff" + table(header=False, index=False),
    "utf-16": table(sep="\t").encode("utf-16"),
    "utf-16 without bom": table().encode("utf-16-be"),
    "code page": table().encode("cp1252"),
    "semicolons": table(sep=";", decimal=","),
    "quoted decimal commas": table(decimal=","),
    "spaces": table(sep=" ", header=False, index=False).replace(" ", "   "),
    "title": "Gains, site 4; 2024,,,\n\n" + table(),
    "title with a number": "Survey,2024\n" + table(),
    "title without a header": "Gains in dB\n" + table(header=False, index=False),
    "blank rows and crlf": table().replace("\n", "\r\n,,,,\r\n\r\n"),
    "trailing delimiter": table().replace("\n", ",\n"),
    "sep line": "sep=;\n" + table(sep=";"),
    "comment": "# gains\n" + table(header=False, index=False),
    "labels like comments": table(header=False).replace("AP ", "#"),
    "stray nul": table().replace("UE1", "UE\0"),
    "unicode minus": table().replace("-", "−"),
    "pandas default": pandas.DataFrame(DB).to_csv(),
    "pandas without index": pandas.DataFrame(DB).to_csv(index=False),
    "pandas without header": pandas.DataFrame(DB).to_csv(header=False),
    "id column": pandas.DataFrame(DB, [17, 4, 250], list("abcd")).to_csv(index_label="AP"),
    "numbers as names": pandas.DataFrame(DB, list("abc"), [101, 205, 7, 9]).to_csv(),
    "r style": table(index_label=False),
}


@pytest.mark.parametrize("form", CSV_FORMS)
def test_csv_forms(form):
    content = CSV_FORMS[form]
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read(gains={"path": "a.csv", "unit": "dB"})
    assert_allclose(found.arrays["gains"], [BETA])
    assert bool(found.warnings) == (form in ("numbers as names", "labels like comments"))


@pytest.mark.parametrize("sep", [",", ";", "\t", " ", " , "])
def test_a_long_file_reads_as_a_short_one(sep):
    db = np.random.default_rng(0).uniform(-120, -80, (60, 40))
    lines = [sep.join([f"AP{m}", str(k), str(x)]) for (m, k), x in np.ndenumerate(db)]
    lines = [sep.join(["ap", "ue", "gain"]), *lines[:1500], "", "# a remark", *lines[1500:]]
    lines = [line.replace(".", ",") if sep == ";" else line for line in lines]
    Path("a.csv").write_text("\r\n".join(lines))
    assert np.array_equal(gains("a.csv", "dB"), [10 ** (db / 10)])
    for fault, message in (f"{sep}5", "in line 2000"), ("x", "line 2000, column 3"):
        Path("a.csv").write_text("\n".join([*lines[:1999], lines[1999] + fault, *lines[2000:]]))
        with pytest.raises(InputError, match=message):
            gains("a.csv", "dB")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("-90,-9l\n-80,-81\n-80,-81", "line 1, column 2: '-9l' is not a number"),
        ("a,b\n-90,-91\n-80,\n", r"line 3, column 2 \(b\): a number is missing"),
        ("#DIV/0!,-91\n-80,-81\n-80,-81", "'#DIV/0!' is not a number"),
        ("#REF!,#REF!\n-80,-81\n-80,-81", "'#REF!' is not a number"),
        ("-90,N/A\n-80,N/A\n", "'N/A' is not a number"),
        ("-90,5;-91.5\n-80;-81", "gains.decimal=comma"),
        ("a,-90,-91\nb,-80,-81\nTotal,-170,-172", "line 3 is a summary"),
        ("101,-90,-91\n102,-80,-81", "data or row numbers"),
        ("only,words\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_ambiguous_or_broken_csv(content, message):
    Path("a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        gains("a.csv", "dB")


POSITION_FORMS = {
    "xy": pandas.DataFrame(POINTS, columns=["x", "y"]).to_csv(index=False),
    "index": pandas.DataFrame(POINTS).to_csv(),
    "numbered header": pandas.DataFrame(POINTS).to_csv(index=False),
    "named among others": pandas.DataFrame(
        {"tilt": 9.5, "Y (m)": POINTS[:, 1], "X (m)": POINTS[:, 0]}
    ).to_csv(),
    "complex": pandas.DataFrame({"AP_pos": POINTS @ [1, 1j]}).to_csv(),
    "complex with a numbered header": pandas.DataFrame(POINTS @ [1, 1j]).to_csv(),
    "complex alone": pandas.DataFrame(POINTS @ [1, 1j]).to_csv(index=False),
    "matlab complex": "12.5 + 40i\n300.25 - 7.5i\n0 + 950i\n61 + 5i\n",
    "rows": pandas.DataFrame(POINTS.T).to_csv(index=False, header=False),
}


@pytest.mark.parametrize("form", POSITION_FORMS)
def test_position_forms(form):
    Path("a.csv").write_text(POSITION_FORMS[form])
    assert_allclose(positions("a.csv"), [POINTS])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"1,234",20\n"2,500",30', "decimal mark"),
        ("0,1\n50,70\n20,30", "data or column numbers"),
        ("AP1,0,1\nAP2,50,70\nAP3,20,30", "data or column numbers"),
        ("x (chains),y (chains)\n52.1,4.3\n52.2,4.4", "ap_positions.unit"),
        ("0.1,0.3\n0.2,0.9\n0.7,0.5", "spans under 2 m"),
        ("5.5,9,1500\n70,20,15\n1,1,15", "3 coordinates"),
    ],
)
def test_doubtful_positions(content, message):
    Path("a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        positions("a.csv")


def test_the_decimal_key_settles_an_ambiguity():
    Path("a.csv").write_text('"1,234",20\n"2,500",30')
    assert_allclose(positions("a.csv", decimal="point"), [[[1234, 20], [2500, 30]]])
    assert_allclose(positions("a.csv", decimal="comma"), [[[1.234, 20], [2.5, 30]]])


def test_pilots_are_normalised_or_refused():
    pilots = np.array([[1, 1j, 0.6], [1, -1, np.sqrt(1.64)]])
    np.save("a.npy", pilots.T)
    read = one("pilots", "a.npy", axes=["device", "symbol"])
    assert_allclose(read, [pilots / np.sqrt(2)])
    with pytest.raises(InputError, match=r"pilots.axes=\[device,symbol\]"):
        one("pilots", "a.npy")
