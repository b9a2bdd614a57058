"""How many animals each row stands for, and whether it is of an absence."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gridsim.errors import InputError, how_many, warn
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING, NUMBER_LIKE
from gridsim.files.text import simplified
from gridsim.records import cells
from gridsim.records.cells import Presence
from gridsim.records.columns import Columns, core
from gridsim.records.layouts import among, is_among

_REJECTED = re.compile(r"rejected|notaccepted|incorrect|^r\d?$")
_ANIMALS = re.compile(
    r"(number|no|count)?(of)?(individuals?|ind|animals?|organisms?|specimens?|adults?"
    r"|juveniles?|males?|females?)?(count|counted|seen)?"
)
_UNMISTAKABLE = {"absent", "negative", "notseen", "notfound", "notdetected", "rejected"}
_UNMISTAKABLE |= {"notpresent", "noneseen", "nonefound", "notobserved"}
_OF_FINDING = re.compile(r"found|observed|detect|sighted|occup|presen|seen|result")
_MOST_SHOWN = 6


class Counts(NamedTuple):
    animals: np.ndarray  # NaN where there is no number
    is_unsurveyed: np.ndarray  # where the cell says that nobody looked


def read_counts(
    table: DataTable, columns: Columns, column: str, beside: Collection[str] = ()
) -> Counts:
    """`beside` names any other columns that are written in the same way."""
    layout, parse_number = columns.layout, table.number_parser(column)
    written = (cell for name in [column, *beside] for cell in table.samples[name])
    letter = None if columns.is_download else cells.letter_for_absent(written)

    def parse(cell: str) -> tuple[float, bool]:
        if cell.lower() in (letter, "none"):
            return 0, False
        if cell.lower() in MISSING or NUMBER_LIKE.fullmatch(cell):
            return parse_number(cell), False
        return cells.count_in_words(cell)

    is_absent = layout.says("absent", table, column)
    is_read = ~is_absent & ~layout.says("uncounted", table, column)
    animals, is_guess = np.where(is_absent, 0.0, np.nan), np.zeros(len(table), bool)
    animals[is_read], is_guess[is_read] = table.rows(is_read).parsed(column, parse).reshape(-1, 2).T
    negative = animals < 0
    if negative.any():
        raise InputError(
            f"line {table.lines[negative.argmax()]}: {column} is {animals[negative][0]:g}. "
            "Make it 0 or more."
        )
    is_unsurveyed = is_guess & np.isnan(animals)
    is_measure = _in_other_units(table, columns, column, animals > 0)
    animals[is_measure] = 1
    _warn_of_guesses(table, column, animals, is_guess & ~is_measure)
    return Counts(animals, is_unsurveyed)


def _in_other_units(
    table: DataTable, columns: Columns, column: str, is_found: np.ndarray
) -> np.ndarray:
    units = [unit for name, unit in columns.layout.units.items() if is_among(column, [name])]

    def is_other(cell: str) -> bool:
        return not (cell.lower() in MISSING or _ANIMALS.fullmatch(simplified(cell) or cell))

    for unit in among(table, units):
        is_measure = is_found & table.parsed(unit, is_other, bool)
        if is_measure.any():
            warn(
                "count-is-a-measure",
                f"{table.cite(unit, is_measure)}, so {column} is not a number of "
                f"animals. Each such row ({is_measure.sum():,}) is taken as one animal. To leave "
                "them out, set where.",
                table.path,
            )
            return is_measure
    return np.zeros(len(table), bool)


def _warn_of_guesses(
    table: DataTable, column: str, animals: np.ndarray, is_guess: np.ndarray
) -> None:
    if not is_guess.any():
        return
    taken = dict(zip(table.text(column)[is_guess], animals[is_guess], strict=True))
    shown = [
        f"'{cell[:40]}' as {'no survey' if np.isnan(count) else f'{count:g}'}"
        for cell, count in list(taken.items())[:_MOST_SHOWN]
    ]
    warn(
        "count-in-words",
        f"on {how_many(is_guess.sum(), 'line')}, from line "
        f"{table.lines[is_guess.argmax()]}, {column} is a count in words or a range. It takes "
        f"{', '.join(shown)}{', ...' if len(taken) > _MOST_SHOWN else ''}. If that is wrong, "
        "write a number, or 0 for an absence.",
        table.path,
    )


def presences(table: DataTable, columns: Columns) -> dict[str, np.ndarray]:
    """For each role that has a column, what it says of each row."""
    if not columns.one("status") and "status" not in columns.given:
        _find_plain_status(table, columns)
    columns.one("absent")
    found = {}
    for role, yes in ("status", Presence.PRESENT), ("absent", Presence.ABSENT):
        if column := columns.chosen.get(role):
            distinct, codes = table.distinct(column)
            said = np.array([cells.presence_in(cell, yes) for cell in distinct], int)[codes]
            if not _blank_is_a_sighting(table, columns, column, yes):
                said[said == Presence.BLANK] = Presence.UNKNOWN
            found[role] = said
    return found


def _find_plain_status(table: DataTable, columns: Columns) -> None:
    """A Status is as often the state of a record's checking, so its cells must show what it is."""
    for name in columns.named("status"):
        written = {*table.distinct(name)[0], *table.samples[name]}
        doubtful = sorted(cell for cell in written if simplified(cell) in cells.NOTHING)
        is_paired = is_among("not recorded", written) and any(map(cells.says_present, written))
        if any(map(cells.says_absent, written)) or is_paired:
            columns.take("status", name)
        elif doubtful:
            columns.take("status", name)
            warn(
                "taken-as-absence",
                f"where {name} is '{doubtful[0]}', the row is taken as an absence. "
                f"To confirm that, set {columns.how('status', name)}; or if it means something "
                f"else, {columns.how('status', '')}.",
                table.path,
            )


def _blank_is_a_sighting(table: DataTable, columns: Columns, column: str, yes: Presence) -> bool:
    """It is in a list of sightings, where only the absences need a mark."""
    said = {cells.presence_in(cell, yes) for cell in set(table.samples[column])}
    marks_absences = yes == Presence.ABSENT or core(column).endswith("status")
    if columns.is_download and marks_absences:
        return True
    return said == {Presence.BLANK} or (marks_absences and Presence.PRESENT not in said)


def with_absences(table: DataTable, columns: Columns, animals: np.ndarray) -> np.ndarray:
    """With 0 where a column marks a search that found nothing. NaN is a blank count."""
    if count := columns.chosen.get("count"):
        is_uncounted = columns.layout.says("uncounted", table, count) & (animals == 0)
        animals = np.where(is_uncounted, np.nan, animals)
    animals = np.where(columns.layout.says("absent", table), 0.0, animals)
    for role, said in presences(table, columns).items():
        column, is_sure = columns.chosen[role], columns.is_standard(role)
        is_absent = said == Presence.ABSENT
        clashes = is_absent & (animals > 0)
        if clashes.any():
            warn(
                "absence-with-count",
                f"{table.cite(column, clashes)}, but its count is above 0. In such "
                f"rows ({clashes.sum():,}) the {'absence' if is_sure else 'count'} is believed. To "
                f"choose, set {columns.how(role, '' if is_sure else column)}.",
                table.path,
            )
        unclear = (said == Presence.UNCLEAR) & (animals != 0)
        if unclear.any():
            warn(
                "unclear-status",
                f"{table.cite(column, unclear)}, which says neither present nor "
                f"absent. Such rows ({unclear.sum():,}) are taken as present. To leave them out, "
                "set where.",
                table.path,
            )
        animals = np.where(is_absent & (is_sure | ~clashes), 0.0, animals)
    return animals


def without_a_result(table: DataTable, columns: Columns, animals: np.ndarray) -> np.ndarray:
    """The rows with no count that say neither present nor absent, such as surveys not done."""
    found = np.zeros(len(table), bool)
    for role, said in presences(table, columns).items():
        column = columns.chosen[role]
        unknown = (said == Presence.UNKNOWN) & np.isnan(animals)
        if unknown.any():
            warn(
                "unknown-status",
                f"{table.cite(column, unknown)}, which says neither present nor "
                f"absent. Such rows ({unknown.sum():,}) are left out. To use them, write present "
                "or absent there.",
                table.path,
            )
        found |= unknown
    return found


def warn_of_present_zeros(table: DataTable, columns: Columns, counts: np.ndarray) -> None:
    for role, said in presences(table, columns).items():
        clashes = (said == Presence.PRESENT) & (counts == 0)
        if clashes.any():
            warn(
                "presence-without-count",
                f"{table.cite(columns.chosen[role], clashes)}, but its count is 0. "
                f"Such rows ({clashes.sum():,}) are taken as absences. If they are sightings, "
                "leave their counts blank.",
                table.path,
            )


def warn_of_unread_absences(table: DataTable, columns: Columns, chosen_by: Collection[str]) -> None:
    if "status" in columns.chosen or "status" in columns.given:
        return
    used = [*columns.chosen.values(), *chosen_by, *columns.counts(), *columns.layout.ignored]
    for name, sample in table.samples.items():
        is_answer = _OF_FINDING.search(simplified(name)) and not columns.is_download
        found = [
            cell
            for cell in dict.fromkeys(sample)
            if simplified(cell) in _UNMISTAKABLE
            or (is_answer and (cells.says_no(cell) or cells.says_absent(cell)))
        ]
        if found and not is_among(name, used):
            warn(
                "possible-absences",
                f"{name} is '{found[0]}' in some rows, which count as animals all "
                f"the same. If it marks absences, set {columns.how('status', name)}; or choose "
                "rows with where.",
                table.path,
            )


def rejections(table: DataTable, columns: Columns) -> np.ndarray:
    """The rows that a verifier has found to be wrong."""
    column = columns.one("verification")
    if column is None:
        return np.zeros(len(table), bool)
    return table.parsed(column, lambda cell: bool(_REJECTED.search(simplified(cell))), bool)
