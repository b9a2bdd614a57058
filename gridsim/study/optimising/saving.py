"""The files that an optimisation writes."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridsim.errors import InputError
from gridsim.files.arguments import as_path
from gridsim.files.output import PathLike, writing
from gridsim.landscape import Grid, write_geotiff
from gridsim.loading import save_scenario
from gridsim.scenario import Scenario
from gridsim.study.optimising.optimisation import plans_beside, stored_attributes


def checked_output(output: PathLike) -> Path:
    path = as_path("output", output, "the name of a .toml file")
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: this is the best plan's scenario. End its name in .toml.")
    return path


def scenario_files(output: Path, budgets: Sequence[float]) -> dict[float, Path]:
    """The output itself is for the largest budget."""
    names = {each: np.format_float_positional(each, trim="-") for each in sorted(budgets)}
    files = {each: output.with_stem(f"{output.stem}-{name}") for each, name in names.items()}
    return files | {max(budgets): output}


def effort_beside(scenario_file: Path) -> Path:
    return scenario_file.with_name(f"{scenario_file.stem}-effort.tif")


def plan_files(scenario_file: Path) -> tuple[Path, Path]:
    return scenario_file, effort_beside(scenario_file)


def all_files(output: Path, budgets: Sequence[float]) -> list[Path]:
    scenarios = scenario_files(output, budgets).values()
    return [*(path for each in scenarios for path in plan_files(each)), plans_beside(output)]


def save_plan(
    scenario: Scenario, maps: Mapping[str, np.ndarray], grid: Grid, path: Path, overwrite: bool
) -> None:
    """With its maps as the bands of a GeoTIFF beside it."""
    picture = effort_beside(path)
    with writing(picture, overwrite) as temporary:
        write_geotiff(temporary, np.array(list(maps.values())), grid, list(maps))
    name = str(picture.resolve())
    with suppress(ValueError):  # on another drive
        name = os.path.relpath(name, scenario._folder.resolve())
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
    plans, files = plans_beside(path), plan_files(path)
    if not all(map(os.path.isfile, (*files, plans))):
        return None
    return plans if stored_attributes(plans).get("checksum") == checksum_of(*files) else None
