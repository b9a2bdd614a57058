"""Finding a model by name or by file."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from gridsim.arguments import as_path, as_text
from gridsim.errors import InputError, blame, suggest
from gridsim.files.output import PathLike
from gridsim.files.text import read_toml
from gridsim.model.declaration import Comparison
from gridsim.model.model import Model
from gridsim.schema import Keys, as_keys

_BUILTIN = Path(__file__).with_name("builtin")

ModelSource = Model | PathLike | Mapping[str, object]


@cache
def builtin_models() -> tuple[str, ...]:
    """The names of the models that come with gridsim.

    Returns
    -------
    tuple of str
        In alphabetical order. Each can be a scenario's ``model``, or be given to `load_model` or
        `describe_model`.

    Examples
    --------
    >>> import gridsim
    >>> "squirrelpox" in gridsim.builtin_models()
    True
    """
    return tuple(sorted(path.stem for path in _BUILTIN.glob("*.toml")))


def load_model(source: ModelSource, folder: PathLike = Path()) -> Model:
    """A built-in model by name, or a model from a file.

    Parameters
    ----------
    source : str, path, dict or Model
        One of `builtin_models`, in any letter case; a model file, which is read afresh each time;
        or a dict of such a file's keys. A Model is returned as it is.
    folder : str or path, optional
        Where a relative path starts from. By default, the working folder.

    Returns
    -------
    Model
        The model, checked and ready to use in a `Scenario`.

    Examples
    --------
    >>> import gridsim
    >>> model = gridsim.load_model("squirrelpox")
    >>> model.species["red"]
    ['S_R', 'I_R']
    >>> model.parameters["K_R"].default
    60.0
    """
    return as_model("source", source, folder)


def as_model(argument: str, source: ModelSource, folder: PathLike = Path()) -> Model:
    """As `load_model`, naming the caller's own `argument` if it is of the wrong type."""
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        return _from_keys(source)
    name = as_text(argument, source, "a built-in model's name, a model file, or a dict of its keys")
    if name.lower() in builtin_models():
        return _from_keys(as_keys(_builtin_keys(_BUILTIN / f"{name.lower()}.toml")))
    path = as_path("folder", folder, "the name of a folder") / name
    if not path.suffix and len(name) < 200 and not path.is_file():
        raise InputError(
            f"'{name}' is neither a built-in model nor a file. {suggest(name, builtin_models())}"
        )
    return _read(path)


def requirements_of(model: Model) -> list[Comparison]:
    """Its own or, if it declares none, those on the terms that it has copied from squirrelpox.

    Such copies are in users' files, and in results from before models had requirements.
    """
    if model.requires or not model.terms:
        return [*model.comparisons, *model.implied_comparisons]
    original = _squirrelpox()
    return list(model.implied_comparisons) + [
        each
        for each in original.comparisons
        if each.requirement.species in model.species
        and each.inputs <= model.parameters.keys()
        and any(
            model.parsed_terms.get(name) == tree and each.inputs <= original.inputs_of(tree)
            for name, tree in original.parsed_terms.items()
            if name in original.terms
        )
    ]


@cache
def _squirrelpox() -> Model:
    return load_model("squirrelpox")


@cache
def _builtin_keys(path: Path) -> Keys:
    return {"name": path.stem, **read_toml(path)}


def _read(path: Path) -> Model:
    with blame(path):
        keys = read_toml(path)
        if not any(key.lower() == "name" for key in keys):
            keys = {"name": path.stem, **keys}
        return _from_keys(keys)


def _from_keys(keys: Mapping[str, Any]) -> Model:
    return Model(**{str(key): value for key, value in keys.items()})
