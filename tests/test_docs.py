"""The manual's examples run, and it covers the public surface.

`python` and `sh` blocks run in order, with few networks; a block with a `# file:` line is written
to that file. `bash` blocks are too large to run, so their configs are only checked.
"""

import importlib
import inspect
import json
import re
import shlex
import sys
import types
from pathlib import Path

import hydra
import pytest
import yaml

import cfjax
from cfjax.experiment.setup import catalog, key_checks, schema
from cfjax.settings import Settings, TrainSettings, declared_keys
from scripts import combinations_page, key_tables
from tests.commands import TINY_KEYS, compose, job, succeed

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
PACKAGES = (
    "access",
    "downlink",
    "estimation",
    "files",
    "learning",
    "metrics",
    "network",
    "power",
    "report",
    "schemes",
    "uplink",
)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line.replace("scripts/run", "cfjax"), comments=True)
        if words and words[0].startswith("cfjax"):
            yield words


def check_config(program, *arguments):
    # The first value stands for a sweep.
    overrides = [re.sub(r"=(?:range\()?(\w+),.*", r"=\1", a) for a in arguments if "=" in a]
    if program == "cfjax":
        compose(*overrides)  # Hydra's own keys, such as a launcher's, are checked here
        assert job(*(x for x in overrides if not x.startswith("hydra"))).variants
    elif program == "cfjax-train":
        key_checks.complete_and_check(
            schema.parse(compose(*overrides, name="train"), TrainSettings)
        )


def shortened(study):
    """Return the sensors' study at a size that takes seconds."""
    assert len(study.splitlines()) <= 30
    smaller = {
        "networks=50, draws=1000": "networks=1, draws=200",
        "[10, 12, 14]": "[6]",
        '"sensors", **places': '"sensors", **places, networks=1, draws=10, schemes=["mmse"]',
        "1100": "1002",
        '"sensors", ': '"sensors", K=2, tau=2, side_m=200, ',
    }
    for full, small in smaller.items():
        assert full in study
        study = study.replace(full, small)
    return study


@pytest.mark.ci
@pytest.mark.parametrize("page", PAGES)
def test_examples(page, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    namespace = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text(page), flags=re.DOTALL):
        if name := re.search(r"^# file: (.*)", block, flags=re.MULTILINE):
            Path(name[1]).parent.mkdir(exist_ok=True)
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(shortened(block) if page == "sensor-network.md" else block, namespace)
        elif language == "sh":
            for words in commands(block):
                succeed(*words, *["networks=8"] * (words[0] == "cfjax"))
        elif language == "bash":
            for words in commands(block):
                check_config(*words)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_key_scheme_and_public_name_is_documented():
    keys = text("config.md") + text("inputs.md")
    for key in declared_keys(Settings):
        assert f"`{key}`" in keys or key_tables.is_of_any_file(key), key
    stages = catalog.built_in()
    named = [stages[link][kind] for link in ("uplink", "downlink") for kind in stages[link]]
    for link in *compose().catalog.values(), *named:
        assert [name for name in link if f"`{name}`" not in keys] == []
    for key in declared_keys(TrainSettings):
        assert f"`{key}`" in text("learning.md") + keys, key
    for package in "cfjax", *(f"cfjax.{name}" for name in PACKAGES):
        names = importlib.import_module(package).__all__
        assert [name for name in names if f"`{name}`" not in text("library.md")] == []


def test_the_user_guide_is_short():
    assert sum(len(path.read_text("utf-8").split()) for path in ROOT.glob("docs/guide/*")) < 10_000


def test_help_shows_no_internal_types():
    for package in "cfjax", *(f"cfjax.{name}" for name in PACKAGES):
        module = importlib.import_module(package)
        for item in (getattr(module, name) for name in module.__all__):
            if callable(item) and item not in (cfjax.InputError, cfjax.Status):
                assert not re.search(
                    r"jaxtyping|jaxlib|Union|cfjax\.", str(inspect.signature(item))
                )
    assert "Union" not in str(inspect.signature(cfjax.Scenario.evaluate))
    assert str(inspect.signature(cfjax.uplink.sinr_mmse)).startswith("(g_hat: complex[M, K], error")
    assert f"version: {cfjax.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_generated_tables_are_current():
    for path in key_tables.PAGES:
        assert key_tables.page(path) == text(path.name)
    assert combinations_page.page() == text("combinations.md")


@pytest.mark.ci
def test_the_tutorial_runs():
    cells, namespace = json.loads((ROOT / "docs/tutorial.ipynb").read_bytes())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]).replace('"networks": 200', '"networks": 10'), namespace)
    reached = namespace["reached"].median("network").values
    assert reached[0] < reached[1] < reached[2] == 1
    assert reached[1] < namespace["learned"] < 1


def test_the_plain_twins_that_the_source_names_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("cfjax/**/*.py"))
    named = re.findall(r"`(\w+)\.(\w+)`", "".join(re.findall("in tests/reference: .*", source)))
    assert named
    for module, function in named:
        assert hasattr(importlib.import_module(f"tests.reference.{module}"), function)


def test_every_power_rule_is_in_one_package():
    stages = catalog.built_in()
    entries = [compose().catalog, stages["uplink"]["power"], stages["downlink"]["power"]]
    for target in re.findall(r"_target_': '([\w.]+)", str(entries)):
        assert hydra.utils.get_method(target).__module__.startswith("cfjax.power.rules.")


def test_the_guide_for_contributors_names_only_what_exists():
    sources = list(ROOT.glob("cfjax/**/*.py"))
    named = re.findall(r"`(?!cfjax|tests)([a-z_]+\.[a-z_.]+)\.(\w+)`", text("contributing.md"))
    assert len(named) > 30
    for module, name in named:
        (source,) = [path for path in sources if path.match(f"{module.replace('.', '/')}.py")]
        code = source.read_text(encoding="utf-8")
        assert re.search(rf"^(def |class )?{name}\b", code, flags=re.MULTILINE), (module, name)
    for path in re.findall(
        r"`((?:cfjax|configs|tests|scripts)/[\w./-]*)`", text("contributing.md")
    ):
        assert (ROOT / path).exists(), path


@pytest.mark.ci
def test_the_guides_examples_of_new_parts_work_as_built_in_ones(monkeypatch):
    page, parts = text("contributing.md"), types.ModuleType("cfjax.guide")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), vars(parts))
    monkeypatch.setitem(sys.modules, parts.__name__, parts)
    entries = re.findall(r"```yaml\n(.*?)```", page, flags=re.DOTALL)
    for kind, entry in zip(["processing", "power"], entries, strict=True):
        listed = yaml.safe_load(re.sub(r"cfjax[\w.]+\.", "cfjax.guide.", entry))
        monkeypatch.setitem(catalog.built_in()["uplink"][kind], *listed.popitem())
    rate = cfjax.run(**TINY_KEYS | {"schemes": ["mmse+inversion", "zf+inversion"]}, networks=2).rate
    assert ((rate[1] > 0) & (rate[1] < rate[0])).all()
