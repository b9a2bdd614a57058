"""Where frames go while a run is under way: into memory, or to the end of a file."""

import os
from contextlib import suppress
from functools import reduce
from pathlib import Path

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.simulation import Simulation
from gridsim.files.output import sync

# Frames are handled in pieces of this many cells, which stay in the cache and take no memory.
_PIECE = 16_384


def series_type(simulation: Simulation) -> np.dtype:
    """The regional numbers that are kept with each frame."""
    setup = simulation.setup
    compartments = len(setup.model.compartments)
    return np.dtype(
        [
            ("time", "<f8"),
            ("totals", "<f8", (compartments,)),
            ("occupied", "<f8", (len(setup.model.species),)),
            ("ledger", "<f8", simulation.interventions.ledger.shape),
            ("tallies", "<f8", (len(setup.tallies),)),
            ("zones", "<f8", (len(setup.zones), compartments)),
        ]
    )


class Frames:
    """Keeps the regional series alone. Subclasses keep the maps too."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._setup = simulation, simulation.setup
        self._series = np.zeros(len(self._setup.timeline.frames), series_type(simulation))
        self._counted = [np.flatnonzero(row) for row in simulation.stepper.watch.weights]
        self.saved = 0

    @property
    def series(self) -> np.ndarray:
        return self._series[: self.saved]

    def save(self, time: float, state: State) -> None:
        simulation = self._simulation
        animals = state.animals[:, : simulation.stepper.cell_count]
        record = self._series[self.saved]
        record["time"] = time
        record["totals"] = record["occupied"] = 0
        thresholds = simulation.stepper.watch.thresholds
        for first in range(0, animals.shape[1], _PIECE):
            piece = animals[:, first : first + _PIECE]
            record["totals"] += piece.sum(axis=1)
            for at in range(len(record["occupied"])):
                level = reduce(np.add, (piece[row] for row in self._counted[at]))
                record["occupied"][at] += np.count_nonzero(level >= thresholds[at])
        record["ledger"] = simulation.interventions.ledger
        record["tallies"] = state.tallies[:, : animals.shape[1]].sum(axis=1)
        for at, cells in enumerate(simulation.regions.zones):
            record["zones"][at] = animals[:, cells].sum(axis=1)
        self._save_maps(simulation.stepper.on_grid(animals))
        self.saved += 1

    def _save_maps(self, maps: np.ndarray) -> None:
        pass

    def maps(self) -> dict[str, np.ndarray]:
        return {}


class MemoryFrames(Frames):
    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation)
        setup = self._setup
        shape = len(setup.model.compartments), len(setup.timeline.frames), *setup.grid.shape
        self._maps = np.empty(shape, setup.run.precision)

    def _save_maps(self, maps: np.ndarray) -> None:
        frame = self._maps[:, self.saved]
        frame[:] = maps
        if self._setup.open_tiles < frame[0].size:
            np.copyto(frame, np.nan, where=~self._setup.ever_open)

    def maps(self) -> dict[str, np.ndarray]:
        return dict(zip(self._setup.model.compartments, self._maps[:, : self.saved], strict=True))


class DiskFrames(Frames):
    """Appends the open tiles of each frame to a plain file, which no crash can leave unreadable."""

    def __init__(self, simulation: Simulation, path: Path) -> None:
        super().__init__(simulation)
        setup = self._setup
        self._type = np.dtype(setup.run.precision).newbyteorder("<")
        self._frame_bytes = len(setup.model.compartments) * setup.open_tiles * self._type.itemsize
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
        self.saved = len(series)
        self._series[: self.saved] = series
        return True

    def read(self, frame: int, compartment: int) -> np.ndarray:
        """The numbers in the open tiles."""
        size = self._setup.open_tiles * self._type.itemsize
        self._file.seek(frame * self._frame_bytes + compartment * size)
        return np.frombuffer(self._file.read(size), self._type)

    def close(self) -> None:
        with suppress(OSError):  # Whatever a full disk refuses here is past the last checkpoint.
            self._file.close()
