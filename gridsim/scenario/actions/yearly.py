"""A model's [yearly] steps, as an action of every run that it makes."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field

from gridsim.errors import InputError
from gridsim.model import Transfer
from gridsim.scenario.actions.action import STEPPING, Action, Population, When, Where
from gridsim.scenario.actions.when import DECIMALS, MAX_REPEATS, occasion
from gridsim.scenario.initial import MOST_ANIMALS
from gridsim.scenario.settings import Run

_ROUNDING = 1e-6  # as of a map in float32
_EVERYWHERE = slice(None)


class YearlySteps(Action):
    """All those that fall at one part of the year. They read the numbers from before any acts."""

    at: float = Field(description="The part of the calendar year.")

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        if run.duration > MAX_REPEATS:
            raise InputError(
                f"run.duration: with yearly steps, the limit is {MAX_REPEATS:,} years. Shorten it."
            )
        years = np.arange(math.floor(run.start), math.floor(run.start + run.duration) + 2)
        times = (years - run.start + self.at).round(DECIMALS)
        return When(times[(times > 0) & (times <= round(run.duration, DECIMALS))])

    def brings(self, compartment: str) -> float:
        return 0.0

    def act(self, population: Population, at: int, where: Where) -> None:
        model, transfers = population.model, population.model.steps[self.at]
        evaluate = population.evaluator([each.rate for each in transfers])
        animals, rows = population.animals, {n: row for row, n in enumerate(model.compartments)}
        gained = np.zeros(animals.shape)
        # Each step takes its share of those that the earlier ones left, which makes a multinomial.
        unspent = {each.source: np.ones(animals.shape[1:]) for each in transfers}
        is_there = animals > 0

        def by_cell(values: np.ndarray | float) -> np.ndarray:
            shape = animals.shape[1], *population.grid.shape
            return np.broadcast_to(values, shape).reshape(animals.shape[1:])

        for number, each in enumerate(transfers):
            labels = STEPPING, occasion(population.elapsed), number
            open_to = population.conditions.open_to
            has_room = by_cell(open_to[model.species_of[str(each.to or each.source)]])
            if each.source is None:
                means = np.where(has_room, by_cell(evaluate(each.rate)), 0)
                means = _checked(population, each, means, np.inf)
                means *= by_cell(population.conditions.size)
                moved = population.luck.born(means, _EVERYWHERE, *labels)
            else:
                row, left = rows[each.source], unspent[each.source]
                chances = np.where(is_there[row], by_cell(evaluate(each.rate)), 0)
                chances = _checked(population, each, chances, left)
                shares = np.where(chances < left * (1 - 1e-12), chances / left.clip(1e-300), 1)
                left -= chances
                moved = population.luck.some_of(
                    animals[row], shares * (chances > 0), _EVERYWHERE, *labels
                )
                animals[row] -= moved
            if each.to is not None:
                gained[rows[each.to]] += moved * has_room
            population.tally(each.flow, moved)
        animals += gained


def _checked(
    population: Population, step: Transfer, amounts: np.ndarray, most: np.ndarray | float
) -> np.ndarray:
    """Chances or means, by run and cell. A run in which one is impossible fails."""
    is_wrong = ~((amounts >= -_ROUNDING) & (amounts <= most + _ROUNDING) & np.isfinite(amounts))
    is_wrong |= population.run.stochastic & (amounts > MOST_ANIMALS)
    for run in np.flatnonzero(is_wrong.any(axis=1)).tolist():
        cell = int(is_wrong[run].argmax())
        value, key = amounts[run, cell], f"yearly.{step.flow}"
        if step.source is None:
            text = f"the mean of {key} was {value:.3g}. It must be from 0 to {MOST_ANIMALS:g}."
        elif value > 0:
            total = 1 - np.asarray(most)[run, cell] + value
            text = (
                f"the chances of leaving {step.source} added up to {total:.6g}, with that of "
                f"{key}. They cannot pass 1: use min(..., 1), or give one step a later 'at'."
            )
        else:
            text = f"the chance of {key} was {value:.3g}. It must be from 0 to 1: use max(..., 0)."
        population.fail(run, cell, text)
    return np.where(is_wrong, 0, amounts.clip(0, most))
