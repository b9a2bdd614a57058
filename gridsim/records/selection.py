"""Opening a table of records, and keeping count of the rows that are left out."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, how_many, warn
from gridsim.files.tables import DataTable, read_table, table_of_frame
from gridsim.files.tables.numbers import MISSING
from gridsim.files.tables.table import rows_where
from gridsim.files.text import simplified
from gridsim.model import Model
from gridsim.records import dates
from gridsim.records.columns import SPECIES_NAMES, Columns, is_known
from gridsim.records.counts import rejections
from gridsim.records.layouts import among, is_among, rows_with
from gridsim.records.source import RecordSource
from gridsim.records.species import Names

IN_A_SCENARIO = 'columns = { {role} = "{name}" }'


class Selection:
    """`table` holds the rows that are still in, and `left_out` counts the rest by reason."""

    def __init__(
        self,
        source: RecordSource,
        folder: Path,
        model: Model,
        also_read: Collection[str] = (),
        remedy: str = IN_A_SCENARIO,
    ) -> None:
        self.source, self.left_out = source, dict[str, int]()
        with blame("species"):
            self.names = Names(model, source.species or {})
        self.table = self._open(folder, also_read)
        self.path, self.rows = self.table.path, len(self.table)
        with blame(self.path):
            self.columns = Columns(self.table, source.columns or {}, remedy)
            self.leave_out(~rows_where(self.table, source.where or {}), "not chosen by where")

    def _open(self, folder: Path, also_read: Collection[str]) -> DataTable:
        source = self.source
        named = [*(source.columns or {}).values(), *(source.where or {}), *also_read, "status"]
        wanted = {simplified(name) for name in named if name}

        def is_wanted(name: str) -> bool:
            return simplified(name) in wanted or is_known(name) or bool(self.names.meaning(name))

        if source.file is not None:
            return read_table(folder / source.file, source.layer, is_wanted)
        if source.layer is not None:
            raise InputError("layer has no meaning for a DataFrame. Remove it.")
        return table_of_frame(source.data, is_wanted)

    def leave_out(self, flagged: np.ndarray, reason: str) -> None:
        if flagged.any():
            self.left_out[reason] = self.left_out.get(reason, 0) + int(flagged.sum())
            self.table = self.table.rows(~flagged)

    def still_in(self, earlier: DataTable) -> np.ndarray:
        """Which rows of an earlier `table` are left."""
        return np.searchsorted(earlier.lines, self.table.lines)

    def species_columns(self, also: str = "") -> list[str]:
        """They need no choosing between, as they name the same thing in different ways."""
        given = self.columns.given
        if "species" in given:
            names = [given["species"]] if given["species"] else []
        else:
            names = self.columns.named(SPECIES_NAMES) or self.columns.named(also)[:1]
        if names:
            self.columns.take("species", ", ".join(names))
        return names

    def leave_out_rejected(self) -> None:
        """Those that are wrong, are not of wild animals, or repeat another."""
        self.leave_out(rejections(self.table, self.columns), "rejected by a verifier")
        for reason, cells in self.columns.layout.left_out.items():
            unasked = {name: each for name, each in cells.items() if not self.is_chosen_by(name)}
            self.leave_out(rows_with(self.table, unasked), reason)
        self.leave_out(self._copies(), "repeated in a shared checklist")
        if not len(self.table):
            fates = ", ".join(f"{count:,} {fate}" for fate, count in self.left_out.items())
            raise InputError(
                f"none of its rows can be used: {fates}. To keep fossils or captives, choose them "
                "with where."
            )

    def is_chosen_by(self, column: str) -> bool:
        return is_among(column, self.source.where or {})

    def _copies(self) -> np.ndarray:
        table, copies = self.table, self.columns.layout.copies
        alike = among(table, copies.get("alike", []))
        if not alike or len(alike) < len(copies["alike"]):
            return np.zeros(len(table), bool)
        import pandas as pd

        sources = [table.text(name).astype(object) for name in among(table, copies["source"])]
        ranks = pd.Series(pd.factorize(sources[0], sort=True)[0] if sources else table.lines)
        firsts = ranks.groupby([table.distinct(name)[1] for name in alike]).transform("min")
        is_shared = table.parsed(alike[0], lambda cell: cell.lower() not in MISSING, bool)
        return is_shared & (ranks != firsts).to_numpy()

    def years(self) -> np.ndarray:
        """The first and last year of each row that is still in."""
        dated, spans = self._years
        return spans[:, self.still_in(dated)]

    @cached_property
    def _years(self) -> tuple[DataTable, np.ndarray]:
        table, columns = self.table, self.columns
        spans = np.full((2, len(table)), np.nan)
        roles = [role for role in ("year", "date") if columns.given.get(role)] or ["year", "date"]
        for role in roles:
            if column := columns.one(role):
                own = self._spans(column, are_years=role == "year")
                spans = np.where(np.isnan(spans), own, spans)
                spans[1] = np.fmax(spans[1], own[1])
        if end := columns.one("end_date"):
            for name in [end] if "end_date" in columns.given else columns.candidates("end_date"):
                ends = np.nan_to_num(self._spans(name)[1], nan=-np.inf)
                spans[1] = np.maximum(spans[1], ends)
        return table, spans

    def _spans(self, column: str, are_years: bool = False) -> np.ndarray:
        is_iso = is_among(column, self.columns.layout.iso_dates)
        return dates.year_spans(self.table, column, are_years, is_iso)

    def leave_out_other_years(self) -> None:
        if self.source.years is None:
            return
        start, end = self.source.years
        first, last = self.years()
        if np.isnan(first).all():
            raise InputError(
                f"years is set, but no dates were found. Name their column, as in "
                f"{self.columns.how('date')}."
            )
        undated, inside = np.isnan(first), (first >= start) & (last <= end)
        if not inside.any():
            raise InputError(
                f"none of its records is within {start:g} to {end:g}. They run from "
                f"{np.nanmin(first):g} to {np.nanmax(last):g}, so change years."
            )
        if undated.any():
            warn(
                "unreadable-dates",
                f"a date that is blank or cannot be read leaves out "
                f"{how_many(undated.sum(), 'row')}. The first is on line "
                f"{self.table.lines[undated.argmax()]}.",
                self.path,
            )
        column = self.columns.chosen.get("date")
        if column and dates.has_short_years(self.table, column):
            warn(
                "two-figure-years",
                f"{column} has years of two figures. Each is taken to come last in "
                "its date, and to be in the past hundred years.",
                self.path,
            )
        self.leave_out(undated, "with no date")
        self.leave_out(~inside[~undated], "outside the years")
