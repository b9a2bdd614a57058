"""What a run will cost, and refusing one that cannot fit."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridsim.display import Display, Displayed
from gridsim.errors import InputError
from gridsim.results.findings import visit_times
from gridsim.scenario.actions.when import Instant
from gridsim.scenario.setup import Setup

# For squirrelpox on one core of a recent processor. Other work is scaled from these.
_SECONDS_PER_TILE_YEAR = 6e-8
_SECONDS_PER_TILE_STOP = 1.2e-8
_SECONDS_PER_MOVE = 3e-10
_SECONDS_PER_RANDOM_WALK = 2e-7
_SECONDS_PER_RULED_MOVE = 4e-9
_SECONDS_PER_WEIGHT = 4e-10  # of a neighbourhood
_SECONDS_PER_STOP = 1e-4
_SECONDS_PER_ANIMAL_YEAR = 6e-9
_SECONDS_PER_SAVED_BYTE = 1e-8
_ALWAYS_FITS = 10**7


@dataclass(frozen=True, repr=False)
class Estimate(Displayed):
    """What a run will cost. Sizes are upper bounds.

    Attributes
    ----------
    shape : tuple of int
        The grid's rows and columns.
    open_tiles : int
        Tiles in which some species can live at some time.
    frames : int
        How many times the numbers are saved.
    dispersal_interval : float or None
        Years between dispersals, or None if nothing moves.
    seconds : float
        The run's time once compiled, to a factor of about three.
    memory : int
        Bytes while running, besides Python's own.
    result : int
        Bytes more, if the result is held in memory.
    disk : int
        Bytes at the fullest moment of writing a file.
    records : dict
        How any table of records was read: what became of its rows, and the columns chosen.
    robustness : Robustness or None
        With `robust=True`, the main outcomes side by side.
    repeats : dict
        For each release, removal or survey that repeats: how many times at most, and its first
        and last year.
    """

    shape: tuple[int, int]
    open_tiles: int
    frames: int
    dispersal_interval: float | None
    seconds: float
    memory: int
    result: int
    disk: int
    records: dict[str, str] = field(default_factory=dict, hash=False)
    robustness: Displayed | None = None
    repeats: dict[str, tuple[int, float, float]] = field(default_factory=dict, hash=False)

    def _display(self) -> Display:
        interval, minutes = self.dispersal_interval, self.seconds / 60
        time = f"{minutes:,.0f} minutes" if minutes > 2 else f"{max(self.seconds, 1):.0f} s"
        rows = [
            ["tiles", f"{self.open_tiles:,} open, of {self.shape[0]} x {self.shape[1]}"],
            [
                "dispersal",
                f"every {interval:.4g} year{'s' * (interval != 1)}" if interval else "none",
            ],
            ["frames", f"{self.frames:,}"],
            ["time", f"about {time}, once compiled"],
            ["memory", f"about {in_units(self.memory)}, besides Python's own"],
            ["disk", f"up to {in_units(self.disk)} while writing"],
            *(
                [key, f"{count:,} times, from year {first:.10g} to {last:.10g}"]
                if count > 1
                else [key, f"only once, in year {first:.10g}"]
                for key, (count, first, last) in self.repeats.items()
            ),
            *map(list, self.records.items()),
        ]
        return Display(f"about {time} and {in_units(self.memory)} of memory", [], rows)


def estimate(setup: Setup, threads: int) -> Estimate:
    model, timeline, tiles = setup.model, setup.timeline, setup.open_tiles
    cells, compartments = setup.grid.rows * setup.grid.cols, len(model.compartments)
    maps = sum(each.size for each in setup.provenance.maps.values()) // cells + 2
    state = 8 * (compartments + len(setup.tallies) + 1) + 18 * len(model.groups)
    memory = cells * (state + 8 * (compartments + len(setup.tallies) + 1) + 16 * maps + 24)
    saved = compartments + len(setup.mapped)
    tile_bytes = saved * np.dtype(setup.run.precision).itemsize * len(timeline.frames)
    # The frames in waiting, the file before compression, and the old checkpoint beside the new.
    disk = 2 * tiles * tile_bytes + cells * (2 * state + 8 * maps)

    yearly = _SECONDS_PER_TILE_YEAR * len(model.transfers) / 14
    if setup.run.stochastic:
        held = [setup.base.animals(each) for each in setup.initial.values()]
        crowd = sum(float(np.nanmean(each)) for each in held)
        yearly = _SECONDS_PER_ANIMAL_YEAR * (min(crowd + 1, 10_000) if setup.run.leaping else crowd)
    elif setup.run.step:
        yearly = _SECONDS_PER_TILE_STOP / 4 / setup.run.step
    moves = max(len(each.weights) for each in setup.movement.kernels) if setup.movement else 0
    each_stop = _SECONDS_PER_TILE_STOP + _SECONDS_PER_MOVE * moves
    if setup.run.stochastic and moves:
        each_stop += _SECONDS_PER_RANDOM_WALK
    if setup.movement and setup.movement.rules and not setup.run.stochastic:
        each_stop += _SECONDS_PER_RULED_MOVE * moves * compartments
    weights = sum(len(each.down) + len(each.across) for each in setup.neighbourhoods)
    refreshing = _SECONDS_PER_WEIGHT * weights * cells * len(timeline.stops)
    rules = len(setup.movement.rules) if setup.movement else 0
    memory += 8 * cells * (5 * len(setup.neighbourhoods) + compartments * rules)
    memory += _memory_for_surveys(setup)
    work = refreshing * threads + tiles * (
        yearly * setup.run.duration + each_stop * len(timeline.stops)
    )
    seconds = work / threads + _SECONDS_PER_STOP * (len(timeline.stops) + len(timeline.frames))
    return Estimate(
        shape=setup.grid.shape,
        open_tiles=tiles,
        frames=len(timeline.frames),
        dispersal_interval=setup.movement.interval if setup.movement else None,
        seconds=seconds + _SECONDS_PER_SAVED_BYTE * tiles * tile_bytes,
        memory=memory,
        result=cells * tile_bytes,
        disk=disk,
        records=dict(setup.account),
        repeats=_repeats(setup),
    )


def _memory_for_surveys(setup: Setup) -> int:
    """Every visit's finds are kept, as responses follow them; and so are the result's maps."""
    surveys, cells = setup.surveys, setup.ever_open.size
    kept = sum(12 * len(when.times) * len(setup.cells_surveyed(each)) for each, when in surveys)
    visits = len(visit_times(setup, setup.end)) if surveys else 0
    return kept + cells * (8 * len(surveys) * visits + 2 * len(setup.switches))


def _repeats(setup: Setup) -> dict[str, tuple[int, float, float]]:
    start = setup.run.start
    return {
        f"{table}.{at}": (
            len(times),
            start + float(times[0]),
            start + float(times[-1]),
        )
        for table, entries in reversed(list(setup.actions.items()))
        for at, (action, when) in enumerate(entries)
        if isinstance(action, Instant) and action.every and (times := when.at_most().times).size
    }


def require_memory(needed: int, remedy: str) -> None:
    if needed <= _ALWAYS_FITS:
        return
    free = _free_memory()
    if needed > free:
        raise InputError(
            f"This needs about {in_units(needed)} of memory, and {in_units(free)} is free. {remedy}"
        )


def require_room(cost: Estimate, output: Path | None, already_written: int = 0) -> None:
    surveys = ", or fewer visits of any survey" * any(
        key.startswith("survey") for key in cost.repeats
    )
    require_memory(
        cost.memory, f"Use larger tiles (landscape.resolution), or landscape.crop{surveys}."
    )
    if output is None:
        require_memory(
            cost.memory + cost.result,
            f"Write to a file, or raise run.save_every to keep under {cost.frames:,} frames.",
        )
        return
    folder = next(each for each in output.absolute().parents if each.exists())
    free = shutil.disk_usage(folder).free + already_written
    if cost.disk > free:
        raise InputError(
            f"{output}: the run needs up to {in_units(cost.disk)} of disk, and {in_units(free)} is "
            f"free. Raise run.save_every to keep fewer than {cost.frames:,} frames, use larger "
            "tiles, or write to another disk."
        )


def in_units(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def _free_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().available)
