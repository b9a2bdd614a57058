"""File locks, and what stands in for them where a file system has none."""

import errno
from pathlib import Path

import filelock

from gridsim.errors import warn

LOCK = "lock"
MARKER = "in-use"

_ENOTSUPP = 524  # Linux's own, which some cluster file systems pass on
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, _ENOTSUPP)


def lock_folder(folder: Path) -> filelock.BaseFileLock:
    """A lock that is already held. Raises filelock.Timeout if another process holds it."""
    lock: filelock.BaseFileLock = filelock.FileLock(folder / LOCK, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warn(
            "no-locks",
            "this file system has no locks, so only a marker file "
            "keeps other runs out. Do not give two runs the same output.",
            folder.parent.absolute(),
        )
        lock = filelock.SoftFileLock(folder / MARKER)
        lock.acquire(timeout=0.5)  # time enough to clear a dead process's marker
    return lock


def has_locks(path: Path) -> bool:
    """Whether the file system that holds this file can lock at all."""
    with path.open("rb") as file:
        try:
            if filelock.lock_descriptor(file.fileno(), blocking=False):
                filelock.unlock_descriptor(file.fileno())
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
