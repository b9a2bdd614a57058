"""The single square that stands for a landscape."""

import numpy as np

from gridsim.scenario import Plan, Scenario
from gridsim.scenario.setup import Field


def first_release(plan: Plan) -> tuple[float, int | None]:
    """Its time and its position in the scenario. With no release, the start and None."""
    if not plan.timeline.releases:
        return plan.run.start, None
    stop = min(plan.timeline.releases)
    return plan.run.start + float(plan.timeline.stops[stop]), plan.timeline.releases[stop][0]


def single_square(plan: Plan) -> Scenario:
    """One reference area of full cover, with each map's mean and the first release.

    Starting numbers keep their density. Changes to parameters, and removals of a fraction, are kept
    if they apply everywhere.
    """

    def mean(value: Field) -> float:
        if np.ndim(value) == 0:
            return float(value)
        return float(np.nan_to_num(value)[plan.ever_open].sum() / max(plan.open_tiles, 1))

    keys, size = plan.provenance.keys, mean(plan.base.size) or 1.0
    time, index = first_release(plan)
    changes = [
        {key: given[key] for key in ("start", "end", "season")}
        | {"set": {n: mean(v) for n, v in change.values.items()}}
        for given, change in zip(keys["change"], plan.changes, strict=True)
        if change.zone is None and not {"habitat", "cover"} & set(change.values)
    ]
    return Scenario(
        title="Single square",
        model=plan.model,
        parameters={name: mean(plan.base.values[name]) for name in plan.model.parameters},
        initial={n: v if isinstance(v, str) else mean(v) / size for n, v in plan.initial.items()},
        release=[] if index is None else [{"time": time, "animals": plan.releases[index].animals}],
        change=changes,
        removal=[
            {"time": each["time"], "fraction": each["fraction"]}
            for each in keys["removal"]
            if each["fraction"] and not (each["zone"] or each["to"])
        ],
        run=keys["run"],
        extinction=keys["extinction"],
    )
