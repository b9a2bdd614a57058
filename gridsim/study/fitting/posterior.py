"""Searches a noisy likelihood, and finds the range of values that the records allow.

It works in `z`, where each value's whole range is a standard normal. SciPy's differential evolution
finds the peak. Rounds of points about it then give each block's log likelihood as a quadratic, and
from those comes a normal distribution. Its width allows for three things: the records' own noise,
blocks that disagree (the sandwich estimate of Huber 1967 and White 1982), and runs that differ by
chance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution
from scipy.special import ndtri
from scipy.stats import qmc

from gridsim.errors import InputError

# For points in z, a row each: the log likelihood of each block, or NaN if the run failed.
Likelihoods = Callable[[np.ndarray], np.ndarray]

_SHARE_SEARCHING, _ROUNDS, _SPARE_ROUNDS = 0.4, 4, 2
_REPEATS = 4  # of a round's points are at its centre
_WIDER = 2.0  # A round's points are spread this much more than the values allowed.
_MOST_NARROWING, _MOST_WIDENING = 4.0, 1.6  # from one round to the next
_LONGEST_STEP = 2.0  # in deviations of a round's points
_EDGE = 0.005  # of a range, where z is too large to be of use


class Normal(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray

    def points(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Evenly spread."""
        shares = qmc.Halton(len(self.mean), seed=random).random(count).clip(1e-4, 1 - 1e-4)
        return self.mean + ndtri(shares) @ _power(self.covariance, 0.5)


class Plan(NamedTuple):
    population: int
    generations: int
    each_round: int

    @property
    def points(self) -> int:
        return self.population * self.generations + _ROUNDS * self.each_round


def plan_for(values: int, points: int) -> Plan:
    """It takes more than `points` if so few could not settle anything."""
    population = max(4 * values, 8)
    generations = max(round(_SHARE_SEARCHING * points / population), 2)
    each_round = round((1 - _SHARE_SEARCHING) * points / _ROUNDS)
    return Plan(population, generations, max(each_round, (values + 1) * (values + 2), 3 * _REPEATS))


def search(likelihoods: Likelihoods, guess: np.ndarray, plan: Plan) -> tuple[Normal, bool]:
    """The values allowed, and whether they had settled."""
    random, points, found = np.random.default_rng(0), list[np.ndarray](), list[np.ndarray]()

    def tried(z: np.ndarray) -> np.ndarray:
        each = likelihoods(z)
        has_run = ~np.isnan(each).any(axis=1)
        points.extend(z[has_run])
        found.extend(each[has_run])
        return each

    design, step = _about_the_peak(tried, guess, plan, random), math.inf
    repeats = []
    for round_ in range(_ROUNDS + _SPARE_ROUNDS):
        if round_ >= _ROUNDS and step < _LONGEST_STEP / 2:
            break
        around = design.points(plan.each_round - _REPEATS, random)
        totals = tried(np.vstack([[design.mean] * _REPEATS, around])).sum(axis=1)
        repeats.append(totals[:_REPEATS])
        allowed, step = _allowed(design, np.array(points), np.array(found), _scatter(repeats))
        design = _next_design(design, allowed)
    return allowed, step < _LONGEST_STEP


def _scatter(repeats: list[np.ndarray]) -> float:
    """The deviation between runs at one point, which owes nothing to a poor fit of the surface."""
    variances = [each.var(ddof=1) for each in repeats if not np.isnan(each).any()]
    return math.sqrt(np.mean(variances)) if variances else math.inf


def _about_the_peak(
    likelihoods: Likelihoods, guess: np.ndarray, plan: Plan, random: np.random.Generator
) -> Normal:
    def cost(shares: np.ndarray) -> np.ndarray:
        return np.nan_to_num(-likelihoods(ndtri(shares.T)).sum(axis=1), nan=1e30)

    first = qmc.LatinHypercube(len(guess), seed=random).random(plan.population)
    first[0] = guess
    try:
        found = differential_evolution(
            cost,
            [(_EDGE, 1 - _EDGE)] * len(guess),
            init=first.clip(_EDGE, 1 - _EDGE),
            maxiter=plan.generations - 1,
            mutation=(0.4, 0.9),
            recombination=0.9,
            tol=0,
            seed=random,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
    except RuntimeError as error:  # SciPy puts words of its own on any ValueError.
        raise (error.__cause__ if isinstance(error.__cause__, InputError) else error) from None
    better_half = ndtri(found.population[found.population_energies.argsort()[: len(first) // 2]])
    spread = np.diag(better_half.var(axis=0).clip(0.05**2, 0.5))
    return Normal(ndtri(found.x), spread)


class _Surface(NamedTuple):
    """In deviations of the design from its centre."""

    gradients: np.ndarray  # by block
    hessians: np.ndarray  # by block, and negated, so as to be positive at a peak
    noise: float  # about the surface
    hessian_error: float  # the error that the noise puts into a curvature


def _surface(points: np.ndarray, found: np.ndarray) -> _Surface:
    values = points.shape[1]
    rows, cols = np.triu_indices(values)
    terms = np.column_stack([np.ones(len(points)), points, points[:, rows] * points[:, cols]])
    # Earlier rounds count too, as far as they lie among this one's points.
    nearness = np.exp(-np.maximum((points**2).sum(axis=1) - 2 * values - 2, 0) / 2)
    weights, totals = nearness, found.sum(axis=1)
    for _ in range(5):  # Huber's weights: a release that fails by chance makes a wild point.
        solver = np.linalg.pinv(terms * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        misses = abs(totals - terms @ (solver @ totals))
        noise = 1.48 * np.quantile(misses, 0.5, weights=nearness, method="inverted_cdf") + 1e-9
        weights = nearness * np.minimum(1, 1.5 * noise / (misses + 1e-12))
    used = nearness.sum()
    noise *= math.sqrt(used / max(used - terms.shape[1], 1))
    fitted = (solver @ found).T
    upper = np.zeros((len(fitted), values, values))
    upper[:, rows, cols] = -fitted[:, 1 + values :]
    hessian_error = 2 * noise * math.sqrt(values / used)
    return _Surface(
        fitted[:, 1 : 1 + values], upper + upper.transpose(0, 2, 1), noise, hessian_error
    )


def _allowed(
    design: Normal, points: np.ndarray, found: np.ndarray, scatter: float
) -> tuple[Normal, float]:
    """And how far that is from the design's centre, in its deviations."""
    root, unroot = _power(design.covariance, 0.5), _power(design.covariance, -0.5)
    surface = _surface((points - design.mean) @ unroot, found)
    eigenvalues, axes = np.linalg.eigh(surface.hessians.sum(axis=0))
    peaked = np.maximum(eigenvalues, 0)
    # Were chance to shift the peak with `inflation` times the records' own variance, the noise's
    # variance would be luck² values / 2 + inflation * the sum of the eigenvalues.
    total, values = peaked.sum(), len(peaked)
    noise = min(surface.noise, _WIDER * scatter)
    inflation = (math.sqrt(total**2 + 2 * values * noise**2) - total) / values

    def precision(eigenvalues: np.ndarray, at: np.ndarray) -> np.ndarray:
        scale = axes * np.sqrt(eigenvalues + 1e-9)
        gradients = surface.gradients - surface.hessians @ at
        scores = np.linalg.solve(scale, (gradients - gradients.mean(axis=0)).T)
        meat, directions = np.linalg.eigh(
            scores @ scores.T * len(gradients) / max(len(gradients) - 1, 1)
        )
        return scale @ (directions / (np.maximum(meat, 1) + inflation)) @ directions.T @ scale.T

    # A step takes the surface to be no flatter than it may be, and a range no sharper.
    step_hessian = abs(eigenvalues) + surface.hessian_error / 2
    range_hessian = peaked**3 / (peaked**2 + surface.hessian_error**2)
    peak = axes @ (surface.gradients.sum(axis=0) @ axes / step_hessian)
    information, prior = precision(step_hessian, _shortened(peak)), design.covariance
    step = np.linalg.solve(information + prior, information @ peak - root @ design.mean)
    covariance = root @ np.linalg.inv(precision(range_hessian, _shortened(step)) + prior) @ root
    return Normal(design.mean + root @ _shortened(step), covariance), float(np.linalg.norm(step))


def _shortened(step: np.ndarray) -> np.ndarray:
    return step / max(np.linalg.norm(step) / _LONGEST_STEP, 1)


def _next_design(design: Normal, allowed: Normal) -> Normal:
    root, unroot = _power(design.covariance, 0.5), _power(design.covariance, -0.5)
    moved = unroot @ (allowed.mean - design.mean)
    wanted = _WIDER**2 * unroot @ allowed.covariance @ unroot + np.outer(moved, moved) / 2
    changes = _within(wanted, _MOST_NARROWING**-2, _MOST_WIDENING**2)
    return Normal(allowed.mean, _within(root @ changes @ root, 1e-10, 1))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(eigenvalues, 1e-14) ** exponent) @ axes.T


def _within(matrix: np.ndarray, least: float, most: float) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return (axes * eigenvalues.clip(least, most)) @ axes.T
