"""Prepares and runs dispersal."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from gridsim.engine.codegen.source import joined, template
from gridsim.engine.drift import Drift
from gridsim.engine.kernels import boundaries
from gridsim.engine.kernels.boundaries import Moves, Terrain
from gridsim.engine.kernels.diffusion import LEAD, STRIP
from gridsim.engine.kernels.random_draws import DISPERSAL, INVERTED_BELOW, streams_for, subkey
from gridsim.engine.kernels.random_walk import BATCH, GUIDES, Draws, WalkScratch
from gridsim.engine.kernels.rules import Rules
from gridsim.engine.luck import Luck
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.model.expression import Expression, parse
from gridsim.scenario.actions.dispersal import RULES, Movement
from gridsim.scenario.actions.moves import Kernel
from gridsim.scenario.actions.when import occasion
from gridsim.scenario.conditions import Conditions

Disperser = Callable[[np.ndarray, np.ndarray, float], None]  # before, after, time

_MOVES_WORTH_A_THREAD = 100_000
_TILES_WORTH_A_THREAD = 1000  # of whole animals, or under rules
_BANDS_FOR_A_THREAD = 2
_TABLE_ROWS, _TABLE_COLUMNS = 1024, 96
_LARGEST = 1e100


class Party(NamedTuple):
    """Compartments in a row that have the same kernel and meet the same barriers."""

    rows: slice
    kernel: Kernel
    fractions: np.ndarray
    open_to: list[np.ndarray]
    gates: np.ndarray  # the permeability of each tile's east and south links, or empty
    edges: str


def _moves_and_terrain(party: Party) -> tuple[Moves, Terrain]:
    """Compartments with the same open tiles share a group."""
    kernel = party.kernel
    masks: list[np.ndarray] = []
    groups = []
    for mask in party.open_to:
        alike = [known is mask or np.array_equal(known, mask) for known in masks]
        if any(alike):
            groups.append(alike.index(True))
        else:
            groups.append(len(masks))
            masks.append(mask)
    moves = Moves(
        kernel.down.astype(np.int64),
        kernel.across.astype(np.int64),
        kernel.weights.copy(),
        party.fractions.copy(),
        np.array(groups, np.int64),
        kernel.weights.tolist() == [1 / 8] * 8,
    )
    gates = np.require(party.gates, requirements=["C", "W"])
    is_open = np.ascontiguousarray(np.stack(masks))
    edges = getattr(boundaries, party.edges.upper())
    return moves, Terrain(is_open, gates, _near_a_gate(party), edges)


def _near_a_gate(party: Party) -> np.ndarray:
    if not party.gates.size or party.kernel.jump_share:
        return np.ones(party.gates.shape[1:], bool)
    from scipy.ndimage import maximum_filter

    reach = int(max(party.kernel.down.max(), party.kernel.across.max()))
    return maximum_filter((party.gates < 1).any(axis=0), 2 * reach + 1, mode="wrap")


def _near_edge(moves: Moves, terrain: Terrain) -> np.ndarray:
    reach = int(max(moves.down.max(), moves.across.max()))
    near = np.ones(terrain.is_open.shape[1:], bool)
    near[reach:-reach, reach:-reach] = False
    return near


def _staying(before: np.ndarray, after: np.ndarray, time: float) -> None:
    after[:] = before


def _ruled_diffusion(party: Party, stepper: Stepper, rules: Rules) -> Disperser:
    moves, terrain = _moves_and_terrain(party)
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

    def __init__(self, party: Party, stepper: Stepper) -> None:
        self._moves, self._terrain = _moves_and_terrain(party)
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
        in_one_copy = _near_edge(self._moves, self._terrain).ravel()
        if self._terrain.gates.size:
            in_one_copy |= self._terrain.near_a_gate.ravel()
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


class RandomWalk:
    """Dispersal of whole animals."""

    def __init__(self, party: Party, stepper: Stepper, rules: Rules) -> None:
        moves, terrain = _moves_and_terrain(party)
        self._workers, tiles, kernel = stepper.workers, stepper.tiles, party.kernel
        keys = stepper.streams(tiles.cells.clip(max=stepper.cell_count - 1))[None]
        if party.rows.start:  # Each party has its own luck.
            keys = subkey(keys, np.uint64(party.rows.start))
        tiles = tiles._replace(streams=streams_for(keys, DISPERSAL))
        threads = max(min(self._workers.threads, tiles.number // _TILES_WORTH_A_THREAD), 1)
        cols = terrain.is_open.shape[2]
        reach = int(abs(moves.down * cols + moves.across).max())
        if kernel.jump_share or party.edges == "periodic":
            reach = stepper.map_cells
        tables = {each: _chances_of_leaving(each) for each in party.fractions.tolist()}
        starts = dict(zip(tables, accumulate(map(len, tables.values()), initial=0), strict=False))
        running_weights = np.append(np.cumsum(kernel.weights), np.inf)
        is_plain = ~_near_edge(moves, terrain) | (party.edges == "reflecting")
        if terrain.gates.size:
            is_plain &= ~terrain.near_a_gate
        draws = Draws(
            running_weights,
            running_weights.searchsorted(np.arange(GUIDES) / GUIDES, "right").astype(np.int32),
            np.array([*zip(moves.down, moves.across, strict=True), (0, 0)], np.int32),
            kernel.jump_share,
            kernel.jump_distance,
            leaving=np.concatenate(list(tables.values())),
            first_rows=np.array([starts[each] for each in party.fractions]),
            row_counts=np.array([len(tables[each]) for each in party.fractions]),
            rules=rules,
            is_plain=is_plain.ravel(),
            bands=threads * _BANDS_FOR_A_THREAD if threads > 1 else 1,
            reach=reach if threads > 1 else -stepper.cell_count,
        )
        # Only the list of tiles is used, so their maps need not be kept alive.
        self._shared = moves, terrain, tiles._replace(maps=np.zeros((0, 0))), draws
        self._scratch = [_walk_scratch() for _ in range(threads)]
        like = stepper.before.animals
        self._workers.expect(
            template("random_walk"), (self._scratch[0], like, like, *self._shared, 0.0)
        )

    def __call__(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        after[:] = before
        calls = [(scratch, before, after, *self._shared, time) for scratch in self._scratch]
        self._workers.run(template("random_walk"), "stochastic dispersal", calls)


def _walk_scratch() -> WalkScratch:
    floats = aligned_zeros(6, BATCH)
    unsigned, signed = floats.view(np.uint64), floats.view(np.int64)
    return WalkScratch(
        stream=unsigned[0],
        states=unsigned[1:2],
        listed=signed[2],
        leaving=floats[3],
        walkers=np.zeros((BATCH, 5), np.int64),
        going=unsigned[4:5],
        luck=floats[5:],
    )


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

    def __init__(self, movement: Movement, stepper: Stepper, luck: Luck) -> None:
        self._movement, self._stepper, self._luck = movement, stepper, luck
        model = stepper.setup.model
        # Each rule's map, which the kernels read afresh at every dispersal.
        shape = len(model.compartments), stepper.columns
        maps = {n: aligned_zeros(*(shape if n in movement.rules else (0, 0))) for n in RULES}
        self._rules = Rules(**maps)
        given = [each for values in movement.rules.values() for each in values]
        self.formulas = {each: parse(each) for each in given if isinstance(each, str)}
        inputs = {name for tree in self.formulas.values() for name in model.inputs_of(tree)}
        self._varies = not inputs.isdisjoint([*model.compartments, "t"])
        self._open_to: list[np.ndarray] = []
        self._standing: list[int] = []
        self._fences_come_and_go = any(
            each.when.periods.tolist() != [[0, math.inf]] for each in movement.fences
        )

    def use(self, conditions: Conditions, elapsed: float) -> None:
        self._conditions, self.rules_are_stale = conditions, bool(self._movement.rules)
        open_to = [conditions.open_to[e] for e in self._stepper.setup.model.species_of.values()]
        if not (self._open_to and all(map(np.array_equal, open_to, self._open_to))):
            self._open_to = open_to
            self._prepare(self._fences_at(elapsed))

    def __call__(self, elapsed: float) -> None:
        if self._fences_come_and_go and (standing := self._fences_at(elapsed)) != self._standing:
            self._prepare(standing)
        before, after = self._stepper.before.animals, self._stepper.after.animals
        for rows, disperse in self._dispersers:
            disperse(before[rows], after[rows], self._stepper.setup.run.start + elapsed)
        for row, drift in self._drifts:
            drift(self._stepper.on_grid(after[row]), self._luck, occasion(elapsed), row)

    def _fences_at(self, elapsed: float) -> list[int]:
        return [at for at, each in enumerate(self._movement.fences) if each.when.at(elapsed)]

    def _prepare(self, standing: list[int]) -> None:
        movement, self._standing = self._movement, standing
        self._dispersers, self._drifts = list[tuple[slice, Disperser]](), list[tuple[int, Drift]]()
        fences = [movement.fences[at] for at in standing]

        def way_of(row: int) -> tuple[Kernel, list[float]]:
            return movement.kernels[row], [each.permeabilities[row] for each in fences]

        for (kernel, permeabilities), alike in groupby(range(len(self._open_to)), way_of):
            own = list(alike)
            rows, gates = slice(own[0], own[-1] + 1), np.ones((0, 0, 0))
            if fences:
                gates = np.ones((2, *self._stepper.setup.grid.shape))
            for fence, permeability in zip(fences, permeabilities, strict=True):
                gates[fence.cuts] *= permeability
            open_to = self._open_to[rows]
            party = Party(rows, kernel, movement.fractions[rows], open_to, gates, movement.edges)
            self._dispersers.append((rows, self._disperser(party)))
            for row in own:
                if shifts := movement.drifts[row]:
                    drift = Drift(shifts, self._open_to[row], gates, movement.edges)
                    self._drifts.append((row, drift))

    def _disperser(self, party: Party) -> Disperser:
        stepper, rules = self._stepper, Rules(*(each[party.rows] for each in self._rules))
        if not party.fractions.any():
            return _staying
        if stepper.setup.run.stochastic:
            return RandomWalk(party, stepper, rules)
        if self._movement.rules:
            return _ruled_diffusion(party, stepper, rules)
        return Diffusion(party, stepper)

    def work_out_rules(self, evaluate: Callable[[Expression], np.ndarray], time: float) -> None:
        self.rules_are_stale, stepper = self._varies, self._stepper
        conditions, model = self._conditions, stepper.setup.model
        animals = stepper.on_grid(stepper.before.animals)
        found = {text: evaluate(tree) for text, tree in self.formulas.items()}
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
                cell = int((is_unknown & matters)[copy].argmax())
                why = f"{key} is not a number. Look for the log or root of a negative number."
                self._stepper.fail_in_tile(copy, cell, time, why)
            values[is_unknown] = 0
        np.clip(values, 0, _LARGEST, out=values)
