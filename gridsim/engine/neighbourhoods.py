"""Terms that act over a distance.

The kernels run a copy of the model in which each such term is `own * (the tile's term) + others`.
To them these are two more maps of parameters, so a tile's own part stays live.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridsim.engine.codegen.equations import neighbourhood_source
from gridsim.engine.kernels.neighbourhoods import ROWS
from gridsim.engine.simd.processor import WIDE
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.model import Model
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.setup import Setup

_PREFIX = "neighbourhood"


class Spreading(NamedTuple):
    """What the kernel needs. Most arrays have a row for each term."""

    shape: tuple[int, int]
    copies: int
    down: np.ndarray
    across: np.ndarray
    reaches: np.ndarray  # how many of those weights there are
    sizes: np.ndarray
    scales: np.ndarray  # 1 / sum(w s)
    map_rows: np.ndarray  # where `others` is among the tiles' maps
    terms: np.ndarray
    # Maps to work in, for one term at a time. Margins of zeros let every sum run past an edge.
    weighted: np.ndarray
    by_row: np.ndarray
    totals: np.ndarray


def _name(part: str, index: int) -> str:
    return f"{_PREFIX}_{index}_{part}"


def with_coupled_model(setup: Setup) -> Setup:
    if not setup.neighbourhoods:
        return setup
    terms = tuple(each.term for each in setup.neighbourhoods)
    return replace(setup, model=_coupled(setup.model.model_dump_json(by_alias=True), terms))


@lru_cache(maxsize=16)
def _coupled(declaration: str, terms: Sequence[str]) -> Model:
    keys = json.loads(declaration)
    for index, term in enumerate(terms):
        own, local, others = (_name(part, index) for part in ("own", "local", "others"))
        keys["parameters"] |= {own: 1, others: 0}
        keys["terms"] |= {local: keys["terms"][term], term: f"{own} * {local} + {others}"}
    return Model(**keys)


def _stacked(weights: Sequence[np.ndarray]) -> np.ndarray:
    longest = max(map(len, weights))
    return np.array([np.pad(each, (0, longest - len(each))) for each in weights])


class Neighbourhoods:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper, setup = stepper, stepper.setup
        self._all, count = setup.neighbourhoods, len(setup.neighbourhoods)
        self.others = [_name("others", index) for index in range(count)]
        locals_ = [_name("local", index) for index in range(count)]
        self._source = neighbourhood_source(setup.model, locals_)
        self._inputs = aligned_zeros(len(setup.model.parameters) + 2, WIDE)
        down = _stacked([each.down for each in self._all])
        across = _stacked([each.across for each in self._all])
        rows, cols = setup.grid.rows + ROWS, math.ceil(setup.grid.cols / WIDE) * WIDE
        self._spreading = Spreading(
            setup.grid.shape,
            stepper.copies,
            down,
            across,
            reaches=np.array([(len(each.down), len(each.across)) for each in self._all]),
            sizes=np.zeros((count, stepper.map_cells)),
            scales=np.zeros((count, stepper.map_cells)),
            map_rows=np.zeros(count, np.int64),
            terms=aligned_zeros(count, stepper.columns),
            weighted=aligned_zeros(rows, cols + 2 * across.shape[1]),
            by_row=aligned_zeros(rows + 2 * down.shape[1], cols),
            totals=aligned_zeros(rows, cols),
        )

    def added_to(self, conditions: Conditions) -> Conditions:
        """With the values that the coupled model needs besides."""
        values, spreading = dict(conditions.values), self._spreading
        for index, each in enumerate(self._all):
            sizes = each.sizes(conditions)
            if not np.array_equal(sizes.ravel(), spreading.sizes[index]):
                total = each.summed(sizes).ravel()
                spreading.sizes[index] = sizes.ravel()
                spreading.scales[index] = 1 / np.where(total > 0, total, np.inf)
            scales = spreading.scales[index].reshape(sizes.shape)
            values[_name("own", index)] = np.where(scales > 0, each.own_weight * sizes * scales, 1)
            values[_name("others", index)] = 0.0
        return replace(conditions, values=values)

    def refresh(self, time: float, duration: float) -> None:
        """For the span that starts now."""
        stepper = self._stepper
        self._spreading.map_rows[:] = [stepper.map_rows[name] for name in self.others]
        call = self._inputs, stepper.before.animals, stepper.tiles, self._spreading, time, duration
        stepper.workers.run(self._source, "the kernel for neighbourhoods", [call])
