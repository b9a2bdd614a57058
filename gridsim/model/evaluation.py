"""Working out a formula with NumPy, for what happens outside the kernels."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from gridsim.model.expression import ARITHMETIC, SMOOTH_FUNCTIONS, Expression, Operation, fold
from gridsim.model.model import Model

Value = float | np.ndarray


def _with_zeros(operation: np.ufunc) -> Callable[[Value, Value], Value]:
    """As in the kernels, 0 / 0 is 0, and so is 0 times infinity. A gap in a map stays NaN."""

    def apply(a: Value, b: Value) -> Value:
        found = operation(a, b)
        if not np.isnan(found).any():
            return found
        has_zero = ((a == 0) & ~np.isnan(b)) | ((b == 0) & ~np.isnan(a))
        return np.where(has_zero & np.isnan(found), 0.0, found)

    return apply


_ON_ARRAYS = {
    **ARITHMETIC,
    "*": _with_zeros(np.multiply),
    "/": _with_zeros(np.divide),
    **{name: getattr(np, name) for name in ("abs", *SMOOTH_FUNCTIONS)},
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
}


def evaluator(model: Model, values: Mapping[str, Value]) -> Callable[[Expression], np.ndarray]:
    """`values` has every name but the model's terms, each of which is worked out once."""
    # A closure that called itself would be a cycle, and keep whole maps alive after their use.
    return partial(_evaluate, model, dict(values))


def _evaluate(model: Model, known: dict[str, Value], tree: Expression) -> np.ndarray:
    def leaf(name: float | str) -> Value:
        if not isinstance(name, str):
            return np.float64(name)
        if name not in known:
            known[name] = _evaluate(model, known, model.parsed_terms[name])
        return np.asarray(known[name], float)

    with np.errstate(all="ignore"):
        return np.asarray(fold(tree, leaf, _ON_ARRAYS))


def rates_of_change(model: Model, values: Mapping[str, Value]) -> np.ndarray:
    """A row for each compartment."""
    evaluate = evaluator(model, values)
    shape = np.broadcast_shapes(*{np.shape(each) for each in values.values()})
    flows = [np.broadcast_to(evaluate(each.rate), shape) for each in model.transfers]
    signs = [
        [(name == each.to) - (name == each.source) for each in model.transfers]
        for name in model.compartments
    ]
    return np.tensordot(signs, np.nan_to_num(flows), 1)


def jacobian(
    function: Callable[[Mapping[str, Value]], np.ndarray], model: Model, values: Mapping[str, float]
) -> np.ndarray:
    """By forward differences, with a last axis for the compartments."""
    state = np.array([values[name] for name in model.compartments])
    step = 1e-6 * max(state.max(), 1e-3)
    states = state[:, None] + step * np.eye(len(state), len(state) + 1)
    found = function({**values, **dict(zip(model.compartments, states, strict=True))})
    found = np.broadcast_to(found, (*found.shape[:-1], len(state) + 1))
    return np.nan_to_num((found[..., :-1] - found[..., -1:]) / step, posinf=0, neginf=0)


def needs(model: Model, rate: Expression, compartments: list[str]) -> bool:
    """Whether the rate is sure to be 0 when those are empty."""
    if not isinstance(rate, Operation):
        term = model.parsed_terms.get(str(rate))
        return rate in compartments if term is None else needs(model, term, compartments)
    zeros = [needs(model, each, compartments) for each in rate.operands]
    return {"*": any(zeros), "/": zeros[0], "+": all(zeros)}.get(rate.name, False)


def stay_empty(model: Model, compartments: list[str]) -> bool:
    """Whether the flows can put no animal in those compartments while all are empty."""
    rates = [each.rate for each in model.transfers if each.to in compartments]
    return all(needs(model, rate, compartments) for rate in rates)


def needs_a_case(model: Model) -> bool:
    """Whether the flows can bring no infection where there is none."""
    return bool(model.infected) and stay_empty(model, model.infected)
