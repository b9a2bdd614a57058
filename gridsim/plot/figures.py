"""What the functions that draw are given, and where their figures go."""

import inspect
import io
import os
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from numpy.typing import ArrayLike

from gridsim.arguments import as_path, require_number, wrong_argument
from gridsim.errors import InputError
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.style import SETTINGS, figure_of
from gridsim.results import ResultSource

_DPI = 200
_OPTIONAL = {
    str | None: (str, "one name, in quotes"),
    Axes | None: (Axes, "one matplotlib Axes, or leave it out"),
    Figure | None: (FigureBase, "a matplotlib Figure, or leave it out"),
}
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def require_results(name: str, *values: object) -> None:
    for value in values:
        if not isinstance(value, str | os.PathLike | xr.Dataset):
            raise wrong_argument(name, value, "the result of a run or a sweep, or its .nc file")


def drawing(function: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    """It draws in gridsim's style, and an argument that is not as annotated is refused."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawn:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            parameter = signature.parameters[name]
            wanted = parameter.annotation
            if wanted == ResultSource:
                are_several = parameter.kind == parameter.VAR_POSITIONAL
                require_results(name, *(value if are_several else [value]))
            elif value is not None and wanted == float | None:
                require_number(name, value)
            elif value is not None and wanted in _OPTIONAL:
                kind, words = _OPTIONAL[wanted]
                if not isinstance(value, kind):
                    raise wrong_argument(name, value, words)
        with matplotlib.rc_context(SETTINGS):
            return function(*arguments, **keywords)

    return checked


def as_names(name: str, value: object) -> list[str]:
    """One name, several or none, as a list."""
    if value is None:
        return []
    if isinstance(value, str):
        return [value]
    if isinstance(value, Iterable):
        names = list(value)
        if all(isinstance(each, str) for each in names):
            return names
    raise wrong_argument(name, value, "a name in quotes, or a list of names")


def as_numbers(name: str, value: ArrayLike | None) -> list[float]:
    """One number, several or none, as a list."""
    if value is None:
        return []
    # As objects, so that one string among numbers does not turn them all into text.
    numbers = np.asarray(value, dtype=object).ravel()
    for each in numbers:
        require_number(name, each)
    return [float(each) for each in numbers]


def check_picture(output: PathLike, overwrite: bool = False) -> Path:
    """Make sure, before any long work, that `save` can write to `output`."""
    path = as_path("output", output, "the name of a .png, .svg or .pdf file")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{output}: a figure's name must end in .png, .svg or .pdf.")
    return check_output(output, overwrite)


def save(figure: Figure | Axes, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write a figure, or the figure that some axes are in, as PNG, SVG or PDF.

    Parameters
    ----------
    figure : matplotlib Figure or Axes
        What to write. Axes stand for the whole figure that they are in.
    output : str or path
        The file, whose name ends in .png, .svg or .pdf. Its folder is made if need be.
    overwrite : bool, default False
        Replace the file if it exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import gridsim
    >>> figure = gridsim.plot.series(gridsim.run("logistic"))
    >>> gridsim.plot.save(figure, "growth.svg").name
    'growth.svg'
    """
    if not isinstance(figure, Artist) or figure.figure is None:
        raise wrong_argument("figure", figure, "a figure, such as gridsim.plot.series returns")
    path = check_picture(output, overwrite)
    # In memory first, as matplotlib's PDF writer turns a full disk into an error of its own.
    picture = io.BytesIO()
    figure_of(figure).savefig(picture, format=path.suffix[1:].lower(), dpi=_DPI)
    with writing(path, overwrite) as temporary:
        temporary.write_bytes(picture.getvalue())
    return path
