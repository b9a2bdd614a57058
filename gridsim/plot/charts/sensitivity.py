"""The figure of Sobol indices."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsim.errors import InputError
from gridsim.plot import style
from gridsim.plot.figures import drawing
from gridsim.plot.style import INK, PALETTE, Options, figure_of, plain
from gridsim.wording import number


@drawing
def sensitivity(indices: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """What `gridsim.sensitivity` found: each key's Sobol indices, with 95% intervals.

    Parameters
    ----------
    indices : xarray.Dataset
        What `gridsim.sensitivity` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes, with the key that matters most at the top.

    Examples
    --------
    >>> import gridsim
    >>> ranges = {"r": (0.6, 1.0), "K": (50, 150)}
    >>> indices = gridsim.sensitivity("logistic", ranges, measure="population_total", samples=64)
    >>> figure = gridsim.plot.sensitivity(indices)
    >>> print(figure.axes[0].get_yticklabels()[-1].get_text())
    animals at capacity (animals)
    50 to 150
    """
    if not isinstance(indices, xr.Dataset) or "first_order" not in indices:
        raise InputError("These are not Sobol indices. Give what gridsim.sensitivity returned.")
    outcome = indices.attrs.get("outcome", indices.attrs["measure"])
    meanings = json.loads(indices.attrs.get("meanings", "{}"))
    indices = indices.sortby("total")
    rows = np.arange(indices.sizes["key"])
    ax = style.axes_or_new(ax, (9, 1.7 + 0.62 * len(rows)))
    for name, label, offset, colour in (
        ("total", "with other keys\n(total)", 0.19, PALETTE[0]),
        ("first_order", "alone\n(first order)", -0.19, "#9ccbea"),
    ):
        bars: Options = {"xerr": indices[f"{name}_margin"].values, "color": colour}
        whiskers = {"elinewidth": 1, "capsize": 2, "ecolor": INK}
        ax.barh(rows + offset, indices[name].values, 0.36, label=label, error_kw=whiskers, **bars)
    style.tidy(ax, plain(f"Share of the variance in {outcome}"), "")
    ranges = zip(*(indices[name].values for name in ("key", "low", "high")), strict=True)
    ticks = [
        f"{plain(meanings.get(key, key), 44, 2)}\n{number(low)} to {number(high)}"
        for key, low, high in ranges
    ]
    ax.set_yticks(rows, ticks)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=style.RULE)
    style.legend_beside(ax)
    style.set_title(ax, indices.attrs["title"])
    return figure_of(ax)
