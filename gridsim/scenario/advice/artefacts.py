"""Answers that the tiles, and not the animals, would decide. These are seen before a run."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gridsim.errors import Notice, how_many, notice
from gridsim.model.evaluation import jacobian, rates_of_change
from gridsim.model.naming import noun
from gridsim.scenario.actions.dispersal import Movement, events_a_year
from gridsim.scenario.actions.release import Release
from gridsim.scenario.actions.when import season_length
from gridsim.scenario.conditions import Conditions, typical_parameters
from gridsim.scenario.setup import Setup

_SPEED_ERROR = _SEASON_ERROR = 0.15
_DISPERSALS_TRIED = 2000
_SMEARED = 1 / 3  # of the diffusivity, which adds as much to the speed of a front
# Reds whose crowding is shared among 3 animals keep a fifth of their numbers; among 10, most.
_FEWEST_TO_PERSIST, _SHARE_AT_RISK = 5.0, 1 / 3
# A release is far above a capacity at ten times it, or at four times if it is a large one.
_OVERSTOCKED, _OVERSTOCKED_IF_LARGE, _LARGE_RELEASE = 10.0, 4.0, 20
_INFECTIONS_IN_A_WAIT = 4.0  # After so many, 2% of those infected at first still are.
_STEEPNESSES = np.geomspace(1e-3, 6, 400)  # of a front, in e-folds for each tile


def artefacts_expected(setup: Setup) -> Iterator[Notice]:
    if setup.open_tiles < 2:
        return
    present = _put_in(setup)
    species = list(dict.fromkeys(map(setup.model.species_of.__getitem__, present)))
    for each in species:
        yield from _coarse_front(setup, each)
    if setup.run.stochastic:
        for each in species:
            yield from _too_few(setup, each)
        yield from _stranded_infection(setup, present)
    yield from _overstocked(setup)
    yield from _leaking_barriers(setup)
    yield from _smeared_by_drift(setup)
    yield from _barriers_between_dispersals(setup)


def _put_in(setup: Setup) -> list[str]:
    started = [n for n, each in setup.initial.items() if np.any(setup.base.animals(each) > 0)]
    released = [
        n for each, _ in setup.releases for n, count in each.animals.items() if np.any(count)
    ]
    return [name for name in setup.model.compartments if name in (*started, *released)]


def _when_rare(setup: Setup) -> np.ndarray:
    """How each compartment's rate of change depends on each, in empty woodland."""
    model = setup.model
    empty = dict.fromkeys(model.compartments, 0.0)
    values = typical_parameters(setup.base) | empty | {"t": setup.run.start}
    return jacobian(partial(rates_of_change, model), model, values)


def _coarse_front(setup: Setup, species: str) -> Iterator[Notice]:
    """Only a diffusivity says what the speed should be. A fraction is of the tile as it is."""
    model, movement = setup.model, setup.movement
    if not movement or not movement.has_diffusivity or model.yearly:
        return
    own = [model.compartments.index(name) for name in model.species[species]]
    start = sum(setup.base.animals(setup.initial.get(name, 0.0)) for name in model.species[species])
    is_everywhere = np.all((start > 0) | ~setup.base.open_to[species])
    if is_everywhere or any(len(movement.kernels[each].weights) != 8 for each in own):
        return
    growth = np.linalg.eigvals(_when_rare(setup)[np.ix_(own, own)]).real.max()
    moves = movement.fractions[own[0]] * movement.events_a_year
    if growth <= 1e-6 or not moves:
        return
    km = setup.grid.step / 1000
    found, true = _front_speeds(growth, moves, movement.events_a_year)
    if abs(found / true - 1) <= _SPEED_ERROR:
        return
    scales = 0.5 ** np.arange(8)
    scale = next((each for each in scales if _is_resolved(growth, moves / each**2)), scales[-1])
    remedy = f"Set landscape.resolution to {1000 * km * scale:,.0f} or less."
    yield notice(
        "coarse-tiles",
        f"Tiles of {km:g} km are too coarse for the front of {noun(model, species)}: it can move "
        f"at {found * km:.2g} km a year on them, where its growth and diffusivity give "
        f"{true * km:.2g}. " + (remedy if scale < 1 else "Leave dispersal.interval out."),
        species=species,
        resolution=float(1000 * km * scale),
    )


def _is_resolved(growth: float, moves: float) -> bool:
    found, true = _front_speeds(growth, moves, events_a_year(moves))
    return abs(found / true - 1) <= _SPEED_ERROR


def _front_speeds(growth: float, moves: float, events: float) -> tuple[float, float]:
    """In tiles a year: along an axis of the grid, and Fisher's 2 sqrt(r D)."""
    spreading = events * np.log1p(0.75 * moves / events * (np.cosh(_STEEPNESSES) - 1))
    on_grid = min(((growth + spreading) / _STEEPNESSES).min(), events)
    return float(on_grid), 2 * math.sqrt(growth * 3 * moves / 8)


def _neighbours(setup: Setup, species: str, room: np.ndarray) -> np.ndarray:
    """The animals at capacity with which one is crowded: those in its tile or neighbourhood."""
    members = {*setup.model.species[species]}
    for each in setup.neighbourhoods:
        if species in each.species or setup.model.inputs_of(each.term) >= members:
            return each.summed(room) / each.own_weight
    return room


def _too_few(setup: Setup, species: str) -> Iterator[Notice]:
    if not setup.model.capacities(species):
        return
    room = setup.base.room_for(species)
    neighbours = _neighbours(setup, species, room)
    at_risk = (room > 0) & (neighbours < _FEWEST_TO_PERSIST)
    if not at_risk.any():
        return

    def share_in(zone: np.ndarray | bool) -> float:
        return room.sum(where=at_risk & zone) / (room.sum(where=zone) or 1)

    within, area = "", np.ones(room.shape, bool)
    if share_in(area) <= _SHARE_AT_RISK:
        names = [name for name, zone in setup.zones.items() if share_in(zone) > _SHARE_AT_RISK]
        if not names:
            return
        others = (
            f" (and much of it in {how_many(len(names) - 1, 'other zone')})" if names[1:] else ""
        )
        within, area = f" in the zone {names[0]}{others}", setup.zones[names[0]]
    typical = np.average(neighbours[at_risk & area], weights=room[at_risk & area])
    place, remedy = "tiles", "give crowding a [neighbourhood]"
    if neighbours is not room:
        place, remedy = "neighbourhoods", "widen the neighbourhood"
    yield notice(
        "too-few-animals",
        f"{share_in(area):.0%} of the capacity for {noun(setup.model, species)}{within} is in "
        f"{place} that hold about {typical:.2g} animals: too few whole animals to persist, so they "
        f"may die out for no other reason. Use larger tiles, or {remedy}.",
        species=species,
    )


def _leaking_barriers(setup: Setup) -> Iterator[Notice]:
    shut = [
        at
        for at, each in enumerate(setup.barriers)
        if min(each.permeabilities(setup.model)) < 1 and each.cuts().any()
    ]
    if shut and setup.neighbourhoods:
        terms = " and ".join(each.term for each in setup.neighbourhoods)
        what = "infection" if setup.infects_over_a_distance else "its effect"
        yield notice(
            "leaking-barrier",
            f"a barrier stops animals, but not the neighbourhood of {terms}, so "
            f"{what} crosses it freely. If the barrier would stop that too, take it out of "
            "[neighbourhood], and move the animals at a dispersal.rate.",
            f"barrier.{shut[0]}",
        )


def _barriers_between_dispersals(setup: Setup) -> Iterator[Notice]:
    """A barrier is met only at the instants of dispersal, which its season may miss or catch."""
    movement = setup.movement
    if not movement or movement.season:
        return
    times = setup.actions["dispersal"][0].when.times[:_DISPERSALS_TRIED]
    for at, (barrier, fence) in enumerate(zip(setup.barriers, movement.fences, strict=True)):
        if not (barrier.season and times.size):
            continue
        met = np.mean([fence.when.at(each) for each in times])
        stands = np.diff(fence.when.periods.clip(0, times[-1])).sum() / times[-1]
        if abs(met - stands) > _SEASON_ERROR:
            yield notice(
                "barrier-between-dispersals",
                f"it stands for {stands:.0%} of the time, but at {met:.0%} of the instants at "
                "which animals disperse. Give them a dispersal.rate, or a shorter interval.",
                f"barrier.{at}.season",
            )


def _smeared_by_drift(setup: Setup) -> Iterator[Notice]:
    """Some animals drift a whole tile while others stay, which spreads them along the stream."""
    movement = setup.movement
    for row, shifts in enumerate(movement.drifts if movement else ()):
        if movement is None or shifts is None or not setup.grid.tile_size:
            continue
        tiles = np.abs(
            [np.broadcast_to(each, setup.grid.shape)[setup.ever_open] for each in shifts]
        )
        parts = max(math.ceil(tiles.max() - 1e-9), 1)
        added = (tiles * (1 - tiles / parts)).mean(axis=1).max()  # variances, at each dispersal
        own = movement.fractions[row] * movement.kernels[row].mean_square / 2
        if added > max(_SMEARED * own, 1e-9):
            km2 = (setup.grid.step / 1000) ** 2 * movement.events_a_year / 2
            yield notice(
                "drift-smears",
                f"on these tiles it also spreads {setup.model.compartments[row]} along the stream, "
                f"as a diffusivity of {added * km2:.2g} km² a year would, beside their own of "
                f"{own * km2:.2g}. Their mean speed is right, but a front will come too soon. "
                "Halving the tiles about halves this.",
                "dispersal.drift",
            )
            return


def _overstocked(setup: Setup) -> Iterator[Notice]:
    conditions = setup.conditions(setup.base.opening_names)
    firsts = [(when.times[0], at) for at, (_, when) in enumerate(setup.releases) if when.times.size]
    for time, at in sorted(firsts):
        release, then = setup.releases[at].action, partial(conditions.at, time)
        for species in filter(setup.model.capacities, setup.model.species):
            if problem := _why_overstocked(setup, release, species, then):
                yield notice("overstocked", problem, f"release.{at}", species=species)


def _why_overstocked(
    setup: Setup, release: Release, species: str, conditions: Callable[[], Conditions]
) -> str | None:
    number = sum(float(release.animals.get(name, 0)) for name in setup.model.species[species])
    if number <= 1:
        return None
    too_little = number / (_OVERSTOCKED_IF_LARGE if number >= _LARGE_RELEASE else _OVERSTOCKED)
    room, cells = conditions().room_for(species), release.cells(setup.ever_open)
    held = room.flat[cells].sum()
    if 0 < held < too_little:
        held = max(held, _neighbours(setup, species, room).flat[cells].max())
    if not 0 < held < too_little:
        return None
    return (
        f"it puts {number:,.6g} {noun(setup.model, species)} where the capacity is {held:.3g}, so "
        "most will die of crowding at once. Release them over a wider zone, or give crowding a "
        "[neighbourhood]."
    )


def _stranded_infection(setup: Setup, present: list[str]) -> Iterator[Notice]:
    model, movement = setup.model, setup.movement
    if not movement or {*model.infected}.isdisjoint(present) or setup.infects_over_a_distance:
        return
    rows = [model.compartments.index(name) for name in model.infected]
    ending = -np.diagonal(_when_rare(setup))[rows]
    if ending.min() <= 0:
        return
    lasting = 1 / ending.min()
    if found := _why_stranded(setup, movement, rows[ending.argmin()], lasting):
        problem, remedy = found
        yield notice(
            "stranded-infection",
            f"Infection lasts about {_as_time(lasting)}, but {problem}, so it is likely to die out "
            "in the tile where it starts. Give the force of infection a [neighbourhood], or "
            f"{remedy}.",
        )


def _why_stranded(
    setup: Setup, movement: Movement, row: int, lasting: float
) -> tuple[str, str] | None:
    """The problem, and its remedy."""
    wait = movement.interval + 1 - season_length(movement.season)
    if wait > _INFECTIONS_IN_A_WAIT * lasting:
        problem = f"animals stay in their tiles for {_as_time(wait)} at a time"
        return problem, "move the animals at a dispersal.rate"
    species = setup.model.species_of[setup.model.compartments[row]]
    if not setup.model.capacities(species):
        return None
    room = setup.base.room_for(species)
    hosts = (room**2).sum() / (room.sum() or 1)
    movers = hosts * movement.fractions[row] * movement.events_a_year * lasting
    if movers < 1:
        among = f"an outbreak among a tile's {hosts:.3g} animals"
        return f"{among} sends out only {movers:.2g} of them", "use larger tiles"
    return None


def _as_time(years: float) -> str:
    if years >= 1:
        return f"{years:.2g} years" if years > 1 else "a year"
    return f"{52 * years:.2g} weeks" if 52 * years >= 2 else f"{365 * years:.2g} days"
