"""sweep, threshold and sensitivity."""

import shlex
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import AsJson, Output, Overwrite, Replicates, Resume, ScenarioArgument
from gridsim.cli.printing import offering_to_resume, print_json, print_table, wrote
from gridsim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from gridsim.results import measures

Ranges = Annotated[list[str], Option("--vary", metavar="KEY=LO:HI", help="A key and its range.")]
_ROUGH_INDEX = 0.25  # of its own size
_ROWS_SHOWN = 30


@options.passing(options.QUESTION | options.RUNNING)
def sweep(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="A,B,C or LO:HI:N; may be repeated.")
    ] = None,
    replicates: Replicates = None,
    output: Output = None,
    maps: Annotated[bool, Option("--maps", help="Keep maps too, if not too large.")] = False,
    overwrite: Overwrite = False,
    resume: Resume = False,
    **asked: Any,
) -> None:
    """Run every combination of values, or many stochastic replicates, into one file."""
    from gridsim.results.measures import choose_measure
    from gridsim.results.variables import FAILED

    axes = {key: options.values_to_try(key, text) for key, text in options.varied(vary).items()}
    output = output or options.default_output(scenario, "-sweep.nc")
    loaded, wanted = gridsim.load_scenario(scenario, asked.pop("set")), None
    question = {name: asked.pop(name) for name in options.QUESTION}
    if any(question.values()):
        wanted = choose_measure(loaded.model, loaded.zones, **question, usual="total")
        if wanted.form == "chance" and not replicates:
            raise InputError("A probability needs an ensemble. Give --replicates 100.")
    with offering_to_resume():
        study = gridsim.sweep(
            loaded,
            axes,
            output,
            replicates=replicates,
            maps=maps,
            overwrite=overwrite,
            resume=resume,
            **asked,
        )
    print("\n".join(gridsim.summarise(study)))
    wrote(output)
    if (axes or wanted) and study[FAILED.name].size <= _ROWS_SHOWN * (replicates or 1):
        _print_outcomes(study, wanted)
    flags = [part for name, value in question.items() if value for part in (f"--{name}", value)]
    print(f"To draw it: {shlex.join(['gridsim', 'plot', output.as_posix(), *flags])}")
    if study[FAILED.name].any():
        sys.exit(1)


def _print_outcomes(study: "xr.Dataset", wanted: "measures.Measure | None") -> None:
    from gridsim.analysis.study_summary import sweep_table

    header, rows, notes = sweep_table(study, wanted)
    print()
    print_table(header, rows)
    if notes:
        print("", *notes, sep="\n")
    print()


@options.passing(options.QUESTION | options.RUNNING)
def threshold(
    scenario: ScenarioArgument,
    vary: Ranges,
    at_least: Annotated[
        float | None,
        Option(
            metavar="N",
            help="The goal: the measure, by default the total at the end, is this or more.",
        ),
    ] = None,
    at_most: Annotated[float | None, Option(metavar="N", help="Or it is this or less.")] = None,
    chance: Annotated[
        float | None, Option(metavar="SHARE", help="Of the replicates that must meet it, as 0.9.")
    ] = None,
    replicates: Replicates = None,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Find the value of a key at which a goal, by default survival, starts to be met."""
    from gridsim.analysis.plan_words import meaning_of_key
    from gridsim.scenario.scenario import path_of
    from gridsim.wording import date

    loaded = gridsim.load_scenario(scenario, asked.pop("set"))
    found = gridsim.threshold(
        loaded,
        options.ranges(vary),
        at_least=at_least,
        at_most=at_most,
        chance=chance,
        replicates=replicates,
        **asked,
    )
    below, above = ("missed", "met") if found.extinct_at_low else ("met", "missed")
    if not as_json:
        print(f"The goal: {found.goal}.")
        if path_of(loaded, found.key)[0] != "run":
            print(f"The run ends in {date(loaded.run.start + loaded.run.duration)}.")
    if as_json:
        print_json(asdict(found))
    elif found.value is None:
        print(f"It does not tip in this range of {found.key}: the goal is {below} throughout.")
    else:
        meaning = meaning_of_key(found.key, loaded.model, dict(loaded))
        meaning = f" ({meaning})" * (meaning != found.key)
        print(f"It tips at {found.key} = {found._shown(found.value)}{meaning}.")
        print(f"Below that the goal is {below}; above it, {above}.")
        if found.seed is not None:
            print(f"Its 95% interval runs {found._interval_in_words()}. More replicates narrow it.")
            if found.lower is None or found.upper is None:
                print("So these runs are too few, or the range is too narrow, to be sure of it.")
        if found.cost is not None:
            print(f"Just meeting the goal costs {found._cost_in_words()}.")
        if found.tips > 1:
            print(f"It tips {found.tips} times in this range, and this is the lowest.")
    if found.seed is not None and not as_json:
        print(f"The seed was {found.seed}. Another would give a somewhat different value.")


@options.passing(options.QUESTION | options.RUNNING)
def sensitivity(
    scenario: ScenarioArgument,
    vary: Ranges,
    samples: Annotated[int, Option(metavar="N", help="A power of two.")] = 1024,
    seed: Annotated[int, Option(metavar="N", help="For the sampling.")] = 1,
    output: Output = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Which keys decide an outcome: Sobol indices, as a table and a figure."""
    figure = options.picture_path(output, scenario, "-sensitivity.png", overwrite)
    found = gridsim.sensitivity(scenario, options.ranges(vary), samples=samples, seed=seed, **asked)
    rows = found.to_dataframe().sort_values("total", ascending=False).to_dict("index")
    # The numbers come first, so that they are not lost if the figure cannot be written.
    if as_json:
        print_json(rows)
    else:
        _print_indices(rows, found.attrs["outcome"], found.attrs["runs"])
    gridsim.plot.save(gridsim.plot.sensitivity(found), figure, overwrite=overwrite)
    if not as_json:
        wrote(figure)


def _print_indices(rows: dict[str, dict[str, float]], measure: str, runs: int) -> None:
    print(f"The outcome: {measure}.")
    print(f"The share of its variance due to each key, from {runs:,} runs, with 95% intervals:\n")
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
    (key, most), *others = rows.items()
    if most["total_margin"] > _ROUGH_INDEX * most["total"]:
        print("\nThese shares are rough. To tell the keys apart, raise --samples.")
    elif others and most["total"] - most["total_margin"] > others[0][1]["total"]:
        print(f"\n{key} matters most, so it is the one most worth measuring.")
    if sum(row["total"] + row["total_margin"] for row in rows.values()) < 0.5:
        print("Together they explain little of the outcome. The rest is luck.")
    print()
