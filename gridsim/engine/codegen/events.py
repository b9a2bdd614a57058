"""The source of the kernels that advance whole animals."""

from collections.abc import Sequence

from gridsim.engine.codegen import source
from gridsim.engine.codegen.equations import refreshing
from gridsim.engine.codegen.rate_code import RateCode
from gridsim.engine.codegen.source import LaneSource, as_tuple, function, row_of
from gridsim.engine.simd.processor import WIDTH
from gridsim.model import Model
from gridsim.model.flows import Transfer

# Each of a tile's events waits on the one before, so many tiles are in hand to fill the gaps.
_SLOTS = 40 // WIDTH


@source.remembered
def gillespie_source(
    model: Model, tallies: Sequence[str], counted: Sequence[Sequence[str]], terms: int = 0
) -> LaneSource:
    """With the number of `terms` that have a neighbourhood, it is the kernel for contagion."""
    code = RateCode(model)
    propensities = [code.propensity(each) for each in model.transfers]
    after_event = _after_event(model, tallies, code)
    levels = source.levels_of(counted, model)
    coupling = refreshing(model, terms, code) if terms else []
    slot = source.first_rows(
        {
            **dict.fromkeys(("LEFT", "ELAPSED", "STEPS", "HAZARD", "STREAM", "SIZE"), 1),
            "PER_SIZE": 1,
            "WINDOW": int(model.depends_on_time),
            "NOW": len(model.compartments) + len(tallies),
            "PREPARED": len(code.constants),
            "LASTING": 0,
            **dict.fromkeys(("NEXT_HAZARD", "CHOICE", "LOWEST"), 1),
            "RUNNING": len(propensities),
        }
    )
    constants = {
        **source.sizes_of(model, tallies, code),
        **slot,
        **source.blocks_of(WIDTH, _SLOTS),
        "TRANSFERS": len(propensities),
        "LAST_TRANSFER": len(propensities) - 1,
        "TIMED": model.depends_on_time,
        "IN_PLACE": bool(terms),
    }
    functions = source.preparing_lanes(code), source.on_lanes("propensities_of", code, propensities)
    templates = ["slots", "totals", "gillespie", *(["neighbourhoods", "contagion"] * bool(terms))]
    text = source.joined(templates, constants, *functions, after_event, levels, *coupling)
    return LaneSource(text, slot["SLOT"], _SLOTS)


def _after_event(model: Model, tallies: Sequence[str], code: RateCode) -> str:
    """Each variable's gain is that of the first transfer, until that is passed over, and so on."""
    variables = [*model.compartments, *tallies]
    lines = [f"n{at} = {row_of('n')(at)}" for at in range(len(variables))]
    lines += [f"passed{at} = {row_of('passed')(at)}" for at in range(len(model.transfers) - 1)]
    for index, name in enumerate(variables):
        is_tally = index >= len(model.compartments)
        gains = [_gain(model, each, name, is_tally) for each in model.transfers]
        first = gains[0] if gains[0] == "0.0" else f"where(happens, {gains[0]}, 0.0)"
        lines.append(f"gain = {first}")
        for at, (earlier, later) in enumerate(zip(gains, gains[1:], strict=False)):
            if later != earlier:
                lines.append(f"gain = where(passed{at}, {later}, gain)")
        lines.append(f"new{index} = n{index} + gain")
    values = [code.masked(name, f"new{at}") for at, name in enumerate(model.compartments)]
    values += [f"new{at}" for at in range(len(model.compartments), len(variables))]
    lines += code.defining(values, row_of("n"), row_of("c"))
    return function(
        "after_event(happens, passed, n, c)", [*lines, f"return stack({as_tuple(values)})"]
    )


def _gain(model: Model, transfer: Transfer, name: str, is_tally: bool) -> str:
    animals = transfer.animals
    moved = f"{animals}.0"
    if animals > 1 and transfer.source:
        moved = f"minimum({moved}, n{model.compartments.index(transfer.source)})"
    if name == (transfer.tally if is_tally else transfer.to):
        return moved
    return f"-{moved}" if name == transfer.source and not is_tally else "0.0"


@source.remembered
def leaping_source(model: Model, tallies: Sequence[str]) -> str:
    slots = {name: index for index, name in enumerate(model.compartments)}
    tally_slots = {name: len(slots) + index for index, name in enumerate(tallies)}
    nowhere = len(slots) + len(tallies)
    transfers, code = model.transfers, RateCode(model)
    propensities = [code.propensity(each) for each in transfers]
    moved = [float(each.animals) for each in transfers]

    def indices(where: dict[str, int], names: list[str | None]) -> str:
        return f"np.array({[where.get(name or '', nowhere) for name in names]})"

    constants = {
        **source.sizes_of(model, tallies, code),
        "TRANSFERS": len(transfers),
        "SOURCES": indices(slots, [each.source for each in transfers]),
        "TARGETS": indices(slots, [each.to for each in transfers]),
        "TALLIED": indices(tally_slots, [each.tally for each in transfers]),
        "MOVED": f"np.array({moved})",
        "MOST_MOVED": max(moved),
    }
    alive = [code.alive(name) for name in model.compartments] + ["1.0"] * (len(tallies) + 1)
    prepared = f"return {as_tuple(code.constants)}, size, {as_tuple(alive)}"
    defined = code.defining(propensities, "u[{}] * per_size".format, "c[{}]".format)
    return source.joined(
        ["leap", "leaping"],
        constants,
        function("prepare(inputs)", [*code.preparing("inputs[{}]".format), prepared]),
        function(
            "propensities_of(t, u, per_size, c)", [*defined, f"return {as_tuple(propensities)}"]
        ),
    )
