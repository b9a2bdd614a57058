"""Choosing features by their attributes, and giving each a value."""

import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from gridsim.errors import InputError, suggest, warn
from gridsim.files.tables import DataTable, table_of_frame
from gridsim.files.text import comparable, simplified
from gridsim.landscape.sources import Layer
from gridsim.landscape.values import refuse_repeated_numbers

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
    columns = {str(column).strip(): cells for column, cells in attributes.items()}
    is_text = {
        each: any(isinstance(cell, str) for cell in columns[table.header(each)]) for each in needed
    }
    chosen = np.ones(len(table), bool)
    for each, choices in (layer.where or {}).items():
        chosen &= _where(table, each, choices, is_text[each])
    if not chosen.any():
        raise InputError(
            f"where: nothing has all those values of {', '.join(layer.where or {})}. Drop one."
        )
    values = np.where(chosen, 1.0, np.nan)
    if variable:
        values[chosen] = _read(table.rows(chosen), variable, layer, is_text[variable])
    return values


def _attribute_with(attributes: pd.DataFrame, classes: dict[str, float]) -> str:
    """Any column might hold a number by chance, so only names are looked for."""
    names = {_as_text(code) for code in classes if any(map(str.isalpha, code))}
    found = [
        str(column)
        for column, cells in attributes.items()
        if not names.isdisjoint(map(_as_text, set(map(str, cells))))
    ]
    if len(found) != 1:
        hint = suggest("", found or map(str, attributes.columns))
        raise InputError(f"set variable to the attribute that holds the classes. {hint}")
    return found[0]


def _as_text(value: str) -> str:
    return unicodedata.normalize("NFC", " ".join(value.split())).casefold()


def _as_number(value: str) -> str:
    return {"true": "1", "false": "0"}.get(_as_text(value)) or comparable(value)


def _matches(
    cells: list[str], wanted: Collection[str], is_text: bool, attribute: str
) -> dict[str, str]:
    """Which wanted value each cell is, if any. In text, "1.10" is not "1.1", nor "12e1" "120"."""
    spelling = _as_text if is_text else _as_number
    spelt = {spelling(each): each for each in wanted}
    found = {cell: spelt[key] for cell in cells if (key := spelling(cell)) in spelt}
    met = set(found.values())
    unmet = {comparable(each): each for each in wanted if each not in met}
    for cell in cells if is_text and unmet else ():
        if cell not in found and (value := unmet.get(comparable(cell))) is not None:
            warn(
                "text-for-number",
                f"{attribute} is text, and is never '{value}', so '{cell}' is taken for it. If "
                f'that is meant, write "{cell}", in quotes.',
            )
            found[cell] = value
    return found


def _where(table: DataTable, attribute: str, choices: list[str], is_text: bool) -> np.ndarray:
    cells, codes = table.distinct(attribute)
    found: dict[str, str] = {}
    for value in choices:
        if not (own := _matches(cells, [value], is_text, f"{table.path}: {attribute}")):
            raise InputError(
                f"where: {attribute} is never '{value}'. {suggest(value, cells[:5000])}"
            )
        found |= own
    return np.array([cell in found for cell in cells])[codes]


def _read(table: DataTable, variable: str, layer: Layer, is_text: bool) -> np.ndarray:
    cells, codes = table.distinct(variable)
    if classes := layer.classes:
        if not is_text:
            refuse_repeated_numbers(classes)
        found = _matches(cells, classes, is_text, f"{table.path}: {variable}")
        _check_classes(table, variable, cells, classes, found)
        values = np.array([classes[found[cell]] if cell in found else 0.0 for cell in cells])[codes]
    elif table.has_numbers(table.header(variable)):
        values = table.numbers(variable)
        if layer.nodata is None and 0 < (blank := np.isnan(values).sum()) < len(values):
            warn(
                "shapes-without-value",
                f"shapes with no {variable} ({blank:,} of {len(values):,}) are left "
                "out. Fill it in, or choose the others with where.",
                table.path,
            )
    else:
        raise InputError(
            f"{variable} holds words, such as '{cells[0][:40]}'. Give their values with classes, "
            f"or choose shapes with where = {{ {variable} = ... }}."
        )
    if layer.nodata is not None:
        is_missing = np.array([comparable(cell) == comparable(layer.nodata) for cell in cells])
        values[is_missing[codes]] = np.nan
    return values


def _check_classes(
    table: DataTable,
    variable: str,
    cells: list[str],
    classes: dict[str, float],
    found: dict[str, str],
) -> None:
    others = ", ".join([each for each in cells if each not in found][:_MOST_NAMED])
    if not found:
        raise InputError(f"{variable} holds none of the classes, but {others}. List those.")
    absent = [code for code in classes if code not in found.values()]
    misspelt = [code for code in absent if any(map(str.isalpha, code))]
    if misspelt and others:
        warn(
            "class-not-found",
            f"{variable} is never {' or '.join(misspelt)}. Check the spelling, as "
            f"these are not listed, and count as 0: {others}.",
            table.path,
        )
