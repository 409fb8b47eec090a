"""Where programs are kept, and for which machine."""

import gc
import os
import time
from pathlib import Path

import pytest

from cfjax.experiment.engine import devices, program_cache
from cfjax.experiment.engine.batching import Engine
from cfjax.experiment.engine.process_wide import jax_options
from cfjax.experiment.engine.program_cache import ProgramCache, choose_folder
from tests.commands import TINY, finish, job, start
from tests.engines import CPUS, collect
from tests.tiers import exhaustive


@pytest.mark.ci
@pytest.mark.parametrize(
    ("setting", "folders"),
    [
        exhaustive({"JAX_ENABLE_COMPILATION_CACHE": "false"}, set()),
        ({"JAX_COMPILATION_CACHE_DIR": "gs://bucket/cache"}, {"home"}),
    ],
)
def test_the_command_follows_jaxs_settings(setting, folders):
    own = {"XDG_CACHE_HOME": "home", "JAX_COMPILATION_CACHE_DIR": "given"} | setting
    keys = *TINY, "networks=1", "out=run"
    code, text = finish(start("cfjax", *keys, after=f"os.environ.update({own})"))
    assert code == 0
    assert ("is no local folder" in text) == ("home" in folders)
    assert {path.parts[0] for path in Path().rglob("*.cfjax")} == folders
    assert not list(Path().glob("g*/*"))


def test_cfjax_run_keeps_programs_only_in_a_local_folder_of_the_users():
    for given, enabled, expected, warned in (
        ("there", True, Path("there"), 0),
        ("there", False, None, 0),
        ("s3://there", True, None, 1),
        (None, True, None, 0),
    ):
        warnings = []
        with jax_options(jax_compilation_cache_dir=given, jax_enable_compilation_cache=enabled):
            assert (choose_folder(warnings.append, use_cfjax_folder=False), len(warnings)) == (
                expected,
                warned,
            )


@pytest.mark.parametrize("line", ["flags", "Features"])
def test_processors_with_other_instructions_share_nothing(line, monkeypatch):
    def cache(instructions):
        Path("cpuinfo").write_text(f"processor\t: 0\n{line}\t: {instructions}\n")
        program_cache._recent.clear()
        return ProgramCache(Path("cache"), CPUS)

    monkeypatch.setattr(devices, "_CPU_INFO", Path("cpuinfo"))
    cache("fp asimd sve").put("entry", 1)
    assert [cache(own).get("entry") for own in ("fp asimd", "fp asimd sve")] == [None, 1]


def test_neither_a_full_disk_nor_a_kill_leaves_a_cut_off_file(monkeypatch):
    def full(path, data):
        with path.open("wb") as file:
            file.write(data[:5])
        raise OSError("No space left on device")

    cache = ProgramCache(Path("cache"), CPUS)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        cache.put("entry", 1)
    assert list(Path("cache").iterdir()) == []

    killed, being_written = Path("cache/a.cfjax-partial"), Path("cache/b.cfjax-partial")
    killed.touch()
    being_written.touch()
    os.utime(killed, (0, time.time() - 100))
    cache.put("entry", 1)
    assert (killed.exists(), being_written.exists()) == (False, True)


@pytest.mark.exhaustive
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_the_programs_in_memory_stay_far_below_the_limit_of_memory_maps():
    def maps():
        gc.collect()
        return len(Path("/proc/self/maps").read_bytes().splitlines())

    program_cache._recent.clear()
    collect(Engine(job("M=7", "K=3", "tau=3"), CPUS), 1)
    held, entries = maps(), len(program_cache._recent)
    program_cache._recent.clear()
    assert 0 < (held - maps()) / entries * program_cache.MAX_IN_MEMORY < 65_530 / 3
