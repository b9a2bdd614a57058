"""What a model file may say, and what follows from it."""

import graphlib
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from gridsim.errors import InputError, blame, suggest
from gridsim.model.expression import Expression, Operation, names_in, parse
from gridsim.schema import Document, Number, Positive, Table

INFECTED = "infected"


def _as_formula(given: object) -> object:
    return str(given) if type(given) in (int, float) else given


def _as_names(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _as_parameter_table(given: object) -> object:
    return given if isinstance(given, Mapping | Table) else {"default": given}


Formula = Annotated[str, BeforeValidator(_as_formula)]


class Parameter(Table):
    """A constant of the model. A scenario may replace it with another number or a map."""

    default: Number = Field(
        description="The value used unless a scenario gives another, for one reference area."
    )
    min: Number | None = Field(
        default=None,
        description="The lowest value allowed. By default there is no limit, but a capacity is at "
        "least 0.",
    )
    max: Number | None = Field(
        default=None, description="The highest value allowed. By default there is no limit."
    )
    capacity: str | None = Field(
        default=None,
        description="The species whose carrying capacity this is, in animals. Habitat multiplies "
        "it, and 0 closes a tile to that species.",
    )
    units: str = Field(default="", description="The units, as text to show. Nothing is converted.")
    about: str = Field(default="", description="What the parameter means, as text to show.")

    @property
    def limits(self) -> tuple[float, float]:
        lowest = 0.0 if self.capacity else -float("inf")
        if self.min is not None:
            lowest = max(self.min, lowest)
        highest = float("inf") if self.max is None else self.max
        return lowest, highest


class Flow(Table):
    """Animals a year that leave one compartment, enter another, or both."""

    source: str | None = Field(
        default=None,
        alias="from",
        description="The compartment that animals leave or, with per_capita, a whole species. "
        "Leave it out for births.",
    )
    to: str | None = Field(
        default=None, description="The compartment that animals enter. Leave it out for deaths."
    )
    rate: Formula | None = Field(
        default=None,
        description="A formula for the whole flow, in animals a year. Give this or per_capita.",
    )
    per_capita: Formula | None = Field(
        default=None,
        description="In place of rate: a formula for the yearly rate for each animal in 'from'.",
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


class Requirement(Table):
    """What the parameters must satisfy together, wherever and whenever they are in force."""

    that: str = Field(
        description='A comparison of formulas by <, <=, > or >=, such as "a >= b". They may use '
        "parameters, t, and terms of those."
    )
    otherwise: str = Field(
        min_length=1, description="What to tell the user if it fails: why, and what to do instead."
    )
    species: str | None = Field(
        default=None,
        description="The species that it concerns. It is then waived in tiles that are closed to "
        "that species, and in runs without it.",
    )


class Comparison(NamedTuple):
    """A requirement, parsed. One such as "0 < a < b" gives several."""

    requirement: Requirement
    lesser: Expression
    greater: Expression
    is_strict: bool
    inputs: set[str]


class Transfer(NamedTuple):
    """A flow, parsed, for one compartment. A flow from a whole species gives several."""

    flow: str
    source: str | None
    to: str | None
    rate: Expression  # animals a year


def _in_animals(events: Expression, flow: Flow) -> Expression:
    return events if flow.animals == 1 else Operation("*", (float(flow.animals), events))


class Declaration(Document):
    """A model's keys, parsed but not yet checked as a whole."""

    name: str = Field(
        default="model",
        description="The name shown in summaries. In a model file it defaults to the name of the "
        "file.",
    )
    about: str = Field(default="", description="Free text, shown with the equations.")
    reference_area_km2: Positive | None = Field(
        default=None,
        description="The area of full cover, in km², that the parameters hold for. Without it "
        "they hold for one tile, whatever its size.",
    )
    infected: list[str] = Field(
        default=[], description='The infected compartments, for R0 and the outcomes of "infected".'
    )
    when_negative: str = Field(
        default="",
        description="Advice to show if a compartment or a stochastic rate goes negative.",
    )
    species: dict[str, list[str]] = Field(
        description='Each species and its compartments, as in hare = ["H"].'
    )
    other_names: dict[str, Annotated[list[str], BeforeValidator(_as_names)]] = Field(
        default={},
        description='What records may call each species, as in hare = ["Lepus timidus", '
        '"Mountain Hare"].',
    )
    parameters: dict[str, Annotated[Parameter, BeforeValidator(_as_parameter_table)]] = Field(
        default={},
        description="The constants that formulas use, by name: each a number, or a table with a "
        "default.",
    )
    terms: dict[str, Formula] = Field(
        default={}, description="Named parts of formulas, which flows and other terms may use."
    )
    flows: dict[str, Flow] = Field(
        description="The births, deaths and moves between compartments, by name."
    )
    requires: list[Requirement] = Field(
        default=[],
        description="What the parameters must satisfy together. A scenario that does not is "
        "refused.",
    )

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(name for names in self.species.values() for name in names)

    @cached_property
    def species_of(self) -> dict[str, str]:
        return {name: species for species, names in self.species.items() for name in names}

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """What has totals and times: each species and then, unless its name is taken, infected."""
        is_taken = INFECTED in self.species or (
            INFECTED in self.compartments and self.infected != [INFECTED]
        )
        infected = [name for name in self.compartments if name in self.infected]
        return self.species | ({INFECTED: infected} if infected and not is_taken else {})

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    @cached_property
    def parsed_terms(self) -> dict[str, Expression]:
        """The terms, each after those that it uses."""
        parsed = {name: self._parse(f"terms.{name}", text) for name, text in self.terms.items()}
        uses = {name: [n for n in names_in(tree) if n in parsed] for name, tree in parsed.items()}
        try:
            return {name: parsed[name] for name in graphlib.TopologicalSorter(uses).static_order()}
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"terms.{cycle[0]}: the terms form a cycle, {' -> '.join(cycle)}. "
                "Write one of them without the others."
            ) from None

    @cached_property
    def transfers(self) -> tuple[Transfer, ...]:
        return tuple(
            transfer for name, flow in self.flows.items() for transfer in self._expand(name, flow)
        )

    @cached_property
    def comparisons(self) -> tuple[Comparison, ...]:
        return tuple(
            comparison
            for at, each in enumerate(self.requires)
            for comparison in self._compare(f"requires.{at}", each)
        )

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in self.inputs_of(transfer.rate) for transfer in self.transfers)

    def inputs_of(self, expression: Expression) -> set[str]:
        """The compartments, parameters and `t` that an expression uses, through any terms."""
        return self._names_reached(expression) - set(self.terms)

    def terms_in(self, expression: Expression) -> set[str]:
        """The terms that an expression uses, directly or through others."""
        return self._names_reached(expression) & set(self.terms)

    def _names_reached(self, expression: Expression) -> set[str]:
        found = set(names_in(expression))
        for name, tree in reversed(self.parsed_terms.items()):
            if name in found:
                found.update(names_in(tree))
        return found

    def capacities(self, species: str) -> list[str]:
        return [name for name, each in self.parameters.items() if each.capacity == species]

    def members(self, name: str) -> list[str]:
        """The compartments meant by the name of a compartment, of a species, or "infected"."""
        if name in self.compartments:
            return [name]
        if name in self.groups:
            return self.groups[name]
        hint = suggest(name, dict.fromkeys([*self.compartments, *self.groups]))
        raise InputError(f"'{name}' is not a compartment or species of {self.name}. {hint}")

    def _expand(self, name: str, flow: Flow) -> list[Transfer]:
        place = f"flows.{name}"
        if flow.source is None and flow.to is None:
            raise InputError(f"{place}: give 'from', 'to' or both.")
        if flow.source == flow.to:
            raise InputError(f"{place}: 'from' and 'to' are the same. Change or drop one.")
        if flow.to is not None:
            self._require_compartment(f"{place}.to", flow.to)
        if flow.removal and (flow.source is None or flow.to is not None):
            raise InputError(f"{place}: a removal has 'from' and no 'to'.")
        if flow.rate is not None and flow.per_capita is None:
            if flow.source is not None:
                self._require_compartment(f"{place}.from", flow.source)
            rate = _in_animals(self._parse(f"{place}.rate", flow.rate), flow)
            return [Transfer(name, flow.source, flow.to, rate)]
        if flow.rate is not None or flow.per_capita is None or flow.source is None:
            raise InputError(f"{place}: give either 'rate', or 'per_capita' with 'from'.")
        each = _in_animals(self._parse(f"{place}.per_capita", flow.per_capita), flow)
        with blame(f"{place}.from"):
            sources = [source for source in self.members(flow.source) if source != flow.to]
        return [Transfer(name, src, flow.to, Operation("*", (each, src))) for src in sources]

    def _compare(self, place: str, requirement: Requirement) -> list[Comparison]:
        parts = re.split(r"([<>]=?)", requirement.that)
        if len(parts) == 1:
            raise InputError(f'{place}.that: compare by <, <=, > or >=, as in "a >= b".')
        sides = [self._parse(f"{place}.that", text) for text in parts[::2]]
        found = []
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
            lesser, greater = (left, right) if "<" in sign else (right, left)
            inputs = self.inputs_of(left) | self.inputs_of(right)
            found.append(Comparison(requirement, lesser, greater, "=" not in sign, inputs))
        return found

    def _require_compartment(self, place: str, name: str) -> None:
        if name not in self.compartments:
            raise InputError(
                f"{place}: the compartment '{name}' is in no species. Add it under [species]. "
                + suggest(name, self.compartments)
            )

    def _parse(self, place: str, text: str) -> Expression:
        known = [*self.compartments, *self.parameters, *self.terms, "t"]
        with blame(place):
            tree = parse(text)
            for name in names_in(tree):
                if name not in known:
                    raise InputError(
                        f"unknown name '{name[:70]}': not a compartment, parameter or term. "
                        + suggest(name, known)
                    )
        return tree


def usual_compartment(model: Declaration, name: str) -> str:
    """Where animals go that are known only by species: its first that has never been infected."""

    def has_recovered(compartment: str) -> bool:
        sources = {each.source for each in model.transfers if each.to == compartment}
        can_catch_it = any(
            each.source == compartment and each.to in model.infected for each in model.transfers
        )
        return bool(sources) and sources <= {*model.infected} and not can_catch_it

    return min(model.members(name), key=lambda each: (each in model.infected, has_recovered(each)))
