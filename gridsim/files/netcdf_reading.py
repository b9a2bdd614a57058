"""Opening NetCDF files in any place that Python itself can reach.

The NetCDF library cannot open a file whose path has certain letters (on Windows, any accent), nor
one on some file systems with no locks. There, Python maps the file, and the library reads that.
"""

import mmap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr
    from xarray.backends import CachingFileManager

_MOST_BYTES_TO_HOLD = 10**9


@dataclass(eq=False)
class _Opener:
    """Each Dataset has its own. xarray would otherwise share an overwritten file's old handle."""

    path: Path
    identity: tuple[int, ...]
    contents: bytes | None = None

    def __call__(self, mode: str) -> "netCDF4.Dataset":
        return open_netcdf(self.path) if self.contents is None else _from_memory(self.contents)


_readers: "WeakKeyDictionary[CachingFileManager, _Opener]" = WeakKeyDictionary()


def open_lazily(path: Path, **options: Any) -> "xr.Dataset":
    """As `xarray.open_dataset`."""
    import xarray as xr
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    opener: Any = _Opener(path.absolute(), _identity(path))
    manager = CachingFileManager(opener, mode="r")
    dataset = xr.open_dataset(NetCDF4DataStore(manager, mode="r"), **options)
    dataset.encoding["source"] = str(opener.path)
    _readers[manager] = opener
    return dataset


def let_go_of(path: Path) -> bool:
    """Move our Datasets of this file into memory, so that Windows lets it be replaced.

    They keep their numbers. Says whether there were any.
    """
    if not path.is_file() or path.stat().st_size > _MOST_BYTES_TO_HOLD:
        return False
    identity = _identity(path)
    managers = [manager for manager, opener in _readers.items() if opener.identity == identity]
    contents = path.read_bytes() if managers else None
    for manager in managers:
        _readers.pop(manager).contents = contents
        manager.close()
    return bool(managers)


def open_netcdf(path: Path) -> "netCDF4.Dataset":
    import netCDF4

    name, identity = str(path.absolute()), _identity(path)
    # Handles on one file share its text variables, and closing one can crash the rest.
    if not any(opener.identity == identity for opener in list(_readers.values())):
        try:
            return netCDF4.Dataset(name)
        except (OSError, UnicodeError):
            from gridsim.files.locks import has_locks

            if name.isascii() and has_locks(path):
                raise
    with path.open("rb") as file:
        return _from_memory(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def _from_memory(contents: bytes | mmap.mmap) -> "netCDF4.Dataset":
    import netCDF4

    return netCDF4.Dataset("in-memory.nc", memory=memoryview(contents))


def _identity(path: Path) -> tuple[int, ...]:
    """Tells a file from one that has since taken its name."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
