"""Sets the plans that were found beside the plain ones, on runs that the search never saw."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridsim.analysis.intervals import entries_for
from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.errors import collecting_warnings, give, option, warn
from gridsim.results import variables
from gridsim.results.dataset import coordinates, input_variables
from gridsim.results.variables import MAP
from gridsim.scenario import Scenario
from gridsim.study.comparison import comparison_of
from gridsim.study.optimising.optimisation import AS_WRITTEN, BEST, NOTHING, Optimisation
from gridsim.study.optimising.problem import Question
from gridsim.study.plans import run_plans, warnings_in
from gridsim.study.runner.dispatch import Pool
from gridsim.wording import listed, money

_ALIKE = 1e-6  # Without noise, a gain of this share is none.


class Verdict(NamedTuple):
    results: dict[str, xr.Dataset]  # by the kind of plan
    finding: str
    within_noise: bool


class Judge:
    def __init__(self, problem: Question, replicates: int | None) -> None:
        self._problem, self._replicates = problem, replicates
        assert problem.setup.prices
        self._currency, self._cost = (
            problem.setup.prices.currency,
            problem.aim.but(variables.COST).yearly(),
        )
        self._titles = problem.titles | {BEST: "Best plan found"}

    def best_for(self, plan: np.ndarray, budget: float) -> Scenario:
        title = f"Best plan for {self._a_year(budget)}"
        return self._problem.scenario.with_values({**self._problem.settings(plan), "title": title})

    def judge(
        self, best: Mapping[float, np.ndarray], pool: Pool, progress: bool | None
    ) -> Optimisation:
        problem, verdicts, known = self._problem, {}, dict[str, xr.Dataset]()
        for budget, plan in best.items():
            plans = problem.rivals(budget) | {BEST: self.best_for(plan, budget)}
            wanted = {
                kind: each.with_values({"title": self._titles[kind]})
                for kind, each in plans.items()
                if kind not in known
            }
            with collecting_warnings():
                results = known | run_plans(wanted, self._replicates, pool, progress, maps=True)
            known = {kind: results[kind] for kind in (NOTHING, AS_WRITTEN) if kind in results}
            verdicts[budget] = self._verdict(results, budget, problem.in_words(plan, results[BEST]))
        results, _, within_noise = verdicts[max(best)]
        titled = {self._titles[kind]: each for kind, each in results.items()}
        give(warnings_in(titled))
        return Optimisation(
            self.best_for(best[max(best)], max(best)),
            self._effort(best),
            pd.concat(
                {b: problem.by_units(each) for b, each in best.items()}, names=["budget", "unit"]
            ),
            comparison_of(titled, problem.aim),
            self._returns(verdicts),
            [each.finding for each in verdicts.values()],
            within_noise,
            problem.search.runs,
        )

    def _verdict(self, results: dict[str, xr.Dataset], budget: float, plan: str) -> Verdict:
        aim, sign = self._problem.aim, self._problem.sign
        table = OutcomeTable(results, aim)
        means = {kind: entry.mean.value for kind, entry in table.entries(aim).items()}
        costs = {kind: entry.mean.value for kind, entry in table.entries(self._cost).items()}
        is_too_dear = costs.get(AS_WRITTEN, 0) > budget * (1 + 1e-9)
        rivals = [k for k in means if k != BEST and not (k == AS_WRITTEN and is_too_dear)]
        rival = max(rivals, key=lambda kind: np.nan_to_num(sign * means[kind], nan=-np.inf))
        gain = entries_for({kind: results[kind] for kind in (rival, BEST)}, aim)[BEST]
        cost = costs[BEST]
        if cost > budget * (1 + 1e-9):
            warn(
                "over-budget",
                f"On fresh seeds the best plan costs {self._a_year(cost)} on average, which is "
                "over the budget, as what it comes to is left to chance. Allow for that.",
            )
        is_tie = math.isclose(means[BEST], means[rival], rel_tol=_ALIKE)
        within_noise = table.has_intervals and (gain.is_within_noise or is_tie)
        others = [
            f"{table.rough(aim, means[k])} with “{self._titles[k]}”"
            for k in dict.fromkeys([rival, NOTHING])
        ]
        text = (
            f"With the best plan found for {self._a_year(budget)}, "
            f"{table.says(aim, means[BEST])}, against {listed(others)}."
        )
        rival = f"“{self._titles[rival]}”"
        difference = table.with_interval(aim, gain.difference, signed=True)
        fresh = f" In fresh runs, its difference from {rival} is {difference}, which is"
        if is_tie:
            text += f" The search found nothing better than {rival}"
            text += ": any gain is within the noise." if within_noise else "."
        elif within_noise:
            text += f"{fresh} within the noise, so that plan may be as good."
        elif sign * gain.difference.value < 0:
            text += f"{fresh} for the worse. Prefer that plan, or allow more {option('runs')}."
        elif table.has_intervals and difference:
            text += f"{fresh} too large to be luck."
        if 0 < cost < 0.95 * budget:
            text += f" It spends only {self._a_year(cost)}."
        if is_too_dear:
            text += (
                f" The plan as written is over this budget, at {self._a_year(costs[AS_WRITTEN])}."
            )
        return Verdict(results, text + plan, bool(within_noise))

    def _returns(self, verdicts: Mapping[float, Verdict]) -> pd.DataFrame:
        rows = {}
        for budget, (results, *_) in verdicts.items():
            costs = entries_for(results, self._cost)
            for kind, entry in entries_for(results, self._problem.aim).items():
                rows[budget, kind] = [*entry.mean, costs[kind].mean.value]
        index = pd.MultiIndex.from_tuples(list(rows), names=["budget", "plan"])
        return pd.DataFrame(list(rows.values()), index, ["value", "lower", "upper", "cost"])

    def _effort(self, best: Mapping[float, np.ndarray]) -> xr.Dataset:
        setup = self._problem.setup
        found = self._problem.efforts(best)
        found |= {name: each for name, each in input_variables(setup).items() if name == "crs"}
        places = coordinates(setup, np.zeros(0))
        about = {"long_name": "budget for a year", "units": "1/year", "currency": self._currency}
        budgets = xr.Variable("budget", list(best), about)
        return xr.Dataset(found, {"budget": budgets, **{axis: places[axis] for axis in MAP}})

    def _a_year(self, amount: float) -> str:
        return f"{money(amount, self._currency)} a year"
