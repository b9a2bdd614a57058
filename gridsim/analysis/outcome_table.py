"""Several plans' outcomes side by side, each set against the first plan's."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from gridsim.analysis.eradication import eradication_measures
from gridsim.analysis.intervals import (
    Entry,
    Interval,
    end_of,
    entries_for,
    failures_in,
    with_shared_failures,
)
from gridsim.errors import how_many
from gridsim.model.naming import noun, subject_of
from gridsim.results import scenario_in, variables
from gridsim.results.measures import Measure
from gridsim.results.outcomes import Fate
from gridsim.results.reading import species_in, zones_in
from gridsim.wording import (
    count,
    date,
    listed,
    money,
    not_by,
    percent,
    roughly,
    the,
    year,
)

_MOST_ZONES = 4
_MISLEADING_FATES = [Fate.NEVER_REACHED_THRESHOLD, Fate.EXTINCT_THEN_RETURNED]
MEAN_OF_YEARS = "In a mean of years, an event that has not come by the end counts as the last year."
MEAN_OF_DELAYS = (
    "The years to find an arrival leave out those that died unseen. One that is still unfound "
    "counts until the end."
)


class OutcomeTable:
    """`focus` comes first, and then what else a planner would ask of the same results."""

    def __init__(self, results: Mapping[str, xr.Dataset], focus: Measure) -> None:
        self.results, self.focus = results, focus
        self.has_intervals = any(each.sizes.get("replicate", 1) > 1 for each in results.values())
        costs = [each.get(variables.COST.name) for each in results.values()]
        currencies = {each.attrs.get("currency", "") for each in costs if each is not None}
        self._currencies = sorted(currencies)
        self.currency = currencies.pop() if len(currencies) == 1 else ""
        self._counted = with_shared_failures(results)
        self._entries: dict[str, dict[str, Entry]] = {}

    @cached_property
    def measures(self) -> list[Measure]:
        return with_absences(self._usual_measures(), self._counted.values())

    @property
    def aim_and_cost(self) -> list[Measure]:
        """With the chance of absence, if the focus is a loss that would mislead alone."""
        cost = Measure(self.focus.model, variables.COST, "").yearly()
        return with_absences([self.focus, cost], self._counted.values())

    def entries(self, measure: Measure) -> dict[str, Entry]:
        """By plan."""
        if measure.words not in self._entries:
            self._entries[measure.words] = entries_for(self.results, measure)
        return self._entries[measure.words]

    def has(self, measure: Measure) -> bool:
        return any(each.words == measure.words for each in self.measures)

    def as_frame(self) -> pd.DataFrame:
        rows = {
            (measure.words, plan): [*entry.mean, *entry.difference]
            for measure in self.measures
            for plan, entry in self.entries(measure).items()
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["outcome", "plan"])
        columns = ["value", "lower", "upper", "difference", "difference_lower", "difference_upper"]
        return pd.DataFrame(list(rows.values()), index, columns)

    @property
    def header(self) -> list[str]:
        value = "mean (95% interval)" if self.has_intervals else "value"
        return ["outcome", "plan", value, "difference from the first"]

    def rows_of(self, measure: Measure) -> list[list[str]]:
        """One for each plan, unless it is a lesser outcome that does not tell them apart."""
        rows = [
            [
                plan,
                cell(self._counted[plan], measure, entry.mean, self.currency),
                self.with_interval(measure, entry.difference, signed=True),
            ]
            for plan, entry in self.entries(measure).items()
        ]
        is_alike = len(rows) > 1 and len({mean for _, mean, _ in rows}) == 1
        return [["every plan", rows[0][1], ""]] if is_alike and measure != self.focus else rows

    def as_rows(self, measures: Sequence[Measure] = ()) -> tuple[list[str], list[list[str]]]:
        return self.header, [
            ["" if at else self.label(measure), *row]
            for measure in measures or self.measures
            for at, row in enumerate(self.rows_of(measure))
        ]

    def verdicts(self) -> list[str]:
        """What each plan does to the focus, against the first.

        The chance of a loss would mislead alone if the species can come back.
        """
        lines = self._verdicts(self.focus)
        if self.focus.is_loss and self.focus.form == "chance":
            absence = self.focus.but(variables.ABSENCE_PROBABILITY)
            lines += self._verdicts(absence) if self.has(absence) else []
        return lines

    def _verdicts(self, focus: Measure) -> list[str]:
        lines = []
        (first, base), *others = self.entries(focus).items()
        for plan, entry in others:
            own = self.says(focus, entry.mean.value, plan) + self.change(focus, plan)
            verb = "there are" if is_a_head_count(focus) else "it is"
            against = self.rough(focus, base.mean.value, first)
            text = f"With “{plan}”, {own}. With “{first}”, {verb} {against}."
            if difference := self.with_interval(focus, entry.difference, signed=True):
                noise = ", which is within the noise" if entry.is_within_noise else ""
                text += f" The difference is {difference}{noise}."
            lines.append(" ".join([text, *self.returns(focus, [plan, first]), *self._left_out()]))
        return lines

    def end(self, plan: str | None = None) -> float:
        return min(end_of(each) for name, each in self.results.items() if plan in (name, None))

    def label(self, measure: Measure) -> str:
        end_together = len({*map(end_of, self.results.values())}) == 1
        return measure.label(self.end() if end_together else None)

    def rough(self, measure: Measure, value: float, plan: str | None = None) -> str:
        """With no more figures than a reader would repeat."""
        if not (is_a_head_count(measure) and math.isfinite(value)):
            return self.shown(measure, value, plan)
        if value < 0.5:
            return "none" if value == 0 else "almost none"
        return f"about {roughly(math.floor(value + 0.5), self._figures(measure))}"

    def _figures(self, measure: Measure) -> int:
        """Two, or as many as tell the plans apart from each other."""
        values = [each.mean.value for each in self.entries(measure).values()]
        return next((n for n in (2, 3) if len({f"{v:.{n}g}" for v in values}) == len({*values})), 4)

    def says(self, measure: Measure, value: float, plan: str | None = None) -> str:
        """ "the reserve has about 720 red squirrels in 2051"."""
        if not is_a_head_count(measure):
            return f"the {self.label(measure)} is {self.shown(measure, value, plan)}"
        number = self.rough(measure, value, plan).replace("none", "no")
        animals = noun(measure.model, measure.subject, 1 if number == "about 1" else 2)
        place = the(measure.zone) if measure.zone else "the whole map"
        return f"{place} has {number} {animals} in {date(self.end(plan))}"

    def at_first(self, measure: Measure, plan: str) -> tuple[float, float]:
        """The first year, and the mean number of the measure's animals then."""
        result = self._counted[plan]
        series = measure.but(variables.TOTAL).series(result).isel(time=0)
        return float(result["time"][0]), float(series.mean())

    def change(self, measure: Measure, plan: str) -> str:
        """ ", down from 1,600 in 2026"."""
        if not (is_a_head_count(measure) and measure.is_in(self.results[plan])):
            return ""
        (start, first), last = self.at_first(measure, plan), self.entries(measure)[plan].mean
        before, after = (self.rough(measure, each) for each in (first, last.value))
        if before == after:
            return f", as in {date(start)}"
        way = "down" if last.value < first else "up"
        return f", {way} from {before.removeprefix('about ')} in {date(start)}"

    def returns(self, measure: Measure, plans: Iterable[str]) -> Iterator[str]:
        for plan in plans:
            if words := _return_in_words(self._counted[plan], measure):
                subject = subject_of(measure.model, measure.subject)
                place = f" in {the(measure.zone)}" if measure.zone else ""
                yield f"With “{plan}”, {subject.words}{place} {subject.was} lost, but {words}."

    def _left_out(self) -> list[str]:
        return ["Runs that failed are left out."] * any(map(failures_in, self.results.values()))

    def cautions(self) -> list[str]:
        """Of ways in which the plans are not alike enough to be compared."""
        results, found = list(self.results.values()), []
        periods = dict.fromkeys(" to ".join(map(year, r["time"].values[[0, -1]])) for r in results)
        if len(periods) > 1:
            found.append(
                f"The plans run for different years ({', '.join(periods)}), so their outcomes "
                "differ for that reason too. Give them one run.start and run.duration."
            )
        if len(self._currencies) > 1:
            found.append(
                f"The plans' costs are in different currencies ({', '.join(self._currencies)}), "
                "and are not converted. Give them one costs.currency."
            )
        for zone in dict.fromkeys(filter(None, (each.zone for each in self.measures))):
            if len({*filter(None, (_extent_of(each, zone) for each in results))}) > 1:
                found.append(f"The zone {zone} does not hold the same tiles in every plan.")
        return found

    def notes(self, measures: Sequence[Measure] = ()) -> list[str]:
        """To go under the rows of those."""
        measures = measures or self.measures
        return [
            *self._notes_on_chance(measures),
            *self._notes_on_failures(),
            *self._notes_on_returns(measures),
        ]

    def _notes_on_failures(self) -> Iterator[str]:
        failed = [
            f"{failures_in(each):,} of the {each.sizes['replicate']:,} with “{plan}”"
            for plan, each in self.results.items()
            if failures_in(each)
        ]
        if failed:
            text = f"Some runs failed, and are left out: {listed(failed)}."
            if any(failures_in(self._counted[p]) > failures_in(r) for p, r in self.results.items()):
                text += " So are the runs of the other plans that met the same luck."
            yield f"{text} Those that are left may not be typical."

    def _notes_on_returns(self, measures: Sequence[Measure]) -> Iterator[str]:
        for measure in measures:
            if measure.variable in variables.FATE_OF:
                fates = measure.but(variables.FATE_OF[measure.variable])
                found = [fates.of(each) for each in self.results.values() if fates.is_in(each)]
                if any(each.isin(_MISLEADING_FATES).any() for each in found):
                    yield (
                        "“Lost” means below the extinction threshold at some time, even if some "
                        "came back later, or that none ever came. So see the numbers of "
                        f"{noun(measure.model, measure.subject)} at the end too."
                    )
                    yield from self.returns(measure, self.results)
                    return

    def _notes_on_chance(self, measures: Sequence[Measure]) -> list[str]:
        notes = []
        if self.has_intervals:
            notes.append(
                "Values are means over the runs. Brackets hold a 95% interval for the mean; single "
                "runs differ by more."
            )
            if any(each.is_time for each in measures):
                notes.append(MEAN_OF_YEARS)
            if any(each.is_delay for each in measures):
                notes.append(MEAN_OF_DELAYS)
        alone = [each for each in self.results.values() if each.sizes.get("replicate", 1) == 1]
        if any("seed" in each.attrs for each in alone):
            notes.append(
                "A single run by chance is no guide to the next. Run each plan many times."
            )
        return notes

    def with_interval(self, measure: Measure, interval: Interval, signed: bool = False) -> str:
        return " ".join(filter(None, self.parts(measure, interval, signed)))

    def parts(
        self, measure: Measure, interval: Interval, signed: bool = False, plan: str | None = None
    ) -> tuple[str, str]:
        """If the plans end in different years, name the one that it is of."""
        return _in_words(measure, interval, self.currency, self.end(plan), signed)

    def shown(self, measure: Measure, value: float, plan: str | None = None) -> str:
        return self.parts(measure, Interval(value), plan=plan)[0]

    def _usual_measures(self) -> Iterator[Measure]:
        focus, results = self.focus, list(self.results.values())
        model, first = focus.model, results[0]
        species = focus.subject if focus.subject in model.groups else next(iter(model.species))
        are_ensembles = all("replicate" in each.dims for each in results)
        lost = variables.EXTINCTION_PROBABILITY if are_ensembles else variables.EXTINCTION_TIME
        came = variables.ZONE_ARRIVAL_PROBABILITY if are_ensembles else variables.ZONE_ARRIVAL_TIME
        zones = [focus.zone] if focus.zone else zones_in(first)[:_MOST_ZONES]
        wanted = []
        for zone in (*zones, None):
            total = Measure(model, variables.TOTAL, species, zone).but(variables.TOTAL)
            newcomers = list(_newcomers(first, total))
            is_new = species in newcomers and _starts_absent(first, total).all()
            wanted += [total] if is_new else [total, total.but(lost)]
            if zone is not None:
                wanted += [total.but(came, name) for name in newcomers]
        wanted += eradication_measures(results, zones)
        wanted += [Measure(model, variables.ALL_REMOVED, name) for name in model.species]
        if any(scenario_in(each).prices for each in results):
            cost = Measure(model, variables.COST, "")
            wanted += [cost.yearly(), cost]
        yield focus
        if (
            are_ensembles
            and focus.is_loss
            and any(focus.returns(each).notnull().any() for each in results if focus.is_in(each))
        ):
            yield focus.but(variables.ABSENCE_PROBABILITY)
            yield focus.but(variables.REINVASION_PROBABILITY)
        yield from (each for each in wanted if any(map(each.is_in, results)))


def is_a_head_count(measure: Measure) -> bool:
    totals = variables.TOTAL, variables.ZONE_TOTAL, variables.COMPARTMENT_TOTAL
    return measure.variable in totals and measure.form == "value"


def with_absences(measures: Iterable[Measure], results: Collection[xr.Dataset]) -> list[Measure]:
    """Each once. After a loss comes the chance of absence at the end, if some runs have it back."""
    found = {}
    for measure in measures:
        found[measure.words] = measure
        ensembles = [each for each in results if "replicate" in each.dims and measure.is_in(each)]
        if measure.is_loss and any(measure.returns(each).notnull().any() for each in ensembles):
            absence = measure.but(variables.ABSENCE_PROBABILITY)
            found[absence.words] = absence
    return list(found.values())


def cell(result: xr.Dataset, measure: Measure, mean: Interval, currency: str) -> str:
    text = " ".join(_in_words(measure, mean, currency, end_of(result), decimals=3)).strip()
    words = _return_in_words(result, measure)
    return f"{text}, but {words}" if words else text


def _return_in_words(result: xr.Dataset, measure: Measure) -> str:
    if not (measure.is_loss and measure.is_in(result)):
        return ""
    # One that came back only to be lost again has not recovered.
    is_there = measure.but(variables.ABSENCE_PROBABILITY).of(result) == 0
    years = measure.returns(result).where(is_there).values.ravel()
    back = years[~np.isnan(years)]
    if not back.size:
        return ""
    runs = f" in {how_many(back.size, 'run')}" if years.size > 1 else ""
    return f"back by {date(back.max())}{runs}"


def _in_words(
    measure: Measure,
    interval: Interval,
    currency: str,
    end: float,
    signed: bool = False,
    decimals: int = 1,
) -> tuple[str, str]:
    """The value, and its interval in brackets. `decimals` are those of one run's year."""
    if not math.isfinite(interval.value):
        return not_by(end) if math.isinf(interval.value) else "" if signed else "not known", ""

    def shown(value: float) -> str:
        size = abs(value) if signed else value
        if measure.form == "chance":
            text = f"{math.floor(100 * size + 0.5)}%" if signed else percent(size)
        elif measure.is_time:
            text = year(size, decimals if math.isnan(interval.lower) else 1)
        elif measure.variable == variables.COST:
            text = money(round(size, 6), currency)
        else:
            text = count(round(size, 2) if signed else size)
        has_sign = signed and set(text) & set("123456789")
        return ("-" if value < 0 else "+") + text if has_sign else text

    if math.isnan(interval.lower):
        return shown(interval.value), ""
    value, lower, upper = map(shown, interval)
    return value, "" if lower == upper else f"({lower} to {upper})"


def _extent_of(result: xr.Dataset, zone: str) -> tuple[object, ...] | None:
    """The places of its tiles."""
    (stored,) = scenario_in(result).zones.get(zone, [None])
    if stored not in result:
        return None
    rows, cols = np.nonzero(result[stored].values)
    return result["y"].values[rows].tobytes(), result["x"].values[cols].tobytes()


def _starts_absent(result: xr.Dataset, total: Measure) -> xr.DataArray:
    """For each run. Those that start from a forecast can differ."""
    return total.series(result).isel(time=0) < scenario_in(result).extinction.threshold


def _newcomers(result: xr.Dataset, total: Measure) -> Iterator[str]:
    """Those that come to the map, and in some run are not in the zone at the start."""
    for name in species_in(result):
        own = total.but(variables.TOTAL, name)
        comes = (result[variables.FATE.of(name)] > 0).any()
        if comes and own.is_in(result) and _starts_absent(result, own).any():
            yield name
