"""A model's names, in words that a reader who has not seen the model can follow."""

import tomllib
from pathlib import Path
from typing import Literal

from gridsim.model.declaration import INFECTED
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


def as_subject(name: str) -> str:
    """What arrives or dies out."""
    return "infection" if name == INFECTED else name


def meaning_of(model: Model, parameter: str) -> str:
    """What the model says that it is, or else its name."""
    about = model.parameters[parameter].about if parameter in model.parameters else ""
    if not about:
        return parameter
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
