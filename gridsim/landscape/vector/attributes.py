"""Choosing features by their attributes, and giving each a value."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridsim.errors import InputError, suggest, warn
from gridsim.files.tables import DataTable, table_of_frame
from gridsim.files.tables.choosing import rows_where
from gridsim.files.text import comparable, simplified
from gridsim.landscape.sources import Layer

_MOST_NAMED = 12


def values_of(attributes: pd.DataFrame, layer: Layer, name: str) -> np.ndarray:
    """NaN for a feature that is not chosen, or has no data."""
    if layer.nodata is not None and layer.variable is None:
        raise InputError("nodata needs an attribute to look in. Set variable, or remove nodata.")
    if not (layer.where or layer.variable or layer.classes):
        return np.ones(len(attributes))
    if attributes.empty:
        raise InputError(
            "its shapes have no attributes to choose them by. Remove where, variable and classes "
            "or, for a Shapefile, put its .dbf beside it."
        )
    variable = layer.variable or (layer.classes and _attribute_with(attributes, layer.classes))
    needed = [*(layer.where or {}), *([variable] if variable else [])]
    names = {simplified(str(each)): str(each) for each in attributes.columns}
    for each in needed:
        if simplified(each) not in names:
            raise InputError(
                f"it has no attribute '{each}'. {suggest(each, names.values())} To choose shapes "
                'by an attribute\'s value, write where = { NAME = "value" }.'
            )
    wanted = set(map(simplified, needed))
    table = replace(table_of_frame(attributes, lambda each: simplified(each) in wanted), path=name)
    chosen = rows_where(table, layer.where or {})
    values = np.where(chosen, 1.0, np.nan)
    if variable:
        values[chosen] = _read(table.rows(chosen), variable, layer)
    return values


def _attribute_with(attributes: pd.DataFrame, classes: dict[str, float]) -> str:
    """Any column might hold a number by chance, so only names are looked for."""
    names = {comparable(code) for code in classes if any(map(str.isalpha, code))}
    found = [
        str(column)
        for column, cells in attributes.items()
        if not names.isdisjoint(map(comparable, set(map(str, cells))))
    ]
    if len(found) != 1:
        hint = suggest("", found or map(str, attributes.columns))
        raise InputError(f"set variable to the attribute that holds the classes. {hint}")
    return found[0]


def _read(table: DataTable, variable: str, layer: Layer) -> np.ndarray:
    cells, codes = table.distinct(variable)
    held = [comparable(cell) for cell in cells]
    if layer.classes:
        classes = {comparable(code): value for code, value in layer.classes.items()}
        _check_classes(table, variable, cells, layer.classes)
        values = np.array([classes.get(each, 0.0) for each in held])[codes]
    elif table.has_numbers(table.header(variable)):
        values = table.numbers(variable)
    else:
        raise InputError(
            f"{variable} holds words, such as '{cells[0][:40]}'. Give their values with classes, "
            f"or choose shapes with where = {{ {variable} = ... }}."
        )
    if layer.nodata is not None:
        values[np.array(held)[codes] == comparable(layer.nodata)] = np.nan
    return values


def _check_classes(
    table: DataTable, variable: str, cells: list[str], classes: dict[str, float]
) -> None:
    held, listed = set(map(comparable, cells)), set(map(comparable, classes))
    absent = [code for code in classes if comparable(code) not in held]
    others = ", ".join([each for each in cells if comparable(each) not in listed][:_MOST_NAMED])
    if len(absent) == len(classes):
        raise InputError(f"{variable} holds none of the classes, but {others}. List those.")
    misspelt = [code for code in absent if any(map(str.isalpha, code))]
    if misspelt and others:
        warn(
            f"{table.path}: {variable} is never {' or '.join(misspelt)}. Check the spelling, as "
            f"these are not listed, and count as 0: {others}."
        )
