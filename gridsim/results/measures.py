"""The number that a question is about. Every study and plot reads its three options here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from gridsim.arguments import wrong_argument
from gridsim.errors import InputError, option, suggest, warn
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import Role, as_subject, noun, plain_name, role_of, subject_of
from gridsim.results import variables
from gridsim.results.dataset import variables_of
from gridsim.results.outcomes import (
    Fate,
    extinct_since,
    is_absent,
    return_in,
    threshold_in,
    when_in,
)
from gridsim.results.reading import zones_in
from gridsim.results.stored import model_of, scenario_in
from gridsim.results.variables import CHANCES, FATE_OF, Detail, Variable
from gridsim.scenario import Setup
from gridsim.wording import capitalised, date, the

_SHORT_NAMES = {
    "total": variables.TOTAL,
    "extinction_time": variables.EXTINCTION_TIME,
    "extinction_probability": variables.EXTINCTION_PROBABILITY,
    "absence_probability": variables.ABSENCE_PROBABILITY,
    "reinvasion_probability": variables.REINVASION_PROBABILITY,
    "premature_stop_probability": variables.PREMATURE_STOP_PROBABILITY,
    "detection_delay": variables.DETECTION_DELAY,
    "arrival_time": variables.ZONE_ARRIVAL_TIME,
    "arrival_probability": variables.ZONE_ARRIVAL_PROBABILITY,
    "mean_extinction_time": variables.MEAN_EXTINCTION_TIME,
    "occupied_area": variables.OCCUPIED_AREA,
    "removed": variables.ALL_REMOVED,
    "cost": variables.COST,
}
_IN_A_ZONE = {
    variables.TOTAL: variables.ZONE_TOTAL,
    variables.EXTINCTION_TIME: variables.ZONE_EXTINCTION_TIME,
    variables.EXTINCTION_PROBABILITY: variables.ZONE_EXTINCTION_PROBABILITY,
    variables.ABSENCE_PROBABILITY: variables.ZONE_ABSENCE_PROBABILITY,
    variables.REINVASION_PROBABILITY: variables.ZONE_REINVASION_PROBABILITY,
    variables.PREMATURE_STOP_PROBABILITY: variables.ZONE_PREMATURE_STOP_PROBABILITY,
    variables.PREMATURE_STOP_TIME: variables.ZONE_PREMATURE_STOP_TIME,
    variables.DETECTION_DELAY: variables.ZONE_DETECTION_DELAY,
    variables.FATE: variables.ZONE_FATE,
    variables.ARRIVAL_TIME: variables.ZONE_ARRIVAL_TIME,
    variables.INFECTION_REACHED: variables.ZONE_ARRIVAL_PROBABILITY,
}
_STOPS = variables.PREMATURE_STOP_TIME, variables.ZONE_PREMATURE_STOP_TIME
_DELAYS = variables.DETECTION_DELAY, variables.ZONE_DETECTION_DELAY
_EVENTS = *FATE_OF, variables.ZONE_ARRIVAL_TIME, *_STOPS
_OF_AN_INVADER = (
    variables.REINVASION_PROBABILITY,
    variables.PREMATURE_STOP_PROBABILITY,
    variables.DETECTION_DELAY,
    variables.ALL_REMOVED,
    variables.ZONE_ARRIVAL_TIME,
    variables.ZONE_ARRIVAL_PROBABILITY,
)
_REMEDIES = {
    variables.COST: "Add a [costs] table to the scenario.",
    variables.TALLY: "Add the flow to run.tally.",
    variables.ALL_REMOVED: "Nothing removes that species here.",
    variables.MEAN_EXTINCTION_TIME: "Only a species has a mean tile.",
    variables.OCCUPIED_AREA: "Only a single run keeps that.",
    variables.COMPARTMENT_TOTAL: "Measure its species, or keep maps.",
    **dict.fromkeys(_DELAYS, "It needs a [[survey]] of that species."),
    **dict.fromkeys(_STOPS, "It needs work that follows finds of that species, and lasts."),
}


@dataclass(frozen=True)
class Measure:
    """One number for each run: a series at its end, or the year of an event."""

    model: Model
    variable: Variable
    subject: str
    zone: str | None = None
    # A chance is 1 in the runs in which the event came, or the total ends below the threshold.
    # Yearly divides by the run's length.
    form: Literal["value", "chance", "yearly"] = "value"

    @property
    def is_time(self) -> bool:
        return self.variable.units == "year" and self.form == "value"

    @property
    def is_arrival(self) -> bool:
        return self.variable == variables.ZONE_ARRIVAL_TIME

    @property
    def is_loss(self) -> bool:
        """Of a place's animals, which may since have come back."""
        return self.variable in (variables.EXTINCTION_TIME, variables.ZONE_EXTINCTION_TIME)

    @property
    def is_absence(self) -> bool:
        return self.form == "chance" and "time" in self.variable.dims

    @property
    def is_reinvasion(self) -> bool:
        return self.form == "chance" and self.variable in FATE_OF.values()

    @property
    def is_premature_stop(self) -> bool:
        return self.variable in _STOPS

    @property
    def is_delay(self) -> bool:
        """It is NaN in the runs in which nothing arrived."""
        return self.variable in _DELAYS

    @property
    def shown_as(self) -> Variable:
        chances = {event: chance for chance, event in CHANCES.items()}
        return chances[self.variable] if self.form == "chance" else self.variable

    @property
    def name(self) -> str:
        return self.shown_as.of(self.subject)

    @property
    def event(self) -> str:
        return self.variable.label.format(as_subject(self.subject), self.zone)

    @property
    def series_words(self) -> str:
        name, variable = plain_name(self.model, self.subject), self.variable
        place = "" if self.zone is None else f" in {self.zone}"
        if variable in _EVENTS:
            return f"{'chance that' if self.form == 'chance' else 'year'} {self.event}"
        if self.is_absence or self.is_reinvasion:
            place = "" if self.zone is None else f" from {self.zone}"
            what = f"is absent{place}" if self.is_absence else f"is lost{place} and comes back"
            return f"chance that {as_subject(name)} {what}"
        name = as_subject(name) if self.is_delay else name
        return (variable.label or variable.meaning).format(name) + place

    @property
    def event_in_prose(self) -> str:
        """ "red squirrels are lost from the reserve"."""
        before, _, after = self.variable.label.replace("is extinct", "dies out").partition("{} ")
        return before + subject_of(self.model, self.subject).does(
            after.format(the(self.zone or ""))
        )

    @property
    def series_label(self) -> str:
        subject, zone = subject_of(self.model, self.subject), the(self.zone or "")
        if self.variable in _EVENTS:
            return f"{'chance that' if self.form == 'chance' else 'year'} {self.event_in_prose}"
        if self.is_absence:
            return f"chance that {subject.does('is absent')}{f' from {zone}' * bool(self.zone)}"
        if self.is_reinvasion:
            lost = subject.does("is lost") + f" from {zone}" * bool(self.zone)
            return f"chance that {lost} and {subject.verb('comes', 'come')} back"
        name = subject.words if self.is_delay else noun(self.model, self.subject)
        label = (self.variable.label or self.variable.meaning).format(name)
        return label + f" in {zone}" * bool(self.zone)

    def label(self, end: float | None = None) -> str:
        """For people. It names the last year, if that is given."""
        ending = self.words.removeprefix(self.series_words)
        if end is not None and ending == " at the end":
            ending = f"{',' * bool(self.zone and self.form != 'chance')} in {date(end)}"
        elif end is not None and self.form == "chance" and self.variable in _EVENTS:
            ending = f" by {date(end)}"
        return self.series_label + ending

    @property
    def words(self) -> str:
        """Tables are indexed by these, so they must not change. Show `label` instead."""
        if self.form == "yearly":
            return f"{self.series_words} a year"
        if self.variable in (variables.COST, variables.TALLY, variables.ALL_REMOVED):
            return f"{self.series_words} in all"
        return self.series_words + (" at the end" if "time" in self.variable.dims else "")

    def but(self, variable: Variable, subject: str | None = None) -> "Measure":
        """Another measure of the same place, if there is such a one, and else of the whole map."""
        if self.zone is not None:
            variable = _IN_A_ZONE.get(variable, variable)
        zone = self.zone if "zone" in variable.dims else None
        return _measure(self.model, variable, self.subject if subject is None else subject, zone)

    def as_chance(self) -> "Measure":
        if self.is_reinvasion:
            raise InputError(
                f"'{self.name}' is one number for a whole ensemble, so it has no curve. Compare "
                "plans, or draw absence_probability."
            )
        if not (self.is_loss or self.is_arrival or self.is_absence or self.is_premature_stop):
            raise InputError(
                f"'{self.name}' is not a chance. Measure extinction_probability, "
                "absence_probability or arrival_probability."
            )
        return replace(self, form="chance")

    def band(self, ensemble: xr.Dataset) -> list[xr.DataArray]:
        """The ends of a chance's interval."""
        ends = variables.interval_of(self.shown_as)
        return [self.in_zone(ensemble[each.of(self.subject)]) for each in ends]

    def yearly(self) -> "Measure":
        return replace(self, form="yearly")

    def is_in(self, result: xr.Dataset) -> bool:
        has_zone = self.zone is None or self.zone in zones_in(result)
        return has_zone and self.variable.of(self.subject) in result

    def require_in(self, names: Collection[object]) -> None:
        if self.variable.of(self.subject) not in names:
            remedy = _REMEDIES.get(self.variable, "Run it again with this version of gridsim.")
            raise InputError(f"'{self.name}' cannot be measured here. {remedy}")

    def require_kept(self, setup: Setup) -> None:
        """By a study's runs."""
        kept = Detail.TOTALS | Detail.COMPARTMENTS
        self.require_in([n for n, (each, _) in variables_of(setup).items() if each.kept & kept])

    def warn_if_it_may_return(self, setup: Setup) -> None:
        """A newcomer often dips below the threshold as it arrives, which counts as extinction."""
        if self.variable not in FATE_OF or (self.zone is None and self.subject != INFECTED):
            return
        starts = (setup.initial.get(name, 0.0) for name in self.model.members(self.subject))
        animals = np.nan_to_num(sum(map(setup.base.animals, starts))) * setup.ever_open
        inside = animals if self.zone is None else animals[setup.zones[self.zone]]
        if self.subject == INFECTED or inside.sum() < setup.extinction.threshold:
            self.warn_of_returns()

    def warn_of_returns(self) -> None:
        who = subject_of(self.model, self.subject)
        warn(
            "extinct-may-return",
            f"{capitalised(who.does('counts'))} as extinct from the first fall below the "
            f"threshold, even if {who.it} {who.verb('comes', 'come')} back, and throughout if "
            f"{who.it} never {who.verb('arrives', 'arrive')}. To ask how many are there at the "
            f"end, use {option('measure', 'total')}.",
        )

    def returns(self, result: xr.Dataset) -> xr.DataArray:
        """For each run, a saved year by which it had come back after this loss, or NaN."""
        years = self.in_zone(return_in(result, self.subject, self.variable))
        fates = self.in_zone(result[FATE_OF[self.variable].of(self.subject)])
        # No frame shows one that came and went between two.
        years = years.fillna(float(result["time"].max())).where(fates == Fate.EXTINCT_THEN_RETURNED)
        failed = result.get(variables.FAILED.name) if "replicate" in years.dims else None
        return years if failed is None else years.where(failed == 0)

    def absence_beside(self, ensembles: Collection[xr.Dataset]) -> "Measure | None":
        """To go with the chance of this loss, which misleads alone if some runs come back."""
        if not self.is_loss:
            return None
        absence = self.but(variables.ABSENCE_PROBABILITY)
        if not all(self.name in each and absence.name in each for each in ensembles):
            return None
        came_back = any(
            (absence.series(each) < self.series(each)).any()
            # If only some compartments count, the others may just have outlived them.
            and (
                self.subject not in scenario_in(each).extinction.count or self.returns(each).count()
            )
            for each in ensembles
        )
        return absence if came_back else None

    def in_zone(self, values: xr.DataArray) -> xr.DataArray:
        return values.sel(zone=self.zone, drop=True) if "zone" in values.dims else values

    def series(self, result: xr.Dataset) -> xr.DataArray:
        if self.form == "chance" and self.name not in result:
            if "replicate" in result.dims:
                raise InputError(f"It has no '{self.name}'. Run it again with this version.")
            raise InputError(
                f"A probability needs an ensemble. Sweep with {option('replicates', 100)}."
            )
        self.require_in(result.data_vars)
        return self.in_zone(result[self.name])

    def of(self, result: xr.Dataset) -> xr.DataArray:
        """For each run. It is infinite for an event yet to come, and NaN if the run failed."""
        self.require_in(result.data_vars)
        if self.variable.units == "year" and self.variable in _EVENTS:
            values = self.in_zone(when_in(result, self.subject, self.variable))
            # The result may have been cut short since.
            values = values.where(values <= float(result["time"][-1]) + 1e-9, np.inf)
            values = 1.0 * (values < np.inf) if self.form == "chance" else values
        elif self.is_absence:
            totals = self.in_zone(result[self.variable.of(self.subject)])
            values = (1.0 * is_absent(totals, threshold_in(result))).where(totals.notnull())
        elif self.is_reinvasion:
            fates = self.in_zone(result[self.variable.of(self.subject)])
            values = 1.0 * (fates == Fate.EXTINCT_THEN_RETURNED)
        else:
            values = self.series(result)
        if "time" in values.dims:  # The runs of a sweep may end at different times.
            values = values.isel(time=values.notnull().cumsum("time").argmax("time"), drop=True)
        if self.form == "yearly":
            start = scenario_in(result).run.start
            values = values / (float(result["time"][-1]) - start or np.nan)
        failed = result.get(variables.FAILED.name)
        is_of_runs = failed is not None and set(failed.dims) <= set(values.dims)
        return values.where(failed == 0) if is_of_runs else values

    def of_batch(self, values: Mapping[str, np.ndarray], setup: Setup) -> np.ndarray:
        """Likewise, from arrays that have a row for each run."""
        found = values[self.variable.of(self.subject)]
        if self.variable in FATE_OF:
            fates = values[FATE_OF[self.variable].of(self.subject)]
            found = extinct_since(found, fates, setup.run.start)
        if self.zone is not None:
            found = found[:, list(setup.zones).index(self.zone)]
        if self.is_absence:
            return 1.0 * is_absent(found[:, -1], setup.extinction.threshold)
        if self.is_reinvasion:
            return 1.0 * (found == Fate.EXTINCT_THEN_RETURNED)
        if self.is_delay:  # Where nothing arrived, nothing went unfound.
            return np.nan_to_num(found)
        if "time" in self.variable.dims:
            return found[:, -1] / (setup.run.duration if self.form == "yearly" else 1)
        return 1.0 * ~np.isnan(found) if self.form == "chance" else np.nan_to_num(found, nan=np.inf)


def choose_species(model: Model, name: str | None, role: Role = "resident") -> str:
    """`name` if given, else the species that is known to have that role, else the first."""
    if name is None:
        return max(model.species, key=lambda each: role_of(each) == role)
    if not isinstance(name, str):
        raise wrong_argument("species", name, "the name of one species")
    if name in model.sums.keys() - model.groups.keys():
        raise InputError(
            f"only a species, a state or one label has outcomes. To judge extinction by {name}, "
            f'set extinction.count = {{ {model.species_among([name])[0]} = "{name}" }}.'
        )
    if name not in model.groups:
        raise InputError(
            f"'{name}' is not a species of {model.name}. {suggest(name, model.groups)}"
        )
    return name


def require_zone(zone: object, zones: Collection[str]) -> None:
    if not isinstance(zone, str):
        raise wrong_argument("zone", zone, "one name, in quotes")
    if zone not in zones:
        hint = suggest(zone, zones) if zones else "Name it under [zones] in the scenario."
        raise InputError(f"'{zone}' is not a named zone of this run. {hint}")


def choose_measure(
    model: Model,
    zones: Collection[str],
    species: str | None,
    zone: str | None,
    measure: str | None,
    usual: str,
) -> Measure:
    """`measure` is a short name, such as "total", or a variable's whole name."""
    if measure is not None and not isinstance(measure, str):
        raise wrong_argument("measure", measure, "one name, in quotes")
    if zone is not None:
        require_zone(zone, zones)
    variable, subject = _named(model, species, measure or usual)
    if zone is not None:
        variable = _IN_A_ZONE.get(variable, variable)
    if "zone" in variable.dims and zone is None and len(zones) == 1:
        (zone,) = zones
    if zone is None and ("zone" in variable.dims or variable == variables.ARRIVAL_TIME):
        hint = f"Choose from: {', '.join(zones)}." if zones else "Name one under [zones] first."
        raise InputError(f"'{measure}' is measured in a zone. Give {option('zone')}. {hint}")
    if not set(variable.dims) <= {"zone", "time"}:
        raise InputError(f"'{measure}' is not a measure, as it is no one number for a run.")
    if zone is not None and "zone" not in variable.dims:
        raise InputError(f"'{measure}' is kept only for the whole map. Drop {option('zone')}.")
    return _measure(model, variable, subject, zone)


def measure_in(
    result: xr.Dataset, species: str | None, zone: str | None, measure: str | None, usual: str
) -> Measure:
    return choose_measure(model_of(result), zones_in(result), species, zone, measure, usual)


def _measure(model: Model, variable: Variable, subject: str, zone: str | None) -> Measure:
    if variable in CHANCES:
        return Measure(model, CHANCES[variable], subject, zone, "chance")
    return Measure(model, variable, subject if variable.subject else "", zone)


def _named(model: Model, species: str | None, name: str) -> tuple[Variable, str]:
    if short := _SHORT_NAMES.get(name.lower().removeprefix("zone_")):
        is_of_invader = short in _OF_AN_INVADER
        return short, choose_species(model, species, "invader" if is_of_invader else "resident")
    known = variables.all_named(model)
    if name not in known:
        raise InputError(f"'{name}' is not a measure. {suggest(name, [*_SHORT_NAMES, *known])}")
    variable, subject = known[name]
    subject = INFECTED if variable == variables.INFECTION_REACHED else subject
    if species is not None and variable.subject == "species" and species != subject:
        raise InputError(f"'{name}' is not about {species}. Drop {option('species')}.")
    return variable, subject
