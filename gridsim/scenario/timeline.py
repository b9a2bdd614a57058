"""The instants at which a run stops integrating, and the actions that are due at each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gridsim.errors import InputError
from gridsim.scenario.actions.action import Action, Scheduled, When
from gridsim.scenario.actions.dispersal import MAX_STOPS, Movement
from gridsim.scenario.actions.when import DECIMALS, regular_times
from gridsim.scenario.settings import Run

MAX_FRAMES = 1_000_000
MAX_FIXED_STEPS = 1_000_000_000

Actions: TypeAlias = Mapping[str, Sequence[Scheduled[Action]]]  # by table, in the order of a step


class Pace(NamedTuple):
    refresh: float  # the most years between refreshes of the neighbourhoods
    in_a_lull: int = 1  # so many of those spans may be taken as one while there is no infection


class Agenda(NamedTuple):
    """Of one table. The entries due at a stop are `due[firsts[stop] : firsts[stop + 1]]`."""

    firsts: np.ndarray
    due: np.ndarray


@dataclass(frozen=True, eq=False)
class Timeline:
    """Times are years since the start. Frames are not stops: saving never alters a run."""

    stops: np.ndarray
    frames: np.ndarray
    hangs_on_luck: bool  # whether another replicate could have other stops
    # The positions of the stops that a run makes. The rest would only refresh a force of infection,
    # which with whole animals is left to the kernel.
    majors: np.ndarray

    @property
    def has_minor_stops(self) -> bool:
        return len(self.majors) < len(self.stops)

    def agenda(self, whens: Mapping[int, When]) -> Agenda:
        """Of the entries at these places in their table."""
        times = np.concatenate([when.times for when in whens.values()])
        counts = [len(when.times) for when in whens.values()]
        is_a_stop = np.isin(times, self.stops)  # A visit, or steering, may come between two.
        stops = self.stops.searchsorted(times[is_a_stop])
        order = stops.argsort(kind="stable")
        due = np.repeat(np.array(list(whens), np.int32), counts)[is_a_stop][order]
        return Agenda(stops[order].searchsorted(np.arange(len(self.stops) + 1)), due)


def lay_timeline(
    run: Run, actions: Actions, movement: Movement | None, pace: Pace | None, turns: np.ndarray
) -> Timeline:
    """`pace` is that of any neighbourhoods. Values change at `turns`."""
    duration = round(run.duration, DECIMALS)
    if run.step and duration / run.step > MAX_FIXED_STEPS:
        raise InputError(
            f"run.step: that is {duration / run.step:.3g} steps, and the limit is "
            f"{MAX_FIXED_STEPS:,}. Take longer steps, or shorten the run."
        )
    frames = regular_times(run.save_every, duration, MAX_FRAMES, "run.save_every", "frames")
    checks = np.zeros(0)
    if pace:
        checks = regular_times(pace.refresh, duration, MAX_STOPS, "neighbourhood", "refreshes")
    elif not movement or movement.interval > 1 or movement.season:
        # Extinction is looked for once a year, or as near to that as whole fixed steps allow.
        year = run.step * max(math.floor(1 / run.step + 1e-9), 1) if run.step else 1.0
        checks = regular_times(year, duration, MAX_STOPS, "run.duration", "years")
    # A survey needs no stop: like a frame, it can look between two.
    whens = [when for table in actions if table != "survey" for _, when in actions[table]]

    def within(*times: np.ndarray) -> np.ndarray:
        found = np.unique(np.concatenate([[0.0, duration], checks, turns, *times]))
        return found[found <= duration]

    stops = sure = possible = within(*(each.times for each in whens if each.times is each.possible))
    if by_luck := [each for each in whens if each.times is not each.possible]:
        stops = within(sure, *(each.times for each in by_luck))
        possible = within(sure, *(each.possible for each in by_luck))
    hangs_on_luck = len(possible) > len(sure)
    majors = np.arange(len(stops))
    if pace and pace.in_a_lull > 1:
        is_needed = np.isin(
            stops,
            np.concatenate([[duration], np.arange(duration), turns, *(w.times for w in whens)]),
        )
        since_needed = majors - np.maximum.accumulate(majors * is_needed)
        majors = majors[since_needed % pace.in_a_lull == 0]
    return Timeline(stops, np.unique(np.append(frames, duration)), hangs_on_luck, majors)
