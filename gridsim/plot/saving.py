"""Writing a figure to a file."""

import io
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsim.errors import InputError
from gridsim.files.arguments import as_path, wrong_argument
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.style import figure_of

_DPI = 200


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
