"""Classes, such as ages and sexes, and the stages of a delay.

They are written out as ordinary compartments and parameters, so the kernels know nothing of them.
From then on they are known by their names: E_young_female_2 is in the state E, has the labels young
and female, and is at the second stage. So a model that has been written out reads as it did before.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

from pydantic import Field

from gridsim.errors import InputError, suggest
from gridsim.schema import Table, TextOrList

Classes = Mapping[str, Sequence[str]]  # each kind of class, such as age, with its labels

_MOST_COMBINATIONS = 1000  # Far past a model's limits, which are checked later.


class Species(Table):
    """A species that has classes."""

    compartments: TextOrList | None = Field(
        default=None,
        description="Its states, such as S, I and R. By default it has one, named as it is.",
    )
    classes: TextOrList = Field(
        description="The kinds of class, from [classes], into which each state is divided."
    )


class Makeup(NamedTuple):
    state: str
    labels: dict[str, str]  # by kind of class, in the order of [classes]
    stage: int  # from 1, or 0 if its state has no stages

    def is_like(self, other: "Makeup", kind: str | None) -> bool:
        """In that kind of class or, for None, in its state."""
        if kind is None:
            return self.state == other.state
        return self.labels.get(kind) == other.labels.get(kind)


def labels_of(kinds: Sequence[str], classes: Classes) -> list[tuple[str, ...]]:
    """Every combination, in the order of [classes]."""
    for kind in kinds:
        if kind not in classes:
            hint = suggest(kind, classes) if classes else f'Add {kind} = ["...", "..."] there.'
            raise ValueError(f"'{kind}' is not in [classes]. {hint}")
    found: list[tuple[str, ...]] = [()]
    for labels in (own for kind, own in classes.items() if kind in kinds):
        found = [(*earlier, label) for earlier, label in product(found, labels)]
        if len(found) > _MOST_COMBINATIONS:
            raise ValueError("it has too many classes. Merge some.")
    return found


def compartments_of(name: str, species: Species, classes: Classes) -> list[str]:
    states = [name] if species.compartments is None else species.compartments
    labels = labels_of(species.classes, classes)
    return ["_".join([state, *own]) for state in states for own in labels]


def parameters_of(name: str, given: object, classes: Classes) -> Iterator[tuple[str, object]]:
    """One that is `by` a kind of class gives one for each label."""
    keys = (
        {str(key).lower(): each for key, each in given.items()}
        if isinstance(given, Mapping)
        else {}
    )
    if "by" not in keys:
        yield name, given
        return
    kinds = keys.pop("by")
    kinds = kinds if isinstance(kinds, list | tuple) else [kinds]
    if keys.get("capacity"):
        raise ValueError("a capacity is of a whole species. Remove by.")
    alike = labels_of([*map(str, kinds)], classes)
    known = {each for labels in alike for each in (*labels, "_".join(labels))}
    for label in _labels_named(keys.get("default")):
        if label not in known:
            raise ValueError(
                f"'{label}' is not one of its classes. {suggest(label, sorted(known))}"
            )
    for labels in alike:
        own = {"default": _value_for(labels, keys["default"])} if "default" in keys else {}
        about = {"about": f"{keys['about']} ({' '.join(labels)})"} if keys.get("about") else {}
        yield "_".join([name, *labels]), keys | own | about


def _value_for(labels: tuple[str, ...], given: object) -> object:
    """From one value for all, or a table by label, whose entries may be tables in turn."""
    if not isinstance(given, Mapping):
        return given
    named = [name for name in labels if name in given]
    if named[1:] and "_".join(labels) not in given:
        raise ValueError(
            f"default has values for both {named[0]} and {named[1]}. Give one inside the other, as "
            f"in {{ {named[0]} = {{ {named[1]} = ... }} }}."
        )
    for name in ("_".join(labels), *named):
        if name in given:
            return _value_for(tuple(each for each in labels if each != name), given[name])
    raise ValueError(f"default has no value for {' '.join(labels)}. Add one.")


def _labels_named(given: object) -> Iterator[str]:
    for name, each in given.items() if isinstance(given, Mapping) else ():
        yield from (str(name), *_labels_named(each))


def makeup_of(name: str, classes: Classes, staged: Collection[str]) -> Makeup:
    """`staged` has the states that may have stages."""
    if numbered := re.fullmatch(r"(.+)_([1-9]\d*)", name):
        found = makeup_of(numbered[1], classes, ())
        if found.state in staged:
            return found._replace(stage=int(numbered[2]))
    labels: dict[str, str] = {}
    while endings := [
        (label, kind)
        for kind, own in classes.items()
        for label in own
        if kind not in labels and name.endswith(f"_{label}")
    ]:
        label, kind = max(endings, key=lambda each: len(each[0]))  # sub_adult is not adult
        labels[kind], name = label, name.removesuffix(f"_{label}")
    return Makeup(name, {kind: labels[kind] for kind in classes if kind in labels}, 0)


def with_stages(names: Sequence[str], classes: Classes, stages: Mapping[str, int]) -> list[str]:
    """Those compartments, with each state in `stages` divided into so many."""
    found = []
    for name in names:
        state, _, stage = makeup_of(name, classes, stages)
        whole, count = name.rpartition("_")[0] if stage else name, stages.get(state, 1)
        if stage and whole in names:  # It only looks like a stage.
            found.append(name)
        elif stage <= 1:
            found += [f"{whole}_{at + 1}" for at in range(count)] if count > 1 else [whole]
    return found


def subsets(labels: Collection[str]) -> Iterator[tuple[str, ...]]:
    """The largest first."""
    for size in range(len(labels), -1, -1):
        yield from combinations(labels, size)


def sums_of(
    species: Mapping[str, Sequence[str]], makeups: Mapping[str, Makeup]
) -> dict[str, list[str]]:
    """Those that classes and stages give, such as I, adult, I_adult and adult_female."""
    parts: dict[tuple[str, ...], list[str]] = {}
    for owner, names in species.items():
        for name in names:
            state, labels, _ = makeups[name]
            for some in subsets(labels.values()):
                keys = [("state", state, *some)]
                keys += [("labels", *some), ("species", owner, *some)] * bool(some)
                for key in keys:
                    parts.setdefault(key, []).append(name)
    known = {name: [name] for name in makeups} | {n: list(own) for n, own in species.items()}
    found = {}
    for (_, *words), members in parts.items():
        name = "_".join(words)
        is_new = name not in known
        if known.setdefault(name, members) != members and members != [name]:
            raise InputError(
                f"classes: '{name}' would stand for both {members[0]} and {known[name][0]}, in "
                "different sums. Rename a class, a compartment or a species."
            )
        if is_new:
            found[name] = members
    return found


def targets_for(
    source: Makeup | None, candidates: Mapping[str, Makeup], classes: Classes
) -> list[str]:
    """Where an animal goes, among those compartments. It keeps all that they let it keep."""
    names = list(candidates)
    for kind in (None, *classes) if source else ():
        assert source
        names = [name for name in names if candidates[name].is_like(source, kind)] or names
    if source and (same := [n for n in names if candidates[n][::2] == source[::2]]):
        return same  # It stays in its state, so its delay goes on.
    first = min(candidates[name].stage for name in names)
    return [name for name in names if candidates[name].stage <= max(first, 1)]
