"""The scenarios that come with gridsim."""

import shutil
from pathlib import Path

from gridsim.arguments import as_path, as_text
from gridsim.errors import InputError, suggest
from gridsim.files.output import PathLike, check_output, writing
from gridsim.scenario.provenance import files_used
from gridsim.scenario.scenario import Scenario, read_scenario

# A wheel carries the folder inside the package; a checkout has it at the top.
_PACKAGED = Path(__file__).with_name("scenarios")
_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "scenarios"


def bundled_scenarios() -> tuple[str, ...]:
    """The names of the scenarios that come with gridsim.

    Returns
    -------
    tuple of str
        In alphabetical order. Each can be given to `run`, to `copy_scenario`, or wherever else a
        scenario is wanted.

    Examples
    --------
    >>> import gridsim
    >>> "single-square" in gridsim.bundled_scenarios()
    True
    """
    names = (path.stem for path in _FOLDER.glob("*.toml"))
    return tuple(sorted(name for name in names if not name.endswith("-model")))


def find_scenario(source: PathLike) -> Scenario:
    """Read a scenario file or, where there is no such file, the bundled one of that name."""
    path, name = Path(source), str(source).lower()
    if path.suffix or len(path.parts) > 1 or len(name) > 200 or path.is_file():
        return read_scenario(path)
    if name in bundled_scenarios():
        return read_scenario(_FOLDER / f"{name}.toml")
    known = [*bundled_scenarios(), *(each.name for each in Path().glob("*.toml"))]
    raise InputError(f"'{source}' is neither a file nor a bundled scenario. {suggest(name, known)}")


def copy_scenario(
    name: PathLike, output: PathLike | None = None, *, overwrite: bool = False
) -> list[Path]:
    """Copy a bundled scenario, and the files it reads, to edit.

    Parameters
    ----------
    name : str
        One of `bundled_scenarios`, in any letter case.
    output : str or path, optional
        The file to write, or a folder to put it in; a name with no suffix is taken as a folder.
        By default, ``<name>.toml`` in the working folder. Any maps and model go beside it.
    overwrite : bool, default False
        Whether to replace files that already exist.

    Returns
    -------
    list of Path
        The files written, with the scenario first. A map or model that is already there,
        unchanged, is not written again.

    Examples
    --------
    >>> import gridsim
    >>> files = gridsim.copy_scenario("pine-marten", "my-study")
    >>> [file.name for file in files]
    ['pine-marten.toml', 'pine-marten-model.toml']
    """
    name = as_text("name", name, "the name of a bundled scenario").lower()
    if name not in bundled_scenarios():
        raise InputError(
            f"'{name}' is not a bundled scenario. {suggest(name, bundled_scenarios())}"
        )
    target = as_path("output", output or f"{name}.toml", "the name of a file or a folder")
    if target.is_dir() or not target.suffix:
        target /= f"{name}.toml"
    copies = {target: _FOLDER / f"{name}.toml"}
    for each in files_used(read_scenario(copies[target])):
        copy, original = target.parent / each, _FOLDER / each
        if not (copy.is_file() and copy.read_bytes() == original.read_bytes()):
            copies[copy] = original
    for copy in copies:
        check_output(copy, overwrite)
    for copy, original in copies.items():
        with writing(copy, overwrite) as temporary:
            shutil.copyfile(original, temporary)
    return list(copies)
