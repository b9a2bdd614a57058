"""What a plan may set, and what that costs in each tile."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridsim.arguments import Range, as_range, wrong_argument
from gridsim.errors import InputError, blame, collecting_warnings, option, suggest, warn
from gridsim.scenario import Scenario, Setup, resolve
from gridsim.scenario.actions.action import Scheduled
from gridsim.scenario.actions.change import ChangingConditions
from gridsim.scenario.conditions import Field
from gridsim.scenario.costs import yearly_effort
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.scenario import path_of


class Control(NamedTuple):
    key: str
    parameter: str
    low: float
    high: float
    own: Field  # the scenario's value, which stands wherever a plan has none
    prices: np.ndarray  # of going from low to high in each tile, for a year on average
    is_priced: bool  # If not, `prices` only weigh one tile against another.

    def values(self, effort: np.ndarray) -> np.ndarray:
        """From efforts that run from 0 to 1."""
        values = np.minimum(self.low + effort * (self.high - self.low), self.high)
        return np.where(np.isnan(effort), self.own, values)


def check_controls(given: Mapping[str, Range], scenario: Scenario) -> None:
    if not isinstance(given, Mapping) or not given:
        raise wrong_argument(
            "control", given, f"a range, as in {option('control', {'cull_G': (0, 4)})}"
        )
    if not scenario.costs:
        raise InputError(
            f"A budget needs prices. Add a [costs] table to the scenario, with a line such as "
            f"{str(next(iter(given))).rpartition('.')[2]} = 800."
        )
    controlled = {path_of(scenario, key) for key in given}
    if len(controlled) < len(given):
        raise InputError(f"{option('control')}: a key is given twice. Keep one.")


def refuse_drawn(given: Mapping[str, Range], scenario: Scenario, setup: Setup) -> None:
    drawn = {path_of(scenario, key) for key in setup.drawn}
    for key in given:
        if path_of(scenario, key) in drawn:
            raise InputError(f"{key}: it cannot be both a control and [uncertain]. Keep one.")


def controls_for(given: Mapping[str, Range], scenario: Scenario, setup: Setup) -> list[Control]:
    controlled = {path_of(scenario, key) for key in given}
    return [_control(key, span, scenario, setup, controlled) for key, span in given.items()]


def _control(
    key: str, span: Range, scenario: Scenario, setup: Setup, controlled: set[KeyPath]
) -> Control:
    low, high = as_range(key, span, "control")
    name, own = _target(key, scenario, setup, controlled)
    assert setup.prices
    price = setup.prices.efforts.get(name, 0.0)
    if not (price or setup.prices.count_animals):
        raise InputError(f"{key}: it costs nothing, so a budget cannot limit it. Set costs.{name}.")
    with blame(option("control")), collecting_warnings():
        ends = [resolve(scenario.with_values({key: value})) for value in (low, high)]
    least, most = (_mean_yearly_cost(each, {name: price or 1.0}) for each in ends)
    if not (most > least).any():
        raise InputError(
            f"{key}: it is never in force in any wood, or a [[change]] always overrules it. "
            "Check the changes' years and zones."
        )
    # Only runs can tell what is spent if that hangs on finds, or is thinned to fit a budget.
    is_sure = not any(name in c.set and (c.when or c.budget is not None) for c in scenario.change)
    return Control(key, name, low, high, own, np.maximum(most - least, 0), price > 0 and is_sure)


def _target(
    key: str, scenario: Scenario, setup: Setup, controlled: set[KeyPath]
) -> tuple[str, Field]:
    """The parameter, and the value that the key has now."""
    parameters = scenario.model.parameters
    match path_of(scenario, key):
        case ["parameters", name] if name in setup.base.following:
            raise InputError(f"{key}: it follows time. Control a [[change]] that sets it instead.")
        case ["parameters", name] if name in parameters:
            for at, change in enumerate(scenario.change):
                if name in change.set and ("change", str(at), "set", name) not in controlled:
                    warn(
                        "control-overruled",
                        f"change.{at} sets {name} too. It stays as it is, and its cost comes out "
                        f"of the budget. To plan its effort, control change.{at}.set.{name}.",
                    )
                    break
            return name, setup.base.values[name]
        case ["change", at, "set", name] if name in parameters and at.isdecimal():
            if int(at) >= len(setup.changes):
                raise InputError(f"{key}: the scenario has no such [[change]]. They count from 0.")
            return name, setup.changed_values[int(at)].get(name, np.nan)
    raise InputError(
        f"{key}: a control is a parameter, one that a change sets, as in change.0.set.NAME, or a "
        "number of a rule, as in change.0.when.radius. "
        + suggest(key.rpartition(".")[2], parameters)
    )


def _mean_yearly_cost(setup: Setup, prices: Mapping[str, float]) -> np.ndarray:
    """In each tile, were every response in force whenever it could be."""
    changes = [Scheduled(each, when.at_most()) for each, when in setup.changes]
    total = sum(
        (end - start) * (yearly_effort(conditions, setup.grid, prices) * setup.ever_open)
        for start, end, conditions in ChangingConditions(setup.base, changes).spells(setup.end)
    )
    return np.asarray(total) / setup.run.duration
