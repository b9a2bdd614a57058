"""Writes a kernel's source: a template, followed by what one model and method put into it."""

import math
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from gridsim.engine.codegen.rate_code import RateCode
from gridsim.engine.codegen.tableaux import Tableau
from gridsim.model import Model

# A season cannot fall between the stages of a step this long.
LONGEST_TIMED_STEP = 1 / 12
STOCHASTIC_WINDOW = 1 / 128

_LANE_FUNCTIONS = """
from gridsim.engine.simd.functions import cos, exp, log, power, share, sin
from gridsim.engine.simd.lanes import sqrt
"""
_SCALAR_FUNCTIONS = """
import numpy as np
from numpy import cos, exp, log, power, sin, sqrt
absolute, maximum, minimum, spread = abs, max, min, float
where = inlined(lambda condition, yes, no: yes if condition else no)
share = inlined(lambda part, whole: 0.0 if part == 0.0 else part / whole)
"""


@cache
def template(name: str) -> str:
    return (Path(__file__).parents[1] / "kernels" / f"{name}.py").read_text(encoding="utf-8")


Arguments = ParamSpec("Arguments")
Source = TypeVar("Source")


def _remembered(write: Callable[Arguments, Source]) -> Callable[Arguments, Source]:
    """Writing source takes longer than many a run. A model is known by all that it declares."""
    known: dict[str, Source] = {}

    @wraps(write)
    def recall(*given: Arguments.args, **named: Arguments.kwargs) -> Source:
        parts = [*given, *named.values()]
        key = repr([each.model_dump_json() if isinstance(each, Model) else each for each in parts])
        if key not in known:
            known[key] = write(*given, **named)
        return known[key]

    return recall


@_remembered
def ode_source(model: Model, tallies: Sequence[str], tableau: Tableau) -> tuple[str, int]:
    """Also gives the number of rows in a slot."""
    code = RateCode(model)
    derivatives = [code.derivative(name) for name in model.compartments]
    derivatives += [
        " + ".join(code.of(t.rate) for t in model.transfers if t.flow == n) for n in tallies
    ]
    inflows = [code.inflow(name) for name in model.compartments]
    inflows += [code.refill_time(name) for name in model.compartments]
    stages, kind = len(tableau.weights), "adaptively" if tableau.error else "fixed"
    first_row, first = {}, 0
    for name, count in {
        **dict.fromkeys(("LEFT", "DT", "OWN", "SIZE"), 1),
        "NOW": len(derivatives),
        "PREPARED": len(code.constants),
        "DERIVATIVE": len(derivatives),
        "LASTING": len(derivatives) * (stages - 1),
        "NEW_DERIVATIVE": len(derivatives),
        "NEW": len(derivatives),
        **dict.fromkeys(("LEAST", "EXCESS", "WHOLE_ERROR"), 1),
        "SLOT": 0,
    }.items():
        first_row[name], first = first, first + count
    constants = {
        **_sizes(model, tallies),
        **first_row,
        "TWICE_COMPARTMENTS": len(inflows),
        "VARIABLES": len(derivatives),
        "CONSTANTS": len(code.constants),
        "STABLE_TO": tableau.stable_to,
        "LONGEST_STEP": math.log2(LONGEST_TIMED_STEP) if model.depends_on_time else 100.0,
        **{name: f"{name}_{kind}" for name in ("begin", "judge", "conclude")},
    }

    def row(array: str) -> Callable[[int], str]:
        return lambda index: f"rows({array}, {index}, {index + 1})"

    source = _joined(
        template("ode") + template("step_control") + _LANE_FUNCTIONS,
        constants,
        _function(
            "prepare(inputs)",
            [*code.preparing(row("inputs")), f"return stack({_tuple(code.constants)}), size"],
        ),
        *(
            _function(
                f"{name}(t, u, c)",
                [*code.defining(values, row("u"), row("c")), f"return stack({_tuple(values)})"],
            )
            for name, values in (
                ("rates", derivatives),
                ("switches", code.switches),
                ("inflows", inflows),
            )
        ),
        _function("take_stages(work, slots, busy, span)", _stages(tableau, len(derivatives))),
    )
    return source, first_row["SLOT"]


@_remembered
def event_source(model: Model, tallies: Sequence[str]) -> str:
    slots = {name: index for index, name in enumerate(model.compartments)}
    tally_slots = {name: len(slots) + index for index, name in enumerate(tallies)}
    nowhere = len(slots) + len(tallies)
    transfers, code = model.transfers, RateCode(model)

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
    propensities = [f"size * {code.of(each.rate)}" for each in transfers]
    # Nothing can leave an empty compartment, whatever its rate says.
    propensities = [
        f"where(u[{slots[each.source]}] > 0.0, {propensity}, 0.0)" if each.source else propensity
        for each, propensity in zip(transfers, propensities, strict=True)
    ]
    alive = [code.alive(name) for name in model.compartments] + ["1.0"] * (len(tallies) + 1)
    return _joined(
        template("gillespie") + _SCALAR_FUNCTIONS,
        constants,
        _function(
            "prepare(inputs)",
            [
                *code.preparing("inputs[{}]".format),
                f"return {_tuple(code.constants)}, size, {_tuple(alive)}",
            ],
        ),
        _function(
            "rates(t, u, c, size)",
            [
                *code.defining(propensities, "u[{}] * (1.0 / size)".format, "c[{}]".format),
                f"return {_tuple(propensities)}",
            ],
        ),
    )


def _sizes(model: Model, tallies: Sequence[str]) -> dict[str, object]:
    return {
        "COMPARTMENTS": len(model.compartments),
        "TALLIES": len(tallies),
        "INPUTS": len(model.parameters) + 2,
    }


def _blends(variables: int, **sums: Sequence[float]) -> list[str]:
    """Lines that set each name to a weighted sum of derivatives, less `<name>_factor`.

    Taking out the factor saves a product in each row. The sums share each derivative as it is read.
    """
    factors = {name: float(next(filter(None, weights))) for name, weights in sums.items()}
    lines = [f"{name}_factor = {factor!r}" for name, factor in factors.items()]
    for stage, column in enumerate(zip(*sums.values(), strict=True)):
        if any(column):
            lines.append(f"k = peek(work, at + DERIVATIVE + {stage * variables}, VARIABLES)")
        for name, weight in zip(sums, column, strict=True):
            if weight:
                begun = any(sums[name][:stage])
                lines.append(
                    f"{name} = {name} + {weight / factors[name]!r} * k" if begun else f"{name} = k"
                )
    return lines


def _stages(tableau: Tableau, variables: int) -> list[str]:
    """A short loop over the slots for each stage, so that their latencies overlap."""
    *errors, last_error = tableau.error_weights
    lines = []
    for stage, weights in enumerate(tableau.rows, start=1):
        last = stage == len(tableau.rows)
        body = [
            "at = slots[index] * SLOT",
            "dt = peek(work, at + DT, 1)",
            *_blends(variables, rise=weights, **{"error": errors} if last else {}),
            "new = peek(work, at + NOW, VARIABLES) + dt * rise_factor * rise",
            f"t = clock(work, at, span) + {float(sum(weights))!r} * dt",
            "derivative = rates(t, new, peek(work, at + PREPARED, CONSTANTS))",
            f"poke(work, at + DERIVATIVE + {stage * variables}, derivative)",
        ]
        if last:
            body += [
                "poke(work, at + NEW, new)",
                f"error = error + {last_error!r} / error_factor * derivative" if last_error else "",
                "verdict = judge(work, at, new, animals(error), error_factor, span)",
                "poke(work, at + LEAST, verdict)",
            ]
        lines += ["for index in range(busy):", *(f"    {line}" for line in body)]
    return lines


def _tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)},)"


def _function(signature: str, body: list[str]) -> str:
    return f"@inlined\ndef {signature}:\n" + "".join(f"    {line}\n" for line in body)


def _joined(head: str, constants: dict[str, object], *functions: str) -> str:
    settings = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return "\n\n".join([head, settings, *functions])
