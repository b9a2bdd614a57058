"""Observed series from a table, wide or long."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gridsim.display import Display, Displayed
from gridsim.errors import InputError, blame, option, suggest
from gridsim.files.arguments import as_path, wrong_argument
from gridsim.files.output import PathLike
from gridsim.files.table import DataTable, read_table, simplified
from gridsim.model import Model

if TYPE_CHECKING:
    import pandas as pd

_TIME = ("time", "year", "years", "t", "day", "days", "week", "month")
_KIND = ("species", "compartment", "series", "variable", "name")
_COUNT = ("count", "value", "individuals", "animals", "number", "abundance", "population", "n")


Observations: TypeAlias = "PathLike | pd.DataFrame"


@dataclass(frozen=True, eq=False, repr=False)
class Series(Displayed):
    """Counts of one species or compartment through time.

    Attributes
    ----------
    label : str
        What the table calls it.
    time, values : numpy.ndarray
        In order of time.
    """

    label: str
    time: np.ndarray
    values: np.ndarray

    def _display(self) -> Display:
        rows = [[f"{t:g}", f"{n:g}"] for t, n in zip(self.time, self.values, strict=True)]
        return Display(f"{self.label}, {len(rows)} counts", ["time", self.label], rows)


def read_observations(
    data: Observations, model: Model, match: Mapping[str, str], where: Mapping[str, str]
) -> dict[str, Series]:
    """By species or compartment. `match` gives the table's name for each, where they differ."""
    match, where = _as_texts("match", match), _as_texts("where", where)
    if hasattr(data, "columns"):
        table = _table_of(data)
    else:
        table = read_table(as_path("data", data, "the name of a CSV file, or a pandas DataFrame"))
    with blame(table.path):
        time_column = table.find(*_TIME)
        if time_column is None:
            raise InputError(
                f"it has no column of times. Name one of {', '.join(table.names)} 'time'."
            )
        rows = np.ones(len(table), bool)
        for column, wanted in where.items():
            rows &= _rows_with(table, column, wanted)
        kind = table.find(*_KIND)
        labels = (
            list(dict.fromkeys(np.array(table.text(kind))[rows].tolist()))
            if kind
            else [name for name in table.names if name != time_column]
        )
        time, found = table.numbers(time_column), {}
        for name, label in _pairs(model, labels, match).items():
            values = table.numbers(_count_column(table) if kind else label)
            used = rows & ~np.isnan(values) & (_rows_with(table, kind, label) if kind else True)
            if (bad := used & (np.isnan(time) | (values < 0))).any():
                raise InputError(
                    f"line {table.lines[bad.argmax()]}: {label} has no time, or is negative. "
                    "Mend the line, or leave the value blank."
                )
            if not used.any():
                raise InputError(
                    f"it has no numbers for {label}. Check the table, and {option('where')}."
                )
            order = np.argsort(time[used], kind="stable")
            found[name] = Series(label, time[used][order], values[used][order])
    return found


def _as_texts(name: str, pairs: Mapping[str, object]) -> dict[str, str]:
    if not isinstance(pairs, Mapping):
        raise wrong_argument(name, pairs, "a dict of names")
    return {str(key): str(value) for key, value in pairs.items()}


def _table_of(frame: "pd.DataFrame") -> DataTable:
    """As its CSV file would be read. A named index, such as the years, counts as a column."""
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(str).where(frame.notna(), "").to_numpy(str)
    lines = np.arange(1, len(frame) + 1)
    return DataTable(Path("data"), list(map(str, frame.columns)), cells.T.tolist(), lines, ",")


def _rows_with(table: DataTable, column: str, wanted: str) -> np.ndarray:
    cells = table.text(column)
    rows = np.array([cell.casefold().split() == wanted.casefold().split() for cell in cells])
    if not rows.any():
        raise InputError(f"{column} is never '{wanted}'. {suggest(wanted, dict.fromkeys(cells))}")
    return rows


def _count_column(table: DataTable) -> str:
    column = table.find(*_COUNT)
    if column is None:
        raise InputError(
            f"it has no column of counts. Name one of {', '.join(table.names)} 'count'."
        )
    return column


def _pairs(model: Model, labels: list[str], match: Mapping[str, str]) -> dict[str, str]:
    def label_for(text: str) -> str | None:
        alike = [label for label in labels if simplified(label) == simplified(text)]
        return text if text in labels else next(iter(alike), None)

    names = [*model.compartments, *model.species]
    pairs = {} if match else {n: found for n in names if (found := label_for(n))}
    for name, text in match.items():
        model.members(name)
        label = label_for(text)
        if label is None:
            raise InputError(f"it has no series '{text}'. {suggest(text, labels)}")
        pairs[name] = label
    if not pairs:
        raise InputError(
            f"none of its series ({', '.join(labels[:20])}) is named as the model's are "
            f"({', '.join(dict.fromkeys(names))}). Pair them up, as in "
            f"{option('match', {names[0]: 'NAME'})}."
        )
    return pairs
