"""Fill the tables of docs/combinations.md by asking the command's own checks."""

import dataclasses
import re
from pathlib import Path

import hydra

from cfjax import InputError
from cfjax.experiment.scenario import gradients
from cfjax.experiment.scenario.gradients import Kind
from cfjax.experiment.setup import binding, catalog, composing, schema  # noqa: F401 (resolvers)
from cfjax.experiment.setup.functions import Functions
from cfjax.settings import BOUNDS, Settings
from cfjax.simulation.scheme import Scheme

PAGE = Path(__file__).parents[1] / "docs" / "combinations.md"
# A scheme that has one of the first four marks would have the later ones too.
MODELS = {
    "U": ["N=2", "fading.correlation=local_scattering", "fading.line_of_sight=always"],
    "P": ["fading.line_of_sight=always", "fading.phase=unknown"],
    "E": ["estimator=least_squares"],
    "I": ["channels.kind=some.function"],
    "A": ["clusters.kind=strongest"],
}
GROUPS = "groups.count=2"  # which the processings of groups need
GRADIENTS = {Kind.ALL: " ∇", Kind.OPTIMUM: " ∇r", Kind.NONE: ""}


def settings(*overrides: str) -> Settings:
    with hydra.initialize_config_module("cfjax.configs", version_base="1.3"):
        return schema.parse(hydra.compose("config", list(overrides)), Settings)


def bound(s: Settings, name: str, **options: str) -> Scheme | None:
    """The scheme, or None if it is refused."""
    if options:
        name, s = "probe", dataclasses.replace(s, custom={"probe": {"scheme": name, **options}})
    try:
        return binding.scheme(name, catalog.recipe(name, s), s, Functions())
    except InputError:
        return None


def names(s: Settings) -> list[str]:
    """Every entry of the link's two tables that runs with these settings."""
    stages = catalog.built_in()[s.link]
    pairs = [f"{name}+{rule}" for name in stages["processing"] for rule in stages["power"]]
    return [name for name in [*pairs, *standing_alone(s)] if bound(s, name)]


def standing_alone(s: Settings) -> list[str]:
    return [
        name for name in s.catalog[s.link] if name not in catalog.built_in()[s.link]["processing"]
    ]


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def tables(link: str) -> str:
    plain, stages = settings(f"link={link}", GROUPS), catalog.built_in()[link]
    others = {mark: settings(f"link={link}", GROUPS, *keys) for mark, keys in MODELS.items()}

    def cell(name: str) -> str:
        if not (scheme := bound(plain, name)):
            return "–"
        refused = [mark for mark, s in others.items() if not bound(s, name)]
        marks = " ".join(mark for mark in refused if mark in (refused[0], "A"))
        return (marks or "yes") + GRADIENTS[gradients.supported_by(scheme, plain).kind]

    def bounds(name: str) -> str:
        return ", ".join(kind for kind in BOUNDS[link] if bound(plain, name, bound=kind))

    rows = [
        [f"`{name}`", *(cell(f"{name}+{rule}") for rule in stages["power"]), bounds(name)]
        for name in stages["processing"]
    ]
    alone = standing_alone(plain)
    pairs = table(["Processing", *(f"`+{rule}`" for rule in stages["power"]), "Bounds"], rows)
    return f"{pairs}\n\n" + table([f"`{name}`" for name in alone], [list(map(cell, alone))])


def page() -> str:
    marked = r"(<!-- generated: (.*?) -->\n).*?(<!-- end -->)"
    text = PAGE.read_text(encoding="utf-8")
    return re.sub(marked, lambda m: f"{m[1]}{tables(m[2])}\n{m[3]}", text, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
