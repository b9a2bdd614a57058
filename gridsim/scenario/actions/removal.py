"""[[removal]]: one-off culls, and animals moved to another place."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gridsim.errors import Notice, blame, notice
from gridsim.landscape import ZoneSource
from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.scenario.actions.action import REMOVED, Arrival, Keep, Names, Population, Where, Words
from gridsim.scenario.actions.budget import affordable, whole_share
from gridsim.scenario.actions.places import Place, tile_of, with_tile
from gridsim.scenario.actions.response import Responsive
from gridsim.scenario.actions.when import Instant
from gridsim.scenario.costs import Prices
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Count
from gridsim.schema import Keys, Share
from gridsim.wording import listed, number, percent

_TAKING = 3  # labels its random draws
_HYPERGEOMETRIC = 1e9  # the most animals that NumPy's sampler takes


class _Catch(NamedTuple):
    species: str
    rows: np.ndarray  # of compartments
    numbers: np.ndarray  # by those rows, and cell


class Removal(Responsive, Instant):
    _rivals: ClassVar = ("fraction",), ("animals",)

    zone: ZoneSource | None = Field(
        default=None,
        description="Where animals are taken from: a name from [zones], or any zone. By default, "
        "everywhere.",
    )
    fraction: dict[str, Share] = Field(
        default={},
        description="The share taken, from 0 to 1, by species, class or compartment. Give this or "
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
        if self.to and self.budget is not None:
            raise ValueError("a translocation has no price, so it cannot have a budget. Remove it.")
        return self

    def names(self, model: Model) -> Iterable[Names]:
        return [("", self.fraction or self.animals, model.animals_named)]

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
        return model.species_among(names)

    def act(self, population: Population, at: int, where: Where) -> None:
        ever_open, to = population.ever_open, None
        if not np.any(where):
            return
        if self.to:
            to = int(np.ravel_multi_index(tile_of(self.to), ever_open.shape))
            if not population.has_room(np.array([to]), self.fraction or self.animals):
                return
        cells = np.flatnonzero(self.tiles(ever_open))
        acts = population.runs_in(where, cells)
        labels = _TAKING, at, *self.draw_labels(population.elapsed)
        allowance, spent = population.allowances.get(f"removal.{at}"), np.zeros(len(acts))
        left = allowance.left(population.elapsed) if allowance else None
        for run in np.flatnonzero(acts.any(axis=1)).tolist():
            own, random = cells[acts[run]], population.generator(run, *labels)
            catches = self._take(population, run, own, random)
            if left is not None:
                spent[run] = _put_back(catches, left[run], population, run, own, random)
            for species, rows, numbers in catches:
                if to is None:
                    population.ledger[run, REMOVED, rows] += numbers.sum(axis=1)
                    population.taken[species][run, own] += numbers.sum(axis=0)
                else:
                    population.animals[rows, run, to] += numbers.sum(axis=1)
        if allowance:
            allowance.spend(population.elapsed, spent)

    def _take(
        self, population: Population, run: int, cells: np.ndarray, random: np.random.Generator
    ) -> list[_Catch]:
        model, animals, catches = population.model, population.animals[:, run], []
        for name, amount in (self.fraction or self.animals).items():
            rows = np.array([model.compartments.index(each) for each in model.members(name)])
            block = np.ix_(rows, cells)
            present = animals[block]
            total = present.sum()
            share = amount if self.fraction else 1.0 if amount >= total else amount / total
            if not population.run.stochastic or share == 1:
                taken = present * share
            elif self.fraction or total >= _HYPERGEOMETRIC:
                taken = random.binomial(present.astype(np.int64), share).astype(float)
            else:
                taken = _some_of(present, int(amount + random.random()), random)
            animals[block] = present - taken
            owners = np.array([model.species_of[each] for each in model.members(name)])
            for species in dict.fromkeys(owners.tolist()):
                catches.append(_Catch(species, rows[owners == species], taken[owners == species]))
        return catches

    def paid_by(self, model: Model) -> list[str]:
        return [f"{name}_removed" for name in dict.fromkeys(self.takes(model))]

    def unpriced(self, prices: Prices) -> Iterable[Notice]:
        text = "translocations cannot be priced, so the cost leaves them out."
        return [notice("unpriced-translocation", text, "costs")] if self.to else []

    def stored(self, asked: Self, keep: Keep) -> Keys:
        to = self.to and {"row": self.to.row, "col": self.to.col}
        return super().stored(asked, keep) | {"to": to}

    def in_words(self, words: Words) -> str:
        taken = [f"{percent(n)} of the {noun(words.model, k)}" for k, n in self.fraction.items()]
        taken += [f"{number(n)} {noun(words.model, k, n)}" for k, n in self.animals.items()]
        fate = "moved to another place" if self.to else "removed"
        timing = "" if self.follows_visits else self.when_in_words(words.start)
        what = (
            f"{listed(taken)} are {fate} {{}}" if self.when else f"{listed(taken)} {{}} are {fate}"
        )
        return self.sentence(timing, what, words.place(self), words)

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        share = {"animals": "", "fraction": "share of "}.get(path[0])
        if share is None or len(path) < 2:
            return super().meaning(model, path)
        return f"{share}{noun(model, path[-1])} removed"


def _some_of(animals: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    drawn = random.multivariate_hypergeometric(animals.astype(np.int64).ravel(), count)
    return drawn.reshape(animals.shape).astype(float)


def _put_back(
    catches: list[_Catch],
    left: float,
    population: Population,
    run: int,
    cells: np.ndarray,
    random: np.random.Generator,
) -> float:
    """Those that cannot be paid for. Gives what the rest cost."""
    assert population.prices
    prices = population.prices.removed

    def cost() -> float:
        return sum(prices.get(each.species, 0) * each.numbers.sum() for each in catches)

    share = float(affordable(cost(), left))
    for _, rows, numbers in catches if share < 1 else ():
        if not population.run.stochastic:
            kept = numbers * share
        elif numbers.sum() >= _HYPERGEOMETRIC:
            kept = whole_share(numbers, share)
        else:
            kept = _some_of(numbers, int(whole_share(numbers.sum(), share)), random)
        population.animals[:, run][np.ix_(rows, cells)] += numbers - kept
        numbers[:] = kept
    return cost()
