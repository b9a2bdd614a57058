"""The tables of a scenario file, and the checks that need no model or map."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from gridsim.files.schema import AnyCase, NonNegative, Number, Positive, Share, Table, Whole
from gridsim.landscape import LineSource, MapSource, ZoneSource
from gridsim.landscape.sources import as_map
from gridsim.model.expression import NAME

# Times are told apart to 1e-9 years, which floats allow up to here.
Time = Annotated[Number, Field(ge=-1e6, le=1e6)]
Period = Annotated[Positive, Field(ge=1e-6, le=1e6)]
Count = Annotated[NonNegative, Field(le=1e15)]

FIXED_STEP_METHODS = ("euler", "midpoint", "rk4")


def _name_or_map(value: Any) -> Any:
    return value if isinstance(value, str) and re.fullmatch(NAME, value) else as_map(value)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _for_everyone(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"default": value}


StartingValue = Annotated[Any, PlainValidator(_name_or_map)]
Names = Annotated[list[str], BeforeValidator(_as_list)]


class Jumps(Table):
    share: Share
    mean_distance: Annotated[Positive, Field(le=1e8)]


class Dispersal(Table):
    fraction: Annotated[dict[str, Share], BeforeValidator(_for_everyone)] | None = None
    diffusivity: Annotated[dict[str, NonNegative], BeforeValidator(_for_everyone)] | None = None
    interval: Period | None = None
    edges: Annotated[Literal["reflecting", "absorbing", "periodic"], AnyCase] = "reflecting"
    kernel: Annotated[Literal["neighbours", "exponential", "gaussian", "fat-tailed"], AnyCase] = (
        "neighbours"
    )
    mean_distance: Annotated[Positive, Field(ge=1e-6, le=1e8)] | None = None
    max_distance: Annotated[Positive, Field(le=1e9)] | None = None
    jumps: Jumps | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.fraction is None) == (self.diffusivity is None):
            raise ValueError("give either fraction or diffusivity, and not both.")
        if self.kernel != "neighbours" and self.mean_distance is None:
            raise ValueError(f"the {self.kernel} kernel needs mean_distance, in metres. Add it.")
        if self.kernel == "neighbours" and (self.mean_distance or self.max_distance):
            raise ValueError('distances need a kernel. Add kernel = "exponential", or drop them.')
        return self


class Place(Table):
    x: Number | None = None
    y: Number | None = None
    lon: Annotated[Number, Field(ge=-180, le=360)] | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    row: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = None
    col: Annotated[int, Field(gt=-(2**40), lt=2**40)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in Place.model_fields if getattr(self, key) is not None]
        if given not in ([], ["x", "y"], ["lon", "lat"], ["row", "col"]):
            raise ValueError(
                f"it has {', '.join(given)}. Give one pair: x and y, lon and lat, or row and col."
            )
        return self


class Release(Place):
    name: str = ""
    time: Time | None = None
    animals: dict[str, Count]


class Change(Table):
    name: str = ""
    start: Time | None = None
    end: Time | None = None
    season: tuple[Share, Share] | None = None
    zone: ZoneSource | None = None
    set: dict[str, MapSource]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError(f"end ({self.end:g}) is before start ({self.start:g}). Swap them.")
        if self.season and (self.season[0] == self.season[1] or self.season == (1, 0)):
            raise ValueError("the season has no length. Give two shares of a year: [0.25, 0.5].")
        return self


class Removal(Table):
    name: str = ""
    time: Time | None = None
    zone: ZoneSource | None = None
    fraction: dict[str, Share] = {}
    animals: dict[str, Count] = {}
    to: Place | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.fraction) == bool(self.animals):
            raise ValueError("give either fraction = { grey = 0.9 } or animals = { grey = 20 }.")
        return self


class Barrier(Table):
    name: str = ""
    line: LineSource | None = None
    zone: ZoneSource | None = None
    links: MapSource | None = None
    permeability: Share = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(each is not None for each in (self.line, self.zone, self.links)) != 1:
            raise ValueError("give one of line, zone or links.")
        return self


class Run(Table):
    start: Time = 0.0
    duration: Period = 100.0
    save_every: Period = 1.0
    method: Annotated[Literal["adaptive", "rkf45", "euler", "midpoint", "rk4"], AnyCase] = (
        "adaptive"
    )
    step: Period | None = None
    tolerance: Annotated[Number, Field(ge=1e-13, le=1e-2)] | None = None
    stochastic: bool = False
    seed: Whole | None = None
    replicate: Whole = 0
    stop_at_extinction: str | None = None
    tally: Names = []
    precision: Annotated[Literal["float32", "float64"], AnyCase] = "float32"
    checkpoint_seconds: NonNegative = 10.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method in FIXED_STEP_METHODS and self.step is None:
            raise ValueError(f"the method '{self.method}' needs run.step, in years. Add it.")
        if self.method not in FIXED_STEP_METHODS and self.step is not None:
            raise ValueError(
                f"the method '{self.method}' chooses its own steps. Drop run.step, or set "
                "run.method to euler, midpoint or rk4."
            )
        if self.stochastic and self.method != "adaptive":
            raise ValueError("a stochastic run integrates no equations. Drop run.method.")
        return self


class Extinction(Table):
    threshold: Annotated[Count, Field(gt=0)] = 1.0
    tile_threshold: Annotated[Count, Field(gt=0)] | None = None
    count: dict[str, Names] = {}


class Outputs(Table):
    animation: bool = False
    plot: bool = False
    report: bool = False
