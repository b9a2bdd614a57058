"""Flows and yearly steps: what a model file says of them, and what each compartment then gets."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from gridsim.errors import InputError, blame
from gridsim.model.classes import targets_for
from gridsim.model.expression import Expression, Operation
from gridsim.schema import Share, Table

if TYPE_CHECKING:
    from gridsim.model.declaration import Declaration


def _as_formula(given: object) -> object:
    return str(given) if type(given) in (int, float) else given


Formula = Annotated[str, BeforeValidator(_as_formula)]
Source = Annotated[
    str | None,
    Field(
        alias="from",
        description="The compartment that animals leave, or a species or other sum of them. Leave "
        "it out for births.",
    ),
]
Destination = Annotated[
    str | None, Field(description="The compartment that animals enter. Leave it out for deaths.")
]


class Flow(Table):
    """Animals a year that leave one compartment, enter another, or both."""

    source: Source = None
    to: Destination = None
    rate: Formula | None = Field(
        default=None,
        description="A formula for the whole flow, in animals a year. Give this, per_capita or "
        "duration.",
    )
    per_capita: Formula | None = Field(
        default=None,
        description="In place of rate: a formula for the yearly rate for each animal in 'from'.",
    )
    duration: Formula | None = Field(
        default=None,
        description="In place of rate: a formula for the mean years that an animal spends in "
        "'from'.",
    )
    stages: int = Field(
        default=1,
        ge=1,
        le=100,
        description="With duration: the stages that 'from' is divided into. With one, the wait is "
        "exponential. With more it is gamma, with a deviation of duration / sqrt(stages).",
    )
    animals: int = Field(
        default=1,
        ge=1,
        le=1_000_000_000,
        description="How many animals each event moves, such as 4 for a litter. The rate then "
        "counts events. An event takes no more animals than 'from' holds.",
    )
    removal: bool = Field(
        default=False,
        description="True for culling and the like, which a comparison counts as removed. Such a "
        "flow has 'from' and no 'to'.",
    )
    about: str = Field(default="", description="What the flow stands for, as free text.")


class Step(Table):
    """What happens at one instant of every year, such as ageing or a breeding season."""

    at: Share = Field(
        default=0.0,
        description="The part of the calendar year at which it happens. By default, its turn.",
    )
    source: Source = None
    to: Destination = None
    chance: Formula | None = Field(
        default=None, description="With 'from': a formula for each animal's chance of going."
    )
    mean: Formula | None = Field(
        default=None, description="With no 'from': a formula for the mean number that are born."
    )
    removal: bool = Field(default=False, description="True for a hunt or a cull, as for a flow.")
    about: str = Field(default="", description="What the step stands for, as free text.")


class Transfer(NamedTuple):
    """A flow or a step, parsed, for one compartment. One from a whole species gives several."""

    flow: str
    source: str | None
    to: str | None
    rate: Expression  # animals a year; for a step, its chance or its mean
    animals: int = 1  # in each event
    is_removal: bool = False
    is_tallied: bool = True  # False from one stage of a delay to the next

    @property
    def tally(self) -> str | None:
        return self.flow if self.is_tallied else None

    def in_animals(self) -> "Transfer":
        """A step's, with the animals that it moves in place of their chance."""
        return self._replace(rate=_times(self.rate, self.source)) if self.source else self


def _times(*factors: Expression) -> Expression:
    return Operation("*", factors)


def _share_of(rate: Expression, whole: str, part: str) -> Expression:
    """The part of a flow from a sum that one of its compartments gives."""
    if whole == part:
        return rate
    return _with_factor(rate, whole, part) or Operation("/", (_times(rate, part), whole))


def _with_factor(tree: Expression, old: str, new: str) -> Expression | None:
    if not isinstance(tree, Operation) or tree.name not in ("*", "/"):
        return new if tree == old else None
    left, right = tree.operands
    if found := _with_factor(left, old, new):
        return Operation(tree.name, (found, right))
    found = _with_factor(right, old, new) if tree.name == "*" else None
    return found and _times(left, found)


def _routes(
    model: "Declaration", place: str, flow: Flow | Step
) -> list[tuple[str | None, str | None]]:
    """The compartments that it leaves and enters, for each class."""
    if flow.source is None and flow.to is None:
        raise InputError(f"{place}: give 'from', 'to' or both.")
    if flow.source == flow.to:
        raise InputError(f"{place}: 'from' and 'to' are the same. Change or drop one.")
    states = {each.state for each in model.makeups.values()}
    if flow.to is not None and flow.to not in {*model.sums, *states}:
        model.require_compartment(f"{place}.to", flow.to)
    if flow.removal and (flow.source is None or flow.to is not None):
        raise InputError(f"{place}: a removal has 'from' and no 'to'.")
    with blame(f"{place}.from"):
        sources = [None] if flow.source is None else model.members(flow.source)
    if flow.removal and len({model.species_of[str(each)] for each in sources}) > 1:
        raise InputError(f"{place}: a removal is of one species. Give one for each.")
    if flow.to is None:
        return [(source, None) for source in sources]
    routes: list[tuple[str | None, str | None]] = []
    candidates = {name: model.makeups[name] for name in model.members(flow.to)}
    for source in sources:
        targets = targets_for(model.makeups.get(source or ""), candidates, model.classes)
        if len({candidates[name].state for name in targets}) > 1:
            raise InputError(
                f"{place}.to: '{flow.to}' could be {targets[0]} or {targets[-1]}. Name the "
                "state too."
            )
        routes += [(source, target) for target in targets if target != source]
    if not routes:
        raise InputError(f"{place}: all of 'from' are in 'to' already. Change one.")
    return routes


def transfers_of(model: "Declaration", name: str, flow: Flow) -> Iterator[Transfer]:
    place, keys = f"flows.{name}", ("rate", "per_capita", "duration")
    routes = _routes(model, place, flow)
    given = [key for key in keys if getattr(flow, key) is not None]
    if len(given) != 1 or (flow.source is None and given != ["rate"]):
        raise InputError(
            f"{place}: give either 'rate', or 'per_capita' with 'from', or 'duration' with 'from'."
        )
    for source, to in routes:
        rate = model.formula(f"{place}.{given[0]}", getattr(flow, given[0]), source, to)
        if flow.duration is not None:
            if isinstance(rate, float) and rate <= 0:
                raise InputError(f"{place}.duration: it must be above 0 years.")
            rate = Operation("/", (float(flow.stages), rate))
        rate = rate if flow.animals == 1 else _times(float(flow.animals), rate)
        if source and flow.source:
            is_whole = flow.rate is not None
            rate = _share_of(rate, flow.source, source) if is_whole else _times(rate, source)
        stage = model.makeups[source].stage if source and flow.stages > 1 else flow.stages
        if not stage:
            raise InputError(f"{place}.from: only a whole state, such as E, can have stages.")
        if stage == flow.stages:
            yield Transfer(name, source, to, rate, flow.animals, flow.removal)
        else:
            following = f"{str(source).rpartition('_')[0]}_{stage + 1}"
            yield Transfer(name, source, following, rate, is_tallied=False)


def steps_of(model: "Declaration") -> dict[float, list[Transfer]]:
    found: dict[float, list[Transfer]] = {}
    for name, step in model.yearly.items():
        place, key = f"yearly.{name}", "mean" if step.source is None else "chance"
        routes = _routes(model, place, step)
        if (step.chance is None) == (step.mean is None) or getattr(step, key) is None:
            raise InputError(f"{place}: give either 'chance' with 'from', or 'mean' without.")
        for source, to in routes:
            amount = model.formula(f"{place}.{key}", getattr(step, key), source, to)
            transfer = Transfer(name, source, to, amount, is_removal=step.removal)
            found.setdefault(round(step.at % 1, 9), []).append(transfer)
    return dict(sorted(found.items()))
