"""The value of a key at which a goal starts to be met."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from gridsim.arguments import Range, as_ranges, require_number
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, option, warn
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.model.naming import as_subject
from gridsim.results.measures import Measure, choose_measure
from gridsim.results.variables import EXTINCTION_TIME, Detail
from gridsim.scenario.resolve import new_seed, with_seed
from gridsim.scenario.scenario import needs_a_seed
from gridsim.study.options import Running, study
from gridsim.study.runner.members import Members, check_run_count
from gridsim.study.search import searching
from gridsim.study.sweep import for_replicates
from gridsim.wording import number, percent

_FEWEST_MISSES = 2  # that a share of the runs must allow, to be told from all of them
_DETAIL = Detail.TOTALS | Detail.COMPARTMENTS
FIRST_LOOK = 9
PRECISION = 1e-6  # of the range
STOCHASTIC_PRECISION = 1e-2


@dataclass(frozen=True)
class Goal:
    """With no limits, it is that the measure's event never comes."""

    measure: Measure
    at_least: float | None
    at_most: float | None
    chance: float | None
    replicates: int | None

    def __post_init__(self) -> None:
        for name in ("at_least", "at_most", "chance"):
            if (value := getattr(self, name)) is not None:
                require_number(name, value)
                if not np.isfinite(value):
                    raise InputError(f"{option(name)}: give a finite number.")
        if self.at_least is not None and self.at_most is not None:
            raise InputError(f"Give {option('at_least')} or {option('at_most')}, and not both.")
        if self._limit is None and self.measure.variable.units != "year":
            raise InputError(
                f"Say what {self.measure.words} must be, with {option('at_least')} or "
                f"{option('at_most')}."
            )
        if self.measure.form == "chance":
            self._check_probability()
        if self.chance is not None:
            self._check_chance(self.chance)

    def _check_probability(self) -> None:
        if self.replicates is None:
            raise InputError(f"A probability needs an ensemble. Give {option('replicates', 100)}.")
        if self._limit is not None and (self.chance is not None or not 0 <= self._limit <= 1):
            raise InputError(
                f"A probability's limit is from 0 to 1, and takes the place of {option('chance')}."
            )

    def _check_chance(self, chance: float) -> None:
        if not 0 < chance <= 1:
            raise InputError(f"{option('chance')}: give a share of the runs, such as 0.9.")
        if self.replicates is None:
            raise InputError(f"{option('chance')} is a share of runs. Give {option('replicates')}.")
        rarer = min(chance, 1 - chance)
        if 0 < rarer * self.replicates < _FEWEST_MISSES - 1e-9:
            warn(
                "too-few-replicates",
                f"{self.replicates} runs are too few to tell a chance of {percent(chance)}. Give "
                f"{option('replicates', round(10 / rarer))} or more.",
            )

    @property
    def _limit(self) -> float | None:
        return self.at_most if self.at_least is None else self.at_least

    def is_met(self, values: np.ndarray) -> bool:
        """By the runs of one case."""
        if self._limit is None:
            met = values == (0 if self.measure.form == "chance" else np.inf)
        else:
            values = values.mean(keepdims=True) if self.measure.form == "chance" else values
            met = values >= self._limit if self.at_most is None else values <= self._limit
        return bool(met.mean() > 0.5 if self.chance is None else met.mean() >= self.chance - 1e-9)

    @property
    def words(self) -> str:
        measure = self.measure
        if self._limit is not None:
            side = "least" if self.at_most is None else "most"
            text = f"{measure.words} is at {side} {number(self._limit, 6)}"
        elif measure.is_arrival:
            text = f"{as_subject(measure.subject)} stays out of {measure.zone}"
        else:
            place = "" if measure.zone is None else f" in {measure.zone}"
            text = f"{as_subject(measure.subject)} survives the run{place}"
        if self.replicates is None or (measure.form == "chance" and self._limit is not None):
            return text
        return f"{text} in {'most' if self.chance is None else f'{100 * self.chance:g}% of'} runs"


@dataclass(frozen=True, repr=False)
class Threshold(Displayed):
    """The value of a key at which a goal, such as a species' survival, starts or stops being met.

    Attributes
    ----------
    key, species : str
        What was varied, and who was watched.
    value : float or None
        Where the outcome flips, or None if it is the same across the range.
    extinct_at_low, extinct_at_high : bool
        Whether the goal is missed at each end of the range.
    tips : int
        How many times the outcome was seen to flip. `value` is the lowest.
    margin : float
        The flip lies within this of `value`.
    seed : int or None
        The seed of stochastic runs.
    measure : str
        The variable that was watched.
    goal : str
        The goal, in words.
    chance : float or None
        The share of runs that had to meet it. With None, most had to.
    """

    key: str
    species: str
    value: float | None
    extinct_at_low: bool
    extinct_at_high: bool
    tips: int
    margin: float
    seed: int | None
    zone: str | None = None
    measure: str = ""
    goal: str = ""
    chance: float | None = None

    def _display(self) -> Display:
        rows = [
            [f"at the {end} end, {self.goal}", "no" if missed else "yes"]
            for end, missed in (("low", self.extinct_at_low), ("high", self.extinct_at_high))
        ]
        if self.value is None:
            return Display(f"{self.species} does not tip in this range of {self.key}", [], rows)
        rows += [["margin", f"{self.margin:.2g}"], ["flips seen", str(self.tips)]]
        decimals = max(-math.ceil(math.log10(self.margin)), 0)
        return Display(f"{self.species} tips at {self.key} = {self.value:.{decimals}f}", [], rows)


@study
def threshold(
    scenario: ScenarioSource,
    vary: Mapping[str, Range],
    *,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    chance: float | None = None,
    replicates: int | None = None,
    **options: Unpack[Running],
) -> Threshold:
    """Find where, in one key's range, a goal starts or stops being met.

    The goal is that the species does not go extinct within the run, unless you give another. One
    that never reaches the extinction threshold counts as extinct.

    Parameters
    ----------
    vary : dict
        One key and its range, as in {"cull_G": (0, 2)}.
    measure : str, optional
        "extinction_time" or "arrival_time", whose goal is that it never comes; or "total",
        "removed", "cost" or a variable's name, which need `at_least` or `at_most`.
    at_least, at_most : float, optional
        The goal for the measure, which is then by default the total at the end.
    chance : float, optional
        The share of the replicates that must meet the goal, such as 0.9. By default, most must.
    replicates : int, optional
        Make this many stochastic runs at each value.

    Returns
    -------
    Threshold

    Examples
    --------
    How fast must 100 animals decline for under one to be left after ten years?

    >>> import gridsim
    >>> start = {"initial.N": 100, "run.duration": 10}
    >>> round(gridsim.threshold("exponential", {"r": (-1, 0)}, set=start).value, 4)
    -0.4605
    """
    ranges = as_ranges(vary)
    if len(ranges) != 1:
        raise InputError(f"Give one key and its range, as in {option('vary', {'cull_G': (0, 2)})}.")
    ((key, (low, high)),) = ranges.items()
    scenario = for_replicates(load_scenario(scenario, options["set"]), replicates, {key: [low]})
    if needs_a_seed(scenario) and replicates is None:
        raise InputError(
            f"A stochastic scenario has no sharp threshold. Give {option('replicates')}."
        )
    check_run_count(FIRST_LOOK * (replicates or 1))
    usual = "extinction_time" if at_least is None and at_most is None else "total"
    wanted = choose_measure(scenario.model, scenario.zones, species, zone, measure, usual)
    goal = Goal(wanted, at_least, at_most, chance, replicates)
    run, repeats = scenario.run, replicates or 1
    # Once it is extinct everywhere, no more can be learnt.
    stop = wanted.subject if wanted.variable == EXTINCTION_TIME else None
    scenario = scenario.with_values({"run.stop_at_extinction": stop, "run.save_every": 1e6})
    scenario = with_seed(scenario, new_seed() if needs_a_seed(scenario) else None)
    precision = STOCHASTIC_PRECISION if replicates else PRECISION

    def trying(values: np.ndarray) -> tuple[dict[str, list[float]], np.ndarray]:
        numbers = np.tile(np.arange(repeats) + run.replicate, len(values))
        return {key: np.repeat(values, repeats).tolist()}, numbers

    def missed(members: Members) -> list[bool]:
        found = search.measure(members, [wanted]).reshape(-1, repeats)
        return [not goal.is_met(each) for each in found]

    values = np.linspace(low, high, FIRST_LOOK)
    members = Members(scenario, *trying(values), _DETAIL)
    wanted.require_kept(members.setup)
    wanted.warn_if_it_may_return(members.setup)
    thirds = math.ceil(math.log(precision * (FIRST_LOOK - 1), 1 / 3))
    with searching(options) as search, search.running((FIRST_LOOK + 2 * thirds) * repeats):
        outcomes = first = missed(members)
        tips, value = int(np.count_nonzero(np.diff(first))), None
        while tips and value is None:
            at = np.diff(outcomes).argmax()
            below, above = values[at], values[at + 1]
            left = (above - below) / (high - low)
            if left <= precision or not below < (below + above) / 2 < above:
                value = float((below + above) / 2)
            else:
                values = np.linspace(below, above, 4)
                between = missed(members.again(*trying(values[1:-1])))
                outcomes = [outcomes[at], *between, outcomes[at + 1]]
    margin = float(above - below) / 2 if tips else 0.0
    seed = scenario.run.seed if needs_a_seed(scenario) else None
    outcome = value, first[0], first[-1], tips, margin, seed
    return Threshold(key, wanted.subject, *outcome, wanted.zone, wanted.name, goal.words, chance)
