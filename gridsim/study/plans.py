"""Runs several plans so that they meet the same luck."""

from collections.abc import Mapping, Sequence

import xarray as xr

from gridsim.errors import Notice, by_kind, collecting_warnings, give, warn
from gridsim.results.reading import warnings_of
from gridsim.scenario import Scenario, resolve, with_seed
from gridsim.scenario.resolve import new_seed
from gridsim.scenario.scenario import forecast_of, needs_a_seed, origin_of
from gridsim.simulate import run_setup
from gridsim.study.runner.dispatch import Pool
from gridsim.study.runner.members import check_run_count
from gridsim.study.sweep import ensemble, for_replicates


def by_name(scenarios: Sequence[Scenario]) -> dict[str, Scenario]:
    """Their titles or, where those are alike, their files' names."""
    names = [each.name for each in scenarios]
    if len({*names}) < len(names):
        stems = [file.stem if (file := origin_of(each).file) else each.name for each in scenarios]
        names = [f"{s} ({at})" if stems.count(s) > 1 else s for at, s in enumerate(stems, 1)]
    return dict(zip(names, scenarios, strict=True))


def replicates_of_forecasts(plans: Sequence[Scenario]) -> int | None:
    """A plan that starts from a forecast stands for as many runs as that has."""
    return max((len(forecast_of(each) or ()) for each in plans), default=0) or None


def with_same_luck(plans: Mapping[str, Scenario], replicates: int | None) -> dict[str, Scenario]:
    """Ensembles all take the first seed named, and follow whole animals if any of them does."""
    if len(plans) > 1:  # They must end together.
        plans = {n: s.with_values({"run.stop_at_extinction": None}) for n, s in plans.items()}
    seeds = [each.run.seed for each in plans.values() if each.run.seed is not None]
    seed = seeds[0] if seeds else new_seed()
    if replicates is None:
        return {n: with_seed(s, seed if needs_a_seed(s) else None) for n, s in plans.items()}
    if len({*seeds}) > 1:
        warn(
            "different-seeds",
            f"The plans name different seeds. To compare them fairly, all use the first, {seed}.",
        )
    ready = [for_replicates(each, replicates) for each in plans.values()]
    check_run_count(replicates * len(plans))
    shared = {"run.seed": seed, "run.replicate": ready[0].run.replicate}
    shared["run.stochastic"] = any(each.run.stochastic for each in ready)
    return {name: each.with_values(shared) for name, each in plans.items()}


def run_plans(
    plans: Mapping[str, Scenario],
    replicates: int | None,
    pool: Pool,
    progress: bool | None,
    maps: bool = False,
) -> dict[str, xr.Dataset]:
    """`maps` keeps the frames of single runs."""
    with collecting_warnings():
        # An ensemble takes long, so every plan's faults are found first.
        setups = {name: resolve(each) for name, each in plans.items()}
        if replicates is None:
            results = {name: run_setup(each, None, progress, maps) for name, each in setups.items()}
        else:
            results = {name: ensemble(s, replicates, pool, progress) for name, s in plans.items()}
    give(warnings_in(results))
    return results


def warnings_in(results: Mapping[str, xr.Dataset]) -> list[Notice]:
    """Each kind once. One that is not the same for every plan names the plans that earned it."""
    plans_by_kind: dict[object, dict[str, Notice]] = {}
    for name, result in results.items():
        for kind, each in by_kind(warnings_of(result.attrs)).items():
            plans_by_kind.setdefault(kind, {})[name] = each
    notices = []
    for earned in plans_by_kind.values():
        (first, each), *others = earned.items()
        if len(earned) < len(results) or len({*earned.values()}) > 1:
            alike = f" (and likewise {', '.join(name for name, _ in others)})" if others else ""
            each = each.reworded(f"{first}{alike}: {each}")
        notices.append(each)
    return notices
