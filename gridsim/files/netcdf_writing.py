"""Creating NetCDF files in any place that Python itself can reach.

The NetCDF library cannot create a file whose path has certain letters, nor one on some file systems
with no locks. There, the library makes the file elsewhere, and Python copies it.
"""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import netCDF4

# On Windows the library takes names to be in the system's code page.
_NAME_ENCODING = "mbcs" if sys.platform == "win32" else sys.getfilesystemencoding()
_PROBE_BYTES = 2**22


class _CannotCreateError(Exception):
    """Python can write there, but the library cannot."""


@contextmanager
def creating_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    """A new file, closed afterwards. Any failure to write it is an OSError."""
    with ExitStack() as stack:
        for way in (_in_place, _in_the_temporary_folder, _in_memory):
            with suppress(_CannotCreateError):
                file = stack.enter_context(way(path))
                break
        yield file


@contextmanager
def _in_place(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        file = netCDF4.Dataset(str(path.absolute()), "w", encoding=_NAME_ENCODING)
    except (OSError, UnicodeError):
        raise _system_error(path) or _CannotCreateError() from None
    try:
        with file:
            yield file
    except RuntimeError as error:
        raise _system_error(path) or OSError(errno.EIO, str(error)) from None


@contextmanager
def _in_the_temporary_folder(path: Path) -> Iterator[netCDF4.Dataset]:
    with tempfile.TemporaryDirectory(prefix="gridsim-", ignore_cleanup_errors=True) as folder:
        temporary = Path(folder) / "result.nc"
        try:
            with _in_place(temporary) as file:
                yield file
        except OSError as error:
            where = f"in the temporary folder {tempfile.gettempdir()}, which TMPDIR can change"
            raise OSError(error.errno, f"{error.strerror}, {where}") from None
        shutil.copyfile(temporary, path)


@contextmanager
def _in_memory(path: Path) -> Iterator[netCDF4.Dataset]:
    """The last resort, as the library will not later add to a file that was made this way."""
    file = netCDF4.Dataset("in-memory.nc", "w", memory=0)
    try:
        yield file
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error)) from None
    finally:
        contents = file.close()
    path.write_bytes(contents)


def _system_error(path: Path) -> OSError | None:
    """The library never gives the system's reason, such as a full disk. Writing some more does."""
    try:
        with path.open("ab") as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        return error
    finally:
        with suppress(OSError):  # The library may keep the file open, and so keep its room.
            os.truncate(path, 0)
    return None
