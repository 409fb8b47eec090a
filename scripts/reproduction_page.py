"""Fill the tables and pictures of docs/reproduction.md from stored results."""

import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

from cfjax.report import columns
from cfjax.report.bootstrap import Estimate, quantiles
from cfjax.report.runs import Run, read_runs

DOCS = Path(__file__).parents[1] / "docs"
PICTURES = {
    "fig1": "rate",
    "fig2": "rate",
    "fig3": "throughput",
    "fig4": "energy_efficiency",
    "fig6": "rate",
    "fig7": "rate",
    "fig8": "energy_efficiency",
    "ngo2017": "throughput",
    "energy": "against_target",
}
MONOGRAPH = "5_4", "5_6", "6_3", "6_5", "7_1", "7_2", "7_3"
MEDIAN, LIKELY, EFFICIENCY = ("rate", 0.5), ("rate", 0.05), ("energy_efficiency", 0.5)
SHADOWING = {"iid": "i.i.d.", "correlated": "correlated"}

# Each reading is a description and its overrides.
NEAR = "Shadowing within d1 too", "propagation.shadow_within_d1=true"
CORRELATED = "Correlated shadowing", "propagation.shadowing=correlated"
UPLINK_READINGS = [
    NEAR,
    CORRELATED,
    ("Shorter pilots", "tau=20"),
    ("Longer pilots", "tau=80"),
    ("A target of 1 bit/s/Hz", "uplink.target_rate=1"),
]
DOWNLINK_READINGS = [
    (NEAR[0] + ", model retrained", NEAR[1], NEAR[1]),
    (CORRELATED[0] + ", model retrained", CORRELATED[1], CORRELATED[1]),
    ("Model fine-tuned", "", "fine_tune.method=envelope"),
    ("Optimum to a gap of 1e-6", "downlink.tol=1e-6", None),
    ("Random pilots, by (38)", "tau=100 pilots.kind=random networks=4", None),
    ("Random pilots, by (37)", "tau=100 pilots.kind=random networks=4 downlink.sinr=exact", None),
]


def with_interval(estimate: Estimate) -> str:
    return "{} [{}, {}]".format(*map(columns.format_number, (estimate.value, *estimate.interval())))


def stored(folder: Path) -> Run:
    return read_runs([folder / "results.h5"])[0]


def simulated(folder: Path, overrides: str) -> Run:
    subprocess.run(["cfjax", *overrides.split(), f"out='{folder}'"], check=True)
    return stored(folder)


def statistics(run: Run, statistic: tuple[str, float], *schemes: str) -> list[Estimate]:
    return quantiles([(run.values(scheme, statistic[0]), statistic[1]) for scheme in schemes])


def ratio(run: Run, statistic: tuple[str, float], scheme: str, baseline: str) -> str:
    return with_interval(Estimate.ratio_to(*statistics(run, statistic, scheme, baseline)))


def table(header: str, rows: list[tuple]) -> str:
    lines = [header.split("|"), ["---"] * (header.count("|") + 1), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def claims(runs: dict[str, Run]) -> str:
    rows = []

    def claim(figure: int, text: str, what: str, *arguments: object) -> None:
        rows.append((figure, text, what, ratio(runs[f"fig{figure}"], *arguments)))

    for n in 1, 2:
        for key, name in SHADOWING.items():
            what = f"median rate, approximation {n} / exact, {name}"
            claim(1, "RM is close to exact", what, MEDIAN, f"rm{n}_{key}", f"full_power_{key}")
    for key, name in SHADOWING.items():
        what = f"median rate, Alg. 2 / Alg. 1, {name}"
        claim(
            2, "Alg. 2 matches or beats Alg. 1", what, MEDIAN, f"max_min_rm_{key}", f"max_min_{key}"
        )
    for scheme in "projection_mr", "mr", "projection_mmse":
        for key, name in SHADOWING.items():
            what = f"median throughput over {runs['fig3'].label(f'{scheme}_{key}')}, {name}"
            claim(3, "about 7×", what, MEDIAN, f"full_power_{key}", f"{scheme}_{key}")
    for text, rate, suffix in ("17×", 0.01, "_low"), ("9×", 0.1, ""):
        exact, approximate = f"target{suffix}", f"target_rm{suffix}"
        what = f"energy efficiency at {rate} bit/s/Hz"
        claim(4, text, f"{what}, Alg. 4 / full power", EFFICIENCY, approximate, "full_power")
        claim(4, text, f"{what}, Alg. 3 / full power", EFFICIENCY, exact, "full_power")
        claim(
            4, "Alg. 4 is above Alg. 3", f"{what}, Alg. 4 / Alg. 3", EFFICIENCY, approximate, exact
        )
    for key, area in ("small", 0.72), ("large", 2.25):
        pair = f"max_min_nn_{key}", f"max_min_orthogonal_{key}"
        for name, statistic in ("median", MEDIAN), ("95%-likely", LIKELY):
            what = f"{name} rate, NN / optimum, {area} km²"
            claim(6, "the NN is near the optimum", what, statistic, *pair)
    what = "median rate, NN powers / optimal powers"
    claim(7, "uniform NN ≈ uniform optimal", what, MEDIAN, "uniform_nn", "uniform_opt")
    what = "energy efficiency over full power"
    claim(8, "4×", f"{what}, NN", EFFICIENCY, "uniform_nn", "full_power")
    claim(8, "not computed", f"{what}, optimum", EFFICIENCY, "max_min_orthogonal", "full_power")
    return table("Fig.|The paper|What we measure|Ours [95% interval]", rows)


def uplink_readings(default: Run, folder: Path) -> str:
    def row(name: str, keys: str, run: Run) -> tuple:
        gains = (ratio(run, EFFICIENCY, scheme, "full_power") for scheme in ("target", "target_rm"))
        return name, keys and f"`{keys}`", len(run.networks), *gains

    rows = [row("Default", "", default)]
    for number, (name, keys) in enumerate(UPLINK_READINGS):
        overrides = f"networks=200 schemes=[full_power,target,target_rm] {keys}"
        rows.append(row(name, keys, simulated(folder / f"fig4_{number}", overrides)))

    # Judged by the approximation, every served device has exactly the target rate.
    run = simulated(folder / "fig4_rm", "networks=200 schemes=[rm1,target_rm]")
    rates = run.config["uplink"]["target_rate"] * run.values("target_rm", "served").sum(1)
    watts = 1e-3 * run.config["radio"]["uplink_mw"] * run.values("target_rm", "power").sum(1)
    pair = quantiles([(rates / watts, 0.5), (run.values("rm1", "energy_efficiency"), 0.5)])
    rows.append(
        ("Rates by approximation 1", "", len(rates), "", with_interval(Estimate.ratio_to(*pair)))
    )
    return table("Reading|Keys|Networks|Alg. 3|Alg. 4", rows)


def downlink_readings(default: Run, folder: Path) -> str:
    def row(name: str, keys: str, run: Run) -> tuple:
        schemes = "uniform_nn", "max_min_orthogonal"
        gains = (ratio(run, EFFICIENCY, scheme, "full_power") for scheme in schemes)
        return name, keys and f"`{keys}`", len(run.networks), *gains

    rows = [row("Default", "", default)]
    for number, (name, keys, training) in enumerate(DOWNLINK_READINGS):
        overrides = "experiment=fig8 networks=10 schemes=[full_power,uniform_nn,max_min_orthogonal]"
        if training:
            model = folder / f"model_{number}" / "model.h5"
            if not model.exists():
                command = ["cfjax-train", "model=fixed_density", training, f"out='{model.parent}'"]
                subprocess.run(command, check=True)
            overrides += f" downlink.model='{model}'"
        run = simulated(folder / f"fig8_{number}", f"{overrides} {keys}")
        rows.append(row(name, keys.replace(" networks=4", "") or training, run))
    return table("Reading|Keys|Networks|Uniform NN|Optimum of (42)", rows)


def ngo(run: Run) -> str:
    quoted = {"downlink": (14, 8.12), "uplink": (6.29, 3.55)}
    rows = []
    for link, scheme in ("downlink", "max_min"), ("uplink", "max_min_mr_bound"):
        ours = statistics(run, LIKELY, *(f"{scheme}_{link}_{key}" for key in SHADOWING))
        for name, theirs, estimate in zip(SHADOWING.values(), quoted[link], ours, strict=True):
            rows.append((link, name, theirs, with_interval(estimate.scaled(run.throughput_factor))))
    return table("Link|Shadowing|Quoted|Ours [95% interval]", rows)


def save_picture(name: str, *panels: Path) -> None:
    pictures = [Image.open(panel).convert("RGB") for panel in panels]
    size = sum(picture.width for picture in pictures), max(picture.height for picture in pictures)
    whole = Image.new("RGB", size, "white")
    for number, picture in enumerate(pictures):
        whole.paste(picture, (sum(before.width for before in pictures[:number]), 0))
    small = whole.resize((whole.width * 3 // 5, whole.height * 3 // 5), Image.LANCZOS)
    (DOCS / "figures").mkdir(exist_ok=True)
    small.quantize(256).save(DOCS / "figures" / f"{name}.png", optimize=True)


def monograph(folder: Path) -> dict[str, str]:
    """Save each figure's picture, and return its table. Two setups are two runs of a sweep."""
    tables = {}
    for figure in MONOGRAPH:
        homes = sorted(path.parent for path in (folder / f"monograph_{figure}").rglob("results.h5"))
        save_picture(f"monograph_{figure}", *(home / "spectral_efficiency.png" for home in homes))
        runs, rows = [stored(home) for home in homes], []
        for scheme in runs[0].header.schemes:
            cells = [
                with_interval(statistics(run, statistic, scheme)[0].scaled(run.prelog))
                for run in runs
                for statistic in (MEDIAN, LIKELY)
            ]
            rows.append((runs[0].full_label(scheme), *cells))
        setups = ("A, ", "B, ") if len(runs) == 2 else ("",)
        columns = "|".join(f"{s}{name}" for s in setups for name in ("median", "95%-likely"))
        tables[f"monograph {figure}"] = table(f"Scheme|{columns}", rows)
    return tables


def paper(folder: Path) -> dict[str, str]:
    runs = {name: stored(folder / name) for name in PICTURES}
    for name, kind in PICTURES.items():
        save_picture(name, folder / name / f"{kind}.png")
    return {
        "claims": claims(runs),
        "uplink readings": uplink_readings(runs["fig4"], folder / "readings"),
        "downlink readings": downlink_readings(runs["fig8"], folder / "readings"),
        "ngo2017": ngo(runs["ngo2017"]),
    }


def fill(tables: dict[str, str]) -> None:
    page = DOCS / "reproduction.md"
    marked = r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)"
    text = page.read_text(encoding="utf-8")
    text = re.sub(
        marked,
        lambda m: f"{m[1]}{tables[m[2]]}\n{m[3]}" if m[2] in tables else m[0],
        text,
        flags=re.DOTALL,
    )
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for source in paper, monograph:
        fill(source(Path(sys.argv[1])))
