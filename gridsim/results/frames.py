"""Where frames go while a run is under way: into memory, or to the end of a file."""

import os
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Self

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.loop import Engine, Observer
from gridsim.engine.stepper import copy_overlap
from gridsim.files.output import sync
from gridsim.results.variables import ANIMALS, LOCAL_TALLY, Variable, named
from gridsim.scenario import Setup

# Frames are handled in pieces of this many cells, which stay in the cache and take no memory.
_PIECE = 16_384


def framed(setup: Setup) -> dict[str, tuple[Variable, str]]:
    """The variables that have a map in each frame."""
    return named([ANIMALS, LOCAL_TALLY], setup.model, setup.mapped)


def series_type(engine: Engine, brief: bool = False) -> np.dtype:
    """The regional numbers that are kept with each frame."""
    setup = engine.setup
    compartments = len(setup.model.compartments)
    shapes = {
        "time": (),
        "totals": (compartments,),
        "occupied": (len(setup.model.groups),),
        "ledger": engine.population.ledger.shape[1:],
        "tallies": (len(setup.tallies),),
        "zones": (len(setup.zones), compartments),
    }
    if brief:  # Studies seldom need these, and they would take most of the memory.
        del shapes["occupied"]
        if not (setup.taken_at_once or setup.prices):
            del shapes["ledger"]
    return np.dtype([(name, "<f8", shape) for name, shape in shapes.items()])


class Frames(Observer):
    """Keeps the regional series and, with `occupancy`, which tiles each group holds.

    Subclasses keep the maps too.
    """

    def __init__(self, engine: Engine, brief: bool = False, occupancy: bool = False):
        self._engine, self._setup, self._brief = engine, engine.setup, brief
        shape = len(self._setup.timeline.frames), engine.stepper.copies
        # Each frame lies together.
        self._series = np.zeros(shape, series_type(engine, brief)).T
        self._mapped = [self._setup.tallies.index(each) for each in self._setup.mapped]
        self._counted = [np.flatnonzero(row) for row in engine.stepper.watch.weights]
        groups = len(self._setup.model.groups) * occupancy
        self.held = np.empty((shape[0], groups, shape[1], *self._setup.grid.shape), bool)

    def go_on_from(self, other: Self) -> None:
        """It may have had fewer tallies or open tiles."""
        for name in other._series.dtype.names or ():
            copy_overlap(self._series[name], other.series[name])
        self.held[: self.saved] = other.held[: self.saved]
        for name, maps in self.maps().items():
            maps[:] = other.maps()[name]
            maps[..., self._setup.ever_open & ~other._setup.ever_open] = 0

    @property
    def saved(self) -> int:
        return self._engine.frames_taken

    @property
    def series(self) -> np.ndarray:
        """By copy of the map, and frame."""
        return self._series[:, : self.saved]

    def at_frame(self, time: float, state: State) -> None:
        engine, stepper = self._engine, self._engine.stepper
        animals, record = stepper.by_copy(state.animals), self._series[:, self.saved]
        record["time"] = time
        totals = np.zeros(animals.shape[:2])
        occupied = np.zeros(0 if self._brief else len(self._setup.model.groups))
        for first in range(0, stepper.map_cells, _PIECE):
            piece = animals[..., first : first + _PIECE]
            totals += piece.sum(axis=-1)
            for at in range(len(occupied)):
                level = reduce(np.add, (piece[row] for row in self._counted[at]))
                occupied[at] += np.count_nonzero(level >= stepper.watch.thresholds[at])
        record["totals"] = totals.T
        if not self._brief:
            record["occupied"] = occupied
        if "ledger" in (record.dtype.names or ()):
            record["ledger"] = engine.population.ledger
        if self._setup.tallies:
            record["tallies"] = stepper.by_copy(state.tallies).sum(axis=-1).T
        if self._setup.zones:
            record["zones"] = engine.regions.zone_totals(state.animals)
        if groups := self.held.shape[1]:
            is_held = (
                stepper.levels(state, slice(groups)) >= stepper.watch.thresholds[:groups, None]
            )
            self.held[self.saved] = stepper.on_grid(is_held)
        maps = stepper.on_grid(state.animals)
        if self._mapped:
            maps = np.concatenate([maps, stepper.on_grid(state.tallies[self._mapped])])
        self._save_maps(maps)

    def _save_maps(self, maps: np.ndarray) -> None:
        """Each of `framed`, by copy, row and column."""

    def maps(self) -> dict[str, np.ndarray]:
        return {}


class MemoryFrames(Frames):
    def __init__(self, engine: Engine, brief: bool = False, occupancy: bool = False):
        super().__init__(engine, brief, occupancy)
        setup = self._setup
        shape = len(framed(setup)), *self._series.shape, *setup.grid.shape
        self._maps = np.empty(shape, setup.run.precision)
        self._closed = np.where(setup.ever_open, 0, np.nan).astype(setup.run.precision)

    def _save_maps(self, maps: np.ndarray) -> None:
        frame = self._maps[:, :, self.saved]
        frame[:] = maps
        if self._setup.open_tiles < self._setup.ever_open.size:
            frame += self._closed  # which is much quicker than a masked copy

    def maps(self) -> dict[str, np.ndarray]:
        saved = self._maps[:, :, : self.saved]
        return dict(zip(framed(self._setup), saved, strict=True))


class DiskFrames(Frames):
    """Appends the open tiles of each frame to a plain file, which no crash can leave unreadable."""

    def __init__(self, engine: Engine, path: Path) -> None:
        super().__init__(engine)
        setup = self._setup
        self._type = np.dtype(setup.run.precision).newbyteorder("<")
        self._frame_bytes = len(framed(setup)) * setup.open_tiles * self._type.itemsize
        path.touch()
        self._path, self._file = path, path.open("r+b")

    def _save_maps(self, maps: np.ndarray) -> None:
        is_open = self._setup.ever_open.ravel()
        for layer in maps.reshape(len(maps), -1):
            for first in range(0, len(layer), _PIECE):
                piece = slice(first, first + _PIECE)
                self._file.write(layer[piece].astype(self._type)[is_open[piece]].data)

    def sync(self) -> None:
        self._file.flush()
        sync(self._path)

    def rewind_to(self, series: np.ndarray) -> bool:
        """Keep just the frames of `series`. Says whether the file had them all."""
        size = len(series) * self._frame_bytes
        if self._file.seek(0, os.SEEK_END) < size:
            return False
        self._file.truncate(size)
        self._file.seek(size)
        self._series[0, : len(series)] = series
        return True

    def read(self, frame: int, layer: int) -> np.ndarray:
        """The numbers in the open tiles."""
        size = self._setup.open_tiles * self._type.itemsize
        self._file.seek(frame * self._frame_bytes + layer * size)
        return np.frombuffer(self._file.read(size), self._type)

    def close(self) -> None:
        with suppress(OSError):  # Whatever a full disk refuses here is past the last checkpoint.
            self._file.close()
