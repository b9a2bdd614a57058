"""Whether a scenario's answers hang on its tile size, or on using the equations."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, collecting_warnings, give, warn
from gridsim.landscape.readers.cf import FOLLOW, UNTIL
from gridsim.model.naming import noun
from gridsim.results import variables
from gridsim.results.outcomes import Fate, is_absent
from gridsim.results.reading import unused_species
from gridsim.scenario import Scenario, Setup, resolve, with_seed
from gridsim.scenario.actions.barrier import EAST, SOUTH
from gridsim.scenario.actions.by_animal import DEFAULT, as_table, by_compartment
from gridsim.scenario.conditions import LAND, Field, Starting
from gridsim.scenario.draws import rows_to_draw_from
from gridsim.scenario.resolve import new_seed
from gridsim.scenario.scenario import needs_a_seed, origin_of, path_of
from gridsim.schema import Keys
from gridsim.simulate import run_setup
from gridsim.study.sweep import sweep
from gridsim.wording import count, not_by, the, year

REPLICATES = 20
# Outcomes differ if they are this far apart: as a share of the most animals, or of the run.
_NUMBERS_APART, _TIMES_APART = 0.1, 0.15
_MIDDLE = 0.1, 0.5, 0.9
_ADVICE = {
    "half the tile size": "some differ: use smaller tiles, or a neighbourhood.",
    "whole animals": "some differ: trust those, and set run.stochastic = true.",
    "the equations": "some differ: trust the whole animals, as you have them.",
}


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
    _labels: dict[str, str] = field(default_factory=dict)
    _verdicts: list[str] = field(default_factory=list)

    def _display(self) -> Display:
        names, differing = next(iter(self.outcomes.values())), set(self.differing)
        rows = [
            [self._labels.get(name, name), *(self._shown(way, name) for way in self.outcomes)]
            + ["differs" if name in differing else ""]
            for name in names
        ]
        headline = " ".join(
            [f"{len(self.differing)} of {len(rows)} outcomes differ.", *self._verdicts]
        )
        return Display(headline, ["", *self.outcomes, ""], rows)

    def _shown(self, way: str, name: str) -> str:
        def one(value: float) -> str:
            if (way, name) not in self.in_place_of_year:
                return count(value)
            return self.in_place_of_year[way, name] if np.isinf(value) else f"{value:.1f}"

        middle = np.quantile(self.outcomes[way][name], _MIDDLE, method="inverted_cdf")
        low, median, high = map(one, middle)
        if low != high and np.isinf(middle[-1]):
            return f"{median} (from {low})"
        return median if low == high else f"{median} ({low} to {high})"


def robustness(scenario: Scenario, progress: bool | None) -> Robustness:
    """A scenario that leaves anything to chance is an ensemble in each way."""
    scenario = with_seed(scenario, new_seed()).with_values({"run.stop_at_extinction": None})
    outcomes: dict[str, dict[str, np.ndarray]] = {}
    words: dict[tuple[str, str], str] = {}
    with collecting_warnings() as already_given:
        setup = resolve(scenario)
    halved = on_half_tiles(scenario, setup) if setup.grid.tile_size else None
    if halved is None and setup.open_tiles > 1:
        warn(
            "cannot-halve",
            "The tiles have no size, so they cannot be halved. Set landscape.resolution.",
        )
    ways = {"as given": scenario, "half the tile size": halved}
    other = not scenario.run.stochastic
    settings = {"run.stochastic": other, "run.method": None, "run.step": None, "run.leaping": None}
    if not other and scenario.dispersal:
        settings["dispersal.jumps"] = None
    ways["whole animals" if other else "the equations"] = scenario.with_values(settings)
    for way, each in ways.items():
        if each is not None:
            with collecting_warnings() as messages:
                result = _run(each, progress)
            if way == "as given":
                species = [
                    name for name in setup.model.species if name not in unused_species(result)
                ]
            found = list(_outcomes(result, setup, species))
            outcomes[way] = {name: values for name, values, _ in found}
            words |= {(way, name): text for name, _, text in found if text}
            how = f"Run {'with ' * (way != 'as given')}{way}"
            news = [each for each in messages if each not in already_given]
            if way == "the equations":  # Its remedy is whole animals, which the scenario has.
                news = [each for each in news if each.code != "grown-from-a-fraction"]
            give(each.reworded(f"{how}: {each}") for each in news)
    years, (given, *others) = {name for _, name in words}, outcomes
    verdicts = []
    for way in others:
        differs = any(_differing({each: outcomes[each] for each in (given, way)}, years, setup))
        change = _ADVICE[way] if differs else "they are much the same."
        verdicts.append(f"With {way}, {change}")
    differing = list(_differing(outcomes, years, setup))
    return Robustness(outcomes, differing, words, dict(_labels(setup, species)), verdicts)


def _labels(setup: Setup, species: list[str]) -> Iterator[tuple[str, str]]:
    """Each outcome's name, which programs use, and its words for people."""
    for zone in (None, *setup.zones):
        place, words = ("", "") if zone is None else (f" in {zone}", f" in {the(zone)}")
        for name in species:
            who = noun(setup.model, name)
            yield f"{name}{place} at the end", f"{who}{words} at the end"
            yield f"{name}{place} gone in year", f"year {who}{words} are gone"


def _run(scenario: Scenario, progress: bool | None) -> xr.Dataset:
    brief = scenario.with_values({"run.save_every": scenario.run.duration})
    if needs_a_seed(scenario):
        study = sweep(brief, replicates=REPLICATES, progress=progress)
        return study.isel(replicate=study[variables.FAILED.name].values == 0)
    return run_setup(resolve(brief), progress=progress, maps=False)


def _outcomes(
    result: xr.Dataset, setup: Setup, names: list[str]
) -> Iterator[tuple[str, np.ndarray, str]]:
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
    read = {name: [by_place(name, *each) for each in kinds] for name in names}
    end = float(result["time"][-1])
    for at, place in enumerate(["", *(f" in {zone}" for zone in setup.zones)]):
        for species, arrays in read.items():
            final, lost, fates = (each[at] for each in arrays)
            yield f"{species}{place} at the end", final, ""
            # One that came back for good, as an invader may, is not gone.
            is_gone = is_absent(final, setup.extinction.threshold) & ~np.isnan(lost)
            words = _in_place_of_year(fates[~is_gone], lost[~is_gone], end)
            yield f"{species}{place} gone in year", np.where(is_gone, lost, np.inf), words


def _in_place_of_year(fates: np.ndarray, lost: np.ndarray, end: float) -> str:
    if 2 * (fates == Fate.EXTINCT_THEN_RETURNED).sum() > fates.size:
        when = np.nanquantile(lost, 0.5, method="inverted_cdf")
        return f"lost in {year(when)} but back by {year(end)}"
    return (
        "not there"
        if 2 * (fates == Fate.NEVER_REACHED_THRESHOLD).sum() > fates.size
        else not_by(end)
    )


def _differing(
    outcomes: dict[str, dict[str, np.ndarray]], years: set[str], setup: Setup
) -> Iterator[str]:
    run = setup.run
    for name in next(iter(outcomes.values())):
        medians = np.array(
            [np.quantile(each[name], 0.5, method="inverted_cdf") for each in outcomes.values()]
        )
        if name in years:
            apart = np.ptp(np.minimum(medians, run.start + run.duration))
            is_far = apart > _TIMES_APART * run.duration
        else:
            is_far = np.ptp(medians) > max(_NUMBERS_APART * medians.max(), 1)
        if is_far:
            yield name


def on_half_tiles(scenario: Scenario, setup: Setup) -> Scenario:
    """Each tile becomes four, with the same woodland, animals and diffusivity."""
    grid, model = setup.grid, setup.model
    keys: Keys = _with_split_maps(setup.provenance.resolved, setup)
    for name in ("drawn", "forecast", "following"):
        keys.pop(name, None)
    declared = model.model_dump(by_alias=True, exclude_defaults=True)
    keys["model"] = {"reference_area_km2": grid.tile_area_km2} | declared
    keys["landscape"] = {"shape": [2 * grid.rows, 2 * grid.cols], "resolution": grid.step / 2}
    for name in ("cover", "habitat"):
        keys["landscape"][name] = _split(setup.base.values[name])
    for name, each in setup.base.following.items():
        if each.kept is None:
            raise InputError(f"{name}: its frames are too large to halve. Crop the landscape.")
        time = xr.Variable(
            "time", setup.run.start + each.times, {UNTIL: setup.run.start + setup.end}
        )
        frames = xr.DataArray(_split(each.kept), {"time": time}, ("time", "y", "x"))
        keys["landscape" if name in LAND else "parameters"][name] = {"data": frames, "time": FOLLOW}
    keys["initial"] = {
        name: value
        if isinstance(value, str) and value in model.parameters
        else _quartered(value, setup)
        for name, value in setup.initial.items()
    }
    if start := setup.start:
        own = {name: each for name, each in keys["initial"].items() if name in scenario.initial}
        keys["initial"] = own | {"from": start.on_half_tiles()}
    for entry, (release, _) in zip(keys["release"], setup.releases, strict=True):
        if release.zone is None:
            row, col = entry.pop("row"), entry.pop("col")
            entry["zone"] = np.zeros(keys["landscape"]["shape"], bool)
            entry["zone"][2 * row : 2 * row + 2, 2 * col : 2 * col + 2] = True
    for entry in keys["removal"]:
        if "to" in entry:
            entry["to"] = {axis: 2 * index for axis, index in entry["to"].items()}
    for entry in keys["barrier"]:
        entry["links"][:, ::2] &= ~EAST
        entry["links"][::2] &= ~SOUTH
    corner = grid.bounds[:2]  # The new tiles have theirs at 0, 0.
    for entry in keys.get("link", ()):
        entry["between"] = np.subtract(entry["between"], corner).tolist()
        entry["rate"] = {name: 4 * rate for name, rate in entry["rate"].items()}
    for sites in (each["sites"] for each in keys.get("survey", ()) if "sites" in each):
        sites["points"] = np.subtract(sites["points"], corner).tolist()
    if scenario.dispersal:
        keys["dispersal"] = _same_diffusivity(keys["dispersal"], scenario)
    return Scenario(origin_of(scenario).folder, **keys, uncertain=_drawn_alike(scenario))


def _same_diffusivity(keys: Keys, scenario: Scenario) -> Keys:
    """Moves to a neighbour are half as long, so there must be four times as many."""
    assert scenario.dispersal
    if scenario.dispersal.interval is None and "fraction" not in keys:
        keys.pop("interval", None)
    model, kernels = scenario.model, {DEFAULT: "neighbours"} | as_table(keys["kernel"])
    more = np.array(
        [4 if each == "neighbours" else 1 for each in by_compartment(kernels, model, "")]
    )
    if "interval" in keys:
        keys["interval"] /= more.max()
    for key, factors in (("rate", more), ("fraction", more / more.max())):
        if key in keys:
            values = factors * by_compartment(keys[key], model, key)
            keys[key] = dict(zip(model.compartments, values.tolist(), strict=True))
    return keys


def _drawn_alike(scenario: Scenario) -> Keys:
    """Only these keys mean the same on other tiles."""
    names = [
        *rows_to_draw_from(scenario),
        *(k for k, v in scenario.uncertain.items() if v and k != "from"),
    ]
    for key in names:
        path = path_of(scenario, key)
        is_diffusivity = path[:2] == ("dispersal", "diffusivity")
        if path[0] not in ("parameters", "neighbourhood") and not is_diffusivity:
            raise InputError(
                f"uncertain.{key}: it cannot be drawn on other tiles. For this check, set it to "
                "one value."
            )
    return dict(scenario.uncertain)


def _split(values: Field) -> Field:
    return np.repeat(np.repeat(values, 2, axis=-2), 2, axis=-1) if np.ndim(values) else values


def _quartered(start: Starting, setup: Setup) -> Field:
    numbers = np.nan_to_num(setup.base.animals(start)) / 4
    return _split(numbers) if np.ndim(numbers) else float(numbers)


def _with_split_maps(value: object, setup: Setup) -> Any:
    if isinstance(value, list):
        return [_with_split_maps(each, setup) for each in value]
    if not isinstance(value, dict):
        return value
    if "read_from" in value:
        return _split(setup.provenance.maps.get(value["stored"], 0.0))
    return {key: _with_split_maps(each, setup) for key, each in value.items() if each is not None}
