"""Lets Hydra find a user's preset files, and repairs those that it would misread.

Hydra takes a preset's keys as the run's only if the file starts with `# @package _global_`. It
misses that line after a byte-order mark or YAML's `---`, although both are valid YAML. Such files,
and presets without any content, are repaired in copies that Hydra finds before the originals.
"""

import codecs
import re
from pathlib import Path

from cfjax.files.storage import atomic_write, cache_home, fingerprint

_PACKAGE_HEADER = b"# @package _global_\n"
# Matches a line that is blank, a comment such as "# my preset", or just "---".
_LINE_WITHOUT_CONTENT = re.compile(rb"(?m)^\s*(#.*|---)?\s*$")


def search_path(folder: Path) -> list[Path]:
    """Return the folders in which Hydra should look for the user's presets, in order.

    The last is `folder`, whose subfolder `experiment` holds the presets. If any of those needs
    repair, a folder with the repaired copies comes first.
    """
    paths = sorted(folder.glob("experiment/*.yaml"))
    copies = {path.name: text for path in paths if (text := _repair(path.read_bytes()))}
    if not copies:
        return [folder]
    # A temporary folder would not do: a sweep's jobs read it later, perhaps on other machines.
    copies_folder = cache_home() / "presets" / fingerprint(repr(copies).encode())
    for name, text in copies.items():
        path = copies_folder / "experiment" / name
        if not path.exists():
            with atomic_write(path) as file:
                file.write(text)
    return [copies_folder, folder]


def _repair(text: bytes) -> bytes | None:
    """Return a preset's repaired text, or None if it needs no repair.

    A preset without content becomes the default experiment, `uplink`.
    """
    stripped = text.removeprefix(codecs.BOM_UTF8)
    if not _LINE_WITHOUT_CONTENT.sub(b"", stripped).strip():
        return _PACKAGE_HEADER + b"defaults: [uplink, _self_]\n"
    # Remove a "---" that is the file's first non-blank line.
    stripped = re.sub(rb"\A\s*---[ \t]*(?=\r?\n)", b"", stripped)
    return _PACKAGE_HEADER + stripped if stripped != text else None


def search_path_override(folders: list[Path]) -> str:
    """Return the override that adds those folders to Hydra's search path."""
    escaped_paths = (folder.absolute().as_posix().replace("'", "\\'") for folder in folders)
    return "hydra.searchpath=[" + ",".join(f"'file://{path}'" for path in escaped_paths) + "]"
