"""Parts of a model that can have no effect, which `check` tells of."""

from collections.abc import Iterator

from gridsim.errors import Notice, notice
from gridsim.model.expression import parse
from gridsim.scenario.initial import parts_of
from gridsim.scenario.setup import Setup
from gridsim.wording import listed

_MOST_NAMED = 6


def loose_ends(setup: Setup) -> Iterator[Notice]:
    if names := _unreachable(setup):
        yield notice(
            "unreachable-compartment",
            f"nothing can reach {_some(names)}: no flow leads there from a compartment that has "
            "animals, and none start or are released there. Add a flow, or remove it.",
            "model",
        )
    if names := _unused(setup):
        yield notice(
            "unused-parameter",
            f"nothing uses {_some(names)}, so changing it changes no rate. Use it in a formula, or "
            "remove it.",
            "model.parameters",
        )


def _some(names: list[str]) -> str:
    more = [f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return listed(names[:_MOST_NAMED] + more)


def _unreachable(setup: Setup) -> list[str]:
    """By the routes alone. A species that has births is there in case it is wanted."""
    model = setup.model
    reached = {None, *filter(setup.is_stocked, model.compartments)}
    routes = [each for each in model.all_transfers if each.flow]
    while more := {each.to for each in routes if each.source in reached} - reached:
        reached |= more
    return [name for name in model.compartments if name not in reached]


def _unused(setup: Setup) -> list[str]:
    model, rules = setup.model, setup.movement.rules if setup.movement else {}
    starts = [part.value for each in setup.initial.values() for part in parts_of(each)]
    texts = [
        e for e in (*starts, *(e for own in rules.values() for e in own)) if isinstance(e, str)
    ]
    trees = [*map(parse, texts), *(each.rate for each in model.all_transfers)]
    used = set[str]().union(
        *map(model.inputs_of, trees), setup.prices.efforts if setup.prices else ()
    )
    return [name for name in model.parameters if name not in used]
