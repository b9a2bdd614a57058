"""Whether a scenario's answers hang on its tile size, or on using the equations."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gridsim.analysis.wording import count, not_by, year
from gridsim.display import Display, Displayed
from gridsim.errors import collecting_warnings, warn
from gridsim.results import variables
from gridsim.results.outcomes import Fate, is_absent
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
    in_place_of_year : dict
        By way and outcome: what to say of the runs that have no extinction year.
    """

    outcomes: dict[str, dict[str, np.ndarray]]
    differing: list[str]
    in_place_of_year: dict[tuple[str, str], str] = field(default_factory=dict)

    def _display(self) -> Display:
        names, differing = next(iter(self.outcomes.values())), set(self.differing)
        rows = [
            [name, *(self._shown(way, name) for way in self.outcomes)]
            + ["differs" if name in differing else ""]
            for name in names
        ]
        headline = f"{len(self.differing)} of {len(rows)} outcomes differ"
        return Display(headline, ["", *self.outcomes, ""], rows)

    def _shown(self, way: str, name: str) -> str:
        def one(value: float) -> str:
            if np.isinf(value):
                return self.in_place_of_year.get((way, name), "not by the end")
            return f"{value:.1f}" if name.endswith(_GONE) else count(value)

        middle = np.quantile(self.outcomes[way][name], _MIDDLE, method="inverted_cdf")
        low, median, high = map(one, middle)
        return median if low == high else f"{median} ({low} to {high})"


def robustness(scenario: Scenario, progress: bool | None) -> Robustness:
    """A scenario that leaves anything to chance is an ensemble in each way."""
    scenario = with_seed(scenario, new_seed()).with_values({"run.stop_at_extinction": None})
    outcomes: dict[str, dict[str, np.ndarray]] = {}
    words: dict[tuple[str, str], str] = {}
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
                found = list(_outcomes(_run(each, progress), setup))
            outcomes[way] = {name: values for name, values, _ in found}
            words |= {(way, name): text for name, _, text in found if text}
            for message in messages:
                if message not in already_given:
                    warn(f"Run {'with ' * (way != 'as given')}{way}: {message}")
    return Robustness(outcomes, list(_differing(outcomes, setup)), words)


def _run(scenario: Scenario, progress: bool | None) -> xr.Dataset:
    brief = scenario.with_values({"run.save_every": scenario.run.duration})
    if scenario._needs_a_seed:
        study = sweep(brief, replicates=REPLICATES, progress=progress)
        return study.isel(replicate=study[variables.FAILED.name].values == 0)
    return run_setup(resolve(brief), progress=progress, maps=False)


def _outcomes(result: xr.Dataset, setup: Setup) -> Iterator[tuple[str, np.ndarray, str]]:
    """Each one's name, its value in each run, and what to say in place of a year."""

    def by_place(name: str, whole: variables.Variable, zonal: variables.Variable) -> np.ndarray:
        parts = [result[each.of(name)] for each in [whole, zonal][: 1 + bool(setup.zones)]]
        parts = [each.isel(time=-1, missing_dims="ignore") for each in parts]
        runs = result.sizes.get("replicate", 1)
        return np.hstack([each.values.reshape(runs, -1) for each in parts]).T

    kinds = (
        (variables.TOTAL, variables.ZONE_TOTAL),
        (variables.EXTINCTION_TIME, variables.ZONE_EXTINCTION_TIME),
        (variables.FATE, variables.ZONE_FATE),
    )
    read = {name: [by_place(name, *each) for each in kinds] for name in setup.model.species}
    end = float(result["time"][-1])
    for at, place in enumerate(["", *(f" in {zone}" for zone in setup.zones)]):
        for species, arrays in read.items():
            final, lost, fates = (each[at] for each in arrays)
            yield f"{species}{place} at the end", final, ""
            # One that came back for good, as an invader may, is not gone.
            is_gone = is_absent(final, setup.extinction.threshold) & ~np.isnan(lost)
            words = _in_place_of_year(fates[~is_gone], lost[~is_gone], end)
            yield f"{species}{place} {_GONE}", np.where(is_gone, lost, np.inf), words


def _in_place_of_year(fates: np.ndarray, lost: np.ndarray, end: float) -> str:
    if 2 * (fates == Fate.EXTINCT_THEN_RETURNED).sum() > fates.size:
        when = np.nanquantile(lost, 0.5, method="inverted_cdf")
        return f"lost in {year(when)} but back by {year(end)}"
    return (
        "not there"
        if 2 * (fates == Fate.NEVER_REACHED_THRESHOLD).sum() > fates.size
        else not_by(end)
    )


def _differing(outcomes: dict[str, dict[str, np.ndarray]], setup: Setup) -> Iterator[str]:
    run = setup.run
    for name in next(iter(outcomes.values())):
        medians = np.array(
            [np.quantile(each[name], 0.5, method="inverted_cdf") for each in outcomes.values()]
        )
        if name.endswith(_GONE):
            apart = np.ptp(np.minimum(medians, run.start + run.duration))
            is_far = apart > _TIMES_APART * run.duration
        else:
            is_far = np.ptp(medians) > max(_NUMBERS_APART * medians.max(), 1)
        if is_far:
            yield name
