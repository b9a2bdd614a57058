"""Every variable that a result can hold, declared once.

Runs, studies, summaries, export, plots and the manual's table all read from here. To add one,
declare it below, and say in `record.py` how a run works it out.
"""

from collections.abc import Iterable
from enum import Flag, auto
from itertools import groupby
from typing import Literal, NamedTuple

from gridsim.model import Model


class Detail(Flag):
    """What a study keeps of its runs."""

    NOTHING = 0
    TOTALS = auto()  # of species, zones and tallies, with the regional times and fates
    COMPARTMENTS = auto()  # their totals
    MAPS = auto()
    LAND = auto()  # each run's own habitat and cover
    OCCUPANCY = auto()
    MEANS = auto()  # maps of the mean animals, beside those of occupancy


class Variable(NamedTuple):
    name: str  # {} stands for the subject's name, here and in `meaning`
    subject: Literal["species", "compartment", "flow"] | None
    dims: tuple[str, ...]
    units: str | None  # None for a fate, which is a code
    meaning: str
    kept: Detail
    note: str = ""  # for the manual
    label: str = ""  # in tables and on axes, if not `meaning`. That of a time tells its event.

    def of(self, subject: str) -> str:
        return self.name.format(subject)


MAP = ("y", "x")
_TIME, _ZONE = ("time",), ("zone",)
_NOTHING, _TOTALS, _MAPS = Detail.NOTHING, Detail.TOTALS, Detail.MAPS
_MEAN_MAPS = _MAPS | Detail.OCCUPANCY

# fmt: off
ANIMALS = Variable(
    "{}", "compartment", ("time", *MAP), "count", "{} in each tile", _MAPS,
    "The first row is the northmost. NaN in tiles that are never open to any species; 0 in the "
    "others while closed.",
)
TOTAL = Variable("{}_total", "species", _TIME, "count", "all {}", _TOTALS, label="{}")
OCCUPIED_AREA = Variable(
    "{}_occupied_area", "species", _TIME, "km2", "tiles in which {} holds the tile threshold",
    _NOTHING, "In km², or in tiles if they have no size.", label="area held by {}",
)
RELEASED = Variable(
    "{}_released", "species", _TIME, "count", "{} released so far", _NOTHING, label="{} released",
)
REMOVED = Variable(
    "{}_removed", "species", _TIME, "count", "{} taken by one-off removals so far", _NOTHING,
    "A translocation is neither a removal nor a release.", label="{} removed",
)
LOST = Variable(
    "{}_lost", "species", _TIME, "count",
    "{} lost so far, in tiles that closed or over absorbing edges", _NOTHING, label="{} lost",
)
ALL_REMOVED = Variable(
    "{}_all_removed", "species", _TIME, "count", "{} removed so far", _TOTALS,
    "By one-off removals, and by flows marked as removals, such as culling.", label="{} removed",
)
ZONE_TOTAL = Variable(
    "{}_zone_total", "species", ("zone", "time"), "count", "{} in each zone", _TOTALS, label="{}",
)
COMPARTMENT_TOTAL = Variable(
    "{}_total", "compartment", _TIME, "count", "all {}", Detail.COMPARTMENTS, label="{}",
)
TALLY = Variable(
    "{}_tally", "flow", _TIME, "count", "{} so far", _TOTALS,
    "Animals that have taken a flow that is in `run.tally`, has a price, or removes them.",
    label="{}",
)
LOCAL_TALLY = Variable(
    "{}_local_tally", "flow", ("time", *MAP), "count", "{} so far in each tile", _MEAN_MAPS,
    "Of a flow in `run.tally_maps`. Its rise from one frame to the next is the incidence. An "
    "ensemble without `--maps` keeps the mean.",
)
COST = Variable(
    "cost", None, _TIME, "1", "cost so far", _TOTALS, "In `costs.currency`.", label="cost",
)
EXTINCTION_TIME = Variable(
    "{}_extinction_time", "species", (), "year",
    "when the total of {} first falls below the threshold", _TOTALS,
    "NaN if it has not fallen by the end, or has not been above.", label="{} is extinct",
)
FATE = Variable(
    "{}_fate", "species", (), None, "what became of the total of {}", _TOTALS,
    "0 had not reached the threshold, 1 survived, 2 extinct, 3 extinct and then came back.",
    label="{} fate",
)
MEAN_EXTINCTION_TIME = Variable(
    "{}_mean_extinction_time", "species", (), "year",
    "when the mean over open tiles of {} first falls below the threshold", _TOTALS,
    label="{} is extinct in the mean tile",
)
MEAN_FATE = Variable(
    "{}_mean_fate", "species", (), None, "what became of the mean over open tiles of {}", _TOTALS,
    label="{} mean fate",
)
ZONE_EXTINCTION_TIME = Variable(
    "{}_zone_extinction_time", "species", _ZONE, "year",
    "when each zone's total of {} first falls below the threshold", _TOTALS,
    label="{} is lost from {}",
)
ZONE_FATE = Variable(
    "{}_zone_fate", "species", _ZONE, None, "what became of each zone's total of {}", _TOTALS,
    label="{} fate",
)
ZONE_ARRIVAL_TIME = Variable(
    "{}_zone_arrival_time", "species", _ZONE, "year",
    "when each zone's total of {} first holds the threshold", _TOTALS, label="{} reaches {}",
)
LOCAL_EXTINCTION_TIME = Variable(
    "{}_local_extinction_time", "species", MAP, "year",
    "when {} first falls below the tile threshold", _MAPS,
)
ARRIVAL_TIME = Variable(
    "{}_arrival_time", "species", MAP, "year", "when {} first holds the tile threshold", _MAPS
)
LOCAL_REMOVED = Variable(
    "{}_local_removed", "species", MAP, "count", "{} removed from each tile",
    _MEAN_MAPS, "In the whole run. An ensemble without `--maps` keeps the mean.",
)
SURVEY_FINDS = Variable(
    "survey_finds", None, ("survey", "time"), "count", "finds so far", _TOTALS,
    "An animal that is found at several visits counts each time.", label="finds",
)
SURVEY_COST = Variable(
    "survey_cost", None, ("survey", "time"), "1", "cost of each survey so far", _TOTALS,
    "It is a part of `cost`.",
)
LOCAL_FINDS = Variable(
    "survey_local_finds", None, ("survey", *MAP), "count", "finds in each tile", _MEAN_MAPS,
    "In the whole run. An ensemble without `--maps` keeps the mean.",
)
LOCAL_EFFORT = Variable(
    "survey_local_effort", None, ("survey", *MAP), "1", "visits to each tile", _MEAN_MAPS,
    "Likewise. A visit that covers part of the tile's wood counts as that part.",
)
VISIT_FINDS = Variable(
    "survey_visit_finds", None, ("survey", "visit", *MAP), "count", "finds at each visit", _NOTHING,
    "`visit` is its year. NaN where the survey did not look.",
)
VISIT_EFFORT = Variable(
    "survey_visit_effort", None, ("survey", "visit", *MAP), "1",
    "share of each tile's wood that a visit covered", _NOTHING,
)
WORKED = Variable(
    "worked", None, ("switch", *MAP), "1", "tiles in which a response acts", _NOTHING,
    "`switch` is a year at which that may change. 1: a change is in force from then until the "
    "next. 2: a removal or release acts then. 3: both.",
)
YEARS_WORKED = Variable(
    "years_worked", None, MAP, "years", "years for which finds kept a change in force", _MEAN_MAPS,
    "An ensemble without `--maps` keeps the mean.",
)
DETECTION_DELAY = Variable(
    "{}_detection_delay", "species", (), "years", "years from an arrival of {} to its first find",
    _TOTALS,
    "Of the first arrival that is found, or else of one that is still unfound, up to the end. NaN "
    "if there is neither.", label="years to find an arrival of {}",
)
ZONE_DETECTION_DELAY = Variable(
    "{}_zone_detection_delay", "species", _ZONE, "years",
    "years from an arrival of {} in each zone to its first find there", _TOTALS,
    label="years to find an arrival of {}",
)
PREMATURE_STOP_TIME = Variable(
    "{}_premature_stop_time", "species", (), "year",
    "when the work that follows finds of {} first stops while some remain", _TOTALS,
    "Only those count that are in the work's own zone.",
    label="work stops while {} remains",
)
ZONE_PREMATURE_STOP_TIME = Variable(
    "{}_zone_premature_stop_time", "species", _ZONE, "year",
    "when all such work in each zone first stops while {} remains there", _TOTALS,
    label="work stops while {} remains in {}",
)
HABITAT = Variable("habitat", None, MAP, "1", "habitat at the start", Detail.LAND)
COVER = Variable("cover", None, MAP, "1", "cover at the start", Detail.LAND)

OF_A_RUN = (
    ANIMALS,
    TOTAL, OCCUPIED_AREA, RELEASED, REMOVED, LOST, ALL_REMOVED, ZONE_TOTAL,
    COMPARTMENT_TOTAL,
    TALLY,
    COST,
    EXTINCTION_TIME, FATE, MEAN_EXTINCTION_TIME, MEAN_FATE, ZONE_EXTINCTION_TIME, ZONE_FATE,
    ZONE_ARRIVAL_TIME, LOCAL_EXTINCTION_TIME, ARRIVAL_TIME, LOCAL_REMOVED,
    HABITAT, COVER,
    SURVEY_FINDS, SURVEY_COST, LOCAL_FINDS, LOCAL_EFFORT, VISIT_FINDS, VISIT_EFFORT,
    WORKED, YEARS_WORKED,
    DETECTION_DELAY, ZONE_DETECTION_DELAY, PREMATURE_STOP_TIME, ZONE_PREMATURE_STOP_TIME,
    LOCAL_TALLY,
)
AVERAGED = tuple(each for each in OF_A_RUN if each.kept == _MEAN_MAPS)

FAILED = Variable("failed", None, (), "1", "1 if the run failed", _TOTALS)
OCCUPANCY = Variable(
    "{}_occupancy", "species", ("time", *MAP), "1", "share of runs in which {} holds the tile",
    Detail.OCCUPANCY, "That is, holds the tile threshold there.",
)
INFECTION_REACHED = Variable(
    "infected_arrival_probability", None, ("time", *MAP), "1",
    "share of runs in which infection has reached the tile", Detail.OCCUPANCY,
    "It counts outbreaks that came and went between frames too.",
)
EXTINCTION_PROBABILITY = Variable(
    "{}_extinction_probability", "species", _TIME, "1",
    "share of runs in which {} has gone extinct", _TOTALS, "Even if it has come back since.",
)
ZONE_EXTINCTION_PROBABILITY = Variable(
    "{}_zone_extinction_probability", "species", ("zone", "time"), "1",
    "share of runs in which {} has gone from each zone", _TOTALS, "Even if it has come back since.",
)
ZONE_ARRIVAL_PROBABILITY = Variable(
    "{}_zone_arrival_probability", "species", ("zone", "time"), "1",
    "share of runs in which {} has reached each zone", _TOTALS,
)
ABSENCE_PROBABILITY = Variable(
    "{}_absence_probability", "species", _TIME, "1",
    "share of runs in which the total of {} is below the threshold at that time", _TOTALS,
    "It is below the chance of extinction if the species can come back.",
)
ZONE_ABSENCE_PROBABILITY = Variable(
    "{}_zone_absence_probability", "species", ("zone", "time"), "1",
    "share of runs in which each zone's total of {} is below the threshold at that time", _TOTALS,
)
REINVASION_PROBABILITY = Variable(
    "{}_reinvasion_probability", "species", (), "1",
    "share of runs in which {} goes extinct and then comes back", _TOTALS,
)
ZONE_REINVASION_PROBABILITY = Variable(
    "{}_zone_reinvasion_probability", "species", _ZONE, "1",
    "share of runs in which {} goes from each zone and then comes back", _TOTALS,
)
PREMATURE_STOP_PROBABILITY = Variable(
    "{}_premature_stop_probability", "species", _TIME, "1",
    "share of runs in which work has stopped while {} remained", _TOTALS,
)
ZONE_PREMATURE_STOP_PROBABILITY = Variable(
    "{}_zone_premature_stop_probability", "species", ("zone", "time"), "1",
    "share of runs in which work in each zone has stopped while {} remained there", _TOTALS,
)
EXTINCTION_QUANTILE = Variable(
    "{}_extinction_time_quantile", "species", ("quantile",), "year",
    "when {} is extinct in this share of runs", _TOTALS,
    "At 5, 25, 50, 75 and 95%. NaN if that share is not reached within the run.",
)
MEAN = Variable(
    "{}_mean", "species", ("time", *MAP), "count", "mean number of {} in each tile", Detail.MEANS,
)
NOW = Variable(
    "{}_now", "compartment", MAP, "count", "{} in each tile at the last records", Detail.MEANS,
    "For each replicate. A parameter with `[noise]` has `<parameter>_noise_now` likewise, which is "
    "its field in standard deviations.",
)

# fmt: on

# Each chance, and what it is read from: the time of an event, a total, or a fate.
CHANCES = {
    EXTINCTION_PROBABILITY: EXTINCTION_TIME,
    ZONE_EXTINCTION_PROBABILITY: ZONE_EXTINCTION_TIME,
    ZONE_ARRIVAL_PROBABILITY: ZONE_ARRIVAL_TIME,
    ABSENCE_PROBABILITY: TOTAL,
    ZONE_ABSENCE_PROBABILITY: ZONE_TOTAL,
    REINVASION_PROBABILITY: FATE,
    ZONE_REINVASION_PROBABILITY: ZONE_FATE,
    PREMATURE_STOP_PROBABILITY: PREMATURE_STOP_TIME,
    ZONE_PREMATURE_STOP_PROBABILITY: ZONE_PREMATURE_STOP_TIME,
}


def interval_of(chance: Variable) -> list[Variable]:
    return [
        chance._replace(
            name=f"{chance.name}_{end}", meaning=f"{end} end of its 95% interval", note=""
        )
        for end in ("lower", "upper")
    ]


OF_AN_ENSEMBLE = (
    OCCUPANCY,
    INFECTION_REACHED,
    *(each for chance in CHANCES for each in (chance, *interval_of(chance))),
    EXTINCTION_QUANTILE,
)
OF_A_FORECAST = MEAN, NOW
# Exported columns are known by their places, so each release's new series follow all the older.
# Add a tuple for a new release.
ADDED_SERIES = (
    (
        ABSENCE_PROBABILITY,
        *interval_of(ABSENCE_PROBABILITY),
        ZONE_ABSENCE_PROBABILITY,
        *interval_of(ZONE_ABSENCE_PROBABILITY),
        SURVEY_FINDS,
        SURVEY_COST,
        PREMATURE_STOP_PROBABILITY,
        *interval_of(PREMATURE_STOP_PROBABILITY),
        ZONE_PREMATURE_STOP_PROBABILITY,
        *interval_of(ZONE_PREMATURE_STOP_PROBABILITY),
    ),
)
LEDGER = (RELEASED, REMOVED, LOST)
FATE_OF = {EXTINCTION_TIME: FATE, MEAN_EXTINCTION_TIME: MEAN_FATE, ZONE_EXTINCTION_TIME: ZONE_FATE}


def total_of(name: str) -> str:
    """A species' total and a compartment's are named alike."""
    return TOTAL.of(name)


def named(
    variables: Iterable[Variable], model: Model, flows: Iterable[str] = ()
) -> dict[str, tuple[Variable, str]]:
    """Each variable for each of its subjects, by name, in the order of a result's columns."""
    subjects = {"species": model.groups, "compartment": model.compartments, "flow": list(flows)}
    found: dict[str, tuple[Variable, str]] = {}
    for kind, run in groupby(variables, lambda variable: variable.subject):
        alike = list(run)
        for subject in subjects[kind] if kind else [""]:
            for variable in alike:
                # A species may share its name, and so its total, with its only compartment.
                found.setdefault(variable.of(subject), (variable, subject))
    return found


def all_named(model: Model) -> dict[str, tuple[Variable, str]]:
    """Every variable that a run or a study of this model could have."""
    return named((*OF_A_RUN, FAILED, *OF_AN_ENSEMBLE, *OF_A_FORECAST), model, model.all_flows)
