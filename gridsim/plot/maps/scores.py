"""A model's map beside the records, with its misses marked."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm, to_rgba
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridsim.arguments import wrong_argument
from gridsim.model.naming import own_colour
from gridsim.plot import style
from gridsim.plot.figures import drawing
from gridsim.plot.maps.woodland import ground_of, woods_in
from gridsim.plot.style import INK, MUTED, Options, plain
from gridsim.wording import capitalised

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from gridsim.study.scoring.skill import Score

_MAP_INCHES = 3.1
_MISSED, _FALSE_ALARM = "#0b6fd6", "#b0257f"


@drawing
def score(score: "Score", *, figure: Figure | None = None) -> Figure:
    """For each species: the model's map, the records and misses, the calibration and the trend.

    A miss is a square that has the species in the model or in the records, but not in both.

    Parameters
    ----------
    score : Score
        What `gridsim.score` returned.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridsim
    >>> import pandas as pd
    >>> seen = [(n, m, "grey" if n + m < 8 else "red") for n in range(11) for m in range(11)]
    >>> records = pd.DataFrame(seen, columns=["row", "col", "species"])
    >>> figure = gridsim.plot.score(gridsim.score("grid-11x11", records, years=30))
    >>> figure.axes[0].get_title("left")
    'grey squirrels: the model in 30'
    """
    from gridsim.study.scoring.skill import Score

    if not isinstance(score, Score):
        raise wrong_argument("score", score, "what gridsim.score returned")
    figure = style.new_figure(size_for(score)) if figure is None else figure
    draw_score(figure, score)
    figure.suptitle(plain(score.title, 90), x=0.01, ha="left", fontweight="bold")
    return style.figure_of(figure)


def size_for(score: "Score") -> tuple[float, float]:
    species, rows, cols = _round_the_records(score).shape
    return (3 + _has_a_trend(score)) * _MAP_INCHES + 1.6, species * (
        1.8 + _MAP_INCHES * min(max(rows / cols, 0.6), 1.5)
    )


def _round_the_records(score: "Score") -> "xr.DataArray":
    """The records may cover only a corner of the model's map."""
    density, x, y = score.density, score.squares["x"], score.squares["y"]
    side = max(np.ptp(density["x"].values), np.ptp(density["y"].values))
    margin = max(0.2 * max(np.ptp(x), np.ptp(y)), 3 * side / max(density.shape[1:]))
    return density.sel(
        x=slice(x.min() - margin, x.max() + margin), y=slice(y.max() + margin, y.min() - margin)
    )


def draw_score(figure: FigureBase, score: "Score") -> None:
    names = score.density["species"].values.tolist()
    widths = [1, 1, 0.8, 1][: 3 + _has_a_trend(score)]
    panels = figure.subplots(len(names), len(widths), squeeze=False, width_ratios=widths)
    for at, (name, (model, records, calibration, *trend)) in enumerate(
        zip(names, panels, strict=True)
    ):
        density = _round_the_records(score).sel(species=name)
        label = str(density["label"].item()) if "label" in density.coords else name
        colour = own_colour(name) or own_colour(label.split()[0]) or style.nth_colour(at + 2)
        _model(model, density, colour)
        _map(records, 0 * density, colour)
        _records(records, score.squares[score.squares["species"] == name], density, colour)
        _calibration(calibration, score.calibration[score.calibration["species"] == name], colour)
        for ax in trend:
            draw_trend(ax, score.trend[score.trend["species"] == name], colour)
        auc = score.skill.loc[(name, "model"), "auc"]
        model.set_title(plain(f"{label}: the model in {float(density['time']):g}", 34))
        records.set_title("Records" if np.isnan(auc) else f"Records: AUC {auc:.2f}")


def _has_a_trend(score: "Score") -> bool:
    return not score.trend.empty and score.trend["year"].nunique() > 1


def draw_trend(ax: Axes, trend: "pd.DataFrame", colour: str) -> None:
    ax.plot(trend["year"], trend["recorded"], "o", color=INK, ms=4, label="records")
    ax.plot(trend["year"], trend["predicted"], color=colour, label="model")
    measure = next(iter(trend["measure"]), "")
    style.tidy(ax, "Year", plain(capitalised(measure), 30))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if measure.startswith("share"):
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.set_ylim(bottom=0)
    ax.set_box_aspect(0.85)
    ax.set_title("Trend")
    ax.legend(fontsize=8)


def _map(ax: Axes, density: "xr.DataArray", colour: str) -> None:
    x, y = density["x"].values, density["y"].values
    half = max(abs(np.diff(x)).max(initial=0), abs(np.diff(y)).max(initial=0)) / 2
    shades = LinearSegmentedColormap.from_list("", [to_rgba(colour, 0), to_rgba(colour, 1)])
    values = density.values
    most = np.quantile(values[values > 0], 0.99) if (values > 0).any() else 1
    extent = x[0] - half, x[-1] + half, y[-1] - half, y[0] + half
    ground = ground_of(woods_in(density["cover"].values * density["habitat"].values))
    ax.imshow(ground, extent=extent, interpolation="nearest")
    ax.imshow(values, shades, PowerNorm(0.5, 0, most), extent=extent, interpolation="nearest")
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)


def _model(ax: Axes, density: "xr.DataArray", colour: str) -> None:
    _map(ax, density, colour)
    scale = ax.inset_axes((0.1, -0.06, 0.8, 0.03))
    bar = ax.figure.colorbar(ax.images[-1], scale, orientation="horizontal", label=density.units)
    bar.locator = MaxNLocator(3)
    scale.tick_params(labelsize=8)


def _records(ax: Axes, squares: "pd.DataFrame", density: "xr.DataArray", colour: str) -> None:
    found, expected = squares["recorded"] > 0, squares["present"]
    land_share = float(density.notnull().mean())
    size = np.clip(110 * np.sqrt(land_share / max(len(squares), 1)), 1.5, 6)
    kinds: list[tuple[str, pd.Series, Options]] = [
        ("in neither", ~found & ~expected, {"marker": "o", "color": "#b9b4a5", "mew": 0}),
        ("in both", found & expected, {"marker": "s", "color": colour, "mew": 0}),
        ("recorded, but none in the model", found & ~expected, {"marker": "+", "color": _MISSED}),
        (
            "some in the model, none recorded",
            ~found & expected,
            {"marker": "x", "color": _FALSE_ALARM},
        ),
    ]
    for label, chosen, look in kinds:
        own, is_miss = squares[chosen], (chosen & (found != expected)).any()
        look = {"ms": size + 1.2 * is_miss, "mew": 0.8, "label": f"{label} ({len(own):,})"} | look
        ax.plot(own["x"], own["y"], linestyle="", **look)
    ax.legend(loc="upper left", bbox_to_anchor=(0, 0), fontsize=8, markerscale=5 / size)


def _calibration(ax: Axes, bands: "pd.DataFrame", colour: str) -> None:
    if len(bands) < 2:
        words = "There are too few squares, or their chances are too alike, to test the chances."
        ax.text(0.5, 0.5, plain(words, 22, 5), ha="center", va="center", color=MUTED, size=9)
        ax.set(aspect="equal", title="Calibration")
        ax.set_axis_off()
        return
    ax.plot([0, 1], [0, 1], color=MUTED, linewidth=0.8, linestyle=style.DASHED)
    ax.vlines(bands["predicted"], bands["observed_lower"], bands["observed_upper"], INK, lw=1)
    ax.plot(bands["predicted"], bands["observed"], "o", color=colour, clip_on=False)
    style.tidy(ax, "Model's chance of a record", "Squares with one")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], aspect="equal")
    ax.set_title("Calibration")
