"""What a sweep or an ensemble found, in sentences and as a table."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.eradication import eradication_measures, fieldwork_in_words
from gridsim.analysis.intervals import entries_for
from gridsim.analysis.outcome_table import (
    MEAN_OF_DELAYS,
    MEAN_OF_YEARS,
    cell,
    with_absences,
)
from gridsim.analysis.plan_words import PlanWords
from gridsim.errors import how_many
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import Subject, noun, subject_of
from gridsim.results import model_of, scenario_in, variables, varied_keys
from gridsim.results.ensemble import QUANTILES, wilson_interval
from gridsim.results.measures import Measure, measure_in
from gridsim.results.outcomes import Fate, is_absent, threshold_in
from gridsim.results.reading import species_in, unused_species, zones_in
from gridsim.wording import capitalised, count, date, listed, money, number, percent, the

_MOST_ZONES = 20
_TYPICAL, _NINE_IN_TEN = 10, 20  # the runs needed to speak of those
_ZONES_IN_A_TABLE = 2


def summary_of_study(study: xr.Dataset) -> list[str]:
    failed, model, stored = study[variables.FAILED.name], model_of(study), scenario_in(study)
    parts = [
        how_many(size, "replicate")
        if name == "replicate"
        else f"{how_many(size, 'value')} of {name}"
        for name, size in failed.sizes.items()
    ]
    sizes = "" if failed.dims == ("replicate",) else f" ({' x '.join(parts) or 'one chosen'})"
    runs, zones = _Runs(study), zones_in(study)
    lines = [f"{how_many(failed.size, 'run')}{sizes}, to {runs.end}."]
    if "seed" in study.attrs:
        lines.append(f"Each has its own luck, drawn from seed {study.attrs['seed']}.")
    if not varied_keys(study):  # Otherwise the rules' numbers may be among those varied.
        lines += PlanWords(study).rules()
    names = [name for name in species_in(study) if name not in unused_species(study)]
    if INFECTED in names and not (study[variables.FATE.of(INFECTED)] > 0).any():
        names.remove(INFECTED)
    for zone in (None, *zones[:_MOST_ZONES]):
        for name in names:
            total = Measure(model, variables.TOTAL, name, zone).but(variables.TOTAL)
            words = runs.in_words(total, stored.starts_without(name))
            lines.append(capitalised(words if zone is None else f"in {the(zone)}, {words}") + ".")
    if len(zones) > _MOST_ZONES:
        lines.append(f"The file has {len(zones) - _MOST_ZONES:,} more zones.")
    lines += fieldwork_in_words(study, _MOST_ZONES)
    for name in model.species:
        if (removed := Measure(model, variables.ALL_REMOVED, name)).is_in(study):
            lines.append(
                f"The number of {noun(model, name)} removed was {runs.spread_of(removed)}."
            )
    if stored.prices and study[variables.COST.name].max() > 0:
        lines.append(f"The cost in all was {runs.spread_of(Measure(model, variables.COST, ''))}.")
    if failed.any():
        first = json.loads(study.attrs["failures"])[0]
        some = how_many(int(failed.sum()), "run")
        lines.append(f"Warning: {some} failed, and the figures are of the rest. The first: {first}")
    return lines


class _Runs:
    """Only the replicates of one scenario have a probability, or a typical run."""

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
            text = self._event("arrived", times)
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
        returns = self._returns(loss, f"{capitalised(who.it)} {who.was} lost and came back")
        if not is_gone.any():
            return f"{who.was} there at the end of all {is_gone.size:,} runs{returns}"
        if (self._values(total.but(variables.FATE)) == Fate.NEVER_REACHED_THRESHOLD).all():
            return f"had not reached the threshold by {self.end} in any of {is_gone.size:,} runs"
        text = f"{who.was} gone at the end in {self._share(is_gone)}"
        typical = np.quantile(self._values(loss), 0.5, method="inverted_cdf")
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
            when = f"typically by {date(np.quantile(years, 0.5, method='inverted_cdf'))}"
        return f". {what} in {how_many(years.size, 'run')}, {when}"

    def spread_of(self, measure: Measure) -> str:
        def shown(value: float) -> str:
            if measure.variable == variables.COST:
                return money(value, self._study[measure.name].currency)
            return count(value)

        values = self._values(measure)
        if not len(values):
            return "not known"
        low, median, high = map(
            shown, np.quantile(values, [0.05, 0.5, 0.95], method="inverted_cdf")
        )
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
        times, returns = self._values(loss), self._returns(loss, "They came back")
        text = self._event("were lost" if returns else "died out", times) + returns
        if absent := int((self._values(total.but(variables.FATE)) == Fate(0)).sum()):
            text += (
                f". In {absent:,} they had not reached the threshold by the end, which counts too"
            )
        if returns and (is_gone != np.isfinite(times)).any():
            text += f". They were absent at the end in {self._share(is_gone)}"
        first = float(total.series(self._study).isel(time=0).median())
        last = (
            float(np.quantile(self._values(total), 0.5, method="inverted_cdf"))
            if len(times)
            else np.nan
        )
        if self._are_alike and 0 < last < 0.98 * first:
            text += f". They typically fell by {percent(1 - last / first)}, from {count(first)}"
        return text

    def _values(self, measure: Measure) -> np.ndarray:
        values = measure.of(self._study).values.ravel()
        return values[~np.isnan(values)]

    def _event(self, verb: str, times: np.ndarray) -> str:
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
            return f"all {happened.size:,} runs, so the chance is over {_closely(low)}"
        chance, low, high = (_closely(each, high - low) for each in (happened.mean(), low, high))
        return f"{text}, a chance of {chance} (95% interval {low} to {high})"

    def _timing(self, times: np.ndarray) -> str:
        came = times[np.isfinite(times)]
        if not came.size:
            return ""
        if came.min() == came.max():
            return f", in {date(came[0])}"
        if not self._are_alike:
            return f", between {date(came.min())} and {date(came.max())}"
        quantiles = zip(
            QUANTILES, np.quantile(times, QUANTILES, method="inverted_cdf"), strict=True
        )
        shares = [f"in {s:.0%} of runs by {_end_of_year(t)}" for s, t in quantiles if t < np.inf]
        return f". That had happened {listed(shares[::2])}" if shares else ""


def _closely(chance: float, doubt: float | None = None) -> str:
    """With a decimal only if it is known that well, or is near to none or all."""
    doubt = min(chance, 1 - chance) if doubt is None else doubt
    return f"{chance:.{0 if min(doubt, chance * 5, 5 - chance * 5) > 0.05 else 1}%}"


def _end_of_year(time: float) -> str:
    return date(time) if time < 1000 or time % 1 == 0 else f"the end of {date(time, roughly=True)}"


def sweep_table(
    study: xr.Dataset, wanted: Measure | None
) -> tuple[list[str], list[list[str]], list[str]]:
    """The header, the rows and any notes. By default they are of the map and its first zones."""
    keys, measures = varied_keys(study), with_absences(_measures(study, wanted), [study])
    currency = study[variables.COST.name].attrs.get("currency", "") if "cost" in study else ""
    is_ensemble = study.sizes.get("replicate", 1) > 1
    counts_failures = is_ensemble and bool(study[variables.FAILED.name].any())
    total, rows = variables.TOTAL.of(species_in(study)[0]), []
    for position in np.ndindex(*(study.sizes[key] for key in keys)):
        runs = study.isel(dict(zip(keys, position, strict=True)))
        settings, failed = [runs[key].item() for key in keys], runs[variables.FAILED.name]
        cells = ["failed"] * len(measures)
        if not failed.all():
            runs = runs.dropna("time", how="all", subset=[total])  # Others may run for longer.
            means = [entries_for({"": runs}, each)[""].mean for each in measures]
            cells = [cell(runs, *each, currency) for each in zip(measures, means, strict=True)]
        cells += [f"{int(failed.sum()):,} of {failed.size:,}"] * counts_failures
        rows.append(
            [each if isinstance(each, str) else number(each, 10) for each in settings] + cells
        )
    notes = []
    if is_ensemble:
        notes.append("Each is a mean over the runs, with its 95% interval.")
        notes += [MEAN_OF_YEARS] * any(each.is_time for each in measures)
        notes += [MEAN_OF_DELAYS] * any(each.is_delay for each in measures)
    header = [*keys, *(each.label() for each in measures)]
    return header + ["runs failed and left out"] * counts_failures, rows, notes


def _measures(study: xr.Dataset, wanted: Measure | None) -> list[Measure]:
    is_ensemble = "replicate" in study.dims
    lost = variables.EXTINCTION_PROBABILITY if is_ensemble else variables.EXTINCTION_TIME
    if wanted is None:
        zones = None, *zones_in(study)[:_ZONES_IN_A_TABLE]
        totals = [measure_in(study, None, zone, "total", "total") for zone in zones]
        found = [each for total in totals for each in (total.but(lost), total)]
        if len(totals) == 1:
            species = [n for n in totals[0].model.species if n not in unused_species(study)]
            found += [totals[0].but(variables.TOTAL, name) for name in species]
        if eradication := list(eradication_measures([study], zones_in(study)[:1])):
            found = [totals[min(len(totals) - 1, 1)], *eradication]
    else:
        wanted.require_in(study.data_vars)
        found = [wanted]
        if wanted.variable.subject == "species":
            came = (
                variables.ZONE_ARRIVAL_PROBABILITY if is_ensemble else variables.ZONE_ARRIVAL_TIME
            )
            is_absent = (
                wanted.zone and not wanted.but(variables.TOTAL).series(study).isel(time=0).any()
            )
            found += [wanted.but(variables.TOTAL), wanted.but(came if is_absent else lost)]
    if scenario_in(study).prices:
        found.append(found[0].but(variables.COST).yearly())
    return found
