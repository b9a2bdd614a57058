"""The [costs] table, and what effort costs: the priced parameters, in the woods that have them."""

from collections.abc import Collection, Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from gridsim.errors import InputError, suggest
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.scenario.conditions import Conditions, Field

CURRENCY = "currency"


def _number_or_text(value: object) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1e15:
        raise ValueError(f"should be a number from 0 to 1e15, but it is {str(value)[:40]}.")
    return float(value)


Price = Annotated[float | str, PlainValidator(_number_or_text)]


class Prices(NamedTuple):
    currency: str
    efforts: dict[str, float]  # by parameter: a year, for each km² of wood and each unit of it
    flows: dict[str, float]  # these three are for each animal
    removed: dict[str, float]  # by species
    released: dict[str, float]
    surveys: dict[str, float]  # for each visit to a km² of wood, or to a site

    @property
    def count_animals(self) -> bool:
        return any([*self.flows.values(), *self.removed.values(), *self.released.values()])


def prices_in(
    table: Mapping[str, float | str], model: Model, surveys: Collection[str]
) -> Prices | None:
    if not table:
        return None
    given = dict(table)
    spelt = next((key for key in given if key.lower() == CURRENCY), CURRENCY)
    currency = given.pop(spelt, "")
    if not isinstance(currency, str) or len(currency) > 20:
        raise InputError('costs.currency: give a sign or a short name, such as "£" or "EUR".')
    if "cost" in model.compartments:
        raise InputError("costs: a compartment has the name 'cost', which this needs. Rename it.")
    if not given:
        raise InputError("costs: it has no price. Add one for a parameter or a flow.")
    prices = Prices(currency, {}, {}, {}, {}, {})
    known = {f"{name}_removed": (prices.removed, name) for name in model.species}
    known |= {f"{name}_released": (prices.released, name) for name in model.species}
    known |= {name: (prices.flows, name) for name in model.all_flows}
    known |= {name: (prices.efforts, name) for name in model.parameters}
    for name in surveys:
        if name in given and name in known:
            raise InputError(
                f"costs.{name}: a survey and a part of the model share that name. Rename the "
                "survey."
            )
        known[name] = prices.surveys, name
    for key, price in given.items():
        if key not in known:
            survey = ", nor a survey" if surveys else ""
            raise InputError(
                f"costs: '{key}' is not a parameter or a flow of {model.name}{survey}. "
                + suggest(key, [*known, CURRENCY])
            )
        if key in model.parameters and key in model.all_flows:
            raise InputError(
                f"costs.{key}: it names both a parameter and a flow. Rename one in the model."
            )
        if isinstance(price, str):
            raise InputError(f"costs.{key}: '{price}' is text. Write a number, such as 1200.5.")
        kind, name = known[key]
        kind[name] = price
    return prices


def wood_km2(conditions: Conditions, grid: Grid) -> Field:
    """In each tile. One with no size stands for the model's reference area, or else for 1 km²."""
    km2 = grid.tile_area_km2 or conditions.model.reference_area_km2 or 1.0
    return conditions.size / conditions.reference_areas * km2


def yearly_effort(conditions: Conditions, grid: Grid, prices: Mapping[str, float]) -> np.ndarray:
    """In each tile."""
    effort = sum(price * np.nan_to_num(conditions.values[name]) for name, price in prices.items())
    return np.asarray(wood_km2(conditions, grid) * effort)


def spent_by(
    times: np.ndarray, rates: Mapping[float, np.ndarray], start: float, duration: float
) -> np.ndarray:
    """By run and time. `rates` has each run's yearly cost, from each of some years into the run."""
    lengths = np.diff([*rates, duration])
    ends, yearly = start + np.cumsum(lengths), np.stack([*rates.values()], -1)
    period = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
    by_its_end = np.cumsum(yearly * lengths, axis=-1)[:, period]
    return np.maximum(by_its_end - yearly[:, period] * (ends[period] - times), 0)
