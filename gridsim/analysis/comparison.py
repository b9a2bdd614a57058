"""Runs side by side: a grid against its single square, or several plans."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridsim.analysis.species import choose_species
from gridsim.analysis.square import first_release, single_square
from gridsim.errors import InputError, warn
from gridsim.results.reading import FATES
from gridsim.scenario import Setup, resolve
from gridsim.simulate import ScenarioSource, load_scenario, run_setup, with_seed

_SQUARE_FRAMES = 2001  # enough to draw each outbreak smoothly


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one run went for the species compared. Times are NaN if they never come."""

    name: str
    extinction_time: float  # of the total
    mean_extinction_time: float  # of the mean over open tiles
    zones: dict[str, float]  # the extinction time in each named zone
    fate: str
    at_end: dict[str, float]  # by species
    removed: dict[str, float]  # by species: one-off removals, and flows marked as removals
    result: xr.Dataset  # with no frames of maps


@dataclass(frozen=True, eq=False)
class Comparison:
    """Against a single square, the outcomes are the grid's and then the square's.

    Their times count from `origin`: the first release in that case, and 0 otherwise.
    """

    species: str
    outcomes: list[Outcome]
    against_square: bool
    origin: float


def compare(
    *scenarios: ScenarioSource,
    species: str | None = None,
    set: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Given one scenario, set its grid against the single square. Given several, each other.

    Stochastic scenarios that name no seed share one, so that they meet the same luck.
    """
    if not scenarios:
        raise InputError("Give at least one scenario to compare.")
    loaded = [load_scenario(each, set) for each in scenarios]
    setups = [resolve(loaded[0])]
    setups += [resolve(with_seed(each, setups[0].run.seed)) for each in loaded[1:]]
    species = choose_species(setups[0].model, species)
    for setup in setups:
        choose_species(setup.model, species)
    names, origin = [setup.title for setup in setups], 0.0
    if len(setups) == 1:
        origin = first_release(setups[0])[0]
        square = resolve(single_square(setups[0]))
        if len([*square.changes, *square.removals]) < len(
            [*setups[0].changes, *setups[0].removals]
        ):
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
        setup = replace(
            setup, run=setup.run.model_copy(update={"tally": [*setup.tallies, *removals]})
        )
    result = run_setup(setup, progress=progress, maps=False)
    end = result.isel(time=-1)
    removed = {each: float(end[f"{each}_removed"]) for each in model.species}
    for flow, victim in removals.items():
        removed[victim] += float(end.get(f"{flow}_tally", 0))
    return Outcome(
        name=name,
        extinction_time=float(result[f"{species}_extinction_time"]) - origin,
        mean_extinction_time=float(result[f"{species}_mean_extinction_time"]) - origin,
        zones={
            zone: float(result[f"{species}_zone_extinction_time"].sel(zone=zone)) - origin
            for zone in setup.zones
        },
        fate=FATES[int(result[f"{species}_fate"])],
        at_end={each: float(end[f"{each}_total"]) for each in model.species},
        removed=removed,
        result=result,
    )


def _can_act(setup: Setup, flow: str) -> bool:
    """False only for a flow whose rate is a parameter that stays 0. Tallies cost a compilation."""
    rate = (setup.model.flows[flow].per_capita or "").strip()
    value = setup.base.values.get(rate)
    idle = isinstance(value, float) and value == 0
    return not idle or any(rate in change.values for change in setup.changes)
