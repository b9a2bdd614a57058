"""A leg: a stretch of a batch's runs, from one state to the next.

It keeps nothing between calls, so any worker can take any leg, and the state can be altered or
saved between two.
"""

from collections.abc import Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from gridsim.engine.loop import Engine
from gridsim.scenario import Setup
from gridsim.scenario.costs import wood_km2

# Beside the state, a leg gives these, by run and cell: the animals at its end, by compartment too;
# what each survey last met, and its chance of finding each; the wood; and any parameter asked for.
ANIMALS_THEN, MET, CHANCES, WOOD = "animals then", "met by {}", "chances of {}", "wood"


@dataclass(frozen=True, eq=False)
class Leg:
    state: Mapping[str, np.ndarray]  # empty at the start of the run
    until: float  # years since the start
    halts: bool  # If not, its state is that of the last stop, so that looking changes nothing.
    finds: Mapping[int, np.ndarray]  # by survey: the real ones, by visit and cell
    parameters: tuple[str, ...] = ()

    @property
    def sights(self) -> list[str]:
        """The names of what it gives by run and cell, besides the animals."""
        surveys = [each.format(at) for at in self.finds for each in (MET, CHANCES)]
        return [*surveys, *self.parameters, *[WOOD] * bool(self.parameters)]

    def run(
        self, setup: Setup, threads: int | None, abandoned: Event | None
    ) -> tuple[dict[str, np.ndarray], dict[int, str]]:
        """Gives its arrays, and why any runs failed."""
        setup = replace(setup.saved_at(np.zeros(0)), packed_replicates=setup.replicates)
        with Engine(setup, threads, []) as engine:
            surveys = engine.population.fieldwork.surveys
            for at, finds in self.finds.items():
                surveys[at].real_finds = finds
            engine.go_on_from(self.state)
            while engine.has_a_stop_by(self.until):
                if abandoned and abandoned.is_set():
                    raise CancelledError
                engine.step()
            if self.halts:
                engine.pause_at(self.until)
            found = engine.state()
            with engine.trial(self.until):
                found[ANIMALS_THEN] = engine.population.animals.copy()
        conditions, shape = engine.population.conditions, (len(setup.replicates), *setup.grid.shape)
        maps = {name: conditions.values[name] for name in self.parameters}
        maps |= {WOOD: wood_km2(conditions, setup.grid) * setup.ever_open} if maps else {}
        found |= {n: np.broadcast_to(v, shape).reshape(shape[0], -1) for n, v in maps.items()}
        for at in self.finds:
            found[MET.format(at)], found[CHANCES.format(at)] = surveys[at].met
        return found, engine.stepper.failures
