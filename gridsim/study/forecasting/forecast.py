"""forecast(): reads the records, corrects an ensemble by them, and runs it on."""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gridsim.arguments import require_whole
from gridsim.display import progress_bar
from gridsim.errors import InputError, by_kind, noting_warnings, option, warn
from gridsim.files.output import PathLike
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.results import open_result
from gridsim.results.checkpoint import DAMAGE
from gridsim.results.estimate import require_memory
from gridsim.results.fingerprint import fingerprint
from gridsim.results.reading import stored_warnings, warnings_of
from gridsim.results.workspace import Workspace
from gridsim.scenario import Scenario, resolve, with_seed
from gridsim.scenario.draws import prior_of, rows_to_draw_from
from gridsim.scenario.resolve import new_seed
from gridsim.scenario.scenario import forecast_of
from gridsim.simulate import require_same_work
from gridsim.study.forecasting import outcome, values
from gridsim.study.forecasting.filtering import Filter, halts_of, made_up_records
from gridsim.study.forecasting.particles import Particles
from gridsim.study.forecasting.resampling import blocks_for_filter
from gridsim.study.forecasting.returns import warn_of_a_known_start, with_catchability_unknown
from gridsim.study.forecasting.tables import Reading, as_table
from gridsim.study.options import Fitting, study
from gridsim.study.runner.dispatch import Pool, open_pool
from gridsim.study.runner.members import Members, Warner, check_run_count
from gridsim.study.scoring.predictions import LocatedRecords, landscape_of
from gridsim.study.scoring.score import score_of_forecast
from gridsim.study.sweep import for_replicates

_REPLICATES, _FEWEST_TRIALS = 200, 100
_PRIOR_DRAWS = 2000
_PROGRESS = "*.npz"


@study
def forecast(
    scenario: ScenarioSource,
    records: "LocatedRecords | Sequence[LocatedRecords]",
    output: PathLike | None = None,
    *,
    replicates: int | None = None,
    survey: str | None = None,
    maps: bool = False,
    filter_block: int | None = None,
    **options: Unpack[Fitting],
) -> xr.Dataset:
    """Run an ensemble through the years of some records, correct it by them, and run it on.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A scenario whose run covers the records and the years to forecast. Give an earlier forecast
        to go on from it with later records.
    records : str, Path, pandas.DataFrame, dict or list
        Located records or a series as for `fit`, a survey's finds, or trapping returns; or a list.
        In a dict, a table may have its own `kind`, `survey` or `weight`.
    output : str or Path, optional
        A NetCDF file to write. Work is then saved as it goes, for `resume`.
    replicates : int, optional
        By default 200, or as many as the earlier forecast has.
    survey : str, optional
        The name of the scenario's [[survey]] whose finds the records are.
    maps : bool, optional
        Keep every replicate's maps at every saved time, as `sweep` does.
    filter_block : int, optional
        The side, in tiles, of the blocks that are each corrected by their own records. By default
        it is from 1 to 3, and smaller where records are dense.
    hold_out : "blocks" or a year, optional
        Keep alternate blocks, or that year and later ones, from the forecast, and score it on
        those. `score(forecast, records)` gives the same scores as a table.
    kind : {"presences", "surveys", "counts", "census", "returns"}, optional
        What the records are. By default it is told from the table.
    species : dict, optional
        The table's name for each species, where they differ: {"red": "SQR"}.

    Returns
    -------
    xarray.Dataset
        An ensemble as `sweep` gives, with `<species>_mean` maps and each replicate's state at the
        last records. Plans start from it with `initial.from`.

    Examples
    --------
    >>> import gridsim
    >>> import pandas as pd
    >>> count = {"name": "count", "species": "N", "time": 1, "every": 1, "detection": 0.5}
    >>> deer = {"survey": [count], "uncertain.K": {"uniform": [20, 200]}, "run.duration": 20}
    >>> finds = pd.DataFrame({"year": range(10, 16), "found": [31, 28, 33, 27, 30, 29]})
    >>> found = gridsim.forecast("logistic", finds, survey="count", set=deer | {"run.seed": 1})
    >>> bool(50 < found.population_total.sel(time=20).median() < 70)
    True
    """
    loaded = load_scenario(scenario, options["set"])
    if replicates is None:
        replicates = len(forecast_of(loaded) or range(_REPLICATES))
    require_whole("replicates", replicates, least=2)
    require_whole("filter_block", 1 if filter_block is None else filter_block, least=1)
    require_whole("min_records", options["min_records"], least=1)
    check_run_count(replicates)
    tables = list(records) if isinstance(records, list | tuple) else [records]
    if not tables:
        raise InputError("Give at least one table of records.")

    def problem_of(seeded: Scenario) -> _Problem:
        return _Problem(seeded, tables, replicates, survey, maps, filter_block, options)

    if output is None:
        if options["resume"]:
            raise InputError("Only a study that writes to a file can be resumed. Give its output.")
        problem = problem_of(with_seed(loaded, new_seed()))
        with open_pool(options) as pool:
            return problem.solve(pool, _Progress(None))
    from gridsim.results.netcdf import add_dataset, writing_result

    with Workspace(output, _PROGRESS, options["overwrite"], options["resume"]) as workspace:
        if finished := workspace.finished_result():
            require_same_work(finished, loaded, lambda s, _: problem_of(s).fingerprint)
        else:
            progress = _Progress(workspace.folder)
            begun = progress.load("begun") if workspace.resuming else None
            problem = problem_of(with_seed(loaded, int(begun["seed"]) if begun else new_seed()))
            if begun and begun["fingerprint"] != problem.fingerprint:
                raise InputError(
                    f"{workspace.folder}: the scenario, the records or the options have changed "
                    "since this forecast began. Put them back to resume, or use "
                    f"{option('overwrite', True)} alone to start again."
                )
            with open_pool(options) as pool, workspace.reporting_failed_writes():
                workspace.resuming = bool(begun)
                workspace.begin()
                if not begun:
                    seed, known = problem.scenario.run.seed, problem.fingerprint
                    progress.save(
                        "begun", {"seed": seed, "fingerprint": known, "width": pool.width}
                    )
                result = problem.solve(pool, progress).assign_attrs(fingerprint=problem.fingerprint)
                with workspace.drafting() as draft, writing_result(draft) as file:
                    add_dataset(file, result)
        workspace.publish()
    return open_result(workspace.output)


class _Progress:
    """Arrays that are kept for a resume. With no folder, nothing is."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """What is missing or damaged is simply done again."""
        if self.folder:
            with suppress(*DAMAGE), np.load(self.folder / f"{name}.npz") as saved:
                return dict(saved)
        return None

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self.folder:
            with (temporary := self.folder / "next-progress").open("wb") as file:
                np.savez(file, **arrays)
            temporary.replace(self.folder / f"{name}.npz")


class _Problem:
    """Every fault in it is found when it is made, before any long work."""

    def __init__(
        self,
        scenario: Scenario,
        tables: Sequence[LocatedRecords],
        replicates: int,
        survey: str | None,
        maps: bool,
        filter_block: int | None,
        options: Mapping[str, Any],
    ) -> None:
        self._replicates, self._maps, self._options = replicates, maps, options
        if scenario.run.replicate:
            raise InputError("run.replicate: a forecast numbers its own. Remove it.")
        asked = [as_table(each, survey, scenario, options) for each in tables]
        has_returns = any(each.kind == "returns" for each in asked)
        scenario = with_catchability_unknown(scenario) if has_returns else scenario
        scenario = for_replicates(scenario, replicates)
        scenario = scenario.with_values({"run.stop_at_extinction": None})
        with noting_warnings() as self._notices:
            self._setup = resolve(scenario)
            self._read = Reading(asked, scenario, self._setup, landscape_of(scenario), options)
            self._witnesses = self._read.witnesses
            scored = [each.visits.year.max() - scenario.run.start for each in self._read.judges]
            last = max([halts_of(self._witnesses)[-1], *scored])
            self.scenario = _covering(scenario, float(last))
            if has_returns:
                warn_of_a_known_start(self._setup)
        self._blocks = blocks_for_filter(self._setup.grid, filter_block, self._witnesses)
        self._prior = values.Prior(prior_of(scenario, _PRIOR_DRAWS), [*rows_to_draw_from(scenario)])
        visits = sum(each.seen.size for each in self._witnesses)
        rows = 4 * len(scenario.model.compartments) + 3 * len(self._setup.noise) + 2
        rows += maps * len(self._setup.timeline.frames) * len(scenario.model.compartments)
        needed = replicates * (8 * rows * self._setup.ever_open.size + 64 * visits)
        require_memory(needed, "Use fewer replicates, larger tiles, or fewer years of records.")
        known = hashlib.sha256(fingerprint(self._setup).encode())
        known.update(
            json.dumps([replicates, maps, filter_block, str(options["hold_out"])]).encode()
        )
        for each in self._witnesses:
            known.update(json.dumps([each.account[1:], each.weight]).encode())
            for array in (each.times, each.seen, each.places.indices, each.effort):
                known.update(np.ascontiguousarray(array).data)
        self.fingerprint = known.hexdigest()

    def solve(self, pool: Pool, progress: _Progress) -> xr.Dataset:
        random = np.random.default_rng([self.scenario.run.seed or 0, len(self._prior.keys)])
        begun = progress.load("begun")
        width = int(begun["width"]) if begun else pool.width  # Its state is saved by batch.
        with noting_warnings() as notices:
            with progress_bar(0, "steps", self._options["progress"]) as bar:
                learnt, standard, _ = self._learn(pool, progress, random, bar)
                standard = values.uncorrelated(standard[: self._replicates])
                particles = self._particles(learnt.at(standard), pool, width, random)
                run = self._filtered(particles, standard, progress, bar)
            found = outcome.Outcome(self.scenario, run, self._prior, learnt, self._read.held)
            del particles, run
            warner = Warner()
            warner.given.update(by_kind(self._notices).items())
            result = found.run_on(
                self._maps, pool, self._options["progress"], progress.folder, warner
            )
            if judges := self._read.judges:
                scores = [
                    score_of_forecast(result, j, self._setup, self._read.landscape) for j in judges
                ]
                result = outcome.with_scores(result, scores)
        stored = [*self._notices, *notices, *warnings_of(result.attrs)]
        return result.assign_attrs(stored_warnings(stored))

    def _particles(
        self, scores: np.ndarray, pool: Pool, width: int, random: np.random.Generator
    ) -> Particles:
        scenario, start = self.scenario, forecast_of(self.scenario)
        if start and start.notes["draws"].keys() & self._prior.keys:
            # Each set of values goes with animals that were forecast with much the same.
            rows = self._prior.nearest_rows(scores, random)
            scenario = scenario.with_values({"initial.from": start.taking(rows)})
        for each in self._witnesses:
            scenario = each.in_place_of_the_plan(scenario)
        table = self._prior.values(scores)
        scenario = scenario.with_values({"uncertain": None})
        numbers = np.arange(len(scores))
        return Particles(Members(scenario, table, numbers, warner=Warner(silent=True)), pool, width)

    def _learn(
        self, pool: Pool, progress: _Progress, random: np.random.Generator, bar: Any
    ) -> values.Learnt:
        if not self._prior.keys:
            return values.Learnt(self._prior.scores, np.zeros((self._replicates, 0)), True)
        witnesses, halts = self._witnesses, len(halts_of(self._witnesses))
        pooled = [values.pooling(each, self._setup.grid.shape) for each in witnesses]

        def summaries(records: Sequence[np.ndarray]) -> np.ndarray:
            return np.hstack([*map(values.summaries, records, pooled)])

        def simulate(at: int, scores: np.ndarray) -> np.ndarray:
            if saved := progress.load(f"round-{at}"):
                return saved["summaries"]
            bar.total = bar.n + 2 * halts
            own = np.random.default_rng([self.scenario.run.seed or 0, at])
            particles = self._particles(scores, pool, pool.width, own)
            made = summaries(made_up_records(particles, witnesses, at, bar.update))
            progress.save(f"round-{at}", {"summaries": made})
            return made

        real = summaries([each.seen[None] for each in witnesses])[0]
        trials = max(self._replicates, _FEWEST_TRIALS, 10 * len(self._prior.keys))
        learnt = values.learn(self._prior.scores, real, simulate, trials, random)
        if not learnt.has_settled:
            warn(
                "values-unsettled",
                "The uncertain values had not settled, so their ranges may be wrong. The model may "
                "not suit the records, or the true values may lie outside those in [uncertain].",
            )
        return learnt

    def _filtered(
        self, particles: Particles, standard: np.ndarray, progress: _Progress, bar: Any
    ) -> Filter:
        last, frames = halts_of(self._witnesses)[-1], particles.setup.timeline.frames
        run = Filter(
            particles, self._witnesses, self._blocks, standard, frames[frames < last], self._maps
        )
        if saved := progress.load("filter"):
            run.restore(saved)
        del saved
        bar.total, due = bar.n + len(run.times) - int(run.notes["steps"][0]), time.monotonic()
        wait = self.scenario.run.checkpoint_seconds
        while not run.finished:
            run.step()
            bar.update()
            if progress.folder and (time.monotonic() >= due + wait or run.finished):
                began = time.monotonic()
                progress.save("filter", run.arrays() | particles.arrays())
                due = time.monotonic()
                wait = wait and max(
                    wait, 20 * (due - began)
                )  # Saving takes 5% of the time at most.
        return run


def _covering(scenario: Scenario, last: float) -> Scenario:
    """With a run that goes on past the last record, if only by an instant."""
    run, start = scenario.run, forecast_of(scenario)
    end, began = run.start + run.duration, start.notes["began"] if start else run.start
    if run.start + last > end + max(end - began, 1):
        raise InputError(
            f"The records go on to {run.start + last:g}, but the run is from {began:g} to {end:g}. "
            "Set run.start and run.duration, so that it covers them."
        )
    if last > run.duration + outcome.INSTANT:
        warn(
            "run-lengthened",
            f"The run ends in {end:g}, so it is carried on to the last record, in "
            f"{run.start + last:g}. To forecast beyond that, raise run.duration.",
        )
    if last + outcome.INSTANT <= run.duration:
        return scenario
    return scenario.with_values({"run.duration": last + outcome.INSTANT})
