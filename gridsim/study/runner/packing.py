"""Many small runs side by side in one, so that they fill the lanes and share the bookkeeping."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridsim.scenario import Setup
from gridsim.scenario.conditions import Change
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.setup import Release


def is_single_square(setup: Setup) -> bool:
    """Runs of one can be packed even if they differ in their numbers."""
    return (
        setup.grid.shape == (1, 1)
        and setup.open_tiles == 1
        and not (setup.movement or setup.removals)
    )


def may_differ_when_packed(setup: Setup, path: KeyPath, values: Sequence[object]) -> bool:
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


def pack(setup: Setup, varied: Mapping[KeyPath, np.ndarray], replicates: np.ndarray) -> Setup:
    """Copies of a setup, with each key in `varied` at its own value in each."""
    values, initial = dict(setup.base.values), dict(setup.initial)
    changes = [Change(each.zone, dict(each.values)) for each in setup.changes]
    releases = [Release(each.cells, dict(each.animals)) for each in setup.releases]
    for path, numbers in varied.items():
        match path:
            case ("parameters", name):
                values[name] = numbers.reshape(-1, 1, 1)
            case ("initial", name):
                initial[name] = numbers.reshape(-1, 1, 1)
            case ("change", at, "set", name):
                changes[int(at)].values[name] = numbers.reshape(-1, 1, 1)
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
