"""One map of one quantity, over the woodland, with its colour bar, scale and legend."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import Formatter

from gridsim.plot.maps.basemap import STACK_BELOW, Basemap
from gridsim.plot.style import axes_or_new, plain, set_title

TILES_ACROSS = 1500
_TALL_ASPECT = 4


def axes_for(basemap: Basemap, ax: Axes | None, widest: float = 6.0) -> Axes:
    width = min(widest, 0.93 * widest / basemap.aspect)
    size = max(width, 0.63 * widest) + 1.4, max(width * basemap.aspect, 1.2) + 1.6
    return axes_or_new(ax, size)


def draw_values(
    ax: Axes,
    basemap: Basemap,
    values: np.ndarray,
    scale: tuple[Colormap, Normalize],
    label: str,
    ticks: Formatter,
) -> None:
    """NaN lets what is beneath show."""
    image = basemap.show(ax, values, *scale)
    # The colour bar's left, bottom, width and height, as shares of the map.
    if basemap.aspect < STACK_BELOW:
        place = (1.03, -0.5, 0.025, 2.0)
    elif basemap.aspect > _TALL_ASPECT:
        place = (1.25, 0.2, 0.3, 0.6)
    else:
        place = (1.03, 0.1, 0.035, 0.8)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes(place), label=plain(label, 36), format=ticks)
    bar.ax.tick_params(labelsize=9)


def finish(
    ax: Axes, basemap: Basemap, title: str, more: Sequence[Artist] = (), columns: int = 3
) -> None:
    basemap.draw_features(ax, named=False)
    basemap.draw_scale(ax)
    # The legend hangs a fixed distance below the scale bar, whatever the map's size.
    ax.legend(
        handles=[*more, *basemap.legend()],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4 if basemap.aspect < STACK_BELOW else 2,
        ncols=columns,
        columnspacing=1.2,
        handlelength=1.4,
    )
    set_title(ax, title, "center")
