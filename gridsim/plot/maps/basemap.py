"""What lies under and over a map's colours: coast, zones, barriers, releases and the scale."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.landscape import Grid
from gridsim.plot.style import COAST, EMPTY_LAND, INK, MUTED, SEA, plain
from gridsim.results import scenario_keys

# A map thinner than this is stretched, as it would otherwise be a hairline.
THINNEST = 1 / 10
STRIP = 0.3  # Maps with less height than this share of their width are stacked.
_MOST_NAMES = 8
_PALE_EDGE = [withStroke(linewidth=2.2, foreground="white")]
_LOOKS: dict[str, dict[str, Any]] = {
    "coast": {"color": COAST, "linewidth": 0.5},
    "change": {"color": "#56c4f5", "linewidth": 6},
    "zone": {"color": INK, "linewidth": 1, "path_effects": _PALE_EDGE},
    "barrier": {
        "color": INK,
        "linewidth": 2.6,
        "path_effects": [withStroke(linewidth=4, foreground="w")],
    },
    "release": {"marker": "o", "markersize": 5.5, "mfc": "white", "mec": INK, "linestyle": ""},
}


@dataclass(frozen=True, eq=False)
class Feature:
    """Segments, or a release's point, in tiles east and south of the north-west corner."""

    kind: str
    points: np.ndarray  # segment, end, (x, y)
    name: str = ""
    start: float = -math.inf
    end: float = math.inf


class Ground:
    """A result's landscape, with every `stride`th row and column kept."""

    def __init__(self, result: xr.Dataset, stride: int = 1) -> None:
        self.grid, self.stride = Grid.from_dataset(result), stride
        self._result, self._keys = result, scenario_keys(result)
        self.sea = np.isnan(self.read("cover")) | np.isnan(self.read("habitat"))
        true_shape = self.grid.rows / self.grid.cols
        self.shape = min(max(true_shape, THINNEST), 1 / THINNEST)  # height over width
        self.stretched = self.shape != true_shape
        self.features = [*self._outlines(), *self._releases()]

    @classmethod
    def at_most(cls, result: xr.Dataset, tiles_across: int) -> "Ground":
        return cls(result, math.ceil(max(result.sizes["y"], result.sizes["x"]) / tiles_across))

    def read(self, name: str) -> np.ndarray:
        return self._whole(name)[:: self.stride, :: self.stride]

    def scale_bar(self) -> tuple[float, str]:
        """A round length, in tiles and in words."""
        tile = self.grid.tile_size
        room = self.grid.cols * (tile or 1) / 4
        unit = 10.0 ** math.floor(math.log10(room))
        length = unit * max(each for each in (1, 2, 5) if each * unit <= room * (1 + 1e-9))
        if tile is None:
            return max(length, 1), f"{length:g} tiles" if length > 1 else "1 tile"
        return length / tile, f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"

    def show(self, ax: Axes, image: np.ndarray, **options: Any) -> AxesImage:
        """Draw an image of the kept tiles, north up and with its scale."""
        rows, cols = (length * self.stride for length in self.sea.shape)
        smoothing = "antialiased" if max(self.sea.shape) > 700 else "nearest"
        drawn = ax.imshow(
            image, extent=(0, cols, rows, 0), origin="upper", interpolation=smoothing, **options
        )
        ax.set(xlim=(0, self.grid.cols), ylim=(self.grid.rows, 0), xticks=[], yticks=[])
        ax.set_aspect(self.shape * self.grid.cols / self.grid.rows)
        ax.set_facecolor(SEA)
        for spine in ax.spines.values():
            spine.set(color=COAST, linewidth=0.6)
        return drawn

    def draw_scale(self, ax: Axes) -> None:
        """Below the map, where it hides nothing. A stretched map gets ticks on its long side."""
        tile = self.grid.tile_size
        if self.stretched:
            axis = ax.xaxis if self.shape < 1 else ax.yaxis
            unit, length = (tile or 1000) / 1000, max(self.grid.shape)
            ticks = np.asarray(MaxNLocator(5).tick_values(0, length * unit)) / unit
            axis.set_ticks(ticks[ticks <= length * (1 + 1e-9)])
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value * unit:g}"))
            axis.set_label_text(f"{'km' if tile else 'tiles'} (width not to scale)", fontsize=8.5)
            ax.tick_params(labelsize=8.5, color=MUTED)
            return
        tiles, words = self.scale_bar()
        below: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        share = tiles / self.grid.cols
        bar = ax.inset_axes((0, 0, share, 0.001))
        bar.set(xticks=[], yticks=[], frame_on=True, facecolor="none")
        bar.spines[["top", "left", "right"]].set_visible(False)
        bar.spines["bottom"].set(position=("outward", 9), color=INK, linewidth=2.2, capstyle="butt")
        ax.annotate(words, (share, 0), (5, -9), va="center", fontsize=8.5, **below)

    def draw_features(self, ax: Axes, named: bool, weight: float = 1) -> list[tuple[Feature, Any]]:
        """`weight` scales the marks, which would otherwise crowd a small map."""
        drawn: list[tuple[Feature, Any]] = []
        for feature in self.features:
            gaps = np.full((len(feature.points), 1, 2), np.nan)
            x, y = np.concatenate([feature.points, gaps], axis=1).reshape(-1, 2).T
            line = Line2D(x, y, solid_capstyle="projecting", **_LOOKS[feature.kind])
            line.set(linewidth=weight * line.get_linewidth(), ms=weight * line.get_markersize())
            line.set_clip_on(feature.kind != "release")
            drawn.append((feature, ax.add_line(line)))
        for kind in ("zone", "release") if named else ():
            alike = [each for each in self.features if each.kind == kind and each.name]
            if len(alike) <= _MOST_NAMES:
                drawn += [(each, self._name(ax, each)) for each in alike]
        return drawn

    def legend(self, empty: str = "empty land") -> list[Any]:
        entries: dict[str, Any] = {empty: Patch(fc=EMPTY_LAND, ec=COAST, lw=0.5, label=empty)}
        if self.sea.any():
            entries["sea"] = Patch(fc=SEA, ec=COAST, lw=0.5, label="sea or no data")
        changes = {each.name for each in self.features if each.kind == "change"}
        for kind in dict.fromkeys(each.kind for each in self.features if each.kind != "coast"):
            one_name = kind == "change" and len(changes) == 1 and changes.pop()
            label = plain(one_name or {"change": "managed area"}.get(kind, kind), 20)
            entries[kind] = Line2D([], [], label=label, **_LOOKS[kind])
        return list(entries.values())

    def _whole(self, name: str) -> np.ndarray:
        values = self._result[name]
        values = values.isel(dict.fromkeys(set(values.dims) - {"y", "x"}, 0))
        return values.transpose("y", "x").values

    def _name(self, ax: Axes, feature: Feature) -> Any:
        if feature.kind == "zone":
            level = feature.points[feature.points[:, 0, 1] == feature.points[:, 1, 1]]
            edge = level[level[:, 0, 1].argmin()] if len(level) else feature.points[0]
            place, offset, align = edge.mean(axis=0), (0, -10), "center"
        else:
            place = feature.points[0, 0]
            east = place[0] > 0.6 * self.grid.cols
            offset, align = ((-7, 0), "right") if east else ((7, 0), "left")
        return ax.annotate(
            plain(feature.name, 22, 1),
            tuple(place),
            offset,
            textcoords="offset points",
            ha=align,
            va="center",
            fontsize=8,
            bbox={"boxstyle": "round,pad=0.18", "fc": "white", "ec": "none", "alpha": 0.85},
        )

    def _outlines(self) -> list[Feature]:
        def stored(reference: Any) -> bool:
            return isinstance(reference, dict) and reference["stored"] in self._result

        def edge(reference: Any) -> np.ndarray:
            return _boundary(np.pad(self.read(reference["stored"]) > 0, 1)) - 1

        found: list[tuple[Any, ...]] = [("coast", _boundary(self.sea))]
        for each in self._keys["change"]:
            if stored(each["zone"]):
                start = -math.inf if each["start"] is None else each["start"]
                end = math.inf if each["end"] is None else each["end"]
                found.append(("change", edge(each["zone"]), each["name"], start, end))
        zones = self._keys["zones"].items()
        found += [("zone", edge(each), name) for name, each in zones if stored(each)]
        features = [Feature(kind, points * self.stride, *rest) for kind, points, *rest in found]
        for each in self._keys["barrier"]:
            if stored(each["links"]):
                # Every link is read, as a stride would miss most of a line.
                links = self._whole(each["links"]["stored"]).astype(int)
                cut = _segments((links & 1) > 0, (links & 2) > 0)
                features.append(Feature("barrier", cut, each["name"]))
        return [each for each in features if len(each.points)]

    def _releases(self) -> list[Feature]:
        # Rows and columns are those of the whole run, of which this may be a block.
        result, grid = self._result, self.grid
        if grid.tile_size and "crs" in result:
            west, _, _, north, *_ = map(float, result["crs"].attrs["GeoTransform"].split())
            corner = np.array([grid.west - west, north - grid.north]) / grid.tile_size
        else:
            last_row = self._keys["landscape"]["shape"][0] - 1
            corner = np.array([float(result["x"][0]), last_row - float(result["y"][0])])
        found = []
        for each in self._keys["release"]:
            point = np.array([each["col"], each["row"]]) + 0.5 - corner
            start = -math.inf if each["time"] is None else each["time"]
            if (point > 0).all() and (point < (grid.cols, grid.rows)).all():
                found.append(Feature("release", point.reshape(1, 1, 2), each["name"], start))
        return found


def show_features_at(drawn: list[tuple[Feature, Any]], time: float) -> None:
    for feature, artist in drawn:
        artist.set_visible(feature.start <= time + 1e-9 < feature.end)


def _boundary(inside: np.ndarray) -> np.ndarray:
    return _segments(inside[:, :-1] != inside[:, 1:], inside[:-1] != inside[1:])


def _segments(east: np.ndarray, south: np.ndarray) -> np.ndarray:
    """The flagged east and south edges of tiles, with those in a straight line joined."""

    def runs(flags: np.ndarray) -> np.ndarray:
        line, along = np.nonzero(np.diff(flags, axis=1, prepend=False, append=False))
        return np.stack([along, line + 1], axis=-1).reshape(-1, 2, 2)

    return np.concatenate([runs(south), runs(east.T)[..., ::-1]]).astype(float)
