"""The single square that stands for a landscape."""

import numpy as np

from gridsim.scenario import Scenario, Setup
from gridsim.scenario.actions.action import Action
from gridsim.scenario.actions.change import Change, ChangingConditions
from gridsim.scenario.actions.removal import Removal
from gridsim.scenario.actions.response import Responsive
from gridsim.scenario.conditions import LAND, Field
from gridsim.schema import Keys

_WHEN = {"time", "every", "until"}


def first_release(setup: Setup) -> tuple[float, int | None]:
    """Its time and its position in the scenario. With no release, the start and None."""
    planned = [(at, when) for at, (each, when) in enumerate(setup.releases) if not each.when]
    firsts = [(when.times[0], at) for at, when in planned if when.times.size]
    elapsed, at = min(firsts, default=(0.0, None))
    return setup.run.start + float(elapsed), at


def single_square(setup: Setup) -> Scenario:
    """One reference area of full cover, with each map's mean and the first release.

    Starting numbers keep their density. Changes to parameters, and removals of a fraction, are kept
    if they apply everywhere.
    """
    size = _mean(setup, setup.base.size) or 1.0
    _, index = first_release(setup)
    initial: dict[str, float | str] = {}
    for name, value in setup.initial.items():
        # Tiles that open later start with no animals.
        is_open = setup.base.open_to[setup.model.species_of[name]]
        is_capacity = isinstance(value, str) and value in setup.model.parameters
        numbers = setup.base.animals(value)
        initial[name] = str(value) if is_capacity else _mean(setup, numbers * is_open) / size
    releases = [] if index is None else [setup.releases[index].action]
    removals = [each for each, _ in setup.removals if _is_everywhere(each)]
    return Scenario(
        title="Single square",
        model=setup.model,
        parameters={name: _mean(setup, setup.base.values[name]) for name in setup.model.parameters},
        initial=initial,
        noise=setup.noise,
        release=[each.model_dump(include={"animals", *_WHEN}) for each in releases],
        change=_changes(setup),
        removal=[each.model_dump(include={"fraction", *_WHEN}) for each in removals],
        run=setup.run.model_dump(exclude={"refresh", "max_refresh"}),
        extinction=setup.extinction,
    )


def leaves_something_out(setup: Setup) -> bool:
    """Whether it has actions that the single square cannot, besides moves and later releases."""
    tables = setup.actions.keys() - {"barrier", "dispersal", "link", "release", "survey", "yearly"}
    if any(each.when or each.budget is not None for each, _ in setup.releases):
        return True
    if setup.base.following.keys() & {*LAND}:
        return True
    return not all(_is_everywhere(each) for table in tables for each, _ in setup.actions[table])


def _is_everywhere(action: Action) -> bool:
    if isinstance(action, Responsive) and (action.when or action.budget is not None):
        return False
    if isinstance(action, Change):
        return action.zone is None and action.set.keys().isdisjoint(LAND)
    return (
        isinstance(action, Removal)
        and bool(action.fraction)
        and action.zone is None
        and not action.to
    )


def _mean(setup: Setup, value: Field) -> float:
    if np.ndim(value) == 0:
        return float(value)
    return float(np.nan_to_num(value)[setup.ever_open].sum() / max(setup.open_tiles, 1))


def _changes(setup: Setup) -> list[Keys]:
    kept = [each for each in setup.changes if _is_everywhere(each.action)]
    values = [value for change, _ in kept for value in change.values().values()]
    has_gaps = any((np.isnan(value) & setup.ever_open).any() for value in values)
    followed = setup.base.following.keys() - {*LAND}
    if not (has_gaps or followed) and all(change.chance is None for change, _ in kept):
        return [
            change.model_dump(include={"start", "end", "season", "over"})
            | {"set": {name: _mean(setup, value) for name, value in change.values().items()}}
            for change, _ in kept
        ]
    # As the run has them: in the years drawn, and with what lies beneath any gaps in a map.
    changing, changes, origin = ChangingConditions(setup.base, kept), [], setup.run.start
    for start, end, conditions in changing.spells(setup.end):
        changed = {name for at in changing.in_force for name in kept[at].action.set}
        if names := sorted(changed | followed):
            means = {name: _mean(setup, conditions.values[name]) for name in names}
            last = None if end == setup.end else origin + end
            changes.append({"start": origin + start, "end": last, "set": means})
    return changes
