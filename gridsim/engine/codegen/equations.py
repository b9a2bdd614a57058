"""The source of the kernels that integrate a model's equations."""

import math
from collections.abc import Sequence
from typing import Literal

from gridsim.engine.codegen import source
from gridsim.engine.codegen.rate_code import ZERO, RateCode, degree_of
from gridsim.engine.codegen.source import LaneSource, function, on_lanes
from gridsim.engine.codegen.tableaux import Tableau
from gridsim.engine.kernels.float32 import SMALLEST
from gridsim.engine.kernels.interface import SLOTS
from gridsim.engine.simd.processor import WIDE, WIDTH
from gridsim.model import Model

Variant = Literal["float64", "float32", "single step", "single step in float32"]

_FLOAT64 = ["slots", "adaptive", "step_control", "totals", "ode"]
_TEMPLATES = {
    "float64": _FLOAT64,
    "float32": ["slots", "adaptive", "ode_float32"],
    "single step": [*_FLOAT64, "single_step"],
    "single step in float32": [*_FLOAT64, "single_step"],
}
# Infection falls to 1e-50 between outbreaks and grows back, so only the relative error is
# controlled, down to this floor. Smaller numbers become 0, which also keeps out denormals.
FLOOR = 1e-100
_FLOAT32_FLOOR = 1e-37  # far below any number that float32 is trusted with


@source.remembered
def ode_source(
    model: Model,
    tallies: Sequence[str],
    counted: Sequence[Sequence[str]],
    tableau: Tableau,
    variant: Variant = "float64",
) -> LaneSource:
    code = RateCode(model)
    derivatives = _derivatives(model, tallies, code)
    in_one_step = "single_step" in _TEMPLATES[variant]
    quick_steps = _single_steps(model, tallies, code, tableau) if in_one_step else []
    inflows = [code.inflow(name) for name in model.compartments]
    inflows += [code.refill_time(name) for name in model.compartments]
    variables = len(derivatives)
    slot = source.first_rows(
        {
            **dict.fromkeys(("LEFT", "DT", "OWN", "SIZE"), 1),
            "NOW": variables,
            "PREPARED": len(code.constants),
            "AWAITED": 1,
            "DERIVATIVE": variables,
            "LASTING": variables * len(tableau.stages),  # the stages' derivatives
            "NEW_DERIVATIVE": variables,
            "NEW": variables,
            **dict.fromkeys(("EXCESS", "WHOLE_ERROR"), 1),
        }
    )
    lanes = WIDE if variant == "float32" else WIDTH
    constants: dict[str, object] = {
        **source.sizes_of(model, tallies, code),
        **slot,
        "TWICE_COMPARTMENTS": len(inflows),
        **source.blocks_of(lanes, SLOTS),
        "FLOOR": _FLOAT32_FLOOR if variant == "float32" else FLOOR,
        "HAS_INFECTED": model.follows_infection,
        "INFECTED_ROW": len(model.species) - 1 + model.follows_infection,
        "STABLE_TO": tableau.stable_to,
        "SINGLE_STEP": in_one_step,
        "IN_FLOAT32": variant == "single step in float32",
        "SIZE_ROW": len(model.parameters) + 1,
    }
    if in_one_step:
        constants["CARRIED"] = len(tallies)
    if constants["IN_FLOAT32"]:
        constants["SMALLEST_TO_FEED"] = SMALLEST ** (1 / max(degree_of(model), 1))
    if variant != "float32":
        constants["begin"] = "next_step" if tableau.error else "next_fixed_step"
        constants["conclude"] = "conclude_adaptively" if tableau.error else "conclude_fixed"
    functions = [
        source.preparing_lanes(code),
        on_lanes("rates", code, derivatives),
        on_lanes("switches", code, code.switches),
        on_lanes("inflows", code, inflows),
        source.levels_of(counted, model),
        *_stages(tableau, variables),
    ]
    text = source.joined(_TEMPLATES[variant], constants, *functions, *quick_steps)
    return LaneSource(text, slot["SLOT"], SLOTS, in_float32=variant == "float32")


def coupled_name(part: str, index: int) -> str:
    """Of a part of a neighbourhood's term, in the copy of the model that the kernels run."""
    return f"neighbourhood_{index}_{part}"


@source.remembered
def neighbourhood_source(model: Model, count: int) -> str:
    code = RateCode(model)
    functions = refreshing(model, count, code)
    constants = source.sizes_of(model, [], code)
    return source.joined(
        ["slots", "neighbourhoods"], constants, source.preparing_lanes(code), *functions
    )


def refreshing(model: Model, count: int, code: RateCode) -> list[str]:
    """What the template `neighbourhoods` lacks, for so many terms."""
    derivatives = [code.derivative(name) for name in model.compartments]
    values = [code.of(coupled_name("local", index)) for index in range(count)]
    others = [coupled_name("others", index) for index in range(count)]
    given, new = source.row_of("inputs"), source.row_of("others")
    names = [*model.parameters, "habitat", "size"]
    picked = [given(names.index(name)) for name in others]
    mixed = [new(others.index(n)) if n in others else given(at) for at, n in enumerate(names)]
    return [
        f"TERMS = {count}\n",
        function("others_in(inputs)", [f"return stack({source.as_tuple(picked)})"]),
        function("with_others(inputs, others)", [f"return stack({source.as_tuple(mixed)})"]),
        on_lanes("rates", code, derivatives),
        on_lanes("local_terms", code, values),
    ]


def _derivatives(
    model: Model, tallies: Sequence[str], code: RateCode, empty: Sequence[str] = ()
) -> list[str]:
    found = [code.derivative(name, empty) for name in model.compartments]
    for name in tallies:
        parts = [code.of(each.rate, empty) for each in model.transfers if each.tally == name]
        found.append(" + ".join(parts) or ZERO)
    return found


def _single_steps(
    model: Model, tallies: Sequence[str], code: RateCode, tableau: Tableau
) -> list[str]:
    """One form leaves out the infected, unless they can arise where there are none."""
    infected, whole = model.infected, _one_step("one_step", "rates", tableau)
    if not infected or any(code.derivative(name, infected) != ZERO for name in infected):
        return [whole, "HAS_UNINFECTED_FORM = False\n"]
    row = source.row_of("n")
    kept = [ZERO if name in infected else row(at) for at, name in enumerate(model.compartments)]
    state = source.as_tuple([*kept, "rows(n, COMPARTMENTS, VARIABLES)"])
    parted = f"return stack({state}), {source.sum_of(infected, model, 'n')}"
    return [
        whole,
        "HAS_UNINFECTED_FORM = True\n",
        _one_step("one_uninfected_step", "uninfected_rates", tableau),
        on_lanes("uninfected_rates", code, _derivatives(model, tallies, code, infected)),
        function("without_infected(n)", [parted]),
    ]


def _weighted(weights: Sequence[float]) -> str:
    """A sum over the stages. The first weight is taken out, which saves a product in each row."""
    (first, factor), *rest = [(at, weight) for at, weight in enumerate(weights) if weight]
    terms = [f"k{first}", *(f"{weight / factor!r} * k{at}" for at, weight in rest)]
    return f"{float(factor)!r} * ({' + '.join(terms)})"


def _stages(tableau: Tableau, variables: int) -> list[str]:
    """A short loop over the slots for each stage, so that their latencies overlap.

    Each derivative but the first is kept as its difference from the first. The large weights of a
    high-order method then multiply small numbers, which keeps rounding harmless even in float32.
    """
    stages, loops = [], []
    for number, weights in enumerate(tableau.rows, start=1):
        is_last = number == len(tableau.rows)
        rise = _weighted([math.fsum(weights), *weights[1:]])
        body = ["dt = peek(work, at + DT, 1)"]
        sums = [weights, tableau.error_weights, tableau.rough] if is_last else [weights]
        for stage in range(number):
            if stage == 0 or any(each and each[stage] for each in sums):
                body.append(
                    f"k{stage} = peek(work, at + DERIVATIVE + {stage * variables}, VARIABLES)"
                )
        if is_last:
            body += [f"rise = {rise}", "new = peek(work, at + NOW, VARIABLES) + dt * rise"]
        else:
            body.append(f"new = peek(work, at + NOW, VARIABLES) + dt * {rise}")
        body.append(f"t = clock(work, at, span) + {math.fsum(weights)!r} * dt")
        body.append("derivative = rates(t, new, peek(work, at + PREPARED, CONSTANTS))")
        if is_last:
            body += _judging(tableau)
        else:
            body.append(f"poke(work, at + DERIVATIVE + {number * variables}, derivative - k0)")
        stages.append(function(f"stage{number}(work, at, span, limits)", body))
        call = f"stage{number}(work, slots[index] * SLOT, span, limits)"
        loops += ["for index in range(busy):", f"    {call}"]
    return [*stages, function("take_stages(work, slots, busy, span, limits)", loops, "inlined")]


def _judging(tableau: Tableau) -> list[str]:
    # The error's weights sum to 0, so the first derivative drops out.
    lines = [
        f"k{len(tableau.rows)} = derivative - k0",
        f"error = animals({_weighted([0, *tableau.error_weights[1:]])})",
        "poke(work, at + NEW_DERIVATIVE, derivative)",
        "poke(work, at + NEW, new)",
    ]
    if not tableau.error:
        return [*lines, "poke(work, at + EXCESS, judge_fixed(work, at, new, error, span, limits))"]
    lines.append("error = absolute(error)")
    if tableau.rough:
        lines.append(f"gap = animals(rise - {_weighted([1, *tableau.rough[1:]])})")
        lines.append("error = error + limits.caution * absolute(gap)")
    return [*lines, "poke(work, at + EXCESS, judge_adaptively(work, at, new, error, span, limits))"]


def _one_step(name: str, rates: str, tableau: Tableau) -> str:
    """For a method whose error needs no derivative at the new state."""
    lines = [f"k0 = {rates}(time, now, constants)"]
    for number, weights in enumerate(tableau.stages, start=1):
        # The newest derivative, which all else waits for, goes through only one operation.
        terms = [f"{weight!r} * dt * k{at}" for at, weight in enumerate(weights) if weight]
        time, state = f"time + {math.fsum(weights)!r} * dt", " + ".join(["now", *terms])
        lines.append(f"k{number} = {rates}({time}, {state}, constants)")
    error = f"absolute(animals({_weighted(tableau.error_weights)}))"
    lines.append(f"return dt * {_weighted(tableau.weights)}, {error}")
    return function(f"{name}(time, dt, now, constants)", lines)
