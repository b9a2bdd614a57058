"""A table of fieldwork, such as a survey's finds or trapping returns: how many, where and when."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, blame, how_many, option, suggest, warn
from gridsim.files.tables import DataTable
from gridsim.files.text import simplified
from gridsim.landscape import Grid
from gridsim.landscape.grid_references import columns_of_references
from gridsim.landscape.sources import refuse_unused
from gridsim.model import Model
from gridsim.model.declaration import INFECTED
from gridsim.records.columns import Columns
from gridsim.records.dates import decimal_years
from gridsim.records.places import ROLES, Placer, tiles_of
from gridsim.records.selection import Selection
from gridsim.records.source import RecordSource

if TYPE_CHECKING:
    from scipy import sparse

CATCHES = "catch catches caught culled killed trapped removed"
_FINDS = "finds found"
_EFFORTS = "trapnights trapdays nights"
_ZONES = "zone site place area estate"
_KEYS = "weight", "layer", "where", "species", "columns", "years", "crs"
_MOST_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Visits:
    """Each array has an element for each row that is used."""

    path: str
    account: list[tuple[str, str]]
    lines: np.ndarray
    places: "sparse.csr_array"  # a row for each place, with a 1 for each of its tiles
    place: np.ndarray
    start: np.ndarray  # on the run's own clock
    end: np.ndarray  # the same, if the row gives an instant
    count: np.ndarray
    effort: np.ndarray | None


def _opened(source: RecordSource, model: Model) -> Selection:
    refuse_unused(source, _KEYS, source.file or "the DataFrame", "finds or trapping returns")
    also = f"{CATCHES} {_FINDS} {_EFFORTS} {_ZONES}".split()
    return Selection(source, Path(), model, also, option("columns", {"{role}": "{name}"}))


def has_catches(source: RecordSource, model: Model) -> bool:
    """Whether it looks like trapping returns, from a column that can only be of those."""
    keys = {key: each for key, each in source._given().items() if key in ("file", "data", "layer")}
    columns = _opened(RecordSource(**keys), model).columns
    return bool(columns.named(CATCHES)) and not columns.is_download


def read_visits(
    source: RecordSource,
    model: Model,
    grid: Grid,
    zones: Mapping[str, np.ndarray],
    sought: Collection[str],
) -> Visits:
    """`sought` has the compartments that it is about. With no places, a row is of the whole map."""
    selection = _opened(source, model)
    with blame(selection.path):
        if len(selection.table) > _MOST_ROWS:
            raise InputError(f"the limit is {_MOST_ROWS:,} rows. Add up those of each month.")
        selection.leave_out_rejected()
        _leave_out_others(selection, sought)
        columns, whole = selection.columns, selection.table
        count = _numbers(whole, _count_column(selection, sought))
        if (is_odd := np.nan_to_num(count) % 1 > 0).any():
            raise InputError(f"{whole.cite(columns.chosen['count'], is_odd)}. Give whole animals.")
        named = columns.one("effort") or columns.take("effort", _first(columns, _EFFORTS))
        effort = None if named is None else _numbers(whole, named)
        start, end = _periods(whole, columns)
        places, place = _places(selection, grid, zones)
        columns.refuse_unused()
        earliest, latest = source.years or (-np.inf, np.inf)
        unusable = {
            "with no date": np.isnan(start),
            "with no count or effort": np.isnan(count + (0 if effort is None else effort)),
            "off the map or with no place": place < 0,
        }
        for reason, flagged in unusable.items():
            flagged = flagged[selection.still_in(whole)]
            if flagged.any():
                text = (
                    f"rows {reason} ({flagged.sum():,}) are left out. The first is on line "
                    f"{selection.table.lines[flagged.argmax()]}."
                )
                warn("rows-left-out", text, selection.path)
            selection.leave_out(flagged, reason)
        years = np.floor(start[selection.still_in(whole)])
        selection.leave_out((years < earliest) | (years > latest), "outside the years")
        kept, fates = selection.still_in(whole), {"used": len(selection.table)} | selection.left_out
        listed = ", ".join(f"{number:,} {fate}" for fate, number in fates.items())
        if not kept.size:
            raise InputError(
                f"none of its rows can be used ({listed}). Check its places and dates."
            )
    account = [
        ("records", f"{how_many(selection.rows, 'row')}: {listed}"),
        ("columns", "; ".join(f"{role}: {name}" for role, name in columns.chosen.items())),
    ]
    place, start, end, count = (each[kept] for each in (place, start, end, count))
    lines, effort = selection.table.lines, None if effort is None else effort[kept]
    return Visits(selection.path, account, lines, places, place, start, end, count, effort)


def _first(columns: Columns, spellings: str) -> str | None:
    return next(iter(columns.named(spellings)), None)


def _numbers(table: DataTable, column: str) -> np.ndarray:
    numbers = table.numbers(column)
    if (numbers < 0).any():
        raise InputError(f"{table.cite(column, numbers < 0)}. Make it 0 or more.")
    return numbers


def _is_sought(name: str | None, model: Model, sought: Collection[str]) -> bool:
    return bool(name) and not {*model.members(str(name))}.isdisjoint(sought)


def _leave_out_others(selection: Selection, sought: Collection[str]) -> None:
    names = selection.names
    if columns := selection.species_columns():
        if INFECTED in names.model.groups:
            names.meanings[INFECTED] = INFECTED
        meanings = names.of_rows(selection.table, columns)
        wanted = [name for name in {*meanings} if _is_sought(name, names.model, sought)]
        if not wanted:
            species = names.model.species_of[next(iter(sought))]
            raise InputError(
                f"no row is of {species}. Give the table's name for it, as in "
                f"{option('species', {species: 'NAME'})}."
            )
        selection.leave_out(~np.isin(meanings, wanted), "of other species")


def _count_column(selection: Selection, sought: Collection[str]) -> str:
    columns, names = selection.columns, selection.names
    own = [n for n in selection.table.names if _is_sought(names.meaning(n), names.model, sought)]
    likely = [] if "count" in columns.given else columns.named(f"{CATCHES} {_FINDS}") or own
    column = (
        columns.take("count", columns.only("count", likely)) if likely else columns.one("count")
    )
    if column is None:
        raise InputError(
            f"it has no column of numbers found or caught among "
            f"{', '.join(selection.table.names[:20])}. Name it, as in {columns.how('count')}."
        )
    return column


def _periods(table: DataTable, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """A whole year, or a month, stands for all of it. A date with an end takes in that last day."""
    if column := columns.one("decimal_year"):
        return (table.numbers(column),) * 2
    if "year" not in columns.given and (column := columns.one("date")):
        start = end = decimal_years(table, column)
        if column := columns.one("end_date"):
            end = np.fmax(start, (last := decimal_years(table, column)) + 1 / 365)
            if (last < start).any():
                raise InputError(f"{table.cite(column, last < start)}, before it began. Mend it.")
        return start, end
    if column := columns.one("year"):
        start = table.numbers(column)
        if month := table.find("month"):
            months = table.numbers(month, required=True)
            if (is_wrong := ~np.isin(months, range(1, 13))).any():
                raise InputError(f"{table.cite(month, is_wrong)}. Write a number from 1 to 12.")
            columns.take("month", month)
            return start + (months - 1) / 12, start + months / 12
        return start, start + (np.nan_to_num(start) % 1 == 0).all()
    if column := columns.given.get("time") or _first(columns, "time t"):
        return (table.numbers(str(columns.take("time", column))),) * 2
    raise InputError(
        f"it has no column of years or dates among {', '.join(table.names[:20])}. Name it, as in "
        f"{columns.how('date')}."
    )


def _places(
    selection: Selection, grid: Grid, zones: Mapping[str, np.ndarray]
) -> tuple["sparse.csr_array", np.ndarray]:
    """And each row's, or -1."""
    from scipy import sparse

    table, columns, cells = selection.table, selection.columns, grid.rows * grid.cols
    has_points = any(all(map(columns.has, roles)) for roles in ROLES.values())
    if cells > 1 and (has_points or columns_of_references(table)):
        x, y, _ = Placer(table, columns, grid, selection.source.crs).places()
        return sparse.csr_array(sparse.identity(cells)), tiles_of(x, y, grid)
    column = _first(columns, _ZONES)
    if cells == 1 or column is None:
        return sparse.csr_array(np.ones((1, cells))), np.zeros(len(table), int)
    known = {simplified(name): at for at, name in enumerate(zones)}
    place = table.parsed(column, lambda cell: known.get(simplified(cell), -1), int)
    if (place < 0).any():
        raise InputError(
            f"{table.cite(column, place < 0)}, which is not among the scenario's [zones]. "
            f"{suggest(table.text(column)[place.argmin()], zones)} Or give each row an x and a y."
        )
    columns.take("zone", column)
    return sparse.csr_array(np.reshape([*zones.values()], (len(zones), -1)) * 1.0), place
