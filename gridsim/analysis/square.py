"""The single square that stands for a landscape."""

import numpy as np

from gridsim.scenario import Scenario, Setup
from gridsim.scenario.setup import Field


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

    def mean(value: Field) -> float:
        if np.ndim(value) == 0:
            return float(value)
        return float(np.nan_to_num(value)[setup.ever_open].sum() / max(setup.open_tiles, 1))

    keys, size = setup.provenance.keys, mean(setup.base.size) or 1.0
    time, index = first_release(setup)
    changes = [
        {key: given[key] for key in ("start", "end", "season")}
        | {"set": {n: mean(v) for n, v in change.values.items()}}
        for given, change in zip(keys["change"], setup.changes, strict=True)
        if change.zone is None and not {"habitat", "cover"} & set(change.values)
    ]
    return Scenario(
        title="Single square",
        model=setup.model,
        parameters={name: mean(setup.base.values[name]) for name in setup.model.parameters},
        initial={n: v if isinstance(v, str) else mean(v) / size for n, v in setup.initial.items()},
        release=[] if index is None else [{"time": time, "animals": setup.releases[index].animals}],
        change=changes,
        removal=[
            {"time": each["time"], "fraction": each["fraction"]}
            for each in keys["removal"]
            if each["fraction"] and not (each["zone"] or each["to"])
        ],
        run=keys["run"],
        extinction=keys["extinction"],
    )
