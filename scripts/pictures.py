"""Draw the manual's pictures again, from its own examples. scripts/reproduction draws the rest."""

import base64
import contextlib
import io
import json
import re
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from reproduction_page import DOCS, save_picture

from cfjax import report

# A command's keys, and its picture's file.
COMMANDS = {
    "cellular": ("experiment=cellular", "throughput.png"),
    "architectures": ("experiment=architectures", "against_load.png"),
    "hardware": ("experiment=hardware", "against_impairments.png"),
    "packet_error": ("experiment=grant_free", "packet_error.png"),
    "detection": ("-m experiment=grant_free tau=5,8,12,20 draws=5", "*tau=5*/detection.png"),
}


def of_examples(page: str, blocks: slice) -> list[io.BytesIO]:
    """Run those Python blocks of a page, and return the figures that they leave open."""
    text, namespace = (DOCS / page).read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)[blocks]:
        exec(block, namespace)
    return open_figures()


def open_figures() -> list[io.BytesIO]:
    """Return matplotlib's open figures as PNG, and close them."""
    files = [io.BytesIO() for _ in plt.get_fignums()]
    for number, file in zip(plt.get_fignums(), files, strict=True):
        plt.figure(number).savefig(file, dpi=200)
    plt.close("all")
    return files


def of_tutorial(having: str) -> io.BytesIO:
    """Return the figure that is stored with the cell whose code has that text."""
    cells = json.loads((DOCS / "tutorial.ipynb").read_bytes())["cells"]
    (cell,) = (x for x in cells if x["cell_type"] == "code" and having in "".join(x["source"]))
    (picture,) = (x["data"]["image/png"] for x in cell["outputs"] if "image/png" in x["data"])
    return io.BytesIO(base64.b64decode(picture))


def model() -> io.BytesIO:
    """Return the guide's picture of a network and of a coherence block."""
    figure, (area, block) = plt.subplots(2, figsize=(7, 4.2), height_ratios=[5, 1])
    aps = [(0.6, 3.2), (1.2, 0.7), (3.1, 2.2), (4.4, 0.5), (5.2, 3.3), (6.6, 1.6)]
    devices, centre = [(1.7, 2.1), (5.0, 1.7), (3.0, 0.4)], (9.2, 2.6)
    for x, y in aps:
        (fronthaul,) = area.plot([x, x, centre[0], centre[0]], [y, 4, 4, centre[1]], "0.75", lw=1)
        (channel,) = area.plot(*zip((x, y), devices[0], strict=True), ":", color="#0072B2")
    (ap,) = area.plot(*zip(*aps, strict=True), "k^", ms=12)
    (device,) = area.plot(*zip(*devices, strict=True), "o", color="#D55E00", ms=9)
    box = {"boxstyle": "round,pad=0.5", "facecolor": "white"}
    area.text(*centre, "Central\nprocessor", ha="center", va="center", bbox=box)
    labels = "M access points", "K devices", "Channels $g_{mk}$ of one device", "Fronthaul"
    area.legend([ap, device, channel, fronthaul], labels, loc="lower right", frameon=False)
    area.set(xlim=(0, 11), ylim=(0, 4.2))
    for start, width, label, colour in (
        (0, 2.6, r"$\tau$ pilots", "#F5CBA7"),
        (2.6, 8.4, r"$\tau_c - \tau$ data symbols", "#CFE5F2"),
    ):
        block.barh(0, width, 1, start, color=colour, edgecolor="black")
        block.text(start + width / 2, 0, label, ha="center", va="center")
    block.set_title("One coherence block, during which the channels are constant", size=10)
    area.axis("off")
    block.axis("off")
    figure.tight_layout()
    return open_figures()[0]


def main() -> None:
    save_picture("model", model())
    for name, (keys, file) in COMMANDS.items():
        subprocess.run(["cfjax", *keys.split(), f"out={name}"], check=True)
        save_picture(name, *Path(name).glob(file))
    report.plot_sweep(report.load("detection"), "packet_error", statistic="mean")
    save_picture("packet_error_tau", *open_figures())
    save_picture("how_many_aps", *of_examples("guide/sweep.md", slice(1)))
    save_picture("fronthaul", *of_examples("studies.md", slice(1)))
    of_examples("guide/train-a-rule.md", slice(1))
    save_picture("learning_curve", Path("uplink_rule/learning_curve.png"))
    save_picture("moving_aps", *of_examples("scenario.md", slice(3)))
    save_picture("sensor_map", *of_examples("guide/sensor-network.md", slice(1)))
    (DOCS / "figures/tutorial.png").write_bytes(of_tutorial("help_the_weak").getvalue())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main()
