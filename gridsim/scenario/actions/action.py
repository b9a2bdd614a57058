"""What every kind of action has, and what it may ask of the run that it acts on.

An action is a table of keys, in one of three states: as it was asked for; on the grid, with arrays
for its maps; or as a result stores it, with a `StoredMap` for each array.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar, cast

import numpy as np

from gridsim.errors import Notice
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.model.expression import Expression
from gridsim.scenario.actions.budget import Allowance
from gridsim.scenario.actions.places import Place
from gridsim.scenario.conditions import Conditions, Field
from gridsim.scenario.costs import Prices
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Run
from gridsim.schema import Keys, Table

if TYPE_CHECKING:
    from gridsim.scenario.actions.response import Triggered

LEDGER = RELEASED, REMOVED, LOST = range(3)
STEPPING, CROSSING, DRIFTING = range(3)  # the first label of a draw from `Population.luck`

Where = bool | np.ndarray  # everywhere, nowhere, or a mask by run, row and column
# Stores a map, given the end of its key and what it was read from. Gives a reference to it.
Keep = Callable[[str, object, object], object]
Names = tuple[str, Iterable[str], Collection[str]]  # a key, the names in it, and those allowed


class Luck(Protocol):
    """Means in the equations, and draws for whole animals. Arrays are by run and those cells."""

    def some_of(
        self, animals: np.ndarray, chances: Field, cells: np.ndarray | slice, *labels: int
    ) -> np.ndarray: ...

    def born(self, means: np.ndarray, cells: np.ndarray | slice, *labels: int) -> np.ndarray: ...


class Population(Protocol):
    """The animals of one run, or of several side by side, at the instant of an action."""

    model: Model
    run: Run
    grid: Grid
    elapsed: float  # years since the start
    conditions: Conditions
    ever_open: np.ndarray
    ledger: np.ndarray  # by run, entry of LEDGER and compartment
    taken: dict[str, np.ndarray]  # by species: what actions have removed, by run and cell
    prices: Prices | None
    allowances: dict[str, Allowance]  # by key, for removals and releases that have a budget

    @property
    def luck(self) -> Luck: ...

    @property
    def animals(self) -> np.ndarray:
        """By compartment, run and cell, which is row * columns + column. Alter it in place."""

    def runs_in(self, where: Where, cells: np.ndarray) -> np.ndarray:
        """Whether it acts, by run and for each of those cells."""

    def has_room(self, cells: np.ndarray, names: Iterable[str]) -> bool:
        """Whether each of those species or compartments has an open tile among the cells."""

    def generator(self, run: int, *labels: int) -> np.random.Generator:
        """It depends on the seed, the run's replicate and the labels alone."""

    def rounded(self, numbers: np.ndarray, cells: np.ndarray, *labels: int) -> np.ndarray:
        """To whole animals, at random and keeping the mean. `numbers` are by run and cell."""

    def evaluator(self, formulas: Iterable[Expression]) -> Callable[[Expression], np.ndarray]:
        """For those formulas of the model, as things are now. It gives maps, or a number."""

    def tally(self, flow: str, animals: np.ndarray) -> None:
        """If that flow is tallied. `animals` are by run and cell."""

    def fail(self, run: int, cell: int, why: str) -> None: ...

    def put_in_force(self, at: int, where: Where) -> None:
        """That one of the changes."""

    def disperse(self) -> None: ...

    def survey(self, at: int) -> None: ...

    def alerted(self, when: "Triggered") -> Where:
        """Where the finds so far call for that response now."""


class Words(Protocol):
    """What an action that a result has stored can ask, so as to describe itself."""

    model: Model
    start: float
    has_metres: bool  # or else distances are in tiles

    def money(self, amount: float) -> str: ...

    def place(self, action: "Action") -> str:
        """Of its zone: "everywhere", or "in belt, which is 40 km²"."""

    def setting(self, name: str, value: object, zone: object = None) -> str: ...


class StoredMap(NamedTuple):
    name: str  # of the result's variable


class Arrival(NamedTuple):
    """Animals that an action puts somewhere, which must then be open to them."""

    key: str  # what follows the action's own
    place: Place | np.ndarray  # or a zone
    names: Collection[str]  # species or compartments


class When:
    """When an action acts, in years since the start. This kind does so at each of `times`."""

    def __init__(self, times: Sequence[float] | np.ndarray = ()) -> None:
        self.times = np.asarray(times, float)  # in order. The run stops at each, and asks.
        self.possible = self.times  # under any luck
        self.ramp = np.zeros(0)  # if it comes in gradually, the bounds of its equal steps

    def at(self, elapsed: float) -> Where:
        """As far as it is known before the run."""
        return True

    def now(self, population: Population) -> Where:
        """A kind that is decided during the run overrides this."""
        return self.at(population.elapsed)

    def for_replicates(self, replicates: np.ndarray) -> "When":
        return self

    def at_most(self) -> "When":
        """As it would be if every visit of every survey found something, everywhere."""
        return self


class Action(Table):
    """Only `timing`, `act` and `in_words` have no default. `key` is such as "release.0"."""

    # The table, if any, whose numbers may differ between runs that are packed side by side.
    _differs_by_run: ClassVar[str] = ""

    def names(self, model: Model) -> Iterable[Names]:
        return ()

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> When:
        raise NotImplementedError

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        if "zone" not in vars(self):
            return self
        return self.model_copy(update={"zone": inputs.zone(f"{key}.zone", vars(self)["zone"])})

    def arrivals(self) -> Iterable[Arrival]:
        return ()

    def brings(self, compartment: str) -> float | np.ndarray:
        """Above 0, in all runs or in each, if it may fill one whose species is absent."""
        return 1.0

    def takes(self, model: Model) -> list[str]:
        """The species that it removes from the map."""
        return []

    def act(self, population: Population, at: int, where: Where) -> None:
        """`at` is its place among those of its kind."""
        raise NotImplementedError

    def unpriced(self, prices: Prices) -> Iterable[Notice]:
        """A warning, if the cost must leave it out. What it puts in the ledger is priced there."""
        return ()

    def stored(self, asked: Self, keep: Keep) -> Keys:
        """Unfinished work is recognised by a hash of this, so it must never change."""
        return {name: keep(f".{name}", each, vars(asked)[name]) for name, each in self}

    @classmethod
    def restored(cls, keys: Keys) -> Self:
        """From what `stored` gave, with a `StoredMap` for each map."""
        return cast(Self, cls.model_construct(**keys))

    def in_words(self, words: Words) -> str:
        raise NotImplementedError

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        """For a result's maps: by kind of line, the stored maps that it is drawn from."""
        return {}

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        """Of a key within it, for an axis, if it can do better than the key itself."""
        return None


Kind = TypeVar("Kind", bound=Action, covariant=True)


class Scheduled(NamedTuple, Generic[Kind]):
    action: Kind
    when: When
