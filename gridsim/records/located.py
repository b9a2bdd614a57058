"""Records with their places on a grid, and an account of every row of their table."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, collecting_warnings, how_many, option, warn
from gridsim.files.text import simplified
from gridsim.landscape import Landscape, projection
from gridsim.landscape.sources import refuse_unused
from gridsim.model import Model
from gridsim.model.declaration import INFECTED, usual_compartment
from gridsim.records import counts
from gridsim.records.columns import SPELLINGS, core
from gridsim.records.layouts import among
from gridsim.records.places import ROLES, Placer, tiles_of
from gridsim.records.selection import IN_A_SCENARIO, Selection
from gridsim.records.source import RecordSource

_KEYS = "layer", "where", "species", "columns", "years", "crs", "weight", "fill"
_NEVER_COUNTS = {"id", "", "day", "month", "time", "x"}  # R names its row numbers X
_MOST_NAMED = 8
_SERIAL_ROWS = 4  # so many rows that count up by one are a numbering
_SMALLEST_BLUR = 100  # metres. A smaller uncertainty is that of the place before it was blurred.


@dataclass(frozen=True, eq=False)
class Records:
    """Every array has an element for each record that has a place, on the map or off it."""

    path: str
    animals: dict[str, np.ndarray]  # by species or compartment: 0 if absent, NaN if not recorded
    x: np.ndarray
    y: np.ndarray
    tiles: np.ndarray  # row * columns + column, or -1
    sides: np.ndarray  # of the square that the record lies in, in metres
    years: np.ndarray  # a row of first years, and one of last
    lines: np.ndarray
    place_columns: list[str]
    account: list[tuple[str, str]]
    left_out: dict[str, int]  # the other rows, by reason
    is_wide: bool  # whether each species has a column
    effort: np.ndarray | None
    instants: np.ndarray | None  # in decimal years, if evidence gives those
    swapped: str | None  # two columns that seem to be swapped, in the rows that are off the map


def read_records(
    source: RecordSource,
    folder: Path,
    model: Model,
    landscape: Landscape,
    as_evidence: bool = False,
) -> Records:
    """Evidence may have a column of effort, and its keys are a command's options."""
    refuse_unused(source, _KEYS, source.file or "the DataFrame", "a table of records")
    remedy = option("columns", {"{role}": "{name}"}) if as_evidence else IN_A_SCENARIO
    selection = Selection(source, folder, model, remedy=remedy)
    with blame(selection.path):
        return _Reader(selection, landscape, as_evidence).records()


class _Reader:
    def __init__(self, selection: Selection, landscape: Landscape, as_evidence: bool) -> None:
        self._as_evidence = as_evidence
        self._selection, self._landscape, self._grid = selection, landscape, landscape.grid
        self._columns, self._names = selection.columns, selection.names
        self._notes: list[tuple[str, str]] = []
        self._wide: dict[str, str] = {}  # each species' own column, if they have them

    def records(self) -> Records:
        selection = self._selection
        species_columns = selection.species_columns()
        whole = selection.table
        if species_columns:
            if self._as_evidence and INFECTED in self._names.model.groups:
                self._names.meanings[INFECTED] = INFECTED  # as a survey of infection writes it
            meanings = self._names.of_rows(whole, species_columns)
            self._leave_out_other_species(meanings, species_columns[0])
        else:
            meanings = np.full(len(whole), self._names.model.compartments[0], object)
            self._find_wide_columns()
        selection.leave_out_rejected()
        selection.leave_out_other_years()
        placer = Placer(selection.table, self._columns, self._grid, selection.source.crs)
        places, placed = self._placed(placer), selection.table
        meanings = meanings[selection.still_in(whole)]
        animals = self._by_column() if self._wide else self._by_row(meanings)
        x, y, sides = places[:, selection.still_in(placed)]
        sides = self._with_blurring(sides)
        counts.warn_of_unread_absences(
            whole, self._columns, [*(selection.source.where or {}), *self._wide]
        )
        tiles, years = tiles_of(x, y, self._grid), selection.years()
        effort = self._effort() if self._as_evidence else None
        dated = self._columns.one("decimal_year") if self._as_evidence else None
        self._columns.refuse_unused()
        self._name_unused_numbers()
        account = self._account(animals, tiles, placer) + self._notes
        return Records(
            selection.path,
            animals,
            x,
            y,
            tiles,
            sides,
            years,
            selection.table.lines,
            placer.columns_used,
            account,
            selection.left_out,
            bool(self._wide),
            effort,
            selection.table.numbers(dated) if dated else None,
            placer.swapped_pair(selection.table.lines[tiles < 0]),
        )

    def _with_blurring(self, sides: np.ndarray) -> np.ndarray:
        """Services hide where rare animals are. Such a record stands for a larger square."""
        table, layout = self._selection.table, self._columns.layout
        is_blurred = layout.says("blurred", table) & ~layout.says("unblurred", table)
        if not is_blurred.any():
            return sides
        sides = np.where(is_blurred, np.fmax(sides, layout.least_blur * math.sqrt(2)), sides)
        is_unsized = is_blurred & ~(sides >= _SMALLEST_BLUR)
        reach = sides[is_blurred].max() / math.sqrt(2)
        distance = "an unknown distance" if is_unsized.any() else f"up to about {reach:,.0f} m"
        rows = f"{how_many(is_blurred.sum(), 'row')}, from line {table.lines[is_blurred.argmax()]}"
        self._notes.append(("blurred places", f"{rows}, by {distance}"))
        for column in among(table, layout.cells["blurred"]):
            flagged = is_unsized & layout.says("blurred", table, column)
            if flagged.any() and not self._selection.is_chosen_by(column):
                warn(
                    "blurred-places",
                    f"{table.cite(column, flagged)}, so its place may be blurred, "
                    f"but it does not say how far. Such rows ({flagged.sum():,}) are taken as "
                    "exact. To leave them out or confirm them, set where.",
                    table.path,
                )
                break
        return sides

    def _effort(self) -> np.ndarray | None:
        table, column = self._selection.table, self._columns.one("effort")
        if column is None:
            return None
        effort = table.numbers(column)
        if (effort < 0).any():
            raise InputError(f"{table.cite(column, effort < 0)}. Make it 0 or more.")
        return effort

    def _how_to_name(self, species: str) -> str:
        if self._as_evidence:
            return option("species", {species: "NAME"})
        return f'species = {{ {species} = "NAME" }}'

    def _leave_out_other_species(self, meanings: np.ndarray, column: str) -> None:
        selection, names = self._selection, self._names
        table, given = selection.table, selection.source.species or {}
        is_other = meanings == ""
        others = Counter(table.text(column)[is_other].tolist())
        commonest = [name or "(blank)" for name, _ in others.most_common(_MOST_NAMED)]
        remedy = self._how_to_name(list(names.model.species)[-1])
        if is_other.all():
            typed = table.text(column)[0]
            raise InputError(
                f"line {table.lines[0]}: '{typed}' is not a species or compartment of the model, "
                f"nor is any other. {names.hint(typed)} Give the table's names, as in {remedy}."
            )
        for name in given.keys() - set(meanings):
            warn(
                "species-not-found",
                f"no row is of {' or '.join(given[name])}. Check species.{name}.",
                table.path,
            )
        if others:
            listed = ", ".join(commonest) + (", ..." if len(others) > _MOST_NAMED else "")
            self._notes.append(("other species", listed))
            if not given:
                warn(
                    "other-species",
                    f"other species, in {how_many(is_other.sum(), 'row')}, are left "
                    f"out: {listed}. To read one, or to end this warning, list the names that you "
                    f"want, as in {remedy}.",
                    table.path,
                )
        selection.leave_out(is_other, "of other species")

    def _find_wide_columns(self) -> None:
        table, names = self._selection.table, self._names
        given = self._selection.source.species or {}
        # A compartment may be named N, as a northing or a count is.
        is_northing = "e" in map(core, table.names)
        for column in table.names:
            is_taken = column in self._columns.given.values() or (
                is_northing and column in ("N", "n")
            )
            if not is_taken and (name := names.meaning_of_column(column)):
                self._wide[column] = name
        for name in given.keys() - set(self._wide.values()):
            raise InputError(f"species.{name}: no column is named {' or '.join(given[name])}.")
        if not self._wide and len(names.model.compartments) > 1:
            raise InputError(
                "it does not say which animals it counts. Name the column of species, as in "
                f"{self._columns.how('species')}, or add a column of numbers for any of: "
                f"{', '.join(dict.fromkeys(names.meanings.values()))}. If it has one by another "
                f"name, set {self._how_to_name(next(iter(names.model.species)))}."
            )

    def _placed(self, placer: Placer) -> np.ndarray:
        table = self._selection.table
        places = placer.places()
        nowhere = np.isnan(places[0])
        if nowhere.any():
            first = placer.fault(nowhere)
            if nowhere.all():
                raise InputError(f"no row has a place that can be read. On {first}. Check it.")
            warn(
                "unreadable-places",
                f"a place that is blank or cannot be read leaves out "
                f"{how_many(nowhere.sum(), 'row')}. The first is on {first}.",
                table.path,
            )
        self._selection.leave_out(nowhere, "with no place")
        return places[:, ~nowhere]

    def _by_column(self) -> dict[str, np.ndarray]:
        firsts = [usual_compartment(self._names.model, name) for name in self._wide.values()]
        if len(set(firsts)) < len(firsts):
            raise InputError(
                f"two of the columns {', '.join(self._wide)} are for one species or its first "
                "compartment, which would be counted twice. Keep one or the other."
            )
        table, columns = self._selection.table, self._columns
        animals = {
            name: counts.read_counts(table, columns, column, self._wide).animals
            for column, name in self._wide.items()
        }
        totals = np.nansum(list(animals.values()), axis=0)
        is_absent = counts.with_absences(table, columns, totals) < totals
        return {name: np.where(is_absent, 0.0, each) for name, each in animals.items()}

    def _by_row(self, meanings: np.ndarray) -> dict[str, np.ndarray]:
        table, columns, column = self._selection.table, self._columns, self._count_column()
        animals, no_result = np.full(len(table), np.nan), np.zeros(len(table), bool)
        for name in columns.counts():
            blank = np.isnan(animals) & ~no_result
            animals[blank], no_result[blank] = counts.read_counts(table.rows(blank), columns, name)
        counts.warn_of_present_zeros(table, columns, animals)
        animals = counts.with_absences(table, columns, animals)
        no_result = (no_result & np.isnan(animals)) | counts.without_a_result(
            table, columns, animals
        )
        if no_result.all():
            raise InputError("no row says whether animals were found. Write present or absent.")
        self._warn_of_visits()
        blank = np.isnan(animals) & ~no_result
        if column and blank.any():
            self._note(
                "blank counts",
                f"{column} {'has no count' if columns.is_download else 'is blank'} on "
                f"{how_many(blank.sum(), 'line')}, from line {table.lines[blank.argmax()]}. Each "
                "is taken as one animal.",
            )
        animals[blank] = 1
        self._selection.leave_out(no_result, "with no result")
        meanings, animals = meanings[~no_result], animals[~no_result]
        return {name: np.where(meanings == name, animals, np.nan) for name in sorted(set(meanings))}

    def _warn_of_visits(self) -> None:
        table, columns = self._selection.table, self._columns
        says_what = {*columns.chosen, *columns.given} & {"species", "count", "status", "absent"}
        if not says_what and (visits := among(table, columns.layout.visits)):
            warn(
                "visits-without-species",
                f"it has {visits[0]} but no species or counts, so it may list "
                "visits. Each is taken as one animal. Give the whole download or, to confirm "
                f"that, set {columns.how('count', '')}.",
                table.path,
            )

    def _count_column(self) -> str | None:
        table, columns = self._selection.table, self._columns
        column = columns.one("count")
        is_guess = column and "count" not in columns.given and core(column) == "number"
        if column and is_guess and len(table) >= _SERIAL_ROWS:
            with collecting_warnings():
                numbers = counts.read_counts(table, columns, column).animals
            if (np.diff(numbers) > 0).all() and np.median(np.diff(numbers)) == 1:
                raise InputError(
                    f"{column} rises on every line, so it may number the records. Name the column "
                    f"of counts, as in {columns.how('count', column)}, or say that each line is "
                    f"one animal with {columns.how('count', '')}."
                )
        return column

    def _note(self, label: str, text: str) -> None:
        """What is usual in a service's download is told by `check`, and is otherwise a warning."""
        self._notes.append((label, text))
        if not self._columns.is_download:
            warn("rows-set-aside", text, self._selection.path)

    def _name_unused_numbers(self) -> None:
        table, columns = self._selection.table, self._columns
        chosen = [*columns.chosen.values(), *self._wide, *(self._selection.source.where or {})]
        chosen += [name for way in ROLES.values() for role in way for name in self._others(role)]
        chosen += [*self._others("end_date"), *columns.counts(), *columns.layout.names_read()]
        used = set(map(simplified, chosen))
        unused = [name for name in table.names if simplified(name) not in used]
        rivals = [name for name in columns.candidates("count") if any(table.samples[name])]
        unused = [name for name in unused if table.has_numbers(name) or name in rivals]
        if not unused:
            return
        self._notes.append(("unused numbers", ", ".join(unused)))
        if columns.is_download:
            unused = [name for name in unused if name in columns.candidates("count")]
        unused = [name for name in unused if core(name) not in _NEVER_COUNTS]
        if (
            not unused
            or "count" in columns.given
            or (self._wide and self._selection.source.species)
        ):
            return
        if self._wide:
            source = f"The counts are from {', '.join(self._wide)}"
            remedy = self._how_to_name(next(iter(self._wide.values())))
        else:
            count = columns.chosen.get("count")
            source = f"The counts are from {count}" if count else "Each line is one animal"
            remedy = columns.how("count", count or (unused[0] if len(unused) == 1 else "NAME"))
        warn(
            "unused-columns",
            f"these columns of numbers are not used: {', '.join(unused[:_MOST_NAMED])}. "
            f"{source}. To change or confirm that, set {remedy}.",
            table.path,
        )

    def _others(self, role: str) -> list[str]:
        """Every column of a kind of which several may be read."""
        return self._columns.named(" ".join(SPELLINGS[role]))

    def _account(
        self, animals: dict[str, np.ndarray], tiles: np.ndarray, placer: Placer
    ) -> list[tuple[str, str]]:
        selection, on_map = self._selection, tiles >= 0
        is_seen = np.nansum(list(animals.values()), axis=0) > 0
        cover, habitat = self._landscape.cover.flat[tiles], self._landscape.habitat.flat[tiles]
        is_used = on_map & is_seen & (cover > 0) & (habitat > 0)
        is_blank = np.isnan(list(animals.values())).all(axis=0)
        fates = {
            "absent": int((on_map & ~is_seen & ~is_blank).sum()),
            "with no count": int((on_map & is_blank).sum()),
            **selection.left_out,
            "off the map": int((~on_map).sum()),
            "in tiles with no woodland": int((on_map & is_seen & ~is_used).sum()),
        }
        parts = [f"{is_used.sum():,} used"]
        parts += [f"{count:,} {fate}" for fate, count in fates.items() if count]
        totals = [f"{np.nansum(each[on_map]):,.10g} {name}" for name, each in animals.items()]
        roles = [*self._columns.chosen.items(), *((n, c) for c, n in self._wide.items())]
        systems = dict.fromkeys(map(projection.crs_name, placer.systems))
        return [
            ("records", f"{how_many(selection.rows, 'row')}: {', '.join(parts)}"),
            ("animals", ", ".join(totals)),
            *([("layout", self._columns.layout.name)] if self._columns.is_download else []),
            ("columns", "; ".join(f"{role}: {name}" for role, name in roles)),
            ("places in", ", ".join(systems) or "the map's own coordinates"),
        ]
