"""score, fit and forecast."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import AsJson, Output, Overwrite, Resume, ScenarioArgument
from gridsim.cli.printing import (
    offering_to_resume,
    print_json,
    print_table,
    search_with_figure,
    wrote,
)

if TYPE_CHECKING:
    from gridsim.study.scoring.predictions import LocatedRecords

_OWN_KEYS = """A table with keys of its own is written '{file="a.csv", years=1922}'."""


def _table(text: str) -> "LocatedRecords":
    if not text.lstrip().startswith("{") or not text.rstrip().endswith("}"):
        return Path(text)
    keys = options.parse_value(text)
    if not isinstance(keys, dict):
        raise gridsim.InputError(f"{text}: this cannot be read. {_OWN_KEYS}")
    return keys


@options.passing(options.SCORING | options.RUNNING)
def score(
    scenario: ScenarioArgument,
    records: Annotated[str, Argument(metavar="RECORDS", help="A download, or a table.")],
    output: Output = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Set a scenario against located, dated records, beside plain baselines. Draws a map."""
    wants_figure = output or not as_json
    figure = wants_figure and options.picture_path(output, scenario, "-score.png", overwrite)
    found = gridsim.score(scenario, _table(records), **asked)
    if as_json:
        print_json(found._as_json())
    else:
        _print_score(found)
        _print_calibration(found)
    if figure:
        gridsim.plot.save(gridsim.plot.score(found), figure, overwrite=overwrite)
        if not as_json:
            wrote(figure)


def _print_score(found: "gridsim.Score") -> None:
    for each in found.wrong_trends:
        print(each, end="\n\n")
    print_table([], [*found.account.items()])
    print(
        "\nThe model is set beside some simple guesses that use no ecology.",
        "The AUC says how well each ranks the squares: 1 is perfect, and 0.5 is a toss of a coin.",
        "The other scores are errors, so lower is better. Brackets hold a 95% interval.\n",
        sep="\n",
    )
    print_table(*found._display()[1:])
    print()
    if found.commoner_right >= 0:
        print(
            f"The model has the right species commonest in {found.commoner_right:.0%} of squares."
        )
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


@options.passing(options.SCORING | options.RUNNING)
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
    match: Annotated[
        list[str] | None, Option(metavar="NAME=THEIRS", help="The same as --species.")
    ] = None,
    scale: Annotated[
        str | None, Option(metavar="log|linear", help="Of a series' residuals.")
    ] = None,
    starts: Annotated[int, Option(metavar="N", help="How many searches, for a series.")] = 8,
    runs: Annotated[int | None, Option(metavar="N", help="About how many to make.")] = None,
    output: Output = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Fit to a series or to records. Writes the fitted scenario, with a figure and draws beside."""
    from gridsim.study.fitting.fit import draws_beside

    output = output or options.default_output(scenario, "-fitted.toml")
    figure = output.with_suffix(".png")
    keys = [each.strip().partition("=") for text in free for each in text.split(",")]
    with search_with_figure(output, "the fitted scenario", overwrite, resume) as overwrite:
        found = gridsim.fit(
            scenario,
            [*map(_table, data)],
            {key: span.split(":") if span else None for key, _, span in keys},
            match=options.pairs(match),
            scale=scale,
            starts=starts,
            runs=runs,
            output=output,
            overwrite=overwrite,
            resume=resume,
            **asked,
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


@options.passing(options.SCORING | options.RUNNING)
def forecast(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="A scenario, or an earlier forecast to go on from.")
    ],
    records: Annotated[
        list[str],
        Argument(
            metavar="RECORDS...", help=f"Located records, finds or trapping returns. {_OWN_KEYS}"
        ),
    ],
    survey: Annotated[
        str | None, Option(metavar="NAME", help="The records are this survey's finds.")
    ] = None,
    maps: Annotated[bool, Option("--maps", help="Keep every replicate's maps.")] = False,
    filter_block: Annotated[
        int | None, Option(metavar="TILES", help="The side of the squares corrected together.")
    ] = None,
    output: Output = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    **asked: Any,
) -> None:
    """Correct an ensemble by records, and run it on. Writes the forecast, with a figure beside."""
    from gridsim.analysis.forecasts import notes_of

    output = output or options.default_output(scenario, "-forecast.nc")
    figure = gridsim.plot.check_picture(output.with_suffix(".png"), overwrite or resume)
    own = {"survey": survey, "maps": maps, "filter_block": filter_block}
    asked |= own | {"overwrite": overwrite, "resume": resume}
    with offering_to_resume():
        found = gridsim.forecast(scenario, [*map(_table, records)], output, **asked)
    print(*gridsim.summarise(found), sep="\n")
    for each in notes_of(found).get("scores", []):
        print()
        print_table(*each["table"])
        print()
    wrote(output)
    wrote(gridsim.plot.save(gridsim.plot.forecast(found), figure, overwrite=overwrite or resume))
    print(f"To start a plan from it, add: --set initial.from={shlex.quote(output.as_posix())}")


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
        scores = [each._as_json() for each in found.scores]
        print_json({name: getattr(found, name) for name in names} | {"scores": scores})
        return
    for each in found.scores:
        _print_score(each)
    print(f"From {found.runs:,} runs:\n")
    print_table(*found._display()[1:])
    print()
