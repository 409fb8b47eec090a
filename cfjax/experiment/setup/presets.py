"""A user's presets that are good YAML, but whose first line Hydra would misread."""

import codecs
import re
from pathlib import Path

from cfjax.files.storage import atomic, cache_home, fingerprint

_HEADER = b"# @package _global_\n"
_NO_CONTENT = re.compile(rb"(?m)^\s*(#.*|---)?\s*$")


def search_path(folder: Path) -> list[Path]:
    """Return `folder`, after one with mended copies of its presets if any needs that."""
    paths = sorted(folder.glob("experiment/*.yaml"))
    copies = {path.name: text for path in paths if (text := _mended(path.read_bytes()))}
    if not copies:
        return [folder]
    # Not a temporary folder, since the jobs of a sweep read it again, perhaps on other machines.
    mended = cache_home() / "presets" / fingerprint(repr(copies).encode())
    for name, text in copies.items():
        if not (path := mended / "experiment" / name).exists():
            with atomic(path) as file:
                file.write(text)
    return [mended, folder]


def _mended(text: bytes) -> bytes | None:
    plain = text.removeprefix(codecs.BOM_UTF8)
    if not _NO_CONTENT.sub(b"", plain).strip():
        return _HEADER + b"defaults: [uplink, _self_]\n"
    plain = re.sub(rb"\A\s*---[ \t]*(?=\r?\n)", b"", plain)
    return _HEADER + plain if plain != text else None


def for_hydra(folders: list[Path]) -> str:
    """Return the override that makes Hydra look in those folders."""
    quoted = (folder.absolute().as_posix().replace("'", "\\'") for folder in folders)
    return "hydra.searchpath=[" + ",".join(f"'file://{path}'" for path in quoted) + "]"
