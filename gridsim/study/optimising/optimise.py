"""optimise(): checks the question, searches for each budget, and has the plans judged."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Unpack

import numpy as np

from gridsim.arguments import Range, require_number, require_whole
from gridsim.errors import InputError, collecting_warnings, option
from gridsim.files.output import PathLike
from gridsim.loading import ScenarioSource, as_toml, load_scenario
from gridsim.results import variables
from gridsim.results.estimate import estimate
from gridsim.results.measures import Measure, choose_measure
from gridsim.scenario import Scenario, Setup, resolve, with_seed
from gridsim.scenario.scenario import needs_a_seed
from gridsim.study.optimising.controls import check_controls, controls_for, refuse_drawn
from gridsim.study.optimising.cross_entropy import best_plan
from gridsim.study.optimising.optimisation import (
    Optimisation,
    all_files,
    checksum_of,
    plan_files,
    plans_beside,
    save_optimisation,
    save_plan,
    scenario_files,
)
from gridsim.study.optimising.problem import Problem
from gridsim.study.optimising.rules import Rule, are_of_a_rule
from gridsim.study.optimising.units import UnitSource, units_for
from gridsim.study.optimising.verdicts import Judge
from gridsim.study.options import Saving, study
from gridsim.study.runner.members import check_run_count
from gridsim.study.search import Search, scenario_output, searching
from gridsim.study.sweep import for_replicates
from gridsim.wording import money

_REPLICATES, _SEED, _MOST_BUDGETS = 100, 1, 20
_RUNS_FOR_A_UNIT, _RUNS_FOR_A_NUMBER, _FEWEST_RUNS = 40, 2000, 800
_SECONDS_TO_SEARCH = 600  # of one core's, by the estimate


@study
def optimise(
    scenario: ScenarioSource,
    control: Mapping[str, Range],
    budget: float | Iterable[float],
    *,
    maximise: str | None = None,
    minimise: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    units: UnitSource = None,
    replicates: int | None = None,
    runs: int | None = None,
    output: PathLike | None = None,
    **options: Unpack[Saving],
) -> Optimisation:
    """Find where to spend a budget, and set that plan beside the plain ones.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario. It needs `[costs]`.
    control : dict
        The parameter to plan and its range, as in {"cull_G": (0, 4)}, or several. With a key such
        as "change.0.set.cull_G", the effort has that change's years, season and zone. A rule's own
        numbers, such as "survey.0.share", "change.0.when.lasts" or the effort of a change that
        follows finds, each get one value for the whole map.
    budget : float or list of float
        The most to spend in a year, on average. Several give the curve of returns.
    maximise, minimise : str, optional
        The species in question, or "infected". By default reds, or else the model's first species,
        are maximised.
    measure : str, optional
        "total" (the default), "extinction_time", "arrival_time", "extinction_probability",
        "absence_probability", another short name, or a variable's name. The aim is its mean over
        stochastic runs.
    units : float, str, Path, dict or list of str, optional
        The pieces of land that each get one effort: square blocks with this side in metres, a file
        of polygons, or names of zones. By default, up to 40 blocks.
    replicates : int, optional
        Make the runs stochastic, and judge each plan on this many fresh ones. A scenario that is
        already stochastic has 100.
    runs : int, optional
        About how many the search may make for each budget, though it needs a few hundred. By
        default 40 for each unit or 2,000 for each of a rule's numbers, at least 800, and fewer
        where runs are slow.
    output : str or Path, optional
        A .toml file for the best plan. Any map goes beside it as NAME-effort.tif, and all that a
        report needs as NAME-plans.nc. Smaller budgets have their amount in their names.

    Returns
    -------
    Optimisation

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.optimise(
    ...     "stronghold-no-cull",
    ...     {"cull_G": (0, 4)},
    ...     budget=100,
    ...     zone="reserve",
    ...     units=["reserve", "belt"],
    ...     runs=50,
    ...     set={"costs.cull_G": 1, "run.duration": 30, "release.0.animals.I_G": 0},
    ... )
    >>> round(float(found.returns.loc[(100, "best"), "cost"]))
    100
    """
    scenario = for_replicates(load_scenario(scenario, options["set"]), replicates)
    scenario = scenario.with_values({"run.stop_at_extinction": None})  # Plans must end together.
    budgets, (aim, sign) = _budgets(budget), _aim(scenario, maximise, minimise, zone, measure)
    if needs_a_seed(scenario):
        replicates = _REPLICATES if replicates is None else replicates
        require_whole("replicates", replicates, least=2)
        check_run_count(replicates)
        scenario = with_seed(scenario, _SEED)  # A resumed search must make the same runs.
    if runs is not None:
        require_whole("runs", runs, least=1)
        check_run_count(runs * len(budgets))
    check_controls(control, scenario)
    is_a_rule, beside = are_of_a_rule(control, scenario, units is not None), []
    if output is not None:
        output = scenario_output(output, "the best plan's scenario")
        beside = all_files(output, budgets, not is_a_rule)
        as_toml(scenario, output.parent)  # One that cannot be saved is refused before the search.
    with searching(options, output, beside) as search:
        with collecting_warnings():  # The plans that are judged give those that still hold.
            setup = resolve(scenario)
        aim.warn_if_it_may_return(setup)
        refuse_drawn(control, scenario, setup)
        problem: Problem | Rule
        if is_a_rule:
            problem = Rule(scenario, setup, control, aim, sign, search)
            solve, wanted = problem.best_plan, _RUNS_FOR_A_NUMBER * len(problem)
        else:
            problem = _problem(scenario, setup, control, units, aim, sign, search)
            _require_enough(budgets[0], problem)
            solve, wanted = partial(best_plan, problem), _RUNS_FOR_A_UNIT * len(problem.prices)
        runs, judge = runs or _usual_runs(setup, wanted), Judge(problem, replicates)
        best: dict[float, np.ndarray] = {}
        with search.running(runs * len(budgets), output):
            for each in budgets:
                best[each] = solve(each, runs, list(best.values()))
        found = judge.judge(best, search.pool, search.progress)
        if output is not None:
            for each, path in scenario_files(output, budgets).items():
                plan, maps = judge.best_for(best[each], each), problem.settings(best[each])
                save_plan(plan, maps, problem.setup.grid, path, search.overwrite)
            files = plan_files(output, not is_a_rule)
            checksum = checksum_of(*(search.files.drafts[each] for each in files))
            save_optimisation(found, plans_beside(output), checksum, search.overwrite)
    return found


def _budgets(given: float | Iterable[float]) -> list[float]:
    amounts = np.array(list(given) if isinstance(given, Iterator) else given, object).ravel()
    for each in amounts:
        require_number("budget", each)
    budgets = sorted({*map(float, amounts)})
    if not 0 < len(budgets) <= _MOST_BUDGETS or not all(0 <= each < math.inf for each in budgets):
        raise InputError(
            f"{option('budget')}: give what may be spent in a year, 0 or more, or up to "
            f"{_MOST_BUDGETS} such amounts."
        )
    return budgets


def _aim(
    scenario: Scenario,
    maximise: str | None,
    minimise: str | None,
    zone: str | None,
    measure: str | None,
) -> tuple[Measure, int]:
    if maximise is not None and minimise is not None:
        raise InputError(f"Give {option('maximise')} or {option('minimise')}, and not both.")
    species = minimise if maximise is None else maximise
    if species is None and measure is not None:
        raise InputError(
            f"Say whether more or less is better: name the species in {option('maximise')} or "
            f"{option('minimise')}."
        )
    aim = choose_measure(scenario.model, scenario.zones, species, zone, measure, "total")
    if aim.variable == variables.COST:
        raise InputError(
            "Cost is the budget's part. To find the least that will do, use threshold."
        )
    if aim.form == "chance" and not needs_a_seed(scenario):
        raise InputError(f"A probability needs an ensemble. Give {option('replicates', 100)}.")
    return aim, 1 if minimise is None else -1


def _problem(
    scenario: Scenario,
    setup: Setup,
    control: Mapping[str, Range],
    units: UnitSource,
    aim: Measure,
    sign: int,
    search: Search,
) -> Problem:
    controls = controls_for(control, scenario, setup)
    usable = np.any([each.prices > 0 for each in controls], axis=0)
    return Problem(
        scenario, setup, controls, units_for(units, scenario, setup, usable), aim, sign, search
    )


def _usual_runs(setup: Setup, wanted: int) -> int:
    affordable = int(_SECONDS_TO_SEARCH / estimate(setup.saved_at(np.zeros(0)), 1).seconds)
    return max(min(wanted, affordable), _FEWEST_RUNS)


def _require_enough(budget: float, problem: Problem) -> None:
    assert problem.setup.prices
    if budget < problem.least_cost * (1 - 1e-9):
        given, least = (
            money(n, problem.setup.prices.currency) for n in (budget, problem.least_cost)
        )
        raise InputError(
            f"A budget of {given} a year is too small: with the least effort that the control "
            f"allows, the scenario already costs {least} a year. Raise the budget, lower the "
            "control's range, or drop the scenario's other management."
        )
