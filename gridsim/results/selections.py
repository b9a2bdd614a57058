"""Results that have been cut, sorted or transposed with xarray."""

import xarray as xr

from gridsim.errors import InputError
from gridsim.results.stored import model_of
from gridsim.results.variables import MAP, all_named


def in_order(result: xr.Dataset) -> xr.Dataset:
    """As a run gives it: years rising, the north row first, the west column first, and y by x."""
    for axis, rising in (("time", True), ("y", False), ("x", True)):
        if axis in result.indexes:
            index = result.indexes[axis]
            if not (index.is_monotonic_increasing if rising else index.is_monotonic_decreasing):
                result = result.sortby(axis, ascending=rising)
    last = ("time", *MAP)
    for variable in result.variables.values():
        own = tuple(axis for axis in last if axis in variable.dims)
        if own and variable.dims[-len(own) :] != own:
            return result.transpose(..., *last, missing_dims="ignore")
    return result


def in_order_with_time(result: xr.Dataset) -> xr.Dataset:
    """With a time dimension even if one year was chosen."""
    if "time" not in result.coords or not result["time"].size:
        raise InputError("It has no times left. Give the whole result, or a part in time.")
    if "time" in result.dims:
        return in_order(result)
    declared = all_named(model_of(result))
    series = [n for n in declared if n in result.data_vars and "time" in declared[n][0].dims]
    with_time = result[series].expand_dims("time")
    return in_order(result.drop_vars([*series, "time"]).assign(with_time.data_vars))


def with_all_axes(result: xr.Dataset) -> xr.Dataset:
    if set(MAP) & set(result.coords) - set(result.dims):
        raise InputError("A row or column is cut out. Select it with a list, as in isel(x=[3]).")
    return in_order_with_time(result)
