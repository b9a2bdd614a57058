"""Sweeps and ensembles: many runs as one Dataset."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from gridsim.arguments import require_whole, wrong_argument
from gridsim.errors import InputError, RunError, notice, option, warn
from gridsim.files.output import PathLike
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.results import open_result
from gridsim.results.ensemble import add_statistics
from gridsim.results.estimate import estimate, in_units, require_memory
from gridsim.results.reading import FORMAT_VERSION
from gridsim.results.record import removable
from gridsim.results.variables import Detail
from gridsim.results.workspace import Workspace
from gridsim.scenario import Scenario, with_seed
from gridsim.scenario.draws import draws_anything
from gridsim.simulate import require_same_work
from gridsim.study.assembly import Assembly
from gridsim.study.options import Saving, study
from gridsim.study.runner.batch import BatchResult
from gridsim.study.runner.dispatch import Pool, open_pool, run_members
from gridsim.study.runner.members import Members, Warner, as_text, check_run_count, kinds_of_run
from gridsim.study.runner.store import BATCHES, BatchFiles, stored_seed

# Fixed, so that what an ensemble keeps does not depend on the machine.
MOST_BYTES_OF_REPLICATE_MAPS = 500_000_000
_MESSAGES_KEPT = 100
_ALL_ALIKE = notice(
    "replicates-alike",
    "Every replicate came out the same, as nothing that is left to chance has any effect on the "
    "equations. So the chances and their intervals rest on one run. To follow whole animals, set "
    "run.stochastic = true.",
)


@study
def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[object]] | None = None,
    output: PathLike | None = None,
    *,
    replicates: int | None = None,
    maps: bool = False,
    **options: Unpack[Saving],
) -> xr.Dataset:
    """Run every combination of some values, or many stochastic replicates, or both.

    Parameters
    ----------
    vary : dict, optional
        The values to try for each key, as in {"beta": [0.5, 0.7], "release.0.time": [0, 10]}.
    output : str or Path, optional
        A NetCDF file to write. Finished runs are then saved as they come, for `resume`.
    replicates : int, optional
        Make the runs stochastic, and repeat each this many times. The result gains the chance of
        extinction.
    maps : bool, optional
        Keep each compartment's totals and maps too. With `replicates`, also the share of runs in
        which each tile is occupied.

    Returns
    -------
    xarray.Dataset
        Totals, times and fates, with a dimension for each key and for the replicates.

    Examples
    --------
    >>> import gridsim
    >>> study = gridsim.sweep("logistic", {"K": [50, 80]}, set={"run.duration": 40})
    >>> study.population_total.isel(time=-1).round().values.tolist()
    [50.0, 80.0]
    """
    overwrite, resume, progress = options["overwrite"], options["resume"], options["progress"]
    if vary and not isinstance(vary, Mapping):
        raise wrong_argument("vary", vary, 'a dict of keys and values, such as {"beta": [0.5, 1]}')
    axes = {key: _as_values(key, values) for key, values in (vary or {}).items()}
    if not axes and replicates is None:
        raise InputError(
            f"Give keys to vary, as in {option('vary', {'beta': [0.5, 0.6]})}, or "
            f"{option('replicates')}, or both."
        )
    scenario = for_replicates(load_scenario(scenario, options["set"]), replicates, axes)
    scenario = scenario.with_values({"run.stop_at_extinction": None})
    check_run_count(math.prod(map(len, axes.values())) * (replicates or 1))

    def members_of(scenario: Scenario) -> Members:
        return members_for(scenario, axes, replicates, maps)

    def run(members: Members, pool: Pool, store: BatchFiles | None) -> xr.Dataset:
        return gathered(members, axes, replicates, run_members(members, pool, progress, store))

    if output is None:
        if resume:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        members = members_of(scenario)
        with open_pool(options) as pool:
            return run(members, pool, None)
    from gridsim.results.netcdf import add_dataset, writing_result

    with Workspace(output, BATCHES, overwrite, resume) as workspace:
        if finished := workspace.finished_result():
            require_same_work(finished, scenario, lambda s, v: members_of(s).fingerprint(v))
        else:
            if workspace.resuming:
                scenario = with_seed(scenario, stored_seed(workspace.folder))
            members = members_of(scenario)
            store = BatchFiles(workspace.folder, members)
            with open_pool(options) as pool, workspace.reporting_failed_writes():
                workspace.begin()
                result = run(members, pool, store)
                result.attrs["fingerprint"] = store.fingerprint(FORMAT_VERSION)
                with workspace.drafting() as draft, writing_result(draft) as file:
                    add_dataset(file, result)
        workspace.publish()
    return open_result(workspace.output)


def ensemble(scenario: Scenario, replicates: int, pool: Pool, progress: bool | None) -> xr.Dataset:
    """Of the scenario just as it is."""
    scenario = scenario.with_values({"run.stop_at_extinction": None})
    members = members_for(scenario, {}, replicates, maps=False)
    return gathered(members, {}, replicates, run_members(members, pool, progress))


def for_replicates(
    scenario: Scenario, replicates: int | None, varied: Mapping[str, Sequence[object]] | None = None
) -> Scenario:
    """They are of whole animals, unless other things are left to chance once `varied` is set."""
    if replicates is None:
        return scenario
    require_whole("replicates", replicates, least=1)
    if all(map(draws_anything, kinds_of_run(scenario, varied or {}))):
        return scenario
    asks_for_equations = "stochastic" in scenario.run.model_fields_set or scenario.run.step
    if scenario.survey and asks_for_equations:  # The finds are left to chance.
        return scenario
    if scenario.run.method != "adaptive":
        raise InputError(
            f"{option('replicates')}: nothing else is left to chance, so they would be of whole "
            "animals, which have no run.method. Drop one or the other."
        )
    return scenario.with_values({"run.stochastic": True})


def _as_values(key: str, given: Iterable[object]) -> list[object]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{key}: give a list of values to try.")
    values = [_plain(each) for each in given]
    if not values or len({as_text(each) for each in values}) < len(values):
        raise InputError(f"{key}: give one or more values, each once.")
    return values


def _plain(value: object) -> object:
    if getattr(value, "ndim", None) == 0:
        return np.asarray(value).item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def members_for(
    scenario: Scenario,
    axes: dict[str, list[object]],
    replicates: int | None,
    maps: bool,
    frames: np.ndarray | None = None,
    warner: Warner | None = None,
) -> Members:
    numbers = range(scenario.run.replicate, scenario.run.replicate + (replicates or 1))
    *columns, repeats = zip(*itertools.product(*axes.values(), numbers), strict=True)
    table = dict(zip(axes, columns, strict=True))
    detail = Detail.TOTALS | Detail.COMPARTMENTS | Detail.MAPS if maps else Detail.TOTALS
    members = Members(scenario, table, np.array(repeats), detail, frames, warner)
    if maps and (not replicates or members.varies("landscape")):
        members.detail |= Detail.LAND
    if replicates and (maps or (not axes and members.setup.open_tiles > 1)):
        members.detail |= Detail.OCCUPANCY
    if replicates and maps and _bytes_of_maps(members) > MOST_BYTES_OF_REPLICATE_MAPS:
        warn(
            "maps-not-kept",
            f"Every replicate's maps would take {in_units(_bytes_of_maps(members))}, so only the "
            "compartments' totals and the maps of occupancy are kept. To keep them all, raise "
            "run.save_every or use fewer replicates.",
        )
        members.detail &= ~Detail.MAPS
    needed = _bytes_needed(members, len(numbers))
    require_memory(needed, "Raise run.save_every, or use fewer runs, or keep no maps.")
    return members


def _bytes_of_maps(members: Members) -> int:
    setup = members.setup
    times = 2 * len(setup.model.groups) * setup.ever_open.size  # of arrival and extinction
    return len(members) * (estimate(setup, 1).result + 8 * times)


def _bytes_needed(members: Members, replicates: int) -> int:
    """Most things are held twice while the batches are gathered."""
    setup, detail = members.setup, members.detail
    frames, species = len(setup.timeline.frames), len(setup.model.groups)
    series = species * (1 + len(setup.zones)) + len(setup.tallies)
    if Detail.COMPARTMENTS in detail:
        series += len(setup.model.compartments)
    needed = len(members) * 16 * (frames * series + 20)
    if Detail.MAPS in detail:
        needed += 2 * _bytes_of_maps(members)
    if Detail.LAND in detail:
        needed += len(members) * 32 * setup.ever_open.size
    if Detail.OCCUPANCY in detail:
        maps = frames * (species + (setup.infected_row is not None))
        needed += len(members) // replicates * 12 * setup.ever_open.size * maps
        kept = len(members) if Detail.MAPS in detail else len(members) // replicates
        needed += kept * 16 * setup.ever_open.size * len(removable(setup))
    return needed


def gathered(
    members: Members,
    axes: dict[str, list[object]],
    replicates: int | None,
    batches: Iterable[tuple[np.ndarray, BatchResult]],
) -> xr.Dataset:
    assembly = Assembly(members, axes, replicates)
    for indices, result in batches:
        assembly.add(indices, result)
    failures = [
        f"({members.describe(member)}) {message}"
        for member, message in sorted(assembly.failures.items())[:_MESSAGES_KEPT]
    ]
    if len(assembly.failures) == len(members):
        raise RunError(f"Every run failed. The first: {failures[0]}")
    if failures:
        some = f"{len(assembly.failures)} of {len(members)}"
        members.pass_on([notice("runs-failed", f"{some} runs failed. The first: {failures[0]}")])
    if (copied := assembly.first_of_copies()) is not None:
        members.pass_on([_ALL_ALIKE], np.array([copied]))
    whole = assembly.dataset().assign_attrs(failures=json.dumps(failures, ensure_ascii=False))
    return add_statistics(whole, members.setup.model.groups) if replicates else whole
