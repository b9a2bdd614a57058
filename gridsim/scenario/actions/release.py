"""[[release]]: animals put in, at a point or over a zone."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import blame
from gridsim.landscape import ZoneSource
from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.scenario.actions.action import RELEASED, Arrival, Keep, Names, Population, Where, Words
from gridsim.scenario.actions.budget import affordable, whole_share
from gridsim.scenario.actions.places import WAYS_TO_PLACE, Place, tile_of, with_tile
from gridsim.scenario.actions.response import Responsive
from gridsim.scenario.actions.when import Instant
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Count
from gridsim.schema import Keys
from gridsim.wording import listed, number

_SHARING = 2  # labels its random draws


class Release(Responsive, Instant, Place):
    _rivals: ClassVar = (*WAYS_TO_PLACE, ("zone",))
    _differs_by_run: ClassVar = "animals"

    animals: dict[str, Count] = Field(description="The number of animals released, by compartment.")
    zone: ZoneSource | None = Field(
        default=None,
        description="In place of a point: a zone, among whose open tiles the animals are shared "
        "by capacity.",
    )

    @model_validator(mode="after")
    def _check_zone(self) -> Self:
        if self.zone is not None and (self.x, self.lon, self.row) != (None, None, None):
            raise ValueError("give a zone or a point, and not both.")
        return self

    def names(self, model: Model) -> Iterable[Names]:
        return [(".animals", self.animals, model.compartments)]

    @property
    def follows_finds_anywhere(self) -> bool:
        has_no_place = self.zone is None and {self.x, self.lon, self.row} == {None}
        return has_no_place and self.when is not None and self.when.radius is not None

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        if self.zone is not None:
            return super().on_grid(key, inputs)
        if self.follows_finds_anywhere:
            return self.model_copy(update={"zone": np.ones(inputs.grid.shape, bool)})
        with blame(key):
            return with_tile(self, inputs.grid)

    def cells(self, ever_open: np.ndarray) -> np.ndarray:
        if self.zone is None:
            return np.array([np.ravel_multi_index(tile_of(self), ever_open.shape)])
        return np.flatnonzero(ever_open & np.asarray(self.zone))

    def tiles(self, ever_open: np.ndarray) -> np.ndarray:
        inside = np.zeros(ever_open.shape, bool)
        inside.flat[self.cells(ever_open)] = True
        return inside

    def arrivals(self) -> Iterable[Arrival]:
        return [Arrival("", self if self.zone is None else np.asarray(self.zone), self.animals)]

    def brings(self, compartment: str) -> float | np.ndarray:
        return self.animals.get(compartment, 0.0)

    def act(self, population: Population, at: int, where: Where) -> None:
        model, repeat = population.model, self.draw_labels(population.elapsed)
        cells = self.cells(population.ever_open)
        if not np.any(where) or not population.has_room(cells, self.animals):
            return
        acts = population.runs_in(where, cells)
        allowance, spent = population.allowances.get(f"release.{at}"), np.zeros(len(acts))
        wanted = {name: np.reshape(given, (-1, 1)) for name, given in self.animals.items()}
        prices = population.prices.released if population.prices else {}
        price = {name: prices.get(model.species_of[name], 0.0) for name in wanted}
        if allowance:
            left = allowance.left(population.elapsed)[:, None]
            wanted = _within_budget(wanted, price, left, population.run.stochastic)
        for name, given in wanted.items():
            row, numbers = model.compartments.index(name), given * acts
            if self.zone is not None:
                room = population.conditions.room_for(model.species_of[name])
                room = room.reshape(*room.shape[:-2], -1)[..., cells] * acts
                numbers = _shared(numbers.max(axis=1), room, population, [at, row, *repeat])
            elif population.run.stochastic:
                numbers = population.rounded(numbers, cells, 1 + at, *repeat, row)
            population.animals[row][:, cells] += numbers
            population.ledger[:, RELEASED, row] += numbers.sum(axis=1)
            spent += price[name] * numbers.sum(axis=1)
        if allowance:
            allowance.spend(population.elapsed, spent)

    def paid_by(self, model: Model) -> list[str]:
        return list(dict.fromkeys(f"{model.species_of[name]}_released" for name in self.animals))

    def stored(self, asked: Self, keep: Keep) -> Keys:
        unused = Place.model_fields if self.zone is not None else ("x", "y", "lon", "lat", "zone")
        return {k: v for k, v in super().stored(asked, keep).items() if k not in unused}

    def in_words(self, words: Words) -> str:
        animals = self.animals.items()
        who = listed([f"{number(n)} {noun(words.model, name, n)}" for name, n in animals])
        place = "at one place" if self.zone is None else words.place(self)
        timing = "" if self.follows_visits else self.when_in_words(words.start)
        verbs = (
            ("is released", "arrives")
            if [*self.animals.values()] == [1]
            else ("are released", "arrive")
        )
        return self.sentence(timing, f"{who} {verbs[not self.when]} {{}}", place, words)

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        if self.when:  # The result says where it acted.
            return {}
        return {"release": [self]} if self.zone is None else {"release zone": [self.zone]}

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        if path[0] == "animals" and path[1:]:
            return f"{noun(model, path[-1])} released"
        return super().meaning(model, path)


def _within_budget(
    wanted: Mapping[str, np.ndarray], prices: Mapping[str, float], left: np.ndarray, whole: bool
) -> dict[str, np.ndarray]:
    """With whole animals, a fraction might be rounded up, so that must be affordable too."""
    most = {name: np.ceil(each) if whole else each for name, each in wanted.items()}
    share = affordable(sum(prices[name] * each for name, each in most.items()), left)
    fewer = {
        name: whole_share(each, share) if whole else each * share for name, each in most.items()
    }
    return {name: np.where(share < 1, fewer[name], each) for name, each in wanted.items()}


def _shared(
    totals: np.ndarray, room: np.ndarray, population: Population, labels: list[int]
) -> np.ndarray:
    """By run and cell, in proportion to the room. Whole animals add up to the number asked for."""
    shares = np.array([each / (each.sum() or 1) for each in room])
    if not population.run.stochastic:
        return totals[:, None] * shares
    numbers = np.zeros(shares.shape)
    for run in np.flatnonzero(totals * room.any(axis=1)).tolist():
        random = population.generator(run, _SHARING, *labels)
        numbers[run] = random.multinomial(int(totals[run] + random.random()), shares[run])
    return numbers
