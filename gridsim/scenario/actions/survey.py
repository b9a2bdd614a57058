"""[[survey]]: looking for animals, which takes none and misses some."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import InputError, Notice, blame, how_many, notice, warn
from gridsim.files.tables import read_table, table_of_frame
from gridsim.files.tables.table import rows_where
from gridsim.files.text import simplified
from gridsim.landscape import Grid, Layer, MapSource, ZoneSource
from gridsim.landscape.sources import refuse_unused
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun, subject_of
from gridsim.records.columns import Columns, is_known
from gridsim.records.places import Placer, tiles_of
from gridsim.records.source import Frame, with_points_as_columns
from gridsim.scenario.actions.action import Keep, Names, Population, Where, Words
from gridsim.scenario.actions.when import Instant
from gridsim.scenario.costs import Prices
from gridsim.scenario.inputs import Inputs
from gridsim.schema import Keys, Number, Positive, Share
from gridsim.wording import number, percent

MAX_SITES = 100_000
_STROLL = 1000  # metres: how far from a site its wood may begin
_HOW_TO_NAME = 'columns = { {role} = "{name}" }'


class Sites(Layer):
    """Fixed points, such as feeders or cameras."""

    _rivals: ClassVar = ("file",), ("data",), ("points",)

    data: Frame | None = Field(default=None, description="In place of file: a pandas DataFrame.")
    points: Annotated[list[tuple[Number, Number]], Field(min_length=1)] | None = Field(
        default=None, description="In place of file: a list of places, [[x, y], [x, y]]."
    )
    columns: dict[str, str] | None = Field(
        default=None, description='The columns that give the places, as in { x = "E", y = "N" }.'
    )
    area: Annotated[Positive, Field(le=1e9)] = Field(
        description="The km² of wood that each site sees: that of its own tile, then the nearest."
    )

    _points = model_validator(mode="before")(with_points_as_columns)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(each is not None for each in (self.file, self.data, self.points)) != 1:
            raise ValueError('give either file = "sites.csv" or points = [[x, y], [x, y]].')
        return self

    def on_grid(self, inputs: Inputs) -> "Sites":
        """Those that are on the map, as points in the grid's own coordinates."""
        grid = inputs.grid
        x, y, names = self.places(inputs)
        if len(x) > MAX_SITES:
            raise InputError(f"it has {len(x):,} sites, and the limit is {MAX_SITES:,}. Use share.")
        is_off = tiles_of(x, y, grid) < 0
        west, south, east, north = grid.bounds
        remedy = (
            f"The map runs from x {west:.10g} to {east:.10g}, and y {south:.10g} to {north:.10g}. "
            "Check the places, and their coordinate system."
        )
        if is_off.all():
            raise InputError(f"no site is on the map. {remedy}")
        if is_off.any():
            text = (
                f"{is_off.sum():,} of its {how_many(len(x), 'site')} left out, as off the map or "
                f"with no place. The first is {names[is_off.argmax()]}. {remedy}"
            )
            warn("sites-off-the-map", text, self.file or "sites")
        return Sites(points=np.column_stack([x, y])[~is_off].tolist(), area=self.area)

    def places(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Each one's x and y, and how to point it out."""
        if self.points is not None:
            refuse_unused(self, ("points", "area"), "points", "a list of places")
            x, y = inputs.grid.from_map(*np.transpose(self.points))
            return x, y, [f"[{a:.10g}, {b:.10g}]" for a, b in self.points]
        keys = "area", "where", "columns", "crs", *(["layer"] if self.file else [])
        refuse_unused(self, keys, self.file or "data", "a table of sites")
        named = set(map(simplified, [*(self.columns or {}).values(), *(self.where or {})]))

        def is_wanted(name: str) -> bool:
            return simplified(name) in named or is_known(name)

        if self.file is None:
            table = table_of_frame(self.data, is_wanted)
        else:
            table = read_table(inputs.folder / self.file, self.layer, is_wanted)
        with blame(table.path):
            table = table.rows(rows_where(table, self.where or {}))
            columns = Columns(table, self.columns or {}, _HOW_TO_NAME)
            x, y, _ = Placer(table, columns, inputs.grid, self.crs).places()
            columns.refuse_unused()
        return x, y, [f"on line {line}" for line in table.lines]


class Survey(Instant):
    _rivals: ClassVar = ("species",), ("flow",)
    moves_animals: ClassVar = False

    name: Annotated[str, Field(min_length=1, max_length=200)] = Field(
        description="What `when`, [costs] and the result call it."
    )
    species: str | None = Field(
        default=None,
        description='What it looks for: a species, a compartment or "infected". Give this or flow.',
    )
    flow: str | None = Field(
        default=None,
        description="In place of species: the animals that have taken this flow since its last "
        "visit, such as carcasses or catches.",
    )
    detection: MapSource = Field(
        description="The chance, from 0 to 1, that a visit finds each animal in the wood that it "
        "covers: a number or a map."
    )
    zone: ZoneSource | None = Field(
        default=None,
        description="Where it looks: a name from [zones], or any zone. By default, everywhere.",
    )
    share: Share | None = Field(
        default=None,
        description="The share of the zone's open tiles that it covers, drawn afresh for each "
        "visit. By default, all.",
    )
    sites: Sites | None = Field(
        default=None,
        description='In place of share, fixed points: { file = "feeders.csv", area = 0.1 }.',
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.species is None) == (self.flow is None):
            raise ValueError(
                'say what it looks for, with either species = "NAME" or flow = "NAME".'
            )
        if self.share is not None and self.sites is not None:
            raise ValueError("give share or sites, and not both. Every site is visited each time.")
        return self

    def names(self, model: Model) -> Iterable[Names]:
        if self.species is None:
            return [(".flow", [str(self.flow)], model.all_flows)]
        return [(".species", [self.species], model.animals_named)]

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        placed, sites = super().on_grid(key, inputs), self.sites
        detection = inputs.field(f"{key}.detection", self.detection, (0, 1))
        if given := sites:
            with blame(f"{key}.sites"):
                sites = inputs.once(f"{key}.sites", given, lambda: given.on_grid(inputs))
        return placed.model_copy(update={"detection": detection, "sites": sites})

    def compartments(self, model: Model) -> list[str]:
        """Those of the animals that it finds. Of a flow, they are those that they left."""
        return model.members(self.species or self.source(model))

    def source(self, model: Model) -> str:
        flow = model.all_flows[str(self.flow)]
        return flow.source or str(flow.to)

    def group(self, model: Model) -> str:
        """The species, or "infected", that a find is a sign of."""
        own = self.compartments(model)
        tallied = [each for each in model.all_transfers if self.flow and each.tally == self.flow]
        is_new_case = any(each.to in model.infected for each in tallied)
        if is_new_case or set(own) <= set(model.infected):
            return INFECTED if model.follows_infection else model.species_of[own[0]]
        return model.species_of[own[0]]

    def inside(self, shape: tuple[int, int]) -> np.ndarray:
        return np.ones(shape, bool) if self.zone is None else np.asarray(self.zone)

    def site_tiles(self, grid: Grid) -> np.ndarray:
        """The cell of each site that is in its zone."""
        assert self.sites
        x, y = np.transpose(self.sites.points or [])
        cells = tiles_of(x, y, grid)
        return cells[self.inside(grid.shape).flat[cells]]

    def seen_from_sites(self, wood: np.ndarray, grid: Grid) -> np.ndarray:
        """The km² of each tile's wood. What a site's own tile lacks is made up from the nearest.

        So the wood that is seen does not depend on the size of the tiles.
        """
        assert self.sites
        wood, area = wood * self.inside(grid.shape), self.sites.area
        counts = np.bincount(self.site_tiles(grid), minlength=wood.size).reshape(wood.shape)
        seen = np.minimum(counts * area, wood)
        for row, col in np.argwhere(counts * area > wood) if grid.tile_size else ():
            wanted = counts[row, col] * area
            reach = math.ceil((_STROLL + 1000 * math.sqrt(wanted)) / grid.step)
            rows = np.arange(max(row - reach, 0), min(row + reach + 1, grid.rows))
            cols = np.arange(max(col - reach, 0), min(col + reach + 1, grid.cols))
            distances = np.hypot(rows[:, None] - row, cols - col).ravel()
            order = distances.argsort(kind="stable")[: np.count_nonzero(distances <= reach)]
            cells = (rows[:, None] * grid.cols + cols).ravel()[order]
            unseen = wood.flat[cells] - seen.flat[cells]
            lacking = wanted - wood[row, col] - (np.cumsum(unseen) - unseen)
            seen.flat[cells] += lacking.clip(0, unseen)
        return seen

    def brings(self, compartment: str) -> float:
        return 0.0

    def act(self, population: Population, at: int, where: Where) -> None:
        population.survey(at)

    def unpriced(self, prices: Prices) -> Iterable[Notice]:
        if self.name in prices.surveys:
            return []
        each = "site" if self.sites else "km² of wood"
        text = (
            f"there is no price for the survey '{self.name}', so the cost leaves it out. Add one "
            f"for each visit to a {each}, or 0."
        )
        return [notice("unpriced-survey", text, "costs", survey=self.name)]

    def stored(self, asked: Self, keep: Keep) -> Keys:
        sites = self.sites and {"points": self.sites.points, "area": self.sites.area}
        return super().stored(asked, keep) | {"sites": sites}

    @classmethod
    def restored(cls, keys: Keys) -> Self:
        sites = keys["sites"] and Sites.model_construct(**keys["sites"])
        return super().restored(keys | {"sites": sites})

    def sought(self, model: Model) -> str:
        return (
            subject_of(model, self.species).words if self.species else noun(model, str(self.flow))
        )

    def in_words(self, words: Words) -> str:
        place = words.place(self)
        if self.sites:
            count = how_many(len(self.sites.points or []), "site")
            sites = count if self.zone is None else f"those of its {count} that are {place}"
            place = f"at {sites}. Each site sees {number(self.sites.area)} km² of wood"
        elif self.share is not None and self.share < 1:
            tiles = "the tiles" if self.zone is None else f"the tiles {place}"
            place = f"in a random {percent(self.share)} of {tiles}"
        chance = "a chance that follows a map"
        if isinstance(self.detection, int | float):
            chance = f"a chance of {percent(self.detection)}"
        return (
            f"{self.when_in_words(words.start)}, a survey looks for {self.sought(words.model)} "
            f"{place}. A visit finds each animal there with {chance}."
        )

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        return {"site": [self.sites]} if self.sites else {}

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        return {
            ("share",): "share of tiles surveyed",
            ("detection",): "chance of finding each animal",
            ("every",): "years between visits",
            ("sites", "area"): "wood seen from each site (km²)",
        }.get(tuple(path))
