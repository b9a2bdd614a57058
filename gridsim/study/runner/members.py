"""A table of variations on one scenario, checked and divided into batches.

Every kind of study is built on this.
"""

import copy
import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from gridsim.errors import InputError, Notice, by_kind, collecting_warnings, give, option
from gridsim.model import Model
from gridsim.results.fingerprint import fingerprint
from gridsim.results.older.fingerprints import as_swept
from gridsim.results.reading import FORMAT_VERSION
from gridsim.results.variables import Detail
from gridsim.scenario import Scenario, Setup, resolve, with_seed
from gridsim.scenario.advice.requirements import require_sense
from gridsim.scenario.conditions import Field
from gridsim.scenario.draws import drawn_values, rows_to_draw_from
from gridsim.scenario.inputs import Memory
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.resolve import new_seed
from gridsim.scenario.scenario import has_draws, needs_a_seed, path_of
from gridsim.study.runner.batch import Batch
from gridsim.study.runner.packing import can_differ, can_pack, is_single_square, most_runs

MAX_RUNS = 10_000_000
_CHECKED_VALUES = 50
_SET_BY_STUDIES = (("run",), ("run", "replicate"), ("run", "stop_at_extinction"))
_WITH_MAPS = Detail.MAPS | Detail.OCCUPANCY


class Warner:
    """Gives each kind of warning once, however many runs earn it with other numbers."""

    def __init__(self, silent: bool = False) -> None:
        self.silent, self.given = silent, dict[object, Notice]()

    def give(self, notices: Iterable[Notice], values: Mapping[str, object]) -> None:
        for kind, each in by_kind(notices).items():
            if not self.silent and kind not in self.given:
                text = f"With {_listed(values)}: {each}" if values else each
                self.given[kind] = each.reworded(text)
                give([self.given[kind]])


class Members:
    """`table` gives each key's value in each run. Faults in the values are found at once."""

    def __init__(
        self,
        scenario: Scenario,
        table: Mapping[str, Sequence[object]],
        replicates: np.ndarray,
        detail: Detail = Detail.TOTALS,
        frames: np.ndarray | None = None,
        warner: Warner | None = None,
        sums: Sequence[sparse.csr_array] = (),
    ) -> None:
        self.table, self.replicates, self.detail = table, replicates, detail
        self._frames, self._warner, self._sums = frames, warner or Warner(), sums
        self._last_setup: dict[str, Setup] = {}
        self._memory: Memory = {}
        self._tallies: dict[str, None] = {}  # A flow that one run tallies, all must.
        self._paths = {key: path_of(scenario, key) for key in table}
        self._check_keys()
        self._first_values = self._values_of(0)
        kinds = kinds_of_run(scenario, table)
        self._has_draws = any(has_draws(each) for each in kinds)
        self._by_chance = any(needs_a_seed(each) for each in kinds)
        is_seeded = self._by_chance or ("run", "stochastic") in self._paths.values()
        self._scenario = with_seed(scenario, new_seed() if is_seeded else None)
        self.unshared_maps: set[str] = set()  # those of `setup` that some other run does not have
        self.setup = self._resolve({})
        self.are_squares = not (detail & _WITH_MAPS or self.varies("dispersal"))
        self.packable_keys = [
            k for k, v in table.items() if can_differ(self.setup, self._paths[k], v)
        ]
        self._drawn: dict[int, dict[str, float]] = {}  # by member
        self._packed: set[int] = set()  # those that `divide` has found can be
        self._check_values()
        self.setup = self._with_all_tallies(self.setup)
        self._is_first_table = True

    def again(self, table: Mapping[str, Sequence[object]], replicates: np.ndarray) -> "Members":
        """Other values of the same keys, for a search. They are not checked until they run."""
        others = copy.copy(self)
        others.table, others.replicates, others._is_first_table = table, replicates, False
        others._drawn, others._packed = {}, set()
        return others

    def afresh(self) -> "Members":
        """A copy, whose further warnings are its own."""
        others = copy.copy(self)
        others._warner = copy.deepcopy(self._warner)
        return others

    def __len__(self) -> int:
        return len(self.replicates)

    @property
    def warnings(self) -> list[Notice]:
        return list(self._warner.given.values())

    def varies(self, table: str) -> bool:
        return any(path[0] == table for path in self._paths.values())

    def describe(self, member: int) -> str:
        parts = [_listed(self._values_of(member))] if self.table else []
        if self._by_chance:
            parts.append(f"replicate {self.replicates[member]}")
        return ", ".join(parts)

    def fingerprint(self, version: int = FORMAT_VERSION) -> str:
        """As a file of that format would have it."""
        kept = "totals"
        if Detail.OCCUPANCY in self.detail:
            kept = "occupancy"
            if version > 1 and Detail.COMPARTMENTS in self.detail:
                kept = "occupancy and maps"
        elif Detail.MAPS in self.detail:
            kept = "maps"
        replicates = self.replicates.tolist()
        parts = [fingerprint(self.setup), kept, self.table, replicates, self._checksums]
        return hashlib.sha256(as_text(parts).encode()).hexdigest()

    def divide(self, members: Iterable[int], workers: int) -> list[np.ndarray]:
        """Into batches, which are of even size, and which keep all the workers busy."""
        groups, batches = self.alike(members, self._packed_keys), list[np.ndarray]()
        for group in groups:
            most, is_stochastic = self._most_runs(group), self.setup.run.stochastic
            count = math.ceil(len(group) / most)
            if len(groups) < workers and (count > 1 or is_stochastic):
                count = min(math.ceil(count / workers) * workers, len(group))
            self._packed.update(group if most > 1 else ())
            batches += np.array_split(group, count)
        return batches

    def _most_runs(self, group: list[int]) -> int:
        if len(group) == 1 or most_runs(self.setup) == 1:
            return 1
        try:
            if not can_pack(self._setup_of(group[0]), self._varied_in(group)):
                return 1
            most = most_runs(self._setup_of(group[0]))
            # The extremes of what was drawn speak for the rest, in their faults and warnings.
            draws = np.array([[*each.values()] for each in self._draws_of(group)])
            for at in sorted({*draws.argmin(axis=0), *draws.argmax(axis=0)} - {0}):
                self._setup_of(group[at])
        except InputError:  # Alone, each meets only its own.
            return 1
        for member in self._corners(group):
            with suppress(InputError):  # Its batch will find that too.
                self._setup_of(member)
        return most

    def _corners(self, group: list[int]) -> list[int]:
        """Runs with every packed key at an extreme, which may earn a warning that no key does."""
        columns = [[self.table[key][at] for at in group] for key in self._packed_keys]
        numbers = np.array([each for each in columns if isinstance(each[0], int | float)])
        if len(numbers) < 2 or not self._is_first_table:
            return []
        least, most = numbers.min(axis=1, keepdims=True), numbers.max(axis=1, keepdims=True)
        at_a_corner = np.flatnonzero(((numbers == least) | (numbers == most)).all(axis=0))
        _, firsts = np.unique(numbers[:, at_a_corner], axis=1, return_index=True)
        return [group[at] for at in at_a_corner[firsts[:_CHECKED_VALUES]]]

    def _varied_in(self, members: Sequence[int]) -> dict[KeyPath, list[object]]:
        varied = {self._paths[k]: [self.table[k][at] for at in members] for k in self._packed_keys}
        draws = self._draws_of(members)
        return varied | {path_of(self._scenario, k): [each[k] for each in draws] for k in draws[0]}

    def batch(self, members: np.ndarray, threads: int | None) -> Batch:
        """They must be one of those that `divide` gave."""
        packed = None
        if members[0] in self._packed:
            packed = {k: np.array(v, float) for k, v in self._varied_in(members.tolist()).items()}
        setup, replicates = self._setup_of(members[0]), self.replicates[members]
        return Batch(setup, replicates, packed, self.detail, threads, self._sums)

    def can_be_one_batch(self, members: np.ndarray) -> bool:
        return Detail.OCCUPANCY not in self.detail or len(self.alike(members, [])) <= 1

    @property
    def _packed_keys(self) -> list[str]:
        """A batch adds up its runs' occupancy, so they must then have the same values."""
        return [] if Detail.OCCUPANCY in self.detail else self.packable_keys

    def alike(self, members: Iterable[int], packed_keys: list[str]) -> list[list[int]]:
        """Those that can share a setup."""
        shared = [values for key, values in self.table.items() if key not in packed_keys]
        groups = defaultdict(list)
        for member in members:
            groups[as_text([values[member] for values in shared]) if shared else ""].append(member)
        return list(groups.values())

    def _values_of(self, member: int) -> dict[str, object]:
        return {key: values[member] for key, values in self.table.items()}

    def pass_on(self, notices: list[Notice], members: Sequence[int] | np.ndarray = ()) -> None:
        """Warnings from a batch that has run. One may say of which `copy` of the map it is."""
        by_copy = defaultdict(list)
        for each in notices:
            by_copy[each.fields.get("copy", 0 if len(members) == 1 else None)].append(each)
        for at, own in by_copy.items():
            self._warner.give(own, {} if at is None else self._values_of(members[at]))

    def draws(self) -> dict[str, np.ndarray]:
        """The uncertain values of each run."""
        found: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(self), np.nan))
        for group in self.alike(range(len(self)), self.packable_keys) if self._has_draws else ():
            for member, drawn in zip(group, self._draws_of(group), strict=True):
                for key, value in drawn.items():
                    found[key][member] = value
        return dict(found)

    def _draws_of(self, members: Sequence[int]) -> list[dict[str, float]]:
        """They may differ only in keys that can be packed."""
        if not self._has_draws:
            return [{}]
        if wanted := [at for at in members if at not in self._drawn]:
            scenario = self._scenario.with_values(self._values_of(wanted[0]))
            rows = rows_to_draw_from(scenario)
            self._drawn |= {
                at: drawn_values(scenario, int(self.replicates[at]), rows) for at in wanted
            }
        return [self._drawn[at] for at in members]

    def _resolve(self, values: Mapping[str, object], replicate: int | None = None) -> Setup:
        """Keys that are not in `values` are as in the first run."""
        keys = self._first_values | {**values}
        keys |= {} if replicate is None else {"run.replicate": replicate}
        with collecting_warnings() as notices:
            scenario = self._scenario.with_values(keys) if keys else self._scenario
            setup = resolve(scenario, self._memory, in_study=True)
        self._warner.give(notices, values)
        if values or replicate is not None:
            first, own = _maps_of(self.setup), _maps_of(setup)
            self.unshared_maps |= {n for n in first if not _are_same(first[n], own.get(n, np.nan))}
        return self._with_all_tallies(setup)

    def _with_all_tallies(self, setup: Setup) -> Setup:
        self._tallies |= dict.fromkeys(setup.tallies)
        tallies = list(self._tallies)
        return setup if tallies == setup.tallies else setup.with_run(tally=tallies)

    def _setup_of(self, member: int) -> Setup:
        values = self._values_of(member)
        replicate = int(self.replicates[member]) if self._has_draws else None
        name = as_text([values, replicate])
        if name not in self._last_setup:
            is_first = self._is_first_table and member == 0 and replicate is None
            setup = self.setup if is_first else self._resolve(values, replicate)
            if self._frames is not None:
                setup = setup.saved_at(self._frames)
            self._last_setup = {name: setup}
        return self._last_setup[name]

    def _check_keys(self) -> None:
        if len(set(self._paths.values())) < len(self.table):
            raise InputError(f"{', '.join(self.table)}: a key is varied twice. Keep one.")
        for key, path in self._paths.items():
            if path in _SET_BY_STUDIES:
                raise InputError(
                    f"{key}: a study sets this itself. For chance, use {option('replicates')}."
                )

    def _check_values(self) -> None:
        """Tries each key's values."""
        self._checksums = []
        for key, values in self.table.items():
            for value in self._values_to_check(key):
                setup = self.setup if value is values[0] else self._resolve({key: value})
                if (self.detail & _WITH_MAPS or self._sums) and setup.grid != self.setup.grid:
                    raise InputError(
                        f"{key}: it changes the grid, so maps cannot be kept together."
                    )
                if list(setup.zones) != list(self.setup.zones):
                    raise InputError(
                        f"{key}: every run needs zones of the same names. Rename them."
                    )
                if [a.name for a, _ in setup.surveys] != [a.name for a, _ in self.setup.surveys]:
                    raise InputError(
                        f"{key}: every run needs surveys of the same names. To leave one out, set "
                        "its share to 0, or compare plans instead."
                    )
                self._require_sense(setup)
                self._checksums.append(setup.provenance.checksums)
                self.are_squares &= is_single_square(setup)
        self.are_squares &= is_single_square(self.setup)
        self._require_sense(self.setup)

    def _require_sense(self, setup: Setup) -> None:
        """Of values that the user chose. Those of chance or of a search fail only their own run."""
        if not (self._warner.silent or setup.has_draws):
            require_sense(setup)

    def _values_to_check(self, key: str) -> list[object]:
        """Each once or, where they are many numbers, just the extremes."""
        distinct: dict[object, object] = {}
        for value in self.table[key]:
            distinct[value if isinstance(value, float) else as_text(value)] = value
        numbers = [each for each in distinct.values() if isinstance(each, int | float)]
        are_squares = key in self.packable_keys and self.setup.ever_open.size == 1
        are_many = are_squares or len(distinct) > _CHECKED_VALUES
        if are_many and len(numbers) == len(distinct):
            return [numbers[np.argmin(numbers)], numbers[np.argmax(numbers)]]
        return list(distinct.values())


def kinds_of_run(scenario: Scenario, table: Mapping[str, Sequence[object]]) -> list[Scenario]:
    """The first run, and those others that could differ from it in what is left to chance."""
    first = {key: values[0] for key, values in table.items()}
    kinds = {"": first}
    for key, values in table.items():
        for value in values:
            if value is None or isinstance(value, bool | dict | list) or first[key] is None:
                kinds[as_text([key, value])] = first | {key: value}
    return [scenario.with_values(each) for each in kinds.values()]


def _maps_of(setup: Setup) -> dict[str, Field]:
    return {name: setup.base.values[name] for name in ("habitat", "cover")} | setup.provenance.maps


def _are_same(first: Field, second: Field) -> bool:
    return first is second or np.array_equal(first, second, equal_nan=True)


def _listed(values: Mapping[str, object]) -> str:
    brief = {k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in values.items()}
    return ", ".join(f"{key}={as_text(value)}" for key, value in brief.items())


def as_text(value: object) -> str:
    """JSON that tells any two values apart. An array is known by a hash of all that it holds."""

    def stand_in(other: object) -> str:
        if isinstance(other, Model):
            return as_swept(other)
        if not hasattr(other, "dtype"):
            return str(other)
        parts = [other, *getattr(other, "coords", {}).values()]
        digest = hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in parts))
        shape = "x".join(map(str, np.asarray(other).shape))
        return f"map {shape} {digest.hexdigest()[:12]}"

    return json.dumps(value, default=stand_in, ensure_ascii=False)


def check_run_count(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"That is {runs:,} runs, and the limit is {MAX_RUNS:,}. Use fewer values.")
