"""A scenario against located, dated records."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from gridsim.arguments import require_whole
from gridsim.errors import InputError, RunError, option
from gridsim.landscape import Landscape
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.model.naming import plain_name
from gridsim.records.evidence import Evidence
from gridsim.scenario import Scenario, Setup
from gridsim.study.options import Scoring, study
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


@study
def score(
    scenario: ScenarioSource,
    records: LocatedRecords,
    *,
    replicates: int | None = None,
    **options: Unpack[Scoring],
) -> Score:
    """Score a scenario against located, dated records, beside four plain baselines.

    Parameters
    ----------
    records : str, Path, pandas.DataFrame or dict
        A download or table. A dict has its `file` or `data`, and any of the keys from `kind` to
        `crs`.
    replicates : int, optional
        Score the mean of this many replicates. By default, one run of the scenario as it is.
    species : dict, optional
        The table's name for each species, where they differ: {"red": "SQR"}.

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
    scenario = for_replicates(load_scenario(scenario, options["set"]), replicates)
    check_run_count(replicates or 1)
    require_whole("min_records", options["min_records"], least=1)
    source, landscape = as_source(records, options), landscape_of(scenario)
    if source.weight != 1:
        raise InputError(f"weight has no meaning for one table of {option('records')}. Remove it.")
    blocks = blocks_for(landscape, options["block"], options["hold_out"])
    judge = Judge(evidence_in(source, scenario, landscape), blocks, options["min_records"])
    judge.require_squares()
    scenario = until_last_record(scenario, [judge.visits])
    with open_pool(options) as pool:
        return scores_of(scenario, [judge], landscape, replicates, pool, options["progress"])[0]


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
