"""Typical parameters and numbers of animals, at which a model's rates are tried before a run."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridsim.model import Model
from gridsim.model.declaration import usual_compartment
from gridsim.scenario.conditions import Change, Conditions


def trial_parameters(base: Conditions, changes: Sequence[Change]) -> list[dict[str, float]]:
    """All at their lowest in the run, all at their highest, and each lowest in turn."""
    model = base.model
    lowest, highest = {}, {}
    for name in model.parameters:
        given = [base.values[name], *(each.values[name] for each in changes if name in each.values)]
        lowest[name] = np.fmin.reduce([np.fmin.reduce(each, axis=None) for each in given])
        highest[name] = np.fmax.reduce([np.fmax.reduce(each, axis=None) for each in given])
    varied = [name for name in model.parameters if lowest[name] != highest[name]]
    trials = [lowest, highest] if varied else [lowest]
    if len(varied) > 1:
        trials += [highest | {name: lowest[name]} for name in varied]
    return trials


def typical_parameters(base: Conditions) -> dict[str, float]:
    """Means over the woodland, with habitat applied to the capacities."""
    size = np.broadcast_to(base.size, base.shape)
    found = {}
    for name, value in base.formula_values().items():
        if np.ndim(value):
            weights = np.where(np.isnan(value), 0, size)
            value = np.sum(np.nan_to_num(value) * weights) / (weights.sum() or 1)
        found[name] = float(value)
    return found


def state_with(model: Model, animals: Mapping[str, float]) -> dict[str, float]:
    """Each species' animals are in its usual compartment."""
    state = dict.fromkeys(model.compartments, 0.0)
    return state | {usual_compartment(model, name): number for name, number in animals.items()}
