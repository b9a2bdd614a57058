"""Writes a kernel's source: a template, followed by what one model and method put into it.

A model's own names never appear in the source. Compartments become u0, u1..., parameters p0, p1...
and terms e0, e1...; the only other things taken from the model are finite numbers.
"""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gridsim.engine.tableaux import Tableau
from gridsim.model import Model
from gridsim.model.expression import Expression, fold

# A season cannot fall between the stages of a step this long.
LONGEST_TIMED_STEP = 1 / 12
STOCHASTIC_WINDOW = 1 / 128

_LANE_FUNCTIONS = """
from gridsim.engine.jit import rearranged
from gridsim.engine.lane_math import cos, exp, log, power, share, sin
from gridsim.engine.lanes import sqrt
"""
_SCALAR_FUNCTIONS = """
import numpy as np
from numpy import cos, exp, log, power, sin, sqrt
from gridsim.engine.jit import rearranged
absolute, maximum, minimum, spread = abs, max, min, float
where = inlined(lambda condition, yes, no: yes if condition else no)
share = inlined(lambda part, whole: 0.0 if part == 0.0 else part / whole)
"""


@cache
def template(name: str) -> str:
    return Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8")


def ode_source(model: Model, tallies: Sequence[str], tableau: Tableau) -> str:
    count = len(model.compartments)
    constants = {
        **_sizes(model, tallies),
        "VARIABLES": count + len(tallies),
        "ORDER": tableau.order,
        "STABLE_TO": tableau.stable_to,
        "LONGEST_STEP": LONGEST_TIMED_STEP if model.depends_on_time else 1e300,
        "integrate": "integrate_adaptively" if tableau.check else "integrate_in_fixed_steps",
    }

    def row(array: str) -> Callable[[int], str]:
        return lambda index: f"rows({array}, {index}, {index + 1})"

    def signed_sum(signs: list[int]) -> str:
        parts = [f"{'+' if sign > 0 else '-'} f{at}" for at, sign in enumerate(signs) if sign]
        return " ".join(["0.0", *parts])

    transfers = model.transfers
    changes = [[(t.to == n) - (t.source == n) for t in transfers] for n in model.compartments]
    changes += [[int(t.flow == name) for t in transfers] for name in tallies]
    settled, parameters, alive = _settle(model, row("inputs"), len(tallies))
    return _joined(
        template("ode_kernel") + _LANE_FUNCTIONS,
        constants,
        _function(
            "inlined",
            "settle(inputs)",
            [*settled, f"return stack({parameters}), where(size > 0.0, size, 1.0), stack({alive})"],
        ),
        _function(
            "rearranged",
            "rates(t, u, p)",
            [
                *_flows(model, row("u"), row("p")),
                f"return stack({_tuple([signed_sum(signs) for signs in changes])})",
            ],
        ),
        _function("inlined", "step(t, dt, pace, u, k0, p)", _stages(tableau)),
    )


def event_source(model: Model, tallies: Sequence[str]) -> str:
    slots = {name: index for index, name in enumerate(model.compartments)}
    tally_slots = {name: len(slots) + index for index, name in enumerate(tallies)}
    nowhere = len(slots) + len(tallies)
    transfers = model.transfers

    def indices(where: dict[str, int], names: list[str | None]) -> str:
        return f"np.array({[where.get(name or '', nowhere) for name in names]})"

    constants = {
        **_sizes(model, tallies),
        "TRANSFERS": len(transfers),
        "SOURCES": indices(slots, [each.source for each in transfers]),
        "TARGETS": indices(slots, [each.to for each in transfers]),
        "TALLIED": indices(tally_slots, [each.flow for each in transfers]),
        "WINDOW": STOCHASTIC_WINDOW if model.depends_on_time else 1e300,
    }
    # Nothing can leave an empty compartment, whatever its rate says.
    speeds = [
        f"size * f{at}"
        if each.source is None
        else f"where(u[{slots[each.source]}] > 0.0, size * f{at}, 0.0)"
        for at, each in enumerate(transfers)
    ]
    settled, parameters, alive = _settle(model, lambda at: f"inputs[{at}]", len(tallies) + 1)
    flows = _flows(model, lambda at: f"u[{at}] * (1.0 / size)", lambda at: f"p[{at}]")
    return _joined(
        template("event_kernel") + _SCALAR_FUNCTIONS,
        constants,
        _function("inlined", "settle(inputs)", [*settled, f"return {parameters}, size, {alive}"]),
        _function("rearranged", "rates(t, u, p, size)", [*flows, f"return {_tuple(speeds)}"]),
    )


def _sizes(model: Model, tallies: Sequence[str]) -> dict[str, object]:
    return {
        "COMPARTMENTS": len(model.compartments),
        "TALLIES": len(tallies),
        "INPUTS": len(model.parameters) + 2,
    }


def _settle(model: Model, read: Callable[[int], str], extra: int) -> tuple[list[str], str, str]:
    """Lines that apply habitat to the capacities and find who can live in the tile.

    A capacity of 0 is replaced by 1 to keep rates finite; its species is held at 0 regardless.
    """
    count = len(model.parameters)
    species = {name: index for index, name in enumerate(model.species)}
    lines = [f"habitat = {read(count)}", f"size = {read(count + 1)}"]
    lines += [f"open{index} = size > 0.0" for index in species.values()]
    for at, parameter in enumerate(model.parameters.values()):
        lines.append(f"p{at} = {read(at)}")
        if parameter.capacity:
            flag = f"open{species[parameter.capacity]}"
            lines.append(f"{flag} = {flag} & (p{at} * habitat > 0.0)")
            lines.append(f"p{at} = where(p{at} * habitat > 0.0, p{at} * habitat, 1.0)")
    alive = [f"where(open{species[model.species_of[n]]}, 1.0, 0.0)" for n in model.compartments]
    return lines, _tuple([*(f"p{at}" for at in range(count)), "1.0"]), _tuple(alive + ["1.0"] * extra)


class _Code(NamedTuple):
    text: str
    varies: bool  # with the state
    number: float | None = None


def _flows(model: Model, state: Callable[[int], str], read: Callable[[int], str]) -> list[str]:
    """Lines that set f0, f1... to the rates of the transfers."""
    known = {"t": _Code("t", False)}
    lines = []
    for at, name in enumerate(model.compartments):
        known[name] = _Code(f"u{at}", True)
        lines.append(f"u{at} = {state(at)}")
    for at, name in enumerate(model.parameters):
        known[name] = _Code(f"p{at}", False)
        lines.append(f"p{at} = {read(at)}")

    def leaf(value: float | str) -> _Code:
        return known[value] if isinstance(value, str) else _Code(f"({value!r})", False, value)

    def assign(target: str, expression: Expression) -> _Code:
        code = fold(expression, leaf, _OPERATIONS)
        lines.append(f"{target} = spread({code.text})")
        return _Code(target, code.varies)

    for at, (name, expression) in enumerate(model.parsed_terms.items()):
        known[name] = assign(f"e{at}", expression)
    for at, transfer in enumerate(model.transfers):
        assign(f"f{at}", transfer.rate)
    return lines


def _pattern(text: str) -> Callable[..., _Code]:
    def apply(*operands: _Code) -> _Code:
        return _Code(text.format(*(o.text for o in operands)), any(o.varies for o in operands))

    return apply


def _divide(part: _Code, whole: _Code) -> _Code:
    return _pattern("share({}, {})" if whole.varies else "({} / {})")(part, whole)


def _raise(base: _Code, exponent: _Code) -> _Code:
    if exponent.number == 0.5:
        return _pattern("sqrt({})")(base)
    if exponent.number in range(1, 9):
        product = " * ".join(["base"] * int(exponent.number or 0))
        return _pattern(f"(lambda base: {product})({{}})")(base)
    return _pattern("power(spread({}), spread({}))")(base, exponent)


_OPERATIONS: dict[str, Callable[..., _Code]] = {
    **{sign: _pattern(f"({{}} {sign} {{}})") for sign in "+-*"},
    **{name: _pattern(f"{name}({{}})") for name in ("exp", "log", "sqrt", "sin", "cos")},
    "/": _divide,
    "**": _raise,
    "negate": _pattern("(-{})"),
    "abs": _pattern("absolute({})"),
    "min": _pattern("minimum({}, {})"),
    "max": _pattern("maximum({}, {})"),
}


def _stages(tableau: Tableau) -> list[str]:
    """One step. Gives the new state, its slope, and the error or, failing that, the first bend."""

    def blend(weights: Sequence[float]) -> str:
        return " + ".join(f"{float(w)!r} * k{at}" for at, w in enumerate(weights) if w)

    rows = [*tableau.stages, tableau.weights]
    lines = []
    for at, weights in enumerate(rows, start=1):
        lines.append(f"new = u + pace * ({blend(weights)})")
        lines.append(f"k{at} = rates(t + {float(sum(weights))!r} * dt, new, p)")
    if tableau.check:
        gaps = [a - b for a, b in zip([*tableau.weights, 0], tableau.check, strict=True)]
        third = f"pace * ({blend(gaps)})"
    else:
        third = f"(k1 - k0) * {1 / rows[0][0]!r}"
    return [*lines, f"return new, k{len(rows)}, {third}"]


def _tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)},)"


def _function(decorator: str, signature: str, body: list[str]) -> str:
    return f"@{decorator}\ndef {signature}:\n" + "".join(f"    {line}\n" for line in body)


def _joined(head: str, constants: dict[str, object], *functions: str) -> str:
    settings = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return "\n\n".join([head, settings, *functions])
