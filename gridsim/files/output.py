"""Writing a file, or a set of files, so that it appears whole or not at all."""

import errno
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

from gridsim.errors import InputError, RunError, option
from gridsim.files.netcdf_reading import let_go_of
from gridsim.files.sidecars import metadata_file, sidecars

PathLike = str | os.PathLike[str]
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WriteError(RunError):
    """Nothing was replaced."""


class FileSet(ExitStack):
    """Files that appear together. A context entered on it ends once they have, or have failed."""

    def __init__(self) -> None:
        super().__init__()
        self.paths: set[Path] = set()
        self.drafts: dict[Path, Path] = {}  # those written so far, by the path that each will take


_open_set: ContextVar[FileSet | None] = ContextVar("open_set", default=None)


_asking: ContextVar[Callable[[Path], bool]] = ContextVar("asking", default=lambda _: False)


@contextmanager
def asking_to_replace(ask: Callable[[Path], bool]) -> Iterator[None]:
    """Within it, a file that exists may be replaced if `ask` agrees. It is asked once for each."""
    answers: dict[Path, bool] = {}

    def once(path: Path) -> bool:
        if path.resolve() not in answers:
            answers[path.resolve()] = ask(path)
        return answers[path.resolve()]

    token = _asking.set(once)
    try:
        yield
    finally:
        _asking.reset(token)


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Make sure, before any long work, that `path` can be written. Creates its folder."""
    path = Path(path)
    exists = os.path.isfile(path)  # noqa: PTH113 (Path's raises on a bad name)
    if exists and not overwrite and not _asking.get()(path):
        raise InputError(
            f"{path}: the file already exists. Choose another name, or use "
            f"{option('overwrite', True)}."
        )
    check_place(path)
    if exists:
        _check_not_in_use(path)
    return path


def check_place(path: PathLike) -> Path:
    """The part of `check_output` that holds whether or not a file there is to be replaced."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the name of a file to write.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another output.")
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
def together(paths: Iterable[PathLike], overwrite: bool) -> Iterator[FileSet]:
    """Hold back what `writing` writes to these paths until the block has ended well.

    The paths are checked first. A block inside another adds to the outer one's set.
    """
    checked = {check_output(each, overwrite) for each in paths}
    if outer := _open_set.get():
        outer.paths |= checked
        yield outer
        return
    with FileSet() as files:
        files.callback(_open_set.reset, _open_set.set(files))
        files.paths |= checked
        try:
            yield files
            _publish(files.drafts)
        finally:
            _discard(files.drafts.values())


@contextmanager
def writing(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if all goes well."""
    path, files = check_output(path, overwrite), _open_set.get()
    files = files if files and path in files.paths else None
    draft = _temporary_beside(path)
    with ExitStack() as tidying:
        tidying.callback(_discard, [draft])
        try:
            yield draft
            sync(draft)
        except OSError as error:
            raise _not_written(path, error, len(files.paths) if files else 1) from None
        if files:
            files.drafts[path] = draft
            tidying.pop_all()
        else:
            _publish({path: draft})


def _publish(drafts: Mapping[Path, Path]) -> None:
    """The earlier files all go aside first, so that not even a kill leaves old ones among new."""
    stale = {path: sidecars(path) for path in drafts}
    aside = {path: _temporary_beside(path) for path in drafts if len(drafts) > 1 and path.exists()}
    with ExitStack() as undoing:
        try:
            for path, hidden in aside.items():
                _despite_our_readers(path, partial(path.replace, hidden))
                undoing.callback(hidden.replace, path)
            for path, draft in drafts.items():
                _despite_our_readers(path, partial(draft.replace, path))
                undoing.callback(path.unlink)
        except OSError as error:
            raise _not_written(path, error, len(drafts)) from None
        undoing.pop_all()
    _discard(aside.values())
    for path, draft in drafts.items():
        _renew_sidecars(draft, path, stale[path])


def _not_written(path: Path, error: OSError, files_in_set: int) -> WriteError:
    earlier = " The earlier file is unchanged." if path.exists() else ""
    if files_in_set > 1:
        earlier = " So none of the files that go with it were written or replaced."
    return WriteError(
        f"{path}: could not be written ({error.strerror or error}).{earlier} "
        f"{remedy(error)}, and try again."
    )


def _discard(temporaries: Iterable[Path]) -> None:
    for each in temporaries:
        for leftover in (each, metadata_file(each)):
            with suppress(OSError):
                leftover.unlink()


def sync(path: Path) -> None:
    """Wait for the disk. A network drive may admit only now that it is full."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def put_in_place(new: Path, path: Path) -> None:
    """Make `new`, with its own metadata if it has any, into `path`. An OSError changes nothing."""
    stale = sidecars(path)
    _despite_our_readers(path, lambda: new.replace(path))
    _renew_sidecars(new, path, stale)


def _renew_sidecars(new: Path, path: Path, stale: list[Path]) -> None:
    try:
        for each in stale:
            each.unlink(missing_ok=True)
        if metadata_file(new).exists():
            metadata_file(new).replace(metadata_file(path))
    except OSError as error:
        names = ", ".join(each.name for each in sidecars(path)) or metadata_file(path).name
        raise RunError(
            f"{path}: it was written, but {names} beside it could not be renewed "
            f"({error.strerror}), so a GIS may show it wrongly. Close any program that has it "
            "open and write it again, or choose another name."
        ) from None


def remedy(error: OSError) -> str:
    """What to do about a failed write, as the start of a sentence."""
    if error.errno in NO_ROOM:
        return "Make room on the disk"
    if isinstance(error, PermissionError):
        return "Close any program that has it open (or check your rights there)"
    return "Check that the disk is connected and has room"


def _check_not_in_use(path: Path) -> None:
    """Renaming a file to itself changes nothing, but Windows refuses even that while it is open."""
    try:
        _despite_our_readers(path, lambda: path.rename(path))
    except PermissionError as error:
        raise InputError(
            f"{path}: it cannot be replaced ({error.strerror}). {remedy(error)}, and try again."
        ) from None
    except OSError:
        pass  # This file system does not say. The write itself will.


def _despite_our_readers(path: Path, rename: Callable[[], object]) -> None:
    try:
        rename()
    except PermissionError:
        if not let_go_of(path):
            raise
        rename()


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".writing-{uuid.uuid4().hex[:12]}{path.suffix}")
