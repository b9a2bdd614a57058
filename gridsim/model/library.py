"""Finding a model by name or by file."""

from functools import cache
from pathlib import Path

from gridsim.errors import InputError, blame, suggest
from gridsim.files.output import PathLike
from gridsim.files.text import read_toml
from gridsim.model.declaration import Model

_BUILTIN = Path(__file__).with_name("builtin")


@cache
def builtin_models() -> tuple[str, ...]:
    """The names of the models that come with gridsim."""
    return tuple(sorted(path.stem for path in _BUILTIN.glob("*.toml")))


def load_model(source: Model | PathLike, folder: Path = Path()) -> Model:
    """A built-in model by name, or a model file, which is read afresh each time."""
    if isinstance(source, Model):
        return source
    name = str(source)
    if name.lower() in builtin_models():
        return _builtin(name.lower())
    path = folder / name
    if not path.suffix and len(name) < 200 and not path.is_file():
        raise InputError(
            f"'{name}' is neither a built-in model nor a file. {suggest(name, builtin_models())}"
        )
    return _read(path)


@cache
def _builtin(name: str) -> Model:
    return _read(_BUILTIN / f"{name}.toml")


def _read(path: Path) -> Model:
    with blame(path):
        keys = read_toml(path)
        named = any(key.lower() == "name" for key in keys)
        return Model(**(keys if named else {"name": path.stem, **keys}))
