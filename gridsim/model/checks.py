"""The limits on a model's size, and the rules for its names and parameters."""

import re
from typing import TYPE_CHECKING

from gridsim.errors import InputError, suggest
from gridsim.model.expression import FUNCTIONS, NAME, leaves_of

if TYPE_CHECKING:
    from gridsim.model.declaration import Model

# These keep compiling and differentiating to seconds.
MAX_COMPARTMENTS = 40
MAX_ENTRIES = 200
MAX_WRITTEN_SYMBOLS = 2000
MAX_EXPANDED_SYMBOLS = 10_000
MAX_TERM_CHAIN = 30

_BUILT_IN_NAMES = ("t", "pi", *FUNCTIONS)
_RESULT_NAMES = ("time", "x", "y", "crs", "zone", "replicate", "habitat", "cover", "from")
_RESULT_ENDINGS = ("_total", "_time", "_area", "_fate", "_released", "_removed", "_lost", "_tally")
_SPECIES_ENDINGS = ("_mean", "_local", "_zone")


def check_counts(model: "Model") -> None:
    for species, names in model.species.items():
        if not names:
            raise InputError(f"species.{species}: list at least one compartment.")
    for what, count, limit in (
        ("species", len(model.compartments), MAX_COMPARTMENTS),
        ("parameters", len(model.parameters), MAX_ENTRIES),
        ("terms", len(model.terms), MAX_ENTRIES),
        ("flows", len(model.flows), MAX_ENTRIES),
    ):
        if count > limit:
            raise InputError(f"{what}: {count} entries; the limit is {limit}. Merge some.")
    if not model.species:
        raise InputError('species: declare at least one, such as hare = ["H"].')
    if not model.flows:
        raise InputError('flows: declare at least one, such as x = { to = "H", rate = "0" }.')


def check_names(model: "Model") -> None:
    symbols = [
        *((f"species.{species}", n) for species, names in model.species.items() for n in names),
        *((f"parameters.{name}", name) for name in model.parameters),
        *((f"terms.{name}", name) for name in model.terms),
    ]
    labels = [("species", name) for name in model.species] + [("flows", n) for n in model.flows]
    for place, name in symbols + labels:
        if not re.fullmatch(NAME, name) or name.startswith("_") or len(name) > 60:
            raise InputError(
                f"{place}: {name[:70]!r} cannot be a name. Use up to 60 letters, digits and _, "
                "starting with a letter."
            )
    seen = dict.fromkeys(_BUILT_IN_NAMES, "the expression language")
    for place, name in symbols:
        if name in seen:
            raise InputError(f"{place}: '{name}' is already used by {seen[name]}. Rename it.")
        seen[name] = place
    for name in ("habitat", "cover"):
        if name in model.parameters:
            raise InputError(f"parameters.{name}: this name means the landscape's. Rename it.")
    for name, species in model.species_of.items():
        taken = name in _RESULT_NAMES or name.startswith("input_")
        taken |= name.endswith(_RESULT_ENDINGS) or species.endswith(_SPECIES_ENDINGS)
        if taken or (name in model.species and model.species[name] != [name]):
            raise InputError(
                f"species.{species}: the name of the compartment '{name}', or of its species, "
                "would clash with another in the results. Rename it."
            )


def check_other_names(model: "Model") -> None:
    for species in model.other_names:
        if species not in model.species:
            raise InputError(
                f"other_names.{species}: it is not a species. {suggest(species, model.species)}"
            )


def check_parameters(model: "Model") -> None:
    for name, parameter in model.parameters.items():
        lowest, highest = parameter.limits
        if not lowest <= parameter.default <= highest:
            raise InputError(
                f"parameters.{name}: the default, {parameter.default:g}, is outside "
                f"{lowest:g} to {highest:g}. Change it, or the limits."
            )
        if parameter.capacity is not None and parameter.capacity not in model.species:
            raise InputError(
                f"parameters.{name}.capacity: '{parameter.capacity}' is not a species. "
                + suggest(parameter.capacity, model.species)
            )


def check_requirements(model: "Model") -> None:
    for each in model.comparisons:
        place, species = (
            f"requires.{model.requires.index(each.requirement)}",
            each.requirement.species,
        )
        if animals := sorted(each.inputs.intersection(model.compartments)):
            raise InputError(
                f"{place}.that: it depends on the animals in {animals[0]}, but is checked before "
                "the run. Use only parameters and t."
            )
        if species is not None and species not in model.species:
            raise InputError(
                f"{place}.species: '{species}' is not a species. {suggest(species, model.species)}"
            )


def check_size(model: "Model") -> None:
    sizes: dict[float | str, int] = {}
    chains: dict[float | str, int] = {}
    written = expanded = 0
    entries = [("terms", name, tree) for name, tree in model.parsed_terms.items()]
    entries += [("flows", transfer.flow, transfer.rate) for transfer in model.transfers]
    for table, name, tree in entries:
        leaves = leaves_of(tree)
        size = sum(sizes.get(leaf, 1) for leaf in leaves)
        chain = max(chains.get(leaf, 0) for leaf in leaves)
        written += len(leaves)
        if table == "terms":
            sizes[name], chains[name] = size, chain + 1
        else:
            expanded += size
        if (
            written > MAX_WRITTEN_SYMBOLS
            or max(size, expanded) > MAX_EXPANDED_SYMBOLS
            or chain > MAX_TERM_CHAIN
        ):
            raise InputError(
                f"{table}.{name}: the model is too large. The limits are "
                f"{MAX_WRITTEN_SYMBOLS} names and numbers as written, {MAX_EXPANDED_SYMBOLS} "
                f"with terms written out, and terms {MAX_TERM_CHAIN} deep. Simplify it."
            )
