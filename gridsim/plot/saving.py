"""Writing a figure to a file."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsim.errors import InputError
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.style import figure_of

_DPI = 200


def check_picture(output: PathLike, overwrite: bool = False) -> Path:
    """Make sure, before any long work, that `save` can write to `output`."""
    if Path(output).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{output}: a figure's name must end in .png, .svg or .pdf.")
    return check_output(output, overwrite)


def save(figure: Figure | Axes, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write a figure, or the figure that some axes are in, as PNG, SVG or PDF."""
    path = check_picture(output, overwrite)
    # In memory first, as matplotlib's PDF writer turns a full disk into an error of its own.
    picture = io.BytesIO()
    figure_of(figure).savefig(picture, format=path.suffix[1:].lower(), dpi=_DPI)
    with writing(path, overwrite) as temporary:
        temporary.write_bytes(picture.getvalue())
    return path
