"""Fill the tables of docs/combinations.md by asking the command's own checks."""

import dataclasses
import re
from pathlib import Path

import hydra

from cfjax import InputError
from cfjax.jobs import binding, catalog, composing, schema  # noqa: F401  # for its resolvers
from cfjax.jobs.functions import Functions
from cfjax.settings import BOUNDS, Settings

PAGE = Path(__file__).parents[1] / "docs" / "combinations.md"
MODELS = {"U": ["N=2", "fading.correlation=local_scattering"], "A": ["clusters.kind=strongest"]}


def settings(*overrides: str) -> Settings:
    with hydra.initialize_config_module("cfjax.configs", version_base="1.3"):
        return schema.parse(hydra.compose("config", list(overrides)), Settings)


def runs(s: Settings, name: str, **options: str) -> bool:
    custom = {"probe": {"scheme": name, **options}} if options else {}
    s = dataclasses.replace(s, schemes=[*custom] or [name], custom=custom)
    try:
        for scheme, recipe in catalog.recipes(s).items():
            binding.scheme(scheme, recipe, s, Functions())
    except InputError:
        return False
    return True


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def tables(link: str) -> str:
    plain, stages = settings(f"link={link}"), catalog.built_in()[link]
    others = {mark: settings(f"link={link}", *keys) for mark, keys in MODELS.items()}

    def cell(name: str) -> str:
        marks = " ".join(mark for mark, s in others.items() if not runs(s, name))
        return (marks or "yes") if runs(plain, name) else "–"

    def bounds(name: str) -> str:
        return ", ".join(bound for bound in BOUNDS[link] if runs(plain, name, bound=bound))

    rows = [
        [f"`{name}`", *(cell(f"{name}+{rule}") for rule in stages["power"]), bounds(name)]
        for name in stages["processing"]
    ]
    alone = [name for name in plain.catalog[link] if name not in stages["processing"]]
    pairs = table(["Processing", *(f"`+{rule}`" for rule in stages["power"]), "Bounds"], rows)
    return f"{pairs}\n\n" + table([f"`{name}`" for name in alone], [list(map(cell, alone))])


def page() -> str:
    marked = r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)"
    text = PAGE.read_text(encoding="utf-8")
    return re.sub(marked, lambda m: f"{m[1]}{tables(m[2])}\n{m[3]}", text, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
