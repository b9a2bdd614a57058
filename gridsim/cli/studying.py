"""sweep, threshold and sensitivity."""

import itertools
import math
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import (
    AsJson,
    Output,
    Overwrite,
    Replicates,
    Resume,
    ScenarioArgument,
    Scheduler,
    Settings,
    Species,
)
from gridsim.cli.printing import offering_to_resume, print_json, print_table, wrote, years

if TYPE_CHECKING:
    import xarray as xr

Ranges = Annotated[list[str], Option("--vary", metavar="KEY=LO:HI", help="A key and its range.")]
_ROWS_SHOWN = 30


def _ranges(texts: list[str]) -> dict[str, list[str]]:
    return {key: text.split(":") for key, text in options.varied(texts).items()}


def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="A,B,C or LO:HI:N; may be repeated.")
    ] = None,
    replicates: Replicates = None,
    output: Output = None,
    maps: Annotated[bool, Option("--maps", help="Keep maps as well as totals.")] = False,
    set: Settings = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run every combination of values, or many stochastic replicates, into one file."""
    from gridsim.results.variables import FAILED

    axes = {key: options.values_to_try(key, text) for key, text in options.varied(vary).items()}
    output = output or options.default_output(scenario, "-sweep.nc")
    with offering_to_resume():
        study = gridsim.sweep(
            scenario,
            axes,
            output,
            replicates=replicates,
            maps=maps,
            set=options.settings(set),
            scheduler=scheduler,
            overwrite=overwrite,
            resume=resume,
        )
    print("\n".join(gridsim.summarise(study)))
    if axes and study[FAILED.name].size <= _ROWS_SHOWN * (replicates or 1):
        _print_outcomes(study)
    wrote(output)
    print(f"To draw it: gridsim plot {output}")
    if study[FAILED.name].any():
        sys.exit(1)


def _print_outcomes(study: "xr.Dataset") -> None:
    from gridsim.analysis.wording import count
    from gridsim.results import model_of, variables
    from gridsim.results.outcomes import when_in

    columns: dict[str, list[str]] = {}
    for name in model_of(study).species:
        if "replicate" in study.dims:
            chances = study[variables.EXTINCTION_PROBABILITY.of(name)].max("time").values
            columns[f"chance {name} is extinct"] = [f"{each:.3f}" for each in chances.flat]
        else:
            times = when_in(study, name).values
            totals = study[variables.TOTAL.of(name)]
            last = totals.isel(time=totals.notnull().cumsum("time").argmax("time")).values
            columns[f"{name} extinct in year"] = [years(each) for each in times.flat]
            columns[f"{name} at the end"] = [count(each) for each in last.flat]
    failed = study[variables.FAILED.name]
    if "replicate" in failed.dims:
        failed = failed.all("replicate")
    points = itertools.product(*(failed[key].values for key in failed.dims))
    rows = []
    for point, has_failed, *cells in zip(
        points, failed.values.flat, *columns.values(), strict=True
    ):
        rows.append([*map(str, point), *(["failed"] * len(cells) if has_failed else cells)])
    print()
    print_table([*map(str, failed.dims), *columns], rows)
    print()


def threshold(
    scenario: ScenarioArgument,
    vary: Ranges,
    species: Species = None,
    replicates: Replicates = None,
    set: Settings = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Find the value of a key at which extinction, within the run's duration, begins."""
    found = gridsim.threshold(
        scenario,
        _ranges(vary),
        species=species,
        replicates=replicates,
        set=options.settings(set),
        scheduler=scheduler,
    )
    most = " in most runs" if replicates else ""
    survives, dies = f"survives the run{most}", f"dies out or never takes hold{most}"
    below, above = (dies, survives) if found.extinct_at_low else (survives, dies)
    if as_json:
        print_json(asdict(found))
    elif found.value is None:
        print(f"It does not tip in this range of {found.key}: {found.species} {below} throughout.")
    else:
        decimals = max(-math.ceil(math.log10(found.margin)), 0)
        print(f"It tips at {found.key} = {found.value:.{decimals}f}.")
        print(f"Below that {found.species} {below}; above it {found.species} {above}.")
        if found.tips > 1:
            print(f"It tips {found.tips} times in this range, and this is the lowest.")
    if found.seed is not None and not as_json:
        print(f"The seed was {found.seed}.")


def sensitivity(
    scenario: ScenarioArgument,
    vary: Ranges,
    measure: Annotated[
        str | None, Option(metavar="NAME", help="Such as red_extinction_time or red_total.")
    ] = None,
    samples: Annotated[int, Option(metavar="N", help="A power of two.")] = 1024,
    seed: Annotated[int, Option(metavar="N", help="For the sampling.")] = 1,
    output: Output = None,
    set: Settings = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Which keys decide an outcome: Sobol indices, as a table and a figure."""
    figure = options.picture_path(output, scenario, "-sensitivity.png", overwrite)
    found = gridsim.sensitivity(
        scenario,
        _ranges(vary),
        measure=measure,
        samples=samples,
        seed=seed,
        set=options.settings(set),
        scheduler=scheduler,
    )
    rows = found.to_dataframe().sort_values("total", ascending=False).to_dict("index")
    # The numbers come first, so that they are not lost if the figure cannot be written.
    if as_json:
        print_json(rows)
    else:
        _print_indices(rows, found.attrs["measure"], found.attrs["runs"])
    gridsim.plot.save(gridsim.plot.sensitivity(found), figure, overwrite=overwrite)
    if not as_json:
        wrote(figure)


def _print_indices(rows: dict[str, dict[str, float]], measure: str, runs: int) -> None:
    print(f"Shares of the variance of {measure}, from {runs:,} runs,")
    print("with 95% intervals:\n")
    print_table(
        ["key", "alone", "with interactions"],
        [
            [
                str(key),
                *(f"{row[n]:.3f} ± {row[f'{n}_margin']:.3f}" for n in ("first_order", "total")),
            ]
            for key, row in rows.items()
        ],
    )
    print()
