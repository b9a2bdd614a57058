"""What a model file may say, and what follows from it."""

import graphlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator

from gridsim.errors import InputError, blame, suggest
from gridsim.model import classes as by_class
from gridsim.model.classes import Makeup, Species
from gridsim.model.expression import Expression, joined, names_in, parse, renamed
from gridsim.model.flows import Flow, Formula, Step, Transfer, steps_of, transfers_of
from gridsim.schema import Document, Number, Positive, Table, TextOrList, explain

INFECTED = "infected"


def _as_parameter_table(given: object) -> object:
    return given if isinstance(given, Mapping | Table) else {"default": given}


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
    classes: dict[str, Annotated[list[str], Field(min_length=1)]] = Field(
        default={},
        description='Each kind of class and its labels, as in age = ["young", "adult"].',
    )
    species: dict[str, list[str]] = Field(
        description='Each species and its compartments, as in hare = ["H"]; or a table of its '
        "compartments and classes."
    )
    names: dict[str, Annotated[TextOrList, Field(min_length=1, max_length=2)]] = Field(
        default={},
        description='What to call a species, a compartment, a parameter or "infected" in '
        'sentences: one, and several, as in hare = ["mountain hare", "mountain hares"].',
    )
    other_names: dict[str, TextOrList] = Field(
        default={},
        description='What records may call each species, as in hare = ["Lepus timidus", '
        '"Mountain Hare"].',
    )
    parameters: dict[str, Annotated[Parameter, BeforeValidator(_as_parameter_table)]] = Field(
        default={},
        description="The constants that formulas use, by name: each a number, or a table with a "
        "default. With `by`, there is one for each class.",
    )
    terms: dict[str, Formula] = Field(
        default={}, description="Named parts of formulas, which flows and other terms may use."
    )
    flows: dict[str, Flow] = Field(
        default={}, description="The births, deaths and moves between compartments, by name."
    )
    yearly: dict[str, Step] = Field(
        default={}, description="Those that happen at one instant of every year, by name."
    )
    requires: list[Requirement] = Field(
        default=[],
        description="What the parameters must satisfy together. A scenario that does not is "
        "refused.",
    )

    @field_validator("species", mode="before")
    @classmethod
    def _write_out_species(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, Mapping) or "classes" not in info.data:
            return given if "classes" in info.data else {}  # Their own fault is told first.
        found = dict(given)
        for name, each in given.items():
            if isinstance(each, Mapping):
                with _under(name):
                    species = Species.model_validate(each)
                    found[name] = by_class.compartments_of(name, species, info.data["classes"])
        return found

    @field_validator("parameters", mode="before")
    @classmethod
    def _write_out_parameters(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, Mapping) or "classes" not in info.data:
            return given if "classes" in info.data else {}
        found = {}
        for name, each in given.items():
            with _under(name):
                for own, table in by_class.parameters_of(name, each, info.data["classes"]):
                    if own in found:
                        raise ValueError(f"{own} is declared twice. Keep one.")
                    found[own] = table
        return found

    def _write_out_stages(self) -> None:
        """This comes before anything is worked out from the species."""
        for species, names in self.species.items():
            self.species[species] = by_class.with_stages(names, self.classes, self._stages)
        if self.classes or self._stages:
            named = [self._unstaged(name) for name in self.infected]
            self.infected[:] = dict.fromkeys(n for e in named for n in self.sums.get(e, [e]))

    def _unstaged(self, name: str) -> str:
        """An infected compartment's name, which may be from when it had other stages."""
        known = self.makeups.get(name) or by_class.makeup_of(name, self.classes, self._stages)
        return name.rpartition("_")[0] if known.stage else name

    @cached_property
    def _stages(self) -> dict[str, int]:
        """Of each state that a flow with a duration leaves."""
        found: dict[str, int] = {}
        for name, flow in self.flows.items():
            if flow.stages > 1 and (flow.duration is None or flow.animals > 1):
                raise InputError(
                    f"flows.{name}.stages: it needs a duration, and one animal at a time."
                )
            if flow.duration is not None and flow.source is not None:
                if flow.source in found and max(flow.stages, found[flow.source]) > 1:
                    raise InputError(
                        f"flows.{name}: {flow.source} has another flow with a duration, so it "
                        "cannot have stages. Let one end in a brief state, which both leave."
                    )
                found[flow.source] = flow.stages
        return found

    @cached_property
    def makeups(self) -> dict[str, Makeup]:
        staged = [state for state, count in self._stages.items() if count > 1]
        return {name: by_class.makeup_of(name, self.classes, staged) for name in self.compartments}

    @cached_property
    def sums(self) -> dict[str, list[str]]:
        """Those that its classes and stages give, each with its compartments."""
        is_plain = not self.classes and max(self._stages.values(), default=1) == 1
        return {} if is_plain else by_class.sums_of(self.species, self.makeups)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(name for names in self.species.values() for name in names)

    @cached_property
    def species_of(self) -> dict[str, str]:
        return {name: species for species, names in self.species.items() for name in names}

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """What has totals and times: the species, any infected, and each state and label."""
        infected = [name for name in self.compartments if name in self.infected]
        found = self.species | ({INFECTED: infected} if self.follows_infection else {})
        names = [each.state for each in self.makeups.values()]
        names += [label for labels in self.classes.values() for label in labels]
        return found | {n: self.sums[n] for n in names if n in self.sums and n not in found}

    @cached_property
    def follows_infection(self) -> bool:
        """Whether the infected are a group. It is not so if their name means something else."""
        own = [INFECTED] if INFECTED in self.compartments else self.sums.get(INFECTED)
        is_taken = INFECTED in self.species or (own is not None and {*own} != {*self.infected})
        return bool(self.infected) and not is_taken

    @cached_property
    def animals_named(self) -> dict[str, list[str]]:
        """Every name that stands for some animals, with their compartments."""
        return {name: [name] for name in self.compartments} | self.groups | self.sums

    @cached_property
    def all_flows(self) -> dict[str, Flow | Step]:
        return {**self.flows, **self.yearly}

    @cached_property
    def paces_of_removal(self) -> dict[str, str]:
        """For each flow or step that is a removal, its formula for each animal, if it has one."""
        paces = {name: each.per_capita for name, each in self.flows.items() if each.removal}
        paces |= {name: each.chance for name, each in self.yearly.items() if each.removal}
        return {name: (each or "").strip() for name, each in paces.items()}

    @cached_property
    def defaults(self) -> dict[str, float]:
        return {name: parameter.default for name, parameter in self.parameters.items()}

    @cached_property
    def parsed_terms(self) -> dict[str, Expression]:
        """The sums of compartments and the terms, each after those that it uses."""
        taken = {*self.compartments, *self.parameters, *self.terms, "t"}
        parsed = {n: joined("+", own) for n, own in self.animals_named.items() if n not in taken}
        parsed |= {name: self.formula(f"terms.{name}", text) for name, text in self.terms.items()}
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
        """Of the flows. The kernels need at least one, so it may be a rate of 0."""
        found = [
            each for name, flow in self.flows.items() for each in transfers_of(self, name, flow)
        ]
        return tuple(found or [Transfer("", None, self.compartments[0], 0.0)])

    @cached_property
    def steps(self) -> dict[float, list[Transfer]]:
        """By the part of the year at which they happen, in order."""
        return steps_of(self)

    @cached_property
    def all_transfers(self) -> tuple[Transfer, ...]:
        """With those of the steps, whose rates are then the animals that they move in a year."""
        return *self.transfers, *(e.in_animals() for own in self.steps.values() for e in own)

    @cached_property
    def comparisons(self) -> tuple[Comparison, ...]:
        return tuple(
            comparison
            for at, each in enumerate(self.requires)
            for comparison in self._compare(f"requires.{at}", each)
        )

    @cached_property
    def implied_comparisons(self) -> tuple[Comparison, ...]:
        """Of chances, means and durations that the parameters alone decide."""
        found: dict[str, Comparison] = {}

        def require(that: str, otherwise: str, lesser: Expression, greater: Expression) -> None:
            inputs = self.inputs_of(lesser) | self.inputs_of(greater)
            if inputs <= self.parameters.keys():
                requirement = Requirement(that=that, otherwise=otherwise)
                found.setdefault(
                    repr((lesser, greater)), Comparison(requirement, lesser, greater, False, inputs)
                )

        for each in self.transfers:
            if each.flow and (text := self.flows[each.flow].duration):
                years = self.formula("", text, each.source, each.to)
                require(
                    f"the duration of flows.{each.flow} to be above 0", "Raise it.", 1e-9, years
                )
        for transfers in self.steps.values():
            for each in transfers:
                what = f"the {'chance' if each.source else 'mean'} of yearly.{each.flow}"
                require(f"{what} to be 0 or more", "Check its formula.", 0.0, each.rate)
            for source in dict.fromkeys(each.source for each in transfers if each.source):
                own = [each for each in transfers if each.source == source]
                names = " and ".join(dict.fromkeys(each.flow for each in own))
                require(
                    f"the yearly chances of leaving {source} ({names}) to add up to 1 at most",
                    "An animal takes only one of the steps that fall at one instant. Lower a "
                    "chance, or give one step a later 'at'.",
                    joined("+", [each.rate for each in own]),
                    1.0,
                )
        return tuple(found.values())

    @cached_property
    def depends_on_time(self) -> bool:
        return any("t" in self.inputs_of(transfer.rate) for transfer in self.transfers)

    def inputs_of(self, expression: Expression) -> set[str]:
        """The compartments, parameters and `t` that an expression uses, through any terms."""
        return self._names_reached(expression) - set(self.parsed_terms)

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
        """The compartments meant by the name of one, or of a species or other sum."""
        if name in self.animals_named:
            return self.animals_named[name]
        hint = suggest(name, self.animals_named)
        raise InputError(f"'{name}' is not a compartment or species of {self.name}. {hint}")

    def species_among(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.species_of[e] for n in names for e in self.members(n)))

    def _compare(self, place: str, requirement: Requirement) -> list[Comparison]:
        parts = re.split(r"([<>]=?)", requirement.that)
        if len(parts) == 1:
            raise InputError(f'{place}.that: compare by <, <=, > or >=, as in "a >= b".')
        sides = [self.formula(f"{place}.that", text) for text in parts[::2]]
        found = []
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
            lesser, greater = (left, right) if "<" in sign else (right, left)
            inputs = self.inputs_of(left) | self.inputs_of(right)
            found.append(Comparison(requirement, lesser, greater, "=" not in sign, inputs))
        return found

    def require_compartment(self, place: str, name: str) -> None:
        if name not in self.compartments:
            raise InputError(
                f"{place}: the compartment '{name}' is in no species. Add it under [species]. "
                + suggest(name, self.compartments)
            )

    def formula(self, place: str, text: str, *route: str | None) -> Expression:
        """A parameter that is by class takes that of the first on the `route` to have one."""
        known = [*self.animals_named, *self.parameters, *self.terms, "t"]
        own = {k: v for name in route[::-1] if name for k, v in self.makeups[name].labels.items()}
        labels = [own[kind] for kind in self.classes if kind in own]

        def meant_by(name: str) -> str:
            for each in (name, *("_".join([name, *some]) for some in by_class.subsets(labels))):
                if each in known and (each == name or each not in self.animals_named):
                    return each
            makeups = {n: by_class.makeup_of(n, self.classes, ()) for n in self.parameters}
            if family := [n for n, each in makeups.items() if each.state == name]:
                raise InputError(
                    f"{name} differs by {' and '.join(makeups[family[0]].labels)}, and this "
                    f"formula is of no one class. Name one, such as {family[0]}."
                )
            raise InputError(
                f"unknown name '{name[:70]}': not a compartment, parameter or term. "
                + suggest(name, known)
            )

        with blame(place):
            tree = parse(text)
            return renamed(tree, {name: meant_by(name) for name in names_in(tree)})


@contextmanager
def _under(name: object) -> Iterator[None]:
    """A fault in one entry of a table, as pydantic would have reported it."""
    try:
        yield
    except ValueError as error:
        text = explain(error) if isinstance(error, ValidationError) else error
        raise ValueError(f"{name}: {text}") from None


def usual_compartment(model: Declaration, name: str) -> str:
    """Where animals go that are known only by species: its first that has never been infected."""

    def has_recovered(compartment: str) -> bool:
        sources = {each.source for each in model.transfers if each.to == compartment}
        can_catch_it = any(
            each.source == compartment and each.to in model.infected for each in model.transfers
        )
        return bool(sources) and sources <= {*model.infected} and not can_catch_it

    return min(model.members(name), key=lambda each: (each in model.infected, has_recovered(each)))
