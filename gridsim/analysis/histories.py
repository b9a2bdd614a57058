"""What happened to one species, or to the infection, in one place in one run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridsim.model.naming import Subject
from gridsim.results import variables
from gridsim.results.outcomes import Fate, is_absent
from gridsim.results.stored import StoredScenario, scenario_in
from gridsim.wording import count, date, percent, year

_STEADY = 0.02  # a change of less than this share is none
_SWING = 1.25  # a peak or a trough is told if it is this far beyond both ends
_CYCLING = 3  # peaks. With so many, the first and last numbers say nothing of a trend.
_ESTABLISHED = 2  # times the threshold. A newcomer that dips before it has more made a slow start.


@dataclass(frozen=True)
class History:
    times: np.ndarray
    totals: np.ndarray
    threshold: float
    fate: Fate
    arrival: float  # NaN if it was there before the start, or has not come
    extinction: float

    @property
    def ends_present(self) -> bool:
        return not is_absent(self.totals, self.threshold)[-1]

    def in_words(self, subject: Subject) -> str:
        """A sentence with no capital and no full stop."""
        if self.fate == Fate.NEVER_REACHED_THRESHOLD:
            by_the_end = f"by {date(self.times[-1])}"
            if self.totals.max() < 0.005 * self.threshold:
                return f"{subject.words} had not arrived {by_the_end}"
            level = f"the threshold of {self.threshold:g}"
            return (
                f"{subject.words} had not reached {level} {by_the_end}, with {self._at_the_end()}"
            )
        if not subject.is_plural:
            return f"{subject.words} {self._of_infection()}"
        story = self._of_resident() if np.isnan(self.arrival) else self._of_newcomer()
        return f"{subject.words} {story}"

    def _of_resident(self) -> str:
        first, last = self.totals[0], self.totals[-1]
        if not self.ends_present and self.fate != Fate.SURVIVED:
            return f"numbered {count(first)} at the start, and {self._extinct()}{self._halved()}"
        if self.fate == Fate.SURVIVED and self._peaks() >= _CYCLING:
            between = f"between {count(self.totals.min())} and {count(self.totals.max())}"
            return f"rose and fell again and again, {between}, and ended with {count(last)}"
        ends = f"from {count(first)} at the start to {count(last)} at the end"
        if abs(last - first) <= _STEADY * first:
            text = f"held their numbers, with {count(last)} at the end"
        elif last < first:
            text = f"fell by {percent(1 - last / first)}, {ends}"
            recent = self.totals[-1 - len(self.totals) // 10]
            text += ", and were still falling" if last < (1 - _STEADY) * recent else ""
        else:
            text = f"rose {ends}"
        if self.fate == Fate.EXTINCT_THEN_RETURNED:
            lost = f"They were lost{self._below} in {date(self.extinction)}"
            return f"{text}. {lost}, but came back{self._back_by(self.extinction)}"
        lowest = int(self.totals.argmin())
        if _SWING * self.totals[lowest] < min(first, last):
            return f"{text}, after a low of {self._reading(lowest)}"
        return text + self._peak()

    def _peaks(self) -> int:
        """How often it rose from well below its mean to well above."""
        mean = self.totals.mean()
        clear = self.totals[(self.totals > _SWING * mean) | (self.totals < mean / _SWING)]
        return int(np.count_nonzero((clear[1:] > mean) & (clear[:-1] < mean)))

    def _of_newcomer(self) -> str:
        arrived = f"arrived in {date(self.arrival)}"
        if self.ends_present:
            lapse = self._lapse("They were")
            return f"{arrived}, and numbered {self._at_the_end()}{self._peak()}{lapse}"
        return f"{arrived}, but {self._extinct()}{self._peak()}"

    def _of_infection(self) -> str:
        text = "was there from the start"
        if not np.isnan(self.arrival):
            text = f"arrived in {date(self.arrival)}"
        if self.ends_present:
            left = f"{count(self.totals[-1])} animal{'s' * (count(self.totals[-1]) != '1')}"
            return (
                f"{text}, and was still in {left} at the end{self._peak()}{self._lapse('It was')}"
            )
        if self.fate == Fate.SURVIVED:
            return f"{text}, and was gone at the end"
        text += f", and faded out in {date(self.extinction)}"
        if self.fate == Fate.EXTINCT_THEN_RETURNED:
            text += f". It broke out again{self._back_by(self.extinction)}, but was gone at the end"
        return text

    @property
    def _below(self) -> str:
        return "" if self.threshold == 1 else f" (fewer than {self.threshold:g} were left)"

    def _extinct(self) -> str:
        # Where years are only counted, they are compared closely, as a grid is with its square.
        exactly = f"year {year(self.extinction, 2)}" if self.extinction < 1000 else ""
        when = f"in {exactly or date(self.extinction)}{self._below}"
        if self.fate != Fate.EXTINCT_THEN_RETURNED:
            return f"died out {when}"
        if not (back := self._back_by(self.extinction)):
            return f"died out {when}, though they came back for a time"
        last_seen = np.flatnonzero(~is_absent(self.totals, self.threshold))[-1]
        return f"were lost {when}, back{back}, and gone again by {date(self.times[last_seen + 1])}"

    def _back_by(self, lost: float) -> str:
        """Only the saved frames date a return."""
        back = _first_held(self.times, self.totals * (self.times >= lost), self.threshold)
        return "" if np.isnan(back) else f" by {date(back)}"

    def _lapse(self, it_was: str) -> str:
        """Of a newcomer that is there at the end: its first loss after it had taken hold."""
        if self.fate != Fate.EXTINCT_THEN_RETURNED:
            return ""
        has_held = np.maximum.accumulate(self.totals) > _ESTABLISHED * self.threshold
        gaps = self.times[has_held & is_absent(self.totals, self.threshold)]
        if has_held[self.times < self.extinction].any():
            when, lost = "in", self.extinction
        elif len(gaps):
            when, lost = "by", gaps[0]
        else:
            return ""
        if self.totals[self.times >= lost].all():  # In the equations, a fraction is left.
            dipped = f"{it_was} down to under {self.threshold:g} {when} {date(lost)}"
            return f". {dipped}, but recovered{self._back_by(lost)}"
        return f". {it_was} lost {when} {date(lost)}, but came back{self._back_by(lost)}"

    def _halved(self) -> str:
        when = self.times[np.argmax(self.totals <= self.totals[0] / 2)]
        is_news = self.times[0] < when < self.extinction
        return f". Half were gone by {date(when)}" if is_news else ""

    def _peak(self) -> str:
        highest = int(self.totals.argmax())
        if self.totals[highest] <= _SWING * max(self.totals[0], self.totals[-1], self.threshold):
            return ""
        return f", after a high of {self._reading(highest)}"

    def _reading(self, at: int) -> str:
        return f"{count(self.totals[at])} in {date(self.times[at])}"

    def _at_the_end(self) -> str:
        return f"{count(self.totals[-1])} at the end"


def history_of(result: xr.Dataset, name: str) -> History:
    """On the whole map."""
    stored = scenario_in(result)
    wanted = variables.TOTAL, variables.FATE, variables.EXTINCTION_TIME
    totals, fate, extinction = (result[each.of(name)].values for each in wanted)
    times = result["time"].values
    arrival = _first_held(times, totals, stored.extinction.threshold)
    if stored.extinction.tile_threshold is None:
        by_tile = result[variables.ARRIVAL_TIME.of(name)].values
        arrival = np.fmin(arrival, np.fmin.reduce(by_tile, axis=None))
    return _history(stored, name, times, totals, int(fate), arrival, float(extinction))


def zone_histories(result: xr.Dataset, name: str) -> Iterator[History]:
    """Each variable is read once, as finding one takes longer the more zones there are."""
    stored, times = scenario_in(result), result["time"].values
    totals = result[variables.ZONE_TOTAL.of(name)].transpose(..., "time").values
    totals = totals.reshape(-1, len(times))
    fates = result[variables.ZONE_FATE.of(name)].values.ravel()
    extinctions = result[variables.ZONE_EXTINCTION_TIME.of(name)].values.ravel()
    if variables.ZONE_ARRIVAL_TIME.of(name) in result:
        arrivals = result[variables.ZONE_ARRIVAL_TIME.of(name)].values.ravel().tolist()
    else:
        arrivals = [_first_held(times, each, stored.extinction.threshold) for each in totals]
    for each in zip(totals, fates, arrivals, extinctions, strict=True):
        yield _history(stored, name, times, *each)


def _history(
    stored: StoredScenario,
    name: str,
    times: np.ndarray,
    totals: np.ndarray,
    fate: int,
    arrival: float,
    extinction: float,
) -> History:
    run, threshold = stored.run, stored.extinction.threshold
    if totals[0] >= threshold and (not stored.starts_without(name) or times[0] > run.start):
        arrival = np.nan
    # The result may have been cut short since.
    is_cut = times[-1] < run.start + run.duration - 1e-6
    is_seen_again = (totals[times >= extinction] >= threshold).any()
    if fate == Fate.EXTINCT_THEN_RETURNED and is_cut and not is_seen_again:
        fate = Fate.EXTINCT
    if extinction > times[-1] + 1e-9:
        fate, extinction = Fate.SURVIVED, np.nan
    if arrival > times[-1] + 1e-9:
        fate = Fate.NEVER_REACHED_THRESHOLD
    return History(times, totals, threshold, Fate(int(fate)), float(arrival), float(extinction))


def _first_held(times: np.ndarray, totals: np.ndarray, threshold: float) -> float:
    held = times[totals >= threshold]
    return float(held[0]) if len(held) else np.nan
