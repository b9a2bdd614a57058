"""The phase plane of one tile."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from gridsim.errors import InputError
from gridsim.model import Model
from gridsim.plot import style
from gridsim.plot.style import DASHES, INK, MUTED, colours_of, figure_of, plain, styled

if TYPE_CHECKING:
    from gridsim.analysis.equations import Equations
    from gridsim.simulate import ScenarioSource

_KINDS: dict[str, dict[str, Any]] = {
    "sink": {"marker": "o", "mfc": INK},
    "source": {"marker": "o", "mfc": "white"},
    "saddle": {"marker": "o", "mfc": INK, "fillstyle": "left", "mfcalt": "white"},
    "centre": {"marker": "D", "mfc": "white"},
    "degenerate": {"marker": "s", "mfc": "white"},
}


@styled
def phase_plane(
    source: "ScenarioSource", x: str | None = None, y: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """The trajectory, flow, nullclines and equilibria of a scenario or of a result's scenario.

    `x` and `y` are species or compartments. A landscape is represented by its single square.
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
    run = run_setup(setup.saved_at(np.linspace(0, setup.run.duration, 2001)), maps=False)
    states = np.array([run[f"{name}_total"].values for name in model.compartments])
    sums = np.array([np.isin(model.compartments, model.members(name)) for name in names], float)
    points = [(each.kind, sums @ list(each.state.values())) for each in equilibria_of(equations)]
    path = sums @ states
    reach = 1.12 * np.max([path.max(axis=1), *(place for _, place in points)], axis=0)
    reach[reach <= 0] = 1

    ax = style.axes_or_new(ax, (7.6, 5.2))
    handles = _draw_flow(ax, equations, names, sums, states[:, -1], reach)
    handles += ax.plot(*path, color=INK, linewidth=1.5, label="trajectory")
    handles += ax.plot(*path[:, 0], "*", color=INK, markersize=14, mec="white", label="start")
    for kind, look in _KINDS.items():
        if places := [place for each, place in points if each == kind]:
            handles += ax.plot(*np.transpose(places), ls="", ms=8, mec=INK, label=kind, **look)
    if len(model.compartments) > 2:
        note = "Arrows and nullclines\nhold all else as at\nthe end of the run."
        handles.append(Line2D([], [], linestyle="", label=note))
    style.tidy(ax, plain(names[0]), plain(names[1]))
    ax.xaxis.set_major_formatter(FuncFormatter(style.short_number))
    ax.grid(False)
    ax.set(xlim=(-0.03 * reach[0], reach[0]), ylim=(-0.03 * reach[1], reach[1]))
    style.legend_beside(ax, handles)
    style.set_title(ax, title)
    return figure_of(ax)


def _axes(model: Model, x: str | None, y: str | None) -> list[str]:
    def apart(one: str, other: str) -> bool:
        return not set(model.members(one)) & set(model.members(other))

    usual = [*(model.species if len(model.species) > 1 else ()), *model.compartments]
    x = x or next((name for name in usual if y is None or apart(name, y)), usual[0])
    y = y or next((name for name in usual if apart(name, x)), x)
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
) -> list[Any]:
    """Arrows and nullclines, in the slice through the run's last state."""
    # A species that has died out is taken to be all in its first compartment.
    mix = sums * end + 1e-9 * np.eye(len(end))[sums.argmax(axis=1)]
    mix /= mix.sum(axis=1, keepdims=True)
    others = end * (1 - sums.sum(axis=0))

    def slopes(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.array(np.meshgrid(shares * reach[0], shares * reach[1]))
        states = np.tensordot(mix.T, places, 1) + others[:, None, None]
        return places, np.tensordot(sums, equations.derivatives(states), 1)

    places, flow = slopes(np.linspace(0.03, 0.97, 18))
    speed = np.hypot(*(flow / reach[:, None, None]))
    arrows = 0.032 * flow / np.where(speed > 0, speed, np.nan)
    in_data: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    ax.quiver(*places, *arrows, color="#b4bbc2", width=0.003, headwidth=4, **in_data)
    # From just below zero, so that a nullcline along an axis is found.
    places, flow = slopes(np.linspace(-0.0107, 1, 240))
    colours, handles = colours_of(equations.model), []
    for name, change, dashes in zip(names, flow, DASHES[1::2], strict=True):
        colour = colours.get(name, MUTED)
        if (change < 0).any() and (change > 0).any():
            ax.contour(*places, change, [0], colors=colour, linewidths=1.5, linestyles=[dashes])
            label = plain(f"{name} steady", 22)
            handles.append(Line2D([], [], color=colour, linestyle=dashes, lw=1.5, label=label))
    return handles
