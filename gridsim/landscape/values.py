"""Checks of the single values in a map's table: its file, band, classes and so on."""

import datetime
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeGuard

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from gridsim.errors import InputError
from gridsim.files.text import comparable
from gridsim.schema import Number

if TYPE_CHECKING:
    import xarray as xr

_Array: TypeAlias = "np.ndarray | xr.DataArray"
AS_IT_IS = PlainSerializer(lambda value: value, return_type=Any)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real | np.bool_)


def is_array(value: object) -> TypeGuard[_Array]:
    # A DataArray is known by its attributes, as xarray is slow to import.
    return isinstance(value, np.ndarray) or (hasattr(value, "dims") and hasattr(value, "dtype"))


def is_shapes(value: object) -> bool:
    """A GeoDataFrame or a GeoSeries is known likewise, as GeoPandas need not be installed."""
    return hasattr(type(value), "total_bounds") and hasattr(value, "iloc")


def finite(value: object) -> float:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number, not true or false.")
    if not is_number(value) or not -1e308 < np.asarray(value).item() < 1e308:
        raise ValueError(f"should be a finite number, but it is {str(value)[:40]}.")
    return float(value)


def spelt_number(text: str | float) -> float | None:
    try:
        return float(text)
    except (TypeError, ValueError, OverflowError):
        return None


def local_file(value: object) -> str:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip():
        raise ValueError("should be the name of a file, in quotes.")
    if "://" in name or name.startswith("/vsi"):
        raise ValueError(f"'{name}' is not a local file. Download or unpack it, and give its path.")
    return name


def grid_of_numbers(value: object) -> Any:
    if is_shapes(value):
        return value
    if isinstance(value, list | tuple):
        try:
            value = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise ValueError("should be rows of numbers, all of one length.") from None
    if not is_array(value) or value.dtype.kind not in "biuf":
        raise ValueError("should be an array or a DataArray of numbers.")
    # Only a DataArray has the labels that tell which map of a stack is meant.
    unlabelled_stack = value.ndim > 2 and isinstance(value, np.ndarray)
    if value.size == 0 or value.ndim < 2 or unlabelled_stack:
        raise ValueError(f"should have rows and columns, but its shape is {value.shape}.")
    return value


def _class_codes(value: object) -> object:
    """Codes are kept as text, which is how TOML and --set spell a key."""
    if not isinstance(value, Mapping):
        return value
    if not value:
        raise ValueError("is empty. List codes and their values, as in { 23 = 1.0, 24 = 0.4 }.")
    classes, seen = {}, set()
    for typed, class_value in value.items():
        code = str(typed).removesuffix(".0") if is_number(typed) else str(typed)
        if (spelling := " ".join(code.casefold().split())) in seen:
            raise ValueError(f"the code {typed} is given twice. Keep one.")
        seen.add(spelling)
        classes[code] = class_value
    return classes


def refuse_repeated_numbers(codes: Iterable[str]) -> None:
    """Only in a file of text can "1.1" and "1.10" be two codes."""
    seen = set()
    for code in codes:
        if comparable(code) in seen:
            raise InputError(f"classes: the code {code} is given twice. Keep one.")
        seen.add(comparable(code))


def _choices(value: object) -> list[str]:
    """One value, or a list of them."""
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(each, str | numbers.Real) for each in values):
        raise ValueError("should be some text, a number, or a list of them.")
    return [str(each) for each in values]


def _band(value: object) -> int | str:
    if isinstance(value, str) and not value.isdecimal():
        return value
    number = finite(float(value) if isinstance(value, str) else value)
    if number < 1 or not number.is_integer():
        raise ValueError("should be a band's name, or its number counting from 1.")
    return int(number)


def _crs_text(value: object) -> object:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return f"EPSG:{value}"
    return value.to_wkt() if hasattr(value, "to_wkt") else value


def _time(value: object) -> float | str:
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)
    if isinstance(value, str):
        return value.lower() if value.isalpha() else value
    return finite(value)


Classes = Annotated[dict[str, Number], BeforeValidator(_class_codes)]
Band = Annotated[int | str, PlainValidator(_band), AS_IT_IS]
Crs = Annotated[str, BeforeValidator(_crs_text)]
Choices = Annotated[list[str], BeforeValidator(_choices)]
LocalFile = Annotated[str, BeforeValidator(local_file)]
GridOfNumbers = Annotated[Any, PlainValidator(grid_of_numbers), AS_IT_IS]
YearOrDate = Annotated[float | str, PlainValidator(_time), AS_IT_IS]
