"""Writing a file so that it appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridsim.errors import InputError, RunError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Make sure, before any long work, that `path` can be written. Creates its folder."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another output.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path}: the file already exists. Choose another name, or use --overwrite."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _temporary_beside(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there ({error.strerror}). Choose another output."
        ) from None
    return path


@contextmanager
def writing(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if all goes well."""
    path = check_output(path, overwrite)
    temporary = _temporary_beside(path)
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise RunError(f"{path}: could not be written ({error.strerror or error}).") from None
    finally:
        temporary.unlink(missing_ok=True)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".writing-{uuid.uuid4().hex[:12]}{path.suffix}")
