"""Choosing the species that a question is about."""

from gridsim.errors import InputError, suggest
from gridsim.files.arguments import wrong_argument
from gridsim.model import Model


def choose_species(model: Model, name: str | None, usual: str = "red") -> str:
    """`name` if given, else `usual` if the model has it, else the model's first species."""
    if name is None:
        return usual if usual in model.species else next(iter(model.species))
    if not isinstance(name, str):
        raise wrong_argument("species", name, "the name of one species")
    if name not in model.species:
        raise InputError(
            f"'{name}' is not a species of {model.name}. {suggest(name, model.species)}"
        )
    return name
