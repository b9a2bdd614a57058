"""[[link]]: bridges, ferries and roads, by which animals cross between two tiles."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from gridsim.errors import InputError, blame, how_many, warn
from gridsim.landscape import Grid, Layer
from gridsim.landscape.sources import as_line
from gridsim.landscape.values import AS_IT_IS
from gridsim.landscape.vector.barriers import lines_of
from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.records.places import tiles_of
from gridsim.scenario.actions.action import CROSSING, Luck, Names, Population, When, Where, Words
from gridsim.scenario.actions.by_animal import (
    DEFAULT,
    anyone,
    as_table,
    by_compartment,
    for_everyone,
)
from gridsim.scenario.actions.places import Place, require_open
from gridsim.scenario.actions.when import DECIMALS, Dated, occasion, regular_times
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Run
from gridsim.schema import NonNegative
from gridsim.wording import listed, number

MAX_LINKS = 100_000
_MAX_CROSSINGS = 1_000_000
# Animals cross at least monthly, and often enough for a tenth to go each time, but at most daily.
_FEWEST_A_YEAR, _SHARE_AT_A_TIME, _MOST_A_YEAR = 12, 0.1, 365


def _lines(value: object) -> object:
    """One line, a file of them, or a list of them."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    is_nested = isinstance(items, list | tuple) and all(
        isinstance(each, list | tuple) and each and isinstance(each[0], list | tuple)
        for each in items
    )
    return [*map(as_line, cast(list, items))] if is_nested and items else as_line(value)


class Crossings(When):
    """At each of its times, animals make the crossings of the years since the last."""

    def __init__(self, periods: np.ndarray, regular: np.ndarray) -> None:
        bounds = np.union1d(regular, periods.clip(0, regular[-1]))
        middles = (bounds[:-1] + bounds[1:]) / 2
        is_open = periods.ravel().searchsorted(middles) % 2 == 1
        super().__init__(bounds[1:][is_open])
        self._years = np.diff(bounds)[is_open]

    def at(self, elapsed: float) -> Where:
        return np.array(self._years[self.times.searchsorted(elapsed)])


class Link(Dated):
    between: Annotated[Layer | list[Any], PlainValidator(_lines), AS_IT_IS] = Field(
        description="Its two ends, as [[x, y], [x, y]]; or a list or a file of lines, each of "
        "which links its first point with its last."
    )
    rate: Annotated[dict[str, NonNegative], BeforeValidator(for_everyone)] = Field(
        min_length=1,
        description="The crossings that an animal in the tile at either end makes in a year: one "
        "number, or a table by species, class or compartment. Those not named do not cross.",
    )

    def names(self, model: Model) -> Iterable[Names]:
        return [(".rate", self.rate, anyone(model))]

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        fastest, duration = max(self.rate.values(), default=0), round(run.duration, DECIMALS)
        count = math.ceil(np.clip(fastest / _SHARE_AT_A_TIME, _FEWEST_A_YEAR, _MOST_A_YEAR))
        regular = regular_times(1 / count, duration, _MAX_CROSSINGS, key, "crossings")
        return Crossings(self.periods(key, run), np.append(regular, duration))

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        """With the two ends of each line, in the grid's coordinates."""
        self.rates(inputs.model, key)
        with blame(f"{key}.between"):
            ends = inputs.once(f"{key}.between", self.between, lambda: self.ends(inputs))
        return self.model_copy(update={"between": ends.tolist()})

    def ends(self, inputs: Inputs) -> np.ndarray:
        """By link, end and axis."""
        import shapely

        if isinstance(self.between, Layer):
            lines = lines_of(self.between, inputs.grid, inputs.folder).whole_on(inputs.grid).shapes
            points = [shapely.get_coordinates(shapely.get_point(lines, at)) for at in (0, -1)]
            ends = np.stack(points, axis=1)
        else:
            is_one = not isinstance(self.between[0][0], list)
            ends = np.array([[e[0], e[-1]] for e in ([self.between] if is_one else self.between)])
            ends = np.stack(inputs.grid.from_map(*ends.reshape(-1, 2).T), -1).reshape(-1, 2, 2)
        if len(ends) > MAX_LINKS:
            raise InputError(
                f"it has {len(ends):,} lines, and the limit is {MAX_LINKS:,}. Merge some."
            )
        return ends

    def rates(self, model: Model, key: str = "link") -> list[float]:
        return by_compartment({DEFAULT: 0.0} | self.rate, model, f"{key}.rate")

    def cells(self, grid: Grid) -> np.ndarray:
        """Once it is on the grid: by link and end, and -1 off the map."""
        x, y = np.reshape(cast(list, self.between), (-1, 2)).T
        return tiles_of(x, y, grid).reshape(-1, 2)

    def check_ends(self, key: str, grid: Grid, ever_open: np.ndarray, is_sure: bool) -> None:
        """Unless it `is_sure` that other luck or dates would open no more, it only warns."""
        cells, ends = self.cells(grid), cast(list, self.between)
        is_open = (cells >= 0) & ever_open.flat[cells]
        is_idle = ~is_open.all(axis=1) | (cells[:, 0] == cells[:, 1])
        if not is_idle.any():
            return
        first = int(is_idle.argmax())
        try:
            for x, y in ends[first]:
                row, col = grid.tile_at(x, y)
                place = Place.model_construct(x=x, y=y, row=row, col=col)
                require_open(place, grid, ever_open, "animals")
            problem = "both its ends are in one tile. Use smaller tiles, or make it longer."
        except InputError as error:
            problem = f"its end at {error}"
        if is_idle.all() and is_sure:
            raise InputError(f"{key}.between: {problem}")
        text = (
            f"{is_idle.sum():,} of its {how_many(len(cells), 'line')} link no two open tiles, and "
            f"are left out. For the first, {problem}"
        )
        warn("links-left-out", text, f"{key}.between")

    def brings(self, compartment: str) -> float:
        return 0.0

    def act(self, population: Population, at: int, where: Where) -> None:
        """`where` is the years of crossings. All its lines are crossed at once."""
        model, cells = population.model, self.cells(population.grid)
        cells = cells[(cells >= 0).all(axis=1) & (cells[:, 0] != cells[:, 1])]
        for row, rate in enumerate(self.rates(model)):
            is_open = population.conditions.open_to[model.species_of[model.compartments[row]]]
            pairs = cells[is_open.flat[cells].all(axis=1)]
            if rate and len(pairs):
                labels = CROSSING, occasion(population.elapsed), at, row
                _cross(population.animals[row], pairs, rate * float(where), population.luck, labels)

    def in_words(self, words: Words) -> str:
        count = len(cast(list, self.between))
        ways = "a link between two places" if count == 1 else f"each of {count:,} links"
        rates = [
            f"{number(rate)} times a year"
            + ("" if name == DEFAULT else f" for {noun(words.model, name)}")
            for name, rate in as_table(self.rate).items()
        ]
        return f"{self.when_in_words()}, an animal at either end crosses {ways} {listed(rates)}."

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        return {"link": [self.between]}


def _cross(
    animals: np.ndarray, pairs: np.ndarray, crossings: float, luck: Luck, labels: tuple[int, ...]
) -> None:
    """`animals` are by run and cell. The share allows for those that cross back, or cross on.

    It is exact for one line, and for the tile at which several meet.
    """
    here, there = np.concatenate([pairs, pairs[:, ::-1]]).T
    _, tile, lines = np.unique(here, return_inverse=True, return_counts=True)
    meeting = lines[tile] + np.roll(lines[tile], len(pairs))
    shares = -np.expm1(-crossings * meeting) / meeting
    unspent, gained = np.ones(len(lines)), []
    # Each of a tile's lines in turn takes its share of those left, which makes a multinomial.
    order, firsts = np.argsort(tile, kind="stable"), lines.cumsum() - lines
    for turn in range(lines.max()):
        own = order[firsts[lines > turn] + turn]
        chances = shares[own] / unspent[tile[own]]
        going = luck.some_of(animals[:, here[own]], chances, here[own], *labels, turn)
        animals[:, here[own]] -= going
        unspent[tile[own]] -= shares[own]
        gained.append((there[own], going))
    for cells, going in gained:
        np.add.at(animals.T, cells, going.T)
