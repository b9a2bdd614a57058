"""Results for other programs: tables of series, and GeoTIFF maps."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from gridsim.arguments import as_path, as_text, as_texts, require_number
from gridsim.errors import InputError, option, suggest, warn
from gridsim.files.output import PathLike, writing
from gridsim.landscape import Grid, write_geotiff
from gridsim.results import ResultSource, model_of, open_result, scenario_in
from gridsim.results.selections import in_order_with_time
from gridsim.results.variables import (
    ADDED_SERIES,
    ANIMALS,
    LEDGER,
    MAP,
    OCCUPANCY,
    VISIT_EFFORT,
    VISIT_FINDS,
    named,
    total_of,
)
from gridsim.scenario.actions.action import StoredMap

_MAPS, _GNUPLOT = (".tif", ".tiff"), (".dat", ".txt", ".gnuplot")
_ACROSS = "zone", "survey"


def export(
    result: ResultSource,
    output: PathLike,
    *,
    variables: Sequence[str] | str = (),
    time: float | None = None,
    survey: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a result's series or a survey's finds as a table, or its maps as a GeoTIFF.

    Parameters
    ----------
    result : Dataset, str or Path
        A result, a part of one, or its NetCDF file.
    output : str or Path
        Its ending sets the format: .csv, .dat or .txt (for gnuplot), or .tif.
    variables : str or list of str, optional
        The columns or bands to write. By default, every series, or each compartment's map.
    time : float, optional
        The year of a saved frame. By default, a table has every year, and maps are of the last.
    survey : str, optional
        Write this survey's finds instead, as a .csv table of records that `fit` and `score` read.
        It has a row for each visit to each tile.
    overwrite : bool, optional
        Replace the file if it exists.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("logistic", set={"initial.N": 5, "run.duration": 1})
    >>> gridsim.export(result, "deer.csv", variables="N", time=0).read_text().split()
    ['time,N_total', '0,5']
    """
    output = as_path("output", output, "the name of a .csv, .dat or .tif file")
    result, suffix = in_order_with_time(open_result(result)), output.suffix.lower()
    names = as_texts("variables", variables, "a variable's name, or a list of them")
    if suffix not in (".csv", *_GNUPLOT, *_MAPS):
        raise InputError(f"{output}: end the name in .csv, .dat (for gnuplot) or .tif.")
    if survey is not None and (suffix != ".csv" or names or time is not None):
        raise InputError(
            f"{option('survey')} writes every visit as a table. End the name in .csv, and give no "
            "variable or time."
        )
    if time is not None:
        result = _at_time(result, time)
    with writing(output, overwrite) as temporary:
        if survey is not None:
            _write_csv(_finds(result, as_text("survey", survey, "the name of a survey")), temporary)
        elif suffix in _MAPS:
            _write_maps(result.isel(time=-1), names, temporary)
        elif suffix in _GNUPLOT:
            _write_for_gnuplot(_columns(result, names), temporary)
        else:
            _write_csv(_columns(result, names), temporary)
    return output


def _at_time(result: xr.Dataset, time: float) -> xr.Dataset:
    require_number("time", time)
    times = result["time"].values
    nearest = abs(times - time).argmin()
    if not abs(times[nearest] - time) < 1e-6:
        raise InputError(f"No frame was saved at year {time:g}. The nearest is {times[nearest]:g}.")
    return result.isel(time=[nearest])


def _finds(result: xr.Dataset, name: str) -> dict[str, np.ndarray]:
    """Effort is the chance that the visit finds each animal in the tile."""
    stored = scenario_in(result)
    surveys = {each.name: each for each in stored.surveys}
    if name not in surveys:
        hint = suggest(name, surveys) if surveys else "Its scenario has no [[survey]]."
        raise InputError(f"'{name}' is not a survey of this result. {hint}")
    if VISIT_FINDS.name not in result:
        raise InputError(
            "Only a single run keeps each visit's finds. Run one replicate alone, with "
            f"{option('set', {'run.replicate': 0})}."
        )
    survey, visits = surveys[name], result[[VISIT_FINDS.name, VISIT_EFFORT.name]]
    visits = visits.sel(survey=name) if "survey" in visits.dims else visits
    visits = visits.isel(visit=(visits["visit"] <= result["time"][-1] + 1e-9).values)
    effort, finds = visits[VISIT_EFFORT.name], visits[VISIT_FINDS.name]
    detection = vars(survey)["detection"]
    effort = effort * (result[detection.name] if isinstance(detection, StoredMap) else detection)
    at, rows, cols = made = np.nonzero(finds.notnull().values)
    sought = survey.species or survey.source(stored.model)
    if survey.flow:
        warn(
            "finds-of-a-flow",
            f"These are finds of {survey.sought(stored.model)}, and are written as counts of "
            f"{sought}. A fit takes them to be in proportion to its numbers, which holds only if "
            "the flow has the same rate for each animal, everywhere and always.",
        )
    times = visits["visit"].values[at]
    return {
        "species": np.full(len(at), sought),
        "year": np.floor(times),
        "decimal_year": times,
        "x": visits["x"].values[cols],
        "y": visits["y"].values[rows],
        "count": finds.values[made],
        "effort": np.nan_to_num(effort.values[made].astype(float)).round(7),
    }


def _write_maps(frame: xr.Dataset, names: list[str], path: Path) -> None:
    model = model_of(frame)
    maps = {str(name): each for name, each in frame.variables.items() if each.dims == MAP}
    usual = [name for name in named([ANIMALS], model) if name in maps]
    usual = usual or [name for name in named([OCCUPANCY], model) if name in maps]
    whole = {
        name: parts
        for name, parts in model.animals_named.items()
        if parts[0] in maps and parts != [name]
    }
    if not (names or usual):
        raise InputError("It has no single map to write. From a sweep, select one run in Python.")
    bands = []
    for name in names or usual:
        if name not in maps and name not in whole:
            raise InputError(f"'{name}' is not a map here. {suggest(name, [*whole, *maps])}")
        bands.append(np.sum([maps[each].values for each in whole.get(name, [name])], axis=0))
    write_geotiff(path, np.array(bands), Grid.from_dataset(frame), names or usual)


def _columns(result: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """A row for each time and, in a sweep, each run. Each zone or survey has its own columns."""
    tables = [str(name) for name in result.data_vars if "x" not in result.variables[name].dims]
    names = [total_of(name) if total_of(name) in tables else name for name in names]
    for name in names:
        if name not in tables:
            raise InputError(
                f"'{name}' is not a series here (maps go to .tif). {suggest(name, tables)}"
            )
    if names:
        return _table(result, names)
    model = model_of(result)
    ledger = named(LEDGER, model)
    names = [n for n in tables if "time" in result.variables[n].dims]
    names = [n for n in names if n not in ledger or result[n].any()]
    added = [n for release in ADDED_SERIES for n in named(release, model) if n in names]
    return _table(result, [n for n in names if n not in added], added)


def _table(result: xr.Dataset, names: list[str], last: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """The dimensions, `names`, any coordinates that were selected, and then `last`."""
    variables = result.variables
    dims = dict.fromkeys(dim for name in (*names, *last) for dim in variables[name].dims)
    sizes = {
        d: result.sizes[d] for d in sorted(dims, key=lambda d: d == "time") if d not in _ACROSS
    }
    chosen = [str(name) for name in result.coords if sizes and not variables[name].dims]
    columns = {}
    for name in (*map(str, sizes), *names, *chosen, *last):
        variable = variables[name].to_base_variable()
        if across := next((dim for dim in _ACROSS if dim in variable.dims), None):
            by_label = variable.set_dims({across: result.sizes[across]} | sizes).values
            for label, values in zip(variables[across].values, by_label, strict=True):
                columns[f"{name} ({label})"] = values.ravel()
        else:
            columns[name] = variable.set_dims(sizes).values.ravel()
    return columns


def _cell(value: str | float, missing: str) -> str:
    if isinstance(value, str):
        # A spreadsheet would run text that begins like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return missing if np.isnan(value) else f"{value:.12g}"


def _write_csv(columns: dict[str, np.ndarray], path: Path) -> None:
    # Excel takes a file for UTF-8 only if it is marked so.
    encoding = "utf-8" if "".join(columns).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(
            [_cell(each, "") for each in row] for row in zip(*columns.values(), strict=True)
        )


def _write_for_gnuplot(columns: dict[str, np.ndarray], path: Path) -> None:
    """Blank lines part the runs of a sweep, so that each is a curve of its own."""
    times = columns.get("time")
    with path.open("w", encoding="utf-8") as file:
        file.write("# " + " ".join("_".join(name.split()) for name in columns) + "\n")
        for at, row in enumerate(zip(*columns.values(), strict=True)):
            if at and times is not None and times[at] < times[at - 1]:
                file.write("\n")
            file.write(" ".join("_".join(_cell(each, "NaN").split()) for each in row) + "\n")
