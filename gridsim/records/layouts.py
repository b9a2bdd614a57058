"""The recording services' layouts, which layouts.toml describes."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING
from gridsim.files.text import comparable, simplified

Cells: TypeAlias = Mapping[str, list[str]]  # for each column, the cells that have some meaning

_BASE = "any table"


@dataclass(frozen=True)
class Layout:
    """Its fields are explained at the top of layouts.toml."""

    name: str
    checked_against: list[str]
    not_checked: str = ""
    recognised_by: list[list[str]] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    iso_dates: list[str] = field(default_factory=list)
    visits: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    cells: dict[str, Cells] = field(default_factory=dict)
    left_out: dict[str, Cells] = field(default_factory=dict)
    least_blur: float = np.nan
    copies: dict[str, list[str]] = field(default_factory=dict)

    def fits(self, table: DataTable) -> bool:
        def has(sign: str) -> bool:
            name, _, text = sign.partition(" = ")
            return any(
                not text or set(map(comparable, table.samples[column])) == {comparable(text)}
                for column in among(table, [name])
            )

        return any(all(map(has, signs)) for signs in self.recognised_by)

    def says(self, meaning: str, table: DataTable, only: str | None = None) -> np.ndarray:
        """The rows that have a cell with this meaning, in any column or in `only`."""
        cells = self.cells.get(meaning, {})
        if only is not None:
            cells = {name: each for name, each in cells.items() if is_among(name, [only])}
        return rows_with(table, cells)

    def names_read(self) -> Iterator[str]:
        """Beside those in `columns`."""
        yield from self.units.values()
        for cells in [*self.cells.values(), *self.left_out.values()]:
            yield from cells
        for names in self.copies.values():
            yield from names


def is_among(name: str, names: Iterable[str]) -> bool:
    return simplified(name) in map(simplified, names)


def among(table: DataTable, names: Iterable[str]) -> list[str]:
    """The table's own spelling of those of these columns that it has."""
    wanted = list(map(simplified, names))
    return [own for name in wanted for own in table.names if simplified(own) == name]


def rows_with(table: DataTable, cells: Cells) -> np.ndarray:
    found = np.zeros(len(table), bool)
    for name, patterns in cells.items():
        for column in among(table, [name]):
            distinct, codes = table.distinct(column)
            found |= np.array([_matches(cell, patterns) for cell in distinct], bool)[codes]
    return found


def _matches(cell: str, patterns: list[str]) -> bool:
    text, *wanted = (re.sub("[ _]", "", comparable(each)) for each in [cell, *patterns])
    return text not in MISSING and any(fnmatchcase(text, pattern) for pattern in wanted)


def _added(base: Any, more: Any) -> Any:
    if isinstance(base, dict):
        return base | {key: _added(base.get(key), each) for key, each in more.items()}
    return base + more if isinstance(base, list) else more


def _load() -> dict[str, Layout]:
    described = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))

    def whole(name: str) -> dict[str, Any]:
        own = dict(described[name])
        if name == _BASE:
            return own
        inherited = whole(own.pop("like", _BASE))
        return _added(inherited | {"recognised_by": [], "not_checked": ""}, own)

    return {name: Layout(name, **whole(name)) for name in described}


LAYOUTS = _load()
ANY_TABLE = LAYOUTS[_BASE]


def layout_of(table: DataTable) -> Layout:
    return next((layout for layout in LAYOUTS.values() if layout.fits(table)), ANY_TABLE)
