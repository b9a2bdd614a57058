"""The folder beside an output that holds its unfinished work, and the lock that guards it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import filelock

from gridsim.errors import InputError, RunError
from gridsim.files.output import PathLike, check_output
from gridsim.results.reading import unfinished_folder

_LOCK = "lock"
_OTHER_FORMATS = (".toml", ".tif", ".tiff", ".asc", ".csv", ".geojson", ".gif", ".png", ".html")


class Workspace:
    """The output appears, by a rename, only when whole. The system frees the lock of a dead run.

    Files matching `progress` are worth resuming from: they survive a failure, and a later run must
    say whether to resume or to overwrite.
    """

    def __init__(self, output: PathLike, progress: str, overwrite: bool, resume: bool) -> None:
        if Path(output).suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"{output}: results are NetCDF. End the name in .nc, and export from that."
            )
        self.output = check_output(output, overwrite or resume)
        self.folder = unfinished_folder(self.output)
        self.draft = self.folder / "draft"
        self._progress, self._overwrite, self._resume = progress, overwrite, resume
        self._lock = filelock.FileLock(self.folder / _LOCK, blocking=False)

    def __enter__(self) -> Self:
        try:
            self.folder.mkdir(exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.output}: another run is writing this file. Wait for it, or choose another "
                "output."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot work there ({error.strerror}). Choose another output."
            ) from None
        try:
            check_output(self.output, self._overwrite or self._resume)
            if self.has_progress() and not (self._resume or self._overwrite):
                raise InputError(
                    f"{self.output}: an unfinished run for this file is in {self.folder.name}. "
                    "Use --resume to finish it, or --overwrite to start again."
                )
            if not (self._resume and self.has_progress()):
                self.clear()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: Any) -> None:
        self.draft.unlink(missing_ok=True)
        finished_with = not self.has_progress()
        if finished_with:
            self.clear()
            with suppress(OSError):  # On Windows it is the release that deletes the lock.
                (self.folder / _LOCK).unlink()
        self._lock.release()
        if finished_with:
            with suppress(OSError):
                self.folder.rmdir()

    @contextmanager
    def reporting_a_full_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{self.output}: writing failed ({error.strerror or error}). Make room, then run "
                "again with --resume."
            ) from None

    def has_progress(self) -> bool:
        return any(self.folder.glob(self._progress))

    def forget_progress(self) -> None:
        for path in list(self.folder.glob(self._progress)):
            path.unlink()

    def clear(self) -> None:
        self.forget_progress()  # first, so that a kill midway leaves nothing that seems resumable
        for path in list(self.folder.glob("*")):
            if path.name != _LOCK and path.is_file():
                path.unlink()

    def publish(self) -> None:
        """Make the draft the output."""
        self.draft.replace(self.output)
        self.clear()
