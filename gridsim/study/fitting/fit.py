"""Tells a series from located records, fits to them, and writes what was found."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gridsim.arguments import Range, as_path, as_range, require_whole, wrong_argument
from gridsim.errors import InputError, collecting_warnings, option
from gridsim.files.output import PathLike, check_output, together, writing
from gridsim.loading import ScenarioSource, Settings, load_scenario, save_scenario
from gridsim.scenario import Scenario
from gridsim.study.fitting.maps import MapFit, MapProblem, Options
from gridsim.study.fitting.observations import has_places, read_observations
from gridsim.study.fitting.series import Fit, fit_series
from gridsim.study.runner.dispatch import open_pool
from gridsim.study.runner.journal import journal_for, may_replace
from gridsim.study.scoring.predictions import LocatedRecords, as_source, landscape_of
from gridsim.study.sweep import for_replicates

if TYPE_CHECKING:
    from distributed import Client

_STARTS = 8


def fit(
    scenario: ScenarioSource,
    data: "LocatedRecords | Sequence[LocatedRecords]",
    free: Iterable[str] | Mapping[str, Range | None],
    *,
    match: Mapping[str, str] | None = None,
    species: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    years: float | tuple[float, float] | None = None,
    layer: str | None = None,
    scale: str | None = None,
    starts: int = _STARTS,
    crs: str | None = None,
    kind: str | None = None,
    square: float | None = None,
    hold_out: str | float | None = None,
    block: float | None = None,
    min_records: int = 1,
    replicates: int | None = None,
    runs: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    set: Settings = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> Fit | MapFit:
    """Fit a scenario's numbers to observed series, or to located, dated records.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a result, or a Scenario.
    data : str, Path, pandas.DataFrame, dict or list
        A series has a column of times, and either a column for each series or columns of species
        and counts. Records have places too, and are given as to `score`, or as a list of those. In
        a dict, `weight` multiplies that table's log likelihood.
    free : list or dict
        The keys to fit: parameters, compartments (for their starting numbers), or any that hold a
        number. A dict gives each a range or None, as in {"K": (100, 500), "r": None}.
    match, species : dict, optional
        The table's name for each species or compartment, where they differ: {"N": "deer"}. Give
        either.
    where : dict, optional
        Use only the rows that have these values in these columns.
    columns : dict, optional
        The column of each kind, where it is not plain: {"time": "day"}.
    years : number or pair of numbers, optional
        Use only the rows of this year, or from the first of these to the last.
    layer : str, optional
        The workbook's sheet or the archive's file, where there are several.
    scale : {"log", "linear"}, optional
        Of a series' residuals. By default "log", unless a count is 0.
    starts : int, optional
        For a series, how many searches to make, each from another point.
    crs, kind, square : optional
        For records, as in `score`.
    hold_out : "blocks" or a year, optional
        Records to keep from the fit, and to score it on: alternate blocks, or that year onwards.
    block, min_records : optional
        As in `score`. `min_records` applies to the scores alone.
    replicates : int, optional
        For records, judge each set of values on the mean of this many replicates. By default, up
        to 6 where runs are left to chance and are quick.
    runs : int, optional
        For records, about how many runs to make. By default it tries about 50 sets of values for
        each key, and somewhat fewer where runs are slow.
    output : str or Path, optional
        A .toml file for the fitted scenario. Draws go beside it, as NAME-draws.csv.
    overwrite : bool, default False
        Whether to replace files that already exist.
    resume : bool, default False
        Take up an interrupted fit to records, with the same `output`.
    set : dict, optional
        Keys to change first, as in {"run.duration": 50}.
    scheduler : str, optional
        The address of a Dask scheduler to run on. By default, this machine's cores do the work.
    client : distributed.Client, optional
        A Dask client to run on, in place of `scheduler`.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.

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
    scenario = load_scenario(scenario, set)
    if match and species:
        raise InputError(f"{option('match')} and {option('species')} are the same. Give one.")
    names, ranges = match or species or {}, _ranges(free, scenario)
    if output is not None:
        output = checked_output(output)
        overwrite = may_replace(output, overwrite, resume)
        check_output(output, overwrite)
    tables = list(data) if isinstance(data, list | tuple) else [data]
    reading = {"where": where, "columns": columns, "years": years, "layer": layer}
    placing = {"crs": crs, "kind": kind, "square": square}
    options = Options(hold_out, block, min_records, replicates, runs)

    if _is_a_series(tables, scenario, reading):
        unused = options._asdict() | placing | {"resume": resume or None}
        _refuse(unused | {"min_records": min_records != 1 or None}, "a series, which has no places")
        observed = read_observations(tables[0], scenario.model, names, **reading)
        with open_pool(scheduler, client) as pool:
            series_fit = fit_series(scenario, observed, ranges, scale, starts, pool, progress)
        if output is not None:
            save_scenario(series_fit.scenario, output, overwrite=overwrite)
        return series_fit

    _refuse({"scale": scale, "starts": starts != _STARTS or None}, "located records")
    if not ranges or not tables:
        raise InputError(f"Give records, and at least one key in {option('free')}.")
    for name, count in (("min_records", min_records), ("runs", 1 if runs is None else runs)):
        require_whole(name, count, least=1)
    sources = [as_source(each, reading | placing | {"species": names}) for each in tables]
    paths = [] if output is None else [output, draws_beside(output)]
    with together(paths, overwrite) as files, open_pool(scheduler, client) as pool:
        ends = {key: as_range(key, each, "free") for key, each in ranges.items() if each}
        problem = MapProblem(for_replicates(scenario, replicates, ends), sources, ranges, options)
        journal = files.enter_context(journal_for(output, overwrite, resume))
        found = problem.solve(pool, journal, progress)
        if output is not None:
            with writing(draws_beside(output), overwrite) as temporary:
                found.draws.to_csv(temporary, index=False, float_format="%.6g")
            save_scenario(found.scenario, output, overwrite=overwrite)
    return found


def draws_beside(output: Path) -> Path:
    return output.with_name(f"{output.stem}-draws.csv")


def checked_output(output: PathLike) -> Path:
    path = as_path("output", output, "the name of a .toml file")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: this is the fitted scenario. End its name in .toml.")
    return path


def _is_a_series(tables: list, scenario: Scenario, keys: Mapping[str, object]) -> bool:
    """On one tile, places mean nothing."""
    if len(tables) != 1 or isinstance(tables[0], Mapping):
        return False
    if landscape_of(scenario).grid.shape == (1, 1):
        return True
    with collecting_warnings():  # It is read again.
        return not has_places(tables[0], scenario.model, **keys)


def _refuse(given: Mapping[str, object], data: str) -> None:
    for name, value in given.items():
        if value is not None:
            raise InputError(f"{option(name)} has no meaning for {data}. Remove it.")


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
