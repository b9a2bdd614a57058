"""What happened to a species, or to the infection, in one place: in one run, or in many.

The terminal, the report and the page all take their sentences for that from here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridsim.errors import how_many
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import Subject, subject_of
from gridsim.results import variables
from gridsim.results.ensemble import wilson_interval
from gridsim.results.measures import Measure
from gridsim.results.outcomes import Fate, is_absent, threshold_in
from gridsim.results.reading import species_in
from gridsim.results.stored import StoredScenario, scenario_in
from gridsim.wording import capitalised, count, date, money, percent, year

_STEADY = 0.02  # a change of less than this share is none
_SWING = 1.25  # a peak or a trough is told if it is this far beyond both ends
_CYCLING = 3  # peaks. With so many, the first and last numbers say nothing of a trend.
_ESTABLISHED = 2  # times the threshold. A newcomer that dips before it has more made a slow start.
_TYPICAL, _NINE_IN_TEN = 10, 20  # the runs needed to speak of those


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

    def in_short(self, subject: Subject, since: tuple[float, str] | None = None) -> str:
        """Only whether and when it was lost. `since` is a year to count from, and its event."""
        if self.fate == Fate.NEVER_REACHED_THRESHOLD:
            return self.in_words(subject)
        if np.isnan(self.extinction):
            return f"{subject.words} had not died out by {date(self.times[-1])}"
        text = f"{subject.words} {self._extinct()}"
        if since and self.fate == Fate.EXTINCT and self.extinction > since[0]:
            text += f", {year(self.extinction - since[0])} years after {since[1]}"
        return text

    def _of_resident(self) -> str:
        first, last = self.totals[0], self.totals[-1]
        if np.ptp(self.totals) <= 1e-6 * first and self.fate == Fate.SURVIVED:
            return f"numbered {count(first)} throughout"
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
        if self.fate == Fate.EXTINCT and (peak := self._peak()):
            text += peak.replace(" in ", " cases in ", 1)
        if self.fate == Fate.EXTINCT_THEN_RETURNED:
            text += f". It broke out again{self._back_by(self.extinction)}, but was gone at the end"
        return text

    @property
    def _below(self) -> str:
        return "" if self.threshold == 1 else f" (fewer than {self.threshold:g} were left)"

    def _extinct(self) -> str:
        # Where years are only counted, they are compared closely, as a grid is with its square.
        exactly = f"year {year(self.extinction, 2)}" if self.extinction < 1000 else ""
        first = f"{exactly or date(self.extinction)}{self._below}"
        when = f"in {first}"
        if self.fate != Fate.EXTINCT_THEN_RETURNED:
            return f"died out {when}"
        if not (back := self._back_by(self.extinction)):
            return f"died out {when}, though they came back for a time"
        if self.ends_present:
            return f"were lost {when}, but came back{back}"
        last_seen = np.flatnonzero(~is_absent(self.totals, self.threshold))[-1]
        if self.totals[self.times > self.extinction].max() <= _ESTABLISHED * self.threshold:
            if self.times[last_seen - 1] < self.extinction:  # They only lingered at the threshold.
                return f"died out between {first} and {date(self.times[last_seen + 1])}"
            late = date(self.times[last_seen])
            return f"died out {when}, though a few were there again as late as {late}"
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


class Runs:
    """Of a study. Only the replicates of one scenario have a probability, or a typical run."""

    def __init__(self, study: xr.Dataset) -> None:
        self._study, failed = study, study[variables.FAILED.name]
        self._are_alike = failed.dims == ("replicate",)
        is_saved = study[variables.TOTAL.of(species_in(study)[0])].isel(time=-1).notnull()
        end_together = (is_saved | (failed > 0)).all()
        self.end = date(study["time"][-1]) if end_together else "their own last years"

    def in_words(self, total: Measure, was_absent: bool) -> str:
        arrival, who = (
            total.but(variables.ZONE_ARRIVAL_TIME),
            subject_of(total.model, total.subject),
        )
        first = total.series(self._study).isel(time=0)
        starts_empty = (is_absent(first, threshold_in(self._study)) | first.isnull()).all()
        if not (was_absent or starts_empty or total.subject == INFECTED):
            text = self._losses(total)
        elif total.zone is not None and starts_empty and arrival.is_in(self._study):
            times = self._values(arrival)
            text = self._event("arrived", "had not arrived", times)
            if (self._is_gone(total) != np.isinf(times)).any():
                share = self._share(self._is_gone(total))
                text += f". {capitalised(who.it)} {who.was} gone at the end in {share}"
        else:
            text = self._persistence(total, who)
        if self._values(total).any():
            number = "number" if who.is_plural else "number infected"
            text += f". The {number} at the end was {self.spread_of(total)}"
        return f"{who.words} {text}"

    def _persistence(self, total: Measure, who: Subject) -> str:
        """Of a newcomer, whose first fall may be only a slow start."""
        is_gone, loss = self._is_gone(total), total.but(variables.EXTINCTION_TIME)
        returns = self._returns(loss, f"{capitalised(who.it)} came back after a gap")
        if not is_gone.any():
            return f"{who.was} there at the end of {_all(is_gone.size)}{returns}"
        if (self._values(total.but(variables.FATE)) == Fate.NEVER_REACHED_THRESHOLD).all():
            return f"had not reached the threshold by {self.end} in any of {is_gone.size:,} runs"
        text = f"{who.was} gone at the end in {self._share(is_gone)}"
        typical = _quantiles(self._values(loss))[1]
        if self._are_alike and np.isfinite(typical):
            first = f"{'first ' * bool(returns)}{who.verb('faded', 'died')} out"
            text += f". {capitalised(who.it)} typically {first} in {date(typical, roughly=True)}"
        return text + returns

    def _is_gone(self, total: Measure) -> np.ndarray:
        return self._values(total.but(variables.ABSENCE_PROBABILITY)) > 0

    def _returns(self, loss: Measure, what: str) -> str:
        years = loss.returns(self._study).values.ravel()
        years = years[~np.isnan(years)]
        if not years.size:
            return ""
        when = f"by {date(years.max())}"
        if years.min() < years.max():
            when = f"typically by {date(_quantiles(years)[1])}"
        return f". {what} in {how_many(years.size, 'run')}, {when}"

    def spread_of(self, measure: Measure) -> str:
        def shown(value: float) -> str:
            if measure.variable == variables.COST:
                return money(value, self._study[measure.name].currency)
            return count(value)

        values = self._values(measure)
        if not len(values):
            return "not known"
        low, median, high = map(shown, _quantiles(values))
        if not self._are_alike or len(values) < _NINE_IN_TEN:
            low, high = shown(values.min()), shown(values.max())
        if low == high:
            return median
        if not self._are_alike or len(values) < _TYPICAL:
            return f"from {low} to {high}"
        if len(values) < _NINE_IN_TEN:
            return f"typically {median}, from {low} to {high}"
        return f"typically {median}, and {low} to {high} in 9 runs of 10"

    def _losses(self, total: Measure) -> str:
        loss, is_gone = total.but(variables.EXTINCTION_TIME), self._is_gone(total)
        times, returns = (
            self._values(loss),
            self._returns(loss, "Some came back, at least for a time,"),
        )
        text = self._event("were lost" if returns else "died out", "had not died out", times)
        text += returns
        if absent := int((self._values(total.but(variables.FATE)) == Fate(0)).sum()):
            text += (
                f". In {absent:,} they had not reached the threshold by the end, which counts too"
            )
        if returns and (is_gone != np.isfinite(times)).any():
            text += f". They were absent at the end in {self._share(is_gone)}"
        first = float(total.series(self._study).isel(time=0).median())
        last = _quantiles(self._values(total))[1] if len(times) else np.nan
        if self._are_alike and 0 < last < 0.98 * first:
            text += f". They typically fell by {percent(1 - last / first)}, from {count(first)}"
        return text

    def _values(self, measure: Measure) -> np.ndarray:
        values = measure.of(self._study).values.ravel()
        return values[~np.isnan(values)]

    def _event(self, verb: str, negative: str, times: np.ndarray) -> str:
        if times.size and np.isinf(times).all():
            text = f"{negative} by {self.end} in any of {times.size:,} runs"
            most = _closely(wilson_interval(np.float64(0), times.size)[1])
            return text + f", so the chance of that is under {most}" * self._are_alike
        by_the_end = "" if np.isfinite(times).all() else f" by {self.end}"
        return f"{verb}{by_the_end} in {self._share(np.isfinite(times))}{self._timing(times)}"

    def _share(self, happened: np.ndarray) -> str:
        text = f"{happened.sum():,} of {happened.size:,} runs"
        if not (self._are_alike and happened.size):
            return text
        low, high = wilson_interval(happened.mean(), happened.size)
        if not happened.any():
            return f"none of {happened.size:,} runs, so the chance is under {_closely(high)}"
        if happened.all():
            return f"{_all(happened.size)}, so the chance is over {_closely(low)}"
        chance, low, high = (_closely(each, high - low) for each in (happened.mean(), low, high))
        return f"{text}, a chance of {chance} (95% interval {low} to {high})"

    def _timing(self, times: np.ndarray) -> str:
        came = times[np.isfinite(times)]
        if not came.size:
            return ""
        if came.min() == came.max():
            return f", in {date(came[0])}"
        early, middle, late = _quantiles(times)
        if not self._are_alike or times.size < _TYPICAL or np.isinf(middle):
            return f". That was {_between(came.min(), came.max())}"
        if times.size < _NINE_IN_TEN or np.isinf(late):
            text = f". In half of the runs that was by {_end_of_year(middle)}"
            first = date(came.min(), roughly=True)
            return text + f", and the earliest was in {first}" * (first != date(middle, True))
        typical, span = f"in {date(middle, roughly=True)}", _between(early, late)
        return f". That was typically {typical}" + f", and {span} in 9 runs of 10" * (
            span != typical
        )


def losses(result: xr.Dataset, measure: Measure) -> tuple[str, str]:
    """For a table: whether the measure's species was lost from its place, and then when."""
    loss = measure.but(variables.EXTINCTION_TIME)
    years = loss.of(result).values.ravel() if loss.is_in(result) else np.zeros(0)
    years = years[~np.isnan(years)]
    lost = years[np.isfinite(years)]
    if years.size < 2:
        return f"in {date(lost[0])}" if lost.size else "", ""
    when = _between(lost.min(), lost.max()) if lost.size else ""
    return f"in {lost.size:,} of {years.size:,} runs", when


def range_of_runs(values: np.ndarray) -> str:
    """How far single runs differ, if they do."""
    if len(values) < 2:
        return ""
    low, high, among = values.min(), values.max(), "single runs"
    if len(values) >= _NINE_IN_TEN:
        (low, _, high), among = _quantiles(values), "9 runs of 10"
    return f"{count(low)} to {count(high)} in {among}" if low < high else ""


def _quantiles(values: np.ndarray) -> np.ndarray:
    """At 5%, 50% and 95%. Each is one run's own."""
    return np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf")


def _all(runs: int) -> str:
    return {1: "the one run", 2: "both runs"}.get(runs, f"all {runs:,} runs")


def _between(first: float, last: float) -> str:
    one, other = date(first, roughly=True), date(last, roughly=True)
    return f"in {one}" if one == other else f"between {one} and {other}"


def _closely(chance: float, doubt: float | None = None) -> str:
    """With a decimal only if it is known that well, or is near to none or all."""
    doubt = min(chance, 1 - chance) if doubt is None else doubt
    return percent(chance) if min(doubt, chance * 5, 5 - chance * 5) > 0.05 else f"{chance:.1%}"


def _end_of_year(time: float) -> str:
    return date(time) if time < 1000 or time % 1 == 0 else f"the end of {date(time, roughly=True)}"
