"""Many small runs side by side in one, so that they fill the lanes and share the bookkeeping.

Each has its own copy of the map, its own numbers, and its own good and bad years. All must stop at
the same times and have the same open tiles, so that each goes just as it would alone.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridsim.scenario import Setup
from gridsim.scenario.actions.action import Scheduled
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.pulses import narrowest_pulse

# A batch has at most so many runs, cells, and cells times frames.
PACKED_RUNS, PACKED_CELLS, PACKED_CELL_FRAMES = 1024, 8192, 20_000_000
# Whole animals are limited by arithmetic and not by the cache, so they gain from larger batches.
_MORE_WITH_WHOLE_ANIMALS = 5


def most_runs(setup: Setup) -> int:
    looks = len(setup.timeline.frames) + sum(len(when.times) for _, when in setup.surveys)
    cells = PACKED_CELLS * (_MORE_WITH_WHOLE_ANIMALS if setup.run.stochastic else 1)
    if setup.timeline.has_minor_stops:  # An outbreak makes a run slow, so batches must be many.
        cells = 2 * PACKED_CELLS
    cells = min(cells, PACKED_CELL_FRAMES // looks)
    return min(max(cells // setup.ever_open.size, 1), PACKED_RUNS)


def is_single_square(setup: Setup) -> bool:
    is_one_tile = setup.grid.shape == (1, 1) and setup.open_tiles == 1
    in_a_zone = any(each.zone is not None for each, _ in setup.releases)
    return is_one_tile and not (setup.movement or setup.removals or in_a_zone)


def can_differ(setup: Setup, path: KeyPath, values: Sequence[object]) -> bool:
    """Whether a key's values are numbers, or maps tile for tile, that open and close no tile."""
    match path:
        case ["parameters", name] | ["change", _, "set", name]:
            if name not in setup.model.parameters:
                return False
            if setup.model.parameters[name].capacity:
                return _are_numbers(values) and bool(np.min(np.array(values)) > 0)
            are_maps = all(type(v) is np.ndarray and v.shape == setup.grid.shape for v in values)
            return are_maps or _are_numbers(values)
        case ["initial", _]:
            return _are_numbers(values)
        case [table, at, key, _] if setup.actions.get(table) and at.isdecimal():
            return key == setup.actions[table][0].action._differs_by_run and _are_numbers(values)
    return False


def _are_numbers(values: Sequence[object]) -> bool:
    return all(isinstance(each, int | float) and not isinstance(each, bool) for each in values)


def can_pack(setup: Setup, varied: Mapping[KeyPath, Sequence[object]]) -> bool:
    """Whether runs may share that setup, which is the first's, though they differ so."""
    run, opening = setup.run, setup.base.opening_names
    if setup.timeline.hangs_on_luck:
        return False
    for each, _ in setup.changes:
        if (each.chance is not None or each.when) and opening & each.set.keys():
            return False
    if not varied:
        return True
    if not all(can_differ(setup, *each) for each in varied.items()):
        return False
    if setup.refresh and not (run.refresh or run.max_refresh):  # It is chosen to suit the numbers.
        return False
    if setup.account and any(path[-1] in opening for path in varied):  # Records may fill to them.
        return False
    if not setup.model.depends_on_time:
        return True
    # The narrowest pulse would set the steps of all.
    packed = pack(setup, {k: np.array(v, float) for k, v in varied.items()}, setup.replicates)
    return math.isinf(
        min(setup.pulse_width, narrowest_pulse(packed.base, packed.changed_values, run))
    )


def pack(setup: Setup, varied: Mapping[KeyPath, np.ndarray], replicates: np.ndarray) -> Setup:
    """Copies of a setup, with each key in `varied` at its own value in each."""
    values, initial = dict(setup.base.values), dict(setup.initial)
    if start := setup.start:
        initial |= {name: start.animals[name][start.rows(replicates)] for name in start.stocked}
    actions = {
        table: [Scheduled(action, when.for_replicates(replicates)) for action, when in entries]
        for table, entries in setup.actions.items()
    }
    for path, numbers in varied.items():
        by_tile = numbers if numbers.ndim > 1 else numbers.reshape(-1, 1, 1)
        match path:
            case ("parameters", name):
                values[name] = by_tile
            case ("initial", name):
                initial[name] = by_tile
            case (table, at, key, name):
                action, when = actions[table][int(at)]
                own = action.model_copy(update={key: getattr(action, key) | {name: by_tile}})
                actions[table][int(at)] = Scheduled(own, when)
    base = replace(setup.base, values=values)
    return replace(setup, base=base, initial=initial, actions=actions, packed_replicates=replicates)
