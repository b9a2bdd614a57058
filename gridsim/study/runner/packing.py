"""Many one-tile runs as the tiles of one run, so that they fill the kernel's lanes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridsim.landscape import Grid
from gridsim.scenario import Setup
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.setup import Change, Release


def can_pack(setup: Setup) -> bool:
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
    """A row of copies of a one-tile setup, with each key in `varied` at its own value in each."""
    shape = 1, len(replicates)
    values, initial = dict(setup.base.values), dict(setup.initial)
    changes = [Change(each.zone, dict(each.values)) for each in setup.changes]
    releases = [Release(np.arange(shape[1]), dict(each.animals)) for each in setup.releases]
    for path, numbers in varied.items():
        match path:
            case ("parameters", name):
                values[name] = numbers.reshape(shape)
            case ("initial", name):
                initial[name] = numbers.reshape(shape)
            case ("change", at, "set", name):
                changes[int(at)].values[name] = numbers.reshape(shape)
            case ("release", at, "animals", name):
                releases[int(at)].animals[name] = numbers
    return replace(
        setup,
        grid=Grid(*shape),
        run=setup.run.model_copy(update={"stop_at_extinction": None}),
        base=replace(setup.base, shape=shape, values=values),
        ever_open=np.ones(shape, bool),
        initial=initial,
        changes=changes,
        releases=releases,
        zones={name: np.ones(shape, bool) for name in setup.zones},
        packed_replicates=replicates,
    )
