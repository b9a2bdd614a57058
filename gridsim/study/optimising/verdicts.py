"""Sets the plans that were found beside the plain ones, on runs that the search never saw."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridsim.analysis.outcome_table import OutcomeTable, entries_for
from gridsim.errors import collecting_warnings, give, option, warn
from gridsim.results import variables
from gridsim.results.dataset import coordinates, input_variables
from gridsim.results.variables import MAP
from gridsim.scenario import Scenario
from gridsim.study.comparison import comparison_of
from gridsim.study.optimising.optimisation import BEST, EVENLY, NOTHING, ZONE_ALONE, Optimisation
from gridsim.study.optimising.problem import Problem
from gridsim.study.plans import run_plans, warnings_in
from gridsim.study.runner.dispatch import Pool
from gridsim.wording import listed, money

_ALIKE = 1e-6  # Without noise, a gain of this share is none.
_CF_UNITS = {"1/year": "1/year", "animals": "count", "": "1"}  # A model's own are free text.


class Verdict(NamedTuple):
    results: dict[str, xr.Dataset]  # by the kind of plan
    finding: str
    within_noise: bool


class Judge:
    def __init__(self, scenario: Scenario, problem: Problem, replicates: int | None) -> None:
        self._scenario, self._problem, self._replicates = scenario, problem, replicates
        assert problem.setup.prices
        self._currency, self._cost = (
            problem.setup.prices.currency,
            problem.aim.but(variables.COST).yearly(),
        )
        is_idle = all(each.low == 0 for each in problem.controls) and not problem.least_cost
        self._titles = {
            NOTHING: "Do nothing" if is_idle else "Do nothing more",
            EVENLY: "Spread evenly",
            ZONE_ALONE: f"Treat {problem.aim.zone} alone",
            BEST: "Best plan found",
        }

    def scenario_for(self, plan: np.ndarray, title: str) -> Scenario:
        return self._scenario.with_values({**self._problem.settings(plan), "title": title})

    def best_for(self, plan: np.ndarray, budget: float) -> Scenario:
        return self.scenario_for(plan, f"Best plan for {self._a_year(budget)}")

    def judge(
        self, best: Mapping[float, np.ndarray], pool: Pool, progress: bool | None
    ) -> Optimisation:
        problem, verdicts, nothing = self._problem, {}, dict[str, xr.Dataset]()
        for budget, plan in best.items():
            plans = problem.plain_plans(budget) | {BEST: plan}
            wanted = {
                k: self.scenario_for(p, self._titles[k])
                for k, p in plans.items()
                if k not in nothing
            }
            with collecting_warnings():
                results = nothing | run_plans(wanted, self._replicates, pool, progress, maps=True)
            nothing, verdicts[budget] = {NOTHING: results[NOTHING]}, self._verdict(results, budget)
        results, _, within_noise = verdicts[max(best)]
        titled = {self._titles[kind]: each for kind, each in results.items()}
        give(warnings_in(titled))
        return Optimisation(
            self.best_for(best[max(best)], max(best)),
            self._effort(best),
            self._units(best),
            comparison_of(titled, problem.aim),
            self._returns(verdicts),
            [each.finding for each in verdicts.values()],
            within_noise,
            problem.search.runs,
        )

    def _verdict(self, results: dict[str, xr.Dataset], budget: float) -> Verdict:
        aim, sign = self._problem.aim, self._problem.sign
        table = OutcomeTable(results, aim)
        means = {kind: entry.mean.value for kind, entry in table.entries[aim.words].items()}
        rival = max((kind for kind in means if kind != BEST), key=lambda kind: sign * means[kind])
        gain = entries_for({kind: results[kind] for kind in (rival, BEST)}, aim)[BEST]
        cost = table.entries[self._cost.words][BEST].mean.value
        if cost > budget * (1 + 1e-9):
            warn(
                "over-budget",
                f"On fresh seeds the best plan costs {self._a_year(cost)} on average, which is "
                "over the budget, as the animals taken are left to chance. Allow for that.",
            )
        is_tie = math.isclose(means[BEST], means[rival], rel_tol=_ALIKE)
        within_noise = table.has_intervals and (gain.is_within_noise or is_tie)
        others = [
            f"{table.shown(aim, means[k])} with “{self._titles[k]}”"
            for k in dict.fromkeys([rival, NOTHING])
        ]
        text = (
            f"For {self._a_year(budget)}, {aim.words}: {table.shown(aim, means[BEST])} with the "
            f"best plan found, against {listed(others)}."
        )
        rival = f"“{self._titles[rival]}”"
        difference = table.with_interval(aim, gain.difference, signed=True)
        fresh = f" On fresh seeds its difference from {rival} is {difference}, which is"
        if is_tie:
            text += f" The search found nothing better than {rival}"
            text += ": any gain is within the noise." if within_noise else "."
        elif within_noise:
            text += f"{fresh} within the noise, so that plan may be as good."
        elif sign * gain.difference.value < 0:
            text += f"{fresh} for the worse. Prefer that plan, or allow more {option('runs')}."
        elif table.has_intervals:
            text += f"{fresh} beyond the noise."
        if 0 < cost < 0.95 * budget:
            text += f" It spends only {self._a_year(cost)}."
        return Verdict(results, text, bool(within_noise))

    def _returns(self, verdicts: Mapping[float, Verdict]) -> pd.DataFrame:
        rows = {}
        for budget, (results, *_) in verdicts.items():
            costs = entries_for(results, self._cost)
            for kind, entry in entries_for(results, self._problem.aim).items():
                rows[budget, kind] = [*entry.mean, costs[kind].mean.value]
        index = pd.MultiIndex.from_tuples(list(rows), names=["budget", "plan"])
        return pd.DataFrame(list(rows.values()), index, ["value", "lower", "upper", "cost"])

    def _effort(self, best: Mapping[float, np.ndarray]) -> xr.Dataset:
        problem, setup = self._problem, self._problem.setup
        maps = {}
        for control in problem.controls:
            values = np.array([problem.settings(plan)[control.key] for plan in best.values()])
            values[:, ~(control.prices > 0)] = np.nan
            parameter = setup.model.parameters[control.parameter]
            about = {
                "parameter": control.parameter,
                "long_name": f"{parameter.about or control.parameter}, in the best plan",
            }
            if parameter.units in _CF_UNITS:
                about["units"] = _CF_UNITS[parameter.units]
            else:
                about["long_name"] += f" ({parameter.units})"
            if setup.grid.crs:
                about["grid_mapping"] = "crs"
            maps[control.key] = xr.Variable(("budget", *MAP), values, about)
        maps |= {name: each for name, each in input_variables(setup).items() if name == "crs"}
        places = coordinates(setup, np.zeros(0))
        about = {"long_name": "budget for a year", "units": "1/year", "currency": self._currency}
        budgets = xr.Variable("budget", list(best), about)
        return xr.Dataset(maps, {"budget": budgets, **{axis: places[axis] for axis in MAP}})

    def _units(self, best: Mapping[float, np.ndarray]) -> pd.DataFrame:
        problem, units, grid = self._problem, self._problem.units, self._problem.setup.grid
        tiles = units.sums(np.ones(grid.shape))
        x, y = (units.sums(each) / tiles for each in np.meshgrid(grid.x, grid.y))
        frames = {}
        for budget, plan in best.items():
            efforts = zip(problem.controls, problem.by_unit(plan), strict=True)
            values = {
                each.key: each.low + effort * (each.high - each.low) for each, effort in efforts
            }
            frames[budget] = pd.DataFrame({"x": x, "y": y} | values, units.names).loc[
                units.as_listed
            ]
        return pd.concat(frames, names=["budget", "unit"])

    def _a_year(self, amount: float) -> str:
        return f"{money(amount, self._currency)} a year"
