"""`when`: changes, removals and releases that follow what a survey finds."""

import copy
import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool

from gridsim.model import Model
from gridsim.scenario.actions.action import Action, Keep, Population, When, Where, Words
from gridsim.scenario.actions.when import DECIMALS, Instant, Periods, occasion
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Count, Period, Run
from gridsim.schema import Keys, NonNegative, Table, Whole
from gridsim.wording import capitalised, distance, duration

_ROUNDING = 2.5 * 10**-DECIMALS  # years, in a sum of three rounded times
_MEANINGS = {
    ("when", "radius"): "distance worked round a find (m)",
    ("when", "delay"): "years from a find to the response",
    ("when", "lasts"): "years of work after a find",
    ("when", "at_least"): "finds that bring a response",
    ("budget",): "yearly budget",
}


class Trigger(Table):
    survey: str = Field(description="The name of the [[survey]] whose finds it follows.")
    radius: Annotated[NonNegative, Field(le=1e12)] | None = Field(
        default=None,
        description="It acts in the tiles of its zone whose centres are within so many metres of "
        "the centre of a tile with a find. By default, a find sets off its whole zone.",
    )
    delay: Annotated[NonNegative, Field(le=1e6)] = Field(
        default=0.0, description="Years from a find to the response."
    )
    lasts: Period | None = Field(
        default=None,
        description="Years for which each find keeps it in force. By default that is for good, "
        "but a removal or release with no time of its own acts once for each find.",
    )
    at_least: Annotated[Whole, Field(ge=1)] = Field(
        default=1, description="The finds that one visit must make, in all its tiles together."
    )
    at_first: StrictBool = Field(
        default=False,
        description="Acts as though there were a find everywhere at the start of the run.",
    )


class Responsive(Action):
    """The keys of an action that can follow a survey, and keep to a budget."""

    when: Trigger | None = Field(
        default=None,
        description="Makes it act only after a survey's finds: "
        '{ survey = "feeders", radius = 3000, lasts = 2 }.',
    )
    budget: Count | None = Field(
        default=None,
        description="The most that it may cost in any twelve months. It is thinned evenly to fit.",
    )

    @property
    def follows_visits(self) -> bool:
        """Whether it acts after each visit, for want of times of its own."""
        is_timeless = isinstance(self, Instant) and self.time is None and self.every is None
        return is_timeless and self.when is not None

    @property
    def is_lasting(self) -> bool:
        """Whether a find keeps it at work for a time."""
        if self.when is None or not isinstance(self, Instant):
            return self.when is not None
        return self.when.lasts is not None if self.follows_visits else self.every is not None

    def paid_by(self, model: Model) -> list[str]:
        """The keys of [costs] that its budget pays for."""
        raise NotImplementedError

    def tiles(self, ever_open: np.ndarray) -> np.ndarray:
        """Those in which it may act, once it is on the grid."""
        zone = vars(self)["zone"]
        return ever_open if zone is None else ever_open & zone

    def draw_labels(self, elapsed: float) -> list[int]:
        """What tells the draws of one repeat from another's."""
        return [occasion(elapsed)] if self.when or vars(self).get("every") else []

    def stored(self, asked: Self, keep: Keep) -> Keys:
        return super().stored(asked, keep) | {"when": self.when and self.when.model_dump()}

    @classmethod
    def restored(cls, keys: Keys) -> Self:
        when = keys.get("when") and Trigger.model_construct(**keys["when"])
        return super().restored(keys | {"when": when})

    def sentence(self, timing: str, what: str, place: str, words: Words) -> str:
        """`timing` is its own, or empty if it has none. `what` has {} where the place goes."""
        limit = ""
        if self.budget is not None:
            limit = f" It is thinned to cost at most {words.money(self.budget)} a year."
        if (rule := self.when) is None:
            return f"{timing}, {what.replace('{}', place).strip()}.{limit}"
        limits = [f"{timing[0].lower()}{timing[1:]}"] if timing else []
        if rule.radius is not None:
            limits += [place] * (place not in ("", "everywhere"))
            place = f"within {distance(rule.radius, words.has_metres)} of each find"
            place = place if rule.radius else "in each tile with a find"
        found = "any" if rule.at_least == 1 else f"{rule.at_least:,} or more in one visit"
        cause = f"when the survey '{rule.survey}' finds {found}"
        text = capitalised(f"{cause}, {what.replace('{}', place).strip()}.")
        start = f"{duration(rule.delay)} later" if rule.delay else "at once"
        if rule.lasts or not self.follows_visits:
            length = duration(rule.lasts) + " from the last find" if rule.lasts else "for good"
            text += f" That starts {start}, and lasts {length}."
            text += " Meanwhile it is done after each visit." * self.follows_visits
        else:
            text += f" That is done once, {start}."
        if rule.at_first:
            text += " It begins as though there had been a find everywhere."
        if limits:
            text += f" It acts only {', and only '.join(limits)}."
        return text + limit

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        return _MEANINGS.get(tuple(path))


class Past(NamedTuple):
    """What came before a run that goes on from a forecast. Times are years since the run began."""

    began: float = 0.0  # which is the time of `at_first`
    finds: Sequence[tuple[float, np.ndarray]] = ()  # each visit's time, and its tiles with a find
    has_acted: bool = False  # whether the forecast has done what was due at its last instant


class Triggered(When):
    """Its own times or periods, but only where and while a survey's finds call for it.

    The run stops wherever a find could matter, so runs that respond differently stop alike. Span 0
    is that of `at_first`. Then come those of any `earlier` finds, and one for each visit.
    """

    def __init__(
        self,
        action: Responsive,
        own: When,
        survey: int,
        visits: np.ndarray,
        run: Run,
        inputs: Inputs,
        past: Past,
    ) -> None:
        assert action.when
        self.rule, self.survey, self._own, keys = action.when, survey, own, vars(action)
        self._reach = None if self.rule.radius is None else self.rule.radius / inputs.grid.step
        self._wraps, self.first_span = inputs.wraps, 0 if self.rule.at_first else 1
        first, last = keys.get("start", keys.get("time")), keys.get("end", keys.get("until"))
        years = -math.inf if first is None else first, math.inf if last is None else last
        self.years = (np.array(years) - run.start).round(DECIMALS).clip(0)
        anchors = np.concatenate([own.possible, visits])
        finds = [each for each in past.finds if each[0] >= past.began or not self.rule.at_first]
        self.earlier, self.first_visit = [found for _, found in finds], 1 + len(finds)
        causes = np.array([past.began, *(time for time, _ in finds), *visits])
        causes[0] = causes.min()
        self.starts = _snapped(causes + self.rule.delay, anchors)
        self.ends = self.starts + _ROUNDING
        if self.rule.lasts or not action.follows_visits:
            ends = self.starts + (self.rule.lasts or math.inf)
            self.ends = _snapped(ends, np.concatenate([anchors, self.starts]))
        spans = np.column_stack([self.starts, self.ends])[self.first_span :]
        self._at_most: When
        if isinstance(own, Periods):
            self.periods = _overlaps(own.periods, _merged(spans))
            self._at_most = Periods(self.periods)
        else:
            times = spans[:, 0] if action.follows_visits else own.times
            times = times[times > 0 if past.has_acted else times >= 0]
            self._at_most = When(np.unique(times[_within(_merged(spans), times)]))
        edges = np.append(spans, self.years) if action.is_lasting else np.zeros(0)
        edges = edges[(edges >= self.years[0]) & (edges <= self.years[1])]
        super().__init__(np.union1d(self._at_most.times, edges))

    def at(self, elapsed: float) -> Where:
        return False

    def now(self, population: Population) -> Where:
        own = self._own.now(population)
        if not isinstance(self._own, Periods):
            own = population.elapsed in self._at_most.times
        return own is not False and own & population.alerted(self)

    def for_replicates(self, replicates: np.ndarray) -> When:
        other = copy.copy(self)
        other._own = self._own.for_replicates(replicates)
        return other

    def at_most(self) -> When:
        return self._at_most

    def acts_between(self, start: float, end: float) -> bool:
        """Whether it could, from the one until just before the other."""
        if isinstance(self._own, Periods):
            return (
                bool(((self.periods[:, 0] < end) & (self.periods[:, 1] > start)).any())
                and start < end
            )
        return bool(((self._at_most.times >= start) & (self._at_most.times < end)).any())

    def spans_at(self, elapsed: float) -> range:
        """Those that are under way."""
        ended, begun = (
            int(each.searchsorted(elapsed, "right")) for each in (self.ends, self.starts)
        )
        return range(max(ended, self.first_span), begun)

    def round_finds(self, found: np.ndarray) -> np.ndarray:
        """Where it acts, given the tiles with a find. Both are by run, row and column."""
        has_any = np.asarray(found.any(axis=(1, 2)))
        if self._reach is None:
            return has_any[:, None, None]
        if self._reach < 1 - 1e-9 or not has_any.any():
            return found
        from scipy.ndimage import distance_transform_edt

        rows, cols = found.shape[1:]
        reach = min(self._reach, rows + cols)
        down, across = (min(math.ceil(reach), each) * self._wraps for each in (rows, cols))
        padded = np.pad(found[has_any], ((0, 0), (down, down), (across, across)), "wrap")
        # Runs are set so far apart that none is in reach of another.
        distances = distance_transform_edt(~padded, sampling=(2 * reach, 1, 1))
        near = found.copy()
        near[has_any] = distances[:, down : down + rows, across : across + cols] <= reach + 1e-9
        return near


def _snapped(times: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """A third and a third must make two thirds, or work would stop for an instant."""
    anchors = np.unique(np.append(anchors, np.inf))
    nearest = anchors[anchors.searchsorted(times - _ROUNDING)]
    return np.where(nearest <= times + _ROUNDING, nearest, times.round(DECIMALS))


def _merged(spans: np.ndarray) -> np.ndarray:
    """Both their starts and their ends are in order."""
    if not len(spans):
        return spans
    gaps = spans[1:, 0] > spans[:-1, 1]
    return np.column_stack([spans[np.append(True, gaps), 0], spans[np.append(gaps, True), 1]])


def _within(periods: np.ndarray, times: np.ndarray) -> np.ndarray:
    return periods.ravel().searchsorted(times, "right") % 2 == 1


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    edges = np.union1d(first, second)
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return pieces[_within(first, edges[:-1]) & _within(second, edges[:-1])]
