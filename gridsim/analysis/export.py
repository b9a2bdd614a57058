"""Results for other programs: tables of series, and GeoTIFF maps."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridsim.errors import InputError, suggest
from gridsim.files.output import PathLike, writing
from gridsim.landscape import Grid, write_geotiff
from gridsim.results import ResultSource, model_of, open_result

_MAPS, _GNUPLOT = (".tif", ".tiff"), (".dat", ".txt", ".gnuplot")


def export(
    result: ResultSource,
    output: PathLike,
    *,
    variables: Sequence[str] | str = (),
    time: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write series as CSV (.csv) or for gnuplot (.dat, .txt), or maps as GeoTIFF (.tif).

    A GeoTIFF has a band for each of `variables`: by default each compartment, at the last frame.
    """
    result, suffix = open_result(result), Path(output).suffix.lower()
    names = [variables] if isinstance(variables, str) else list(variables)
    if suffix not in (".csv", *_GNUPLOT, *_MAPS):
        raise InputError(f"{output}: end the name in .csv, .dat (for gnuplot) or .tif.")
    if time is not None:
        result = _at_time(result, time)
    with writing(output, overwrite) as temporary:
        if suffix in _MAPS:
            _write_maps(result.isel(time=-1), names, temporary)
        elif suffix in _GNUPLOT:
            _write_for_gnuplot(_columns(result, names), temporary)
        else:
            _write_csv(_columns(result, names), temporary)
    return Path(output)


def _at_time(result: xr.Dataset, time: float) -> xr.Dataset:
    times = result["time"].values
    nearest = abs(times - time).argmin()
    if not abs(times[nearest] - time) < 1e-6:
        raise InputError(f"No frame was saved at year {time:g}. The nearest is {times[nearest]:g}.")
    return result.isel(time=[nearest])


def _write_maps(frame: xr.Dataset, names: list[str], path: Path) -> None:
    model = model_of(frame)
    maps = {str(name): each for name, each in frame.data_vars.items() if each.dims == ("y", "x")}
    usual = [n for n in maps if n in model.compartments or n.endswith("_occupancy")]
    whole = {name: parts for name, parts in model.species.items() if parts[0] in maps}
    if not (names or usual):
        raise InputError("It has no single map to write. From a sweep, select one run in Python.")
    bands = []
    for name in names or usual:
        if name not in maps and name not in whole:
            raise InputError(f"'{name}' is not a map here. {suggest(name, [*whole, *maps])}")
        bands.append(np.sum([maps[each].values for each in whole.get(name, [name])], axis=0))
    write_geotiff(path, np.array(bands), Grid.from_dataset(frame), names or usual)


def _columns(result: xr.Dataset, names: list[str]) -> dict[str, np.ndarray]:
    """A row for each time and, in a sweep, each run. Each zone has columns of its own."""
    tables = [str(name) for name, each in result.data_vars.items() if "x" not in each.dims]
    names = [f"{name}_total" if f"{name}_total" in tables else name for name in names]
    for name in names:
        if name not in tables:
            raise InputError(
                f"'{name}' is not a series here (maps go to .tif). {suggest(name, tables)}"
            )
    if not names:
        ledger = ("_released", "_removed", "_lost")
        names = [n for n in tables if "time" in result[n].dims]
        names = [n for n in names if not n.endswith(ledger) or result[n].any()]
    columns = {}
    for name in names:
        if "zone" in result[name].dims:
            for zone in result["zone"].values:
                columns[f"{name} ({zone})"] = result[name].sel(zone=zone, drop=True)
        else:
            columns[name] = result[name]
    table = xr.Dataset(columns)
    order = sorted(table.dims, key=lambda name: name == "time")
    if not order:
        return {name: np.atleast_1d(each.values) for name, each in columns.items()}
    rows = table.to_dataframe(order).reset_index()
    return {name: rows[name].to_numpy() for name in rows}


def _cell(value: Any, missing: str) -> str:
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
