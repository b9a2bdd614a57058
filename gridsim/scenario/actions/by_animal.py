"""Keys that take one value for every animal, or a table by species, class or compartment."""

from collections.abc import Callable, Collection, Mapping
from functools import cache
from types import GenericAlias
from typing import Any, TypeVar

from pydantic import PlainValidator, TypeAdapter

from gridsim.errors import InputError
from gridsim.model import Model

Given = TypeVar("Given")
DEFAULT = "default"
# The names of all such keys, in any table.
BY_ANIMAL = (
    *("fraction", "rate", "diffusivity", "leaving", "attraction"),
    *("kernel", "mean_distance", "max_distance", "jumps", "drift", "permeability"),
)


def for_everyone(value: object) -> object:
    is_table_of_animals = isinstance(value, Mapping) and {"file", "data"}.isdisjoint(value)
    return value if is_table_of_animals else {DEFAULT: value}


def one_or_a_table(kind: Any, own_keys: Collection[str] = ()) -> PlainValidator:
    """One value stays as it is. If that is itself a table, it is known by its `own_keys`."""

    @cache
    def adapter(is_by_animal: bool) -> Callable[[object], object]:
        table: Any = GenericAlias(dict, (str, kind))
        return TypeAdapter(table if is_by_animal else kind).validate_python

    def validate(value: object) -> object:
        is_table = isinstance(value, Mapping) and {*own_keys}.isdisjoint(
            map(str.lower, map(str, value))
        )
        return adapter(is_table)(value)

    return PlainValidator(validate)


def as_table(value: object) -> dict[str, Any]:
    if value is None:
        return {}
    return value if isinstance(value, dict) else {DEFAULT: value}


def anyone(model: Model) -> list[str]:
    return [*model.animals_named, DEFAULT]


def by_compartment(table: Mapping[str, Given], model: Model, key: str) -> list[Given]:
    """The narrowest name that takes in a compartment gives its value."""
    return [table[name] for name in names_chosen(table, model, key)]


def names_chosen(table: Mapping[str, object], model: Model, key: str) -> list[str]:
    members = {name: {*model.members(name)} for name in table if name != DEFAULT}
    chosen = []
    for compartment, species in model.species_of.items():
        names = [name for name, own in members.items() if compartment in own]
        names = [n for n in names if not any(members[other] < members[n] for other in names)]
        names.sort(key=lambda name: (name != compartment, name == species))
        if not names and DEFAULT not in table:
            raise InputError(
                f"{key}: it has no value for {compartment}. Add {compartment}, {species} or "
                "default."
            )
        for other in names[1:]:
            is_same = repr(table[other]) == repr(table[names[0]])
            if members[other] != members[names[0]] and not is_same:
                raise InputError(
                    f"{key}: {names[0]} and {other} both take in {compartment}, with different "
                    f"values. Give {compartment} its own."
                )
        chosen.append(names[0] if names else DEFAULT)
    return chosen
