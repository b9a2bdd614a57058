"""What a scenario's files were understood to say, drawn before anything is run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.errors import InputError, blame
from gridsim.landscape import Zone, ZoneSource
from gridsim.landscape.projection import crs_name
from gridsim.landscape.vector.barriers import lines_of
from gridsim.landscape.vector.outlines import POINT, Outlines
from gridsim.landscape.vector.zones import outlines_of
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.plot import style
from gridsim.plot.arguments import require_axes
from gridsim.plot.maps.lines import LINE_STYLES, boundary, joined, segments
from gridsim.plot.style import COAST, EMPTY_LAND, INK, MUTED, SEA, Options, plain, styled
from gridsim.records.located import read_records
from gridsim.scenario.inputs import EAST, SOUTH, Inputs
from gridsim.scenario.places import position_of

_WOODS = LinearSegmentedColormap.from_list("woods", ["#d5e3bf", "#4f8a4b"]).with_extremes(
    under=EMPTY_LAND, bad=SEA
)
_AS_GIVEN: Options = {"color": "#b0457f", "linewidth": 0.9, "zorder": 2.5}
_MARKERS = "osD^v"
_REACH = 1.0  # The view widens by up to this many widths of the map, to show what is off it.
_MOST_PIXELS, _DOTS_ACROSS, _MOST_NAMES = 1500, 400, 8
_COMPASS = "east north-east north north-west west south-west south south-east".split()  # noqa: SIM905


@styled
def scenario_map(
    scenario: ScenarioSource, *, set: Settings = None, ax: Axes | None = None
) -> Figure:
    """Draw a scenario's woodland, zones, barriers, releases and records, without running it.

    What misses the map is drawn where it was taken to be, and named under the picture.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario.
    set : dict, optional
        Keys to change first, as in {"landscape.resolution": 500}.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridsim
    >>> figure = gridsim.plot.scenario_map("stronghold")
    >>> gridsim.plot.save(figure, "inputs.png").name
    'inputs.png'
    """
    require_axes(ax)
    loaded = load_scenario(scenario, set)
    with blame(loaded._file):
        inputs = Inputs(loaded)
    height = 1.6 + 5.4 * min(max(inputs.grid.rows / inputs.grid.cols, 0.5), 1.3)
    if ax is None:
        ax = style.new_figure((8.5, height)).add_subplot()
        style.figure_of(ax).set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
    _Drawing(ax, inputs).draw()
    return style.figure_of(ax)


class _Drawing:
    def __init__(self, ax: Axes, inputs: Inputs) -> None:
        self._ax, self._inputs, self._grid = ax, inputs, inputs.grid
        self._legend: dict[str, Artist] = {}
        self._faults: list[str] = []
        self._corners = np.reshape(self._grid.bounds, (2, 2))
        self._view = self._corners.copy()

    def draw(self) -> None:
        scenario = self._inputs.scenario
        self._woodland()
        for table in ("change", "removal"):
            for at, entry in enumerate(getattr(scenario, table)):
                if entry.zone is not None:
                    self._zone(f"{table}.{at}.zone", entry.zone, "change", "managed area")
        for name, zone in scenario.zones.items():
            shown = name if len(scenario.zones) <= _MOST_NAMES else ""
            self._zone(f"zones.{name}", zone, "zone", "zone", shown)
        for at in range(len(scenario.barrier)):
            self._barrier(at)
        with self._noting_faults("initial.from"):
            self._records()
        for at in range(len(scenario.release)):
            with self._noting_faults(f"release.{at}"):
                self._release(at)
        self._frame()

    @contextmanager
    def _noting_faults(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            if not any(fault.startswith(f"{key} ") for fault in self._faults):
                self._faults.append(f"{key} cannot be used: see gridsim check.")

    def _woodland(self) -> None:
        landscape, grid = self._inputs.landscape, self._grid
        kept = np.s_[:: math.ceil(max(grid.shape) / _MOST_PIXELS)]
        woods = landscape.cover[kept, kept] * landscape.habitat[kept, kept]
        west, south, east, north = grid.bounds
        most = float(np.nanmax(woods, initial=1e-6))
        limits: Options = {"vmin": 1e-12, "vmax": most, "interpolation": "nearest"}
        self._ax.imshow(woods, _WOODS, extent=(west, east, south, north), **limits)
        edge = Rectangle((west, south), east - west, north - south, fill=False, ec=COAST, lw=0.8)
        self._ax.add_patch(edge)
        self._swatch(f"best woodland ({most:.2g})", _WOODS(1.0))
        if np.min(woods, initial=most, where=woods > 0) < 0.9 * most:
            self._swatch("little or poor woodland", _WOODS(0.0))
        if (woods == 0).any():
            self._swatch("no woodland", EMPTY_LAND)
        if np.isnan(woods).any():
            self._swatch("sea or no data", SEA)

    def _swatch(self, label: str, colour: str | tuple[float, float, float, float]) -> None:
        self._legend[label] = Patch(fc=colour, ec=COAST, lw=0.5, label=label)

    def _zone(self, key: str, zone: ZoneSource, kind: str, label: str, name: str = "") -> None:
        shape = zone
        while isinstance(shape, Zone):
            shape = shape.shape
        with suppress(InputError):
            outlines = outlines_of(shape, self._grid.geometry, self._inputs.folder)
            if outlines:
                self._as_given(key, outlines)
        with self._noting_faults(key):
            inside = np.pad(np.asarray(self._inputs.zone(key, zone)), 1)
            x, y = self._along_tiles(boundary(inside) - 1, kind, f"{label}'s tiles")
            if name:
                top = np.nanargmax(y)
                self._name(name, (x[top], y[top]))

    def _barrier(self, at: int) -> None:
        key, line = f"barrier.{at}", self._inputs.scenario.barrier[at].line
        with self._noting_faults(key):
            if line is not None:
                self._as_given(key, lines_of(line, self._grid, self._inputs.folder))
            links = self._inputs.cut_links(at)
            self._along_tiles(segments(links & EAST > 0, links & SOUTH > 0), "barrier", "barrier")

    def _along_tiles(self, edges: np.ndarray, kind: str, label: str) -> tuple[np.ndarray, ...]:
        col, row = joined(edges)
        x, y = self._grid.geometry.xy(row, col)
        self._line(label, x, y, solid_capstyle="projecting", **LINE_STYLES[kind])
        return x, y

    def _as_given(self, key: str, outlines: Outlines) -> None:
        """Before it is laid on the tiles."""
        placed = outlines.on(self._grid) or outlines.whole_on(self._grid)
        points = shapely.get_coordinates(placed.shapes[placed.dimensions == POINT])
        vertices, owners = shapely.get_coordinates(placed.as_lines().shapes, return_index=True)
        path = np.insert(vertices, np.flatnonzero(np.diff(owners)) + 1, np.nan, axis=0)
        self._line("outline as given", *path.T, **_AS_GIVEN)
        self._line("outline as given", *points.T, linestyle="", marker=".", **_AS_GIVEN)
        self._take_in(key, *np.vstack([path, points]).T)

    def _records(self) -> None:
        inputs, source = self._inputs, self._inputs.record_source()
        if source is None:
            return
        records = read_records(source, inputs.folder, inputs.model, inputs.landscape)
        colours, markers = style.colours_of(inputs.model), cycle(_MARKERS)
        is_seen = np.nansum(list(records.animals.values()), axis=0) > 0
        self._dots("absent", records.x[~is_seen], records.y[~is_seen], marker="x", color=MUTED)
        for name, animals in records.animals.items():
            x, y = records.x[animals > 0], records.y[animals > 0]
            self._dots(name, x, y, marker=next(markers), color=colours[name], mec="white", mew=0.3)
        self._take_in("initial.from", records.x, records.y)
        if (off := np.count_nonzero(records.tiles < 0)) and off < len(records.tiles):
            self._faults.append(f"Records off the map: {off:,} of {len(records.tiles):,}.")
            self._widen(np.column_stack([records.x, records.y]))

    def _dots(self, name: str, x: np.ndarray, y: np.ndarray, **options: object) -> None:
        """Records that would lie on top of each other are drawn once."""
        if len(x):
            spacing = np.ptp(self._corners, axis=0).max() / _DOTS_ACROSS
            _, kept = np.unique(np.round(x / spacing) + 1j * np.round(y / spacing), True)
            label, size = f"{name} records ({len(x):,})", 5 if len(kept) < 500 else 3
            self._line(label, x[kept], y[kept], linestyle="", markersize=size, **options)

    def _release(self, at: int) -> None:
        releases = self._inputs.scenario.release
        if (zone := releases[at].zone) is not None:
            self._zone(f"release.{at}.zone", zone, "release zone", "release")
            return
        x, y = np.array(position_of(releases[at], self._grid))[:, None]
        self._line("release", x, y, zorder=3, **LINE_STYLES["release"])
        self._take_in(f"release.{at}", x, y)
        if releases[at].name and len(releases) <= _MOST_NAMES:
            self._name(releases[at].name, (x[0], y[0]))

    def _line(self, label: str, x: np.ndarray, y: np.ndarray, **options: object) -> None:
        line = Line2D(x, y)
        line.update(options | {"label": plain(label, 26)})
        self._legend.setdefault(label, self._ax.add_line(line))

    def _name(self, name: str, place: tuple[float, float]) -> None:
        box = {"boxstyle": "round,pad=0.18", "fc": "white", "ec": "none", "alpha": 0.85}
        self._ax.annotate(
            plain(name, 22, 1), place, (4, 5), textcoords="offset points", fontsize=8, bbox=box
        )

    def _take_in(self, key: str, x: np.ndarray, y: np.ndarray) -> None:
        """Widens the view for something that is wholly off the map, and says where it is."""
        points = np.column_stack([x, y])[np.isfinite(x + y)]
        if not len(points):
            return
        low, high = self._corners
        own = np.array([points.min(axis=0), points.max(axis=0)])
        if (own[0] <= high).all() and (own[1] >= low).all():
            return
        middle = np.median(points, axis=0)
        east, north = middle - middle.clip(low, high)
        way = _COMPASS[round(math.atan2(north, east) / math.tau * 8) % 8]
        distance = math.hypot(east, north)
        far = f"{distance / 1000:,.1f} km" if self._grid.tile_size else f"{distance:,.0f} tiles"
        self._faults.append(f"{key} is off the map, {far} to the {way}.")
        self._widen(points)

    def _widen(self, points: np.ndarray) -> None:
        low, high = self._corners
        reach = _REACH * (high - low).max()
        near = points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
        shown = np.vstack([self._view, near])
        self._view = np.array([shown.min(axis=0), shown.max(axis=0)])

    def _frame(self) -> None:
        ax, grid = self._ax, self._grid
        margin = 0.03 * np.ptp(self._view, axis=0).max()
        (west, south), (east, north) = self._view + [[-margin], [margin]]
        ax.set(xlim=(west, east), ylim=(south, north), aspect="equal")
        unit, units = (1000, "km") if grid.tile_size else (1, "tiles")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / unit:.10g}"))
        ax.tick_params(labelsize=9, color=MUTED, labelcolor=INK)
        system = f", {crs_name(grid.crs)}" if grid.crs else ""
        lines = [
            plain(f"East ({units}){system}", 60),
            *(plain(each) for each in self._faults[:_MOST_NAMES]),
        ]
        ax.set(xlabel="\n".join(lines), ylabel=f"North ({units})")
        style.legend_beside(ax, list(self._legend.values()))
        style.set_title(ax, self._inputs.scenario.name)
