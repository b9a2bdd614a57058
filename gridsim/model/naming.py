"""A model's names, in words that a reader who has not seen the model can follow."""

import re
import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from gridsim.model.declaration import INFECTED
from gridsim.model.library import builtin_models, load_model
from gridsim.model.model import Model

Role = Literal["resident", "invader"]
_FAMILIAR = tomllib.loads(Path(__file__).with_name("familiar_species.toml").read_text("utf-8"))


def role_of(species: str) -> Role | None:
    return _FAMILIAR.get(species, {}).get("role")


def own_colour(species: str) -> str | None:
    return _FAMILIAR.get(species.lower(), {}).get("colour")


def plain_name(model: Model, name: str) -> str:
    """Of a species, a compartment or a flow: "susceptible grey" for S_G."""
    if name in model.sums or (name in model.makeups and model.makeups[name].state != name):
        return _of_a_class(model, name)
    if name in model.groups:
        return name
    if name not in model.compartments:
        return name.replace("_", " ")
    species = model.species_of[name]
    if len(model.species[species]) == 1:
        return species
    roles = [_role(model, each) for each in model.species[species]]
    role = _role(model, name)
    if role and roles.count(role) == 1:
        return f"{role} {species}"
    return f"{role} {species} ({name})".strip()


def _of_a_class(model: Model, name: str) -> str:
    """ "young susceptible boar", or with the model's own name too if that would not be enough."""
    members = model.members(name)
    first, owners = model.makeups[members[0]], {model.species_of[each] for each in members}
    makeups = [model.makeups[each] for each in members]
    words = [v for kind, v in first.labels.items() if all(e.is_like(first, kind) for e in makeups)]
    if len(owners) > 1:
        return " ".join(words)
    species = owners.pop()
    roles = {model.makeups[each].state: _role(model, each) for each in model.species[species]}
    if len(roles) == 1 or len({each.state for each in makeups}) > 1:
        is_clear = True
    else:
        words.append(role := roles[first.state])
        is_clear = bool(role) and [*roles.values()].count(role) == 1
    is_clear &= name in model.sums or not first.stage
    return " ".join(filter(None, [*words, species, "" if is_clear else f"({name})"]))


def _names(model: Model) -> dict[str, list[str]]:
    """A result from before models had names for prose takes those of the built-in one."""
    return model.names or _built_in_names(model.name, tuple(model.species))


@cache
def _built_in_names(name: str, species: tuple[str, ...]) -> dict[str, list[str]]:
    is_built_in = name in builtin_models() and tuple(load_model(name).species) == species
    return load_model(name).names if is_built_in else {}


def noun(model: Model, name: str, count: float = 2) -> str:
    """For so many of some animals: "infected grey squirrels" for I_G."""
    if name in _names(model) and name != INFECTED:
        return _names(model)[name][0] if count == 1 else _plural(*_names(model)[name])
    words = plain_name(model, name)
    if name not in model.animals_named:
        return words
    owner, *others = {model.species_of[each] for each in model.members(name)}
    if others or not re.search(rf"\b{owner}\b", words):
        return f"{words} animal{'s' * (count != 1)}"
    own = _names(model).get(owner, ["animal" if owner == "population" else owner.replace("_", " ")])
    return re.sub(
        rf"\b{owner}\b", lambda _: own[0] if count == 1 else _plural(*own), words, count=1
    )


def nouns(model: Model, names: Sequence[str]) -> str:
    """ "grey and red squirrels"."""
    *others, last = (noun(model, name) for name in names)
    ending = " " + last.rpartition(" ")[2]
    return " and ".join([*(each.removesuffix(ending) for each in others), last])


def _plural(one: str, several: str = "") -> str:
    if several or re.search(r"([^s]s|deer|fish|sheep|prey|boar|mink|lynx|grouse|[^a-z])$", one):
        return several or one
    if re.search(r"[^aeiou]y$", one):
        return f"{one[:-1]}ies"
    return one + ("es" if re.search(r"(ss|sh|ch|x|z)$", one) else "s")


class Subject(NamedTuple):
    """Of a sentence: some animals, or the infection."""

    words: str
    is_plural: bool

    def verb(self, one: str, several: str) -> str:
        return several if self.is_plural else one

    @property
    def was(self) -> str:
        return self.verb("was", "were")

    @property
    def it(self) -> str:
        return self.verb("it", "they")

    def does(self, phrase: str) -> str:
        """With a phrase in the singular, such as "is lost" or "reaches the wood"."""
        verb, space, rest = phrase.partition(" ")
        plural = {"is": "are", "has": "have"}.get(verb) or re.sub(r"(?<=ch)es$|s$", "", verb)
        return f"{self.words} {self.verb(verb, plural)}{space}{rest}"


def subject_of(model: Model, name: str) -> Subject:
    if name == INFECTED:
        return Subject(_names(model).get(name, ["infection"])[0], is_plural=False)
    return Subject(noun(model, name), is_plural=True)


def as_subject(name: str) -> str:
    """What arrives or dies out."""
    return "infection" if name == INFECTED else name


def called(model: Model) -> str:
    """ "the swine-fever model"."""
    return " ".join(filter(None, ["the", re.sub(r"[-_ ]?model$", "", model.name), "model"]))


def meaning_of(model: Model, parameter: str) -> str:
    """What the model says that it is, or else what it is the rate of, or else its name."""
    if parameter in _names(model):
        return _names(model)[parameter][0]
    about = model.parameters[parameter].about if parameter in model.parameters else ""
    if not about:
        flows = [name for name, each in model.flows.items() if each.per_capita == parameter]
        is_a_symbol = "_" in parameter and len(flows) == 1
        return f"rate of {flows[0].replace('_', ' ')}" if is_a_symbol else parameter
    return about[0].lower() + about[1:] if about[1:2].islower() else about


def units_of(model: Model, parameter: str) -> str:
    units = model.parameters[parameter].units if parameter in model.parameters else ""
    return "a year" if units == "1/year" else units


def _role(model: Model, name: str) -> str:
    if name in model.infected:
        return INFECTED
    if any(each.source == name and each.to in model.infected for each in model.transfers):
        return "susceptible"
    if any(each.to == name and each.source in model.infected for each in model.transfers):
        return "recovered"
    return ""


def parameter_label(model: Model, name: str) -> str:
    units = units_of(model, name).replace("a year", "per year")
    return f"{meaning_of(model, name)} ({units})" if units else meaning_of(model, name)
