"""The folder beside an output that holds its unfinished work, and the lock that guards it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import filelock

from gridsim.arguments import as_path
from gridsim.errors import InputError, RunError, option
from gridsim.files.locks import LOCK, MARKER, lock_folder
from gridsim.files.output import PathLike, check_output, check_place, put_in_place, remedy, sync
from gridsim.results.reading import unfinished_folder

_OTHER_FORMATS = (".toml", ".tif", ".tiff", ".asc", ".csv", ".geojson", ".gif", ".png", ".html")


class Workspace:
    """The output appears, by a rename, only when whole. The system frees the lock of a dead run.

    Files matching `progress`, and a whole draft, are worth resuming from: they survive a failure,
    and a later run must say whether to resume or to overwrite.
    """

    def __init__(
        self, output: PathLike, progress: str, overwrite: bool, resume: bool, is_result: bool = True
    ) -> None:
        output = as_path("output", output, "the name of a .nc file")
        if is_result and output.suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"{output}: results are NetCDF. End the name in .nc, and export from that."
            )
        self.output = check_place(output)
        self.folder = unfinished_folder(self.output)
        self._draft = self.folder / "result.nc"
        # It marks a draft that is not whole. So keeping a whole one needs no room and no rename.
        self._incomplete = self.folder / "result-is-incomplete"
        self._progress, self._overwrite, self._resume = progress, overwrite, resume

    def __enter__(self) -> Self:
        self._lock = self._take_lock()
        try:
            if self._has_progress() and not (self._resume or self._overwrite):
                work = "a finished result" if self._has_whole_draft() else "an unfinished run"
                raise InputError(
                    f"{self.output}: {work} for this file is in {self.folder.name}. "
                    f"Use {option('resume', True)} to take it up, or {option('overwrite', True)} "
                    "to start again."
                )
            if not self._resume:  # A resume may find that there is nothing to replace.
                check_output(self.output, self._overwrite)
            self.resuming = self._resume and self._has_progress()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        finished_with = not self._has_progress()
        with suppress(OSError):  # Failing to tidy up must not hide how the run went.
            if not self._has_whole_draft():
                self._draft.unlink(missing_ok=True)
            if finished_with:
                self._clear()
                (self.folder / LOCK).unlink()  # On Windows it is the release that deletes it.
        self._lock.release()
        if finished_with:
            with suppress(OSError):
                self.folder.rmdir()

    @contextmanager
    def reporting_failed_writes(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            then = f"with {option('resume', True)}" if self._has_progress() else "from the start"
            raise RunError(
                f"{self.output}: writing failed ({error.strerror or error}). {remedy(error)}, then "
                f"run again {then}."
            ) from None

    def begin(self) -> None:
        """Unless resuming, discard earlier work. Call it once the inputs have been checked."""
        if not self.resuming:
            self._clear()

    def forget_progress(self) -> None:
        for path in list(self.folder.glob(self._progress)):
            path.unlink()

    def finished_result(self) -> Path | None:
        """Where the result is, if a resume finds that there is nothing left to run."""
        if self.resuming:
            return self._draft if self._has_whole_draft() else None
        return (
            self.output if self._resume and self.output.exists() and not self._overwrite else None
        )

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Yield the path to write the result to."""
        self._incomplete.touch()
        yield self._draft
        sync(self._draft)
        self._incomplete.unlink()

    def publish(self) -> None:
        """Make the draft, if there is one, the output."""
        if not self._has_whole_draft():
            return
        with suppress(OSError):  # The draft has all that the progress had.
            self.forget_progress()
        try:
            put_in_place(self._draft, self.output)
        except OSError as error:
            raise RunError(
                f"{self.output}: the run finished, but its result could not be put there "
                f"({error.strerror or error}). It is kept, whole, as {self._draft}. "
                f"{remedy(error)}, then run again with {option('resume', True)}, which only moves "
                "it into place."
            ) from None

    def _take_lock(self) -> filelock.BaseFileLock:
        try:
            self.folder.mkdir(exist_ok=True)
            return lock_folder(self.folder)
        except filelock.Timeout:
            marker = self.folder / MARKER
            stale = f" If that run has died, delete {marker}." if marker.exists() else ""
            raise InputError(
                f"{self.output}: another run is writing this file. Wait for it, or choose another "
                f"output.{stale}"
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot work there ({error.strerror}). Choose another output."
            ) from None

    def _has_progress(self) -> bool:
        return self._has_whole_draft() or any(self.folder.glob(self._progress))

    def _has_whole_draft(self) -> bool:
        return self._draft.exists() and not self._incomplete.exists()

    def _clear(self) -> None:
        # These go first, so that a kill midway leaves nothing that seems resumable.
        self.forget_progress()
        self._draft.unlink(missing_ok=True)
        for path in list(self.folder.glob("*")):
            if path.name not in (LOCK, MARKER) and path.is_file():
                path.unlink()
