"""The figure that best suits a result."""

import xarray as xr
from matplotlib.figure import Figure

from gridsim.plot import style
from gridsim.plot.charts.chances import extinction_probability
from gridsim.plot.charts.curves import series
from gridsim.plot.charts.sweeps import sweep
from gridsim.plot.figures import drawing
from gridsim.plot.forecasts import forecast
from gridsim.plot.maps.stills import snapshots
from gridsim.plot.opening import has_landscape, opened, varied_keys
from gridsim.results import ResultSource
from gridsim.results.measures import Measure, measure_in
from gridsim.scenario.forecast_start import FORECAST


@drawing
def overview(
    result: ResultSource,
    *,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Snapshots for a landscape, series for one tile, and the outcomes of a sweep or ensemble.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, a sweep or an ensemble, or its file.
    species : str, optional
        One species to show, or "infected".
    zone : str, optional
        A named zone to count in, or to zoom to.
    measure : str, optional
        A sweep's outcome, or a series to draw, such as "cost".
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that suits the result.

    Examples
    --------
    >>> import gridsim
    >>> figure = gridsim.plot.overview(gridsim.run("logistic"))
    >>> figure.axes[0].get_ylabel()
    'Animals'
    """
    with opened(result) as (data,):
        question: style.Options = {"species": species, "zone": zone, "measure": measure}
        if varied_keys(data):
            return sweep(data, **question, figure=figure)
        if FORECAST in data.attrs and "replicate" in data.dims and measure is None:
            return forecast(data, species, zone=zone, figure=figure)
        if "replicate" in data.dims:
            return _of_ensemble(data, measure_in(data, **question, usual="total"), question, figure)
        if has_landscape(data) and measure is None:
            return snapshots(data, layers=species, zone=zone, figure=figure)
        return series(data, **question, ax=None if figure is None else figure.add_subplot())


def _of_ensemble(
    ensemble: xr.Dataset, wanted: Measure, question: style.Options, figure: Figure | None
) -> Figure:
    """A series, and under it a chance."""
    figure = style.new_figure((7.5, 6.2)) if figure is None else figure
    above, below = figure.subplots(2, 1, sharex=True)
    unmeasured: style.Options = question | {"measure": None}
    is_of_event = wanted.variable.units == "year"
    series(ensemble, **(unmeasured if is_of_event else question), ax=above)
    extinction_probability(ensemble, **(question if is_of_event else unmeasured), ax=below)
    above.set_xlabel("")
    below.set_title("")
    return style.figure_of(figure)
