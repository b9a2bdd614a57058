"""What a scenario's files were understood to say, drawn before anything is run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import compress, cycle

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.errors import InputError, blame
from gridsim.landscape import Zone, ZoneSource
from gridsim.landscape.projection import crs_name
from gridsim.landscape.vector.barriers import lines_of
from gridsim.landscape.vector.outlines import POINT, Outlines
from gridsim.landscape.vector.zones import outlines_of
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.figures import drawing
from gridsim.plot.maps.marks import (
    LABELS,
    LINE_STYLES,
    MOST_NAMES,
    hatched,
    joined,
    legend_entry,
    line_style,
    outline,
    place_names,
    segments,
)
from gridsim.plot.maps.woodland import ground_legend, ground_of, woods_in
from gridsim.plot.opening import block_round
from gridsim.plot.style import COAST, INK, MUTED, Options, plain
from gridsim.records.located import read_records
from gridsim.results.measures import require_zone
from gridsim.scenario.actions.barrier import Barrier
from gridsim.scenario.actions.places import position_of
from gridsim.scenario.actions.release import Release
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.conditions import LAND
from gridsim.scenario.initial import StartingNumbers
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.resolve import inputs_of
from gridsim.scenario.scenario import Scenario, each_action, forecast_of, origin_of

_AS_GIVEN: Options = {"color": "#b0457f", "linewidth": 0.9, "zorder": 2.5}
_MARKERS = "osD^v"
_REACH = 0.3  # The view widens by up to this many widths of the map, to show what is off it.
_MOST_PIXELS, _DOTS_ACROSS, _MOST_FAULTS = 1500, 400, 8
_MAP_POINTS = 400  # roughly, across the map
_COMPASS = "east north-east north north-west west south-west south south-east".split()  # noqa: SIM905


@drawing
def scenario_map(
    scenario: ScenarioSource,
    *,
    set: Settings = None,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a scenario's woodland, zones, barriers, releases and records, without running it.

    What misses the map is named under the picture, and drawn too if it is near.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario.
    set : dict, optional
        Keys to change first, as in {"landscape.resolution": 500}.
    zone : str, optional
        A named zone to zoom to.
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
    loaded = load_scenario(scenario, set)
    with blame(origin_of(loaded).file):
        inputs = inputs_of(loaded)
    across, up = np.ptp(_round_the_land(inputs), axis=0)
    height = 1.6 + 5.4 * min(max(up / across, 0.5), 1.3)
    if ax is None:
        ax = style.new_figure((8.5, height)).add_subplot()
        style.figure_of(ax).set_layout_engine("compressed", w_pad=0.1, h_pad=0.08)
    _Drawing(ax, loaded, inputs).draw(zone)
    return style.figure_of(ax)


def _round_the_land(inputs: Inputs) -> np.ndarray:
    """The corners of the study area, which may be a small part of a map of no data."""
    grid, is_land = inputs.grid, ~np.isnan(inputs.landscape.cover * inputs.landscape.habitat)
    if not is_land.any():
        return np.reshape(grid.bounds, (2, 2))
    x, y, half = grid.x[is_land.any(axis=0)], grid.y[is_land.any(axis=1)], grid.step / 2
    return np.array([[x.min() - half, y.min() - half], [x.max() + half, y.max() + half]])


class _Drawing:
    def __init__(self, ax: Axes, scenario: Scenario, inputs: Inputs) -> None:
        self._ax, self._scenario, self._inputs, self._grid = ax, scenario, inputs, inputs.grid
        self._legend: dict[str, Artist] = {}
        self._faults: list[str] = []
        self._names: list[tuple[str, tuple[float, float]]] = []
        self._releases: list[tuple[float, float]] = []
        self._corners = np.reshape(self._grid.bounds, (2, 2))
        self._view = _round_the_land(inputs)

    def draw(self, zoom: str | None) -> None:
        scenario = self._scenario
        close_up = None if zoom is None else self._view_of(zoom)
        self._woodland()
        for key, action in each_action(scenario):
            zone = vars(action).get("zone")
            if zone is not None and not isinstance(action, Barrier | Release | Survey):
                self._zone(f"{key}.zone", zone, "change", "managed area")
        for name, zone in scenario.zones.items():
            shown = name if len(scenario.zones) <= MOST_NAMES else ""
            self._zone(f"zones.{name}", zone, "zone", "zone", shown)
        for at in range(len(scenario.barrier)):
            self._barrier(at)
        for at, link in enumerate(scenario.link):
            with self._noting_faults(f"link.{at}"):
                x, y = joined(link.ends(self._inputs))
                self._line("link", x, y, **LINE_STYLES["link"] | {"zorder": 3})
                self._take_in(f"link.{at}", x[~np.isnan(x)], y[~np.isnan(x)])
        with self._noting_faults("initial.from"):
            self._records(np.ptp(self._corners if close_up is None else close_up, axis=0).max())
        for at in range(len(scenario.release)):
            with self._noting_faults(f"release.{at}"):
                self._release(at)
        for at, survey in enumerate(scenario.survey):
            if survey.sites:
                with self._noting_faults(f"survey.{at}.sites"):
                    x, y, _ = survey.sites.places(self._inputs)
                    self._line(LABELS["site"], x, y, **LINE_STYLES["site"] | {"zorder": 3})
                    self._take_in(f"survey.{at}.sites", x[~np.isnan(x)], y[~np.isnan(x)])
        if close_up is not None:
            self._view = close_up
        self._frame()
        if self._names:
            style.figure_of(self._ax).draw_without_rendering()  # This settles the layout.
            place_names(self._ax, self._names, self._releases)

    def _view_of(self, zone: str) -> np.ndarray:
        zones, grid = self._scenario.zones, self._grid
        require_zone(zone, zones)
        rows, cols = block_round(np.asarray(self._inputs.zone(f"zones.{zone}", zones[zone])))
        x, y, half = grid.x[cols], grid.y[rows], grid.step / 2
        return np.array([[x[0] - half, y[-1] - half], [x[-1] + half, y[0] + half]])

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
        woods = woods_in(landscape.cover[kept, kept] * landscape.habitat[kept, kept])
        west, south, east, north = grid.bounds
        self._ax.imshow(
            ground_of(woods), extent=(west, east, south, north), interpolation="nearest"
        )
        edge = Rectangle((west, south), east - west, north - south, fill=False, ec=COAST, lw=0.8)
        self._ax.add_patch(edge)
        is_changed = any(name in each.set for each in self._scenario.change for name in LAND)
        entries = ground_legend(woods, "before\nany change" if is_changed else "")
        self._legend |= {str(each.get_label()): each for each in entries}

    def _zone(self, key: str, zone: ZoneSource, kind: str, label: str, name: str = "") -> None:
        shape = zone
        while isinstance(shape, Zone):
            shape = shape.shape
        with suppress(InputError):
            outlines = outlines_of(shape, self._grid.geometry, self._inputs.folder)
            if outlines:
                self._as_given(key, outlines)
        with self._noting_faults(key):
            inside = np.asarray(self._inputs.zone(key, zone))
            edges = hatched(inside) if kind == "change" else outline(inside)
            x, y = self._along_tiles(edges, kind, f"{label}'s tiles")
            if name:
                top = np.nanargmax(y)
                self._names.append((name, (x[top], y[top])))

    def _barrier(self, at: int) -> None:
        key, barrier = f"barrier.{at}", self._scenario.barrier[at]
        with self._noting_faults(key):
            if barrier.line is not None:
                self._as_given(key, lines_of(barrier.line, self._grid, self._inputs.folder))
            cuts = barrier.on_grid(key, self._inputs).cuts()
            self._along_tiles(segments(*cuts), "barrier", "barrier")

    def _along_tiles(self, edges: np.ndarray, kind: str, label: str) -> tuple[np.ndarray, ...]:
        col, row = joined(edges)
        x, y = self._grid.geometry.xy(row, col)
        tile_points = self._ax.bbox.height / max(self._grid.shape) * 72 / self._ax.figure.dpi
        self._legend.setdefault(label, legend_entry(kind, plain(label, 26)))
        self._line(label, x, y, solid_capstyle="projecting", **line_style(kind, tile_points))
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

    def _records(self, across: float) -> None:
        inputs = self._inputs
        forecast = forecast_of(self._scenario)
        source = StartingNumbers(self._scenario.initial, inputs, forecast).record_source()
        if source is None:
            return
        records = read_records(source, inputs.folder, inputs.model, inputs.landscape)
        colours, markers = style.colours_of(inputs.model), cycle(_MARKERS)
        is_seen = np.nansum(list(records.animals.values()), axis=0) > 0
        points = np.column_stack([records.x, records.y])
        found = {name: points[animals > 0] for name, animals in records.animals.items()}
        size = 5 if len(_thinned(points, across)) < 500 else 3
        look: Options = {"linestyle": "", "markersize": size}
        self._dots("absent", points[~is_seen], across, marker="x", color=MUTED, **look)
        look |= {"mec": "white", "mew": 0.3}
        for name, own in found.items():
            self._dots(name, own, across, marker=next(markers), color=colours[name], **look)
        look |= {"markersize": 1.5 * size}
        for names, places in _shared_places(found, across * size / _MAP_POINTS).items():
            for at, name in enumerate(names):
                wedge = Path.wedge(90 + 360 * at / len(names), 90 + 360 * (at + 1) / len(names))
                self._ax.add_line(Line2D(*places.T, marker=wedge, color=colours[name], **look))
            self._legend.setdefault("shared", _shared_entry(*(colours[n] for n in names[:2])))
        self._take_in("initial.from", records.x, records.y)
        if (off := np.count_nonzero(records.tiles < 0)) and off < len(records.tiles):
            self._faults.append(f"Records off the map: {off:,} of {len(records.tiles):,}.")

    def _dots(self, name: str, points: np.ndarray, across: float, **options: object) -> None:
        if len(points):
            label = f"{noun(self._inputs.model, name, 1)} records ({len(points):,})"
            x, y = _thinned(points, across).T
            self._line(label, x, y, **options)

    def _release(self, at: int) -> None:
        releases = self._scenario.release
        if (zone := releases[at].zone) is not None:
            self._zone(f"release.{at}.zone", zone, "release zone", "release")
            return
        if releases[at].follows_finds_anywhere:
            return
        x, y = np.array(position_of(releases[at], self._grid))[:, None]
        self._line("release", x, y, zorder=3, **LINE_STYLES["release"])
        self._take_in(f"release.{at}", x, y)
        self._releases.append((x[0], y[0]))
        if releases[at].name and len(releases) <= MOST_NAMES:
            self._names.append((releases[at].name, (x[0], y[0])))

    def _line(self, label: str, x: np.ndarray, y: np.ndarray, **options: object) -> None:
        line = Line2D(x, y)
        line.update(options | {"label": plain(label, 26)})
        self._legend.setdefault(label, self._ax.add_line(line))

    def _take_in(self, key: str, x: np.ndarray, y: np.ndarray) -> None:
        """Widens the view for something that is wholly off the map, and says where it is."""
        points = np.column_stack([x, y])[np.isfinite(x + y)]
        if not len(points):
            return
        low, high = self._corners
        own = np.array([points.min(axis=0), points.max(axis=0)])
        if (own[0] <= high).all() and (own[1] >= low).all():
            if (own[0] > self._view[1]).any() or (own[1] < self._view[0]).any():
                self._widen(points.clip(low, high))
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
            *(plain(each) for each in self._faults[:_MOST_FAULTS]),
        ]
        ax.set(xlabel="\n".join(lines), ylabel=f"North ({units})")
        style.legend_beside(ax, list(self._legend.values()))
        style.set_title(ax, self._scenario.name)


def _cells(points: np.ndarray, side: float) -> np.ndarray:
    return np.round(points / side) @ np.array([1, 1j])


def _thinned(points: np.ndarray, across: float) -> np.ndarray:
    """Records that would lie on top of each other are drawn once."""
    return points[np.unique(_cells(points, across / _DOTS_ACROSS), return_index=True)[1]]


def _shared_places(found: dict[str, np.ndarray], side: float) -> dict[tuple[str, ...], np.ndarray]:
    """Where one kind's dot would hide another's, by the kinds that are there."""
    points = np.vstack(list(found.values()))
    kinds = np.repeat(np.arange(len(found)), [len(each) for each in found.values()])
    cells, cell = np.unique(_cells(points, side), return_inverse=True)
    has = np.zeros((len(cells), len(found)), bool)
    has[cell, kinds] = True
    middles = np.column_stack([np.bincount(cell, axis) / np.bincount(cell) for axis in points.T])
    return {
        tuple(compress(found, mix)): middles[(has == mix).all(axis=1)]
        for mix in np.unique(has[has.sum(axis=1) > 1], axis=0)
    }


def _shared_entry(left: str, right: str) -> Line2D:
    look: Options = {"ls": "", "marker": "o", "ms": 7.5, "mew": 0, "fillstyle": "left"}
    return Line2D([], [], mfc=left, mfcalt=right, label="several at one place", **look)
