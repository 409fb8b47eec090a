"""One site in random layouts gives the same arrays or a refusal, never another result."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from cfjax import InputError
from tests.files.reading import gains, one, positions, read

APS, DEVICES = ["AP", "bs ", "Access point ", "gNB_"], ["UE", "user_", "Device ", "terminal"]


def write(rng, rows, header):
    """Save in a random format, with a random title."""
    rows = [[cell.item() if hasattr(cell, "item") else cell for cell in row] for row in rows]
    rows = [["Survey of the site"]] * (rng.random() < 0.3) + [header] * bool(header) + rows
    form = rng.choice(["xlsx", ",", ";", "\t"], p=[0.1, 0.3, 0.3, 0.3])
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save("a.xlsx")
        return "a.xlsx"
    if form == ";":
        rows = [[str(c).replace(".", ",") if type(c) is float else c for c in row] for row in rows]
    with open("a.csv", "w", encoding=rng.choice(["utf-8", "utf-16"]), newline="") as file:
        csv.writer(file, delimiter=str(form)).writerows(rows)
    return "a.csv"


def as_table(rng, columns, header=True):
    names = rng.permutation(list(columns)).tolist() if header else list(columns)
    return write(rng, zip(*(columns[name] for name in names), strict=True), header and names)


def some(rng, columns):
    return {name: cells for name, cells in columns.items() if rng.random() < 0.3}


def gain_file(rng, db):
    first, ap, ue = rng.integers(2), rng.choice(APS), rng.choice(DEVICES)
    if rng.random() < 0.4:
        m, k = np.unravel_index(rng.permutation(db.size), db.shape)
        named = rng.random() < 0.5
        columns = {
            rng.choice(["ap", "BS", "cell_id", "AP index"]): [
                f"{ap}{i}" if named else i for i in m + first
            ],
            rng.choice(["device", "ue_id", "User", "UE no."]): k + first,
            rng.choice(["gain", "gain (dB)", "beta_dB", "g"]): db[m, k],
        }
        if rng.random() < 0.2:
            return as_table(rng, columns, header=False)
        return as_table(rng, columns | some(rng, {"distance": m + 9.5, "note": ["ok"] * db.size}))

    turned = rng.random() < 0.5
    values, down, across = (db.T, ue, ap) if turned else (db, ap, ue)
    count = np.arange(len(values))
    before = {
        "name": [f"{down}{i}" for i in count + first],
        "id": count * 3 + 90,
        "x": count + 95.5,
    }
    after = {"Mean": values.mean(1), "comment": ["fine"] * len(values), "tilt": count - 99.5}
    columns = {f"{across}{j + first}": column for j, column in enumerate(values.T)}
    columns = some(rng, before) | columns | some(rng, after)
    return write(rng, zip(*columns.values(), strict=True), list(columns))


def position_file(rng, xy):
    unit, factor = [("", 1), (" (m)", 1), (" [km]", 1e-3), ("_ft", 1 / 0.3048), (" in mm", 1e3)][
        rng.integers(5)
    ]
    x, y = [("x", "y"), ("Easting", "Northing"), ("pos_x", "pos_y")][rng.integers(3)]
    count = np.arange(len(xy))
    if rng.random() < 0.2:
        return as_table(
            rng,
            some(rng, {"id": count + rng.choice([0, 1, 70])}) | {"x": xy[:, 0], "y": xy[:, 1]},
            False,
        )
    extra = {
        "id": count + 5,
        "latency": count + 0.5,
        "site": [f"AP{i}" for i in count],
        "tx power": count * 0 + 20,
    }
    return as_table(
        rng, {x + unit: xy[:, 0] * factor, y + unit: xy[:, 1] * factor} | some(rng, extra)
    )


def pilot_file(rng, numbers):
    first, order, form = rng.integers(2), rng.permutation(len(numbers)), rng.integers(4)
    if form == 0:
        return as_table(rng, {"UE": order + rng.integers(2), "pilot index": numbers[order] + first})
    if form == 1:
        return as_table(
            rng, some(rng, {"id": np.arange(len(numbers)) + 1}) | {"p": numbers + first}, False
        )
    return write(
        rng,
        [numbers + first] if form == 2 else np.eye(numbers.max() + 1, dtype=int)[:, numbers],
        None,
    )


@pytest.mark.parametrize("role", ["gains", "positions", "pilots"])
def test_random_layouts(role):
    refused = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        M, K = rng.integers(3, 13, 2)
        try:
            if role == "gains":
                db = rng.uniform(-120, -80, (M, K)).round(rng.choice([0, 2]))
                found, expected = gains(gain_file(rng, db), "dB"), 10 ** (db / 10)
            elif role == "positions":
                expected = rng.uniform(0, 900, (M, 2)).round(1)
                found = positions(position_file(rng, expected))
            else:
                expected = rng.permutation(np.arange(K) % rng.integers(2, K + 1))
                found = one("pilots", pilot_file(rng, expected))
                found = found.argmax(1) if found.ndim == 3 else found
        except InputError:
            refused += 1
        else:
            assert found.shape == (1, *expected.shape), f"seed {seed}"
            assert_allclose(found[0], expected, err_msg=f"seed {seed}")
    assert refused < 100  # a reader that refuses everything would pass too


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ap,ue,gain\n1,1,-90\n1,2,-91\n1,1,-92", "line 4 repeats the link of line 2"),
        ("ap,ue,a,b\n1,1,-90,-80\n1,2,-91,-80", r"gains.columns=\[ap,ue,NAME\]"),
        ("1,1,-90\n1,2,-91\n2,1,-92\n2,2,-93", r"gains.axes=\[ap,device,value\]"),
        ("tx,rx,g\n1,1,-90\n1,2,-91\n2,1,-92\n2,2,-93", r"gains.axes=\[ap,device,value\]"),
        ("ap,ue,gain\n1,1,-90\n2,1,-91\nn/a,1,-92", "'n/a' stands among the numbers"),
        ("UE1,UE2,tilt\n-90,-91,-70\n-92,-93,-71", "'tilt' is not named like the others"),
        ("UE1,UE2\nno signal,no signal\n-92,-93", "line 2, column 1"),
        (",AP1,AP2\nAP1,-90,-91\nAP2,-92,-93", "both its rows and its columns"),
        ("-90 dB,-91,-92\n-80 dB,-81,-82", "'-90 dB' is not a number"),
    ],
)
def test_refusals_name_the_line_or_the_key(content, message):
    Path("a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        gains("a.csv", "dB")


def test_networks_and_missing_links_in_tables():
    expected = 10 ** -np.array([[[9, 8], [7, np.inf]], [[6, 9], [8, 7]]])
    Path("a.csv").write_text(
        "-90,0,0,0\n-80,0,0,1\n-70,0,1,0\n-60,1,0,0\n-90,1,0,1\n-80,1,1,0\n-70,1,1,1"
    )
    found = read(
        gains={"path": "a.csv", "unit": "dB", "axes": ["value", "network", "ap", "device"]}
    )
    assert_allclose(found.arrays["gains"], expected)
    assert "1 links are not listed" in found.warnings[0]
    Path("a.csv").write_text(
        "Path loss (dB)\nsetup,ap,loss UE1,loss UE2\n1,1,90,80\n1,2,70,inf\n2,1,60,90\n2,2,80,70"
    )
    assert_allclose(gains("a.csv", None), expected)


def test_files_are_matched_by_their_names():
    Path("site.csv").write_text("name,x,y\n,km,km\nAP2,2,0\nUE1,5,5\nAP1,1,0\nAP3,3,0\nUE2,6,6")
    Path("mask.csv").write_text("ap,UE2,UE1\n1,TRUE,FALSE\n2,FALSE,TRUE\n3,TRUE,TRUE")
    found = read(ap_positions="site.csv", device_positions="site.csv", clusters="mask.csv")
    assert found.arrays["ap_positions"].tolist() == [[[2000, 0], [1000, 0], [3000, 0]]]
    assert found.arrays["clusters"].tolist() == [[[1, 0], [0, 1], [1, 1]]]
    assert not found.warnings
    np.save("mask.npy", np.ones((3, 2)))
    assert (
        "cannot be matched by name"
        in read(ap_positions="site.csv", clusters="mask.npy").warnings[0]
    )
