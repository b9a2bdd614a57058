"""Animated maps."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array

from gridsim.arguments import as_path, require_number, wrong_argument
from gridsim.display import progress_bar
from gridsim.errors import InputError
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.figures import as_names, drawing, require_results
from gridsim.plot.maps.encoders import Encoder, choose_encoder
from gridsim.plot.maps.layers import LEVELS, Layer
from gridsim.plot.maps.marks import FOUND, MANAGED
from gridsim.plot.maps.stills import MapOverTime
from gridsim.plot.opening import opened, spaced, year_labels
from gridsim.results import ResultSource
from gridsim.results.variables import VISIT_FINDS, WORKED

_TILES_ACROSS = 700  # A panel has no more pixels than this.


@drawing
def animate(
    result: ResultSource,
    output: PathLike,
    *,
    other: "ResultSource | None" = None,
    layers: Sequence[str] | str | None = None,
    zone: str | None = None,
    fps: float = 10,
    max_frames: int = 300,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Path:
    """Write the map through time as a GIF or an MP4.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or of an ensemble with maps, or its file.
    output : str or path
        The file, whose name ends in .gif or .mp4.
    other : xarray.Dataset, str or path, optional
        The result of a second plan, to show beside the first on the same scale.
    layers : str or list of str, optional
        Species, compartments or "infected", each in its own panel. By default, the species and
        the infected or, where there is only one species, its compartments.
    zone : str, optional
        A named zone to zoom to. The totals are then its own.
    fps : float, default 10
        Frames a second, from 0.1 to 50.
    max_frames : int, default 300
        A result with more frames than this is thinned evenly.
    overwrite : bool, default False
        Replace the file if it exists.
    progress : bool, optional
        Whether to show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 2})
    >>> gridsim.plot.animate(result, "invasion.gif", layers="grey", fps=2).name
    'invasion.gif'
    """
    sources = [result]
    if other is not None:
        require_results("other", other)
        sources.append(other)
    names = as_names("layers", layers)
    encode, dpi = check_animation(output, overwrite, fps, max_frames)
    with opened(*sources) as results:
        saved = [each["time"].values for each in results]
        if max(each[0] for each in saved) > min(each[-1] for each in saved):
            raise InputError("The two runs have no years in common. Give them the same run.start.")
        times = np.unique(np.concatenate(saved).round(9))
        times = times[spaced(len(times), int(max_frames))]
        view = MapOverTime(results, names, _TILES_ACROSS, zone, times.tolist())
        view.layout.figure.set_dpi(dpi)
        colours = np.concatenate([*map(_colours_in, view.layers)])
        if any(WORKED.name in each or VISIT_FINDS.name in each for each in results):
            marks = np.rint(255 * to_rgba_array([MANAGED, FOUND])[:, :3]).astype(np.uint8)
            colours = np.concatenate([colours, marks.repeat(LEVELS**2 // 16, axis=0)])
        with writing(output, overwrite) as temporary:
            encode(temporary, _frames(view, times, progress), fps, colours)
    return Path(output)


def check_animation(
    output: PathLike, overwrite: bool, fps: float, max_frames: int
) -> tuple[Encoder, int]:
    """Find faults before any long work. Gives the encoder and its dots per inch."""
    as_path("output", output, "the name of a .gif or .mp4 file")
    require_number("fps", fps)
    require_number("max_frames", max_frames)
    if not float(max_frames).is_integer():
        raise wrong_argument("max_frames", max_frames, "a whole number")
    encoder = choose_encoder(output)
    if not 0.1 <= fps <= 50:
        raise InputError(f"fps: it is {fps:g}. Give from 0.1 to 50 frames a second.")
    if max_frames < 2:
        raise InputError(f"max_frames: it is {max_frames}. Give 2 or more.")
    check_output(output, overwrite)
    return encoder


def _colours_in(layer: Layer) -> np.ndarray:
    """Over woods of every kind. There are as many for each layer, to share a GIF's palette."""
    entries = np.resize(np.arange(layer.clearness.size), LEVELS**2)
    woods = np.resize(np.linspace(0, 1, 7), len(entries))
    bare = np.zeros(LEVELS**2 // 8, int)
    entries, woods = np.append(entries, bare), np.append(woods, np.linspace(0, 1, len(bare)))
    return layer.over_woods(np.unravel_index(entries, layer.clearness.shape), woods)


def _frames(view: MapOverTime, times: np.ndarray, progress: bool | None) -> Iterator[np.ndarray]:
    """RGBA images, each valid until the next. What never moves is drawn only once."""
    figure, moving = view.layout.figure, view.layout.animated_artists()
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for artist in moving:
        artist.set_visible(True)
    with progress_bar(len(times), "frames", progress) as bar:
        for time, label in zip(times, year_labels(times), strict=True):
            view.show(time, label)
            canvas.restore_region(background)
            for artist in moving:
                figure.draw_artist(artist)
            yield np.asarray(canvas.buffer_rgba())
            bar.update()
