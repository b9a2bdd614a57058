"""A search's finished steps, kept on disk. To resume, it is played again and looks them up."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, option
from gridsim.files.output import PathLike
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.workspace import Workspace

_STEPS = "step-*.npy"


class Journal:
    """With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None = None, fingerprint: str = "") -> None:
        self._folder, self._prefix = folder, f"step-{fingerprint[:16]}-"
        kept = folder.glob(_STEPS) if folder else ()
        if not all(each.name.startswith(self._prefix) for each in kept):
            raise InputError(
                f"{folder}: the scenario, its inputs or the options have changed since this search "
                f"began. Put them back to resume, or use {option('overwrite', True)} alone to "
                "start again."
            )

    def answer(self, question: np.ndarray, work: Callable[[], np.ndarray]) -> np.ndarray:
        if self._folder is None:
            return work()
        name = hashlib.sha256(question.tobytes()).hexdigest()[:16]
        path = self._folder / f"{self._prefix}{name}.npy"
        with suppress(*DAMAGE):  # A step that is missing or damaged is simply done again.
            return np.load(path)
        found = work()
        np.save(path, found)
        return found


@contextmanager
def journal_for(
    output: PathLike | None, fingerprint: str, overwrite: bool, resume: bool
) -> Iterator[Journal]:
    """It is forgotten if the block ends well, so write the output inside that."""
    if output is None:
        if resume:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        yield Journal()
        return
    with Workspace(output, _STEPS, overwrite, resume, is_result=False) as workspace:
        workspace.begin()
        with workspace.reporting_failed_writes():
            yield Journal(workspace.folder, fingerprint)
        workspace.forget_progress()
