"""The value of a key at which a goal starts to be met."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from gridsim.arguments import Range, as_ranges, require_number
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, option, warn
from gridsim.loading import ScenarioSource, load_scenario
from gridsim.model.naming import subject_of
from gridsim.results.ensemble import wilson_interval
from gridsim.results.measures import Measure, choose_measure
from gridsim.results.variables import COST, EXTINCTION_TIME, Detail
from gridsim.scenario import Scenario
from gridsim.scenario.resolve import new_seed, with_seed
from gridsim.scenario.scenario import needs_a_seed
from gridsim.study.options import Running, study
from gridsim.study.runner.members import Members, Warner, check_run_count
from gridsim.study.search import Search, searching
from gridsim.study.sweep import for_replicates
from gridsim.wording import number, percent, rough_money, the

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
        return self._is_enough(self._share(values))

    def is_surely(self, met: bool, values: np.ndarray) -> bool:
        """Whether it is met, or missed, at both ends of the 95% interval of the share of runs."""
        ends = wilson_interval(np.float64(self._share(values)), len(values))
        return all(self._is_enough(float(each)) == met for each in ends)

    def _share(self, values: np.ndarray) -> float:
        """Of the runs: the probability that is limited, or else those that meet the goal."""
        if self._limit is None:
            return float(np.mean(values == (0 if self.measure.form == "chance" else np.inf)))
        return float(np.mean(values if self.measure.form == "chance" else self._is_within(values)))

    def _is_within(self, values: np.ndarray | float) -> np.ndarray:
        compare = np.greater_equal if self.at_most is None else np.less_equal
        return compare(values, self._limit or 0)

    def _is_enough(self, share: float) -> bool:
        if self._limit is not None and self.measure.form == "chance":
            return bool(self._is_within(share))
        return share > 0.5 if self.chance is None else share >= self.chance - 1e-9

    @property
    def words(self) -> str:
        measure, who = self.measure, subject_of(self.measure.model, self.measure.subject)
        if self._limit is not None:
            side = "least" if self.at_most is None else "most"
            what = "number of " * (measure.variable.units == "count" and measure.form != "chance")
            text = f"the {what}{measure.label()} is at {side} {number(self._limit, 6)}"
        elif measure.is_premature_stop:
            text = measure.event_in_prose.replace("work stops", "work never stops", 1)
        elif measure.is_arrival:
            text = who.does(f"stays out of {the(measure.zone or 'map')}")
        else:
            place = "" if measure.zone is None else f" in {the(measure.zone)}"
            text = who.does(f"survives the run{place}")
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
    lower, upper : float or None
        The ends of an interval for `value`. With replicates it is a 95% one, and an end is None if
        it lies beyond the range. Without, they are `margin` to either side.
    cost, yearly_cost : float or None
        What the scenario costs where the goal is just met, in all and for a year, if it has prices.
        With replicates they are means.
    currency : str
        That of the costs.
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
    lower: float | None = None
    upper: float | None = None
    cost: float | None = None
    yearly_cost: float | None = None
    currency: str = ""

    def _shown(self, value: float) -> str:
        return f"{value:.{max(-math.ceil(math.log10(self.margin)), 0)}f}"

    def _interval_in_words(self) -> str:
        lower = "below the range" if self.lower is None else self._shown(self.lower)
        return (
            f"from {lower} to "
            f"{'above the range' if self.upper is None else self._shown(self.upper)}"
        )

    def _cost_in_words(self) -> str:
        total, yearly = (rough_money(n or 0, self.currency) for n in (self.cost, self.yearly_cost))
        return f"{total} in all, or {yearly} a year on average over the run"

    def _display(self) -> Display:
        rows = [
            [f"at the {end} end, {self.goal}", "no" if missed else "yes"]
            for end, missed in (("low", self.extinct_at_low), ("high", self.extinct_at_high))
        ]
        if self.value is None:
            return Display(f"{self.species} does not tip in this range of {self.key}", [], rows)
        rows += [["margin", f"{self.margin:.2g}"], ["flips seen", str(self.tips)]]
        rows += [["95% interval", self._interval_in_words()]] * (self.seed is not None)
        rows += [["cost", self._cost_in_words()]] * (self.cost is not None)
        return Display(f"{self.species} tips at {self.key} = {self._shown(self.value)}", [], rows)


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
        "removed", "cost", a probability or a variable's name, which need `at_least` or `at_most`.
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
    scenario = scenario.with_values({"run.stop_at_extinction": None, "run.save_every": 1e6})
    scenario = with_seed(scenario, new_seed() if needs_a_seed(scenario) else None)
    with searching(options) as search:
        trials = _Trials(scenario, key, (low, high), goal, search)
        with search.running(trials.expected_runs):
            first = [not goal.is_met(each) for each in trials.at(trials.first_look)]
            found = _flip(trials, first)
    seed = scenario.run.seed if needs_a_seed(scenario) else None
    return Threshold(
        key=key,
        species=wanted.subject,
        extinct_at_low=first[0],
        extinct_at_high=first[-1],
        tips=int(np.count_nonzero(np.diff(first))),
        seed=seed,
        zone=wanted.zone,
        measure=wanted.name,
        goal=goal.words,
        chance=chance,
        **found,
    )


class _Trials:
    """The measure in each run, at values of one key. Every value meets the same luck."""

    def __init__(
        self, scenario: Scenario, key: str, ends: tuple[float, float], goal: Goal, search: Search
    ) -> None:
        self._scenario, self._key, self.goal, self._search = scenario, key, goal, search
        self._replicates = np.arange(goal.replicates or 1) + scenario.run.replicate
        self.first_look, wanted = np.linspace(*ends, FIRST_LOOK), goal.measure
        precision = STOCHASTIC_PRECISION if goal.replicates else PRECISION
        self._width = precision * (ends[1] - ends[0])
        thirds = math.ceil(math.log(precision * (FIRST_LOOK - 1), 1 / 3))
        self.expected_runs = (FIRST_LOOK + 2 * thirds) * len(self._replicates)
        # Once it is extinct everywhere, no more can be learnt.
        stop = wanted.subject if wanted.variable == EXTINCTION_TIME else None
        stopping = scenario.with_values({"run.stop_at_extinction": stop})
        self._members = Members(stopping, *self._table(self.first_look), _DETAIL)
        wanted.require_kept(self._members.setup)
        wanted.warn_if_it_may_return(self._members.setup)
        self.known: dict[float, np.ndarray] = {}

    def _table(
        self, values: Sequence[float] | np.ndarray
    ) -> tuple[dict[str, list[float]], np.ndarray]:
        table = {self._key: np.repeat(values, len(self._replicates)).tolist()}
        return table, np.tile(self._replicates, len(values))

    def at(self, values: np.ndarray) -> list[np.ndarray]:
        if new := [each for each in values.tolist() if each not in self.known]:
            members = self._members.again(*self._table(new)) if self.known else self._members
            found = self._search.measure(members, [self.goal.measure])
            self.known |= zip(new, found.reshape(len(new), -1), strict=True)
        return [self.known[each] for each in values.tolist()]

    def narrowed(
        self, below: float, above: float, test: Callable[[np.ndarray], bool]
    ) -> np.ndarray:
        """Two close values between those, on either side of the first change in the test."""
        while above - below > self._width and below < (below + above) / 2 < above:
            values = np.linspace(below, above, 4)
            at = np.diff([test(each) for each in self.at(values)]).argmax()
            below, above = values[at : at + 2].tolist()
        return np.array([below, above])

    def costs_at(self, value: float) -> dict[str, Any]:
        members = Members(self._scenario, *self._table([value]), _DETAIL, None, Warner(True))
        if (prices := members.setup.prices) is None:
            return {}
        in_all = self.goal.measure.but(COST)
        cost, yearly = self._search.measure(members, [in_all, in_all.yearly()]).mean(axis=0)
        return {"cost": float(cost), "yearly_cost": float(yearly), "currency": prices.currency}


def _flip(trials: _Trials, missed: list[bool]) -> dict[str, Any]:
    """The lowest. Its interval reaches to the nearest values at which the runs leave no doubt."""
    if len(set(missed)) == 1:
        return {"value": None, "margin": 0.0}
    goal, at, rises = trials.goal, np.diff(missed).argmax(), missed[0]
    below, above = trials.first_look[at : at + 2].tolist()
    below, above = trials.narrowed(below, above, goal.is_met).tolist()
    found = {"value": (below + above) / 2, "margin": (above - below) / 2}
    found |= {"lower": below, "upper": above}
    for end, side, is_met in (
        (("lower", -1, not rises), ("upper", 1, rises)) if goal.replicates else ()
    ):
        is_sure = partial(goal.is_surely, is_met)
        outwards = sorted(
            (v for v in trials.known if side * (v - found["value"]) > 0), reverse=side < 0
        )
        sure = next((n for n, value in enumerate(outwards) if is_sure(trials.known[value])), None)
        if sure is None:
            found[end] = None
        elif sure:
            inner, outer = sorted(outwards[sure - 1 : sure + 1])
            found[end] = float(trials.narrowed(inner, outer, is_sure)[int(side > 0)])
    return found | trials.costs_at(above if rises else below)
