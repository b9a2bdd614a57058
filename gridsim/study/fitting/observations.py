"""Observed series from a table, wide or long."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from pydantic import ValidationError

from gridsim.arguments import as_path
from gridsim.display import Display, Displayed
from gridsim.errors import InputError, blame, option, suggest, warn
from gridsim.files.output import PathLike
from gridsim.files.text import simplified
from gridsim.landscape.grid_references import columns_of_references
from gridsim.model import Model
from gridsim.records.columns import core
from gridsim.records.counts import with_absences
from gridsim.records.dates import decimal_years
from gridsim.records.places import ROLES
from gridsim.records.selection import Selection
from gridsim.records.source import RecordSource, is_frame
from gridsim.schema import explain

if TYPE_CHECKING:
    import pandas as pd

# Names that a column may have in a series, beside those that it has in records.
_KINDS, _VALUES = "series variable name", "value population"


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
    data: Observations, model: Model, match: Mapping[str, str], **keys: object
) -> dict[str, Series]:
    """By species or compartment. `match` gives the table's name for each, where they differ.

    `keys` are those of a table of records: where, columns, years and layer.
    """
    selection = _opened(data, model, match, keys)
    with blame(selection.path):
        selection.leave_out_rejected()
        columns = selection.columns
        if selection.source.years and not (columns.has("year") or columns.has("date")):
            columns.given["year"] = columns.one("time")
        selection.leave_out_other_years()
        return _series_in(selection)


def has_places(data: Observations, model: Model, **keys: object) -> bool:
    """A series may say where it was counted, but has only the one place."""
    selection = _opened(data, model, {}, keys)
    table, columns = selection.table, selection.columns
    ways = [roles for roles in ROLES.values() if all(map(columns.has, roles))]
    names = [columns.given.get(role) or columns.candidates(role)[0] for way in ways for role in way]
    names = [name for name in names if not selection.names.meaning(name)]
    return any(len(table.distinct(name)[0]) > 1 for name in names or columns_of_references(table))


def _opened(
    data: Observations, model: Model, match: Mapping[str, str], keys: dict[str, object]
) -> Selection:
    if is_frame(data):
        keys["data"] = data
    else:
        keys["file"] = as_path("data", data, "the name of a table, or a pandas DataFrame")
    try:
        source = RecordSource.model_validate(keys | {"species": match or None})
    except ValidationError as error:
        raise InputError(str(explain(error)).replace("species", "match", 1)) from None
    remedy = option("columns", {"{role}": "{name}"})
    return Selection(source, Path(), model, f"{_KINDS} {_VALUES}".split(), remedy)


def _series_in(selection: Selection) -> dict[str, Series]:
    table, columns = selection.table, selection.columns
    time, kinds = _times(selection), selection.species_columns(also=_KINDS)
    if kinds:
        labels = [label for kind in kinds for label in table.distinct(kind)[0]]
    else:
        labels = [name for name in table.names if name != columns.chosen["time"]]
    found = {}
    for name, own_labels in _labels_by_name(selection, labels, bool(kinds)).items():
        label, rows = own_labels[0], np.full(len(table), not kinds)
        for kind in kinds:
            rows |= table.parsed(kind, own_labels.__contains__, bool)
        if not kinds and len(own_labels) > 1:
            raise InputError(
                f"{name} could be in {' or '.join(own_labels)}. Say which, as in "
                f"{option('match', {name: label})}."
            )
        own, column = table.rows(rows), _count_column(selection) if kinds else label
        values = np.full(len(table), np.nan)
        values[rows] = with_absences(own, columns, own.numbers(column))
        used = ~np.isnan(values)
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
    columns.refuse_unused()
    _name_unused_numbers(selection, [each.label for each in found.values()])
    return found


def _times(selection: Selection) -> np.ndarray:
    table, columns = selection.table, selection.columns
    dates = [] if "time" in columns.given else columns.named("date eventdate")
    # Beside a date, a time may be that of the day, and a year is coarser.
    column = (
        columns.only("time", list(dict.fromkeys(dates + columns.candidates("time"))))
        if dates
        else None
    )
    column = columns.take("time", column) or columns.one("time")
    if column is None:
        raise InputError(
            f"it has no column of times among {', '.join(table.names[:20])}. Name it, as in "
            f"{columns.how('time')}."
        )
    if core(column) in ("date", "eventdate") or not table.has_numbers(column):
        return decimal_years(table, column)
    return table.numbers(column)


def _count_column(selection: Selection) -> str:
    columns = selection.columns
    others = [] if "count" in columns.given else columns.named(_VALUES)
    if others and not columns.named("count"):
        return str(
            columns.take("count", columns.only("count", columns.candidates("count") + others))
        )
    column = columns.one("count")
    if column is None:
        raise InputError(
            f"it has no column of counts among {', '.join(selection.table.names[:20])}. Name it, "
            f"as in {columns.how('count')}."
        )
    return column


def _labels_by_name(selection: Selection, labels: list[str], is_long: bool) -> dict[str, list[str]]:
    """With `match`, only the series that it names are fitted."""
    names, match = selection.names, selection.source.species or {}
    known = [*names.model.compartments, *names.model.species]
    known += [name for name in names.model.groups if name in names.model.sums]
    found: dict[str, list[str]] = {name: [] for name in match or known}
    for label in dict.fromkeys(labels):
        if (name := names.meaning(label) if is_long else names.meaning_of_column(label)) in found:
            found[name].append(label)
    for name, texts in match.items():
        wanted = set(map(simplified, texts))
        found[name] = [each for each in found[name] if simplified(each) in wanted] or found[name]
        if not found[name]:
            raise InputError(f"it has no series '{texts[0]}'. {suggest(texts[0], labels)}")
    if not any(found.values()):
        raise InputError(
            f"none of its series ({', '.join(labels[:20])}) is named as the model's are "
            f"({', '.join(dict.fromkeys(known))}). Pair them up, as in "
            f"{option('match', {known[0]: 'NAME'})}."
        )
    others = [each for each in dict.fromkeys(labels) if each and not names.meaning(each)]
    if is_long and others and not match:
        warn(
            "other-series",
            f"these series are not the model's, and are left out: "
            f"{', '.join(others[:8])}. To choose, set {option('match', {known[0]: 'NAME'})}.",
            selection.path,
        )
    return {name: own for name, own in found.items() if own}


def _name_unused_numbers(selection: Selection, labels: list[str]) -> None:
    table, source, columns = selection.table, selection.source, selection.columns
    is_long = "species" in columns.chosen
    if "count" in columns.given or (source.species and not is_long):
        return
    used = set(map(simplified, [*columns.chosen.values(), *labels, *(source.where or {})]))
    unused = [n for n in table.names if simplified(n) not in used and table.has_numbers(n)]
    if unused:
        fitted = columns.chosen["count"] if is_long else ", ".join(labels)
        warn(
            "unused-columns",
            f"these columns of numbers are not used: {', '.join(unused[:8])}. The "
            f"times are from {columns.chosen['time']}, and the counts from {fitted}.",
            table.path,
        )
