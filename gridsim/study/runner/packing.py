"""Many small runs side by side in one, so that they fill the lanes and share the bookkeeping."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridsim.scenario import Setup
from gridsim.scenario.conditions import Change
from gridsim.scenario.keys import KeyPath

PACKED_SQUARES = 1024
# Replicates of a map are packed up to this many cells, or this many cells times frames.
PACKED_CELLS, PACKED_CELL_FRAMES = 8192, 20_000_000


class Packing:
    """How far the runs of a study can be packed, given all the setups seen so far."""

    def __init__(
        self,
        first: Setup,
        table: Mapping[str, Sequence[object]],
        paths: Mapping[str, KeyPath],
        are_squares: bool,
    ) -> None:
        self.are_squares = are_squares
        self._number_keys = [
            key for key in table if _may_differ_when_packed(first, paths[key], table[key])
        ]
        self._map_keys = [key for key in table if _are_maps(first, paths[key], table[key])]
        self._has_pulses, self._most_copies = False, PACKED_SQUARES

    def allow_for(self, setup: Setup) -> None:
        # A replicate with draws has a setup of its own.
        self.are_squares &= is_single_square(setup) and not setup.has_draws
        self._has_pulses |= math.isfinite(setup.pulse_width)
        if setup.has_draws or (setup.refresh and not (setup.run.refresh or setup.run.max_refresh)):
            self._map_keys = []  # The stops would then differ between the runs.
        cells, frames = setup.ever_open.size, len(setup.timeline.frames)
        copies = min(PACKED_CELLS, PACKED_CELL_FRAMES // frames) // cells
        can_share = setup.run.stochastic and not setup.has_draws
        self._most_copies = min(self._most_copies, copies if can_share else 1)

    @property
    def number_keys(self) -> list[str]:
        """Those that change only the numbers of a single square."""
        return self._number_keys if self.are_squares else []

    @property
    def keys(self) -> list[str]:
        """Those that may differ within a batch. Its narrowest pulse sets the steps of all."""
        return [] if self._has_pulses else [*self.number_keys, *self._map_keys]

    @property
    def most_runs(self) -> int:
        return PACKED_SQUARES if self.are_squares else max(self._most_copies, 1)


def is_single_square(setup: Setup) -> bool:
    """Runs of one can be packed even if they differ in their numbers."""
    return (
        setup.grid.shape == (1, 1)
        and setup.open_tiles == 1
        and not (setup.movement or setup.removals)
        and all(each.zone is None for each in setup.releases)
    )


def _may_differ_when_packed(setup: Setup, path: KeyPath, values: Sequence[object]) -> bool:
    """Whether a key may differ between tiles without changing when or where things happen."""
    numbers = [v for v in values if isinstance(v, int | float) and not isinstance(v, bool)]
    if len(numbers) < len(values):
        return False
    match path:
        case ["parameters", name] | ["change", _, "set", name]:
            parameter = setup.model.parameters.get(name)
            return parameter is not None and not (parameter.capacity and min(numbers) <= 0)
        case ["initial", _] | ["release", _, "animals", _]:
            return True
    return False


def _are_maps(setup: Setup, path: KeyPath, values: Sequence[object]) -> bool:
    """Whether they give, tile for tile, a parameter that opens and closes no tile."""
    match path:
        case ["parameters", name] | ["change", _, "set", name] if name in setup.model.parameters:
            fit = (type(each) is np.ndarray and each.shape == setup.grid.shape for each in values)
            return setup.run.stochastic and not setup.model.parameters[name].capacity and all(fit)
    return False


def pack(setup: Setup, varied: Mapping[KeyPath, np.ndarray], replicates: np.ndarray) -> Setup:
    """Copies of a setup, with each key in `varied` at its own value in each."""
    values, initial = dict(setup.base.values), dict(setup.initial)
    changes = [Change(each.zone, dict(each.values)) for each in setup.changes]
    releases = [each._replace(animals=dict(each.animals)) for each in setup.releases]
    for path, numbers in varied.items():
        by_tile = numbers if numbers.ndim > 1 else numbers.reshape(-1, 1, 1)
        match path:
            case ("parameters", name):
                values[name] = by_tile
            case ("initial", name):
                initial[name] = by_tile
            case ("change", at, "set", name):
                changes[int(at)].values[name] = by_tile
            case ("release", at, "animals", name):
                releases[int(at)].animals[name] = numbers.reshape(-1, 1)
    return replace(
        setup,
        base=replace(setup.base, values=values),
        initial=initial,
        changes=changes,
        releases=releases,
        packed_replicates=replicates,
    )
