"""Holds a run to what its model requires of the parameters, in every tile and at every time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridsim.errors import InputError, Notice, notice
from gridsim.model.declaration import Comparison
from gridsim.model.evaluation import evaluator, needs
from gridsim.model.library import requirements_of
from gridsim.scenario.actions.action import Where
from gridsim.scenario.actions.change import ChangingConditions, possibilities
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.noise import RARE
from gridsim.scenario.setup import Setup

_ROUNDING = 1e-6  # as of a map in float32
_TIMES_A_YEAR, _FEWEST_TIMES, _MOST_TRIALS = 1000, 20, 2_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall in step with no season.


def require_sense(setup: Setup) -> None:
    for message in unmet_requirements(setup).values():
        raise InputError(message)


def unmet_requirements(setup: Setup, since: float = 0.0) -> dict[int, str]:
    """What is wrong, for each of the runs that are packed side by side and fail one."""
    unmet: dict[int, str] = {}
    for comparison, changing in _cases(setup):
        species, seen = comparison.requirement.species, set()
        for start, end, conditions in changing.spells(setup.end, since):
            in_force = (
                changing.progress,
                frozenset((at, np.asarray(w).tobytes()) for at, w in changing.in_force.items()),
            )
            if since < start == end or (in_force in seen and "t" not in comparison.inputs):
                continue
            seen.add(in_force)
            years = setup.run.start + start, setup.run.start + end
            failing_time = _failing_time(comparison, conditions, *years)
            if np.isnan(failing_time).all():
                continue
            masks = conditions.open_to
            is_open = masks[species] if species else np.any([*masks.values()], axis=0)
            fails = ~np.isnan(failing_time) & is_open & _may_have(setup, species)
            fails = np.broadcast_to(fails, (len(setup.replicates), *conditions.shape))
            for run in np.flatnonzero(fails.any(axis=(1, 2))).tolist():
                if run not in unmet:
                    place = run, *np.argwhere(fails[run])[0]
                    values = conditions.formula_values() | {"t": failing_time}
                    unmet[run] = _explain(setup, comparison, values, changing.in_force, place)
    return unmet


def unmet_by_noise(setup: Setup) -> Iterator[Notice]:
    """Were such years refused, a study would be left with its lucky runs. So they are run."""
    required = {name for each in requirements_of(setup.model) for name in each.inputs}
    for name in sorted(required & setup.noise.keys()):
        for factor in setup.noise[name].factor(np.array([-RARE, RARE])):
            values = setup.base.values | {name: setup.base.values[name] * factor}
            unmet = unmet_requirements(replace(setup, base=replace(setup.base, values=values)))
            if unmet and not unmet_requirements(setup):
                text = unmet[0].partition(": ")[2]
                text = f"in some years it goes too far, and those are run all the same: {text}"
                yield notice("noise-breaks-requirement", text, f"noise.{name}")


def _cases(setup: Setup) -> Iterator[tuple[Comparison, ChangingConditions]]:
    """A response is held to them whether or not it comes, or a study would keep only lucky runs."""
    for comparison in requirements_of(setup.model):
        names = comparison.inputs | setup.base.opening_names
        for changes in possibilities(setup.changes, names):
            yield comparison, ChangingConditions(setup.base, changes, names)


def _failing_time(
    comparison: Comparison, conditions: Conditions, start: float, end: float
) -> np.ndarray:
    """For each tile, or for all alike: the first time found at which it fails, or else NaN."""
    values = conditions.formula_values()
    values = {name: values[name] for name in comparison.inputs - {"t"}}
    count = 1
    if "t" in comparison.inputs:
        tiles = math.prod(np.broadcast_shapes(*map(np.shape, values.values())))
        count = max(min(int((end - start) * _TIMES_A_YEAR), _MOST_TRIALS // tiles), _FEWEST_TIMES)
    times = start + (end - start) * (np.arange(count) * _GOLDEN % 1).reshape(-1, 1, 1, 1)
    evaluate = evaluator(conditions.model, values | {"t": times})
    lesser, greater = evaluate(comparison.lesser), evaluate(comparison.greater)
    if comparison.is_strict:
        fails = lesser >= greater
    else:
        fails = (lesser > greater) & ~np.isclose(lesser, greater, rtol=_ROUNDING, atol=0)
    return np.fmin.reduce(np.where(fails, times, np.nan))


def _may_have(setup: Setup, species: str | None) -> np.ndarray | bool:
    """For each run: whether it starts with the species, is given it, or can gain it from none."""
    model = setup.model
    if species is None:
        return True
    own = model.species[species]
    if not all(needs(model, each.rate, own) for each in model.all_transfers if each.to in own):
        return True
    present = np.full((len(setup.replicates), 1, 1), not setup.stocked.isdisjoint(own))
    for name in own:
        start = np.asarray(setup.base.animals(setup.initial.get(name, 0.0))) > 0
        present |= start.any(axis=(-2, -1), keepdims=True) if start.ndim else start
        for action in setup.all_actions:
            present |= np.reshape(action.brings(name), (-1, 1, 1)) > 0
    return present


def _explain(
    setup: Setup,
    comparison: Comparison,
    values: dict[str, float | np.ndarray],
    in_force: Mapping[int, Where],
    place: tuple[int, ...],
) -> str:
    shape, (_, row, col) = (len(setup.replicates), *setup.grid.shape), place
    names = sorted(comparison.inputs - {"t"})
    here = {name: np.broadcast_to(values[name], shape)[place] for name in [*names, "t"]}
    keys = {
        name: f"parameters.{name}" for name in names if here[name] != setup.model.defaults[name]
    }
    year = f" in year {round(here['t'], 3):.10g}"
    when = year if "t" in comparison.inputs else ""
    for at, mask in sorted(in_force.items()):
        change, _ = setup.changes[at]
        applies = np.broadcast_to(change.inside() & mask, shape)[place]
        for name in change.set.keys() & comparison.inputs if applies else ():
            if not np.isnan(np.broadcast_to(change.values()[name], shape)[place]):
                keys[name] = name if at == setup.steered_change else f"change.{at}.set.{name}"
                when = year
    is_uniform = all(np.shape(values[name])[-2:] in ((), (1, 1)) for name in names)
    where = "" if is_uniform else f" at {setup.grid.describe_tile(int(row), int(col))}"
    found = " and ".join(f"{name} is {here[name]:.7g}" for name in names) or "that is not so"
    return (
        f"{' and '.join(sorted(keys.values())) or 'parameters'}: the model requires "
        f"{comparison.requirement.that}, but {found}{when}{where}. "
        + " ".join(comparison.requirement.otherwise.split())
    )
