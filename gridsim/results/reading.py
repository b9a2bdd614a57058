"""Opening a result of any format so far, and telling what kind it is."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridsim.errors import InputError, Notice, blame, option
from gridsim.files.netcdf_reading import open_lazily
from gridsim.files.output import PathLike
from gridsim.files.text import require_file
from gridsim.model.declaration import INFECTED
from gridsim.results.older import format_1
from gridsim.results.stored import model_of
from gridsim.results.variables import EXTINCTION_TIME, FAILED, FATE, TOTAL

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2

ResultSource: TypeAlias = "xr.Dataset | PathLike"


def open_result(source: ResultSource) -> "xr.Dataset":
    """Open the result of a run or a sweep. Its maps are read only when they are used.

    Parameters
    ----------
    source : str, Path or Dataset
        A NetCDF file that this or an earlier version of gridsim wrote. A Dataset is checked, and
        given back.

    Returns
    -------
    xarray.Dataset
        Close it when you have done with it, or use it in a `with` block.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.run("logistic", "deer.nc", set={"run.duration": 3}).close()
    >>> with gridsim.open_result("deer.nc") as result:
    ...     result.time.values.tolist()[-1]
    3.0
    """
    import xarray as xr

    if isinstance(source, xr.Dataset):
        _check_format(source)
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a result. Give what `run` or `sweep` returned, or "
            "the name of its .nc file."
        )
    path = Path(source)
    if not path.is_file() and unfinished_folder(path).is_dir():
        raise InputError(
            f"{path}: its run has not finished. Run it again with {option('resume', True)}."
        )
    require_file(path)
    try:
        dataset = open_lazily(path, cache=False)
    except (OSError, ValueError):
        raise InputError(
            f"{path}: not a NetCDF file, or a damaged one. Give the .nc file that a run wrote."
        ) from None
    with blame(path):
        _check_format(dataset)
    if format_of(dataset) == 1 and has_all_replicates(dataset):
        format_1.recount_extinctions(dataset, path)
    return dataset


def unfinished_folder(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this gridsim reads up to {FORMAT_VERSION}. "
            "Upgrade gridsim to open it."
        )


def format_of(result: "xr.Dataset") -> int:
    return int(result.attrs["format_version"])


def species_in(result: "xr.Dataset") -> list[str]:
    """With the infected, unless it is a result of gridsim 1.0, which did not follow them."""
    model = model_of(result)
    names = [*model.species, *[INFECTED] * model.follows_infection]
    return [name for name in names if FATE.of(name) in result]


def unused_species(result: "xr.Dataset") -> set[str]:
    """Those that a model of three or more has in case they are wanted, and that never came."""
    species = list(model_of(result).species)[2:]
    return {
        name
        for name in species
        if {TOTAL.of(name), EXTINCTION_TIME.of(name)} <= result.keys()
        and not (result[TOTAL.of(name)] > 0).any()
        and result[EXTINCTION_TIME.of(name)].isnull().all()
    }


def zones_in(result: "xr.Dataset") -> list[str]:
    return result["zone"].values.ravel().tolist() if "zone" in result.coords else []


def stored_warnings(notices: Iterable[Notice]) -> dict[str, str]:
    """As attributes: their texts and, in the same order, their codes and fields."""
    texts = list(dict.fromkeys(notices))
    codes = [{"code": each.code, **each.fields} for each in texts]
    stored = {"warnings": texts, "warning_codes": codes} if texts else {}
    return {name: json.dumps(each, ensure_ascii=False) for name, each in stored.items()}


def warnings_of(attributes: Mapping[Any, Any]) -> list[Notice]:
    """One that was stored with no code is known by its text."""
    texts = json.loads(attributes.get("warnings", "[]"))
    codes = json.loads(attributes.get("warning_codes", "[]")) or [{"code": each} for each in texts]
    return [Notice(text, each.pop("code"), each) for text, each in zip(texts, codes, strict=False)]


def steering_of(result: "xr.Dataset") -> dict[str, list[float]]:
    """For each compartment or parameter that was set as it ran, the years in which it was."""
    return dict(json.loads(result.attrs.get("steered", "{}")))


def is_study(result: "xr.Dataset") -> bool:
    """Whether it is a sweep or an ensemble, or a part of one."""
    return "varied" in result.attrs


def varied_keys(result: "xr.Dataset") -> list[str]:
    """The dimensions that a sweep still has, leaving out its replicates."""
    keys = json.loads(result.attrs.get("varied", "[]"))
    return [key for key in keys if key in result.dims]


def has_all_replicates(result: "xr.Dataset") -> bool:
    """Otherwise its probabilities are those of other runs than it holds."""
    whole = result.attrs.get("replicates")
    return whole is not None and whole == result.sizes.get("replicate") and FAILED.name in result


def _check_format(dataset: "xr.Dataset") -> None:
    if "optimisation" in dataset.attrs:
        raise InputError(
            "it holds an optimisation's plans. Make a report of it, or give its .toml."
        )
    version = str(dataset.attrs.get("format_version", ""))
    if version.isdecimal():
        check_version(int(version))
    if not version.isdecimal() or not {"scenario", "model"} <= set(dataset.attrs):
        raise InputError("not a gridsim result. Give the .nc file that a run wrote.")
