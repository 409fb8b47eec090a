"""Folders on a file system without flock."""

import errno
import fcntl
import os
import socket
import time
from pathlib import Path

import pytest

from cfjax import InputError
from cfjax.files import locks


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def _no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "no locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.3)


@pytest.mark.usefixtures("_no_flock")
def test_a_live_holder_is_respected_and_a_dead_one_is_not():
    lease = Path("run/.lock-lease")
    with locks.locked(Path("run")):
        claim = lease.read_text()
        with pytest.raises(InputError, match="Another live process"):
            locks.locked(Path("run")).__enter__()
    assert not lease.exists()
    # The same claim, as a killed process on another host with a fast clock would leave it.
    assert socket.gethostname() in claim
    lease.write_text(claim.replace(socket.gethostname(), "elsewhere"))
    os.utime(lease, (time.time() + 3600,) * 2)
    with locks.locked(Path("run")):
        assert "elsewhere" not in lease.read_text()
