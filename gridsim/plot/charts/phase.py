"""The phase plane of one tile."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from gridsim.errors import InputError
from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.figures import drawing
from gridsim.plot.style import DASH_DOT, DASHED, INK, MUTED, Options, colours_of, figure_of, plain
from gridsim.results.variables import total_of

if TYPE_CHECKING:
    from gridsim.analysis.equations import Equations
    from gridsim.simulate import ScenarioSource

_TRAJECTORY_POINTS, _ARROWS_ACROSS, _NULLCLINE_POINTS_ACROSS = 2001, 18, 240
_ARROW_LENGTH = 0.032  # as a share of the axes
_EQUILIBRIUM_STYLES: dict[str, Options] = {
    "sink": {"marker": "o", "mfc": INK},
    "source": {"marker": "o", "mfc": "white"},
    "saddle": {"marker": "o", "mfc": INK, "fillstyle": "left", "mfcalt": "white"},
    "centre": {"marker": "D", "mfc": "white"},
    "degenerate": {"marker": "s", "mfc": "white"},
}


@drawing
def phase_plane(
    source: "ScenarioSource", x: str | None = None, y: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """The trajectory, flow, nullclines and equilibria of a scenario or of a result's scenario.

    Parameters
    ----------
    source : str, path, Scenario or xarray.Dataset
        A bundled scenario's name, a scenario file, a Scenario, or a result. A landscape is
        represented by its single square.
    x, y : str, optional
        The species or compartment on each axis. They must have no compartment in common. By
        default, the first two species or, where there is only one, its first two compartments.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> import gridsim
    >>> figure = gridsim.plot.phase_plane("predator-prey", x="predator")
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('predators', 'prey')
    """
    from gridsim.analysis.equations import Equations
    from gridsim.analysis.equilibria import equilibria_of
    from gridsim.analysis.square import single_square
    from gridsim.scenario import resolve
    from gridsim.simulate import load_scenario, run_setup

    setup = resolve(load_scenario(source))
    model, title = setup.model, setup.title
    names = _axes(model, x, y)
    if setup.grid.shape != (1, 1):
        setup, title = resolve(single_square(setup)), f"{title} (its single square)"
    equations = Equations(setup)
    times = np.linspace(0, setup.run.duration, _TRAJECTORY_POINTS)
    run = run_setup(setup.saved_at(times), maps=False)
    states = np.array([run[total_of(name)].values for name in model.compartments])
    # A row for each axis, with 1 for the compartments that add up to it.
    sums = np.array([np.isin(model.compartments, model.members(name)) for name in names], float)
    points = [(each.kind, sums @ list(each.state.values())) for each in equilibria_of(equations)]
    path = sums @ states
    reach = 1.12 * np.max([path.max(axis=1), *(place for _, place in points)], axis=0)
    reach[reach <= 0] = 1

    ax = style.axes_or_new(ax, (7.6, 5.2))
    handles = _draw_flow(ax, equations, names, sums, states[:, -1], reach)
    handles += ax.plot(*path, color=INK, linewidth=1.5, label="trajectory")
    handles += ax.plot(*path[:, 0], "*", color=INK, markersize=14, mec="white", label="start")
    for kind, line_style in _EQUILIBRIUM_STYLES.items():
        places = [place for each, place in points if each == kind]
        if places:
            handles += ax.plot(
                *np.transpose(places), ls="", ms=8, mec=INK, label=kind, **line_style
            )
    if len(model.compartments) > 2:
        note = "Arrows and nullclines\nhold other animals as at\nthe end of the run."
        handles.append(Line2D([], [], linestyle="", label=note))
    if setup.changes:
        note = "Only the trajectory\nfollows the scenario's\nchanges."
        handles.append(Line2D([], [], linestyle="", label=note))
    style.tidy(ax, *(plain(noun(model, each)) for each in names))
    ax.xaxis.set_major_formatter(FuncFormatter(style.short_number))
    ax.grid(False)
    ax.set(xlim=(-0.03 * reach[0], reach[0]), ylim=(-0.03 * reach[1], reach[1]))
    style.legend_beside(ax, handles)
    style.set_title(ax, title)
    return figure_of(ax)


def _axes(model: Model, x: str | None, y: str | None) -> list[str]:
    def apart(one: str, other: str) -> bool:
        return not set(model.members(one)) & set(model.members(other))

    usual = list(model.compartments)
    if len(model.species) > 1:
        usual = [*model.species, *usual]

    def partner_of(other: str, otherwise: str) -> str:
        return next((name for name in usual if apart(name, other)), otherwise)

    if not x:
        x = usual[0] if y is None else partner_of(y, otherwise=usual[0])
    if not y:
        y = partner_of(x, otherwise=x)
    if not apart(x, y):
        raise InputError(
            "A phase plane needs two species or compartments that do not overlap, and "
            f"{model.name} has {', '.join(model.compartments)}. Choose two, or draw the series."
        )
    return [x, y]


def _draw_flow(
    ax: Axes,
    equations: "Equations",
    names: list[str],
    sums: np.ndarray,
    end: np.ndarray,
    reach: np.ndarray,
) -> list[Line2D]:
    """Arrows and nullclines, in the slice through the run's last state."""
    # A species that has died out is taken to be all in its first compartment.
    mix = sums * end + 1e-9 * np.eye(len(end))[sums.argmax(axis=1)]
    mix /= mix.sum(axis=1, keepdims=True)
    others = end * (1 - sums.sum(axis=0))

    def vector_field(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.array(np.meshgrid(shares * reach[0], shares * reach[1]))
        states = np.tensordot(mix.T, places, 1) + others[:, None, None]
        return places, np.tensordot(sums, equations.derivatives(states), 1)

    places, flow = vector_field(np.linspace(0.03, 0.97, _ARROWS_ACROSS))
    speed = np.hypot(*(flow / reach[:, None, None]))
    arrows = _ARROW_LENGTH * flow / np.where(speed > 0, speed, np.nan)
    in_data: Options = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    ax.quiver(*places, *arrows, color="#b4bbc2", width=0.003, headwidth=4, **in_data)
    # From just below zero, so that a nullcline along an axis is found.
    places, flow = vector_field(np.linspace(-0.0107, 1, _NULLCLINE_POINTS_ACROSS))
    colours, handles = colours_of(equations.model), []
    for name, change, dashes in zip(names, flow, (DASHED, DASH_DOT), strict=True):
        colour = colours.get(name, MUTED)
        if (change < 0).any() and (change > 0).any():
            ax.contour(*places, change, [0], colors=colour, linewidths=1.5, linestyles=[dashes])
            label = plain(f"{noun(equations.model, name)} steady", 22)
            handles.append(Line2D([], [], color=colour, linestyle=dashes, lw=1.5, label=label))
    return handles
