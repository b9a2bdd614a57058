"""A page of map panels with their keys, and totals underneath. Stills and animations share it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from gridsim.plot.charts.curves import draw_totals
from gridsim.plot.maps.basemap import STACK_BELOW, Basemap, show_features_at
from gridsim.plot.maps.layers import Frame, Layer
from gridsim.plot.style import COAST, INK, MUTED, new_figure, plain, short_number

# In inches.
_MARGIN, _GAP, _SIDEBAR, _CAPTION, _SCALE, _TOTALS = 0.3, 0.14, 1.85, 0.3, 0.3, 1.75
_LEAST_WIDTH, _TALLEST_MAPS = 5.2, 4.9
_KEY_HEIGHTS = {1: 0.85, 2: 1.8}  # by the number of quantities in the layer
_LEGEND_LINE, _HEADING_LINE, _CAPTION_LINE = 0.2, 0.24, 0.17
_LEAST_PANEL_WIDTH, _TICKS_BELOW = 1.5, 0.2

_HEADING_LETTERS_PER_INCH, _CAPTION_LETTERS_PER_INCH = 8.3, 12


class Picture(NamedTuple):
    image: np.ndarray  # RGBA bytes, for each tile
    time: float


@dataclass
class Panel:
    basemap: Basemap
    layer: Layer
    caption: str
    named: bool = False  # whether zones and releases are labelled
    row_name: str = ""

    def painted(self, frame: Frame, time: float) -> Picture:
        return Picture(self.layer.paint(frame, self.basemap.woodland.at(time)), time)


class MapLayout:
    """Laid out by hand, in inches, since automatic layouts leave gaps round maps of fixed shape."""

    def __init__(
        self,
        title: str,
        panels: Sequence[Panel],
        columns: int,
        totals: dict[str, xr.Dataset],
        figure: Figure | None = None,
        zone: str | None = None,
    ) -> None:
        self.panels = panels
        layers = list({each.layer.name: each.layer for each in panels}.values())
        symbols = {
            entry.get_label(): entry
            for each in panels
            for entry in each.basemap.legend(of_every_frame=True)
        }
        basemap = panels[0].basemap
        stacked = basemap.aspect < STACK_BELOW
        if stacked:
            columns = 1
        rows = math.ceil(len(panels) / columns)
        widest = 6.8 if columns < 3 else 9.0
        tallest = _TALLEST_MAPS if rows == 1 else 6.6 / rows
        width = min((widest - _GAP * (columns - 1)) / columns, tallest / basemap.aspect)
        height = width * basemap.aspect
        # Thin maps keep room for their captions, and stretched ones for their ticks.
        left = _MARGIN + (0.55 if totals or basemap.stretched else 0.3)
        panel_width = max(width, _LEAST_PANEL_WIDTH)
        if basemap.stretched:
            panel_width = max(panel_width, _LEAST_WIDTH / columns)
        pitch = panel_width + _GAP
        span = max(columns * pitch - _GAP, _LEAST_WIDTH)
        heading = plain(title, int((span + left - _MARGIN) * _HEADING_LETTERS_PER_INCH))
        top = 0.62 + _HEADING_LINE * heading.count("\n")
        caption, caption_letters = _CAPTION, int(pitch * _CAPTION_LETTERS_PER_INCH)
        if any(len(each.caption) > caption_letters for each in panels):
            caption += _CAPTION_LINE
        maps_end = top + rows * (caption + height) + _SCALE
        if stacked:
            maps_end += _TICKS_BELOW
        keys = sum(_KEY_HEIGHTS[len(each.quantities)] for each in layers)
        bottom = max(maps_end, top + keys + _LEGEND_LINE * len(symbols) + 0.3)
        self._size = (left + span + _MARGIN + _SIDEBAR, bottom + (_TOTALS if totals else 0.1))
        self.figure = new_figure(self._size, automatic_layout=False) if figure is None else figure

        self._text(_MARGIN, 0.24, heading, fontsize=13, fontweight="bold")
        side = left + span + _MARGIN
        self.clock = self._text(side, 0.2, "", fontsize=18, fontweight="bold")
        self.images, self._features = [], []
        for at, panel in enumerate(panels):
            row, column = divmod(at, columns)
            x = left + column * pitch + (span - columns * pitch + _GAP) / 2
            ax = self._axes(x, top + caption + row * (caption + height), width, height)
            ax.set_title(plain(panel.caption, caption_letters), fontsize=10, pad=5)
            row_letters = max(int(height * _CAPTION_LETTERS_PER_INCH), 14)
            ax.set_ylabel(plain(panel.row_name, row_letters))
            self.images.append(panel.basemap.show(ax, np.zeros((1, 1, 3), np.uint8)))
            weight = min(max(width, height, 2) / 3, 1)
            self._features.append(panel.basemap.draw_features(ax, panel.named, weight))
            own_scale = panel.basemap.grid != basemap.grid
            if row == rows - 1 and (column == 0 or own_scale):
                panel.basemap.draw_scale(ax)
        y = top + caption - 0.2
        for layer in layers:
            self._draw_key(layer, side, y)
            y += _KEY_HEIGHTS[len(layer.quantities)]
        self._legend(list(symbols.values()), side, y)
        self._cursor = None
        if totals:
            ax = self._axes(left, maps_end + 0.1, span, bottom - maps_end + _TOTALS - 0.62)
            self._legend(draw_totals(ax, totals, zone), side, bottom + 0.1)
            self._cursor = ax.axvline(ax.get_xlim()[0], color=INK, linewidth=1.1, clip_on=False)

    def show(self, at: int, picture: Picture) -> None:
        """In one panel."""
        self.images[at].set_data(picture.image[..., :3])
        self.show_features(at, picture.time)

    def show_features(self, at: int, time: float) -> None:
        show_features_at(self._features[at], time)

    def set_clock(self, time: float, label: str) -> None:
        self.clock.set_text(label)
        if self._cursor:
            self._cursor.set_xdata([time, time])

    def over_maps(self) -> list[Artist]:
        """From the bottom up."""
        edges = [spine for image in self.images for spine in image.axes.spines.values()]
        return [*edges, *(artist for drawn in self._features for _, artist in drawn)]

    def clock_and_cursor(self) -> list[Artist]:
        return [self.clock, self._cursor] if self._cursor else [self.clock]

    def _place(self, x: float, y: float) -> tuple[float, float]:
        """From inches right of and below the top left corner, to shares of the figure."""
        width, height = self._size
        return x / width, 1 - y / height

    def _axes(self, x: float, y: float, width: float, height: float) -> Axes:
        shares = width / self._size[0], height / self._size[1]
        return self.figure.add_axes((*self._place(x, y + height), *shares))

    def _text(
        self,
        x: float,
        y: float,
        text: str,
        fontsize: float,
        fontweight: Literal["bold"] | None = None,
        color: str = INK,
    ) -> Text:
        return self.figure.text(
            *self._place(x, y),
            text,
            va="top",
            fontsize=fontsize,
            fontweight=fontweight,
            color=color,
        )

    def _legend(self, handles: list[Artist], x: float, y: float) -> None:
        self.figure.legend(
            handles,
            [str(each.get_label()) for each in handles],
            loc="upper left",
            bbox_to_anchor=self._place(x, y),
            bbox_transform=self.figure.transSubfigure,
            borderaxespad=0,
            borderpad=0,
            handlelength=1.6,
            fontsize=8.5,
        )

    def _draw_key(self, layer: Layer, x: float, y: float) -> None:
        if len(layer.quantities) == 2:
            self._text(x, y, layer.units, fontsize=8.5, color=MUTED)
            ax, image = self._axes(x + 0.52, y + 0.25, 0.95, 0.95), layer.table.swapaxes(0, 1)
        else:
            self._text(x, y, plain(layer.name, 22, 1), fontsize=9)
            self._text(x, y + 0.16, layer.units, fontsize=8.5, color=MUTED)
            ax, image = self._axes(x + 0.03, y + 0.36, 1.44, 0.13), layer.table[None]
        ax.imshow(
            image, extent=(0, 1, 0, 1), origin="lower", aspect="auto", interpolation="nearest"
        )
        ax.set_yticks([])
        for axis, quantity in zip((ax.xaxis, ax.yaxis), layer.quantities, strict=False):
            values = [quantity.top * share ** (1 / layer.power) for share in (0, 0.5, 1)]
            axis.set_ticks([0, 0.5, 1], [short_number(each) for each in values])
            if len(layer.quantities) == 2:
                axis.set_label_text(plain(quantity.name, 16, 1), fontsize=9)
                axis.labelpad = 1
        ax.tick_params(labelsize=8, length=2, pad=2, color=MUTED)
        for spine in ax.spines.values():
            spine.set(color=COAST, linewidth=0.5)
