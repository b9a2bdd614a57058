"""The colours, lettering and axes that all figures share."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, Literal, TypeAlias

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import Formatter, FuncFormatter, NullFormatter, PercentFormatter

from gridsim.model import Model
from gridsim.model.naming import own_colour, role_of
from gridsim.plot import fonts
from gridsim.results.measures import Measure
from gridsim.wording import number

INK, MUTED, RULE = "#1f2429", "#5b646d", "#e4e7ea"
SEA, EMPTY_LAND, WOOD, COAST = "#e4eff8", "#f5f0e1", "#c2ddb4", "#7f8c96"
MIXED, INFECTED, NEVER_THERE = "#f7cb45", "#7b2d8e", "#d9d7d0"
# Every pair stays apart under each kind of colour blindness.
PALETTE = ("#17558c", "#d9621c", "#14bfd3", "#8971ed", "#7a2403", "#c88891", "#4e809f", "#965b55")
Dashes: TypeAlias = Literal["-"] | tuple[float, tuple[float, ...]]
DASHES: tuple[Dashes, ...] = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (9, 3)))
SOLID, DASHED, DOTTED, DASH_DOT, _ = DASHES
HALO: list[AbstractPathEffect] = [withStroke(linewidth=2.4, foreground="white")]

# Keywords to hand on to matplotlib, which are of many types.
Options: TypeAlias = dict[str, Any]

_TITLE_LETTERS_PER_INCH = 10.5
# They hold only while a figure is being built.
SETTINGS: dict = {
    "font.size": 10,
    "text.usetex": False,
    "text.parse_math": True,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": MUTED,
    "axes.grid": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.9,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
}


class NotebookFigure(Figure):
    """Shows itself in Jupyter, which knows ordinary figures only once pyplot has been used."""

    def draw(self, renderer: RendererBase) -> None:
        fonts.lend_to(self)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def new_figure(size: tuple[float, float], automatic_layout: bool = True) -> Figure:
    # None would leave the choice to the user's matplotlib settings. The stubs lack "none".
    layout: Any = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.08) if automatic_layout else "none"
    figure = NotebookFigure(size, dpi=100, layout=layout)
    FigureCanvasAgg(figure)
    return figure


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 4.3)) -> Axes:
    return new_figure(size).add_subplot() if ax is None else ax


def figure_of(drawn: Artist) -> Figure:
    """The whole figure that axes or a subfigure belong to."""
    while not isinstance(drawn, Figure):
        assert drawn.figure is not None
        drawn = drawn.figure
    fonts.lend_to(drawn)
    return drawn


def plain(text: object, width: int = 70, lines: int = 2) -> str:
    """A user's words, wrapped, in a form that matplotlib does not take for mathematics."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    fonts.look_for(printable)
    wrapped = textwrap.wrap(printable, max(width, 8), max_lines=lines, placeholder="…")
    return "\n".join(wrapped).replace("$", r"\$")


def set_title(ax: Axes, title: object, loc: Literal["left", "center"] = "left") -> None:
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    ax.set_title(
        plain(title, int(inches * _TITLE_LETTERS_PER_INCH)), loc=loc, fontweight="bold", pad=9
    )


def short_number(value: float, _position: int | None = None) -> str:
    for size, letter in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12 and math.isclose(value / size, round(value / size, 3)):
            return f"{value / size:.6g}{letter}"
    return number(round(value, 12), 7)


def plain_number(value: float, _position: int | None = None) -> str:
    """For years and settings, which are best read in full."""
    return number(round(value, 12), 7).replace(",", "" if abs(value) < 10_000 else ",")


def ticks_for(measure: Measure) -> Formatter:
    if measure.form == "chance":
        return PercentFormatter(1)
    return FuncFormatter(plain_number if measure.is_time else short_number)


def tidy(ax: Axes, xlabel: str, ylabel: str, *, log: bool = False) -> None:
    """Dress the axes of a chart."""
    if log:
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(short_number))
    ax.xaxis.set_major_formatter(FuncFormatter(plain_number))
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9, color=MUTED, labelcolor=INK, length=3)
    ax.tick_params(which="minor", length=0)
    ax.grid(axis="y", color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    ax.set(xlabel=xlabel, ylabel=ylabel)


def legend_beside(
    ax: Axes, handles: Sequence[Artist] | None = None, title: str | None = None
) -> None:
    if handles is None:
        handles, _ = ax.get_legend_handles_labels()
    labels = [str(each.get_label()) for each in handles]
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), title=title)


def nth_colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def nth_dashes(index: int) -> Dashes:
    return DASHES[index % len(DASHES)]


def colours_of(model: Model) -> dict[str, str]:
    """A colour for each species, compartment and sum."""
    # The palette's first two colours are too like those of the familiar species.
    spare = cycle(PALETTE[2:] if any(map(role_of, model.species)) else PALETTE)
    colours = {name: own_colour(name) or next(spare) for name in model.species}
    if len(model.species) == 1:  # With no other species to tell apart, colour tells compartments.
        for name in model.compartments[1:]:
            colours.setdefault(name, INFECTED if name in model.infected[:1] else next(spare))
    for name, species in model.species_of.items():
        colours.setdefault(name, colours[species])
    for name, members in model.sums.items():
        colours[name] = INFECTED if members == model.infected else next(spare)
    return {"infected": INFECTED} | colours


def dashes_for(names: Iterable[str], colours: dict[str, str]) -> dict[str, Dashes]:
    """Lines of one colour are told apart by their dashes."""
    used: list[str] = []
    found = {}
    for name in names:
        found[name] = nth_dashes(used.count(colours[name]))
        used.append(colours[name])
    return found
