"""Terms that act over a distance.

The kernels run a copy of the model in which each such term is `own * (the tile's term) + others`.
To them these are two more maps of parameters, so a tile's own part stays live.

The timeline's stops are the longest spans for which `others` is held. Each copy of the map halves a
span for as long as its own numbers strain it, which `kernels/neighbourhoods.py` measures.
With whole animals and a term of infection, all of that is left to `kernels/contagion.py`.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsim.engine.codegen.equations import coupled_name, neighbourhood_source
from gridsim.engine.kernels.averaging import ROWS
from gridsim.engine.kernels.neighbourhoods import (
    AT_FIRST,
    BUILT_UP,
    IS_HURRIED,
    LENGTH,
    NOTES,
    SHORTEST,
    STRAINED_AT,
)
from gridsim.engine.simd.processor import WIDE
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.errors import Notice, notice
from gridsim.model import Model
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.setup import Setup

_PROBES_IN_A_PULSE = 2

# Three strains. The first is what the timeline's spans are meant for. The second is how much above
# that may build up, as it does by chance or at a release. Past that, the timeline has proved to be
# no guide, and every later span is held to the third.
_LIMITS_OF_EQUATIONS = 0.0075, 0.003, 0.0007
_LIMITS_OF_WHOLE_ANIMALS = 0.02, 0.02, 0.005


class Spreading(NamedTuple):
    """What the kernel needs. Most arrays have a row for each term."""

    shape: tuple[int, int]
    open_tiles: int
    cells: np.ndarray  # a row of them for each copy of the map, padded to whole blocks
    down: np.ndarray
    across: np.ndarray
    reaches: np.ndarray  # how many of those weights there are
    sizes: np.ndarray
    scales: np.ndarray  # 1 / sum(w s)
    map_rows: np.ndarray  # where `others` is among the tiles' maps
    terms: np.ndarray
    rivals: np.ndarray  # to `others`
    by_term: np.ndarray
    # Maps to work in, for one term at a time. Margins of zeros let every sum run past an edge.
    weighted: np.ndarray
    by_row: np.ndarray
    totals: np.ndarray


class Judging(NamedTuple):
    """What the kernel needs to tell whether a span is too long."""

    limits: tuple[float, float, float]
    smallest_animal: float  # 0 in the equations
    few: float  # animals. A part of the map is judged as if it held at least these.
    stages: int  # steps in a probe
    by_compartment: np.ndarray
    by_copy: np.ndarray
    sums: np.ndarray


def with_coupled_model(setup: Setup) -> Setup:
    if not setup.neighbourhoods:
        return setup
    terms = tuple(each.term for each in setup.neighbourhoods)
    return replace(setup, model=_coupled(setup.model.model_dump_json(by_alias=True), terms))


@lru_cache(maxsize=16)
def _coupled(declaration: str, terms: Sequence[str]) -> Model:
    keys = json.loads(declaration)
    for index, term in enumerate(terms):
        own, local, others = (coupled_name(part, index) for part in ("own", "local", "others"))
        keys["parameters"] |= {own: 1, others: 0}
        keys["terms"] |= {local: keys["terms"][term], term: f"{own} * {local} + {others}"}
    return Model(**keys)


def _stacked(weights: Sequence[np.ndarray]) -> np.ndarray:
    longest = math.ceil(max(map(len, weights)) / WIDE) * WIDE  # which keeps margins aligned
    return np.array([np.pad(each, (0, longest - len(each))) for each in weights])


def _stages(setup: Setup, term: str) -> int:
    """At most how many compartments a term's effect passes through on its way back to the term."""
    model = setup.model

    def changed_by(names: set[str]) -> set[str]:
        flows = [
            each
            for each in model.transfers
            if names & (model.inputs_of(each.rate) | model.terms_in(each.rate))
        ]
        return {name for each in flows for name in (each.source, each.to) if name}

    reached = changed_by({term})
    for stage in range(1, len(model.compartments) + 1):
        if reached & model.inputs_of(term):
            return stage
        reached |= changed_by(reached)
    return 1


def _judging(setup: Setup) -> Judging:
    model, is_whole = setup.model, setup.run.stochastic
    is_infected = np.isin(model.compartments, model.infected)
    # An epidemic in one tile jolts its crowding, but too briefly to matter.
    is_judged_by_tile = (is_infected & setup.infects_over_a_distance) | (not model.infected)
    by_copy = np.zeros((NOTES, len(setup.replicates)))
    by_copy[STRAINED_AT] = np.inf
    return Judging(
        _LIMITS_OF_WHOLE_ANIMALS if is_whole else _LIMITS_OF_EQUATIONS,
        smallest_animal=float(is_whole),
        few=1.0 if is_whole else 0.1 * min(setup.tile_threshold, 1.0),
        stages=max(_stages(setup, each.term) for each in setup.neighbourhoods),
        by_compartment=np.array([is_infected, is_judged_by_tile], float),
        by_copy=by_copy,
        sums=aligned_zeros(2 * (len(model.compartments) + len(setup.neighbourhoods)) + 1, WIDE),
    )


class Neighbourhoods:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper, setup = stepper, stepper.setup
        self._all, count = setup.neighbourhoods, len(setup.neighbourhoods)
        self.others = [coupled_name("others", index) for index in range(count)]
        self._source = neighbourhood_source(setup.model, count)
        self._inputs = aligned_zeros(len(setup.model.parameters) + 2, WIDE)
        down = _stacked([each.down for each in self._all])
        across = _stacked([each.across for each in self._all])
        rows, cols = setup.grid.rows + ROWS, math.ceil(setup.grid.cols / WIDE) * WIDE
        cells = stepper.in_copies(np.flatnonzero(setup.ever_open))
        is_quick = [setup.timeline.has_minor_stops and each.is_of_infection for each in self._all]
        self._is_first = True
        self._spreading = Spreading(
            setup.grid.shape,
            setup.open_tiles,
            np.pad(cells, [(0, 0), (0, WIDE)], constant_values=stepper.cell_count),
            down,
            across,
            reaches=np.array([(len(each.down), len(each.across)) for each in self._all]),
            sizes=aligned_zeros(count, stepper.map_cells + WIDE),
            scales=aligned_zeros(count, stepper.map_cells + WIDE),
            map_rows=np.zeros(count, np.int64),
            terms=aligned_zeros(count, stepper.columns),
            rivals=aligned_zeros(count, stepper.columns),
            by_term=np.array([is_quick, np.zeros(count)], float),
            weighted=aligned_zeros(rows, cols + 2 * across.shape[1]),
            by_row=aligned_zeros(rows + 2 * down.shape[1], cols),
            totals=aligned_zeros(rows, cols),
        )
        self._judging = _judging(setup)
        self._probes_a_year = _PROBES_IN_A_PULSE / setup.pulse_width
        self._fewest_probes = int(setup.model.depends_on_time or self._judging.stages > 1)
        if setup.timeline.has_minor_stops:
            pace = setup.refresh, self._probes_a_year, self._fewest_probes
            stepper.coupling = self._inputs, self._spreading, self._judging, pace

    def arrays(self) -> dict[str, np.ndarray]:
        notes = self._judging.by_copy
        return {"strain": notes[BUILT_UP], "strained_at": notes[STRAINED_AT]}

    def added_to(self, conditions: Conditions) -> Conditions:
        """With the values that the coupled model needs besides."""
        values, spreading = dict(conditions.values), self._spreading
        for index, each in enumerate(self._all):
            sizes = each.sizes(conditions)
            known, scales = (
                rows[index, : sizes.size].reshape(sizes.shape)
                for rows in (spreading.sizes, spreading.scales)
            )
            if not np.array_equal(sizes, known):
                total = each.summed(sizes)
                known[:], scales[:] = sizes, 1 / np.where(total > 0, total, np.inf)
            values[coupled_name("own", index)] = np.where(
                scales > 0, each.own_weight * sizes * scales, 1
            )
            values[coupled_name("others", index)] = 0.0
        return replace(conditions, values=values)

    def refresh(self, time: float, duration: float, copies: np.ndarray) -> np.ndarray:
        """For the span that starts now. Gives those of the copies for which it is too long."""
        stepper, setup = self._stepper, self._stepper.setup
        self._spreading.map_rows[:] = [stepper.map_rows[name] for name in self.others]
        if stepper.coupling and duration > 0:
            notes = self._judging.by_copy
            notes[LENGTH], notes[AT_FIRST:] = duration, notes[: NOTES - AT_FIRST]
            return copies[:0]
        if self._is_first:
            self._is_first = False
            stepper.expect()
        probes = max(math.ceil(self._probes_a_year * duration), self._fewest_probes)
        animals, tiles, span = stepper.before.animals, stepper.tiles, (time, duration, probes)
        call = self._inputs, animals, tiles, self._spreading, self._judging, copies, span
        (any_hurried,) = stepper.workers.run(self._source, "the kernel for neighbourhoods", [call])
        if not any_hurried or setup.run.refresh or duration < SHORTEST:
            return copies[:0]
        return copies[self._judging.by_copy[IS_HURRIED, copies] > 0]

    def warnings(self) -> list[Notice]:
        given, time = self._stepper.setup.run.refresh, self._judging.by_copy[STRAINED_AT].min()
        if not given or np.isinf(time):
            return []
        text = (
            f"by year {time:.6g}, the neighbourhoods were changing too fast to be "
            f"refreshed only every {given:.3g} years, so the numbers may be far out. Remove "
            "run.refresh, and they will be refreshed as often as the run needs."
        )
        return [notice("slow-refresh", text, "run.refresh", year=float(time))]
