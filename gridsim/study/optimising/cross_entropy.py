"""Finding a good plan for one budget.

Effort often pays only once it closes a corridor or a ring, so no climb from one start is safe, and
with whole animals there is no slope to climb. The cross-entropy method (Rubinstein 1999) copes
with both: it tries many divisions of the budget, and moves towards the better ones. Without noise,
SLSQP then finishes.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.optimize import minimize

from gridsim.study.optimising.problem import Problem

# With too few tries in a round, a unit that is needed can be dropped by bad luck.
_FEWEST_ROUNDS, _MOST_ROUNDS, _TRIES_A_ROUND = 8, 16, 64
_ALIKE = 8  # So many plans meet the same luck, and are judged against each other.
_ELITE, _INERTIA, _EXPLORING = 0.25, 0.25, 0.02
_FEWEST_UNITS, _NARROWING = 4.0, 10.0  # that a first try spends on, and how that grows
_POT_SPREAD = 0.15
_RACE = 0.15  # of the runs, to choose among the last plans
_CUTS = 0.1, 0.4  # of the effort at which money is typically spent
_NUDGE, _MOST_CLIMBING_STEPS = 1e-3, 40


def best_plan(
    problem: Problem, budget: float, runs: int, earlier: Sequence[np.ndarray]
) -> np.ndarray:
    """`earlier` are the plans found for smaller budgets."""
    nothing, even, *zone_alone = problem.plain_plans(budget).values()
    if not even.any():
        return nothing
    known = [
        nothing,
        *earlier,
        *(problem.scaled(n, budget) for n in earlier[-1:]),
        *zone_alone,
        even,
    ]
    if problem.is_random:
        means = _cross_entropy(problem, budget, even, int(runs * (1 - _RACE)))
        steady = np.mean(means[-3:], axis=0)
        trimmed = [_trimmed(problem, each, cut) for each in (steady, means[-1]) for cut in _CUTS]
        found = [problem.scaled(trimmed[0], budget, upwards=False)]
        found += [problem.scaled(each, budget) for each in trimmed]
    else:
        means = _cross_entropy(problem, budget, even, runs // 3)
        found = [_climbed(problem, budget, each, runs // 3) for each in (means[-1], even)]
    # The first of equals wins, so the cheap plans come first.
    plans = list({each.tobytes(): each for each in (*known, *found)}.values())
    replicates = problem.fresh_replicates(max(int(runs * _RACE / len(plans)), 2))
    return plans[int(problem.scores(plans, replicates).merit.mean(axis=1).argmax())]


def _cross_entropy(
    problem: Problem, budget: float, even: np.ndarray, runs: int
) -> list[np.ndarray]:
    """The mean plan after each round. A try shares a pot of money among the units."""
    random, prices = np.random.default_rng(problem.setup.run.seed or 0), problem.prices
    rounds = min(max(runs // _TRIES_A_ROUND, _FEWEST_ROUNDS), _MOST_ROUNDS)
    size = _ALIKE * max(round(runs / rounds / _ALIKE), 2)
    weights = np.log((_ELITE * size + 0.5) / np.arange(1, int(_ELITE * size) + 1))
    weights /= weights.sum()
    most = min(budget - problem.least_cost if problem.are_priced else np.inf, prices.sum())
    # Where only runs can tell the cost, an even plan shows what the pot can be.
    shares, pot = _first_shares(problem), float(even @ prices)
    breadth = max(_FEWEST_UNITS, 2 * pot / prices.mean())
    means = []
    for concentration in breadth * np.geomspace(1, _NARROWING, rounds):
        explored = (1 - _EXPLORING) * shares + _EXPLORING / len(prices)
        pots = pot * random.lognormal(0, _POT_SPREAD, size)
        tries = random.dirichlet(concentration * explored, size)
        plans = np.array(
            [_spent(*each, prices) for each in zip(tries, np.minimum(pots, most), strict=True)]
        )
        elite = _ranked(problem, plans, budget)[: len(weights)]
        spending = plans[elite] * prices
        chosen = weights @ (spending / spending.sum(axis=1, keepdims=True))
        shares = _INERTIA * shares + (1 - _INERTIA) * chosen
        pot = min(float(weights @ pots[elite]), most * (1 + 2 * _POT_SPREAD))
        means.append(_spent(shares, min(pot, most), prices))
    return means


def _first_shares(problem: Problem) -> np.ndarray:
    """Some alike for every unit, as a small one may be a bottleneck; some by area; and some by
    nearness to the zone."""
    ways = [np.ones(len(problem.prices)), problem.prices]
    if problem.aim.zone is not None:
        distance = distance_transform_edt(~problem.setup.zones[problem.aim.zone])
        tiles = problem.units.sums(np.ones(distance.shape))
        nearness = problem.units.sums(np.exp(-5 * distance / max(distance.max(), 1))) / tiles
        ways.append(problem.as_plan(nearness) * problem.prices)
    return np.mean([each / each.sum() for each in ways], axis=0)


def _spent(shares: np.ndarray, pot: float, prices: np.ndarray) -> np.ndarray:
    """The plan that divides a pot so. What a unit cannot take goes to the others."""
    pattern = (shares + 1e-9) / prices
    strengths = np.append(0, np.sort(1 / pattern))  # at which each unit is full
    costs = np.minimum(np.outer(strengths, pattern), 1) @ prices
    return np.minimum(np.interp(pot, costs, strengths) * pattern, 1)


def _ranked(problem: Problem, plans: np.ndarray, budget: float) -> np.ndarray:
    """The best first. Those over the budget come last."""
    replicates = problem.fresh_replicates(len(plans) // _ALIKE)
    scores = problem.scores(
        list(plans), np.repeat(replicates, len(plans) // len(replicates))[:, None]
    )
    merit = scores.merit.reshape(len(replicates), -1)
    advantage = (merit - merit.mean(axis=1, keepdims=True)).ravel()
    excess = np.maximum(scores.cost.ravel() - budget * (1 + 1e-6), 0)
    return np.lexsort([-advantage, excess])


def _trimmed(problem: Problem, plan: np.ndarray, cut: float) -> np.ndarray:
    """Exploring leaves a little effort everywhere, which no one would act on."""
    spending = plan * problem.prices
    typical = np.average(plan, weights=spending)
    return np.where(plan < cut * typical, 0, plan)


def _climbed(problem: Problem, budget: float, start: np.ndarray, runs: int) -> np.ndarray:
    """SLSQP, on each unit's share of the spending. Slopes are found in one batch of runs."""
    pot, only = float(start @ problem.prices), problem.fresh_replicates(1)
    full = problem.prices / pot  # the share at which a unit has its greatest effort

    def outcomes(shares: np.ndarray) -> np.ndarray:
        value, _, cost = problem.scores(list((shares / full).clip(0, 1)), only)
        if not problem.aim.is_time:  # Numbers of animals span many powers of ten.
            value = np.log(value + (1e-30 if problem.sign > 0 else 1e-2))
        spare = (budget - cost) / (budget - problem.least_cost)
        return np.hstack([-problem.sign * value, spare])

    @cache
    def at(*shares: float) -> np.ndarray:
        return outcomes(np.array([shares]))[0]

    @cache
    def slopes(*shares: float) -> np.ndarray:
        nudges = _NUDGE * np.minimum(full, 1)
        nudges[shares + nudges > full] *= -1
        return ((outcomes(shares + np.diag(nudges)) - at(*shares)) / nudges[:, None]).T

    first = start * full
    scale = abs(slopes(*first)[0] @ first) or 1.0  # about what the whole budget gains
    found = minimize(
        lambda shares: (at(*shares)[0] - at(*first)[0]) / scale,
        first,
        jac=lambda shares: slopes(*shares)[0] / scale,
        method="SLSQP",
        bounds=[(0, each) for each in full],
        constraints={"type": "ineq", "fun": lambda s: at(*s)[1], "jac": lambda s: slopes(*s)[1]},
        options={"ftol": 1e-4, "maxiter": min(max(runs // len(full), 3), _MOST_CLIMBING_STEPS)},
    )
    plan = np.where(found.x > 1e-6 * np.minimum(full, 1), found.x / full, 0).clip(0, 1)
    return problem.scaled(plan, budget, upwards=False)
