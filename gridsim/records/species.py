"""Telling which of a model's animals a name stands for."""

import re
from collections.abc import Mapping

import numpy as np

from gridsim.errors import InputError, suggest, warn
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING
from gridsim.files.text import simplified
from gridsim.model import Model
from gridsim.records.columns import COMMON_NAMES, SCIENTIFIC_NAMES, core

_BINOMIAL = re.compile(r"([A-Z][a-z]+ [a-z-]+) (.+)")
# What may follow a binomial without making it another species: a subspecies, and an author.
_AFTER_BINOMIAL = re.compile(
    r"((subsp|ssp|var|f)\.? [a-z-]+|[a-z]+(us|is|um|i|ae|[^e]a|es|or|er|ns))?"
    r" ?(\(.*\)|[A-Z][\w.&' -]*,? \d{4}|L\.)?"
)
_TWO_WORDS = re.compile(r"([A-Z][a-z]+) ([a-z]+)\b")
_LATIN_ENDING = re.compile(r"(us|is|um|a|ae|i|es|as|os|ys|ps|[aeiny]x|o|ns|or|on|[^e]er)$")
_BRACKETED = re.compile(r"(.+?) ?\((.+)\)")
_COUNTS = "n", "no", "count", "counts", "number", "total"


def _looks_latin(name: str) -> bool:
    """Whether it starts as a binomial does, with two words that have Latin endings."""
    found = _TWO_WORDS.match(name)
    if not found:
        return False
    return found[1].lower() == found[2] or all(map(_LATIN_ENDING.search, found.groups()))


class Names:
    """Every accepted spelling of the model's species and compartments."""

    def __init__(self, model: Model, given: Mapping[str, list[str]]) -> None:
        self.model, self._given = model, given
        self.meanings = {name: name for name in [*model.species, *model.compartments]}
        self.meanings |= {name: name for name in model.groups if name in model.sums}
        for name, spellings in [*model.other_names.items(), *given.items()]:
            model.members(name)
            self.meanings |= dict.fromkeys(spellings, name)
        self._simplified: dict[str, set[str]] = {}
        for spelling, name in self.meanings.items():
            self._simplified.setdefault(simplified(spelling), set()).add(name)
        for name, spellings in given.items():
            self._simplified |= {simplified(spelling): {name} for spelling in spellings}

    def meaning(self, typed: str) -> str | None:
        """A species or a compartment."""
        if typed in self.meanings:
            return self.meanings[typed]
        forms = [typed]
        binomial = _BINOMIAL.fullmatch(" ".join(typed.split()))
        if binomial and _AFTER_BINOMIAL.fullmatch(binomial[2]):
            forms.append(binomial[1])
        if bracketed := _BRACKETED.fullmatch(typed):
            parts = sorted(bracketed.groups(), key=_looks_latin, reverse=True)
            named = self.meaning(parts[1])
            is_overruled = named and _looks_latin(parts[0]) and self._binomials(named)
            forms += parts[:1] if is_overruled else parts
        for form in forms:
            if len(alike := self._simplified.get(simplified(form), set())) == 1:
                return next(iter(alike))
        return None

    def meaning_of_column(self, name: str) -> str | None:
        """Brackets in a column's name may change what it holds, as in "red (sd)"."""
        bracketed = _BRACKETED.fullmatch(name)
        if bracketed and not (self.meaning(bracketed[2]) or simplified(bracketed[2]) in _COUNTS):
            return self.meanings.get(name)
        return self.meaning(name)

    def species_of(self, name: str) -> str:
        members = self.model.sums.get(name, [name])
        return self.model.species_of.get(members[0], name)

    def _binomials(self, name: str) -> list[str]:
        """The spellings of its species that look like scientific names."""
        return [
            spelling
            for spelling, meaning in self.meanings.items()
            if self.species_of(meaning) == self.species_of(name) and _looks_latin(spelling)
        ]

    def of_rows(self, table: DataTable, columns: list[str]) -> np.ndarray:
        """For each row, the species or compartment that these columns name, or ""."""
        import pandas as pd

        distinct = {column: table.distinct(column) for column in columns}
        alike = np.zeros(len(table), int)  # Rows with the same names are judged once.
        for cells, codes in distinct.values():
            alike = pd.factorize(alike * len(cells) + codes)[0]
        common = [distinct[each][0] for each in columns if core(each) in COMMON_NAMES.split()]
        common_names = {simplified(cell) for cells in common for cell in cells}
        found, doubts, merged = [], [], dict[str, set[str]]()
        for row in np.unique(alike, return_index=True)[1]:
            names = {column: cells[codes[row]] for column, (cells, codes) in distinct.items()}
            meaning, doubt = self._of_row(names, common_names, f"line {table.lines[row]}")
            found.append(meaning)
            doubts += [doubt] if doubt else []
            if meaning and (latin := [names[column] for column in _scientific(names)]):
                unknown = [] if any(map(self.meaning, latin)) else [" ".join(latin[0].split()[:2])]
                merged.setdefault(meaning, set()).update(unknown)
        if doubts:
            warn("doubtful-name", f"{doubts[0]}", table.path)
        for meaning, binomials in merged.items():
            if len(binomials) > 1 and not self._binomials(meaning):
                warn(
                    "shared-common-name",
                    f"{' and '.join(sorted(binomials)[:4])} have the same common "
                    f"name, so all are taken as {meaning}. To choose, give its scientific name.",
                    table.path,
                )
        return np.array(found, object)[alike]

    def _of_row(self, names: dict[str, str], common_names: set[str], line: str) -> tuple[str, str]:
        """Its meaning, and anything that should be said of it."""
        known = {column: name for column, cell in names.items() if (name := self.meaning(cell))}
        if not known:
            return "", ""
        latin = _scientific(names)
        deciding = [column for column in latin if column in known] or list(known)
        species = self.species_of(known[deciding[0]])
        agreeing = [column for column in known if self.species_of(known[column]) == species]
        if clashing := [column for column in deciding if column not in agreeing]:
            raise InputError(
                f"{line}: {clashing[0]} is '{names[clashing[0]]}', but another column names a "
                "different species. Correct the line, or choose one with columns.species."
            )

        def overruled(loser: str, winner: str) -> str:
            return (
                f"{line}: {loser} is '{names[loser][:40]}', but {winner} is "
                f"'{names[winner][:40]}'. In all such rows the scientific name is believed. To go "
                "by the other, name its column in columns.species."
            )

        if others := [column for column in known if column not in agreeing]:
            return known[agreeing[0]], overruled(others[0], deciding[0])
        binomials = [n for n in self._binomials(species) if simplified(n) not in common_names]
        is_namesake = latin and binomials and known.keys().isdisjoint(latin)
        if is_namesake and not any(_is_form_of(names[c], n) for c in latin for n in binomials):
            was_asked = not set(binomials).isdisjoint(self._given.get(species, []))
            return "", "" if was_asked else overruled(agreeing[0], latin[0])
        return known[agreeing[0]], ""

    def hint(self, typed: str) -> str:
        return suggest(typed, self.meanings)


def _scientific(names: dict[str, str]) -> list[str]:
    """Those of a row's columns that hold a scientific name."""
    return [
        column
        for column, cell in names.items()
        if core(column) not in COMMON_NAMES.split()
        and cell.lower() not in MISSING
        and (core(column) in SCIENTIFIC_NAMES.split() or _looks_latin(cell))
    ]


def _is_form_of(typed: str, binomial: str) -> bool:
    """Such as "S. vulgaris", or the name with any author. A hybrid is not."""
    genus, epithet, *_ = map(re.escape, binomial.split())
    pattern = rf"({genus}[ _]+|{genus[0]}[. ]+){epithet}\b(?!/| [x\u00d7] )"
    return bool(re.match(pattern, typed, re.IGNORECASE))
