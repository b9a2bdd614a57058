"""Many one-tile runs as the tiles of one run, so that they fill the kernel's lanes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridsim.landscape import Grid
from gridsim.scenario import Plan
from gridsim.scenario.setup import Change, Release


def can_pack(plan: Plan) -> bool:
    return (
        plan.grid.shape == (1, 1) and plan.open_tiles == 1 and not (plan.movement or plan.removals)
    )


def fits_in_lanes(plan: Plan, path: list[str], values: Sequence[Any]) -> bool:
    """Whether a key may differ between tiles without changing when or where things happen."""
    if not all(isinstance(each, int | float) and not isinstance(each, bool) for each in values):
        return False
    match path:
        case ["parameters", name] | ["change", _, "set", name]:
            parameter = plan.model.parameters.get(name)
            return parameter is not None and not (parameter.capacity and min(values) <= 0)
        case ["initial", _] | ["release", _, "animals", _]:
            return True
    return False


def pack(plan: Plan, lanes: Mapping[tuple[str, ...], np.ndarray], replicates: np.ndarray) -> Plan:
    """A row of copies of a one-tile plan, with each key in `lanes` given its own value in each."""
    shape = 1, len(replicates)
    values, initial = dict(plan.base.values), dict(plan.initial)
    changes = [Change(each.zone, dict(each.values)) for each in plan.changes]
    releases = [Release(np.arange(shape[1]), dict(each.animals)) for each in plan.releases]
    for path, numbers in lanes.items():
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
        plan,
        grid=Grid(*shape),
        run=plan.run.model_copy(update={"stop_at_extinction": None}),
        base=replace(plan.base, shape=shape, values=values),
        ever_open=np.ones(shape, bool),
        initial=initial,
        changes=changes,
        releases=releases,
        zones={name: np.ones(shape, bool) for name in plan.zones},
        packed_replicates=replicates,
    )
