"""Write a whole run's tables into the manual: python -m benchmarks.manual outputs/benchmark"""

import json
import re
import sys
from pathlib import Path
from typing import Any

from benchmarks.columns import COLUMNS

Results = dict[str, list[dict[str, Any]]]

_ROOT = Path(__file__).parents[1]
_MARKED = re.compile(r"(<!-- benchmark: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# The README's rows: a task, its row in the section `kernels`, and what its time is for.
_HEADLINES = (
    ("Downlink max-min power control, 64 APs and 16 devices", "Downlink (42)", "network"),
    ("The same with pilot contamination", "Downlink (41)", "network"),
    ("Uplink max-min power control, 160 APs and 40 devices", "Algorithm 1", "fading draw"),
)


def table(name: str, results: Results) -> str:
    """Return a section's table, or the README's, as Markdown."""
    if name == "headlines":
        return _markdown(
            ["Task", "Time", "Speed-up over literal code", "Speed-up over well-written NumPy"],
            _headlines(results),
        )
    columns = COLUMNS[name]
    return _markdown([*columns.values()], [[row[key] for key in columns] for row in results[name]])


def pages(results: Results) -> dict[Path, str]:
    """Return the pages with their tables filled."""
    paths = _ROOT / "README.md", *_ROOT.glob("docs/*.md")
    texts = {path: path.read_text(encoding="utf-8") for path in paths}
    shown = {name for text in texts.values() for _, name, _ in _MARKED.findall(text)}
    if apart := (shown ^ set(results)) - {"headlines"}:
        sys.exit(f"error: only the manual or only the run has {', '.join(sorted(apart))}.")

    def filled(mark: re.Match) -> str:
        return f"{mark[1]}{table(mark[2], results)}\n{mark[3]}"

    return {path: _MARKED.sub(filled, text) for path, text in texts.items()}


def _headlines(results: Results) -> list[list]:
    whole = results["default_run"][0]
    rows = [("The main job, with compiling and figures", f"{whole['cfjax_s']:.0f} s", whole)]
    for task, case, unit in _HEADLINES:
        row = next(row for row in results["kernels"] if row["case"].startswith(case))
        rows.append((task, f"{row['cfjax_ms']:.2g} ms per {unit}", row))
    return [[task, time, row["ratio"], row["ratio_to_fast_numpy"]] for task, time, row in rows]


def _markdown(headings: list[str], rows: list[list]) -> str:
    lines = [headings, ["---"] * len(headings), *([_cell(x) for x in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if abs(value) >= 100:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.3g}" if abs(value) >= 1e-3 else f"{value:.1g}"


def main(folder: Path) -> None:
    file = folder / "benchmark.json"
    if not file.exists():
        sys.exit(f"error: {file} is missing. Run scripts/benchmark first.")
    results: Results = json.loads(file.read_text())
    if results["machine"][0]["tiny"]:
        sys.exit("error: that run was tiny, and measured nothing. Run it without --tiny.")
    for path, text in pages(results).items():
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "outputs/benchmark"))
