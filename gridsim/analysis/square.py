"""The single square that stands for a landscape."""

import numpy as np

from gridsim.files.schema import Keys
from gridsim.scenario import Scenario, Setup
from gridsim.scenario.conditions import Change, ChangingConditions, Field
from gridsim.scenario.setup import Removal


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
    time, index = first_release(setup)
    initial: dict[str, float | str] = {}
    for name, value in setup.initial.items():
        # Tiles that open later start with no animals.
        is_open = setup.base.open_to[setup.model.species_of[name]]
        initial[name] = value if isinstance(value, str) else _mean(setup, value * is_open) / size
    removals = zip(keys["removal"], setup.removals, strict=True)
    return Scenario(
        title="Single square",
        model=setup.model,
        parameters={name: _mean(setup, setup.base.values[name]) for name in setup.model.parameters},
        initial=initial,
        release=[] if index is None else [{"time": time, "animals": setup.releases[index].animals}],
        change=_changes(setup),
        removal=[
            {"time": given["time"], "fraction": given["fraction"]}
            for given, removal in removals
            if _removes_everywhere(removal)
        ],
        run=keys["run"],
        extinction=keys["extinction"],
    )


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
    if any((np.isnan(value) & setup.ever_open).any() for value in values):
        return _changes_by_period(setup, kept)
    given = setup.provenance.resolved["change"]
    return [
        {key: given[at][key] for key in ("start", "end", "season")}
        | {"set": {name: _mean(setup, value) for name, value in change.values.items()}}
        for at, change in kept.items()
    ]


def _changes_by_period(setup: Setup, kept: dict[int, Change]) -> list[Keys]:
    """Where a change's map has no data, the value beneath shows through, and that too may vary."""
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
