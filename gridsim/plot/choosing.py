"""The figure that best suits a result."""

from matplotlib.figure import Figure

from gridsim.plot import style
from gridsim.plot.charts.curves import extinction_probability, series
from gridsim.plot.charts.studies import sweep
from gridsim.plot.maps.stills import snapshots
from gridsim.plot.opening import has_landscape, opened, varied_keys
from gridsim.results import ResultSource


@style.styled
def overview(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """Snapshots for a landscape, series for one tile, and the outcomes of a sweep or ensemble."""
    with opened(result) as (data,):
        if varied_keys(data):
            return sweep(data, figure=figure)
        if "replicate" in data.dims:
            figure = style.new_figure((7.5, 6.2)) if figure is None else figure
            above, below = figure.subplots(2, 1, sharex=True)
            series(data, ax=above)
            extinction_probability(data, ax=below)
            above.set_xlabel("")
            below.set_title("")
            return style.figure_of(figure)
        if has_landscape(data):
            return snapshots(data, figure=figure)
        return series(data, ax=None if figure is None else figure.add_subplot())
