"""The value of a key at which extinction begins."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsim.analysis.species import choose_species
from gridsim.errors import InputError
from gridsim.files.progress import progress_bar
from gridsim.results.reading import FATES
from gridsim.scenario.resolve import new_seed
from gridsim.simulate import ScenarioSource, load_scenario, with_seed
from gridsim.study.runner.executors import open_pool
from gridsim.study.runner.members import Members, check_run_count, measure
from gridsim.study.sweep import for_replicates

FIRST_LOOK = 9
PRECISION = 1e-6  # of the range
STOCHASTIC_PRECISION = 1e-2


@dataclass(frozen=True)
class Threshold:
    """`value` is None if the outcome is the same across the range."""

    key: str
    species: str
    value: float | None
    extinct_at_low: bool
    extinct_at_high: bool
    tips: int  # how many times the outcome was seen to flip; `value` is the lowest
    margin: float  # the flip lies within this of `value`
    seed: int | None


def as_range(key: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{key}: give a range as two numbers, the lower first, as in {key}=0:2.")
    return low, high


def threshold(
    scenario: ScenarioSource,
    vary: Mapping[str, tuple[float, float]],
    *,
    species: str | None = None,
    replicates: int | None = None,
    set: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Threshold:
    """Find where, in one key's range, a species starts or stops going extinct within the run.

    One that never reaches the threshold counts as extinct. With `replicates`, it finds
    where half of the stochastic runs go extinct.
    """
    if len(vary) != 1:
        raise InputError("Give one key and its range, such as cull_G=0:2.")
    ((key, given),) = vary.items()
    low, high = as_range(key, given)
    scenario = for_replicates(load_scenario(scenario, set), replicates)
    if scenario.run.stochastic and replicates is None:
        raise InputError("A stochastic scenario has no sharp threshold. Give --replicates.")
    check_run_count(FIRST_LOOK * (replicates or 1))
    species, run, repeats = choose_species(scenario.model, species), scenario.run, replicates or 1
    scenario = scenario.with_values({"run.stop_at_extinction": species, "run.save_every": 1e6})
    scenario = with_seed(scenario, new_seed() if run.stochastic else None)

    with open_pool(scheduler, client) as pool, progress_bar(100, "%", progress) as bar:

        def extinct(values: np.ndarray) -> list[bool]:
            numbers = np.tile(np.arange(repeats) + run.replicate, len(values))
            members = Members(scenario, {key: np.repeat(values, repeats).tolist()}, numbers)
            fates = measure(members, pool, [f"{species}_fate"]).reshape(-1, repeats)
            return list((fates != FATES.index("survived")).mean(axis=1) >= 0.5)

        values = np.linspace(low, high, FIRST_LOOK)
        outcomes = first = extinct(values)
        tips, value = int(np.count_nonzero(np.diff(first))), None
        precision = STOCHASTIC_PRECISION if replicates else PRECISION
        while tips and value is None:
            at = np.diff(outcomes).argmax()
            below, above = values[at], values[at + 1]
            left = (above - below) / (high - low)
            if left <= precision or not below < (below + above) / 2 < above:
                value = float((below + above) / 2)
            else:
                bar.update(100 * math.log(left) / math.log(precision) - bar.n)
                values = np.linspace(below, above, 4)
                outcomes = [outcomes[at], *extinct(values[1:-1]), outcomes[at + 1]]
    margin = float(above - below) / 2 if tips else 0.0
    seed = scenario.run.seed if run.stochastic else None
    return Threshold(key, species, value, bool(first[0]), bool(first[-1]), tips, margin, seed)
