"""Whatever a release made public is still there, and means the same.

Each `released_interface_<version>.txt` lists a release's facts, a line each, as `subject: fact`.
New facts are welcome; old ones must stay true. Never edit or regenerate such a file. To pin a new
release, run this module as a script with that release installed:

    python tests/test_released_interface.py
"""

import contextlib
import dataclasses
import inspect
import io
import re
import typing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

import gridsim
from gridsim.cli import main

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("released_interface_*.txt"))
# The one kind of fact that breaks users when it appears, and not when it goes.
REQUIRES = ": requires "


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.partition(".")[0] == "gridsim"


def shown(value):
    return repr(value.as_posix() if isinstance(value, Path) else value)


def types_in(annotation):
    yield annotation
    for each in typing.get_args(annotation):
        yield from types_in(each)


def arguments(subject, function):
    given = inspect.signature(function).parameters.values()
    for at, each in enumerate(each for each in given if each.name != "self"):
        if each.kind == each.VAR_POSITIONAL:
            yield f"{subject}: takes any number of arguments from position {at}"
        elif each.kind == each.VAR_KEYWORD:
            yield f"{subject}: takes any keywords"
        else:
            if each.kind != each.KEYWORD_ONLY:
                yield f"{subject}: takes {each.name} at position {at}"
            if each.kind != each.POSITIONAL_ONLY:
                yield f"{subject}: takes {each.name} by name"
            if each.default is each.empty:
                yield f"{subject}{REQUIRES}{each.name}"
            else:
                yield f"{subject}: {each.name} defaults to {shown(each.default)}"


def fields_of(kind):
    if issubclass(kind, BaseModel):
        return list(kind.model_fields)
    if dataclasses.is_dataclass(kind):
        return [each.name for each in dataclasses.fields(kind)]
    return getattr(kind, "_fields", ())


def members(subject, kind):
    """A field may become a property, so the two are one fact."""
    declared = {name for base in filter(is_ours, kind.__mro__) for name in vars(base)}
    for name in {*fields_of(kind), *declared} - {*dir(BaseModel)}:
        if not name.startswith("_"):
            yield f"{subject}: has {name}"
            if inspect.isroutine(member := getattr(kind, name, None)) and callable(member):
                yield from arguments(f"{subject}.{name}", member)
    for name in ("__len__", "__getitem__"):
        if hasattr(kind, name):
            yield f"{subject}: has {name}"
    if issubclass(kind, tuple):
        yield f"{subject}: unpacks as {', '.join(kind._fields)}"


def returned(subject, annotation):
    """Returned types have private names, so each goes by the way that a caller reaches it."""
    for kind in filter(is_ours, types_in(annotation)):
        if kind in (gridsim.Scenario, gridsim.Model):
            yield f"{subject}: is a {kind.__name__}"
            continue
        yield from members(subject, kind)
        hints = typing.get_type_hints(kind)
        for name in fields_of(kind):
            if not name.startswith("_"):
                yield from returned(f"{subject}.{name}", hints[name])


def python():
    for module in (gridsim, gridsim.plot):
        for name in module.__all__:
            subject, value = f"{module.__name__}.{name}", getattr(module, name)
            yield f"{module.__name__}: has {name}"
            if inspect.isclass(value) and issubclass(value, BaseException):
                for base in value.__mro__[1:]:
                    if not is_ours(base) or base.__name__ in gridsim.__all__:
                        yield f"{subject}: is caught as {base.__name__}"
            elif inspect.isclass(value):
                yield from arguments(subject, value.__init__)
                yield from members(subject, value)
            elif callable(value):
                yield from arguments(subject, value)
                yield from returned(f"{subject}()", inspect.signature(value).return_annotation)


def table(subject, kind):
    for name, field in kind.model_fields.items():
        key = field.alias or name
        yield f"{subject}: takes {key}"
        if field.is_required():
            yield f"{subject}{REQUIRES}{key}"
        elif isinstance(default := field.get_default(), str | int | float):
            yield f"{subject}: {key} defaults to {shown(default)}"
        for inner in types_in(field.annotation):
            if typing.get_origin(inner) is typing.Literal:
                yield from (f"{subject}: {key} may be {each}" for each in typing.get_args(inner))
            elif is_ours(inner) and issubclass(inner, BaseModel) and inner is not gridsim.Model:
                yield from table(f"{subject}.{key}", inner)


def keys():
    yield from table("scenario", gridsim.Scenario)
    yield from table("model", gridsim.Model)


def help_of(*command):
    """The entries under each heading."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit):
        main([*command, "--help"])
    sections = {}
    for part in printed.getvalue().split("\n\n"):
        heading, *entries = re.split(r"\n  (?=\S)", part)
        sections[heading] = entries
    return sections


def default_or_demand(subject, name, entry):
    text = " ".join(entry.split())
    if default := re.search(r"\[default: ([^];]*)", text):
        yield f"{subject}: {name} defaults to {default[1]}"
    if text.endswith("required]"):
        yield f"{subject}{REQUIRES}{name}"


def options(subject, entries):
    for entry in entries:
        spelling = re.split(r"\s{2,}", entry)[0].replace(",", " ").replace(" / ", " ").split()
        flags = [word for word in spelling if word.startswith("-")]
        name = max(flags, key=len)
        for flag in flags:
            yield f"{subject}: takes {flag} {'alone' if flags == spelling else 'with a value'}"
            if not flag.startswith("--"):
                yield f"{subject}: {flag} is short for {name}"
        yield from default_or_demand(subject, name, entry)


def commands():
    top = help_of()
    yield from options("command", top["Options:"])
    groups = [entries for heading, entries in top.items() if re.fullmatch("[A-Z][a-z ]+:", heading)]
    for name in (entry.split()[0] for each in groups for entry in each if entry[0] != "-"):
        subject, sections = f"command {name}", help_of(name)
        yield f"command: has {name}"
        yield from options(subject, sections["Options:"])
        for at, entry in enumerate(sections.get("Arguments:", ())):
            word = entry.split()[0]
            argument = re.search(r"\w+", word)[0].upper()
            yield f"{subject}: takes {argument} at position {at}"
            if "..." in word:
                yield f"{subject}: takes any number of {argument}"
            yield from default_or_demand(subject, argument, entry)


def bundled():
    yield from (f"bundled scenarios: has {name}" for name in gridsim.bundled_scenarios())
    for name in gridsim.builtin_models():
        subject, model = f"built-in {name}", gridsim.load_model(name)
        yield f"{subject}: reference_area_km2 is {model.reference_area_km2}"
        # The first species, and a species' first compartment, are what is meant by default.
        for at, (species, compartments) in enumerate(model.species.items()):
            yield f"{subject}: species {at} is {species}"
            for place, compartment in enumerate(compartments):
                yield f"{subject}: compartment {place} of {species} is {compartment}"
        yield from (f"{subject}: {each} is infected" for each in model.infected)
        for key, parameter in model.parameters.items():
            yield f"{subject}: {key} defaults to {parameter.default!r}"
            if parameter.capacity:
                yield f"{subject}: {key} is the capacity of {parameter.capacity}"
        for key, flow in model.flows.items():
            yield f"{subject}: {key} flows from {flow.source} to {flow.to}"
            if flow.removal:
                yield f"{subject}: {key} is a removal"


def dataset(subject, result):
    yield from (f"{subject}: has the attribute {name}" for name in result.attrs)
    for name, variable in result.variables.items():
        role = "coordinate" if name in result.coords else "variable"
        yield f"{subject}: has the {role} {name}({', '.join(variable.dims)})"
        about = variable.attrs
        yield from (f"{subject}: {name} has the attribute {key}" for key in about)
        if "units" in about:
            yield f"{subject}: {name} is in {about['units']}"
        if "flag_values" in about:
            for code, meaning in enumerate(about["flag_meanings"].split()):
                yield f"{subject}: {name} {about['flag_values'][code]} means {meaning}"


def results():
    scenario = gridsim.Scenario(
        model="logistic",
        parameters={"K": np.array([[50.0, 60, 70], [80, 90, 100]])},
        landscape={"shape": [2, 3], "resolution": 1000, "crs": "EPSG:27700"},
        dispersal={"fraction": 0.2},
        initial={"N": 10},
        zones={"west": [0, 0, 1000, 2000]},
        run={"duration": 2, "seed": 1, "tally": ["births", "deaths"]},
    )
    vary = {"r": [0.3, 0.6], "initial.N": [5, 9]}
    yield from dataset("run", gridsim.run(scenario))
    yield from dataset("stochastic run", gridsim.run(scenario, set={"run.stochastic": True}))
    yield from dataset("sweep", gridsim.sweep(scenario, vary))
    yield from dataset("sweep with maps", gridsim.sweep(scenario, vary, maps=True))
    yield from dataset("ensemble", gridsim.sweep(scenario, replicates=2))
    yield from dataset("sweep of ensembles", gridsim.sweep(scenario, vary, replicates=2))


PARTS = {part.__name__: part for part in (python, keys, commands, bundled, results)}


@cache
def facts(part):
    return frozenset(PARTS[part]())


def read(release):
    parts = (each.splitlines() for each in release.read_text(encoding="utf-8").split("\n\n"))
    return {heading.strip("[]"): frozenset(lines) for heading, *lines in parts}


def broken(released, now):
    subjects = {fact.partition(": ")[0] for fact in released}
    gone = [fact for fact in released - now if REQUIRES not in fact]
    demanded = [fact for fact in now - released if fact.partition(REQUIRES)[0] in subjects]
    return sorted([f"no longer true: {f}" for f in gone] + [f"new demand: {f}" for f in demanded])


@pytest.mark.parametrize(
    ("release", "part"),
    [
        pytest.param(release, part, id=f"{release.stem.rpartition('_')[2]}-{part}")
        for release in RELEASES
        for part in read(release)
    ],
)
def test_a_release_still_holds(release, part):
    faults = broken(read(release)[part], facts(part))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("version", ["1.0.0", "1.1.0"])
def test_each_release_is_pinned(version):
    assert set(read(HERE / f"released_interface_{version}.txt")) == set(PARTS)


@pytest.mark.parametrize(
    ("later", "holds"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_only_changes_that_break_a_caller_count(later, holds):
    released = set(arguments("f", lambda a, b=1, *, c=2: None))
    assert bool(broken(released, set(arguments("f", later)))) != holds


if __name__ == "__main__":
    text = "\n".join(f"[{part}]\n" + "\n".join(sorted(facts(part))) + "\n" for part in PARTS)
    path = HERE / f"released_interface_{gridsim.__version__}.txt"
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.write(text)
    print(f"Wrote {path}")
