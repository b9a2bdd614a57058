"""What effort costs: the parameters that have a price, in the woods where they are in force."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridsim.scenario.conditions import ChangingConditions, Conditions
from gridsim.scenario.setup import Setup


class Spending:
    """The cost of a year's effort in each run, from each time at which that changed."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.rates: dict[float, np.ndarray] = {}  # by years since the start

    def note(self, elapsed: float, conditions: Conditions) -> None:
        setup = self._setup
        if setup.prices and setup.prices.efforts:
            yearly = _yearly_by_tile(setup, conditions, setup.prices.efforts).sum(axis=(-2, -1))
            self.rates[elapsed] = np.broadcast_to(yearly, setup.replicates.shape)

    def so_far(self, times: np.ndarray) -> np.ndarray:
        """By run and time."""
        setup = self._setup
        if not self.rates:
            return np.zeros((len(setup.replicates), len(times)))
        lengths = np.diff([*self.rates, setup.timeline.stops[-1]])
        ends, yearly = setup.run.start + np.cumsum(lengths), np.stack([*self.rates.values()], -1)
        period = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
        by_its_end = np.cumsum(yearly * lengths, axis=-1)[:, period]
        return np.maximum(by_its_end - yearly[:, period] * (ends[period] - times), 0)


def mean_yearly_cost(setup: Setup, prices: Mapping[str, float]) -> np.ndarray:
    """In each tile, with these prices for its parameters."""
    total = sum(years * _yearly_by_tile(setup, each, prices) for years, each in _periods(setup))
    return np.asarray(total) / setup.run.duration


def unpriced_management(setup: Setup) -> Iterator[str]:
    """Warnings of what `cost` leaves out."""
    prices, model = setup.prices, setup.model
    if prices is None:
        return
    wanted = []
    for flow in setup.removal_flows:
        rates = [each.rate for each in model.transfers if each.flow == flow]
        inputs = set[str]().union(*map(model.inputs_of, rates))
        if flow not in prices.flows and inputs.isdisjoint(prices.efforts):
            wanted.append(flow)
    wanted += [f"{name}_removed" for name in setup.taken_at_once if name not in prices.removed]
    if wanted:
        yield (
            f"costs: there is no price for {' or '.join(wanted)}, so the cost leaves that out. "
            "Add a price for each animal, or 0."
        )
    for name in prices.removed:
        if name not in setup.taken_at_once and (flows := setup.tallied_removals_of(name)):
            yield (
                f"costs.{name}_removed: it prices only one-off removals, and there are none. To "
                f"price each animal that is culled, use costs.{flows[0]}."
            )
    if any(each.to is not None for each in setup.removals):
        yield "costs: translocations cannot be priced, so the cost leaves them out."


def _periods(setup: Setup) -> Iterator[tuple[float, Conditions]]:
    """The length of each spell in which nothing changes, and what holds in it."""
    timeline, stops = setup.timeline, sorted(setup.timeline.switches)
    conditions = ChangingConditions(setup.base, setup.changes, timeline)
    lengths = np.diff(timeline.stops[[*stops, -1]])
    for stop, years in zip(stops, lengths.tolist(), strict=True):
        yield years, conditions.at(stop)


def _yearly_by_tile(
    setup: Setup, conditions: Conditions, prices: Mapping[str, float]
) -> np.ndarray:
    """A tile with no size stands for the model's reference area, or else for 1 km²."""
    km2 = setup.grid.tile_area_km2 or setup.model.reference_area_km2 or 1.0
    wood = conditions.size / conditions.reference_areas * km2
    effort = sum(price * np.nan_to_num(conditions.values[name]) for name, price in prices.items())
    return wood * effort * setup.ever_open
