"""score and fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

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
)
from gridsim.cli.printing import offering_to_resume, print_json, print_table, wrote
from gridsim.files.output import together

if TYPE_CHECKING:
    from gridsim.study.scoring.predictions import LocatedRecords

_OWN_KEYS = """A table with keys of its own is written '{file="a.csv", years=1922}'."""
Names = Annotated[
    list[str] | None, Option(metavar="NAME=THEIRS", help="The table's name for a species.")
]
Where = Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Use only these rows.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="KIND=COLUMN", help="The column of the count, effort, date, x and so on."),
]
Years = Annotated[str | None, Option(metavar="FIRST[:LAST]", help="Use only these.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")]
Crs = Annotated[str | None, Option(metavar="EPSG:N", help="The system of the records' x and y.")]
Kind = Annotated[str | None, Option(metavar="NAME", help="presences, surveys, counts or census.")]
Square = Annotated[
    float | None, Option(metavar="METRES", help="The side of the square that a record is of.")
]
HoldOut = Annotated[
    str | None, Option(metavar="blocks|YEAR", help="Score on alternate blocks, or from that year.")
]
Block = Annotated[float | None, Option(metavar="METRES", help="The side of a block.")]
MinRecords = Annotated[int, Option(metavar="N", help="Score only squares with this many.")]


def _table(text: str) -> "LocatedRecords":
    if not text.lstrip().startswith("{") or not text.rstrip().endswith("}"):
        return Path(text)
    keys = options.parse_value(text)
    if not isinstance(keys, dict):
        raise gridsim.InputError(f"{text}: this cannot be read. {_OWN_KEYS}")
    return keys


def score(
    scenario: ScenarioArgument,
    records: Annotated[str, Argument(metavar="RECORDS", help="A download, or a table.")],
    replicates: Replicates = None,
    hold_out: HoldOut = None,
    block: Block = None,
    min_records: MinRecords = 1,
    kind: Kind = None,
    square: Square = None,
    species: Names = None,
    where: Where = None,
    columns: Columns = None,
    years: Years = None,
    layer: Sheet = None,
    crs: Crs = None,
    output: Output = None,
    set: Settings = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Set a scenario against located, dated records, beside plain baselines. Draws a map."""
    wants_figure = output or not as_json
    figure = wants_figure and options.picture_path(output, scenario, "-score.png", overwrite)
    found = gridsim.score(
        scenario,
        _table(records),
        replicates=replicates,
        hold_out=hold_out,
        block=block,
        min_records=min_records,
        kind=kind,
        square=square,
        species=options.pairs(species),
        where=options.pairs(where),
        columns=options.pairs(columns),
        years=options.years(years),
        layer=layer,
        crs=crs,
        set=options.settings(set),
        scheduler=scheduler,
    )
    if as_json:
        print_json(_score_as_json(found))
    else:
        _print_score(found)
        _print_calibration(found)
    if figure:
        gridsim.plot.save(gridsim.plot.score(found), figure, overwrite=overwrite)
        if not as_json:
            wrote(figure)


def _score_as_json(found: "gridsim.Score") -> dict[str, object]:
    skill = found.skill.groupby("species", sort=False)
    return {
        "skill": {name: rows.droplevel("species").to_dict("index") for name, rows in skill},
        "calibration": found.calibration.to_dict("records"),
        "commoner_right": found.commoner_right,
        "verdicts": found.verdicts,
        "account": found.account,
    }


def _print_score(found: "gridsim.Score") -> None:
    print_table([], [*found.account.items()])
    print("\nAn AUC of 1 is perfect, and 0.5 is chance. A lower Brier score is better.")
    print("Each has a 95% interval.\n")
    print_table(*found._display()[1:])
    print()
    if found.commoner_right >= 0:
        print(f"The commoner species is right in {found.commoner_right:.0%} of squares.")
    print(*found.verdicts, "", sep="\n")


def _print_calibration(found: "gridsim.Score") -> None:
    rows = [
        [
            found._label(each.species),
            f"{each.squares:,}",
            f"{each.predicted:.0%}",
            f"{each.observed:.0%} ({each.observed_lower:.0%} to {each.observed_upper:.0%})"
            if each.observed_lower >= 0
            else f"{each.observed:.0%} (no interval)",
        ]
        for each in found.calibration.itertuples()
    ]
    print_table(["species", "squares", "model's chance of a record", "share with one"], rows)
    print()


def fit(
    scenario: ScenarioArgument,
    data: Annotated[
        list[str],
        Argument(metavar="DATA...", help=f"A series, or tables of located records. {_OWN_KEYS}"),
    ],
    free: Annotated[
        list[str],
        Option(metavar="KEY[=LO:HI]", help="Parameters, compartments or any keys of numbers."),
    ],
    match: Names = None,
    species: Annotated[
        list[str] | None, Option(metavar="NAME=THEIRS", help="The same as --match.")
    ] = None,
    where: Where = None,
    columns: Columns = None,
    years: Years = None,
    layer: Sheet = None,
    scale: Annotated[
        str | None, Option(metavar="log|linear", help="Of a series' residuals.")
    ] = None,
    starts: Annotated[int, Option(metavar="N", help="How many searches, for a series.")] = 8,
    crs: Crs = None,
    kind: Kind = None,
    square: Square = None,
    hold_out: HoldOut = None,
    block: Block = None,
    min_records: MinRecords = 1,
    replicates: Replicates = None,
    runs: Annotated[int | None, Option(metavar="N", help="About how many to make.")] = None,
    output: Output = None,
    set: Settings = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    as_json: AsJson = False,
) -> None:
    """Fit to a series or to records. Writes the fitted scenario, with a figure and draws beside."""
    from gridsim.results.reading import unfinished_folder
    from gridsim.study.fitting.fit import checked_output, draws_beside
    from gridsim.study.runner.journal import may_replace

    output = checked_output(output or options.default_output(scenario, "-fitted.toml"))
    figure, overwrite = output.with_suffix(".png"), may_replace(output, overwrite, resume)
    keys = [each.strip().partition("=") for text in free for each in text.split(",")]
    with offering_to_resume(unfinished_folder(output)), together([output, figure], overwrite):
        found = gridsim.fit(
            scenario,
            [*map(_table, data)],
            {key: span.split(":") if span else None for key, _, span in keys},
            match=options.pairs(match),
            species=options.pairs(species),
            where=options.pairs(where),
            columns=options.pairs(columns),
            years=options.years(years),
            layer=layer,
            scale=scale,
            starts=starts,
            crs=crs,
            kind=kind,
            square=square,
            hold_out=hold_out,
            block=block,
            min_records=min_records,
            replicates=replicates,
            runs=runs,
            output=output,
            overwrite=overwrite,
            resume=resume,
            set=options.settings(set),
            scheduler=scheduler,
        )
        gridsim.plot.save(gridsim.plot.fit(found), figure, overwrite=overwrite)
    if isinstance(found, gridsim.Fit):
        _print_series_fit(found, as_json)
    else:
        _print_map_fit(found, as_json)
    for path in () if as_json else (output, figure):
        wrote(path)
    if isinstance(found, gridsim.MapFit) and not as_json:
        draws = draws_beside(output)
        wrote(draws)
        command = f"gridsim sweep {output} --replicates 100 --set uncertain.from={draws.name}"
        print(f"For a forecast that carries the fit's uncertainty: {command}")


def _print_series_fit(found: "gridsim.Fit", as_json: bool) -> None:
    if as_json:
        names = "values", "standard_errors", "sum_of_squares", "scale"
        print_json({name: getattr(found, name) for name in names})
    else:
        print_table(*found._display()[1:])
        print(f"\nSum of squares, on the {found.scale} scale: {found.sum_of_squares:.5g}")


def _print_map_fit(found: "gridsim.MapFit", as_json: bool) -> None:
    if as_json:
        names = "values", "ranges", "undetermined", "runs"
        scores = [*map(_score_as_json, found.scores)]
        print_json({name: getattr(found, name) for name in names} | {"scores": scores})
        return
    for each in found.scores:
        _print_score(each)
    print(f"From {found.runs:,} runs:\n")
    print_table(*found._display()[1:])
    print()
