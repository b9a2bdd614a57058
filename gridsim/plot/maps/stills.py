"""Still maps: one moment, or a row of them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridsim.errors import InputError
from gridsim.plot.charts.curves import names_of
from gridsim.plot.maps.basemap import STRIP, Ground
from gridsim.plot.maps.layers import Layer, choose_layers, read_frame
from gridsim.plot.maps.panels import Panel, Sheet
from gridsim.plot.opening import frame_at, opened, year_labels
from gridsim.plot.style import figure_of, styled
from gridsim.results import ResultSource

_TILES_ACROSS = 1500
_SNAPSHOTS_IN_A_ROW = 6
_MOST_SNAPSHOTS = 24


class MapOverTime:
    """The layers of one result, or of two side by side, with their totals."""

    def __init__(
        self,
        results: Sequence[xr.Dataset],
        layers: Sequence[str] | str | None,
        tiles_across: int,
        figure: Figure | None = None,
    ) -> None:
        self._results, self.layers = results, choose_layers(results, layers)
        self._grounds = [Ground.at_most(each, tiles_across) for each in results]
        names, several = names_of(results), len(results) > 1
        panels = [
            Panel(ground, layer, name if several and first else layer.name, named=first)
            for layer in self.layers
            for first in [layer is self.layers[0]]
            for ground, name in zip(self._grounds, names, strict=True)
        ]
        columns = len(results) if several else 2 if len(panels) == 4 else len(panels)
        title = f"Two plans: {self.layers[0].name}" if several else names[0]
        self.sheet = Sheet(title, panels, columns, dict(zip(names, results, strict=True)), figure)

    def show(self, time: float, label: str) -> None:
        """Each result shows its last frame at or before `time`."""
        for column, (result, ground) in enumerate(zip(self._results, self._grounds, strict=True)):
            at = max(int(np.searchsorted(result["time"].values, time + 1e-9)) - 1, 0)
            frame = read_frame(result, at, self.layers, ground.stride)
            for panel in range(column, len(self.sheet.panels), len(self._results)):
                self.sheet.show(panel, frame, time)
        self.sheet.set_clock(time, label)


@styled
def still_map(
    result: ResultSource,
    time: float | None = None,
    *,
    layers: Sequence[str] | str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """The map at the frame nearest to `time` (by default the last), with totals underneath.

    `layers` are species, compartments or "infected". An ensemble shows the chance of occupancy.
    """
    with opened(result) as (data,):
        times = data["time"].values[[-1 if time is None else frame_at(data, time)]]
        view = MapOverTime([data], layers, _TILES_ACROSS, figure)
        view.show(times[0], year_labels(times)[0])
    return figure_of(view.sheet.figure)


@styled
def snapshots(
    result: ResultSource,
    times: Sequence[float] | None = None,
    *,
    layers: Sequence[str] | str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """A row of maps for each layer, on one scale. By default, five times while the map changes."""
    with opened(result) as (data,):
        chosen = choose_layers([data], layers)
        frames = [frame_at(data, each) for each in np.ravel(() if times is None else times)]
        frames = frames or _while_changing(data, chosen)
        if len(frames) > _MOST_SNAPSHOTS:
            raise InputError(f"Give at most {_MOST_SNAPSHOTS} times, or make an animation.")
        ground, years = Ground.at_most(data, _TILES_ACROSS), data["time"].values[frames]
        strips = ground.shape < STRIP or ground.stretched
        if strips and not layers:
            chosen = chosen[:1]  # A set of strips for each layer would be too tall.
        panels = [
            Panel(ground, layer, f"{label}: {layer.name}")
            if strips
            else Panel(ground, layer, label, row_name="" if column else layer.name)
            for layer in chosen
            for column, label in enumerate(year_labels(years))
        ]
        sheet = Sheet(
            data.attrs["title"], panels, min(len(frames), _SNAPSHOTS_IN_A_ROW), {}, figure
        )
        for column, at in enumerate(frames):
            frame = read_frame(data, at, chosen, ground.stride)
            for panel in range(column, len(panels), len(frames)):
                sheet.show(panel, frame, years[column])
    return figure_of(sheet.figure)


def _while_changing(result: xr.Dataset, layers: list[Layer]) -> list[int]:
    """Five evenly spaced frames, ending once the totals have all but settled."""
    last = result.sizes["time"] - 1
    names = [f"{name}_total" for each in layers[0].quantities for name in each.variables]
    if all(name in result for name in names):
        total = np.array([result[name].values for name in names])
        moving = (abs(total - total[:, -1:]) > 0.005 * np.ptp(total, axis=1).max()).any(axis=0)
        last = min(last, int(np.flatnonzero(moving).max(initial=0)) // 4 * 4 + 4)
    return np.unique(np.linspace(0, last, 5).round().astype(int)).tolist()
