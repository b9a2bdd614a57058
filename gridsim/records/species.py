"""Telling which of a model's animals a name stands for."""

import re
from collections.abc import Mapping

import numpy as np

from gridsim.errors import InputError, suggest
from gridsim.files.tables import DataTable
from gridsim.files.text import simplified
from gridsim.model import Model

_BINOMIAL = re.compile(r"([A-Z][a-z]+ [a-z-]+) (.+)")
# What may follow a binomial without making it another species: a subspecies, and an author.
_AFTER_BINOMIAL = re.compile(
    r"((subsp|ssp|var|f)\.? [a-z-]+|[a-z]+(us|is|um|i|ae|[^e]a|es|or|er|ns))?"
    r" ?(\(.*\)|[A-Z][\w.&' -]*,? \d{4}|L\.)?"
)
_BRACKETED = re.compile(r"(.+?) ?\((.+)\)")
_COUNTS = "n", "no", "count", "counts", "number", "total"


class Names:
    """Every accepted spelling of the model's species and compartments."""

    def __init__(self, model: Model, given: Mapping[str, list[str]]) -> None:
        self.model = model
        self.meanings = {name: name for name in [*model.species, *model.compartments]}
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
            forms += bracketed.groups()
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
        return self.model.species_of.get(name, name)

    def of_rows(self, table: DataTable, columns: list[str]) -> np.ndarray:
        """For each row, the meaning of the first of these columns that has one, or ""."""
        found = np.full(len(table), "", object)
        species = found.copy()
        for column in columns:
            cells, codes = table.distinct(column)
            meanings = [self.meaning(cell) or "" for cell in cells]
            own_species = np.array(list(map(self.species_of, meanings)), object)[codes]
            clashes = (species != "") & (own_species != "") & (species != own_species)
            if clashes.any():
                raise InputError(
                    f"{table.cite(column, clashes)}, but another column names a different "
                    "species. Correct the line, or choose one with columns.species."
                )
            is_new = found == ""
            found[is_new] = np.array(meanings, object)[codes[is_new]]
            species[is_new] = own_species[is_new]
        return found

    def hint(self, typed: str) -> str:
        return suggest(typed, self.meanings)
