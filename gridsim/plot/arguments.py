"""Checks on the arguments that figures share, so that a wrong type is told in plain words."""

import os
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from numpy.typing import ArrayLike

from gridsim.files.arguments import require_number, wrong_argument


def require_results(name: str, *values: object) -> None:
    for value in values:
        if not isinstance(value, str | os.PathLike | xr.Dataset):
            raise wrong_argument(name, value, "the result of a run or a sweep, or its .nc file")


def require_axes(ax: object) -> None:
    if ax is not None and not isinstance(ax, Axes):
        raise wrong_argument("ax", ax, "one matplotlib Axes, or leave it out")


def require_figure(figure: object) -> None:
    if figure is not None and not isinstance(figure, FigureBase):
        raise wrong_argument("figure", figure, "a matplotlib Figure, or leave it out")


def require_name(name: str, value: object) -> None:
    """One name, or None for the default."""
    if value is not None and not isinstance(value, str):
        raise wrong_argument(name, value, "one name, in quotes")


def as_names(name: str, value: object) -> list[str]:
    """One name, several or none, as a list."""
    if value is None:
        return []
    if isinstance(value, str):
        return [value]
    if isinstance(value, Iterable):
        names = list(value)
        if all(isinstance(each, str) for each in names):
            return names
    raise wrong_argument(name, value, "a name in quotes, or a list of names")


def as_numbers(name: str, value: ArrayLike | None) -> list[float]:
    """One number, several or none, as a list."""
    if value is None:
        return []
    # As objects, so that one string among numbers does not turn them all into text.
    numbers = np.asarray(value, dtype=object).ravel()
    for each in numbers:
        require_number(name, each)
    return [float(each) for each in numbers]
