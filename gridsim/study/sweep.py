"""Sweeps and ensembles: many runs as one Dataset."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridsim.errors import InputError, RunError, warn
from gridsim.files.output import PathLike
from gridsim.results import open_result
from gridsim.results.estimate import estimate, require_memory
from gridsim.results.workspace import Workspace
from gridsim.scenario import Scenario
from gridsim.simulate import ScenarioSource, load_scenario, require_same_work, with_seed
from gridsim.study.assembly import Assembly
from gridsim.study.ensemble import add_statistics
from gridsim.study.runner.batch import Detail
from gridsim.study.runner.executors import Pool, open_pool
from gridsim.study.runner.members import Members, Store, as_text, check_run_count
from gridsim.study.runner.store import BATCHES, BatchFiles, first_header

_MESSAGES_KEPT = 100


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    output: PathLike | None = None,
    *,
    replicates: int | None = None,
    maps: bool = False,
    set: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    client: Any = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run every combination of the values in `vary`, with a dimension for each key.

    `replicates` makes the runs stochastic, and adds that dimension and the chance of extinction.
    Totals and times are kept; `maps` keeps the maps too or, over replicates, the chance that each
    tile is occupied. With `output`, finished runs are saved as they come, for `resume`.
    """
    axes = {key: _as_values(key, values) for key, values in (vary or {}).items()}
    if not axes and replicates is None:
        raise InputError("Give keys to vary (--vary beta=0.5,0.6), or --replicates, or both.")
    scenario = for_replicates(load_scenario(scenario, set), replicates)
    scenario = scenario.with_values({"run.stop_at_extinction": None})
    check_run_count(math.prod(map(len, axes.values())) * (replicates or 1))

    def members_of(scenario: Scenario) -> Members:
        return _members(scenario, axes, replicates, maps)

    def run(members: Members, pool: Pool, store: Store | None) -> xr.Dataset:
        assembly = Assembly(members, axes, replicates)
        for indices, findings in members.run(pool, progress, store):
            assembly.add(indices, findings)
        return _finished(assembly, members, replicates)

    if output is None:
        if resume:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        members = members_of(scenario)
        with open_pool(scheduler, client) as pool:
            return run(members, pool, None)
    from gridsim.results.netcdf import add_dataset, writing_result

    with Workspace(output, BATCHES, overwrite, resume) as workspace:
        if finished := workspace.finished_result():
            require_same_work(finished, scenario, lambda s: members_of(s).fingerprint())
        else:
            if workspace.resuming:
                scenario = with_seed(scenario, first_header(workspace.folder).get("seed"))
            members = members_of(scenario)
            mark, seed = members.fingerprint(), members.setup.run.seed
            with open_pool(scheduler, client) as pool, workspace.reporting_failed_writes():
                workspace.begin()
                study = run(members, pool, BatchFiles(workspace.folder, mark, seed))
                with workspace.drafting() as draft, writing_result(draft) as file:
                    add_dataset(file, study.assign_attrs(fingerprint=mark))
        workspace.publish()
    return open_result(workspace.output)


def for_replicates(scenario: Scenario, replicates: int | None) -> Scenario:
    if replicates is None:
        return scenario
    if not isinstance(replicates, int | np.integer) or replicates < 1:
        raise InputError(f"replicates: it is {replicates}. Give a whole number, 1 or more.")
    return scenario.with_values({"run.stochastic": True})


def _as_values(key: str, given: Iterable[Any]) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{key}: give a list of values to try.")
    plain = given.tolist() if isinstance(given, np.ndarray) else given
    values = [each.item() if getattr(each, "ndim", None) == 0 else each for each in plain]
    values = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in values]
    if not values or len({as_text(each) for each in values}) < len(values):
        raise InputError(f"{key}: give one or more values, each once.")
    return values


def _members(
    scenario: Scenario, axes: dict[str, list[Any]], replicates: int | None, maps: bool
) -> Members:
    numbers = range(scenario.run.replicate, scenario.run.replicate + (replicates or 1))
    *columns, repeats = zip(*itertools.product(*axes.values(), numbers), strict=True)
    table = dict(zip(axes, columns, strict=True))
    detail: Detail = "totals" if not maps else "occupancy" if replicates else "maps"
    members = Members(scenario, table, np.array(repeats), detail)
    if not axes and members.setup.open_tiles > 1 and not maps:
        members.detail = detail = "occupancy"
    setup = members.setup
    frames, cells = len(setup.timeline.frames), setup.grid.rows * setup.grid.cols
    series = len(setup.model.species) * (1 + len(setup.zones)) + len(setup.tallies)
    needed = len(members) * 16 * (frames * series + 20)
    if detail == "maps":
        needed += 2 * len(members) * estimate(setup, 1).result
    elif detail == "occupancy":
        needed += len(members) // len(numbers) * 12 * frames * cells * len(setup.model.species)
    require_memory(needed, "Raise run.save_every, or use fewer runs, or keep no maps.")
    return members


def _finished(assembly: Assembly, members: Members, replicates: int | None) -> xr.Dataset:
    failures = [
        f"({members.describe(member)}) {message}"
        for member, message in sorted(assembly.failures.items())[:_MESSAGES_KEPT]
    ]
    if len(assembly.failures) == len(members):
        raise RunError(f"Every run failed. The first: {failures[0]}")
    if failures:
        warn(f"{len(assembly.failures)} of {len(members)} runs failed. The first: {failures[0]}")
    study = assembly.dataset().assign_attrs(failures=json.dumps(failures, ensure_ascii=False))
    return add_statistics(study, list(members.setup.model.species)) if replicates else study
