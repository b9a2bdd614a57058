"""The driver of the searches in `optimise`, `fit` and `threshold`.

A search only chooses what to try. The driver runs it, counts and shows the runs, and keeps each
finished step on disk. To resume, the search is played again, and looks its steps up.

A step is known by the runs that it asked for and by what it read from them. So a search has no
need to say which of its options matter, and cannot be handed the answer to another question.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.arguments import as_path
from gridsim.display import progress_bar
from gridsim.errors import InputError, option
from gridsim.files.output import FileSet, PathLike, WriteError, together
from gridsim.model import Model
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.measures import Measure
from gridsim.results.older.unfinished import warn_of_search_of_1_1
from gridsim.results.reading import unfinished_folder
from gridsim.results.workspace import Workspace
from gridsim.study.runner import dispatch
from gridsim.study.runner.members import Members, as_text

_STEPS = "step-*.npy"


class Search:
    def __init__(
        self, options: Mapping[str, Any], pool: dispatch.Pool, files: FileSet, overwrite: bool
    ) -> None:
        self.pool, self.files, self.overwrite = pool, files, overwrite
        self.progress, self._resume = options.get("progress"), options.get("resume", False)
        self.runs = self._steps = 0
        self._folder: Path | None = None
        self._bar = progress_bar(0, "runs", False)

    @contextmanager
    def running(self, runs: int, output: Path | None = None) -> Iterator[None]:
        """For about so many. Check the inputs first, as this may discard older steps."""
        if output is not None:
            self._folder = self.files.enter_context(_kept_for(output, self.overwrite, self._resume))
            warn_of_search_of_1_1(self._folder)
        elif self._resume:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        with progress_bar(runs, "runs", self.progress) as self._bar:
            yield

    def measure(self, members: Members, measures: Sequence[Measure]) -> np.ndarray:
        """By run and measure."""
        return self.ask(members, measures, lambda: dispatch.measure(members, self.pool, measures))

    def ask(self, members: Members, reading: object, work: Callable[[], np.ndarray]) -> np.ndarray:
        """`work` runs `members`. `reading` is all else that it uses, such as the measures."""
        folder = self._folder
        found = work() if folder is None else self._recall(folder, members, reading, work)
        self.runs += len(members)
        self._bar.total = max(self._bar.total, self._bar.n + len(members))
        self._bar.update(len(members))
        return found

    def _recall(
        self, folder: Path, members: Members, reading: object, work: Callable[[], np.ndarray]
    ) -> np.ndarray:
        self._steps += 1
        asked = json.dumps([members.fingerprint(), reading], default=_as_plain)
        key = hashlib.sha256(asked.encode()).hexdigest()[:16]
        path = folder / f"step-{self._steps}-{key}.npy"
        if not path.exists() and any(folder.glob(f"step-{self._steps}-*.npy")):
            raise InputError(
                f"{folder}: the scenario, its inputs or the options have changed since this "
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


@contextmanager
def searching(
    options: Mapping[str, Any], output: Path | None = None, beside: Iterable[Path] = ()
) -> Iterator[Search]:
    """The files that are written within it appear together, if it ends well."""
    overwrite = output is not None and may_replace(output, options["overwrite"], options["resume"])
    with (
        together([*filter(None, [output]), *beside], overwrite) as files,
        dispatch.open_pool(options) as pool,
    ):
        yield Search(options, pool, files, overwrite)


def scenario_output(output: PathLike, what: str) -> Path:
    path = as_path("output", output, "the name of a .toml file")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: this is {what}. End its name in .toml.")
    return path


def may_replace(output: Path, overwrite: bool, resume: bool) -> bool:
    """A search that is taken up had leave to write its files when it began."""
    return overwrite or (resume and any(unfinished_folder(output).glob(_STEPS)))


@contextmanager
def _kept_for(output: Path, overwrite: bool, resume: bool) -> Iterator[Path]:
    """A folder for the steps, which are forgotten once the search's files are in place."""
    with Workspace(output, _STEPS, overwrite, resume, is_result=False) as workspace:
        workspace.begin()
        try:
            with workspace.reporting_failed_writes():
                yield workspace.folder
        except WriteError as error:
            raise WriteError(f"{error} Add {option('resume', True)} to keep the search.") from None
        workspace.forget_progress()
