"""What replicates say together: the chances of extinction, of arrival, of absence and so on."""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
import xarray as xr

from gridsim.results import variables
from gridsim.results.outcomes import Fate, is_absent, threshold_in, when_in
from gridsim.results.variables import Variable

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_Z = 1.959963984540054  # 95%
_Shares = TypeVar("_Shares", np.float64, np.ndarray, xr.DataArray)


def add_statistics(study: xr.Dataset, species: Iterable[str]) -> xr.Dataset:
    shares = ("quantile", list(QUANTILES), {"long_name": "share of runs", "units": "1"})
    study = study.assign(statistics(study, species)).assign_coords(quantile=shares)
    return study.assign_attrs(replicates=study.sizes["replicate"])


def statistics(study: xr.Dataset, species: Iterable[str]) -> dict[str, xr.Variable]:
    """Runs not extinct by the end count as later than all others. Failed runs do not count."""
    runs = (study.variables[variables.FAILED.name] == 0).sum("replicate")
    runs = runs.where(runs > 0)
    found = {}
    for name in species:
        for variable, values in _of_species(study, name, runs).items():
            about = {"long_name": variable.meaning.format(name), "units": variable.units}
            dims = (*runs.dims, *variable.dims)
            found[variable.of(name)] = xr.Variable(dims, values.transpose(*dims).values, about)
    return found


def _of_species(study: xr.Dataset, name: str, runs: xr.Variable) -> dict[Variable, xr.Variable]:
    """With no coordinates, as lining them up would take longer than the sums."""
    saved = study.variables[variables.TOTAL.of(name)].notnull().any("replicate")
    found = {}
    for variable, event in variables.CHANCES.items():
        if event.of(name) in study:
            if "time" in event.dims:
                happened = is_absent(study[event.of(name)], threshold_in(study)).variable
            elif "time" in variable.dims:
                happened = when_in(study, name, event).variable <= study.variables["time"]
            else:
                happened = study.variables[event.of(name)] == Fate.EXTINCT_THEN_RETURNED
            is_sound = study.variables[variables.FAILED.name] == 0
            chance = (happened & is_sound).sum("replicate") / runs
            found[variable] = chance = chance.where(saved) if "time" in chance.dims else chance
            ends = wilson_interval(chance.values, runs.set_dims(dict(chance.sizes)).values)
            for bound, end in zip(variables.interval_of(variable), ends, strict=True):
                found[bound] = chance.copy(data=end)
    since = when_in(study, name).transpose(..., "replicate")
    ranks = np.ceil(np.multiply.outer(runs.fillna(1).values, QUANTILES) - 1e-9).astype(int) - 1
    quantiles = np.take_along_axis(np.sort(since.values), ranks, axis=-1)
    dims = *runs.dims, "quantile"
    return found | {variables.EXTINCTION_QUANTILE: xr.Variable(dims, quantiles)}


def wilson_interval(chance: _Shares, runs: _Shares | int) -> tuple[_Shares, _Shares]:
    """It stays sound at 0 and 1."""
    shrinkage = 1 + _Z**2 / runs
    middle = (chance + _Z**2 / (2 * runs)) / shrinkage
    reach = _Z * np.sqrt(chance * (1 - chance) / runs + _Z**2 / (4 * runs**2)) / shrinkage
    return (middle - reach).clip(0, chance), (middle + reach).clip(chance, 1)
