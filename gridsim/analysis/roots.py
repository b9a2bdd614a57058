"""Finding the non-negative states at which a tile's equations balance."""

import itertools
import math
from typing import Any

import numpy as np
import sympy

from gridsim.analysis.equations import Equations

MOST_PATHS = 3000
MOST_KINKS = 5
RANDOM_STARTS = 600
_LARGEST = 1e9  # times a compartment's typical size
_NEGLIGIBLE = 1e-11


def find_roots(equations: Equations) -> tuple[np.ndarray, bool]:
    """Roots as columns, with repeats, and whether every isolated root is sure to be among them."""
    random = np.random.default_rng(0)
    count, typical = len(equations.start), equations.typical[:, None]
    scattered = typical * 10 ** random.uniform(-3, 2, (count, RANDOM_STARTS))
    scattered *= random.random(scattered.shape) < random.uniform(0.2, 1.2, RANDOM_STARTS)
    traced = _ends_of_paths(equations, random)
    starts = [equations.start[:, None], np.zeros((count, 1)), *(traced or []), scattered]
    return refine(equations, np.hstack(starts)), traced is not None


def refine(equations: Equations, starts: np.ndarray) -> np.ndarray:
    """Newton's method from each column, kept non-negative. Gives those that reach a root."""
    typical = equations.typical[:, None]
    states = np.maximum(starts, 0)
    for _ in range(60):
        scaled = np.moveaxis(equations.jacobian(states) * typical / typical[:, None], -1, 0)
        slopes = (equations.slopes(states) / typical).T[..., None]
        usable = np.isfinite(scaled).all(axis=(1, 2)) & np.isfinite(slopes).all(axis=(1, 2))
        steps = np.zeros_like(slopes)
        steps[usable] = np.linalg.pinv(scaled[usable], rtol=1e-13) @ slopes[usable]
        states = np.clip(states - steps[..., 0].T * typical, 0, _LARGEST * typical)
        states[states < _NEGLIGIBLE * typical] = 0
    return states[:, is_root(equations, states) & (states < _LARGEST * typical).all(axis=0)]


def is_root(equations: Equations, states: np.ndarray) -> np.ndarray:
    slopes = np.abs(equations.slopes(states))
    rounding = 1e-12 * np.einsum(
        "ijk,jk->ik", np.nan_to_num(abs(equations.jacobian(states))), states
    )
    return (slopes <= 1e-10 * equations.traffic(states) + rounding + 1e-50).all(axis=0)


def _ends_of_paths(equations: Equations, random: np.random.Generator) -> list[np.ndarray] | None:
    """Candidates from each smooth piece of the equations; None unless the pieces are polynomial."""
    kinks: dict[Any, int] = {}

    def piece(signs: tuple[bool, ...]) -> list[Any]:
        def choose(name: str, left: Any, right: Any) -> Any:
            # Within a piece, each distinct comparison goes one way throughout.
            left_larger = (*signs, False)[
                min(kinks.setdefault(left - right, len(kinks)), len(signs))
            ]
            return left if left_larger == (name == "max") else right

        return equations.changes(equations.flows(choose))

    piece(())
    outer_kinks, ends, paths = len(kinks), [], 0
    if outer_kinks > MOST_KINKS:
        return None
    for signs in itertools.product((False, True), repeat=outer_kinks):
        changes = piece(signs)
        polynomial = all(each.is_polynomial(*equations.symbols) for each in changes)
        if len(kinks) > outer_kinks or not polynomial:
            return None
        degrees = [max(_degree(each), 1) for each in changes]
        paths += math.prod(degrees)
        if paths > MOST_PATHS:
            return None
        found = _follow_paths(equations, changes, np.array(degrees), random)
        if found is None:
            return None
        ends.append(found)
    return ends


def _degree(polynomial: Any) -> int:
    """An upper bound, found without multiplying out."""
    if polynomial.is_Pow:
        return _degree(polynomial.base) * int(polynomial.exp)
    parts = [_degree(each) for each in polynomial.args]
    return (
        sum(parts)
        if polynomial.is_Mul
        else max(parts, default=int(isinstance(polynomial, sympy.Symbol)))
    )


def _follow_paths(
    equations: Equations, changes: list[Any], degrees: np.ndarray, random: np.random.Generator
) -> np.ndarray | None:
    """Homotopy continuation: deform z^degree = 1, whose roots are known, into the equations.

    By Bezout's theorem, every isolated root is the end of one of the paths.
    """
    slopes, jacobian = equations.numeric(changes), equations.numeric_jacobian(changes)
    typical, count = equations.typical, len(degrees)
    sizes = np.abs(jacobian(typical[:, None])[..., 0]) @ typical
    sizes[sizes == 0] = 1
    twist = np.exp(2j * np.pi * random.random())
    z = np.exp(2j * np.pi * np.array(list(np.ndindex(*degrees))) / degrees)

    def newton_step(z: np.ndarray, left: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """`left` runs from 1, at the known roots, to 0. The step aims at `towards`."""
        target = slopes((z * typical).T).T / sizes
        matrix = np.moveaxis(jacobian((z * typical).T), -1, 0) * typical / sizes[:, None]
        known = twist * (degrees * z ** (degrees - 1))[:, None] * np.eye(count)
        matrix = matrix + left[:, None, None] * (known - matrix) + 1e-300 * np.eye(count)
        gap = target + towards[:, None] * (twist * (z**degrees - 1) - target)
        return np.linalg.solve(matrix, gap[..., None])[..., 0]

    left, stride = np.ones(len(z)), np.full(len(z), 0.02)
    for _ in range(1500):
        going = np.flatnonzero((left > 1e-12) & (stride > 1e-9) & (abs(z).max(axis=1) < 1e7))
        if not len(going):
            break
        towards = left[going] * (1 - stride[going])
        try:
            trial = z[going] - newton_step(z[going], left[going], towards)
            for _ in range(2):
                correction = newton_step(trial, towards, towards)
                trial -= correction
        except np.linalg.LinAlgError:
            return None
        good = abs(correction).max(axis=1) < 1e-6 * (1 + abs(trial).max(axis=1))
        z[going[good]], left[going[good]] = trial[good], towards[good]
        stride[going] = np.minimum(stride[going] * np.where(good, 1.4, 0.5), 0.5)
    lost = (left > 1e-4) & (abs(z).max(axis=1) < 1e7)
    return None if lost.any() else (z.real * typical).T
