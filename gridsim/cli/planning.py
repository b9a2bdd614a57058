"""The commands that weigh plans: compare, optimise and report."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import gridsim
from gridsim.cli import options
from gridsim.cli.options import AsJson, Output, Overwrite, Replicates, Resume, ScenarioArgument
from gridsim.cli.printing import print_json, print_table, search_with_figure, wrote
from gridsim.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd

_UNITS_SHOWN = 12


@options.passing(options.QUESTION | options.RUNNING)
def compare(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...")],
    output: Output = None,
    replicates: Replicates = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Set several plans against the first, or one scenario's grid against the single square."""
    figure = options.picture_path(output, scenarios[0], "-compare.png", overwrite)
    found = gridsim.compare(*scenarios, replicates=replicates, **asked)
    if as_json:
        print_json(_rows(found.table))
    elif found.against_square:
        _print_against_square(found)
    else:
        _print_plans(found, found._table.verdicts())
    gridsim.plot.save(gridsim.plot.comparison(found), figure, overwrite=overwrite)
    if not as_json:
        wrote(figure)


@options.passing({n: options.QUESTION[n] for n in ("zone", "measure")} | options.RUNNING)
def optimise(
    scenario: ScenarioArgument,
    control: Annotated[
        list[str],
        Option(metavar="KEY=LO:HI", help="A parameter, or a rule's number; may be repeated."),
    ],
    budget: Annotated[
        str, Option(metavar="AMOUNT", help="For a year, on average. 5,15,50 compares three.")
    ],
    maximise: Annotated[
        str | None, Option(metavar="SPECIES", help="The aim; by default red.")
    ] = None,
    minimise: Annotated[str | None, Option(metavar="SPECIES", help="Or the reverse.")] = None,
    units: Annotated[
        str | None,
        Option(
            metavar="METRES|FILE|ZONES", help="What gets one effort: squares, polygons, or A,B."
        ),
    ] = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Allow for chance, and judge on N fresh runs.")
    ] = None,
    runs: Annotated[int | None, Option(metavar="N", help="About how many to search with.")] = None,
    output: Output = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    as_json: AsJson = False,
    **asked: Any,
) -> None:
    """Find where to spend a budget. Writes the best plan, with any effort map, and a figure."""
    from gridsim.study.optimising.optimisation import all_files

    output = output or options.default_output(scenario, "-best.toml")
    figure, budgets = output.with_suffix(".png"), _budgets(budget)
    with search_with_figure(output, "the best plan's scenario", overwrite, resume) as overwrite:
        found = gridsim.optimise(
            scenario,
            options.ranges(control, "--control"),
            budgets,
            maximise=maximise,
            minimise=minimise,
            units=_units(units),
            replicates=replicates,
            runs=runs,
            output=output,
            overwrite=overwrite,
            resume=resume,
            **asked,
        )
        gridsim.plot.save(gridsim.plot.optimisation(found), figure, overwrite=overwrite)
    if as_json:
        tables = {
            "returns": found.returns,
            "units": found.units,
            "outcomes": found.comparison.table,
        }
        facts = {name: getattr(found, name) for name in ("findings", "within_noise", "runs")}
        print_json({name: _rows(each) for name, each in tables.items()} | facts)
    else:
        _print_effort(found)
        _print_plans(found.comparison, found.findings, briefly=True)
    if not as_json:
        for path in (*all_files(output, budgets, bool(found._maps)), figure):
            wrote(path)
        print(f"For a page to send: gridsim report {output}")


@options.passing(options.QUESTION | options.RUNNING)
def report(
    results: Annotated[
        list[str],
        Argument(metavar="RESULT...", help=".nc files, scenarios to run, or what optimise wrote."),
    ],
    output: Output = None,
    replicates: Replicates = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The page's heading.")] = None,
    overwrite: Overwrite = False,
    **asked: Any,
) -> None:
    """Write one HTML page that works offline: outcomes, costs, charts, maps and warnings."""
    from gridsim.plot.reports.page import check_report, require_few
    from gridsim.study import plans
    from gridsim.study.comparison import focus_of
    from gridsim.study.optimising.optimisation import plans_beside, stored_optimisation
    from gridsim.study.runner.dispatch import open_pool

    path = check_report(output or options.default_output(results[0], ".html"), overwrite)
    require_few(len(results))
    set, scheduler = asked.pop("set"), asked.pop("scheduler")
    if scheduler and replicates is None:
        raise InputError("A cluster is used only for --replicates. Give that too.")
    subject: str | list = results[0]
    if len(results) > 1 or set or replicates is not None or not stored_optimisation(subject):
        if len(results) == 1 and (stored := plans_beside(Path(results[0]))).is_file():
            warn(
                "plan-edited",
                f"{results[0]} has been changed since it was optimised, or is to be run again, so "
                f"this report is of that plan alone. For all the plans, give {stored}.",
            )
        to_run = [
            each for each in results if replicates is not None or options.needs_running(each, set)
        ]
        loaded = [gridsim.load_scenario(each, set) for each in to_run]
        replicates = plans.replicates_of_forecasts(loaded) if replicates is None else replicates
        ready, made = plans.with_same_luck(plans.by_name(loaded), replicates), []
        if ready:
            focus_of(ready, **asked, replicates=replicates)
            with open_pool({"scheduler": scheduler}) as pool:
                ran = plans.run_plans(ready, replicates, pool, progress=None, maps=True)
            made = [each.assign_attrs(title=name) for name, each in ran.items()]
        subject = [made.pop(0) if each in to_run else each for each in results]
    wrote(gridsim.plot.report(subject, path, **asked, title=title, overwrite=overwrite))


def _budgets(text: str) -> list[float]:
    parts = [each.strip() for each in text.split(",")]
    try:
        budgets = [float(each) for each in parts]
    except ValueError:
        budgets = []
    # 15,000 is far likelier to be one amount than 15 and nothing.
    has_thousands = any(
        len(each) == 3 and each.startswith("0") and each.isdecimal() for each in parts[1:]
    )
    if not budgets or has_thousands or budgets != sorted(budgets):
        raise InputError(
            f"--budget {text}: write an amount in figures alone, as 15000, or several from the "
            "least to the most, as 5000,15000."
        )
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text.strip()):
        warn(
            "several-budgets",
            f"--budget {text} is read as {len(budgets)} budgets. For one, leave out the comma.",
        )
    return budgets


def _units(text: str | None) -> float | str | list[str] | Mapping[str, object] | None:
    if text is None:
        return None
    value = options.parse_value(text)
    if isinstance(value, float | int | dict):
        return value
    return text if Path(text).is_file() or "," not in text else [n.strip() for n in text.split(",")]


def _rows(table: "pd.DataFrame") -> list[dict]:
    """JSON has no infinity, so an event that had not come by the end is marked."""
    rows = table.reset_index().to_dict("records")
    return [row | {"never": True} if row.get("value") == math.inf else row for row in rows]


def _print_plans(found: "gridsim.Comparison", findings: list[str], briefly: bool = False) -> None:
    table = found._table
    measures = table.aim_and_cost if briefly else table.measures
    print_table(*table.as_rows(measures))
    if notes := table.notes(measures):
        print("", *notes, sep="\n")
    print("", *findings, "", sep="\n")


def _print_effort(found: "gridsim.Optimisation") -> None:
    from gridsim.analysis.plan_words import meaning_of_key
    from gridsim.wording import number

    units = found.units.loc[found.units.index[-1][0]]
    efforts = units.drop(columns=["x", "y"])
    if not found._maps:
        print(f"After {found.runs:,} runs, the best plan has:\n")
        rows = [[key, found.effort[key].long_name, number(efforts[key].iloc[0])] for key in efforts]
        print_table(["key", "meaning", "value"], rows)
        print()
        return
    used = (efforts > 0).any(axis=1)
    order = efforts[used].sum(axis=1).sort_values(ascending=False).index
    print(
        f"After {found.runs:,} runs, the best plan works in {len(order)} of {len(units)} areas:\n"
    )
    rows = [[name, *(number(each, 3) for each in units.loc[name])] for name in order[:_UNITS_SHOWN]]
    meanings = [meaning_of_key(key, found.scenario.model, dict(found.scenario)) for key in efforts]
    header = ["area", "centre, x", "centre, y", *meanings]
    if all(re.fullmatch(r"block \d+, \d+", name) for name in units.index):  # Places say more.
        header, rows = header[1:], [row[1:] for row in rows]
    print_table(header, rows)
    print(f"and {len(order) - len(rows)} with less.\n" if len(order) > len(rows) else "")


def _print_against_square(found: "gridsim.Comparison") -> None:
    header, rows, notes = found._square_table()
    print(f"Years from the first release until {found._who.does('dies out')}:\n")
    print_table(header, rows)
    print("", *notes, sep="\n")
