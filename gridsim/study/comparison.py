"""Runs side by side: a grid against its single square, or several plans."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridsim.analysis.intervals import with_shared_failures
from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.analysis.square import first_release, leaves_something_out, single_square
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, RunError, blame, option, warn
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.model.naming import Subject, noun, subject_of
from gridsim.results import model_of, open_result, scenario_in, variables
from gridsim.results.measures import Measure, choose_measure, choose_species, measure_in
from gridsim.results.outcomes import Fate, median_of_runs, return_in
from gridsim.results.reading import zones_in
from gridsim.scenario import Scenario, resolve
from gridsim.simulate import run_setup
from gridsim.study.options import Running, study
from gridsim.study.plans import by_name, replicates_of_forecasts, run_plans, with_same_luck
from gridsim.study.runner.dispatch import open_pool
from gridsim.wording import count, not_by, the, year

_SQUARE_FRAMES = 2001  # enough to draw each outbreak smoothly


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Displayed):
    """How one plan went for the species compared. Times are NaN if they have not come by the end.

    For an ensemble, times are medians, numbers are means, and the fate is the commonest. Runs
    that failed, in this plan or with the same luck in another, are left out.

    Attributes
    ----------
    name : str
        The plan's name in tables and figures.
    extinction_time, mean_extinction_time : float
        When the total, and the mean over open tiles, first fell below the threshold.
    zones : dict
        The extinction time in each named zone.
    fate : str
        "survived", "extinct", "extinct_then_returned" or "never_reached_threshold".
    at_end : dict
        Each species' final total.
    removed : dict
        The animals of each species taken by one-off removals, and by flows marked as removals.
    result : xarray.Dataset
        The run's result, with no frames of maps, or the ensemble.
    cost : float or None
        The cost in all, if the scenario has prices.
    return_time : float
        The first saved year in which the total was back after its extinction.
    """

    name: str
    extinction_time: float
    mean_extinction_time: float
    zones: dict[str, float]
    fate: str
    at_end: dict[str, float]
    removed: dict[str, float]
    result: xr.Dataset
    cost: float | None = None
    return_time: float = math.nan

    def _display(self) -> Display:
        rows = [
            [species, count(number), count(self.removed.get(species, 0))]
            for species, number in self.at_end.items()
        ]
        return Display(f"{self.name}: {self._in_words()}", ["", "at the end", "removed"], rows)

    def _in_words(self) -> str:
        end = year(self.result["time"][-1], 3)
        when = "" if math.isnan(self.extinction_time) else f" at {self.extinction_time:.2f}"
        back = "" if math.isnan(self.return_time) else f" by {year(self.return_time, 2)}"
        return {
            Fate.NEVER_REACHED_THRESHOLD: f"had not reached the threshold by year {end}",
            Fate.SURVIVED: f"survived to year {end}",
            Fate.EXTINCT: f"extinct{when}",
            Fate.EXTINCT_THEN_RETURNED: f"lost{when}, but came back{back}",
        }[Fate[self.fate.upper()]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Plans side by side.

    Attributes
    ----------
    outcomes : list of Outcome
        In the order given. Against a single square, the grid's and then the square's.
    against_square : bool
        Whether one scenario was set against its single square.
    origin : float
        The year from which times count: the first release against a single square, and else 0.
    zone : str or None
        The zone that was asked about.
    measure : str or None
        The variable that was asked about. With None, it is the species' total.
    table : pandas.DataFrame
        A row for each outcome and plan, with its `value` and its `difference` from the first
        plan's. With replicates these are means, and `lower`, `upper`, `difference_lower` and
        `difference_upper` give their 95% intervals. An event that has not come by the end is
        infinite.
    """

    species: str
    outcomes: list[Outcome]
    against_square: bool
    origin: float
    zone: str | None = None
    measure: str | None = None

    @cached_property
    def table(self) -> pd.DataFrame:
        return self._table.as_frame()

    @cached_property
    def _table(self) -> OutcomeTable:
        results = {each.name: each.result for each in self.outcomes}
        first = self.outcomes[0].result
        focus = measure_in(first, self.species, self.zone, self.measure, "total")
        return OutcomeTable(results, focus)

    @property
    def _who(self) -> Subject:
        return subject_of(model_of(self.outcomes[0].result), self.species)

    def _display(self) -> Display:
        rows = [
            [each.name, each._in_words(), count(each.at_end[self.species])]
            for each in self.outcomes
        ]
        who = self._who.words
        headline = f"{who} in {' and '.join(each.name for each in self.outcomes)}"
        if not self.against_square:
            return Display(headline, *self._table.as_rows())
        return Display(headline, ["run", who, "at the end"], rows)

    def _square_table(self) -> tuple[list[str], list[list[str]], list[str]]:
        """The header, the rows and any notes, of a grid against its single square."""
        name, outcomes = self.species, self.outcomes
        culled = [n for n in outcomes[0].removed if any(each.removed[n] for each in outcomes)]
        zones = list(outcomes[0].zones)
        model = model_of(outcomes[0].result)
        header = ["", "on the whole map", "in the average tile", *(f"in {the(z)}" for z in zones)]
        header += ["left at the end", *(f"{noun(model, each)} removed" for each in culled)]
        rows, notes = [], []
        for each in outcomes:
            end = not_by(float(each.result["time"][-1]))
            times = [each.extinction_time, each.mean_extinction_time, *each.zones.values()]
            row = [each.name, *(end if math.isnan(time) else f"{time:.3f}" for time in times)]
            row += [""] * (len(zones) - len(each.zones))
            rows.append([*row, count(each.at_end[name]), *(count(each.removed[n]) for n in culled)])
            if each.fate not in (Fate.SURVIVED.word, Fate.EXTINCT.word):
                notes.append(f"{each.name}: {self._who.words} {each._in_words()}.")
        if zones:
            grid = outcomes[0].result
            fates = grid[variables.ZONE_FATE.of(name)].values
            returns = return_in(grid, name, variables.ZONE_EXTINCTION_TIME).values - self.origin
            for at, (fate, back) in enumerate(zip(fates, returns, strict=True), 3):
                if fate == Fate.NEVER_REACHED_THRESHOLD:
                    rows[0][at] = "not there"
                elif not math.isnan(back):
                    rows[0][at] += f", but back by {year(back, 2)}"
        return header, rows, notes


@study
def compare(
    *scenarios: ScenarioSource,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    replicates: int | None = None,
    **options: Unpack[Running],
) -> Comparison:
    """Set a scenario's grid against its single square, or several scenarios against each other.

    Parameters
    ----------
    *scenarios : str, Path, Dataset or Scenario
        One or more. Stochastic ones that name no seed share one, so that they meet the same luck.
    species : str, optional
        By default "red", or else the model's first. It may be "infected".
    zone : str, optional
        A named zone to ask about first, in place of the whole map.
    measure : str, optional
        The outcome to put first: "total" (the default), "extinction_time", "arrival_time",
        "extinction_probability", "absence_probability", "arrival_probability", "removed", "cost",
        or a variable's name.
    replicates : int, optional
        Make this many stochastic runs of each plan, with the same seeds. Each outcome, and each
        difference from the first plan, then has an interval.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import gridsim
    >>> grid, square = gridsim.compare("grid-11x11").outcomes
    >>> grid.extinction_time > square.extinction_time
    True
    """
    if not scenarios:
        raise InputError("Give at least one scenario to compare.")
    loaded = [load_scenario(each, options["set"]) for each in scenarios]
    if replicates is None and len(loaded) > 1:
        replicates = max(map(_replicates_in, scenarios)) or replicates_of_forecasts(loaded)
    if replicates is None and (options["scheduler"] or options["client"]):
        raise InputError(f"A cluster is used only for {option('replicates')}. Give that too.")
    if len(loaded) == 1:
        if (zone, measure, replicates) != (None, None, None):
            raise InputError(
                f"{option('zone')}, {option('measure')} and {option('replicates')} are for two or "
                "more plans. Give another, or use sweep for one."
            )
        return _against_square(loaded[0], species, options["progress"])
    plans = with_same_luck(by_name(loaded), replicates)
    focus = focus_of(plans, species, zone, measure, replicates)
    with open_pool(options) as pool:
        found = comparison_of(run_plans(plans, replicates, pool, options["progress"]), focus)
    for message in found._table.cautions():
        warn("unlike-plans", message)
    return found


def _replicates_in(source: ScenarioSource) -> int:
    """An ensemble stands for as many runs as it has, and not for its first."""
    if isinstance(source, xr.Dataset):
        return source.sizes.get("replicate", 0)
    if isinstance(source, Scenario) or Path(source).suffix.lower() != ".nc":
        return 0
    with open_result(source) as result:
        return result.sizes.get("replicate", 0)


def focus_of(
    plans: Mapping[str, Scenario],
    species: str | None,
    zone: str | None,
    measure: str | None,
    replicates: int | None,
) -> Measure:
    """It must make sense for every plan."""
    found = []
    for name, plan in plans.items():
        with blame(name if len(plans) > 1 else None):
            found.append(choose_measure(plan.model, plan.zones, species, zone, measure, "total"))
        if found[0].variable.subject == "species":
            species = found[0].subject
    if found[0].form == "chance" and replicates is None:
        raise InputError(f"A probability needs an ensemble. Give {option('replicates', 100)}.")
    return found[0]


def comparison_of(results: Mapping[str, xr.Dataset], focus: Measure) -> Comparison:
    focus.require_in([name for each in results.values() for name in each.data_vars])
    is_of_species = focus.variable.subject == "species"
    species = choose_species(focus.model, focus.subject if is_of_species else None)
    outcomes = [
        replace(_outcome(name, counted, species, 0.0), result=results[name])
        for name, counted in with_shared_failures(results).items()
    ]
    return Comparison(species, outcomes, False, 0.0, focus.zone, focus.name)


def _against_square(scenario: Scenario, species: str | None, progress: bool | None) -> Comparison:
    grid = resolve(scenario)
    species, (origin, _) = choose_species(grid.model, species), first_release(grid)
    if species not in grid.model.species:
        raise InputError(
            "A grid is set against its square by the mean tile of a species. Name one."
        )
    square = resolve(single_square(grid))
    if leaves_something_out(grid):
        warn(
            "square-leaves-out",
            "The single square leaves out the changes and removals that depend on the map.",
        )
    setups = {
        f"{grid.grid.rows} x {grid.grid.cols} grid": grid,
        square.title: square.saved_at(np.linspace(0, square.run.duration, _SQUARE_FRAMES)),
    }
    outcomes = [
        _outcome(name, run_setup(setup, progress=progress, maps=False), species, origin)
        for name, setup in setups.items()
    ]
    return Comparison(species, outcomes, True, origin)


def _outcome(name: str, result: xr.Dataset, species: str, origin: float) -> Outcome:
    model, failed = model_of(result), result.get(variables.FAILED.name, xr.DataArray(0)) > 0

    def typical(times: xr.DataArray) -> np.ndarray:
        return (
            median_of_runs(times, failed) if "replicate" in times.dims else times
        ).values - origin

    def when(event: variables.Variable) -> np.ndarray:
        if event.of(species) not in result:  # The infected have no mean tile.
            return np.array(np.nan)
        return typical(result[event.of(species)])

    def mean(variable: variables.Variable, subject: str) -> float:
        series = result.get(variable.of(subject))
        return 0.0 if series is None else float(series.isel(time=-1).where(~failed).mean())

    zones = zones_in(result)
    zone_times = when(variables.ZONE_EXTINCTION_TIME).tolist() if zones else []
    if failed.all():
        raise RunError(
            f"No run finished both with {name} and with the other plans. See the warnings."
        )
    fates = Counter(result[variables.FATE.of(species)].values[~failed.values].tolist())
    return Outcome(
        name=name,
        extinction_time=float(when(variables.EXTINCTION_TIME)),
        mean_extinction_time=float(when(variables.MEAN_EXTINCTION_TIME)),
        zones=dict(zip(zones, zone_times, strict=True)),
        fate=Fate(int(fates.most_common()[0][0])).word,
        at_end={each: mean(variables.TOTAL, each) for each in {**model.species, species: None}},
        removed={each: mean(variables.ALL_REMOVED, each) for each in model.species},
        result=result,
        cost=mean(variables.COST, "") if scenario_in(result).prices else None,
        return_time=float(typical(return_in(result, species, variables.EXTINCTION_TIME))),
    )
