"""Model: a declaration whose size, names and parameters have been checked."""

import re
from typing import Self

from pydantic import model_validator

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, suggest
from gridsim.model.declaration import Declaration
from gridsim.model.expression import FUNCTIONS, NAME, leaves_of

# These keep compiling and differentiating to seconds.
MAX_COMPARTMENTS = 64
MAX_ENTRIES = 200
MAX_WRITTEN_SYMBOLS = 2000
MAX_EXPANDED_SYMBOLS = 10_000
MAX_TRANSFERS = 500
MAX_TERM_CHAIN = 30

_BUILT_IN_NAMES = ("t", "pi", *FUNCTIONS)
_RESULT_NAMES = ("time", "x", "y", "crs", "zone", "replicate", "habitat", "cover", "from")
_RESULT_ENDINGS = ("_total", "_time", "_area", "_fate", "_released", "_removed", "_lost", "_tally")
_SPECIES_ENDINGS = ("_mean", "_local", "_zone")


class Model(Displayed, Declaration):
    """Species, their compartments, and the flows between them.

    It takes the keys of a model file, with dicts for tables. It needs `species`, and `flows` or
    `yearly`. Classes and stages are written out, so its own `species` and `parameters` are flat.

    Parameters
    ----------
    name : str, default "model"
        The name shown in summaries.
    about : str, optional
        Free text, shown with the equations.
    reference_area_km2 : float, optional
        The area of full cover that the parameters hold for. Without it they hold for one tile,
        whatever its size.
    infected : list of str, optional
        The infected compartments. Together they count as one more species, "infected".
    when_negative : str, optional
        Advice to show if a compartment or a stochastic rate goes negative.
    classes : dict of str to list of str, optional
        Each kind of class, such as age or sex, and its labels.
    species : dict
        Each species' compartments: a list, or a dict of ``compartments`` and ``classes``.
    names : dict of str to list of str, optional
        What to call a species, a compartment, a parameter or "infected" in sentences: one, and
        several.
    other_names : dict of str to list of str, optional
        What records may call each species: its scientific and common names.
    parameters : dict, optional
        Each parameter's default value, or a dict of ``default`` and any of ``min``, ``max``,
        ``capacity`` (the species whose carrying capacity it is), ``units`` and ``about``. With
        ``by``, a kind of class, there is one for each label, and the default may be a dict.
    terms : dict of str to str, optional
        Named parts of formulas, which flows and other terms may use.
    flows : dict of str to dict
        Each flow's compartments (``from``, ``to`` or both), and a formula for either its ``rate``,
        in animals a year, or its yearly ``per_capita`` rate. ``removal`` is True for culling.
        With ``animals``, the formula counts events that each move so many, such as litters. A
        ``duration`` may stand for the rate, and ``stages`` then makes the wait more regular.
    yearly : dict of str to dict, optional
        Steps that happen ``at`` one part of every year. Each has ``from`` and a ``chance``, or
        else ``to`` and the ``mean`` number born.
    requires : list of dict, optional
        What the parameters must satisfy together. Each has a comparison, ``that``, such as
        "a >= b"; a message, ``otherwise``; and optionally the ``species`` that it concerns.

    Examples
    --------
    >>> import gridsim
    >>> hares = gridsim.Model(
    ...     name="hares",
    ...     species={"hare": ["H"]},
    ...     parameters={"r": 0.8, "K": {"default": 100, "capacity": "hare"}},
    ...     flows={
    ...         "births": {"to": "H", "rate": "r * H"},
    ...         "crowding": {"from": "H", "per_capita": "r * H / K"},
    ...     },
    ... )
    >>> hares
    <Model: hares, with hare (H)>
    >>> scenario = gridsim.Scenario(model=hares, initial={"H": 10})
    >>> [(round(each.state["H"]), each.kind) for each in gridsim.equilibria(scenario)]
    [(0, 'source'), (100, 'sink')]
    """

    def __str__(self) -> str:
        return repr(self)

    def _display(self) -> Display:
        species = [f"{name} ({', '.join(parts)})" for name, parts in self.species.items()]
        rows = [
            [name, f"{each.default:.10g}", each.units, each.about]
            for name, each in self.parameters.items()
        ]
        header = ["parameter", "default", "units", "meaning"] if rows else []
        return Display(f"{self.name}, with {', '.join(species)}", header, rows)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_classes(self)
        self._write_out_stages()
        _check_counts(self)
        _check_names(self)
        for kind in self.classes.keys() - {k for e in self.makeups.values() for k in e.labels}:
            raise InputError(
                f"classes.{kind}: no species has it. Write one as "
                f'{{ compartments = ["S", "I"], classes = ["{kind}"] }}, or remove it.'
            )
        _check_other_names(self)
        _check_parameters(self)
        for name in self.infected:
            self.require_compartment("infected", name)
        _check_size(self)
        _check_requirements(self)
        return self


def _check_classes(model: Model) -> None:
    seen = set()
    for kind, labels in model.classes.items():
        for label in labels:
            _require_name(f"classes.{kind}", label)
            if label in seen or f"_{label}" in (*_SPECIES_ENDINGS, *_RESULT_ENDINGS):
                raise InputError(f"classes.{kind}: the name '{label}' is taken. Rename it.")
            seen.add(label)


def _require_name(place: str, name: str) -> None:
    if not re.fullmatch(NAME, name) or name.startswith("_") or len(name) > 60:
        raise InputError(
            f"{place}: {name[:70]!r} cannot be a name. Use up to 60 letters, digits and _, "
            "starting with a letter."
        )


def _check_counts(model: Model) -> None:
    for species, names in model.species.items():
        if not names:
            raise InputError(f"species.{species}: list at least one compartment.")
    for what, count, limit in (
        ("species", len(model.compartments), MAX_COMPARTMENTS),
        ("parameters", len(model.parameters), MAX_ENTRIES),
        ("terms", len(model.terms), MAX_ENTRIES),
        ("flows", len(model.all_flows), MAX_ENTRIES),
    ):
        if count > limit:
            raise InputError(f"{what}: {count} entries; the limit is {limit}. Merge some.")
    if not model.species:
        raise InputError('species: declare at least one, such as hare = ["H"].')
    for name in model.flows.keys() & model.yearly.keys():
        raise InputError(f"yearly.{name}: a flow has that name too. Rename one.")
    if not model.all_flows:
        raise InputError('flows: declare at least one, such as x = { to = "H", rate = "0" }.')


def _check_names(model: Model) -> None:
    symbols = [
        *((f"species.{species}", n) for species, names in model.species.items() for n in names),
        *(("classes", name) for name in model.sums),
        *((f"parameters.{name}", name) for name in model.parameters),
        *((f"terms.{name}", name) for name in model.terms),
    ]
    labels = [("species", name) for name in model.species] + [("flows", n) for n in model.flows]
    for place, name in symbols + labels + [("yearly", name) for name in model.yearly]:
        _require_name(place, name)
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


def _check_other_names(model: Model) -> None:
    known = [*model.animals_named, *model.parameters, *model.all_flows]
    for name in model.names:
        if name not in known:
            raise InputError(f"names.{name}: the model has no such thing. {suggest(name, known)}")
    for species in model.other_names:
        if species not in model.species:
            raise InputError(
                f"other_names.{species}: it is not a species. {suggest(species, model.species)}"
            )


def _check_parameters(model: Model) -> None:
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


def _check_requirements(model: Model) -> None:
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


def _check_size(model: Model) -> None:
    sizes: dict[float | str, int] = {}
    chains: dict[float | str, int] = {}
    written = expanded = 0
    entries = [("terms", name, tree) for name, tree in model.parsed_terms.items()]
    if len(model.all_transfers) > MAX_TRANSFERS:
        raise InputError(
            f"flows: written out for each compartment, there are {len(model.all_transfers):,}, and "
            f"the limit is {MAX_TRANSFERS}. Merge some, or use fewer classes or stages."
        )
    entries += [("flows", transfer.flow, transfer.rate) for transfer in model.all_transfers]
    for table, name, tree in entries:
        leaves = leaves_of(tree)
        if table == "terms" and name not in model.terms:
            continue  # A sum of compartments is worked out once, and is cheap.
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
