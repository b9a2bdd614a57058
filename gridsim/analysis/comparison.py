"""Runs side by side: a grid against its single square, or several plans."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridsim.analysis.species import choose_species
from gridsim.analysis.square import first_release, leaves_something_out, single_square
from gridsim.analysis.summary import count
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, warn
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.results import variables
from gridsim.results.outcomes import Fate
from gridsim.scenario import Setup, resolve, with_seed
from gridsim.scenario.resolve import new_seed
from gridsim.simulate import run_setup

_SQUARE_FRAMES = 2001  # enough to draw each outbreak smoothly


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Displayed):
    """How one run went for the species compared. Times are NaN if they never come.

    Attributes
    ----------
    name : str
        The run's name in tables and figures.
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
        The run's result, with no frames of maps.
    """

    name: str
    extinction_time: float
    mean_extinction_time: float
    zones: dict[str, float]
    fate: str
    at_end: dict[str, float]
    removed: dict[str, float]
    result: xr.Dataset

    def _display(self) -> Display:
        rows = [
            [species, count(number), count(self.removed[species])]
            for species, number in self.at_end.items()
        ]
        return Display(f"{self.name}: {self._in_words()}", ["", "at the end", "removed"], rows)

    def _in_words(self) -> str:
        when = "" if math.isnan(self.extinction_time) else f" at {self.extinction_time:.2f}"
        return self.fate.replace("_", " ").replace("extinct", f"extinct{when}")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Runs side by side.

    Attributes
    ----------
    species : str
        Whose extinction is compared.
    outcomes : list of Outcome
        In the order given. Against a single square, the grid's and then the square's.
    against_square : bool
        Whether one scenario was set against its single square.
    origin : float
        The year from which times count: the first release against a single square, and else 0.
    """

    species: str
    outcomes: list[Outcome]
    against_square: bool
    origin: float

    def _display(self) -> Display:
        rows = [
            [each.name, each._in_words(), count(each.at_end[self.species])]
            for each in self.outcomes
        ]
        headline = f"{self.species} in {' and '.join(each.name for each in self.outcomes)}"
        return Display(headline, ["run", self.species, "at the end"], rows)


def compare(
    *scenarios: ScenarioSource,
    species: str | None = None,
    set: Settings = None,
    progress: bool | None = None,
) -> Comparison:
    """Set a scenario's grid against its single square, or several scenarios against each other.

    Parameters
    ----------
    *scenarios : str, Path, Dataset or Scenario
        One or more. Stochastic ones that name no seed share one, so that they meet the same luck.
    species : str, optional
        By default "red", or else the model's first.
    set : dict, optional
        Keys to change in every scenario, as in {"run.duration": 50}.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.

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
    loaded = [load_scenario(each, set) for each in scenarios]
    seed = next((each.run.seed for each in loaded if each.run.seed is not None), new_seed())
    setups = [resolve(with_seed(each, seed if each._needs_a_seed else None)) for each in loaded]
    species = choose_species(setups[0].model, species)
    for setup in setups:
        choose_species(setup.model, species)
    names, origin = [setup.title for setup in setups], 0.0
    if len(setups) == 1:
        origin = first_release(setups[0])[0]
        square = resolve(single_square(setups[0]))
        if leaves_something_out(setups[0]):
            warn("The single square leaves out the changes and removals that depend on the map.")
        setups.append(square.saved_at(np.linspace(0, square.run.duration, _SQUARE_FRAMES)))
        names = [f"{setups[0].grid.rows} x {setups[0].grid.cols} grid", setups[1].title]
    elif len({*names}) < len(names):
        stems = [each._file.stem if each._file else each.name for each in loaded]
        names = [f"{s} ({at})" if stems.count(s) > 1 else s for at, s in enumerate(stems, 1)]
    outcomes = [
        _outcome(name, setup, species, origin, progress)
        for name, setup in zip(names, setups, strict=True)
    ]
    return Comparison(species, outcomes, len(scenarios) == 1, origin)


def _outcome(
    name: str, setup: Setup, species: str, origin: float, progress: bool | None
) -> Outcome:
    model = setup.model
    removals = {
        transfer.flow: model.species_of[transfer.source]
        for transfer in model.transfers
        if transfer.source and model.flows[transfer.flow].removal
    }
    if any(_can_act(setup, flow) for flow in removals):
        setup = setup.with_run(tally=[*setup.tallies, *removals])
    result = run_setup(setup, progress=progress, maps=False)
    end = result.isel(time=-1)
    removed = {each: float(end[variables.REMOVED.of(each)]) for each in model.species}
    for flow, victim in removals.items():
        removed[victim] += float(end.get(variables.TALLY.of(flow), 0))
    zone_times = np.asarray(result.get(variables.ZONE_EXTINCTION_TIME.of(species), []))
    return Outcome(
        name=name,
        extinction_time=float(result[variables.EXTINCTION_TIME.of(species)]) - origin,
        mean_extinction_time=float(result[variables.MEAN_EXTINCTION_TIME.of(species)]) - origin,
        zones={z: float(time) - origin for z, time in zip(setup.zones, zone_times, strict=True)},
        fate=Fate(int(result[variables.FATE.of(species)])).word,
        at_end={each: float(end[variables.TOTAL.of(each)]) for each in model.species},
        removed=removed,
        result=result,
    )


def _can_act(setup: Setup, flow: str) -> bool:
    """False only for a flow whose rate is a parameter that stays 0. Tallies cost a compilation."""
    rate = (setup.model.flows[flow].per_capita or "").strip()
    value = setup.base.values.get(rate)
    idle = isinstance(value, float) and value == 0
    return not idle or any(rate in change.values for change in setup.changes)
