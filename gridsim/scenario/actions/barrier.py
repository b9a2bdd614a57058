"""[[barrier]]: lines that hinder dispersal. They never act: dispersal asks which of them stand."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import InputError, blame
from gridsim.landscape import Layer, LineSource, MapSource, ZoneSource, crossings
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.values import AS_IT_IS
from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.scenario.actions.action import Keep, Names, When, Words
from gridsim.scenario.actions.by_animal import (
    DEFAULT,
    anyone,
    as_table,
    by_compartment,
    one_or_a_table,
)
from gridsim.scenario.actions.when import Dated, Periods
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Run
from gridsim.schema import Keys, Share
from gridsim.wording import listed, percent

EAST, SOUTH = 1, 2  # the bits that say which of a tile's links are cut


class Barrier(Dated):
    line: LineSource | None = Field(
        default=None,
        description="The line of the barrier, as [x, y] points or a file of outlines. Give one "
        "of line, zone and links.",
    )
    zone: ZoneSource | None = Field(
        default=None,
        description="A zone whose edge is the barrier: a name from [zones], or any zone.",
    )
    links: MapSource | None = Field(
        default=None,
        description="The barrier as a map, in which 1 cuts the link from a tile to the east, 2 "
        "its link to the south, and 3 both.",
    )
    permeability: Annotated[Share | dict[str, Share], one_or_a_table(Share), AS_IT_IS] = Field(
        default=0.0,
        description="The share of the animals bound across it that get across, from 0 to 1: one "
        "number, or a table by species, class or compartment. The rest stay at home.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(each is not None for each in (self.line, self.zone, self.links)) != 1:
            raise ValueError("give one of line, zone or links.")
        return self

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        standing = Periods(self.periods(key, run))
        standing.times = standing.possible = np.zeros(0)  # The run need not stop for it.
        return standing

    def names(self, model: Model) -> Iterable[Names]:
        return [(".permeability", as_table(self.permeability), anyone(model))]

    def permeabilities(self, model: Model, key: str = "barrier") -> list[float]:
        """For each compartment. Those that it does not name are stopped."""
        table = {DEFAULT: 0.0} | as_table(self.permeability)
        return by_compartment(table, model, f"{key}.permeability")

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        self.permeabilities(inputs.model, key)
        if self.links is not None:
            return self.model_copy(update={"links": _links_map(f"{key}.links", self.links, inputs)})
        inside = inputs.zone(f"{key}.zone", self.zone)
        east, south = crossings(inputs.grid, inputs.folder, key, self.line, inside, inputs.wraps)
        links = (east * EAST + south * SOUTH).astype(np.int8)
        return self.model_copy(update={"links": links, "line": None, "zone": None})

    def cuts(self) -> np.ndarray:
        """On the grid: whether each tile's link to the east is cut, and then that to the south."""
        return cuts_of(np.asarray(self.links))

    def brings(self, compartment: str) -> float:
        return 0.0

    def stored(self, asked: Self, keep: Keep) -> Keys:
        links = keep("", self.links, [asked.line, asked.zone])
        dates = self.model_dump(include={"start", "end", "season"}, exclude_none=True)
        return {"name": self.name, "links": links, "permeability": self.permeability} | dates

    def in_words(self, words: Words) -> str:
        table = {DEFAULT: 0.0} | as_table(self.permeability)
        usual = percent(1 - table.pop(DEFAULT))
        others = [f"{percent(1 - v)} of {noun(words.model, n)}" for n, v in table.items()]
        is_dated = (self.start, self.end, self.season) != (None,) * 3
        return (
            (f"{self.when_in_words()}, a" if is_dated else "A")
            + f" barrier turns back {usual} of the animals that would cross it"
            + (f", but {listed(others)}." if others else ".")
        )

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        return {"barrier": [self.links]}


def cuts_of(links: np.ndarray) -> np.ndarray:
    return np.stack([links & EAST, links & SOUTH]) > 0


def _links_map(key: str, source: MapSource, inputs: Inputs) -> np.ndarray:
    with blame(key):
        if holds_outlines(source, inputs.folder):
            raise InputError("it holds outlines. Give them as the barrier's line.")
    links = np.nan_to_num(inputs.field(key, source, (0, EAST + SOUTH)))
    array = source.data if isinstance(source, Layer) else None
    resized = isinstance(array, np.ndarray) and not _is_tile_for_tile(array, inputs)
    if resized or (abs(links - np.round(links)) > 1e-6).any():
        raise InputError(
            f"{key}: a map of links holds 0, 1, 2 or 3 for each tile, so it cannot be "
            "resampled. Keep the tile size that it was made for, or give the barrier as a line "
            "or a zone."
        )
    return np.broadcast_to(np.round(links), inputs.grid.shape).astype(np.int8)


def _is_tile_for_tile(array: np.ndarray, inputs: Inputs) -> bool:
    """An array of another shape lies on the cells of the landscape's own map."""
    cells = inputs.grid.source
    if array.shape == inputs.grid.shape or cells is None:
        return True
    return inputs.grid.geometry.offset_in(cells) is not None
