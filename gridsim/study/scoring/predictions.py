"""Reading the records for a scenario, and running it to find its animals at each visit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from pydantic import ValidationError
from scipy import sparse

from gridsim.arguments import as_path
from gridsim.errors import InputError, blame, collecting_warnings, option, warn
from gridsim.files.output import PathLike
from gridsim.landscape import Grid, Landscape, load_landscape
from gridsim.model import Model
from gridsim.records.evidence import Evidence, EvidenceSource, read_evidence
from gridsim.records.source import is_frame
from gridsim.scenario import Scenario
from gridsim.scenario.scenario import forecast_of, origin_of
from gridsim.schema import explain
from gridsim.study.options import PLACING, READING
from gridsim.study.runner.batch import SAMPLED
from gridsim.study.runner.dispatch import Pool, run_members
from gridsim.study.runner.members import Members
from gridsim.study.scoring.recording import Sample

if TYPE_CHECKING:
    import pandas as pd
from gridsim.scenario.resolve import landscape_at_first

LocatedRecords: TypeAlias = "PathLike | pd.DataFrame | Mapping[str, object]"


def as_source(records: LocatedRecords, options: Mapping[str, object]) -> EvidenceSource:
    """A table's own keys overrule those given for all."""
    own: dict[str, object]
    if isinstance(records, Mapping):
        own = {str(key).lower(): each for key, each in records.items()}
    elif is_frame(records):
        own = {"data": records}
    else:
        own = {"file": as_path("records", records, "the name of a table, or a pandas DataFrame")}
    keys = {key: options[key] for key in ("species", *READING, *PLACING)}
    shared = {key: each for key, each in keys.items() if each is not None and each != {}}
    try:
        return EvidenceSource.model_validate(shared | own)
    except ValidationError as error:
        raise explain(error) from None


def landscape_of(scenario: Scenario) -> Landscape:
    with blame(origin_of(scenario).file), collecting_warnings():  # Its runs give them.
        return load_landscape(landscape_at_first(scenario), Path(origin_of(scenario).folder))


def evidence_in(source: EvidenceSource, scenario: Scenario, landscape: Landscape) -> Evidence:
    """A run that goes on from a forecast has a use for none before that, and expects some."""
    if landscape.grid.shape == (1, 1):
        raise InputError("The scenario has one tile, so it has no map to set against records.")
    if not forecast_of(scenario):
        return read_evidence(source, scenario.model, landscape, scenario.run.start)
    evidence = read_evidence(source, scenario.model, landscape, -np.inf)
    is_new = evidence.is_chosen & (evidence.year > scenario.run.start)
    if not is_new.any():
        raise InputError(
            f"{evidence.path}: the forecast has read records up to {scenario.run.start:g}, and "
            f"this has none from later. Give those, or make it with {option('hold_out')}."
        )
    return replace(evidence, is_chosen=is_new)


def until_last_record(scenario: Scenario, evidence: Sequence[Evidence]) -> Scenario:
    run, last = scenario.run, max(each.year[each.is_chosen].max() for each in evidence)
    end = run.start + run.duration
    if last > end + run.duration:
        raise InputError(
            f"The records go on to {last:g}, but the run is from {run.start:g} to {end:g}. Set "
            "run.start and run.duration, so that it covers them."
        )
    if last > end:
        warn(
            "run-lengthened",
            f"The run ends in {end:g}, so it is carried on to the last record, in {last:g}.",
        )
    duration = max(float(last) - run.start, min(1.0, run.duration))
    return scenario.with_values({"run.duration": duration, "run.stop_at_extinction": None})


def summing(boxes: np.ndarray, grid: Grid) -> sparse.csr_array:
    """A row for each box, with a 1 for each of its tiles."""
    top, left, bottom, right = boxes.astype(int).T
    sizes = (bottom - top) * (right - left)
    box, ends = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum()
    down, across = np.divmod(np.arange(sizes.sum()) - (ends - sizes)[box], (right - left)[box])
    tiles = (top[box] + down) * grid.cols + left[box] + across
    return sparse.csr_array((np.ones(len(box)), (box, tiles)), (len(sizes), grid.rows * grid.cols))


class Sampler:
    """Takes from a run only the animals in the squares that were visited, in those years."""

    def __init__(
        self, evidence: Sequence[Evidence], model: Model, landscape: Landscape, start: float
    ) -> None:
        self._evidence, self._model, self._grid = evidence, model, landscape.grid
        wanted = np.vstack([np.column_stack([e.year, e.boxes[e.square]]) for e in evidence])
        distinct, self._rows = np.unique(wanted, axis=0, return_inverse=True)
        years, firsts = np.unique(distinct[:, 0], return_index=True)
        self.frames = years - start
        self.sums = [summing(each, self._grid) for each in np.split(distinct[:, 1:], firsts[1:])]

    def means(
        self, members: Members, replicates: int, pool: Pool, progress: bool | None = False
    ) -> tuple[np.ndarray, dict[int, str]]:
        """Over each `replicates` runs in turn; NaN if one failed. And why those did."""
        shape = len(members) // replicates, len(self._model.compartments), self._rows.max() + 1
        means, failures = np.zeros(shape), dict[int, str]()
        for indices, result in run_members(members, pool, progress):
            if result.values:
                np.add.at(means, indices // replicates, result.values[SAMPLED] / replicates)
            failures |= {indices[at]: message for at, message in result.failures.items()}
        means[[member // replicates for member in failures]] = np.nan
        return means, failures

    def samples(self, mean: np.ndarray) -> list[Sample]:
        """For each body of evidence, from one row of `means`."""
        rows = {
            n: np.isin(self._model.compartments, self._model.members(n))
            for e in self._evidence
            for n in e.species
        }
        return self._samples({name: mean[own].sum(axis=0) for name, own in rows.items()})

    def samples_of_maps(self, maps_at: Callable[[str, float], np.ndarray]) -> list[Sample]:
        """Likewise, from a species' map at any number of years since the start."""
        names = {name for each in self._evidence for name in each.species}
        both = list(zip(self.frames, self.sums, strict=True))
        return self._samples(
            {n: np.concatenate([s @ maps_at(n, t).ravel() for t, s in both]) for n in names}
        )

    def _samples(self, by_species: Mapping[str, np.ndarray]) -> list[Sample]:
        found = []
        ends = np.cumsum([len(each.year) for each in self._evidence])
        for each, rows in zip(self._evidence, np.split(self._rows.ravel(), ends), strict=False):
            animals = np.column_stack([by_species[name][rows] for name in each.species])
            if each.kind != "census":
                area = each.tiles_in_square[each.square] * (self._grid.tile_area_km2 or 1)
                animals = animals / area[:, None]
            found.append(Sample(each.kind, each.counts, each.effort, animals))
        return found
