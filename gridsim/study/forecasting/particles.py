"""An ensemble that is taken forward a leg at a time, so that it can be altered in between."""

import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridsim.errors import InputError, RunError
from gridsim.study.runner.dispatch import Pool
from gridsim.study.runner.leg import ANIMALS_THEN, Leg
from gridsim.study.runner.members import Members

_NOISE = "noise_{}"


class Particles:
    """`animals` is by compartment, replicate and cell. Each of `fields` is by replicate and cell.

    `then` has what the last leg saw at its end, likewise.
    """

    def __init__(self, members: Members, pool: Pool, width: int) -> None:
        self.members, self.setup, self._pool = members, members.setup, pool
        self._groups = members.divide(range(len(members)), width)
        threads = pool.width if pool.local and len(self._groups) == 1 else 1
        self._batches = []
        for group in self._groups:
            try:
                self._batches.append(members.batch(group, threads))
            except InputError as error:
                raise self._failure(group[0], str(error)) from None
        shape = len(members), self.setup.ever_open.size
        self.animals = np.zeros((len(self.setup.model.compartments), *shape))
        self.fields = {name: np.zeros(shape) for name in self.setup.noise}
        self.then: dict[str, np.ndarray] = {}
        self._rest: list[dict[str, np.ndarray]] = [{} for _ in self._groups]  # of each one's state

    def __len__(self) -> int:
        return len(self.members)

    def rows(self, name: str) -> list[int]:
        model = self.setup.model
        return [model.compartments.index(each) for each in model.members(name)]

    def total(self, name: str) -> np.ndarray:
        """Of a species or a compartment, by replicate and cell."""
        return sum((self.animals[row] for row in self.rows(name)), np.zeros(()))

    def go(self, leg: Leg) -> np.ndarray:
        """Gives the animals at its end."""
        abandoned, running = threading.Event(), {}
        seen = self.animals if leg.halts else np.empty_like(self.animals)
        try:
            for at, batch in enumerate(self._batches):
                own = replace(batch, leg=replace(leg, state=self._state_of(at)))
                running[self._pool.submit(own, abandoned)] = at
                while len(running) > (2 * self._pool.width if at + 1 < len(self._batches) else 0):
                    future = self._pool.next_done(running)
                    done, result = running.pop(future), future.result()
                    for run, message in result.failures.items():
                        raise self._failure(self._groups[done][run], message)
                    seen[:, self._groups[done]] = result.values.pop(ANIMALS_THEN)
                    self._take_in(done, result.values, leg)
        finally:
            abandoned.set()
            for future in running:
                future.cancel()
        return seen

    def _failure(self, member: int, message: str) -> RunError:
        run = self.members.describe(member)
        return RunError(
            f"The run{f' with {run}' * bool(run)} failed, and a forecast needs them all. If that "
            f"comes of an uncertain value, narrow its range. {message}"
        )

    def _state_of(self, at: int) -> dict[str, np.ndarray]:
        if not self._rest[at]:
            return {}
        group, shape = self._groups[at], (-1, *self.setup.grid.shape)
        state = {_NOISE.format(n): each[group].reshape(shape) for n, each in self.fields.items()}
        state["animals"] = self.animals[:, group].reshape(len(self.animals), *shape)
        return self._rest[at] | state

    def _take_in(self, at: int, arrays: dict[str, np.ndarray], leg: Leg) -> None:
        group = self._groups[at]
        self.animals[:, group] = arrays.pop("animals").reshape(len(self.animals), len(group), -1)
        for name, each in self.fields.items():
            each[group] = arrays.pop(_NOISE.format(name)).reshape(len(group), -1)
        for name in leg.sights:
            own = arrays.pop(name)
            if name not in self.then:
                self.then[name] = np.zeros((len(self), own.shape[1]))
            self.then[name][group] = own
        self._rest[at] = arrays

    def copy_over(self, cells: np.ndarray, donors: np.ndarray) -> None:
        """There, each replicate takes on its donor's. `donors` is by replicate and cell."""
        for each in (*self.animals, *self.fields.values()):
            each[:, cells] = each[donors, cells]

    def arrays(self) -> dict[str, np.ndarray]:
        """All that it needs to go on, by names that `restore` reads."""
        arrays = {"animals": self.animals} | {_NOISE.format(n): v for n, v in self.fields.items()}
        for at, rest in enumerate(self._rest):
            arrays |= {f"batch {at}: {name}": each for name, each in rest.items()}
        return arrays

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, each in self.arrays().items():
            each[:] = saved[name]
        for name in saved:
            if name.startswith("batch "):
                at, _, own = name.removeprefix("batch ").partition(": ")
                self._rest[int(at)][own] = saved[name]
