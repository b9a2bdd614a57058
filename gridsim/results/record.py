"""How each result variable is worked out from what the engine recorded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridsim.engine import regions
from gridsim.engine.loop import Engine, Observer
from gridsim.errors import Notice
from gridsim.results import variables
from gridsim.results.findings import Findings
from gridsim.results.founders import Founders
from gridsim.results.frames import Frames
from gridsim.results.outcomes import fate_of
from gridsim.results.variables import Variable
from gridsim.scenario import Setup
from gridsim.scenario.actions import action
from gridsim.scenario.costs import spent_by


@dataclass(frozen=True, eq=False)
class Record:
    """Of one run or, with one more axis in front of each array, of many."""

    setup: Setup
    series: Mapping[str, np.ndarray]  # the fields of `frames.series_type`
    extinction: np.ndarray  # by region and species
    regional_arrival: np.ndarray
    fates: np.ndarray
    local_extinction: Mapping[str, np.ndarray]
    arrival: Mapping[str, np.ndarray]
    removed: Mapping[str, np.ndarray]  # from each tile
    maps: Mapping[str, np.ndarray]
    spent_on_effort: np.ndarray | float
    warnings: list[Notice]  # of what was seen as it ran
    findings: Findings | None  # if it has surveys

    @property
    def elapsed(self) -> np.ndarray:
        """At each frame."""
        times = self.series["time"]
        return (times.reshape(-1, times.shape[-1])[0] - self.setup.run.start).round(9)

    @property
    def end(self) -> float:
        return float(self.elapsed[-1])

    def values(self, variable: Variable, subject: str) -> np.ndarray:
        return _RULES[variable](self, subject)

    def position(self, species: str) -> int:
        return list(self.setup.model.groups).index(species)

    def summed(self, series: np.ndarray, name: str) -> np.ndarray:
        """Over the last axis, for a species or a compartment."""
        model = self.setup.model
        parts = [series[..., model.compartments.index(each)] for each in model.members(name)]
        return sum(parts[1:], parts[0].copy())


def recorded(setup: Setup, threads: int | None, *observers: Callable[[Engine], Observer]) -> Engine:
    """An engine that keeps what a Record needs. One of the observers must be its Frames."""
    return Engine(setup, threads, [*observers, Founders, *[Findings] * bool(setup.surveys)])


def record_of(engine: Engine) -> Record:
    setup, stepper, crossings = engine.setup, engine.stepper, engine.regions
    frames = engine.observer(Frames)
    runs = slice(None) if setup.is_packed else 0
    spent: np.ndarray | float = 0.0
    if engine.spending:
        spent = spent_by(frames.series["time"][0], engine.spending, setup.run.start, setup.end)[
            runs
        ]

    def by_species(times: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(setup.model.groups, stepper.on_grid(times)[:, runs], strict=False))

    return Record(
        setup,
        {name: frames.series[name][runs] for name in frames.series.dtype.names or ()},
        crossings.extinction[runs],
        crossings.arrival[runs],
        fate_of(crossings.above, crossings.returned, crossings.extinction)[runs],
        by_species(stepper.watch.extinction),
        by_species(stepper.watch.arrival),
        {name: _removed_from_tiles(engine, name)[runs] for name in removable(setup)},
        {name: maps[runs] for name, maps in frames.maps().items()},
        spent,
        engine.warnings(),
        engine.observer(Findings) if setup.surveys else None,
    )


def removable(setup: Setup) -> list[str]:
    species = setup.model.species
    return [n for n in species if n in setup.taken_at_once or setup.tallied_removals_of(n)]


def _removed_from_tiles(engine: Engine, species: str) -> np.ndarray:
    setup, stepper = engine.setup, engine.stepper
    rows = [setup.tallies.index(flow) for flow in setup.tallied_removals_of(species)]
    removed = stepper.by_copy(stepper.before.tallies[rows]).sum(axis=0)
    removed += engine.population.taken.get(species, 0)
    return np.where(setup.ever_open, removed.reshape(-1, *setup.grid.shape), np.nan)


def _total(record: Record, name: str) -> np.ndarray:
    return record.summed(record.series["totals"], name)


def _zone_total(record: Record, species: str) -> np.ndarray:
    return record.summed(record.series["zones"], species).swapaxes(-1, -2)


def _occupied_area(record: Record, species: str) -> np.ndarray:
    tiles = record.series["occupied"][..., record.position(species)]
    return tiles * (record.setup.grid.tile_area_km2 or 1)


def _ledger(entry: int, record: Record, species: str) -> np.ndarray:
    return record.summed(record.series["ledger"][..., entry, :], species)


def _tally(record: Record, flow: str) -> np.ndarray:
    return record.series["tallies"][..., record.setup.tallies.index(flow)]


def _all_removed(record: Record, species: str) -> np.ndarray:
    parts = [_tally(record, flow) for flow in record.setup.tallied_removals_of(species)]
    if species in record.setup.taken_at_once:
        parts.append(_ledger(action.REMOVED, record, species))
    return np.sum(parts, axis=0)


def _cost(record: Record, _: str) -> np.ndarray:
    prices = record.setup.prices
    cost = np.zeros(record.series["time"].shape) + record.spent_on_effort
    assert prices
    for flow, price in prices.flows.items():
        cost += price * _tally(record, flow)
    for species, price in prices.removed.items():
        cost += price * _ledger(action.REMOVED, record, species)
    for species, price in prices.released.items():
        cost += price * _ledger(action.RELEASED, record, species)
    if record.findings:
        cost += record.values(variables.SURVEY_COST, "").sum(axis=-2)
    return cost


def _found(
    rule: Callable[[Findings, Record, str], np.ndarray],
) -> Callable[[Record, str], np.ndarray]:
    """A rule that gives a row for each run, even if there is only one."""

    def values(record: Record, subject: str) -> np.ndarray:
        assert record.findings
        by_run = rule(record.findings, record, subject)
        return by_run if record.setup.is_packed else by_run[0]

    return values


def _zone_arrival(record: Record, species: str) -> np.ndarray:
    return record.regional_arrival[..., _ZONES, record.position(species)]


def _extinction(region: int | slice, record: Record, species: str) -> np.ndarray:
    return record.extinction[..., region, record.position(species)]


def _fate(region: int | slice, record: Record, species: str) -> np.ndarray:
    return record.fates[..., region, record.position(species)]


def land_of(setup: Setup, name: str) -> np.ndarray:
    runs = setup.replicates.shape if setup.is_packed else ()
    values = np.array(setup.base.values[name])  # a copy, as it may be the scenario's own array
    return np.broadcast_to(values, (*runs, *setup.grid.shape))


_ZONES = slice(regions.FIRST_ZONE, None)
_RULES: dict[Variable, Callable[[Record, str], np.ndarray]] = {
    variables.ANIMALS: lambda record, name: record.maps[name],
    variables.LOCAL_TALLY: lambda record, flow: record.maps[variables.LOCAL_TALLY.of(flow)],
    variables.TOTAL: _total,
    variables.OCCUPIED_AREA: _occupied_area,
    variables.RELEASED: partial(_ledger, action.RELEASED),
    variables.REMOVED: partial(_ledger, action.REMOVED),
    variables.LOST: partial(_ledger, action.LOST),
    variables.ALL_REMOVED: _all_removed,
    variables.COST: _cost,
    variables.ZONE_ARRIVAL_TIME: _zone_arrival,
    variables.LOCAL_REMOVED: lambda record, species: record.removed[species],
    variables.ZONE_TOTAL: _zone_total,
    variables.COMPARTMENT_TOTAL: _total,
    variables.TALLY: _tally,
    variables.EXTINCTION_TIME: partial(_extinction, regions.TOTAL),
    variables.FATE: partial(_fate, regions.TOTAL),
    variables.MEAN_EXTINCTION_TIME: partial(_extinction, regions.MEAN),
    variables.MEAN_FATE: partial(_fate, regions.MEAN),
    variables.ZONE_EXTINCTION_TIME: partial(_extinction, _ZONES),
    variables.ZONE_FATE: partial(_fate, _ZONES),
    variables.LOCAL_EXTINCTION_TIME: lambda record, species: record.local_extinction[species],
    variables.ARRIVAL_TIME: lambda record, species: record.arrival[species],
    variables.HABITAT: lambda record, _: land_of(record.setup, "habitat"),
    variables.COVER: lambda record, _: land_of(record.setup, "cover"),
    variables.SURVEY_FINDS: _found(lambda found, record, _: found.finds_by(record.elapsed)),
    variables.SURVEY_COST: _found(lambda found, record, _: found.cost_by(record.elapsed)),
    variables.LOCAL_FINDS: _found(lambda found, *_: found.in_all("finds")),
    variables.LOCAL_EFFORT: _found(lambda found, *_: found.in_all("effort")),
    variables.VISIT_FINDS: _found(lambda found, record, _: found.by_visit("finds", record.end)),
    variables.VISIT_EFFORT: _found(lambda found, record, _: found.by_visit("effort", record.end)),
    variables.WORKED: _found(lambda found, record, _: found.work_until(record.end)),
    variables.YEARS_WORKED: _found(lambda found, record, _: found.years_worked(record.end)),
    variables.DETECTION_DELAY: _found(
        lambda found, record, name: found.detection_delay(name, record.end)[:, 0]
    ),
    variables.ZONE_DETECTION_DELAY: _found(
        lambda found, record, name: found.detection_delay(name, record.end)[:, 1:]
    ),
    variables.PREMATURE_STOP_TIME: _found(lambda found, _, name: found.premature_stop(name)[:, 0]),
    variables.ZONE_PREMATURE_STOP_TIME: _found(
        lambda found, _, name: found.premature_stop(name)[:, 1:]
    ),
}
