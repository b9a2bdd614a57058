"""explore, list, init, check and run."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import Output, Overwrite, Resume, ScenarioArgument, Settings
from gridsim.cli.printing import offering_to_resume, print_table, wrote
from gridsim.errors import InputError, collecting_warnings
from gridsim.files.output import check_output

_PICTURES = {"animation": ".gif", "plot": ".png", "report": ".html"}


def explore(
    scenario: Annotated[
        str | None, Argument(metavar="[SCENARIO]", help="A bundled name, a .toml file or a result.")
    ] = None,
    set: Settings = None,
    port: Annotated[
        int, Option(metavar="N", help="Default: any that is free.", show_default=False)
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Draw a plan on a map in your web browser, and watch what it does."""
    gridsim.explore(
        scenario, set=options.settings(set), port=port, browser=not no_browser, wait=True
    )


def list_bundled(
    name: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A model or scenario, by name or file.")
    ] = None,
    set: Settings = None,
) -> None:
    """List what is bundled, or show a model's equations, parameters and units."""
    if name is None:
        print("Scenarios (gridsim run NAME, or gridsim init NAME to edit a copy):")
        names = gridsim.bundled_scenarios()
        print_table([], [["", each, gridsim.load_scenario(each).title] for each in names])
        print("\nModels (gridsim list NAME shows the equations):")
        abouts = {each: gridsim.load_model(each).about for each in gridsim.builtin_models()}
        firsts = {each: re.split(r"(?<=\.)\s", about.strip())[0] for each, about in abouts.items()}
        print_table([], [["", each, " ".join(first.split())] for each, first in firsts.items()])
    elif set or _is_scenario(name):
        scenario = gridsim.load_scenario(name, options.settings(set))
        print(f"# {scenario.name}\n\n{scenario.about}\n")
        print(gridsim.describe_model(scenario.model), end="")
    else:
        print(gridsim.describe_model(gridsim.load_model(name)), end="")


def _is_scenario(name: str) -> bool:
    from gridsim.files.text import read_toml

    if name.lower().endswith(".toml"):
        return "model" in map(str.lower, read_toml(Path(name)))
    bundled = name in gridsim.bundled_scenarios() and name not in gridsim.builtin_models()
    return bundled or name.lower().endswith(".nc")


def init(
    name: Annotated[str, Argument(metavar="NAME", help="A bundled scenario.")] = "grid-11x11",
    target: Annotated[Path | None, Argument(metavar="[FILE]", help="A file or a folder.")] = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy a bundled scenario, and the files it reads, to edit."""
    paths = gridsim.copy_scenario(name, output or target, overwrite=overwrite)
    for path in paths:
        wrote(path)
    print(f"Edit it, then: gridsim run {paths[0]}")


def check(
    scenario: ScenarioArgument,
    picture: Annotated[Path | None, Argument(metavar="[FILE]", help="For --map.")] = None,
    set: Settings = None,
    map: Annotated[
        bool, Option("--map", help="Draw the woodland, zones, barriers, releases and records.")
    ] = False,
    zone: Annotated[
        str | None, Option(metavar="NAME", help="For --map: zoom to this zone.")
    ] = None,
    robust: Annotated[
        bool, Option("--robust", help="Rerun at half the tile size, and as a small ensemble.")
    ] = False,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Validate a scenario and its inputs, and estimate its time and size."""
    if map:
        # First, as the picture is most wanted when something is in the wrong place.
        path = options.picture_path(output or picture, scenario, "-map.png", overwrite)
        with collecting_warnings():  # The check gives them.
            figure = gridsim.plot.scenario_map(scenario, set=options.settings(set), zone=zone)
        wrote(gridsim.plot.save(figure, path, overwrite=overwrite))
    elif picture or output or overwrite or zone:
        raise InputError("check takes one scenario, and draws a picture only with --map. Add that.")
    cost = gridsim.check(scenario, set=options.settings(set), robust=robust)
    print(f"{scenario} is valid.")
    print_table([], [["", *row] for row in cost._display().rows])
    if cost.robustness:
        headline, header, rows = cost.robustness._display()
        print(f"\n{headline}\nAn ensemble shows its median, and the range of most runs.\n")
        print_table(list(header), [list(row) for row in rows])


def run(
    scenario: ScenarioArgument,
    output: Output = None,
    set: Settings = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    threads: Annotated[int | None, Option(metavar="N", help="Default: every core.")] = None,
) -> None:
    """Run a scenario, write its NetCDF file (by default in outputs/), and say what happened."""
    loaded = gridsim.load_scenario(scenario, options.settings(set))
    output = output or options.default_output(scenario, ".nc")
    pictures = {
        kind: output.parent / (output.stem + suffix)
        for kind, suffix in _PICTURES.items()
        if getattr(loaded.outputs, kind)
    }
    if resume and not overwrite:
        pictures = {kind: path for kind, path in pictures.items() if not path.exists()}
    for path in pictures.values():
        check_output(path, overwrite)
    with offering_to_resume():
        result = gridsim.run(loaded, output, overwrite=overwrite, resume=resume, threads=threads)
        heading = [loaded.name, loaded.about] if loaded.about else [loaded.name]
        heading += [f"Changed for this run: {', '.join(set)}"] if set and loaded.about else []
        print("\n".join([*heading, "", *gridsim.summarise(result)]))
        wrote(output)
        for kind, path in pictures.items():
            if kind == "plot":
                gridsim.plot.save(gridsim.plot.overview(result), path, overwrite=overwrite)
            elif kind == "animation":
                gridsim.plot.animate(result, path, overwrite=overwrite)
            else:
                gridsim.plot.report(result, path, overwrite=overwrite)
            wrote(path)
