"""Plans as numbers: what each costs, and how well it does."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from gridsim.errors import InputError, collecting_warnings, option
from gridsim.results import variables
from gridsim.results.measures import Measure
from gridsim.results.variables import MAP, Detail
from gridsim.scenario import Scenario, Setup, resolve
from gridsim.scenario.conditions import Field
from gridsim.scenario.scenario import needs_a_seed
from gridsim.study.optimising.controls import Control
from gridsim.study.optimising.optimisation import EVENLY, NOTHING, ZONE_ALONE
from gridsim.study.optimising.units import Units
from gridsim.study.runner.members import Members, Warner
from gridsim.study.search import Search

# The search takes its replicates from here on, so that those from 0 are fresh for the judging.
_FIRST_REPLICATE = 100_000_000
_COSTING_REPLICATES, _COSTINGS = 16, 10
_CELLS_AT_ONCE = 20_000_000
_CF_UNITS = {"1/year": "1/year", "animals": "count", "": "1"}  # A model's own are free text.
_TIE_BREAK = 1e-7
_ROUNDING = 1e-9  # of a budget, left unspent so that no other order of adding can pass it


class Scores(NamedTuple):
    """Each is by plan and replicate."""

    value: np.ndarray  # of the aim, with the last year for an event that never came
    merit: np.ndarray  # higher is better
    cost: np.ndarray  # a year


class Question:
    """Runs plans, and scores them. What the numbers of a plan mean is left to each kind."""

    titles: dict[str, str]  # of the plain plans

    def __init__(
        self,
        scenario: Scenario,
        setup: Setup,
        aim: Measure,
        sign: int,
        search: Search,
        ends: Sequence[np.ndarray],
    ) -> None:
        """`ends` are the plans with the least of everything, and with the most."""
        self.scenario, self.setup, self.search = scenario, setup, search
        self.aim, self.sign, self.is_random = aim, sign, needs_a_seed(scenario)
        self._next_replicate = _FIRST_REPLICATE
        brief = scenario.with_values({"run.save_every": 1e6})
        # Plans can share a batch only if they share their stops.
        if setup.refresh and not setup.run.refresh:
            with collecting_warnings():
                refresh = resolve(brief.with_values(self.settings(ends[1]))).refresh
            brief = brief.with_values({"run.max_refresh": refresh})
        detail = Detail.TOTALS | Detail.COMPARTMENTS
        self._members = Members(
            brief, self._table(ends), np.zeros(2, int), detail, None, Warner(True)
        )
        aim.require_kept(self._members.setup)
        self._tie_break, self._tie_sign = _tie_break(aim, sign)

    def settings(self, plan: np.ndarray) -> Mapping[str, Field]:
        """The scenario's keys that it sets."""
        raise NotImplementedError

    def rivals(self, budget: float) -> dict[str, Scenario]:
        """The plain plans, by kind."""
        raise NotImplementedError

    def efforts(self, best: Mapping[float, np.ndarray]) -> dict[str, xr.Variable]:
        """Each control in the best plans, by budget."""
        raise NotImplementedError

    def by_units(self, plan: np.ndarray) -> pd.DataFrame:
        raise NotImplementedError

    def in_words(self, plan: np.ndarray, result: xr.Dataset) -> str:
        """To end a finding with, if a plan is simple enough to be said."""
        return ""

    def fresh_replicates(self, count: int) -> np.ndarray:
        if not self.is_random:
            return np.zeros(1, int)
        self._next_replicate += count
        return np.arange(self._next_replicate - count, self._next_replicate)

    def scores(self, plans: Sequence[np.ndarray], replicates: np.ndarray) -> Scores:
        """`replicates` are for every plan, or have a row for each."""
        numbers = np.broadcast_to(replicates, (len(plans), replicates.shape[-1]))
        step = max(_CELLS_AT_ONCE // (self.setup.ever_open.size * len(self._members.table)), 1)
        parts = [
            self._run(plans[at : at + step], numbers[at : at + step])
            for at in range(0, len(plans), step)
        ]
        run = self.setup.run
        found = np.concatenate(parts)
        value, second, cost = np.where(np.isinf(found), run.start + run.duration, found).T
        merit = self.sign * value + _TIE_BREAK * self._tie_sign * np.arcsinh(second)
        return Scores(*(each.reshape(numbers.shape) for each in (value, merit, cost)))

    def _table(self, plans: Sequence[np.ndarray], repeats: int = 1) -> dict[str, list[Field]]:
        settings = [self.settings(plan) for plan in plans]
        return {
            key: [each[key] for each in settings for _ in range(repeats)] for key in settings[0]
        }

    def _run(self, plans: Sequence[np.ndarray], numbers: np.ndarray) -> np.ndarray:
        members = self._members.again(self._table(plans, numbers.shape[1]), numbers.ravel())
        measures = [self.aim, self._tie_break, self.aim.but(variables.COST).yearly()]
        return self.search.measure(members, measures)


class Problem(Question):
    """A plan has an effort from 0 to 1 for each control in each unit, as one vector."""

    def __init__(
        self,
        scenario: Scenario,
        setup: Setup,
        controls: Sequence[Control],
        units: Units,
        aim: Measure,
        sign: int,
        search: Search,
    ) -> None:
        self.controls, self.units = controls, units
        self._all_prices = np.concatenate([units.sums(each.prices) for each in controls])
        self._is_free = self._all_prices > 0
        self.prices = self._all_prices[self._is_free]
        ends = [self.on_tiles(np.full(len(self.prices), each)) for each in (0.0, 1.0)]
        super().__init__(scenario, setup, aim, sign, search, ends)
        self._learn_costs()
        is_idle = all(each.low == 0 for each in controls) and not self.least_cost
        self.titles = {
            NOTHING: "Do nothing" if is_idle else "Do nothing more",
            EVENLY: "Spread evenly",
            ZONE_ALONE: f"Treat {aim.zone} alone",
        }

    def _learn_costs(self) -> None:
        """Finds what doing nothing costs, and whether a plan's cost can be told without a run."""
        self._costing = self.fresh_replicates(_COSTING_REPLICATES)
        nothing, everything = (np.full(len(self.prices), each) for each in (0.0, 1.0))
        assert self.setup.prices
        # Where luck has no bearing on the cost, one run tells it.
        is_by_luck = self.setup.prices.count_animals or self.setup.has_draws or self.setup.surveys
        trials = self._costing if is_by_luck else self._costing[:1]
        least, most = self.scores([nothing, everything], trials).cost
        self.least_cost = float(least.mean())
        self.are_priced = all(each.is_priced for each in self.controls)
        is_sum = np.allclose(most, least + self.prices.sum(), rtol=1e-6, atol=0)
        is_steady = np.ptp(least) <= 1e-9 * self.least_cost
        self.costs_are_known = is_sum and is_steady and not self.setup.prices.count_animals
        if np.allclose(most, least, rtol=1e-9, atol=0) and not self.are_priced:
            name = self.controls[0].parameter
            raise InputError(
                f"{option('control')}: the cost is the same at both ends of the range, so a budget "
                f"cannot limit it. Set costs.{name}."
            )

    def by_unit(self, plan: np.ndarray) -> np.ndarray:
        """By control and unit. For a map, it is the mean."""
        if plan.ndim > 1:
            tiles = self.units.sums(np.ones(plan.shape[1:]))
            return np.array([self.units.sums(each) / tiles for each in plan])
        efforts = np.zeros(len(self._is_free))
        efforts[self._is_free] = plan
        return efforts.reshape(len(self.controls), -1)

    def as_plan(self, by_unit: np.ndarray) -> np.ndarray:
        """From one number for each unit, whatever the control."""
        return np.tile(by_unit, len(self.controls))[self._is_free]

    def on_tiles(self, plan: np.ndarray) -> np.ndarray:
        """By control, row and column, with NaN outside the units. Maps are left as they are."""
        if plan.ndim > 1:
            return plan
        labels = self.units.labels
        return np.where(labels >= 0, self.by_unit(plan)[:, labels], np.nan)

    def plain_plans(self, budget: float) -> dict[str, np.ndarray]:
        nothing = np.zeros(len(self.prices))
        plans = {NOTHING: nothing, EVENLY: self.scaled(nothing + 1, budget)}
        if self.aim.zone is not None:
            inside = self.setup.zones[self.aim.zone] & (self.units.labels >= 0)
            if inside.any():
                plans[ZONE_ALONE] = self.scaled(self.on_tiles(nothing) + inside, budget)
        return plans

    def settings(self, plan: np.ndarray) -> dict[str, np.ndarray]:
        efforts = zip(self.controls, self.on_tiles(plan), strict=True)
        return {control.key: control.values(effort) for control, effort in efforts}

    def rivals(self, budget: float) -> dict[str, Scenario]:
        plans = self.plain_plans(budget).items()
        return {kind: self.scenario.with_values(self.settings(plan)) for kind, plan in plans}

    def efforts(self, best: Mapping[float, np.ndarray]) -> dict[str, xr.Variable]:
        maps = {}
        for control in self.controls:
            values = np.array([self.settings(plan)[control.key] for plan in best.values()])
            values[:, ~(control.prices > 0)] = np.nan
            parameter = self.setup.model.parameters[control.parameter]
            about = {
                "parameter": control.parameter,
                "long_name": f"{parameter.about or control.parameter}, in the best plan",
            }
            if parameter.units in _CF_UNITS:
                about["units"] = _CF_UNITS[parameter.units]
            else:
                about["long_name"] += f" ({parameter.units})"
            if self.setup.grid.crs:
                about["grid_mapping"] = "crs"
            maps[control.key] = xr.Variable(("budget", *MAP), values, about)
        return maps

    def by_units(self, plan: np.ndarray) -> pd.DataFrame:
        units, grid = self.units, self.setup.grid
        tiles = units.sums(np.ones(grid.shape))
        x, y = (units.sums(each) / tiles for each in np.meshgrid(grid.x, grid.y))
        efforts = zip(self.controls, self.by_unit(plan), strict=True)
        values = {each.key: each.low + effort * (each.high - each.low) for each, effort in efforts}
        return pd.DataFrame({"x": x, "y": y} | values, units.names).loc[units.as_listed]

    def cost_of(self, plan: np.ndarray) -> float:
        """For a year. Where it is left to chance, the mean is unlikely to be more."""
        if self.costs_are_known:
            prices = np.array([each.prices for each in self.controls])
            return self.least_cost + float(np.nansum(self.on_tiles(plan) * prices))
        (costs,) = self.scores([plan], self._costing).cost
        return float(costs.mean() + 2 * costs.std() / np.sqrt(len(costs)))

    def scaled(self, plan: np.ndarray, budget: float, upwards: bool = True) -> np.ndarray:
        """The same pattern, at the greatest strength that the budget allows."""
        if not (plan > 0).any():
            return plan
        margin = _ROUNDING if self.costs_are_known else 2e-3
        spare, affordable = budget - self.least_cost, [0.0]

        def excess(strength: float) -> float:
            if strength == 0:
                return -max(spare, 0) * (1 - margin)
            cost = self.cost_of(np.minimum(strength * plan, 1))
            if cost <= budget - spare * margin / 2:
                affordable.append(strength)
            return cost - (budget - spare * margin)

        strength, strongest = 1.0, 1 / plan[plan > 0].min() if upwards else 1.0
        while (is_short := excess(strength) < 0) and strength < strongest:
            strength = min(4 * strength, strongest)
        if not is_short:
            tries = 200 if self.costs_are_known else _COSTINGS
            brentq(
                excess,
                max(each for each in affordable if each < strength),
                strength,
                xtol=1e-300,
                rtol=margin / 4,
                maxiter=tries,
                disp=False,
            )
        return np.minimum(max(affordable) * plan, 1)


def _tie_break(aim: Measure, sign: int) -> tuple[Measure, int]:
    """A second measure that goes with the aim, for plans that all lose, or all keep, a species."""
    if aim.variable in (variables.TOTAL, variables.ZONE_TOTAL):
        return aim.but(variables.EXTINCTION_TIME), -sign if aim.is_absence else sign
    if aim.variable.units != "year" or aim.is_premature_stop:
        return aim, sign
    wants_it_later = sign if aim.is_time else -sign
    return aim.but(variables.TOTAL), -wants_it_later if aim.is_arrival else wants_it_later
