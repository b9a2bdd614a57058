"""What `help` shows is complete, and its examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings
from operator import attrgetter

import pytest

import gridsim
from gridsim.schema import Table


def functions_of(module, prefix=""):
    return [prefix + name for name in module.__all__ if inspect.isfunction(getattr(module, name))]


def subclasses_of(parent):
    for child in parent.__subclasses__():
        yield child
        yield from subclasses_of(child)


def all_tables():
    # These are the packages that the keys of a Scenario or a Model can come from.
    for package in ("gridsim.model", "gridsim.landscape", "gridsim.scenario"):
        folders = importlib.import_module(package).__path__
        for module in pkgutil.walk_packages(folders, f"{package}."):
            importlib.import_module(module.name)
    ours = {each for each in subclasses_of(Table) if each.__module__.startswith("gridsim.")}
    return sorted(ours, key=attrgetter("__name__"))


def section(docstring, title):
    """The text under a NumPy-style heading, or nothing."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(docstring or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")


def names_listed(docstring, title):
    entries = [line for line in section(docstring, title).splitlines() if line[:1].strip()]
    return [name.strip(" *\\") for entry in entries for name in entry.split(":")[0].split(",")]


def arguments_of(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


PUBLIC = [
    *functions_of(gridsim),
    *functions_of(gridsim.plot, "plot."),
    "Scenario",
    "Scenario.with_values",
    "Model",
]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_described_in_order(name):
    public = attrgetter(name)(gridsim)
    listed = names_listed(public.__doc__, "Parameters")
    if inspect.isclass(public):
        # A table takes its keys as **keys, and may list them one by one.
        *named, keys = arguments_of(public.__init__)
        assert listed in ([*named, *public.model_fields], [*named, keys])
    else:
        assert listed == arguments_of(public)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run_in_an_empty_folder(name, tmp_path, monkeypatch):
    docstring = attrgetter(name)(gridsim).__doc__
    assert ">>> " in section(docstring, "Examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    report = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", gridsim.GridsimWarning)
        outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("table", all_tables(), ids=attrgetter("__name__"))
def test_every_key_has_a_description(table):
    table.model_rebuild()
    assert [key for key, field in table.model_fields.items() if not field.description] == []
