"""Animated maps."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage

from gridsim.arguments import as_path, require_number, wrong_argument
from gridsim.display import progress_bar
from gridsim.errors import InputError
from gridsim.files.output import PathLike, check_output, writing
from gridsim.plot.figures import as_names, drawing, require_results
from gridsim.plot.maps.encoders import Encoder, choose_encoder
from gridsim.plot.maps.layers import LEVELS, Layer
from gridsim.plot.maps.marks import FOUND, MANAGED
from gridsim.plot.maps.panels import MapLayout, Picture
from gridsim.plot.maps.stills import MapOverTime
from gridsim.plot.opening import opened, spaced, year_labels
from gridsim.results import ResultSource
from gridsim.results.variables import VISIT_FINDS, WORKED

_TILES_ACROSS = 700  # A panel has no more pixels than this.
_OPAQUE = np.uint32(0xFF000000)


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
    return layer.over_woods(entries, woods)[:, :3]


def _frames(view: MapOverTime, times: np.ndarray, progress: bool | None) -> Iterator[np.ndarray]:
    """RGBA images, each valid until the next. Another thread reads and paints the next maps."""
    stage = _Stage(view.layout)
    with ThreadPoolExecutor(1) as painter, progress_bar(len(times), "frames", progress) as bar:
        coming = painter.submit(view.painted, times[0])
        for at, label in enumerate(year_labels(times)):
            pictures = coming.result()
            if at + 1 < len(times):
                coming = painter.submit(view.painted, times[at + 1])
            view.layout.set_clock(times[at], label)
            yield stage.with_maps(pictures)
            bar.update()


class _Place(NamedTuple):
    pixels: np.ndarray  # a view of a map's part of the canvas
    rows: np.ndarray  # of the tiles that each row and column of those shows
    cols: np.ndarray


class _Stage:
    """Matplotlib is slow to draw images and long outlines. So it draws each only when it moves,
    and the frames are put together from those layers of pixels."""

    def __init__(self, layout: MapLayout) -> None:
        self._layout, canvas = layout, layout.figure.canvas
        assert isinstance(canvas, FigureCanvasAgg)
        self._canvas = canvas
        moving = [*layout.images, *layout.over_maps(), *layout.clock_and_cursor()]
        for artist in moving:
            artist.set_visible(False)
        canvas.draw()
        for artist in moving:
            artist.set_visible(True)
        self._rgba = np.asarray(canvas.buffer_rgba())
        self._pixels = self._rgba.view("<u4").ravel()
        self._background = self._pixels.copy()
        self._places = [
            self._tile_in_each_pixel(image, panel.basemap.sea.shape)
            for image, panel in zip(layout.images, layout.panels, strict=True)
        ]
        self._shown: list[Artist] | None = None

    def _draw_alone(self, artists: Sequence[Artist]) -> None:
        self._pixels[:] = 0
        for artist in artists:
            self._layout.figure.draw_artist(artist)

    def _tile_in_each_pixel(self, image: AxesImage, shape: tuple[int, ...]) -> _Place:
        """Found by drawing a map whose colours are the tiles' numbers."""
        numbers = np.arange(math.prod(shape), dtype="<u4") | _OPAQUE
        image.set_data(numbers.view(np.uint8).reshape(*shape, 4))
        self._draw_alone([image])
        drawn = self._rgba.view("<u4")[..., 0]
        down, across = (np.flatnonzero((drawn >= _OPAQUE).any(axis=axis)) for axis in (1, 0))
        pixels = drawn[down[0] : down[-1] + 1, across[0] : across[-1] + 1]
        rows, cols = np.divmod((pixels - _OPAQUE).astype(np.intp), shape[1])
        return _Place(pixels, rows[:, rows.shape[1] // 2], cols[len(cols) // 2])

    def with_maps(self, pictures: Sequence[Picture]) -> np.ndarray:
        for at, (_, time) in enumerate(pictures):
            self._layout.show_features(at, time)
        shown = [each for each in self._layout.over_maps() if each.get_visible()]
        if shown != self._shown:
            self._draw_alone(shown)
            self._shown, self._covered = shown, np.flatnonzero(self._pixels >> 24)
            over = _channels(self._pixels[self._covered]).astype(np.float32)
            opacity = over[:, 3:] / 255
            over[:, 3] = 255
            self._clearness, self._over = 1 - opacity, over * opacity + 0.5
        self._pixels[:] = self._background
        for (pixels, rows, cols), (image, _) in zip(self._places, pictures, strict=True):
            pixels[:] = image.view("<u4")[..., 0].take(cols, axis=1).take(rows, axis=0)
        mixed = _channels(self._pixels[self._covered]) * self._clearness + self._over
        self._pixels[self._covered] = mixed.astype(np.uint8).view("<u4").ravel()
        for artist in self._layout.clock_and_cursor():
            self._layout.figure.draw_artist(artist)
        return self._rgba


def _channels(pixels: np.ndarray) -> np.ndarray:
    return pixels.view(np.uint8).reshape(-1, 4)
