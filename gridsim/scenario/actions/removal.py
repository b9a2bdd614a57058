"""[[removal]]: one-off culls, and animals moved to another place."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import Notice, blame, notice
from gridsim.landscape import ZoneSource
from gridsim.model import Model
from gridsim.model.naming import plain_name
from gridsim.scenario.actions.action import REMOVED, Arrival, Keep, Names, Population, Where, Words
from gridsim.scenario.actions.places import Place, tile_of, with_tile
from gridsim.scenario.actions.when import Instant
from gridsim.scenario.costs import Prices
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Count
from gridsim.schema import Keys, Share
from gridsim.wording import listed, number, percent

_TAKING = 3  # labels its random draws


class Removal(Instant):
    _rivals: ClassVar = ("fraction",), ("animals",)

    zone: ZoneSource | None = Field(
        default=None,
        description="Where animals are taken from: a name from [zones], or any zone. By default, "
        "everywhere.",
    )
    fraction: dict[str, Share] = Field(
        default={},
        description="The share taken, from 0 to 1, by species or compartment. Give this or "
        "animals.",
    )
    animals: dict[str, Count] = Field(
        default={},
        description="The number taken, by species or compartment: in proportion to where they "
        "are, and no more than there are.",
    )
    to: Place | None = Field(
        default=None,
        description="For a translocation, the place where the animals taken are released.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.fraction) == bool(self.animals):
            raise ValueError("give either fraction = { grey = 0.9 } or animals = { grey = 20 }.")
        return self

    def names(self, model: Model) -> Iterable[Names]:
        return [("", self.fraction or self.animals, [*model.compartments, *model.species])]

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        placed = super().on_grid(key, inputs)
        with blame(f"{key}.to"):
            return placed.model_copy(update={"to": self.to and with_tile(self.to, inputs.grid)})

    def arrivals(self) -> Iterable[Arrival]:
        return [Arrival(".to", self.to, self.fraction or self.animals)] if self.to else []

    def brings(self, compartment: str) -> float:
        return 0.0

    def takes(self, model: Model) -> list[str]:
        names = [] if self.to else self.fraction or self.animals
        return [model.species_of.get(name, name) for name in names]

    def act(self, population: Population, at: int, where: Where) -> None:
        ever_open, to = population.ever_open, None
        if self.to:
            to = int(np.ravel_multi_index(tile_of(self.to), ever_open.shape))
            if not population.has_room(np.array([to]), self.fraction or self.animals):
                return
        cells = np.flatnonzero(
            ever_open if self.zone is None else ever_open & np.asarray(self.zone)
        )
        acts = population.runs_in(where, cells)
        generators = population.generators(_TAKING, at, *self.repeat(population.elapsed))
        for run, random in enumerate(generators):
            for row, taken in self._take(population, run, cells[acts[run]], random):
                if to is None:
                    population.ledger[run, REMOVED, row] += taken
                else:
                    population.animals[row, run, to] += taken

    def _take(
        self, population: Population, run: int, cells: np.ndarray, random: np.random.Generator
    ) -> list[tuple[int, float]]:
        """Gives the rows of compartments, each with the number taken from it."""
        model, animals, moved = population.model, population.animals[:, run], []
        for name, amount in (self.fraction or self.animals).items():
            rows = np.array([model.compartments.index(each) for each in model.members(name)])
            block = np.ix_(rows, cells)
            present = animals[block]
            total = present.sum()
            share = amount if self.fraction else 1.0 if amount >= total else amount / total
            if not population.run.stochastic or share == 1:
                taken = present * share
            elif self.fraction or total >= 1e9:  # past the hypergeometric sampler's range
                taken = random.binomial(present.astype(np.int64), share).astype(float)
            else:
                count = int(amount + random.random())
                drawn = random.multivariate_hypergeometric(present.astype(np.int64).ravel(), count)
                taken = drawn.reshape(present.shape).astype(float)
            animals[block] = present - taken
            if self.to is None:
                population.taken[model.species_of.get(name, name)][run, cells] += taken.sum(axis=0)
            moved += list(zip(rows, taken.sum(axis=1), strict=True))
        return moved

    def unpriced(self, prices: Prices) -> Iterable[Notice]:
        text = "translocations cannot be priced, so the cost leaves them out."
        return [notice("unpriced-translocation", text, "costs")] if self.to else []

    def stored(self, asked: Self, keep: Keep) -> Keys:
        to = self.to and {"row": self.to.row, "col": self.to.col}
        return super().stored(asked, keep) | {"to": to}

    def in_words(self, words: Words) -> str:
        taken = [f"{percent(n)} of {plain_name(words.model, k)}" for k, n in self.fraction.items()]
        taken += [f"{number(n)} {plain_name(words.model, k)}" for k, n in self.animals.items()]
        fate = "moved to another place" if self.to else "removed"
        return f"{self.when_in_words(words.start)}, {listed(taken)} {words.place(self)} are {fate}."

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        share = {"animals": "", "fraction": "share of "}.get(path[0])
        return None if share is None else f"{share}{plain_name(model, path[-1])} removed"
