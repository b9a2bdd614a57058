"""Holds the tiles' numbers, and drives the kernels that advance them."""

from collections.abc import Sequence

import numpy as np

from gridsim.engine.kernels.interface import (
    CHUNK,
    DEFERRED,
    FAILED_AT,
    FAILED_LANES,
    FAILED_LENGTH,
    FAILED_STATES,
    NEGATIVE,
    NEGATIVE_RATE,
    OK,
    SIZE_INPUT,
    SLACK,
    STALLED,
    UNSTABLE,
    LaneScratch,
    LeapScratch,
    Span,
    State,
    Tiles,
    Watch,
)
from gridsim.engine.kernels.random_draws import EVENTS, streams_for, subkey
from gridsim.engine.methods import Kernel, method_for
from gridsim.engine.simd.processor import WIDE
from gridsim.engine.workers import Workers, aligned_zeros
from gridsim.errors import RunError
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.setup import Setup


def copy_overlap(into: np.ndarray, source: np.ndarray) -> None:
    """As much of each axis as both have."""
    shared = tuple(map(slice, np.minimum(into.shape, source.shape)))
    into[shared] = source[shared]


class Stepper:
    """`advance` reads `before` and writes `after`, so a span can be replayed to any point in it.

    Packed runs each have a copy of the map. A run on its own is the case of one copy.
    """

    def __init__(self, setup: Setup, workers: Workers) -> None:
        self.setup, self.workers = setup, workers
        self.copies, self.map_cells = len(setup.replicates), setup.grid.rows * setup.grid.cols
        self.all_copies = np.arange(self.copies)
        self.cell_count = self.copies * self.map_cells
        # Room for vectors to overrun, and rows that do not compete for the same cache sets.
        self.columns = -(-self.cell_count // 512) * 512 + 96
        self.before, self.after = (
            State(
                aligned_zeros(len(setup.model.compartments), self.columns),
                aligned_zeros(len(setup.tallies) + 1, self.columns),
            )
            for _ in range(2)
        )
        unset = np.zeros((0, 0))
        self.tiles = Tiles(0, unset, unset, unset, unset, unset, unset)
        self.tiles = self.some_tiles(self.in_copies(np.flatnonzero(setup.ever_open)))
        self.watch = self._watch()
        self.map_rows: dict[str, int] = {}
        self._watches_every_step = setup.exchange_interval is None or setup.run.stochastic
        self.failures: dict[int, str] = {}  # by copy, in a packed setup
        self._method = method_for(setup)
        self._to_compile = list(self._method.always_follow)
        self.coupling: tuple[object, ...] = ()  # if the kernel itself refreshes neighbourhoods

    def by_copy(self, array: np.ndarray) -> np.ndarray:
        """A view of a per-tile array with its last axis as copies and cells."""
        return array[..., : self.cell_count].reshape(*array.shape[:-1], self.copies, self.map_cells)

    def on_grid(self, array: np.ndarray) -> np.ndarray:
        """Likewise, as copies, rows and columns."""
        return self.by_copy(array).reshape(*array.shape[:-1], self.copies, *self.setup.grid.shape)

    def levels(self, state: State, groups: slice | Sequence[int]) -> np.ndarray:
        """Of those watched sums, by cell. A matrix product would wake the threads of BLAS, which
        then spin on the cores that the kernels need."""
        return np.einsum("gc,cn->gn", self.watch.weights[groups], state.animals)

    def in_copies(self, cells: np.ndarray, copies: np.ndarray | None = None) -> np.ndarray:
        """Those cells of the map, with a row for each of these copies or, by default, of all."""
        copies = self.all_copies if copies is None else copies
        return np.add.outer(copies * self.map_cells, cells, dtype=np.int32)

    def streams(self, cells: np.ndarray) -> np.ndarray:
        """Random keys that depend on the seed, the replicate and the tile, and on nothing else."""
        replicates = self.setup.replicates.astype(np.uint64)
        seeds = np.full(self.copies, self.setup.run.seed or 0, np.uint64)
        copies, tiles = np.divmod(cells, self.map_cells)
        return subkey(subkey(seeds, replicates)[copies], tiles.astype(np.uint64))

    def some_tiles(self, cells: np.ndarray) -> Tiles:
        """These cells as the kernels want them: padded to whole blocks, and by one more."""
        padding = self.cell_count + np.arange(WIDE + -cells.size % WIDE)
        padded = np.concatenate([cells.ravel(), padding], dtype=np.int32)
        streams = np.zeros((int(self.setup.run.stochastic), len(padded)), np.uint64)
        if self.setup.run.stochastic:
            streams[0, : cells.size] = streams_for(self.streams(cells.ravel()), EVENTS)
        return self.tiles._replace(number=cells.size, cells=padded, streams=streams)

    def tiles_of(self, copies: np.ndarray) -> Tiles:
        if len(copies) == self.copies:
            return self.tiles
        return self.some_tiles(self.in_copies(self.tiles.cells[: self.setup.open_tiles], copies))

    def use(self, conditions: Conditions, live: Sequence[str] = ()) -> None:
        """Each `live` parameter gets a row of the maps, which `map_rows` gives, to be filled in."""
        setup, names = self.setup, [*self.setup.model.parameters, "habitat"]
        values = [conditions.values[name] for name in names]
        values.append(conditions.size)
        constants, mapped = np.zeros((1, len(values))), []
        for index, value in enumerate(values):
            if np.ndim(value) == 0:
                constants[0, index] = value
            elif self.tiles.number:
                everywhere = np.broadcast_to(value, (self.copies, *setup.grid.shape))
                first = constants[0, index] = everywhere.flat[self.tiles.cells[0]]
                if ((value != first) & setup.ever_open).any():
                    mapped.append(index)
        mapped = sorted({*mapped, *map(names.index, live)})
        self.map_rows = {name: mapped.index(names.index(name)) for name in live}
        if setup.is_packed:
            # A run that fails has its tiles closed, so size is always a map, and the last.
            mapped = sorted({*mapped, len(values) + SIZE_INPUT})
        maps = aligned_zeros(len(mapped), self.columns)
        for row, index in zip(self.on_grid(maps), mapped, strict=True):
            row[:] = values[index]
        self.by_copy(maps)[SIZE_INPUT:, list(self.failures)] = 0
        self.tiles = self.tiles._replace(
            constants=constants, mapped=np.array(mapped, np.int64), maps=maps
        )

    def advance(
        self, start: float, duration: float, record: bool, tiles: Tiles | None = None
    ) -> np.ndarray:
        """Gives each group's sum over the tiles: a row for the start, and one for the end."""
        tiles = tiles or self.tiles
        every_step, row = record and self._watches_every_step, self.setup.infected_row
        outbreaks = row if record and not every_step and row is not None else -1
        span = Span(start, duration, record, every_step, outbreaks)
        # Packed runs have no use for sums over them all, but the equations need that pass anyway.
        is_summed = not (self.setup.is_packed and self.setup.run.stochastic)
        sums = np.zeros((-(-tiles.number // CHUNK), 2 * len(self.setup.model.groups) * is_summed))
        watch, may_fail_alone = self.watch, self.setup.is_packed and record
        sides = [watch.above.copy(), watch.returned.copy()] if may_fail_alone else []
        while failure := self._attempt(tiles, span, sums):
            cell, message = failure
            self.fail(cell // self.map_cells, message)  # The span is then taken again.
            if may_fail_alone:
                watch.above[:], watch.returned[:] = sides
                for dates in (watch.arrival, watch.extinction):
                    own = dates[:, tiles.cells]
                    dates[:, tiles.cells] = np.where(own > start + 1e-9, np.nan, own)
        return sums.sum(axis=0).reshape(2, -1) if is_summed else np.empty((2, 0))

    def fail(self, copy: int, message: str) -> None:
        """If it is one run of a study, its tiles are closed, and the others go on."""
        if not self.setup.is_packed:
            raise RunError(message)
        self.failures[copy] = message
        self.by_copy(self.tiles.maps)[SIZE_INPUT, copy] = 0
        self.by_copy(self.before.animals)[:, copy] = 0

    def fail_in_tile(self, copy: int, cell: int, time: float, why: str) -> None:
        """A run keeps the first reason that it failed for."""
        if copy not in self.failures:
            self.fail(copy, _located(self.setup, cell, time, why))

    def expect(self, kernel: Kernel | None = None) -> None:
        """Have a spare core compile it. By default, it is the first of the method's."""
        kernel = kernel or self._method.kernels[0]
        shared = self._arguments(self.tiles, Span(0.0, 0.0, False, False, -1), np.zeros((1, 1)))
        self.workers.expect(kernel.source, (*kernel.scratch(1), *shared))

    def _arguments(self, tiles: Tiles, span: Span, sums: np.ndarray) -> tuple[object, ...]:
        shared = (self.before, self.after), tiles, self.watch, span, self._method.limits, sums
        return (*shared, self.coupling) if self.coupling else shared

    def _attempt(self, tiles: Tiles, span: Span, sums: np.ndarray) -> tuple[int, str] | None:
        threads = 1 if self.coupling else max(min(self.workers.threads, len(sums)), 1)
        shared = self._arguments(tiles, span, sums)
        while self._to_compile:
            self.expect(self._to_compile.pop())
        for kernel in self._method.kernels:
            scratch = kernel.scratch(threads)
            calls = [(own, *shared) for own in scratch]
            statuses = self.workers.run(kernel.source, kernel.label, calls)
            failures = [
                (cell, thread, code)
                for thread, (code, cell) in enumerate(statuses)
                if code not in (OK, DEFERRED)
            ]
            if failures:
                cell, thread, code = min(failures)
                return cell, explain_failure(
                    self.setup, code, cell % self.map_cells, scratch[thread]
                )
            if all(code == OK for code, _ in statuses):
                break
        return None

    def move_on(self, copies: np.ndarray) -> None:
        """Make `after` the present, in those copies alone."""
        if 2 * len(copies) > self.copies:
            self.swap(carried_too=True)
            if len(copies) == self.copies:
                return
            copies = np.delete(self.all_copies, copies)  # It is less work to put these back.
        for present, other in zip(self.before, self.after, strict=True):
            for first in (copies * self.map_cells).tolist():
                own = slice(first, first + self.map_cells)
                present[:, own] = other[:, own]

    def swap(self, carried_too: bool) -> None:
        """Make `after` the present: its animals, and what the kernel carries if it wrote that."""
        (old, old_carried), (new, new_carried) = self.before, self.after
        if carried_too:
            old_carried, new_carried = new_carried, old_carried
        self.before, self.after = State(new, old_carried), State(old, new_carried)

    def _watch(self) -> Watch:
        """A row for each of the model's groups, at each level."""
        setup, model, levels = self.setup, self.setup.model, self.setup.watched_levels
        counted = [np.isin(model.compartments, names) for names in setup.counted_by_group]
        shape = len(counted) * len(levels), self.columns
        return Watch(
            weights=np.array(counted * len(levels), float),
            thresholds=np.repeat(levels, len(counted)) * SLACK,
            above=np.zeros(shape, np.uint8),
            returned=np.zeros(shape, np.uint8),
            arrival=np.full(shape, np.nan),
            extinction=np.full(shape, np.nan),
        )


def explain_failure(setup: Setup, code: int, cell: int, scratch: LeapScratch | LaneScratch) -> str:
    model = setup.model
    count = len(model.compartments)
    if isinstance(scratch, LeapScratch):
        time, old = scratch.time[0], scratch.numbers[:count]
    else:
        failed = scratch.failed_step[:, scratch.failed_step[FAILED_LANES].argmax()]
        time, step = failed[FAILED_AT], failed[FAILED_LENGTH]
        old, new = failed[FAILED_STATES:].reshape(2, count)

    if code == NEGATIVE:
        lowest = new.argmin()
        time += step * old[lowest] / (old[lowest] - new[lowest])
        what = f"{model.compartments[lowest]} went below zero"
        why = model.when_negative or (
            "A flow takes animals from it when it is empty. Make each flow's rate fall to 0 with "
            "its source."
        )
    elif code == NEGATIVE_RATE and isinstance(scratch, LeapScratch):
        what = (
            f"the flow '{model.transfers[scratch.propensities.argmin()].flow}' had a negative rate"
        )
        why = model.when_negative or "A stochastic run needs rates of 0 or more: use max(..., 0)."
    elif code == NEGATIVE_RATE:
        what = "a flow's rate was negative, or not a finite number"
        why = model.when_negative or "A stochastic run needs rates of 0 or more: use max(..., 0)."
    elif code == UNSTABLE:
        what = f"the {setup.run.method} step of {setup.run.step:g} years was unstable"
        why = "Shorten run.step, or drop run.method and run.step to have steps chosen for you."
    elif code == STALLED and not setup.run.leaping:
        what = "there were too many events to take one at a time"
        why = "Drop run.leaping = false, or use smaller tiles."
    elif code == STALLED:
        what = "the run stalled"
        why = "Something there changes too fast to follow. Check the largest rates and their units."
    elif old.sum() > 1e14:
        what = f"{model.compartments[old.argmax()]} blew up"
        why = "It grows without limit. Check the parameters, or shorten the run."
    else:
        what = "the run blew up"
        why = (
            "A rate there is not a finite number. Look for a division by zero, or the log or root "
            "of a negative number, and check the parameters."
        )
    return _located(setup, cell, time, f"{what}. {why}")


def _located(setup: Setup, cell: int, time: float, why: str) -> str:
    tile = setup.grid.describe_tile(*divmod(cell, setup.grid.cols))
    return f"At year {time:.3f}, in the tile at {tile}, {why}"
