"""Finds brief pulses in rates that depend on t, which a solver would otherwise step over.

Sampling alone would miss them too. But a formula can only peak sharply where some part of it turns,
or passes through zero, and those places can be closed in on.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from gridsim.model import Model
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import Expression, Operation, operations_in
from gridsim.scenario.conditions import Conditions, Field, trial_parameters
from gridsim.scenario.settings import Run

# In years. The usual steps cope with anything wider than the first.
WIDEST_PULSE = 1 / 20
NARROWEST_FOLLOWED = 1e-5

_DISTANCES = np.geomspace(1e-6, 1 / 16, 50)  # from a peak, at which its fall is looked for
_SAMPLES_A_YEAR, _MOST_SAMPLES, _MOST_PLACES = 61, 100_000, 200
_TRIAL_ANIMALS = 10.0

Curve = Callable[[np.ndarray], np.ndarray]


def narrowest_pulse(base: Conditions, changes: Sequence[Mapping[str, Field]], run: Run) -> float:
    """Its width at half height, in years, or infinity if there is none."""
    model = base.model
    if not model.depends_on_time:
        return math.inf
    count = min(math.ceil(run.duration * _SAMPLES_A_YEAR), _MOST_SAMPLES)
    times = np.linspace(run.start - 0.01, run.start + run.duration + 0.01, count + 2)
    width = math.inf
    with np.errstate(all="ignore"):
        for values in _trial_values(base, changes):
            parts, wholes = (
                [_curve(each, model, values) for each in trees] for trees in _trees(model)
            )
            places = np.concatenate([_landmarks(each, times) for each in parts])
            width = min(width, *(_width_at(each, places) for each in wholes))
    return max(width, NARROWEST_FOLLOWED) if width < WIDEST_PULSE else math.inf


def _trial_values(
    base: Conditions, changes: Sequence[Mapping[str, Field]]
) -> list[dict[str, float]]:
    # They differ, so that no difference between compartments is 0.
    animals = {name: _TRIAL_ANIMALS + at for at, name in enumerate(base.model.compartments)}
    return [animals | each for each in trial_parameters(base, changes)]


def _trees(model: Model) -> tuple[list[Expression], list[Expression]]:
    """Every part that depends on t; and each rate, with the largest parts that use no animals."""

    def largest_parts(tree: Expression) -> Iterator[Expression]:
        inputs = model.inputs_of(tree)
        if "t" in inputs and inputs.isdisjoint(model.compartments):
            yield tree
        elif "t" in inputs:
            inner = (
                tree.operands if isinstance(tree, Operation) else [model.parsed_terms[str(tree)]]
            )
            for each in inner:
                yield from largest_parts(each)

    rates = [each.rate for each in model.transfers if "t" in model.inputs_of(each.rate)]
    parts: list[Expression] = ["t"]
    for tree in (*rates, *model.parsed_terms.values()):
        for each in operations_in(tree):
            if "t" in model.inputs_of(each):
                parts.append(Operation("-", each.operands) if each.name in ("min", "max") else each)
    wholes = [*rates, *(each for rate in rates for each in largest_parts(rate))]
    return list(dict.fromkeys(parts)), list(dict.fromkeys(wholes))


def _curve(tree: Expression, model: Model, values: Mapping[str, float]) -> Curve:
    return lambda times: evaluator(model, {**values, "t": times})(tree)


def _landmarks(curve: Curve, times: np.ndarray) -> np.ndarray:
    """Where it passes through zero, and where it turns."""
    turns = _zeros(lambda at: curve(at + 1e-6) - curve(at - 1e-6), times)
    return np.concatenate([_zeros(curve, times), turns])


def _zeros(curve: Curve, times: np.ndarray) -> np.ndarray:
    positive = curve(times) > 0
    before = np.flatnonzero(positive[:-1] != positive[1:])
    if not before.size:
        return np.zeros(0)
    before = before[:: math.ceil(before.size / _MOST_PLACES)]
    early, width = times[before], times[1] - times[0]
    for _ in range(9):  # Sixteen parts at once, since a call takes longer than its arithmetic.
        width /= 16
        inside = early[:, None] + width * np.arange(1, 16)
        is_early = (curve(inside) > 0) == positive[before, None]
        early = early + width * is_early.cumprod(axis=1).sum(axis=1)
    return early


def _width_at(curve: Curve, places: np.ndarray) -> float:
    """Of the narrowest peak or trough at any of these places."""
    peak = curve(places)[:, None]
    falls = np.array([peak - curve(places[:, None] + side * _DISTANCES) for side in (-1, 1)])
    width = math.inf
    for sign in (1, -1):
        height = (sign * falls).max(axis=2).min(axis=0)
        is_peak = np.isfinite(height) & (height > 1e-6 * abs(peak[:, 0]) + 1e-12)
        halfway = (sign * falls >= height[:, None] / 2).argmax(axis=2)
        width = min(width, _DISTANCES[halfway].sum(axis=0)[is_peak].min(initial=math.inf))
    return float(width)
