"""[dispersal]: who sets out, how often, and what carries or hinders them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid, MapSource
from gridsim.landscape.values import AS_IT_IS
from gridsim.model import Model
from gridsim.scenario import conditions
from gridsim.scenario.actions.action import Action, Keep, Names, Population, Scheduled, When, Where
from gridsim.scenario.actions.barrier import Barrier
from gridsim.scenario.actions.by_animal import (
    BY_ANIMAL,
    DEFAULT,
    anyone,
    as_table,
    by_compartment,
    for_everyone,
    one_or_a_table,
)
from gridsim.scenario.actions.moves import MAX_REACH, Jumps, Kernel, kernels_of
from gridsim.scenario.actions.when import DECIMALS, Periods, Season, regular_times, season_length
from gridsim.scenario.conditions import LAND, Conditions
from gridsim.scenario.inputs import FormulaOrMap, Inputs
from gridsim.scenario.settings import Period, Run
from gridsim.schema import AnyCase, Keys, NonNegative, Positive, Share, as_keys

MAX_STOPS = 10_000_000
_DISPERSALS_TO_SPARE_ONE = 20
CONSERVING_EDGES = "reflecting", "periodic"
# When 4/9 leave, a step to 8 neighbours has the kurtosis of true diffusion along both axes, which
# cancels the grid's leading error in the speed of a front.
_MOST_ACCURATE_FRACTION = 4 / 9
# Tiles that need more dispersals a year than this are so fine that the error is slight anyway. They
# may use the largest fraction at which no pattern flips sign from one event to the next.
_MANY_DISPERSALS = 25
_SMOOTH_FRACTION = 2 / 3
# A rate is followed in small steps: at least fortnightly, and with this share leaving at each,
# unless that would take more than so many a year.
_FORTNIGHTS, _SMALL_FRACTION, _ENOUGH_STEPS = 26, 0.02, 200

Rule = Annotated[dict[str, FormulaOrMap], BeforeValidator(for_everyone)]
Shape = Annotated[Literal["neighbours", "exponential", "gaussian", "fat-tailed"], AnyCase]
Mean = Annotated[Positive, Field(ge=1e-6, le=1e8)]
Most = Annotated[Positive, Field(le=1e9)]


def _east_and_north(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("should be metres a year to the east and to the north: [1500, 0].")
    return value


Velocity = Annotated[list[MapSource], BeforeValidator(_east_and_north)]


class Dispersal(Action):
    _rivals: ClassVar = ("fraction",), ("rate",), ("diffusivity",)

    fraction: Annotated[dict[str, Share], BeforeValidator(for_everyone)] | None = Field(
        default=None,
        description="The share that leaves a tile at each event, from 0 to 1: one number, or a "
        "table by species, class, compartment or default. Give this, rate or diffusivity.",
    )
    rate: Annotated[dict[str, NonNegative], BeforeValidator(for_everyone)] | None = Field(
        default=None,
        description="In place of fraction: the moves that an animal makes in a year, at any time. "
        "It is one number, or a table like that of fraction.",
    )
    diffusivity: Annotated[dict[str, NonNegative], BeforeValidator(for_everyone)] | None = Field(
        default=None,
        description="In place of fraction: the diffusion coefficient in km² a year, as one number "
        "or a table like that of fraction. It needs a tile size.",
    )
    interval: Period | None = Field(
        default=None,
        description="Years between dispersals. By default it is 1 with fraction, and is "
        "chosen to suit a rate or a diffusivity.",
    )
    edges: Annotated[Literal["reflecting", "absorbing", "periodic"], AnyCase] = Field(
        default="reflecting",
        description="Whether animals bound past the edge of the map stay at home (reflecting), "
        "are lost (absorbing) or enter at the far side (periodic). Coasts always "
        "reflect.",
    )
    kernel: Annotated[Shape | dict[str, Shape], one_or_a_table(Shape), AS_IT_IS] = Field(
        default="neighbours",
        description="Where leavers go: equally to the 8 neighbours, or by an exponential, gaussian "
        "or fat-tailed kernel, which needs mean_distance. It may be a table by species or class.",
    )
    mean_distance: Annotated[Mean | dict[str, Mean], one_or_a_table(Mean), AS_IT_IS] | None = Field(
        default=None,
        description="The mean length of a move under a distance kernel, in metres (tiles, on a "
        "grid with no tile size). It may be a table too.",
    )
    max_distance: Annotated[Most | dict[str, Most], one_or_a_table(Most), AS_IT_IS] | None = Field(
        default=None,
        description="Where a distance kernel is cut off, in the units of mean_distance, and at "
        "most 100 tiles away. By default, where 99.99% of moves have ended.",
    )
    jumps: (
        Annotated[Jumps | dict[str, Jumps], one_or_a_table(Jumps, ("share", "mean_distance"))]
        | None
    ) = Field(
        default=None,
        description="Rare long-distance moves, for stochastic runs only. In a table by species or "
        "class, those not named make none.",
    )
    drift: Annotated[dict[str, Velocity], BeforeValidator(for_everyone)] | None = Field(
        default=None,
        description="How fast wind or water carries animals, in metres a year, as [east, north]: "
        "numbers or maps. In a table by species or class, those not named do not drift.",
    )
    season: Season | None = Field(
        default=None,
        description="The part of each calendar year in which animals move, as two shares of a "
        "year: [0.6, 0.9]. A rate or a diffusivity is still for the whole year.",
    )
    leaving: Rule | None = Field(
        default=None,
        description="Multiplies the share that leaves a tile, which cannot pass 1: a map or a "
        'formula such as "H_G / K_G", for all or in a table by species.',
    )
    attraction: Rule | None = Field(
        default=None,
        description='How much animals like each tile: a map or a formula such as "cover", for all '
        "or in a table by species. Movement alone settles in proportion to it.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        speeds = sum(each is not None for each in (self.fraction, self.rate, self.diffusivity))
        if speeds > 1 or not (speeds or self.drift):
            raise ValueError("give either fraction or diffusivity or rate, and only one.")
        shapes = [each for each in as_table(self.kernel).values() if each != "neighbours"]
        if not speeds and (shapes or self.jumps or self.leaving or self.attraction):
            raise ValueError(
                "nothing says how many set out. Add a fraction, a rate or a diffusivity."
            )
        if shapes and self.mean_distance is None:
            raise ValueError(f"the {shapes[0]} kernel needs mean_distance, in metres. Add it.")
        if not shapes and (self.mean_distance or self.max_distance):
            raise ValueError('distances need a kernel. Add kernel = "exponential", or drop them.')
        return self

    def names(self, model: Model) -> Iterable[Names]:
        keys = [key for key in BY_ANIMAL if key in type(self).model_fields]
        return [(f".{key}", as_table(getattr(self, key)), anyone(model)) for key in keys]

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        """Once its interval has been filled in."""
        assert self.interval
        duration = round(run.duration, DECIMALS)
        if self.season:
            times = _in_season(self.interval, self.season, run)
            return When(times[times <= duration])
        times = regular_times(self.interval, duration, MAX_STOPS, key, "dispersals")[1:]
        _warn_of_lost_dispersal(self.interval, len(times), run)
        return When(times)

    def brings(self, compartment: str) -> float:
        return 0.0

    def act(self, population: Population, at: int, where: Where) -> None:
        assert isinstance(where, bool), "animals disperse everywhere or nowhere"
        if where:
            population.disperse()

    def stored(self, asked: Self, keep: Keep) -> Keys:
        keys = self.model_dump(exclude={*RULES, "drift", "jumps"}, exclude_none=True)
        keys |= {"jumps": as_keys(self.jumps)} if self.jumps else {}
        for name, speeds in (self.drift or {}).items():
            own = [keep(f".drift.{name}.{at}", v, asked.drift) for at, v in enumerate(speeds)]
            keys.setdefault("drift", {})[name] = own
        for rule in RULES:
            if table := getattr(self, rule):
                source = getattr(asked, rule)
                keys[rule] = {n: keep(f".{rule}.{n}", each, source) for n, each in table.items()}
        return keys


# The keys that may hold maps and formulas.
RULES = [key for key, kind in Dispersal.__annotations__.items() if kind == Rule | None]


Shift = tuple[conditions.Field, conditions.Field]  # tiles east and south, at each dispersal


class Fence(NamedTuple):
    """A barrier, as dispersal meets it."""

    cuts: np.ndarray
    permeabilities: list[float]  # for each compartment
    when: Periods


@dataclass(frozen=True, eq=False)
class Movement:
    """Each list has an entry for each compartment. Those that move alike share theirs."""

    interval: float
    fractions: np.ndarray
    kernels: list[Kernel]
    edges: str
    events_a_year: float
    season: tuple[float, float] | None
    has_diffusivity: bool
    drifts: list[Shift | None] = field(default_factory=list)
    fences: Sequence[Fence] = ()
    # For each rule in use, a map or a formula.
    rules: Mapping[str, list[conditions.Field | str]] = field(default_factory=dict)


def resolve_dispersal(
    given: Dispersal,
    inputs: Inputs,
    base: Conditions,
    barriers: Sequence[Scheduled[Barrier]],
    run: Run,
) -> tuple[Scheduled[Dispersal], Movement | None]:
    """It has no Movement if nothing can move."""
    grid, model, unused = inputs.grid, inputs.model, dict.fromkeys([*RULES, "drift"])
    if grid.shape == (1, 1) and given.edges in CONSERVING_EDGES:
        return Scheduled(given.model_copy(update=unused), When()), None
    if given.jumps and not run.stochastic:
        raise InputError(
            "dispersal.jumps: rare jumps need run.stochastic = true. For the equations, use "
            'kernel = "fat-tailed".'
        )
    drift = {
        name: [
            _map(f"dispersal.drift.{name}.{at}", each, inputs, base, -np.inf)
            for at, each in enumerate(speeds)
        ]
        for name, speeds in (given.drift or {}).items()
    }
    speeds = [np.nanmax(np.abs(each)) for own in drift.values() for each in own]
    movement = _movement(given, model, grid, float(max(speeds, default=0)) / grid.step)
    rules = {rule: _rule(given, rule, inputs, base) for rule in RULES if getattr(given, rule)}
    placed = given.model_copy(update=unused | {"interval": movement.interval})
    if not (movement.fractions.any() or any(speeds)):
        return Scheduled(placed, When()), None
    named = {k: dict(zip(model.compartments, v, strict=True)) for k, v in rules.items()}
    placed = placed.model_copy(update=named | {"drift": drift or None})
    scale = 1 / (grid.step * movement.events_a_year)
    shifts: dict[str, Shift | None] = {DEFAULT: None}
    for name, (east, north) in drift.items():
        shifts[name] = np.nan_to_num(east) * scale, np.nan_to_num(north) * -scale
    return Scheduled(placed, placed.timing("dispersal", run, [])), replace(
        movement,
        rules=rules,
        drifts=by_compartment(shifts, model, "dispersal.drift"),
        fences=[
            Fence(each.cuts(), each.permeabilities(model), cast(Periods, when))
            for each, when in barriers
        ],
    )


def _map(
    key: str, source: MapSource, inputs: Inputs, base: Conditions, lowest: float
) -> conditions.Field:
    value = inputs.field(key, source, (lowest, np.inf))
    gaps = np.isnan(value) & (np.asarray(base.size) > 0)
    if np.any(gaps):
        raise InputError(
            f"{key}: it has no data {inputs.first_cell(gaps, source)}, which is open. "
            "Fill the gaps, or crop the landscape."
        )
    return value


def _rule(
    dispersal: Dispersal, rule: str, inputs: Inputs, base: Conditions
) -> list[conditions.Field | str]:
    """A species that it does not name is not affected."""
    model, table = inputs.model, dict[str, conditions.Field | str](default=1.0)
    for name, source in getattr(dispersal, rule).items():
        key = f"dispersal.{rule}.{name}"
        if isinstance(source, str):
            allowed = [*model.compartments, *model.parameters, *LAND, "t"]
            table[name] = inputs.formula(key, source, allowed)
        else:
            table[name] = _map(key, source, inputs, base, 0)
    return by_compartment(table, model, f"dispersal.{rule}")


def _movement(dispersal: Dispersal, model: Model, grid: Grid, drift: float) -> Movement:
    """`drift` is the fastest, in tiles a year."""
    kernels, length = kernels_of(dispersal, model, grid), season_length(dispersal.season)
    if dispersal.fraction is not None:
        fractions = np.array(by_compartment(dispersal.fraction, model, "dispersal.fraction"))
        interval = _fitted(dispersal.interval or 1.0, dispersal)
    else:
        if dispersal.diffusivity is None:
            rates = dispersal.rate or {DEFAULT: 0.0}
            yearly = np.minimum(by_compartment(rates, model, "dispersal.rate"), 1e100)
            events = _steps_a_year(yearly.max(), length)
        else:
            yearly = _moves_a_year(dispersal, model, grid, kernels)
            events = events_a_year(yearly.max())
        # Drift comes in hops of a tile at most, if that can be, and at least monthly.
        events = max(events, math.ceil(np.clip(drift, 12 * length, _ENOUGH_STEPS)) if drift else 0)
        interval = _fitted(dispersal.interval, dispersal) if dispersal.interval else length / events
        fractions = yearly / length * interval
        if fractions.max() > 1 + 1e-12:
            kind = "diffusivity" if dispersal.rate is None else "rate"
            raise InputError(
                f"dispersal.interval: at this {kind} {fractions.max():.3g} times a tile's "
                f"animals would leave every {interval:g} years. Leave interval out, or keep it "
                f"below {length / yearly.max():.3g}."
            )
    if drift * interval / length > MAX_REACH:
        raise InputError(
            f"dispersal.drift: it carries animals {drift * interval / length:,.0f} tiles at each "
            f"dispersal, and the limit is {MAX_REACH}. It is in metres a year: check it, shorten "
            "dispersal.interval, or use larger tiles."
        )
    return Movement(
        interval,
        np.minimum(fractions, 1),
        kernels,
        dispersal.edges,
        length / interval,
        dispersal.season,
        dispersal.diffusivity is not None,
    )


def _warn_of_lost_dispersal(interval: float, count: int, run: Run) -> None:
    """Intervals count from the start, so a run that is taken in pieces loses what is left over."""
    first, last = (math.floor(t / interval + 1e-6) for t in (run.start, run.start + run.duration))
    fits_a_year = round(1 / interval, 6).is_integer()
    if count == 0 or (fits_a_year and count < min(last - first, _DISPERSALS_TO_SPARE_ONE)):
        found = f"only {count} of the {last - first} dispersals" if count else "no dispersal"
        warn(
            "dispersal-lost",
            f"its interval of {interval:.4g} counts from the run's start, so a duration "
            f"of {run.duration:g} holds {found}. Run a whole number of intervals, or "
            + (
                "add dispersal.season = [0, 1] to keep it to the calendar."
                if interval <= 1
                else "shorten dispersal.interval."
            ),
            "dispersal",
        )


def _in_season(interval: float, season: tuple[float, float], run: Run) -> np.ndarray:
    """At the end of each of the season's intervals, in each calendar year."""
    length = season_length(season)
    regular_times(interval / length, run.duration, MAX_STOPS, "dispersal", "dispersals")
    years = np.arange(math.floor(run.start) - 1, math.floor(run.start + run.duration) + 1)
    within = season[0] + interval * np.arange(1, round(length / interval) + 1)
    times = (np.add.outer(years - run.start, within)).ravel().round(DECIMALS)
    return times[times > 0]


def _fitted(interval: float, dispersal: Dispersal) -> float:
    """A season holds a whole number of intervals, and at least one."""
    if dispersal.season is None:
        return interval
    if interval > 1:
        raise InputError("dispersal.interval: a season comes every year. Make it 1 or less.")
    length = season_length(dispersal.season)
    return length / max(math.floor(length / interval + 1e-9), 1)


def _moves_a_year(
    dispersal: Dispersal, model: Model, grid: Grid, kernels: Sequence[Kernel]
) -> np.ndarray:
    if grid.tile_area_km2 is None:
        raise InputError(
            "dispersal.diffusivity: it needs the size of a tile. Set landscape.resolution, in "
            "metres, or give dispersal.fraction instead."
        )
    diffusivity = by_compartment(dispersal.diffusivity or {}, model, "dispersal.diffusivity")
    mean_squares = np.array([each.mean_square for each in kernels])
    return 4 * np.minimum(diffusivity, 1e100) / (mean_squares * grid.tile_area_km2)


def _steps_a_year(rate: float, season_length: float) -> int:
    small = min(rate / _SMALL_FRACTION, _ENOUGH_STEPS)
    return math.ceil(max(_FORTNIGHTS * season_length, small, rate / _MOST_ACCURATE_FRACTION) - 1e-9)


def events_a_year(yearly_fraction: float) -> int:
    """A whole number, which puts one at the end of every year."""
    most_accurate = yearly_fraction / _MOST_ACCURATE_FRACTION
    fewest = yearly_fraction / _SMOOTH_FRACTION
    dispersals = max(min(most_accurate, _MANY_DISPERSALS), fewest)
    return max(math.ceil(dispersals - 1e-9), 1)
