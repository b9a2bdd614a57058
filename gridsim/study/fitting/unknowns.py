"""The keys that a fit is free to change: their first guesses, limits and scales."""

from typing import NamedTuple

import numpy as np

from gridsim.arguments import Range, as_range
from gridsim.errors import InputError, option
from gridsim.scenario import Scenario, Setup
from gridsim.scenario.keys import key_limits, number_at
from gridsim.scenario.scenario import keys_of, path_of
from gridsim.study.fitting.observations import Series

SPREAD = 10.0  # With no range, a value is looked for within this factor of its first guess.


class Unknown(NamedTuple):
    """Searched for as a logarithm if it must be positive, else in multiples of its guess.

    Either way the search's own coordinate, `x`, is 0 at the guess.
    """

    guess: float
    low: float
    high: float
    observed: bool  # the guess is a first observation, which needs no screening

    @property
    def logarithmic(self) -> bool:
        return self.low >= 0 and self.guess > 0

    def unit(self, value: float) -> float:
        """How fast the value changes with `x`."""
        return value if self.logarithmic else abs(self.guess) or 0.1

    def value(self, x: np.ndarray) -> np.ndarray:
        unit = self.unit(self.guess)
        found = self.guess * np.exp(x) if self.logarithmic else self.guess + x * unit
        return np.clip(found, self.low, self.high)

    def bounds(self, reach: float) -> tuple[float, float]:
        """Of `x`: the key's own limits, or `reach` times the guess if that is nearer."""
        if self.logarithmic:
            ends = max(self.low / self.guess, 1 / reach), min(self.high / self.guess, reach)
            return float(np.log(ends[0])), float(np.log(ends[1]))
        unit = self.unit(self.guess)
        below, above = (self.guess - self.low) / unit, (self.high - self.guess) / unit
        return -min(below, reach), min(above, reach)


def unknown(
    scenario: Scenario, setup: Setup, key: str, given: Range | None, observed: dict[str, Series]
) -> Unknown:
    model, path = scenario.model, path_of(scenario, key)
    if path[0] == "run":
        raise InputError(f"{key}: how a run is made cannot be fitted. Use {option('set')} for it.")
    is_whole_value = len(path) == 2  # and not a part of a map, such as a class's weight
    if path[0] in ("parameters", "initial") and is_whole_value:
        scenario.with_values({key: 1.0})  # refuses an unknown name
    guess = number_at(keys_of(scenario), path)
    if guess is None:
        guess = number_at(setup.provenance.resolved, path)

    def series_of(names: list[str]) -> Series | None:
        found = (each for name, each in observed.items() if model.members(name) == names)
        return next(found, None) if setup.open_tiles == 1 else None

    is_observed = False
    parameter = model.parameters.get(path[1]) if path[0] == "parameters" else None
    if parameter and (species := parameter.capacity):
        if is_whole_value and (series := series_of(model.species[species])):
            guess = series.values.max() or guess
    elif path[0] == "initial":
        guess = 1.0 if guess is None else guess
        series = series_of([path[-1]])
        if series and series.time[0] == scenario.run.start:
            guess, is_observed = series.values[0] or guess, True
    low, high = key_limits(Scenario, model, path) if given is None else as_range(key, given, "free")
    if given is None and guess is not None and guess < low:  # such as a coordinate
        low = -np.inf
    if guess is None or not low <= guess <= high:
        if given is None:
            raise InputError(
                f"{key}: it is not a number in the scenario. Give a range, as in "
                f"{option('free', {key: (0, 2)})}."
            )
        guess, is_observed = (low + high) / 2, False
    return Unknown(float(guess), low, high, is_observed)
