"""The commands that draw: plot and animate."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import Measure, Output, Overwrite, ResultArgument, Settings, Species
from gridsim.cli.printing import wrote
from gridsim.errors import InputError


class Kind(StrEnum):
    OVERVIEW = "overview"
    SERIES = "series"
    PHASE = "phase"
    MAP = "map"
    SNAPSHOTS = "snapshots"
    ARRIVAL = "arrival"
    EXTINCTION = "extinction"
    PROBABILITY = "probability"
    SWEEP = "sweep"
    RISK = "risk"
    REMOVED = "removed"
    FORECAST = "forecast"


_PLACE = {"--species", "--zone"}
_QUESTION = {*_PLACE, "--measure"}
# The options that each kind takes. With no --kind, the first that takes all those given is drawn.
_TAKES = {
    Kind.OVERVIEW: _QUESTION,
    Kind.SERIES: {"several results", "--show", "--target", "--log", *_QUESTION},
    Kind.MAP: {"--show", "--time", *_PLACE},
    Kind.SNAPSHOTS: {"--show", "--time", "several times", *_PLACE},
    Kind.SWEEP: {"--log", *_QUESTION},
    Kind.PHASE: {"--show"},
    Kind.ARRIVAL: _PLACE,
    Kind.EXTINCTION: _PLACE,
    Kind.PROBABILITY: {"several results", *_QUESTION},
    Kind.RISK: {"--time", *_PLACE},
    Kind.REMOVED: _PLACE,
    Kind.FORECAST: {"--show", *_PLACE},
}

Zone = Annotated[
    str | None, Option(metavar="NAME", help="Count in this zone, or zoom a map to it.")
]
Show = Annotated[
    list[str] | None, Option(metavar="NAME", help="Species or compartments to draw: red,I_G.")
]


def plot(
    results: Annotated[
        list[str], Argument(metavar="RESULT...", help=".nc files, or scenarios to run.")
    ],
    output: Output = None,
    kind: Annotated[
        Kind | None, Option(case_sensitive=False, help="By default, what suits the result.")
    ] = None,
    show: Show = None,
    time: Annotated[
        list[float] | None, Option(metavar="YEAR", help="A map's year. Repeat it for snapshots.")
    ] = None,
    target: Annotated[
        list[float] | None, Option(metavar="ANIMALS", help="A level to mark on the series.")
    ] = None,
    zone: Zone = None,
    species: Species = None,
    measure: Measure = None,
    log: Annotated[bool, Option("--log", help="Put numbers on a log scale.")] = False,
    set: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a figure, as PNG, SVG or PDF."""
    from gridsim.results import is_study, varied_keys

    names, times = _names(show), time or []
    asked = {
        "several results": len(results) > 1,
        "several times": len(times) > 1,
        "--time": times,
        "--show": names,
        "--target": target,
        "--zone": zone,
        "--log": log,
        "--species": species,
        "--measure": measure,
    }
    chosen = _kind_for(kind, [name for name, value in asked.items() if value])
    if chosen is Kind.PHASE and len(names) > 2:
        raise InputError("--show: a phase plane has two axes. Give two names, such as red,grey.")
    path = options.picture_path(output, results[0], f"-{kind}.png" if kind else ".png", overwrite)
    draw = gridsim.plot
    if chosen is Kind.PHASE:
        # A phase plane runs its own single square, so a landscape need not be run first.
        scenario = gridsim.load_scenario(results[0], options.settings(set))
        wrote(draw.save(draw.phase_plane(scenario, *names), path, overwrite=overwrite))
        return
    data = [options.result_of(each, set) for each in results]
    first = data[0]
    question: dict[str, Any] = {"species": species, "zone": zone, "measure": measure}
    if kind is None and chosen is Kind.OVERVIEW and zone and not is_study(first):
        chosen = Kind.SERIES  # A run's zone is counted, unless a map is asked for.
    if kind is None and chosen is Kind.SERIES and varied_keys(first) and not (names or target):
        chosen = Kind.SWEEP if len(data) == 1 else chosen
    layers = _layers(show, species)
    drawers = {
        Kind.OVERVIEW: lambda: draw.overview(first, **question),
        Kind.SERIES: lambda: draw.series(
            *data, show=names, targets=target or (), log=log, **question
        ),
        Kind.MAP: lambda: draw.still_map(first, *times, layers=layers, zone=zone),
        Kind.SNAPSHOTS: lambda: draw.snapshots(first, times, layers=layers, zone=zone),
        Kind.ARRIVAL: lambda: draw.arrival_map(first, species, zone=zone),
        Kind.EXTINCTION: lambda: draw.extinction_map(first, species, zone=zone),
        Kind.PROBABILITY: lambda: draw.extinction_probability(*data, **question),
        Kind.SWEEP: lambda: draw.sweep(first, log=log, **question),
        Kind.RISK: lambda: draw.risk_map(first, species, time=next(iter(times), None), zone=zone),
        Kind.REMOVED: lambda: draw.removal_map(first, species, zone=zone),
        Kind.FORECAST: lambda: draw.forecast(first, species, zone=zone, show=names),
    }
    figure = drawers[chosen]()
    wrote(draw.save(figure, path, overwrite=overwrite))


def animate(
    result: ResultArgument,
    other: Annotated[
        Path | None, Argument(metavar="[OTHER]", help="A second plan, to show beside it.")
    ] = None,
    output: Output = None,
    show: Show = None,
    species: Species = None,
    zone: Zone = None,
    fps: Annotated[float, Option(metavar="N", help="Frames a second.")] = 10,
    max_frames: Annotated[int, Option(metavar="N", help="Thin longer runs to this.")] = 300,
    set: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Animate the map, as GIF or MP4."""
    from gridsim.plot.maps.animation import check_animation

    path = output or options.default_output(result, ".gif")
    check_animation(path, overwrite, fps, max_frames)
    gridsim.plot.animate(
        options.result_of(result, set),
        path,
        other=None if other is None else options.result_of(other, set),
        layers=_layers(show, species),
        zone=zone,
        fps=fps,
        max_frames=max_frames,
        overwrite=overwrite,
    )
    wrote(path)


def _names(texts: list[str] | None) -> list[str]:
    return [name.strip() for text in texts or [] for name in text.split(",") if name.strip()]


def _layers(show: list[str] | None, species: str | None) -> list[str]:
    return [*_names(show), *filter(None, [species])]


def _kind_for(kind: Kind | None, given: list[str]) -> Kind:
    candidates = [kind] if kind else list(_TAKES)
    for each in candidates:
        if _TAKES[each].issuperset(given):
            return each
    if kind is None:
        raise InputError(f"No kind of figure takes all of {', '.join(given)}. Drop some.")
    unused = [name for name in given if name not in _TAKES[kind]]
    raise InputError(
        f"--kind {kind} does not take {' or '.join(unused)}. Drop it, or change the kind."
    )
