"""Finding the non-negative states at which a tile's equations balance."""

import itertools
import math

import numpy as np
import sympy

from gridsim.analysis.equations import Equations

MOST_PATHS = 3000
MOST_KINKS = 5
RANDOM_STARTS = 600
_LARGEST = 1e9  # times a compartment's typical size
_NEGLIGIBLE, _ROUNDING = 1e-11, 1e-14
_DIVERGED = 1e7  # a path beyond this many typical sizes is going to infinity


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
    states, moving = np.maximum(starts, 0), np.arange(starts.shape[1])
    for _ in range(60):
        old = states[:, moving]
        scaled = np.moveaxis(equations.jacobian(old) * typical / typical[:, None], -1, 0)
        derivatives = (equations.derivatives(old) / typical).T[..., None]
        usable = np.isfinite(scaled).all(axis=(1, 2)) & np.isfinite(derivatives).all(axis=(1, 2))
        steps = np.zeros_like(derivatives)
        steps[usable] = np.linalg.pinv(scaled[usable], rtol=1e-13) @ derivatives[usable]
        new = np.clip(old - steps[..., 0].T * typical, 0, _LARGEST * typical)
        new[new < _NEGLIGIBLE * typical] = 0
        states[:, moving] = new
        moving = moving[(abs(new - old) > _ROUNDING * old).any(axis=0)]
        if not moving.size:
            break
    return states[:, is_root(equations, states) & (states < _LARGEST * typical).all(axis=0)]


def is_root(equations: Equations, states: np.ndarray) -> np.ndarray:
    residuals = np.abs(equations.derivatives(states))
    sensitivity = np.nan_to_num(abs(equations.jacobian(states)))
    rounding = 1e-12 * np.einsum("ijk,jk->ik", sensitivity, states)
    return (residuals <= 1e-10 * equations.gross_rates(states) + rounding + 1e-50).all(axis=0)


def _ends_of_paths(equations: Equations, random: np.random.Generator) -> list[np.ndarray] | None:
    """Candidates from each smooth piece of the equations; None unless the pieces are polynomial."""
    kinks: dict[sympy.Expr, int] = {}  # each comparison's left - right, numbered as it is met

    def piece(signs: tuple[bool, ...]) -> list[sympy.Expr]:
        def choose(name: str, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
            # Within a piece, each distinct comparison goes one way throughout.
            kink = kinks.setdefault(left - right, len(kinks))
            left_is_larger = signs[kink] if kink < len(signs) else False
            larger, smaller = (left, right) if left_is_larger else (right, left)
            return larger if name == "max" else smaller

        return equations.net_rates(equations.flows(choose))

    piece(())  # Only to count the kinks.
    outer_kinks = len(kinks)
    ends = []
    paths = 0
    if outer_kinks > MOST_KINKS:
        return None
    for signs in itertools.product((False, True), repeat=outer_kinks):
        rates = piece(signs)
        polynomial = all(each.is_polynomial(*equations.symbols) for each in rates)
        if len(kinks) > outer_kinks or not polynomial:
            return None
        degrees = [max(_degree(each), 1) for each in rates]
        paths += math.prod(degrees)
        if paths > MOST_PATHS:
            return None
        found = _follow_paths(equations, rates, np.array(degrees), random)
        if found is None:
            return None
        ends.append(found)
    return ends


def _degree(polynomial: sympy.Expr) -> int:
    """An upper bound, found without multiplying out."""
    if polynomial.is_Pow:
        return _degree(polynomial.base) * int(polynomial.exp)
    parts = [_degree(each) for each in polynomial.args]
    if polynomial.is_Mul:
        return sum(parts)
    if parts:
        return max(parts)
    return 1 if isinstance(polynomial, sympy.Symbol) else 0


def _follow_paths(
    equations: Equations, rates: list[sympy.Expr], degrees: np.ndarray, random: np.random.Generator
) -> np.ndarray | None:
    """Homotopy continuation: deform z^degree = 1, whose roots are known, into the equations.

    By Bezout's theorem, every isolated root is the end of one of the paths.
    """
    derivatives, jacobian = equations.numeric(rates), equations.numeric_jacobian(rates)
    typical, count = equations.typical, len(degrees)
    sizes = np.abs(jacobian(typical[:, None])[..., 0]) @ typical
    sizes[sizes == 0] = 1
    gamma = np.exp(2j * np.pi * random.random())  # A random phase keeps the paths from crossing.
    z = np.exp(2j * np.pi * np.array(list(np.ndindex(*degrees))) / degrees)

    def newton_step(z: np.ndarray, t: np.ndarray, next_t: np.ndarray) -> np.ndarray:
        """`t` runs from 1, at the known roots, to 0. The step aims at `next_t`."""
        target = derivatives((z * typical).T).T / sizes
        matrix = np.moveaxis(jacobian((z * typical).T), -1, 0) * typical / sizes[:, None]
        known = gamma * (degrees * z ** (degrees - 1))[:, None] * np.eye(count)
        matrix = matrix + t[:, None, None] * (known - matrix) + 1e-300 * np.eye(count)
        residual = target + next_t[:, None] * (gamma * (z**degrees - 1) - target)
        return np.linalg.solve(matrix, residual[..., None])[..., 0]

    t, step = np.ones(len(z)), np.full(len(z), 0.02)
    for _ in range(1500):
        bounded = abs(z).max(axis=1) < _DIVERGED
        active = np.flatnonzero((t > 1e-12) & (step > 1e-9) & bounded)
        if not len(active):
            break
        next_t = t[active] * (1 - step[active])
        try:
            trial = z[active] - newton_step(z[active], t[active], next_t)
            for _ in range(2):
                correction = newton_step(trial, next_t, next_t)
                trial -= correction
        except np.linalg.LinAlgError:
            return None
        converged = abs(correction).max(axis=1) < 1e-6 * (1 + abs(trial).max(axis=1))
        z[active[converged]] = trial[converged]
        t[active[converged]] = next_t[converged]
        step[active] = np.minimum(step[active] * np.where(converged, 1.4, 0.5), 0.5)
    lost = (t > 1e-4) & (abs(z).max(axis=1) < _DIVERGED)
    return None if lost.any() else (z.real * typical).T
