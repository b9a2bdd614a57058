"""A scenario resolved to numbers on its grid. It needs no files, so it can run anywhere."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from gridsim.errors import Notice
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.scenario.actions.action import Action, Scheduled, When
from gridsim.scenario.actions.barrier import Barrier
from gridsim.scenario.actions.change import Budgets, Change, ChangingConditions, values_taken
from gridsim.scenario.actions.dispersal import Movement
from gridsim.scenario.actions.release import Release
from gridsim.scenario.actions.removal import Removal
from gridsim.scenario.actions.response import Responsive, Triggered
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.conditions import LAND, Conditions, Field, Starting
from gridsim.scenario.costs import Prices
from gridsim.scenario.forecast_start import ForecastStart
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.neighbourhood import Neighbourhood
from gridsim.scenario.noise import Noise
from gridsim.scenario.settings import Extinction, Run
from gridsim.scenario.timeline import Actions, Timeline
from gridsim.schema import Keys


class Provenance(NamedTuple):
    """What a result keeps, to say where it came from and to be run again."""

    asked: Keys  # the scenario as it was given
    derived: list[tuple[KeyPath, object]]  # what stands in for its files, and for an unnamed seed
    resolved: Keys  # every value that the run used, given or not
    maps: dict[str, np.ndarray]  # by the names that `derived` and `resolved` refer to
    checksums: dict[str, str]


NO_PROVENANCE = Provenance({}, [], {}, {}, {})


@dataclass(frozen=True, eq=False)
class Setup:
    title: str
    model: Model
    grid: Grid
    run: Run  # with its seed chosen
    extinction: Extinction
    base: Conditions
    ever_open: np.ndarray
    initial: dict[str, Starting]
    timeline: Timeline
    movement: Movement | None
    actions: Actions
    zones: dict[str, np.ndarray]
    neighbourhoods: Sequence[Neighbourhood] = ()
    refresh: float | None = None  # the most years between refreshes of the neighbourhoods
    noise: Mapping[str, Noise] = field(default_factory=dict)
    start: ForecastStart | None = None  # what is left of it once [initial] has had its say
    drawn: Mapping[str, float] = field(default_factory=dict)  # this replicate's uncertain values
    has_draws: bool = False  # whether it is only one replicate's, by those or by its years
    prices: Prices | None = None
    provenance: Provenance = NO_PROVENANCE
    warnings: Sequence[Notice] = ()  # those given as it was resolved
    account: Sequence[tuple[str, str]] = ()  # what became of the rows of any records
    pulse_width: float = math.inf  # years, of the narrowest pulse in the rates
    steered_change: int | None = None  # the last of `changes`, if it holds what was set mid-run
    stocked: frozenset[str] = frozenset()  # the compartments that were filled mid-run
    # Set when several runs go side by side: the replicate that each one is. A value that differs
    # between them then has one more axis in front.
    packed_replicates: np.ndarray | None = None

    @property
    def changes(self) -> Sequence[Scheduled[Change]]:
        return cast(Any, self.actions["change"])

    @property
    def releases(self) -> Sequence[Scheduled[Release]]:
        return cast(Any, self.actions["release"])

    @property
    def removals(self) -> Sequence[Scheduled[Removal]]:
        return cast(Any, self.actions["removal"])

    @property
    def surveys(self) -> Sequence[Scheduled[Survey]]:
        return cast(Any, self.actions["survey"])

    @property
    def keyed_actions(self) -> dict[str, Scheduled[Action]]:
        tables = self.actions.items()
        return {f"{table}.{at}": each for table, own in tables for at, each in enumerate(own)}

    @property
    def budgeted(self) -> dict[str, tuple[Responsive, When]]:
        return {
            key: (action, when)
            for key, (action, when) in self.keyed_actions.items()
            if isinstance(action, Responsive) and action.budget is not None
        }

    @property
    def responses(self) -> dict[str, tuple[Responsive, Triggered]]:
        """By key: the actions that follow a survey's finds."""
        return {
            key: (action, when)
            for key, (action, when) in self.keyed_actions.items()
            if isinstance(action, Responsive) and isinstance(when, Triggered)
        }

    @property
    def switches(self) -> np.ndarray:
        """The years since the start at which any response may start, stop or act."""
        times = np.unique(
            np.concatenate([[], *(when.times for _, when in self.responses.values())])
        )
        return times[times <= self.end]

    def cells_surveyed(self, survey: Survey) -> np.ndarray:
        """All the land of its zone, as any of it may be planted one day."""
        is_sea = np.isnan(self.base.values[LAND[0]]) | np.isnan(self.base.values[LAND[1]])
        return np.flatnonzero(survey.inside(self.grid.shape) & ~is_sea)

    @property
    def barriers(self) -> list[Barrier]:
        return [cast(Barrier, each) for each, _ in self.actions["barrier"]]

    @property
    def all_actions(self) -> list[Action]:
        return [each for entries in self.actions.values() for each, _ in entries]

    @property
    def changed_values(self) -> list[dict[str, Field]]:
        return values_taken(self.base, self.changes)

    def conditions(self, names: Collection[str] | None = None) -> ChangingConditions:
        """With `names`, only those are followed, and no budget thins them."""
        budgets = None
        if names is None and self.prices and any(c.budget is not None for c, _ in self.changes):
            budgets = Budgets(self.prices.efforts, self.grid, self.ever_open)
        return ChangingConditions(self.base, self.changes, names, budgets)

    @property
    def is_left_to_chance(self) -> bool:
        return self.run.stochastic or self.has_draws or bool(self.surveys)

    @property
    def end(self) -> float:
        """In years since the start."""
        return float(self.timeline.stops[-1])

    @property
    def is_packed(self) -> bool:
        return self.packed_replicates is not None

    @property
    def replicates(self) -> np.ndarray:
        packed = self.packed_replicates
        return np.array([self.run.replicate]) if packed is None else packed

    def saved_at(self, elapsed: np.ndarray) -> "Setup":
        """The same run with frames at these years since the start, and at the end."""
        frames = np.unique(np.append(np.minimum(elapsed.round(9), self.end), self.end))
        return replace(self, timeline=replace(self.timeline, frames=frames))

    def counted(self, species: str) -> list[str]:
        """The compartments that count towards a species' extinction."""
        return self.extinction.counted(species, self.model)

    @property
    def counted_by_group(self) -> list[list[str]]:
        return [self.counted(name) for name in self.model.groups]

    @property
    def tile_threshold(self) -> float:
        return self.extinction.tile_threshold or self.extinction.threshold

    @property
    def watched_levels(self) -> list[float]:
        """The tile threshold. A tile that is the whole region is watched at its threshold too."""
        regional = [self.extinction.threshold] if self.lone_tiles else []
        return list(dict.fromkeys([self.tile_threshold, *regional]))

    @cached_property
    def tallies(self) -> list[str]:
        """The flows that are asked for, priced, surveyed, or remove animals."""
        priced = self.prices.flows if self.prices else {}
        surveyed = [each.flow for each, _ in self.surveys if each.flow]
        return list(
            dict.fromkeys([*self.run.tally, *priced, *self.removal_flows, *surveyed, *self.mapped])
        )

    @property
    def idle_parameters(self) -> list[str]:
        """Those that are 0 everywhere and always."""
        changed = set[str]().union(*self.changed_values)
        values = self.base.values
        return [n for n in self.model.parameters if n not in changed and not np.any(values[n])]

    @cached_property
    def removal_flows(self) -> list[str]:
        """Less those whose rate is a parameter that stays 0, as a tally slows a run."""

        def can_act(rate: str) -> bool:
            value = self.base.values.get(rate)
            is_idle = isinstance(value, float) and value == 0
            return not is_idle or any(rate in each for each in self.changed_values)

        return [name for name, pace in self.model.paces_of_removal.items() if can_act(pace)]

    @cached_property
    def taken_at_once(self) -> list[str]:
        """The species that actions take off the map."""
        return list(dict.fromkeys(n for each in self.all_actions for n in each.takes(self.model)))

    def tallied_removals_of(self, species: str) -> list[str]:
        members, transfers = self.model.species.get(species, []), self.model.all_transfers
        removals = {each.flow for each in transfers if each.is_removal and each.source in members}
        return [name for name in self.tallies if name in removals]

    @property
    def infected_row(self) -> int | None:
        """Where the infected come among the model's groups."""
        model = self.model
        return len(model.species) if model.follows_infection else None

    @cached_property
    def open_tiles(self) -> int:
        return int(np.count_nonzero(self.ever_open))

    @property
    def exchange_interval(self) -> float | None:
        """The years between the times at which tiles affect each other, if they ever do."""
        intervals = [self.refresh, self.movement.interval if self.movement else None]
        for _, when in self.actions["link"]:
            intervals += [float(np.median(np.diff(when.times)))] if len(when.times) > 1 else []
        return min(filter(None, intervals), default=None)

    def is_stocked(self, compartment: str) -> bool:
        """Whether any animals start in it, or are brought by an action."""
        at_first = np.asarray(self.base.animals(self.initial.get(compartment, 0.0)))
        brought = (np.any(each.brings(compartment)) for each in self.all_actions)
        return bool(np.any(at_first > 0)) or any(brought)

    @property
    def exchanges_animals(self) -> bool:
        return bool(self.movement or self.actions["link"])

    @property
    def mapped(self) -> list[str]:
        """The flows whose tallies are kept with each frame's maps."""
        return list(dict.fromkeys(self.run.tally_maps))

    @property
    def infects_over_a_distance(self) -> bool:
        """Whether the flows into infection use a term that has a neighbourhood."""
        model = self.model
        infections = [
            each.rate
            for each in model.transfers
            if each.to in model.infected and each.source not in model.infected
        ]
        used = {term for rate in infections for term in model.terms_in(rate)}
        return any(each.term in used for each in self.neighbourhoods)

    @property
    def lone_tiles(self) -> bool:
        """Whether a tile is the whole region, so that its own crossings are the regional ones."""
        return self.open_tiles == 1 and not self.exchange_interval

    def with_run(self, **changes: object) -> "Setup":
        """For keys of [run] that leave the timeline as it is."""
        return replace(self, run=self.run.model_copy(update=changes))
