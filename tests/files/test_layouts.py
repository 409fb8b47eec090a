"""One site in random layouts is read right, refused or warned of, and never silently wrong."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from cfjax import InputError
from tests.files.reading import gains, one, read
from tests.tiers import ci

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
                path, expected = gain_file(rng, db), 10 ** (db / 10)
                whole = read(gains={"path": path, "unit": "dB"})
                found = whole.arrays["gains"]
                # Only a long table without a header leaves its reader in doubt.
                if whole.warnings:
                    assert "column 1 is taken as the APs" in whole.warnings[0], f"seed {seed}"
            elif role == "positions":
                expected = rng.uniform(0, 900, (M, 2)).round(1)
                whole = read(ap_positions=position_file(rng, expected))
                found = whole.arrays["ap_positions"]
                assert not whole.warnings, f"seed {seed}"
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


FOREIGN = ["Sender", "Empfänger", "基站", "用户", "приёмник", "émetteur", "nodo", "tx", "rx", "局"]


def strange_words(rng, count):
    invented = ["".join(rng.choice(list("bdfjklpqvwzaeiou"), 6)) for _ in range(count)]
    return rng.choice(FOREIGN + invented, count, replace=False).tolist()


def strange_names(rng, word, count):
    """Numbers from anywhere, perhaps after a word, or words alone; in their natural order."""
    numbers = (
        rng.choice([0, 1, 17, 101, 5000])
        + np.cumsum(rng.integers(1, rng.choice([2, 9]), count))
        - 1
    )
    form = rng.integers(5)
    if form == 0:
        return sorted(strange_words(rng, count))
    return numbers.tolist() if form < 3 else [f"{word}{n}" for n in numbers]


def strange_gain_file(rng, db):
    ap, ue, value, extra, group = strange_words(rng, 5)
    ap, ue = (known if rng.random() < 0.3 else own for known, own in (("AP", ap), ("UE", ue)))
    aps, ues = strange_names(rng, ap, len(db)), strange_names(rng, ue, db.shape[1])
    if rng.random() < 0.5:
        m, k = np.unravel_index(rng.permutation(db.size), db.shape)
        columns = {ap: np.array(aps)[m], ue: np.array(ues)[k], value: db[m, k]}
        columns |= some(rng, {extra: rng.uniform(60, 130, db.size), group: ["ok"] * db.size})
        return (
            write(rng, zip(*columns.values(), strict=True), None)
            if rng.random() < 0.2
            else as_table(rng, columns)
        )
    values, title, down, across = (db.T, ue, ues, aps) if rng.random() < 0.5 else (db, ap, aps, ues)
    after = some(rng, {extra: values[:, 0] + 3, group: np.arange(len(values)) % 2 + 100})
    columns = {title: down} | dict(zip(across, values.T, strict=True)) | after
    return write(rng, zip(*columns.values(), strict=True), list(columns))


def strange_position_file(rng, xy):
    x, y, name, unit, kind, own, other = strange_words(rng, 7)
    form, scale = rng.integers(4), 1
    if form == 1:
        x, y, scale = f"x_{unit}", f"y_{unit}", 3
    elif form > 1:
        x, y = "x", "y"
    columns = {x: xy[:, 0] * scale, y: xy[:, 1] * scale}
    columns |= some(rng, {name: strange_names(rng, own, len(xy))})
    if form == 3:  # other things too, or a second network
        sorts = [own, other] if rng.random() < 0.5 else [7, 8]
        columns = {x: np.append(xy[:, 0], xy[:, 1]), y: np.append(xy[:, 1], xy[:, 0])}
        columns[kind] = np.repeat(sorts, len(xy))
    return as_table(rng, columns)


@pytest.mark.parametrize("role", ["gains", ci("losses"), "positions"])
def test_strange_labels_are_never_silently_misread(role):
    right = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        M, K = rng.integers(3, 13, 2)
        if role == "positions":
            expected = rng.uniform(0, 900, (M, 2)).round(1)
            key, keys = "ap_positions", {"path": strange_position_file(rng, expected)}
        else:
            db, loss = rng.uniform(-120, -80, (M, K)).round(rng.choice([0, 2])), role == "losses"
            keys = {
                "path": strange_gain_file(rng, -db if loss else db),
                "unit": "loss_" * loss + "dB",
            }
            key, expected = "gains", 10 ** (db / 10)
        try:
            found = read(**{key: keys})
        except InputError:
            continue
        array = found.arrays[key]
        same = array.shape == (1, *expected.shape) and np.allclose(array[0], expected, atol=0)
        assert same or any(f" {key}." in text for text in found.warnings), f"seed {seed}"
        right += same
    assert right > 100  # a reader that refuses or doubts everything would pass too


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ap,ue,gain\n1,1,-90\n1,2,-91\n1,1,-92", "line 4 repeats the link of line 2"),
        ("ap,ue,a,b\n1,1,-90,-80\n1,2,-91,-80", r"gains.columns=\[ap,ue,NAME\]"),
        ("ap,ue,gain\n1,1,-90\n2,1,-91\nn/a,1,-92", "'n/a' stands among the numbers"),
        ("a,b,c\nAP1,UE1,\nAP1,UE2,-91\nAP2,UE1,-92\nAP2,UE2,-93", "line 2.*no_link=blank"),
        ("a,b,c\nAP1,UE1,low\nAP1,UE2,-91\nAP2,UE1,-92\nAP2,UE2,-93", "line 2.*'low'"),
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
