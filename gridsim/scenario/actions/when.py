"""When an action acts: at instants, which may repeat, or through periods, seasons and years."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from gridsim.errors import InputError, warn
from gridsim.scenario.actions.action import Action, When, Where
from gridsim.scenario.settings import Period, Run, Time
from gridsim.scenario.uncertain import luck
from gridsim.schema import Share
from gridsim.wording import MONTHS, date, duration, percent

DECIMALS = 9  # to which times are told apart
MAX_SEASONS = MAX_REPEATS = 100_000


def _has_length(season: tuple[float, float]) -> tuple[float, float]:
    if season[0] == season[1] or season == (1, 0):
        raise ValueError("the season has no length. Give two shares of a year: [0.25, 0.5].")
    return season


Season = Annotated[tuple[Share, Share], AfterValidator(_has_length)]


def season_length(season: tuple[float, float] | None) -> float:
    return 1.0 if season is None else (season[1] - season[0]) % 1 or 1.0


def regular_times(period: float, duration: float, limit: int, key: str, what: str) -> np.ndarray:
    count = math.floor(duration / period + 1e-9)
    if count > limit:
        raise InputError(
            f"{key}: one every {period:.3g} years makes {count:,} {what}, and the limit is "
            f"{limit:,}. Space them further apart (larger tiles do that for a diffusivity), or "
            "shorten the run."
        )
    return np.minimum((np.arange(count + 1) * period).round(DECIMALS), duration)


class Periods(When):
    """In force from each start until just before its end. Each row of `periods` has the two."""

    def __init__(self, periods: np.ndarray) -> None:
        super().__init__(np.unique(periods))
        self.periods = periods

    def at(self, elapsed: float) -> Where:
        return self._period_at(elapsed) >= 0

    def _period_at(self, elapsed: float) -> int:
        last = int(self.periods[:, 0].searchsorted(elapsed, "right")) - 1
        return last if last >= 0 and elapsed < self.periods[last, 1] else -1


class ByChance(Periods):
    """Each period is in force, or not, by each replicate's own luck at that one of `draws`."""

    def __init__(
        self, periods: np.ndarray, draws: list[str], chance: float, seed: int, replicates: list[int]
    ) -> None:
        super().__init__(periods)
        self._given = periods, draws, chance, seed
        found = [[luck(seed, each, draw) < chance for each in replicates] for draw in draws]
        self.happens = np.reshape(found, (len(draws), len(replicates))).astype(bool)
        self.times = np.unique(periods[self.happens.any(axis=1)])

    def at(self, elapsed: float) -> Where:
        period = self._period_at(elapsed)
        return period >= 0 and self.happens[period, :, None, None]

    def for_replicates(self, replicates: np.ndarray) -> When:
        own = ByChance(*self._given, replicates.tolist())
        own.ramp = self.ramp
        return own


class Named(Action):
    name: str = Field(default="", description="A label for your own use.")


class Instant(Named):
    """The keys of an action that happens at an instant, once or again and again."""

    moves_animals: ClassVar[bool] = True

    time: Time | None = Field(
        default=None,
        description="The year in which it happens, on the run's own clock. By default, the start "
        "of the run.",
    )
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

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        time = _since_start(run.start if self.time is None else self.time, run)
        if time < 0:
            raise InputError(
                f"{key}.time: {self.time:g} is before the run starts ({run.start:g}). "
                "Times are on the run's own clock: change it, or run.start."
            )
        if time > round(run.duration, DECIMALS):
            end = f"the last year that is run, {run.start + run.duration:g}"
            text = f"its time, {self.time:g}, is after {end}, so it is unused."
            warn("outside-the-run", text, key)
            return When()
        if self.every is None:
            return When([time])
        last = min(_since_start(math.inf if self.until is None else self.until, run), run.duration)
        if last < time:
            raise InputError(f"{key}.until: it is before the first time. Make it later.")
        repeats = regular_times(self.every, last - time, MAX_REPEATS, f"{key}.every", "repeats")
        times = np.minimum(time + repeats, run.duration).round(DECIMALS)
        _warn_of_last_repeat(key, self, times, run)
        return When(times)

    def when_in_words(self, start: float) -> str:
        time = start if self.time is None else self.time
        first = date(time)
        if not self.every or self.until == time:
            return f"In {first}"
        every = duration(self.every).removeprefix("1 ")
        until = "" if self.until is None else f" to {date(self.until)}"
        if every.endswith("years") and (times := round(1 / self.every, 6)).is_integer() and times:
            return f"{times:g} times a year from {first}{until}"
        return f"Every {every} from {first}{until}"


class Dated(Named):
    """The keys of an action that is in force for a time."""

    start: Time | None = Field(
        default=None,
        description="The year in which it comes into force. By default, the start of the run.",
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

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError(f"end ({self.end:g}) is before start ({self.start:g}). Swap them.")
        return self

    def periods(self, key: str, run: Run) -> np.ndarray:
        """Each row has a start and an end, in years since the run began."""
        return self._by_year(key, run, self.season)[1]

    def _by_year(
        self, key: str, run: Run, season: tuple[float, float] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its periods, after the calendar year of each. With no season there is just one."""
        last = run.start + run.duration
        start = run.start if self.start is None else max(self.start, run.start)
        end = math.inf if self.end is None else self.end
        if start > last or end <= start:
            text = f"its period has no time within the run ({run.start:g} to {last:g})."
            warn("outside-the-run", text, key)
            return np.zeros(0, int), np.zeros((0, 2))
        if season is None:
            return np.zeros(0, int), (np.array([[start, end]]) - run.start).round(DECIMALS)
        years = np.arange(math.floor(start) - 1, math.floor(min(end, last)) + 1)
        if len(years) > MAX_SEASONS:
            raise InputError(f"{key}: the limit is {MAX_SEASONS:,} years. Give it an end.")
        opens, closes = season
        bounds = np.array([opens, closes + (closes < opens)])  # It may run over the new year.
        periods = ((years[:, None] + bounds).clip(start, end) - run.start).round(DECIMALS)
        has_length = periods[:, 0] < periods[:, 1]
        return years[has_length], periods[has_length]

    def when_in_words(self) -> str:
        when = "Throughout" if self.end is None else "From the start"
        when = when if self.start is None else f"From {date(self.start)}"
        when += "" if self.end is None else f" to {date(self.end)}"
        if self.season:
            opens, closes = self.season
            months = MONTHS[int(opens * 12 + 1e-6) % 12], MONTHS[int(closes * 12 - 1e-6)]
            when += ", each {} to {}".format(*months)
        return when


class Lasting(Dated):
    """Likewise, but it may come only in some years."""

    chance: Share | None = Field(
        default=None,
        description="For good and bad years: the chance that it is in force in each calendar "
        "year. By default it always is.",
    )

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> Periods:
        if self.chance is None:
            return Periods(self.periods(key, run))
        years, periods = self._by_year(key, run, self.season or (0, 1))
        if not len(years):
            return Periods(periods)
        # It is known by its name, if it has one, so that plans meet the same luck.
        name = self.name or sum(each.chance is not None and not each.name for each in earlier)
        draws = [f"{type(self).__name__.lower()} {name} in {each}" for each in years]
        return ByChance(periods, draws, self.chance, run.seed or 0, [run.replicate])

    def when_in_words(self) -> str:
        when = super().when_in_words()
        return when if self.chance is None else f"{when}, in {percent(self.chance)} of years"


def occasion(elapsed: float) -> int:
    return 1 + round(elapsed * 1e6)


def _since_start(time: float, run: Run) -> float:
    return float(np.round(time - run.start, DECIMALS))


def _warn_of_last_repeat(key: str, entry: Instant, times: np.ndarray, run: Run) -> None:
    """There may be one more than was meant, or one fewer."""
    assert entry.every
    last, end = round(run.start + times[-1], DECIMALS), round(run.start + run.duration, DECIMALS)
    following, until = round(last + entry.every, DECIMALS), entry.until
    if entry.moves_animals and last == end and until != end and len(times) > 1:
        warn(
            "repeat-at-end",
            f"its last repeat falls on the run's last instant, {end:.10g}, so it counts in "
            f"the final numbers and in any costs. To leave it out, set until = "
            f"{last - entry.every:.10g}. To keep it, set until = {end:.10g}.",
            key,
        )
    elif until is not None and until % 1 == 0 and last < until < following < min(until + 1, end):
        warn(
            "repeat-after-until",
            f"{until:.10g} is the instant at which that year starts, so the last "
            f"repeat is at {last:.10g}. For one in that year too, set until = {following:.10g}. "
            f"Otherwise set until = {last:.10g}.",
            f"{key}.until",
        )
