"""Terms that act over a distance: their weights, and how often they are refreshed.

In tile i a term becomes sum(w_ij s_j term_j) / sum(w_ij s_j), where s is a tile's size and w a
Gaussian integrated over both tiles.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.model.evaluation import (
    Value,
    evaluator,
    jacobian,
    needs,
    needs_a_case,
    rates_of_change,
)
from gridsim.scenario.conditions import Conditions, Field, Starting, trial_parameters

_NEGLIGIBLE_DISTANCE = 0.01  # tiles
_DEVIATIONS = 6  # The weights beyond are under 1e-8 of the whole.
# The fastest rate of a term times the interval. Growth is then out by a sixth of its square.
_PACE_OF_EQUATIONS, _PACE_OF_WHOLE_ANIMALS = 0.12, 0.3
_FEWEST_REFRESHES = 12  # a year
_MOST_WITHOUT_LEAPS = 10_000  # animals in a tile
_GROWTH_ALLOWED_FOR = 4  # in a species that breeds and has no capacity


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The weights are for each offset from 0 up, along a column and along a row."""

    term: str
    down: np.ndarray
    across: np.ndarray
    species: list[str]  # those whose capacities it uses: it has no meaning in tiles closed to them
    is_of_infection: bool  # whether it is 0, and stays so, while no animal is infected

    def sizes(self, conditions: Conditions) -> np.ndarray:
        sizes = np.broadcast_to(conditions.size, conditions.shape)
        for species in self.species:
            sizes = np.where(conditions.open_to[species], sizes, 0.0)
        return sizes

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The sum of w_ij times the value in j."""
        from scipy.ndimage import correlate1d

        for axis, weights in enumerate((self.down, self.across)):
            both_ways = np.concatenate([weights[:0:-1], weights])
            values = correlate1d(values, both_ways, axis, mode="constant")
        return values

    @property
    def own_weight(self) -> float:
        return float(self.down[0] * self.across[0])


def resolve_neighbourhoods(
    distances: Mapping[str, float], model: Model, grid: Grid, is_periodic: bool
) -> list[Neighbourhood]:
    found = []
    for term, distance in sorted(distances.items()):  # The order then never calls for a new kernel.
        if grid.shape == (1, 1):
            continue
        if distance < _NEGLIGIBLE_DISTANCE * grid.step:
            warn(
                "tiny-neighbourhood",
                f"{distance:g} m is under a hundredth of a tile, so the term "
                "acts within each tile alone. Distances are in metres: check it.",
                f"neighbourhood.{term}",
            )
            continue
        deviation = distance / grid.step / math.sqrt(math.pi / 2)
        down, across = (_weights(deviation, count, is_periodic) for count in grid.shape)
        used = model.inputs_of(term)
        species = [each for each in model.species if not used.isdisjoint(model.capacities(each))]
        is_of_infection = needs_a_case(model) and needs(model, term, model.infected)
        found.append(Neighbourhood(term, down, across, species, is_of_infection))
    return found


def check_terms(distances: Mapping[str, float], model: Model) -> None:
    for term in distances:
        if model.inputs_of(term).isdisjoint(model.compartments):
            raise InputError(
                f"neighbourhood.{term}: the term depends on no animals. Choose one that does, "
                "such as a force of infection or crowding."
            )
        for inner in sorted(model.terms_in(model.parsed_terms[term]) & distances.keys()):
            raise InputError(
                f"neighbourhood.{term}: it is made from {inner}, which has a neighbourhood too. "
                "Keep one of them."
            )


def _weights(deviation: float, count: int, is_periodic: bool) -> np.ndarray:
    """For tiles 0, 1, 2... apart on an axis of `count`. The largest is 1."""
    # On a ring, a Gaussian twice as wide as the ring is already flat.
    deviation = min(deviation, 2 * count if is_periodic else 1e6 * count)
    reach = math.ceil(_DEVIATIONS * deviation) + 1
    apart = np.arange(-reach, reach + 1) if is_periodic else np.arange(min(reach + 1, count))
    weights = _between_tiles(np.abs(apart), deviation)
    if is_periodic:
        weights = np.bincount(apart % count, weights, count)
    return weights / weights.max()


def _between_tiles(apart: np.ndarray, deviation: float) -> np.ndarray:
    """A Gaussian, averaged over a place in each of two tiles."""
    from scipy.special import ndtr

    if deviation > 100:  # The differences below would be lost to rounding.
        return np.exp(-0.5 * (apart / deviation) ** 2)

    def integrated_twice(distance: np.ndarray) -> np.ndarray:
        z = distance / deviation
        return deviation * (np.exp(-z * z / 2) / math.sqrt(math.tau) - z * ndtr(-z))

    return integrated_twice(apart - 1) - 2 * integrated_twice(apart) + integrated_twice(apart + 1)


def densities_met(
    neighbourhoods: Sequence[Neighbourhood],
    base: Conditions,
    initial: Mapping[str, Starting],
    released: Sequence[tuple[Mapping[str, float], np.ndarray | None]],
) -> dict[str, float]:
    """The most of each species that is put in a reference area, as any neighbourhood sees it.

    A release is its animals, and its zone if it has one.
    """
    model, size = base.model, np.broadcast_to(base.size, base.shape)
    is_open, densities = size > 0, dict.fromkeys(model.species, 0.0)
    narrowest = min(neighbourhoods, key=lambda each: each.down.sum() * each.across.sum())
    reached = narrowest.summed(size)[is_open]
    for name, start in initial.items():
        numbers = np.where(is_open, np.nan_to_num(base.animals(start)), 0.0)
        met = narrowest.summed(numbers)[is_open] / reached
        densities[model.species_of[name]] += met.max(initial=0)
    for animals, zone in released if reached.size else ():
        room = max(np.median(reached), 0 if zone is None else size[zone].sum())
        for name, number in animals.items():
            densities[model.species_of[name]] += number / room
    return densities


def refreshes_a_year(
    neighbourhoods: Sequence[Neighbourhood],
    base: Conditions,
    changes: Sequence[Mapping[str, Field]],
    densities: Mapping[str, float],
    stochastic: bool,
) -> tuple[int, int]:
    """For all the terms, and while no animal is infected.

    `densities` has the most of each species that is put in a reference area.
    """
    model, fastest, fullest = base.model, np.zeros(2), 0.0
    for empty, levels in _trials(base, changes, densities):
        # Each species alone in each healthy compartment, and then all in their quickest together.
        together = {}
        for species, level in levels.items():
            own = model.species[species]
            healthy = [name for name in own if name not in model.infected] or own
            alone = {n: _paces(model, neighbourhoods, empty | {n: level}) for n in healthy}
            together[max(alone, key=alone.__getitem__)] = level
            fastest = np.maximum(fastest, np.max(list(alone.values()), axis=0))
        fastest = np.maximum(fastest, _paces(model, neighbourhoods, empty | together))
        fullest = max(fullest, sum(levels.values()))
    pace = _PACE_OF_WHOLE_ANIMALS if stochastic else _PACE_OF_EQUATIONS
    usual, in_a_lull = np.ceil(np.clip(fastest / pace, _FEWEST_REFRESHES, 1e9)).astype(int).tolist()
    # The kernel that passes over stops takes no leaps, so it would be slow in crowded tiles.
    return usual, usual if fullest * np.nanmax(base.size) > _MOST_WITHOUT_LEAPS else in_a_lull


def _paces(
    model: Model, neighbourhoods: Sequence[Neighbourhood], values: Mapping[str, float]
) -> tuple[float, float]:
    """The fastest rate of any term in that state, and the fastest that needs no infection."""
    is_healthy, fastest = ~np.isin(model.compartments, model.infected), np.zeros(2)
    response = jacobian(partial(rates_of_change, model), model, values)
    responses = response, response * np.outer(is_healthy, is_healthy)
    for each in neighbourhoods:
        rate, calm = _fastest_rates(model, each.term, values, responses)
        fastest = np.fmax(fastest, [rate, 0 if each.is_of_infection else min(rate, calm)])
    return fastest[0], fastest[1]


def _fastest_rates(
    model: Model, term: str, values: Mapping[str, float], responses: Sequence[np.ndarray]
) -> list[float]:
    """At which the term feeds itself, or at which the animals that make it come and go."""

    def value_of(state: Mapping[str, Value]) -> np.ndarray:
        return evaluator(model, state)(term)

    slope, value = jacobian(value_of, model, values), float(np.nan_to_num(value_of(values)))
    step = 1e-6 * (abs(value) + 1e-3)
    lower, higher = rates_of_change(model, {**values, term: value + np.array([0, step])}).T
    feedback = slope @ (higher - lower) / step
    turnovers = [slope @ each @ slope / (slope @ slope or 1) for each in responses]
    return [float(max(abs(feedback), abs(each))) for each in turnovers]


def _trials(
    base: Conditions, changes: Sequence[Mapping[str, Field]], densities: Mapping[str, float]
) -> Iterator[tuple[dict[str, float], dict[str, float]]]:
    """The values in an empty tile, and the most of each species that it may come to hold."""
    model = base.model
    habitats = [base.values["habitat"], *(each.get("habitat", 0.0) for each in changes)]
    habitat = max(np.fmax.reduce(each, axis=None, initial=0) for each in habitats)
    for parameters in trial_parameters(base, changes):
        levels = {}
        for species, compartments in model.species.items():
            held = {name: parameters[name] * habitat or 1.0 for name in model.capacities(species)}
            parameters = parameters | held
            breeds = any(
                not each.source and each.to in compartments for each in model.all_transfers
            )
            unchecked = densities[species] * (_GROWTH_ALLOWED_FOR if breeds else 1)
            levels[species] = max(min(held.values(), default=unchecked), densities[species])
        for time in (0.0, 0.25, 0.5, 0.75) if model.depends_on_time else (0.0,):
            yield parameters | dict.fromkeys(model.compartments, 0.0) | {"t": time}, levels
