"""Where programs are kept, and for which machine."""

import gc
import mmap
import os
import time
from pathlib import Path

import numpy as np
import pytest

from cfjax.experiment.engine import devices, limits, program_cache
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


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_old_entries_make_room_before_the_process_runs_out_of_memory_maps(monkeypatch):
    def maps():
        return len(Path("/proc/self/maps").read_bytes().splitlines())

    gc.collect()
    monkeypatch.setattr(program_cache, "_recent", type(program_cache._recent)())
    monkeypatch.setattr(program_cache, "MAX_MEMORY_MAPS", maps() + 7000)
    cache = ProgramCache(None, CPUS)
    for number in range(6):  # each entry holds as many maps as a large program does
        cache.put(str(number), [mmap.mmap(-1, 1) for _ in range(2000)])
        assert maps() <= program_cache.MAX_MEMORY_MAPS
    assert [cache.get(str(number)) is not None for number in range(6)] == [False] * 3 + [True] * 3


@pytest.mark.exhaustive
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_a_dropped_program_frees_its_maps_and_the_run_gives_the_same_numbers(monkeypatch):
    program_cache._recent.clear()
    the_job = job("M=7", "K=3", "tau=3")
    expected = collect(Engine(the_job, CPUS), 1)
    gc.collect()
    held = limits.memory_map_count()
    monkeypatch.setattr(program_cache, "MAX_MEMORY_MAPS", 0)
    ProgramCache(None, CPUS).put("another", 1)
    assert limits.memory_map_count() < held - 50
    np.testing.assert_equal(collect(Engine(the_job, CPUS), 1), expected)
