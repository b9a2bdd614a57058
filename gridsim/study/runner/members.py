"""Runs a table of variations on one scenario. Every kind of study is built on this."""

import hashlib
import json
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

import numpy as np

from gridsim.errors import GridsimWarning, InputError, MachineError, RunError
from gridsim.files.progress import progress_bar
from gridsim.model import Model
from gridsim.results.dataset import fingerprint
from gridsim.results.estimate import estimate, require_memory
from gridsim.scenario import Scenario, Setup, resolve
from gridsim.scenario.keys import key_path
from gridsim.scenario.resolve import new_seed
from gridsim.simulate import with_seed
from gridsim.study.runner.batch import Batch, Detail, Findings
from gridsim.study.runner.executors import Pool
from gridsim.study.runner.packing import can_pack, fits_in_lanes

MAX_RUNS = 10_000_000
# Batches do not depend on the number of workers, so a study can resume anywhere.
PACKED_BATCH = 1024
PACKED_STOCHASTIC_BATCH = 256
REPLICATES_IN_A_BATCH = 10
_CHECKED_VALUES = 50


class Store(Protocol):
    def load(self, batch: int) -> Findings | None: ...
    def save(self, batch: int, findings: Findings) -> None: ...


class Members:
    """`table` gives each key's value in each run. Faults in the values are found at once."""

    def __init__(
        self,
        scenario: Scenario,
        table: Mapping[str, Sequence[Any]],
        replicates: np.ndarray,
        detail: Detail = "totals",
        frames: np.ndarray | None = None,
    ) -> None:
        self.table, self.replicates, self.detail = table, replicates, detail
        self._frames, self._setups = frames, dict[Any, Setup]()
        self._paths = {key: key_path(key, Scenario.model_fields, scenario.model) for key in table}
        if len({tuple(path) for path in self._paths.values()}) < len(table):
            raise InputError(f"{', '.join(table)}: a key is varied twice. Keep one.")
        for key, path in self._paths.items():
            if path in (["run"], ["run", "replicate"], ["run", "stop_at_extinction"]):
                raise InputError(f"{key}: a study sets this itself. For chance, use --replicates.")
        first = scenario.with_values({key: values[0] for key, values in table.items()})
        by_chance = first.run.stochastic or ["run", "stochastic"] in self._paths.values()
        self._scenario = with_seed(first, new_seed() if by_chance else None)
        self.setup = resolve(self._scenario)
        moving = any(path[0] == "dispersal" for path in self._paths.values())
        self._may_pack = detail in ("totals", "compartments") and not moving
        self._in_lanes = [
            key
            for key, values in table.items()
            if self._may_pack and fits_in_lanes(self.setup, self._paths[key], values)
        ]
        self._check_values()
        self.batches = self._divide()

    def __len__(self) -> int:
        return len(self.replicates)

    def describe(self, member: int) -> str:
        parts = [f"{key}={as_text(values[member])}" for key, values in self.table.items()]
        return ", ".join(
            parts + [f"replicate {self.replicates[member]}"] * self.setup.run.stochastic
        )

    def fingerprint(self) -> str:
        parts = [
            fingerprint(self.setup),
            self.detail,
            self.table,
            self.replicates.tolist(),
            self._marks,
        ]
        return hashlib.sha256(as_text(parts).encode()).hexdigest()

    def run(
        self, pool: Pool, progress: bool | None = False, store: Store | None = None
    ) -> Iterator[tuple[np.ndarray, Findings]]:
        """Yields each batch's members and findings as it finishes."""
        if pool.local:
            cost = estimate(self.setup, 1)
            each = cost.memory + cost.result * (self.detail in ("maps", "occupancy"))
            require_memory(each * min(pool.width, len(self)), "Use larger tiles, or fewer frames.")
        running: dict[Future[Findings], int] = {}
        abandoned = threading.Event()
        waiting = list(reversed(range(len(self.batches))))
        with progress_bar(len(self), "runs", progress) as bar:
            try:
                while waiting or running:
                    if waiting and len(running) < 2 * pool.width:
                        index = waiting.pop()
                        findings = store.load(index) if store else None
                        if findings is None:
                            running[self._submit(pool, index, abandoned)] = index
                            continue
                    else:
                        future = pool.next_done(running)
                        index = running.pop(future)
                        findings = self._outcome(future, index)
                        if store:
                            store.save(index, findings)
                    bar.update(len(self.batches[index]))
                    yield self.batches[index], findings
            finally:
                abandoned.set()
                for future in running:
                    future.cancel()

    def _submit(self, pool: Pool, index: int, abandoned: threading.Event) -> Future[Findings]:
        members = self.batches[index]
        try:
            setup = self._setup_of(members[0])
        except InputError as error:
            failed: Future[Findings] = Future()
            failed.set_exception(error)
            return failed
        lanes = None
        if self._may_pack and can_pack(setup):
            lanes = {
                tuple(self._paths[key]): np.array([self.table[key][at] for at in members], float)
                for key in self._in_lanes
            }
        threads = pool.width if pool.local and len(self.batches) == 1 else 1
        batch = Batch(setup, self.replicates[members], lanes, self.detail, threads)
        return pool.submit(batch, abandoned)

    def _outcome(self, future: Future[Findings], index: int) -> Findings:
        try:
            return future.result()
        except MachineError:
            raise
        except Exception as error:  # Whatever befell this batch, the others are kept.
            message = str(error) or type(error).__name__
            return Findings(
                np.zeros(0), failures=dict.fromkeys(range(len(self.batches[index])), message)
            )

    def _resolve(self, values: Mapping[str, Any]) -> Setup:
        with warnings.catch_warnings():  # The first member has given them already.
            warnings.simplefilter("ignore", GridsimWarning)
            return resolve(self._scenario.with_values(values))

    def _setup_of(self, member: int) -> Setup:
        values = {key: each[member] for key, each in self.table.items()}
        name = as_text(values)
        if name not in self._setups:
            setup = self._resolve(values) if member else self.setup
            self._setups = {name: setup if self._frames is None else setup.saved_at(self._frames)}
        return self._setups[name]

    def _check_values(self) -> None:
        """Tries each key's values, or just its extremes, and notes whether any unpacks the runs."""
        self._marks = []
        for key, values in self.table.items():
            distinct = list(
                {
                    each if isinstance(each, float) else as_text(each): each for each in values
                }.values()
            )
            numeric = all(isinstance(each, int | float) for each in distinct)
            if numeric and (key in self._in_lanes or len(distinct) > _CHECKED_VALUES):
                distinct = [distinct[int(pick(distinct))] for pick in (np.argmin, np.argmax)]
            for value in distinct:
                setup = self.setup if value is values[0] else self._resolve({key: value})
                if self.detail in ("maps", "occupancy") and setup.grid != self.setup.grid:
                    raise InputError(
                        f"{key}: it changes the grid, so maps cannot be kept together."
                    )
                if list(setup.zones) != list(self.setup.zones):
                    raise InputError(
                        f"{key}: every run needs zones of the same names. Rename them."
                    )
                self._marks.append(setup.provenance.checksums)
                self._may_pack &= can_pack(setup)
        self._may_pack &= can_pack(self.setup)
        if not self._may_pack:
            self._in_lanes = []

    def _divide(self) -> list[np.ndarray]:
        shared = [values for key, values in self.table.items() if key not in self._in_lanes]
        groups = defaultdict(list)
        for member in range(len(self)):
            groups[as_text([values[member] for values in shared]) if shared else ""].append(member)
        if self._may_pack:
            size = PACKED_STOCHASTIC_BATCH if self.setup.run.stochastic else PACKED_BATCH
        else:
            size = REPLICATES_IN_A_BATCH if self.setup.open_tiles < 1000 else 1
        return [
            np.array(members[first : first + size])
            for members in groups.values()
            for first in range(0, len(members), size)
        ]


def as_text(value: Any) -> str:
    """JSON that tells any two values apart. An array is known by a hash of all that it holds."""

    def stand_in(other: Any) -> str:
        if isinstance(other, Model):
            return other.model_dump_json()
        if not hasattr(other, "dtype"):
            return str(other)
        parts = [other, *getattr(other, "coords", {}).values()]
        digest = hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in parts))
        return f"map {'x'.join(map(str, other.shape))} {digest.hexdigest()[:12]}"

    return json.dumps(value, default=stand_in, ensure_ascii=False)


def check_run_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"That is {runs:,} runs, and the limit is {MAX_RUNS:,}. Use fewer values.")


def measure(
    members: Members, pool: Pool, names: list[str], progress: bool | None = False
) -> np.ndarray:
    """A row for each variable named, with its value in each run: at the end, if it is a series."""
    found = np.empty((len(names), len(members)))
    for indices, findings in members.run(pool, progress):
        for at, message in findings.failures.items():
            raise RunError(f"The run with {members.describe(indices[at])} failed. {message}")
        for row, name in zip(found, names, strict=True):
            row[indices] = findings.values[name].reshape(len(indices), -1)[:, -1]
    return found
