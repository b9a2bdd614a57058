"""How many animals go, or are born, at an instant: the mean in the equations, and else a draw."""

from functools import cached_property

import numpy as np

from gridsim.engine.codegen.source import template
from gridsim.engine.kernels.random_draws import INSTANTS
from gridsim.engine.stepper import Stepper

Cells = np.ndarray | slice


class Luck:
    """Arrays are by run and each of some cells. A draw hangs on its tile and its labels alone."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._is_whole = stepper, stepper.setup.run.stochastic

    def some_of(
        self, animals: np.ndarray, chances: np.ndarray | float, cells: Cells, *labels: int
    ) -> np.ndarray:
        if not self._is_whole:
            return animals * chances
        return self._drawn(animals, np.broadcast_to(chances, animals.shape), cells, labels)

    def born(self, means: np.ndarray, cells: Cells, *labels: int) -> np.ndarray:
        return self._drawn(None, means, cells, labels) if self._is_whole else means

    @cached_property
    def _keys(self) -> np.ndarray:
        return self._stepper.streams(self._stepper.in_copies(np.arange(self._stepper.map_cells)))

    def _drawn(
        self, trials: np.ndarray | None, amounts: np.ndarray, cells: Cells, labels: tuple[int, ...]
    ) -> np.ndarray:
        is_due = amounts > 0 if trials is None else (amounts > 0) & (trials > 0)
        found, drawn = np.zeros(amounts.shape), np.empty(np.count_nonzero(is_due))
        if drawn.size:
            keys, stream = self._keys[:, cells][is_due], np.zeros(1, np.uint64)
            given = np.zeros(0) if trials is None else trials[is_due], amounts[is_due]
            call = stream, keys, np.array([INSTANTS, *labels], np.uint64), *given, drawn
            self._stepper.workers.run(template("many_draws"), "draws at an instant", [call])
            found[is_due] = drawn
        return found
