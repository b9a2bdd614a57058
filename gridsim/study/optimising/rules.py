"""Setting a rule's own numbers, such as the share surveyed and the years of trapping, for a budget.

What a rule costs depends on what is found, so only runs can tell it, and it need not rise with the
effort: a thorough start can be the cheaper plan. So the cross-entropy method searches the whole of
the ranges, and ranks the tries that are over the budget last.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridsim.analysis.plan_words import meaning_of_key
from gridsim.arguments import Range, as_range
from gridsim.errors import InputError, option
from gridsim.results import variables
from gridsim.results.measures import Measure
from gridsim.scenario import Scenario, Setup
from gridsim.scenario.keys import number_at
from gridsim.scenario.scenario import each_action, keys_of, path_of
from gridsim.study.optimising.optimisation import AS_WRITTEN, NOTHING
from gridsim.study.optimising.problem import Question, Scores
from gridsim.study.search import Search
from gridsim.wording import capitalised, money, number, percent

_TABLES = "survey", "change", "removal", "release"
_MOST_CONTROLS = 12
_ROUNDS, _FEWEST_TRIES, _TRIES_FOR_A_CONTROL = 7, 8, 4
_ELITE, _INERTIA, _LEAST_SPREAD = 0.25, 0.3, 0.03
_RACE, _FEWEST_IN_A_RACE = 0.3, 8  # the share of the runs, and the replicates for each plan
_NEAR_THE_BUDGET = 0.85, 0.93, 0.97, 1.0
_FIGURES = 3


def are_of_a_rule(control: Mapping[str, Range], scenario: Scenario, has_units: bool) -> bool:
    """Otherwise they are efforts, to be planned as maps."""
    for key in control:
        match path_of(scenario, key):
            case ["change", at, "set", _]:
                is_there = at.isdecimal() and int(at) < len(scenario.change)
                if is_there and scenario.change[int(at)].when and not has_units:
                    return True
            case [table, _, _, *_] if table in _TABLES:
                if has_units:
                    raise InputError(
                        f"{key}: it is one number for the whole map, so it cannot be planned by "
                        f"unit. Drop {option('units')}."
                    )
                return True
    return False


class Rule(Question):
    """A plan has a number from 0 to 1 for each control: its place in that control's range."""

    def __init__(
        self,
        scenario: Scenario,
        setup: Setup,
        control: Mapping[str, Range],
        aim: Measure,
        sign: int,
        search: Search,
    ) -> None:
        if len(control) > _MOST_CONTROLS:
            raise InputError(
                f"{option('control')}: give at most {_MOST_CONTROLS} of a rule's numbers."
            )
        self._paths = {key: path_of(scenario, key) for key in control}
        given = keys_of(scenario)
        for key, path in self._paths.items():
            if path[0] not in ("parameters", *_TABLES):
                raise InputError(
                    f"{key}: a control is a parameter, or a number of a survey, change, removal "
                    "or release, such as change.0.when.radius."
                )
            if path[0] in _TABLES and not _is_entry(scenario, path):
                raise InputError(
                    f"{key}: the scenario has no such [[{path[0]}]]. They count from 0."
                )
        self._low, self._high = np.transpose(
            [as_range(k, v, "control") for k, v in control.items()]
        )
        self._written = np.array([number_at(given, path) for path in self._paths.values()], float)
        super().__init__(
            scenario, setup, aim, sign, search, [np.zeros(len(control)), np.ones(len(control))]
        )
        self.titles = {NOTHING: "Do nothing", AS_WRITTEN: "As written"}

    def __len__(self) -> int:
        return len(self._paths)

    def settings(self, plan: np.ndarray) -> dict[str, float]:
        """With no more figures than anyone would act on."""
        found = {}
        ranges = zip(self._paths.items(), plan, self._low, self._high, strict=True)
        for (key, path), place, low, high in ranges:
            decimals = _FIGURES - int(np.ceil(np.log10(high - low)))
            value = float(np.clip(round(low + place * (high - low), decimals), low, high))
            found[key] = round(value) if path[-1] == "at_least" else value
        return found

    def rivals(self, budget: float) -> dict[str, Scenario]:
        return {NOTHING: self._idle(), AS_WRITTEN: self.scenario}

    def _idle(self) -> Scenario:
        """With no survey, no response, and nothing that is controlled."""
        scenario = self.scenario
        lows = zip(self._paths.items(), self._low.tolist(), strict=True)
        values: dict[str, object] = {k: low for (k, path), low in lows if path[0] == "parameters"}
        controlled = {".".join(path[:2]) for path in self._paths.values()}
        for key, action in reversed(list(each_action(scenario))):
            if key in controlled or key.startswith("survey") or vars(action).get("when"):
                values[key] = None
        surveys = {each.name for each in scenario.survey}
        prices = {key: price for key, price in scenario.costs.items() if key not in surveys}
        # A table of costs needs some price.
        values["costs"] = {f"{next(iter(scenario.model.species))}_released": 0} | prices
        return scenario.with_values(values)

    def best_plan(self, budget: float, runs: int, earlier: Sequence[np.ndarray]) -> np.ndarray:
        """`earlier` are the plans found for smaller budgets."""
        rounds = self._cross_entropy(budget, int(runs * (1 - _RACE)) if self.is_random else runs)
        tried, costs = (np.concatenate(each) for each in zip(*(r[1:] for r in rounds), strict=True))
        steady = np.mean([mean for mean, _, _ in rounds[-2:]], axis=0)
        written = (self._written - self._low) / (self._high - self._low)
        near = np.argsort(np.linalg.norm(tried - steady, axis=1))[: 3 * len(rounds[0][1])]
        finalists = [
            *earlier[-1:],
            *[written] * bool(((written >= 0) & (written <= 1)).all()),
            tried[costs.argmin()],
            *(
                _costing(share * budget, steady, tried[near], costs[near])
                for share in _NEAR_THE_BUDGET
            ),
            steady,
            rounds[-1][1][0],
        ]
        replicates = max(int(runs * _RACE / len(finalists)), _FEWEST_IN_A_RACE)
        scores = self.scores(finalists, self.fresh_replicates(replicates))
        # So that its mean cost on other seeds is unlikely to be over.
        cost = scores.cost.mean(axis=1) + 2 * scores.cost.std(axis=1) / np.sqrt(
            scores.cost.shape[1]
        )
        best = int(_ranked(scores, cost, budget)[0])
        if cost[best] > budget * (1 + 1e-9):
            assert self.setup.prices
            given, least = (
                money(each, self.setup.prices.currency) for each in (budget, cost[best])
            )
            raise InputError(
                f"A budget of {given} a year is too small: the cheapest plan found in these "
                f"ranges needs about {least} a year. Raise the budget, or widen the ranges."
            )
        return finalists[best]

    def _cross_entropy(
        self, budget: float, runs: int
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each round: the mean plan after it, its tries from the best down, and their costs."""
        from scipy.stats import qmc

        random = np.random.default_rng(self.setup.run.seed or 0)
        size = _FEWEST_TRIES + _TRIES_FOR_A_CONTROL * len(self)
        # Without noise, runs are better spent on more rounds than on repeats.
        count = _ROUNDS if self.is_random else min(max(runs // size, _ROUNDS), 6 * _ROUNDS)
        repeats, elite = max(round(runs / count / size), 2), int(_ELITE * size)
        weights = np.log((elite + 0.5) / np.arange(1, elite + 1))
        weights /= weights.sum()
        tries = qmc.LatinHypercube(len(self), seed=random).random(size)
        mean, spread, rounds = tries.mean(axis=0), np.cov(tries.T).reshape(len(self), -1), []
        least = _LEAST_SPREAD if self.is_random else 10.0**-_FIGURES
        for _ in range(count):
            scores = self.scores(list(tries), self.fresh_replicates(repeats))
            order = _ranked(scores, scores.cost.mean(axis=1), budget)
            steps = tries[order[:elite]] - mean
            mean = mean + (1 - _INERTIA) * weights @ steps
            spread = _INERTIA * spread + (1 - _INERTIA) * (weights * steps.T) @ steps
            rounds.append((mean, tries[order], scores.cost.mean(axis=1)[order]))
            widened = spread + least**2 * np.eye(len(self))
            tries = random.multivariate_normal(mean, widened, size, method="cholesky").clip(0, 1)
        return rounds

    def in_words(self, plan: np.ndarray, result: xr.Dataset) -> str:
        text = " These are its numbers."
        for key, value in self.settings(plan).items():
            text += f" {capitalised(self._label(key))} is {number(value)}."
        if variables.SURVEY_COST.name in result:
            last = result.isel(time=-1)
            looking, cost = (
                last[variables.SURVEY_COST.name].sum("survey"),
                last[variables.COST.name],
            )
            if cost.mean() > 0:
                text += f" Surveys take {percent(float(looking.mean() / cost.mean()))} of its cost."
        return text

    def _label(self, key: str) -> str:
        return meaning_of_key(key, self.scenario.model, dict(self.scenario))

    def efforts(self, best: Mapping[float, np.ndarray]) -> dict[str, xr.Variable]:
        found = {}
        for at, key in enumerate(self._paths):
            about = {
                "long_name": self._label(key),
                "valid_range": np.array([self._low[at], self._high[at]]),
                "as_written": self._written[at],
            }
            values = [float(self.settings(plan)[key]) for plan in best.values()]
            found[key] = xr.Variable("budget", values, about)
        return found

    def by_units(self, plan: np.ndarray) -> pd.DataFrame:
        middle = {"x": self.setup.grid.x.mean(), "y": self.setup.grid.y.mean()}
        return pd.DataFrame(middle | self.settings(plan), ["everywhere"])


def _is_entry(scenario: Scenario, path: Sequence[str]) -> bool:
    return path[1].isdecimal() and int(path[1]) < len(getattr(scenario, path[0]))


def _ranked(scores: Scores, cost: np.ndarray, budget: float) -> np.ndarray:
    """The best first, and the cheaper of equals. Those over the budget come last."""
    return np.lexsort([cost, -scores.merit.mean(axis=1), np.maximum(cost - budget, 0)])


def _costing(amount: float, start: np.ndarray, tried: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The plan nearest to `start` that should cost that much, by a plane through those tried."""
    design = np.column_stack([np.ones(len(tried)), tried - start])
    level, *slopes = np.linalg.lstsq(design, costs, rcond=None)[0]
    direction = np.cov(tried.T).reshape(len(start), -1) @ slopes
    rise = float(direction @ slopes)
    return (start + direction * (amount - level) / rise).clip(0, 1) if rise > 0 else start
