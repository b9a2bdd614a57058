"""A fit beside its observations."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gridsim.arguments import wrong_argument
from gridsim.errors import InputError
from gridsim.plot import style
from gridsim.plot.charts.curves import limit_numbers
from gridsim.plot.figures import drawing
from gridsim.plot.maps.scores import draw_score, size_for
from gridsim.plot.opening import key_label
from gridsim.plot.style import Options, axes_or_new, colours_of, figure_of, plain
from gridsim.results import model_of
from gridsim.results.variables import total_of

if TYPE_CHECKING:
    from gridsim.study.fitting.maps import MapFit
    from gridsim.study.fitting.series import Fit

_MARKERS = "os^Dv"
_MOST_FITTED_KEYS, _KEYS_ACROSS = 12, 4


@drawing
def fit(fit: "Fit | MapFit", *, log: bool = False, ax: Axes | None = None) -> Figure:
    """The observations given to `gridsim.fit`, and the fitted run through them.

    A fit to records gets the draws of each value, above the maps of its first score.

    Parameters
    ----------
    fit : Fit or MapFit
        What `gridsim.fit` returned.
    log : bool, default False
        Put a series' numbers on a log scale.
    ax : matplotlib.axes.Axes, optional
        The axes to draw a series on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. Its legend gives each fitted value and its standard error.

    Examples
    --------
    >>> import gridsim
    >>> from pathlib import Path
    >>> counts = ["year,population", "0,2", "2,9", "4,36", "6,73", "8,94"]
    >>> _ = Path("counts.csv").write_text("\\n".join(counts))
    >>> found = gridsim.fit("logistic", "counts.csv", ["r"], starts=1)
    >>> figure = gridsim.plot.fit(found)
    >>> figure.axes[0].get_ylabel()
    'Observed (points) and fitted (lines)'
    """
    from gridsim.study.fitting.maps import MapFit
    from gridsim.study.fitting.series import Fit

    if isinstance(fit, MapFit):
        if log or ax is not None:
            raise InputError("log and ax are for a fit to a series. Remove them.")
        return _of_records(fit)
    if not isinstance(fit, Fit):
        raise wrong_argument("fit", fit, "what gridsim.fit returned")
    ax, result = axes_or_new(ax, (8.0, 4.3)), fit.result
    colours, handles = colours_of(model_of(result)), []
    dashes = style.dashes_for(fit.observed, colours)
    for at, (name, seen) in enumerate(fit.observed.items()):
        line: Options = {"color": colours[name], "linestyle": dashes[name]}
        dots: Options = {"marker": _MARKERS[at % len(_MARKERS)], "markersize": 5, "mfc": "white"}
        ax.plot(result["time"], result[total_of(name)], **line)
        ax.plot(seen.time, seen.values, linestyle="", color=colours[name], **dots)
        handles.append(Line2D([], [], label=plain(seen.label, 26), **line, **dots))
    for key, value in list(fit.values.items())[:_MOST_FITTED_KEYS]:
        label = f"{key} = {value:.4g} {_margin(fit.standard_errors[key])}"
        handles.append(Line2D([], [], linestyle="", label=plain(label, 34)))
    style.tidy(ax, "Time", "Observed (points) and fitted (lines)")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    limit_numbers(ax, log)
    style.legend_beside(ax, handles)
    style.set_title(ax, result.attrs["title"])
    return figure_of(ax)


def _of_records(fit: "MapFit") -> Figure:
    keys, (width, height) = list(fit.values)[:_MOST_FITTED_KEYS], size_for(fit.scores[0])
    across = min(len(keys), _KEYS_ACROSS)
    down = math.ceil(len(keys) / across)
    heights = [1.7 * down, height]
    figure = style.new_figure((width, sum(heights)))
    rows = figure.add_gridspec(2, height_ratios=heights)
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for at, key in enumerate(keys):
        ax = above.add_subplot(down, across, at + 1)
        ax.hist(fit.draws[key], 25, color=style.PALETTE[6])
        ax.axvline(fit.values[key], color=style.INK, linewidth=1)
        label = key_label(key, fit.scenario.model, dict(fit.scenario))
        style.tidy(ax, plain(label, 30), "")
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        doubt = "not told" if key in fit.undetermined else "{:.3g} to {:.3g}"
        ax.set_title(f"{fit.values[key]:.3g} ({doubt.format(*fit.ranges[key])})", fontsize=9)
    draw_score(below, fit.scores[0])
    title = f"{fit.scenario.name}: fitted values, with their 90% ranges"
    figure.suptitle(plain(title, 90), x=0.01, ha="left", fontweight="bold")
    return figure


def _margin(standard_error: float) -> str:
    if not np.isfinite(standard_error):
        return "(undetermined)"
    rounded = float(f"{standard_error:.2g}")
    return f"± {rounded:g}"
