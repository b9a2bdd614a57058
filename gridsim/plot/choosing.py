"""The figure that best suits a result."""

from matplotlib.figure import Figure

from gridsim.plot import style
from gridsim.plot.arguments import require_figure, require_results
from gridsim.plot.charts.curves import extinction_probability, series
from gridsim.plot.charts.studies import sweep
from gridsim.plot.maps.stills import snapshots
from gridsim.plot.opening import has_landscape, opened, varied_keys
from gridsim.results import ResultSource


@style.styled
def overview(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """Snapshots for a landscape, series for one tile, and the outcomes of a sweep or ensemble.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, a sweep or an ensemble, or its file.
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
    require_results("result", result)
    require_figure(figure)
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
