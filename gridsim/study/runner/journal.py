"""A search's finished steps, kept on disk. To resume, it is played again and looks them up.

A step is known by the runs that it asked for and by what it read from them. So a search has no
need to say which of its options matter, and cannot be handed the answer to another question.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, option
from gridsim.files.output import WriteError
from gridsim.model import Model
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.older.unfinished import refuse_search_of_1_1
from gridsim.results.reading import unfinished_folder
from gridsim.results.workspace import Workspace
from gridsim.study.runner.members import Members, as_text

_STEPS = "step-*.npy"


class Journal:
    """With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._steps = folder, 0
        if folder:
            refuse_search_of_1_1(folder)

    def answer(
        self, members: Members, reading: object, work: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """`work` runs `members`. `reading` is all else that it uses, such as the measures."""
        if self._folder is None:
            return work()
        self._steps += 1
        asked = json.dumps([members.fingerprint(), reading], default=_as_plain)
        key = hashlib.sha256(asked.encode()).hexdigest()[:16]
        path = self._folder / f"step-{self._steps}-{key}.npy"
        if not path.exists() and any(self._folder.glob(f"step-{self._steps}-*.npy")):
            raise InputError(
                f"{self._folder}: the scenario, its inputs or the options have changed since this "
                f"search began. Put them back to resume, or use {option('overwrite', True)} alone "
                "to start again."
            )
        with suppress(*DAMAGE):  # A step that is missing or damaged is simply done again.
            return np.load(path)
        found = work()
        np.save(path, found)
        return found


def _as_plain(value: object) -> object:
    if isinstance(value, Model):
        return value.name  # The runs' own fingerprint has the rest.
    return vars(value) if is_dataclass(value) else as_text(value)


def may_replace(output: Path, overwrite: bool, resume: bool) -> bool:
    """A search that is taken up had leave to write its files when it began."""
    return overwrite or (resume and any(unfinished_folder(output).glob(_STEPS)))


@contextmanager
def journal_for(output: Path | None, overwrite: bool, resume: bool) -> Iterator[Journal]:
    """It is forgotten if the block ends well, so enter it on the search's `FileSet`."""
    if output is None:
        if resume:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        yield Journal()
        return
    with Workspace(output, _STEPS, overwrite, resume, is_result=False) as workspace:
        workspace.begin()
        try:
            with workspace.reporting_failed_writes():
                yield Journal(workspace.folder)
        except WriteError as error:
            raise WriteError(f"{error} Add {option('resume', True)} to keep the search.") from None
        workspace.forget_progress()
