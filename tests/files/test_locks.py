"""Folders on a file system without flock."""

import errno
import fcntl
from pathlib import Path

import pytest

from cfjax import InputError
from cfjax.files import locks


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def _no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_BEAT_S", 0.02)


@pytest.mark.usefixtures("_no_flock")
def test_a_live_holder_is_respected_and_a_dead_one_is_not(monkeypatch):
    with locks.locked(Path("run")), pytest.raises(InputError, match="Another live process"):
        locks.locked(Path("run")).__enter__()
    assert not Path("run/.lease").exists()
    monkeypatch.setattr(locks, "_DEAD_S", 0.1)
    Path("run/.lease").write_text("a process on another host, since killed")
    with locks.locked(Path("run")):
        assert "killed" not in Path("run/.lease").read_text()
