"""The tables of a scenario that act at some time or place: releases, changes and the like."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gridsim.landscape import LineSource, MapSource, ZoneSource
from gridsim.scenario.schema import Count, Period, Season, Time
from gridsim.schema import Number, Share, Table


class Place(Table):
    x: Number | None = Field(
        default=None,
        description="The easting in the coordinates of the map: usually metres, or tiles on a "
        "grid with no tile size. Give it with y.",
    )
    y: Number | None = Field(
        default=None, description="The northing, in the same units as x. Give it with x."
    )
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = Field(
        default=None,
        description="The longitude, in degrees east. Give it with lat, on a map that has a "
        "coordinate system.",
    )
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        default=None, description="The latitude, in degrees north. Give it with lon."
    )
    row: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = Field(
        default=None, description="The row of the tile, from 0 at the north. Give it with col."
    )
    col: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = Field(
        default=None, description="The column of the tile, from 0 at the west. Give it with row."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in Place.model_fields if getattr(self, key) is not None]
        if given not in ([], ["x", "y"], ["lon", "lat"], ["row", "col"]):
            raise ValueError(
                f"it has {', '.join(given)}. Give one pair: x and y, lon and lat, or row and col."
            )
        return self


class Repeating(Table):
    every: Period | None = Field(
        default=None, description="Years between repeats. By default it happens once."
    )
    until: Time | None = Field(
        default=None,
        description="The last instant at which it may be repeated, on the run's own clock: 2030 is "
        "the start of that year, and 2030.99 its end. By default, the end of the run.",
    )

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        if self.until is not None and self.every is None:
            raise ValueError("until needs every, the years between repeats. Add it.")
        return self


class Release(Repeating, Place):
    name: str = Field(default="", description="A label for your own use.")
    time: Time | None = Field(
        default=None,
        description="The year of the release, on the run's own clock. By default, the start of "
        "the run.",
    )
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


class Change(Table):
    name: str = Field(default="", description="A label for your own use.")
    start: Time | None = Field(
        default=None,
        description="The year in which the change comes into force. By default, the start of the "
        "run.",
    )
    end: Time | None = Field(
        default=None,
        description="The year at which it stops: it is in force until just before then. By "
        "default it never stops.",
    )
    season: Season | None = Field(
        default=None,
        description="The part of each calendar year in which it is in force, as two shares of a "
        "year: [0.25, 0.5], or [0.9, 0.2] over the new year. By default, all year.",
    )
    zone: ZoneSource | None = Field(
        default=None,
        description="Where it applies: a name from [zones], or any zone. By default, everywhere.",
    )
    set: dict[str, MapSource] = Field(
        description="New values for any parameters, habitat or cover, each a number or a map. "
        "Where changes overlap, the later in the file wins."
    )
    chance: Share | None = Field(
        default=None,
        description="For good and bad years: the chance that it is in force in each calendar "
        "year. By default it always is.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError(f"end ({self.end:g}) is before start ({self.start:g}). Swap them.")
        return self


class Removal(Repeating):
    name: str = Field(default="", description="A label for your own use.")
    time: Time | None = Field(
        default=None,
        description="The year of the removal, on the run's own clock. By default, the start of "
        "the run.",
    )
    zone: ZoneSource | None = Field(
        default=None,
        description="Where animals are taken from: a name from [zones], or any zone. By default, "
        "everywhere.",
    )
    fraction: dict[str, Share] = Field(
        default={},
        description="The share taken, from 0 to 1, by species or compartment. Give this or "
        "animals.",
    )
    animals: dict[str, Count] = Field(
        default={},
        description="The number taken, by species or compartment: in proportion to where they "
        "are, and no more than there are.",
    )
    to: Place | None = Field(
        default=None,
        description="For a translocation, the place where the animals taken are released.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.fraction) == bool(self.animals):
            raise ValueError("give either fraction = { grey = 0.9 } or animals = { grey = 20 }.")
        return self


class Barrier(Table):
    name: str = Field(default="", description="A label for your own use.")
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
    permeability: Share = Field(
        default=0.0,
        description="The share of the animals bound across it that get across, from 0 to 1. The "
        "rest stay at home.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(each is not None for each in (self.line, self.zone, self.links)) != 1:
            raise ValueError("give one of line, zone or links.")
        return self
