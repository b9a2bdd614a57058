"""Stand-ins for disks that misbehave."""

import errno
import os
from contextlib import contextmanager
from os.path import samestat
from pathlib import Path

import psutil
import pytest


@contextmanager
def room_for(size):
    """The system refuses any write past this size, to C libraries and other programs too."""
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def as_on_windows(monkeypatch, renames=("replace", "rename")):
    """A file that this process has open cannot be renamed over."""
    if os.name == "nt":
        pytest.skip("it imitates Windows by means that only other systems have")

    def refusing(rename):
        def attempt(source, target):
            held = [os.fstat(file.fd) for file in psutil.Process().open_files()]
            if Path(target).exists() and any(samestat(Path(target).stat(), each) for each in held):
                raise PermissionError(errno.EACCES, "Access is denied")
            rename(source, target)

        return attempt

    for name in renames:
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
