"""export, spread, equilibria and cycles."""

import math
from dataclasses import asdict
from typing import Annotated

from typer import Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import (
    AsJson,
    Output,
    Overwrite,
    ResultArgument,
    ScenarioArgument,
    Settings,
    Species,
)
from gridsim.cli.printing import print_json, print_table, wrote


def export(
    result: ResultArgument,
    output: Output = None,
    variable: Annotated[
        list[str] | None, Option(metavar="NAME", help="A series or a map; may be repeated.")
    ] = None,
    time: Annotated[float | None, Option(metavar="YEAR", help="The frame to take.")] = None,
    survey: Annotated[
        str | None, Option(metavar="NAME", help="Write that survey's finds, as records.")
    ] = None,
    set: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Write series as .csv or as .dat for gnuplot, maps as .tif, or a survey's finds."""
    output = output or options.default_output(result, "-finds.csv" if survey else ".csv")
    source = options.result_of(result, set)
    wrote(
        gridsim.export(
            source, output, variables=variable or (), time=time, survey=survey, overwrite=overwrite
        )
    )


def spread(
    result: ResultArgument,
    species: Species = None,
    start: Annotated[float | None, Option(metavar="YEAR", help="Measure speed from here.")] = None,
    end: Annotated[float | None, Option(metavar="YEAR", help="Measure speed up to here.")] = None,
    set: Settings = None,
    as_json: AsJson = False,
) -> None:
    """The area that a species holds over time, and the speed of its front."""
    from gridsim.analysis.spread import frames_to_list
    from gridsim.model.naming import noun
    from gridsim.results import model_of

    data = gridsim.open_result(options.result_of(result, set))
    name, area, speed, units = gridsim.spread(data, species, start=start, end=end)
    who = noun(model_of(data), name)
    times, areas = area["time"].values.tolist(), area.values.tolist()
    area_units = "km²" if area.attrs["units"] == "km2" else "tiles"
    if as_json:
        front = {"species": name, "front_speed": speed, "speed_units": units}
        print_json(front | {"time": times, "occupied_area": areas, "area_units": area_units})
        return
    print_table(
        ["year", f"{area_units} held by {who}"],
        [[f"{times[at]:g}", f"{areas[at]:,.6g}"] for at in frames_to_list(len(times))],
    )
    if math.isnan(speed):
        print("\nThe front crossed too few tiles to be timed.")
    else:
        print(f"\nThe front moved {speed:.3g} {units}.")


def equilibria(scenario: ScenarioArgument, set: Settings = None, as_json: AsJson = False) -> None:
    """The equilibria of a scenario's tile (or single square), and their stability."""
    from gridsim.analysis.equilibria import eigenvalues_as_text, r0_in_words
    from gridsim.errors import warn

    found = gridsim.equilibria(scenario, set=options.settings(set))
    if not found.complete:
        warn(
            "equilibria-incomplete",
            "This was a numerical search, and it may have missed some equilibria.",
        )
    if found.growth_rate:
        _print_growth(found, as_json)
        return
    if as_json:
        print_json(
            [
                vars(each)
                | {"eigenvalues": [[z.real, z.imag] for z in each.eigenvalues.tolist()]}
                | {"jacobian": each.jacobian.tolist()}
                for each in found
            ]
        )
        return
    print(f"Equilibria of {found.scope}:\n")
    for each in found:
        state = ", ".join(f"{name} = {value:.10g}" for name, value in each.state.items())
        kind = each.kind
        if each.oscillates:
            kind += ", oscillates"
        if not each.isolated:
            kind += ": one of a whole line or surface of equilibria"
        print(f"{state}\n  {kind}\n  eigenvalues: {eigenvalues_as_text(each)}\n  Jacobian:")
        jacobian = each.jacobian + 0.0  # Adding zero turns -0 into 0.
        print_table([], [["  ", *(f"{entry: .6g}" for entry in row)] for row in jacobian])
        print()
    if not found:
        print("There is no equilibrium without negative numbers.")
    if found.outcome:
        print(f"Outcome: {found.outcome}.")
    for line in r0_in_words(found):
        print(line)


def _print_growth(found: "gridsim.Equilibria", as_json: bool) -> None:
    if as_json:
        print_json({"growth_rate": found.growth_rate, "stable_stages": found.stable_stages})
        return
    print(f"With yearly steps there is no fixed equilibrium. This is the growth in {found.scope}.")
    for species, rate in found.growth_rate.items():
        change = "grows" if rate >= 1 else "falls"
        print(
            f"\nWhile it is rare, alone and uninfected, the {species} population has a growth rate "
            f"of {rate:.6g}: it {change} by {abs(rate - 1):.1%} a year. At the time of year at "
            "which the run starts, these are the shares that its stages settle to:"
        )
        stages = found.stable_stages[species].items()
        print_table([], [["", name, f"{share:.6g}"] for name, share in stages])


def cycles(scenario: ScenarioArgument, set: Settings = None, as_json: AsJson = False) -> None:
    """The period, the lag between peaks, and the means over a whole cycle."""
    found = gridsim.cycles(scenario, set=options.settings(set))
    levels = ", ".join(f"{name} {value:.6g}" for name, value in found.mean.items())
    if as_json:
        print_json(asdict(found))
    elif found.period is None:
        if found.kind == "damped":
            print("No cycle: the swings are damped.")
        else:
            print("No cycle: there are fewer than two peaks.")
        if found.settles:
            print(f"It tends to {levels}.")
        else:
            print(f"It ends, still changing, at {levels}. A longer run.duration may show more.")
    else:
        print(f"The cycles are {found.kind}, with a period of {found.period:.6g} years.")
        if found.kind != "sustained":
            print(f"The last swing is {found.swing_ratio:.4g} times the one before.")
        if found.lag is not None:
            print(f"{found.follower} peaks {found.lag:.5g} years after {found.leader}.")
        print(f"Means over the last whole cycle: {levels}.")
