"""A scenario against located, dated records."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor
from pathlib import Path
from typing import Unpack, cast

import numpy as np
import xarray as xr

from gridsim.arguments import require_whole
from gridsim.errors import InputError, RunError, collecting_warnings, option
from gridsim.landscape import Landscape
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.model.naming import noun
from gridsim.records.evidence import Evidence, read_evidence
from gridsim.results import ResultSource, open_result
from gridsim.results.selections import in_order
from gridsim.results.variables import MEAN
from gridsim.scenario import Scenario, Setup, resolve
from gridsim.scenario.forecast_start import FORECAST
from gridsim.study.options import Scoring, study
from gridsim.study.runner.dispatch import Pool, open_pool
from gridsim.study.runner.members import Members, check_run_count
from gridsim.study.scoring.blocks import Blocks, blocks_for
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
    """Score a scenario against located, dated records, beside plain baselines.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario. A forecast is scored on the
        records that it has not seen.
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
    given = None if options["set"] or replicates else _forecast_in(scenario)
    scenario = for_replicates(load_scenario(scenario, options["set"]), replicates)
    check_run_count(replicates or 1)
    require_whole("min_records", options["min_records"], least=1)
    source, landscape = as_source(records, options), landscape_of(scenario)
    if source.weight != 1:
        raise InputError(f"weight has no meaning for one table of {option('records')}. Remove it.")
    blocks = blocks_for(landscape, options["block"], options["hold_out"])
    if given is not None:
        evidence = read_evidence(source, scenario.model, landscape, float(given["time"][0]))
        judge = Judge(
            evidence, _unseen_by(given, blocks), options["min_records"], is_corrected=True
        )
        judge.require_squares()
        with collecting_warnings():  # The forecast gave them.
            setup = resolve(scenario)
        return score_of_forecast(given, judge, setup, landscape)
    judge = Judge(evidence_in(source, scenario, landscape), blocks, options["min_records"])
    judge.require_squares()
    scenario = until_last_record(scenario, [judge.visits])
    with open_pool(options) as pool:
        return scores_of(scenario, [judge], landscape, replicates, pool, options["progress"])[0]


def _forecast_in(source: ScenarioSource) -> xr.Dataset | None:
    is_file = isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".nc"
    if not (is_file or isinstance(source, xr.Dataset)):
        return None
    result = open_result(cast(ResultSource, source))
    return in_order(result) if FORECAST in result.attrs else None


def _unseen_by(forecast: xr.Dataset, blocks: Blocks) -> Blocks:
    """Whatever it held out, or else the years after its last records."""
    notes = json.loads(forecast.attrs[FORECAST])
    if notes["hold_out"] == "blocks":
        own = replace(blocks, hold_out="blocks", side=notes["block"])
    else:
        own = replace(blocks, hold_out=notes["time"] + 1e-6)
    is_later = isinstance(blocks.hold_out, float) and blocks.hold_out > notes["time"]
    if blocks.hold_out not in (None, own.hold_out) and not is_later:
        raise InputError(
            f"{option('hold_out')}: the forecast has seen those records. Make it again with this "
            "option, or leave it out here."
        )
    return blocks if is_later else own


def score_of_forecast(
    forecast: xr.Dataset, judge: Judge, setup: Setup, landscape: Landscape
) -> Score:
    """From its mean maps, with a straight line between two saved times."""
    times, model = forecast["time"].values, setup.model
    if (last := judge.visits.year.max()) > times[-1] + 1e-6:
        raise InputError(
            f"The records go on to {last:g}, but the forecast ends in {times[-1]:g}. Make it again "
            f"with a longer run.duration, or leave those out with {option('years')}."
        )

    def maps_at(name: str, time: float) -> np.ndarray:
        alike = [n for n, members in model.groups.items() if members == model.members(name)]
        if not alike:
            raise InputError(
                f"A forecast has maps of whole species, and none of {name}. Add them up."
            )
        place = float(np.interp(time, times, np.arange(len(times))))
        early, late = (forecast[MEAN.of(alike[0])][at].values for at in (floor(place), ceil(place)))
        return np.nan_to_num(early + (place % 1) * (late - early)).astype(float)

    whole = _whole_map(judge, landscape)
    sampler = Sampler([judge.visits, whole], model, landscape, 0)
    sample, everywhere = sampler.samples_of_maps(maps_at)
    return judge.score(sample, setup, _as_map(whole, everywhere.animals, setup))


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
    labels = [noun(setup.model, each) for each in whole.species]
    return found.assign_coords(land | {"label": ("species", labels)})
