"""The commands that draw: plot, animate and report."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import Output, Overwrite, ResultArgument, Settings, Species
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


# The options that each kind takes. With no --kind, the first that takes all those given is drawn.
_TAKES = {
    Kind.OVERVIEW: set(),
    Kind.SERIES: {"several results", "--show", "--target", "--zone", "--log"},
    Kind.MAP: {"--show", "--time"},
    Kind.SNAPSHOTS: {"--show", "--time", "several times"},
    Kind.SWEEP: {"--species", "--measure", "--log"},
    Kind.PHASE: {"--show"},
    Kind.ARRIVAL: {"--species"},
    Kind.EXTINCTION: {"--species"},
    Kind.PROBABILITY: {"several results", "--species"},
}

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
    zone: Annotated[str | None, Option(metavar="NAME", help="Count only this zone.")] = None,
    species: Species = None,
    measure: Annotated[
        str | None, Option(metavar="VARIABLE", help="A sweep's outcome, such as red_total.")
    ] = None,
    log: Annotated[bool, Option("--log", help="Put numbers on a log scale.")] = False,
    set: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a figure, as PNG, SVG or PDF."""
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
    drawers = {
        Kind.OVERVIEW: lambda: draw.overview(first),
        Kind.SERIES: lambda: draw.series(
            *data, show=names, targets=target or (), zone=zone, log=log
        ),
        Kind.MAP: lambda: draw.still_map(first, *times, layers=names),
        Kind.SNAPSHOTS: lambda: draw.snapshots(first, times, layers=names),
        Kind.ARRIVAL: lambda: draw.arrival_map(first, species),
        Kind.EXTINCTION: lambda: draw.extinction_map(first, species),
        Kind.PROBABILITY: lambda: draw.extinction_probability(*data, species=species),
        Kind.SWEEP: lambda: draw.sweep(first, species=species, measure=measure, log=log),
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
        layers=_names(show),
        fps=fps,
        max_frames=max_frames,
        overwrite=overwrite,
    )
    wrote(path)


def report(
    result: ResultArgument,
    output: Output = None,
    set: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML page, with an interactive map, that works offline."""
    from gridsim.plot.reports.page import check_report

    path = check_report(output or options.default_output(result, ".html"), overwrite)
    gridsim.plot.report(options.result_of(result, set), path, overwrite=overwrite)
    wrote(path)


def _names(texts: list[str] | None) -> list[str]:
    return [name.strip() for text in texts or [] for name in text.split(",") if name.strip()]


def _kind_for(kind: Kind | None, given: list[str]) -> Kind:
    candidates = [kind] if kind else list(_TAKES)
    for each in candidates:
        if _TAKES[each].issuperset(given):
            if kind is None and given == ["--species"]:
                raise InputError("--species needs --kind. To choose what is drawn, use --show.")
            return each
    if kind is None:
        raise InputError(f"No kind of figure takes all of {', '.join(given)}. Drop some.")
    unused = [name for name in given if name not in _TAKES[kind]]
    raise InputError(
        f"--kind {kind} does not take {' or '.join(unused)}. Drop it, or change the kind."
    )
