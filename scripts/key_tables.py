"""Fill the manual's tables of keys from their declarations."""

import re
from pathlib import Path

from cfjax.settings import KEYS, ArrayFile, Key, Role, TrainSettings, declared_keys
from cfjax.settings.declaration import REQUIRED
from cfjax.settings.physics import MODEL_DEFAULTS

PAGES = [Path(__file__).parents[1] / "docs" / f"{x}.md" for x in ("config", "inputs", "learning")]
OF_ANY_FILE = declared_keys(ArrayFile)
GOES_ON = re.compile(r"(as|at|beyond|by|for|from|if|in|of|such|to|under|with) ")


def is_of_any_file(name: str) -> bool:
    """Return whether the key is one that every input file has, and so is documented only once."""
    group, _, last = name.rpartition(".")
    return last in OF_ANY_FILE and f"{group}.path" in KEYS


def keys(group: str) -> dict[str, Key]:
    if group == "file":
        return OF_ANY_FILE
    if group == "training":
        return {
            x: key
            for x, key in declared_keys(TrainSettings).items()
            if "." not in x or x not in KEYS
        }
    found = {x: key for x, key in KEYS.items() if (x.rpartition(".")[0] or "run") == group}
    return {x: key for x, key in found.items() if not is_of_any_file(x)}


def written(value: object) -> str:
    if isinstance(value, float) or type(value) is int:
        return f"{value:,g}".replace("-", "−")
    return f"`{str(value).lower().replace(' ', '')}`" if value not in (None, {}) else ""


def default(name: str, key: Key) -> str:
    if key.shown or key.default is REQUIRED:
        return key.shown or "preset"
    if name.startswith("propagation.") and key.default is None:
        return "; ".join(
            written(own[name.partition(".")[2]]) for own in [*MODEL_DEFAULTS.values()][:2]
        )
    return written(key.default)


def row(name: str, key: Key) -> str:
    values = key.within.description if key.within else ", ".join(map(written, key.choices))
    values += ", a function" * bool(key.function and values)
    values = f"{key.length} numbers, {values}".rstrip(", ") if key.length else values
    compiles = " †" * (KEYS.get(name) is key and key.role is Role.COMPILED and not key.of_file)
    meaning = key.axis_label + (", " if GOES_ON.match(key.detail) else ": ") * bool(key.detail)
    return f"| `{name}`{compiles} | {default(name, key)} | {values} | {meaning}{key.detail} |\n"


def table(groups: str) -> str:
    rows = (row(*item) for group in groups.split() for item in keys(group).items())
    return "| Key | Default | Values | Meaning |\n|---|---|---|---|\n" + "".join(rows)


def page(path: Path) -> str:
    marked = r"(<!-- keys: (.*?) -->\n).*?(<!-- end -->)"
    text = path.read_text(encoding="utf-8")
    return re.sub(marked, lambda m: m[1] + table(m[2]) + m[3], text, flags=re.DOTALL)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(page(path), encoding="utf-8")
