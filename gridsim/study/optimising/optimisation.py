"""What an optimisation found, and the files that keep it."""

import hashlib
import io
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import NetCDF4DataStore

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, blame
from gridsim.files.netcdf_reading import open_netcdf
from gridsim.files.output import writing
from gridsim.landscape import Grid, write_geotiff
from gridsim.loading import load_scenario, save_scenario
from gridsim.results.measures import measure_in
from gridsim.results.netcdf import add_dataset, writing_result
from gridsim.scenario import Scenario
from gridsim.scenario.conditions import Field
from gridsim.scenario.scenario import origin_of
from gridsim.study.comparison import Comparison, comparison_of

NOTHING, EVENLY, ZONE_ALONE, BEST = "nothing", "evenly", "zone alone", "best"
AS_WRITTEN = "as written"
_FORMAT, _FORMAT_VERSION = "optimisation_format_version", 1


@dataclass(frozen=True, eq=False, repr=False)
class Optimisation(Displayed):
    """The best plan found for a budget, beside the plain ones.

    Attributes
    ----------
    scenario : Scenario
        The best plan for the largest budget, ready to run.
    effort : xarray.Dataset
        The best plans' map of each control, by budget. A rule's numbers have one value each.
    units : pandas.DataFrame
        A row for each budget and unit: the `x` and `y` of its middle, and each control's value.
    comparison : Comparison
        Doing nothing, spending the largest budget evenly or in the zone alone, and the best plan,
        which comes last. For a rule, the plain plans are doing nothing and the scenario as
        written. Stochastic plans are run on seeds that the search never saw.
    returns : pandas.DataFrame
        A row for each budget and plan ("nothing", "evenly", "zone alone", "as written" or "best"):
        the aim's `value`, the `lower` and `upper` ends of its 95% interval, and the `cost` a year.
    findings : list of str
        What the best plans gain, in sentences.
    within_noise : bool
        Whether chance alone could explain the last plan's gain over the best of the plain ones.
    runs : int
        How many the search made.
    """

    scenario: Scenario
    effort: xr.Dataset
    units: pd.DataFrame
    comparison: Comparison
    returns: pd.DataFrame
    findings: list[str]
    within_noise: bool
    runs: int

    @property
    def _maps(self) -> list[str]:
        """The controls that were planned as maps. A rule has none."""
        return [str(key) for key, each in self.effort.data_vars.items() if each.ndim > 1]

    def _display(self) -> Display:
        return Display(self.findings[-1], *self.comparison._table.as_rows())


def plans_beside(scenario_file: Path) -> Path:
    return scenario_file.with_name(f"{scenario_file.stem}-plans.nc")


def save_optimisation(found: Optimisation, path: Path, checksum: str, overwrite: bool) -> None:
    """Each plan's result is a group. `checksum` is that of the best plan's scenario file."""
    comparison = found.comparison
    about = {
        "title": found.scenario.title,
        "plans": [each.name for each in comparison.outcomes],
        "question": [comparison.species, comparison.zone, comparison.measure],
        "units": found.units.reset_index().to_csv(index=False),
        "returns": found.returns.reset_index().to_csv(index=False),
        "findings": found.findings,
        "within_noise": found.within_noise,
        "runs": found.runs,
    }
    root = {_FORMAT: _FORMAT_VERSION, "checksum": checksum, "optimisation": json.dumps(about)}
    best = comparison.outcomes[-1].result.attrs
    root |= {name: best[name] for name in ("Conventions", "source")}
    root |= {"title": found.scenario.title, "history": "made by gridsim.optimise"}
    with writing(path, overwrite) as temporary, writing_result(temporary) as file:
        add_dataset(file, found.effort.assign_attrs(root))
        for at, outcome in enumerate(comparison.outcomes):
            group = file.createGroup(f"plan_{at}")
            add_dataset(group, outcome.result)
            group.delncattr("Conventions")  # CF allows it only in the root.


def stored_attributes(path: Path) -> Mapping[str, object]:
    """Empty unless the file holds an optimisation."""
    try:
        with open_netcdf(path) as file:
            return vars(file) if _FORMAT in file.ncattrs() else {}
    except (OSError, ValueError):
        return {}


def open_optimisation(path: Path) -> Optimisation:
    with blame(path), open_netcdf(path) as file:
        if file.getncattr(_FORMAT) > _FORMAT_VERSION:
            raise InputError("its format is newer than this gridsim reads. Upgrade gridsim.")
        about = json.loads(file.getncattr("optimisation"))
        groups = [file, *(file[f"plan_{at}"] for at in range(len(about["plans"])))]
        effort, *results = (xr.open_dataset(NetCDF4DataStore(each)).load() for each in groups)
    for each in (effort, *results):
        each.set_close(None)
    for each in results:
        each.attrs.setdefault("Conventions", effort.attrs.get("Conventions"))
    species, zone, measure = about["question"]
    focus = measure_in(results[0], species, zone, measure, "total")
    units, returns = (
        pd.read_csv(io.StringIO(about[name]), index_col=[0, 1]) for name in ("units", "returns")
    )
    return Optimisation(
        load_scenario(results[-1], {"title": about["title"]}),
        effort,
        units,
        comparison_of(dict(zip(about["plans"], results, strict=True)), focus),
        returns,
        about["findings"],
        about["within_noise"],
        about["runs"],
    )


def scenario_files(output: Path, budgets: Sequence[float]) -> dict[float, Path]:
    """The output itself is for the largest budget."""
    names = {each: np.format_float_positional(each, trim="-") for each in sorted(budgets)}
    files = {each: output.with_stem(f"{output.stem}-{name}") for each, name in names.items()}
    return files | {max(budgets): output}


def effort_beside(scenario_file: Path) -> Path:
    return scenario_file.with_name(f"{scenario_file.stem}-effort.tif")


def plan_files(scenario_file: Path, has_maps: bool) -> list[Path]:
    return [scenario_file, *[effort_beside(scenario_file)] * has_maps]


def all_files(output: Path, budgets: Sequence[float], has_maps: bool) -> list[Path]:
    scenarios = scenario_files(output, budgets).values()
    return [
        *(path for each in scenarios for path in plan_files(each, has_maps)),
        plans_beside(output),
    ]


def save_plan(
    scenario: Scenario, maps: Mapping[str, Field], grid: Grid, path: Path, overwrite: bool
) -> None:
    """With any maps as the bands of a GeoTIFF beside it."""
    if not any(map(np.ndim, maps.values())):
        save_scenario(scenario, path, overwrite=overwrite)
        return
    picture = effort_beside(path)
    with writing(picture, overwrite) as temporary:
        write_geotiff(temporary, np.array(list(maps.values())), grid, list(maps))
    name = str(picture.resolve())
    with suppress(ValueError):  # on another drive
        name = os.path.relpath(name, origin_of(scenario).folder.resolve())
    layers = {key: {"file": name, "band": key} for key in maps}
    save_scenario(scenario.with_values(layers), path, overwrite=overwrite)


def checksum_of(*files: Path) -> str:
    return hashlib.sha256(b"".join(each.read_bytes() for each in files)).hexdigest()


def stored_optimisation(source: object) -> Path | None:
    """The file of plans that `source` is, or that lies beside it if it is a best plan, unedited."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source)
    if path.suffix.lower() == ".nc":
        return path if path.is_file() and stored_attributes(path) else None
    if path.suffix.lower() != ".toml":
        return None
    if not (plans := plans_beside(path)).is_file():
        return None
    kinds = (plan_files(path, has_maps) for has_maps in (True, False))
    checksums = [checksum_of(*files) for files in kinds if all(map(os.path.isfile, files))]
    return plans if stored_attributes(plans).get("checksum") in checksums else None
