"""The single square that stands for a landscape."""

import numpy as np

from gridsim.scenario import Scenario, Setup
from gridsim.scenario.conditions import Change, ChangingConditions, Field
from gridsim.scenario.setup import Removal
from gridsim.schema import Keys

_WHEN = "time", "every", "until"


def first_release(setup: Setup) -> tuple[float, int | None]:
    """Its time and its position in the scenario. With no release, the start and None."""
    if not setup.timeline.releases:
        return setup.run.start, None
    stop = min(setup.timeline.releases)
    return setup.run.start + float(setup.timeline.stops[stop]), setup.timeline.releases[stop][0]


def single_square(setup: Setup) -> Scenario:
    """One reference area of full cover, with each map's mean and the first release.

    Starting numbers keep their density. Changes to parameters, and removals of a fraction, are kept
    if they apply everywhere.
    """
    keys, size = setup.provenance.resolved, _mean(setup, setup.base.size) or 1.0
    _, index = first_release(setup)
    initial: dict[str, float | str] = {}
    for name, value in setup.initial.items():
        # Tiles that open later start with no animals.
        is_open = setup.base.open_to[setup.model.species_of[name]]
        is_capacity = isinstance(value, str) and value in setup.model.parameters
        numbers = setup.base.animals(value)
        initial[name] = str(value) if is_capacity else _mean(setup, numbers * is_open) / size
    removals = zip(keys["removal"], setup.removals, strict=True)
    return Scenario(
        title="Single square",
        model=setup.model,
        parameters={name: _mean(setup, setup.base.values[name]) for name in setup.model.parameters},
        initial=initial,
        release=[] if index is None else [_only(keys["release"][index], "animals", *_WHEN)],
        change=_changes(setup),
        removal=[
            _only(given, "fraction", *_WHEN)
            for given, removal in removals
            if _removes_everywhere(removal)
        ],
        run=keys["run"] | {"refresh": None, "max_refresh": None},
        extinction=keys["extinction"],
    )


def _only(entry: Keys, *names: str) -> Keys:
    return {name: entry[name] for name in names}


def leaves_something_out(setup: Setup) -> bool:
    """Whether the scenario has changes or removals that the single square cannot."""
    changes_kept = all(map(_changes_everywhere, setup.changes))
    return not (changes_kept and all(map(_removes_everywhere, setup.removals)))


def _changes_everywhere(change: Change) -> bool:
    return change.zone is None and not {"habitat", "cover"} & set(change.values)


def _removes_everywhere(removal: Removal) -> bool:
    return removal.as_fraction and removal.zone is None and removal.to is None


def _mean(setup: Setup, value: Field) -> float:
    if np.ndim(value) == 0:
        return float(value)
    return float(np.nan_to_num(value)[setup.ever_open].sum() / max(setup.open_tiles, 1))


def _changes(setup: Setup) -> list[Keys]:
    kept = {at: each for at, each in enumerate(setup.changes) if _changes_everywhere(each)}
    values = [value for change in kept.values() for value in change.values.values()]
    by_chance = any(setup.provenance.resolved["change"][at]["chance"] is not None for at in kept)
    if by_chance or any((np.isnan(value) & setup.ever_open).any() for value in values):
        return _changes_by_period(setup, kept)
    given = setup.provenance.resolved["change"]
    return [
        {key: given[at][key] for key in ("start", "end", "season")}
        | {"set": {name: _mean(setup, value) for name, value in change.values.items()}}
        for at, change in kept.items()
    ]


def _changes_by_period(setup: Setup, kept: dict[int, Change]) -> list[Keys]:
    """As the run has them: in the years drawn, and with what lies beneath any gaps in a map."""
    timeline, changes = setup.timeline, []
    only_kept = [kept.get(at, Change(None, {})) for at in range(len(setup.changes))]
    conditions = ChangingConditions(setup.base, only_kept, timeline)
    stops = sorted(timeline.switches)
    starts = [setup.run.start + float(timeline.stops[stop]) for stop in stops]
    for stop, start, end in zip(stops, starts, [*starts[1:], None], strict=True):
        values = conditions.at(stop).values
        names = {
            name for at in np.flatnonzero(conditions.in_force) for name in only_kept[at].values
        }
        means = {name: _mean(setup, values[name]) for name in sorted(names)}
        if means:
            changes.append({"start": start, "end": end, "set": means})
    return changes
