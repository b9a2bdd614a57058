"""Zip archives, and choosing one part of a file that has several."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from gridsim.errors import InputError, suggest
from gridsim.files.text import reading

ZIP_SIGNATURE = b"PK\3\4"
MAX_MEMBERS = 10_000
_ENCRYPTED = 1  # a bit of a member's flags


@contextmanager
def open_zip(path: Path) -> Iterator[ZipFile]:
    """A member never yields more than the size that it declares, so that size can be trusted."""
    with reading(path), ZipFile(path) as archive:
        if len(archive.filelist) > MAX_MEMBERS:
            raise InputError(
                f"{path}: it holds over {MAX_MEMBERS:,} files, which is the limit. Unpack the one "
                "that you need."
            )
        for member in archive.filelist:
            is_usual = member.compress_type in (ZIP_STORED, ZIP_DEFLATED)
            if member.flag_bits & _ENCRYPTED or not is_usual:
                raise InputError(
                    f"{path}: it has a password, or an unusual compression. Unpack it first."
                )
        yield archive


def members(archive: ZipFile, *suffixes: str) -> list[str]:
    """Leaves out the hidden files that macOS adds."""
    names = [name for name in archive.namelist() if name.lower().endswith(suffixes)]
    return [name for name in names if not PurePosixPath(name).name.startswith(".")]


def choose_part(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """A layer, sheet or file. A file's folder and ending need not be given."""
    if wanted is None:
        if len(names) == 1:
            return names[0]
        raise InputError(f"it has {len(names)} {kind}s, so set layer to one. {suggest('', names)}")
    if wanted in names:
        return wanted
    alike = [name for name in names if wanted.casefold() in _short_forms(name.casefold())]
    if len(alike) != 1:
        raise InputError(f"layer: it has no {kind} named '{wanted}'. {suggest(wanted, names)}")
    return alike[0]


def _short_forms(name: str) -> tuple[str, ...]:
    return name, PurePosixPath(name).name, PurePosixPath(name).stem
