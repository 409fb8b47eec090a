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


def main() -> None:
    for name, (keys, file) in COMMANDS.items():
        subprocess.run(["cfjax", *keys.split(), f"out={name}"], check=True)
        save_picture(name, *Path(name).glob(file))
    report.plot_sweep(report.load("detection"), "packet_error", statistic="mean")
    save_picture("packet_error_tau", *open_figures())
    studies = of_examples("studies.md", slice(2))
    for name, file in zip(("how_many_aps", "fronthaul"), studies, strict=True):
        save_picture(name, file)
    of_examples("training.md", slice(1))
    save_picture("learning_curve", Path("uplink_rule/learning_curve.png"))
    save_picture("moving_aps", *of_examples("scenario.md", slice(3)))
    save_picture("sensor_map", *of_examples("sensors.md", slice(1)))
    (DOCS / "figures/tutorial.png").write_bytes(of_tutorial("help_the_weak").getvalue())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main()
