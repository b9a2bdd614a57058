"""Scenarios from wherever a user keeps them, and back to a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from gridsim.errors import InputError, blame
from gridsim.files.arguments import as_path, require_settings
from gridsim.files.output import PathLike, writing
from gridsim.results import open_result
from gridsim.results.rerun import scenario_of
from gridsim.scenario import Scenario, find_scenario

ScenarioSource: TypeAlias = Scenario | xr.Dataset | PathLike
Settings: TypeAlias = Mapping[str, object] | None


def load_scenario(source: ScenarioSource, set: Settings = None) -> Scenario:
    """Get a scenario, to look at, change or run.

    Parameters
    ----------
    source : str, Path, Dataset or Scenario
        A bundled scenario's name, a scenario file, or a result or its file.
    set : dict, optional
        Keys to change, as for `Scenario.with_values`.

    Returns
    -------
    Scenario
        Always a new one.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.load_scenario("grid-11x11", {"beta": 0.6}).parameters["beta"]
    0.6
    """
    require_settings("set", set)
    if isinstance(source, Scenario):
        scenario = source.model_copy()  # This checks whatever has been edited in place.
    elif isinstance(source, xr.Dataset):
        scenario = scenario_of(open_result(source))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a scenario. Give a name, a file, a result, or "
            "gridsim.Scenario(model=..., ...)."
        )
    elif Path(source).suffix.lower() == ".nc":
        with open_result(source) as result, blame(source):
            scenario = scenario_of(result)
    else:
        scenario = find_scenario(source)
    return scenario.with_values(set) if set else scenario


def save_scenario(scenario: ScenarioSource, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write a scenario as a TOML file, with its paths made to work from the new place.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        As for `load_scenario`. Small arrays are written out in the file; save a large one, or a
        DataArray, as a map file first.
    output : str or Path
        The file to write.
    overwrite : bool, optional
        Replace the file if it exists.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import gridsim
    >>> scenario = gridsim.Scenario(model="logistic", initial={"N": 5})
    >>> print(gridsim.save_scenario(scenario, "deer.toml").read_text(), end="")
    model = "logistic"
    <BLANKLINE>
    [initial]
    N = 5
    """
    from gridsim.scenario.saving import as_toml

    output = as_path("output", output, "the name of a .toml file")
    text = as_toml(load_scenario(scenario), output.parent)
    with writing(output, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return output
