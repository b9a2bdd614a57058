"""Still maps: one moment, or a row of them."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridsim.errors import InputError
from gridsim.plot.figures import as_names, as_numbers, drawing
from gridsim.plot.maps.basemap import STACK_BELOW, Basemap
from gridsim.plot.maps.layers import Layer, choose_layers, read_frame
from gridsim.plot.maps.panels import MapLayout, Panel, Picture
from gridsim.plot.opening import frame_at, names_of, opened, year_labels, zoomed
from gridsim.plot.style import figure_of
from gridsim.results import ResultSource
from gridsim.results.variables import total_of

_TILES_ACROSS = 1500
_SNAPSHOTS_IN_A_ROW = 6
_MOST_SNAPSHOTS = 24
_USUAL_SNAPSHOTS = 5
_SETTLED = 0.005  # A total within this share of the widest range from its last value has settled.


class MapOverTime:
    """The layers of one result, or of two side by side, with their totals."""

    def __init__(
        self,
        results: Sequence[xr.Dataset],
        layers: Sequence[str],
        tiles_across: int,
        zone: str | None,
        times: Sequence[float],
        figure: Figure | None = None,
    ) -> None:
        results = [zoomed(each, zone) for each in results]
        self._results, self.layers = results, choose_layers(results, layers)
        self._basemaps = [Basemap.at_most(each, tiles_across, times) for each in results]
        names, several = names_of(results), len(results) > 1
        panels = []
        for layer in self.layers:
            first = layer is self.layers[0]
            for basemap, name in zip(self._basemaps, names, strict=True):
                caption = name if several and first else layer.name
                panels.append(Panel(basemap, layer, caption, named=first))
        if several:
            columns = len(results)
        elif len(panels) == 4:
            columns = 2
        else:
            columns = len(panels)
        title = f"Two plans: {self.layers[0].name}" if several else names[0]
        self.layout = MapLayout(
            title, panels, columns, dict(zip(names, results, strict=True)), figure, zone
        )

    def painted(self, time: float) -> list[Picture]:
        """For each panel. Each result shows its last frame at or before `time`."""
        frames = []
        for result, basemap in zip(self._results, self._basemaps, strict=True):
            times = result["time"].values
            at = max(int(np.searchsorted(times, time + 1e-9)) - 1, 0)
            frames.append((read_frame(result, at, self.layers, basemap.stride), float(times[at])))
        return [each.painted(*frame) for each, frame in zip(self.layout.panels, cycle(frames))]

    def show(self, time: float, label: str) -> None:
        for at, picture in enumerate(self.painted(time)):
            self.layout.show(at, picture)
        self.layout.set_clock(time, label)


@drawing
def still_map(
    result: ResultSource,
    time: float | None = None,
    *,
    layers: Sequence[str] | str | None = None,
    zone: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """The map at one time, with totals underneath.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the chance of occupancy.
    time : float, optional
        The year. The nearest saved frame is drawn, and by default the last.
    layers : str or list of str, optional
        Species, compartments or "infected", each in its own panel. By default, the species and
        the infected or, where there is only one species, its compartments.
    zone : str, optional
        A named zone to zoom to. The totals are then its own.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one of a size that suits the map.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a colour scale that holds for the whole run.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 10})
    >>> figure = gridsim.plot.still_map(result, 8, layers=["red", "infected"])
    >>> [ax.get_title("left") for ax in figure.axes[:2]]
    ['red squirrels', 'infected animals']
    """
    names = as_names("layers", layers)
    with opened(result) as (data,):
        at = -1 if time is None else frame_at(data, time)
        times = data["time"].values[[at]]
        view = MapOverTime(
            [data], names, _TILES_ACROSS, zone, _with_those_before(data, [at]), figure
        )
        view.show(times[0], year_labels(times)[0])
    return figure_of(view.layout.figure)


@drawing
def snapshots(
    result: ResultSource,
    times: Sequence[float] | None = None,
    *,
    layers: Sequence[str] | str | None = None,
    zone: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """A row of maps for each layer, on one scale.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the chance of occupancy.
    times : list of float, optional
        Up to 24 years, each drawn at the nearest saved frame. By default, five evenly spaced
        times while the map changes.
    layers : str or list of str, optional
        Species, compartments or "infected". By default, the species and the infected or, where
        there is only one species, its compartments.
    zone : str, optional
        A named zone to zoom to.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one of a size that suits the maps.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a panel for each layer at each time.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 10})
    >>> figure = gridsim.plot.snapshots(result, [0, 5, 10], layers="grey")
    >>> [ax.get_title("left") for ax in figure.axes[:3]]
    ['Year 0', 'Year 5', 'Year 10']
    """
    asked_times, names = as_numbers("times", times), as_names("layers", layers)
    with opened(result) as (data,):
        data = zoomed(data, zone)
        chosen = choose_layers([data], names)
        frames = [frame_at(data, each) for each in asked_times]
        frames = frames or _while_changing(data, chosen)
        if len(frames) > _MOST_SNAPSHOTS:
            raise InputError(f"Give at most {_MOST_SNAPSHOTS} times, or make an animation.")
        basemap = Basemap.at_most(data, _TILES_ACROSS, _with_those_before(data, frames))
        years = data["time"].values[frames]
        strips = basemap.aspect < STACK_BELOW or basemap.stretched
        if strips and not names:
            chosen = chosen[:1]  # A set of strips for each layer would be too tall.
        panels = []
        for layer in chosen:
            for column, label in enumerate(year_labels(years)):
                if strips:
                    panels.append(Panel(basemap, layer, f"{label}: {layer.name}"))
                else:
                    row_name = layer.name if column == 0 else ""
                    panels.append(Panel(basemap, layer, label, row_name=row_name))
        columns = min(len(frames), _SNAPSHOTS_IN_A_ROW)
        layout = MapLayout(data.attrs["title"], panels, columns, totals={}, figure=figure)
        for column, at in enumerate(frames):
            frame = read_frame(data, at, chosen, basemap.stride)
            for panel in range(column, len(panels), len(frames)):
                layout.show(panel, panels[panel].painted(frame, years[column]))
    return figure_of(layout.figure)


def _with_those_before(result: xr.Dataset, frames: list[int]) -> list[float]:
    """Their times. A still shows the finds since the frame before it."""
    times = result["time"].values
    shown = np.mod(frames, len(times))
    return times[np.union1d(shown, np.maximum(shown - 1, 0))].tolist()


def _while_changing(result: xr.Dataset, layers: list[Layer]) -> list[int]:
    """Five evenly spaced frames, ending once the totals have all but settled."""
    last = result.sizes["time"] - 1
    names = [total_of(name) for each in layers[0].quantities for name in each.variables]
    if all(name in result for name in names):
        total = np.array([result[name].values for name in names])
        tolerance = _SETTLED * np.ptp(total, axis=1).max()
        unsettled = (abs(total - total[:, -1:]) > tolerance).any(axis=0)
        last_unsettled = int(np.flatnonzero(unsettled).max(initial=0))
        # On to the next multiple of the number of gaps, so that the gaps are equal.
        gaps = _USUAL_SNAPSHOTS - 1
        last = min(last, (last_unsettled // gaps + 1) * gaps)
    return np.unique(np.linspace(0, last, _USUAL_SNAPSHOTS).round().astype(int)).tolist()
