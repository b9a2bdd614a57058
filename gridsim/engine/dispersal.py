"""Prepares and runs dispersal."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import accumulate

import numpy as np

from gridsim.engine.codegen.source import joined, template
from gridsim.engine.kernels import boundaries
from gridsim.engine.kernels.boundaries import Moves, Terrain
from gridsim.engine.kernels.diffusion import LEAD, STRIP
from gridsim.engine.kernels.random_draws import INVERTED_BELOW
from gridsim.engine.kernels.random_walk import Draws
from gridsim.engine.kernels.rules import Rules
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import parse
from gridsim.scenario.actions.dispersal import RULES, Movement
from gridsim.scenario.conditions import Conditions

Disperser = Callable[[np.ndarray, np.ndarray, float], None]  # before, after, time

_MOVES_WORTH_A_THREAD = 100_000
_TILES_WORTH_A_THREAD = 1000  # of whole animals, or under rules
_BANDS_FOR_A_THREAD = 2
_TABLE_ROWS, _TABLE_COLUMNS = 256, 96
_LARGEST = 1e100


def _moves_and_terrain(movement: Movement, open_to: list[np.ndarray]) -> tuple[Moves, Terrain]:
    """`open_to` has a mask for each compartment. Equal ones share a group."""
    masks: list[np.ndarray] = []
    groups = []
    for mask in open_to:
        alike = [known is mask or np.array_equal(known, mask) for known in masks]
        if any(alike):
            groups.append(alike.index(True))
        else:
            groups.append(len(masks))
            masks.append(mask)
    moves = Moves(
        movement.down.astype(np.int64),
        movement.across.astype(np.int64),
        movement.weights.copy(),
        movement.fractions.copy(),
        np.array(groups, np.int64),
        movement.weights.tolist() == [1 / 8] * 8,
    )
    gates = np.require(movement.gates, requirements=["C", "W"])
    is_open = np.ascontiguousarray(np.stack(masks))
    edges = getattr(boundaries, movement.edges.upper())
    return moves, Terrain(is_open, gates, _near_a_gate(movement), edges)


def _near_a_gate(movement: Movement) -> np.ndarray:
    if not movement.gates.size or movement.jump_share:
        return np.ones(movement.gates.shape[1:], bool)
    from scipy.ndimage import maximum_filter

    reach = int(max(movement.down.max(), movement.across.max()))
    return maximum_filter((movement.gates < 1).any(axis=0), 2 * reach + 1, mode="wrap")


def _ruled_diffusion(
    movement: Movement, open_to: list[np.ndarray], stepper: Stepper, rules: Rules
) -> Disperser:
    moves, terrain = _moves_and_terrain(movement, open_to)
    cells, workers = stepper.tiles.cells[: stepper.tiles.number], stepper.workers
    threads = workers.threads if len(cells) > _TILES_WORTH_A_THREAD else 1

    def disperse(before: np.ndarray, after: np.ndarray, time: float) -> None:
        calls = [(before, after, moves, terrain, rules, cells)] * threads
        workers.run(template("ruled_diffusion"), "dispersal by rules", calls)

    return disperse


@cache
def _diffusion_source(to_neighbours: bool) -> str:
    return joined(["diffusion"], {"TO_NEIGHBOURS": to_neighbours})


class Diffusion:
    """Deterministic dispersal."""

    def __init__(self, movement: Movement, open_to: list[np.ndarray], stepper: Stepper) -> None:
        self._moves, self._terrain = _moves_and_terrain(movement, open_to)
        self._workers, tiles, columns = stepper.workers, stepper.tiles, stepper.columns
        self._by_copy = stepper.by_copy
        is_open = self._terrain.is_open
        cells = tiles.cells[: tiles.number]
        offsets = self._moves.down * is_open.shape[2] + self._moves.across
        used = np.zeros(columns // STRIP, bool)
        used[cells // STRIP] = True
        strips = np.flatnonzero(used) * STRIP
        # A strip that would read beyond the arrays is left wholly to the careful path.
        fits = (strips + offsets.min() >= WIDTH) & (strips + offsets.max() + 2 * STRIP <= columns)
        # The two paths round differently, so every copy of the map takes them as the first does.
        in_one_copy = self._near_edge_or_barrier().ravel()
        in_one_copy[: math.ceil((WIDTH - offsets.min()) / STRIP) * STRIP] = True
        careful = np.zeros(columns, bool)
        stepper.by_copy(careful)[:] = in_one_copy
        careful.reshape(-1, STRIP)[strips[~fits] // STRIP] = True
        awkward = cells[careful[cells]].astype(np.int64)
        first_awkward = np.append(np.searchsorted(awkward, strips), len(awkward))
        strips = np.append(np.where(fits, strips, -1), [-1] * LEAD)
        self._route = offsets, strips, awkward, first_awkward
        self._threads = (
            self._workers.threads if len(cells) * len(offsets) > _MOVES_WORTH_A_THREAD else 1
        )
        self._source = _diffusion_source(self._moves.to_neighbours)
        like = stepper.before.animals
        self._leads = self._count_neighbours(columns) if self._moves.to_neighbours else None
        leads = like if self._leads is None else self._leads
        call = like, like, self._moves, self._terrain, leads, self._route
        self._workers.expect(self._source, call)

    def __call__(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        if self._leads is None:
            self._leads = self._find_leads(spare=after)
        self._run(before, after, self._moves, self._leads)

    def _run(self, before: np.ndarray, after: np.ndarray, moves: Moves, leads: np.ndarray) -> None:
        call = before, after, moves, self._terrain, leads, self._route
        self._workers.run(self._source, "dispersal", [call] * self._threads)

    def _count_neighbours(self, columns: int) -> np.ndarray:
        """The open ones of each open tile, and -1 for a closed tile."""
        is_open = self._terrain.is_open
        groups, rows, cols = is_open.shape
        framed = np.pad(is_open, [(0, 0), (1, 1), (1, 1)])
        leads = np.full((groups, columns), -1, np.int8)
        counts = np.zeros(is_open.shape, np.int8)
        for top, left in zip(self._moves.down + 1, self._moves.across + 1, strict=True):
            counts += framed[:, top : top + rows, left : left + cols]
        counts[~is_open] = -1
        self._by_copy(leads)[:] = counts.reshape(groups, 1, -1)
        return leads

    def _find_leads(self, spare: np.ndarray) -> np.ndarray:
        """What a tile would receive if every open tile sent out one whole animal."""
        is_open = self._terrain.is_open.reshape(len(self._terrain.is_open), -1)
        ones, leads = spare[: len(is_open)], aligned_zeros(len(is_open), spare.shape[1])
        self._by_copy(ones)[:] = is_open[:, None]
        everyone = self._moves._replace(fractions=np.ones(len(ones)), groups=np.arange(len(ones)))
        self._run(ones, leads, everyone, ones)
        leads[ones == 0] = -1
        ones[:] = 0
        return leads

    def _near_edge_or_barrier(self) -> np.ndarray:
        reach = int(max(self._moves.down.max(), self._moves.across.max()))
        near = np.ones(self._terrain.is_open.shape[1:], bool)
        near[reach:-reach, reach:-reach] = False
        if self._terrain.gates.size:
            near |= self._terrain.near_a_gate
        return near


class RandomWalk:
    """Dispersal of whole animals."""

    def __init__(
        self, movement: Movement, open_to: list[np.ndarray], stepper: Stepper, rules: Rules
    ) -> None:
        moves, terrain = _moves_and_terrain(movement, open_to)
        self._workers, tiles = stepper.workers, stepper.tiles
        threads = max(min(self._workers.threads, tiles.number // _TILES_WORTH_A_THREAD), 1)
        cols = terrain.is_open.shape[2]
        reach = int(abs(moves.down * cols + moves.across).max())
        if movement.jump_share or movement.edges == "periodic":
            reach = stepper.map_cells
        tables = {each: _chances_of_leaving(each) for each in movement.fractions.tolist()}
        starts = dict(zip(tables, accumulate(map(len, tables.values()), initial=0), strict=False))
        draws = Draws(
            np.cumsum(movement.weights),
            movement.jump_share,
            movement.jump_distance,
            leaving=np.concatenate(list(tables.values())),
            first_rows=np.array([starts[each] for each in movement.fractions]),
            row_counts=np.array([len(tables[each]) for each in movement.fractions]),
            rules=rules,
            # The quick way asks how many leave, and heeds no other rule.
            is_simple=moves.to_neighbours
            and not movement.jump_share
            and movement.edges == "reflecting"
            and movement.rules.keys() <= {"leaving"},
            bands=threads * _BANDS_FOR_A_THREAD if threads > 1 else 1,
            reach=reach if threads > 1 else -stepper.cell_count,
        )
        # Only the list of tiles is used, so their maps need not be kept alive.
        self._shared = moves, terrain, tiles._replace(maps=np.zeros((0, 0))), draws
        self._streams = [aligned_zeros(1, 1)[0].view(np.uint64) for _ in range(threads)]
        like = stepper.before.animals
        self._workers.expect(
            template("random_walk"), (self._streams[0], like, like, *self._shared, 0.0)
        )

    def __call__(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        after[:] = before
        calls = [(stream, before, after, *self._shared, time) for stream in self._streams]
        self._workers.run(template("random_walk"), "stochastic dispersal", calls)


@lru_cache(maxsize=32)
def _chances_of_leaving(fraction: float) -> np.ndarray:
    """The binomial distribution, for the numbers of animals at which `binomial` inverts it."""
    chance = min(fraction, 1 - fraction)
    present = np.arange(_TABLE_ROWS if chance > 0 else 0)[:, None]
    present = present[: np.count_nonzero(present * chance < INVERTED_BELOW)]
    count = np.arange(_TABLE_COLUMNS)
    ratios = chance / (1 - chance) * (present - count + 1) / np.maximum(count, 1)
    ratios[:, :1] = np.exp(present * np.log1p(-chance))
    running = ratios.cumprod(axis=1).cumsum(axis=1)
    return np.where(count < present, running, 1.0)


class Dispersing:
    """Call it to move the stepper's animals from `before` to `after`."""

    def __init__(self, movement: Movement, stepper: Stepper) -> None:
        self._movement, self._stepper, model = movement, stepper, stepper.setup.model
        # Each rule's map, which the kernels read afresh at every dispersal.
        shape = len(model.compartments), stepper.columns
        maps = {n: aligned_zeros(*(shape if n in movement.rules else (0, 0))) for n in RULES}
        self._rules = Rules(**maps)
        given = [each for values in movement.rules.values() for each in values]
        self._trees = {each: parse(each) for each in given if isinstance(each, str)}
        self.inputs = {name for tree in self._trees.values() for name in model.inputs_of(tree)}
        self._varies = not self.inputs.isdisjoint([*model.compartments, "t"])
        self._open_to: list[np.ndarray] = []

    def use(self, conditions: Conditions) -> None:
        self._conditions, self._rules_are_stale = conditions, bool(self._movement.rules)
        stepper, movement = self._stepper, self._movement
        open_to = [conditions.open_to[each] for each in stepper.setup.model.species_of.values()]
        if self._open_to and all(map(np.array_equal, open_to, self._open_to)):
            return
        self._open_to = open_to
        if stepper.setup.run.stochastic:
            self._disperse: Disperser = RandomWalk(movement, open_to, stepper, self._rules)
        elif movement.rules:
            self._disperse = _ruled_diffusion(movement, open_to, stepper, self._rules)
        else:
            self._disperse = Diffusion(movement, open_to, stepper)

    def __call__(self, time: float) -> None:
        if self._rules_are_stale:
            self._work_out_rules(time)
        self._disperse(self._stepper.before.animals, self._stepper.after.animals, time)

    def _work_out_rules(self, time: float) -> None:
        self._rules_are_stale, stepper = self._varies, self._stepper
        conditions, model = self._conditions, stepper.setup.model
        maps = stepper.on_grid(stepper.tiles.maps)
        live = {name: maps[row] for name, row in stepper.map_rows.items()}
        animals = stepper.on_grid(stepper.before.animals)
        size = np.where(np.asarray(conditions.size) > 0, conditions.size, np.inf)
        values = {**conditions.formula_values(), **live, "t": time}
        values |= {
            n: animals[at] / size for at, n in enumerate(model.compartments) if n in self.inputs
        }
        evaluate = evaluator(model, values)
        found = {text: evaluate(tree) for text, tree in self._trees.items()}
        for rule, sources in self._movement.rules.items():
            rows = stepper.on_grid(getattr(self._rules, rule))
            for at, (source, species) in enumerate(
                zip(sources, model.species_of.values(), strict=True)
            ):
                rows[at] = found[source] if isinstance(source, str) else source
                # An empty tile has nobody to leave it, whatever its formula comes to.
                matters = animals[at] > 0 if rule == "leaving" else conditions.open_to[species]
                self._mend(rows[at], matters, f"dispersal.{rule}", time)

    def _mend(self, values: np.ndarray, matters: np.ndarray, key: str, time: float) -> None:
        is_unknown = np.isnan(values)
        if is_unknown.any():
            for copy in np.flatnonzero((is_unknown & matters).any(axis=(1, 2))).tolist():
                row, col = np.argwhere((is_unknown & matters)[copy])[0]
                if copy not in self._stepper.failures:
                    self._stepper.fail(
                        copy,
                        f"At year {time:.3f}, in the tile at "
                        f"{self._stepper.setup.grid.describe_tile(row, col)}, {key} is not a "
                        "number. Look for the log or root of a negative number.",
                    )
            values[is_unknown] = 0
        np.clip(values, 0, _LARGEST, out=values)
