"""Tells a series from located records, fits to them, and writes what was found."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Unpack

from gridsim.arguments import Range, wrong_argument
from gridsim.errors import InputError, collecting_warnings, option
from gridsim.files.output import PathLike, writing
from gridsim.loading import ScenarioSource, load_scenario, save_scenario
from gridsim.scenario import Scenario
from gridsim.study.fitting.maps import MapFit, MapProblem
from gridsim.study.fitting.observations import has_places, read_observations
from gridsim.study.fitting.series import Fit, fit_series
from gridsim.study.options import DEFAULTS, PLACING, READING, Fitting, study
from gridsim.study.scoring.predictions import LocatedRecords, landscape_of
from gridsim.study.search import scenario_output, searching

_STARTS = 8
_FOR_A_SERIES = "scale", "starts"
_FOR_RECORDS = "hold_out", "block", "min_records", "replicates", "runs", *PLACING, "resume"


@study
def fit(
    scenario: ScenarioSource,
    data: "LocatedRecords | Sequence[LocatedRecords]",
    free: Iterable[str] | Mapping[str, Range | None],
    *,
    match: Mapping[str, str] | None = None,
    scale: str | None = None,
    starts: int = _STARTS,
    replicates: int | None = None,
    runs: int | None = None,
    output: PathLike | None = None,
    **options: Unpack[Fitting],
) -> Fit | MapFit:
    """Fit a scenario's numbers to observed series, or to located, dated records.

    Parameters
    ----------
    data : str, Path, pandas.DataFrame, dict or list
        A series has a column of times, and either a column for each series or columns of species
        and counts. Records have places too, and are given as to `score`, or as a list of those. In
        a dict, `weight` multiplies that table's log likelihood.
    free : list or dict
        The keys to fit: parameters, compartments (for their starting numbers), or any that hold a
        number. A dict gives each a range or None, as in {"K": (100, 500), "r": None}.
    match : dict, optional
        The table's name for each species or compartment, where they differ: {"N": "deer"}.
    species : dict, optional
        The same as `match`. Give either.
    scale : {"log", "linear"}, optional
        Of a series' residuals. By default "log", unless a count is 0.
    starts : int, optional
        For a series, how many searches to make, each from another point.
    replicates : int, optional
        For records, judge each set of values on the mean of this many replicates. By default, up
        to 6 where runs are left to chance and are quick.
    runs : int, optional
        For records, about how many runs to make. By default it tries about 50 sets of values for
        each key, and somewhat fewer where runs are slow.
    output : str or Path, optional
        A .toml file for the fitted scenario. Draws go beside it, as NAME-draws.csv.

    Returns
    -------
    Fit or MapFit
        For a series, or for records.

    Examples
    --------
    >>> import gridsim
    >>> import pandas as pd
    >>> counts = pd.DataFrame({"year": [0, 1, 2, 3], "N": [5, 10, 20, 40]})
    >>> gridsim.fit("exponential", counts, ["r", "N"], starts=1)
    <Fit: r = 0.693, initial.N = 5>
    """
    scenario = load_scenario(scenario, options["set"])
    if match and options["species"]:
        raise InputError(f"{option('match')} and {option('species')} are the same. Give one.")
    names = options["species"] = match or options["species"] or {}
    ranges = _ranges(free, scenario)
    path = None if output is None else scenario_output(output, "the fitted scenario")
    tables = list(data) if isinstance(data, list | tuple) else [data]
    given = {**options, "scale": scale, "starts": starts, "replicates": replicates, "runs": runs}
    reading = {name: given[name] for name in READING}
    is_series = is_a_series(tables, scenario, reading)
    for name in _FOR_RECORDS if is_series else _FOR_A_SERIES:
        if given[name] != (DEFAULTS | {"starts": _STARTS}).get(name):
            kind = "a series, which has no places" if is_series else "located records"
            raise InputError(f"{option(name)} has no meaning for {kind}. Remove it.")
    found: Fit | MapFit
    with searching(options, path, [draws_beside(path)] if path and not is_series else []) as search:
        if is_series:
            observed = read_observations(tables[0], scenario.model, names, **reading)
            found = fit_series(scenario, observed, ranges, scale, starts, search)
        else:
            problem = MapProblem(scenario, tables, ranges, replicates, runs, options)
            found = problem.solve(search, path)
        if path and isinstance(found, MapFit):
            with writing(draws_beside(path), search.overwrite) as temporary:
                found.draws.to_csv(temporary, index=False, float_format="%.6g")
        if path:
            save_scenario(found.scenario, path, overwrite=search.overwrite)
    return found


def draws_beside(output: Path) -> Path:
    return output.with_name(f"{output.stem}-draws.csv")


def is_a_series(tables: list, scenario: Scenario, keys: Mapping[str, object]) -> bool:
    """On one tile, places mean nothing."""
    if len(tables) != 1 or isinstance(tables[0], Mapping):
        return False
    if landscape_of(scenario).grid.shape == (1, 1):
        return True
    with collecting_warnings():  # It is read again.
        return not has_places(tables[0], scenario.model, **keys)


def _ranges(
    free: Iterable[str] | Mapping[str, Range | None], scenario: Scenario
) -> dict[str, Range | None]:
    if isinstance(free, str):
        free = [free]
    keys = list(free) if isinstance(free, Iterable) else [free]
    if not all(isinstance(key, str) for key in keys):
        raise wrong_argument("free", free, 'a list of keys, such as ["r", "K"]')
    ranges: dict[str, Range | None] = {}
    for key in keys:
        name = f"initial.{key}" if key in scenario.model.compartments else key
        ranges[name] = free[key] if isinstance(free, Mapping) else None
    return ranges
