"""What lies under and over a map's colours: woodland, zones, barriers, releases and the scale."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize, to_rgb
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator

from gridsim.landscape import Grid
from gridsim.plot.maps.fieldwork import fieldwork_marks
from gridsim.plot.maps.marks import (
    LABELS,
    MOST_NAMES,
    boundary,
    hatched,
    joined,
    legend_entry,
    line_style,
    outline,
    place_names,
    segments,
)
from gridsim.plot.maps.woodland import (
    Period,
    Woodland,
    ground_legend,
    ground_of,
    period,
    periods_of,
    warn_if_runs_differ,
)
from gridsim.plot.style import (
    COAST,
    EMPTY_LAND,
    INK,
    MUTED,
    NEVER_THERE,
    SEA,
    WOOD,
    Options,
    axes_or_new,
    figure_of,
    plain,
    set_title,
)
from gridsim.results import scenario_in
from gridsim.scenario.actions.action import StoredMap
from gridsim.scenario.actions.barrier import cuts_of
from gridsim.scenario.actions.places import tile_of
from gridsim.wording import year

# A map thinner than this is stretched, as it would otherwise be a hairline.
MIN_ASPECT = 1 / 10
STACK_BELOW = 0.3  # Maps with less height than this share of their width are stacked.
_LAYERS = "change", "release zone", "zone", "barrier", "link", "release", "site"
_SMALL_PATCH = 24  # segments of outline and hatching
_SMOOTH_ABOVE = 700  # tiles across, which is about a pixel each

TILES_ACROSS = 1500
_TALL_ASPECT = 4


@dataclass(frozen=True, eq=False)
class Feature:
    """Segments, or a release's point, in tiles east and south of the north-west corner."""

    kind: str
    points: np.ndarray  # segment, end, (x, y)
    name: str = ""
    periods: Sequence[Period] = (period(None),)

    @property
    def anchor(self) -> tuple[float, float]:
        """Where its name points: a release, or the middle of a zone's northmost edge."""
        ends = self.points[:, [0, -1]]
        x, y = ends[ends[:, :, 1].max(axis=1).argmin()].mean(axis=0)
        return float(x), float(y)


DrawnFeatures: TypeAlias = list[tuple[Feature, Artist]]


class Basemap:
    """A result's landscape, with every `stride`th row and column kept."""

    def __init__(self, result: xr.Dataset, stride: int = 1, times: Sequence[float] = ()) -> None:
        """It can show the finds and the work at each of `times`."""
        self.grid, self.stride = Grid.from_dataset(result), stride
        self._result, self._stored = result, scenario_in(result)
        warn_if_runs_differ(result)
        self.woodland = Woodland(result, self.read)
        self.sea = np.isnan(self.woodland.extremes[0])
        self.time = float(result["time"][-1])  # of a single map
        true_aspect = self.grid.rows / self.grid.cols
        self.aspect = min(max(true_aspect, MIN_ASPECT), 1 / MIN_ASPECT)  # height over width
        self.stretched = self.aspect != true_aspect
        features = list(self._features())
        for kind, points, shown in fieldwork_marks(result, stride, times):
            features.append(Feature(kind, points, periods=[shown]))
        self.features = [each for each in features if len(each.points) and each.periods]

    @classmethod
    def at_most(
        cls, result: xr.Dataset, tiles_across: int, times: Sequence[float] = ()
    ) -> "Basemap":
        stride = math.ceil(max(result.sizes["y"], result.sizes["x"]) / tiles_across)
        return cls(result, stride, times)

    @property
    def ground(self) -> np.ndarray:
        return ground_of(self.woodland.at(self.time))

    def up_to(self, time: float) -> "Basemap":
        """With the woodland of that time, and nothing that starts later."""
        other = copy.copy(self)
        other.time = time
        other.features = [each for each in self.features if each.periods[0][0] <= time + 1e-9]
        return other

    def without(self, kind: str) -> "Basemap":
        other = copy.copy(self)
        other.features = [each for each in self.features if each.kind != kind]
        return other

    def read(self, name: str, frame: int = 0) -> np.ndarray:
        return self._whole(name, frame)[:: self.stride, :: self.stride]

    def scale_bar(self) -> tuple[float, str]:
        """A round length, in tiles and in words."""
        tile = self.grid.tile_size
        longest = self.grid.cols * self.grid.step / 4
        unit = 10.0 ** math.floor(math.log10(longest))
        length = unit * max(each for each in (1, 2, 5) if each * unit <= longest * (1 + 1e-9))
        if tile is None:
            label = f"{length:g} tiles" if length > 1 else "1 tile"
            return max(length, 1), label
        label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        return length / tile, label

    def show(
        self,
        ax: Axes,
        image: np.ndarray,
        cmap: Colormap | None = None,
        norm: Normalize | None = None,
    ) -> AxesImage:
        """Draw an image of the kept tiles, north up and with its scale."""
        rows, cols = (length * self.stride for length in self.sea.shape)
        smoothing = "antialiased" if max(self.sea.shape) > _SMOOTH_ABOVE else "nearest"
        drawn = ax.imshow(
            image, cmap, norm, extent=(0, cols, rows, 0), origin="upper", interpolation=smoothing
        )
        ax.set(xlim=(0, self.grid.cols), ylim=(self.grid.rows, 0), xticks=[], yticks=[])
        ax.set_aspect(self.aspect * self.grid.cols / self.grid.rows)
        ax.set_facecolor(SEA)
        for spine in ax.spines.values():
            spine.set(color=COAST, linewidth=0.6)
        return drawn

    def draw_scale(self, ax: Axes) -> None:
        """Below the map, where it hides nothing. A stretched map gets ticks on its long side."""
        tile = self.grid.tile_size
        if self.stretched:
            axis = ax.xaxis if self.aspect < 1 else ax.yaxis
            unit = tile / 1000 if tile else 1.0  # a tile in km, or in tiles if it has no size
            length = max(self.grid.shape)
            ticks = np.asarray(MaxNLocator(5).tick_values(0, length * unit)) / unit
            axis.set_ticks(ticks[ticks <= length * (1 + 1e-9)])
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value * unit:g}"))
            axis.set_label_text(f"{'km' if tile else 'tiles'} (width not to scale)", fontsize=8.5)
            ax.tick_params(labelsize=8.5, color=MUTED)
            return
        tiles, words = self.scale_bar()
        below: Options = {"xycoords": "axes fraction", "textcoords": "offset points"}
        share = tiles / self.grid.cols
        bar = ax.inset_axes((0, 0, share, 0.001))
        bar.set(xticks=[], yticks=[], frame_on=True, facecolor="none")
        bar.spines[["top", "left", "right"]].set_visible(False)
        bar.spines["bottom"].set(position=("outward", 9), color=INK, linewidth=2.2, capstyle="butt")
        ax.annotate(words, (share, 0), (5, -9), va="center", fontsize=8.5, **below)

    def draw_features(self, ax: Axes, named: bool, weight: float = 1) -> DrawnFeatures:
        """`weight` scales the lines and markers, which would otherwise crowd a small map."""
        drawn: DrawnFeatures = []
        tile_points = min(np.divide(ax.bbox.size, self.grid.shape[::-1])) * 72 / ax.figure.dpi
        for feature in self.features:
            x, y = joined(feature.points)
            line = Line2D(
                x, y, solid_capstyle="projecting", **line_style(feature.kind, tile_points, weight)
            )
            line.set_clip_on(feature.kind != "release")
            drawn.append((feature, ax.add_line(line)))
        if not named:
            return drawn
        labelled = []
        for kind in ("zone", "release"):
            alike = [each for each in self.features if each.kind == kind and each.name]
            labelled += alike if len(alike) <= MOST_NAMES else []
        dots = [each.anchor for each in self.features if each.kind == "release"]
        for each in self.features:  # A name could wholly hide a small patch of work.
            if each.kind == "change" and len(each.points) <= _SMALL_PATCH:
                dots += map(tuple, each.points.mean(axis=1).tolist())
        names = place_names(ax, [(each.name, each.anchor) for each in labelled], dots)
        return drawn + [(each, name) for each, name in zip(labelled, names, strict=True) if name]

    def legend(self, of_every_frame: bool = False) -> list[Artist]:
        if of_every_frame or not self.woodland.varies:
            entries = ground_legend(self.woodland.extremes)
        else:
            entries = ground_legend(self.woodland.at(self.time), f"in year {year(self.time, 2)}")
        for kind in dict.fromkeys(each.kind for each in self.features if each.kind != "coast"):
            label = self._name_for_changes() if kind == "change" else LABELS.get(kind, kind)
            entries.append(legend_entry(kind, plain(label, 20)))
        return entries

    def _name_for_changes(self) -> str:
        names = {each.name for each in self.features if each.kind == "change"}
        if len(names) == 1 and all(names):
            return names.pop()
        return "managed area"

    def _whole(self, name: str, frame: int = 0) -> np.ndarray:
        values = self._result[name]
        values = values.isel(dict.fromkeys(set(values.dims) - {"y", "x"}, frame))
        return values.transpose("y", "x").values

    def _features(self) -> Iterator[Feature]:
        """Each is drawn over those before it."""
        stored = self._stored
        marks = [
            Feature("change", self._points("change", [stored.parameters[n]]))
            for n in sorted(stored.efforts)
        ]
        marks += [
            Feature("zone", self._points("zone", [each]), name)
            for name, each in stored.zones.items()
        ]
        for table, actions in stored.actions.items():
            for at, action in enumerate(actions):
                for kind, maps in action.marks(stored.efforts).items():
                    periods = periods_of(self._result, table, at)
                    marks.append(
                        Feature(kind, self._points(kind, maps), vars(action)["name"], periods)
                    )
        yield Feature("coast", boundary(self.sea) * self.stride)
        yield from sorted(marks, key=lambda each: _LAYERS.index(each.kind))

    def _points(self, kind: str, maps: Sequence[Any]) -> np.ndarray:
        if kind == "release":
            return self._dot(*tile_of(maps[0]))
        if kind in ("site", "link"):
            places = np.array(maps[0] if kind == "link" else np.expand_dims(maps[0].points, 1))
            west, _, _, north = self.grid.bounds
            points = (places - (west, north)) * (1, -1) / self.grid.step
            return points[
                ((points >= 0) & (points <= self.grid.shape[::-1])).all(axis=2).any(axis=1)
            ]
        names = [
            each.name for each in maps if isinstance(each, StoredMap) and each.name in self._result
        ]
        if not names:
            return np.zeros((0, 2, 2))
        if kind == "barrier":  # Every link is read, as a stride would miss most of a line.
            return segments(*cuts_of(self._whole(names[0]).astype(int)))
        inside = np.all([self.read(name) > 0 for name in names], axis=0)
        return (hatched(inside & ~self.sea) if kind == "change" else outline(inside)) * self.stride

    def _dot(self, row: int, col: int) -> np.ndarray:
        # Rows and columns are those of the whole run, of which this may be a block.
        result, grid = self._result, self.grid
        if grid.tile_size and "crs" in result:
            west, _, _, north, *_ = map(float, result["crs"].attrs["GeoTransform"].split())
            corner = np.array([grid.west - west, north - grid.north]) / grid.tile_size
        else:
            last_row = self._stored.shape[0] - 1
            corner = np.array([float(result["x"][0]), last_row - float(result["y"][0])])
        point = np.array([col, row]) + 0.5 - corner
        is_in_view = (point > 0).all() and (point < (grid.cols, grid.rows)).all()
        return point.reshape(1, 1, 2)[: int(is_in_view)]


def show_features_at(drawn: DrawnFeatures, time: float) -> None:
    for feature, artist in drawn:
        artist.set_visible(any(start <= time + 1e-9 < end for start, end in feature.periods))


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


def _is_swatch(entry: Artist, *colours: str) -> bool:
    return isinstance(entry, Patch) and to_rgb(entry.get_facecolor()) in map(to_rgb, colours)


def finish(
    ax: Axes,
    basemap: Basemap,
    title: str,
    more: Sequence[Artist] = (),
    columns: int = 3,
    named: bool = False,
    legend_beside: bool = False,
) -> None:
    basemap.draw_scale(ax)
    own = basemap.legend()
    if any(_is_swatch(each, NEVER_THERE) for each in more):  # No bare ground is then left in view.
        own = [each for each in own if not _is_swatch(each, WOOD, EMPTY_LAND)]
    # The legend hangs a fixed distance below the scale bar, whatever the map's size.
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    place["borderaxespad"] = 4 if basemap.aspect < STACK_BELOW else 2
    if legend_beside:
        place, columns = {"loc": "lower left", "bbox_to_anchor": (1, 0)}, 1
    for fewer in range(columns, 0, -1):  # One wider than the figure would squeeze the map away.
        legend = ax.legend(
            handles=[*more, *own], ncols=fewer, columnspacing=1.2, handlelength=1.4, **place
        )
        if legend.get_window_extent().width < 0.95 * figure_of(ax).bbox.width:
            break
    set_title(ax, title, "center")
    if named:
        figure_of(ax).draw_without_rendering()  # Names are placed once the layout is settled.
    basemap.draw_features(ax, named)
