"""Whether a scenario's answers hang on its tile size, or on using the equations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridsim.analysis.wording import count
from gridsim.display import Display, Displayed
from gridsim.errors import collecting_warnings, warn
from gridsim.results import variables
from gridsim.scenario import Scenario, Setup, resolve, with_seed
from gridsim.scenario.halving import on_half_tiles
from gridsim.scenario.resolve import new_seed
from gridsim.simulate import run_setup
from gridsim.study.sweep import sweep

REPLICATES = 20
# Outcomes differ if they are this far apart: as a share of the most animals, or of the run.
_NUMBERS_APART, _TIMES_APART = 0.1, 0.15
_GONE = "gone in year"
_MIDDLE = 0.1, 0.5, 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Displayed):
    """A scenario's main outcomes, as it is and in other ways.

    Attributes
    ----------
    outcomes : dict
        For each way of running it, the value of each outcome: an array with one for each
        replicate. A species that lasts has an extinction year of infinity.
    differing : list of str
        The outcomes whose medians are far apart between the ways.
    """

    outcomes: dict[str, dict[str, np.ndarray]]
    differing: list[str]

    def _display(self) -> Display:
        names = next(iter(self.outcomes.values()))
        rows = [
            [name, *(_shown(name, each[name]) for each in self.outcomes.values())]
            + ["differs" if name in self.differing else ""]
            for name in names
        ]
        headline = f"{len(self.differing)} of {len(rows)} outcomes differ"
        return Display(headline, ["", *self.outcomes, ""], rows)


def _shown(name: str, values: np.ndarray) -> str:
    def one(value: float) -> str:
        if not name.endswith(_GONE):
            return count(value)
        return "never" if np.isinf(value) else f"{value:.1f}"

    low, median, high = (one(each) for each in np.quantile(values, _MIDDLE, method="nearest"))
    return median if low == high else f"{median} ({low} to {high})"


def robustness(scenario: Scenario, progress: bool | None) -> Robustness:
    """A scenario that leaves anything to chance is an ensemble in each way."""
    scenario = with_seed(scenario, new_seed()).with_values({"run.stop_at_extinction": None})
    outcomes = {}
    with collecting_warnings() as already_given:
        setup = resolve(scenario)
    halved = on_half_tiles(scenario, setup) if setup.grid.tile_size else None
    if halved is None:
        warn("The tiles have no size, so they cannot be halved. Set landscape.resolution.")
    ways = {"as given": scenario, "half the tile size": halved}
    other = not scenario.run.stochastic
    settings = {"run.stochastic": other, "run.method": None, "run.step": None, "run.leaping": None}
    if not other and scenario.dispersal:
        settings["dispersal.jumps"] = None
    ways["whole animals" if other else "the equations"] = scenario.with_values(settings)
    for way, each in ways.items():
        if each is not None:
            with collecting_warnings() as messages:
                outcomes[way] = dict(_outcomes(_run(each, progress), setup))
            for message in messages:
                if message not in already_given:
                    warn(f"Run {'with ' * (way != 'as given')}{way}: {message}")
    return Robustness(outcomes, list(_differing(outcomes, setup)))


def _run(scenario: Scenario, progress: bool | None) -> xr.Dataset:
    brief = scenario.with_values({"run.save_every": scenario.run.duration})
    if scenario._needs_a_seed:
        study = sweep(brief, replicates=REPLICATES, progress=progress)
        return study.isel(replicate=study[variables.FAILED.name].values == 0)
    return run_setup(resolve(brief), progress=progress, maps=False)


def _outcomes(result: xr.Dataset, setup: Setup) -> Iterator[tuple[str, np.ndarray]]:
    whole = variables.TOTAL, variables.EXTINCTION_TIME
    in_zone = variables.ZONE_TOTAL, variables.ZONE_EXTINCTION_TIME
    places = [("", result, whole)]
    places += [(f" in {zone}", result.sel(zone=zone), in_zone) for zone in setup.zones]
    for place, part, (total, extinction) in places:
        for species in setup.model.species:
            final = part[total.of(species)].isel(time=-1)
            yield f"{species}{place} at the end", final.values.ravel()
            # One that came back for good, as an invader may, is not gone.
            is_gone = final < setup.extinction.threshold
            times = part[extinction.of(species)].where(is_gone).fillna(np.inf)
            yield f"{species}{place} {_GONE}", times.values.ravel()


def _differing(outcomes: dict[str, dict[str, np.ndarray]], setup: Setup) -> Iterator[str]:
    run = setup.run
    for name in next(iter(outcomes.values())):
        medians = np.array(
            [np.quantile(each[name], 0.5, method="nearest") for each in outcomes.values()]
        )
        if name.endswith(_GONE):
            apart = np.ptp(np.minimum(medians, run.start + run.duration))
            is_far = apart > _TIMES_APART * run.duration
        else:
            is_far = np.ptp(medians) > max(_NUMBERS_APART * medians.max(), 1)
        if is_far:
            yield name
