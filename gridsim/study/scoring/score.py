"""A scenario against located, dated records."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gridsim.arguments import require_whole
from gridsim.errors import InputError, RunError, option
from gridsim.landscape import Landscape
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.model.naming import plain_name
from gridsim.records.evidence import Evidence
from gridsim.scenario import Scenario, Setup
from gridsim.study.runner.dispatch import Pool, open_pool
from gridsim.study.runner.members import Members, check_run_count
from gridsim.study.scoring.blocks import blocks_for
from gridsim.study.scoring.predictions import (
    LocatedRecords,
    Sampler,
    as_source,
    evidence_in,
    landscape_of,
    until_last_record,
)
from gridsim.study.scoring.skill import Judge, Score
from gridsim.study.sweep import for_replicates

if TYPE_CHECKING:
    from distributed import Client


def score(
    scenario: ScenarioSource,
    records: LocatedRecords,
    *,
    replicates: int | None = None,
    hold_out: str | float | None = None,
    block: float | None = None,
    min_records: int = 1,
    kind: str | None = None,
    square: float | None = None,
    species: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    years: float | tuple[float, float] | None = None,
    layer: str | None = None,
    crs: str | None = None,
    set: Settings = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> Score:
    """Score a scenario against located, dated records, beside four plain baselines.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario.
    records : str, Path, pandas.DataFrame or dict
        A download or table. A dict has its `file` or `data`, and any of the keys from `kind` to
        `crs`.
    replicates : int, optional
        Score the mean of this many replicates. By default, one run of the scenario as it is.
    hold_out : "blocks" or a year, optional
        Score only what `fit` holds out: alternate blocks, or that year and those after it.
    block : float, optional
        The side of a block, in metres. By default the land has about 36.
    min_records : int, default 1
        Score only squares with at least this many records, surveys or counts.
    kind : {"presences", "surveys", "counts", "census"}, optional
        What the records are. By default it is told from the table.
    square : float, optional
        The side in metres of the square that a record stands for, if the table does not say. By
        default, presences and counts that lie on a lattice stand for its squares.
    species, where, columns, years, layer, crs : optional
        How to read the table, as in a scenario's `initial.from`. `columns` may name the `effort`.
        `years` dates a table that has no dates.
    set : dict, optional
        Keys to change first, as in {"beta": 0.6}.
    scheduler : str, optional
        The address of a Dask scheduler to run on. By default, this machine's cores do the work.
    client : distributed.Client, optional
        A Dask client to run on, in place of `scheduler`.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    Score

    Examples
    --------
    >>> import gridsim
    >>> import pandas as pd
    >>> seen = [(n, m, "grey" if n + m < 8 else "red") for n in range(11) for m in range(11)]
    >>> records = pd.DataFrame(seen, columns=["row", "col", "species"])
    >>> found = gridsim.score("grid-11x11", records, years=30)
    >>> bool(found.skill.loc[("grey", "model"), "auc"] > 0.9)
    True
    """
    scenario = for_replicates(load_scenario(scenario, set), replicates)
    check_run_count(replicates or 1)
    require_whole("min_records", min_records, least=1)
    keys: dict[str, object] = {"kind": kind, "square": square, "species": species, "where": where}
    keys |= {"columns": columns, "years": years, "layer": layer, "crs": crs}
    source, landscape = as_source(records, keys), landscape_of(scenario)
    if source.weight != 1:
        raise InputError(f"weight has no meaning for one table of {option('records')}. Remove it.")
    blocks = blocks_for(landscape, block, hold_out)
    judge = Judge(evidence_in(source, scenario, landscape), blocks, min_records)
    judge.require_squares()
    scenario = until_last_record(scenario, [judge.visits])
    with open_pool(scheduler, client) as pool:
        return scores_of(scenario, [judge], landscape, replicates, pool, progress)[0]


def scores_of(
    scenario: Scenario,
    judges: Sequence[Judge],
    landscape: Landscape,
    replicates: int | None,
    pool: Pool,
    progress: bool | None,
) -> list[Score]:
    maps = [_whole_map(judge, landscape) for judge in judges]
    visits = [judge.visits for judge in judges]
    sampler = Sampler([*visits, *maps], scenario.model, landscape, scenario.run.start)
    numbers = np.arange(replicates) if replicates else np.array([scenario.run.replicate])
    members = Members(scenario, {}, numbers, frames=sampler.frames, sums=sampler.sums)
    (mean,), failures = sampler.means(members, len(numbers), pool, progress)
    for message in failures.values():
        raise RunError(message)
    samples = sampler.samples(mean)
    return [
        judge.score(sample, members.setup, _as_map(whole, everywhere.animals, members.setup))
        for judge, sample, whole, everywhere in zip(
            judges, samples, maps, samples[len(judges) :], strict=False
        )
    ]


def _whole_map(judge: Judge, landscape: Landscape) -> Evidence:
    """A visit to every tile of land, in the year of the middle record."""
    tiles = np.argwhere(landscape.is_land)
    year = np.full(len(tiles), np.quantile(judge.years, 0.5, method="nearest"))
    boxes, square, nothing = np.hstack([tiles, tiles + 1]), np.arange(len(tiles)), np.zeros(0)
    return Evidence("", "counts", 1, judge.visits.species, [], boxes, square, year, *[nothing] * 3)


def _as_map(whole: Evidence, animals: np.ndarray, setup: Setup) -> xr.DataArray:
    grid = setup.grid
    density = np.full((len(whole.species), *grid.shape), np.nan)
    density[:, whole.boxes[:, 0], whole.boxes[:, 1]] = animals.T
    coords = {"species": whole.species, "y": grid.y, "x": grid.x, "time": whole.year[0]}
    units = "animals per km²" if grid.tile_size else "animals per tile"
    found = xr.DataArray(density, coords, ("species", "y", "x"), "density", {"units": units})
    then = setup.conditions().at(round(whole.year[0] - setup.run.start, 9)).values
    land = {n: (("y", "x"), np.broadcast_to(then[n], grid.shape)) for n in ("cover", "habitat")}
    labels = [plain_name(setup.model, each) for each in whole.species]
    return found.assign_coords(land | {"label": ("species", labels)})
