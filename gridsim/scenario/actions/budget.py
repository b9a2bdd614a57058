"""`budget`: thinning an action, so that it costs no more than that in any twelve months."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridsim.scenario.conditions import Field


class Effort(NamedTuple):
    """A change that is in force, and that sets some parameter which has a price."""

    values: Mapping[str, Field]  # of those parameters. They are NaN where it does not apply.
    most_a_year: float | None


def yearly_limit(budget: float, periods: np.ndarray) -> float:
    """What a change may cost a year while in force: a season of three months may spend fourfold."""
    starts, ends = periods.T
    lengths = np.minimum(ends - starts, 1e9)
    knots = np.column_stack([starts, starts + lengths]).ravel()
    so_far = np.repeat(np.append(0, np.cumsum(lengths)), 2)[1:-1]
    if not len(knots):
        return budget
    shares = np.interp(starts + 1, knots, so_far) - so_far[::2]
    return budget / min(round(float(shares.max()), 9), 1.0)


def thinned(
    beneath: Mapping[str, Field],
    efforts: Sequence[Effort],
    prices: Mapping[str, float],
    wood: np.ndarray,
) -> dict[str, Field]:
    """The values in force, where later efforts overrule earlier ones.

    Each pays for what it adds to the value beneath it, and that is what is thinned.
    """
    values = dict(beneath)
    for at, (own, most) in enumerate(efforts):
        own = {name: np.where(np.isnan(each), values[name], each) for name, each in own.items()}
        if most is not None:
            added = {name: np.nan_to_num(own[name] - values[name]) for name in own}
            by_tile = sum(
                prices[name] * each * wood * ~_overruled(name, efforts[at + 1 :])
                for name, each in added.items()
            )
            cost = np.sum(by_tile, axis=(-2, -1), keepdims=True)
            share = np.divide(most, cost, out=np.ones(cost.shape), where=cost > most)
            own = {n: np.where(share < 1, values[n] + share * added[n], own[n]) for n in own}
        values |= own
    return values


def _overruled(name: str, later: Sequence[Effort]) -> np.ndarray:
    """One with a budget does not count, as it builds on what is beneath it."""
    found = np.zeros((), bool)
    for values, most in later:
        if most is None and name in values:
            found = found | ~np.isnan(values[name])
    return found


class Allowance:
    """What each run has left to spend on an action that happens at instants."""

    def __init__(self, budget: float, times: np.ndarray, runs: int) -> None:
        self._budget, self._times = budget, times
        self.spent = np.zeros((runs, len(times)))

    def left(self, elapsed: float) -> np.ndarray:
        first, last = self._times.searchsorted([elapsed - 1 + 1e-8, elapsed])
        return np.maximum(self._budget - self.spent[:, first:last].sum(axis=1), 0)

    def spend(self, elapsed: float, amounts: np.ndarray) -> None:
        self.spent[:, self._times.searchsorted(elapsed)] = amounts


def affordable(cost: np.ndarray | float, left: np.ndarray | float) -> np.ndarray:
    """The share of it that can be paid for."""
    cost = np.broadcast_to(cost, np.shape(left))
    return np.divide(left, cost, out=np.ones(cost.shape), where=cost > left)


def whole_share(animals: np.ndarray | float, share: np.ndarray | float) -> np.ndarray:
    """Rounded down, but not by a whole animal for an error in the last digit."""
    return np.floor(np.multiply(animals, share) * (1 + 1e-13))
