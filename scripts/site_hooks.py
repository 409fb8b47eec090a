"""For MkDocs: the pages that are made from other files, and formulas as MathML."""

import importlib
import inspect
import json
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import cfjax
from cfjax.settings import declared_keys

ROOT = Path(__file__).parents[1]
_PIECES = re.compile(
    r"```math\n(?P<formula>.*?)\n```|(?P<code>```.*?```|`[^`]*`|\]\([^)]*\)|^:::[^\n]*\n[^\n]*)"
    r"|(?<![A-Za-z_])(?P<symbol>SINR|max|min|[^\W\d_]′?)_(?P<index>[a-z]{1,3}|AP)(?![A-Za-z_])",
    re.DOTALL | re.MULTILINE,
)
_STYLE = """<style>.md-grid {max-width: 76rem}
.md-typeset table:not([class]) :is(th, td) {min-width: 0; padding: 0.5em 0.8em}
.md-typeset th code {white-space: nowrap}
.formula {overflow-x: auto; padding: 0.4em; text-align: center; font-size: 1.15em}
.formula math {math-style: normal}</style>

"""


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    for name, text in {"index.md": readme, "tutorial.md": tutorial(), "api.md": api()}.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""

    def typeset(piece):
        if piece["formula"]:
            return f'<div class="formula">{convert(piece["formula"])}</div>'
        return piece["code"] or f"{piece['symbol']}<sub>{piece['index']}</sub>"

    markdown = f"{_PIECES.sub(typeset, markdown)}\n\n{_STYLE}"
    return markdown.replace("tutorial.ipynb)", "tutorial.md)")


def tutorial():
    """The notebook, with the outputs that are stored in it."""
    parts = []
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_bytes())["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for data in (output["data"] for output in cell.get("outputs", ())):
            if "image/png" in data:
                parts.append(f"![Figure](data:image/png;base64,{data['image/png'].strip()})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain'])}\n```")
    return "\n\n".join(parts)


def api():
    """Every public name, from its docstring."""
    lines = ["# API reference", "[The library page](library.md) is the overview."]
    for package in "cfjax", *(f"cfjax.{name}" for name in cfjax._PACKAGES):
        module = importlib.import_module(package)
        lines.append(f"## {package}")
        for name in (name for name in module.__all__ if not name.startswith("_")):
            item = getattr(module, name)
            options = f"heading: {package}.{name}, toc_label: {name}, heading_level: 3"
            lines.append(f"::: {item.__module__}.{name}\n    options: {{{options}}}")
            if inspect.isclass(item):  # its fields are explained by their comments
                fields = re.findall(
                    r"^    (\w+(?:: | = ).*)", inspect.getsource(item), re.MULTILINE
                )
                if item in (cfjax.network.Radio, cfjax.network.Propagation):
                    keys = declared_keys(item).items()
                    fields = [f"{x} = {key.default!r}  # {key.axis_label}" for x, key in keys]
                lines += ["```python\n" + "\n".join(fields) + "\n```"] * bool(fields)
    return "\n\n".join(lines)
