"""check(): what can be said of a scenario before relying on a run of it."""

from dataclasses import replace
from pathlib import Path

from gridsim.engine.workers import default_threads
from gridsim.errors import give
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.results.estimate import Estimate, estimate, require_room
from gridsim.scenario import resolve
from gridsim.scenario.advice.loose_ends import loose_ends


def check(
    scenario: ScenarioSource,
    *,
    set: Settings = None,
    robust: bool = False,
    progress: bool | None = None,
) -> Estimate:
    """Check a scenario and its maps without running it, and estimate its time and size.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario.
    set : dict, optional
        Keys to change first, as in {"beta": 0.6, "run.duration": 50}.
    robust : bool, default False
        Also run it as given, at half the tile size, and as a small ensemble of whole animals (or,
        if it is stochastic, as equations). The outcomes are in the estimate's `robustness`.
    progress : bool, optional
        Show progress bars for those runs. By default, only in a terminal or a notebook.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If the scenario cannot be run, or would not fit in memory or on the disk.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.check("grid-11x11").open_tiles
    121
    """
    loaded = load_scenario(scenario, set)
    setup = resolve(loaded)
    give(loose_ends(setup))
    cost = estimate(setup, default_threads())
    require_room(cost, Path("outputs"))
    if not robust:
        return cost
    from gridsim.study.robustness import robustness

    return replace(cost, robustness=robustness(loaded, progress))
