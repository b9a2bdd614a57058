"""Holds the tiles' numbers, and drives the kernel that advances them."""

from collections.abc import Sequence

import numpy as np

from gridsim.engine.codegen import generate
from gridsim.engine.codegen.tableaux import TABLEAUX, Tableau
from gridsim.engine.failures import explain_failure
from gridsim.engine.kernels.interface import (
    CHUNK,
    FAILED_STATES,
    OK,
    SIZE_INPUT,
    SLOTS,
    EventScratch,
    LaneScratch,
    Span,
    State,
    Tiles,
    Watch,
)
from gridsim.engine.kernels.random_draws import subkey
from gridsim.engine.simd.lanes import WIDTH
from gridsim.engine.workers import Workers, aligned_zeros
from gridsim.errors import RunError
from gridsim.scenario.schema import Run
from gridsim.scenario.setup import Conditions, Setup

# The error allowed in a step, relative to each compartment. Tiles on their own are cheap, and feed
# fits and tipping points, so they are given more digits.
TOLERANCE_WITH_DISPERSAL = 3e-6
TOLERANCE_ALONE = 3e-9
# Dispersal this frequent cuts every step short, so a method with cheaper steps does better.
SHORT_INTERVAL = 1 / 25
# Rounding must not put a tile that holds exactly the threshold below it.
SLACK = 1 - 1e-12


def choose_method(setup: Setup) -> tuple[Tableau, float]:
    """The tableau and the tolerance."""
    run, movement = setup.run, setup.movement
    method = run.method
    if method == "adaptive" and movement and movement.interval <= SHORT_INTERVAL:
        method = "rkf45"
    tolerance = TOLERANCE_WITH_DISPERSAL if movement else TOLERANCE_ALONE
    # Fehlberg's pair takes many more steps, and their errors add up.
    return TABLEAUX[method], run.tolerance or tolerance / (10 if method == "rkf45" else 1)


def _unstable_steps_allowed(run: Run) -> float:
    """A turning point can mimic one unstable step, so a long run is allowed a few."""
    steps = run.duration / (run.step or run.duration)
    return min(max(steps / 10, 1.0), 3.0)


class Stepper:
    """`advance` reads `before` and writes `after`, so a span can be replayed to any point in it."""

    def __init__(self, setup: Setup, workers: Workers) -> None:
        self.setup, self.workers = setup, workers
        model, run = setup.model, setup.run
        self.cell_count = setup.grid.rows * setup.grid.cols
        # Room for vectors to overrun, and rows that do not compete for the same cache sets.
        self.columns = -(-self.cell_count // 512) * 512 + 96
        self.before, self.after = (
            State(
                aligned_zeros(len(model.compartments), self.columns),
                aligned_zeros(len(setup.tallies) + 1, self.columns),
            )
            for _ in range(2)
        )
        padding = self.cell_count + np.arange(-setup.open_tiles % WIDTH)
        cells = np.concatenate([np.flatnonzero(setup.ever_open), padding], dtype=np.int32)
        streams = self.streams(cells[: setup.open_tiles if run.stochastic else 0])
        unset = np.zeros((0, 0))
        self.tiles = Tiles(setup.open_tiles, cells, unset, unset, unset, streams)
        self.watch = self._watch()
        self.failures: dict[int, str] = {}  # by cell, in a packed setup
        self._sums = np.zeros((-(-len(cells) // CHUNK), 2 * len(self.watch.thresholds)))
        threads = max(min(workers.threads, len(self._sums)), 1)
        tableau, self._tolerance = choose_method(setup)
        self._scratch: list[EventScratch] | list[LaneScratch]
        if run.stochastic:
            self._source = generate.event_source(model, setup.tallies)
            self._scratch = [self._event_scratch() for _ in range(threads)]
        else:
            self._source, slot = generate.ode_source(model, setup.tallies, tableau)
            self._scratch = [self._lane_scratch(slot) for _ in range(threads)]
        self._label = f"the {'stochastic ' * run.stochastic}kernel for {model.name}"

    def on_grid(self, array: np.ndarray) -> np.ndarray:
        """A view of a per-tile array with its last axis as rows and columns."""
        return array[..., : self.cell_count].reshape(*array.shape[:-1], *self.setup.grid.shape)

    def streams(self, cells: np.ndarray) -> np.ndarray:
        """Random keys that depend on the seed, the replicate and the tile, and on nothing else."""
        run, packed = self.setup.run, self.setup.packed_replicates
        replicates = np.full(len(cells), run.replicate) if packed is None else packed[cells]
        tiles = cells if packed is None else np.zeros_like(cells)
        seeds = np.full(len(cells), run.seed or 0, np.uint64)
        return subkey(subkey(seeds, replicates.astype(np.uint64)), tiles.astype(np.uint64))

    def use(self, conditions: Conditions) -> None:
        values = [conditions.values[name] for name in (*self.setup.model.parameters, "habitat")]
        values.append(conditions.size)
        constants, mapped = np.zeros((1, len(values))), []
        for index, value in enumerate(values):
            if np.ndim(value) == 0:
                constants[0, index] = value
            elif self.tiles.number:
                first = constants[0, index] = np.asarray(value).flat[self.tiles.cells[0]]
                if ((value != first) & self.setup.ever_open).any():
                    mapped.append(index)
        if self.setup.packed_replicates is not None:
            # A run that fails has its tile closed, so size is always a map, and the last.
            mapped = sorted({*mapped, len(values) + SIZE_INPUT})
        maps = aligned_zeros(len(mapped), self.columns)
        for row, index in zip(self.on_grid(maps), mapped, strict=True):
            row[:] = values[index]
        maps[SIZE_INPUT:, list(self.failures)] = 0
        self.tiles = self.tiles._replace(
            constants=constants, mapped=np.array(mapped, np.int64), maps=maps
        )

    def advance(self, start: float, duration: float, record: bool) -> np.ndarray:
        """Gives each watched sum over all tiles: a row for the start, and one for the end."""
        setup = self.setup
        every_step = record and setup.movement is None
        step = setup.run.step or 0.0
        limits = self._tolerance, step, _unstable_steps_allowed(setup.run)
        span = Span(start, duration, *limits, record, every_step)
        shared = self.before, self.after, self.tiles, self.watch, span, self._sums
        calls = [(scratch, *shared) for scratch in self._scratch]
        packed = setup.packed_replicates is not None
        seen = [array.copy() for array in self.watch] if packed and record else []
        while failure := self._attempt(calls):
            cell, message = failure
            if not packed:
                raise RunError(message)
            # One run of a study has failed. Close its tile, and take the span again without it.
            self.failures[cell] = message
            self.tiles.maps[SIZE_INPUT, cell] = self.before.animals[:, cell] = 0
            for array, earlier in zip(self.watch, seen, strict=False):
                array[:] = earlier
        return self._sums.sum(axis=0).reshape(-1, 2).T

    def _attempt(self, calls: Sequence[tuple[object, ...]]) -> tuple[int, str] | None:
        outcomes = self.workers.run(self._source, self._label, calls)
        failures = [(at, each, code) for each, (code, at) in enumerate(outcomes) if code != OK]
        if not failures:
            return None
        cell, thread, code = min(failures)
        return cell, explain_failure(self.setup, code, cell, self._scratch[thread])

    def swap(self, carried_too: bool) -> None:
        """Make `after` the present: its animals, and what the kernel carries if it wrote that."""
        (old, old_carried), (new, new_carried) = self.before, self.after
        if carried_too:
            old_carried, new_carried = new_carried, old_carried
        self.before, self.after = State(new, old_carried), State(old, new_carried)

    def _watch(self) -> Watch:
        """A row for each species at the tile threshold. Lone tiles may add the regional one."""
        setup, model = self.setup, self.setup.model
        levels = [setup.tile_threshold]
        if setup.lone_tiles and setup.extinction.threshold != setup.tile_threshold:
            levels.append(setup.extinction.threshold)
        counted = [np.isin(model.compartments, setup.counted(name)) for name in model.species]
        shape = len(counted) * len(levels), self.columns
        return Watch(
            weights=np.array(counted * len(levels), float),
            thresholds=np.repeat(levels, len(counted)) * SLACK,
            above=np.zeros(shape, np.uint8),
            returned=np.zeros(shape, np.uint8),
            arrival=np.full(shape, np.nan),
            extinction=np.full(shape, np.nan),
        )

    def _lane_scratch(self, slot_rows: int) -> LaneScratch:
        model = self.setup.model
        inputs, failed_step = len(model.parameters) + 2, FAILED_STATES + 2 * len(model.compartments)
        rows = inputs, self._sums.shape[1], failed_step, (SLOTS + 2) * slot_rows
        floats = [aligned_zeros(count, WIDTH) for count in rows]
        slots, steps, cells = aligned_zeros(3, (SLOTS + 2) * WIDTH).view(np.int64)
        return LaneScratch._make([*floats, slots, steps, cells.view(np.int32)])

    def _event_scratch(self) -> EventScratch:
        model = self.setup.model
        slots, transfers = (
            len(model.compartments) + len(self.setup.tallies) + 1,
            len(model.transfers),
        )
        sizes = len(model.parameters) + 2, slots, slots, transfers, transfers, 1, 1
        *floats, stream, time = (aligned_zeros(1, size)[0] for size in sizes)
        return EventScratch._make([*floats, stream.view(np.uint64), time])
